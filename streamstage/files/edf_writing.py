"""Writing EDF+ and BDF+: with pyedflib, or with edfio on the systems that it has no wheel for."""

import errno
import importlib.util
import math
import sys
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamstage.base.errors import InputError
from streamstage.files.annotations import Annotation
from streamstage.files.recordings.edf_header import read_header

TEXT_BYTES = 40
"""pyedflib cuts a longer annotation short without a word."""
ANNOTATIONS_PER_RECORD = 64
"""pyedflib drops the rest likewise."""

YEARS = range(1985, 2085)
"""That a header can hold."""
UNKNOWN_START = datetime(1985, 1, 1)
"""The date that EDF+ gives a recording whose own is not known, or is kept secret."""

_RANGES_AT = 104  # bytes of each signal's header before the physical minima

Codes = NDArray[np.int32]


class Trace(NamedTuple):
    """The header of a signal whose codes from `-digital` to `digital` mean `low` to `high`."""

    label: str
    unit: str
    low: float
    high: float
    digital: int
    prefilter: str = ""


@dataclass(frozen=True, kw_only=True)
class EdfContent:
    """All that a file holds. Without `traces`, it has annotations alone."""

    start: datetime
    """It is kept to the millisecond."""
    equipment: str
    annotations: Sequence[Annotation]
    patient: str = ""
    bdf: bool = False
    traces: Sequence[Trace] = ()
    records: Iterable[Codes] = ()
    """Each is `per_record` samples by traces, and lasts `seconds`. There are `count`."""
    count: int = 0
    per_record: int = 1
    seconds: float = 1.0


def write_edf(path: Path, content: EdfContent) -> None:
    """Raises `OSError` unless the whole file was written."""
    # On Windows, pyedflib's C library takes a path in the local code page.
    can_open = sys.platform != "win32" or str(path).isascii()
    if can_open and importlib.util.find_spec("pyedflib"):
        _with_pyedflib(path, content)
    else:
        _with_edfio(path, content)
    _write_ranges(path, content.traces)


def number_text(value: float) -> str:
    """A number for a header: without an exponent if eight characters allow, else the shortest."""
    number = Decimal(repr(float(value))).normalize()
    if len(plain := f"{number:f}") <= 8:
        return plain
    exponent = int(number.as_tuple().exponent)
    return min(plain, f"{number.scaleb(-exponent):f}E{exponent}", key=len)


def _write_ranges(path: Path, traces: Sequence[Trace]) -> None:
    """Both libraries may lose a range's last digit, and neither writes an exponent."""
    count = len(read_header(path).signals)
    with path.open("r+b") as file:
        for row, ends in enumerate(([one.low for one in traces], [one.high for one in traces])):
            fields = "".join(number_text(end).ljust(8) for end in ends)
            if len(fields) != 8 * len(ends):
                raise ValueError(f"One of {ends} does not fit into eight characters.")
            file.seek(256 + count * (_RANGES_AT + 8 * row))
            file.write(fields.encode())


def _microsecond(start: datetime) -> int:
    """pyedflib adds it to annotations' onsets, which it keeps to a tenth of a millisecond."""
    return start.microsecond // 1000 * 1000


def _with_pyedflib(path: Path, content: EdfContent) -> None:
    import pyedflib

    kind = pyedflib.FILETYPE_BDFPLUS if content.bdf else pyedflib.FILETYPE_EDFPLUS
    headers: list[dict[str, str | int | float | None]] = [
        {
            "label": trace.label,
            "dimension": trace.unit,
            "prefilter": trace.prefilter,
            "sample_frequency": content.per_record / content.seconds,
            "physical_min": -1,
            "physical_max": 1,
            "digital_min": -trace.digital,
            "digital_max": trace.digital,
        }
        for trace in content.traces
    ]
    with pyedflib.EdfWriter(str(path), len(headers), kind) as writer:
        with warnings.catch_warnings(action="ignore"):  # about numbers that were made to fit
            if headers:
                per_record = math.ceil(len(content.annotations) / content.count)
                writer.set_number_of_annotation_signals(per_record)
                writer.setDatarecordDuration(content.seconds)
                writer.setSignalHeaders(headers)
            writer.setEquipment(content.equipment)
            writer.setPatientCode(content.patient)
            writer.setStartdatetime(content.start.replace(microsecond=0))
        # In units of 100 ns. The writer's own conversion makes the fraction ten times too large.
        pyedflib.set_starttime_subsecond(writer.handle, 10 * _microsecond(content.start))
        for record in content.records:
            for codes in record.T:
                if writer.writeDigitalSamples(np.ascontiguousarray(codes)) < 0:
                    raise OSError(errno.EIO, "It could not be written", str(path))
        for annotation in content.annotations:
            writer.writeAnnotation(*annotation)
    pyedflib.EdfReader(str(path)).close()  # closing the writer reports no failure


def _with_edfio(path: Path, content: EdfContent) -> None:
    """Unlike pyedflib, it needs the whole file in memory."""
    import edfio

    kinds: Any = (edfio.Bdf, edfio.BdfSignal) if content.bdf else (edfio.Edf, edfio.EdfSignal)
    shape = len(content.traces), content.count, content.per_record
    codes = np.empty(shape, np.int32 if content.bdf else np.int16)
    for at, record in enumerate(content.records):
        codes[:, at] = record.T
    signals = [
        kinds[1].from_digital(
            own.reshape(-1),
            content.per_record / content.seconds,
            label=trace.label,
            physical_dimension=trace.unit,
            prefiltering=trace.prefilter,
            physical_range=(-1, 1),
            digital_range=(-trace.digital, trace.digital),
        )
        for trace, own in zip(content.traces, codes, strict=True)
    ]
    file = kinds[0](
        signals,
        patient=edfio.Patient(code=content.patient or "X"),
        recording=edfio.Recording(startdate=content.start.date(), equipment_code=content.equipment),
        starttime=content.start.time().replace(microsecond=_microsecond(content.start)),
        data_record_duration=content.seconds if signals else None,
        annotations=[
            edfio.EdfAnnotation(round(onset, 4), round(duration, 4), text)
            for onset, duration, text in content.annotations
        ],
    )
    file.write(path)
    try:  # a failure to write the last bytes is not reported
        whole = read_header(path).records == file.num_data_records
    except InputError:
        whole = False
    if not whole:
        raise OSError(errno.EIO, "It could not be written", str(path))
