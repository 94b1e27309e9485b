"""Faults combine at night. `python -m benchmarks.fault_mixes` runs many more of these."""

from collections import Counter
from concurrent.futures import ThreadPoolExecutor

from tests.night_faults.mixes import BRIEF, LASTING, run_night
from tests.pulse import require_pulse

SEEDS, MIXES = (3, 4, 7), 8
"""These seeds restart the daemon under each of the lasting faults."""


def test_every_promise_holds_through_mixes_of_faults():
    require_pulse()
    with ThreadPoolExecutor(len(SEEDS)) as pool:
        outcomes = [*pool.map(lambda seed: run_night(seed, MIXES, reply_limit=60), SEEDS)]
    broken = [f"{promise}: {line}" for outcome in outcomes for promise, line in outcome.broken]
    assert not broken, "\n".join(broken)
    counts = sum((outcome.counts for outcome in outcomes), Counter())
    assert counts["mixes"] == len(SEEDS) * MIXES
    assert all(counts[fault] for fault in LASTING | BRIEF)
    assert min(counts["gate openings"], counts["cues in real time"]) >= counts["mixes"] / 2
