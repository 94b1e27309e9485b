"""A serial protocol from a device that calls this computer."""

import logging
import math
import time

from streamstage.base.montage import Montage
from streamstage.signal.timing.mark import LONGEST_GAP
from streamstage.sources.base import Claim, Identity, SourceLost
from streamstage.sources.hosts import HostPort
from streamstage.sources.serial.callers import Callers
from streamstage.sources.serial.line import Line
from streamstage.sources.serial.options import StreamOptions
from streamstage.sources.serial.search import NotReady
from streamstage.sources.serial.sockets import Candidate, SocketLine
from streamstage.sources.serial.source import StreamSource

log = logging.getLogger(__name__)

HANDOVER = 1.5
"""Seconds without a sample after which a connection gives way to a new one that speaks."""

_TRY_SECONDS = 0.5
_READS_BESIDE = 5
"""Reads of fresh samples beside a new call, which show that it is not the same device's."""
_RIVAL_SECONDS = 30.0
_MOST_TOLD = 16


class TcpListenSource(StreamSource):
    """Keeps to the first host that sends samples, until its silence has ended the night."""

    usage = "tcp-listen:[HOST:]PORT"
    about = "A serial device that calls this computer."

    def __init__(self, address: str, options: StreamOptions) -> None:
        super().__init__(options)
        self._place = HostPort.parse("tcp-listen", address)
        self._callers: Callers | None = None
        self._heard = self._rival_heard = -math.inf
        self._beside: dict[Candidate, int] = {}
        self._told: set[str] = set()
        self._other = ""
        self._warned = False
        self.claim = Claim("a device that calls", str(self._place.port), "Give each its own port.")
        self.detail = self._waiting()

    def keep_to(self, identity: Identity, *, same_night: bool) -> None:
        if same_night:  # by another evening the device may have another address
            self.identity, self._heard = identity, time.monotonic()

    def connect(self) -> Montage | None:
        if self.identity and time.monotonic() - self._heard > LONGEST_GAP:
            self.identity, self._other = None, ""
        montage = super().connect()
        if montage and isinstance(self._line, SocketLine):
            self.identity, self._heard = Identity("The device", self._line.host), time.monotonic()
        return montage

    def close(self) -> None:
        super().close()
        if self._callers:
            self._callers.close()
        self._callers = None

    def _open(self) -> Line | None:
        self._callers = self._callers or Callers(self._place)
        self._warn()
        self._answer(self._callers, 0 if self._callers.waiting else _TRY_SECONDS)
        if not (caller := self._callers.take()):
            raise NotReady(self._waiting())
        self.detail = f"{caller.host} has called. Waiting for its samples."
        return SocketLine(caller.host, caller, self._review)

    def _worth_renewing(self, line: Line) -> bool:
        """A device may call only once, so it is hung up on only for another's sake."""
        return bool(self._callers and self._callers.waiting)

    def _review(self, silence: float) -> None:
        callers, now = self._callers, time.monotonic()
        assert callers and isinstance(self._line, SocketLine)
        self._answer(callers, 0)
        if not silence:
            self._heard = now
            if not self._line.behind:
                self._refuse_rivals(callers, now)
        elif silence >= HANDOVER and now - self._rival_heard > _RIVAL_SECONDS:
            starting = self._line.recognised and not self._reader
            if not starting and (caller := callers.speaker()):
                raise SourceLost(f"{caller.host} has called anew")

    def _answer(self, callers: Callers, timeout: float) -> None:
        for stranger in [one for one in callers.waiting if not self._admits(one.host)]:
            callers.refuse(stranger)
        callers.answer(self._admits, timeout)

    def _admits(self, host: str) -> bool:
        if self.identity and host != self.identity.address:
            self._ignore(host)
            return False
        return True

    def _refuse_rivals(self, callers: Callers, now: float) -> None:
        self._beside = {one: self._beside.get(one, 0) + 1 for one in callers.waiting}
        for caller, reads in self._beside.items():
            if reads >= _READS_BESIDE and now - caller.since >= HANDOVER:
                self._rival_heard = now if caller.speaks() else self._rival_heard
                self._ignore(f"a second caller at {caller.host}")
                callers.refuse(caller)

    def _ignore(self, other: str) -> None:
        if other not in self._told and len(self._told) < _MOST_TOLD:
            self._told.add(other)
            own = self.identity and self.identity.address
            log.warning("Keeping to the device at %s, and hanging up on %s.", own, other)
        self._other = other

    def _warn(self) -> None:
        if not self._warned:
            self._warned = True
            log.log(
                logging.INFO if self._place.is_loopback else logging.WARNING,
                "tcp-listen has no authentication: anyone who can reach %s could send a signal in "
                "the sleeper's name. Use it only on a network that you trust.",
                self._place,
            )

    def _waiting(self) -> str:
        port = self._place.port
        if self.identity:
            other = f" Ignoring {self._other}." if self._other else ""
            return f"Waiting for the device at {self.identity.address} to call again.{other}"
        if self._place.is_loopback:
            return (
                f"Waiting for a call to port {port} from this computer alone, with no "
                f"authentication. For a device on the network, give tcp-listen:0.0.0.0:{port}."
            )
        return (
            f"Waiting for a call to {self._place}, with no authentication. Give the device this "
            f"computer's address and the port {port}, and let that TCP port through the firewall."
        )
