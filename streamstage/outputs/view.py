"""What the query socket and the page may ask of a running bed, from any thread."""

from typing import Literal, Protocol

import msgspec

from streamstage.base.blocks import Samples
from streamstage.messages import (
    CueMessage,
    GateMessage,
    PreviewMessage,
    StageMessage,
    StatusMessage,
)
from streamstage.store.beliefs import NO_BELIEF, Belief
from streamstage.store.journal import Standing
from streamstage.store.record import Edit, NightRecord, Note

AlarmWish = Literal["dismiss", "snooze", "skip", "rearm", "off"]


class BedState(msgspec.Struct, frozen=True, kw_only=True):
    """A bed's status as of now, and the latest message of each other kind in its night."""

    status: StatusMessage
    classes: tuple[str, ...]
    stage: StageMessage | None
    preview: PreviewMessage | None
    gates: list[GateMessage]
    cue: CueMessage | None = None


class BedView(Protocol):
    """A running bed. Only `trace` and the orders that change it wait, and not for long.

    An order is refused if its `belief` no longer holds when the bed comes to it.
    """

    name: str

    def state(self) -> BedState:
        """The bed as of now."""

    def record(self, since: int = 0) -> NightRecord | None:
        """The current night from epoch `since` on, from memory. None before it has begun."""

    def standing(self, night: str) -> Standing | None:
        """What people have added to this night, if it is the current one. It costs nothing."""

    def trace(self, seconds: float) -> Samples:
        """The latest raw samples, 30 s at most, at the rate and in the unit that `status` gives."""

    def add_note(self, text: str, at: float | None = None, belief: Belief = NO_BELIEF) -> Note:
        """Store a note at Unix time `at`, or now. Raises `InputError` as the methods below do."""

    def edit(self, edit: Edit, belief: Belief = NO_BELIEF) -> None:
        """Change the current night."""

    def end_night(self, belief: Belief = NO_BELIEF) -> None:
        """End the current night. The next sample begins another."""

    def set_paused(self, paused: bool, belief: Belief = NO_BELIEF) -> None:
        """Pause the bed, which ends its night, or expect a sleeper again."""

    def set_sleeper(self, sleeper: str | None, belief: Belief = NO_BELIEF) -> None:
        """Name who sleeps in the night that `belief` names, or the running one, or the next."""

    def set_alarm(self, window: str, zone: str | None = None) -> None:
        """Have the smart alarm ring between two clock times, in an IANA zone or the daemon's."""

    def tell_alarm(self, wish: AlarmWish) -> None:
        """Only `rearm` waits, since it may have to open the sound device."""
