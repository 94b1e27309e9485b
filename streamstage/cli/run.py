"""`streamstage run`."""

import signal
from pathlib import Path
from typing import Any

import click

from streamstage.base.errors import InputError
from streamstage.base.naming import on_command_line
from streamstage.base.settings import find_name
from streamstage.base.shell import split_command
from streamstage.cli.bedside_keys import answer_alarms
from streamstage.cli.config_file import check_flags, configured_keys
from streamstage.cli.interrupts import stop_signals
from streamstage.cli.option_groups import SOURCE, GroupedCommand
from streamstage.cli.source_options import source_options, with_source_forms
from streamstage.daemon.config import Config, bed_fields, make_config
from streamstage.daemon.settings_file import read_settings

_GROUPS = {
    "Storing the night": "--sleeper --data-dir --new-night",
    "The smart alarm and sound": "--wake --wake-sound --wake-command --sound-device",
    "Running your own programs": "--alert --on-event",
    "The bedside page": "--web --no-web --token",
    "Messages over ZeroMQ and LSL": "--publish --query --preview --markers",
    "Clients on other computers": "--key --clients --insecure",
    **SOURCE,
    "Recordings and LSL streams": "--speed --buffer",
}


@with_source_forms
@click.command(cls=GroupedCommand, groups=_GROUPS)
@click.argument("source", required=False)
@click.option(
    "--config",
    metavar="FILE",
    type=click.Path(path_type=Path),
    help="A TOML file with beds, gates, cues and other settings.",
)
@click.option(
    "--bed",
    "name",
    metavar="NAME",
    help="The bed's name. Default: bed1. If --config has several beds, only the bed of this name "
    "is run.",
)
@source_options()
@click.option(
    "--model", metavar="BUNDLE", help="Stage with this bundle in place of the default model."
)
@click.option(
    "--sleeper", metavar="ID", help="Who sleeps. Nights are listed and compared by this id."
)
@click.option(
    "--wake",
    metavar="HH:MM-HH:MM",
    help="Set the smart alarm. It rings in light sleep between these two times, and at the second "
    "time at the latest.",
)
@click.option(
    "--wake-sound",
    metavar="SOUND",
    help="What the alarm plays: alarm, chime, a sound file, or none. Default: alarm.",
)
@click.option(
    "--wake-command",
    metavar="COMMAND",
    help="Run this command when the alarm rings. No shell is used.",
)
@click.option(
    "--sound-device",
    metavar="NAME",
    help='The output that plays cues and the alarm. "streamstage sound --list" shows the names. '
    "Default: the system's.",
)
@click.option(
    "--preview",
    type=float,
    metavar="SECONDS",
    help="How often to publish a provisional stage before an epoch ends, or 0 for never. Default: "
    "5.",
)
@click.option(
    "--publish",
    metavar="ENDPOINT",
    help="Where to publish the stages. Default: tcp://127.0.0.1:5570.",
)
@click.option(
    "--query",
    metavar="ENDPOINT",
    help='Where to answer commands such as "streamstage note". Default: the port after that of '
    "--publish.",
)
@click.option(
    "--key",
    metavar="FILE",
    help='Encrypt with this secret key, from "streamstage keygen". It needs --clients.',
)
@click.option(
    "--clients",
    metavar="PATH",
    help="The public keys of the clients that may connect: a folder of .key files, or one such "
    "file.",
)
@click.option(
    "--insecure",
    is_flag=True,
    default=None,
    help="Allow --publish and --query to be reached from other computers without keys.",
)
@click.option(
    "--markers",
    is_flag=True,
    default=None,
    help="Also send stages, gates and cues as an LSL marker stream, which other computers on the "
    "network can see.",
)
@click.option(
    "--web", metavar="HOST:PORT", help="Where to serve the page. Default: 127.0.0.1:8570."
)
@click.option("--no-web", is_flag=True, help="Serve no page.")
@click.option(
    "--token",
    metavar="TEXT",
    envvar="STREAMSTAGE_TOKEN",
    help="The page's password, which is needed if other computers can reach the page. It is also "
    "read from STREAMSTAGE_TOKEN.",
)
@click.option(
    "--data-dir",
    metavar="DIR",
    help="The folder to store nights in. Default: streamstage in your user's data folder, which "
    '"streamstage doctor" shows.',
)
@click.option(
    "--new-night",
    is_flag=True,
    default=None,
    help="Begin a new night. Otherwise a night that had a signal in the last 30 minutes is "
    "continued.",
)
@click.option(
    "--alert",
    metavar="COMMAND",
    help="Run this command when something goes wrong, such as a lost signal, a loose electrode, a "
    "low battery or a failing disk. No shell is used.",
)
@click.option(
    "--on-event",
    "events",
    metavar="COMMAND",
    help="Run this command when the sleeper falls asleep or wakes up, and when the alarm rings, "
    "is snoozed or is dismissed. No shell is used.",
)
def command(**options: Any) -> None:
    """Start the daemon: stage SOURCE live, store the night and publish the stages.

    It runs until you press Ctrl-C. "streamstage devices" lists the sources that it finds. For
    several beds, or for gates and cues, give a --config file. An option overrides the same setting
    in that file.
    """
    given = {key: value for key, value in options.items() if value is not None}
    keys = configured_keys(given) if "config" in given else set()
    with on_command_line(keys=keys, **({} if "name" in keys else {"name": "bed"})):
        check_flags(given)
        _serve(given)


def _serve(given: dict[str, Any]) -> None:
    config = _configure(dict(given))
    reread = (lambda: _configure(dict(given))) if "config" in given else None
    for number in stop_signals():
        signal.signal(number, _leave)
    from streamstage.base.jit import skip_blas
    from streamstage.daemon.service import Daemon
    from streamstage.daemon.system import console_never_pauses

    skip_blas()
    with console_never_pauses(), Daemon(config, reread) as daemon:
        for number in stop_signals():
            signal.signal(number, lambda *_: daemon.stop())
        answer_alarms(daemon.beds)
        daemon.wait()


def _leave(*_: object) -> None:
    raise SystemExit(0)


def _configure(options: dict[str, Any]) -> Config:
    path = options.pop("config", None)
    settings = read_settings(path) if path else {}
    if options.pop("no_web"):
        if "web" in options:
            raise InputError("--web and --no-web contradict each other. Give one of them.")
        options["web"] = False
    for key, flag in (("alert", "--alert"), ("events", "--on-event")):
        if key in options and isinstance(table := settings.get(key, {}), dict):
            options[key] = table | {"command": _words(options[key], flag)}
    if "wake_command" in options:
        options["wake_command"] = _words(options["wake_command"], "--wake-command")
    own = {key: options.pop(key) for key in bed_fields() if key in options and key != "model"}
    beds = settings.get("bed", [])
    if isinstance(beds, list) and all(isinstance(bed, dict) for bed in beds):
        if "model" in options:
            own["model"] = options.pop("model")
        settings["bed"] = _choose_beds(beds, own, settings)
    try:
        return make_config(settings | options)
    except InputError as error:
        message = f"{path}: {error}" if path else str(error).replace(" in [[bed]] 1", "")
        raise InputError(message.replace(" in the settings", "")) from error


def _words(command: str, flag: str) -> list[str]:
    try:
        return split_command(command)
    except ValueError as error:
        raise InputError(f"{flag} cannot be read: {error}. Check its quotes.") from error


def _choose_beds(
    beds: list[dict[str, Any]], own: dict[str, Any], settings: dict[str, Any]
) -> list[dict[str, Any]]:
    """Lay the command line's options for a bed over the beds of the file."""
    if not beds:
        return [own] if "source" in own else []
    if len(beds) > 1 and "name" in own:
        names = [str(bed.get("name", "bed1")) for bed in beds]
        if not (name := find_name(own["name"], names)):
            raise InputError(f'There is no bed "{own["name"]}". The beds are: {", ".join(names)}.')
        beds, own = [beds[names.index(name)]], own | {"name": name}
        _narrow_gates(settings, name)
    if len(beds) > 1 and "source" in own:
        raise InputError("The configuration has several beds. Say with --bed which one SOURCE is.")
    return [bed | own for bed in beds]


def _narrow_gates(settings: dict[str, Any], name: str) -> None:
    """Keep the gates that concern this bed, for this bed alone, and their cues."""
    gates, cues = (x if isinstance(x := settings.get(key), list) else [] for key in ("gate", "cue"))
    for gate in gates[:]:
        if isinstance(gate, dict) and isinstance(gate.get("beds"), list):
            if any(find_name(bed, [name]) for bed in gate["beds"]):
                gate["beds"] = [name]
            else:
                gates.remove(gate)
                gone = [str(gate.get("name"))]
                cues[:] = [
                    c for c in cues if not (isinstance(c, dict) and find_name(c.get("gate"), gone))
                ]
