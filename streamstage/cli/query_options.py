"""The options of commands that tell a running daemon something."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import click

from streamstage.client.orders import DEFAULT_QUERY

Function = TypeVar("Function", bound=Callable[..., Any])

bed_option = click.option(
    "--bed", metavar="NAME", help="Which bed is meant, if the daemon has several."
)


def query_options(function: Function) -> Function:
    """Adds `query`, `key` and `server_key`."""
    file = click.Path(path_type=Path)
    function = click.option(
        "--server-key", type=file, help="The daemon's public key (its .key file), if it encrypts."
    )(function)
    function = click.option(
        "--key", type=file, help="Your own secret key (a .key_secret file), if the daemon encrypts."
    )(function)
    return click.option(
        "--query",
        metavar="ENDPOINT",
        default=DEFAULT_QUERY,
        help=f"Where the daemon answers queries. Default: {DEFAULT_QUERY}.",
    )(function)
