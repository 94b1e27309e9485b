"""What every recipe promises. The EEG is simulated, so this proves plumbing, not accuracy."""

import csv
import dataclasses
import io
import shutil
from types import SimpleNamespace

import numpy as np
import onnx
import pytest
import skl2onnx
from click.testing import CliRunner
from sklearn.preprocessing import StandardScaler

from replay.simulator import simulate_eeg
from streamstage import Stager
from streamstage.base.errors import InputError
from streamstage.cli import cli
from streamstage.features.sets import CORE
from streamstage.model.runtime import load_model
from streamstage.training.datasets.nights import load_nights
from streamstage.training.default import recipe as default_recipe
from streamstage.training.published import chain
from streamstage.training.published.classifiers.quadratic import QuadraticDiscriminant
from streamstage.training.published.imputer import RegressionImputer
from streamstage.training.published.parts import CLASSIFIERS, RACC_BASES, STEPS
from streamstage.training.recipe import RECIPES, get_recipe
from tests.edf_files import write_edf

STAGES = [stage for stage in ("W", "N1", "N2", "N3", "N2", "REM") for _ in range(8)]
SLEEPERS = ("ada", "ben", "cyd")
QUICK = {
    "sparse-autoencoder": {"budget": 1, "pretraining_steps": 8, "steps": 60},
    "racc": {"learners": 3, "candidates": 1},
    "gaussian-process": {"inducing": 8, "steps": 8},
    "lstm": {"batch": 8, "length": 12, "steps": 6},
    "stack": {"carts": 3, "folds": 2},
    "ps1": {"iterations": 5},
    "ps2": {"iterations": 5},
    "svd": {"batches": 1},
    "vbmf": {"iterations": 100},
}


@pytest.fixture(scope="module", autouse=True)
def brief_training(few_trees):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(default_recipe, "_MEMBERS", 2)
        for parts in (CLASSIFIERS, *STEPS.values()):
            for name in parts.keys() & QUICK.keys():
                keywords = {**parts[name].keywords, **QUICK[name]}
                patch.setitem(parts, name, dataclasses.replace(parts[name], keywords=keywords))
        yield


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("nights")
    rows = "".join(f"{30 * epoch},30,{stage}\n" for epoch, stage in enumerate(STAGES))
    for seed, sleeper in enumerate(SLEEPERS):
        write_edf(folder / f"{sleeper}.edf", simulate_eeg(STAGES, seed=seed, rate=100), 100)
        (folder / f"{sleeper}.hypnogram.csv").write_text("onset,duration,stage\n" + rows)
    return folder


@pytest.fixture(scope="module")
def nights(folder):
    return load_nights(folder)


def exported(trained, path):
    trained.save(path, name="trial", training={}, metrics={})
    return load_model(path)


def from_cold(model, features):
    return model.predict(features, model.start())[0]


@pytest.fixture(scope="module", params=RECIPES)
def made(request, folder, tmp_path_factory):
    """A recipe trained on two sleepers' recordings, and the third sleeper."""
    recipe, bundle = get_recipe(request.param), tmp_path_factory.mktemp("bundle")
    *training, unseen = load_nights(folder, feature_set=recipe.feature_set)
    trained = recipe.fit(training, classes=5, seed=0)
    model = exported(trained, bundle)
    return SimpleNamespace(
        name=request.param, trained=trained, bundle=bundle, model=model, unseen=unseen
    )


def test_a_recipe_learns_stages_that_carry_over_to_another_sleeper(made):
    probabilities = from_cold(made.model, made.unseen.features)
    np.testing.assert_allclose(probabilities.sum(axis=1), 1, atol=1e-5)
    assert np.mean(probabilities.argmax(axis=1) == made.unseen.labels) > 0.5


def test_recordings_give_a_recipe_its_papers_own_features(made):
    widths = {"two-layer-stack": (28, 100), "plausibility": (77, 128)}
    manifest = made.model.manifest
    assert (len(manifest.features), manifest.rate) == widths.get(made.name, (24, 100))
    assert (manifest.recipe, manifest.needs_units) == (made.name, made.name != "default")


def test_the_bundle_holds_valid_graphs_and_no_pickle(made):
    assert {file.suffix for file in made.bundle.iterdir()} <= {".json", ".onnx", ".npz"}
    for graph in made.model.manifest.graphs:
        onnx.checker.check_model(made.bundle / graph.file, full_check=True)


def test_onnx_gives_the_probabilities_of_the_estimators(made):
    features = made.unseen.features
    np.testing.assert_allclose(
        from_cold(made.model, features), made.trained.predict(features), atol=1e-4
    )


def test_later_epochs_never_change_an_earlier_one(made):
    features = made.unseen.features
    other_future = np.vstack([features[:20], features[:10]])
    np.testing.assert_array_equal(
        from_cold(made.model, other_future)[:20], from_cold(made.model, features)[:20]
    )


def test_a_moved_and_reloaded_bundle_gives_the_same_answers_an_epoch_at_a_time(made, tmp_path):
    model = load_model(shutil.copytree(made.bundle, tmp_path / "moved"))
    memory = model.start()
    for row, expected in zip(
        made.unseen.features, from_cold(made.model, made.unseen.features), strict=True
    ):
        probabilities, memory = model.predict(row[None], memory)
        np.testing.assert_array_equal(probabilities[0], expected)


def test_score_gives_the_stages_that_training_saw_in_the_recording(made, folder):
    arguments = ["score", str(folder / "cyd.edf"), "--model", str(made.bundle)]
    result = CliRunner().invoke(cli, arguments, catch_exceptions=False)
    rows = list(csv.DictReader(io.StringIO(result.stdout)))
    printed = [[float(row[stage]) for stage in made.model.classes] for row in rows]
    np.testing.assert_allclose(printed, from_cold(made.model, made.unseen.features), atol=2e-4)


def test_live_stages_depend_on_neither_chunks_nor_the_future_and_skip_a_flat_epoch(made):
    samples = simulate_eeg(["W", "N2", "N2", "N3"], seed=9, rate=256)
    samples[7680:15360] = 0
    whole = Stager(256, model=made.model, unit="uV").push(samples)
    stager = Stager(256, model=made.model, unit="uV")
    early = [epoch for chunk in np.array_split(samples[:24000], 37) for epoch in stager.push(chunk)]
    assert early == whole[:3]
    assert [epoch.stage is None for epoch in whole] == [False, True, False, False]


MIXES = [
    *({"select": f"none,{name}", "classifier": "qda"} for slot in STEPS.values() for name in slot),
    *({"select": "none,vbmf:6", "classifier": name} for name in CLASSIFIERS),
    *({"select": "none,fisher:6", "racc_base": name} for name in RACC_BASES[1:]),
    {"select": "spectral,vbmf,ps2:6,xqda", "classifier": "qda"},
]


@pytest.mark.parametrize("parts", MIXES, ids=lambda parts: " ".join(parts.values()))
def test_any_part_trains_and_exports_with_empty_columns_and_a_missing_stage(
    parts, nights, tmp_path
):
    first, second, unseen = nights
    without_medians = np.where(np.arange(24) < 19, second.features, np.nan)
    without_medians[5] = np.nan
    training = [first, dataclasses.replace(second, features=without_medians)]
    mask = [night.labels != 1 for night in training]
    trained = get_recipe("cdfcd", **parts).fit(training, classes=5, seed=0, mask=mask)
    features = unseen.features.copy()
    features[::2, 19:] = np.nan
    probabilities = from_cold(exported(trained, tmp_path), features)
    np.testing.assert_allclose(probabilities, trained.predict(features), atol=1e-4)
    np.testing.assert_allclose(probabilities.sum(axis=1), 1, atol=1e-5)
    assert not probabilities[:, 1].any()


@pytest.mark.parametrize("classifier", CLASSIFIERS)
def test_any_classifier_exports_two_classes_from_one_short_night(classifier, nights, tmp_path):
    night = nights[0]
    asleep = np.minimum(night.labels[7:30], 1)  # a single epoch of wake
    short = dataclasses.replace(night, features=night.features[7:30], labels=asleep)
    select = None if classifier == "knn" else "none"
    recipe = get_recipe("plausibility", select=select, classifier=classifier)
    trained = recipe.fit([short], classes=2, seed=0)
    probabilities = from_cold(exported(trained, tmp_path), night.features)
    np.testing.assert_allclose(probabilities, trained.predict(night.features), atol=1e-4)


@pytest.mark.parametrize("classifier", ["racc", "lstm", "random-forest"])
def test_the_seed_decides_the_model_and_masked_labels_do_not(classifier, nights):
    select = "no-selection" if classifier == "racc" else "none"
    recipe = get_recipe("cdfcd", select=select, classifier=classifier)
    night, mask = nights[0], np.arange(len(STAGES)) % 4 > 0
    tampered = dataclasses.replace(night, labels=np.where(mask, night.labels, 0))
    first, again, other = (
        recipe.fit([each], classes=5, seed=seed, mask=[mask]).predict(nights[1].features)
        for each, seed in ((night, 1), (tampered, 1), (night, 2))
    )
    np.testing.assert_array_equal(first, again)
    assert not np.array_equal(first, other)


def test_a_step_replaces_only_the_recipes_own_of_its_slot(nights, tmp_path):
    recipe = get_recipe("cdfcd", select="Kiss, no-reduction, mrmr:5", classifier="lda")
    assert exported(recipe.fit(nights, classes=5, seed=0), tmp_path).manifest.training["parts"] == {
        "thinning": "subspace",
        "selection": "mrmr:5",
        "metric": "kiss",
        "classifier": "lda",
    }


@pytest.mark.parametrize(
    ("select", "widths"), [("svd", [8, 6]), ("sgl:12", [16, 12]), ("svd:22", [22, 20])]
)
def test_svd_ranking_leaves_a_third_and_still_a_choice_for_the_selector(select, widths):
    recipe = get_recipe("cdfcd", select=f"no-thinning,{select}")
    assert [step.count for step in recipe._chain(CORE, 5, 0).steps[1:]] == widths


def test_the_options_that_tune_a_part_reach_it_and_the_manifest(nights, tmp_path):
    tunings = {"linkage": "single", "fisher_threshold": 0.0, "racc_base": "qda"}
    trained = get_recipe("cdfcd", select="none,hierarchical,fisher", **tunings).fit(
        nights, classes=5, seed=0
    )
    _, thinner, fisher = trained.chain.steps
    assert (thinner.linkage, fisher.get_support().sum()) == ("single", 24)
    assert isinstance(trained.chain.fitted_classifier.members_[0].estimator, QuadraticDiscriminant)
    assert tunings.items() <= exported(trained, tmp_path).manifest.training["parts"].items()
    tuned = get_recipe("sparse-autoencoder", coyote_budget=2).fit(nights, classes=5, seed=0)
    assert tuned.chain.fitted_classifier.budget == 2


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({"linkage": "single"}, "Add --select hierarchical"),
        ({"coyote_budget": 9}, "--coyote-budget tunes .* Add --classifier sparse-autoencoder"),
        ({"select": "fischer"}, "Choose from: .*fisher"),
        ({"select": ""}, "Choose from"),
        ({"select": "fisher:0"}, "whole number above 0"),
        ({"select": "fisher:ten"}, "whole number above 0"),
        ({"select": "fisher,ps1"}, "names the selection twice"),
        ({"select": "kiss:3"}, "takes no number"),
        ({"classifier": "cnn"}, "Choose from: .*knn"),
        ({"classifier": "knn:5"}, "how many epochs to train on"),
        ({"features": "all"}, "There are: core, satapathy, zhang"),
    ],
)
def test_a_wrong_part_is_refused_before_any_night_is_read(parts, message):
    with pytest.raises(InputError, match=message):
        get_recipe("plausibility", **parts)


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({"features": "zhang"}, "needs raw recordings"),
        ({"select": "ps1:30"}, "ps1:24 or less"),
        ({"select": "fisher", "fisher_threshold": 1e6}, "the highest is .* lower threshold"),
    ],
)
def test_features_that_the_nights_lack_are_refused(parts, message, nights):
    with pytest.raises(InputError, match=message):
        get_recipe("plausibility", **parts).fit(nights, classes=5, seed=0)


def test_a_graph_that_a_converter_got_wrong_is_never_saved(nights, tmp_path, monkeypatch):
    trained = get_recipe("plausibility", classifier="lda").fit(nights, classes=5, seed=0)
    convert = skl2onnx.convert_sklearn

    def faulty(classifier, **options):
        model = convert(classifier, **options)
        classifier.coef_ *= -1
        return model

    monkeypatch.setattr(skl2onnx, "convert_sklearn", faulty)
    with pytest.raises(InputError, match="does not give the classifier's own probabilities"):
        exported(trained, tmp_path / "bundle")
    assert not (tmp_path / "bundle").exists()


@pytest.mark.parametrize("error", [0.01, np.nan])
def test_a_graph_that_is_wrong_in_a_single_row_is_refused(error, nights, monkeypatch):
    trained = get_recipe("cdfcd", select="none", classifier="qda").fit(nights, classes=5, seed=0)
    run_once = chain.run_once

    def faulty(content, rows):
        return run_once(content, rows) + np.where(np.arange(len(rows)) == 77, error, 0)[:, None]

    monkeypatch.setattr(chain, "run_once", faulty)
    with pytest.raises(InputError, match="does not give the classifier's own probabilities"):
        trained.chain.to_onnx()


@pytest.mark.parametrize(
    ("classifier", "width", "seed"), [("knn", 1, 0), ("gradient-boosting", 3, 1)]
)
def test_epochs_that_tie_or_lie_on_a_threshold_do_not_keep_a_correct_graph_from_export(
    classifier, width, seed
):
    rng = np.random.default_rng(seed)
    # Each threshold is halfway between two scored values, where the unscored rows lie.
    values = rng.integers(12, size=(600, width)).astype(np.float32)
    labels = np.where(values[:, 0] % 2, -1, (values[:, 0] // 2 + (rng.random(600) < 0.3)) % 2)
    correct = chain.Chain(
        imputer=RegressionImputer([]),
        steps=[StandardScaler()],
        classifier=CLASSIFIERS[classifier].make(),
        classes=2,
        most_rows=600,
    )
    correct.fit(chain.Epochs(values, labels.astype(int), np.zeros(600), np.zeros(600)), seed=0)
    assert correct.to_onnx()


def test_nights_of_a_single_stage_are_refused(nights):
    mask = [night.labels == 2 for night in nights]
    with pytest.raises(InputError, match="two stages or more"):
        get_recipe("cdfcd").fit(nights, classes=5, seed=0, mask=mask)


def test_a_recording_of_unknown_unit_trains_a_recipe_only_once_it_is_given(folder, tmp_path):
    write_edf(tmp_path / "ada.edf", simulate_eeg(STAGES, seed=0, rate=100), 100, unit="")
    shutil.copy(folder / "ada.hypnogram.csv", tmp_path)
    train = ["train", str(tmp_path), "--recipe", "cdfcd", "--out", str(tmp_path / "bundle")]
    refused = CliRunner().invoke(cli, train)
    assert (refused.exit_code, "--unit" in refused.stderr) == (2, True)
    mixed = ["--unit", "uV", "--features", "satapathy", "--select", "none,fisher"]
    mixed += ["--fisher-threshold", "1", "--racc-base", "knn"]
    assert CliRunner().invoke(cli, train + mixed, catch_exceptions=False).exit_code == 0
    assert load_model(tmp_path / "bundle").manifest.feature_set == "satapathy"
