import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamstage.base.stages import CLASSES
from streamstage.report.bounds import idle_notes
from streamstage.report.statistics import probability_table, sleep_statistics
from streamstage.store.record import Note

CODES = {"W": "W", "1": "N1", "2": "N2", "3": "N3", "R": "REM", "?": None}


def statistics(codes, *notes):
    notes = [Note(time="", onset=onset, text=text) for onset, text in notes]
    return sleep_statistics([CODES[code] for code in codes], CLASSES[5], notes=notes)


def test_a_night_worked_out_on_paper():
    night = statistics("WWWW1222WW33RRW2WWWW")
    assert night.time_in_bed_minutes == 10
    assert night.total_sleep_minutes == 4.5
    assert night.efficiency_percent == 45
    assert night.sleep_latency_minutes == 2
    assert night.rem_latency_minutes == 4
    assert (night.wake_after_onset_minutes, night.final_wake_minutes) == (3.5, 2)
    assert night.awakenings == 2
    assert night.stage_minutes == {"W": 5.5, "N1": 0.5, "N2": 2, "N3": 1, "REM": 1}
    assert night.stage_percent == {"N1": 11.11, "N2": 44.44, "N3": 22.22, "REM": 22.22}


def test_epochs_without_a_stage_are_counted_apart_and_never_as_wake():
    night = statistics("W??22????22?")
    assert night.unstaged_minutes == 3.5
    assert (night.stage_minutes["W"], night.wake_after_onset_minutes) == (0.5, 0)
    assert night.awakenings == 0
    assert night.efficiency_percent == 80
    assert (night.sleep_latency_minutes, night.unstaged_before_sleep_minutes) == (1.5, 1)


def test_a_hole_in_a_spell_of_wake_does_not_make_it_two():
    assert statistics("2W?W2?W2").awakenings == 2


@pytest.mark.parametrize(("codes", "efficiency"), [("", None), ("???", None), ("WW?W", 0)])
def test_a_night_without_sleep_has_no_latencies_or_shares(codes, efficiency):
    night = statistics(codes)
    assert (night.total_sleep_minutes, night.efficiency_percent) == (0, efficiency)
    assert night.sleep_latency_minutes is night.rem_latency_minutes is None
    assert night.wake_after_onset_minutes is None
    assert set(night.stage_percent.values()) == {None}


def test_no_rem_is_not_a_rem_latency_of_zero():
    assert statistics("W22").rem_latency_minutes is None
    assert statistics("WR2").rem_latency_minutes == 0


@pytest.mark.parametrize(
    ("notes", "in_bed", "latency"),
    [
        ([(60, "Lights off"), (240, "Lights on")], 3, 1),
        ([(74, " lights  OFF ")], 4, 1),
        ([(76, "Lights off")], 3.5, 0.5),
        ([(240, "Lights on")], 4, 2),
        ([(60, "Lights off"), (150, "Lights on"), (180, "Lights off"), (270, "Lights on")], 3.5, 1),
        ([(60, "Lights off"), (150, "Lights on"), (180, "Lights off")], 4, 1),
        ([(0, "Lights on"), (60, "Lights off")], 4, 1),
        ([(60, "Lights off in the corridor")], 5, 2),
        ([(9000, "Lights off")], 0, None),
    ],
)
def test_the_lights_notes_bound_time_in_bed(notes, in_bed, latency):
    night = statistics("WWWW2222WW", *notes)
    assert (night.time_in_bed_minutes, night.sleep_latency_minutes) == (in_bed, latency)


@given(st.sampled_from(list(CLASSES.values())), st.data())
def test_the_parts_add_up_to_time_in_bed_whatever_the_classes(classes, data):
    stages = [*data.draw(st.lists(st.sampled_from([*classes, None]))), classes[1]]
    night = sleep_statistics(stages, classes)
    assert sum(night.stage_minutes.values()) + night.unstaged_minutes == len(stages) / 2
    assert sum(night.stage_percent.values()) == pytest.approx(100, abs=0.03)
    unstaged_later = night.unstaged_minutes - night.unstaged_before_sleep_minutes
    parts = night.sleep_latency_minutes + night.total_sleep_minutes + night.wake_after_onset_minutes
    assert parts + unstaged_later == night.time_in_bed_minutes


@pytest.mark.parametrize(
    "text",
    ["Lights off.", "lights-off", "LightsOff", "“Lights out!”", "light_off", "\uff2cights off 💤"],
)
def test_punctuation_and_spelling_do_not_keep_a_note_from_bounding(text):
    assert statistics("WWWW2222WW", (60, text), (240, "Lights on.")).time_in_bed_minutes == 3


@pytest.mark.parametrize(
    ("texts", "idle"),
    [
        (["Lights off.", "Light sleep", "Flight on Monday", "Slight cough", "Lights on"], []),
        (["Lights of", "ligths off", "Lights off 22:30", "turned off the light"], [0, 1, 2, 3]),
        (["Lights on", "Lights off", "Lights off", "Lights on"], [0, 2]),
    ],
)
def test_a_note_that_looks_like_a_bound_and_is_none_is_pointed_out(texts, idle):
    notes = [Note(id=at, time="", onset=at, text=text) for at, text in enumerate(texts)]
    assert list(idle_notes(notes)) == idle


def test_time_in_bed_runs_on_to_lights_on_after_the_signal_has_ended():
    night = statistics("W" * 12 + "2" * 160, (0, "Lights off"), (8.5 * 3600, "Lights on"))
    assert (night.time_in_bed_minutes, night.total_sleep_minutes) == (510, 80)
    assert night.unstaged_minutes == night.unrecorded_minutes == 424
    assert statistics("22", (600, "Lights off"), (900, "Lights on")).unrecorded_minutes == 5


def test_persistent_sleep_takes_ten_minutes_that_no_wake_breaks():
    broken = "W" + "2" * 19 + "W"
    assert statistics(broken).persistent_sleep_latency_minutes is None
    assert (
        statistics(broken + "?" + "2" * 9 + "?" + "R" * 11).persistent_sleep_latency_minutes == 11
    )


def of_a_model(codes, sure=0.9, **options):
    stages = [CODES[code] for code in codes]
    rest = dict.fromkeys(CLASSES[5], (1 - sure) / 4)
    table = probability_table([stage and rest | {stage: sure} for stage in stages], CLASSES[5])
    return sleep_statistics(stages, CLASSES[5], probabilities=table, **options)


STRAYS = "W" * 44 + "1" + "W" * 149 + "2" * 20 + "R" + "2" * 159 + "R" * 20


@pytest.mark.parametrize("sure", [0.99, 0.6])
def test_a_models_stray_epochs_set_neither_sleep_onset_nor_the_first_rem(sure):
    night = of_a_model(STRAYS, sure)
    assert (night.sleep_latency_minutes, night.rem_latency_minutes) == (97, 90)
    assert (night.wake_after_onset_minutes, night.awakenings) == (0, 0)
    assert night.sleep_before_onset_minutes == 0.5
    assert night.stage_minutes == statistics(STRAYS).stage_minutes


def test_a_persons_stages_keep_the_standard_definitions():
    standard = statistics(STRAYS)
    assert (standard.sleep_latency_minutes, standard.rem_latency_minutes) == (22, 85)
    assert of_a_model(STRAYS, reviewed=[44, 214]) == standard


def test_hindsight_hides_no_rem_at_sleep_onset_and_no_only_rem():
    assert of_a_model("WWWRRRRR" + "2" * 99 + "R" * 40).rem_latency_minutes == 0
    assert of_a_model("W" + "2" * 30 + "R22").rem_latency_minutes == 15


def test_a_doze_that_no_sleep_follows_within_two_hours_stands():
    assert of_a_model("WW1" + "W" * 240 + "2" * 30).sleep_latency_minutes == 1


@given(st.text("W12R?", max_size=80))
def test_a_models_latencies_are_in_order_and_its_parts_add_up(codes):
    night = of_a_model(codes + "2")
    awake_first = night.sleep_latency_minutes - night.sleep_before_onset_minutes
    awake_first -= night.unstaged_before_sleep_minutes
    assert awake_first + night.wake_after_onset_minutes == night.stage_minutes["W"]
    assert (night.rem_latency_minutes is None) == ("R" not in codes)
    assert (night.rem_latency_minutes or 0) >= 0
    assert night.sleep_latency_minutes <= (night.persistent_sleep_latency_minutes or 99)
