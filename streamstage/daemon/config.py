"""The daemon's settings, from a TOML file and the command line. See docs/configuration.md."""

import typing
import unicodedata
from collections.abc import Callable, Mapping
from functools import partial
from typing import Annotated, Any, TypeVar

import msgspec
from msgspec import Meta
from msgspec.structs import FieldInfo, replace

from streamstage.base.errors import InputError
from streamstage.base.naming import setting
from streamstage.base.settings import (
    ClockTimes,
    Command,
    FilePath,
    Name,
    Seconds,
    Share,
    Switch,
    build,
    checked,
    fields_of,
    find_name,
    number,
    text,
)
from streamstage.loop.cue_settings import CueSettings
from streamstage.loop.gates import ClockWindow, GateSettings
from streamstage.messages import Alert, Event, Trouble
from streamstage.outputs.mqtt.settings import MqttSettings
from streamstage.sources import option_fields
from streamstage.store.edits import checked_sleeper

MAX_BEDS = 512
MAX_GATES = MAX_CUES = 64
MAX_WAKE_HOURS = 12

_CHANNEL_KEYS = ("channel", "store_channels")
_ALERTS: tuple[Alert | Trouble, ...] = typing.get_args(Alert) + typing.get_args(Trouble)
_EVENTS: tuple[Event, ...] = typing.get_args(Event)


Endpoint = Annotated[str, text('an endpoint such as "tcp://127.0.0.1:5570"')]


class BedConfig(msgspec.Struct, frozen=True, kw_only=True):
    """One `[[bed]]`."""

    name: Name = "bed1"
    source: Annotated[str, text('a live source such as "lsl:NAME" or "serial:PORT", or a file')]
    model: FilePath | None = None
    sleeper: Annotated[str, text("an id in quotes")] | None = None
    sound_device: Annotated[str, text('a name that "streamstage sound --list" gives')] | None = None
    sound_floor: Annotated[float, number(0.0001, 0.05, "a number")] | None = None
    wake: ClockTimes | None = None
    wake_sound: (
        Annotated[str, text('a built-in sound such as "alarm", a file, or false')] | None
    ) = "alarm"
    wake_command: Command | None = None
    wake_volume: Annotated[float, number(0.01, 1, "a number")] = 0.8
    snooze: Annotated[float, number(1, 3600, "seconds")] = 540.0
    options: dict[str, Any] = {}
    """The table's other keys, which belong to the sources."""


class AlertConfig(msgspec.Struct, frozen=True, kw_only=True):
    """The `[alert]` table."""

    command: Command | None = None
    on: Annotated[
        tuple[Alert | Trouble, ...], Meta(description=f"a list of {', '.join(_ALERTS)}")
    ] = _ALERTS
    after: Seconds = 30.0
    repeat: Seconds = 600.0
    battery_below: Share = 0.15


class EventsConfig(msgspec.Struct, frozen=True, kw_only=True):
    """The `[events]` table."""

    command: Command | None = None
    on: Annotated[tuple[Event, ...], Meta(description=f"a list of {', '.join(_EVENTS)}")] = _EVENTS


class Config(
    msgspec.Struct,
    frozen=True,
    kw_only=True,
    rename={"beds": "bed", "gates": "gate", "cues": "cue"},
):
    """All settings of one daemon."""

    beds: list[BedConfig]
    gates: list[GateSettings] = []
    cues: list[CueSettings] = []
    alert: AlertConfig = AlertConfig()
    events: EventsConfig = EventsConfig()
    mqtt: MqttSettings | None = None
    model: FilePath | None = None
    data_dir: FilePath | None = None
    publish: Endpoint = "tcp://127.0.0.1:5570"
    query: Endpoint | None = None
    web: Annotated[str, text('an address such as "127.0.0.1:8570", or false')] | None = (
        "127.0.0.1:8570"
    )
    token: Annotated[str, text("text")] | None = None
    key: FilePath | None = None
    clients: FilePath | None = None
    insecure: Switch = False
    markers: Switch = False
    preview: Annotated[float, number(0, 30, "seconds (0 for no previews)")] = 5.0
    rollover_hour: Annotated[int, number(0, 23, "a whole hour")] = 12
    keep_awake: Switch = True
    new_night: Switch = False
    blind: Switch = False

    def gates_of(self, bed: str) -> list[GateSettings]:
        """Those that a bed has."""
        return [gate for gate in self.gates if find_name(bed, gate.beds or (bed,))]

    def cues_of(self, bed: str) -> list[CueSettings]:
        """Those of a bed's gates."""
        gates = {gate.name for gate in self.gates_of(bed)}
        return [cue for cue in self.cues if cue.gate in gates]

    def is_blind(self, bed: str) -> bool:
        """One blind gate or cue is enough, since each could give another away."""
        gates, cues = self.gates_of(bed), self.cues_of(bed)
        return self.blind or any(gate.blind for gate in gates) or any(cue.blind for cue in cues)


Table = TypeVar("Table", BedConfig, GateSettings, CueSettings)
_TABLES: dict[str, type[msgspec.Struct]] = {
    "alert": AlertConfig,
    "events": EventsConfig,
    "mqtt": MqttSettings,
}


def bed_fields() -> dict[str, FieldInfo]:
    """The keys of a `[[bed]]`: its own, and those of every source."""
    own = {key: field for key, field in fields_of(BedConfig).items() if key != "options"}
    return own | option_fields()


def make_config(settings: Mapping[str, Any]) -> Config:
    """Check settings, and refuse the first mistake with its key and what is allowed there."""
    settings = dict(settings)
    if settings.get("web") is False:
        settings["web"] = None
    settings["bed"] = _build_all(_bed, settings.get("bed", []), "bed", MAX_BEDS)
    settings["gate"] = _build_all(
        partial(build, GateSettings), settings.get("gate", []), "gate", MAX_GATES
    )
    settings["cue"] = _build_all(
        partial(build, CueSettings), settings.get("cue", []), "cue", MAX_CUES
    )
    for key, kind in _TABLES.items():
        if key in settings:
            settings[key] = build(kind, settings[key], f"[{key}]")
    config = build(Config, settings, "the settings")
    if not config.beds:
        raise InputError(
            "There is nothing to stage. Give a SOURCE such as lsl:NAME, serial:PORT or a file, or "
            f'give {setting("config")} a file with a [[bed]]. "streamstage devices" lists the '
            "sources there are."
        )
    for gate in config.gates:
        _check_gate(gate, [bed.name for bed in config.beds])
    for bed in config.beds:
        _check_bed(bed)
    if config.mqtt:
        config.mqtt.check()
    gates = [gate.name for gate in config.gates]
    return replace(config, cues=[_checked_cue(cue, gates) for cue in config.cues])


def check_wake(window: str, subject: str) -> None:
    """Refuse an alarm's window that is too long. `subject` begins the error, with {} for it."""
    if (hours := ClockWindow(window, None).hours) > MAX_WAKE_HOURS:
        raise InputError(
            f"{subject.format(window)} lasts {hours:.3g} hours, so the alarm would ring at "
            'bedtime. Give the earliest time and then the latest, such as "06:30-07:00", or '
            '"06:59-07:00".'
        )


def _build_all(
    make: Callable[[object, str], Table], tables: object, key: str, most: int
) -> list[Table]:
    if not isinstance(tables, list):
        raise InputError(f'"{key}" must be a list of tables. Begin each with [[{key}]].')
    if len(tables) > most:
        raise InputError(f"There are {len(tables)} [[{key}]] tables. At most {most} are allowed.")
    built, names = [], set()
    for place, table in enumerate(tables, 1):
        built.append(make(table, f"[[{key}]] {place}"))
        name = built[-1].name
        folded = unicodedata.normalize("NFKC", name).casefold()  # as some file systems compare
        if folded in names:
            raise InputError(f'Two [[{key}]] tables have the name "{name}". Give each its own.')
        names.add(folded)
    return built


def _bed(table: object, where: str) -> BedConfig:
    if isinstance(table, dict):
        table = table | {key: _as_list(table[key]) for key in _CHANNEL_KEYS if key in table}
        if table.get("wake_sound") is False or table.get("wake_sound") == "none":
            table["wake_sound"] = None
    values = checked(bed_fields(), table, where)
    options = {key: values.pop(key) for key in option_fields() if key in values}
    return BedConfig(**values, options=options)


def _as_list(value: object) -> object:
    """Channels as the command line gives them, from an index or an array."""
    items = value if isinstance(value, list) else [value]
    return ",".join(map(str, items)) if all(type(item) in (int, str) for item in items) else value


def _check_bed(bed: BedConfig) -> None:
    checked_sleeper(bed.sleeper)
    if bed.wake:
        check_wake(bed.wake, 'wake = "{}"')


def _check_gate(gate: GateSettings, beds: list[str]) -> None:
    if gate.close_below > gate.open_above:
        raise InputError(
            f'close_below = {gate.close_below:g} in the gate "{gate.name}" is not allowed. '
            f"Use a number from 0 to its open_above, {gate.open_above:g}."
        )
    for bed in gate.beds or ():
        if not find_name(bed, beds):
            raise InputError(
                f'The gate "{gate.name}" has "{bed}" in its beds, and there is no such bed. The '
                f"beds are: {', '.join(beds)}."
            )


def _checked_cue(cue: CueSettings, gates: list[str]) -> CueSettings:
    cue.check()
    if not (gate := find_name(cue.gate, gates)):
        known = f"The gates are: {', '.join(gates)}." if gates else "Add a [[gate]] of that name."
        raise InputError(
            f'The cue "{cue.name}" has gate = "{cue.gate}", and there is no such gate. {known}'
        )
    return replace(cue, gate=gate)
