"""Readers of every kind of recording, each of which may be in a gzip or zip."""

import logging
import math
from collections.abc import Callable
from pathlib import Path

from streamstage.base.errors import InputError
from streamstage.base.naming import setting
from streamstage.files.archives import head_of, inner_name
from streamstage.files.recordings.base import Recording
from streamstage.files.recordings.cyton_card import CytonCardRecording, is_cyton_card
from streamstage.files.recordings.device_csv import CsvRecording
from streamstage.files.recordings.edf import EdfRecording
from streamstage.files.recordings.edf_header import looks_like_edf
from streamstage.files.recordings.openmuse import OpenMuseRecording, is_openmuse
from streamstage.files.recordings.through_mne import (
    MNE_FORMATS,
    MneRecording,
    companions,
    header_of,
)
from streamstage.files.recordings.xdf import XdfRecording
from streamstage.files.recordings.zmax_folder import ZmaxRecording, is_zipped_zmax, zmax_files

__all__ = [
    "EDF_SUFFIXES",
    "MNE_SUFFIXES",
    "XDF_SUFFIXES",
    "Recording",
    "existing_file",
    "files_of",
    "is_edf",
    "is_text",
    "open_recording",
]

log = logging.getLogger(__name__)

EDF_SUFFIXES = (".edf", ".bdf", ".rec")
XDF_SUFFIXES = (".xdf", ".xdfz")
MNE_SUFFIXES = tuple(MNE_FORMATS)

_HEAD_BYTES = 4096


def open_recording(path: str | Path, *, rate: float | None = None) -> Recording:
    """Open a recording of any kind. `rate`, in Hz, replaces that of an XDF or text file."""
    path = Path(path)
    if rate is not None and not 0 < rate < math.inf:
        raise InputError(
            f"{setting('rate')} must be a positive number of samples a second, not {rate:g}."
        )
    if zmax_files(path) or is_zipped_zmax(existing_file(path)):
        return ZmaxRecording(path)
    path = header_of(path)
    if _is_xdf(path):
        return XdfRecording(path, rate)
    if not (reader := _reader_with_rates(path)):
        on_card = is_cyton_card(head_of(path, _HEAD_BYTES))
        return CytonCardRecording(path, rate) if on_card else CsvRecording(path, rate)
    if rate is not None:
        log.warning("%s states its own rates, so %s is not used.", path.name, setting("rate"))
    return reader(path)


def _reader_with_rates(path: Path) -> Callable[[Path], Recording] | None:
    if is_edf(path):
        return EdfRecording
    if _suffix(path) in MNE_SUFFIXES:
        return MneRecording
    return OpenMuseRecording if is_openmuse(path) else None


def existing_file(path: str | Path) -> Path:
    """The path, once it is known to be a file with something in it."""
    path = Path(path)
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give a file in it.")
    if not path.exists():
        raise InputError(f"There is no file {path}. Check the path.")
    if not path.is_file():
        raise InputError(f"{path} is a pipe or a device. Save it to a file first.")
    if not path.stat().st_size:
        raise InputError(f"{path} is empty. Copy or export it again.")
    return path


def files_of(path: Path) -> list[Path]:
    """The files of one recording: that at the path and those that go with it, or a folder's."""
    if files := zmax_files(path):
        return list(map(existing_file, files))
    header = header_of(existing_file(path))
    return [header, *companions(header)]


def is_edf(path: Path) -> bool:
    """Whether a file is EDF or BDF, by its name or its first bytes."""
    return _suffix(path) in EDF_SUFFIXES or looks_like_edf(head_of(path))


def is_text(path: Path) -> bool:
    """Whether a file is none of the formats that could not be a table."""
    if _is_xdf(path) or is_edf(path) or _suffix(path) in MNE_SUFFIXES:
        return False
    return not is_cyton_card(head_of(path, _HEAD_BYTES))


def _is_xdf(path: Path) -> bool:
    return _suffix(path) in XDF_SUFFIXES or head_of(path, 4) == b"XDF:"


def _suffix(path: Path) -> str:
    return Path(inner_name(path)).suffix.lower()
