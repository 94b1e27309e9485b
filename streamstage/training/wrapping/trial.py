"""Staging a night with a wrapped network, to check what was declared of it."""

import dataclasses
import logging
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from msgspec.structs import replace
from scipy.optimize import linear_sum_assignment

from streamstage.base.errors import InputError
from streamstage.base.stages import class_of
from streamstage.model import of_samples
from streamstage.model.bundle import Manifest, SampleForm, Scaling, Wrapping
from streamstage.model.runtime import Model
from streamstage.model.scaling import VOLTAGES
from streamstage.pipeline.events import Epoch
from streamstage.training.evaluation.metrics import Agreement, agreement
from streamstage.training.wrapping.declaration import Declaration

log = logging.getLogger(__name__)

# All are kappas, or differences of two.
_USELESS, _POOR, _FAIR, _GOOD = 0.2, 0.4, 0.5, 0.7
_SUSPECT, _EVIDENT = 0.04, 0.15

_SCALINGS: tuple[Scaling, ...] = ("running-rms", "uV", "mV", "V")
_RATES = ("64", "100", "128", "200", "256")
_BANDS = ((0.16, 0.0), (0.3, 30.0))
_USUAL_MICROVOLTS = 25.0
_FEWEST_EPOCHS = 20


@dataclass(frozen=True, kw_only=True)
class TrialNight:
    """A night, and the stages that a model should find in it."""

    name: str
    stage: Callable[[Model], Iterable[Epoch]]
    expected: Sequence[str | None]
    """None where there is no stage, or the signal allows none."""
    judge: str
    """Whose stages those are."""
    real: bool
    in_microvolts: bool


class _Fit(NamedTuple):
    kappa: float
    best_kappa: float
    best_order: tuple[str, ...]
    failures: int


def try_night(
    manifest: Manifest,
    files: Mapping[str, bytes],
    night: TrialNight,
    declared: Declaration,
    connect: Callable[[SampleForm], Wrapping],
) -> float:
    """The kappa on a night. What is evidently wrong is refused on a real one, else warned of.

    `connect` says how to call the network in another form, or refuses that.
    """
    fit = _fit(manifest, files, night)
    if fit.failures:
        raise InputError(
            f"The model failed on {fit.failures} epochs of {night.name}. Check --scaling, --gain "
            "and --state, or limit the samples with --clip."
        )
    others = {}
    if fit.best_kappa < _GOOD:
        log.info("Trying whether another scaling, rate or filter fits better.")
        for options, other in _variants(manifest, declared, connect, night.in_microvolts):
            others[options] = _fit(other, files, night)
    remedy, kappa = _remedy(fit, others)
    found = f"On {night.name}, the model's kappa against {night.judge} is {fit.kappa:.2f}"
    if remedy:
        doubt = f"{found}, and {kappa:.2f} with {remedy}. Check how it was trained"
    else:
        doubt = f"{found}, which is poor. Check --rate, --scaling, --classes and the filter"
    if night.real and (kappa - fit.kappa >= _EVIDENT or fit.kappa < _USELESS):
        raise InputError(f"{doubt}, or leave out --trial if you are sure.")
    if remedy or fit.kappa < _POOR:
        log.warning("%s.", doubt)
    else:
        log.info("%s.", found)
    if not night.real:
        log.info(
            "A simulated night can mislead, above all about N1 and REM. Give a real one with "
            "--trial, and its stages with --scoring."
        )
    return fit.kappa


def _remedy(fit: _Fit, others: Mapping[str, _Fit]) -> tuple[str, float]:
    """The options that would agree better with the night, if any, and their kappa."""
    options = []
    if others:
        best = max(others, key=lambda name: others[name].best_kappa)
        if others[best].best_kappa >= max(_FAIR, fit.best_kappa + _EVIDENT):
            options, fit = [best], others[best]
    if fit.best_kappa >= max(_FAIR, fit.kappa + _SUSPECT):
        return " ".join([*options, f"--classes {','.join(fit.best_order)}"]), fit.best_kappa
    return " ".join(options), fit.kappa


def _variants(
    manifest: Manifest,
    declared: Declaration,
    connect: Callable[[SampleForm], Wrapping],
    in_microvolts: bool,
) -> Iterator[tuple[str, Manifest]]:
    """With one of the usual choices in place of what was declared, if the network can take it."""
    assert manifest.wrapping
    changes: dict[str, dict[str, Any]] = {}
    for scaling in _SCALINGS:
        options, gain = f"--scaling {scaling}" + " and no --gain" * (declared.gain != 1), 1.0
        if scaling in VOLTAGES and not in_microvolts:
            options += f" (if this night's RMS is {_USUAL_MICROVOLTS:g} µV)"
            scaling, gain = "running-rms", _USUAL_MICROVOLTS * VOLTAGES[scaling]
        changes[options] = {"scaling": scaling, "gain": gain, "clip": None}
    for rate in _RATES:
        changes[f"--rate {rate}"] = {"rate": rate}
    for high, low in _BANDS:
        changes[f"--high-pass {high:g} --low-pass {low:g}"] = {"high_pass": high, "low_pass": low}
    for options, change in changes.items():
        with suppress(InputError):
            form = dataclasses.replace(declared, **change).form()
            if form != manifest.wrapping.form:
                wrapping = replace(manifest.wrapping, form=form, shape=connect(form).shape)
                yield options, replace(manifest, wrapping=wrapping)


def _fit(manifest: Manifest, files: Mapping[str, bytes], night: TrialNight) -> _Fit:
    assert manifest.wrapping
    order = manifest.wrapping.order
    labels = _numbers(night.expected, order)
    if np.sum(labels >= 0) < _FEWEST_EPOCHS or len(set(labels) - {-1}) < 2:
        raise InputError(
            f"{night.name} cannot serve as a trial, which needs {_FEWEST_EPOCHS} usable epochs "
            f"with two or more of the stages {', '.join(manifest.classes)}. Give a longer night."
        )
    with _muted(of_samples.log):
        said = _numbers([epoch.stage for epoch in night.stage(Model(manifest, files))], order)
    fit = agreement(labels, said, len(order))
    # Half an epoch on the diagonal leaves alone the classes of which the night shows nothing.
    _, outputs = linear_sum_assignment(fit.confusion + np.eye(len(order)) / 2, maximize=True)
    kappas = np.nan_to_num([fit.kappa, Agreement(fit.confusion[:, outputs]).kappa]).tolist()
    best = tuple(order[stage] for stage in np.argsort(outputs))
    return _Fit(kappas[0], kappas[1], best, int(np.sum((labels >= 0) & (said < 0))))


def _numbers(stages: Iterable[str | None], order: tuple[str, ...]) -> np.ndarray:
    names = (stage and class_of(stage, len(order)) for stage in stages)
    return np.array([order.index(name) if name else -1 for name in names])


@contextmanager
def _muted(logger: logging.Logger) -> Iterator[None]:
    before, logger.disabled = logger.disabled, True
    try:
        yield
    finally:
        logger.disabled = before
