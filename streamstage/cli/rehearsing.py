"""One bed's settings, rehearsed on a recording or a stored night."""

import contextlib
import logging
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import msgspec

from streamstage.base.declaration import KEYS, Declaration
from streamstage.base.errors import InputError
from streamstage.base.montage import EVERY_EEG
from streamstage.base.stages import class_of
from streamstage.cli.config_file import choose_table
from streamstage.daemon.config import BedConfig, Config
from streamstage.daemon.sham_nights import ShamNights
from streamstage.files.opening import open_montage
from streamstage.files.recordings import Recording
from streamstage.files.scorings.reader import read_own_scoring
from streamstage.files.scorings.scoring import Scoring
from streamstage.loop.cues import with_room_for
from streamstage.loop.gates import Gate
from streamstage.model.runtime import load_model
from streamstage.outputs.cues import sound_of
from streamstage.pipeline.plan import Moment, Plan
from streamstage.store.reader import StoredNight
from streamstage.study.rehearsal.cues import Rehearsal, rehearse
from streamstage.study.rehearsal.signals import USUAL_START, night_events, recording_events

log = logging.getLogger(__name__)


class RehearsedBed:
    """Making it refuses what the daemon would, but needs neither sound device nor commands."""

    def __init__(self, config: Config, name: str | None, folder: Path) -> None:
        self.bed = bed = _bed(config, name)
        if not (cues := config.cues_of(bed.name)):
            raise InputError(f'The bed "{bed.name}" has no cue to rehearse. Add a [[cue]].')
        model = load_model(bed.model or config.model)
        for gate in config.gates_of(bed.name):
            Gate(gate, model.classes, bed.name)
        seconds = {name: sound_of(name, cue).seconds for cue in cues for name in cue.sounds}
        self.plan = Plan(
            model=model,
            preview=config.preview,
            gates=config.gates_of(bed.name),
            cues=[with_room_for(cue, seconds) for cue in cues],
            sound_seconds=seconds,
            bed=bed.name,
        )
        self._classes, self._blind = len(model.classes), config.is_blind(bed.name)
        self._moment = Moment(sleeper=bed.sleeper, cued_nights=ShamNights(folder).nights)
        self._front_end = Declaration(**{key: bed.options.get(key) for key in KEYS})
        self._phases = any(cue.on == "slow_wave" for cue in cues)

    def on_recording(self, path: Path, scoring: Scoring | None) -> Rehearsal:
        """Without a `scoring`, any stages in its own annotations are taken."""
        options, plan = self.bed.options, self.plan
        opened = open_montage(
            path,
            channel=options.get("channel"),
            unit=options.get("unit"),
            rate=options.get("rate"),
            keep=options.get("store_channels") or EVERY_EEG,
            front_end=self._front_end,
        )
        if not opened.recording.start and any(gate.window for gate in plan.gates):
            log.warning(
                "%s has no start time, so it is taken to begin at %s.",
                path.name,
                f"{USUAL_START:%H:%M}",
            )
        if self._blind:  # the export of a blind night has its start, and would draw its shams
            cues = [msgspec.structs.replace(cue, seed=cue.seed + 1) for cue in plan.cues]
            plan = replace(plan, cues=cues)
        events = recording_events(opened, plan, self._moment)
        rehearsal = rehearse(str(path), events, phases=self._phases)
        if stages := _scored(scoring, opened.recording, len(rehearsal.epochs)):
            self._judge(rehearsal, "scoring", stages)
        return _hidden(rehearsal) if self._would_tell else rehearsal

    def on_night(self, path: Path) -> Rehearsal:
        """It keeps its channels, and its front end unless the settings describe one."""
        with StoredNight(path) as night:
            record = night.record(since=night.epochs)
            moment = self._moment._replace(sleeper=record.sleeper)
            montage = self._front_end.applied(night.montages[-1])
            events = night_events(night, montage, self.plan, moment)
            rehearsal = rehearse(path.stem, events, phases=self._phases)
        if record.corrections:
            self._judge(rehearsal, "corrections", record.corrections)
        telling = record.blind or (self._would_tell and not record.unblindings)
        return _hidden(rehearsal) if telling else rehearsal

    @property
    def _would_tell(self) -> bool:
        """Whether the study is blind, and has shams that any night's rehearsal would foretell."""
        by_nights = any(cue.sham_by == "nights" for cue in self.plan.cues)
        return self._blind and (by_nights or any(gate.sham for gate in self.plan.gates))

    def _judge(self, rehearsal: Rehearsal, judge: str, stages: Mapping[int, str]) -> None:
        rehearsal.judge = judge
        for cue in rehearsal.cues:
            if stage := stages.get(cue.epoch):
                cue.scored_stage = class_of(stage, self._classes) or stage


def _bed(config: Config, name: str | None) -> BedConfig:
    cued = [bed for bed in config.beds if config.cues_of(bed.name)]
    beds = config.beds if name else cued or config.beds[:1]
    return choose_table(beds, name, "bed", "The configuration has")


def _scored(scoring: Scoring | None, recording: Recording, epochs: int) -> dict[int, str]:
    with contextlib.suppress(InputError):
        scoring = scoring or read_own_scoring(recording.path)
    stages = (
        scoring.fitted(epochs, recording.start, recording=recording.path.name) if scoring else ()
    )
    return {epoch: stage for epoch, stage in enumerate(stages) if stage}


def _hidden(rehearsal: Rehearsal) -> Rehearsal:
    for cue in rehearsal.cues:
        cue.sham = None
    return rehearsal
