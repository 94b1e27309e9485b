import json

import pytest

import streamstage
from replay.simulator import simulate_eeg
from streamstage.daemon.config import make_config
from streamstage.daemon.service import Daemon
from streamstage.daemon.settings_file import read_settings
from streamstage.store.edits import apply_edit
from streamstage.store.record import Correct
from tests.commands import invoke, refusal, rows_of
from tests.daemon.test_stimulation import stored
from tests.edf_files import write_edf
from tests.processes import free_port, wait_for
from tests.pulse import pulse_server

SCRIPT = ["N3"] * 8
SETTINGS = """
data_dir = "nights"

[[gate]]
name = "any"
stages = ["W", "N1", "N2", "N3", "REM"]
hold = 30

[[cue]]
name = "click"
gate = "any"
on = "slow_wave"
sound = ["pink", "chime"]
volume_step = 0.01
max_volume = 0.9
sham = 0.5
sham_block = 2

[[cue]]
name = "bell"
gate = "any"
on = "interval"
pause = 2
sound = "alarm"
volume_step = 0.01
max_volume = 0.9
"""


@pytest.fixture
def folder(tmp_path):
    """Twenty seconds of the recording's sixth epoch are missing."""
    onsets = [second + 20 * (second >= 152) for second in range(30 * len(SCRIPT))]
    write_edf(tmp_path / "night.edf", {"Fpz": simulate_eeg(SCRIPT)}, onsets=onsets)
    (tmp_path / "run.toml").write_text(SETTINGS)
    return tmp_path


def line(folder, name=None):
    return ["rehearse", name or folder / "night.edf", "--config", folder / "run.toml"]


def add_to_last_cue(folder, keys):
    (folder / "run.toml").write_text(f"{SETTINGS}\n{keys}")


def run_daemon(folder):
    settings = read_settings(folder / "run.toml") | {"web": False, "keep_awake": False}
    settings["bed"] = [{"source": str(folder / "night.edf"), "speed": 1e6}]
    settings["publish"] = f"tcp://127.0.0.1:{free_port()}"
    with pulse_server(), Daemon(make_config(settings)) as daemon:
        wait_for(lambda: daemon.beds["bed1"].snapshot.finished)
    return stored(folder / "nights")


def test_a_rehearsal_gives_the_very_cues_that_the_daemon_gives(folder):
    night = run_daemon(folder)
    of_file, of_night = (rows_of(invoke(*line(folder, x)).stdout) for x in (None, "latest"))
    given = [(cue.onset, cue.name) for cue in night.cues]
    assert {name for _, name in given} == {"click", "bell"}
    for rows in (of_file, of_night):
        assert [(float(row["onset"]), row["name"]) for row in rows] == given
    assert [(row["sham"] == "true", row["sound"]) for row in of_night] == [
        (cue.sham, cue.sound) for cue in night.cues
    ]
    assert {row["outcome"] for row in of_night} >= {"delivered", "faded"}
    if all(one.outcome != "lost" for one in night.outcomes.values()):  # else the machine stalled
        assert [float(row["volume"]) for row in of_night] == [cue.volume for cue in night.cues]
    opened = streamstage.open_night("latest", folder / "nights")
    apply_edit(opened.path, Correct(epoch=3, stage="W"))
    bell = json.loads(invoke(*line(folder, "latest"), "--json").stdout)[1]
    assert bell["stages_by"] == ["corrections"] and bell["stages"]["W"] >= 7


def test_nothing_is_run_or_stored_and_the_summary_goes_by_a_human_scoring(folder):
    add_to_last_cue(folder, f"command = ['touch', '{folder / 'ran'}']")
    (folder / "night.hypnogram.csv").write_text("stage\n" + "W\n" * 4 + "N3\n" * 4)
    before = set(folder.iterdir())
    result = invoke(*line(folder))
    click, bell = json.loads(invoke(*line(folder), "--json").stdout)
    rows = [x for x in rows_of(result.stdout) if (x["name"], x["outcome"]) == ("bell", "delivered")]
    awake = sum(float(row["onset"]) < 120 for row in rows)
    assert set(folder.iterdir()) == before
    assert (bell["cues"], bell["stages"]["W"]) == (len(rows), awake)
    assert bell["first_cue_seconds"] == float(rows[0]["onset"])
    assert f"{bell['wake_percent']} %" in result.stderr and "human scoring" in result.stderr
    assert abs(click["phase_mean_error"]) < 45 and bell["phase_sd"] is None


def test_several_values_of_a_key_are_tried_side_by_side(folder):
    result = invoke(*line(folder), "--try", "bell.most=2,5")
    tried = [row["tried_bell.most"] for row in rows_of(result.stdout) if row["name"] == "bell"]
    assert tried == ["2"] * 2 + ["5"] * 5
    assert "bell.most 2 5 Cues 2 5" in " ".join(result.stderr.split())


def test_a_rehearsal_unblinds_neither_a_night_nor_a_plan(folder):
    add_to_last_cue(folder, "blind = true")
    run_daemon(folder)
    add_to_last_cue(folder, "")
    assert {row["sham"] for row in rows_of(invoke(*line(folder, "latest")).stdout)} == {""}
    add_to_last_cue(folder, 'blind = true\nsham = 0.5\nsham_by = "nights"')
    assert "shams hidden" in " ".join(invoke(*line(folder), "--summary").stdout.split())


@pytest.mark.parametrize(
    ("tried", "cause"),
    [
        ("pause=3,5", "could mean several things. Write one of: gate.any.pause, cue.click"),
        ("hodl=3", 'no key "hodl"'),
        ("hold", "needs a key and values"),
        ("hold=30,soon", 'hold = "soon"'),
        ("deep.hold=30", "fits nothing"),
        ("stages=['N5']", '"N5"'),
    ],
)
def test_a_mistake_in_a_trial_is_refused_before_any_work(folder, tried, cause):
    assert cause in refusal(*line(folder), "--try", tried)
