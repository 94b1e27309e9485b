"""The model's decisions, in order, whether it works at once or beside the signal."""

import math
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

from streamstage.pipeline.events import Answer, Decision, Event, Undecided


class _Pending(NamedTuple):
    then: Callable[[Answer], None]
    since: float
    asked: float | None


class PendingDecisions:
    """Hands each decision's answer to its `then`."""

    def __init__(self, emit: Callable[[Event], None], *, apart: bool) -> None:
        self._emit, self._apart = emit, apart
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
        self, decision: Decision, then: Callable[[Answer], None], now: float, wall: float | None
    ) -> None:
        """Have a decision made, at signal time `now` and Unix time `wall`."""
        if self._apart:
            self._pending.append(_Pending(then, now, wall))
            self._emit(Undecided(decision))
            return
        try:
            answer: Answer = decision()
        except Exception as error:
            answer = error
        then(answer)

    def answer(self, answer: Answer) -> None:
        """Take the answer to the oldest decision."""
        if self._pending:
            self._pending.popleft().then(answer)
