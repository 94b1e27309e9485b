"""A stream of bytes to and from a device, whatever carries it."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar, TypeVar

T = TypeVar("T")

TICK = 0.05
LARGEST_READ = 2**16
LONGEST_STALL = 12.0
"""Seconds for which a radio may hold its bytes back. Closing it sooner would throw them away."""

_MOST_HEARD = 2**20


class Line(ABC):
    """One connection. Any failure of it raises `SourceLost`."""

    radio: ClassVar[bool] = True
    """Whether bytes may be held back on the way, and then come in a burst."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.opened = time.monotonic()
        self.recognised = False
        """Whether the search has heard a known protocol on it, and is starting the device."""
        self.heard = bytearray()
        """What `wait` has read, so that no sample is lost to finding out what it is."""

    @property
    def advice(self) -> str:
        """For bytes that make no sense."""
        return "Check that it is the right device, and what its firmware sends."

    @abstractmethod
    def read(self) -> bytes:
        """What has arrived, after waiting up to `TICK` for the first byte."""

    @abstractmethod
    def write(self, data: bytes) -> None:
        """Send a command."""

    @abstractmethod
    def close(self) -> None:
        """End the connection."""

    @property
    def baud(self) -> int | None:
        """Its speed, if it has one."""
        return None

    def tune(self, baud: int) -> None:  # noqa: B027
        """Change the speed, if it has one."""

    def review(self, silence: float) -> None:  # noqa: B027
        """Be told after a read for how many seconds no sample has come, which is 0 if some did.

        Raises `SourceLost` if another connection is to take its place.
        """

    @property
    def flooded(self) -> bool:
        """Whether `wait` has heard all that it has room for."""
        return len(self.heard) >= _MOST_HEARD

    def wait(self, condition: Callable[[bytes], T | None], seconds: float) -> T | None:
        """The first true result of `condition` on the bytes that arrive from now on."""
        start, deadline = len(self.heard), time.monotonic() + seconds
        while not self.flooded:
            expired = time.monotonic() >= deadline
            data = self.read()
            self.heard += data
            if data and (result := condition(bytes(self.heard[start:]))):
                return result
            self.review(max(TICK, time.monotonic() - self.opened))
            if expired:
                break
        return None

    def settle(self, seconds: float) -> bool:
        """Wait at most this long for a fifth of a second of silence."""
        deadline = time.monotonic() + seconds
        while self.wait(len, 0.2):
            if time.monotonic() >= deadline:
                return False
        return True
