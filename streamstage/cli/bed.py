"""`streamstage bed`."""

from typing import Any

import click

from streamstage.cli.query_options import bed_option, query_options
from streamstage.client.orders import ask


@click.group()
def command() -> None:
    """Pause or resume a bed of a running daemon, or name its sleeper."""


@command.command()
@bed_option
@query_options
def pause(bed: str | None, **daemon: Any) -> None:
    """Pause a bed, as when nobody sleeps in it.

    Its night ends. Until it is resumed, it begins no other and raises no alert.
    """
    status = ask({"query": "pause", "bed": bed}, **daemon)["status"]
    click.echo(f"{status['bed']} is paused.")


@command.command()
@bed_option
@query_options
def resume(bed: str | None, **daemon: Any) -> None:
    """Undo a pause, so that the bed's next signal begins a night."""
    status = ask({"query": "pause", "paused": False, "bed": bed}, **daemon)["status"]
    click.echo(f"{status['bed']} expects a sleeper.")


@command.command()
@click.argument("sleeper", metavar="ID")
@bed_option
@query_options
def sleeper(sleeper: str, bed: str | None, **daemon: Any) -> None:
    """Name the sleeper of the running night.

    If no night is running, the next night gets the ID. Give "" to remove it.
    """
    status = ask({"query": "sleeper", "sleeper": sleeper or None, "bed": bed}, **daemon)["status"]
    click.echo(f"The sleeper of {status['bed']} is {status['sleeper'] or 'not named'}.")
    if status["night"] and status["recording"] == "idle":
        click.echo(
            f"That holds for the next night, since {status['night']} has ended. To name that "
            f'one, use "streamstage nights {status["night"]} --set-sleeper ID".',
            err=True,
        )
