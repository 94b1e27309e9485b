from dataclasses import replace

import msgspec
import numpy as np
import pytest

from streamstage.model.bundle import DEFAULT_BUNDLE, read_bundle
from streamstage.model.runtime import load_model
from streamstage.training.adaptation import Adaptation
from streamstage.training.datasets.nights import load_nights
from streamstage.training.default.graphs import networks_graph, read_networks
from streamstage.training.default.recipe import DefaultRecipe
from streamstage.training.evaluation.folds import predict_nights, stage_features
from streamstage.training.evaluation.summary import agreement_of
from streamstage.training.provenance import familiar_sleepers
from tests.training.simulated import night


def saved(trained, path):
    trained.save(path, name="test", training={}, metrics={})
    return load_model(path)


@pytest.fixture(scope="module")
def trained():
    return DefaultRecipe().fit([night(0), night(1), night(2)], classes=5, seed=0)


def test_a_few_short_nights_are_enough_to_learn_from(trained, tmp_path):
    assert agreement_of(predict_nights(saved(trained, tmp_path), [night(3)])).kappa > 0.7


@pytest.mark.parametrize("medians", [1, np.nan])
def test_the_graphs_agree_with_the_estimators_from_the_first_row(trained, tmp_path, medians):
    features = night(3).features
    features[:, 19:] *= medians
    exported = stage_features(saved(trained, tmp_path), features)
    assert exported == pytest.approx(trained.predict(features), abs=1e-5)


def test_the_networks_are_read_back_from_their_graph(trained):
    graph = networks_graph(trained.networks)
    assert networks_graph(read_networks(graph)) == graph


def test_the_seed_fixes_the_bundle_and_hidden_labels_play_no_part(tmp_path):
    one = night(0, classes=2)
    shown = np.arange(30) % 3 > 0
    other = replace(one, labels=np.where(shown, one.labels, 1 - one.labels))
    first, second = (
        saved(DefaultRecipe().fit([each], classes=2, seed=7, mask=[shown]), tmp_path).manifest
        for each in (one, other)
    )
    assert first.classes == ("W", "SLEEP")
    assert first.files == second.files


def test_absent_stages_flat_epochs_and_a_night_of_one_epoch_do_no_harm(tmp_path):
    holed = night(0, stages=("W",) * 5 + ("N2",) * 5)
    holed.features[3] = np.nan
    model = saved(
        DefaultRecipe().fit([holed, night(1, stages=("W",))], classes=5, seed=0), tmp_path
    )
    assert set(stage_features(model, night(3).features).argmax(axis=1)) == {0, 2}


def test_adapting_learns_a_scorers_habit_and_keeps_the_stages_it_was_not_shown(tmp_path):
    def strict(seed):
        """Scored by someone who never says N3."""
        scored = night(seed, stages=("W",) * 10 + ("N2",) * 10 + ("N3",) * 20)
        return replace(scored, labels=np.minimum(scored.labels, 2))

    adapted = saved(Adaptation.of("default").fit([strict(0)] * 12, classes=5, seed=0), tmp_path)
    unseen = night(3)
    before, after = (stage_features(model, unseen.features) for model in (load_model(), adapted))
    assert after[unseen.labels == 3, 2].mean() > before[unseen.labels == 3, 2].mean() + 0.1
    rem = unseen.labels == 4
    assert after[rem, 4].mean() > 0.5 * before[rem, 4].mean()


def test_a_bundle_with_an_older_context_is_adapted_and_keeps_it():
    manifest, files = read_bundle(DEFAULT_BUNDLE)
    parameters = {key: x for key, x in manifest.context_parameters.items() if key != "reach"}
    older = msgspec.structs.replace(manifest, context="steady", context_parameters=parameters)
    adapted = Adaptation(older, files).fit([night(0)], classes=5, seed=0)
    assert adapted.base.context == "steady"
    assert adapted.predict(night(1).features).sum(axis=1) == pytest.approx(1, abs=1e-5)


def test_the_shipped_bundle_is_small_and_says_what_it_was_made_from():
    manifest, _ = read_bundle(DEFAULT_BUNDLE)
    assert sum(file.stat().st_size for file in DEFAULT_BUNDLE.iterdir()) < 3_000_000
    assert manifest.name == "default-3"
    assert manifest.training["nights_by_cohort"] == {
        "cassette": 121,
        "telemetry": 36,
        "apnea": 24,
        "daytime": 6,
        "muse": 124,
        "mindwave": 40,
    }


def test_the_shipped_model_gives_the_same_bits_in_a_batch_and_in_steps():
    model, features = load_model(), night(0).features
    memory, steps = model.start(), []
    for row in features:
        probabilities, memory = model.predict(row[None], memory)
        steps.append(probabilities)
    assert np.array_equal(np.vstack(steps), stage_features(model, features))


def test_the_shipped_model_stages_another_labs_raw_night(shared):
    nights = [one for one in load_nights(shared / "recordings") if one.name == "ucddb018"]
    assert not familiar_sleepers(load_model().manifest.training, nights)
    assert agreement_of(predict_nights(load_model(), nights)).kappa >= 0.78
