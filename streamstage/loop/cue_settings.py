"""What a `[[cue]]` may say. See docs/gates.md."""

from typing import Annotated, Literal

import msgspec
from msgspec import Meta

from streamstage.base.errors import InputError
from streamstage.base.front_end import FrontEnd
from streamstage.base.settings import Command, Name, Seconds, Share, Switch, number, one_of, text

_SOUND = 'a built-in sound such as "pink", a file, or a list of them'
_Sound = Annotated[str, text(_SOUND)]
SOUND_NOTICE = 0.025
"""Seconds before its time by which the mixer must have a sound, for it to be on time."""

LATENCY = 0.1
"""Seconds, unless the cue or its source asks for another."""

_LONGEST_LATENCY = 0.5
_ORDER = 'each sleeper\'s nights, as in { S01 = ["real", "sham"], S02 = ["sham", "real"] }'
_Order = dict[str, Annotated[tuple[Literal["real", "sham"], ...], Meta(min_length=1)]]
_BLOCKS = {"cues": 5, "time": 300, "nights": 1}


class CueSettings(msgspec.Struct, frozen=True, kw_only=True):
    """One `[[cue]]`."""

    name: Name
    gate: Name
    on: Annotated[str, one_of(("open", "interval", "slow_wave"))] = "open"
    latency: Annotated[float, number(0, _LONGEST_LATENCY, "seconds")] | None = None
    device_delay: Annotated[float, number(0, 0.5, "seconds")] = 0.0
    pause: Seconds = 5.0
    phase: Annotated[float, number(-360, 360, "degrees")] | None = None
    polarity: Annotated[str, one_of(("positive", "negative"))] | None = None
    sound: (
        Annotated[
            _Sound | Annotated[tuple[_Sound, ...], Meta(min_length=1)], Meta(description=_SOUND)
        ]
        | None
    ) = None
    command: Command | None = None
    volume: Share = 0.1
    volume_step: Share = 0.0
    max_volume: Share | None = None
    back_off: Share = 0.5
    most: Annotated[int, number(1, 100_000, "a whole number")] = 3000
    after_onset: Seconds | None = None
    sham: Share = 0.0
    sham_by: Annotated[str, one_of(_BLOCKS)] = "cues"
    sham_block: Annotated[int, number(1, 86_400, "a whole number")] | None = None
    sham_order: Annotated[_Order, Meta(min_length=1, description=_ORDER)] | None = None
    seed: Annotated[int, Meta(description="a whole number")] = 0
    blind: Switch = False

    @property
    def sounds(self) -> tuple[str, ...]:
        """None, one or several."""
        return (self.sound,) if isinstance(self.sound, str) else self.sound or ()

    @property
    def cap(self) -> float:
        """The volume that no cue passes."""
        return self.volume if self.max_volume is None else self.max_volume

    @property
    def block(self) -> int:
        """Cues, seconds or nights that are all real or all sham."""
        return self.sham_block or _BLOCKS[self.sham_by]

    @property
    def aim(self) -> float:
        """Degrees after the positive peak, from -180 to 180."""
        turned = (self.phase or 0.0) + (180 if self.polarity == "negative" else 0)
        return 180 - (180 - turned) % 360

    @property
    def ahead(self) -> float:
        """Seconds from the scalp to the ear."""
        return LATENCY if self.latency is None else self.latency

    @property
    def notice(self) -> float:
        """The age up to which a sample can still bring this cue to the sleeper on time."""
        return self.ahead - self.device_delay - (SOUND_NOTICE if self.sounds else 0.0)

    def timed(self, batching: float) -> "CueSettings":
        """With a latency: its own, or else one that suits a source whose samples wait so long."""
        latency = self.ahead
        if self.latency is None and batching and self.on == "slow_wave":
            needed = round(batching + self.device_delay + SOUND_NOTICE, 3)
            latency = min(max(latency, needed), _LONGEST_LATENCY)
        return msgspec.structs.replace(self, latency=latency)

    def keeps_to_lead(self, front_end: FrontEnd) -> bool:
        """Whether it aims at the lead as it is staged, as in releases without front ends."""
        return (self.phase, self.polarity) != (None, None) and not front_end.declared

    def check(self) -> None:
        """Refuse keys that contradict each other."""
        where = f'in the cue "{self.name}"'
        if self.device_delay > self.ahead:
            raise InputError(
                f"device_delay = {self.device_delay:g} {where} is more than its latency, "
                f"{self.ahead:g}, of which it is a part. Raise latency."
            )
        if self.on == "slow_wave" and self.notice < 0:
            raise InputError(
                f"latency {where} leaves no time to play a sound, which takes {SOUND_NOTICE:g} s "
                "besides device_delay. Raise latency."
            )
        if self.volume_step and self.max_volume is None:
            raise InputError(f"volume_step {where} needs max_volume, at which the rise stops.")
        if self.volume > self.cap:
            raise InputError(
                f"volume = {self.volume:g} {where} is above its max_volume, {self.cap:g}. "
                "Lower volume."
            )
        if self.sham_order and self.sham_by != "nights":
            raise InputError(f'sham_order {where} is an order of nights. Add sham_by = "nights".')
        if self.on == "interval" and self.pause < 1:
            raise InputError(f"pause {where} is the interval between cues. Give 1 s or more.")
