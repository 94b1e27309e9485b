"""Finding recordings in folders, and naming them."""

import os
from collections.abc import Iterator
from pathlib import Path

from replay.errors import InputError
from replay.recordings import EDF_SUFFIXES, XDF_SUFFIXES
from replay.recordings.edf_header import read_header
from streamstage.feature_table import is_feature_table

TEXT_SUFFIXES = (".tsv", ".csv", ".txt")
_NOT_RAW_IN_BIDS = ("code", "derivatives", "sourcedata")


def night_name(path: Path) -> str:
    """A file's name without its extension, be that `.edf` or `.csv.gz`."""
    return Path(path.stem).stem if path.suffix.lower() == ".gz" else path.stem


def suffix_of(path: Path) -> str:
    """A file's extension in lower case, without any `.gz`."""
    return path.name[len(night_name(path)) :].lower().removesuffix(".gz")


def shown(path: Path, folder: Path) -> str:
    """A path as seen from the folder."""
    return (path.relative_to(folder) if path.is_relative_to(folder) else path).as_posix()


def files_under(folder: Path) -> Iterator[Path]:
    """The files in a folder and below, in order, less hidden ones and BIDS's side folders."""
    seen = set()
    for parent, folders, files in os.walk(folder, onerror=_raise, followlinks=True):
        if (real := os.path.realpath(parent)) in seen:
            folders.clear()
            continue
        seen.add(real)
        passed = _NOT_RAW_IN_BIDS if "dataset_description.json" in files else ()
        folders[:] = sorted(one for one in folders if one[0] != "." and one not in passed)
        yield from (Path(parent, name) for name in sorted(files) if name[0] != ".")


def holds_signals(path: Path) -> bool:
    """Whether a file is an XDF, or an EDF or BDF with more than annotations."""
    if suffix_of(path) not in EDF_SUFFIXES:
        return suffix_of(path) in XDF_SUFFIXES
    try:
        return not all(signal.holds_annotations for signal in read_header(path).signals)
    except (InputError, OSError):
        return True  # so that it is reported


def holds_features(path: Path) -> bool:
    """Whether a file is a feature table."""
    try:
        return suffix_of(path) in TEXT_SUFFIXES and is_feature_table(path)
    except (InputError, OSError):
        return path.suffix.lower() == ".gz"  # so that a damaged one is reported


def _raise(error: OSError) -> None:
    raise error
