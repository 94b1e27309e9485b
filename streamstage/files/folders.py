"""Finding recordings in folders, and naming them."""

import os
import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from streamstage.base.errors import InputError
from streamstage.files.archives import DamagedArchive, head_of, inner_name
from streamstage.files.feature_table import is_feature_table
from streamstage.files.recordings import EDF_SUFFIXES, MNE_SUFFIXES, XDF_SUFFIXES
from streamstage.files.recordings.cyton_card import is_cyton_card
from streamstage.files.recordings.edf_header import read_header
from streamstage.files.recordings.muse_messages import eeg_kinds_in
from streamstage.files.recordings.openmuse import is_openmuse
from streamstage.files.recordings.zmax_folder import is_zmax_part, zmax_files
from streamstage.files.text import read_lines

TEXT_SUFFIXES = (".tsv", ".csv", ".txt")
_SUFFIXES = (*EDF_SUFFIXES, *XDF_SUFFIXES, *MNE_SUFFIXES, *TEXT_SUFFIXES, ".xml")
_DEVICE_HEADER = re.compile(
    r"%OpenBCI|%OBCI|timestamps?\W.*(TP9.*TP10|eeg_1.*eeg_4)|(\w*[,;\t]){0,2}TP9\W+AF7\W",
    re.IGNORECASE,
)
_BRAINFLOW_ROW = re.compile(
    r"(-?\d+[.,]\d{6}[\t,]){2,}[1-3]\d{9}[.,]\d{6}([\t,]-?\d+[.,]\d{6})?,?$"
)
# Files that MNE keeps in its format, and that are no recording or only the rest of one.
_OTHER_FIF = re.compile(
    r".*[_-](epo|ave|ica|cov|fwd|inv|trans|proj|eve|annot|src|bem|sol)|.*_split-(?!0*1_).*"
)
_HEADER_WITHIN = 3
_NOT_RAW_IN_BIDS = ("code", "derivatives", "sourcedata")


def night_name(path: Path) -> str:
    """A file's name without its extension, be that `.edf`, `.csv.gz` or `.zip`."""
    if zmax_files(path):
        return Path(os.path.abspath(path)).name
    outer, inner = path.suffix.lower(), Path(path.stem)
    twice = outer == ".gz" or (outer == ".zip" and inner.suffix.lower() in _SUFFIXES)
    return inner.stem if twice else path.stem


def suffix_of(path: Path) -> str:
    """A file's extension in lower case, without any `.gz`. Of a zip, that of the file in it."""
    if path.suffix.lower() == ".zip":
        return Path(_zipped_name(path)).suffix.lower()
    return path.name[len(night_name(path)) :].lower().removesuffix(".gz")


def shown(path: Path, folder: Path) -> str:
    """A path as seen from the folder."""
    return (path.relative_to(folder) if path.is_relative_to(folder) else path).as_posix()


def files_under(folder: Path) -> Iterator[Path]:
    """The files in a folder and below, in order, less hidden ones and BIDS's side folders.

    A ZMax's folder stands in place of its signals' files, and a file in place of its zip.
    """
    seen = set()
    for parent, folders, files in os.walk(folder, onerror=_raise, followlinks=True):
        if (real := os.path.realpath(parent)) in seen:
            folders.clear()
            continue
        seen.add(real)
        passed = _NOT_RAW_IN_BIDS if "dataset_description.json" in files else ()
        folders[:] = sorted(one for one in folders if one[0] != "." and one not in passed)
        if zmax_files(Path(parent)):
            yield Path(parent)
            files = [name for name in files if not is_zmax_part(name)]
        paths = (Path(parent, name) for name in sorted(files) if name[0] != ".")
        yield from (path for path in paths if not _lies_unpacked(path))


def _lies_unpacked(path: Path) -> bool:
    if path.suffix.lower() != ".zip" or (name := _zipped_name(path)) == path.name:
        return False
    return path.with_name(name).exists() or (path.with_suffix("") / name).exists()


def _zipped_name(path: Path) -> str:
    try:
        return inner_name(path)
    except (InputError, OSError):
        return path.name


def is_collection(path: Path) -> bool:
    """Whether a path is a folder of recordings, and not a single one."""
    return path.is_dir() and not (
        zmax_files(path) and sum(map(holds_signals, files_under(path))) == 1
    )


def holds_signals(path: Path, *, if_damaged: bool = True) -> bool:
    """Whether a file is a recording by its format, or as a known device's text.

    An EDF needs more than annotations. By default a damaged EDF or zip counts,
    so that it is reported rather than passed over.
    """
    suffix = suffix_of(path)
    try:
        if zmax_files(path):
            return True
        if suffix in EDF_SUFFIXES:
            return not all(signal.holds_annotations for signal in read_header(path).signals)
        if suffix in TEXT_SUFFIXES:
            return _is_a_devices(path)
        if suffix == ".zip":
            inner_name(path)
    except (InputError, OSError) as error:
        broken_zip = suffix == ".zip" and isinstance(error, DamagedArchive)
        return if_damaged and (suffix in EDF_SUFFIXES or broken_zip)
    if suffix == ".fif":
        return not _is_other_fif(path)
    return suffix in (*XDF_SUFFIXES, *MNE_SUFFIXES)


def _is_a_devices(path: Path) -> bool:
    if is_cyton_card(head_of(path, 4096)) or is_openmuse(path) or eeg_kinds_in(path):
        return True
    head = (line.replace('"', "") for line in islice(read_lines(path), _HEADER_WITHIN))
    return any(_DEVICE_HEADER.match(line[:4096]) or _BRAINFLOW_ROW.match(line) for line in head)


def _is_other_fif(path: Path) -> bool:
    name = night_name(path)
    sequel = re.fullmatch(r"(.*)-\d+", name)
    first = sequel and path.with_name(path.name.replace(name, sequel[1], 1))
    return bool(_OTHER_FIF.fullmatch(name) or (first and first.exists()))


def holds_features(path: Path) -> bool:
    """Whether a file is a feature table."""
    try:
        return suffix_of(path) in TEXT_SUFFIXES and is_feature_table(path)
    except (InputError, OSError):
        return path.suffix.lower() == ".gz"  # so that a damaged one is reported


def _raise(error: OSError) -> None:
    raise error
