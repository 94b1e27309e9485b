"""A night's stages for a program, whether a recording was scored or a stored night opened."""

import importlib
from collections.abc import Collection, Sequence
from datetime import datetime
from typing import Any

import numpy as np

from streamstage.base.blocks import Samples
from streamstage.base.stages import EPOCH_SECONDS
from streamstage.files.annotations import stage_annotations
from streamstage.report.night import Decision
from streamstage.report.statistics import SleepStatistics, probability_table, sleep_statistics
from streamstage.store.record import Note


def optional(package: str) -> Any:
    """A library that streamstage does not depend on."""
    try:
        return importlib.import_module(package)
    except ModuleNotFoundError as error:
        if error.name != package:
            raise
        message = f"This needs {package}. Install it with: pip install {package}"
        raise ModuleNotFoundError(message, name=package) from None


class StagedNight:
    """Epochs of 30 s. Each list and array has an item for each."""

    def __init__(
        self,
        epochs: Sequence[Decision],
        classes: Sequence[str],
        *,
        model: str,
        started: datetime | None,
        notes: Sequence[Note] = (),
        numbers: Sequence[int] | None = None,
        reviewed: Collection[int] = (),
    ) -> None:
        self.classes, self.model, self.started = tuple(classes), model, started
        self.notes = list(notes)
        self.stages = [epoch.stage for epoch in epochs]
        """None where there is no stage."""
        self.quality = [epoch.quality for epoch in epochs]
        self._epochs, self._reviewed = epochs, reviewed
        self._numbers = np.array(range(len(epochs)) if numbers is None else numbers, np.int64)

    def __repr__(self) -> str:
        minutes = self.statistics.total_sleep_minutes
        return f"<{type(self).__name__}: {len(self.stages)} epochs, {minutes:g} min of sleep>"

    @property
    def probabilities(self) -> Samples:
        """The model's, epochs by `classes`. NaN where it gave no stage."""
        return probability_table([epoch.probabilities for epoch in self._epochs], self.classes)

    @property
    def statistics(self) -> SleepStatistics:
        """Those of the report, such as `total_sleep_minutes`."""
        stages = self._hypnogram()
        table = np.full((len(stages), len(self.classes)), np.nan)
        table[self._numbers] = self.probabilities
        return sleep_statistics(
            stages, self.classes, notes=self.notes, probabilities=table, reviewed=self._reviewed
        )

    def to_pandas(self, *, details: bool = False) -> Any:
        """A DataFrame with the columns of `streamstage score`. `details` adds lead and faults."""
        columns = {
            "epoch": self._numbers,
            "onset": self._numbers * EPOCH_SECONDS,
            "stage": self.stages,
            **dict(zip(self.classes, self.probabilities.round(4).T, strict=True)),
            "quality": self.quality,
        }
        if details:
            columns["lead"] = [epoch.lead or None for epoch in self._epochs]
            columns["faults"] = [" ".join(epoch.faults) or None for epoch in self._epochs]
        return optional("pandas").DataFrame(columns)

    def to_annotations(self) -> Any:
        """`mne.Annotations` from the first sample on, such as `Sleep stage N2` for each run."""
        runs = stage_annotations(self._hypnogram())
        return optional("mne").Annotations(*([run[at] for run in runs] for at in range(3)))

    def _hypnogram(self) -> list[str | None]:
        """A feature table may leave epochs out."""
        stages = dict(zip(self._numbers.tolist(), self.stages, strict=True))
        return [stages.get(epoch) for epoch in range(max(stages, default=-1) + 1)]
