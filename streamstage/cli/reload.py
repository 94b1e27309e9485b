"""`streamstage reload`."""

from typing import Any

import click

from streamstage.cli.query_options import query_options
from streamstage.client.orders import ask


@click.command()
@query_options
def command(**daemon: Any) -> None:
    """Have a running daemon read its --config file again.

    This adds, removes or changes beds, gates and cues. A bed whose source stays the same loses no
    sample. If the file has a mistake, you are told and nothing changes.
    """
    changes = ask({"query": "reload"}, patience=300, **daemon)["changes"]
    click.echo("\n".join(changes) or "Nothing has changed.")
