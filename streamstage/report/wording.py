"""How the report writes stages, durations and times."""

from datetime import datetime

from streamstage.report.night import ReportedNight
from streamstage.store.record import Note

NOTHING = "–"
QUALITIES = {
    "good": "Good",
    "noisy": "Noisy, staged with less trust",
    "flat": "Flat",
    "railed": "Clipped",
    "no_contact": "Electrode off",
    "gap": "No signal",
}
FAULTS = {
    "spikes": "Spikes, repaired",
    "staging_failed": "Staging failed",
    "filled_packets": "Filled packets, bridged",
    "heartbeat": "Heartbeat, subtracted",
    "wild_samples": "Wild samples, bridged",
    "line": "A steady line, subtracted",
    "impedance_tone": "The impedance test's tone, subtracted",
    "pops": "Electrode pops, subtracted",
    "snoring": "Snoring, damped",
    "pulse": "Pulse wave, subtracted",
    "unrepaired": "Interference that was not fully repaired",
    "packet_loss": "Lost samples",
    "clipping": "Clipped or stuck in part",
    "hum": "Mains hum",
    "noise": "Broadband noise",
    "poor_contact": "Poor contact, by the device's word",
    "uncertain_rate": "Uncertain sampling rate",
    "unfamiliar": "Unlike any EEG in training",
    "doubtful": "Perhaps not EEG",
    "not_eeg": "Not EEG",
}
_STAGES = {"W": "Wake", "SLEEP": "Sleep", "LIGHT": "Light", "DEEP": "Deep"}


def stage_label(name: str) -> str:
    """A class's name for a reader."""
    return _STAGES.get(name, name)


def duration(minutes: float | None) -> str:
    """Exact to the epoch: `12.5 min`, `7 h 4 min`."""
    if minutes is None:
        return NOTHING
    hours, rest = divmod(minutes, 60)
    return f"{hours:.0f} h {rest:g} min" if hours else f"{rest:g} min"


def percent(value: float | None) -> str:
    """To one decimal."""
    return NOTHING if value is None else f"{value:.1f} %"


def time_of(night: ReportedNight, onset: float) -> str:
    """The time of day, or hours and minutes from the start where the clock is unknown."""
    if clock := night.clock(onset):
        return f"{clock:%H:%M}"
    return f"{int(onset // 3600)}:{int(onset % 3600 // 60):02}"


def note_time(night: ReportedNight, note: Note) -> str:
    """When a note was written, in the night's time zone."""
    if zone := night.started and night.started.tzinfo:
        return f"{datetime.fromisoformat(note.time).astimezone(zone):%H:%M}"
    return time_of(night, note.onset)


def moment(night: ReportedNight, time: str) -> str:
    """A message's time with its date, in the night's time zone."""
    zone = night.started.tzinfo if night.started else None
    return _date_and_time(datetime.fromisoformat(time).astimezone(zone))


def period(night: ReportedNight) -> str:
    """From when to when the night ran."""
    start, end = night.started, night.clock(night.seconds)
    if start is None or end is None:
        return "The recording does not say when it began. Times count from its start."
    until = f"{end:%H:%M}" if end.date() == start.date() else _date_and_time(end)
    return f"{_date_and_time(start)} to {until}" + (f" ({start.tzname()})" if start.tzinfo else "")


def _date_and_time(time: datetime) -> str:
    return f"{time:%a} {time.day} {time:%b %Y, %H:%M}"
