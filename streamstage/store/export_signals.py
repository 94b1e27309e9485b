"""A stored night as the signals of its export: the staged lead, then each channel."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamstage.base.blocks import Samples
from streamstage.base.channels import CHANGING_LEAD, Channel
from streamstage.base.rates import exact_rate
from streamstage.base.stages import EPOCH_SECONDS
from streamstage.base.units import MICROVOLTS, microvolts_per
from streamstage.files.prefilter import prefilter_of
from streamstage.signal.quality import LARGEST
from streamstage.store.export_fields import header_text
from streamstage.store.reader import StoredNight
from streamstage.store.record import NightRecord
from streamstage.store.rows import SampleRow, joined_rows

Spans = list[list[int]]
"""First and end positions."""

LABEL_WIDTH = 16
_PIECE_SAMPLES = 8192


class Seconds(NamedTuple):
    """Of each second of a signal that has samples."""

    position: Samples
    low: Samples
    high: Samples
    mean: Samples
    spread: Samples
    """The standard deviation."""


@dataclass
class Survey:
    """What one pass over a signal finds."""

    low: float = math.inf
    high: float = -math.inf
    seconds: Seconds = field(default_factory=lambda: Seconds(*np.empty((5, 0))))
    spread: float = 0.0
    """Of a usual second of EEG. It is 0 if the signal never varies."""
    gaps: Spans = field(default_factory=list)
    detached: Spans = field(default_factory=list)
    clipped: Spans = field(default_factory=list)

    @property
    def range(self) -> tuple[float, float]:
        """Of its samples, and zeros if it has none."""
        return (self.low, self.high) if self.low <= self.high else (0.0, 0.0)


def add_span(spans: Spans, first: int, end: int) -> None:
    """Add a span that lies after the others."""
    if spans and spans[-1][1] == first:
        spans[-1][1] = end
    elif end > first:
        spans.append([first, end])


def add_spans(spans: Spans, position: int, flags: NDArray[np.bool_]) -> None:
    """Add a span for each run of samples that are flagged, of which the first has this position."""
    edges = position + np.flatnonzero(np.diff(flags, prepend=False, append=False))
    for first, end in edges.reshape(-1, 2).tolist():
        add_span(spans, first, end)


class ExportedSignals:
    """In µV where the unit is known. A channel that is the staged lead is not given twice."""

    def __init__(self, night: StoredNight, record: NightRecord) -> None:
        self._night, info = night, record.info
        self._leads = [message.lead or info.channel for message in record.stages] or [info.channel]
        self._staged = [message.epoch for message in record.stages if message.stage]
        self.length = night.length
        self._per_epoch = exact_rate(info.rate) * EPOCH_SECONDS
        units = {self._leads[0] if len(set(self._leads)) == 1 else CHANGING_LEAD: info.unit}
        for channel in (one for montage in night.montages for one in montage.channels):
            known = microvolts_per(channel.unit)
            units.setdefault(channel.label, MICROVOLTS if known else header_text(channel.unit, 8))
        self._columns = {label: column for column, label in enumerate(units)}
        self.units = list(units.values())
        self.names = list(units)
        last = night.montages[-1]
        texts = {channel.label: prefilter_of(channel) for channel in last.channels}
        of_lead = prefilter_of(last.channels[last.wiring[0][0]])
        self.prefilters = [texts.get(name, of_lead) for name in units]
        """Each one's front end, for whoever stages it anew."""
        limits = {channel.label: _limits([channel]) for channel in last.channels}
        of_first = _limits([last.channels[column] for column in last.wiring[0]])
        self.limits = [limits.get(name, of_first) for name in units]
        """What each one's converter can give, where that is known."""
        self.labels: list[str] = []
        """The names as an EDF header can hold them."""
        for column, label in enumerate(units):
            short = header_text(label, LABEL_WIDTH) or "EEG"
            if short in self.labels:
                short = f"{short[: LABEL_WIDTH - 4]} #{column}"
            self.labels.append(short)

    def survey(self) -> list[Survey]:
        """Read the night once."""
        surveys, end = [Survey() for _ in self.labels], 0
        second = round(self._night.info.rate)
        tables: list[list[Samples]] = [[] for _ in surveys]
        for position, rows, detached in self.pieces():
            for survey, table, samples, off in zip(surveys, tables, rows.T, detached, strict=True):
                add_span(survey.gaps, end, position)
                present = np.abs(samples) < LARGEST
                add_spans(survey.gaps, position, ~present)
                if off:
                    add_span(survey.detached, position, position + len(rows))
                if present.any():
                    table.append(_by_seconds(samples[present], position, second))
            end = position + len(rows)
        for survey, table in zip(surveys, tables, strict=True):
            if table:
                survey.seconds = seconds = Seconds(*np.hstack(table))
                survey.low, survey.high = float(seconds.low.min()), float(seconds.high.max())
                survey.spread = self._usual_spread(seconds)
        return surveys

    def _usual_spread(self, seconds: Seconds) -> float:
        """In epochs with a stage, if it varies in any, since most of a night may be no EEG."""
        varies = seconds.spread > 0
        staged = varies & np.isin(seconds.position // float(self._per_epoch), self._staged)
        chosen = seconds.spread[staged if staged.any() else varies]
        return float(np.median(chosen)) if chosen.size else 0.0

    def between(self, first: int, end: int) -> Samples:
        """Samples by signals between two positions, NaN where they are missing."""
        samples = np.full((end - first, len(self.labels)), np.nan)
        for position, rows, _ in self.pieces(first, end):
            low, high = max(first, position), min(end, position + len(rows))
            samples[low - first : high - first] = rows[low - position : high - position]
        return samples

    def filled(self, length: int, surveys: list[Survey]) -> Samples:
        """The first samples by signals, with the last good sample held through each gap."""
        samples, end = np.empty((length, len(surveys))), 0
        for rows in self._filled(length, surveys):
            part = samples[end : end + len(rows)]
            part[:], end = rows[: len(part)], end + len(part)
        return samples

    def records(self, size: int, count: int, surveys: list[Survey]) -> Iterator[Samples]:
        """Whole records of samples by signals, with the last good sample held through each gap."""
        waiting = np.empty((0, len(surveys)))
        for rows in self._filled(size * count, surveys):
            waiting = np.concatenate([waiting, rows])
            whole = len(waiting) // size
            yield from waiting[: whole * size].reshape(whole, size, len(surveys))
            waiting = waiting[whole * size :]

    def _filled(self, length: int, surveys: list[Survey]) -> Iterator[Samples]:
        held, end = np.array([sum(survey.range) / 2 for survey in surveys]), 0
        columns = np.arange(len(surveys))
        for position, rows, _ in self.pieces():
            present = np.abs(rows) < LARGEST
            if not end:
                held = np.where(present.any(axis=0), rows[present.argmax(axis=0), columns], held)
            yield from _repeated(held, position - end)
            places = np.where(present, np.arange(len(rows))[:, None], -1)
            latest = np.maximum.accumulate(places, axis=0)
            filled = np.where(latest >= 0, rows[latest, columns], held)
            yield filled
            held, end = filled[-1], position + len(rows)
        yield from _repeated(held, length - end)

    def pieces(self, *span: int) -> Iterator[tuple[int, Samples, list[bool]]]:
        """The position of some consecutive samples, their signals, and which of those were off."""
        for row in joined_rows(self._night.sample_rows(*span), _PIECE_SAMPLES):
            yield row.position, *self._signals(row)

    def _signals(self, row: SampleRow) -> tuple[Samples, list[bool]]:
        rows = np.full((len(row.samples), len(self.labels)), np.nan)
        detached = [False] * len(self.labels)
        with np.errstate(over="ignore"):
            for at, channel in enumerate(row.montage.channels):
                column = self._columns[channel.label]
                rows[:, column] = row.samples[:, at] * channel.scale
                detached[column] = bool(row.detached >> at & 1)
        leads = {lead.signal.label: lead for lead in row.montage.leads}
        for epoch in range(row.position // self._per_epoch, (row.end - 1) // self._per_epoch + 1):
            lead = leads.get(self._leads[min(epoch, len(self._leads) - 1)], row.montage.leads[0])
            first = max(0, math.ceil(epoch * self._per_epoch) - row.position)
            rows[first:, 0] = lead.extract(row.samples[first:])
            detached[0] = bool(row.detached & lead.bits)
        return rows, detached


def _by_seconds(values: Samples, position: int, second: int) -> Samples:
    """The fields of `Seconds`, as rows."""
    firsts = np.arange(0, len(values), second)
    counts = np.diff(firsts, append=len(values))
    low, high = np.minimum.reduceat(values, firsts), np.maximum.reduceat(values, firsts)
    above = values - low.repeat(counts)
    mean, squares = (np.add.reduceat(own, firsts) / counts for own in (above, above**2))
    return np.array([position + firsts, low, high, low + mean, np.sqrt(np.abs(squares - mean**2))])


def _limits(lead: Sequence[Channel]) -> tuple[float, float] | None:
    """Of one channel, or of the first of two less the second."""
    ends = [sorted(end * one.scale for end in one.limits) for one in lead if one.limits]
    if len(ends) < len(lead):
        return None
    (low, high), (least, most) = (*ends, (0.0, 0.0))[:2]
    return low - most, high - least


def _repeated(row: Samples, count: int) -> Iterator[Samples]:
    for start in range(0, count, _PIECE_SAMPLES):
        yield np.tile(row, (min(_PIECE_SAMPLES, count - start), 1))
