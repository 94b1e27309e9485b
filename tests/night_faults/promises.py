"""What must hold of all that a rig has heard and stored. Each yields a line for each breach."""

import itertools
import math
from collections import Counter, defaultdict
from datetime import datetime

OLD = {"cue": 1.3, "gate": 3.3}
"""Seconds: the limits of docs/cue-timing.md, and some slack for the stamps."""

_CUE_FIELDS = ("seq", "name", "onset", "volume")
_STAGE_FIELDS = ("stage", "probabilities", "quality")


def no_seq_is_used_twice(rig):
    uses = Counter((m["night"], m["kind"], m["seq"]) for m in rig.heard[:] if m["night"])
    for (night, kind, seq), count in uses.items():
        if count > 1 and kind != "stage":
            yield f"{night}: {kind} {seq} came {count} times"


def no_epoch_has_two_stages(rig):
    stages = defaultdict(list)
    for message in rig.all("stage"):
        stages[message["night"], message["epoch"]].append(message["stage"])
    for (night, epoch), found in stages.items():
        if len(found) > 1:
            yield f"{night}: epoch {epoch} came as {found}"


def cues_never_pass_most(rig):
    for settings, night, cues in _series(rig):
        if len(cues) > settings.get("most", math.inf):
            yield f"{night}: {len(cues)} cues {settings['name']}, of at most {settings['most']}"


def the_volume_keeps_to_its_ramp(rig):
    """Each cue is a step above the one before, has backed off, or repeats an undelivered one."""
    for settings, night, cues in _series(rig):
        if "sound" not in settings:
            continue
        if cues[0]["volume"] != settings["volume"]:
            yield f"{night}: the first cue had the volume {cues[0]['volume']}"
        for before, after in itertools.pairwise(cues):
            last, volume = before["volume"], after["volume"]
            risen = min(last + settings["volume_step"], settings["max_volume"])
            lowered = max(last / 2, settings["volume"] / 8)
            if min(abs(volume - risen), abs(volume - lowered)) <= 2e-6:
                continue
            same = {x["seq"] for x in cues if x["seq"] < after["seq"] and x["volume"] == volume}
            if same <= rig.stored(night).delivered:
                yield f"{night}: the volume went from {last} to {volume} at cue {after['seq']}"


def nothing_acts_on_old_signal(rig):
    for message in rig.all("cue") + rig.all("gate", open=True):
        wearing = rig.wearings[message["night"]]
        if wearing.speed > 1:
            continue
        if message["kind"] == "cue":
            stamp = wearing.origin + message["decided"]
        else:  # a renewal's `onset` is that of its opening
            stamp = datetime.fromisoformat(message["time"]).timestamp()
        if (age := _least_age(rig, wearing, stamp)) > OLD[message["kind"]]:
            what = f"{message['kind']} {message['seq']}"
            yield f"{message['night']}: {what} rests on signal at least {age:.1f} s old"


def there_is_no_traceback(rig):
    for place, line in enumerate(rig.log[:]):
        if "Traceback" in line:
            rest = itertools.takewhile(lambda text: text.startswith(" "), rig.log[place + 1 :])
            end = place + len([*rest]) + 2
            yield "".join(rig.log[max(place, end - 7) : end])


def published_cues_are_stored(rig, night, published):
    stored = rig.stored(night).cues
    if (seqs := [cue["seq"] for cue in stored]) != list(range(len(stored))):
        yield f"{night}: the stored cues are numbered {seqs}"
    kept = {_pick(cue, _CUE_FIELDS) for cue in stored}
    for cue in published:
        if _pick(cue, _CUE_FIELDS) not in kept:
            yield f"{night}: cue {cue['seq']} was published and is not stored"


def published_stages_are_stored(rig, night, published):
    stored = rig.stored(night).stages
    if sorted(stored) != list(range(len(stored))):
        yield f"{night}: the stored epochs have holes"
    for stage in published:
        if _pick(stored.get(stage["epoch"], {}), _STAGE_FIELDS) != _pick(stage, _STAGE_FIELDS):
            yield f"{night}: epoch {stage['epoch']} is not stored as it was published"


AT_ALL_TIMES = (
    no_seq_is_used_twice,
    no_epoch_has_two_stages,
    cues_never_pass_most,
    the_volume_keeps_to_its_ramp,
    nothing_acts_on_old_signal,
    there_is_no_traceback,
)


def breaches(rig):
    """Of the promises that hold at all times."""
    return [line for promise in AT_ALL_TIMES for line in promise(rig)]


def _least_age(rig, wearing, stamp):
    """The daemon cannot have seen a sample before it was sent, nor while it stood still.

    So a slow machine, which only delays what the subscriber hears, breaks no promise.
    """
    seen = max(stamp, wearing.began)
    for began, ended in rig.freezes:
        if began + 0.25 < seen < ended:
            seen = ended
    return seen - stamp


def _series(rig):
    """For each cue and night, its firings: a kill may leave one that is only stored."""
    published = rig.all("cue")
    for night in sorted({cue["night"] for cue in published}):
        cues = [cue for cue in published if cue["night"] == night]
        seqs = {cue["seq"] for cue in cues}
        if len(seqs) <= max(seqs):
            cues += [cue for cue in rig.stored(night).cues if cue["seq"] not in seqs]
            cues.sort(key=lambda cue: cue["seq"])
        for settings in rig.cues:
            if series := [cue for cue in cues if cue["name"] == settings["name"]]:
                yield settings, night, series


def _pick(message, fields):
    return tuple(message.get(field) for field in fields)
