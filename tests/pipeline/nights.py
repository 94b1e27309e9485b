"""A live pipeline on a made-up clock, and what a daemon would keep of it."""

import functools

import numpy as np

from replay.simulator import simulate_eeg
from streamstage.base.blocks import Block, Signal
from streamstage.base.montage import single
from streamstage.loop.cue_settings import CueSettings
from streamstage.loop.gates import GateSettings
from streamstage.model.runtime import load_model
from streamstage.pipeline.assembly import Pipeline
from streamstage.pipeline.events import BackedOff, Began, Cued, Gated, Placed, Staged, Undecided
from streamstage.pipeline.gating import History
from streamstage.pipeline.plan import Moment, Plan

START, UPTIME = 1_800_000_000.0, 5000.0
MONTAGE = single(Signal("Fpz", 100, "uV"))
GATE = GateSettings(name="any", stages=("W", "N1", "N2", "N3", "REM"), hold=30)


@functools.cache
def deep():
    return simulate_eeg(["N3"] * 16, seed=3)


def cue(**settings):
    return CueSettings(name="c", gate="any", **{"on": "interval"} | settings)


def plan(**changes):
    usual = {"model": load_model(), "gates": [GATE], "cues": [cue()], "live": True}
    return Plan(**usual | changes)


class Night:
    """Times are seconds after `START`, at which the first sample was taken."""

    def __init__(self, *, stamped=True, samples=None, **changes):
        self.plan, self.stamped = plan(**changes), stamped
        self.pipeline = Pipeline(MONTAGE, self.plan)
        self.samples = deep() if samples is None else samples
        self.events, self.undecided = [], []
        self.stamps_behind = 0.0

    def take(self, events):
        self.events += events
        self.undecided += [event.decision for event in events if isinstance(event, Undecided)]
        return events

    def push(self, first, last, *, chunk=0.25, arrival=lambda end: end, now=None):
        """Push these seconds, and answer whenever the pipeline is blocked."""
        for start in range(round(first * 100), round(last * 100), round(chunk * 100)):
            end = min(start + round(chunk * 100), round(last * 100))
            stamps = UPTIME - self.stamps_behind + np.arange(start, end) / 100
            block = Block(self.samples[start:end, None], stamps if self.stamped else None)
            came = arrival(end / 100)
            timing = {"arrival": START + came, "clock_offset": START - UPTIME}
            self.take(self.pipeline.push(block, Moment(START + (now or came)), **timing))
            while self.pipeline.blocked:
                self.answer(now or came)

    def answer(self, now):
        try:
            answer = self.undecided.pop(0)()
        except Exception as error:
            answer = error
        return self.take(self.pipeline.decided(answer, Moment(START + now)))

    def renew(self, now):
        return self.take(self.pipeline.renew_gates(Moment(START + now)))

    def restart(self, *, epochs=None):
        gates = {"any": [event.state for event in self.of(Gated) if event.change]}
        back_offs = {event.cue: event.onset for event in self.of(BackedOff)}
        epochs = len(self.stages) if epochs is None else epochs
        history = History(epochs, gates, {"c": self.firings}, back_offs)
        mark, self.pipeline = self.pipeline.mark, Pipeline(MONTAGE, self.plan)
        started = self.of(Began)[0].time
        return self.take(self.pipeline.resume(started, self.of(Placed), history, mark))

    def of(self, kind):
        return [event for event in self.events if isinstance(event, kind)]

    @property
    def stages(self):
        return [event.epoch for event in self.of(Staged) if event.final]

    @property
    def firings(self):
        return [event.firing for event in self.of(Cued)]

    @property
    def changes(self):
        """Of the gate, after its start."""
        return [(e.state.reason, e.state.onset) for e in self.of(Gated)[1:] if e.change]

    @property
    def placed(self):
        return np.concatenate([event.samples[:, 0] for event in self.of(Placed)])
