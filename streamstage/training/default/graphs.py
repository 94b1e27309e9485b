"""The ensemble's members as ONNX graphs, and a network read back from its graph."""

import json
from collections import defaultdict
from typing import Any

import numpy as np
import onnx
import torch
import xgboost
from numpy.typing import NDArray
from onnx import TensorProto, helper, numpy_helper

from streamstage.features.context import PRESENT, RunningContext
from streamstage.training.default.network import LIMIT, Network

_OPSETS = {"": 17, "ai.onnx.ml": 3}
_IR_VERSION = 8
_GATE_ORDER = [0, 3, 1, 2]  # torch has input, forget, cell, output; ONNX has i, o, f, c
_PLAIN = ("centre", "scale", "dense.weight", "dense.bias", "stage.weight", "stage.bias")
_GATED = ("weight_ih_l0", "weight_hh_l0", "bias_ih_l0", "bias_hh_l0")

node = helper.make_node


def trees_graph(booster: xgboost.Booster, classes: int) -> bytes:
    """The trees of a `multi:softprob` booster whose base score is the same for every class."""
    model = json.loads(booster.save_raw("json"))["learner"]["gradient_booster"]["model"]
    fields: dict[str, list[Any]] = defaultdict(list)
    for number, (tree, stage) in enumerate(zip(model["trees"], model["tree_info"], strict=True)):
        columns = ("left_children", "right_children", "split_indices", "split_conditions")
        for at, (left, right, column, value) in enumerate(
            zip(*map(tree.get, columns), strict=True)
        ):
            entry = {
                "nodes_treeids": number,
                "nodes_nodeids": at,
                "nodes_modes": "LEAF" if left < 0 else "BRANCH_LT",
                "nodes_featureids": column,
                "nodes_values": float(value),
                "nodes_truenodeids": max(left, 0),
                "nodes_falsenodeids": max(right, 0),
            }
            if left < 0:
                entry |= {"target_treeids": number, "target_nodeids": at, "target_ids": stage}
                entry["target_weights"] = float(value)
            for name, item in entry.items():
                fields[name].append(item)
    trees = node("TreeEnsembleRegressor", ["rows"], ["logits"], None, None, "ai.onnx.ml", **fields)
    trees.attribute.append(helper.make_attribute("n_targets", classes))
    return _serialise([trees], {}, classes)


def network_graph(network: Network) -> bytes:
    """The network with its memory as `state`: the LSTM's output and cell, stacked."""
    weights = {name: value.numpy() for name, value in network.state_dict().items()}
    inputs, recurrent, *biases = (_reorder(weights[f"memory.{n}"], _GATE_ORDER) for n in _GATED)
    hidden = network.memory.hidden_size
    constants = {name: weights[name] for name in _PLAIN} | {
        "memory.inputs": inputs[None],
        "memory.recurrent": recurrent[None],
        "memory.biases": np.concatenate(biases)[None],
        "zero": np.array([0]),
        "one": np.array([1]),
        "present": np.array([PRESENT]),
        "flat": np.array([-1, hidden]),
        "low": np.array(-LIMIT, np.float32),
        "high": np.array(LIMIT, np.float32),
    }
    memory = ["sequence", "memory.inputs", "memory.recurrent", "memory.biases", "", "h", "c"]
    nodes = [
        node("Slice", ["rows", "zero", "present", "one"], ["now"]),
        node("Sub", ["now", "centre"], ["centred"]),
        node("Mul", ["centred", "scale"], ["scaled"]),
        node("Clip", ["scaled", "low", "high"], ["clipped"]),
        node("Gemm", ["clipped", "dense.weight", "dense.bias"], ["summed"], transB=1),
        node("Relu", ["summed"], ["dense"]),
        node("Unsqueeze", ["dense", "one"], ["sequence"]),
        node("Split", ["state"], ["h", "c"], axis=0),
        node("LSTM", memory, ["outputs", "next_h", "next_c"], hidden_size=hidden),
        node("Concat", ["next_h", "next_c"], ["next_state"], axis=0),
        node("Reshape", ["outputs", "flat"], ["remembered"]),
        node("Concat", ["dense", "remembered"], ["seen"], axis=1),
        node("Gemm", ["seen", "stage.weight", "stage.bias"], ["logits"], transB=1),
    ]
    return _serialise(nodes, constants, network.stage.out_features, state=[2, 1, hidden])


def read_network(graph: bytes) -> Network:
    """The trainable network whose weights `network_graph` wrote."""
    initializers = onnx.load_from_string(graph).graph.initializer
    stored = {tensor.name: numpy_helper.to_array(tensor) for tensor in initializers}
    gated = [stored["memory.inputs"][0], stored["memory.recurrent"][0]]
    gated += np.split(stored["memory.biases"][0], 2)
    weights = {name: stored[name] for name in _PLAIN}
    for name, values in zip(_GATED, gated, strict=True):
        weights[f"memory.{name}"] = _reorder(values, np.argsort(_GATE_ORDER).tolist())
    network = Network(len(stored["stage.bias"]), len(stored["dense.bias"]), gated[1].shape[1])
    # The read-out of the neighbouring stages is not stored; that of the present one is close.
    for part in ("weight", "bias"):
        weights[f"neighbours.{part}"] = np.concatenate([stored[f"stage.{part}"]] * 2)
    network.load_state_dict({name: torch.tensor(values) for name, values in weights.items()})
    return network


def _reorder(gates: NDArray[np.float32], order: list[int]) -> NDArray[np.float32]:
    return gates.reshape(4, -1)[order].reshape(gates.shape)


def _serialise(
    nodes: list[onnx.NodeProto],
    constants: dict[str, NDArray[Any]],
    classes: int,
    *,
    state: list[int] | None = None,
) -> bytes:
    def tensor(name: str, shape: list[Any]) -> onnx.ValueInfoProto:
        return helper.make_tensor_value_info(name, TensorProto.FLOAT, shape)

    inputs = [tensor("rows", [None, RunningContext.width])]
    outputs = [tensor("probabilities", [None, classes])]
    if state:
        inputs.append(tensor("state", state))
        outputs.append(tensor("next_state", state))
    nodes = [*nodes, node("Softmax", ["logits"], ["probabilities"], axis=1)]
    stored = [numpy_helper.from_array(values, name) for name, values in constants.items()]
    opsets = [helper.make_opsetid(domain, version) for domain, version in _OPSETS.items()]
    graph = helper.make_graph(nodes, "default", inputs, outputs, stored)
    model = helper.make_model(graph, opset_imports=opsets, ir_version=_IR_VERSION)
    return model.SerializeToString()
