"""The latest release's wrapped and averaged bundles, and its `score`, give what they gave."""

from types import SimpleNamespace

import pytest

import streamstage
from replay.simulator import simulate_eeg
from tests.commands import invoke, rows_of
from tests.edf_files import write_edf
from tests.model.networks import network
from tests.released.live import CLASSES
from tests.released.programs import calls
from tests.released.release import assert_kept

SCRIPT = ["W", "W", "N3", "N3"]
WRAPPED = {
    "recurrent": ({"memory": "lstm"}, "--scaling uV --high-pass 0.3 --low-pass 30 --clip 500"),
    "windowed": (
        {"memory": "window", "shape": ["batch", "epochs", "time"]},
        "--scaling running-rms --gain -20 --notch 40 --window 3",
    ),
}
BUNDLES = (*WRAPPED, "averaged")
LAST_DIGIT = 1.5e-4
"""Four decimals are given, and the last may round the other way."""


@pytest.fixture(scope="module")
def made(latest, tmp_path_factory):
    """The bundles, and what the release printed and returned about a clean recording."""
    folder, shipped, lines = tmp_path_factory.mktemp("python"), latest.default_bundle, {}
    night = write_edf(folder / "night.edf", simulate_eeg(SCRIPT))
    for name, (design, options) in WRAPPED.items():
        (graph := folder / f"{name}.onnx").write_bytes(network(**design).SerializeToString())
        declared = ["--rate", 100, "--classes", ",".join(CLASSES), *options.split()]
        lines["wrap", name] = ["wrap", graph, "--out", folder / name, *declared]
    parts = [shipped, folder / "recurrent", "--weights", "2,1"]
    lines["average"] = ["average", *parts, "--out", folder / "averaged"]
    lines |= {name: ["score", night, "--details", "--model", folder / name] for name in BUNDLES}
    lines["features"] = ["features", night, "--out", folder / "night.features.csv"]
    lines["table"] = ["score", folder / "night.features.csv", "--model", shipped]
    lines["python"] = ["call", "calls.py", "scored", night, shipped]
    printed = latest.commands(lines)
    return SimpleNamespace(folder=folder, night=night, lines=lines, printed=printed)


def numbers(text):
    rows = rows_of(text)
    return [row | {name: float(row[name]) for name in CLASSES} for row in rows]


@pytest.mark.parametrize("name", [*BUNDLES, "table"])
def test_released_bundles_and_tables_give_the_same_columns_and_probabilities(made, name):
    released, today = made.printed[name], invoke(*made.lines[name]).stdout
    assert len({row["stage"] for row in rows_of(released)}) > 1, "the model tells nothing apart"
    assert today.splitlines()[0] == released.splitlines()[0]
    assert_kept(numbers(released), numbers(today), within=LAST_DIGIT)


def test_a_feature_table_keeps_its_columns(made):
    released = (made.folder / "night.features.csv").read_text()
    assert set(rows_of(released)[0]) <= set(rows_of(invoke("features", made.night).stdout)[0])


def test_a_released_bundle_can_be_averaged_with_todays_default(made, tmp_path):
    invoke("average", "default", made.folder / "recurrent", "--out", tmp_path / "both")
    assert all(streamstage.score(made.night, model=tmp_path / "both").stages)


def test_score_and_stager_return_what_they_did(latest, made):
    released = made.printed["python"]
    assert len(released["file"]["stages"]) == len(SCRIPT)
    today = calls.scored(str(made.night), str(latest.default_bundle))
    assert_kept(released, today, within=LAST_DIGIT)


def test_bad_input_still_raises_an_input_error(tmp_path):
    with pytest.raises(streamstage.InputError):
        streamstage.score([0.0] * 3000)
    with pytest.raises(streamstage.InputError):
        streamstage.open_night(data_dir=tmp_path)
