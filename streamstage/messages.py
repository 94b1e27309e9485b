"""The messages that the daemon publishes, as typed objects. docs/messages.md has every field."""

from datetime import UTC, datetime
from typing import Literal, TypeVar

import msgspec

from streamstage.base.stages import Quality

State = Literal["waiting", "streaming", "lost"]
Recording = Literal["idle", "ok", "failed"]
Alert = Literal["signal_lost", "contact_lost", "battery_low", "disk_failed"]
Trouble = Literal[
    "sound_failed",
    "command_failed",
    "cues_late",
    "model_slow",
    "cues_stopped",
    "staging_failed",
    "output_failed",
    "bed_hung",
]
Outcome = Literal["delivered", "faded", "dropped", "muted", "lost", "failed", "skipped"]
Event = Literal["fell_asleep", "woke_up", "alarm_ringing", "alarm_snoozed", "alarm_dismissed"]


class _Message(msgspec.Struct, frozen=True, kw_only=True, tag_field="kind"):
    schema: int = 1
    bed: str
    seq: int
    """Counts from 0 per topic and night. A stage's `seq` equals its `epoch`."""
    time: str

    @property
    def kind(self) -> str:
        """`stage`, `preview`, `gate`, `cue`, `outcome`, `event` or `status`."""
        return str(self.__struct_config__.tag)


class _Decision(_Message, frozen=True, kw_only=True):
    night: str
    onset: float
    lsl_time: float
    stage: str | None
    probabilities: dict[str, float] | None
    quality: Quality
    model: str
    lead: str | None = None
    """None in a night that was stored before leads could change."""
    faults: tuple[str, ...] = ()


class StageMessage(_Decision, frozen=True, kw_only=True, tag="stage"):
    """The final stage of one epoch."""

    epoch: int
    left_behind: dict[str, str] = {}
    """If the lead changed here because it was poor: its worst electrodes and their quality."""


class PreviewMessage(_Decision, frozen=True, kw_only=True, tag="preview"):
    """A provisional stage for the 30 s that begin at `onset`."""


class GateMessage(_Message, frozen=True, kw_only=True, tag="gate"):
    """A gate's change, or the renewal of an open gate's lease."""

    night: str
    name: str
    open: bool
    reason: str
    onset: float
    valid_for: float
    sham: bool = False
    """The gate would be open, but this opening was drawn as a sham."""
    blind: bool = False
    """Whatever shows this to a person must pass it through `masked` first."""


class CueMessage(_Message, frozen=True, kw_only=True, tag="cue"):
    """A cue, published when it is decided. `time` is when the sleeper is meant to get it."""

    night: str
    name: str
    gate: str
    on: str
    """`open`, `interval` or `slow_wave`."""
    onset: float
    """The signal time at which the sleeper is meant to get it."""
    decided: float
    """The signal time of the last sample that was used."""
    lsl_time: float
    sham: bool
    """Nothing was played or run. `sound` and `volume` are what a real cue would have had."""
    sound: str | None = None
    volume: float | None = None
    """A share of the sound device's full scale."""
    phase: float | None = None
    """That a slow-wave cue aimed at, in degrees after the positive peak."""
    blind: bool = False


class OutcomeMessage(_Message, frozen=True, kw_only=True, tag="outcome"):
    """What became of a cue, real or sham. `time` is the cue's own."""

    night: str
    cue: int
    """The cue's `seq`. A later outcome of the same cue replaces an earlier one."""
    name: str
    outcome: str
    """A word such as those of `Outcome`. Only `delivered` means that the sleeper got it whole."""
    delay: float | None = None
    """Seconds after `time` at which it began, where that is known."""
    blind: bool = False


class EventMessage(_Message, frozen=True, kw_only=True, tag="event"):
    """Something that happens a few times in a night, for a home to act on."""

    night: str | None
    name: str
    """A word such as those of `Event`."""
    onset: float | None = None
    """The signal time at which the sleep or the wake seems to have begun, minutes before `time`."""


class WakeAlarm(msgspec.Struct, frozen=True, kw_only=True):
    """Where a bed's smart alarm stands."""

    window: str
    """Clock times in `timezone`."""
    state: Literal["set", "ringing", "snoozed"]
    rings_by: str
    """The time at which it rings at the latest, or began to."""
    starts: str | None = None
    """When this window starts, and when it ends. A released daemon does not say."""
    ends: str | None = None
    timezone: str | None = None
    """None for the daemon's own."""
    skipped: str | None = None
    """When a window ends that is still to come, and in which it will not ring."""


class StatusMessage(_Message, frozen=True, kw_only=True, tag="status"):
    """A bed's health, sent every second."""

    night: str | None
    state: State
    detail: str = ""
    source: str = ""
    channel: str | None = None
    rate: float | None = None
    unit: str | None = None
    simulated: bool = False
    recording: Recording = "idle"
    recording_error: str | None = None
    alerts: tuple[Alert, ...] = ()
    troubles: dict[str, str] = {}
    """Further alerts, each a word such as those of `Trouble` with a sentence for people."""
    warnings: dict[str, str] = {}
    """Risks that wake nobody, such as `on_battery` and `not_kept_awake`, each with a sentence."""
    quality: Quality | None = None
    """Of the last few seconds of signal."""
    electrodes: dict[str, Quality] = {}
    epochs: int = 0
    """Stage messages so far in this night."""
    samples: int = 0
    lost_samples: int = 0
    bad_packets: int = 0
    reconnects: int = 0
    latency_ms: float | None = None
    battery: float | None = None
    query_port: int | None = None
    """Where the same host answers queries, so that a subscriber needs one address only."""
    paused: bool = False
    """The bed is empty on purpose: it raises no alert and begins no night."""
    sleeper: str | None = None
    wake: WakeAlarm | None = None
    asleep: bool | None = None
    """As the events have it. None while that is not known."""
    stopped: bool = False
    """True in the last status of a daemon that stops on purpose."""


class Silence(msgspec.Struct, frozen=True, kw_only=True, tag_field="kind", tag="silence"):
    """Never published: `subscribe` yields it for as long as it hears nothing from the daemon."""

    schema: int = 1
    time: str
    seconds: float
    """Since the last message, or since subscribing."""
    detail: str
    endpoint: str = ""
    """Of the daemon that is silent."""

    @property
    def kind(self) -> str:
        """`silence`."""
        return "silence"


Message = (
    StageMessage
    | PreviewMessage
    | GateMessage
    | CueMessage
    | OutcomeMessage
    | EventMessage
    | StatusMessage
)

encode = msgspec.json.Encoder().encode
decode = msgspec.json.Decoder(Message).decode


Sent = TypeVar("Sent", bound=Message)


def masked(message: Sent) -> Sent:
    """A message as a person may see it: in a blind study, a sham looks like the real thing."""
    if isinstance(message, GateMessage) and message.blind and message.sham:
        return msgspec.structs.replace(message, open=True, sham=False, reason="held")
    if isinstance(message, CueMessage) and message.blind:
        return msgspec.structs.replace(message, sham=False)
    if isinstance(message, OutcomeMessage) and message.blind:
        # Only a real cue runs its command, which may fail, or delay the next by a moment.
        outcome = "delivered" if message.outcome == "failed" else message.outcome
        return msgspec.structs.replace(message, seq=message.cue, outcome=outcome, delay=None)
    return message


def lets_volume_rise(outcome: OutcomeMessage | None) -> bool:
    """Volumes are shown, so they follow what may be shown. A replay's rise as its night's would."""
    return outcome is not None and masked(outcome).outcome in ("delivered", "skipped")


def topic(message: Message) -> bytes:
    """The first frame of a published message."""
    return f"{message.kind}/{message.bed}/".encode()


def format_time(unix: float) -> str:
    """Unix seconds as the `time` of a message: UTC, to the millisecond."""
    return datetime.fromtimestamp(unix, UTC).isoformat(timespec="milliseconds")[:-6] + "Z"


def parse_time(text: str) -> float:
    """The `time` of a message as Unix seconds."""
    return datetime.fromisoformat(text).timestamp()
