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
            " Cues that aimed at the peak then fell on the trough, and the phases below are off by "
            "180 degrees." * aimed
        )
    if not aimed:
        return
    for lead, front_end in night.front_ends.items():
        if doubt := doubts(front_end):
            yield (
                f"The phases of the cues may not be those on the scalp. The front end of {lead}: "
                f"{described(front_end)}. {doubt}"
            )
            break
    if any(one.alters and not one.declared for one in night.front_ends.values()):
        for name in _with_own_aim(night):
            yield (
                f"The cue {name} had a phase or polarity of its own, so it aimed at the lead as "
                "it was staged. Its phases are given on the scalp, and its error includes what "
                "the device does to a wave."
            )


def front_end_sentences(night: ReportedNight) -> str:
    """For the footer."""
    sentences = [f"The front end of {k}: {described(v)}." for k, v in night.front_ends.items()]
    said = any(text.startswith(_SPINDLES) for text in front_end_warnings(night))
    if contradicts(night.spindle_phase) and not said:
        sentences.append(_contradiction(night))
    return " ".join(sentences)


_SPINDLES = "The spindles of this night contradict its polarity."


def _contradiction(night: ReportedNight) -> str:
    first = next(iter(night.front_ends.values()))
    return (
        f"{_SPINDLES} They peak {night.spindle_phase:.0f} degrees after the slow wave's positive "
        f"peak, where about {USUAL_PHASE:.0f} is usual, so the lead is probably "
        f"{'upright' if first.inverted else 'inverted'}."
    )


def _with_own_aim(night: ReportedNight) -> list[str]:
    cues = (cue for one in night.protocols for cue in one.cues if cue.get("on") == "slow_wave")
    own = (c["name"] for c in cues if (c.get("phase"), c.get("polarity")) != (None, None))
    return list(dict.fromkeys(own))
