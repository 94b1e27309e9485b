import io
import json
import sys

import edfio
import mne
import numpy as np
import pandas as pd
import pytest

from streamstage import InputError
from streamstage.study import scoring
from streamstage.study.scoring import score
from tests.commands import invoke
from tests.edf_files import write_edf
from tests.signals import eeg_like


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    samples = eeg_like(150)
    samples[6000:9000] = 0
    path = tmp_path_factory.mktemp("study") / "night.edf"
    return write_edf(path, samples, annotations=[(30, 0, "Lights off")])


def printed(*arguments):
    return pd.read_csv(io.StringIO(invoke("score", *arguments).stdout))


def test_a_path_an_array_and_a_raw_give_the_table_of_the_command(recording):
    expected, samples = printed(recording), edfio.read_edf(recording).signals[0].data
    for night in (
        score(recording),
        score(str(recording), channel=0),
        score(samples, rate=100),
        score([0 * samples, samples], rate=100, labels=["A", "B"], channel=["B"]),
        score(mne.io.read_raw(recording, verbose="error")),
    ):
        pd.testing.assert_frame_equal(night.to_pandas(), expected, atol=1e-4)
        assert [stage is None for stage in night.stages] == [False, False, True, False, False]
        assert np.isnan(night.probabilities[2]).all()


def test_a_files_details_and_statistics_are_those_of_the_commands(recording):
    night, report = score(recording), json.loads(invoke("report", recording, "--json").stdout)
    assert night.to_pandas(details=True).to_csv(
        index=False, float_format="%.4f", lineterminator="\n"
    ) == (invoke("score", recording, "--details").stdout)
    assert night.statistics.time_in_bed_minutes == report["statistics"]["time_in_bed_minutes"] == 2
    assert "Sleep stage ?" in night.to_annotations().description


def raw_of(samples, bads=()):
    info = mne.create_info(["Fpz"], 100, "eeg")
    info["bads"] = list(bads)
    return mne.io.RawArray(samples[None], info, verbose="error")


def test_a_raws_lights_bound_time_in_bed_as_its_files_do(recording):
    raw = mne.io.read_raw(recording, verbose="error")
    assert score(raw).statistics == score(recording).statistics
    assert score(raw.crop(10)).statistics.lights_off == 20


@pytest.mark.parametrize(("unit", "factor"), [(None, 1e-6), ("V", 1e-6), ("mV", 1e-3), ("uV", 1)])
def test_a_raws_numbers_are_converted_once_from_the_unit_that_is_given(monkeypatch, unit, factor):
    opened, samples = [], 5 * np.sin(np.arange(3000) / 8)
    monkeypatch.setattr(scoring, "stage_recording", lambda one, _: opened.append(one) or [])
    score(raw_of(samples * factor), unit=unit)
    (block,) = opened[0].recording.blocks([0])
    np.testing.assert_allclose(opened[0].montage.leads[0].extract(block.samples), samples)


def test_a_channel_marked_as_bad_is_staged_only_by_name():
    raw = raw_of(eeg_like(30) * 1e-6, bads=["Fpz"])
    with pytest.raises(InputError, match="marked as bad: Fpz"):
        score(raw)
    assert score(raw, channel="Fpz").quality == ["good"]


def test_a_feature_table_is_staged_as_the_command_stages_it(recording, tmp_path):
    invoke("features", recording, "--out", table := tmp_path / "night.csv")
    pd.testing.assert_frame_equal(score(table).to_pandas(), printed(table))


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        (np.zeros(3000), {}, "rate=256"),
        (np.zeros(300), {"rate": 100}, "too short"),
        (np.zeros((3000, 2)), {"rate": 100}, "transpose"),
        (None, {}, "a path, an MNE Raw, or an array"),
        ("absent.edf", {}, "no file absent.edf"),
        ("night.sqlite", {}, "open_night"),
        ("absent.edf", {"labels": ["A"]}, "only for an array"),
    ],
)
def test_what_cannot_be_scored_gets_an_error_with_a_remedy(source, options, message):
    with pytest.raises(InputError, match=message):
        score(source, **options)


def test_neither_pandas_nor_mne_is_needed_until_it_is_asked_for(recording, monkeypatch):
    for package in ("pandas", "mne"):
        monkeypatch.setitem(sys.modules, package, None)
    with pytest.raises(ModuleNotFoundError, match="pip install pandas"):
        score(recording).to_pandas()
