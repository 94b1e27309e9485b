"""Examining one electrode or lead: is it EEG, and how far can it be trusted?

Each step takes all the windows that are ready. Only what a step finds is handled window by window.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamstage.base.blocks import Samples
from streamstage.base.front_end import FrontEnd
from streamstage.base.stages import EPOCH_SECONDS, STAGEABLE, Fault, Quality, united
from streamstage.features.core import core_table
from streamstage.features.running import shapes
from streamstage.features.sets import CORE
from streamstage.model.guard import PROFILE, SPAN, Guard, Suspicion, profiles_of_shapes
from streamstage.model.novelty import Strangeness, load_novelty
from streamstage.signal.epochs import Windows
from streamstage.signal.lead_signal import LeadSignal
from streamstage.signal.quality import disturbances
from streamstage.signal.repair.electrode import Mended
from streamstage.signal.repair.interference import Interference, Repaired, untouched

SHORTEST_GUARDED = 4.0
"""Seconds of signal from which the guard has a say."""

_HOLED = frozenset(("packet_loss", "spikes", "filled_packets", "wild_samples"))
_UNSETTLING = frozenset(("doubtful", "unrepaired"))
# A known unit is evidence, but it may be wrong by a factor of 1,000: so beyond these it is none.
_IMPLAUSIBLE_MICROVOLTS = ((0.15, 1.5), (400.0, 3000.0))
_IMPLAUSIBLE_ODDS = 2.0
# Once a test wave is subtracted, only the amplifier's noise is left, with notches that the guard
# takes for EEG's own unevenness. Lines and a pulse each leave theirs.
_TEST_WAVE_ODDS = 4.0
_FAINT_LINES = 0.1  # of the power that is left. Most real nights have fainter ones throughout.


class Verdict(NamedTuple):
    """On one electrode or lead over one window."""

    quality: Quality
    faults: tuple[Fault, ...] = ()
    raw: Samples | None = None
    """Repaired. None where there can be no stage, like the next two."""
    signal: Samples | None = None
    """Conditioned for the core features."""
    features: Samples | None = None
    power: float = math.nan
    certain: bool = False
    """Whether it is EEG beyond doubt."""
    refused_before: bool = False
    """Of one that is `not_eeg`: whether the epoch before was so too."""
    odds: float = math.nan
    """The guard's log odds that it is not EEG, where the guard was asked."""


class Examiner:
    """Keeps one signal's filters and its last epochs. `front_end` is undone."""

    def __init__(
        self, rate: float, front_end: FrontEnd, guard: Guard, *, microvolts: bool, thorough: bool
    ) -> None:
        self._last = Verdict("gap")
        self._suspicion, self._strangeness = Suspicion(), Strangeness()
        self._rate, self._guard, self._microvolts = rate, guard, microvolts
        self._interference = Interference(rate, thorough=thorough)
        self._track = LeadSignal(rate, front_end=front_end)
        self._profiles, self._epochs = np.empty((0, PROFILE)), np.empty(0, np.int64)

    @property
    def calm(self) -> bool:
        """Whether the last epoch was not doubted, and all that lay on top of it was repaired."""
        return _is_calm(self._last)

    def examine(self, mended: Mended, windows: Windows, *, final: bool) -> list[Verdict]:
        """A verdict on each window. Only `final` ones are remembered."""
        findings, raw = mended
        rows = [row for row, (quality, _) in enumerate(findings) if quality in STAGEABLE]
        if len(rows) == len(findings):
            verdicts = self._examine(mended, rows, windows, final)
        else:
            verdicts = [Verdict(*finding) for finding in findings]
            usable = Mended([findings[row] for row in rows], raw[rows])
            for row, one in zip(rows, self._examine(usable, rows, windows, final), strict=True):
                verdicts[row] = one
        if final:
            self._last = Verdict(*verdicts[-1][:2])
        return verdicts

    def screen(self, mended: Mended, window: Windows) -> list[Verdict]:
        """`examine` for one window that is not final, and of which only the quality is wanted.

        Repairs take most of the time. So they are left out while a calm signal stays so without.
        """
        if self.calm and mended.findings[0][0] == "good":
            verdicts = self._examine(mended, [0], window, final=False, repair=False)
            if _is_calm(verdicts[0]) and verdicts[0].quality in ("good", self._last.quality):
                return verdicts
        return self.examine(mended, window, final=False)

    def _examine(
        self, mended: Mended, rows: list[int], windows: Windows, final: bool, repair: bool = True
    ) -> list[Verdict]:
        findings, raw = mended
        if not rows or raw.shape[1] < SHORTEST_GUARDED * self._rate:
            return [Verdict(*finding, raw[at]) for at, finding in enumerate(findings)]
        epochs = [windows.index + row for row in rows] if final else None
        whole = raw.shape[1] >= math.floor(EPOCH_SECONDS * self._rate)
        repairs = self._interference.remove(raw, epochs) if repair else untouched(raw)
        repaired, removed, _ = repairs
        faults = [united(finding[1], more) for finding, more in zip(findings, removed, strict=True)]
        if whole:
            bridged = repaired if all(map(_HOLED.isdisjoint, faults)) else repaired.copy()
            starts = [windows.starts[row] for row in rows]
            signals, beats = self._track.condition(bridged, epochs, starts)
        else:
            bridged, signals, beats = self._condition_short(repaired)
        features = core_table(signals)
        described = shapes(features)
        odds = self._odds(profiles_of_shapes(described), epochs, windows.index)
        surprises = load_novelty().surprises(described) if whole else None
        verdicts = []
        for at, (power, troubles) in enumerate(disturbances(bridged, signals, self._rate)):
            odds[at] += _IMPLAUSIBLE_ODDS if self._microvolts and _is_implausible(power) else 0.0
            if "noise" in troubles:
                odds[at] += _TEST_WAVE_ODDS * _waves_removed(raw, repairs, at)
            suspicion, doubts = self._weigh(odds[at], surprises[at] if surprises else None, final)
            if suspicion.refused:
                verdicts.append(_refusal(faults[at], power, suspicion))
                continue
            troubles += doubts
            quality = "noisy" if troubles or "unrepaired" in removed[at] else findings[at][0]
            named = (*faults[at], "heartbeat", *troubles) if beats[at] else faults[at] + troubles
            kept = repaired[at], signals[at], features[at]
            verdicts.append(
                Verdict(quality, named, *kept, power, suspicion.dispelled, False, odds[at])
            )
        return verdicts

    def _condition_short(self, repaired: Samples) -> tuple[Samples, Samples, list[bool]]:
        """Less than 30 s is mirrored to an epoch. Returns it bridged, then as `LeadSignal` does."""
        size = repaired.shape[1]
        bridged = _reflected(repaired, math.ceil(EPOCH_SECONDS * self._rate))
        signals, beats = self._track.condition(bridged)
        return bridged[:, :size].copy(), mirrored(signals, size / self._rate), beats

    def _odds(self, profiles: Samples, epochs: Sequence[int] | None, index: int) -> list[float]:
        """The guard's. `index` is that of the epoch under way, for a window that is no epoch."""
        known, numbers = self._profiles, self._epochs
        if epochs is None and numbers.size and numbers.item(-1) == index - 1:
            # A window between two epochs' edges overlaps the last epoch, and would seem too steady.
            known, numbers = known[:-1], numbers[:-1]
        known = np.concatenate((known, profiles))
        numbers = np.concatenate((numbers, epochs or [index - 1]))
        if epochs:
            self._profiles, self._epochs = known[-SPAN:], numbers[-SPAN:]
        return self._guard.odds_of_last(len(profiles), known, numbers)

    def _weigh(
        self, odds: float, surprise: float | None, final: bool
    ) -> tuple[Suspicion, tuple[Fault, ...]]:
        """The case against the signal with one more window, and the doubts that it leaves."""
        suspicion, strangeness = self._suspicion.after(odds), self._strangeness
        doubts: tuple[Fault, ...] = ("doubtful",) if suspicion.doubted else ()
        if surprise is not None and not suspicion.refused:
            strangeness = strangeness.after(surprise)
            doubts += ("unfamiliar",) if strangeness.unfamiliar else ()
        if final:
            self._suspicion, self._strangeness = suspicion, strangeness
        return suspicion, doubts


def _is_calm(verdict: Verdict) -> bool:
    return verdict.quality in STAGEABLE and _UNSETTLING.isdisjoint(verdict.faults)


def _refusal(faults: tuple[Fault, ...], power: float, suspicion: Suspicion) -> Verdict:
    before, odds = suspicion.refused_before, suspicion.odds
    return Verdict(
        "no_contact", (*faults, "not_eeg"), power=power, refused_before=before, odds=odds
    )


def _is_implausible(power: float) -> bool:
    (a, b), (c, d) = _IMPLAUSIBLE_MICROVOLTS
    return a * a < power < b * b or c * c < power < d * d


def _waves_removed(raw: Samples, repairs: Repaired, row: int) -> int:
    """How many of lines and a pulse were subtracted, if that took most of the power. Else 0."""
    faults = repairs.faults[row]
    if "line" not in faults and "pulse" not in faults:
        return 0
    left = np.nanvar(repairs.samples[row])
    lines = "line" in faults and repairs.line_powers[row] > _FAINT_LINES * left
    return int(lines) + ("pulse" in faults) if np.nanvar(raw[row]) > 2 * left else 0


def mirrored(signals: Samples, seconds: float) -> Samples:
    """Whole conditioned epochs from their first seconds alone, less the filters' opening."""
    return _reflected(signals[:, CORE.rate : round(seconds * CORE.rate)], signals.shape[1])


def _reflected(starts: Samples, size: int) -> Samples:
    """`np.pad` of each row in its mode `reflect`, at a fifth of the cost."""
    whole, given = np.empty((len(starts), size)), starts.shape[1]
    whole[:, :given] = starts
    for end in range(given, size, given - 1):
        count = min(given - 1, size - end)
        whole[:, end : end + count] = whole[:, end - 1 - count : end - 1][:, ::-1]
    return whole
