"""A night's stages in time, and how they are laid on a recording's epochs."""

import logging
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime, time
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamstage.base.errors import InputError
from streamstage.base.naming import setting
from streamstage.base.stages import EPOCH_SECONDS
from streamstage.files.clock_times import DAY
from streamstage.files.recordings.base import LONGEST_SECONDS
from streamstage.files.scorings.names import UNSCORED

log = logging.getLogger(__name__)

MOST_ENTRIES = 500_000
"""Rows, annotations or XML elements in one scoring. A night has about a thousand epochs."""
_DEEPEST_OVERLAP = 100
# Scoring programs differ in what they do with a recording's last, partial epoch.
_SLACK_EPOCHS = 1
# BrainVision and EEGLAB give a marker the length of one sample.
_LONGEST_MARKER = 0.05


@dataclass(frozen=True, kw_only=True)
class ScoringOptions:
    """What a user can say about scorings that do not explain themselves."""

    coding: str | None = None
    """What integers or words mean: a name in `CODINGS`, or a list such as `0=W,1=N1`."""
    scorer: str | None = None
    """Which of several scorings: the name of a column or a rater, or a scorer's number."""
    step: float | None = None
    """Seconds per entry of a scoring without times."""
    run: str | None = None
    """Which of several runs in one file."""
    recording: str = ""
    """The name of the recording, which chooses the run that it mentions."""


class Span(NamedTuple):
    """A stage, or `UNSCORED`, over a stretch of seconds. No duration means until the next one."""

    onset: float
    duration: float
    stage: str


class Scoring:
    """The stages of a file, second by second.

    Stages are W, REM, N1 to N3, S1 to S4 (Rechtschaffen and Kales), LIGHT, DEEP, NREM or SLEEP.
    `start` is the date or time of day of second 0. `timed` is false for a bare list of stages.
    """

    def __init__(
        self,
        path: Path,
        spans: Iterable[Span],
        *,
        start: datetime | time | None = None,
        timed: bool = True,
    ) -> None:
        self.path, self.start, self.timed = path, start, timed
        scored = _scored(sorted(spans, key=lambda span: span.onset))
        if not scored:
            raise InputError(f"{path.name} holds no sleep stage. Give the night's scoring.")
        end = max(span.onset + span.duration for span in scored)
        if not -LONGEST_SECONDS < scored[0].onset < end < LONGEST_SECONDS:
            raise InputError(
                f"{path.name} has times from {scored[0].onset:.0f} to {end:.0f}, which cannot be "
                "seconds from the start of a recording. Give onsets and durations in seconds."
            )
        if sum(span.duration for span in scored) > _DEEPEST_OVERLAP * (end - scored[0].onset):
            raise InputError(
                f"The {len(scored):,} stages in {path.name} overlap more than {_DEEPEST_OVERLAP} "
                "deep. Give one stage at a time, with onsets and durations in seconds."
            )
        self._stages: list[str | None] = [None, *sorted({span.stage for span in scored})]
        self._seconds = np.zeros(max(0, _whole(end)), np.uint8)
        for span in scored:
            self._paint(span)
        if not self.epochs():
            raise InputError(
                f"The stages in {path.name} fill less than half of every epoch. Give their "
                "durations in seconds, or none if each holds until the next."
            )

    def epochs(self, *, shift: float = 0) -> list[str | None]:
        """The stage that holds most of each epoch, up to the last scored one.

        Epoch 0 begins `shift` seconds before the scoring. An epoch that is scored for less than
        half of its length has no stage.
        """
        seconds = np.pad(self._seconds[max(0, -_whole(shift)) :], (max(0, _whole(shift)), 0))
        grid = np.pad(seconds, (0, -len(seconds) % EPOCH_SECONDS)).reshape(-1, EPOCH_SECONDS)
        return [self._stages[code] for code in np.trim_zeros(self._commonest(grid), "b")]

    def fitted(
        self, count: int, start: datetime | None, *, recording: str, strict: bool = False
    ) -> list[str | None]:
        """A stage or None for each of a recording's epochs, with a warning if they do not fit.

        `strict` refuses a bare list that is a tenth too long or short, as nothing then shows
        that it is aligned.
        """
        stages = self.epochs(shift=self._checked_shift(count, start, recording, strict))
        return [*stages, *[None] * (count - len(stages))][:count]

    def carried(
        self, seconds: NDArray[np.float64], count: int, start: datetime | None, *, recording: str
    ) -> list[str | None]:
        """As a strict `fitted`, for the epochs of another recording than the scored one.

        Each row of `seconds` says where an epoch's 30 seconds lie in the scored recording, or NaN.
        """
        places = np.floor(seconds - self._checked_shift(count, start, recording, strict=True))
        inside = (places >= 0) & (places < len(self._seconds))
        grid = self._seconds[np.where(inside, places, 0).astype(int)] * inside
        return [self._stages[code] for code in self._commonest(grid)]

    def _commonest(self, grid: NDArray[np.uint8]) -> NDArray[np.intp]:
        votes = np.stack([(grid == code).sum(axis=1) for code in range(len(self._stages))], axis=1)
        return np.where(2 * votes[:, 0] > EPOCH_SECONDS, 0, 1 + votes[:, 1:].argmax(axis=1))

    def _checked_shift(
        self, count: int, start: datetime | None, recording: str, strict: bool
    ) -> float:
        shift = self._shift(count, start, recording)
        stages = self.epochs(shift=shift)
        if abs(len(stages) - count) > _SLACK_EPOCHS:
            misfit = (
                f"The length of {self.path.name} does not fit {recording}: the scoring reaches "
                f"{len(stages)} epochs, and the recording has {count}."
            )
            if strict and not self.timed and abs(len(stages) - count) > count / 10:
                raise InputError(
                    f"{misfit} Check that they belong together. Give {setting('scoring_step')} if "
                    "an entry is not 30 s long, or add an onset column if only a part was scored."
                )
            log.warning("%s Only the epochs in both are used.", misfit)
        return shift

    def _shift(self, count: int, start: datetime | None, recording: str) -> float:
        """Seconds from a recording's start to the scoring's, if their clocks can be believed."""
        if self.start is None or start is None:
            return 0
        if isinstance(self.start, datetime):
            shift = (self.start - start).total_seconds()
        else:
            shift = (datetime.combine(start.date(), self.start) - start).total_seconds() % DAY
            overhang = shift + len(self._seconds) - count * EPOCH_SECONDS
            # Anonymising sets a start to midnight on New Year's Day, which then proves nothing.
            if start == datetime(start.year, 1, 1) and overhang > EPOCH_SECONDS:
                log.warning(
                    "%s has no true start time, so it and %s are taken to begin together.",
                    *(recording, self.path.name),
                )
                return 0
            shift -= DAY if shift >= count * EPOCH_SECONDS else 0
        if abs(shift) < 1:
            return 0
        names = self.path.name, self.start, recording, start
        if -len(self._seconds) < shift < count * EPOCH_SECONDS:
            log.warning("%s starts at %s and %s at %s. They are aligned by the clock.", *names)
            return shift
        log.warning(
            "%s starts at %s and %s at %s, so by the clock they never meet. "
            "They are taken to begin together.",
            *names,
        )
        return 0

    def _paint(self, span: Span) -> None:
        code = self._stages.index(span.stage)
        first, end = _whole(span.onset), _whole(span.onset + span.duration)
        seconds = self._seconds[max(0, first) : max(0, end)]
        others = seconds[(seconds != 0) & (seconds != code)]
        # Rounded times may overlap by a second.
        if len(others) > 1:
            raise InputError(
                f"{self.path.name} gives both {self._stages[others[0]]} and {span.stage} at "
                f"{span.onset:g} s. Keep one scoring per file, with times in seconds."
            )
        seconds[:] = code


def listed(stages: Sequence[str], step: float) -> list[Span]:
    """The spans of stages that follow one another from 0, each `step` seconds long."""
    return [Span(index * step, step, stage) for index, stage in enumerate(stages)]


def _whole(seconds: float) -> int:
    return int((seconds + 0.5) // 1)


def _scored(spans: list[Span]) -> list[Span]:
    """The spans that have a stage, each with a duration."""
    scored = []
    following, last_onset = None, None
    has_n4 = any(span.stage == "S4" for span in spans)
    for onset, duration, stage in reversed(spans):
        if onset != last_onset:
            following, last_onset = last_onset, onset
        if not duration >= _LONGEST_MARKER:
            duration = EPOCH_SECONDS if following is None else following - onset
        if stage != UNSCORED:
            # Beside a stage 4, N1 to N3 are the older stages under newer names.
            older = has_n4 and stage in ("N1", "N2", "N3")
            scored.append(Span(onset, duration, f"S{stage[1]}" if older else stage))
    return scored[::-1]
