"""A rehearsal's cues, from the events of its pipeline."""

import logging
from collections.abc import Iterable
from dataclasses import dataclass, field

import msgspec

from streamstage.base.progress import now_and_then
from streamstage.base.stages import EPOCH_SECONDS
from streamstage.messages import Outcome
from streamstage.pipeline import events
from streamstage.report.responses import responses_at
from streamstage.report.scalp import StagedLeads
from streamstage.study.rehearsal.kept_samples import KeptSamples

log = logging.getLogger(__name__)


class RehearsedCue(msgspec.Struct, kw_only=True):
    """A row of `streamstage rehearse`."""

    onset: float
    name: str
    sham: bool | None
    """None where it would unblind a study."""
    stage: str | None = None
    """The model's, of the epoch that holds the onset."""
    scored_stage: str | None = None
    gate: str
    outcome: Outcome = "delivered"
    sound: str | None
    volume: float | None
    phase_aimed: float | None
    phase_hit: float | None = None

    @property
    def epoch(self) -> int:
        """That holds its onset."""
        return int(self.onset // EPOCH_SECONDS)


@dataclass
class Rehearsal:
    """Of one recording or night."""

    name: str
    cues: list[RehearsedCue] = field(default_factory=list)
    epochs: list[events.Epoch] = field(default_factory=list)
    judge: str = "model"
    """Whose stages the summary goes by: the `model`'s, a `scoring`'s, or `corrections`."""

    def stage_of(self, cue: RehearsedCue) -> str | None:
        """By the judge. Corrections cover only some epochs, and leave the rest to the model."""
        return cue.scored_stage or (None if self.judge == "scoring" else cue.stage)


def rehearse(name: str, found: Iterable[events.Event], *, phases: bool) -> Rehearsal:
    """With `phases` the samples are kept until the end, to measure what each cue hit."""
    rehearsal, kept, is_due = Rehearsal(name), KeptSamples(), now_and_then()
    latest: dict[str, tuple[RehearsedCue, events.Cued]] = {}
    for event in found:
        if isinstance(event, events.Began):
            kept.montage = event.montage
        elif isinstance(event, events.Placed) and phases:
            kept.add(event)
        elif isinstance(event, events.Staged) and event.final:
            rehearsal.epochs.append(event.epoch)
            if is_due():
                log.info("%s: %.1f hours rehearsed.", name, event.epoch.onset / 3600)
        elif isinstance(event, events.Cued):
            rehearsal.cues.append(_row(event))
            latest[event.cue.name] = rehearsal.cues[-1], event
        elif isinstance(event, events.CutShort):
            _cut_short(*latest[event.cue], event.closed)
        elif isinstance(event, events.Warned):
            log.warning("%s: %s", name, event.text)
    for cue in rehearsal.cues:
        epoch = rehearsal.epochs[min(cue.epoch, len(rehearsal.epochs) - 1)]
        cue.stage = epoch.stage if epoch.index == cue.epoch else None
    if aimed := [cue for cue in rehearsal.cues if cue.phase_aimed is not None]:
        leads = StagedLeads(kept, rehearsal.epochs)
        for index, response in responses_at(leads, [cue.onset for cue in aimed]):
            aimed[index].phase_hit = response.phase
    return rehearsal


def _row(cued: events.Cued) -> RehearsedCue:
    cue, firing = cued.cue, cued.firing
    return RehearsedCue(
        onset=round(firing.onset, 6),
        name=cue.name,
        sham=firing.sham,
        gate=cue.gate,
        sound=firing.sound,
        volume=firing.volume,
        phase_aimed=cue.aim if cue.on == "slow_wave" else None,
    )


def _cut_short(row: RehearsedCue, cued: events.Cued, closed: float) -> None:
    """A cue that is only published has gone out by then, and a command that began runs on."""
    if closed >= cued.firing.onset - cued.cue.device_delay:
        row.outcome = "faded" if row.sound else "delivered"
    elif row.sound or cued.cue.command:
        row.outcome = "dropped"
