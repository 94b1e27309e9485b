"""Assemble one ONNX graph from fitted estimators.

Values are float64 matrices with a row per epoch, as in scikit-learn, so that a bundle gives
the probabilities of the estimators it was made from.
"""

import itertools
from typing import Any

import numpy as np
import onnx
from numpy.typing import ArrayLike
from onnx import TensorProto, compose, helper, numpy_helper

from streamstage.training.published.arrays import Floats

OPSETS = {"": 17, "ai.onnx.ml": 3}
_IR_VERSION = 8

Value = str
"""The name of a tensor in the graph."""


class Graph:
    """A graph from `rows` [T, width] to `probabilities` [T, classes], under construction."""

    def __init__(self, width: int) -> None:
        self._nodes: list[onnx.NodeProto] = []
        self._constants: list[TensorProto] = []
        self._numbers = itertools.count()
        self._inputs = [_float_tensor("rows", [None, width])]
        self._state_outputs: list[onnx.ValueInfoProto] = []
        self.rows = self.double("rows")

    def op(self, kind: str, *inputs: Value | ArrayLike, **attributes: Any) -> Value:
        """Apply an operator with one output. Inputs other than names become constants."""
        return self.op_with_outputs(kind, 1, *inputs, **attributes)[0]

    def op_with_outputs(
        self, kind: str, count: int, *inputs: Value | ArrayLike, **attributes: Any
    ) -> list[Value]:
        names = [each if isinstance(each, str) else self._constant(each) for each in inputs]
        outputs = [self._name() for _ in range(count)]
        self._nodes.append(helper.make_node(kind, names, outputs, **attributes))
        return outputs

    def single(self, x: Value) -> Value:
        return self.op("Cast", x, to=TensorProto.FLOAT)

    def double(self, x: Value) -> Value:
        return self.op("Cast", x, to=TensorProto.DOUBLE)

    def affine(self, x: Value, weights: Floats, offsets: Floats) -> Value:
        """x @ weights + offsets."""
        product = self.op("MatMul", x, np.asarray(weights, np.float64))
        return self.op("Add", product, np.asarray(offsets, np.float64))

    def columns(self, x: Value, indices: ArrayLike) -> Value:
        return self.op("Gather", x, np.asarray(indices, np.int64), axis=1)

    def mean(self, values: list[Value]) -> Value:
        return self.op("Div", self.op("Sum", *values), float(len(values)))

    def normalised(self, x: Value) -> Value:
        """Each row over its sum."""
        return self.op("Div", x, self.op("ReduceSum", x, [1]))

    def gaussian_kernel(self, x: Value, centres: Floats, precision: Floats | float) -> Value:
        """exp(-Σ precision (x - centre)²) for every centre: [T, centres]."""
        weights = np.broadcast_to(precision, centres.shape[1])
        cross = self.op("Mul", x, 2 * weights)
        cross = self.affine(cross, centres.T, -(centres**2) @ weights)
        own = self.op("MatMul", self.op("Mul", x, x), weights[:, None])
        return self.op("Exp", self.op("Sub", cross, own))

    def include(self, model: onnx.ModelProto, x: Value) -> Value:
        """Feed `x` to a converted classifier, and give its probabilities."""
        inner = compose.add_prefix_graph(model.graph, f"{self._name()}_")
        self._nodes.append(helper.make_node("Identity", [self.single(x)], [inner.input[0].name]))
        self._nodes.extend(inner.node)
        self._constants.extend(inner.initializer)
        return self.double(inner.output[-1].name)

    def state(self, shape: list[int]) -> Value:
        """Make the graph recurrent: the float32 input that `carry` will feed next time."""
        self._inputs.append(_float_tensor("state", shape))
        self._state_outputs.append(_float_tensor("next_state", shape))
        return "state"

    def carry(self, state: Value) -> None:
        self._nodes.append(helper.make_node("Identity", [state], ["next_state"]))

    def serialise(self, probabilities: Value, classes: int) -> bytes:
        last = helper.make_node("Cast", [probabilities], ["probabilities"], to=TensorProto.FLOAT)
        outputs = [_float_tensor("probabilities", [None, classes]), *self._state_outputs]
        nodes = [*self._nodes, last]
        graph = helper.make_graph(nodes, "recipe", self._inputs, outputs, self._constants)
        opsets = [helper.make_opsetid(domain, version) for domain, version in OPSETS.items()]
        model = helper.make_model(graph, opset_imports=opsets, ir_version=_IR_VERSION)
        return model.SerializeToString()

    def _name(self) -> Value:
        return f"v{next(self._numbers)}"

    def _constant(self, values: ArrayLike) -> Value:
        array = np.asarray(values)
        if array.dtype == np.float64 and array.size > 64:
            halved = array.astype(np.float32)
            if np.array_equal(halved, array):
                return self.double(self._constant(halved))
        name = self._name()
        self._constants.append(numpy_helper.from_array(array, name))
        return name


def _float_tensor(name: str, shape: list[int] | list[int | None]) -> onnx.ValueInfoProto:
    return helper.make_tensor_value_info(name, TensorProto.FLOAT, shape)
