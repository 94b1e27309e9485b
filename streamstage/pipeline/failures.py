"""What an error while staging costs: its epoch's stage, and the gates' hold."""

import math
from collections.abc import Callable
from types import TracebackType

from streamstage.base.stages import EPOCH_SECONDS
from streamstage.pipeline.events import Epoch, Event, Failed
from streamstage.pipeline.gating import Gating


class Failures:
    """Of one night. As a context, it charges what is raised inside to the epoch `index`."""

    def __init__(self, gating: Gating, emit: Callable[[Event], None], *, survives: bool) -> None:
        self.index = 0
        """Of the epoch that the latest sample belongs to."""
        self.published = 0
        """Epochs that the night had when it was resumed."""
        self.epochs: set[int] = set()
        """Those that get no stage."""
        self.latest = -math.inf
        """The signal time of the last failure."""
        self._gating, self._emit, self._survives = gating, emit, survives

    def __enter__(self) -> None:
        pass

    def __exit__(
        self, kind: type | None, error: BaseException | None, traceback: TracebackType | None
    ) -> bool:
        if not (self._survives and isinstance(error, Exception)):
            return False
        self.note(error, self.index)
        return True

    def note(self, error: Exception, index: int) -> None:
        """Charge an error to an epoch, or raise it if the plan does not survive errors."""
        if not self._survives:
            raise error
        # A lasting fault is told once an epoch, and once for all that are staged again.
        if index not in self.epochs and (index >= self.published or not self.epochs):
            self._emit(Failed(error))
        self.epochs.add(index)
        self.latest = self._gating.now
        self._gating.close("failed")


def failed_epoch(index: int, lead: str) -> Epoch:
    """Its quality is one that released clients know, and that blames no electrode."""
    onset = float(EPOCH_SECONDS * index)
    return Epoch(index, onset, None, None, "gap", lead=lead, faults=("staging_failed",))
