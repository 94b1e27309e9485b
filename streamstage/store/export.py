"""A stored night as EDF+ or BDF+: lead and channels, with its annotations."""

import logging
import math
import os
import tempfile
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path

import numpy as np

from streamstage.base.errors import InputError
from streamstage.base.naming import setting
from streamstage.files.annotations import (
    END_OF_SIGNAL,
    EQUIPMENT,
    SIMULATED_EQUIPMENT,
    Annotation,
)
from streamstage.files.edf_writing import (
    ANNOTATIONS_PER_RECORD,
    TEXT_BYTES,
    EdfContent,
    Trace,
    write_edf,
)
from streamstage.store.export_annotations import night_annotations
from streamstage.store.export_clipping import clip_wild
from streamstage.store.export_fields import Scale, fit_scale, header_text, record_size
from streamstage.store.export_signals import ExportedSignals, add_span
from streamstage.store.reader import StoredNight
from streamstage.store.record import NightRecord

log = logging.getLogger(__name__)

COARSE = 0.02
"""One digital step as a share of the EEG's usual standard deviation, from which we warn."""


def export_file(path: Path, out: Path, *, force: bool = False, corrected: bool = True) -> list[str]:
    """Write the night in the file `path` to `out`, whole or not at all. Returns its warnings.

    `corrected=False` gives the model's stages alone.
    """
    bdf = check_destination(out, force)
    with StoredNight(path) as night:
        record, info = night.record().shown(), night.info
        signals = ExportedSignals(night, record)
        export = Export(signals, record, signals.labels, corrected=corrected)
        patient = header_text(record.sleeper or "", 64) or header_text(info.bed, 40)
        export.write(out, bdf=bdf, start=info.local_start, patient=patient.replace(" ", "_"))
    warnings = export.warnings(bdf)
    for warning in warnings:
        log.warning("%s", warning)
    whose = "corrected" if corrected and record.corrections else "model's"
    log.info("Wrote %d epochs of %s to %s, with the %s stages", record.epochs, info.id, out, whose)
    return warnings


def check_destination(out: Path, force: bool) -> bool:
    """Refuse what cannot or must not be written. Returns whether `out` asks for BDF+."""
    if out.suffix.lower() not in (".edf", ".bdf"):
        raise InputError(f"{out.name} must end in .edf (16 bits) or .bdf (24 bits).")
    if not out.parent.is_dir():
        raise InputError(f"The folder {out.parent} does not exist. Make it first.")
    if out.is_dir():
        raise InputError(f"{out} is a folder. Give the name of a file.")
    if out.exists() and not force:
        with out.open("rb") as file:
            if (header := file.read(168)) and EQUIPMENT.encode() not in header:
                raise InputError(
                    f"{out} exists. Choose another name, or replace it with {setting('force')}."
                )
    return out.suffix.lower() == ".bdf"


class Export:
    """A night's signals under these labels, and the annotations of a record that may be shown.

    `standard` words the stages and the lights as the EDF+ standard does.
    """

    def __init__(
        self,
        signals: ExportedSignals,
        record: NightRecord,
        labels: list[str],
        *,
        corrected: bool,
        standard: bool = False,
    ) -> None:
        self._signals, self._record, self._labels = signals, record, labels
        self._wording = {"corrected": corrected, "standard": standard}
        self._surveys = surveys = signals.survey()
        if all(survey.low > survey.high for survey in surveys):
            raise InputError(
                f"The night {record.info.id} holds no samples, so there is no EDF to write."
            )
        clip_wild(signals, surveys)
        self._per_record, self._seconds = record_size(record.info.rate)
        self.rate = self._per_record / self._seconds
        filled = math.ceil(signals.length / self._per_record)
        self._records = max(filled, self._records_for(self._marks(TEXT_BYTES)))
        self.duration = self._records * self._seconds
        self._end = [Annotation(signals.length / self.rate, 0, END_OF_SIGNAL)]
        self._end *= self._records > filled
        for survey in surveys:
            add_span(survey.gaps, signals.length, self._records * self._per_record)

    def annotations(self, width: int) -> list[Annotation]:
        """In order. A text over `width` bytes comes in pieces."""
        return sorted(self._marks(width) + self._end, key=lambda annotation: annotation.onset)

    def write(self, out: Path, *, bdf: bool, start: datetime, patient: str) -> None:
        """Whole or not at all."""
        signals, scales = self._signals, self._scales(bdf)
        described = zip(self._labels, signals.units, scales, signals.prefilters, strict=True)
        content = EdfContent(
            start=start,
            equipment=SIMULATED_EQUIPMENT if self._record.info.simulated else EQUIPMENT,
            annotations=self.annotations(TEXT_BYTES),
            patient=patient,
            bdf=bdf,
            traces=[
                Trace(label, unit, scale.low, scale.high, scale.digital, prefilter)
                for label, unit, scale, prefilter in described
            ],
            records=(
                np.column_stack([one.codes(own) for one, own in zip(scales, rows.T, strict=True)])
                for rows in signals.records(self._per_record, self._records, self._surveys)
            ),
            count=self._records,
            per_record=self._per_record,
            seconds=self._seconds,
        )
        with tempfile.TemporaryDirectory(dir=out.parent, prefix=".export-") as scratch:
            try:
                write_edf(path := Path(scratch, "night"), content)
            except OSError as error:
                raise InputError(f"{out.name} could not be written. Is its disk full?") from error
            path.chmod(0o600)
            os.replace(path, out)

    def too_coarse(self, bdf: bool) -> list[int]:
        """The signals for which the format has too few bits."""
        both = enumerate(zip(self._surveys, self._scales(bdf), strict=True))
        return [at for at, (survey, scale) in both if 0 < COARSE * survey.spread < scale.step]

    def warnings(self, bdf: bool) -> list[str]:
        """What the file does not hold as the night does."""
        found, surveys = [], self._surveys
        if coarse := self.too_coarse(bdf):
            step, spread = self._scales(bdf)[coarse[0]].step, surveys[coarse[0]].spread
            remedy = "The night's own file keeps every bit." if bdf else "Export it as BDF+ (.bdf)."
            found.append(
                f"{24 if bdf else 16} bits are too coarse for {self._named(coarse)}: its range "
                f"makes one step {step:.3g}, and the EEG typically varies by {spread:.3g}. {remedy}"
            )
        if clipped := [at for at, survey in enumerate(surveys) if survey.clipped]:
            seconds = sum(end - first for first, end in surveys[clipped[0]].clipped) / self.rate
            found.append(
                f"No electrode could have given {seconds:.4g} s of {self._named(clipped)}. Those "
                'samples are clipped and marked "Clipped". The night\'s own file keeps them.'
            )
        return found

    def _named(self, columns: Sequence[int]) -> str:
        return self._labels[columns[0]] + (f" (and {len(columns) - 1} more)" * (len(columns) > 1))

    def _scales(self, bdf: bool) -> list[Scale]:
        return [fit_scale(*one.range, 2**23 - 1 if bdf else 2**15 - 1) for one in self._surveys]

    def _marks(self, width: int) -> list[Annotation]:
        return night_annotations(
            self._record, self._labels, self._surveys, width=width, **self._wording
        )

    def _records_for(self, marks: list[Annotation]) -> int:
        """Readers drop what begins after the last record, as Lights on may."""
        latest = round(max((mark.onset for mark in marks), default=0), 4)
        with_filling = len(marks) + len(self._labels) + 1
        return math.ceil(max(latest / self._seconds, with_filling / ANNOTATIONS_PER_RECORD))
