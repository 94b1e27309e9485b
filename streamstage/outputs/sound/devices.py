"""The system's output devices, through miniaudio's C interface.

Its Python classes accept only a callback in Python, and fall back on a backend that plays nothing.
"""

import contextlib
import os
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

from miniaudio import Backend, ffi, lib

from streamstage.base.errors import InputError
from streamstage.outputs.sound.mixer import BUFFER, Mixer, data_callback
from streamstage.outputs.sound.pulse import SinkProbe, SinkState
from streamstage.outputs.sound.sounds import RATE

_APPLICATION = ffi.new("char[]", b"streamstage")
_PERIODS = 3
_NOWHERE = ("null", "auto_null")
"""ALSA's device that discards, and the sink that PulseAudio makes up when it has no other."""


class OutputDevice(NamedTuple):
    """One place to which sound can go."""

    name: str
    key: str
    """The name that PulseAudio or ALSA knows it by; elsewhere its number in the list."""
    handle: Any
    is_default: bool


class SoundSystem:
    """A connection to the first backend that answers. For one thread."""

    def __init__(self, backend: int | None = None) -> None:
        backends = _backends() if backend is None else [backend]
        config = lib.ma_context_config_init()
        config.pulse.pApplicationName = config.jack.pClientName = _APPLICATION
        self._context = ffi.new("ma_context*")
        failed = lib.ma_context_init(backends, len(backends), ffi.addressof(config), self._context)
        self.backend: int | None = None if failed else self._context.backend

    def close(self) -> None:
        """After its streams."""
        if self.backend is not None:
            lib.ma_context_uninit(self._context)

    def devices(self) -> dict[str, OutputDevice]:
        """By name. Two of one make are told apart by their keys."""
        found, count = ffi.new("ma_device_info**"), ffi.new("ma_uint32*")
        if self.backend is None or lib.ma_context_get_devices(
            self._context, found, count, ffi.NULL, ffi.NULL
        ):
            return {}
        devices = [self._describe(found[0][number], number) for number in range(count[0])]
        names = [device.name for device in devices]
        return {
            device.name if names.count(device.name) == 1 else _in_full(device): device
            for device in devices
            if device.key not in _NOWHERE
        }

    def plays_to_nowhere(self) -> bool:
        """Whether PulseAudio has lost its last device, and moved the default to a made-up one."""
        return self.backend == lib.ma_backend_pulseaudio and not self.devices()

    @contextlib.contextmanager
    def probe(self, device: OutputDevice | None) -> Iterator[Callable[[], SinkState | None]]:
        """What asks how the device, or the default, stands. Only PulseAudio is ever muted."""
        if self.backend != lib.ma_backend_pulseaudio:
            yield SinkState
            return
        with contextlib.closing(SinkProbe(device.key if device else None)) as probe:
            yield probe.state

    def _describe(self, info: Any, number: int) -> OutputDevice:
        handle = ffi.new("ma_device_id*", info.id)
        named = self.backend in (lib.ma_backend_pulseaudio, lib.ma_backend_alsa)
        key = _text(ffi.cast("char*", handle)) if named else str(number)
        return OutputDevice(_text(info.name), key, handle, bool(info.isDefault))

    @contextlib.contextmanager
    def stream(self, device: OutputDevice | None, mixer: Mixer) -> Iterator[None]:
        """Have the device, or the default, play from the mixer. If it cannot, the mixer stands."""
        config = lib.ma_device_config_init(lib.ma_device_type_playback)
        config.sampleRate, config.playback.channels = RATE, 2
        config.playback.format = lib.ma_format_f32
        # A stream that names its sink is ended with it, and not moved to another.
        config.playback.pDeviceID = device.handle if device else ffi.NULL
        # PulseAudio takes the period for its whole latency.
        parts = 1 if self.backend == lib.ma_backend_pulseaudio else _PERIODS
        config.periodSizeInMilliseconds, config.periods = round(1000 * BUFFER / parts), _PERIODS
        config.noFixedSizedCallback = True
        config.dataCallback = compiled_callback()
        config.pUserData = ffi.cast("void*", mixer.address)
        stream = ffi.new("ma_device*")
        with contextlib.ExitStack() as stack:
            if not lib.ma_device_init(self._context, ffi.addressof(config), stream):
                stack.callback(lib.ma_device_uninit, stream)
                stack.callback(lib.ma_device_stop, stream)
                lib.ma_device_start(stream)
            yield


def compiled_callback() -> Any:
    """The first call after installing takes some seconds."""
    fill = data_callback(ffi.offsetof("ma_device", "pUserData"))
    return ffi.cast("ma_device_data_proc", fill.address)


def choose(wanted: str, devices: dict[str, OutputDevice], *, exactly: bool) -> list[str]:
    """The names of the devices that `wanted` may mean."""
    whole = [n for n, d in devices.items() if wanted in (d.name, d.key, _in_full(d))]
    if whole or exactly:
        return whole
    return [n for n, d in devices.items() if wanted.casefold() in _in_full(d).casefold()]


def refusal(problem: str, names: Sequence[str]) -> InputError:
    """With the devices that there are."""
    if not names:
        return InputError(
            f"{problem} No output device was found. Connect one, and check that this user's "
            "sound server is running."
        )
    return InputError(f"{problem} Choose one of: {'; '.join(names)}.")


def _backends() -> list[int]:
    if os.environ.get("PULSE_SERVER"):  # whoever names a server wants no other
        return [Backend.PULSEAUDIO.value]
    return [one.value for one in Backend if one not in (Backend.NULL, Backend.CUSTOM)]


def _in_full(device: OutputDevice) -> str:
    return f"{device.name} [{device.key}]"


def _text(characters: Any) -> str:
    return ffi.string(characters).decode(errors="replace")
