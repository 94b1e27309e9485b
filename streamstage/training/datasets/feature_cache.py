"""The features of recordings, kept in the user's cache folder so that they are computed once."""

import logging
import zipfile
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property
from pathlib import Path

import numpy as np

from streamstage.base.blocks import Samples
from streamstage.base.declaration import NOTHING, Declaration
from streamstage.features.sets import get_feature_set
from streamstage.files.opening import open_montage
from streamstage.files.recordings import files_of
from streamstage.model.bundle import DEFAULT_BUNDLE, manifest_bytes
from streamstage.model.runtime import load_model
from streamstage.offline.fingerprints import cache_folder, file_state, fingerprint, replacing
from streamstage.offline.staging import recording_features
from streamstage.training.datasets.lights import NO_LIGHTS, Lights, lights_in
from streamstage.training.datasets.stored import is_stored, signal_state, start_of, stored_features

log = logging.getLogger(__name__)

_FORMAT = "features-2"


@dataclass(frozen=True)
class Features:
    """A recording's rows, and what is needed to lay a scoring on them."""

    rows: Samples
    start: datetime | None
    lead: str
    lights: Lights = NO_LIGHTS
    """Of a recording. A stored night's notes can change, so they are not kept here."""


@dataclass(frozen=True, kw_only=True)
class FeatureRequest:
    """All that a recording's features depend on."""

    path: Path
    feature_set: str
    channel: str | None
    unit: str | None
    rate: float | None
    needs_units: bool
    front_end: Declaration = NOTHING
    staged_by: str | Path | None = None
    """A bundle, or `default`. Its probabilities follow the features in a row."""

    def compute(self) -> Features:
        """Read the recording through the live pipeline's filter and quality checks."""
        features = get_feature_set(self.feature_set)
        if self.needs_units:
            features = replace(features, needs_units=True)
        model = load_model(self.staged_by) if self.staged_by else None
        if is_stored(self.path):
            rows, lead = stored_features(
                self.path, features, self.channel, self.unit, model, self.front_end
            )
            return Features(rows, start_of(self.path), lead)
        opened = open_montage(
            self.path,
            channel=self.channel,
            unit=self.unit,
            rate=self.rate,
            front_end=self.front_end,
        )
        rows = recording_features(opened, features, model=model)
        recording = opened.recording
        return Features(rows, recording.start, opened.montage.signal.label, lights_in(recording))

    def cached(self) -> Features | None:
        """What `store` kept, unless the file, a setting or the code has changed since."""
        try:
            with self._place.open("rb") as file, np.load(file, allow_pickle=False) as kept:
                start = datetime.fromisoformat(str(kept["start"])) if str(kept["start"]) else None
                off, on = kept["lights"].tolist()
                return Features(kept["rows"], start, str(kept["lead"]), (off, on))
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            return None

    def store(self, features: Features) -> None:
        """Keep features for the next run. A cache that cannot be written only costs time."""
        start = features.start.isoformat() if features.start else ""
        try:
            with replacing(self._place) as scratch:
                np.savez(
                    scratch,
                    rows=features.rows,
                    start=start,
                    lead=features.lead,
                    lights=features.lights,
                )
        except OSError as error:
            log.warning("The features of %s are not cached: %s", self.path.name, error)

    @cached_property
    def _place(self) -> Path:
        """Found before the features are computed, since a night may grow meanwhile."""
        state = (
            signal_state(self.path)
            if is_stored(self.path)
            else [file_state(file) for file in files_of(self.path)]
        )
        settings = self.feature_set, self.channel, self.unit, self.rate, self.needs_units
        bundle = DEFAULT_BUNDLE if self.staged_by == "default" else self.staged_by
        manifest = bundle and manifest_bytes(Path(bundle))
        return (
            cache_folder(_FORMAT) / f"{fingerprint(state, settings, self.front_end, manifest)}.npz"
        )
