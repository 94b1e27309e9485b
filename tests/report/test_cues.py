import json

import numpy as np
import pytest
from msgspec.structs import replace
from scipy.signal import butter, hilbert, sosfiltfilt

from streamstage.base.channels import Channel
from streamstage.base.montage import Montage
from streamstage.report.as_json import to_json
from streamstage.report.document import to_html
from streamstage.report.night import night_of_file, night_of_record
from streamstage.report.responses import SECONDS
from streamstage.store.rows import Progress, SampleRow
from tests.report.test_document import Report
from tests.signals import eeg_like
from tests.store.made_up_nights import MARKUP, make_record, recorder_of, rows_of, store

RATE = 100.0


def night_with(tmp_path, samples, cues, **options):
    stages = ["N3"] * (len(samples) // 3000)
    return night_of_file(
        store(tmp_path, make_record(stages, cues=cues, rate=RATE, **options), samples)
    )


def wave(seconds):
    return 50 * np.cos(2 * np.pi * np.arange(seconds * RATE) / RATE)


def test_zero_degrees_is_the_positive_peak_and_a_late_cue_has_a_positive_error(tmp_path):
    cues = [("click", 40.0, False), ("click", 50.25, False), ("click", 60.875, True)]
    night = night_with(tmp_path, wave(120) + 5000, cues)
    assert [cue.phase_hit for cue in night.cues] == pytest.approx([0, 90, -45], abs=1)
    assert "Phase, mean error | +45° | -45° | Phase, circular SD | 48° | 0°" in Report(night).text


def test_the_phases_are_those_of_the_whole_night_filtered_at_once(tmp_path):
    samples, places = eeg_like(300), np.arange(2000, 28_000, 517)
    analytic = hilbert(sosfiltfilt(butter(2, (0.5, 2), "bandpass", fs=RATE, output="sos"), samples))
    night = night_with(
        tmp_path, samples, [("click", place / RATE, False) for place in places.tolist()]
    )
    hit = np.exp(1j * np.radians([cue.phase_hit for cue in night.cues]))
    assert np.abs(np.angle(hit / analytic[places], deg=True)).max() < 3


def test_a_phase_is_that_of_the_lead_that_was_staged_then(tmp_path):
    record = make_record(["N3"] * 3, cues=[("click", 20, False), ("click", 50, False)], rate=RATE)
    record.stages[1] = replace(record.stages[1], lead="B")
    montage = Montage((Channel("A", RATE, "uV"), Channel("B", RATE, "uV")), ((0,), (1,)))
    rows, recorder = rows_of(record), recorder_of(tmp_path, record.info)
    rows.samples = [SampleRow(0, np.column_stack([wave(90), -wave(90)]), 0, 0, montage)]
    recorder.add(rows)
    recorder.flush(Progress())
    recorder.close()
    hit = [abs(cue.phase_hit) for cue in night_of_file(recorder.path).cues]
    assert hit == pytest.approx([0, 180], abs=1)


def test_a_cue_beside_a_gap_or_an_end_has_no_phase_but_a_lost_packet_is_bridged(tmp_path):
    samples = wave(90)
    samples[3100:3300] = samples[6050:6055] = np.nan
    night = night_with(tmp_path, samples, [("click", at, False) for at in (1, 30, 60, 89, 95)])
    assert [cue.phase_hit is not None for cue in night.cues] == [False, False, True, False, False]
    assert [mean.cues for mean in night.responses.means] == [1]


def test_the_mean_eeg_shows_a_response_after_real_cues_and_none_after_shams(tmp_path):
    cues, samples = [("click", 10.0 + 7 * n, n % 2 == 1) for n in range(14)], eeg_like(120) / 20
    for _, onset, _ in cues[::2]:
        samples -= 100 * np.exp(-(((np.arange(12_000) / RATE - onset - 0.6) / 0.1) ** 2))
    report = json.loads(to_json(night_with(tmp_path, samples, cues)))
    real, sham = report["mean_eeg"]["groups"]
    assert [(one["sham"], one["cues"]) for one in (real, sham)] == [(False, 7), (True, 7)]
    assert SECONDS[np.argmin(real["mean"])] == pytest.approx(0.6)
    assert min(real["mean"]) < -70 < -10 < min(sham["mean"])


def test_an_arousal_is_put_down_to_the_last_cue_before_it_and_only_soon_after():
    stages = ["N3"] * 6 + ["N2", "N2", "REM", "gap", "W"]
    onsets = {10: False, 20: True, 70: False, 160: True, 185: False, 235: False, 280: False}
    gates = [("deep", 25, "burst"), ("deep", 75, "closed"), ("deep", 101, "burst")]
    cues = [("click", *cue) for cue in onsets.items()]
    night = night_of_record(make_record(stages, cues=cues, gates=gates))
    assert [cue.onset for cue in night.cues if cue.burst] == [20]
    assert [cue.onset for cue in night.cues if cue.lighter] == [185]
    text = Report(night).text
    assert "Cues | 5 | 2 | in N2 | 2 | 0 | in N3 | 2 | 2 | without a stage | 1 | 0" in text
    assert "Followed by an arousal | 1 (20 %) | 1 (50 %)" in text


@pytest.mark.parametrize("samples", [np.zeros(6000), eeg_like(60) * 1e-9, eeg_like(5)])
def test_a_cues_name_stays_text_and_an_odd_signal_breaks_no_chart(tmp_path, samples):
    night = night_with(tmp_path, samples, [(MARKUP, 20, False), (MARKUP, 30, True)], unit="")
    report = Report(night)
    assert f"Cue {MARKUP}" in report.texts
    assert "onerror" not in dict(report.attributes)
    assert not any("nan" in value for name, value in report.attributes if name == "d")
    assert to_html(night).isascii()
