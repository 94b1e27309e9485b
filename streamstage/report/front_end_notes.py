"""What the report says of the front end, and of how far its phases can be believed."""

from collections.abc import Iterator

from streamstage.base.front_end_words import described, doubts
from streamstage.report.night import ReportedNight
from streamstage.report.spindles import USUAL_PHASE, contradicts


def front_end_warnings(night: ReportedNight) -> Iterator[str]:
    """Polarity matters only to cues, so a night without any is warned only of a wrong claim."""
    aimed = any(cue.phase is not None for cue in night.cue_messages)
    claimed = any(one.polarity_basis != "unknown" for one in night.front_ends.values())
    if contradicts(night.spindle_phase) and (aimed or claimed):
        yield _contradiction(night) + (
            " If so, cues that aimed at the peak fell on the trough, and the phases below are "
            "wrong by 180 degrees." * aimed
        )
    if not aimed:
        return
    for lead, front_end in night.front_ends.items():
        if doubt := doubts(front_end):
            yield (
                "The phases below may differ from the true phases on the scalp, because too little "
                f"is known of the device's filters and polarity. The front end of {lead}: "
                f"{described(front_end)}. {doubt}"
            )
            break
    if any(one.alters and not one.declared for one in night.front_ends.values()):
        for name in _with_own_aim(night):
            yield (
                f"The cue {name} had a phase or polarity of its own, and the bed described no "
                "front end. So it aimed at the wave as the device recorded it. The phases below "
                "are those on the scalp, so their error includes the device's shift of the wave."
            )


def front_end_sentences(night: ReportedNight) -> str:
    """For the footer."""
    sentences = [f"The front end of {k}: {described(v)}." for k, v in night.front_ends.items()]
    said = any(text.startswith(_SPINDLES) for text in front_end_warnings(night))
    if contradicts(night.spindle_phase) and not said:
        sentences.append(_contradiction(night))
    return " ".join(sentences)


_SPINDLES = "The sleep spindles suggest that the lead has the opposite polarity to that assumed."


def _contradiction(night: ReportedNight) -> str:
    first = next(iter(night.front_ends.values()))
    return (
        f"{_SPINDLES} They are strongest at {night.spindle_phase:.0f} degrees from the slow wave's "
        f"positive peak, and about {USUAL_PHASE:.0f} degrees is usual. So the lead is probably "
        f"{'upright' if first.inverted else 'inverted'}."
    )


def _with_own_aim(night: ReportedNight) -> list[str]:
    cues = (cue for one in night.protocols for cue in one.cues if cue.get("on") == "slow_wave")
    own = (c["name"] for c in cues if (c.get("phase"), c.get("polarity")) != (None, None))
    return list(dict.fromkeys(own))
