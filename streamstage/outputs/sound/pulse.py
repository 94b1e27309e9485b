"""What miniaudio cannot ask PulseAudio or PipeWire: whether a device is muted, and its port.

The structures are the beginnings of those in `pulse/introspect.h`, which only ever grow at the end.
"""

import ctypes
import os
import time
from collections.abc import Callable
from ctypes import POINTER, c_char_p, c_int, c_uint8, c_uint32, c_uint64, c_void_p
from typing import Any, NamedTuple

_PATIENCE = 1.0
_READY, _NO_AUTOSPAWN, _RUNNING = 4, 1, 0


class SinkState(NamedTuple):
    """How a device stands."""

    muted: bool = False
    """It, or our stream on it, is muted or turned down to nothing."""
    port: bytes | None = None
    """A laptop's earphones and its loudspeaker are two ports of one device."""


class _Spec(ctypes.Structure):
    _fields_ = (("format", c_int), ("rate", c_uint32), ("channels", c_uint8))


class _PerChannel(ctypes.Structure):
    _fields_ = (("channels", c_uint8), ("values", c_uint32 * 32))


class _Sink(ctypes.Structure):
    _fields_ = (
        *(("name", c_char_p), ("index", c_uint32), ("description", c_char_p), ("spec", _Spec)),
        *(("map", _PerChannel), ("module", c_uint32), ("volume", _PerChannel), ("mute", c_int)),
        *(("monitor", c_uint32), ("monitor_name", c_char_p), ("latency", c_uint64)),
        *(("driver", c_char_p), ("flags", c_int), ("properties", c_void_p)),
        *(("configured_latency", c_uint64), ("base_volume", c_uint32), ("state", c_int)),
        *(("volume_steps", c_uint32), ("card", c_uint32), ("port_count", c_uint32)),
        *(("ports", c_void_p), ("port_name", POINTER(c_char_p))),
    )


class _Stream(ctypes.Structure):
    _fields_ = (
        *(("index", c_uint32), ("name", c_char_p), ("module", c_uint32), ("client", c_uint32)),
        *(("sink", c_uint32), ("spec", _Spec), ("map", _PerChannel), ("volume", _PerChannel)),
        *(("buffered", c_uint64), ("latency", c_uint64), ("resampler", c_char_p)),
        *(("driver", c_char_p), ("mute", c_int), ("properties", c_void_p)),
    )


_Callback = ctypes.CFUNCTYPE(None, c_void_p, c_void_p, c_int, c_void_p)
_FUNCTIONS: dict[str, tuple[Any, ...]] = {
    "mainloop_new": (c_void_p,),
    "mainloop_get_api": (c_void_p, c_void_p),
    "mainloop_prepare": (c_int, c_void_p, c_int),
    "mainloop_poll": (c_int, c_void_p),
    "mainloop_dispatch": (c_int, c_void_p),
    "mainloop_free": (None, c_void_p),
    "context_new": (c_void_p, c_void_p, c_char_p),
    "context_connect": (c_int, c_void_p, c_char_p, c_int, c_void_p),
    "context_get_state": (c_int, c_void_p),
    "context_disconnect": (None, c_void_p),
    "context_unref": (None, c_void_p),
    "context_get_sink_info_by_name": (c_void_p, c_void_p, c_char_p, _Callback, c_void_p),
    "context_get_sink_input_info_list": (c_void_p, c_void_p, _Callback, c_void_p),
    "operation_get_state": (c_int, c_void_p),
    "operation_cancel": (None, c_void_p),
    "operation_unref": (None, c_void_p),
    "proplist_gets": (c_char_p, c_void_p, c_char_p),
}


class SinkProbe:
    """A connection that asks about one device, or the default. For one thread, which it blocks."""

    def __init__(self, sink: str | None) -> None:
        self._sink = (sink or "@DEFAULT_SINK@").encode()
        self._pa = pa = ctypes.CDLL("libpulse.so.0")
        for name, (result, *arguments) in _FUNCTIONS.items():
            function = getattr(pa, f"pa_{name}")
            function.restype, function.argtypes = result, arguments
        self._loop = pa.pa_mainloop_new()
        self._context = pa.pa_context_new(pa.pa_mainloop_get_api(self._loop), b"streamstage")
        pa.pa_context_connect(self._context, None, _NO_AUTOSPAWN, None)

    def close(self) -> None:
        """Let the server go."""
        self._pa.pa_context_disconnect(self._context)
        self._pa.pa_context_unref(self._context)
        self._pa.pa_mainloop_free(self._loop)

    def state(self) -> SinkState | None:
        """None if the device is gone, or the server does not answer."""
        pa, sinks, silenced = self._pa, dict[int, SinkState](), set[int]()

        def take_sink(address: int) -> None:
            sink = _Sink.from_address(address)
            port = sink.port_name[0] if sink.port_name else None
            sinks[sink.index] = SinkState(_is_silent(sink), port)

        def take_stream(address: int) -> None:
            stream = _Stream.from_address(address)
            owner = pa.pa_proplist_gets(stream.properties, b"application.process.id")
            if owner == b"%d" % os.getpid() and _is_silent(stream):
                silenced.add(stream.sink)

        self._run_until(lambda: pa.pa_context_get_state(self._context) >= _READY)
        self._ask(pa.pa_context_get_sink_info_by_name, take_sink, self._sink)
        for index, state in sinks.items():
            self._ask(pa.pa_context_get_sink_input_info_list, take_stream)
            return state._replace(muted=state.muted or index in silenced)
        return None

    def _ask(self, question: Any, take: Callable[[int], None], *arguments: bytes) -> None:
        pa, callback = self._pa, _Callback(lambda _, item, *__: take(item) if item else None)
        if operation := question(self._context, *arguments, callback, None):
            self._run_until(lambda: pa.pa_operation_get_state(operation) != _RUNNING)
            pa.pa_operation_cancel(operation)  # a late answer would find the callback freed
            pa.pa_operation_unref(operation)

    def _run_until(self, done: Callable[[], bool]) -> None:
        deadline = time.monotonic() + _PATIENCE
        while not done() and time.monotonic() < deadline:
            self._pa.pa_mainloop_prepare(self._loop, 50_000)
            if self._pa.pa_mainloop_poll(self._loop) >= 0:
                self._pa.pa_mainloop_dispatch(self._loop)


def _is_silent(item: _Sink | _Stream) -> bool:
    levels = item.volume.values[: item.volume.channels]
    return bool(item.mute or (levels and not any(levels)))
