"""`streamstage.open_night`."""

import math
import os
from datetime import UTC
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

import msgspec
import numpy as np

from streamstage.base import labels
from streamstage.base.blocks import Samples
from streamstage.base.errors import InputError
from streamstage.base.naming import names_keywords
from streamstage.base.units import MICROVOLTS
from streamstage.files.annotations import GAP, OF_CHANNEL, Annotation
from streamstage.files.prefilter import IN_DESCRIPTION
from streamstage.report.cues import ReportedCue
from streamstage.report.night import night_of_record
from streamstage.report.responses import measure_responses
from streamstage.report.scalp import StagedLeads
from streamstage.store import edits
from streamstage.store.export_annotations import night_annotations
from streamstage.store.export_signals import ExportedSignals
from streamstage.store.folder import default_data_dir
from streamstage.store.reader import StoredNight, named_night
from streamstage.store.record import Note
from streamstage.study.staged import StagedNight, optional

_ANY_LENGTH = 1 << 20


@names_keywords
def open_night(
    name: os.PathLike[str] | str = "latest",
    data_dir: os.PathLike[str] | str | None = None,
    *,
    stages: Literal["corrected", "model"] = "corrected",
    unblind: bool = False,
) -> "OpenedNight":
    """A stored night as it is now, by its name in `data_dir` or the path of its file.

    `stages="model"` leaves a person's corrections out of its stages and statistics. A blind night
    hides what was sham unless `unblind` is given, which the night records for good.
    """
    if stages not in ("corrected", "model"):
        raise InputError(f'stages={stages!r} is not known. Use "corrected" or "model".')
    folder = default_data_dir() if data_dir is None else Path(data_dir).expanduser()
    find = edits.night_to_change if unblind else named_night
    path = find(folder, os.path.expanduser(name)).absolute()
    if unblind:
        edits.unblind(path, "open_night")
    with StoredNight(path) as stored:
        return OpenedNight(stored, corrected=stages == "corrected")


class OpenedNight(StagedNight):
    """It holds no file open, and reads samples when they are asked for."""

    def __init__(self, stored: StoredNight, *, corrected: bool) -> None:
        record, info = stored.record().shown(), stored.info
        night = night_of_record(record, corrected=corrected)
        super().__init__(
            record.stages,
            info.classes,
            model=info.model,
            started=night.started,
            notes=record.notes,
            reviewed=record.corrections if corrected else (),
        )
        self.path, self.id, self.bed, self.rate = stored.path, info.id, info.bed, info.rate
        self.sleeper, self.blind, self.simulated = record.sleeper, record.blind, info.simulated
        self.model_stages, self.stages = self.stages, list(night.stages)
        self.corrections = dict(record.corrections)
        """The stage that a person confirmed or chose, by epoch."""
        self.undelivered_cues = night.undelivered_cues
        """Those that the sleeper did not get whole, or would not have, each with its `outcome`."""
        self.protocols: list[dict[str, Any]] = msgspec.to_builtins(record.protocols)
        """The settings at the start, and after each change."""
        signals = ExportedSignals(stored, record)
        self.channels, self.units = signals.names, signals.units
        """The staged lead, then each stored channel. A unit is `uV` where it is known."""
        montage = stored.montages[-1]
        self.front_end = montage.front_end(montage.wiring[0])
        """Of the first lead: `high_pass`, `inverted` and the rest, and what each rests on."""
        self._record, self._corrected, self._length = record, corrected, stored.length

    @cached_property
    def cues(self) -> list[ReportedCue]:
        """All but `undelivered_cues`, with `onset`, `sham` and the rest of the report's JSON."""
        with StoredNight(self.path) as stored:
            responses = measure_responses(StagedLeads(stored, self._record.stages), self._record)
        return night_of_record(self._record, corrected=self._corrected, responses=responses).cues

    def samples(self, start: float = 0, end: float | None = None) -> Samples:
        """`channels` by samples, between two signal times in seconds. NaN marks a missing one."""
        if not 0 <= start <= (math.inf if end is None else end):
            raise InputError(
                f"There is no stretch from {start} to {end} s. Give a start of 0 or more, and an "
                "end after it."
            )
        with StoredNight(self.path) as stored:
            beyond = self._length / self.rate + 1
            times = (min(start, beyond), beyond if end is None else min(end, beyond))
            first, last = (min(stored.position(float(time)), self._length) for time in times)
            return ExportedSignals(stored, self._record).between(first, last).T

    def to_pandas(
        self,
        table: Literal["epochs", "cues", "undelivered_cues", "notes"] = "epochs",
        *,
        details: bool = False,
    ) -> Any:
        """A DataFrame. That of the epochs has `model_stage` and `correction` too."""
        if table == "epochs":
            corrections = [self.corrections.get(epoch) for epoch in range(len(self.stages))]
            frame = super().to_pandas(details=details)
            return frame.assign(model_stage=self.model_stages, correction=corrections)
        if table not in ("cues", "undelivered_cues", "notes"):
            raise InputError(
                f'There is no table {table!r}. Use "epochs", "cues", "undelivered_cues" or "notes".'
            )
        rows, kind = getattr(self, table), Note if table == "notes" else ReportedCue
        pandas = optional("pandas")
        frame = pandas.DataFrame(msgspec.to_builtins(rows), columns=kind.__struct_fields__)
        return frame.assign(time=pandas.to_datetime(frame["time"], utc=True))

    def to_mne(self) -> Any:
        """A Raw with the export's signals and annotations. A gap is marked `BAD_ACQ_SKIP`."""
        mne, length = optional("mne"), self._length
        if not length:
            raise InputError(f"The night {self.id} holds no samples, so there is no Raw to make.")
        with StoredNight(self.path) as stored:
            signals = ExportedSignals(stored, self._record)
            surveys = signals.survey()
            data = signals.filled(length, surveys).T
        data *= np.array([[1e-6 if unit == MICROVOLTS else 1.0] for unit in self.units])
        kinds = [
            "misc" if at and labels.is_something_else(name, "", unit) else "eeg"
            for at, (name, unit) in enumerate(zip(self.channels, self.units, strict=True))
        ]
        raw = mne.io.RawArray(
            data, mne.create_info(self.channels, self.rate, kinds), verbose="error"
        )
        if signals.prefilters[0]:
            raw.info["description"] = IN_DESCRIPTION + signals.prefilters[0]
        raw.set_meas_date(self.started and self.started.astimezone(UTC))
        marks = night_annotations(
            self._record, self.channels, surveys, corrected=self._corrected, width=_ANY_LENGTH
        )
        columns = zip(*(_for_mne(mark, raw.times[-1]) for mark in marks), strict=True)
        if marks:
            onsets, durations, texts, channels = columns
            annotations = mne.Annotations(onsets, durations, texts, ch_names=channels)
            raw.set_annotations(annotations, emit_warning=False)
        return raw


def _for_mne(mark: Annotation, end: float) -> tuple[float, float, str, tuple[str, ...]]:
    """MNE would drop what lies after the last sample, as Lights on may."""
    text, _, channel = mark.text.partition(OF_CHANNEL) if mark.duration else (mark.text, "", "")
    if text == GAP:
        text = "BAD_GAP" if channel else "BAD_ACQ_SKIP"
    return min(mark.onset, end), mark.duration, text, (channel,) if channel else ()
