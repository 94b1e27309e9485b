"""How the electrodes are doing right now, for people. It has no say in any stage."""

import math
from typing import NamedTuple

from streamstage.base.montage import Montage
from streamstage.base.stages import STAGEABLE, Quality, best
from streamstage.pipeline.examination import Verdict
from streamstage.pipeline.lead_quality import GLANCE_PERIOD, Wiring
from streamstage.pipeline.staging import MontageStager

RAW_SECONDS = 3.0
GLANCE_SECONDS = 10.0

_CALM_EXTRA = 5.0  # seconds more between glances while all is well, since they cost the most
# In log odds that it is not EEG. A movement gets high odds for a glance or two, so it takes three.
_ENOUGH, _MOST_RISE, _MOST_FALL = 12.0, 4.0, 6.0
_NEUTRAL_WHILE_ON, _NEUTRAL_WHILE_OFF = 2.0, 1.0


class Condition(NamedTuple):
    """As of the latest sample."""

    quality: Quality
    """Of the best lead."""
    lead: str
    electrodes: dict[str, Quality]


class _Contact(NamedTuple):
    """What successive glances say of one electrode or lead."""

    evidence: float = 0.0
    off: bool = False
    """From when the evidence is enough until none is left, so that one odd glance ends nothing."""
    disturbed: bool = False

    def after(self, glance: Verdict) -> "_Contact":
        evidence = self.evidence
        if glance.refused_before:
            evidence = _ENOUGH
        elif not math.isnan(glance.odds):
            step = glance.odds - (_NEUTRAL_WHILE_OFF if self.off else _NEUTRAL_WHILE_ON)
            evidence = min(max(evidence + min(max(step, -_MOST_FALL), _MOST_RISE), 0.0), _ENOUGH)
        off = evidence > 0 if self.off else evidence >= _ENOUGH
        return _Contact(evidence, off, evidence > 0 or glance.quality in ("noisy", "no_contact"))


class ElectrodeStatus:
    """Rails and silence show within seconds. An open input is `noisy` at first, and then off."""

    def __init__(self, montage: Montage, stager: MontageStager) -> None:
        self._montage, self._stager = montage, stager
        self._contacts: dict[Wiring, _Contact] | None = None
        self._earlier: dict[Wiring, _Contact] = {}
        self._due = GLANCE_SECONDS

    def condition(self) -> Condition | None:
        """None before there is half a second of signal."""
        montage, stager = self._montage, self._stager
        now = stager.cutter.position / montage.rate
        if now < 0.5:
            return None
        calm = self._contacts and not any(one.disturbed for one in self._contacts.values())
        if now >= self._due + (_CALM_EXTRA if calm and stager.staged_last else 0.0):
            self._earlier, self._contacts = self._contacts or {}, {}
            self._due = now + GLANCE_PERIOD
        reading, glance = stager.peek(RAW_SECONDS), stager.peek(GLANCE_SECONDS)

        def quality(wiring: Wiring) -> Quality:
            raw = reading.finding(wiring)[0]
            if self._contacts is None:
                return raw
            if wiring not in self._contacts:
                contact = self._earlier.get(wiring, _Contact())
                self._contacts[wiring] = contact.after(glance.screening(wiring))
            contact = self._contacts[wiring]
            if raw not in STAGEABLE:
                return raw
            return "no_contact" if contact.off else "noisy" if contact.disturbed else raw

        states = {one.label: quality((column,)) for column, one in enumerate(montage.channels)}
        leads = (montage.wiring[stager.lead], *montage.wiring)
        # The other leads cost a glance each, and matter only while this one is not good.
        overall: Quality = "good" if "good" in map(quality, leads) else best(map(quality, leads))
        lead = stager.lead
        if not stager.staged_last:
            lead = stager.choice.usable(lambda lead: quality(montage.wiring[lead]))
        return Condition(overall, montage.leads[lead].signal.label, states)
