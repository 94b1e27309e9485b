"""`--try KEY=A,B`: a configuration's settings with each of several values in turn."""

import contextlib
import copy
import itertools
import math
import tomllib
from collections.abc import Sequence
from typing import Any, NamedTuple

from streamstage.base.errors import InputError
from streamstage.base.settings import fields_of, find_name
from streamstage.daemon.config import bed_fields
from streamstage.loop.cue_settings import CueSettings
from streamstage.loop.gates import GateSettings

MOST_TRIALS = 64

Settings = dict[str, Any]


class Trial(NamedTuple):
    """The tables of a configuration, and by key what was put into them."""

    tried: dict[str, object]
    settings: Settings


def trials_of(settings: Settings, tries: Sequence[str]) -> list[Trial]:
    """Every combination, of settings that have been checked. Without `tries`, these alone."""
    values = dict(map(_parsed, tries))
    if len(values) < len(tries):
        raise InputError("--try names a key twice. Give all its values at once, as in hold=30,60.")
    if (count := math.prod(map(len, values.values()))) > MOST_TRIALS:
        raise InputError(
            f"--try makes {count} trials, and {MOST_TRIALS} is the limit. Give fewer values."
        )
    trials = []
    for chosen in itertools.product(*values.values()):
        trial = Trial(dict(zip(values, chosen, strict=True)), copy.deepcopy(settings))
        trial.settings["bed"] = trial.settings.get("bed") or [{}]
        for key, value in trial.tried.items():
            for table in _tables(trial.settings, key):
                table[key.rpartition(".")[2]] = value
        trials.append(trial)
    return trials


def _parsed(text: str) -> tuple[str, list[object]]:
    """Values are as in the file, but a plain word needs no quotes."""
    key, _, written = text.partition("=")
    values = _toml(f"[{written}]")
    if not isinstance(values, list):
        values = [_toml(word.strip()) for word in written.split(",")]
    if not (key.strip() and values):
        raise InputError(f'--try "{text}" needs a key and values, as in open_above=0.6,0.8.')
    return key.strip(), values


def _toml(text: str) -> object:
    with contextlib.suppress(ValueError, RecursionError):
        return tomllib.loads(f"value = {text}")["value"]
    return text


def _tables(settings: Settings, written: str) -> list[Settings]:
    """Those that `KEY`, `NAME.KEY`, `KIND.KEY` or `KIND.NAME.KEY` means."""
    if written == "preview":
        return [settings]
    owner, _, key = written.rpartition(".")
    fields = {"gate": fields_of(GateSettings), "cue": fields_of(CueSettings), "bed": bed_fields()}
    if not (kinds := [kind for kind in fields if key in fields[kind] and key != "name"]):
        known = sorted({"preview", *fields["gate"], *fields["cue"]} - {"name"})
        raise InputError(
            f'--try has no key "{key}". Use a key of [[bed]], or one of: {", ".join(known)}.'
        )
    having = [(kind, one.get("name", "bed1"), one) for kind in kinds for one in settings[kind]]
    meant = [
        (kind, table)
        for kind, name, table in having
        if find_name(owner, ("", kind, name, f"{kind}.{name}")) is not None
    ]
    if len({kind for kind, _ in meant}) != 1:
        choices = ", ".join(f"{kind}.{name}.{key}" for kind, name, _ in having)
        problem = "could mean several things" if meant else "fits nothing"
        raise InputError(f"--try {written} {problem}. Write one of: {choices}.")
    return [table for _, table in meant]
