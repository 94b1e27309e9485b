import json

import pytest

from streamstage.model.bundle import read_bundle
from tests.commands import invoke, refusal, rows_of
from tests.training.simulated import write_nights


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return write_nights(tmp_path_factory.mktemp("scored") / "nights", [0, 1])


def test_a_trained_bundle_scores_with_its_own_classes_and_knows_its_sleepers(
    folder, tmp_path, caplog
):
    bundle = tmp_path / "mine"
    invoke("train", folder, "--out", bundle, "--classes", 3)
    rows = rows_of(invoke("score", folder / "ada.edf", "--model", bundle).stdout)
    assert {row["stage"] for row in rows} == {"W", "NREM", "REM"}
    figures = json.loads(invoke("evaluate", folder, "--model", bundle, "--json").stdout)
    assert (figures["model"], figures["classes"]) == ("mine", ["W", "NREM", "REM"])
    assert "trained on 2 of these 2 sleepers" in caplog.text
    assert "--classes 3 or fewer" in refusal("evaluate", folder, "--model", bundle, "--classes", 5)


def test_folds_from_other_processes_are_reported_and_go_into_the_manifest(folder, tmp_path):
    figures = json.loads(invoke("evaluate", folder, "--jobs", 2, "--json").stdout)
    assert (figures["recipe"], figures["split"]) == ("default", "subject")
    assert (figures["folds"], figures["sleepers_seen_in_training"]) == (2, [])
    overall = figures["overall"]
    assert overall["epochs"] == sum(map(sum, overall["confusion"])) == 60
    low, high = overall["intervals"]["kappa"]
    assert 0.5 < low <= overall["kappa"] <= high
    invoke("train", folder, "--out", tmp_path / "mine", "--cross-validate", "--name", "lab-1")
    manifest, _ = read_bundle(tmp_path / "mine")
    (kept,) = manifest.metrics["cross_validation"].values()
    assert (manifest.name, kept["kappa"]) == ("lab-1", overall["kappa"])


def test_evaluate_prints_a_table_and_draws_plots(folder, tmp_path, caplog):
    text = invoke(
        "evaluate", folder, "--model", "default", "--classes", 4, "--plots", tmp_path
    ).stdout
    for words in ("2 nights, 2 sleepers, 60 epochs", "macro-F1", "kappa by night", "specificity"):
        assert words in text
    assert "trained on" not in text + caplog.text
    plots = {path.stem for path in tmp_path.iterdir() if path.read_bytes().startswith(b"\x89PNG")}
    assert plots == {"bland_altman", "calibration", "confusion", "hypnograms", "nights", "roc"}


def test_a_night_of_one_stage_gives_strict_json_and_no_model(tmp_path):
    awake = write_nights(tmp_path / "awake", [0], ("W",) * 3)
    printed = invoke("evaluate", awake, "--model", "default", "--json", "--plots", tmp_path).stdout
    assert json.loads(printed, parse_constant=pytest.fail)["overall"]["intervals"] == {}
    assert "nothing to tell apart" in refusal("train", awake, "--out", tmp_path / "mine")


def test_an_adapted_bundle_runs_and_names_its_base(folder, tmp_path):
    invoke("train", folder, "--from", "default", "--out", tmp_path / "mine")
    assert read_bundle(tmp_path / "mine")[0].training["adapted_from"]["name"] == "default-3"
    adapted = invoke("score", folder / "ada.edf", "--model", tmp_path / "mine").stdout
    assert len(rows_of(adapted)) == 30
    assert adapted != invoke("score", folder / "ada.edf").stdout


def test_a_cross_validation_on_the_base_models_sleepers_warns_and_is_marked(tmp_path, caplog):
    nights = write_nights(tmp_path / "nights", [0, 1])
    for file in list(nights.glob("ada.*")):
        file.rename(file.with_name(file.name.replace("ada", "SC4001E0")))
    invoke("train", nights, "--from", "default", "--cross-validate", "--out", tmp_path / "mine")
    kept = read_bundle(tmp_path / "mine")[0].metrics["cross_validation"]
    assert kept["cassette"]["sleepers_seen_in_training"] == ["SC400"]
    assert kept["other"]["sleepers_seen_in_training"] == []
    assert "trained on 1 of these 2 sleepers (SC400)" in caplog.text


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--recipe", "magic"], "Choose one of: default"),
        (["--classifier", "svm"], "Choose another with --recipe"),
        (["--from", "default", "--recipe", "cdfcd"], "--recipe cannot apply"),
        (["--from", "default", "--classes", 3], "adapting keeps them"),
        (["--from", "nowhere"], "does not exist"),
        (["--classes", 6], "too coarse"),
        (["--folds", 2], "Add --cross-validate"),
        (["--folds", 3, "--cross-validate"], "--folds 2 or fewer"),
    ],
)
def test_train_refuses_options_that_cannot_work(folder, tmp_path, options, cause):
    assert cause in refusal("train", folder, "--out", tmp_path / "mine", *options)
    assert not (tmp_path / "mine").exists()


def test_train_refuses_a_bad_destination_before_it_reads_a_night(folder):
    assert "not just a model bundle" in refusal("train", "nowhere", "--out", folder)
    assert "Choose another --out" in refusal("train", "nowhere", "--out", folder / "ada.edf" / "m")


@pytest.mark.parametrize(
    "options", [["--recipe", "default"], ["--split", "epoch"], ["--split", "time"], ["--folds", 2]]
)
def test_a_finished_model_takes_no_training_options(folder, options):
    assert "Leave out one" in refusal("evaluate", folder, "--model", "default", *options)
