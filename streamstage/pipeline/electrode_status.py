"""How the electrodes are doing right now, for people. It has no say in any stage."""

from typing import NamedTuple

from streamstage.base.montage import Montage
from streamstage.base.stages import STAGEABLE, Quality, best
from streamstage.pipeline.lead_quality import GLANCE_PERIOD, GLANCE_SECONDS, Wiring
from streamstage.pipeline.staging import MontageStager

RAW_SECONDS = 3.0

_SHORTEST_GLANCE = 10.0
_CALM_EXTRA = 5.0  # seconds more between glances while all is well, since they cost the most


class Condition(NamedTuple):
    """As of the latest sample."""

    quality: Quality
    """Of the soundest lead."""
    lead: str
    electrodes: dict[str, Quality]


class ElectrodeStatus:
    """Rails and silence show within seconds. Noise shows once it fills most of a glance."""

    def __init__(self, montage: Montage, stager: MontageStager) -> None:
        self._montage, self._stager = montage, stager
        self._glanced: dict[Wiring, Quality] | None = None
        self._due = _SHORTEST_GLANCE

    def condition(self) -> Condition | None:
        """None before there is half a second of signal."""
        montage, stager = self._montage, self._stager
        now = stager.cutter.position / montage.rate
        if now < 0.5:
            return None
        calm = self._glanced and all(quality == "good" for quality in self._glanced.values())
        if now >= self._due + (_CALM_EXTRA if calm and stager.staged_last else 0.0):
            self._glanced, self._due = {}, now + GLANCE_PERIOD
        reading, glance = stager.peek(RAW_SECONDS), stager.peek(GLANCE_SECONDS)

        def quality(wiring: Wiring) -> Quality:
            raw = reading.mended(wiring).quality
            if raw not in STAGEABLE or self._glanced is None:
                return raw
            if wiring not in self._glanced:
                self._glanced[wiring] = glance.verdict(wiring).quality
            glanced = self._glanced[wiring]
            return glanced if glanced in ("noisy", "no_contact") else raw

        states = {one.label: quality((column,)) for column, one in enumerate(montage.channels)}
        leads = (montage.wiring[stager.lead], *montage.wiring)
        # The other leads cost a glance each, and matter only while this one is not good.
        overall: Quality = "good" if "good" in map(quality, leads) else best(map(quality, leads))
        lead = stager.lead
        if not stager.staged_last:
            lead = stager.choice.usable(lambda lead: quality(montage.wiring[lead]))
        elif overall != "good" and any(reading.mended(x).quality in STAGEABLE for x in leads):
            overall = "noisy"  # one glance is too little to wake anybody for
        return Condition(overall, montage.leads[lead].signal.label, states)
