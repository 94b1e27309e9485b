"""`streamstage wrap`."""

import dataclasses
import functools
import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Any, get_args

import click
from msgspec.structs import replace

from replay.simulator import simulate_eeg
from streamstage.base.channels import CHANNEL_HELP
from streamstage.base.errors import InputError
from streamstage.base.naming import renamed
from streamstage.base.stages import CLASSES, EPOCH_SECONDS
from streamstage.base.units import check_unit
from streamstage.cli.bundle_options import bundle_options, publish
from streamstage.cli.night_options import scoring_options
from streamstage.files.folders import night_name
from streamstage.files.opening import open_montage
from streamstage.files.scorings.reader import read_scoring
from streamstage.files.scorings.scoring import ScoringOptions
from streamstage.model import bundle
from streamstage.model.runtime import load_model
from streamstage.model.scaling import VOLTAGES
from streamstage.offline.staging import stage_recording
from streamstage.stager import Stager
from streamstage.training.wrapping.declaration import Declaration, class_order
from streamstage.training.wrapping.ports import GRAPH, PortChoices, connect, read_graph
from streamstage.training.wrapping.probe import probed
from streamstage.training.wrapping.trial import TrialNight, try_night

log = logging.getLogger(__name__)

_SIMULATED = (("W", 16), ("N1", 8), ("N2", 16), ("N3", 16), ("N2", 8), ("REM", 16))
_SIMULATED_RATE = 128
_FILTER = ("high_pass", "low_pass", "notch", "order")
_GOES_WITH = {
    "trial": ("scoring", "channel", "unit", "trial_rate"),
    "scoring": ("coding", "scorer", "run", "scoring_step"),
}


@click.command("wrap")
@click.argument("graph", metavar="MODEL.onnx", type=Path)
@bundle_options
@click.option("--rate", required=True, metavar="HZ", help="The model's, as in 100 or 2560/30.")
@click.option(
    "--classes", required=True, metavar="LIST", help="In its outputs' order, as in W,N1,N2,N3,REM."
)
@click.option(
    "--scaling",
    required=True,
    type=click.Choice(get_args(bundle.Scaling)),
    help="A unit, or division by the RMS or quartile range of the night so far, or by the epoch's "
    "standard deviation.",
)
@click.option("--gain", default=1.0, metavar="X", help="Multiply the scaled samples by this.")
@click.option("--clip", type=float, metavar="X", help="Then limit them to this, either way.")
@click.option("--high-pass", default=0.16, metavar="HZ", help="Default: 0.16. 0 for none.")
@click.option("--low-pass", default=0.0, metavar="HZ", help="Default: none.")
@click.option(
    "--order", type=click.IntRange(1, 8), default=2, metavar="N", help="Of those two. Default: 2."
)
@click.option("--notch", default=0.0, metavar="HZ", help="Default: none.")
@click.option(
    "--window",
    type=click.IntRange(1, bundle.LONGEST_WINDOW),
    default=1,
    metavar="N",
    help="The model takes N epochs at once, and stages the last of them. Default: 1.",
)
@click.option(
    "--gives", type=click.Choice(get_args(bundle.Scores)), help="Default: as the trial finds."
)
@click.option("--input", metavar="NAME", help="The input for the samples, if that is not clear.")
@click.option("--shape", metavar="LIST", help="Its shape, as in 1,20,3000, if that is not clear.")
@click.option("--output", metavar="NAME", help="The output for the stages, if that is not clear.")
@click.option(
    "--state",
    multiple=True,
    metavar="IN=OUT",
    help="An input, and the output that continues it, if that is not clear. May be repeated.",
)
@click.option("--licence", metavar="TEXT", help="The model's terms, to keep in the manifest.")
@click.option(
    "--trial", type=Path, metavar="RECORDING", help="Try it on this. Default: a simulated night."
)
@click.option("--channel", metavar="C", help=f"For --trial. {CHANNEL_HELP}")
@click.option("--unit", metavar="U", help="The unit of that recording's numbers: V, mV or uV.")
@click.option("--trial-rate", type=float, metavar="HZ", help="For a text file that does not say.")
@click.option(
    "--scoring", type=Path, metavar="FILE", help="Its stages. Default: the shipped model's."
)
@scoring_options
def command(graph: Path, out: Path, name: str | None, classes: str, **options: Any) -> None:
    """Make a bundle of an ONNX model that takes raw 30 s epochs of one lead.

    Declare the rate, filter, scaling and order of classes that it was trained with. The filters
    are causal Butterworth filters. A trial night then checks what you declared.
    """
    bundle.check_writable(out)
    _check_company(options)
    declared = Declaration(**{x.name: options[x.name] for x in dataclasses.fields(Declaration)})
    order, form = class_order(classes), declared.form()
    content, session = read_graph(graph)
    connected = functools.partial(connect, session, order=order, choices=_ports(options))
    manifest = bundle.Manifest(
        name=name or out.resolve().name,
        recipe="wrapped",
        classes=CLASSES[len(order)],
        needs_units=form.scaling in VOLTAGES,
        wrapping=connected(form),
        training={
            "filter": {key: options[key] for key in _FILTER},
            "licences": [options["licence"]] if options["licence"] else [],
        },
    )
    files = {GRAPH: content}
    manifest = probed(manifest, files, options["gives"])
    _describe(manifest)
    night = _recorded(options) if options["trial"] else _simulated()
    kappa = try_night(manifest, files, night, declared, connected)
    trial = {"real_night": night.real, "against": night.judge, "kappa": round(kappa, 4)}
    publish(out, replace(manifest, metrics={"trial": trial}), files)


def _check_company(options: dict[str, Any]) -> None:
    for needed, keys in _GOES_WITH.items():
        if not options[needed] and (given := [key for key in keys if options[key]]):
            flag = given[0].replace("_", "-")
            raise InputError(f"--{flag} would have no effect. Give it with --{needed}.")


def _ports(options: dict[str, Any]) -> PortChoices:
    sizes = options["shape"].replace(" ", "").split(",") if options["shape"] else []
    if not all(size.isdecimal() and len(size) < 10 for size in sizes):
        raise InputError(f'--shape "{options["shape"]}" is no shape. Write it as in 1,20,3000.')
    if odd := [pair for pair in options["state"] if "=" not in pair]:
        raise InputError(f'--state "{odd[0]}" names no output. Write it as in h=next_h.')
    return PortChoices(
        input=options["input"],
        shape=tuple(map(int, sizes)) or None,
        output=options["output"],
        states=dict(pair.split("=", 1) for pair in options["state"]),
    )


def _describe(manifest: bundle.Manifest) -> None:
    wrapping = manifest.wrapping
    assert wrapping
    states = ", ".join(f"{state.input}={state.output}" for state in wrapping.states)
    log.info(
        'The model takes %g Hz in "%s" (%s), and gives %s in "%s". Its state: %s.',
        wrapping.form.samples / EPOCH_SECONDS,
        wrapping.input,
        " × ".join(map(str, wrapping.shape)),
        wrapping.gives,
        wrapping.output,
        states or "none",
    )


def _simulated() -> TrialNight:
    stages = [stage for stage, epochs in _SIMULATED for _ in range(epochs)]
    samples = simulate_eeg(stages, rate=_SIMULATED_RATE)
    return TrialNight(
        name="a simulated night",
        stage=lambda model: Stager(_SIMULATED_RATE, model=model, unit="uV").push(samples),
        expected=stages,
        judge="the simulator",
        real=False,
        in_microvolts=True,
    )


def _recorded(options: dict[str, Any]) -> TrialNight:
    path, unit = options["trial"], options["unit"]
    check_unit(unit)
    with renamed(rate="trial_rate"):
        opened = open_montage(
            path, channel=options["channel"], unit=unit, rate=options["trial_rate"]
        )
    in_microvolts = all(lead.signal.unit for lead in opened.montage.leads)
    if options["scaling"] in VOLTAGES and not in_microvolts:
        raise InputError(
            f"--scaling {options['scaling']} needs a known unit, and {path.name} has none. Give "
            "it with --unit, or try another night."
        )
    expected: Sequence[str | None] = [e.stage for e in stage_recording(opened, load_model())]
    if options["scoring"]:
        how = ScoringOptions(
            coding=options["coding"],
            scorer=options["scorer"],
            step=options["scoring_step"],
            run=options["run"],
            recording=night_name(path),
        )
        scored = read_scoring(options["scoring"], how).fitted(
            len(expected), opened.recording.start, recording=path.name, strict=True
        )
        expected = [ours and theirs for ours, theirs in zip(expected, scored, strict=True)]
    return TrialNight(
        name=path.name,
        stage=lambda model: stage_recording(opened, model),
        expected=expected,
        judge="its scoring" if options["scoring"] else "the shipped model",
        real=True,
        in_microvolts=in_microvolts,
    )
