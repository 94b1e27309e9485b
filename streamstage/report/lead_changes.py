"""When the staged lead changed, and why."""

from collections.abc import Mapping, Sequence
from typing import Protocol

import msgspec

from streamstage.base.stages import EPOCH_SECONDS


class OfLead(Protocol):
    @property
    def lead(self) -> str | None: ...
    @property
    def left_behind(self) -> Mapping[str, str]: ...


class LeadChange(msgspec.Struct, frozen=True, kw_only=True):
    onset: float
    before: str
    after: str
    electrodes: dict[str, str]
    """The worst of the lead before, and their quality. Empty if it was good or was not noted."""


def lead_changes(epochs: Sequence[OfLead], first: str) -> list[LeadChange]:
    """From the lead that is preferred, so that one which failed at once is named too."""
    changes, before = [], first
    for index, epoch in enumerate(epochs):
        if (after := epoch.lead or before) != before:
            onset, why = float(index * EPOCH_SECONDS), dict(epoch.left_behind)
            changes.append(LeadChange(onset=onset, before=before, after=after, electrodes=why))
        before = after
    return changes
