"""An evaluation's figures as pictures."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from streamstage.base.stages import EPOCH_SECONDS
from streamstage.training.evaluation.folds import Prediction
from streamstage.training.evaluation.metrics import winners
from streamstage.training.evaluation.sleep_figures import differences, label_of
from streamstage.training.evaluation.summary_text import Figures, groups


def write_plots(summary: Figures, predictions: Sequence[Prediction], folder: Path) -> None:
    """Write confusion.png, roc.png, calibration.png, nights.png and hypnograms.png.

    Where any night has sleep statistics, bland_altman.png too.
    """
    figures = {
        "confusion": _confusion(summary),
        "roc": _roc(summary),
        "calibration": _calibration(summary),
        "nights": _nights(summary),
        "hypnograms": _hypnograms(summary, predictions),
    }
    if summary["overall"]["sleep_statistics"]:
        figures["bland_altman"] = _bland_altman(summary)
    for name, figure in figures.items():
        if summary["sleepers_seen_in_training"]:
            figure.suptitle(
                "Flattered: the model was trained on sleepers among these", size="small"
            )
        figure.savefig(folder / f"{name}.png", dpi=110)


def _panels(summary: Figures) -> tuple[Figure, list[tuple[Axes, Figures]]]:
    """A figure with titled axes for each group."""
    named = groups(summary)
    across = min(len(named), 3)
    down = -(-len(named) // across)
    figure = Figure((4.2 * across, 4 * down), layout="constrained")
    return figure, [
        (figure.add_subplot(down, across, place, title=_plain(name)), figures)
        for place, (name, figures) in enumerate(named, 1)
    ]


def _roc(summary: Figures) -> Figure:
    figure, panels = _panels(summary)
    for axes, figures in panels:
        axes.plot([0, 1], [0, 1], color="0.7", linewidth=1, label="chance")
        for place, (stage, curve) in enumerate(figures["roc"].items()):
            if curve:
                rates = curve["false_positive_rate"], curve["true_positive_rate"]
                axes.plot(*rates, f"C{place}", label=f"{stage}, area {curve['area']:.3f}")
        axes.set(xlabel="1 - specificity", ylabel="sensitivity")
        axes.legend(loc="lower right")
    return figure


def _confusion(summary: Figures) -> Figure:
    (figure, panels), classes = _panels(summary), summary["classes"]
    for axes, figures in panels:
        counts = np.array(figures["confusion"])
        shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
        axes.imshow(shares, cmap="Blues", vmin=0, vmax=1)
        for (row, column), share in np.ndenumerate(shares):
            ink = "white" if share > 0.55 else "black"
            axes.text(column, row, f"{share:.0%}", ha="center", va="center", color=ink)
        axes.set_xticks(range(len(classes)), classes)
        axes.set_yticks(range(len(classes)), classes)
        axes.set(xlabel="staged", ylabel="scored")
    return figure


def _calibration(summary: Figures) -> Figure:
    figure = Figure((5, 4.6), layout="constrained")
    axes = figure.add_subplot()
    axes.plot([0, 1], [0, 1], color="0.7", linewidth=1)
    for name, figures in groups(summary):
        bins = figures["calibration"]
        label = f"{_plain(name)}, error {bins['error']:.3f}"
        (line,) = axes.plot(bins["confidence"], bins["accuracy"], label=label, linewidth=1)
        sizes = 5 + 300 * np.array(bins["epochs"]) / figures["epochs"]
        axes.scatter(bins["confidence"], bins["accuracy"], sizes, color=line.get_color())
    axes.set(xlabel="probability of the stage given", ylabel="share that was right")
    axes.legend()
    return figure


def _nights(summary: Figures) -> Figure:
    cohorts = list(summary["cohorts"])
    figure = Figure((7, 1.4 + 0.9 * len(cohorts)), layout="constrained")
    axes = figure.add_subplot()
    for row, cohort in enumerate(cohorts):
        kappas = [n["kappa"] for n in summary["nights"] if n["cohort"] == cohort]
        known = [kappa for kappa in kappas if kappa is not None]
        axes.scatter(known, row + np.random.default_rng(0).uniform(-0.25, 0.25, len(known)), 14)
    axes.set_yticks(range(len(cohorts)), [_plain(name or "all") for name in cohorts])
    axes.set(xlabel="kappa of each night", ylim=(len(cohorts) - 0.5, -0.5))
    axes.set_xlim(right=1.02)
    return figure


def _bland_altman(summary: Figures) -> Figure:
    statistics, across = summary["overall"]["sleep_statistics"], 4
    down = -(-len(statistics) // across)
    figure = Figure((3.3 * across, 2.8 * down + 0.5), layout="constrained")
    for place, (key, one) in enumerate(statistics.items(), 1):
        axes = figure.add_subplot(down, across, place, title=label_of(key))
        axes.axhline(0, color="0.8", linewidth=1, zorder=0)
        for colour, cohort in enumerate(summary["cohorts"]):
            nights = [night for night in summary["nights"] if night["cohort"] == cohort]
            x, y = np.reshape(differences(nights, key), (-1, 2)).T
            axes.scatter(x, y, 14, f"C{colour}", alpha=0.7, label=_plain(cohort or "all"))
        axes.axhline(one["bias"], color="black", linewidth=1, label="bias")
        for limit in one["limits"] or ():
            axes.axhline(limit, color="black", linewidth=1, ls="--", label="limits of agreement")
        axes.set(xlabel="scored", ylabel="staged less scored")
    handles, labels = figure.axes[0].get_legend_handles_labels()
    keys = dict(zip(labels, handles, strict=True))
    figure.legend(keys.values(), keys, loc="outside lower center", ncols=min(len(keys), 6))
    return figure


def _hypnograms(summary: Figures, predictions: Sequence[Prediction]) -> Figure:
    kappas = [night["kappa"] for night in summary["nights"]]
    ranked = sorted(range(len(kappas)), key=lambda index: kappas[index] or 0)
    shown = {ranked[-1]: "best", ranked[0]: "worst", ranked[len(ranked) // 2]: "median"}
    figure = Figure((11, 2.4 * len(shown)), layout="constrained")
    for place, index in enumerate(sorted(shown, key=ranked.index, reverse=True), 1):
        axes = figure.add_subplot(len(shown), 1, place)
        _hypnogram(axes, predictions[index], summary["classes"])
        rank = f"{shown[index]} night: " if len(ranked) > 2 else ""
        kappa = "" if kappas[index] is None else f", kappa {kappas[index]:.2f}"
        axes.set_title(f"{rank}{_plain(predictions[index].night.name)}{kappa}", loc="left")
    figure.axes[-1].set_xlabel("hours")
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside upper right", ncols=2)
    return figure


def _hypnogram(axes: Axes, prediction: Prediction, classes: Sequence[str]) -> None:
    downwards = sorted(classes, key=lambda name: (name != "W", name != "REM"))
    depths = np.array([*map(downwards.index, classes), np.nan])  # the last is that of -1
    hours = np.arange(len(prediction.probabilities)) * EPOCH_SECONDS / 3600
    scored, staged = depths[prediction.night.labels], depths[winners(prediction.probabilities)]
    axes.step(hours, scored, where="post", color="0.75", linewidth=3, label="scored")
    axes.step(hours, staged, where="post", linewidth=0.8, label="staged")
    axes.set_yticks(range(len(classes)), downwards)
    axes.set_ylim(len(classes) - 0.5, -0.5)


def _plain(text: str) -> str:
    """Matplotlib reads what stands between dollar signs as mathematics."""
    return text.replace("$", r"\$")
