import json
from dataclasses import replace

import msgspec
import pytest

from benchmarks import morning
from streamstage.messages import format_time
from streamstage.model.runtime import load_model
from streamstage.report.as_json import to_json
from streamstage.report.comparison import TYPICAL_SHARES
from streamstage.report.night import night_of_record
from streamstage.report.opening import opening
from streamstage.report.trust import figure_errors
from tests.commands import invoke
from tests.processes import free_port
from tests.report.test_document import Report, made_up
from tests.report.test_whole_nights import OFF, ON, sleep
from tests.store.made_up_nights import STARTED, make_record, store

NIGHT = ["W"] * 24 + ["N2"] * 400 + ["W"] * 16 + ["REM"] * 100


def changed(record, epochs, **fields):
    for epoch in epochs:
        record.stages[epoch] = msgspec.structs.replace(record.stages[epoch], **fields)
    return record


def test_the_report_opens_with_two_sentences_and_says_what_the_stages_are():
    text = Report(made_up(NIGHT, notes=[(0, OFF)])).text
    first = text.index(
        "You slept about 4 h 10 min of the 4 h 30 min in bed. Falling asleep took about 12 min, "
        "and the time awake after first falling asleep came to about 8 min."
    )
    assert first < text.index("Total sleep")
    assert "N3 |  Deep sleep" in text


@pytest.mark.parametrize(
    "stages", [[], ["W"], ["gap"], ["N2"], ["W", "gap"], ["N2", "gap"], ["W", "N2", "W"]]
)
@pytest.mark.parametrize("notes", [[], [(30, OFF)]])
def test_every_odd_night_opens_with_two_sentences_too(stages, notes):
    text = opening(made_up(stages, notes=notes))
    assert text.count(".") - text.count(".5") == 2
    assert "–" not in text


def test_a_headband_that_died_makes_an_incomplete_night_and_not_a_bad_one():
    night = made_up(["W"] * 12 + ["N2"] * 160, notes=[(0, OFF), (8.5 * 3600, ON)])
    text = Report(night).text
    for expected in (
        "You spent 8 h 30 min in bed, but for 7 h 4 min of that it is not known",
        "The signal ended at 00:16, 7 h 4 min before Lights on.",
        "No stage | 424.0",
        "Good | 86.0 | 16.9 % | No signal | 424.0",
        "06:00 | 07:00",
        "not compared with other nights",
    ):
        assert expected in text
    report = json.loads(to_json(night))
    assert (report["quality_minutes"]["gap"], len(report["epochs"])) == (424, 172)


def test_the_shipped_model_has_its_errors_measured_and_no_other_borrows_them():
    name = load_model(None).name
    errors, night = figure_errors(name), made_up(NIGHT, model=name)
    assert tuple(errors) == morning.FIGURES
    usual = int(errors["total_sleep_minutes"].usual + 0.5)
    assert f"All stages but wake | Usual error {usual} min" in Report(night).text
    assert json.loads(to_json(night))["figure_errors"]["REM"]["bias"] == errors["REM"].bias
    assert "Usual error" not in Report(replace(night, simulated=True)).text
    assert "It is not known how far" in Report(replace(night, model="own")).text


def test_the_typical_shares_are_those_of_their_source(shared):
    measured = {name: (low, high) for name, low, high in list(morning.typical())[1:]}
    assert TYPICAL_SHARES.items() <= measured.items()


def test_a_night_stands_beside_its_sleepers_earlier_whole_nights_alone(tmp_path):
    for day, hours, sleeper in [(0, 4, "S1"), (1, 5, "S1"), (2, 1, "S1"), (3, 3, "S2")]:
        sleep(tmp_path, 24 * day, hours, sleeper=sleeper)
    name = sleep(tmp_path, 24 * 4, 2, sleeper="S1")
    sleep(tmp_path, 24 * 4 + 2.6, 2)
    sleep(tmp_path, 24 * 5, 3, sleeper="S1")
    html = invoke("report", name, "--data-dir", tmp_path).stdout
    assert "This is part 1 of 2 of a night" in html
    assert "Time asleep</th><td>3 h 59 min</td><td>4 h 29.5 min</td><td>7 to 9 h" in html
    assert "the last 2 nights of the sleeper S1" in html
    assert "not a diagnosis" in html


def test_a_repair_is_kept_apart_from_trouble_and_from_illness():
    record = changed(make_record(["N2"] * 4), [0, 1], faults=("heartbeat", "hum"))
    text = Report(night_of_record(record)).text
    assert "Cleaned from the signal | Minutes | Electrical pickup from the heart | 1.0" in text
    assert "says nothing about your health" in text
    assert "Trouble with the signal | Minutes | Mains hum | 1.0" in text


def test_each_change_of_lead_has_its_time_and_its_cause():
    record = changed(make_record(["N2"] * 12), [*range(4, 8), 10, 11], lead="AF8-TP9")
    changed(record, [8, 9], lead="AF7-TP10")
    text = Report(night_of_record(changed(record, [4], left_behind={"AF7": "flat"}))).text
    assert "At 22:52 staging moved from AF7-TP10 to AF8-TP9, because AF7 gave a flat line." in text
    assert "At 22:54 staging moved from AF8-TP9 to AF7-TP10, which was good again" in text
    assert "At 22:55 staging moved from AF7-TP10 to AF8-TP9. The night does not record why" in text


@pytest.mark.parametrize("storing", [None, "import", "run --speed 1e6 --no-web --publish {port}"])
def test_a_loose_electrode_is_named_in_a_recording_and_in_its_night(shared, tmp_path, storing):
    recording = shared / "faults" / "muse-loose-af7.edf"
    if storing:
        line = storing.format(port=f"tcp://127.0.0.1:{free_port()}").split()
        invoke(*line, recording, "--data-dir", tmp_path)
    report = invoke("report", "latest" if storing else recording, "--data-dir", tmp_path).stdout
    assert "from AF7-TP10 to AF8-TP9, because AF7 " in report
    assert " and TP10 " not in report


@pytest.mark.parametrize("drift", [-2e-4, 2e-4])
def test_a_note_shows_the_time_that_was_typed_however_the_device_drifted(tmp_path, drift):
    record = make_record(NIGHT, started=STARTED + 0.4996, notes=[(0, OFF)])
    for epoch in range(len(NIGHT)):
        late = drift * 30 * min(epoch, 300)
        changed(record, [epoch], time=format_time(record.info.started + 30 * epoch + late))
    path = store(tmp_path, record)
    invoke("nights", path, "--add-note", ON, "--at", "03:00:00")
    listed = invoke("nights", path, "--edit-note", 1, "--at", "01:10:00").stdout
    assert "01:10:00  Lights off" in listed and "03:00:00  Lights on" in listed
    html = invoke("report", path).stdout
    for text, time in ((OFF, "01:10"), (ON, "03:00")):
        assert f"{text}</th><td>{time}" in html and f"<time>{time}</time><bdi>{text}" in html


def test_a_note_that_only_looks_like_a_bound_is_pointed_out_wherever_it_shows(tmp_path):
    path = store(tmp_path, make_record(["W", "N2"], notes=[(0, "Lights of")]))
    for line in (["nights"], ["report"], ["report", "--json"]):
        assert "does not set the time in bed" in invoke(*line, path).stdout
