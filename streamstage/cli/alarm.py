"""`streamstage alarm`."""

import contextlib
import warnings
from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo

import click
import tzlocal

from streamstage.cli.printable import printable
from streamstage.cli.query_options import bed_option, query_options
from streamstage.client.orders import ask
from streamstage.messages import parse_time


@click.command()
@click.argument(
    "action",
    type=click.Choice(["set", "off", "skip", "rearm", "dismiss", "snooze", "show"]),
    default="show",
)
@click.argument("window", metavar="[HH:MM-HH:MM]", required=False)
@click.option(
    "--timezone",
    metavar="NAME",
    help="The time zone of the times that you set, such as Europe/Dublin. Default: this "
    "computer's.",
)
@bed_option
@query_options
def command(
    action: str, window: str | None, timezone: str | None, bed: str | None, **daemon: Any
) -> None:
    """Show or change the smart alarm of a running daemon.

    Without an action, it shows when the alarm will ring. A change is kept when the daemon restarts.

    \b
    set 06:30-07:00  Ring in light sleep between these two times,
                     and at the second time at the latest.
    off              Do not ring again until "set" or "rearm".
    skip             Do not ring on the next morning only.
    rearm            Undo "skip" or "off".
    snooze           Stop ringing, and ring again in some minutes.
    dismiss          Stop ringing until the next day.
    """
    if (action, window) == ("set", "off"):
        action, window = "off", None
    if action == "set" and window is None:
        raise click.UsageError("Give the earliest and the latest time: alarm set 06:30-07:00")
    if action != "set" and (window or timezone):
        raise click.UsageError(f'"{action}" takes no times. To change them: alarm set 06:30-07:00')
    if action == "show":
        statuses = [one["status"] for one in ask({"query": "state", "bed": bed}, **daemon)["beds"]]
    else:
        times = {"window": window, "timezone": timezone or _own_zone()} if window else {}
        order = {"query": "alarm", "action": action, "bed": bed} | times
        statuses = [ask(order, **daemon)["status"]]
    for status in statuses:
        click.echo(printable(_in_words(status)))
        if status["wake"] and (trouble := status["troubles"].get("sound_failed")):
            click.echo(printable(f"Warning: {trouble}"), err=True)


def _in_words(status: dict[str, Any]) -> str:
    """In this terminal's time zone."""
    alarm, wake = f"The alarm of {status['bed']}", status["wake"]
    if not wake:
        return f"{alarm} is off."
    rings = _local(wake["rings_by"])
    if wake["state"] == "ringing":
        return f"{alarm} has been ringing since {rings:%H:%M}."
    if wake["state"] == "snoozed":
        return f"{alarm} is snoozed, and will ring again by {rings:%A %H:%M}."
    starts = _local(wake.get("starts") or wake["rings_by"])
    skips = f"skips {_local(wake['skipped']):%A}, and " if wake.get("skipped") else ""
    text = f"{alarm} {skips}will ring between {starts:%A %H:%M} and {rings:%H:%M}."
    paused = ' But the bed is paused, so it stays quiet until "streamstage bed resume".'
    return text + paused * status["paused"]


def _local(time: str) -> datetime:
    return datetime.fromtimestamp(parse_time(time))


def _own_zone() -> str | None:
    """None where the system has no name for it. The daemon then takes its own."""
    with contextlib.suppress(LookupError, ValueError, OSError), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        name, now = tzlocal.get_localzone_name(), datetime.now().astimezone()
        if name and now.astimezone(ZoneInfo(name)).utcoffset() == now.utcoffset():
            return name
    return None
