"""Streams that lie about time, from the file or the source to the stages and the store."""

import time

import numpy as np
import pytest

from replay.simulator import simulate_night
from streamstage import Stager
from streamstage.base.blocks import Block
from streamstage.store.reader import list_nights, open_night
from tests.commands import invoke, rows_of
from tests.daemon.keeping import Kept, stored_channels, verdicts


@pytest.mark.parametrize(
    ("name", "epochs", "quality", "warning"),
    [
        ("muselsl-30-percent-lost.csv.gz", 9, "noisy", "of 256 samples a second arrive"),
        ("declares-250-sends-125.xdf", 10, "good", "so 125 Hz is used"),
        ("sender-restarted.xdf", 10, "good", ""),
        ("mind-monitor-spring-berlin.csv.gz", 10, "good", ""),
    ],
)
def test_a_file_keeps_its_length(shared, caplog, name, epochs, quality, warning):
    rows = rows_of(invoke("score", shared / "faults" / name).stdout)
    assert len(rows) == epochs
    assert sum(row["quality"] == quality for row in rows) >= 9
    assert warning in caplog.text


def send(bed, samples, start, *, dated_at=200):
    """At 200 Hz, in chunks of 50."""
    for at in range(0, len(samples), 50):
        end = start + (at + 49) / 200
        block = Block(samples[at : at + 50, None], end - np.arange(50)[::-1] / dated_at)
        bed.receive(block, end)
    bed.nights.hear(time.time())


@pytest.mark.parametrize("declared_next", [256, 200])
def test_a_night_at_another_rate_than_declared_is_stored_as_it_came_and_continued(
    tmp_path, caplog, declared_next
):
    samples, start = simulate_night(epochs=3, rate=200)[0], time.time()
    with Kept(tmp_path, rate=256, preview=0) as before:
        send(before, samples[:8000], start)
        assert "so 200 Hz is used" in before.nights.pipeline.warning
        assert before.nights.pipeline.warning in caplog.text
    with Kept(tmp_path, rate=declared_next, preview=0) as after:
        send(after, samples[9000:], start + 45)
    samples[8000:9000] = np.nan
    assert len(list_nights(tmp_path)) == 1
    np.testing.assert_array_equal(stored_channels(tmp_path)[:, 0], samples)
    with open_night(tmp_path, "latest") as night:
        assert (night.info.rate, night.info.declared_rate) == (200, 256)
        assert verdicts(night.record().stages) == verdicts(Stager(200).push(samples))


def test_no_epoch_is_good_while_loss_and_rate_cannot_be_told_apart(tmp_path):
    samples = simulate_night(epochs=2, rate=200)[0]
    with Kept(tmp_path, rate=256, preview=0) as bed:
        send(bed, samples, time.time(), dated_at=256)
        assert (
            bed.nights.pipeline.rate,
            "does not show which" in bed.nights.pipeline.warning,
        ) == (200, True)
    assert [m.stage for m in bed.of("stage")] == [e.stage for e in Stager(200).push(samples)]
    assert {(m.quality, "uncertain_rate" in m.faults) for m in bed.of("stage")} == {("noisy", True)}
