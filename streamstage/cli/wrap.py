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
from streamstage.cli.option_groups import SCORING, GroupedCommand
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

_GROUPS = {
    "What the model takes": "--rate --window --scaling --gain --clip",
    "Its filters": "--high-pass --low-pass --order --notch",
    "What the model gives": "--classes --gives",
    "Its inputs and outputs, if they are not recognised": "--input --shape --output --state",
    "The trial night": "--trial --channel --unit --trial-rate",
    **SCORING,
}


@click.command("wrap", cls=GroupedCommand, groups=_GROUPS)
@click.argument("graph", metavar="MODEL.onnx", type=Path)
@bundle_options
@click.option(
    "--rate",
    required=True,
    metavar="HZ",
    help="The sampling rate that the model takes, as in 100 or 2560/30.",
)
@click.option(
    "--classes",
    required=True,
    metavar="LIST",
    help="The stages in the order of the model's outputs, as in W,N1,N2,N3,REM.",
)
@click.option(
    "--scaling",
    required=True,
    type=click.Choice(get_args(bundle.Scaling)),
    help="How the samples are scaled. uV, mV or V: given in that unit. running-rms or "
    "running-iqr: centred, and divided by the RMS or the interquartile range of the night so far. "
    "epoch-z: centred, and divided by the epoch's own standard deviation.",
)
@click.option(
    "--gain", default=1.0, metavar="X", help="Multiply the scaled samples by X. Default: 1."
)
@click.option(
    "--clip",
    type=float,
    metavar="X",
    help="After the gain, limit the samples to between -X and X. Default: no limit.",
)
@click.option(
    "--high-pass",
    default=0.16,
    metavar="HZ",
    help="The corner of the high-pass to apply first, or 0 for none. Default: 0.16.",
)
@click.option(
    "--low-pass",
    default=0.0,
    metavar="HZ",
    help="The corner of the low-pass to apply first. Default: none.",
)
@click.option(
    "--order",
    type=click.IntRange(1, 8),
    default=2,
    metavar="N",
    help="The order of the high-pass and of the low-pass. Default: 2.",
)
@click.option(
    "--notch",
    default=0.0,
    metavar="HZ",
    help="The frequency of a notch filter to apply first. Default: none.",
)
@click.option(
    "--window",
    type=click.IntRange(1, bundle.LONGEST_WINDOW),
    default=1,
    metavar="N",
    help="The model takes N epochs at once, and stages the last of them. Default: 1.",
)
@click.option(
    "--gives",
    type=click.Choice(get_args(bundle.Scores)),
    help="What the model's outputs are. If it gives the other kind, it is refused. Default: found "
    "by running it.",
)
@click.option("--input", metavar="NAME", help="The input that takes the samples.")
@click.option("--shape", metavar="LIST", help="The shape of that input, as in 1,20,3000.")
@click.option("--output", metavar="NAME", help="The output that gives the stages.")
@click.option(
    "--state",
    multiple=True,
    metavar="IN=OUT",
    help="For a recurrent model: an input that takes its state, and the output that gives the "
    "next state. Repeat the option for each state.",
)
@click.option("--licence", metavar="TEXT", help="The model's licence, which is kept in the bundle.")
@click.option(
    "--trial",
    type=Path,
    metavar="RECORDING",
    help="Try the model on this recording. Default: a simulated night.",
)
@click.option("--channel", metavar="C", help=f"{CHANNEL_HELP}")
@click.option("--unit", metavar="U", help="The unit of the recording's samples: V, mV, uV or nV.")
@click.option(
    "--trial-rate",
    type=float,
    metavar="HZ",
    help="The recording's samples per second, for a text or XDF file whose rate is missing or "
    "wrong.",
)
@click.option(
    "--scoring",
    type=Path,
    metavar="FILE",
    help="The recording's scoring. Without one, the model is compared with the default model.",
)
@scoring_options
def command(graph: Path, out: Path, name: str | None, classes: str, **options: Any) -> None:
    """Make a bundle from an ONNX model that takes the raw samples of one lead, in epochs of 30 s.

    Give the rate, filters, scaling and order of stages that the model was trained with. streamstage
    then prepares the signal in the same way, with causal Butterworth filters. Before the bundle is
    written, the model stages a trial night, which shows most mistakes in these settings.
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
