"""The bundle format: a folder with `manifest.json` and the files that it lists. No pickle."""

import contextlib
import hashlib
import json
import os
import re
import shutil
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

import msgspec

from streamstage.base.errors import InputError
from streamstage.base.limits import check_size, parse_json, read_whole
from streamstage.base.naming import setting

VERSIONS = (1, 2, 3)
MANIFEST = "manifest.json"
DEFAULT_BUNDLE = Path(__file__).with_name("default")

LARGEST_GRAPH = 1 << 31
"""Bytes. ONNX can hold no more in one file."""
LARGEST_MANIFEST = 64_000_000

LONGEST_WINDOW = 240
FEWEST_SAMPLES, MOST_SAMPLES = 600, 30_720
"""In an epoch that a wrapped network takes."""

Scaling = Literal["uV", "mV", "V", "running-rms", "running-iqr", "epoch-z"]
Scores = Literal["logits", "probabilities"]
Section = tuple[float, float, float, float, float, float]
Positive = Annotated[float, msgspec.Meta(gt=0)]

_REMEDY = "Copy the bundle again, or make it anew."
_FILE_NAME = re.compile(r"\w[\w.-]*")
_DEEPEST = 600  # each adaptation adds two levels, and Python gives up at 1,000
_ADDED_IN_2 = ("wrapping", "members")
_OF_FEATURES = (
    *("feature_set", "features", "rate", "filter", "heartbeat_removed"),
    *("context", "context_parameters", "graphs"),
)


class GraphEntry(msgspec.Struct, frozen=True, kw_only=True):
    """An ONNX graph from `rows` (and `state`) to `probabilities` (and `next_state`)."""

    file: str
    weight: Positive = 1.0
    stepwise: bool = False
    """Run one row at a time, because a batch would round differently."""


class StateEntry(msgspec.Struct, frozen=True):
    """An input that begins as zeros, and is then what an output was in the epoch before."""

    input: str
    output: str
    shape: tuple[int, ...]


class SampleForm(msgspec.Struct, frozen=True, kw_only=True):
    """How a lead's epochs become a network's numbers."""

    samples: Annotated[int, msgspec.Meta(ge=FEWEST_SAMPLES, le=MOST_SAMPLES)]
    """In one epoch."""
    sections: tuple[Section, ...]
    """The causal filter at that rate, as second-order sections in SciPy's layout."""
    scaling: Scaling
    gain: float = 1.0
    clip: Positive | None = None
    window: Annotated[int, msgspec.Meta(ge=1, le=LONGEST_WINDOW)] = 1
    """Epochs that it takes at once, the oldest first."""


class Wrapping(msgspec.Struct, frozen=True, kw_only=True):
    """An ONNX graph that takes samples, and how to call it."""

    file: str
    form: SampleForm
    input: str
    shape: tuple[int, ...]
    states: tuple[StateEntry, ...] = ()
    output: str
    class_axis: int
    """Of the output. Along every other axis the last entry counts."""
    order: tuple[str, ...]
    """The classes along that axis."""
    gives: Scores


class Constituent(msgspec.Struct, frozen=True):
    """One model of an average. Its files are listed in the average's manifest."""

    weight: Positive
    manifest: "Manifest"


class Manifest(msgspec.Struct, frozen=True, kw_only=True):
    """What a model is, needs and was made from. It has `graphs`, a `wrapping` or `members`."""

    format_version: int = 1
    """The oldest that can hold it. Filled in by `write_bundle`."""
    name: str
    recipe: str = "default"
    classes: tuple[str, ...]
    feature_set: str = ""
    features: tuple[str, ...] = ()
    rate: int = 0
    filter: str = ""
    needs_units: bool = False
    heartbeat_removed: bool = False
    """Whether its features are taken after the heart's beats have been subtracted."""
    interference_removed: bool = False
    """Whether faint lines, pops, snoring and pulse are taken out for it, as well as gross ones."""
    front_end_undone: bool = False
    """Whether the filters that a device states are undone for it, as well as declared ones."""
    context: str = "none"
    context_parameters: dict[str, Any] = {}
    graphs: tuple[GraphEntry, ...] = ()
    wrapping: Wrapping | None = None
    members: tuple[Constituent, ...] = ()
    training: dict[str, Any] = {}
    metrics: dict[str, Any] = {}
    files: dict[str, str] = {}
    """SHA-256 by file name. Filled in by `write_bundle`, like `digest`."""
    digest: str = ""
    """SHA-256 of the fields that decide a stage, so that a reordered class list is noticed."""


def check_destination(path: Path) -> None:
    """Refuse a path where writing a bundle would destroy anything but an earlier bundle."""
    if not path.exists() or (path.is_dir() and not any(path.iterdir())):
        return
    try:
        own = {MANIFEST, *_read_document(path)["files"]}
    except (OSError, ValueError, KeyError, TypeError):
        own = set()
    if not own or any(entry.name not in own for entry in path.iterdir()):
        raise InputError(
            f"{path} exists and is not just a model bundle. Choose another {setting('out')}."
        )


def check_writable(path: Path) -> None:
    """Find out before long work that its bundle could not be written."""
    check_destination(path)
    parent = next(folder for folder in path.resolve().parents if folder.exists())
    if not parent.is_dir() or not os.access(parent, os.W_OK | os.X_OK):
        raise InputError(
            f"{parent} is not a folder that can be written. Choose another {setting('out')}."
        )


def write_bundle(path: Path | str, manifest: Manifest, files: Mapping[str, bytes]) -> None:
    """Write a whole bundle, in place of an earlier one if there is one."""
    path = Path(path).resolve()
    check_destination(path)
    sums = {name: hashlib.sha256(content).hexdigest() for name, content in files.items()}
    document = _oldest_form(json.loads(msgspec.json.encode(manifest)) | {"files": sums})
    document["digest"] = _digest(document)
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=path.parent, prefix=f".{path.name}-") as scratch:
        fresh = Path(scratch, "bundle")
        fresh.mkdir()
        for name, content in files.items():
            (fresh / name).write_bytes(content)
        (fresh / MANIFEST).write_text(json.dumps(document, indent=1) + "\n", encoding="ascii")
        if path.exists():
            shutil.move(path, Path(scratch, "earlier"))
        fresh.rename(path)


def read_bundle(path: Path | str) -> tuple[Manifest, dict[str, bytes]]:
    """A bundle's manifest and files, once their checksums have been verified."""
    path = Path(path)
    if not (path / MANIFEST).is_file():
        cause = f"it has no {MANIFEST}" if path.exists() else "it does not exist"
        raise InputError(
            f"{path} is not a model bundle: {cause}. "
            'Give the folder that "streamstage train", "wrap" or "average" wrote.'
        )
    try:
        document = _read_document(path)
        version = document["format_version"]
        if version in VERSIONS:
            manifest = msgspec.convert(document, Manifest)
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, RecursionError, msgspec.ValidationError) as error:
        raise damaged(path, f"{MANIFEST} cannot be read ({error})") from error
    if version not in VERSIONS:
        raise InputError(
            f"The bundle {path} has format version {version}, and this streamstage reads "
            f"versions up to {VERSIONS[-1]}. Upgrade streamstage."
        )
    if manifest.digest != _digest(document):
        raise damaged(path, f"the classes, features or graphs in {MANIFEST} have been changed")
    return manifest, {name: _read_file(path, name, sha) for name, sha in manifest.files.items()}


def manifest_bytes(path: Path) -> bytes:
    """A bundle's manifest as it is written."""
    return read_whole(path / MANIFEST, LARGEST_MANIFEST, _REMEDY)


def damaged(path: Path, cause: str) -> InputError:
    """The error for a bundle that cannot be trusted."""
    return InputError(f"The bundle {path} is damaged: {cause}. Copy it again, or make it anew.")


def _oldest_form(document: dict[str, Any]) -> dict[str, Any]:
    """Without the fields that its kind has no use for, so that version 1 stays as it was."""
    added = [key for key in _ADDED_IN_2 if document[key]]
    unused = {*_ADDED_IN_2, *(_OF_FEATURES if added else ())} - {*added}
    unused |= {key for key in ("front_end_undone", "interference_removed") if not document[key]}
    for member in document["members"]:
        member["manifest"] = _oldest_form(member["manifest"])
    kept = {key: value for key, value in document.items() if key not in unused}
    own = 3 if document["interference_removed"] else 2 if added else 1
    versions = (member["manifest"]["format_version"] for member in document["members"])
    return kept | {"format_version": max([own, *versions])}


def _read_document(path: Path) -> Any:
    content = manifest_bytes(path)
    with contextlib.suppress(RecursionError):
        document = parse_json(content.decode(json.detect_encoding(content)))
        level = [document]
        for _ in range(_DEEPEST):
            nested = (one for one in level if isinstance(one, dict | list))
            level = [x for one in nested for x in (one.values() if isinstance(one, dict) else one)]
            if not level:
                return document
    raise ValueError("its JSON is nested too deeply")


def _read_file(path: Path, name: str, sha256: str) -> bytes:
    if not _FILE_NAME.fullmatch(name) or not (path / name).is_file():
        raise damaged(path, f"{name} is missing")
    check_size(path / name, LARGEST_GRAPH, _REMEDY)
    with (path / name).open("rb", buffering=0) as file:
        # In pieces, so that a wrong file within the limit never fills the memory either.
        if hashlib.file_digest(file, "sha256").hexdigest() != sha256:
            raise damaged(path, f"{name} does not match its checksum")
        file.seek(0)
        return file.readall()


def _digest(document: Mapping[str, Any]) -> str:
    descriptive = ("name", "training", "metrics", "digest")
    decisive = {key: value for key, value in document.items() if key not in descriptive}
    return hashlib.sha256(json.dumps(decisive, sort_keys=True).encode()).hexdigest()
