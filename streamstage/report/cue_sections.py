"""The report's part on cues: for each name, a table and its charts."""

from collections.abc import Callable, Iterator, Sequence
from xml.etree.ElementTree import Element

from streamstage.report.cue_figures import mean_chart, phase_chart
from streamstage.report.cues import BURST_SECONDS, ReportedCue
from streamstage.report.markup import Row, table, tag
from streamstage.report.night import ReportedNight
from streamstage.report.responses import MEAN_BAND, PHASE_BAND, circular_statistics
from streamstage.report.wording import NOTHING, stage_label

_Groups = dict[str, list[ReportedCue]]
_OUTCOMES = {
    "faded": "faded as the gate closed",
    "dropped": "dropped before they began",
    "muted": "played into a muted device",
    "lost": "lost because the sound device failed",
    "failed": "their command failed",
    "skipped": "skipped by a fast replay",
}


def cue_sections(night: ReportedNight) -> Iterator[Element]:
    """Nothing for a night without cues."""
    every = [*night.cues, *night.undelivered_cues]
    for name in dict.fromkeys(cue.name for cue in every):
        missed = [cue for cue in night.undelivered_cues if cue.name == name]
        cues = [cue for cue in night.cues if cue.name == name]
        means = [mean for mean in night.responses.means if mean.name == name]
        groups = _groups(cues, night.blind)
        rows = [*_counts(night, cues, groups), *_phases(groups)]
        if means:
            counts = {("Sham" if mean.sham else "Real"): mean.cues for mean in means}
            rows.append(["In the mean EEG", *(str(counts.get(head, 0)) for head in groups)])
        if not night.blind:
            rows += _arousals(groups)
        rows += _undelivered(missed, _groups(missed, night.blind))
        yield tag(
            "section",
            table([f"Cue {name}", *groups], rows),
            tag("div", phase_chart(cues), mean_chart(means, night.unit), class_="charts"),
            class_="tables cues",
        )
    if every:
        yield tag("section", *(tag("p", text) for text in _methods(night)), class_="methods")


def _groups(cues: list[ReportedCue], blind: bool) -> _Groups:
    if blind:
        return {"All": cues}
    return {"Real": [c for c in cues if not c.sham], "Sham": [c for c in cues if c.sham]}


def _count(groups: _Groups, holds: Callable[[ReportedCue], object]) -> list[int]:
    return [sum(bool(holds(cue)) for cue in cues) for cues in groups.values()]


def _counts(night: ReportedNight, cues: Sequence[ReportedCue], groups: _Groups) -> Iterator[Row]:
    yield ["Cues", *(str(len(own)) for own in groups.values())]
    for stage in (*night.classes, None):
        if any(cue.stage == stage for cue in cues):
            words = f"in {stage_label(stage)}" if stage else "without a stage"
            counts = ([cue.stage for cue in own].count(stage) for own in groups.values())
            yield [tag("small", words), *(tag("small", str(count)) for count in counts)]
    if any(cue.volume is not None for cue in cues):
        yield ["Volume", *map(_volumes, groups.values())]


def _undelivered(cues: Sequence[ReportedCue], groups: _Groups) -> Iterator[Row]:
    if cues:
        yield ["Not delivered", *(str(len(own)) for own in groups.values())]
    for outcome in sorted({cue.outcome or "" for cue in cues}):
        counts = ([cue.outcome for cue in own].count(outcome) for own in groups.values())
        words = _OUTCOMES.get(outcome, outcome)
        yield [tag("small", words), *(tag("small", str(count)) for count in counts)]


def _volumes(cues: Sequence[ReportedCue]) -> str:
    volumes = sorted(cue.volume for cue in cues if cue.volume is not None)
    return " to ".join(dict.fromkeys(f"{v:.2g}" for v in volumes[:1] + volumes[-1:])) or NOTHING


def _phases(groups: _Groups) -> Iterator[Row]:
    errors = [
        [cue.phase_hit - (cue.phase_aimed or 0) for cue in cues if cue.phase_hit is not None]
        for cues in groups.values()
    ]
    if any(errors):
        found = [circular_statistics(own) if own else None for own in errors]
        yield ["Phase, mean error", *(f"{round(one[0]):+}°" if one else NOTHING for one in found)]
        yield ["Phase, circular SD", *(f"{one[1]:.0f}°" if one else NOTHING for one in found)]


def _arousals(groups: _Groups) -> Iterator[Row]:
    aroused = zip(_count(groups, lambda c: c.burst or c.lighter), groups.values(), strict=True)
    shares = (f"{n} ({100 * n / len(cues):.0f} %)" if cues else NOTHING for n, cues in aroused)
    yield ["Followed by an arousal", *shares]
    for words, counts in (
        ("a burst", _count(groups, lambda cue: cue.burst)),
        ("a lighter stage", _count(groups, lambda cue: cue.lighter)),
    ):
        yield [tag("small", words), *(tag("small", str(count)) for count in counts)]


def _methods(night: ReportedNight) -> Iterator[str]:
    if unknown := sum(cue.outcome is None for cue in night.cues):
        yield (
            f"It is not known what became of {unknown} of these cues, because an older streamstage "
            "gave them or the daemon was killed. They are counted as if they were delivered."
        )
    if night.outcomes:
        yield (
            "A cue counts only if the computer gave it in full. A sham, which is logged but not "
            "given, counts only if it would have been given in full. The computer cannot tell if "
            "a speaker is turned down or out of battery, or if an earphone has fallen out."
        )
    if night.responses.phases:
        yield (
            "The phase says where on the slow wave a cue fell, and a positive error means that it "
            "was late. To measure it, the device's known filters and polarity are undone, the lead "
            f"is filtered from {PHASE_BAND[0]:g} to {PHASE_BAND[1]:g} Hz (zero-phase second-order "
            "Butterworth), and its Hilbert phase is read at the moment of the cue. No phase is "
            "measured in an epoch in which an electrode moved with the pulse."
        )
    if night.responses.means:
        yield (
            f"The mean EEG is filtered from {MEAN_BAND[0]:g} to {MEAN_BAND[1]:g} Hz and drawn "
            "with positive upwards. The shading is one standard error. Cues next to a gap in the "
            "signal are left out of it."
        )
    if not night.blind:
        yield (
            "Two things count as an arousal after a cue. One is a burst of movement, muscle or "
            f"alpha activity that closes a gate within {BURST_SECONDS:g} s. The other is a change "
            "to a lighter stage in the cue's epoch or the next. Each arousal is counted for the "
            "last cue before it."
        )
