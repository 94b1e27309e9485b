"""The front end as it is taken to be, and whether the blinks agree."""

from collections.abc import Iterator

import numpy as np
from msgspec.structs import replace

from streamstage.base.blocks import Samples
from streamstage.base.front_end import FrontEnd
from streamstage.base.front_end_words import described
from streamstage.base.stages import EPOCH_SECONDS, WAKE
from streamstage.doctor.blinks import Blinks, find_blinks
from streamstage.doctor.finding import Finding
from streamstage.doctor.listening import Heard
from streamstage.report.scalp import on_scalp
from streamstage.report.spindles import SPINDLE_STAGES
from streamstage.signal.quality import LARGEST, bridge
from streamstage.stager import Stager

_STAGED_FROM = 10
"""Epochs, from which only those of wake are searched. A K-complex can pass for a blink."""


def polarity_findings(heard: Heard) -> Iterator[Finding]:
    """Of the first lead, which is the one that `inverted` speaks of."""
    montage = heard.montage
    front_end, label = montage.front_end(montage.wiring[0]), montage.signal.label
    yield Finding("ok", "Front end", f"{label}: {described(front_end)}.")
    lead = montage.leads[0]
    samples = np.where(heard.detached & lead.bits, np.nan, lead.extract(heard.samples))
    yield _polarity(_blinks(samples, montage.rate, front_end), front_end)


def _blinks(lead: Samples, rate: float, front_end: FrontEnd) -> Blinks:
    if not (np.abs(lead) < LARGEST).any():
        return Blinks(0, 0)
    size, epochs = round(EPOCH_SECONDS * rate), Stager(rate).push(lead)
    bridge(lead, np.nan)
    if len(epochs) >= _STAGED_FROM:
        parts = [lead[one.index * size :][:size] for one in epochs if one.stage == WAKE]
    else:
        parts = [] if epochs and all(one.stage in SPINDLE_STAGES for one in epochs) else [lead]
    filters = replace(front_end, inverted=False)
    found = [find_blinks(on_scalp(part, rate, filters), rate) for part in parts]
    return Blinks(*map(sum, zip(Blinks(0, 0), *found, strict=True)))


def _polarity(blinks: Blinks, front_end: FrontEnd) -> Finding:
    if (inverted := blinks.inverted) is None:
        text = (
            "Too few clear blinks to tell. It matters only for slow-wave cues: for those, check "
            "again and blink about five times, two seconds apart."
        )
        return Finding("ok", "Polarity", text)
    way, word = ("down", "inverted") if inverted else ("up", "upright")
    agreeing, seen = max(blinks.up, blinks.down), blinks.up + blinks.down
    text = f"{agreeing} of {seen} blinks go {way}, so the lead is {word}."
    flag = "--inverted" if inverted else "--not-inverted"
    remedy = f"give {flag}, or inverted = {str(inverted).lower()} in its [[bed]]."
    if inverted != front_end.inverted:
        text += " Slow-wave cues would hit troughs. If those were blinks and not a loose electrode,"
        return Finding("warning", "Polarity", f"{text} {remedy}")
    sure = front_end.polarity_basis not in ("unknown", "likely")
    return Finding("ok", "Polarity", text if sure else f"{text} To say so, {remedy}")
