"""What lies on top of the EEG on a real head, as docs/signal.md gives it.

    python -m benchmarks.interference [lines] [pops] [snoring] [pulse] [wild] [false] [speed]

Each fault is added to ucddb018, scaled to 20 µV, and the stages are held against its scorer. An
epoch without a stage counts as wrong. STREAMSTAGE_BENCHMARK_MODEL names a bundle other than the
shipped one.
"""

import os
import time
from collections import Counter
from collections.abc import Callable, Iterator
from functools import cache, partial

import numpy as np
from scipy.signal import resample_poly

from benchmarks import interferers
from benchmarks.harness import SHARED, Row, lead_of, print_tables, real_night, scored_kappa
from streamstage import Epoch, Stager
from streamstage.base.blocks import Samples
from streamstage.model.runtime import Model, load_model

BUNDLE = os.environ.get("STREAMSTAGE_BENCHMARK_MODEL")
REPAIRS = ("line", "impedance_tone", "pops", "snoring", "pulse", "wild_samples", "unrepaired")
RATES = (128, 250, 100, 256, 125, 512)
HOURS = ((0, 7), (0, 7), (1.7, 7), (0, 7), (0.6, 3.9), (0, 7), (3.2, 7))
"""The cases of a fault take turns at these rates, and at lasting from one hour to another."""

Case = dict[str, object]


@cache
def model() -> Model:
    return load_model(BUNDLE)


@cache
def night(rate: int = 128) -> Samples:
    """ucddb018 about zero, with 20 µV in a usual epoch."""
    if rate != 128:
        return resample_poly(night(), rate, 128)
    samples = real_night()
    return (samples - samples.mean()) * 20 / np.median(samples.reshape(-1, 3840).std(axis=1))


def staged(samples: Samples, rate: int) -> list[Epoch]:
    return Stager(rate, model=model()).push(samples)


def _kappa(epochs: list[Epoch]) -> float:
    return scored_kappa([epoch.stage for epoch in epochs])


@cache
def _clean(rate: int) -> float:
    return _kappa(staged(night(rate), rate))


def _table(make: Callable[..., Samples], words: set[str], cases: list[Case]) -> Iterator[Row]:
    yield "Case", "Hz", "Hours", "Change of kappa", "Named", "`good`"
    changes = []
    for number, case in enumerate(cases):
        rate, (first, last) = RATES[number % len(RATES)], HOURS[number % len(HOURS)]
        seconds = np.arange(night(rate).size) / rate
        lasting = (seconds >= first * 3600 + 11 * bool(first)) & (seconds < last * 3600)
        added = make(seconds, rate, np.random.default_rng(number), **case)
        epochs = staged(night(rate) + added * lasting, rate)
        changes.append(_kappa(epochs) - _clean(rate))
        during = epochs[round(first * 120) : round(last * 120)]
        yield (
            ", ".join(f"{key} {value}" for key, value in case.items()),
            rate,
            f"{first:g} to {last:g}",
            f"{changes[-1]:+.3f}",
            f"{np.mean([not words.isdisjoint(epoch.faults) for epoch in during]):.0%}",
            f"{np.mean([epoch.quality == 'good' for epoch in during]):.0%}",
        )
    yield "**Median, worst**", "", "", f"{np.median(changes):+.3f}, {min(changes):+.3f}", "", ""


def lines() -> Iterator[Row]:
    """Steady lines and tones, in µV RMS. Above half the rate they fold."""
    cases: list[Case] = [
        {"hertz": 25, "rms": 10},
        {"hertz": 31.25, "rms": 3000},
        {"hertz": 60, "rms": 60, "drift": 0.03, "swell": 0.1},
        {"hertz": 16.67, "rms": 15, "drift": 0.05, "overtones": 2},
        {"hertz": 31.25, "rms": 30},
        {"hertz": 10, "rms": 10},
        {"hertz": 13.3, "rms": 5, "overtones": 2},
        {"hertz": 50, "rms": 30, "drift": 0.03},
        {"hertz": 36, "rms": 3, "drift": 0.5},
        {"hertz": 100, "rms": 200, "drift": 0.06, "swell": 0.2},
        {"hertz": 6, "rms": 20, "drift": 0.05},
        {"hertz": 12, "rms": 40, "drift": 0.3, "swell": 0.1},
        {"hertz": 19, "rms": 15, "drift": 2, "swell": 0.2},
        {"hertz": 3.5, "rms": 15},
        {"hertz": 1.5, "rms": 30},
    ]
    return _table(interferers.line, {"line", "impedance_tone", "pulse"}, cases)


def pops() -> Iterator[Row]:
    """Electrode pops: µV, seconds between them, and the time constants of rise and decay."""
    keys = "height", "every", "rise", "decay", "rebound"
    cases = [
        (200, 10, 0, 0.3),
        (200, 10, 0.01, 0.5),
        (80, 5, 0, 0.15),
        (500, 20, 0.005, 2),
        (150, 3, 0.003, 0.3),
        (200, 10, 0.03, 0.6),
        (300, 8, 0.005, 0.5, 0.5),
        (1500, 30, 0.002, 0.2),
        (100, 10, 0.015, 1),
        (250, 6, 0, 0.05),
        (50, 10, 0, 0.4),
        (300, 15, 0.02, 0.15),
    ]
    return _table(interferers.pops, {"pops"}, [dict(zip(keys, x, strict=False)) for x in cases])


def snoring() -> Iterator[Row]:
    """Snoring: µV RMS in a band, for a share of each breath of so many seconds."""
    cases: list[Case] = [
        {"rms": 15, "band": (25, 60), "breath": 4, "share": 0.3},
        {"rms": 40, "band": (20, 100), "breath": 3.3, "share": 0.4},
        {"rms": 6, "band": (25, 45), "breath": 5, "share": 0.3},
        {"rms": 100, "band": (30, 90), "breath": 4.5, "share": 0.25, "silent": 0.15},
        {"rms": 15, "band": (15, 45), "breath": 4, "share": 0.35, "unsteady": 0.15},
        {"rms": 20, "band": (28, 40), "breath": 3.5, "share": 0.3, "pitched": True},
        {"rms": 20, "band": (25, 60), "breath": 6, "share": 0.2, "unsteady": 0.2, "silent": 0.2},
        {"rms": 25, "band": (35, 48), "breath": 2.6, "share": 0.5},
        {"rms": 15, "band": (20, 40), "breath": 5.5, "share": 0.55},
        {"rms": 30, "band": (10, 50), "breath": 4, "share": 0.3},
    ]
    return _table(interferers.snoring, {"snoring"}, cases)


def pulse() -> Iterator[Row]:
    """A pulse wave: µV from trough to peak, beats a minute, and its shape."""
    keys = "height", "per_minute", "shape", "unsteady"
    cases = [
        (50, 62, "round", 0.015),
        (50, 55, "notched"),
        (50, 75, "steep"),
        (25, 60, "round"),
        (100, 48, "notched"),
        (50, 66, "sine"),
        (200, 70, "steep"),
        (60, 95, "round"),
        (60, 58, "steep", 0.06),
        (35, 80, "notched"),
    ]
    return _table(interferers.pulse, {"pulse"}, [dict(zip(keys, x, strict=False)) for x in cases])


def wild() -> Iterator[Row]:
    """Wild samples in the third minute of ucddb018's first two hours, against the clean stages."""
    yield "Samples", "Stages changed after 4 epochs", "Largest change of a probability after them"
    rng, clean = np.random.default_rng(0), night()[: 240 * 3840]
    before = staged(clean, 128)[10:]
    for size in (1e6, 1e9, 1e29, 1e30):
        for kind, values in (("constant", np.ones), ("noise", partial(rng.normal, 0, 1))):
            for onset, seconds in ((130, 1), (149.5, 1), (140, 20)):
                samples, first = clean.copy(), round(128 * onset)
                samples[first : first + 128 * seconds] = size * values(128 * seconds)
                pairs = list(zip(before, staged(samples, 128)[10:], strict=True))
                moved = max(
                    abs(p - b.probabilities[stage])
                    for a, b in pairs
                    if a.probabilities and b.probabilities
                    for stage, p in a.probabilities.items()
                )
                changed = sum(a.stage != b.stage for a, b in pairs)
                yield f"{seconds} s of {size:g}, {kind}, at {onset} s", changed, moved


GROUPS = {
    "ucddb018": "recordings/ucddb018.edf",
    "Sleep-EDF excerpts": "recordings/S*.edf",
    "12 apnea patients": "partial/ucddb*.edf",
    "daytime wake": "partial/*daytime.edf",
    "awake on a Muse": "headbands/muse*.edf",
    "awake on a MindWave": "headbands/mindwave*.edf",
    "`tgam-bedtime`": "headbands/tgam*.edf",
}


def false_repairs() -> Iterator[Row]:
    """The share of real recordings' epochs with each word. Nobody has marked their true faults."""
    yield "Recordings", "Epochs", *(f"`{word}`" for word in REPAIRS)
    for name, pattern in GROUPS.items():
        epochs = [e for path in sorted(SHARED.glob(pattern)) for e in staged(*lead_of(path))]
        counts = Counter(fault for epoch in epochs for fault in epoch.faults)
        yield name, len(epochs), *(f"{counts[word] / len(epochs):.1%}" for word in REPAIRS)


def speed() -> Iterator[Row]:
    """The median CPU time of one live decision, in ms."""
    yield "Signal", "100 Hz", "256 Hz"
    samples, own = lead_of(SHARED / "recordings" / "SC4001E0-from-861.edf")
    signals = {
        "Sleep-EDF, clean": lambda rate: resample_poly(samples, rate, own),
        "ucddb018, with its line": lambda rate: night(rate)[200 * 30 * rate :],
    }
    for name, at_rate in signals.items():
        medians = []
        for rate in (100, 256):
            stager, times = Stager(rate, model=model()), []
            for epoch in at_rate(rate)[: 230 * 30 * rate].reshape(230, -1):
                start = time.thread_time()
                stager.push(epoch)
                times.append(time.thread_time() - start)
            medians.append(1000 * float(np.median(times)))
        yield name, *medians


if __name__ == "__main__":
    tables = {"lines": lines, "pops": pops, "snoring": snoring, "pulse": pulse, "wild": wild}
    print_tables(tables | {"false": false_repairs, "speed": speed}, __doc__)
