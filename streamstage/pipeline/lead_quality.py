"""Judging every electrode and lead of a montage: is it EEG, and how far can it be trusted?"""

import math
from collections import defaultdict, deque
from typing import NamedTuple

import numpy as np

from streamstage.base.blocks import Samples
from streamstage.base.front_end import Basis, FrontEnd
from streamstage.base.montage import Montage
from streamstage.base.stages import EPOCH_SECONDS, STAGEABLE, Fault, Quality, united, worst
from streamstage.base.units import microvolts_per
from streamstage.features.running import shapes
from streamstage.features.sets import CORE
from streamstage.model.guard import SPAN, Guard, Suspicion, profiles
from streamstage.model.novelty import Strangeness, load_novelty
from streamstage.signal.epochs import Window
from streamstage.signal.lead_signal import LeadSignal
from streamstage.signal.quality import disturbances, judge, levels
from streamstage.signal.repair.electrode import Mended, difference, mend
from streamstage.signal.repair.interference import Interference

Wiring = tuple[int, ...]
"""The column of an electrode, or the two of a derivation."""

GLANCE_SECONDS, GLANCE_PERIOD = 20.0, 5.0
"""A look between epochs takes so many seconds of signal, so many seconds apart."""
SHORTEST_GUARDED = 4.0
"""Seconds of signal from which the guard has a say."""

_HOLED = frozenset(("packet_loss", "spikes", "filled_packets", "wild_samples"))
_NEGLIGIBLE = 0.02  # an electrode's share of a lead's power
_CANCELLED = 4.0  # an electrode's power over a lead's, where the two share their noise
# A known unit is evidence, but it may be wrong by a factor of 1,000: so beyond these it is none.
_IMPLAUSIBLE_MICROVOLTS = ((0.15, 1.5), (400.0, 3000.0))
_IMPLAUSIBLE_ODDS = 2.0
# Once a test wave is subtracted, only the amplifier's noise is left, with notches that the guard
# takes for EEG's own unevenness.
_TEST_WAVE_ODDS = 4.0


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


class LeadQuality:
    """Keeps each signal's filters and its last epochs."""

    def __init__(
        self, montage: Montage, guard: Guard, *, stated: bool = True, thorough: bool = True
    ) -> None:
        self.montage, self.guard = montage, guard
        self.interference: dict[Wiring, Interference] = defaultdict(
            lambda: Interference(montage.rate, thorough=thorough)
        )
        self._undone: tuple[Basis, ...] = ("declared", "stated") if stated else ("declared",)
        self._tracks: dict[Wiring, LeadSignal] = {}
        self.pasts: dict[Wiring, deque[tuple[int, Samples]]] = defaultdict(
            lambda: deque(maxlen=SPAN)
        )
        self.suspicions: dict[Wiring, Suspicion] = defaultdict(Suspicion)
        self.strangeness: dict[Wiring, Strangeness] = defaultdict(Strangeness)
        self.references = {column for wiring in montage.wiring for column in wiring[1:]}
        """Columns that have only ever been zero, as a recording's own reference is."""

    def front_end(self, wiring: Wiring) -> FrontEnd:
        """What is undone of it for staging. A supposition never changes a stage."""
        return self.montage.front_end(wiring).only(*self._undone)

    def track(self, wiring: Wiring) -> LeadSignal:
        """The filters of an electrode or a lead."""
        if wiring not in self._tracks:
            self._tracks[wiring] = LeadSignal(self.montage.rate, front_end=self.front_end(wiring))
        return self._tracks[wiring]

    def follow(self, window: Window) -> "Reading":
        """Judge every lead on the next epoch, and remember it."""
        self.references = {at for at in self.references if _is_zero(window.raw[at])}
        reading = Reading(self, window, final=True)
        for wiring in self.montage.wiring:
            reading.verdict(wiring)
        return reading

    def peek(self, window: Window) -> "Reading":
        """Judge any window of up to 30 s, as far as is asked. Changes nothing."""
        return Reading(self, window, final=False)


class Reading:
    """The verdicts on one window, each worked out once. Valid as long as the window is."""

    def __init__(self, quality: LeadQuality, window: Window, *, final: bool) -> None:
        self.window, self.final = window, final
        self._quality, self._channels = quality, quality.montage.channels
        self._mended: dict[Wiring, Mended] = {}
        self._verdicts: dict[Wiring, Verdict] = {}

    def front_end(self, lead: int) -> FrontEnd:
        """What is to be undone for the lead at this place in the montage."""
        return self._quality.front_end(self._quality.montage.wiring[lead])

    def unrepaired(self, lead: int) -> Samples:
        """The samples of the lead at this place, with whatever lies on top of the EEG."""
        return self.mended(self._quality.montage.wiring[lead]).samples

    def mended(self, wiring: Wiring) -> Mended:
        """Judged and repaired by the raw samples alone, which takes only half a second of them."""
        if mended := self._mended.get(wiring):
            return mended
        if len(wiring) == 1:
            (column,), window = wiring, self.window
            detached = window.count_detached(1 << column)
            mended = mend(window.raw[column], self._channels[column], detached)
        elif self._is_grounded(wiring):
            mended = self.mended(wiring[:1])
        else:
            mended = difference(self.mended(wiring[:1]), self.mended(wiring[1:]))
        self._mended[wiring] = mended
        return mended

    def verdict(self, wiring: Wiring) -> Verdict:
        """Of an electrode, or of a lead and both its electrodes."""
        if wiring not in self._verdicts:
            find = self._electrode if len(wiring) == 1 else self._derivation
            self._verdicts[wiring] = find(wiring)
        return self._verdicts[wiring]

    def _is_grounded(self, wiring: Wiring) -> bool:
        return wiring[1] in self._quality.references and _is_zero(self.window.raw[wiring[1]])

    def _electrode(self, wiring: Wiring) -> Verdict:
        mended = self.mended(wiring)
        if mended.quality not in STAGEABLE:
            return Verdict(mended.quality, mended.faults)
        return self._examine(wiring, mended)

    def _derivation(self, wiring: Wiring) -> Verdict:
        if self._is_grounded(wiring):
            return self.verdict(wiring[:1])
        mended = self.mended(wiring)
        alone = self.verdict(wiring[:1]), self.verdict(wiring[1:])
        if (quality := mended.quality) in STAGEABLE:
            quality = worst((quality, judge(mended.samples, self._quality.montage.rate)[0]))
        if quality not in STAGEABLE:
            return Verdict(quality, mended.faults)
        lead = self._examine(wiring, Mended(quality, mended.faults, mended.samples))
        for electrode in alone:
            share = electrode.power / lead.power
            if "not_eeg" not in electrode.faults or lead.signal is None or share > _CANCELLED:
                continue
            # Against a lead that is clearly EEG, one epoch's verdict on an electrode is a doubt.
            lasting = electrode.refused_before or "doubtful" in lead.faults
            if share > _NEGLIGIBLE and lasting:
                faults = united(mended.faults, ("not_eeg",))
                return electrode._replace(faults=faults, power=math.nan)
            lead = lead._replace(
                quality="noisy", faults=united(lead.faults, ("doubtful",)), certain=False
            )
        return lead

    def _examine(self, wiring: Wiring, mended: Mended) -> Verdict:
        quality, raw, rate = mended.quality, mended.samples, self._quality.montage.rate
        if (seconds := raw.size / rate) < SHORTEST_GUARDED:
            return Verdict(quality, mended.faults, raw)
        track, index = self._quality.track(wiring), self.window.index if self.final else None
        raw, removed = self._quality.interference[wiring].remove(raw, index=index)
        repaired, faults = raw, list(united(mended.faults, removed))
        if whole := raw.size >= math.floor(EPOCH_SECONDS * rate):
            raw = raw if _HOLED.isdisjoint(faults) else raw.copy()  # holes are bridged in place
            signal, beats = track.condition(raw, index=index, start=self.window.start)
        else:
            raw = _reflected(raw, math.ceil(EPOCH_SECONDS * rate))
            signal, beats = track.condition(raw)
            raw, signal = raw[: repaired.size], mirrored(signal, seconds)
        features, (power, spread, noise) = CORE.compute(signal), levels(signal)
        troubles, odds = disturbances(raw, rate, spread, noise), self._odds(wiring, features, power)
        if "noise" in troubles and _was_a_wave(mended.samples, repaired, removed):
            odds += _TEST_WAVE_ODDS
        suspicion = self._quality.suspicions[wiring].after(odds)
        if self.final:
            self._quality.suspicions[wiring] = suspicion
        if suspicion.refused:
            refusal = Verdict("no_contact", (*faults, "not_eeg"), power=power, odds=suspicion.odds)
            return refusal._replace(refused_before=suspicion.refused_before)
        troubles += ["doubtful"] if suspicion.doubted else []
        troubles += ["unfamiliar"] if whole and self._is_unfamiliar(wiring, features) else []
        faults += ["heartbeat", *troubles] if beats else troubles
        quality = "noisy" if troubles or "unrepaired" in removed else quality
        found = quality, tuple(faults), repaired, signal, features, power
        return Verdict(*found, certain=suspicion.dispelled, odds=suspicion.odds)

    def _is_unfamiliar(self, wiring: Wiring, features: Samples) -> bool:
        surprise = load_novelty().surprise(shapes(features[None])[0])
        strangeness = self._quality.strangeness[wiring].after(surprise)
        if self.final:
            self._quality.strangeness[wiring] = strangeness
        return strangeness.unfamiliar

    def _odds(self, wiring: Wiring, features: Samples, power: float) -> float:
        past, index = self._quality.pasts[wiring], self.window.index
        # A window between two epochs' edges overlaps the last epoch, and would seem too steady.
        latest = index - 1 if self.final else index - 2
        recent = [profile for at, profile in past if latest - SPAN < at <= latest]
        profile = profiles(features[None])[0]
        if self.final:
            past.append((index, profile))
        odds, rms = self._quality.guard.odds([*recent, profile]), math.sqrt(power)
        known = microvolts_per(self._channels[wiring[0]].unit) is not None
        implausible = known and any(low < rms < high for low, high in _IMPLAUSIBLE_MICROVOLTS)
        return odds + _IMPLAUSIBLE_ODDS * implausible


def _was_a_wave(before: Samples, after: Samples, removed: tuple[Fault, ...]) -> bool:
    """Whether most of the power was subtracted as lines or as a pulse."""
    return ("line" in removed or "pulse" in removed) and np.nanvar(before) > 2 * np.nanvar(after)


def mirrored(signal: Samples, seconds: float) -> Samples:
    """A whole conditioned epoch from its first seconds alone, less the filters' opening."""
    return _reflected(signal[CORE.rate : round(seconds * CORE.rate)], signal.size)


def _reflected(start: Samples, size: int) -> Samples:
    """`np.pad` in its mode `reflect`, at a fifth of the cost."""
    whole = np.empty(size)
    whole[: start.size] = start
    for end in range(start.size, size, start.size - 1):
        count = min(start.size - 1, size - end)
        whole[end : end + count] = whole[end - 1 - count : end - 1][::-1]
    return whole


def _is_zero(raw: Samples) -> bool:
    """Whether the samples that are there are all zero."""
    return not (abs(raw.item(-1)) > 0 or (np.abs(raw) > 0).any()) if raw.size else True
