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


def front_end_findings(heard: Heard) -> Iterator[Finding]:
    """Of the first lead, which is the one that `inverted` speaks of."""
    montage = heard.montage
    front_end, label = montage.front_end(montage.wiring[0]), montage.signal.label
    yield Finding("ok", "Front end", f"{label}: {described(front_end)}.")
    blinks = _blinks(montage.leads[0].extract(heard.samples), montage.rate, front_end)
    yield _polarity(blinks, front_end)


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
    return Blinks(sum(one.up for one in found), sum(one.down for one in found))


def _polarity(blinks: Blinks, front_end: FrontEnd) -> Finding:
    if (inverted := blinks.inverted) is None:
        text = (
            "Too few clear blinks to tell. It matters only for slow-wave cues: for those, check "
            "again and blink about five times, two seconds apart."
        )
        return Finding("ok", "Polarity", text)
    way, word = ("down", "inverted") if inverted else ("up", "upright")
    text = f"{max(blinks)} of {sum(blinks)} blinks go {way}, so the lead is {word}."
    flag = "--inverted" if inverted else "--not-inverted"
    remedy = f"give {flag}, or inverted = {str(inverted).lower()} in its [[bed]]."
    if inverted != front_end.inverted:
        return Finding("warning", "Polarity", f"{text} Slow-wave cues would hit troughs: {remedy}")
    sure = front_end.polarity_basis not in ("unknown", "likely")
    return Finding("ok", "Polarity", text if sure else f"{text} To say so, {remedy}")
