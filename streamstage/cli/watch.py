"""`streamstage watch`."""

import contextlib
import re
from datetime import datetime
from pathlib import Path

import click

from streamstage.cli.interrupts import until_interrupted
from streamstage.cli.printable import printable
from streamstage.client import subscribe
from streamstage.messages import (
    CueMessage,
    EventMessage,
    GateMessage,
    Message,
    OutcomeMessage,
    Silence,
    StageMessage,
    StatusMessage,
    WakeAlarm,
    encode,
    masked,
    parse_time,
)
from streamstage.outputs.zeromq.endpoints import DEFAULT_PUBLISH

_FILE = click.Path(path_type=Path)


@click.command()
@click.argument("endpoints", metavar="[ENDPOINT]...", nargs=-1)
@click.option("--json", "as_json", is_flag=True, help="Print every message as a line of JSON.")
@click.option("--bed", metavar="NAME", help="Print only this bed's messages.")
@click.option("--no-history", is_flag=True, help="Leave out the night's earlier stages.")
@click.option(
    "--events",
    is_flag=True,
    help="Also print when the sleeper falls asleep or wakes up, and what the alarm does.",
)
@click.option(
    "--query",
    metavar="ENDPOINT",
    multiple=True,
    help="Where the daemon answers queries. It is needed only if that port is forwarded under "
    "another number, as by an SSH tunnel.",
)
@click.option(
    "--key", type=_FILE, help="Your own secret key (a .key_secret file), if the daemon encrypts."
)
@click.option(
    "--server-key",
    type=_FILE,
    multiple=True,
    help="The daemon's public key (its .key file), if it encrypts.",
)
def command(
    endpoints: tuple[str, ...],
    as_json: bool,
    bed: str | None,
    no_history: bool,
    events: bool,
    query: tuple[str, ...],
    key: Path | None,
    server_key: tuple[Path, ...],
) -> None:
    """Print what a running daemon publishes, beginning with the night's earlier stages.

    ENDPOINT is the daemon's --publish address, by default tcp://127.0.0.1:5570. You can watch
    several daemons at once. If they need --query or --server-key, give it once for each, in the
    same order.
    """
    messages = subscribe(
        endpoints or DEFAULT_PUBLISH,
        bed=bed,
        history=not no_history,
        query=query or None,
        key=key,
        server_key=server_key[0] if len(server_key) == 1 else server_key or None,
        cues=True,
        outcomes=True,
        events=events,
    )
    narrator = Narrator()
    with until_interrupted(), contextlib.closing(messages):
        for sent in messages:
            if isinstance(sent, OutcomeMessage) and sent.blind and sent.outcome == "failed":
                continue  # even masked, a second outcome would tell
            message = sent if isinstance(sent, Silence) else masked(sent)
            line = narrator.line(message)
            if line and isinstance(message, Silence):
                click.echo(line, err=True)
            elif line and not as_json:
                click.echo(line)
            if as_json:
                click.echo(encode(message))


class Narrator:
    """Words for people: each stage, and each change of a status, a gate or the connection."""

    def __init__(self) -> None:
        self._said: dict[tuple[str, ...], str] = {}
        self._silences: dict[str, Silence] = {}

    def line(self, message: Message | Silence) -> str | None:
        """What to print, if the message is news."""
        if isinstance(message, Silence):
            return self._silence(message)
        text: str | None
        if isinstance(message, StageMessage):
            text = _stage(message)
        elif isinstance(message, StatusMessage):
            text = self._if_new(_status(message), "status", message.bed)
        elif isinstance(message, CueMessage):
            text = _cue(message)
        elif isinstance(message, OutcomeMessage) and message.outcome != "delivered":
            text = f"{message.name} was not delivered: {message.outcome}"
        elif isinstance(message, EventMessage):
            text = message.name.replace("_", " ")
        elif isinstance(message, GateMessage):
            state = "open" if message.open else "sham" if message.sham else "closed"
            news = self._if_new(state, "gate", message.bed, message.name)
            text = news and f"gate {message.name} {state} ({message.reason})"
        else:
            return None
        return text and printable(f"{_clock(message)}  {message.bed}  {text}")

    def _silence(self, message: Silence) -> str | None:
        """A silence that grows is old news. After a new one, what the beds say is news again."""
        before = self._silences.get(message.endpoint)
        self._silences[message.endpoint] = message
        if before and before.detail == message.detail and _began(message) - _began(before) < 1:
            return None
        self._said.clear()
        return printable(f"{_clock(message)}  {message.detail}")

    def _if_new(self, text: str, *subject: str) -> str | None:
        gist = re.sub(r"\d+ s\b", "", text)  # A count of seconds going up is no news.
        before, self._said[subject] = self._said.get(subject), gist
        return None if gist == before else text


def _clock(message: Message | Silence) -> str:
    return f"{datetime.fromtimestamp(parse_time(message.time)):%H:%M:%S}"


def _began(silence: Silence) -> float:
    return parse_time(silence.time) - silence.seconds


def _cue(message: CueMessage) -> str:
    kind = "blinded cue" if message.blind else "sham" if message.sham else "cue"
    sound = f" ({Path(message.sound).name} at {message.volume:g})" if message.sound else ""
    return f"{kind} {message.name}{sound}"


def _stage(message: StageMessage) -> str:
    head = f"epoch {message.epoch:4}"
    faults = f"  ({', '.join(message.faults)})" if message.faults else ""
    if message.stage is None or message.probabilities is None:
        return f"{head}  no stage: {message.quality}{faults}"
    quality = "" if message.quality == "good" else f"  {message.quality}"
    return f"{head}  {message.stage:5} {message.probabilities[message.stage]:4.0%}{quality}{faults}"


def _window(wake: WakeAlarm) -> str:
    """In this terminal's time zone."""
    times = [datetime.fromtimestamp(parse_time(one)) for one in (wake.starts, wake.ends) if one]
    return "-".join(f"{one:%H:%M}" for one in times) or wake.window


def _status(message: StatusMessage) -> str:
    if message.stopped:
        return "stopped"
    state = message.state + (" (simulated)" if message.simulated else "")
    alerts = (alert.replace("_", " ").upper() for alert in (*message.alerts, *message.troubles))
    wake = f"alarm {_window(message.wake)} {message.wake.state}" if message.wake else None
    details = (message.detail, message.recording_error, *message.troubles.values(), wake)
    return "  ".join(filter(None, (state, *alerts, *details, *message.warnings.values())))
