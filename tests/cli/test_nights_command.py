import json
import os
import re
import subprocess
import sys
import time

import edfio
import pytest
from click.testing import CliRunner

from streamstage import InputError
from streamstage.cli import cli
from streamstage.store.edits import apply_edit
from streamstage.store.record import Correct, SetSleeper
from streamstage.study.nights import open_night
from tests.commands import invoke, refusal, rows_of
from tests.signals import eeg_like
from tests.store.made_up_nights import STARTED, downgrade, make_record, store, stored_record

STAGES = ["W"] * 20 + ["N2"] * 100 + ["N3"] * 40 + ["REM"] * 24 + ["W"] * 16
FIRST, SECOND = "2026-12-19T2250-bed1", "2026-12-20T2250-bed2"


@pytest.fixture
def folder(tmp_path):
    folder = tmp_path / "nights"
    store(folder, make_record(STAGES, notes=[(300, "Lights off")]))
    store(folder, make_record(["W", "N1"], id=SECOND, bed="bed2", started=STARTED + 86_400))
    return folder


def nights(folder, *arguments):
    return invoke("nights", "--data-dir", folder, *arguments).stdout


def listed(folder, *arguments):
    return json.loads(nights(folder, "--json", *arguments))


def test_the_list_shows_sleep_after_the_released_columns(folder):
    head, first, _ = (line.split() for line in nights(folder).splitlines())
    assert head[:7] == ["night", "epochs", "length", "state", "sleep", "efficiency", "latency"]
    assert first == [FIRST, "200", "1:40", "ended", "1:22", "86%", "0:05", "-", "a", "nap"]


def test_the_trend_has_the_figures_of_the_report_and_ids_stay_text(folder):
    nights(folder, FIRST, "--set-sleeper", '=HYPERLINK("x"), Zoë')
    apply_edit(folder / f"{FIRST}.sqlite", Correct(epoch=19, stage="N1"))
    row = rows_of(nights(folder, "--csv"))[0]
    report = json.loads(invoke("report", FIRST, "--json", "--data-dir", folder).stdout)[
        "statistics"
    ]
    assert (row["sleeper"], row["bedtime"]) == ('\'=HYPERLINK("x"), Zoë', "2026-12-19 22:55:00")
    for name in ("total_sleep_minutes", "efficiency_percent", "sleep_latency_minutes"):
        assert float(row[name]) == report[name]
    minutes = {stage: float(row[f"{stage}_minutes"]) for stage in report["stage_minutes"]}
    assert (
        minutes == report["stage_minutes"] == {"W": 12.5, "N1": 0.5, "N2": 50, "N3": 20, "REM": 12}
    )


def test_a_night_without_a_stage_has_no_total_sleep_rather_than_none_of_it(tmp_path):
    store(tmp_path, make_record(["no_contact"] * 4))
    assert rows_of(nights(tmp_path, "--csv"))[0]["total_sleep_minutes"] == ""


def test_nights_are_chosen_by_sleeper_and_by_bed(folder):
    nights(folder, "latest", "--set-sleeper", "S07")
    assert [night["night"] for night in listed(folder, "--sleeper", "S07")] == [SECOND]
    assert [night["night"] for night in listed(folder, "--bed", "bed1")] == [FIRST]
    assert "Known: S07" in refusal("nights", "--data-dir", folder, "--sleeper", "S7")
    assert listed(folder, SECOND, "--set-sleeper", "")["sleeper"] is None


def test_a_name_is_found_however_its_accents_are_typed(tmp_path):
    store(tmp_path, make_record(["N2"], id="2026-01-01T2300-zoe\u0308", bed="zoe\u0308"))
    nights(tmp_path, "latest", "--set-sleeper", "Jos\u00e9")
    assert len(listed(tmp_path, "--bed", "zo\u00eb", "--sleeper", "Jose\u0301")) == 1
    assert "No daemon" in refusal("nights", "--data-dir", tmp_path, "--end", "zo\u00eb")


def test_a_late_lights_off_is_pointed_out_and_can_be_backdated_or_removed(folder):
    def report():
        return invoke("report", FIRST, "--data-dir", folder).stdout

    assert "0:00" in nights(folder, FIRST, "--edit-note", 1, "--at", "0:25")
    assert "its lights notes leave out 1:22 of sleep" in nights(folder)
    assert "1 h 22 min of sleep lie before Lights off" in report()
    assert "No sleep was found" not in report()
    night = listed(folder, FIRST, "--edit-note", 1, "--at", "2026-12-19 22:58")
    assert (night["total_sleep_minutes"], night["sleep_latency_minutes"]) == (82, 2)
    assert "lie before Lights off" not in report()
    assert listed(folder, FIRST, "--remove-note", 1)["time_in_bed_minutes"] == 100


def test_notes_are_added_changed_and_written_as_text(folder):
    nights(folder, FIRST, "--add-note", "Pill", "--at", "22:51:30")
    rows = rows_of(nights(folder, FIRST, "--edit-note", 2, "--text", "@pill, 2", "--csv"))
    assert list(rows[0].values()) == ["2", "2026-12-19 22:51:30", "90.0", "'@pill, 2"]
    report = invoke("report", FIRST, "--data-dir", folder).stdout
    assert re.findall(r'(?:<li value="|class="note">)(\d)', report) == ["2", "1"] * 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--delete"], "needs a NIGHT"),
        ([FIRST, "--add-note", "Pill"], "needs the note's time"),
        ([FIRST, "--edit-note", 1, "--at", "22:30"], "outside the night"),
        ([FIRST, "--edit-note", 1, "--at", "25:00"], "is not a time"),
        ([FIRST, "--edit-note", 1, "--at", "0001-01-01 00:00"], "outside the night"),
        ([FIRST, "--remove-note", 0], "no note 0"),
        ([FIRST, "--remove-note", 1, "--delete", "--yes"], "cannot be given with"),
        ([FIRST, "--sleeper", "S1"], "cannot be given with"),
        ([FIRST, "--text", "Pill"], "belongs to --edit-note"),
        (["--json", "--csv"], "only one"),
    ],
)
def test_a_bad_request_gets_one_message_and_changes_nothing(folder, arguments, message):
    before = [path.read_bytes() for path in sorted(folder.iterdir())]
    assert message in refusal("nights", "--data-dir", folder, *arguments)
    assert [path.read_bytes() for path in sorted(folder.iterdir())] == before


@pytest.mark.parametrize(("answer", "left"), [("y\n", 1), ("n\n", 2), ("\n", 2), ("", 2)])
def test_a_night_is_deleted_only_after_a_yes(folder, answer, left):
    line = ["nights", "--delete", FIRST, "--data-dir", str(folder)]
    assert FIRST in CliRunner().invoke(cli, line, input=answer).stderr
    assert len(listed(folder)) == left


def test_report_means_the_latest_night_slept_but_deleting_never_guesses(folder):
    record = make_record([], id="2026-12-21T0700-bed2", bed="bed2", started=STARTED + 120_000)
    empty = store(folder, record)
    report = json.loads(invoke("report", "--json", "--data-dir", folder).stdout)
    assert report["night"]["name"] == SECOND
    assert empty.stem in refusal("nights", "latest", "--delete", "--yes", "--data-dir", folder)
    assert listed(folder, "latest", "--add-note", "Lights on", "--at", "23:00")["night"] == SECOND


def test_latest_changes_no_night_where_two_beds_were_slept_in_at_once(tmp_path):
    paths = [blind_night(tmp_path, (False, True))]
    beside = make_record(["N2"], id="2026-12-19T2251-bed2", bed="bed2", started=STARTED + 30)
    paths.append(store(tmp_path, beside))
    before = [path.read_bytes() for path in paths]
    for line in (
        ["nights", "latest", "--set-sleeper", "S07"],
        ["nights", "latest", "--add-note", "Pill", "--at", "22:51"],
        ["nights", "latest", "--delete", "--yes"],
        ["unblind", "latest"],
        ["report", "--unblind"],
        ["export", "latest", tmp_path / "night.edf", "--unblind"],
    ):
        assert f"could mean {FIRST} or {paths[1].stem}" in refusal(*line, "--data-dir", tmp_path)
    with pytest.raises(InputError, match="could mean"):
        open_night(data_dir=tmp_path, unblind=True)
    assert [path.read_bytes() for path in paths] == before
    assert FIRST in nights(tmp_path, "latest")


@pytest.mark.parametrize("line", [["nights"], ["report"], ["report", "--json"]])
def test_the_configuration_says_where_the_nights_are(folder, line):
    (config := folder.with_name("ward.toml")).write_text('data_dir = "nights"')
    assert SECOND in invoke(*line, "--config", config).stdout
    config.write_text("data_dir = 7")
    assert "a path in quotes" in refusal(*line, "--config", config)


@pytest.mark.parametrize("version", [2, 3])
def test_a_listed_night_is_not_read_again_until_it_changes(tmp_path, monkeypatch, version):
    path = store(tmp_path, make_record(["N2", "N2"]))
    if version < 3:
        downgrade(path, version)
    long_ago = (time.time() - 100,) * 2
    os.utime(path, long_ago)
    first = listed(tmp_path)
    with monkeypatch.context() as patch:
        patch.delattr("streamstage.report.trend.StoredNight")
        assert listed(tmp_path) == first
    assert list(tmp_path.iterdir()) == [path]
    apply_edit(path, Correct(epoch=0, stage="W"))
    os.utime(path, long_ago)
    assert [night[0]["total_sleep_minutes"] for night in (first, listed(tmp_path))] == [1, 0.5]


def test_nights_are_listed_though_the_cache_is_broken_or_cannot_be_written(folder, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(cache := folder.with_name("cache")))
    for path in folder.iterdir():
        os.utime(path, (0, 0))
    first = listed(folder)
    (kept,) = cache.rglob("*.json")
    kept.write_bytes(b"\xff rubble")
    assert listed(folder) == first
    nights(folder, FIRST, "--delete", "--yes")
    assert FIRST not in kept.read_text()
    monkeypatch.setenv("XDG_CACHE_HOME", str(kept))
    assert listed(folder) == first[1:]


def exported(path, *options):
    invoke("export", path, path.with_suffix(".edf"), *options)
    return [tuple(one) for one in edfio.read_edf(path.with_suffix(".edf")).annotations]


def test_an_export_keeps_the_time_in_bed_and_the_exact_id_however_they_are_written(tmp_path):
    record = make_record(["W", "N2", "N2"], rate=100.0, notes=[(30, "lights OFF")])
    apply_edit(path := store(tmp_path, record, eeg_like(90)), SetSleeper(sleeper="甲 1"))
    assert (0, 0, "Sleeper: 甲 1") in exported(path)
    report = json.loads(invoke("report", path.with_suffix(".edf"), "--json").stdout)
    assert report["statistics"]["time_in_bed_minutes"] == 1


def test_the_report_and_the_export_say_whose_stages_they_have(tmp_path):
    path = store(tmp_path, make_record(["W", "N2", "N2"], rate=100.0), eeg_like(90))
    assert "The stages are the model's own" in invoke("report", path).stdout
    for epoch, stage in ((0, "N2"), (1, "N2")):
        apply_edit(path, Correct(epoch=epoch, stage=stage))
    assert exported(path) == [
        (0, 30, "Reviewed: was W"),
        (0, 90, "Sleep stage N2"),
        (0.001, 0, "Staging: corrected"),
        (30, 30, "Reviewed: confirmed"),
    ]
    assert {text for *_, text in exported(path, "--stages", "model")} == {
        *("Staging: model", "Sleep stage W", "Sleep stage N2")
    }
    for used, minutes, words in (("corrected", 1.5, "includes"), ("model", 1, "gives the model's")):
        report = json.loads(invoke("report", path, "--json", "--stages", used).stdout)
        assert (report["stages_used"], report["statistics"]["total_sleep_minutes"]) == (
            used,
            minutes,
        )
        assert (report["epochs"][0]["stage"], report["epochs"][0]["correction"]) == ("W", "N2")
        html = invoke("report", path, "--stages", used).stdout
        assert f"reviewed 2 of 3 epochs and changed 1. This report {words}" in html


def blind_night(folder, shams):
    states = ["sham" if sham else "open" for sham in shams]
    record = make_record(
        ["N3", "N3", "N2"],
        gates=[("deep", 5, states[0]), ("deep", 25, "burst"), ("deep", 40, states[1])],
        cues=[("click", 20.125, shams[0]), ("click", 50.5, shams[1])],
        blind=True,
        rate=100.0,
    )
    return store(folder, record, eeg_like(90))


def test_a_blind_night_looks_the_same_everywhere_whatever_was_sham(tmp_path):
    seen = []
    for shams in ((False, True), (True, False), (True, True)):
        path = blind_night(tmp_path / str(len(seen)), shams)
        night, lines = open_night(path), (["report"], ["report", "--json"], ["nights", "--csv"])
        printed = [invoke(*line, "--data-dir", path.parent).stdout for line in lines]
        seen.append(
            [*printed, exported(path), night.cues, list(night.to_mne().annotations.description)]
        )
    assert seen[0] == seen[1] == seen[2]
    html, report = seen[0][0], json.loads(seen[0][1])
    assert ("This night is blind" in html, "Mean EEG" in html, "arousal" in html) == (1, 0, 0)
    assert (report["mean_eeg"], report["gates"]["deep"][0]["sham"]) == (None, None)
    assert {(cue["sham"], cue["burst"], cue["lighter"]) for cue in report["cues"]} == {(None,) * 3}
    assert (20.125, 0, "Cue: click") in seen[0][3]


@pytest.mark.parametrize("how", ["streamstage unblind", "report --unblind", "export --unblind"])
def test_unblinding_is_recorded_once_and_then_shown(tmp_path, how):
    path = blind_night(tmp_path, (False, True))
    refusal("export", path, tmp_path / "night.txt", "--unblind")
    assert stored_record(path).blind
    for _ in range(2):
        if how == "streamstage unblind":
            invoke("unblind", path)
        elif how == "report --unblind":
            invoke("report", path, "--unblind")
        else:
            exported(path, "--unblind")
    html = invoke("report", path).stdout
    assert (html.count("Unblinded on"), f"with {how}." in html, "Mean EEG" in html) == (1, 1, 1)
    assert {
        (20.125, 0, "Cue real: click"),
        (20.125, 0, "Sound: pink at 0.2"),
        (50.5, 0, "Cue sham: click"),
    } <= set(exported(path))


def test_listing_nights_loads_no_compiler():
    code = "import sys, streamstage.cli.nights; print(*sys.modules)"
    assert "numba" not in subprocess.check_output([sys.executable, "-c", code], text=True).split()
