"""Giving a daemon orders, and holding it to what it answered."""

import copy
import time
from collections import Counter, defaultdict
from typing import NamedTuple


class _Given(NamedTuple):
    value: object
    answer: str
    """`done`, `promised` for when the disk answers, or `refused`."""
    time: float


class Orders:
    """`may_be_lost(time)` says whether a daemon ended before its disk had taken what came then."""

    def __init__(self, rig, may_be_lost, reply_limit):
        self.answers, self.overdue, self.slowest = Counter(), [], 0.0
        self._rig, self._may_be_lost, self._limit = rig, may_be_lost, reply_limit
        self._notes, self._sleepers, self._pauses = defaultdict(list), defaultdict(list), []
        self._reloaded = 0

    def note(self, bed):
        text = f"note {self.answers.total()}"
        self._notes[self._rig.night(bed)].append(self._give("note", bed, "text", text))

    def sleeper(self, bed):
        name = f"S{self.answers.total()}"
        self._sleepers[bed].append(self._give("sleeper", bed, "sleeper", name))

    def pause(self, paused):
        """The guest's bed. Returns whether that was acknowledged."""
        self._pauses.append(self._give("pause", "guest", "paused", paused))
        return self._pauses[-1].answer == "done"

    def reload(self, *, gate):
        """Change the gate, whose messages show it, or every cue. A refused change is undone."""
        rig = self._rig
        before = copy.deepcopy((rig.gates, rig.cues))
        if gate:
            rig.gates[0]["valid_for"] = 5 - rig.gates[0].get("valid_for", 2)
        for settings in [] if gate else rig.cues:
            settings["seed"] = settings.get("seed", 0) + 1
        rig.write_config()
        refused = "error" in rig.ask("reload")
        self.answers["reloads refused" if refused else "reloads done"] += 1
        if refused:
            rig.gates, rig.cues = before
            rig.write_config()
        self._reloaded = len(rig.heard)

    def look_around(self):
        self._ask("state")
        self._ask("history", bed="live")

    def breaches(self):
        rig = self._rig
        for night, notes in self._notes.items():
            stored = rig.stored(night).notes
            for note in notes:
                least = note.answer != "refused" and not self._may_be_lost(note.time)
                if not least <= (count := stored.count(note.value)) <= (note.answer != "refused"):
                    yield f"{night}: {note.value} was {note.answer}, and is stored {count} times"
        for bed, given in self._sleepers.items():
            if (found := rig.status(bed)["sleeper"]) not in self._possible(given, None):
                yield f"{bed}: the sleeper is {found} after {given[-1]}"
        if (found := rig.status("guest")["paused"]) not in self._possible(self._pauses, False):
            yield f"guest: paused is {found} after {self._pauses[-1:]}"
        if found and (night := rig.night("guest")):
            yield f"guest: the bed is paused, and {night} goes on"
        lease = rig.gates[0].get("valid_for", 2)
        for gate in rig.all("gate", self._reloaded, bed="replay", open=True)[-1:]:
            if gate["valid_for"] != lease:
                yield f"the gate's lease is {gate['valid_for']} after a reload to {lease}"

    def _possible(self, given, at_first):
        values = {at_first}
        for order in given:
            if order.answer != "refused":
                values = {order.value} | (values if self._may_be_lost(order.time) else set())
        return values

    def _give(self, query, bed, key, value):
        error = self._ask(query, bed=bed, **{key: value}).get("error")
        answer = "done" if not error else "promised" if "will be stored" in error else "refused"
        self.answers[f"orders {answer}"] += 1
        return _Given(value, answer, time.time())

    def _ask(self, query, **fields):
        began = time.monotonic()
        reply = self._rig.ask(query, **fields)
        self.slowest = max(self.slowest, seconds := time.monotonic() - began)
        if seconds > self._limit:
            self.overdue.append(f"{query} {fields} took {seconds:.1f} s")
        return reply
