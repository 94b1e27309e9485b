import csv
import io
import json
import resource

import edfio
import mne
import numpy as np
import pytest
from click.testing import CliRunner

from streamstage.cli import cli
from streamstage.loop.gates import GateSettings
from tests.daemon.keeping import MUSE, Kept, several
from tests.edf_files import write_edf
from tests.processes import run
from tests.signals import eeg_like


def invoke(*arguments):
    return CliRunner().invoke(cli, list(map(str, arguments)), catch_exceptions=False)


def export(folder, name):
    result = invoke("export", "latest", folder / name, "--data-dir", folder)
    assert result.exit_code == 0, result.stderr
    return folder / name


@pytest.mark.parametrize("name", ["night.edf", "night.BDF"])
def test_mne_and_edfio_read_a_night_that_is_still_running(tmp_path, name):
    samples = eeg_like(95, 256, seed=4)
    gate = GateSettings(name="any", stages=("W", "N1", "N2", "N3", "REM"), hold=0)
    with Kept(tmp_path, rate=256, label="AF7-TP10", gates=[gate]) as bed:
        bed.feed(samples[:10_240])
        bed.add_note("Lights off")
        bed.feed(samples[10_240:], missing=256 * 55)
        path = export(tmp_path, name)
    read = (edfio.read_edf if name.endswith("edf") else edfio.read_bdf)(path)
    signal, step = read.signals[0], np.ptp(samples) / (2**16 if name.endswith("edf") else 2**24)
    assert (signal.label, signal.physical_dimension) == ("AF7-TP10", "uV")
    kept = np.delete(signal.data, slice(10_240, 10_240 + 256 * 55))
    np.testing.assert_allclose(kept, samples, atol=0.6 * step, rtol=0)
    raw = mne.io.read_raw(path, verbose="error")
    np.testing.assert_allclose(raw.get_data()[0] * 1e6, signal.data, atol=1e-6)
    for annotations in (
        [tuple(a) for a in read.annotations],
        [(a["onset"], a["duration"], a["description"]) for a in raw.annotations],
    ):
        assert {(40, 55, "Gap"), (30, 60, "Sleep stage ?")} <= set(annotations)
        texts = [text for _, _, text in annotations]
        assert texts[0] == f"Sleep stage {bed.of('stage')[0].stage}"
        assert {"Lights off", "Gate open: any", "Gate closed: any"} <= set(texts)


@pytest.mark.parametrize(
    ("rate", "gain", "offset"),
    [(256, 1, 75_000), (100, 1e-6, 0), (487.5, 1e-9, 0), (199.9, 1e6, 0)],
)
def test_scoring_the_bdf_gives_the_live_stages_again(tmp_path, rate, gain, offset):
    samples = (eeg_like(298.6, rate) + offset) * gain
    with Kept(tmp_path, rate=rate) as bed:
        bed.feed(samples[:9000])
        bed.feed(samples[9000:], missing=round(61 * rate))
    rows = list(csv.DictReader(io.StringIO(invoke("score", export(tmp_path, "n.bdf")).stdout)))
    assert [(row["stage"] or None, row["quality"]) for row in rows] == [
        (message.stage, message.quality) for message in bed.of("stage")
    ]


def test_16_bits_that_are_too_coarse_get_a_warning(tmp_path, caplog):
    with Kept(tmp_path) as bed:
        bed.feed(eeg_like(60) + np.repeat([0, 150_000], 3000))
    export(tmp_path, "n.bdf")
    assert "too coarse" not in caplog.text
    export(tmp_path, "n.edf")
    assert "16 bits are too coarse" in caplog.text


def test_no_note_is_cut_short_dropped_or_taken_for_a_stage(tmp_path):
    long = "Größere Bewegung, Elektrode neu geklebt; " * 3 + "."
    with Kept(tmp_path) as bed:
        bed.feed(eeg_like(2))
        bed.add_note(long)
        bed.feed(eeg_like(1))
        bed.add_note("Sleep stage N3")
    texts = [a.text for a in edfio.read_edf(export(tmp_path, "n.edf")).annotations]
    assert "".join(text.removeprefix("Note: ") for text in texts[:-1]) == long
    assert texts[-1] == "Note: Sleep stage N3"


@pytest.mark.parametrize(
    ("night", "out", "message"),
    [
        ("latest", "mine.edf", "exists"),
        ("latest", "n.txt", "must end in .edf"),
        ("latest", "absent/n.edf", "does not exist"),
        ("yesterday", "n.edf", 'no night "yesterday"'),
    ],
)
def test_a_bad_export_is_refused_and_harms_nothing(tmp_path, night, out, message):
    with Kept(tmp_path) as bed:
        bed.feed(eeg_like(5))
    (tmp_path / "mine.edf").write_text("a recording")
    result = invoke("export", night, tmp_path / out, "--data-dir", tmp_path)
    assert (result.exit_code, (tmp_path / "mine.edf").read_text()) == (2, "a recording")
    assert message in result.stderr


def test_nights_lists_readable_and_unreadable_nights(tmp_path):
    with Kept(tmp_path) as bed:
        bed.feed(eeg_like(120))
        bed.end()
    (tmp_path / "2020-01-01T2200-bed2.sqlite").write_text("rubble" * 100)
    listed = json.loads(invoke("nights", "--json", "--data-dir", tmp_path).stdout)
    assert [(n["bed"], n["state"], n["epochs"]) for n in listed] == [
        ("bed2", "unreadable", 0),
        ("bed1", "ended", 4),
    ]
    line = invoke("nights", "--data-dir", tmp_path).stdout.splitlines()[-1]
    assert line.split()[:4] == [bed.of("stage")[0].night, "4", "0:02", "ended"]


def test_a_night_on_a_full_disk_can_still_be_read(tmp_path):
    with Kept(tmp_path) as bed:
        bed.feed(eeg_like(120))

    def fill_the_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))

    for _ in range(2):  # the first try leaves an empty log behind
        result = run("nights", "--json", "--data-dir", tmp_path, preexec_fn=fill_the_disk)
        assert json.loads(result.stdout)[0]["epochs"] == 4


def scored(path, *options):
    result = invoke("score", path, *options)
    assert result.exit_code == 0, result.stderr
    return list(csv.DictReader(io.StringIO(result.stdout)))


@pytest.mark.parametrize(
    ("channel", "labels"),
    [("AF7-TP10", ["AF7-TP10", *MUSE]), ("AF8", ["AF8", "TP9", "AF7", "TP10", "Right AUX"])],
)
def test_the_staged_lead_comes_first_and_then_each_channel(tmp_path, channel, labels):
    samples = several(60)
    with Kept(tmp_path, labels=MUSE, channel=channel) as bed:
        bed.feed(samples)
    signals = dict(zip(MUSE, samples.T, strict=True)) | {"AF7-TP10": samples[:, 1] - samples[:, 3]}
    expected, path = [signals[label] for label in labels], export(tmp_path, "n.edf")
    read, raw = edfio.read_edf(path), mne.io.read_raw(path, verbose="error")
    assert list(read.labels) == raw.ch_names == labels
    np.testing.assert_allclose([signal.data for signal in read.signals], expected, atol=0.005)
    np.testing.assert_allclose(raw.get_data() * 1e6, expected, atol=0.005)


def test_a_hole_in_one_channel_is_a_hole_in_no_other(tmp_path):
    samples = several(90)
    samples[3000:6000, 0] = np.nan
    with Kept(tmp_path, labels=MUSE) as bed:
        bed.feed(samples)
    path = export(tmp_path, "n.bdf")
    annotations = mne.io.read_raw(path, verbose="error").annotations
    gaps = [a for a in annotations if a["description"] == "Gap"]
    assert [(a["onset"], a["duration"], a["ch_names"]) for a in gaps] == [(30, 30, ("TP9",))]
    for options, holed in (
        ([], False),
        (["--channel", "AF8"], False),
        (["--channel", "TP9"], True),
    ):
        assert [row["quality"] == "gap" for row in scored(path, *options)] == [False, holed, False]


@pytest.mark.parametrize("channel", [None, "TP9", "AF8-TP9"])
def test_any_lead_of_the_export_scores_as_it_does_in_the_original(tmp_path, channel):
    original = write_edf(tmp_path / "a.bdf", dict(zip(MUSE, several(300).T, strict=True)), 100)
    with Kept(tmp_path, labels=MUSE) as bed:
        bed.feed(np.column_stack([signal.data for signal in edfio.read_bdf(original).signals]))
    options = ["--channel", channel] if channel else []
    again, first = scored(export(tmp_path, "n.bdf"), *options), scored(original, *options)
    assert len(first) == 10
    for ours, theirs in zip(again, first, strict=True):
        assert (ours["stage"], ours["quality"]) == (theirs["stage"], theirs["quality"])
        for stage in ("W", "N1", "N2", "N3", "REM"):
            assert float(ours[stage]) == pytest.approx(float(theirs[stage]), abs=0.002)
