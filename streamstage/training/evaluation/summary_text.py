"""An evaluation's figures, laid out for a terminal."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from streamstage.training.evaluation.sleep_figures import label_of

Figures = Mapping[str, Any]

HEADLINES = {"accuracy": "accuracy", "macro_f1": "macro-F1", "kappa": "kappa"}
RATES = ("sensitivity", "specificity", "precision")


def groups(summary: Figures) -> list[tuple[str, Figures]]:
    """Each cohort's figures, and the overall ones where there are several cohorts."""
    cohorts = [(name or "all", figures) for name, figures in summary["cohorts"].items()]
    return [*cohorts, ("all cohorts", summary["overall"])] if len(cohorts) > 1 else cohorts


def title(summary: Figures) -> str:
    """What was measured, and whether that flatters."""
    seen = summary["sleepers_seen_in_training"]
    if "model" in summary:
        unknown = "" if summary["training_sleepers_known"] else ", which may know these sleepers"
        trained = ", which was trained on sleepers among these" if seen else unknown
        return f"The model {summary['model']}{trained}"
    flatters = ", which flatters" if seen or summary["split"] != "subject" else ""
    return f"The recipe {summary['recipe']}, cross-validated by {summary['split']}{flatters}"


def as_text(summary: Figures) -> str:
    """A block of lines for each group."""
    blocks = []
    for name, figures in groups(summary):
        nights = [
            night
            for night in summary["nights"]
            if figures is summary["overall"] or (night["cohort"] or "all") == name
        ]
        lines = [*_figures(name, figures, nights), "", *_confusion(figures, summary["classes"])]
        lines += ["", *_stages(figures, summary["classes"]), *_sleep(figures)]
        blocks.append("\n".join(lines))
    return "\n\n".join(blocks)


def _figures(name: str, figures: Figures, nights: Sequence[Figures]) -> Iterator[str]:
    counts = (count_of(figures[f"{thing}s"], thing) for thing in ("night", "sleeper", "epoch"))
    yield f"{name}: {', '.join(counts)}"
    if seen := figures["sleepers_seen_in_training"]:
        yield f"  flattered by {count_of(len(seen), 'sleeper')} whom the model was trained on"
    if reviewed := figures["reviewed_epochs"]:
        yield f"  not of whole nights: {count_of(reviewed, 'epoch')} that a reviewer chose"
    if figures["unstaged_epochs"]:
        unstaged = count_of(figures["unstaged_epochs"], "scored epoch")
        yield f"  left out for a bad signal: {unstaged}"
        strict = (f"{HEADLINES[key]} {number(figures['with_unstaged'][key])}" for key in HEADLINES)
        yield f"  with those counted as wrong: {', '.join(strict)}"
    yield from (f"  {line}" for line in timing_doubts(nights))
    for key, label in HEADLINES.items():
        line = f"  {label:<19}{number(figures[key])}"
        if ends := figures["intervals"].get(key):
            line += f"   95 % interval over sleepers {number(ends[0])} to {number(ends[1])}"
        yield line
    yield f"  {'calibration error':<19}{number(figures['calibration']['error'])}"
    rated = [night for night in nights if night["kappa"] is not None]
    if len(rated) > 1:
        spread = {key: number(value) for key, value in figures["kappa_by_night"].items()}
        worst = min(rated, key=lambda night: night["kappa"])["name"]
        yield (
            f"  {'kappa by night':<19}{spread['median']}   middle half {spread['q1']} to "
            f"{spread['q3']}, best {spread['max']}, worst {spread['min']} ({worst})"
        )


def _confusion(figures: Figures, classes: Sequence[str]) -> Iterator[str]:
    yield "  scored \\ staged" + "".join(f"{name:>9}" for name in (*classes, "F1"))
    for name, row in zip(classes, figures["confusion"], strict=True):
        cells = (*row, number(figures["f1"][name]))
        yield f"  {name:<15}" + "".join(f"{cell:>9}" for cell in cells)


def _stages(figures: Figures, classes: Sequence[str]) -> Iterator[str]:
    yield f"  {'against the rest':<16}" + "".join(f"{name:>13}" for name in (*RATES, "ROC area"))
    for name in classes:
        curve = figures["roc"][name]
        cells = (*(figures[rate][name] for rate in RATES), curve and curve["area"])
        yield f"  {name:<16}" + "".join(f"{number(cell):>13}" for cell in cells)


def timing_doubts(nights: Sequence[Figures]) -> Iterator[str]:
    """Which nights may not be aligned with their scorings."""
    shifted = [night["name"] for night in nights if night["better_shift_seconds"]]
    unsure = [night["name"] for night in nights if (night["alignment"] or {}).get("doubts")]
    for names, doubt in (
        (shifted, "with a scoring that would fit much better if it were shifted"),
        (unsure, "aligned to a reference with low confidence"),
    ):
        if names:
            listed = ", ".join(names[:3] + ["..."] * (len(names) > 3))
            yield f"{count_of(len(names), 'night')} {doubt} ({listed})"


def amount(value: float | None, *, signed: bool = False) -> str:
    """Minutes or a percentage."""
    return "n/a" if value is None else f"{value:{'+' * signed}z.1f}"


def between(ends: Sequence[float] | None) -> str:
    """Limits or an interval of differences."""
    return " to ".join(amount(end, signed=True) for end in ends) if ends else "n/a"


def sleep_remarks(figures: Figures) -> Iterator[str]:
    """What limits the worth of the agreement on sleep statistics."""
    statistics = figures["sleep_statistics"]
    if left_out := figures["nights"] - max((x["nights"] for x in statistics.values()), default=0):
        yield f"Sleep statistics leave out {count_of(left_out, 'night')} scored only in part."
    if statistics and not any(one["limits"] for one in statistics.values()):
        yield "Limits of agreement need at least two sleepers."
    for key, one in statistics.items():
        if lone := one["nights_with_one_value"]:
            yield (
                f"{label_of(key).partition(',')[0]} leaves out {count_of(lone, 'night')} in which "
                "only the scorer or only the model found one."
            )
    if sloped := [key for key, one in statistics.items() if one["proportional_bias"]]:
        names = ", ".join(label_of(key).partition(",")[0] for key in sloped)
        yield f"The bias changes with the scored value for these: {names}."


def _sleep(figures: Figures) -> Iterator[str]:
    def row(label: str, *cells: object) -> str:
        widths = (7, 8, 8, 8, 19, 21)
        return f"  {label:<30}" + "".join(f"{x:>{n}}" for x, n in zip(cells, widths, strict=True))

    if statistics := figures["sleep_statistics"]:
        yield ""
        heads = "nights", "scored", "staged", "bias", "its 95 % interval", "limits of agreement"
        yield row("sleep statistics", *heads)
    for key, one in statistics.items():
        means = amount(one["scored_mean"]), amount(one["staged_mean"])
        spreads = between(one["bias_interval"]), between(one["limits"])
        yield row(label_of(key), one["nights"], *means, amount(one["bias"], signed=True), *spreads)
    yield from (f"  {remark}" for remark in sleep_remarks(figures))


def number(value: float | None) -> str:
    """A share or a kappa."""
    return "n/a" if value is None else f"{value:.3f}"


def count_of(count: int, thing: str) -> str:
    """As in `1 night` and `1,200 epochs`."""
    return f"{count:,} {thing}{'' if count == 1 else 's'}"
