"""The sleep statistics of a hypnogram. docs/report.md defines each of them."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from itertools import repeat

import msgspec
import numpy as np

from streamstage.base.blocks import Samples
from streamstage.base.stages import EPOCH_SECONDS, WAKE
from streamstage.report import hindsight
from streamstage.report.bounds import bounds_in
from streamstage.store.record import Note

EPOCH_MINUTES = EPOCH_SECONDS / 60
PERSISTENT_EPOCHS = 20
MUCH_POOR_SIGNAL = 0.1
"""The share of unstaged, or of noisy, time that is worth a warning."""
MUCH_SLEEP_OUTSIDE = 5
"""Minutes."""

_LETTERS = {WAKE: "w", None: "?"}


class SleepStatistics(msgspec.Struct, frozen=True, kw_only=True):
    """Of the epochs in bed. None stands for what did not happen, such as REM."""

    lights_off: float | None
    """Signal time, in seconds, of the note that begins time in bed."""
    lights_on: float | None
    time_in_bed_minutes: float
    total_sleep_minutes: float
    efficiency_percent: float | None
    """Sleep over the time that has a stage, so that a loose electrode does not count as wake."""
    sleep_latency_minutes: float | None
    persistent_sleep_latency_minutes: float | None
    """Until the first ten minutes of unbroken sleep begin."""
    rem_latency_minutes: float | None
    """From sleep onset."""
    wake_after_onset_minutes: float | None
    """Until time in bed ends, as the AASM has it."""
    final_wake_minutes: float | None
    """The part of wake after onset that follows the last sleep."""
    awakenings: int
    """Spells of wake with sleep on both sides."""
    unstaged_minutes: float
    unrecorded_minutes: float
    """The part of the time without a stage that lies between the signal's end and Lights on."""
    unstaged_before_sleep_minutes: float | None
    """The part of the sleep latency in which the sleeper may already have slept."""
    sleep_before_onset_minutes: float
    """The part of total sleep that was too brief or too doubtful to count as falling asleep."""
    sleep_outside_lights_minutes: float
    """Sleep before Lights off or after Lights on, which no other figure counts."""
    stage_minutes: dict[str, float]
    stage_percent: dict[str, float | None]
    """Each sleep stage's share of total sleep."""

    @property
    def is_incomplete(self) -> bool:
        """Whether so much of the time in bed has no stage that the reader must be told."""
        return self.unstaged_minutes > MUCH_POOR_SIGNAL * self.time_in_bed_minutes


def sleep_statistics(
    stages: Sequence[str | None],
    classes: Sequence[str],
    *,
    notes: Sequence[Note] = (),
    probabilities: Samples | None = None,
    reviewed: Collection[int] = (),
) -> SleepStatistics:
    """The statistics of consecutive 30 s epochs from signal time 0; None is one without a stage.

    Time in bed holds the epochs whose middle lies between the lights notes, recorded or not.
    Without a note it runs to that end of the night.

    Stages without `probabilities` are a person's. With a model's, epochs by `classes` and NaN
    where there is no stage, sleep onset and the first REM are found with hindsight. The stages
    of the `reviewed` epochs are still a person's.
    """
    off, on = (note.onset if note else None for note in bounds_in(notes))
    span, recorded = epochs_in_bed(notes), len(stages)
    stages = [*stages, *[None] * ((span.stop or 0) - recorded)]
    # A letter for each epoch, since text is searched and counted many times faster than a list.
    night = "".join(map(_LETTERS.get, stages, repeat("s")))
    in_bed, counts = night[span], Counter(stages[span])
    asleep, last = in_bed.count("s"), in_bed.rfind("s")
    onset, rem = _beginnings(stages[:recorded], classes, probabilities, reviewed, span)
    if (persistent := _persistent(in_bed)) is not None:
        onset = min(onset, persistent)

    def if_slept(epochs: int | None) -> float | None:
        return epochs * EPOCH_MINUTES if asleep and epochs is not None else None

    return SleepStatistics(
        lights_off=off,
        lights_on=on,
        time_in_bed_minutes=len(in_bed) * EPOCH_MINUTES,
        total_sleep_minutes=asleep * EPOCH_MINUTES,
        efficiency_percent=_percent(asleep, len(in_bed) - counts[None]),
        sleep_latency_minutes=if_slept(onset),
        persistent_sleep_latency_minutes=if_slept(persistent),
        rem_latency_minutes=None if rem is None else if_slept(rem - onset),
        wake_after_onset_minutes=if_slept(in_bed[onset:].count("w")),
        final_wake_minutes=if_slept(in_bed[last:].count("w")),
        awakenings=in_bed[onset:last].replace("?", "").count("sw"),
        unstaged_minutes=counts[None] * EPOCH_MINUTES,
        unrecorded_minutes=min(len(in_bed), len(stages) - recorded) * EPOCH_MINUTES,
        unstaged_before_sleep_minutes=if_slept(in_bed[:onset].count("?")),
        sleep_before_onset_minutes=in_bed[:onset].count("s") * EPOCH_MINUTES,
        sleep_outside_lights_minutes=(night.count("s") - asleep) * EPOCH_MINUTES,
        stage_minutes={name: counts[name] * EPOCH_MINUTES for name in classes},
        stage_percent={n: _percent(counts[n], asleep) for n in classes if n != WAKE},
    )


def epochs_in_bed(notes: Sequence[Note]) -> slice:
    """It may reach beyond the last epoch."""
    return slice(*(_boundary(note.onset) if note else None for note in bounds_in(notes)))


def probability_table(
    epochs: Sequence[Mapping[str, float] | None], classes: Sequence[str]
) -> Samples:
    """Epochs by `classes`, from each epoch's probabilities by name. NaN where it has none."""
    columns = [[one.get(name, np.nan) if one else np.nan for one in epochs] for name in classes]
    return np.array(columns, np.float64).T


def lights_cut_sleep(outside_minutes: float, total_minutes: float) -> bool:
    """Whether so much sleep lies outside the lights notes that one was probably made late."""
    return outside_minutes >= MUCH_SLEEP_OUTSIDE or outside_minutes > total_minutes


def _beginnings(
    stages: Sequence[str | None],
    classes: Sequence[str],
    probabilities: Samples | None,
    reviewed: Collection[int],
    span: slice,
) -> tuple[int, int | None]:
    """Sleep onset and the first REM, in epochs from the start of the span. 0 without sleep."""
    places: dict[str | None, int] = {name: place for place, name in enumerate(classes)}
    codes = np.fromiter(map(places.get, stages, repeat(-1)), np.int64)
    table = np.zeros((len(stages), len(classes))) if probabilities is None else probabilities
    certain = np.full(len(stages), probabilities is None)
    certain[[epoch for epoch in reviewed if epoch < len(stages)]] = True

    def first(wanted: Sequence[str], rule: hindsight.Rule) -> int | None:
        columns = [classes.index(name) for name in wanted]
        staged = np.isin(codes, columns)
        chances = np.where(codes < 0, np.nan, np.nansum(table[:, columns], axis=1))
        chances[certain] = staged[certain]
        return hindsight.first_believed(staged[span], chances[span], certain[span], rule)

    onset = first([name for name in classes if name != WAKE], hindsight.ONSET) or 0
    rem = first(["REM"], hindsight.FIRST_REM) if "REM" in classes else None
    return onset if rem is None else min(onset, rem), rem


def _persistent(in_bed: str) -> int | None:
    """An epoch without a stage neither breaks a run of sleep nor counts towards it."""
    start = 0
    for run in in_bed.split("w"):
        if run.count("s") >= PERSISTENT_EPOCHS:
            return start + run.index("s")
        start += len(run) + 1
    return None


def _boundary(onset: float) -> int:
    return max(0, int(onset / EPOCH_SECONDS + 0.5))


def _percent(part: int, whole: int) -> float | None:
    return round(100 * part / whole, 2) if whole else None
