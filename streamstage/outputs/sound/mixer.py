"""Places each sound at its frame of a running stream.

The device calls compiled code, which never takes the GIL: no Python thread can make it late. That
code and `Mixer` share a table of voices, in which `state` says whose turn it is to write.
"""

import ctypes
import functools
import math
import sys
import threading
import time
from typing import Any, NamedTuple

import numpy as np
from llvmlite import binding
from numba import cfunc, types
from numba.extending import intrinsic
from numba.np.numpy_support import carray
from numpy.typing import NDArray

from streamstage.base.jit import kernel
from streamstage.messages import Outcome
from streamstage.outputs.sound.sounds import FULL_SCALE, RATE, Sound

BUFFER = 0.03
"""Seconds of sound that the device holds."""
FADE = 0.08
STALE = 0.15
"""Seconds that a stream may hold up a sound before it is dropped. One that loops is kept."""

_HELD = 0.75 * BUFFER
"""Seconds until the end of a full buffer leaves. PulseAudio gives the rest to the hardware."""
_VOICES = 256
_RECENT = 16
_FAINT = 0.01
_RELEASE = 1 / (0.2 * RATE)
_FREE, _WAITING, _SOUNDING = range(3)
_ENDINGS: tuple[Outcome | None, ...] = (None, "delivered", "faded", "dropped", "lost")
_WHOLE, _FADED, _DROPPED, _LOST = range(1, 5)

_VOICE = np.dtype(
    [(name, np.int64) for name in ("state", "address", "length", "loop", "fading", "played")]
    + [(name, np.float64) for name in ("at", "deadline", "volume", "swell", "growth", "left")]
    + [("began", np.float64), ("ending", np.int64)]
)
_STREAM = np.dtype(
    [(name, np.int64) for name in ("voices", "calls", "position", "dropped", "seconds", "nanos")]
    + [("called", np.float64), ("limit", np.float64), ("origins", np.float64, _RECENT)]
)


class Progress(NamedTuple):
    """How far a sound has come."""

    began: float | None
    """Unix time at which its first frame leaves the buffer."""
    ending: Outcome | None


class Voice:
    """One sound that a mixer was given. It keeps alive the frames that its row points to."""

    def __init__(self, sound: Sound, group: str, lock: threading.Lock) -> None:
        self.sound, self.group, self._lock = sound, group, lock
        self.row: NDArray[Any] = np.zeros(1, _VOICE)
        """A view of the mixer's table, and a copy once another sound has its place."""

    def progress(self) -> Progress:
        """As of now."""
        with self._lock:
            ending = _ENDINGS[self.row["ending"][0]]
            return Progress(float(self.row["began"][0]) or None, ending)

    def fade(self) -> None:
        """Fade it out, or drop it if it has not begun."""
        with self._lock:
            self.row["fading"] = True


class Mixer:
    """The sounds that wait and those that play. It outlives the streams that it feeds."""

    def __init__(self) -> None:
        self._voices, self._stream = np.zeros(_VOICES, _VOICE), np.zeros(1, _STREAM)
        self._stream["voices"], self._stream["limit"] = self._voices.ctypes.data, 1.0
        self._held: dict[int, Voice] = {}
        self._lock = threading.Lock()

    @property
    def address(self) -> int:
        """What the device's user data must point to."""
        return self._stream.ctypes.data

    @property
    def position(self) -> int:
        """Frames handed to devices so far."""
        return int(self._stream["position"][0])

    @property
    def idle(self) -> float:
        """Seconds since a device last took frames."""
        return time.time() - float(self._stream["called"][0])

    @property
    def dropped(self) -> int:
        """Sounds that came too late to be played, or found no voice."""
        return int(self._stream["dropped"][0])

    @property
    def busy(self) -> bool:
        """Whether any sound waits or plays."""
        return bool(self._voices["state"].any())

    def add(
        self, sound: Sound, *, at: float, volume: float, group: str, loop: bool, rise: float
    ) -> Voice:
        """As `Speaker.play`."""
        frames, voice = sound.frames, Voice(sound, group, self._lock)
        deadline = math.inf if loop else max(at, time.time() + BUFFER) + STALE
        swell, growth = (_FAINT, _FAINT ** (-1 / max(rise * RATE, 1))) if rise > 0 else (1.0, 1.0)
        gain = min(volume, 1.0) / FULL_SCALE if volume > 0 else 0.0
        with self._lock:
            free = np.flatnonzero(self._voices["state"] == _FREE)
            if not free.size:
                self._stream["dropped"] += 1
                voice.row["ending"] = _DROPPED
                return voice
            slot = int(free[0])
            if before := self._held.get(slot):
                before.row = before.row.copy()
            self._held[slot], voice.row = voice, self._voices[slot : slot + 1]
            self._voices[slot] = (
                *(_FREE, frames.ctypes.data, len(frames), loop, False, 0),
                *(at, deadline, gain, swell, growth, 1.0, 0.0, 0),
            )
            self._voices["state"][slot] = _WAITING
        return voice

    def fade(self, group: str | None) -> None:
        """As `Speaker.fade`; None is every group."""
        with self._lock:
            for slot, voice in self._held.items():
                if group in (None, voice.group):
                    self._voices["fading"][slot] = True

    def sweep(self) -> None:
        """Free the voices that have no more to say. Only while no device is calling."""
        with self._lock:
            voices = self._voices
            over = (voices["fading"] != 0) | (voices["deadline"] < time.time())
            voices["ending"][over & (voices["state"] != _FREE)] = _LOST
            voices["state"][over] = _FREE


@functools.cache
def data_callback(user_data_offset: int) -> Any:
    """miniaudio's `ma_device_data_proc`, for stereo floats. Its `address` is the C function."""
    library = ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None)
    clock = library["_timespec64_get" if sys.platform == "win32" else "timespec_get"]
    binding.add_symbol(_timespec_get.symbol, ctypes.cast(clock, ctypes.c_void_p).value)

    def fill(device: int, output: int, _: int, count: int) -> None:
        address = carray(_pointer(device + user_data_offset), 1, np.intp)[0]
        stream = carray(_pointer(address), 1, _STREAM)[0]
        _timespec_get(address + _CLOCK, 1)
        # On Windows the nanoseconds fill only half of their field.
        now = stream.seconds + 1e-9 * (stream.nanos & 0xFFFFFFFF)
        voices = carray(_pointer(stream.voices), _VOICES, _VOICE)
        _mix(stream, voices, carray(_pointer(output), (int(count), 2), np.float32), now)

    signature = types.void(types.intp, types.intp, types.intp, types.uint32)
    try:
        return cfunc(signature, cache=True)(fill)
    except RuntimeError:  # no folder can be written, of which `kernel` has warned
        return cfunc(signature)(fill)


_timespec_get: Any = types.ExternalFunction("streamstage_clock", types.intc(types.intp, types.intc))
_CLOCK = _STREAM.fields["seconds"][1]  # type: ignore[index]


def _as_pointer(_: Any, address: Any) -> Any:
    def cast(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(types.voidptr))

    return types.voidptr(address), cast


_pointer: Any = intrinsic(_as_pointer)


@kernel
def _mix(stream: Any, voices: Any, output: NDArray[np.float32], now: float) -> None:
    """Add what is due to `output`, which comes as silence."""
    stalled = now - stream.called > STALE + len(output) / RATE
    start = _leaving_time(stream, len(output), now)
    for slot in range(_VOICES):
        voice, first = voices[slot], 0.0
        if voice.state == _WAITING:
            first = max(0.0, (voice.at - start) * RATE)
            if voice.fading:
                voice.ending, voice.state = _DROPPED, _FREE
            elif start > voice.deadline:
                voice.ending, voice.state, stream.dropped = _LOST, _FREE, stream.dropped + 1
            elif first < len(output):
                voice.began, voice.state = start + int(first) / RATE, _SOUNDING
        elif voice.state == _SOUNDING and stalled and (voice.fading or not voice.loop):
            voice.ending, voice.state = _LOST, _FREE
        if voice.state == _SOUNDING:
            _add_voice(voice, output, int(first))
    _limit(stream, output)


@kernel
def _leaving_time(stream: Any, count: int, now: float) -> float:
    """The Unix time at which the first of the next `count` frames will leave the buffer.

    A call that fills the buffer may come late but never early, so the earliest of the recent
    ones tells when the stream began. After the buffer ran dry the older ones tell nothing.
    """
    origin = now + _HELD - (stream.position + count) / RATE
    ran_dry = now - stream.called > BUFFER
    stream.origins[stream.calls % _RECENT] = origin
    for call in range(_RECENT):
        if ran_dry:
            stream.origins[call] = origin
        origin = min(origin, stream.origins[call])
    start = origin + stream.position / RATE
    stream.calls, stream.called, stream.position = stream.calls + 1, now, stream.position + count
    return start


@kernel
def _add_voice(voice: Any, output: NDArray[np.float32], first: int) -> None:
    frames = carray(_pointer(voice.address), (voice.length, 2), np.int16)
    for row in range(first, len(output)):
        gain = voice.volume * voice.swell * voice.left
        output[row, 0] += gain * frames[voice.played, 0]
        output[row, 1] += gain * frames[voice.played, 1]
        voice.swell = min(1.0, voice.swell * voice.growth)
        voice.left -= voice.fading / (FADE * RATE)
        voice.played = (voice.played + 1) % voice.length
        if voice.left <= 0 or not (voice.played or voice.loop):
            voice.ending = _FADED if voice.left < 1 else _WHOLE
            voice.state = _FREE
            return


@kernel
def _limit(stream: Any, output: NDArray[np.float32]) -> None:
    """Turn down at once what would pass full scale, and come back slowly."""
    for row in range(len(output)):
        peak = max(abs(output[row, 0]), abs(output[row, 1]), 1.0)
        stream.limit = min(stream.limit + _RELEASE, 1 / peak)
        output[row, 0] *= stream.limit
        output[row, 1] *= stream.limit
