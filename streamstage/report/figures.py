"""The report's charts: SVG strips above one another, on one time axis.

A strip is as wide as the paper or the screen. Its shapes are drawn in epochs and stretched, and
its text is placed by percentages, so the text keeps its size.
"""

from base64 import b64encode
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby
from typing import TypeVar
from xml.etree.ElementTree import Element

from streamstage.base.stages import EPOCH_SECONDS, WAKE
from streamstage.features.spectrum import FREQUENCIES
from streamstage.report.markup import tag
from streamstage.report.night import ReportedNight
from streamstage.report.spectrogram import power_range, scale_png, spectrogram_png
from streamstage.report.wording import stage_label, time_of

TICK_MINUTES = (1, 2, 5, 10, 15, 30, 60, 120, 180, 360, 720, 1440)
MOST_TICKS = 10
LANE = 22
AXIS = 18

_Value = TypeVar("_Value")


def charts(night: ReportedNight) -> list[Element]:
    """Every chart of a night that has at least one epoch."""
    cues = list(dict.fromkeys(cue.name for cue in night.cues))
    gates = list(night.gates)
    if not night.has_signal:
        return [_hypnogram(night)]
    return [
        _hypnogram(night),
        *([] if night.scoring else [_probabilities(night)]),
        _spectrogram(night),
        _quality(night),
        *(_gate(night, name, axis=not cues and name == gates[-1]) for name in gates),
        *(_cue(night, name, axis=name == cues[-1]) for name in cues),
    ]


def _hypnogram(night: ReportedNight) -> Element:
    lanes = _lanes(night)
    bars = dict.fromkeys(lanes, "")
    steps, before = "", None
    for stage, start, count in _runs(night.stages):
        if stage is not None:
            middle = (lanes.index(stage) + 0.5) * LANE
            bars[stage] += _box(start, count, middle - 6, 12)
            steps += f"H{start}V{middle}" if before else f"M{start} {middle}"
        before = stage
    shapes = [tag("path", d=steps, class_="steps")]
    shapes += [tag("path", d=bars[name], class_=f"bar stage-{name}") for name in lanes]
    height = LANE * len(lanes)
    keys = ["Hatched: no stage"] * (None in night.stages)
    if night.corrected:
        keys.append("Ticks below: reviewed")
        ticks = "".join(f"M{epoch + 0.5} {height}v-4" for epoch in night.corrections)
        shapes.append(tag("path", d=ticks, class_="reviewed"))
    marks = [*_lane_labels(lanes, LANE), *_note_marks(night, height)]
    key = [". ".join(keys)]
    return _strip(night, "Hypnogram", height, shapes, marks, key=key, axis=True, hatch=night.stages)


def _probabilities(night: ReportedNight) -> Element:
    lanes, lane = _lanes(night), 17
    shapes = []
    for row, name in enumerate(lanes):
        floor = (row + 1) * lane
        shares = ((epoch.probabilities or {}).get(name, 0.0) for epoch in night.epochs)
        tops = _runs(round(floor - share * (lane - 3), 1) for share in shares)
        outline = "".join(f"V{top:g}h{count}" for top, _, count in tops)
        shapes.append(tag("path", d=f"M0 {floor}{outline}V{floor}z", class_=f"stage-{name}"))
        shapes.append(tag("path", d=f"M0 {floor}H{len(night.epochs)}", class_="rule"))
    labels = _lane_labels(lanes, lane)
    key = ["Each row runs from 0 to 1"]
    return _strip(
        night, "Probabilities", lane * len(lanes), shapes, labels, key=key, hatch=_models(night)
    )


def _spectrogram(night: ReportedNight) -> Element:
    height = 104
    low, high = power_range(night.spectra)
    image = tag(
        "image",
        href=_data_url(spectrogram_png(night.spectra, low, high)),
        width=len(night.epochs),
        height=height,
        preserveAspectRatio="none",
    )
    first, last = FREQUENCIES[0], FREQUENCIES[-1]
    labels = [
        _label(f"{hertz} Hz", height * (1 - (hertz - first) / (last - first)))
        for hertz in range(5, int(last), 10)
    ]
    unit = "dB" if night.unit else "dB, no unit"
    scale = tag("img", src=_data_url(scale_png()), alt="to", class_="scale")
    key: list[Element | str] = [f"{low:.0f}", scale, f"{high:.0f} {unit}"]
    staged = any(epoch.stage for epoch in night.epochs)
    return _strip(
        night, "Spectrogram", height, [image], labels, key=key * staged, hatch=_models(night)
    )


def _quality(night: ReportedNight) -> Element:
    lanes, lane = ["Good", "Noisy", "Bad"], 12
    rows = ({"good": 0, "noisy": 1}.get(epoch.quality, 2) for epoch in night.epochs)
    boxes = [""] * len(lanes)
    for row, start, count in _runs(rows):
        boxes[row] += _box(start, count, row * lane + 3, lane - 6)
    shapes = [
        tag("path", d=outline, class_=f"bar {name.lower()}")
        for name, outline in zip(lanes, boxes, strict=True)
    ]
    labels = _lane_labels(lanes, lane)
    last = not (night.gates or night.cues)
    return _strip(night, "Signal quality", lane * len(lanes), shapes, labels, axis=last)


def _gate(night: ReportedNight, name: str, *, axis: bool) -> Element:
    lanes = ["Open", "Sham"] if any(opening.sham for opening in night.gates[name]) else ["Open"]
    lane, outline = 12, ""
    for opening in night.gates[name]:
        seconds = (night.seconds if opening.end is None else opening.end) - opening.start
        top = bool(opening.sham) * lane + 3
        outline += _box(opening.start / EPOCH_SECONDS, seconds / EPOCH_SECONDS, top, lane - 6)
    shapes = [tag("path", d=outline, class_="bar gate")]
    labels = _lane_labels(lanes, lane)
    return _strip(night, f"Gate {name}", lane * len(lanes), shapes, labels, axis=axis)


def _cue(night: ReportedNight, name: str, *, axis: bool) -> Element:
    cues, lane = [cue for cue in night.cues if cue.name == name], 12
    lanes = ["All"] if night.blind else ["Real", "Sham"][: 1 + any(cue.sham for cue in cues)]
    shapes = []
    for row, kind in enumerate(["real", "sham"][: len(lanes)]):
        onsets = (min(cue.onset, night.seconds) for cue in cues if bool(cue.sham) == row)
        ticks = "".join(f"M{at / EPOCH_SECONDS:.2f} {row * lane + 3}v{lane - 6}" for at in onsets)
        shapes.append(tag("path", d=ticks, class_=f"line {kind}"))
    labels = _lane_labels(lanes, lane)
    return _strip(night, f"Cue {name}", lane * len(lanes), shapes, labels, axis=axis)


def _models(night: ReportedNight) -> list[str | None]:
    return [epoch.stage for epoch in night.epochs]


def _strip(
    night: ReportedNight,
    title: str,
    height: int,
    shapes: list[Element],
    marks: Iterable[Element],
    *,
    key: Iterable[Element | str] = (),
    axis: bool = False,
    hatch: Sequence[str | None] = (),
) -> Element:
    """It is hatched where `hatch` has no stage."""
    ticks = [(_across(night, onset), time_of(night, onset)) for onset in _ticks(night)]
    box = f"0 0 {len(night.epochs)} {height}"
    drawing = tag(
        "svg",
        *(tag("line", x1=x, x2=x, y2=height, class_="rule") for x, _ in ticks),
        *(_unstaged(night, hatch, title, height) if hatch else ()),
        tag("svg", *shapes, viewBox=box, height=height, preserveAspectRatio="none"),
        tag("rect", width="100%", height=height, class_="frame"),
        *marks,
        tag("g", *(tag("text", time, x=x, y=height + 14) for x, time in ticks), class_="axis")
        if axis
        else None,
        height=height + AXIS * axis,
        role="img",
        aria_label=title,
    )
    return tag("figure", tag("figcaption", tag("h3", title), tag("span", *key)), drawing)


def _unstaged(
    night: ReportedNight, stages: Sequence[str | None], name: str, height: int
) -> Iterator[Element]:
    yield tag(
        "pattern",
        tag("path", d="M0 6L6 0", class_="hatch"),
        id=name,
        width=6,
        height=6,
        patternUnits="userSpaceOnUse",
    )
    for missing, start, count in _runs(stage is None for stage in stages):
        if missing:
            x, width = (_across(night, epochs * EPOCH_SECONDS) for epochs in (start, count))
            yield tag("rect", x=x, width=width, height=height, fill=f"url(#{name})")


def _note_marks(night: ReportedNight, height: int) -> Iterator[Element]:
    for note in night.notes:
        x = _across(night, min(note.onset, night.seconds))
        yield tag("line", x1=x, x2=x, y1=-2, y2=height, class_="note")
        yield tag("circle", cx=x, cy=-1, r=7, class_="note")
        yield tag("text", str(note.id), x=x, y=2.5, class_="note")


def _ticks(night: ReportedNight) -> list[float]:
    """The signal times of round times of day."""
    span = night.seconds * night.pace
    step = 60 * next((m for m in TICK_MINUTES if span <= 60 * m * MOST_TICKS), TICK_MINUTES[-1])
    start = night.started
    past = (start - start.replace(hour=0, minute=0, second=0, microsecond=0)) if start else None
    first = -past.total_seconds() % step if past else 0
    return [(first + seconds) / night.pace for seconds in range(0, int(span - first), step)]


def _lanes(night: ReportedNight) -> list[str]:
    """Top to bottom as hypnograms have them: wake, REM, then ever deeper sleep."""
    return sorted(night.classes, key=lambda name: (name != WAKE, name != "REM"))


def _lane_labels(lanes: list[str], lane: int) -> list[Element]:
    return [_label(stage_label(name), (row + 0.5) * lane) for row, name in enumerate(lanes)]


def _label(text: str, y: float) -> Element:
    return tag("text", text, x=-8, y=f"{y + 3.5:.1f}", class_="label")


def _runs(values: Iterable[_Value]) -> Iterator[tuple[_Value, int, int]]:
    """Each run of equal values as its value, its first index and its length."""
    start = 0
    for value, run in groupby(values):
        count = len(list(run))
        yield value, start, count
        start += count


def _across(night: ReportedNight, onset: float) -> str:
    return f"{100 * onset / night.seconds:.3f}%"


def _box(x: float, width: float, y: float, height: float) -> str:
    return f"M{x:g} {y:g}h{width:g}v{height:g}H{x:g}z"


def _data_url(png: bytes) -> str:
    return "data:image/png;base64," + b64encode(png).decode()
