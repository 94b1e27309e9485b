"""Reading one source all night: connecting, waiting, and connecting anew."""

import logging
import math
import time
from collections import deque

from streamstage.base.blocks import Block
from streamstage.base.errors import InputError
from streamstage.base.montage import Montage
from streamstage.daemon.bed.saved_state import Device, SavedFact
from streamstage.daemon.config import BedConfig
from streamstage.sources import is_live, make_source
from streamstage.sources.base import Identity, Source, SourceEnded, SourceLost

log = logging.getLogger(__name__)

READ_TIMEOUT = 0.2

_PORTION_SECONDS = 30
"""Of signal. Between two portions of a backlog a bed stores, publishes, and hears a stop."""
_FAULT_SECONDS = 3.0
_REMINDER_SECONDS = 60.0


class _Unusable(Source):
    """Stands for a source that could not be made, until a reload or a restart makes it."""

    def __init__(self, address: str, error: InputError) -> None:
        self.live, self._cause = is_live(address), str(error)

    def connect(self) -> Montage | None:
        raise InputError(self._cause)

    def read(self, timeout: float) -> list[Block]:
        return []

    def close(self) -> None:
        pass


class Connection:
    """For the bed's thread. With `refuse`, making it refuses a source that cannot be used."""

    def __init__(self, bed: BedConfig, *, beds: int, refuse: bool) -> None:
        try:
            self.source = make_source(bed.source, beds=beds, **bed.options)
        except InputError as error:
            if refuse:
                raise InputError(f'The bed "{bed.name}": ' * (beds > 1) + str(error)) from error
            self.source = _Unusable(bed.source, error)
        if self.source.caution:
            log.warning("%s: %s", bed.name, self.source.caution)
        self.usable, self.claim = not isinstance(self.source, _Unusable), self.source.claim
        self.montage: Montage | None = None
        self.arrival = 0.0
        """Unix time at which the samples came that were last handed on."""
        self.heard = -math.inf
        """The same on the monotonic clock, when they were handed on."""
        self.backlog: deque[tuple[float, Block]] = deque()
        """What has come and is not handed on yet, each with its arrival."""
        self.finished = False
        self.watched_until = -math.inf
        """Until then, on the monotonic clock, a source that cannot be used ends the daemon."""
        self._bed, self.address, self._kind = bed.name, bed.source, bed.source.partition(":")[0]
        self._found: Montage | None = None
        self._fault: Exception | None = None
        self.failure: InputError | None = None
        """Why it was given up, unless a file has simply ended."""
        self.problem = self._logged = ""
        """Why the last connection broke, until there is another or the source knows better."""
        self.connections = 0
        self._started = self._reminded = time.monotonic()

    @property
    def detail(self) -> str:
        """For people: what is wrong, awaited or connected."""
        return self.problem or self.source.detail

    def keep_to(self, device: Device | None, *, same_night: bool) -> None:
        """Tell the source which device the bed had before."""
        if device and device.kind == self._kind:
            self.source.keep_to(Identity(device.name, device.address), same_night=same_night)

    def replaces(self, device: SavedFact[Device]) -> bool:
        """Note the device that is connected. Returns whether it replaces another of its kind."""
        if (identity := self.source.identity) is None:
            return False
        before, device.fact = device.fact, Device(self._kind, *identity)
        return bool(before and before.kind == self._kind and before.address != identity.address)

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
            self.problem = ""
        return montage

    def read_ahead(self) -> bool:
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
        self.montage, self.problem, self._found = montage, "", None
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

    def break_off(self, error: Exception) -> float:
        """Disconnect after any error. Returns the pause before the next try, unless `finished`."""
        live, pause, problem = self.source.live, _FAULT_SECONDS, str(error)
        if isinstance(error, SourceLost):
            pause = READ_TIMEOUT
        elif isinstance(error, SourceEnded):
            problem = "The file has ended."
        elif isinstance(error, InputError):
            watched = time.monotonic() < self.watched_until
            if watched and (self.heard == -math.inf or not live):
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
        self.problem = problem
        self.close(lost=isinstance(error, SourceLost))
        self.finished = not live or self.failure is not None
        return pause

    def close(self, *, lost: bool = False) -> None:
        """Let go of the connection. If it was `lost`, the source stays ready for the next."""
        self.montage = self._found = self._fault = None
        self.backlog.clear()
        try:
            (self.source.disconnect if lost else self.source.close)()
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
