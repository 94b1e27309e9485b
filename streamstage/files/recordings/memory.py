"""Recordings that a program holds already: an array, or an MNE Raw. MNE is not imported."""

import math
from collections.abc import Iterator, Sequence
from datetime import timedelta
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from streamstage.base.blocks import Block, Samples
from streamstage.base.channels import Channel
from streamstage.base.errors import InputError
from streamstage.base.units import MICROVOLTS, check_unit, microvolts_per
from streamstage.files.prefilter import IN_DESCRIPTION, with_own_prefilter
from streamstage.files.recordings.base import Recording

_PIECE = 1 << 16
_MOST_CHANNELS = 1024
_FIFF_VOLT = 107
_SKIPPED = "bad_acq_skip"
# No amplifier's EEG moves by so many volts from one sample to the next.
_LARGEST_STEP = 0.01


def recording_of_array(
    samples: ArrayLike,
    rate: float,
    labels: Sequence[str] | None = None,
    unit: str | None = None,
) -> Recording:
    """One channel, or channels by samples, at `rate` Hz. NaN or a mask marks a missing sample."""
    check_unit(unit)
    rows = _channels_by_samples(samples)
    if isinstance(rate, bool) or not isinstance(rate, int | float | np.integer | np.floating):
        raise InputError("An array needs its samples per second. Give them as in rate=256.")
    if not 0 < rate < math.inf:
        raise InputError(f"The rate must be a positive number of samples a second, not {rate:g}.")
    names = [""] * len(rows) if labels is None else [labels] if isinstance(labels, str) else labels
    if len(names) != len(rows):
        raise InputError(
            f"The array has {len(rows)} channels and {len(names)} labels. Give one label for each."
        )
    return ArrayRecording(rows, [Channel(str(name), float(rate), unit or "") for name in names])


def recording_of_raw(raw: Any) -> Recording:
    """An `mne.io.Raw`, loaded or not. It is left as it is."""
    if not all(hasattr(raw, name) for name in ("info", "n_times", "get_data", "first_time")):
        raise InputError(f"A {type(raw).__name__} is not a continuous recording. Give an MNE Raw.")
    file = next(iter(raw.filenames), None)
    return RawRecording(raw, Path(file or "The Raw"))


class ArrayRecording(Recording):
    """Reads the caller's array in pieces, and never changes it."""

    def __init__(self, rows: np.ndarray, channels: Sequence[Channel]) -> None:
        self.path = Path("The array")
        self.channels = channels
        self._rows = rows

    def blocks(self, indices: Sequence[int]) -> Iterator[Block]:
        for first in range(0, self._rows.shape[1], _PIECE):
            piece = self._rows[list(indices), first : first + _PIECE].astype(np.float64)
            yield Block(_as_rows(np.ma.filled(piece, np.nan)))


class RawRecording(Recording):
    """Channels that are marked as bad, or are not of the type EEG, are staged only by name."""

    def __init__(self, raw: Any, path: Path) -> None:
        self.path = path
        self._raw = raw
        self._rate = float(raw.info["sfreq"])
        types = raw.get_channel_types()
        # MNE calls a channel `misc` unless it is told more.
        usable = "eeg" if "eeg" in types else "misc"
        kinds = [
            "" if kind == usable and name not in raw.info["bads"] else "misc"
            for name, kind in zip(raw.ch_names, types, strict=True)
        ]
        self.channels = [
            Channel(name, self._rate, unit, kind=kind)
            for name, unit, kind in zip(raw.ch_names, self._units(), kinds, strict=True)
        ]
        if (text := raw.info["description"] or "").startswith(IN_DESCRIPTION):
            self.channels = [with_own_prefilter(channel, text) for channel in self.channels]
        if began := raw.info["meas_date"]:
            self.start = began.replace(tzinfo=None) + timedelta(seconds=raw.first_time)

    def blocks(self, indices: Sequence[int]) -> Iterator[Block]:
        scales = np.array([[1e6 if self.channels[at].unit else 1.0] for at in indices])
        skipped = self._skipped()
        for first in range(0, self._raw.n_times, _PIECE):
            rows = _as_rows(self._read(list(indices), first, first + _PIECE) * scales)
            for low, high in np.clip(skipped - first, 0, len(rows)):
                rows[low:high] = np.nan
            yield Block(rows)

    def _read(self, indices: list[int], first: int, end: int) -> Samples:
        end = min(end, self._raw.n_times)
        return self._raw.get_data(indices, first, end, verbose="error")

    def _units(self) -> list[str]:
        """MNE labels numbers of an unknown unit as volts too."""
        raw = self._raw
        written = getattr(raw, "_orig_units", None) or {}
        middle = raw.n_times // 2
        piece = self._read(list(range(len(raw.ch_names))), middle, middle + 1024)
        if np.iscomplexobj(piece):
            raise InputError(f"{self.path.name} holds complex numbers. Give the EEG as recorded.")
        steps = np.nan_to_num(np.abs(np.diff(piece, prepend=piece[:, :1])))
        return [
            MICROVOLTS
            if one["unit"] == _FIFF_VOLT
            and microvolts_per(written.get(one["ch_name"], "V"))
            and np.median(own) < _LARGEST_STEP
            else ""
            for one, own in zip(raw.info["chs"], steps, strict=True)
        ]

    def _skipped(self) -> np.ndarray:
        """First and end sample of each pause in the acquisition, which MNE fills with zeros."""
        notes = self._raw.annotations
        pauses = [str(text).casefold() == _SKIPPED for text in notes.description]
        onsets = notes.onset[pauses] - self._raw.first_time
        spans = np.column_stack([onsets, onsets + notes.duration[pauses]])
        return np.rint(spans * self._rate).astype(np.int64)


def _channels_by_samples(samples: ArrayLike) -> np.ndarray:
    try:
        rows = samples if np.ma.isMaskedArray(samples) else np.asarray(samples)
    except ValueError:
        raise InputError("The array's channels differ in length. Give them one length.") from None
    assert isinstance(rows, np.ndarray)
    if rows.dtype.kind not in "iuf":
        raise InputError(f"The array holds {rows.dtype.name}, not real numbers. Give the samples.")
    if rows.ndim not in (1, 2):
        raise InputError(
            f"The array has {rows.ndim} dimensions. Give one channel, or channels by samples."
        )
    rows = rows[None] if rows.ndim == 1 else rows
    if len(rows) > min(_MOST_CHANNELS, max(rows.shape[1], 1)):
        raise InputError(
            f"The array has {len(rows):,} channels of {rows.shape[1]:,} samples. It must be "
            "channels by samples: transpose it."
        )
    return rows


def _as_rows(piece: Samples) -> Samples:
    return np.ascontiguousarray(np.where(np.isfinite(piece), piece, np.nan).T)
