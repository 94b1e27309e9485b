"""What a rehearsal comes to, for each cue and each trial of its settings."""

import statistics
from collections import Counter
from collections.abc import Sequence

import msgspec

from streamstage.base.stages import WAKE
from streamstage.report.responses import circular_statistics
from streamstage.report.wording import stage_label
from streamstage.study.rehearsal.cues import Rehearsal

NO_STAGE = "none"

_NOTHING = "-"
_JUDGES = {
    "model": "the model",
    "scoring": "a human scoring",
    "corrections": "the model with a person's corrections",
}


class Summary(msgspec.Struct, frozen=True, kw_only=True):
    """Of one cue under one trial, over all recordings. Only delivered cues count."""

    name: str
    tried: dict[str, object]
    recordings: int
    recordings_with_cues: int
    cues: int
    shams: int | None
    cut_short: int
    stages_by: list[str]
    stages: dict[str, int]
    wake_percent: float | None
    """Of those that have a stage."""
    phase_mean_error: float | None
    phase_sd: float | None
    first_cue_seconds: float | None
    """From the start; the median of the recordings that have a cue."""


def summarise(name: str, tried: dict[str, object], rehearsals: Sequence[Rehearsal]) -> Summary:
    """Of the cues with this name."""
    every = [(one, cue) for one in rehearsals for cue in one.cues if cue.name == name]
    given = [(one, cue) for one, cue in every if cue.outcome == "delivered"]
    stages = Counter(one.stage_of(cue) or NO_STAGE for one, cue in given)
    staged = len(given) - stages[NO_STAGE]
    shams = [cue.sham for _, cue in given]
    errors = [c.phase_hit - (c.phase_aimed or 0) for _, c in given if c.phase_hit is not None]
    mean, spread = (round(x, 1) for x in circular_statistics(errors)) if errors else (None, None)
    firsts = {id(one): cue.onset for one, cue in reversed(given)}.values()
    return Summary(
        name=name,
        tried=tried,
        recordings=len(rehearsals),
        recordings_with_cues=len(firsts),
        cues=len(given),
        shams=None if None in shams else shams.count(True),
        cut_short=len(every) - len(given),
        stages_by=sorted({one.judge for one in rehearsals}),
        stages={stage: stages[stage] for stage in sorted(stages, key=_order)},
        wake_percent=round(100 * stages[WAKE] / staged, 1) if staged else None,
        phase_mean_error=mean,
        phase_sd=spread,
        first_cue_seconds=round(statistics.median(firsts), 3) if firsts else None,
    )


def summary_text(summaries: Sequence[Summary]) -> list[str]:
    """Lines with a table for each cue, and in it a column for each trial."""
    lines = []
    for name in dict.fromkeys(one.name for one in summaries):
        own = [one for one in summaries if one.name == name]
        stages = sorted({stage for one in own for stage in one.stages}, key=_order)
        phases = any(one.phase_sd is not None for one in own)
        columns = [_cells(one, stages, phases=phases) for one in own]
        left = max(map(len, columns[0]))
        widths = [max(map(len, column.values())) for column in columns]
        lines.append(f"Cue {name}")
        for head in columns[0]:
            cells = (one[head].rjust(width) for one, width in zip(columns, widths, strict=True))
            lines.append("  ".join(["", head.ljust(left), *cells]))
        lines.append("")
    judges = dict.fromkeys(_JUDGES[judge] for one in summaries for judge in one.stages_by)
    return [*lines, f"Stages are by {', or else by '.join(reversed(judges))}."]


def _cells(one: Summary, stages: Sequence[str], *, phases: bool) -> dict[str, str]:
    cells = {key: _written(value) for key, value in one.tried.items()}
    if one.recordings > 1:
        cells["Recordings with cues"] = f"{one.recordings_with_cues} of {one.recordings}"
    cells["Cues"] = str(one.cues)
    cells["  of which shams"] = "hidden" if one.shams is None else str(one.shams)
    for stage in stages:
        words = "without a stage" if stage == NO_STAGE else f"in {stage_label(stage)}"
        cells[f"  {words}"] = str(one.stages.get(stage, 0))
    cells["Share in wake"] = _figure(one.wake_percent, "{:.1f} %")
    cells["Cut short by the gate"] = str(one.cut_short)
    if phases:
        cells["Phase, mean error"] = _figure(one.phase_mean_error, "{:+.0f}°")
        cells["Phase, circular SD"] = _figure(one.phase_sd, "{:.0f}°")
    minutes = one.first_cue_seconds and one.first_cue_seconds / 60
    return cells | {"Time to the first cue": _figure(minutes, "{:.1f} min")}


def _written(value: object) -> str:
    return value if isinstance(value, str) else msgspec.json.encode(value).decode()


def _figure(value: float | None, form: str) -> str:
    return _NOTHING if value is None else form.format(value)


def _order(stage: str) -> tuple[bool, bool, bool, str]:
    return stage == NO_STAGE, stage == "REM", stage != WAKE, stage
