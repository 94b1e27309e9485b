"""Slow-wave cues, the report and `doctor`, each judged by the wave before the device."""

import numpy as np
import pytest
from scipy.signal import butter, resample_poly, sosfilt

from benchmarks.harness import lead_of
from streamstage.base.blocks import Block
from streamstage.base.front_end import FrontEnd
from streamstage.doctor.blinks import find_blinks
from streamstage.doctor.listening import Heard
from streamstage.doctor.polarity import polarity_findings
from streamstage.loop.cue_settings import CueSettings
from streamstage.loop.gates import GateSettings
from streamstage.model.runtime import load_model
from streamstage.pipeline.assembly import Pipeline
from streamstage.pipeline.events import Cued, Warned
from streamstage.pipeline.plan import Plan
from streamstage.report.night import night_of_file
from streamstage.report.responses import circular_statistics
from streamstage.report.spindles import coupling, spindle_phase
from streamstage.store.rows import Progress, SampleRow
from tests.commands import invoke
from tests.commands import rows_of as rows_of_csv
from tests.edf_files import write_edf
from tests.loop import phases
from tests.loop.phases import montage_of
from tests.report.test_document import Report
from tests.store.made_up_nights import make_record, recorder_of, rows_of

RATE = 100
MUSE = {"TP9": -0.7, "AF7": 0.3, "AF8": 0.3, "TP10": -0.7}
ASLEEP = GateSettings(name="asleep", stages=("N1", "N2", "N3", "REM"), hold=0)


@pytest.fixture(scope="module")
def scalp(shared):
    """Ten minutes of N3."""
    return lead_of(shared / "recordings/SC4001E0-from-861.edf")[0][5370 * RATE : 5970 * RATE]


def high_passed(samples, hz, order):
    return sosfilt(butter(order, hz, "high", fs=RATE, output="sos"), samples)


def run(montage, rows, **cue):
    """The cues' onsets, and what the log was told."""
    cues = [CueSettings(name="click", gate="asleep", on="slow_wave", **cue)]
    pipeline = Pipeline(montage, Plan(model=load_model(), gates=[ASLEEP], cues=cues))
    events = pipeline.push(Block(rows.reshape(len(rows), -1))) + pipeline.flush()
    onsets = np.array([one.firing.onset for one in events if isinstance(one, Cued)])
    return onsets, " ".join(one.text for one in events if isinstance(one, Warned))


def hit(onsets, scalp):
    return phases.hits(onsets, phases.reference(scalp, RATE), RATE, np.ones(scalp.size))


@pytest.mark.parametrize(("hz", "order", "sign"), [(0.5, 2, 1), (1, 1, -1), (1, 2, 1)])
def test_cues_meet_the_peak_before_a_declared_device(scalp, hz, order, sign):
    montage = montage_of(high_pass=hz, high_pass_order=order, inverted=sign < 0)
    onsets, said = run(montage, sign * high_passed(scalp, hz, order))
    mean, spread, _ = hit(onsets, scalp)
    assert onsets.size > 40 and abs(mean) <= 15 and spread <= 35 and "front end" not in said


def test_an_unknown_front_end_is_said_at_the_start(scalp):
    assert "high-pass not known; polarity not known" in run(montage_of(), scalp[:4000])[1]


@pytest.mark.parametrize("lost", [("AF7", "AF8"), ("TP9", "TP10")])
def test_cues_keep_their_phase_when_a_muse_falls_back(scalp, lost):
    rows = np.outer(scalp, list(MUSE.values()))
    rows[240 * RATE :, [list(MUSE).index(label) for label in lost]] = 0
    onsets, _ = run(montage_of(MUSE), rows)
    assert (onsets > 240).sum() > 20 and abs(hit(onsets[onsets > 240], scalp).mean) <= 15


def test_cues_keep_their_phase_on_a_lead_that_only_its_waves_show_to_be_inverted(scalp):
    rows = np.outer(scalp, [1, -1])
    rows[240 * RATE :, 0] = 0
    onsets, _ = run(montage_of(("ch1", "ch2")), rows)
    assert (onsets > 240).sum() > 20 and abs(hit(onsets[onsets > 240], scalp).mean) <= 15


def test_a_written_polarity_keeps_its_meaning_until_the_front_end_is_described(scalp):
    part = scalp[: 300 * RATE]
    onsets, said = run(montage_of(MUSE, channel="TP9", store_channels="lead"), -part, phase=180)
    assert abs(hit(onsets, part).mean) < 30 and "aims at the lead as it is staged" in said
    onsets, said = run(montage_of(inverted=True, high_pass=0), -part, polarity="negative")
    assert abs(hit(onsets, part).mean) > 150 and "front end" not in said


@pytest.mark.parametrize(("seconds", "height"), [(0.97, 60), (3.8, 300)])
def test_no_cue_locks_to_a_pulse_or_a_breath(scalp, seconds, height):
    cycle = np.arange(scalp.size) / RATE / seconds % 1
    wave = cycle**2 * np.exp(-cycle / 0.11)
    onsets, said = run(montage_of(), scalp + height * wave / wave.max())
    assert onsets.size < 10 and "keeps time" in said


def test_no_cue_follows_a_pop_that_rises_slowly(scalp):
    since = (np.arange(scalp.size) / RATE) % 11
    pops = 400 * -np.expm1(-since / 0.03) * np.exp(-since / 0.3)
    after = phases.aimed(scalp + pops, RATE) % 11
    assert after.size > 40 and not ((after > 0.2) & (after < 3)).any()


def test_the_latency_comes_from_a_slow_source_unless_it_is_given():
    cue = {"name": "c", "gate": "g", "on": "slow_wave"}
    assert [CueSettings(**cue).timed(wait).ahead for wait in (0, 0.125)] == [0.1, 0.15]
    assert CueSettings(**cue, latency=0.1).timed(0.125).ahead == 0.1


def stored(folder, montage, samples, onsets):
    cues = [("click", onset, False) for onset in onsets]
    record = make_record(["N3"] * (samples.size // 3000), cues=cues, rate=RATE)
    rows, recorder = rows_of(record), recorder_of(folder, record.info)
    rows.samples = [SampleRow(0, samples[:, None], 0, 0, montage)]
    recorder.add(rows)
    recorder.flush(Progress())
    recorder.close()
    return night_of_file(recorder.path)


def test_the_report_gives_the_phase_on_the_scalp(tmp_path, scalp):
    places = np.arange(3000, 27_000, 517)
    montage = montage_of(high_pass=1, high_pass_order=2, inverted=True)
    night = stored(tmp_path, montage, 900 - high_passed(scalp, 1, 2), (places / RATE).tolist())
    truth = np.angle(phases.reference(scalp, RATE)[places], deg=True)
    mean, spread = circular_statistics([cue.phase_hit for cue in night.cues] - truth)
    assert abs(mean) < 2 and spread < 5 and "may differ from" not in Report(night).text


def test_the_report_warns_of_an_unknown_front_end_and_of_spindles_on_the_trough(tmp_path, shared):
    lead = resample_poly(lead_of(shared / "recordings/ucddb018.edf")[0][128 * 6000 :], 25, 32)
    lead = lead[: 130 * 3000]
    text = Report(stored(tmp_path, montage_of(), lead, [100.0])).text
    assert "may differ from the true phases" in text and "probably inverted" in text
    couplings = [coupling(epoch, FrontEnd(inverted=True)) for epoch in lead.reshape(-1, 3000)]
    assert abs(spindle_phase(couplings)) < 45 and spindle_phase(couplings[:40]) is None


def test_a_rehearsal_gives_the_phases_on_the_scalp(tmp_path, scalp):
    part = scalp[: 240 * RATE]
    write_edf(tmp_path / "night.edf", {"EEG": -high_passed(part, 1, 2)})
    settings = tmp_path / "study.toml"
    settings.write_text(
        '[[gate]]\nname = "g"\nstages = ["W", "N1", "N2", "N3", "REM"]\nhold = 0\n'
        '[[cue]]\nname = "c"\ngate = "g"\non = "slow_wave"\n'
    )
    device = ["--high-pass", 1, "--high-pass-order", 2, "--inverted"]
    rows = rows_of_csv(
        invoke("rehearse", tmp_path / "night.edf", "--config", settings, *device).stdout
    )
    onsets, said = np.array([(x["onset"], x["phase_hit"]) for x in rows if x["phase_hit"]], float).T
    truth = np.angle(phases.reference(part, RATE)[np.rint(onsets * RATE).astype(int)], deg=True)
    mean, spread = circular_statistics(said - truth)
    assert abs(mean) < 3 and spread < 6 and abs(hit(onsets, part).mean) < 20


@pytest.mark.parametrize(
    ("height", "options", "verdict", "words"),
    [
        (150, {}, "ok", "upright"),
        (-150, {}, "warning", "give --inverted"),
        (-150, {"inverted": True}, "ok", "is inverted"),
        (150, {"inverted": True}, "warning", "give --not-inverted"),
        (0, {}, "ok", "Too few"),
    ],
)
def test_doctor_finds_the_polarity_from_a_few_blinks(height, options, verdict, words):
    time = np.arange(20 * RATE) / RATE
    blinks = height * np.exp(-0.5 * ((time % 4 - 2) / 0.07) ** 2)
    lead = high_passed(blinks + np.random.default_rng(0).normal(0, 10, time.size), 1, 1)
    heard = Heard(
        montage=montage_of(**options),
        samples=lead[:, None],
        detached=np.zeros(time.size, np.uint32),
    )
    found = [*polarity_findings(heard)][-1]
    assert found.verdict == verdict and words in found.text


def test_real_blinks_tell_the_polarity_and_fluttering_eyelids_do_not(shared):
    ear, rate = lead_of(shared / "headbands/muse-awake-20.edf", "TP9")
    assert find_blinks(ear[: 60 * rate], rate).inverted
    drowsy, rate = lead_of(shared / "recordings/SC4001E0-from-861.edf")
    assert find_blinks(drowsy[: 600 * rate], rate).inverted is None
