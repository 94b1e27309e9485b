"""One night of a small ward, driven through seeded mixes of faults and checked after each.

A gate needs a whole epoch to open again, so the ward has three beds that are each good for
something:

- `replay` runs ahead of the clock, and so is cued again within seconds of any fault.
- `live` is a sleeper in real time, all night.
- `guest` is in real time too, and begins a night before each mix, with most of an epoch as a
  backlog. So the faults meet a gate that has just opened, or is about to.

A seed fixes the faults, their order and the waits between them. It cannot fix the daemon's timing.
"""

import contextlib
import random
import sqlite3
import tempfile
import time
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

import streamstage
from tests.night_faults import promises
from tests.night_faults.headbands import FAST
from tests.night_faults.orders import Orders
from tests.night_faults.rig import RAMP, Rig, Stuck, cue
from tests.pulse import PulseServer

LASTING = {"full_disk": 3, "write_lock": 2, "lost_speaker": 2}
BRIEF = {"kill": 2, "stop": 1, "freeze": 3, "reload": 2, "note": 2, "sleeper": 1, "pause": 1}
"""Each fault, and how often it is drawn."""

_ALL_NIGHT = ("replay", "live")
_CUES = (cue("tone", pause=3, **RAMP), cue("few", pause=1, most=3), cue("some", pause=20, most=12))
_WRITTEN_WITHIN = 30


@dataclass
class Outcome:
    counts: Counter = field(default_factory=Counter)
    broken: list = field(default_factory=list)
    """The promise, and a line with the seed, the mix and what was found."""
    slowest_reply: float = 0.0


def draw_mix(chance):
    """Steps, each with a number from 0 to 1 for its details. A lasting fault begins and ends."""
    weights, faults = LASTING | BRIEF, []
    size = chance.randint(2, 4)
    while len(faults) < size:
        (fault,) = chance.choices(list(weights), list(weights.values()))
        faults += [fault] * (fault not in faults)
    moments = []
    for fault in faults:
        spans = [(0, 0.45), (0.55, 1)] if fault in LASTING else [(0.15, 0.95)]
        moments += [(chance.uniform(*span), fault, chance.random()) for span in spans]
    return [step for _, *step in sorted(moments)]


def run_night(seed, mixes, *, long_freezes=0.0, reply_limit=10.0, keep=None):
    """`long_freezes` is the share that last 45 s. `keep(rig)` is called if a promise broke."""
    with tempfile.TemporaryDirectory(prefix="mixes-") as folder:
        pulse, beds = (
            PulseServer(Path(folder), ["bedside"]),
            {"replay": {}, "live": {}, "guest": {}},
        )
        with Rig(Path(folder), beds, cues=_CUES, environment=pulse.environment) as rig:
            night = _Night(seed, rig, pulse, long_freezes, reply_limit)
            try:
                pulse.start()
                night.run(mixes)
            finally:
                rig.kill()
                pulse.kill()
            if keep and night.outcome.broken:
                keep(rig)
            return night.outcome


class _Night:
    def __init__(self, seed, rig, pulse, long_freezes, reply_limit):
        self.outcome = Outcome()
        self._seed, self._rig, self._pulse, self._long_freezes = seed, rig, pulse, long_freezes
        self._orders = Orders(rig, self._may_be_lost, reply_limit)
        self._where, self._found = "at the start", set()
        self._nights = set()
        """Those that were meant to begin."""
        self._failing_since = None
        """From when a disk fault began until the daemon says that it records again."""
        self._losses = []
        """Stretches of time of which a daemon that ended could not write everything."""

    def run(self, mixes):
        rig, chance = self._rig, random.Random(self._seed)
        try:
            rig.start()
            rig.put_on("replay", speed=FAST)
            rig.put_on("live", backlog=chance.uniform(10, 27))
            for number in range(mixes):
                steps, cued = draw_mix(chance), chance.random() < 0.75
                self._get_ready(guest_is_cued=cued)
                self._where = f"mix {number} ({', '.join(fault for fault, _ in steps)})"
                self._mix(steps)
                self._recover()
                self._check()
                self.outcome.counts["mixes"] += 1
            rig.next("cue", bed="replay", name="tone")
            self._stop()
            self._check(running=False)
        except Stuck as error:
            self._report("the daemon starts and recovers", [str(error)])
            self._check_messages()
        self._count()

    def _get_ready(self, *, guest_is_cued):
        """No mix begins before gates open and cues fire, so that no check is of nothing."""
        rig, since, guest = self._rig, len(self._rig.heard), self._rig.headbands["guest"]
        if guest.wearing:
            rig.wait(lambda: self._orders.pause(True), "the guest's pause")
            rig.wait(lambda: not guest.connected, "the paused bed to let go")
            guest.take_off()
            rig.wait(lambda: not rig.night("guest"), "the end of the guest's night")
            rig.wait(lambda: self._orders.pause(False), "the guest's bed")
        before = rig.nights("guest")
        rig.put_on("guest", backlog=27.5 if guest_is_cued else 26)
        night = rig.next("status", lambda m: m["night"] not in before, bed="guest", recording="ok")
        if guest_is_cued:
            rig.next("cue", night=night["night"], since=since)
        rig.next("cue", bed="replay", name="tone", since=since)
        rig.next("status", bed="live", recording="ok", since=since)
        self._nights = self._nights or set(map(rig.night, _ALL_NIGHT))
        self._nights.add(night["night"])

    def _mix(self, steps):
        with contextlib.ExitStack() as stack:
            under_way = {}
            for fault, detail in steps:
                if fault in under_way:
                    time.sleep(2 * detail)
                    under_way.pop(fault).close()
                    continue
                self.outcome.counts[fault] += 1
                if fault in LASTING:
                    under_way[fault] = stack.enter_context(contextlib.ExitStack())
                    under_way[fault].enter_context(getattr(self, f"_{fault}")(detail))
                else:
                    getattr(self, f"_{fault}_now")(detail)
                time.sleep(detail * 1000 % 1)  # its later digits are as good as another draw

    def _full_disk(self, detail):
        self._failing_since = self._failing_since or time.time()
        return self._rig.full_disk(0 if detail < 0.5 else 1000)

    def _write_lock(self, _):
        self._failing_since = self._failing_since or time.time()
        return self._rig.write_lock()

    @contextlib.contextmanager
    def _lost_speaker(self, _):
        self._pulse.kill()
        yield
        self._pulse.start()

    def _kill_now(self, detail):
        if detail < 0.5:  # the worst moment, if one comes soon
            since, deadline = len(self._rig.heard), time.monotonic() + 1
            self._rig.wait(
                lambda: self._rig.all("cue", since) or time.monotonic() > deadline, "a cue"
            )
        self._rig.kill()
        self._start_again()

    def _stop_now(self, _):
        self._stop()
        self._start_again()

    def _freeze_now(self, detail):
        with self._rig.frozen():
            time.sleep(45 if detail < self._long_freezes else 3 + 4 * detail)
        self.outcome.counts["freezes of 45 s"] += detail < self._long_freezes

    def _reload_now(self, detail):
        self._orders.reload(gate=detail < 0.5)

    def _note_now(self, detail):
        self._orders.note(_ALL_NIGHT[detail < 0.5])

    def _sleeper_now(self, detail):
        self._orders.sleeper(_ALL_NIGHT[detail < 0.5])

    def _pause_now(self, _):
        self._orders.pause(True)

    def _stop(self):
        if status := self._rig.stop():
            self._report("a stop is clean", [f"the exit status was {status}"])

    def _start_again(self):
        self._rig.start()
        if self._failing_since:
            self._losses.append((self._failing_since, time.time()))

    def _may_be_lost(self, moment):
        return any(began <= moment <= ended for began, ended in self._losses)

    def _recover(self):
        def is_well(status):
            troubles = {"sound_failed", "cues_stopped"} & set(status["troubles"])
            return status["recording"] != "failed" and not troubles

        since = len(self._rig.heard)
        for bed in _ALL_NIGHT:
            self._rig.next("status", is_well, bed=bed, state="streaming", since=since)
        self._rig.next("status", is_well, bed="guest", since=since)
        self._failing_since = None

    def _check(self, *, running=True):
        """A running daemon has some time to write what it has published or acknowledged."""
        rig, deadline = self._rig, time.monotonic() + _WRITTEN_WITHIN * running
        cues = rig.all("cue")
        stages = [stage for stage in rig.all("stage") if not self._may_be_lost(stage["heard"])]
        while (found := self._look_at_files(cues, stages)) and time.monotonic() < deadline:
            time.sleep(0.3)
        for promise, line in found:
            self._report(promise, [line])
        self._check_messages()
        for bed in rig.beds:
            unasked = rig.nights(bed) - self._nights
            self._report("a night stays one night", (f"{night} has begun" for night in unasked))
        if running:
            self._orders.look_around()
        self._report("every query answers within its limit", self._orders.overdue)

    def _look_at_files(self, cues, stages):
        rig, found = self._rig, []
        for night in set(rig.wearings) - {None}:
            try:
                for promise, published in (
                    (promises.published_cues_are_stored, cues),
                    (promises.published_stages_are_stored, stages),
                ):
                    lines = promise(rig, night, [m for m in published if m["night"] == night])
                    found += [(_words(promise), line) for line in lines]
                streamstage.open_night(rig.path(night))
            except (sqlite3.Error, streamstage.InputError) as error:
                found.append(("the night's file opens", f"{night}: {error}"))
        found += [("an order does what its answer says", line) for line in self._orders.breaches()]
        return [one for one in found if one not in self._found]

    def _check_messages(self):
        for promise in promises.AT_ALL_TIMES:
            self._report(_words(promise), promise(self._rig))

    def _report(self, promise, lines):
        for line in lines:
            if (promise, line) not in self._found:
                self._found.add((promise, line))
                self.outcome.broken.append((promise, f"seed {self._seed}, {self._where}: {line}"))

    def _count(self):
        rig, counts = self._rig, self.outcome.counts
        openings = {(gate["night"], gate["onset"]) for gate in rig.all("gate", open=True)}
        counts["stages"], counts["gate openings"] = len(rig.all("stage")), len(openings)
        counts["cues"] = len(rig.all("cue"))
        counts["cues in real time"] = counts["cues"] - len(rig.all("cue", bed="replay"))
        counts.update(self._orders.answers)
        self.outcome.slowest_reply = self._orders.slowest


def _words(promise):
    return promise.__name__.replace("_", " ")
