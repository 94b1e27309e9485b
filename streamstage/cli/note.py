"""`streamstage note`."""

from datetime import date, datetime, time, timedelta
from typing import Any

import click

from streamstage.base.errors import InputError
from streamstage.base.lights import mistaken_bound
from streamstage.cli.query_options import bed_option, query_options
from streamstage.client import note


@click.command()
@click.argument("text")
@bed_option
@click.option(
    "--at", metavar="TIME", help="When it happened, as in 23:15 or 2026-12-20T23:15. Default: now."
)
@query_options
def command(text: str, bed: str | None, at: str | None, **daemon: Any) -> None:
    """Add TEXT, such as "Lights off", to the notes of the running night."""
    onset = note(text, bed=bed, time=_moment(at) if at else None, **daemon)
    click.echo(f"Noted, {timedelta(seconds=round(onset))} into the night.")
    if remark := mistaken_bound(text):
        click.echo(f'{remark} "streamstage nights latest" shows the notes, to edit.', err=True)


def _moment(text: str) -> datetime:
    """A time of day means the last time that the clock showed it."""
    try:
        if "-" in text[:5]:
            return datetime.fromisoformat(text)
        moment = datetime.combine(
            date.today(), time.fromisoformat(f"0{text}" if text[1:2] == ":" else text)
        )
    except ValueError:
        raise InputError(
            f'--at "{text}" is not a time. Write 23:15, 23:15:30 or 2026-12-20T23:15.'
        ) from None
    return (
        moment if moment.timestamp() <= datetime.now().timestamp() else moment - timedelta(days=1)
    )
