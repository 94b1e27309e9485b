"""A ZMax's recording: a folder with an EDF for each signal."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path

import numpy as np

from streamstage.base import known_devices
from streamstage.base.blocks import Block, Samples
from streamstage.base.errors import InputError
from streamstage.files.archives import Unpacked, names_beside, without_gz
from streamstage.files.recordings.base import Recording
from streamstage.files.recordings.edf import EdfRecording

_LABELS = ("EEG L", "EEG R")
_PART = re.compile(
    r"(EEG [LR]|BATT|BODY TEMP|d[XYZ]|LIGHT|NASAL [LR]|NOISE|RSSI|OXY_.+|PARSED_.+)\.edf", re.I
)
_PIECE = 2**16


def zmax_files(path: Path) -> list[Path]:
    """The left and the right EEG, if this is a folder that has both. Else nothing."""
    for suffix in (".edf", ".edf.gz") if path.is_dir() else ():
        files = [path / f"{label}{suffix}" for label in _LABELS]
        if all(file.is_file() for file in files):
            return files
    return []


def is_zipped_zmax(path: Path) -> bool:
    """Whether a file is a zip of such a folder."""
    return {f"{label}.edf" for label in _LABELS} <= set(names_beside(path))


def is_zmax_part(name: str) -> bool:
    """Whether a file in such a folder is one of the headband's signals."""
    return _PART.fullmatch(without_gz(name)) is not None


class ZmaxRecording(Recording):
    """Both EEG channels. Where one file ends before the other, its samples are NaN."""

    def __init__(self, folder: Path) -> None:
        self.path = folder if folder.name not in ("", "..") else folder.resolve()
        self._unpacked = None if folder.is_dir() else Unpacked(folder)
        files = zmax_files(self._unpacked.path.parent if self._unpacked else folder)
        self._files = left, right = [EdfRecording(file) for file in files]
        for file in self._files:
            if len(file.channels) != 1:
                raise InputError(
                    f"{file.path} holds {len(file.channels)} signals, and a ZMax's file holds one. "
                    "Give the file itself, not its folder."
                )
        if (left.start, left.channels[0].rate) != (right.start, right.channels[0].rate):
            raise InputError(
                f"EEG L.edf and EEG R.edf in {folder} differ in their start or rate, so they are "
                "not one recording. Give one of the files."
            )
        self.start = left.start
        self.channels = [
            replace(file.channels[0], label=label, kind="EEG", front_end=known_devices.ZMAX)
            for file, label in zip(self._files, _LABELS, strict=True)
        ]

    def blocks(self, indices: Sequence[int]) -> Iterator[Block]:
        if len(indices) == 1:
            yield from self._files[indices[0]].blocks([0])
            return
        readers = [_pieces(self._files[index]) for index in indices]
        while length := max(map(len, columns := [next(one, np.empty(0)) for one in readers])):
            rows = np.full((length, len(columns)), np.nan)
            for at, column in enumerate(columns):
                rows[: len(column), at] = column
            yield Block(rows)


def _pieces(file: EdfRecording) -> Iterator[Samples]:
    """Of one length but for the last, with NaN for what is missing."""
    waiting = np.empty(0)
    for block in file.blocks([0]):
        holes = (min(_PIECE, block.missing - at) for at in range(0, block.missing, _PIECE))
        for part in chain((np.full(size, np.nan) for size in holes), [block.samples[:, 0]]):
            waiting = np.concatenate([waiting, part])
            while len(waiting) >= _PIECE:
                yield waiting[:_PIECE]
                waiting = waiting[_PIECE:]
    yield waiting
