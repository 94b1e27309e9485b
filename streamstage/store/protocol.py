"""The settings that a night ran under."""

import functools
from importlib.metadata import PackageNotFoundError, version
from typing import Any

import msgspec
from msgspec.structs import replace

TELLING = ("sham", "sham_by", "sham_block", "sham_order", "seed", "command")
"""The keys of a gate or a cue from which its shams could be worked out."""

Table = dict[str, Any]


class Protocol(msgspec.Struct, frozen=True, kw_only=True):
    """In force from `onset` on. Its tables are plain, so that any later version can read them."""

    seq: int = 0
    time: str = ""
    onset: float = 0.0
    version: str
    """Of streamstage."""
    model: str | None
    model_digest: str | None
    front_ends: dict[str, Table]
    """By lead."""
    preview: float
    sound_device: str | None
    """That the cues were played on, by its own name even where the default was asked for."""
    sound_floor: float | None
    blind: bool
    gates: list[Table]
    cues: list[Table]
    """Each with all of its keys, the defaults too."""

    def is_like(self, other: "Protocol") -> bool:
        """Whether it differs in nothing but its time."""
        return replace(other, seq=self.seq, time=self.time, onset=self.onset) == self

    def masked(self) -> "Protocol":
        """As a blind night shows it."""
        gates, cues = (
            [{key: value for key, value in table.items() if key not in TELLING} for table in tables]
            for tables in (self.gates, self.cues)
        )
        return replace(self, gates=gates, cues=cues)


@functools.cache
def own_version() -> str:
    """Of streamstage."""
    try:
        return version("streamstage")
    except PackageNotFoundError:  # a checkout that was never installed
        return "unknown"
