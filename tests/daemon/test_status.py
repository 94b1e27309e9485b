"""What a person is told of a failing electrode: status, stored night, report and export."""

import json
import time

import edfio
import numpy as np
import pytest

from streamstage.base.blocks import Block
from streamstage.daemon.alarm import SmartAlarm
from streamstage.daemon.bed.connection import Connection
from streamstage.daemon.bed.sleep import Sleep
from streamstage.daemon.bed.status import Status, WardStatus, take_snapshot
from streamstage.daemon.config import AlertConfig, BedConfig
from tests.commands import invoke, rows_of
from tests.daemon.keeping import Kept
from tests.signals import drift, eeg_like

MUSE = ["TP9", "AF7", "AF8", "TP10"]


def muse(seconds, *, loose, since):
    rows = eeg_like(seconds)[:, None] * [-0.7, 0.3, 0.3, -0.7]
    for column in loose:
        rows[100 * since :, column] = 200 * drift(seconds, seed=column)[100 * since :]
    return rows


def status_of(bed):
    """With a connection that has always just heard something."""
    connection = Connection(BedConfig(source="lsl:test"), beds=1, refuse=True)
    connection.montage, connection.heard = bed.montage, time.monotonic() + 600
    bed.nights.examine()
    status = Status(bed.writer, AlertConfig(), lambda: WardStatus(None, {}, {}))
    alarm = SmartAlarm(bed.nights.saved, print, print)
    return status.state(take_snapshot(connection, bed.nights, 0.0), alarm, Sleep()).status


def statuses(bed, rows):
    """One for every five seconds."""
    return [bed.feed(part) or status_of(bed) for part in np.split(rows, len(rows) // 500)]


def test_a_headband_on_the_table_raises_contact_lost_until_it_is_worn_again(tmp_path):
    with Kept(tmp_path, labels=MUSE) as bed:
        found = statuses(
            bed, np.vstack([muse(240, loose=range(4), since=120), muse(60, loose=(), since=0)])
        )
    assert not any(status.alerts for status in found[:24] + found[-6:])
    assert all(status.alerts == ("contact_lost",) for status in found[36:48])
    assert found[47].electrodes == dict.fromkeys(MUSE, "no_contact")


def test_each_electrode_is_told_before_the_first_epoch(tmp_path):
    rows = muse(25, loose=[1], since=0)
    rows[:, 2] = 800
    with Kept(tmp_path, labels=MUSE) as bed:
        last = statuses(bed, rows)[-1]
    assert last.electrodes == {"TP9": "good", "AF7": "no_contact", "AF8": "flat", "TP10": "good"}
    assert (last.channel, last.alerts) == ("TP9", ())


@pytest.fixture
def moved(tmp_path):
    rows = muse(300, loose=[1], since=150)
    rows[4000, 3] += 1500
    with Kept(tmp_path, labels=MUSE) as bed:
        bed.statuses = statuses(bed, rows)
    return bed, rows


def test_one_loose_electrode_wakes_nobody_and_every_message_names_the_lead(moved):
    bed, _ = moved
    assert not any(status.alerts for status in bed.statuses)
    assert [m.lead for m in bed.of("stage")] == ["AF7-TP10"] * 5 + ["AF8-TP9"] * 5
    assert bed.of("stage")[1].faults == ("spikes",)
    assert bed.of("preview")[-1].lead == bed.statuses[-1].channel == "AF8-TP9"


def test_the_report_and_the_export_say_which_lead_and_which_faults(moved, tmp_path):
    bed, rows = moved
    report = json.loads(invoke("report", "latest", "--json", "--data-dir", tmp_path).stdout)
    assert report["lead_minutes"] == {"AF7-TP10": 2.5, "AF8-TP9": 2.5}
    assert report["fault_minutes"] == {"spikes": 0.5}
    assert "Spikes from the device" in invoke("report", "latest", "--data-dir", tmp_path).stdout
    invoke("export", "latest", tmp_path / "night.bdf", "--data-dir", tmp_path)
    export = edfio.read_bdf(tmp_path / "night.bdf")
    assert [signal.label for signal in export.signals] == ["Staged lead", *MUSE]
    staged = np.append(rows[:15_000, 1] - rows[:15_000, 3], rows[15_000:, 2] - rows[15_000:, 0])
    np.testing.assert_allclose(export.signals[0].data, staged, atol=0.01)
    assert {(30, 30, "Fault: spikes"), (150, 150, "Lead: AF8-TP9")} < set(export.annotations)
    again = rows_of(invoke("score", tmp_path / "night.bdf", "--details").stdout)
    assert [(r["stage"], r["lead"]) for r in again] == [(m.stage, m.lead) for m in bed.of("stage")]


def test_a_restart_goes_on_with_the_lead_that_had_taken_over(moved, tmp_path):
    with Kept(tmp_path, labels=MUSE, clock=moved[0].clock) as bed:
        bed.feed(muse(60, loose=(), since=0))
    assert [(m.epoch, m.lead) for m in bed.of("stage")] == [(10, "AF8-TP9"), (11, "AF8-TP9")]


def test_the_status_gives_the_true_rate_and_says_why(tmp_path):
    with Kept(tmp_path, rate=256, preview=0) as bed:
        for start in range(0, 4000, 50):
            stamps = 5000 + (start + np.arange(50)) / 200
            block = Block(eeg_like(20, 200)[start : start + 50, None], stamps)
            bed.receive(block, bed.clock + (start + 50) / 200)
        status = status_of(bed)
    assert status.rate == 200
    assert "so 200 Hz is used" in status.detail
