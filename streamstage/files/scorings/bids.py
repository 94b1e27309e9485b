"""What the names and sidecars of a BIDS data set say."""

import os
import re
from itertools import accumulate
from pathlib import Path
from typing import Any

from streamstage.base.errors import InputError
from streamstage.base.limits import parse_json
from streamstage.files.folders import night_name
from streamstage.files.text import read_text

DESCRIPTION = "dataset_description.json"
_LONGEST = 4_000_000
_DEEPEST = 32
_STRING = re.compile(r'"(?:[^"\\]++|\\.)*+"?', re.DOTALL)
# A file lies in sub-N/ses-N/eeg at the deepest.
_LEVELS = 4


def entities(path: Path) -> dict[str, str]:
    """The pairs in a name such as `sub-1_task-sleep_eeg.edf`, and under "" its last word."""
    *parts, last = path.name.partition(".")[0].split("_")
    pairs = [part.partition("-") for part in parts]
    if not all(key and value for key, _, value in pairs):
        return {}
    return {key: value for key, _, value in pairs} | {"": last}


def levels_of(path: Path) -> list[Path]:
    """The folders from the data set's top down to the file's own. Outside one, only the latter."""
    # Not resolved: DataLad's files are links into its own store.
    parents = Path(os.path.abspath(path)).parents[:_LEVELS]
    subject = f"sub-{entities(path).get('sub')}"
    for at, parent in enumerate(parents):
        if (parent / DESCRIPTION).is_file() or (at and parents[at - 1].name == subject):
            return list(parents[at::-1])
    return list(parents[:1])


def sidecar_of(path: Path) -> dict[str, Any]:
    """All that the JSON files above and beside a file say of it. The nearest has the last word."""
    own = entities(path).items()
    found = []
    for folder in levels_of(path) if own else ():
        fitting = [x for x in folder.glob("*.json") if entities(x) and entities(x).items() <= own]
        found += sorted(fitting, key=lambda one: (len(entities(one)), one.name))
    found.append(path.with_name(f"{night_name(path)}.json"))
    return {key: value for one in found for key, value in read_object(one).items()}


def is_boas(path: Path) -> bool:
    """Whether a file is of the Bitbrain Open Access Sleep set, which has its codes in a README."""
    description = read_object(levels_of(path)[0] / DESCRIPTION)
    return "ds005555" in str(description.get("DatasetDOI"))


def read_object(path: Path) -> dict[str, Any]:
    """What a JSON file holds. Empty if it is absent, or no object."""
    text = read_text(path, _LONGEST) if path.is_file() else ""
    steps = (1 if mark in "[{" else -1 for mark in re.sub(r"[^][{}]+", "", _STRING.sub("", text)))
    if any(depth > _DEEPEST for depth in accumulate(steps)):
        raise _unreadable(path, f"it is nested over {_DEEPEST} deep")
    try:
        content = parse_json(text.strip() or "{}")
    except ValueError as error:
        raise _unreadable(path, f"it is damaged JSON ({error})") from None
    return content if isinstance(content, dict) else {}


def _unreadable(path: Path, cause: str) -> InputError:
    return InputError(f"The sidecar {path} cannot be read: {cause}. Correct or remove it.")
