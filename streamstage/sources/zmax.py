"""A Hypnodyne ZMax, through the maker's HDServer."""

import math
import select
import socket
import time
from collections.abc import Iterator

from firmware_bridge.zmax import GREETING, LAYOUT, ZmaxDecoder
from streamstage.base import known_devices
from streamstage.base.blocks import Block
from streamstage.base.channels import Channel
from streamstage.base.montage import Montage
from streamstage.sources.arrivals import ArrivalGaps
from streamstage.sources.base import (
    SILENCE_LIMIT,
    Claim,
    Source,
    SourceLost,
    SourceOptions,
    run_command,
)
from streamstage.sources.hosts import HostPort

PORT = 8000

_RATE = 256
_TRY_SECONDS = 2.0
_READS = 64
"""Of 64 kB, in one go: two minutes of signal."""


class ZmaxSource(Source):
    """HDServer's address, by default on this computer."""

    usage = "zmax:[HOST:PORT]"
    about = "A ZMax headband, through HDServer."
    heading = "A Hypnodyne ZMax"

    def __init__(self, address: str, options: SourceOptions) -> None:
        self._place = HostPort.parse("zmax", address, PORT)
        channels = [Channel(label, _RATE, "uV", LAYOUT.limits, "EEG") for label in LAYOUT.labels]
        self._montage = options.montage(channels, "The ZMax", known_devices.ZMAX)
        self._server = f"HDServer at {self._place}"
        self._socket: socket.socket | None = None
        self._decoder, self._gaps = ZmaxDecoder(), ArrivalGaps(_RATE)
        self._heard = 0.0
        self.claim = Claim("a ZMax", str(self._place), "Give each the address of its own HDServer.")
        self.detail = f"Waiting for {self._server}."

    @classmethod
    def survey(cls) -> Iterator[str]:
        yield "Start HDServer, and connect the headband in HDRecorder."
        yield f"    {run_command('zmax:')}"

    def connect(self) -> Montage | None:
        try:
            if self._socket is None:
                self._socket = socket.create_connection(self._place, _TRY_SECONDS)
                self._socket.sendall(GREETING)
                self._decoder, self._gaps = ZmaxDecoder(), ArrivalGaps(_RATE)
                self._heard = time.monotonic()
            self._receive(_TRY_SECONDS)
        except OSError as error:
            self.close()
            self.detail = f"Waiting for {self._server} ({_cause(error)}). Is it running?"
            return None
        if self._decoder.packets:
            self.detail = f"The ZMax: {self._montage.signal.label}, {self._montage.reason}."
            return self._montage
        self.detail = f"{self._server} answers, but sends no samples. {self._remedy()}"
        if time.monotonic() - self._heard > SILENCE_LIMIT:
            self.close()
        return None

    def read(self, timeout: float) -> list[Block]:
        deadline = time.monotonic() + timeout
        try:
            self._receive(0)  # what waits may show that held samples were only late
            while not (blocks := self._gaps.take(now := time.monotonic())) and now < deadline:
                self._receive(deadline - now)
        except OSError as error:
            if blocks := self._gaps.take(math.inf):
                return blocks
            raise SourceLost(f"{self._server} is lost ({_cause(error)}).") from error
        if not blocks and now - self._heard > SILENCE_LIMIT:
            raise SourceLost(
                f"The ZMax has sent no sample for {SILENCE_LIMIT:g} s. {self._remedy()}"
            )
        return blocks

    def close(self) -> None:
        if self._socket:
            self._socket.close()
        self._socket = None

    def _receive(self, timeout: float) -> None:
        if self._socket is None:
            raise SourceLost(f"{self._server} is not connected.")
        data = b""
        for _ in range(_READS):
            if not select.select([self._socket], [], [], 0 if data else timeout)[0]:
                break
            if not (more := self._socket.recv(2**16)):
                if data:
                    break
                raise ConnectionError("it closed the connection")
            data += more
        arrival, before = time.monotonic(), self._decoder.bad_packets
        for batch in self._decoder.feed(data):
            self._gaps.add(Block(self._montage.pick(batch.values), missing=batch.missing), arrival)
            self._heard, self.battery = arrival, self._decoder.battery
        self.bad_packets += self._decoder.bad_packets - before

    def _remedy(self) -> str:
        if self._decoder.dongle is False:
            return "Plug its dongle in."
        return "Switch the headband on, and connect it in HDRecorder."


def _cause(error: OSError) -> str:
    return error.strerror or str(error)
