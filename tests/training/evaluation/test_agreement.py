import json
import re
from dataclasses import replace

import numpy as np
import pytest

from streamstage.base.stages import CLASSES
from streamstage.training.datasets.nights import ScoredNight
from streamstage.training.evaluation.folds import Prediction
from streamstage.training.evaluation.limits import limits_of_agreement
from streamstage.training.evaluation.page import as_page
from streamstage.training.evaluation.summary import summarise
from streamstage.training.evaluation.summary_text import as_text
from tests.commands import invoke, refusal
from tests.outputs.page.conftest import browser  # noqa: F401
from tests.store.made_up_nights import MARKUP

SCORED = np.array([400.0, 350, 420, 380, 300, 450, 410])
STAGED = np.array([410.0, 372, 415, 395, 333, 441, 430])


@pytest.mark.parametrize(
    ("sleepers", "expected"),
    [
        ("abcdefg", [12.286, -1.574, 26.145, -17.086, 41.658, -41.092, 6.919, 17.652, 65.663]),
        ("aaabbcd", [12.286, -8.706, 33.278, -17.824, 42.396, -90.363, 5.138, 19.433, 114.934]),
    ],
)
def test_the_limits_are_those_that_yasa_0_8_gives(sleepers, expected):
    found = limits_of_agreement(SCORED, STAGED, list(sleepers))
    figures = np.hstack([found.bias, found.bias_interval, *found[3:6]])
    assert figures == pytest.approx(expected, abs=1e-3)


def test_one_sleeper_gives_a_bias_and_no_limits():
    found = limits_of_agreement(SCORED, STAGED, ["a"] * 7)
    assert (found.bias, found.limits) == (pytest.approx(86 / 7), None)


def prediction(name, awake, staged_awake, **changes):
    def labels(first):
        return np.repeat([0, 2, 4, 0], [first, 160 - first, 30, 10])

    night = ScoredNight(name, name, "lab", None, "core", (), np.zeros((200, 1)), labels(awake))
    return Prediction(replace(night, **changes), np.eye(5)[labels(staged_awake)])


def test_each_statistic_is_compared_within_the_lights_and_the_scoring():
    unscored_end = np.repeat([0, 2, -1], [20, 140, 40])
    nights = [
        prediction("a", 20, 24),
        prediction("b", 40, 52, lights=(300, np.inf)),
        prediction("c", 20, 28, labels=unscored_end),
        prediction("holes", 20, 20, labels=np.tile([2, -1], 100)),
        prediction("reviewed", 20, 20, reviewed=True),
    ]
    summary = summarise(nights, CLASSES[5])
    second = summary["nights"][1]["sleep_statistics"]
    assert [second[x]["sleep_latency_minutes"] for x in ("scored", "staged")] == [15, 21]
    statistics = summary["overall"]["sleep_statistics"]
    assert statistics["total_sleep_minutes"]["bias"] == -4
    assert statistics["sleep_latency_minutes"]["limits"] == [0.08, 7.92]
    assert (statistics["REM_minutes"]["bias"], statistics["rem_latency_minutes"]["nights"]) == (
        0,
        2,
    )
    assert "leave out 2 nights scored only in part" in as_text(summary)


def test_the_models_figures_are_those_of_its_report(shared, tmp_path):
    recording, page = shared / "recordings" / "SC4001E0-from-861.edf", tmp_path / "new" / "a.html"
    printed = invoke("evaluate", recording, "--model", "default", "--json", "--report", page).stdout
    staged = json.loads(printed)["nights"][0]["sleep_statistics"]["staged"]
    report = json.loads(invoke("report", recording, "--json").stdout)["statistics"]
    report |= {f"{name}_minutes": value for name, value in report["stage_minutes"].items()}
    assert staged == {key: report[key] for key in staged}
    assert "need at least two sleepers" in page.read_text()
    assert ".html" in refusal("evaluate", recording, "--model", "default", "--report", recording)


def test_the_page_prints_on_one_sheet_and_keeps_names_as_text(browser):  # noqa: F811
    nights = [prediction(f"{MARKUP}{at}", 20 + at, 20 + at**2 % 7) for at in range(30)]
    nights[0] = replace(prediction(MARKUP, 20, 20, better_shift=90), familiar=True)
    page = browser.new_page()
    page.set_content(as_page({"model": MARKUP} | summarise(nights, CLASSES[5])))
    assert page.inner_text("body").count(MARKUP) == 2 and not page.query_selector("img")
    assert (page.locator("svg").count(), page.locator("circle").count()) == (11, 11 * 30)
    for paper in "A4", "Letter":
        assert len(re.findall(rb"/Type\s*/Page\b", page.pdf(format=paper))) == 1
    page.close()
