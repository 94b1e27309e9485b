"""Following the cues that have gone out, until each has its outcome."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from streamstage.messages import CueMessage, Outcome
from streamstage.outputs.attempts import Attempt


class Settled(NamedTuple):
    """What became of a cue."""

    cue: CueMessage
    outcome: Outcome
    delay: float | None


@dataclass
class _Followed:
    cue: CueMessage
    attempt: Attempt
    ahead: bool
    delivered: bool = False


class Outcomes:
    """For the bed's thread. A cue that was delivered is settled again if its command then fails.

    To wait for the command's end would tell the real cues of a blind night by their delay.
    """

    def __init__(self) -> None:
        self._open: list[_Followed] = []

    def __len__(self) -> int:
        return len(self._open)

    def add(self, cue: CueMessage, attempt: Attempt, *, ahead: bool) -> None:
        """`ahead`: it is of a replay that runs ahead of the clock."""
        self._open.append(_Followed(cue, attempt, ahead))

    def settle(self, *, final: bool) -> Iterator[Settled]:
        """What has become known. With `final`, all are judged as they stand."""
        followed, self._open = self._open, []
        for one in followed:
            if not one.delivered and (outcome := one.attempt.outcome(final=final)):
                if one.ahead and outcome in ("dropped", "faded"):
                    outcome = "skipped"
                yield _settled(one, outcome)
                if outcome != "delivered":
                    continue
                one.delivered = True
            failed = one.attempt.failed if one.delivered else None
            if failed:
                yield _settled(one, "failed")
            elif failed is None and not final:
                self._open.append(one)


def _settled(one: _Followed, outcome: Outcome) -> Settled:
    """In a replay, seconds on the clock are not seconds of signal."""
    return Settled(one.cue, outcome, None if one.ahead else one.attempt.delay)
