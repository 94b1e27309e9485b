"""A bed whose state a test sets, for what a real source cannot be made to do on cue."""

import itertools
from dataclasses import replace

import msgspec
import numpy as np

from streamstage.messages import StatusMessage, WakeAlarm
from streamstage.outputs.view import BedState
from streamstage.store.beliefs import NO_BELIEF
from streamstage.store.edits import checked_edit, checked_note
from streamstage.store.journal import Journal, LoggedEdit
from tests.store.made_up_nights import make_record

RINGING = WakeAlarm(
    window="06:30-07:00",
    state="ringing",
    rings_by="2026-12-20T05:41:00.000Z",
    starts="2026-12-20T05:30:00.000Z",
    ends="2026-12-20T06:00:00.000Z",
)


class ScriptedBed:
    """A `BedView`. Its status takes the fields in `status`, and counts samples unless they do."""

    def __init__(self, name="bed1", stages=("W", "N2", "N2"), **night):
        self.name = name
        self.status = {}
        self.now, self.ends = 30, 0
        self.edits, self.wishes = [], []
        self.renewal = None
        self.epochs_read = 0
        self.signal = 30 * np.sin(np.arange(2560) / 4)
        self._samples = itertools.count()
        self.begin(stages, **night)

    def begin(self, stages, **night):
        self.night = make_record(stages, bed=self.name, **{"id": f"1-{self.name}"} | night)

    def state(self):
        info, stages = self.night.info, self.night.stages
        shared = ("bed", "source", "channel", "rate", "unit", "simulated")
        fields = {name: getattr(info, name) for name in shared} | {
            "night": info.id,
            "state": "streaming",
            "recording": "ok",
            "quality": "good",
            "epochs": len(stages),
            "samples": next(self._samples),
        }
        gates = filter(None, [*self.night.gates, self.renewal])
        return BedState(
            status=StatusMessage(seq=0, time="", **fields | self.status),
            classes=info.classes,
            stage=stages[-1] if stages else None,
            preview=None,
            gates=list({gate.name: gate for gate in gates}.values()),
            cue=self.night.cues[-1] if self.night.cues else None,
        )

    def record(self, since=0):
        night = self.night
        self.epochs_read += len(night.stages[since:])
        return replace(night, stages=night.stages[since:], spectra=night.spectra[since:])

    def standing(self, night):
        if night == self.night.info.id:
            return Journal.leading_to(self.night, "").standing
        return None

    def trace(self, seconds):
        return self.signal

    def add_note(self, text, at=None, belief=NO_BELIEF):
        self._check(belief)
        onset = self.now if at is None else max(0, self.night.onset_at(at))
        note = checked_note(self.night, text, onset)
        self.night.notes.append(msgspec.structs.replace(note, id=len(self.night.notes) + 1))
        return self.night.notes[-1]

    def edit(self, edit, belief=NO_BELIEF):
        self._check(belief)
        belief.check_edit(edit, self.night)
        self.edits.append(checked_edit(self.night, edit))
        journal = Journal.leading_to(self.night, "") + Journal(edits=(LoggedEdit("", edit),))
        self.night = journal.laid_on(self.night)

    def set_paused(self, paused, belief):
        self._check(belief)
        self.status |= {"paused": paused}

    def set_sleeper(self, sleeper, belief):
        self._check(belief)
        self.status |= {"sleeper": sleeper}

    def tell_alarm(self, wish):
        state, rings_by = {
            "dismiss": ("set", "2026-12-21T06:00:00.000Z"),
            "snooze": ("snoozed", "2026-12-20T05:50:00.000Z"),
        }[wish]
        self.wishes.append(wish)
        self.status["wake"] = msgspec.structs.replace(RINGING, state=state, rings_by=rings_by)

    def end_night(self, belief):
        self._check(belief)
        self.ends += 1
        self.begin([], id=f"after-{self.night.info.id}")

    def _check(self, belief):
        belief.check_night(self.status.get("night", self.night.info.id))
