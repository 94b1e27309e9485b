"""Judging every lead of a montage, by its own signal and by that of its electrodes."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from streamstage.base.blocks import Samples
from streamstage.base.front_end import Basis, FrontEnd
from streamstage.base.montage import Montage
from streamstage.base.stages import STAGEABLE, united, worst
from streamstage.base.units import microvolts_per
from streamstage.model.guard import Guard
from streamstage.pipeline.examination import Examiner, Verdict
from streamstage.signal.epochs import Windows
from streamstage.signal.quality import judge
from streamstage.signal.repair.electrode import Finding, Mended, difference, mend

Wiring = tuple[int, ...]
"""The column of an electrode, or the two of a derivation."""

GLANCE_SECONDS, GLANCE_PERIOD = 20.0, 5.0
"""A look between epochs takes so many seconds of signal, so many seconds apart."""

_NEGLIGIBLE = 0.02  # an electrode's share of a lead's power, below which it only casts a doubt
_CANCELLED = 4.0  # an electrode's power over a lead's, where the two share their noise


class LeadQuality:
    """Keeps an `Examiner` for each electrode and lead."""

    def __init__(
        self, montage: Montage, guard: Guard, *, stated: bool = True, thorough: bool = True
    ) -> None:
        self.montage, self._guard, self._thorough = montage, guard, thorough
        self._undone: tuple[Basis, ...] = ("declared", "stated") if stated else ("declared",)
        self._examiners: dict[Wiring, Examiner] = {}
        self.references = {column for wiring in montage.wiring for column in wiring[1:]}
        """Columns that have only ever been zero, as a recording's own reference is."""

    def front_end(self, wiring: Wiring) -> FrontEnd:
        """What is undone of it for staging. A supposition never changes a stage."""
        return self.montage.front_end(wiring).only(*self._undone)

    def examiner(self, wiring: Wiring) -> Examiner:
        """Of an electrode or a lead."""
        if wiring not in self._examiners:
            known = microvolts_per(self.montage.channels[wiring[0]].unit) is not None
            signal = self.montage.rate, self.front_end(wiring), self._guard
            self._examiners[wiring] = Examiner(*signal, microvolts=known, thorough=self._thorough)
        return self._examiners[wiring]

    def follow(self, windows: Windows) -> Iterator["Reading"]:
        """Judge every lead on the next epochs, and remember them."""
        self.references = {at for at in self.references if _is_zero(windows.raw[at, 0])}
        if not all(_is_zero(windows.raw[at, 1:]) for at in self.references):
            for row in range(len(windows)):  # a reference comes alive in one of them
                yield from self.follow(windows[row : row + 1])
            return
        verdicts = _Verdicts(self, windows, final=True)
        for wiring in self.montage.wiring:
            verdicts.of(wiring)
        for row, start in enumerate(windows.starts):
            yield Reading(verdicts, row, windows.index + row, start, True)

    def peek(self, window: Windows, *, provisional: bool = False) -> "Reading":
        """Judge one window of up to 30 s, as far as is asked. Changes nothing.

        For a `provisional` stage, a lead that is certainly EEG vouches for calm electrodes.
        """
        verdicts = _Verdicts(self, window, final=False, provisional=provisional)
        return Reading(verdicts, 0, window.index, 0.0, False)


class _Verdicts:
    """On some windows, each worked out once and for all of them together."""

    def __init__(
        self, quality: LeadQuality, windows: Windows, *, final: bool, provisional: bool = False
    ) -> None:
        self.quality, self._windows = quality, windows
        self._final, self._provisional = final, provisional
        self._mended: dict[Wiring, Mended] = {}
        self._verdicts: dict[tuple[Wiring, bool], list[Verdict]] = {}

    def mended(self, wiring: Wiring) -> Mended:
        if mended := self._mended.get(wiring):
            return mended
        if len(wiring) == 1:
            (column,), windows = wiring, self._windows
            channel = self.quality.montage.channels[column]
            mended = mend(windows.raw[column], channel, windows.count_detached(1 << column))
        elif self._is_grounded(wiring):
            mended = self.mended(wiring[:1])
        else:
            mended = difference(self.mended(wiring[:1]), self.mended(wiring[1:]))
        self._mended[wiring] = mended
        return mended

    def of(self, wiring: Wiring, screened: bool = False) -> list[Verdict]:
        if verdicts := self._verdicts.get((wiring, screened)):
            return verdicts
        if len(wiring) == 1:
            verdicts = self._examine(wiring, self.mended(wiring), screened)
        elif self._is_grounded(wiring):
            verdicts = self.of(wiring[:1], screened)
        else:
            verdicts = self._of_derivation(wiring, screened)
        self._verdicts[wiring, screened] = verdicts
        return verdicts

    def _is_grounded(self, wiring: Wiring) -> bool:
        return wiring[1] in self.quality.references and _is_zero(self._windows.raw[wiring[1]])

    def _examine(self, wiring: Wiring, mended: Mended, screened: bool) -> list[Verdict]:
        examiner = self.quality.examiner(wiring)
        if screened:
            return examiner.screen(mended, self._windows)
        return examiner.examine(mended, self._windows, final=self._final)

    def _of_derivation(self, wiring: Wiring, screened: bool) -> list[Verdict]:
        (findings, samples), rate = self.mended(wiring), self.quality.montage.rate
        findings = [
            (worst((quality, judge(samples[row], rate)[0])), faults)
            if quality in STAGEABLE
            else (quality, faults)
            for row, (quality, faults) in enumerate(findings)
        ]
        leads = self._examine(wiring, Mended(findings, samples), screened)
        electrodes = wiring[:1], wiring[1:]
        if self._provisional and leads[0].certain and all(map(self._is_calm, electrodes)):
            return leads
        alone = [self.of(one, screened=not self._final) for one in electrodes]
        return list(map(_combined, leads, findings, *alone))

    def _is_calm(self, wiring: Wiring) -> bool:
        return self.quality.examiner(wiring).calm


class Reading(NamedTuple):
    """The verdicts on one window. Valid as long as the window is."""

    verdicts: _Verdicts
    row: int
    epoch: int
    """The number of the epoch that it is, or ends in."""
    start: float
    final: bool

    def front_end(self, lead: int) -> FrontEnd:
        """What is to be undone for the lead at this place in the montage."""
        quality = self.verdicts.quality
        return quality.front_end(quality.montage.wiring[lead])

    def finding(self, wiring: Wiring) -> Finding:
        """By the raw samples alone, which takes only half a second of them."""
        return self.verdicts.mended(wiring).findings[self.row]

    def samples(self, wiring: Wiring) -> Samples:
        """Without glitches, but with whatever else lies on top of the EEG."""
        return np.asarray(self.verdicts.mended(wiring).samples[self.row])

    def unrepaired(self, lead: int) -> Samples:
        """The `samples` of the lead at this place in the montage."""
        return self.samples(self.verdicts.quality.montage.wiring[lead])

    def verdict(self, wiring: Wiring) -> Verdict:
        """Of an electrode, or of a lead and both its electrodes."""
        return self.verdicts.of(wiring)[self.row]

    def screening(self, wiring: Wiring) -> Verdict:
        """A quicker `verdict` between epochs, whose faults and samples may lack the repairs."""
        return self.verdicts.of(wiring, screened=True)[self.row]


def _combined(lead: Verdict, finding: Finding, *electrodes: Verdict) -> Verdict:
    """An electrode that is no EEG spoils its lead, unless it adds next to nothing to that."""
    for electrode in electrodes:
        if "not_eeg" not in electrode.faults or lead.signal is None:
            continue
        if (share := electrode.power / lead.power) > _CANCELLED:
            continue
        # Against a lead that is clearly EEG, one epoch's verdict on an electrode is a doubt.
        lasting = electrode.refused_before or "doubtful" in lead.faults
        if share > _NEGLIGIBLE and lasting:
            return electrode._replace(faults=united(finding[1], ("not_eeg",)), power=math.nan)
        faults = united(lead.faults, ("doubtful",))
        lead = lead._replace(quality="noisy", faults=faults, certain=False)
    return lead


def _is_zero(raw: Samples) -> bool:
    """Whether the samples that are there are all zero."""
    return not (abs(raw.item(-1)) > 0 or (np.abs(raw) > 0).any()) if raw.size else True
