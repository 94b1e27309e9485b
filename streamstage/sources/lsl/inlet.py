"""An inlet that is tied to one outlet, whatever others appear."""

import ctypes
import functools
import logging
import re
import socket
import time
import uuid
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamstage.base.blocks import Block
from streamstage.base.liblsl import StreamInfo, load_pylsl
from streamstage.base.montage import Montage

log = logging.getLogger(__name__)

_TIMEOUT = 3.0
_PULL = 4096
_MOST_SECONDS = 30
_LARGEST_QUEUE = 4_000_000
"""Samples. liblsl sets aside 16 bytes for each at once, at both ends."""
_CHANGED = (AttributeError, TypeError, ValueError, ctypes.ArgumentError)
"""What the use of pylsl's internals raises once they have moved or take other arguments."""


def full_description(stream: StreamInfo) -> StreamInfo:
    """Ask a stream for its channels, without subscribing. Raises RuntimeError if it is gone."""
    return load_pylsl().StreamInlet(stream, max_buflen=1, recover=False).info(_TIMEOUT)


def is_local(stream: StreamInfo) -> bool:
    """Whether the stream comes from a host of this machine's name."""
    return stream.hostname() == socket.gethostname()


class Inlet:
    """A stream's chosen channels, with raw stamps. Making it raises RuntimeError if it is gone."""

    def __init__(self, stream: StreamInfo, montage: Montage, *, buffer: int) -> None:
        self._pylsl = load_pylsl()
        self.montage = montage
        capacity = min(round(buffer * montage.rate), _LARGEST_QUEUE)
        # liblsl counts the queue of a stream without a rate in hundreds of samples.
        length = max(1, round(capacity / (stream.nominal_srate() or 100)))
        self._correction: float | None = 0.0
        self._local = is_local(stream) and self._open_locally(stream, length)
        if not self._local:
            self._inlet = self._pylsl.StreamInlet(stream, length, recover=False)
            self._correction = None
            self._correct(_TIMEOUT)
            self._subscribe()
        self._puller = _Puller(self._inlet, montage.picks)
        self._offset: float | None = None
        self._offset_at = 0.0

    def _open_locally(self, stream: StreamInfo, length: int) -> bool:
        try:
            described = _unrecoverable(stream)
        except _CHANGED:
            _warn_once("samples that are unread when an outlet closes are lost")
            return False
        try:
            self._inlet = self._pylsl.StreamInlet(described, length)
            self._subscribe()
        except RuntimeError:
            return False  # Another machine may bear this one's name.
        return True

    def _subscribe(self) -> None:
        # Otherwise the first pull fetches the description, and waits for ever if the outlet died.
        described = self._inlet.info(_TIMEOUT)  # its XML is freed with it, so it needs a name
        self.simulated = described.desc().child_value("simulated") == "true"
        self._inlet.open_stream(_TIMEOUT)

    def pull(self, timeout: float) -> list[Block]:
        """Wait for one sample, then take those that are queued, up to 30 s of them."""
        blocks: list[Block] = []
        while len(blocks) * _PULL < _MOST_SECONDS * self.montage.rate:
            if block := self._puller.pull(0.0 if blocks else timeout):
                blocks.append(block)
            if not block or len(block.samples) < _PULL:
                break
        return blocks

    @property
    def has_samples(self) -> bool:
        """Whether any are queued."""
        return bool(self._inlet.samples_available())

    def clock_offset(self) -> float | None:
        """Seconds from the LSL clock of the stream's host to Unix time, once they are known."""
        if self._offset is None or abs(time.time() - self._offset_at) >= 1:
            self._correct(0.0)
            if self._correction is not None:
                self._offset_at = time.time()
                self._offset = self._offset_at - self._pylsl.local_clock() + self._correction
        return self._offset

    def _correct(self, timeout: float) -> None:
        if not self._local:
            try:
                self._correction = self._inlet.time_correction(timeout)
            except RuntimeError:
                return  # A firewall may pass the samples and block the clock probes.


class _Puller:
    """Takes samples by liblsl's own call, or by pylsl's once the way to that has changed."""

    def __init__(self, inlet: Any, picks: tuple[int, ...]) -> None:
        self._inlet, self._picks = inlet, np.array(picks)
        self._direct: _DirectPuller | None = None
        self._public = False

    def pull(self, timeout: float) -> Block | None:
        """What is queued, after waiting for one sample if none is."""
        if not self._public:
            try:
                self._direct = self._direct or _DirectPuller(self._inlet, self._picks)
                return self._direct.pull(timeout)
            except _CHANGED:
                self._public = True
                _warn_once("reading a stream takes more processor time")
        frames, stamps = self._inlet.pull_chunk(
            timeout=timeout, max_samples=_PULL, min_samples=1, as_numpy=True
        )
        if not len(stamps):
            return None
        return Block(frames.take(self._picks, axis=1).astype(float), stamps.copy())


class _DirectPuller:
    """liblsl's own call, into one buffer. pylsl's takes several times as long for a few samples."""

    def __init__(self, inlet: Any, picks: NDArray[np.intp]) -> None:
        pylsl, self._width = load_pylsl(), inlet.channel_count
        self._call, self._check = pylsl.lib.lib.lsl_pull_chunk_d, pylsl.util.handle_error
        self._inlet, self._picks, self._error = inlet, picks, ctypes.c_int()
        self._frames, self._stamps = np.empty((_PULL, self._width)), np.empty(_PULL)
        self._all, self._first = self._rows(0, _PULL), self._rows(0, 1)
        self._rest = self._rows(1, _PULL - 1)
        self._check(0)  # so that a change shows before samples have left the queue

    def pull(self, timeout: float) -> Block | None:
        """What is queued, after waiting for one sample if none is."""
        count = self._fill(self._all, 0.0)
        if not count and timeout and self._fill(self._first, timeout):
            count = 1 + self._fill(self._rest, 0.0)
        if not count:
            return None
        return Block(self._frames[:count].take(self._picks, axis=1), self._stamps[:count].copy())

    def _rows(self, first: int, count: int) -> tuple[object, ...]:
        places = (ctypes.c_void_p(one[first:].ctypes.data) for one in (self._frames, self._stamps))
        sizes = ctypes.c_size_t(count * self._width), ctypes.c_size_t(count)
        if not isinstance(handle := self._inlet.obj, ctypes.c_void_p):
            raise TypeError("ctypes might pass this handle cut short, and liblsl would crash")
        return handle, *places, *sizes

    def _fill(self, rows: tuple[object, ...], timeout: float) -> int:
        values = self._call(*rows, ctypes.c_double(timeout), ctypes.byref(self._error))
        self._check(self._error.value)
        return int(values // self._width)


def _unrecoverable(stream: StreamInfo) -> StreamInfo:
    """A stream of this machine under a source id that no outlet has.

    Without recovery, liblsl discards the queued samples when the outlet closes. With it, liblsl
    moves unnoticed to any outlet of the same id, even one with another rate or other labels.
    Recovery that can find nothing avoids both. It needs the address, which liblsl does not tell.
    """
    pylsl = load_pylsl()
    own_id = f"<source_id>{uuid.uuid4().hex}</source_id>"
    xml = re.sub(r"<source_id\s*/>|<source_id>.*?</source_id>", own_id, stream.as_xml(), flags=re.S)
    xml = re.sub(r"<v4address\s*/>", "<v4address>127.0.0.1</v4address>", xml)
    parse = pylsl.lib.lib.lsl_streaminfo_from_xml
    parse.argtypes, parse.restype = [ctypes.c_char_p], ctypes.c_void_p
    if not (handle := parse(xml.encode())):
        raise ValueError("the stream's description cannot be read")
    return pylsl.StreamInfo(handle=handle)


@functools.cache
def _warn_once(cost: str) -> None:
    log.warning(
        "This pylsl differs from those that streamstage knows, so %s. "
        "Upgrade streamstage, or install pylsl 1.18.6.",
        cost,
    )
