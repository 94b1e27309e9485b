"""A stored night as EDF+ or BDF+: lead and channels, with its annotations."""

import logging
import math
import os
import tempfile
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from streamstage.base.errors import InputError
from streamstage.files.annotations import (
    EQUIPMENT,
    SIMULATED_EQUIPMENT,
)
from streamstage.files.edf_writing import (
    ANNOTATIONS_PER_RECORD,
    TEXT_BYTES,
    EdfContent,
    Trace,
    write_edf,
)
from streamstage.store.export_annotations import night_annotations
from streamstage.store.export_fields import Scale, fit_scale, header_text, record_size
from streamstage.store.export_signals import ExportedSignals, Survey, add_span
from streamstage.store.reader import StoredNight

log = logging.getLogger(__name__)

COARSE = 0.02
"""One digital step as a share of the EEG's usual standard deviation, from which we warn."""


def export_file(path: Path, out: Path, *, force: bool = False, corrected: bool = True) -> list[str]:
    """Write the night in the file `path` to `out`, whole or not at all. Returns its warnings."""
    with StoredNight(path) as night:
        return export_night(night, out, force=force, corrected=corrected)


def export_night(
    night: StoredNight, out: Path, *, force: bool = False, corrected: bool = True
) -> list[str]:
    """The same for a night that is open. `corrected=False` gives the model's stages alone."""
    bdf = check_destination(out, force)
    rate, record = night.info.rate, night.record().shown()
    signals = ExportedSignals(night, record)
    surveys = signals.survey()
    if all(survey.low > survey.high for survey in surveys):
        raise InputError(
            f"The night {night.info.id} holds no samples, so there is no EDF to write."
        )
    scales = [fit_scale(*survey.range, 2**23 - 1 if bdf else 2**15 - 1) for survey in surveys]
    per_record, seconds = record_size(rate)
    records = math.ceil(night.length / per_record)
    for survey in surveys:
        add_span(survey.gaps, night.length, records * per_record)
    annotations = night_annotations(
        record, signals.labels, surveys, corrected=corrected, width=TEXT_BYTES
    )
    records = max(records, math.ceil(len(annotations) / ANNOTATIONS_PER_RECORD))
    info = night.info
    content = EdfContent(
        start=datetime.fromtimestamp(info.started + info.utc_offset, UTC).replace(tzinfo=None),
        equipment=SIMULATED_EQUIPMENT if info.simulated else EQUIPMENT,
        annotations=annotations,
        patient=(header_text(record.sleeper or "", 64) or header_text(info.bed, 40)).replace(
            " ", "_"
        ),
        bdf=bdf,
        traces=list(map(_trace, signals.labels, signals.units, scales, signals.prefilters)),
        records=(
            np.column_stack([scale.codes(own) for scale, own in zip(scales, rows.T, strict=True)])
            for rows in signals.records(per_record, records, surveys)
        ),
        count=records,
        per_record=per_record,
        seconds=seconds,
    )
    with tempfile.TemporaryDirectory(dir=out.parent, prefix=".export-") as scratch:
        try:
            write_edf(path := Path(scratch, "night"), content)
        except OSError as error:
            raise InputError(f"{out} could not be written. Is its disk full?") from error
        path.chmod(0o600)
        os.replace(path, out)
    warnings = _too_coarse(signals.labels, surveys, scales, bdf)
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
    if out.exists() and not force:
        with out.open("rb") as file:
            if (header := file.read(168)) and EQUIPMENT.encode() not in header:
                raise InputError(f"{out} exists. Choose another name, or replace it with --force.")
    return out.suffix.lower() == ".bdf"


def _trace(label: str, unit: str, scale: Scale, prefilter: str) -> Trace:
    unit = unit if scale.factor == 1 else f"x{1 / scale.factor:.0e}"
    return Trace(label, unit, scale.low, scale.high, scale.digital, prefilter)


def _too_coarse(
    labels: list[str], surveys: list[Survey], scales: list[Scale], bdf: bool
) -> list[str]:
    coarse = []
    for label, survey, scale in zip(labels, surveys, scales, strict=True):
        spread = float(np.median([s for s in survey.spreads if s] or [math.inf])) * scale.factor
        if scale.step > COARSE * spread:
            coarse.append((label, scale.step, spread))
    if not coarse:
        return []
    (label, step, spread), others = coarse[0], len(coarse) - 1
    return [
        f"{24 if bdf else 16} bits are too coarse for {label}"
        f"{f' and {others} more' if others else ''}: its range makes one step {step:.3g}, and the "
        f"EEG typically varies by {spread:.3g}. "
        + ("The night's own file keeps every bit." if bdf else "Export it as BDF+ (.bdf) instead.")
    ]
