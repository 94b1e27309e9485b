import base64
import io
import json
import re
from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
import pytest
from matplotlib.image import imread

from streamstage.base.stages import CLASSES
from streamstage.report.as_json import to_json
from streamstage.report.document import to_html
from streamstage.report.night import night_of_record
from tests.store.made_up_nights import MARKUP, make_record

STAGES = ["W"] * 20 + ["N2"] * 100 + ["gap"] * 4 + ["REM"] * 30 + ["W"] * 6


class Report(HTMLParser):
    """The tags, attributes and text of a night's report."""

    def __init__(self, night):
        super().__init__()
        self.tags, self.attributes, self.texts = set(), [], []
        self.feed(to_html(night))
        self.text = " | ".join(text for text in self.texts if "{" not in text)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.attributes += attributes

    def handle_data(self, data):
        self.texts.append(data)


def made_up(stages=STAGES, **options):
    return night_of_record(make_record(stages, **options))


def test_the_report_gives_charts_and_statistics_by_the_clock_of_the_night():
    text = Report(made_up(notes=[(300, "Lights off")])).text
    for expected in (
        *("Hypnogram", "Probabilities", "Spectrogram", "Signal quality"),
        "Sat 19 Dec 2026, 22:50 to Sun 20 Dec 2026, 00:10 (UTC+01:00)",
        "23:50 | 00:00",
        "Time in bed | 1 h 15 min | of which without a stage | 2 min",
        "Total sleep | 1 h 5 min",
        "Efficiency | 89.0 %",
        "Sleep latency | 5 min",
        "REM latency from sleep onset | 52 min",
        "Wake after onset | 3 min",
        "N2 | 50.0 | 76.9 %",
        "Notes | 22:55 | Lights off",
    ):
        assert expected in text


def test_the_report_loads_nothing_and_runs_nothing():
    report = Report(made_up())
    assert "script" not in report.tags
    assert {value[:5] for name, value in report.attributes if name in ("src", "href")} == {"data:"}


def test_names_labels_and_notes_stay_text():
    texts = dict.fromkeys(["id", "source", "channel", "model"], MARKUP)
    report = Report(made_up(notes=[(0, f"{MARKUP} 眠")], gates=[(MARKUP, 0, "open")], **texts))
    assert "onerror" not in dict(report.attributes)
    assert f"{MARKUP} 眠" in report.texts


@pytest.mark.parametrize(
    ("stages", "expected"),
    [
        ([], "shorter than one epoch"),
        (["W"], "No sleep was found."),
        (["flat"] * 9, "nothing is known about sleep"),
        (["W", "N2"], "REM latency from sleep onset | no REM"),
        (["N2", "no_contact"], "0.5 min in bed have no stage"),
    ],
)
def test_an_odd_night_gets_a_report_that_says_what_is_odd(stages, expected):
    night = made_up(stages)
    assert expected in Report(night).text
    assert not re.search(r"\b(nan|inf|None)\b", re.sub('base64,[^"]*', "", to_html(night)))
    assert len(json.loads(to_json(night))["epochs"]) == len(stages)


@pytest.mark.parametrize("count", CLASSES)
def test_the_report_follows_the_classes_of_the_model(count):
    night = made_up(list(CLASSES[count]), classes=CLASSES[count])
    text = Report(night).text
    assert text.count(f"| 0.5 | {100 / (count - 1):.1f} %") == count - 1
    assert ("REM" in text, "N3" in text) == (count > 2, count == 5)


def test_a_simulated_night_says_so():
    assert "This night is simulated" in Report(made_up(simulated=True)).text
    assert json.loads(to_json(made_up(simulated=True)))["night"]["simulated"]
    assert "imulated" not in Report(made_up()).text


def test_a_recording_without_a_start_counts_from_zero():
    night = replace(made_up(), started=None)
    assert "0:00 | 0:10" in Report(night).text
    assert json.loads(to_json(night))["night"]["ended"] is None


def test_the_spectrogram_has_low_frequencies_below_and_holes_where_the_signal_had():
    url = re.search(r'<image href="data:image/png;base64,([^"]+)', to_html(made_up()))[1]
    image = imread(io.BytesIO(base64.b64decode(url)))
    assert image.shape == (60, len(STAGES), 4)
    assert list(np.flatnonzero(image[0, :, 3] == 0)) == [120, 121, 122, 123]
    assert image[-1, 0, :3].sum() > image[0, 0, :3].sum()


def test_gate_openings_and_shams_are_told_apart():
    changes = [(0, "closed"), (600, "open"), (900, "closed"), (1200, "sham"), (1260, "closed")]
    night = made_up(gates=[("deep", *change) for change in [*changes, (4680, "open")]])
    assert "deep | 2 | 7.0 | 1" in Report(night).text
    assert json.loads(to_json(night))["gates"]["deep"] == [
        {"start": 600, "end": 900, "sham": False},
        {"start": 1200, "end": 1260, "sham": True},
        {"start": 4680, "end": None, "sham": False},
    ]


def test_the_json_has_every_epoch_and_null_for_what_is_missing():
    report = json.loads(to_json(made_up()))
    assert report["format"] == 1
    assert report["night"]["started"] == "2026-12-19T22:50:00.000+01:00"
    assert report["quality_minutes"]["gap"] == 2
    assert report["epochs"][0]["spectrum"][:2] == [19.5, 19]
    empty = dict.fromkeys(["stage", "correction", "probabilities", "spectrum"])
    assert (
        report["epochs"][120]
        == {"epoch": 120, "onset": 3600, "quality": "gap", "lead": "AF7-TP10", "faults": []} | empty
    )
