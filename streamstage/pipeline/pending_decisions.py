"""The model's decisions, in order, whether it works at once or beside the signal."""

import math
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from typing import NamedTuple

from streamstage.pipeline.events import Epoch
from streamstage.pipeline.staging import Decision

Apart = Callable[[Decision], Future[list[Epoch]]]
"""Starts a decision elsewhere, after those that it was given before."""


class _Pending(NamedTuple):
    future: Future[list[Epoch]]
    then: Callable[[list[Epoch]], None]
    since: float
    asked: float | None


class PendingDecisions:
    """Hands each decision's epochs to its `then`, always on the caller's thread."""

    def __init__(self, apart: Apart | None) -> None:
        self._apart = apart
        self._pending: deque[_Pending] = deque()

    @property
    def since(self) -> float | None:
        """The signal time of the oldest decision that is not made yet."""
        return self._pending[0].since if self._pending else None

    def waited(self, wall: float | None) -> float:
        """For how long by the clock a live decision has waited, be it behind a stored night's."""
        asked = (one.asked for one in self._pending if one.asked is not None)
        return 0.0 if wall is None or math.isinf(wall) else wall - min(asked, default=wall)

    def ask(
        self,
        decision: Decision,
        then: Callable[[list[Epoch]], None],
        now: float,
        wall: float | None,
    ) -> None:
        """Have a decision made, at signal time `now` and Unix time `wall`."""
        if self._apart:
            self._pending.append(_Pending(self._apart(decision), then, now, wall))
        else:
            then(decision())

    def collect(self, *, wait: bool = False) -> None:
        """Hand on those that are made, or with `wait` all."""
        while self._pending and (wait or self._pending[0].future.done()):
            future, then, *_ = self._pending.popleft()
            then(future.result())
