"""Scripted devices on a plain pseudo-terminal, written apart from the emulators that we ship."""

import contextlib
import os
import select
import termios
import threading
import time
import tty

import numpy as np

from tests.firmware_bridge import packets
from tests.processes import wait_for


class Port:
    """A port whose far end the test writes to."""

    def __init__(self):
        self.device, self._host = os.openpty()
        tty.setraw(self._host)
        self.path = os.ttyname(self._host)

    def __enter__(self):
        return self

    def __exit__(self, *error):
        os.close(self.device)
        os.close(self._host)

    def runs_at(self, baud):
        return termios.tcgetattr(self._host)[4] == getattr(termios, f"B{baud}")


class Device(Port):
    """Sends `packet(0)`, `packet(1)`, ... while `streaming`. At a wrong speed it is only noise."""

    baud = 115200
    streaming = True

    def __init__(self, packet=None, **settings):
        super().__init__()
        self.packet = packet or self.packet
        self.commands = b""
        self.index = 0
        vars(self).update(settings)
        os.set_blocking(self.device, False)
        self._stopped = threading.Event()
        self._thread = threading.Thread(target=self._run)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *error):
        self._stopped.set()
        self._thread.join()
        super().__exit__()

    def answer(self):
        """Called for each new byte in `commands`."""

    def _run(self):
        while not self._stopped.is_set():
            if select.select([self.device], [], [], 0.02)[0]:
                byte = os.read(self.device, 1)
                if self.runs_at(self.baud):
                    self.commands += byte
                    self._send(self.answer() or b"")
            elif self.streaming:
                data = b"".join(self.packet(self.index + at) for at in range(8))
                self.index += 8
                self._send(data if self.runs_at(self.baud) else b"\xfe\x00" * 40)

    def _send(self, data):
        with contextlib.suppress(BlockingIOError):
            os.write(self.device, data)


class Cyton(Device):
    streaming = False
    powered = True
    banner = b"OpenBCI V3 8-16 channel\nOn Board ADS1299 Device ID: 0x3E\nFirmware: v3.1.2\n$$$"

    def packet(self, index):
        return packets.cyton(index, [1000 + index // 2 if index % 2 else 9000], footer=0xC1)

    def answer(self):
        key = self.commands[-1:]
        if not self.powered:
            return b"Failure: Communications timeout - Device failed to poll Host$$$"
        if key in b"bs":
            self.streaming, self.index = key == b"b", 0
        return {b"v": self.banner, b"d": b"defaults$$$", b"X": b"Success$$$"}.get(key)


class Chords(Device):
    baud = 230400
    streaming = False
    name = b"NPG-LITE"

    def packet(self, index):
        return packets.chords(index, [index % 4096, 1, 2])

    def answer(self):
        if self.commands.endswith((b"START\n", b"STOP\n")):
            self.streaming = self.commands.endswith(b"START\n")
        return self.name + b"\r\n" if self.commands.endswith(b"WHORU\n") else None


def frames(first, stop):
    """A bridge's samples, each of which holds its own number."""
    numbers = range(first, stop, 10)
    return packets.bridge_description() + b"".join(
        packets.bridge_samples(at, range(at, at + 10)) for at in numbers
    )


def take_rows(source, count):
    """Read at least so many samples by channels, with NaN for the missing ones."""
    parts, deadline = [], time.monotonic() + 120
    while sum(map(len, parts)) < count:
        assert time.monotonic() < deadline, "gave up waiting"
        for block in source.read(0.2):
            parts += [np.full((block.missing, block.samples.shape[1]), np.nan), block.samples]
    return np.concatenate(parts)


def take(source, count, column=0):
    """One channel of `take_rows`."""
    return take_rows(source, count)[:, column]


def connect_until(source, words):
    """Keep trying to connect, in vain, until the source's detail holds these words."""

    def says_so():
        assert source.connect() is None
        return words in source.detail

    wait_for(says_so)
