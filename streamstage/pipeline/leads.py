"""Which of a montage's leads is staged."""

from collections.abc import Callable, Sequence

from streamstage.base.stages import STAGEABLE, Quality

PATIENCE = 3
"""Epochs for which a lead may be `noisy` while another is `good`."""
PROOF = 20
"""Epochs for which a preferred lead must be `good` to be taken back. Each return doubles it."""


class LeadChoice:
    """Leaves a lead that fails at once and a poor one soon, and is slow to go back."""

    def __init__(self, count: int) -> None:
        self.current = 0
        self._usable, self._good, self._poor = [0] * count, [0] * count, [0] * count
        self._proof = [PROOF] * count

    def usable(self, quality_of: Callable[[int], Quality]) -> int:
        """The current lead or, if it allows no stage, the one that has allowed one longest."""
        if quality_of(self.current) in STAGEABLE:
            return self.current
        others = [lead for lead in range(len(self._good)) if quality_of(lead) in STAGEABLE]
        return min(
            others,
            key=lambda lead: -min(self._usable[lead], PATIENCE),
            default=self.current,
        )

    def follow(self, qualities: Sequence[Quality]) -> int:
        """Take each lead's quality in an epoch, and return the lead to stage that epoch from."""
        for lead, quality in enumerate(qualities):
            self._usable[lead] = self._usable[lead] + 1 if quality in STAGEABLE else 0
            self._good[lead] = self._good[lead] + 1 if quality == "good" else 0
            self._poor[lead] = 0 if quality == "good" else self._poor[lead] + 1
        current = self.usable(qualities.__getitem__)
        proven = [lead for lead in range(current) if self._good[lead] >= self._proof[lead]]
        steady = [lead for lead, good in enumerate(self._good) if good >= PATIENCE]
        if proven:
            current = proven[0]
            self._proof[current] *= 2
        elif steady and current == self.current and self._poor[current] >= PATIENCE:
            current = steady[0]
        self.current = current
        return current
