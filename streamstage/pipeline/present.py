"""The moment of the call under way, and how old the night's signal is at it."""

import math

from streamstage.pipeline.plan import TIMELESS
from streamstage.signal.timing.delivery import Delivery

OLD_SECONDS = 3.0
"""No gate is open on older signal. A source may push only once a second and be read only twice a
second, and the timeline may hold its samples back for another second."""


class Present:
    """What gates and cues ask about lateness. No sample of a recording is late."""

    def __init__(self) -> None:
        self.moment = TIMELESS
        self.delivery: Delivery | None = None
        """The timeline's, if the source is live."""
        self.offset = 0.0
        """Seconds that `delivery` has counted with the night's first sample."""

    @property
    def replaying(self) -> bool:
        """Whether the signal comes faster than any sleeper's."""
        return self.delivery is not None and self.delivery.replaying

    def age(self, seconds: float) -> float:
        """Of the sample at this signal time. Infinite while a night is flushed or ended."""
        if (now := self.moment.now) is None or self.delivery is None:
            return 0.0
        return now if now == math.inf else self.delivery.age(seconds + self.offset, now)
