import json

import numpy as np
import pytest

from streamstage.base.errors import InputError
from streamstage.training.datasets.nights import load_nights
from streamstage.training.datasets.shifts import better_shift
from tests.alignment.pairs import on_device, sleeper, write_pair
from tests.commands import invoke, refusal
from tests.daemon.keeping import Kept
from tests.edf_files import write_edf

STAGES = ["W", "N1", "N2", "N3", "REM"]
SCORED = np.arange(40) % 5
CARRIED = SCORED[3:33].tolist()
"""The device begins 97 s into the reference."""


def score(path, labels=SCORED):
    rows = "".join(f"{30 * at},30,{STAGES[label]}\n" for at, label in enumerate(labels))
    path.write_text("onset,duration,stage\n" + rows)
    return path


@pytest.fixture
def pair(tmp_path):
    score(tmp_path / "psg.hypnogram.csv")
    return write_pair(tmp_path)


def test_a_references_scoring_is_carried_over_from_a_flag_or_an_index(pair, tmp_path):
    device, reference = pair
    score(tmp_path / "band.hypnogram.csv", [0] * 30)
    (index := tmp_path / "index.csv").write_text("file,subject,reference\nband.edf,ada,psg.edf\n")
    for (night,) in (
        load_nights(device, reference=reference),
        load_nights(tmp_path, reference=reference),
        load_nights(index),
    ):
        assert night.labels.tolist() == CARRIED
    other = score(tmp_path / "second rater.csv", [2] * 40)
    assert set(load_nights(device, reference=reference, scoring=other)[0].labels) == {2}


def test_a_scoring_that_begins_after_its_reference_is_placed_to_the_second(pair, tmp_path):
    device, reference = pair
    marks = [(at * 30, 30, f"Sleep stage {'W123R'[label]}") for at, label in enumerate(SCORED)]
    late = write_edf(tmp_path / "late.edf", {}, annotations=marks, start="20.12.2622.30.26")
    (night,) = load_nights(device, reference=reference, scoring=late)
    assert night.labels.tolist() == SCORED[2:32].tolist()


def test_the_references_own_stages_and_lights_are_used_and_no_epoch_beyond_it(tmp_path):
    marks = [(at * 30, 30, f"Sleep stage {'W123R'[label]}") for at, label in enumerate(SCORED)]
    device, reference = write_pair(tmp_path, offset=-62)
    write_edf(reference, sleeper(0), annotations=[*marks, (100, 0, "Lights off")])
    (night,) = load_nights(device, reference=reference)
    assert night.labels.tolist() == [-1, -1, *SCORED[:28]]
    assert night.lights == pytest.approx((162, np.inf), abs=0.1)


def test_a_folder_of_references_pairs_by_name_and_a_stranger_is_left_out(tmp_path, caplog):
    for folder in "band", "lab":
        (tmp_path / folder).mkdir()
    for name, seed in ("ada", 0), ("bo", 1), ("cy", None):
        write_edf(tmp_path / "band" / f"{name}.edf", on_device(sleeper(0), 97, 0, 300), 125)
        if seed is not None:
            write_edf(tmp_path / "lab" / f"{name}-PSG.edf", sleeper(seed))
            score(tmp_path / "lab" / f"{name}.hypnogram.csv")
    (night,) = load_nights(tmp_path / "band", reference=tmp_path / "lab")
    assert (night.name, night.labels.tolist()) == ("ada", CARRIED[:10])
    assert "named like cy" in caplog.text and "bo is left out" in caplog.text


def test_evaluate_and_train_align_by_themselves(pair, tmp_path):
    device, reference = pair
    given = device, "--reference", reference
    figures = json.loads(invoke("evaluate", *given, "--model", "default", "--json").stdout)
    assert figures["nights"][0]["alignment"]["offset_seconds"] == pytest.approx(97.3, abs=0.1)
    write_edf(reference, sleeper(1))
    assert "belong together" in refusal("train", *given, "--out", tmp_path / "mine")


def test_references_that_cannot_work_are_refused(pair, tmp_path):
    device, reference = pair
    for paths, options, cause in (
        ([device], {"reference": tmp_path / "none.edf"}, "no reference"),
        ([device], {"reference": device}, "also a reference"),
        ([device], {"reference_channel": "C4"}, "Add --reference"),
        (pair, {"scoring": tmp_path / "psg.hypnogram.csv"}, "there are 2 recordings"),
        ([reference], {"reference": device, "scoring": tmp_path / "no.csv"}, "no file"),
    ):
        with pytest.raises(InputError, match=cause):
            load_nights(*paths, **options)


def test_an_indexs_column_of_reference_electrodes_is_no_recording(pair, tmp_path):
    (index := tmp_path / "index.csv").write_text("file,subject,reference\npsg.edf,ada,M1\n")
    assert load_nights(index)[0].alignment is None
    index.write_text("file,subject,reference\nband.edf,ada,pgs.edf\n")
    with pytest.raises(InputError, match=r"no file .*pgs\.edf"):
        load_nights(index)


def test_a_stored_night_takes_a_persons_scoring_of_its_name_or_a_references(pair, tmp_path):
    with Kept(data := tmp_path / "data") as bed:
        bed.feed(on_device(sleeper(0), 97, 0, 300, 100))
    (path,) = data.glob("*.sqlite")
    assert load_nights(path, reference=pair[1])[0].labels.tolist() == CARRIED[:10]
    invoke("export", path, export := path.with_suffix(".edf"))
    invoke("score", export, "--out", path.with_suffix(".csv"))
    with pytest.raises(InputError, match="has been reviewed"):
        load_nights(data)
    for suffix in ".txt", ".hypnogram.csv":
        scoring = score(path.with_suffix(suffix), SCORED[:10])
        for (night,) in load_nights(data), load_nights(path):
            assert (night.labels.tolist(), night.reviewed) == (SCORED[:10].tolist(), False)
        scoring.unlink()


def test_a_real_scoring_that_is_shifted_gets_a_warning_and_a_true_one_none(
    shared, tmp_path, caplog
):
    recording = shared / "recordings" / "ucddb018.edf"
    (night,) = load_nights(recording)
    assert "shifted" not in caplog.text
    for epochs in 120, -3:
        assert better_shift(night.features, np.roll(night.labels, -epochs)) == 30 * epochs
    assert better_shift(night.features[123:789], night.labels[:666]) == -30 * 123
    late = score(tmp_path / "late.csv", np.roll(night.labels, 3))
    text = invoke("evaluate", recording, "--scoring", late, "--model", "default").stdout
    assert "shifted 90 s earlier" in caplog.text and "if it were shifted (ucddb018)" in text
