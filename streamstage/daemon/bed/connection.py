"""Reading one source all night: connecting, waiting, and connecting anew."""

import logging
import math
import time
from collections import deque

from streamstage.base.blocks import Block
from streamstage.base.errors import InputError
from streamstage.base.montage import Montage
from streamstage.sources.base import Source, SourceEnded, SourceLost

log = logging.getLogger(__name__)

READ_TIMEOUT = 0.2

_PORTION_SECONDS = 30
"""Of signal. Between two portions of a backlog a bed stores, publishes, and hears a stop."""
_FAULT_SECONDS = 3.0
_REMINDER_SECONDS = 60.0


class Connection:
    """Used by one thread. Others may read its attributes."""

    def __init__(self, bed: str, address: str, source: Source, *, alone: bool) -> None:
        self.address, self.source = address, source
        self.montage: Montage | None = None
        """None while there is no connection."""
        self.connections = 0
        self.heard = -math.inf
        """When samples were last handed on, on the monotonic clock."""
        self.arrival = 0.0
        """Unix time at which they came."""
        self.backlog: deque[tuple[float, Block]] = deque()
        """What has come and is not handed on yet, each with its arrival."""
        self.failure: InputError | None = None
        """Why a daemon's only bed gave up before its first sample, or on a broken file."""
        self.alone = alone
        """Whether to give up on a source that cannot be used."""
        self._bed = bed
        self._found: Montage | None = None
        self._fault: Exception | None = None
        self._problem = self._logged = ""
        self._started = self._reminded = time.monotonic()

    @property
    def problem(self) -> str:
        """Why the last connection broke, until there is another or the source knows better."""
        return self._problem

    @property
    def detail(self) -> str:
        """For people: what is wrong, awaited or connected."""
        return self._problem or self.source.detail

    def connect(self) -> Montage | None:
        """Try once. What it finds counts as connected after `accept`."""
        if self._found:
            return self._found
        self._raise_fault()
        now = time.monotonic()
        if not self.connections and now - self._reminded >= _REMINDER_SECONDS:
            self._reminded = now + (now - self._started)
            log.warning("%s: still no signal. %s", self._bed, self.detail)
        montage = self.source.connect()
        if montage is None:
            self._problem = ""
        return montage

    def hoard(self) -> bool:
        """Connect and read ahead, for `connect` and `read` to hand on. False after a fault."""
        try:
            self._found = self.connect()
            if self._found:
                self._fetch(self._found, READ_TIMEOUT)
        except Exception as error:
            self._fault = error
        return self._fault is None

    def accept(self, montage: Montage) -> None:
        """Note that the connection can be used."""
        self.montage, self._problem, self._found = montage, "", None
        self.connections += 1
        log.info("%s: connected. %s", self._bed, self.source.detail)

    def read(self, timeout: float = READ_TIMEOUT) -> list[Block]:
        """The next portion of what has come, after waiting `timeout` seconds at most."""
        assert self.montage
        if not self.backlog:
            self._raise_fault()
            self._fetch(self.montage, timeout)
        blocks, count = [], 0
        self.arrival = self.backlog[0][0] if self.backlog else time.time()
        while self.backlog and self.backlog[0][0] == self.arrival:
            blocks.append(self.backlog.popleft()[1])
            count += len(blocks[-1].samples)
            if count >= _PORTION_SECONDS * self.montage.rate:
                break
        if count:
            self.heard = time.monotonic()
        return blocks

    def break_off(self, error: Exception) -> float | None:
        """Disconnect after any error. Returns the pause before the next try; None to give up."""
        live, pause, problem = self.source.live, _FAULT_SECONDS, str(error)
        if isinstance(error, SourceLost):
            pause = READ_TIMEOUT
        elif isinstance(error, SourceEnded):
            problem = "The file has ended."
        elif isinstance(error, InputError):
            if self.alone and (self.heard == -math.inf or not live):
                self.failure = error
            elif self._is_news(problem):
                log.error("%s: %s", self._bed, error)
        else:
            problem = f"Unexpected {type(error).__name__}: {error}"
            if self._is_news(problem):
                log.error(
                    "%s: connecting anew after an unexpected error", self._bed, exc_info=error
                )
            if not live:
                self.failure = InputError(f"{self.address} could not be staged. {problem}")
        self._problem = problem
        self.close()
        return pause if live and not self.failure else None

    def close(self) -> None:
        """Let go of the connection."""
        self.montage = self._found = self._fault = None
        self.backlog.clear()
        try:
            self.source.close()
        except Exception:
            log.exception("%s: the source did not close", self._bed)

    def _fetch(self, montage: Montage, timeout: float) -> None:
        most = math.ceil(_PORTION_SECONDS * montage.rate)
        read, arrival = self.source.read(timeout), time.time()
        self.backlog.extend((arrival, part) for block in read for part in block.parts(most))

    def _raise_fault(self) -> None:
        if self._fault:
            raise self._fault

    def _is_news(self, problem: str) -> bool:
        """A fault that comes back with every try is logged once."""
        before, self._logged = self._logged, problem
        return problem != before
