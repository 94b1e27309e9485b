"""What can be played: the built-in sounds, and files."""

import contextlib
import functools
import stat
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from streamstage.base.blocks import Samples
from streamstage.base.errors import InputError
from streamstage.base.limits import check_size

RATE = 48_000
FULL_SCALE = 32_767
LONGEST = 600
"""Seconds. A sound is held in memory, at 12 MB a minute."""

_LARGEST_FILE = 4 * 8 * 192_000 * LONGEST + 10**8  # eight channels of 32 bits at 192 kHz, and tags
_SILENT = FULL_SCALE / 1000


@dataclass(frozen=True, eq=False)
class Sound:
    """Built-in sounds peak at full scale. Files keep their levels, which a study may have set."""

    name: str
    frames: NDArray[np.int16]
    """A row of left and right for each instant, at `RATE`."""

    @property
    def seconds(self) -> float:
        """How long it lasts."""
        return len(self.frames) / RATE


def load_sound(name: str) -> Sound:
    """One of `BUILT_IN`, or a WAV, FLAC, MP3 or Ogg Vorbis file, read again only if it changed."""
    if name in BUILT_IN:
        return _built_in(name)
    try:
        path = Path(name).expanduser().absolute()
        status = path.stat()
    except (OSError, ValueError, RuntimeError):
        status = None
    if status is None or not stat.S_ISREG(status.st_mode):
        raise InputError(
            f'There is no sound "{name}". Give the path of a WAV, FLAC, MP3 or Ogg file, or one '
            f"of: {', '.join(BUILT_IN)}."
        )
    return _from_file(name, path, (status.st_mtime_ns, status.st_size))


@functools.lru_cache(maxsize=256)
def _from_file(name: str, path: Path, version: tuple[int, int]) -> Sound:
    check_size(path, _LARGEST_FILE, f"Give a sound of at most {LONGEST // 60} minutes.")
    frames = _decode(path)
    if not frames.size:
        raise InputError(
            f"{name} cannot be read as a sound. Save it again as WAV, FLAC, MP3 or Ogg Vorbis."
        )
    if max(int(frames.max()), -int(frames.min())) < _SILENT:
        raise InputError(f"{name} holds only silence. Choose another file, or make it louder.")
    return Sound(name, frames)


def _decode(path: Path) -> NDArray[np.int16]:
    """Empty if it is no sound."""
    import miniaudio

    try:
        path.open("rb").close()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check its permissions.") from None
    decoded = bytearray()
    with contextlib.suppress(miniaudio.MiniaudioError):
        for piece in miniaudio.stream_file(str(path), nchannels=2, sample_rate=RATE):
            decoded += piece
            if len(decoded) > 4 * RATE * LONGEST:
                raise InputError(f"{path} lasts more than {LONGEST // 60} minutes. Cut it shorter.")
        return np.frombuffer(decoded, np.int16).reshape(-1, 2)
    return np.zeros((0, 2), np.int16)


@functools.cache
def _built_in(name: str) -> Sound:
    return _at_full_scale(name, _MAKERS[name]())


@functools.cache
def floor_noise() -> Sound:
    """Steady pink noise that loops without a seam."""
    return _at_full_scale("floor", _pink_noise(4 * RATE))


def _at_full_scale(name: str, wave: Samples) -> Sound:
    mono = np.round(FULL_SCALE * wave / np.abs(wave).max()).astype(np.int16)
    return Sound(name, np.column_stack([mono, mono]))


def _pink() -> Samples:
    """50 ms of 1/f noise from 100 Hz to 16 kHz, the same in every night."""
    return _ramped(_pink_noise(RATE // 20), 0.005, 0.005)


def _pink_noise(count: int) -> Samples:
    """Its end joins its start."""
    hz = np.fft.rfftfreq(count, 1 / RATE)
    heights = ((hz >= 100) & (hz <= 16_000)) / np.sqrt(np.maximum(hz, 1))
    turns = np.random.RandomState(0).random_sample(hz.size)  # NumPy never changes this stream
    return np.fft.irfft(heights * np.exp(2j * np.pi * turns))


def _bell(hz: float, seconds: float) -> Samples:
    time = np.arange(round(seconds * RATE)) / RATE
    wave = np.zeros(time.size)
    for partial, height in ((1, 1.0), (2, 0.3), (3, 0.1)):
        decay = np.exp(-4 * partial * time / seconds)
        wave += height * decay * np.sin(2 * np.pi * partial * hz * time)
    return _ramped(wave, 0.008, seconds / 4)


def _alarm() -> Samples:
    """Four rising notes and a rest."""
    wave = np.zeros(4 * RATE)
    for beat, hz in enumerate((523.25, 659.26, 783.99, 1046.5)):
        note, start = _bell(hz, 2.2), beat * RATE * 2 // 5
        wave[start : start + note.size] += note
    return wave


def _ramped(wave: Samples, rise: float, fall: float) -> Samples:
    time = np.arange(wave.size) / RATE
    share = np.minimum(1, np.minimum(time / rise, time[::-1] / fall))
    return wave * np.sin(np.pi / 2 * share) ** 2


_MAKERS: dict[str, Callable[[], Samples]] = {
    "pink": _pink,
    "chime": lambda: _bell(880, 1.0),
    "alarm": _alarm,
}
BUILT_IN = tuple(_MAKERS)
