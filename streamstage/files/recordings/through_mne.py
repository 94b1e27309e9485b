"""BrainVision, EEGLAB and FIF files, which MNE reads."""

import inspect
import logging
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count, takewhile
from pathlib import Path
from typing import Any

from streamstage.base.blocks import Samples
from streamstage.base.errors import InputError
from streamstage.base.limits import check_size
from streamstage.files.archives import Unpacked, inner_name, without_gz
from streamstage.files.recordings.memory import RawRecording

log = logging.getLogger(__name__)

MNE_FORMATS = {".vhdr": "BrainVision", ".set": "EEGLAB", ".fif": "FIF"}
_PARTS = {".vhdr": (".eeg", ".dat", ".vmrk"), ".set": (".fdt",)}
_LARGEST_TEXT = 100_000_000
_BREAK = re.compile(r"boundary|BAD boundary|New Segment.*")


def companions(path: Path) -> list[Path]:
    """The files beside a header with its samples and markers, or a FIF's rest, gzipped or not."""
    name = Path(without_gz(path.name))
    if name.suffix == ".fif":
        sequels = (_beside(path, f"{name.stem}-{number}", (".fif",)) for number in count(1))
        return [found[0] for found in takewhile(bool, sequels)]
    return _beside(path, name.stem, _PARTS.get(name.suffix.lower(), ()))


def header_of(path: Path) -> Path:
    """The header beside a file of samples or markers. Any other file stands for itself."""
    name = Path(without_gz(path.name))
    suffixes = tuple(main for main, parts in _PARTS.items() if name.suffix.lower() in parts)
    return next(iter(_beside(path, name.stem, suffixes)), path)


def _beside(path: Path, stem: str, suffixes: tuple[str, ...]) -> list[Path]:
    found = []
    for suffix in suffixes:
        names = (f"{stem}{one}{end}" for end in ("", ".gz") for one in (suffix, suffix.upper()))
        found += [one for one in map(path.with_name, names) if one.is_file()][:1]
    return found


def _read_raw(readers: Any, path: Path) -> Any:
    """A BrainVision header names its samples' file, and is left stale when the two are renamed."""
    try:
        return readers.read_raw(path, verbose="error")
    except FileNotFoundError:
        samples = _beside(path, path.stem, (".eeg", ".dat")) if path.suffix == ".vhdr" else []
        read = readers.read_raw_brainvision
        if not samples or "overrides" not in inspect.signature(read).parameters:  # an older MNE
            raise
        return read(path, overrides={"data_fname": samples[0].name}, verbose="error")


class MneRecording(RawRecording):
    """Read in pieces, except a `.set` that holds its own samples, which MNE loads whole."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._kind = MNE_FORMATS[Path(inner_name(path)).suffix.lower()]
        try:
            import mne
        except ImportError:
            raise InputError(
                f"{path.name} is in the {self._kind} format, which needs the mne extra: "
                "pip install 'streamstage[mne]'"
            ) from None
        self._file = Unpacked(path, companions(path))
        for part in self._file.path, *companions(self._file.path):
            if part.suffix.lower() in (".vhdr", ".vmrk"):  # which MNE reads whole
                check_size(part, _LARGEST_TEXT, "Copy the recording again, or export it as EDF.")
        with self._explained():
            raw = _read_raw(mne.io, self._file.path)
        super().__init__(raw, path)
        notes = raw.annotations
        onsets = (notes.onset - raw.first_time) * self._rate
        inside = (onsets > 1) & (onsets < raw.n_times - 1)
        if breaks := sum(bool(_BREAK.fullmatch(text)) for text in notes.description[inside]):
            log.warning(
                "%s was paused or cut in %d places. Its parts are staged end to end.",
                *(path.name, breaks),
            )

    def _read(self, indices: list[int], first: int, end: int) -> Samples:
        with self._explained():
            return super()._read(indices, first, end)

    @contextmanager
    def _explained(self) -> Iterator[None]:
        """MNE raises errors of any class for a damaged file."""
        try:
            with warnings.catch_warnings(action="ignore"):
                yield
        except Exception as error:
            cause = " ".join(str(error).split())[:200].rstrip(".") or type(error).__name__
            remedy = "Copy it again with the files that belong to it, or export it as EDF."
            if "7.3" in cause:
                remedy = "MATLAB's format 7.3 needs: pip install pymatreader"
            raise InputError(
                f"{self.path.name} is not a readable {self._kind} recording ({cause}). {remedy}"
            ) from None
