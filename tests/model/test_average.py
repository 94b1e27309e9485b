import json
import shutil

import msgspec
import numpy as np
import pytest
from onnx import TensorProto, helper, numpy_helper

from streamstage import InputError, Stager
from streamstage.base.stages import CLASSES
from streamstage.features.sets import get_feature_set
from streamstage.model.bundle import DEFAULT_BUNDLE, GraphEntry, Manifest, read_bundle, write_bundle
from tests.commands import invoke
from tests.edf_files import write_edf
from tests.model.networks import averaged, table
from tests.signals import eeg_like

EEG = eeg_like(180, 128)


def probabilities(bundle):
    return table(Stager(128, model=bundle, unit="uV").push(EEG))


def document(bundle):
    return json.loads((bundle / "manifest.json").read_text())


def linear(path, feature_set, classes):
    """A bundle of version 1 with one layer of random weights."""
    features = get_feature_set(feature_set)
    slopes = np.random.default_rng(0).normal(0, 0.02, (len(features.columns), classes))
    graph = helper.make_graph(
        [
            helper.make_node("MatMul", ["rows", "slopes"], ["logits"]),
            helper.make_node("Softmax", ["logits"], ["probabilities"]),
        ],
        "linear",
        [helper.make_tensor_value_info("rows", TensorProto.FLOAT, [None, len(slopes)])],
        [helper.make_tensor_value_info("probabilities", TensorProto.FLOAT, None)],
        [numpy_helper.from_array(slopes.astype(np.float32), "slopes")],
    )
    model = helper.make_model(graph, opset_imports=[helper.make_opsetid("", 17)], ir_version=8)
    manifest = Manifest(
        name="linear",
        classes=CLASSES[classes],
        feature_set=features.name,
        features=features.columns,
        rate=features.rate,
        filter=features.filter,
        needs_units=features.needs_units,
        graphs=(GraphEntry(file="trees.onnx"),),
        training={"sleepers": ["ada"]},
    )
    write_bundle(path, manifest, {"trees.onnx": model.SerializeToString()})
    return path


def test_an_average_of_an_average_and_another_kind_is_their_weighted_mean(bundles, tmp_path):
    other = linear(tmp_path / "other", "satapathy", 5)
    mean = averaged(tmp_path / "mean", bundles["mean"], other, "--weights", "3,1")
    own = [probabilities(one) for one in (bundles["state"], "default", other)]
    assert probabilities(mean) == pytest.approx(np.average(own, 0, [3, 3, 2]), abs=2e-4)
    assert {"ada", *document(DEFAULT_BUNDLE)["training"]["sleepers"]} == {
        *document(mean)["training"]["sleepers"]
    }
    with pytest.raises(InputError, match="needs microvolts"):
        Stager(128, model=mean)


def test_finer_classes_are_merged_and_one_feature_set_still_takes_tables(tmp_path):
    coarse = linear(tmp_path / "coarse", "core", 3)
    mean = averaged(tmp_path / "mean", "default", coarse)
    merged = np.add.reduceat(probabilities("default"), [0, 1, 4], axis=1)
    assert probabilities(mean) == pytest.approx((merged + probabilities(coarse)) / 2, abs=2e-4)
    night, features = write_edf(tmp_path / "night.edf", EEG, 128), tmp_path / "night.csv"
    features.write_text(invoke("features", night).stdout)
    assert len({invoke("score", x, "--model", mean).stdout for x in (night, features)}) == 1


def test_bundles_that_differ_only_in_their_graphs_make_a_plain_one(tmp_path):
    manifest, files = read_bundle(DEFAULT_BUNDLE)
    trees = tmp_path / "trees"
    write_bundle(trees, msgspec.structs.replace(manifest, graphs=manifest.graphs[:1]), files)
    mean = averaged(tmp_path / "mean", trees, "default", "--weights", "1,4")
    assert document(mean).keys() == document(DEFAULT_BUNDLE).keys()
    assert document(mean)["format_version"] == document(DEFAULT_BUNDLE)["format_version"]
    expected = 0.2 * probabilities(trees) + 0.8 * probabilities("default")
    assert probabilities(mean) == pytest.approx(expected, abs=2e-4)


@pytest.mark.parametrize("weights", ["1", "1,0", "1,-1", "1,nan", "a,b", ""])
def test_weights_that_do_not_fit_are_refused(tmp_path, weights):
    with pytest.raises(InputError, match="a number above zero for each"):
        averaged(tmp_path / "mean", "default", "default", "--weights", weights)


def test_an_average_never_replaces_its_own_member(tmp_path):
    own = shutil.copytree(DEFAULT_BUNDLE, tmp_path / "own")
    with pytest.raises(InputError, match="would replace its member"):
        averaged(own, own, "default")
