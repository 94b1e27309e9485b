"""How the report writes stages, durations and times."""

from datetime import datetime, timedelta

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
REPAIRS = {
    "spikes": "Spikes from the device",
    "filled_packets": "Lost samples that the device had filled in",
    "wild_samples": "Impossible values",
    "heartbeat": "Electrical pickup from the heart",
    "pulse": "An electrode moving with the pulse",
    "snoring": "Vibration in time with breathing",
    "pops": "Jumps of an electrode's contact",
    "line": "A steady tone from nearby electronics",
    "impedance_tone": "The tone of the device's contact test",
}
"""The faults that were taken out, in words that nobody would take for an illness."""
FAULTS = {
    "staging_failed": "Staging failed",
    "unrepaired": "Interference that was not fully repaired",
    "packet_loss": "Lost samples",
    "clipping": "Clipped or stuck in part",
    "hum": "Mains hum",
    "noise": "Broadband noise",
    "poor_contact": "The device reported poor contact",
    "uncertain_rate": "Uncertain sampling rate",
    "unfamiliar": "Unlike the EEG that the model learned from",
    "doubtful": "Perhaps not EEG",
    "not_eeg": "Not EEG",
}
MEANINGS = {
    "W": "Everybody wakes briefly many times a night, and seldom remembers it.",
    "N1": "Dozing: the lightest sleep, on the way in or out.",
    "N2": "Light sleep, which fills about half of a night.",
    "N3": "Deep sleep, with large slow brain waves. It comes mostly early in the night.",
    "REM": "Sleep with rapid eye movements and vivid dreams. There is more towards morning.",
    "SLEEP": "Sleep of any kind.",
    "NREM": "All sleep but REM, from dozing to deep sleep.",
    "LIGHT": "Dozing and light sleep.",
    "S4": "The deepest sleep.",
}
MEANINGS |= {"S1": MEANINGS["N1"], "S2": MEANINGS["N2"]}
MEANINGS |= {"S3": MEANINGS["N3"], "DEEP": MEANINGS["N3"]}
_STAGES = {"W": "Wake", "SLEEP": "Sleep", "LIGHT": "Light", "DEEP": "Deep"}


def stage_label(name: str) -> str:
    """A class's name for a reader."""
    return _STAGES.get(name, name)


def duration(minutes: float | None) -> str:
    """To the epoch: `12.5 min`, `7 h 4 min`."""
    if minutes is None:
        return NOTHING
    hours, rest = divmod(int(2 * minutes + 0.5) / 2, 60)
    return f"{hours:.0f} h {rest:g} min" if hours else f"{rest:g} min"


def percent(value: float | None) -> str:
    """To one decimal."""
    return NOTHING if value is None else f"{value:.1f} %"


def time_of(night: ReportedNight, onset: float) -> str:
    """The time of day, or hours and minutes from the start where the clock is unknown."""
    if clock := night.clock(onset):
        return f"{clock + timedelta(seconds=0.5):%H:%M}"  # to the nearest second, as a note is
    return f"{int(onset // 3600)}:{int(onset % 3600 // 60):02}"


def note_time(night: ReportedNight, note: Note) -> str:
    """When a note was written, in the night's time zone."""
    if zone := night.started and night.started.tzinfo:
        return f"{datetime.fromtimestamp(note.second, zone):%H:%M}"
    return time_of(night, note.onset)


def moment(night: ReportedNight, time: str) -> str:
    """A message's time with its date, in the night's time zone."""
    zone = night.started.tzinfo if night.started else None
    return _date_and_time(datetime.fromisoformat(time).astimezone(zone))


def period(night: ReportedNight) -> str:
    """From when to when the night ran."""
    start, end = night.started, night.clock(night.seconds)
    if start is None or end is None:
        return "The file does not say when it began. Times count from its start."
    until = f"{end:%H:%M}" if end.date() == start.date() else _date_and_time(end)
    return f"{_date_and_time(start)} to {until}" + (f" ({start.tzname()})" if start.tzinfo else "")


def _date_and_time(time: datetime) -> str:
    return f"{time:%a} {time.day} {time:%b %Y, %H:%M}"
