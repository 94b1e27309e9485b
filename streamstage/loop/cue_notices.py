"""What the log is told of a slow-wave cue's aim."""

from collections.abc import Iterator

from streamstage.base.front_end import FrontEnd
from streamstage.base.front_end_words import described, doubts
from streamstage.loop.cue_settings import LATENCY, CueSettings


def aim_notices(cue: CueSettings, lead: str, front_end: FrontEnd) -> Iterator[str]:
    """Nothing where the cue is sure to aim at the scalp."""
    facts = f"The front end of {lead}: {described(front_end)}."
    if cue.keeps_to_lead(front_end) and front_end.alters:
        yield (
            f'The cue "{cue.name}" has a phase or polarity, and the bed describes no front end. So '
            f"it aims at the lead as it is staged, and not at the scalp, as it would by default. "
            f"{facts} To aim at the scalp, leave those keys out, or give high_pass or inverted."
        )
    elif doubt := doubts(front_end):
        yield f'The cue "{cue.name}" may miss the wave on the scalp. {facts} {doubt}'


def latency_notice(cue: CueSettings) -> str:
    """For a cue that took its latency from the source."""
    return (
        f'The cue "{cue.name}" aims {cue.ahead:g} s ahead in place of {LATENCY:g}, since this '
        "source's samples come in batches. Its phases spread more: a circular SD of 24 to 28 "
        "degrees at 0.1 s, and 33 to 45 at 0.15 or 0.2 s. Its latency can be given."
    )


def rhythm_notice(cue: CueSettings, lead: str) -> str:
    """For a cue whose tracker is misled."""
    return (
        f'The cue "{cue.name}" is withheld while {lead} keeps time, as with a pulse or a breath, '
        "to which it would lock. An electrode may lie over an artery, or move with the breath."
    )
