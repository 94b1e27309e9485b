"""The subscriber's side of a gate: an opening lasts only as long as it is renewed."""

import math
import time

from msgspec.structs import replace

from streamstage.messages import GateMessage, format_time

LEASE_EXPIRED = "lease_expired"

_NOTICEABLE_AGE = 0.5


class Leases:
    """The gates that the caller has been told are open. Times are by `time.monotonic`."""

    def __init__(self) -> None:
        self._open: dict[tuple[str, str], tuple[float, GateMessage]] = {}

    @property
    def next_expiry(self) -> float:
        """When the first lease runs out, or infinity."""
        return min((expiry for expiry, _ in self._open.values()), default=math.inf)

    def admit(self, message: GateMessage, *, received: float, now: float) -> GateMessage | None:
        """The message as the caller should see it. None for an opening that is void already."""
        key = message.bed, message.name
        if not (message.open or message.sham):
            self._open.pop(key, None)
            return message
        expiry = received + message.valid_for
        if expiry <= now:
            return None
        self._open[key] = expiry, message
        if now - received > _NOTICEABLE_AGE:
            return replace(message, valid_for=round(expiry - now, 3))
        return message

    def expire(self, now: float) -> GateMessage | None:
        """The closing of one gate whose lease has run out, if there is any."""
        for key, (expiry, message) in self._open.items():
            if expiry <= now:
                del self._open[key]
                closed = replace(message, open=False, sham=False, reason=LEASE_EXPIRED)
                return replace(closed, valid_for=0.0, time=format_time(time.time()))
        return None
