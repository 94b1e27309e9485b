"""The work on one file. A task holds only settings, so that it can go to another process."""

import functools
import io
from abc import ABC, abstractmethod
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from streamstage.base.declaration import NOTHING, Declaration
from streamstage.base.stages import WAKE, around_sleep
from streamstage.features.sets import get_feature_set
from streamstage.files.feature_table import (
    write_feature_table,
)
from streamstage.files.opening import OpenMontage, open_montage
from streamstage.files.recordings import files_of
from streamstage.files.scorings.reader import read_own_scoring, read_scoring
from streamstage.files.scorings.scoring import ScoringOptions
from streamstage.model.runtime import Model, load_model
from streamstage.offline import results
from streamstage.offline.fingerprints import file_state, fingerprint
from streamstage.offline.staging import (
    recording_features,
    stage_recording,
    stage_table,
    table_in,
)
from streamstage.pipeline.events import Epoch


class Product(NamedTuple):
    """The content of an output, and a line on where it came from."""

    content: bytes
    note: str


@dataclass(frozen=True, kw_only=True)
class Task(ABC):
    """What is to be made of one file."""

    path: Path
    name: str
    """The path as the user knows it."""
    channel: str | None
    unit: str | None
    rate: float | None
    front_end: Declaration = NOTHING

    @abstractmethod
    def run(self) -> Product:
        """Do the work."""

    def inputs(self) -> list[Path]:
        """The files that it reads."""
        return [self.path]

    def fingerprint(self) -> str:
        """The same for as long as the product would be."""
        settings = {key: value for key, value in vars(self).items() if key not in ("path", "name")}
        return fingerprint(
            [file_state(file) for path in self.inputs() for file in files_of(path)], settings
        )

    def _open(self) -> tuple[OpenMontage, str]:
        opened = open_montage(
            self.path,
            channel=self.channel,
            unit=self.unit,
            rate=self.rate,
            front_end=self.front_end,
        )
        signal = opened.montage.signal
        return opened, f"{signal.label} at {opened.rate:g} Hz, {opened.montage.reason}"


@dataclass(frozen=True, kw_only=True)
class ScoreTask(Task):
    """Stages a recording or a feature table."""

    bundle: Path | None
    bundle_digest: str
    format: str
    details: bool = False

    def run(self) -> Product:
        model = _model(self.bundle, self.bundle_digest)
        if table := table_in(self.path, model):
            epochs = list(stage_table(table, model))
            start, note = None, "a feature table"
            note += "" if self.front_end == NOTHING else ", in which no front end can be undone"
        else:
            opened, note = self._open()
            epochs, start = list(stage_recording(opened, model)), opened.recording.start
            note += _remarks(epochs, opened.montage.signal.label)
        if self.format == "edf":
            content = results.as_edf_annotations(epochs, start)
        elif self.format == "jsonl":
            names = {"model": model.name, "file": self.name}
            content = results.as_json_lines(epochs, **names, details=self.details)
        else:
            write = results.as_bids_events if self.format == "bids" else results.as_csv
            content = write(epochs, model.classes, details=self.details)
        return Product(content, note)


def _remarks(epochs: list[Epoch], first_lead: str) -> str:
    """Which other leads were staged, and how much was not EEG."""
    others = Counter(epoch.lead for epoch in epochs if epoch.stage and epoch.lead != first_lead)
    remarks = [f"; {count} of {len(epochs)} epochs from {x}" for x, count in others.most_common()]
    if refused := sum("not_eeg" in epoch.faults for epoch in epochs):
        remarks.append(f"; {refused} of {len(epochs)} epochs are not EEG")
    return "".join(remarks)


@dataclass(frozen=True, kw_only=True)
class FeaturesTask(Task):
    """Makes a recording's feature table."""

    feature_set: str
    filtered: bool
    scoring: Path | None
    paired: bool
    """Whether a scoring was looked for, so that it is an error to have none."""
    options: ScoringOptions
    trim_wake: bool

    def inputs(self) -> list[Path]:
        return [self.path, self.scoring] if self.scoring else [self.path]

    def run(self) -> Product:
        opened, note = self._open()
        scoring = read_scoring(self.scoring, self.options) if self.scoring else None
        if self.paired and not scoring:
            scoring = read_own_scoring(self.path)
        features = get_feature_set(self.feature_set)
        rows = recording_features(opened, features, filtered=self.filtered)
        stages = []
        if scoring:
            stages = scoring.fitted(len(rows), opened.recording.start, recording=self.path.name)
            note += f"; stages from {scoring.path.name}"
        if self.trim_wake:
            kept = around_sleep([stage not in (None, WAKE) for stage in stages])
            rows, stages = rows[kept], stages[kept]
            note += f"; row 0 is epoch {kept.start or 0}"
        text = io.StringIO()
        write_feature_table(text, features.columns, rows, stages)
        return Product(text.getvalue().encode(), note)


@functools.lru_cache(maxsize=2)
def _model(bundle: Path | None, digest: str) -> Model:
    """`digest` keeps a long-lived worker from using a bundle that has been trained anew."""
    return load_model(bundle)
