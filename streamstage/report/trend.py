"""How each stored night was slept, for lists and trends."""

from collections.abc import Sequence
from pathlib import Path

import msgspec
from msgspec.structs import replace

from streamstage.base.errors import InputError
from streamstage.base.stages import EPOCH_SECONDS
from streamstage.report.bounds import bounds_in
from streamstage.report.statistics import (
    MUCH_POOR_SIGNAL,
    lights_cut_sleep,
    probability_table,
    sleep_statistics,
)
from streamstage.report.trend_cache import TrendCache
from streamstage.store.folder import bed_of, night_files
from streamstage.store.reader import StoredNight
from streamstage.store.record import Note


class NightSleep(msgspec.Struct, frozen=True, kw_only=True):
    """A night's statistics as its report gives them, corrections included. None is not known."""

    id: str
    bed: str
    sleeper: str | None = None
    started: float | None = None
    """Unix time, as are `heard`, `bedtime`, `lights_off` and `lights_on`."""
    utc_offset: float = 0.0
    heard: float = 0.0
    epochs: int = 0
    simulated: bool = False
    ended: bool = False
    error: str | None = None
    corrected_epochs: int = 0
    """That a person confirmed or changed."""
    bedtime: float | None = None
    """Of Lights off, or else of the start."""
    lights_off: float | None = None
    lights_on: float | None = None
    time_in_bed_minutes: float | None = None
    total_sleep_minutes: float | None = None
    efficiency_percent: float | None = None
    sleep_latency_minutes: float | None = None
    wake_after_onset_minutes: float | None = None
    unstaged_minutes: float | None = None
    sleep_outside_lights_minutes: float = 0.0
    """Sleep that does not count, because it lies before Lights off or after Lights on."""
    stage_minutes: dict[str, float] = {}
    parts: tuple[str, ...] = ()
    """The stored nights that the trend joins to one, if this is that night or a part of it."""
    left_out: str | None = None
    """Why the trend's medians leave it out. `whole_nights` fills in this and `parts`."""

    def caveats(self) -> dict[str, float]:
        """The minutes for which its figures may be far too low, by their cause."""
        outside, unstaged = self.sleep_outside_lights_minutes, self.unstaged_minutes or 0
        found = {}
        if lights_cut_sleep(outside, self.total_sleep_minutes or 0):
            found["outside_lights"] = outside
        if unstaged > MUCH_POOR_SIGNAL * (self.time_in_bed_minutes or 0):
            found["unstaged"] = unstaged
        return found


_FIGURES = (
    "time_in_bed_minutes",
    "total_sleep_minutes",
    "efficiency_percent",
    "sleep_latency_minutes",
    "wake_after_onset_minutes",
    "unstaged_minutes",
    "sleep_outside_lights_minutes",
)


def list_sleep(data_dir: Path) -> list[NightSleep]:
    """The nights in a folder, oldest first. One that cannot be read has an `error`."""
    rows, cache = [], TrendCache(Path(data_dir), NightSleep)
    for path in night_files(Path(data_dir)):
        try:
            rows.append(cache.get(path, _read))
        except InputError as error:
            rows.append(NightSleep(id=path.stem, bed=bed_of(path), error=str(error)))
    cache.save()
    return rows


def _read(path: Path) -> NightSleep:
    with StoredNight(path) as night:
        return read_sleep(night)


def read_sleep(*parts: StoredNight) -> NightSleep:
    """The line of one night, or of several in order as one, with no stage between them."""
    first, last = parts[0], parts[-1]
    stages: list[str | None] = []
    chances: list[dict[str, float] | None] = []
    notes: list[Note] = []
    reviewed: dict[int, str] = {}
    sleeper = None
    for part in parts:
        now, late = part.journal().standing, part.info.started - first.info.started
        between = [None] * (round(late / EPOCH_SECONDS) - len(stages))
        start, sleeper = len(stages) + len(between), sleeper or now.sleeper
        stages += [*between, *part.hypnogram()]
        chances += [*between, *part.probabilities()]
        notes += [replace(note, onset=note.onset + start * EPOCH_SECONDS) for note in now.notes]
        reviewed |= {start + epoch: stage for epoch, stage in now.corrections.items()}
    if reviewed:
        stages = [reviewed.get(epoch, stage) for epoch, stage in enumerate(stages)]
    classes = _classes(parts)
    table = probability_table(chances, classes)
    statistics = sleep_statistics(
        stages, classes, notes=notes, probabilities=table, reviewed=reviewed
    )
    figures = {name: getattr(statistics, name) for name in _FIGURES}
    known = statistics.efficiency_percent is not None
    if not known:
        figures["total_sleep_minutes"] = None
    off, on = (note.second if note else None for note in bounds_in(notes))
    return NightSleep(
        id=first.path.stem,
        bed=first.info.bed,
        sleeper=sleeper,
        started=first.info.started,
        utc_offset=first.info.utc_offset,
        heard=last.progress.heard,
        epochs=len(stages),
        simulated=first.info.simulated,
        ended=last.progress.ended,
        corrected_epochs=len(reviewed),
        bedtime=off or first.info.started,
        lights_off=off,
        lights_on=on,
        stage_minutes=statistics.stage_minutes if known else {},
        **figures,
    )


def _classes(parts: Sequence[StoredNight]) -> list[str]:
    return list(dict.fromkeys(name for part in parts for name in part.info.classes))
