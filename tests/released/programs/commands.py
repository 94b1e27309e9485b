"""Run a JSON list of command lines in one process, and print the list of their outputs.

A line may also name a function of `STEPS`, followed by its arguments.
"""

import json
import runpy
import shutil
import sys
import time
from pathlib import Path

from click.testing import CliRunner

from streamstage.cli import cli


def shorten_training():
    """Fewer members and steps. The kinds of graph in a bundle stay the same."""
    from dataclasses import replace

    from streamstage.training.default import recipe
    from streamstage.training.published.parts import CLASSIFIERS

    recipe._MEMBERS = 2
    for name, keywords in {
        "sparse-autoencoder": {"budget": 7, "pretraining_steps": 20, "steps": 120},
        "racc": {"learners": 3, "candidates": 2},
        "stack": {"carts": 2},
    }.items():
        CLASSIFIERS[name] = replace(CLASSIFIERS[name], keywords=keywords)


def skip_trials():
    """A trial stages a whole night, and leaves nothing in the bundle but its kappa."""
    from streamstage.cli import wrap

    wrap.try_night = lambda *_: 1.0


def correct(folder, epoch, stage):
    """Review an epoch of the folder's one night, as the page does."""
    from streamstage.store.edits import apply_edit
    from streamstage.store.record import Correct

    (night,) = Path(folder).glob("*.sqlite")
    apply_edit(night, Correct(epoch=int(epoch), stage=stage or None))


def cued_before(folder, cue, bed, sleeper):
    """Note, as the daemon does, that the sleeper had this cue three nights ago."""
    from streamstage.daemon.turns import Turns

    turns = Turns(Path(folder))
    turns.turn(cue, bed, time.time() - 3 * 86_400, sleeper)
    turns.save()


def call(file, name, *arguments):
    """What a function in one of the other programs returns."""
    return runpy.run_path(Path(__file__).with_name(file))[name](*arguments)


STEPS = {"copy": shutil.copytree, "correct": correct, "cued_before": cued_before, "call": call}
lines, outputs = json.loads(sys.argv[1]), []
if any(line[0] == "train" for line in lines):
    shorten_training()
if any(line[0] == "wrap" for line in lines):
    skip_trials()
for line in lines:
    if line[0] in STEPS:
        outputs.append(STEPS[line[0]](*line[1:]))
        continue
    result = CliRunner().invoke(cli, line, catch_exceptions=False)
    if result.exit_code:
        sys.exit(f"{line}: {result.stderr}")
    outputs.append(result.stdout)
print(json.dumps(outputs))
