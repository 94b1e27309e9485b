import json
from itertools import product

import numpy as np
import pytest
from scipy.integrate import simpson
from scipy.signal import welch

import streamstage
from replay.simulator import simulate_eeg
from streamstage.report.statistics import SleepStatistics
from streamstage.store.edits import apply_edit
from streamstage.store.record import SetSleeper
from streamstage.study.band_power import band_powers
from tests.commands import invoke, refusal, rows_of
from tests.edf_files import write_edf
from tests.store.made_up_nights import STARTED, make_record, store, stored_record

STAGES = ["W", "N2", "N2", "N3", "N3", "W"]
CUES = [("click", 40, False), ("click", 50, True), ("click", 70, False)]


def waves(rate=256):
    """Sines of 20 µV at 2 Hz and 10 µV at 14 Hz in N2, and twice the first in N3, on an offset."""
    seconds = np.arange(30 * rate * len(STAGES)) / rate
    slow = np.repeat([{"N2": 20, "N3": 40}.get(stage, 0) for stage in STAGES], 30 * rate)
    return 800 + slow * np.sin(4 * np.pi * seconds) + 10 * np.sin(28 * np.pi * seconds)


def night(folder, day, sleeper, **options):
    id, started = f"2026-12-{day}T2250-bed1", STARTED + 86_400 * (day - 19)
    path = store(folder, make_record(STAGES, id=id, started=started, cues=CUES, **options), waves())
    apply_edit(path, SetSleeper(sleeper=sleeper))
    return path


@pytest.fixture
def folder(tmp_path):
    night(tmp_path / "nights", 20, "=1+1")
    night(tmp_path / "nights", 21, "S2", unit="", blind=True)
    night(tmp_path / "nights", 22, "S2", blind=True)
    return tmp_path / "nights"


@pytest.fixture
def recording(tmp_path):
    (tmp_path / "lab").mkdir()
    (tmp_path / "lab" / "ada.hypnogram.csv").write_text("stage\nW\nN1\nW\nN2\nN2\nR\n")
    return write_edf(tmp_path / "lab" / "ada.edf", simulate_eeg(STAGES))


def test_a_row_has_every_statistic_under_its_name_in_the_json(folder):
    first, *_ = rows = rows_of(invoke("report", "--csv", "--data-dir", folder).stdout)
    report = json.loads(invoke("report", first["file"], "--json").stdout)["statistics"]
    for name in set(SleepStatistics.__struct_fields__) - {"stage_minutes", "stage_percent"}:
        assert first[name] == ("" if report[name] is None else str(report[name]))
    assert (first["N3_minutes"], first["N2_percent"]) == ("1.0", "50.0")
    assert (first["sleeper"], first["good_percent"]) == ("'=1+1", "100.0")
    assert list(first) == list(streamstage.report_table(data_dir=folder)[0])
    assert len(rows) == 3


def test_powers_are_absolute_only_where_the_unit_is_known(folder):
    known, unknown, _ = streamstage.report_table(folder)
    assert known["N3_slow_wave_uv2"] == pytest.approx(4 * known["N2_slow_wave_uv2"], rel=0.01)
    assert known["N2_sigma_uv2"] == pytest.approx(known["N3_sigma_uv2"], rel=0.01)
    assert unknown["N2_sigma_uv2"] is unknown["N3_slow_wave_uv2"] is None
    for row in (known, unknown):
        assert row["N2_slow_wave_relative"] == pytest.approx(0.8, rel=0.01)
        assert row["N2_power_disturbed_percent"] == 0


@pytest.mark.parametrize("rate", [100, 250, 255.9])
def test_a_power_is_welchs_by_the_median_whatever_the_rate(rate):
    samples = np.random.default_rng(0).normal(500, 20, int(30 * rate))
    frequencies, density = welch(samples, rate, "hamming", int(4 * rate), average="median")
    sigma = simpson(density[48:65], dx=frequencies[1])
    holed = np.where(np.arange(samples.size) % 10, samples, np.nan)
    powers = band_powers([(0, samples), (1, holed), (2, 9 * samples)], {0: "N2", 1: "N2"}, rate)
    assert (powers["N2"].bands["sigma"], powers["N2"].minutes) == (pytest.approx(sigma), 0.5)


def test_glitches_leave_the_powers_alone_and_other_interference_is_declared(shared):
    names = ("clean", "spikes", "zero-filled", "pulse")
    files = [shared / "faults" / f"{name}.edf" for name in names]
    clean, *glitched, pulse = streamstage.report_table(files)
    for row, band in product(glitched, ("N2_slow_wave_uv2", "N2_sigma_uv2")):
        assert row[band] == pytest.approx(clean[band], rel=0.1)
    assert pulse["N2_power_disturbed_percent"] > 50


def test_a_blind_night_shows_no_shams_until_it_is_unblinded_with_others(folder):
    def shams():
        rows = streamstage.report_table(folder)
        return [(row["cues"], row["sham_cues"], row["cue_click_real_count"]) for row in rows]

    assert shams() == [(3, 1, 2), (3, None, None), (3, None, None)]
    blind = sorted(folder.glob("*.sqlite"))[1:]
    assert 'no night "x"' in refusal("unblind", blind[0].stem, "x", "--data-dir", folder)
    assert "in one way" in refusal("unblind", "--data-dir", folder)
    assert stored_record(blind[0]).blind
    assert invoke("unblind", *blind).stderr.count("no longer blind") == 2
    assert shams() == [(3, 1, 2)] * 3


@pytest.mark.parametrize(("choice", "left"), [(["--all"], 0), (["--sleeper", "S2"], 1)])
def test_a_sleepers_nights_or_all_are_unblinded_at_once(folder, choice, left):
    night(folder, 23, "S3", blind=True)
    invoke("unblind", *choice, "--data-dir", folder)
    assert sum(row["blind"] for row in streamstage.report_table(folder)) == left
    assert len(streamstage.report_table(folder, sleeper="S2")) == 2


def test_a_bad_file_gets_a_row_that_says_why_and_stops_no_other(folder, recording):
    recording.with_name("broken.edf").write_text("no header")
    result = invoke("report", recording.parent, folder, recording, "--csv", status=1)
    rows = rows_of(result.stdout)
    assert [row["night"][:3] for row in rows] == ["ada", "bro", "202", "202", "202"]
    assert [bool(row["error"]) for row in rows] == [False, True, False, False, False]
    assert "1 of 5" in result.stderr


def test_a_recording_and_its_stored_night_have_the_same_powers(tmp_path):
    scoring, samples = tmp_path / "stages.csv", simulate_eeg(STAGES)
    scoring.write_text("\n".join(["stage", *STAGES]))
    files = (
        write_edf(tmp_path / "a.edf", samples),
        store(tmp_path, make_record(STAGES, rate=100.0), samples),
    )
    one, other = (streamstage.report_table(file, scoring=scoring)[0] for file in files)
    for name in ("N2_sigma_uv2", "N3_slow_wave_uv2"):
        assert one[name] == pytest.approx(other[name], rel=0.01)


def test_a_persons_scoring_is_reported_alone_named_or_found(recording):
    scoring = recording.with_suffix(".hypnogram.csv")
    ways = [scoring], [recording, "--scoring", scoring], [recording, "--stages", "scored"]
    for way in (*ways, ["--scoring", scoring]):
        report = json.loads(invoke("report", *way, "--json").stdout)
        assert (report["stages_used"], report["figure_errors"]) == ("scored", {})
        assert [one["scored"] for one in report["epochs"]] == ["W", "N1", "W", "N2", "N2", "REM"]
        figures = report["statistics"]
        assert (figures["sleep_latency_minutes"], figures["rem_latency_minutes"]) == (0.5, 2)
        html = invoke("report", *way).stdout
        assert "those of ada.hypnogram.csv" in html and "in doubt" not in html
        assert ("Spectrogram" in html) == (recording in way)
    (row,) = streamstage.report_table(recording.parent, stages="scored")
    assert (row["scoring"], row["N2_power_minutes"]) == (scoring.name, 1)


def test_bad_requests_for_a_table_get_one_message_and_overwrite_nothing(folder, recording):
    scoring = recording.with_suffix(".hypnogram.csv")
    for arguments, message in [
        ([recording, recording], "add --csv"),
        ([folder], "is a folder"),
        (["--csv", "--out", scoring], "not a table that report wrote"),
        (["--csv", "--out", "table.html"], "ends in .csv"),
        (["--csv", "--json"], "only one"),
        (["--csv", "--unblind"], "streamstage unblind"),
        (["--csv", "--sleeper", "S9"], "Known: =1+1, S2"),
        (["--csv", "--channel", "Fpz"], "is for recordings"),
        ([folder, "--csv", "--scoring", scoring], "--stages scored"),
        (["latest", "--stages", "scored"], "name its scoring"),
    ]:
        assert message in refusal("report", *arguments, "--data-dir", folder)
    assert scoring.read_text().startswith("stage")
    for _ in range(2):
        invoke("report", folder, "--csv", "--out", folder / "table.csv")
