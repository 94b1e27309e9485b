"""`streamstage devices`."""

from concurrent.futures import ThreadPoolExecutor

import click

from streamstage.cli.printable import printable
from streamstage.sources import live_kinds


@click.command()
def command() -> None:
    """List the streams and devices that are found, each with the command that would stage it.

    No serial port is opened, so a device that is in use is not disturbed. To check the signal of
    one, use "streamstage doctor SOURCE".
    """
    kinds = [kind for kind in live_kinds() if kind.heading]
    # Side by side, those over Bluetooth share one search.
    with ThreadPoolExecutor(len(kinds)) as pool:
        surveys = pool.map(lambda kind: list(kind.survey()), kinds)
        for kind, lines in zip(kinds, surveys, strict=True):
            click.echo(f"{kind.heading}:")
            for line in lines:
                click.echo(f"  {printable(line)}")
