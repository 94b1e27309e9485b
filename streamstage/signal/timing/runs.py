"""What the timeline gives out."""

from dataclasses import dataclass, replace

import numpy as np

from streamstage.base.blocks import Samples


@dataclass(frozen=True, slots=True)
class Run:
    """Consecutive samples, never none, in their place."""

    samples: Samples
    """By channels, as a block's."""
    missing: int
    """Samples lost just before these."""
    time: float
    """Unix time of the first sample. Offline, it is on the recording's own clock."""
    detached: int = 0
    doubted: bool = False
    """Whether they may have been taken at another rate."""

    def is_like(self, other: "Run") -> bool:
        """Whether all that is known of their samples is the same, so that they can be joined."""
        return (self.detached, self.doubted) == (other.detached, other.doubted)


def joined_runs(runs: list[Run], rate: float) -> list[Run]:
    """Join the runs that only jitter parted, up to 10 s each so that their times follow drift."""
    groups: list[list[Run]] = []
    length = 0
    for run in runs:
        length += len(run.samples)
        if not groups or run.missing or not run.is_like(groups[-1][0]) or length > 10 * rate:
            groups.append([])
            length = len(run.samples)
        groups[-1].append(run)
    return [
        replace(group[0], samples=np.concatenate([run.samples for run in group]))
        for group in groups
    ]
