"""What interference does to stages, gates and the doctor's findings."""

import msgspec
import numpy as np
import pytest

from benchmarks import interferers
from streamstage import Stager
from streamstage.base.blocks import Block, Signal
from streamstage.base.montage import single
from streamstage.loop.gates import GateSettings
from streamstage.model.bundle import DEFAULT_BUNDLE, read_bundle, write_bundle
from streamstage.model.runtime import load_model
from streamstage.pipeline.assembly import Pipeline
from streamstage.pipeline.events import Gated
from streamstage.pipeline.plan import Plan
from tests.commands import invoke, rows_of
from tests.signals import eeg_like, sine

RATE = 128
EEG = eeg_like(360, RATE)
TIME = np.arange(EEG.size) / RATE
GATE = GateSettings(name="any", stages=("W", "N1", "N2", "N3", "REM"), hold=0)


def gate_changes(samples):
    pipeline = Pipeline(single(Signal("EEG", RATE)), Plan(model=load_model(), gates=[GATE]))
    return [e.state for e in pipeline.push(Block(samples[:, None])) if isinstance(e, Gated)]


def snores():
    rng = np.random.default_rng(0)
    return interferers.snoring(TIME, RATE, rng, rms=40, band=(25, 60), breath=5, share=0.2)


@pytest.mark.parametrize("extra", [snores, lambda: 500 * sine(31.25, 360, RATE)])
def test_a_gate_opens_and_stays_open_on_a_repaired_signal(extra):
    last = gate_changes((EEG + extra())[: 210 * RATE])[-1]
    assert last.open
    assert last.onset <= 90


def test_an_arousal_closes_a_snorers_gate():
    muscle = 60 * sine(28, 360, RATE) * (TIME > 300) * (TIME < 308)
    changes = gate_changes(EEG + snores() + muscle)
    assert [c.reason for c in changes if 300 < c.onset < 305] == ["burst"]


@pytest.mark.parametrize("size", [1e9, 1e29, 1e30])
@pytest.mark.parametrize("onset", [0, 4, 59.5])
def test_a_wild_second_changes_no_later_stage_and_hides_no_later_burst(onset, size):
    clean = EEG[: 180 * RATE] + 60 * sine(28, 180, RATE) * (abs(TIME[: 180 * RATE] - 170) < 1)
    wild = clean.copy()
    wild[round(onset * RATE) :][:RATE] = size * np.random.default_rng(0).normal(size=RATE)
    for before, after in list(zip(*(Stager(RATE).push(x) for x in (clean, wild)), strict=True))[3:]:
        assert after.probabilities == pytest.approx(before.probabilities, abs=0.05)
    assert [c.reason for c in gate_changes(wild) if 169 < c.onset < 171] == ["burst"]


def test_a_recordings_wild_second_touches_only_its_own_epoch(shared):
    path = shared / "faults" / "wild-second.csv"
    samples = np.loadtxt(path, delimiter=",", skiprows=1)[:, 1]
    rows = rows_of(invoke("score", path, "--details").stdout)
    assert [at for at, row in enumerate(rows) if "wild_samples" in row["faults"]] == [2]
    wild, tame = (Stager(100).push(x) for x in (samples, np.where(samples < 1e8, samples, 0)))
    for one, other in zip(wild[3:], tame[3:], strict=True):
        assert one.probabilities == pytest.approx(other.probabilities, abs=0.05)


def test_a_wild_epoch_does_not_ring_on_in_the_filters():
    wild = EEG.copy()
    wild[30 * RATE : 60 * RATE] = 1e25 * np.random.default_rng(0).normal(size=30 * RATE)
    assert Stager(RATE, keep_signal=True).push(wild)[2].signal.std() < 100


def test_only_a_bundle_that_asks_for_it_loses_a_faint_line_and_has_a_newer_format(tmp_path):
    manifest, files = read_bundle(DEFAULT_BUNDLE)
    faint = EEG[: 30 * RATE] + 1.5 * sine(22, 30, RATE)
    for asks, version, faults in ((False, 1, ()), (True, 3, ("line",))):
        write_bundle(tmp_path, msgspec.structs.replace(manifest, interference_removed=asks), files)
        assert read_bundle(tmp_path)[0].format_version == version
        assert Stager(RATE, model=tmp_path).push(faint)[0].faults == faults


@pytest.mark.parametrize(
    ("name", "fault", "cause"),
    [
        ("pops", "pops", "An electrode pops"),
        ("snoring", "snoring", "with each breath"),
        ("pulse", "pulse", "over an artery"),
        ("steady-line", "line", "A steady tone"),
        ("impedance-tone", "impedance_tone", "impedance test is still on"),
    ],
)
def test_a_recordings_fault_is_repaired_and_the_doctor_names_its_cause(shared, name, fault, cause):
    path = shared / "faults" / f"{name}.edf"
    rows, clean = (
        rows_of(invoke("score", x, "--details").stdout) for x in (path, path.with_stem("clean"))
    )
    assert sum(a["stage"] == b["stage"] for a, b in zip(rows, clean, strict=True)) >= 37
    assert sum(fault in row["faults"] and row["quality"] == "good" for row in rows) >= 35
    findings = invoke("doctor", path).stdout
    assert cause in findings
    assert "Clean the skin" not in findings


@pytest.mark.parametrize("height", [15, 300])
def test_an_open_input_that_jumps_is_not_repaired_into_eeg(height):
    rng = np.random.default_rng(0)
    levels = np.repeat(rng.normal(size=100), rng.integers(RATE, 9 * RATE, 100))[: 240 * RATE]
    epochs = Stager(RATE).push(height * levels + 2 * rng.normal(size=levels.size))
    assert {epoch.quality for epoch in epochs[3:]} == {"no_contact"}


def test_sleep_with_alpha_on_top_stays_sleep(shared):
    rows = rows_of(invoke("score", shared / "faults" / "alpha.edf").stdout)
    assert sum(row["stage"] in ("N2", "N3") for row in rows) >= 37


def test_interference_without_a_repair_is_noisy_while_it_lasts():
    rng = np.random.default_rng(0)
    kicks = 300 * interferers.band_noise(EEG.size, RATE, 0.5, 4, rng) * (TIME % 23 < 1.5)
    epochs = Stager(RATE).push(np.concatenate([EEG + kicks, EEG]))
    assert {("unfamiliar" in e.faults, e.quality) for e in epochs[6:12]} == {(True, "noisy")}
    assert {epoch.quality for epoch in epochs[-5:]} == {"good"}
