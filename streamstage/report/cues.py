"""Each cue of a night with what is known of it: its stage, and the arousals that followed."""

import bisect
from collections.abc import Mapping, Sequence
from itertools import pairwise

import msgspec

from streamstage.base.stages import EPOCH_SECONDS, WAKE
from streamstage.messages import CueMessage, GateMessage, OutcomeMessage

BURST_SECONDS = 30.0
LIGHTER_SECONDS = 60.0
"""Until the end of the lighter epoch, which is then the cue's own or the next."""

_DEPTHS = {WAKE: 0, "N1": 1, "S1": 1, "N3": 3, "S3": 3, "DEEP": 3, "S4": 4}
_USUAL_DEPTH = 2


class ReportedCue(msgspec.Struct, frozen=True, kw_only=True):
    """While a night is blind, `sham`, `burst` and `lighter` are None."""

    name: str
    gate: str
    on: str
    time: str
    onset: float
    sham: bool | None
    sound: str | None
    volume: float | None
    stage: str | None
    """Of the epoch that holds its onset."""
    phase_aimed: float | None
    """Degrees after the positive peak."""
    phase_hit: float | None = None
    """On the scalp, from -180 to 180. None unless it aimed at one and its EEG was read."""
    burst: bool | None
    """It was the last of its name before a gate closed for a burst, within 30 s."""
    lighter: bool | None
    """It was the last of its name in an epoch lighter than the one before, or in that one."""
    outcome: str | None = None
    """None where it is not known, as in a night of an older streamstage."""
    true_onset: float | None = None
    """The signal time at which it began, where that is known. `onset` is when it was meant to."""


def reported_cues(
    cues: Sequence[CueMessage],
    gates: Sequence[GateMessage],
    stages: Sequence[str | None],
    outcomes: Mapping[int, OutcomeMessage],
) -> list[ReportedCue]:
    """From messages as a person may see them."""
    words = {seq: one.outcome for seq, one in outcomes.items()}
    delays = {seq: one.delay for seq, one in outcomes.items() if one.delay is not None}
    bursts = _blamed(cues, [g.onset for g in gates if g.reason == "burst"], BURST_SECONDS)
    lighter = _blamed(cues, _lightenings(stages), LIGHTER_SECONDS)
    by_epoch = dict(enumerate(stages))
    return [
        ReportedCue(
            name=cue.name,
            gate=cue.gate,
            on=cue.on,
            time=cue.time,
            onset=cue.onset,
            sham=None if cue.blind else cue.sham,
            sound=cue.sound,
            volume=cue.volume,
            stage=by_epoch.get(int(cue.onset // EPOCH_SECONDS)),
            phase_aimed=cue.phase,
            burst=None if cue.blind else index in bursts,
            lighter=None if cue.blind else index in lighter,
            outcome=words.get(cue.seq),
            true_onset=round(cue.onset + delays[cue.seq], 6) if cue.seq in delays else None,
        )
        for index, cue in enumerate(cues)
    ]


def _lightenings(stages: Sequence[str | None]) -> list[float]:
    """The end of each epoch that is lighter than the one before it."""
    return [
        (epoch + 1.0) * EPOCH_SECONDS
        for epoch, (before, now) in enumerate(pairwise(stages), 1)
        if before and now and _DEPTHS.get(now, _USUAL_DEPTH) < _DEPTHS.get(before, _USUAL_DEPTH)
    ]


def _blamed(cues: Sequence[CueMessage], events: Sequence[float], seconds: float) -> set[int]:
    """The places of the cues that were the last of their name so shortly before an event."""
    blamed = set()
    for name in {cue.name for cue in cues}:
        own = sorted((cue.onset, index) for index, cue in enumerate(cues) if cue.name == name)
        for time in events:
            earlier = bisect.bisect_left(own, (time, 0))
            if earlier and time - own[earlier - 1][0] <= seconds:
                blamed.add(own[earlier - 1][1])
    return blamed
