"""Finding the inputs and outputs of a graph that hold the samples, the stages and the state."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from onnxruntime import InferenceSession, NodeArg

from streamstage.base.errors import InputError
from streamstage.base.limits import read_whole
from streamstage.model.bundle import LARGEST_GRAPH, SampleForm, StateEntry, Wrapping
from streamstage.model.of_samples import TYPES, Tensor
from streamstage.model.sessions import open_session

GRAPH = "model.onnx"

Shape = tuple[int, ...]

_TOO_LARGE = (
    "That is more than ONNX can hold in one file. Check the path, or export a smaller network."
)
_TENSE = re.compile(r"next|new|prev(ious)?|last|final|init(ial)?|out(put)?|in(put)?|\W|_|[0n]$")


@dataclass(frozen=True, kw_only=True)
class PortChoices:
    """What the user has named, for a graph that leaves a doubt."""

    input: str | None = None
    shape: Shape | None = None
    output: str | None = None
    states: Mapping[str, str] = field(default_factory=dict)
    """For each input of the state, its output."""


def read_graph(path: Path) -> tuple[bytes, InferenceSession]:
    """An ONNX file, with any weights that it keeps in files beside it, and its session."""
    content = read_whole(path, LARGEST_GRAPH, _TOO_LARGE)
    try:
        try:
            return content, open_session(content)
        except Exception:
            if b"location" not in content:
                raise
        import onnx

        size = len(content) + sum(_sizes_beside(onnx.load(path, load_external_data=False), path))
        if size > LARGEST_GRAPH:
            raise InputError(f"{path} and its weights hold {size / 1e9:,.2f} GB. {_TOO_LARGE}")
        content = onnx.load(path).SerializeToString()
        return content, open_session(content)
    except (ModuleNotFoundError, InputError):
        raise
    except Exception as error:  # ONNX Runtime's errors share no narrower base class
        raise InputError(
            f"{path.name} cannot be loaded as an ONNX model ({brief(error)}). Export it as ONNX, "
            "and keep any file of weights beside it."
        ) from error


def _sizes_beside(part: Any, path: Path) -> Iterator[int]:
    """Bytes of each tensor in a part of a graph that is kept in another file."""
    if part.DESCRIPTOR.name == "TensorProto":
        if part.data_location == part.EXTERNAL:
            stated = {entry.key: entry.value for entry in part.external_data}
            rest = (path.parent / stated["location"]).stat().st_size - int(stated.get("offset", 0))
            yield int(stated.get("length", 0)) or rest
        return
    for kind, value in part.ListFields():
        if kind.message_type:
            for inner in [value] if hasattr(value, "ListFields") else value:
                yield from _sizes_beside(inner, path)


def connect(
    session: InferenceSession, form: SampleForm, order: tuple[str, ...], choices: PortChoices
) -> Wrapping:
    """How to call a graph, found by running it once. It is taken to give logits."""
    inputs = {port.name: port for port in session.get_inputs()}
    names = [port.name for port in session.get_outputs()]
    _check_named([choices.input, *choices.states], list(inputs), "input")
    _check_named([choices.output, *choices.states.values()], names, "output")
    if odd := [port for port in inputs.values() if port.type not in TYPES]:
        raise InputError(
            f'The input "{odd[0].name}" is a {odd[0].type}, and only samples and a state can be '
            "given. Export the model with that input fixed."
        )
    free = [port for name, port in inputs.items() if name not in choices.states]
    name, shape = _samples_input([inputs[choices.input]] if choices.input else free, form, choices)
    states = {key: tuple(_fixed(port)) for key, port in inputs.items() if key != name}
    outputs = _outputs(session, {name: shape} | states, name, form.samples)
    paired = _pair(states, {key: value.shape for key, value in outputs.items()}, choices)
    if paired and form.window > 1:
        raise InputError(
            f'With --window, the state "{paired[0].input}" would take in each epoch '
            f"{form.window} times. Leave out --window, or export the model without a state."
        )
    taken = {state.output for state in paired}
    left = {key: value for key, value in outputs.items() if key not in taken}
    output = _stages_output(left, len(order), choices.output)
    return Wrapping(
        file=GRAPH,
        form=form,
        input=name,
        shape=shape,
        states=paired,
        output=output,
        class_axis=_class_axis(output, left[output], len(order), form.window),
        order=order,
        gives="logits",
    )


def brief(error: Exception) -> str:
    """An error of ONNX Runtime on one line."""
    return " ".join(str(error).rpartition(" : ")[2].split())[:300]


def _check_named(named: Sequence[str | None], names: Sequence[str], kind: str) -> None:
    if unknown := [name for name in named if name is not None and name not in names]:
        raise InputError(f'The model has no {kind} "{unknown[0]}". It has: {", ".join(names)}.')


def _fixed(port: NodeArg) -> list[int]:
    return [size if isinstance(size, int) else 1 for size in port.shape]


def _samples_input(
    ports: Sequence[NodeArg], form: SampleForm, choices: PortChoices
) -> tuple[str, Shape]:
    count, given = form.window * form.samples, choices.shape
    if given and ports and math.prod(given) == count:
        if _long(given) == [form.samples, form.window]:
            raise InputError(
                f"--shape has the {form.window} epochs after their samples. Export the model "
                f"with an input such as 1,{form.window},{form.samples}."
            )
        return ports[0].name, given
    fitting = [(port.name, shape) for port in ports if (shape := _filled(port, form))]
    if fitting and not given:
        return max(fitting, key=lambda one: max(one[1]))
    found = f"--rate and --window make {form.window} × {form.samples:,} samples"
    if given and ports:
        raise InputError(f"{found}, and --shape holds {math.prod(given):,}. Correct one of them.")
    raise InputError(
        f"{found}, and the model takes {_listed({port.name: port.shape for port in ports})}. Give "
        "the rate and the number of epochs that it was trained on. It gets one lead, as raw "
        "samples, one epoch after the other."
    )


def _filled(port: NodeArg, form: SampleForm) -> Shape | None:
    """The input's shape with its open axes sized, if it can hold the window in time order."""
    shape, count = _fixed(port), form.window * form.samples
    free = [at for at, size in enumerate(port.shape) if not isinstance(size, int)]
    batch = [at for at in free if "batch" in str(port.shape[at]).lower()] or [0]
    free = [at for at in free if at not in batch] or free
    wanted = count // max(math.prod(shape), 1)
    if len(free) > 1 and wanted == count:
        shape[free[-2]], shape[free[-1]] = form.window, form.samples
    elif free:
        shape[free[-1]] = wanted
    return tuple(shape) if _long(shape) in ([count], [form.window, form.samples]) else None


def _long(shape: Sequence[int]) -> list[int]:
    return [size for size in shape if size != 1]


def _outputs(
    session: InferenceSession, inputs: Mapping[str, Shape], name: str, samples: int
) -> dict[str, Tensor]:
    """What the graph gives for a window of epochs that are all alike."""
    feed = {
        port.name: np.zeros(inputs[port.name], TYPES[port.type]) for port in session.get_inputs()
    }
    feed[name][...] = np.resize(np.random.default_rng(0).normal(size=samples), inputs[name])
    try:
        values = zip(session.get_outputs(), session.run(None, feed), strict=True)
    except Exception as error:
        raise InputError(
            f"The model does not run on {_listed(inputs)} ({brief(error)}). Check --rate and "
            "--window, or give the shape of its samples with --shape."
        ) from error
    return {port.name: value for port, value in values if port.type in TYPES}


def _pair(
    states: Mapping[str, Shape], outputs: Mapping[str, Shape], choices: PortChoices
) -> tuple[StateEntry, ...]:
    """By shape and then by name. Never by order, since two that are swapped would still run."""
    paired: list[StateEntry] = []
    for name, shape in states.items():
        if shape not in outputs.values():
            raise InputError(
                f"The model also takes {_listed({name: shape})}, which no output continues. "
                "Export it with one lead as its only input, besides any state that it gives back."
            )
        named = [output for key, output in choices.states.items() if key != name]
        taken = {choices.output, *named, *(state.output for state in paired)}
        alike = [key for key, one in outputs.items() if one == shape and key not in taken]
        if name in choices.states:
            alike = [key for key in alike if key == choices.states[name]]
        elif len(alike) > 1:
            alike = [key for key in alike if _stem(key) == _stem(name)]
        if len(alike) != 1:
            raise InputError(
                f"It is not clear which output continues the state {_listed({name: shape})}: the "
                f"model gives {_listed(outputs)}. Give each state an output of its own and of its "
                f"shape, as in --state {name}=OUTPUT."
            )
        paired.append(StateEntry(name, alike[0], shape))
    return tuple(paired)


def _stem(name: str) -> str:
    return _TENSE.sub("", name.lower())


def _stages_output(outputs: Mapping[str, Tensor], count: int, chosen: str | None) -> str:
    shapes = {name: value.shape for name, value in outputs.items() if chosen in (None, name)}
    if not shapes:
        raise InputError(
            "The model gives no scores of the stages. Export it with its logits or probabilities "
            "as an output, before any argmax."
        )
    fitting = [name for name, shape in shapes.items() if count in shape]
    if len(fitting) != 1:
        raise InputError(
            f"--classes names {count} stages, and the model gives {_listed(shapes)}. "
            + ("Choose one with --output." if fitting else "Name one stage for each of its scores.")
        )
    return fitting[0]


def _class_axis(name: str, scores: Tensor, count: int, window: int) -> int:
    """Where the window is as long, the one along which the scores of equal epochs differ most."""
    if sorted(_long(scores.shape)) not in ([count], sorted([count, window])):
        raise InputError(
            f"The model gives {_listed({name: scores.shape})} for {window} × 30 s. Export it with "
            "one set of scores for each epoch, or for the last one alone."
        )
    axes = [axis for axis, size in enumerate(scores.shape) if size == count]
    with np.errstate(all="ignore"):
        return max(reversed(axes), key=lambda axis: float(np.ptp(scores, axis).mean()))


def _listed(shapes: Mapping[str, Sequence[Any]]) -> str:
    described = (
        f'"{name}" ({" × ".join(str(size or "any") for size in shape)})'
        for name, shape in shapes.items()
    )
    return ", ".join(described) or "nothing else"
