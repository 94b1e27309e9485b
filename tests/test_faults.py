"""The recordings with known faults, and real wearers, as a user would give them to us."""

import json

import numpy as np
import pytest
from scipy.signal import sawtooth, square

from benchmarks import interferers
from streamstage import Stager
from tests.commands import invoke, rows_of
from tests.files.recordings.reading import read
from tests.signals import eeg_like, heartbeat

SLEEP = {"N1", "N2", "N3", "REM"}


def scored(path, *options):
    return rows_of(invoke("score", path, "--details", *options).stdout)


def column(rows, name):
    return [row[name] for row in rows]


def agreeing(rows, others):
    return np.mean(np.array(column(rows, "stage")) == column(others, "stage"))


@pytest.mark.parametrize("name", ["off-drifting", "off-quiet", "off-humming"])
def test_an_electrode_that_touches_nothing_gets_no_stage_and_is_told(shared, name):
    path = shared / "faults" / f"{name}.edf"
    rows = scored(path)
    assert agreeing(rows[:40], scored(shared / "faults" / "clean.edf")) == 1
    assert "good" not in column(rows[40:], "quality")
    assert {(row["stage"], row["quality"]) for row in rows[42:]} == {("", "no_contact")}
    assert "gives no EEG" in invoke("doctor", path, status=1).stdout
    report = invoke("report", path).stdout
    assert report.index("Much of this night is in doubt") < report.index("Total sleep")
    statistics = json.loads(invoke("report", path, "--json").stdout)["statistics"]
    assert statistics["total_sleep_minutes"] <= 20.5


@pytest.mark.parametrize(
    ("name", "fault"), [("spikes", "spikes"), ("zero-filled", "filled_packets")]
)
def test_glitches_are_repaired_and_named(shared, name, fault):
    rows = scored(shared / "faults" / f"{name}.edf")
    assert agreeing(rows, scored(shared / "faults" / "clean.edf")) >= 0.9
    assert sum(fault in faults for faults in column(rows, "faults")) >= 35
    assert "Repair" in invoke("doctor", shared / "faults" / f"{name}.edf").stdout


def test_wake_under_a_heartbeat_is_wake(shared):
    rows = scored(shared / "faults" / "heartbeat-awake.edf")
    assert column(rows, "stage").count("W") >= 38
    assert sum("heartbeat" in faults for faults in column(rows, "faults")) >= 38


def test_a_muse_with_a_loose_electrode_is_staged_from_the_other_pair(shared):
    path = shared / "faults" / "muse-loose-af7.edf"
    rows = scored(path)
    assert column(rows, "lead") == ["AF7-TP10"] * 20 + ["AF8-TP9"] * 20
    assert agreeing(rows, scored(shared / "faults" / "clean.edf")) >= 0.95
    findings = invoke("doctor", path, status=1).stdout
    assert "AF7 gives no EEG" in findings
    assert "AF8 gives EEG" in findings


def test_a_railed_pair_does_not_hide_in_its_difference(shared):
    path = shared / "faults" / "muse-railed-pair.csv.gz"
    rows = scored(path)
    assert set(column(rows, "lead")) == {"AF8-TP9"}
    assert set(column(rows, "stage")) <= {"N2", "N3"}
    assert set(column(scored(path, "--channel", "AF7-TP10"), "quality")) == {"railed"}


def test_a_whole_night_with_every_repair_and_two_steps_of_gain_keeps_its_stages(shared):
    _, clean = read(shared / "recordings" / "ucddb018.edf")
    clean = (clean - clean.mean()) * 20 / np.median(clean.reshape(-1, 3840).std(axis=1))
    rng, epoch = np.random.default_rng(0), np.arange(clean.size) // 3840
    spoilt = (clean - 100 * heartbeat(822 * 30, 128)) * np.where(
        (epoch >= 240) & (epoch < 500), 0.5, 1
    )
    spoilt += 800 + 1200 * (rng.random(clean.size) < 1 / 1280)
    spoilt *= np.repeat(rng.random(clean.size // 12) > 0.01, 12)
    before, after = ([e.stage for e in Stager(128).push(x)] for x in (clean, spoilt))
    assert before.count(None) <= 8
    assert np.mean(np.array(before) == after) > 0.9
    assert after.count("N3") > 0.75 * before.count("N3")


def test_real_wearers_are_awake_by_day_and_still_sleep_at_bedtime(shared):
    """The shipped model has seen these people. The model card measures those it has not."""
    for name in ("muse-awake-20", "mindwave-awake-10"):
        stages = column(scored(shared / "headbands" / f"{name}.edf"), "stage")
        assert stages.count("W") >= 0.9 * len(stages)
    stages = column(scored(shared / "headbands" / "tgam-bedtime.edf"), "stage")
    assert not SLEEP & set(stages[:10])
    assert sum(stage in SLEEP for stage in stages) > len(stages) / 2


def test_mind_monitors_fit_moves_the_lead(tmp_path):
    eeg, names = eeg_like(120, 256), ("TP9", "AF7", "AF8", "TP10")
    rows = np.column_stack([np.arange(eeg.size) / 256, 800 + eeg[:, None] * [-0.7, 0.3, 0.3, -0.7]])
    fit = np.ones((eeg.size, 4))
    fit[:, 0], fit[60 * 256 :, 3] = 2, 4
    header = ",".join(["TimeStamp", *(f"{kind}_{n}" for kind in ("RAW", "HSI") for n in names)])
    path = tmp_path / "mindMonitor.csv"
    np.savetxt(path, np.hstack([rows, fit]), "%.4f", ",", header=header, comments="")
    assert column(scored(path), "lead") == ["RAW_AF7-RAW_TP10"] * 2 + ["RAW_AF8-RAW_TP9"] * 2
    last = scored(path, "--channel", "AF7-TP10")[-1]
    assert (last["quality"], last["faults"]) == ("no_contact", "poor_contact")


def test_details_add_two_columns_in_which_a_label_stays_text(tmp_path):
    path = tmp_path / "night.csv"
    np.savetxt(path, eeg_like(30), header="=EEG()", comments="")
    plain, (row,) = (
        rows_of(invoke("score", path, "--rate", 100).stdout),
        scored(path, "--rate", 100),
    )
    assert row == plain[0] | {"lead": "'=EEG()", "faults": ""}


@pytest.mark.parametrize("gain", [0.5, 0.35])
def test_a_gain_that_falls_just_as_sleep_deepens_takes_no_deep_sleep_away(shared, gain):
    _, clean = read(shared / "recordings" / "ucddb018.edf")
    clean = clean - clean.mean()
    fallen = clean * np.where(np.arange(clean.size) < 240 * 3840, 1, gain)
    before, after = ([e.stage for e in Stager(128).push(x)].count("N3") for x in (clean, fallen))
    assert after > 0.85 * before


@pytest.mark.parametrize(
    ("wave", "hertz", "size"), [(square, 13, 4), (sawtooth, 1.95, 4), (sawtooth, 10, 60)]
)
def test_a_test_wave_is_not_repaired_into_eeg(wave, hertz, size):
    seconds = np.arange(300 * 128) / 128
    noise = 2 * np.random.default_rng(0).normal(size=seconds.size)
    epochs = Stager(128, unit="uV").push(size * wave(2 * np.pi * hertz * seconds) + noise)
    assert {epoch.quality for epoch in epochs[3:]} == {"no_contact"}


def test_a_restless_sleeper_with_a_pulse_and_a_faint_line_is_no_test_wave(shared):
    _, clean = read(shared / "recordings" / "ucddb018.edf")
    awake = clean[: 100 * 30 * 128] - clean.mean()
    awake *= 20 / np.median(clean.reshape(-1, 30 * 128).std(axis=1))
    seconds, chance = np.arange(awake.size) / 128, np.random.default_rng(0)
    pulse = interferers.pulse(seconds, 128, chance, height=60, per_minute=95, shape="round")
    epochs = Stager(128).push(awake + pulse)
    assert sum({"line", "pulse", "noise"} <= set(epoch.faults) for epoch in epochs) > 3
    assert sum(epoch.stage is None for epoch in epochs) <= 4
