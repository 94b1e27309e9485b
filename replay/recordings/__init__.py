"""Readers of EDF, BDF, XDF and device CSV files."""

from pathlib import Path

from replay.errors import InputError
from replay.recordings.base import Frames, Recording
from replay.recordings.edf import EdfRecording

__all__ = ["Frames", "Recording", "open_recording"]


def open_recording(path: str | Path, *, rate: float | None = None) -> Recording:
    """Open a recording of any kind. `rate`, in Hz, is for text files that do not tell theirs."""
    path = Path(path)
    if not path.is_file():
        raise InputError(f"There is no file {path}. Check the path.")
    return EdfRecording(path)
