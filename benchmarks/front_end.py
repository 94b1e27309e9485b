"""What a device's filters cost the stages, as they came and once they are declared.

    python -m benchmarks.front_end [single] [narrow] [ordinary] [wearers] [refused]

Each table takes about a minute. An epoch without a stage counts as wrong.
STREAMSTAGE_BENCHMARK_MODEL names a bundle other than the shipped one.
"""

from collections.abc import Iterator
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.signal import butter, resample_poly, sosfilt

from benchmarks.faults import BEDTIME_OPENING, EPOCH, OPEN_INPUTS, RATE, night, open_input
from benchmarks.harness import SHARED, Row, print_tables, scored_kappa
from benchmarks.interference import BUNDLE, model
from streamstage import Epoch, Stager, score
from streamstage.base.blocks import Samples


class Filters(NamedTuple):
    high_pass: float = 0
    high_pass_order: int = 1
    low_pass: float = 0
    low_pass_order: int = 1

    def __str__(self) -> str:
        corners = (("high-pass", *self[:2]), ("low-pass", *self[2:]))
        words = ", ".join(f"{name} {hz:g} Hz/{order}" for name, hz, order in corners if hz)
        return words or "none"

    def passed(self, samples: Samples, rate: int) -> Samples:
        for kind, hz, order in (("high", *self[:2]), ("low", *self[2:])):
            if hz:
                samples = sosfilt(butter(order, hz, kind, fs=rate, output="sos"), samples)
        return samples


NARROW = (Filters(3.4, 1, 1.6), Filters(1.6, 1, 7), Filters(3, 2, 30, 2), Filters(2, 1, 15, 2))
ORDINARY = (
    *(Filters(0.3, 1, 35, 2), Filters(0.5, 2, 40, 2), Filters(0.5, 4, 30, 4)),
    *(Filters(1), Filters(1, 2), Filters(3)),
)
CONVERTERS = {
    "none": (128, 0.0, 0.0),
    "1 % noise, 500 Hz": (500, 0.01, 0.0),
    "steps of 10 %, 250 Hz": (250, 0.0, 0.1),
    "5 % noise, 200 Hz": (200, 0.05, 0.0),
    "20 % noise, 128 Hz": (128, 0.2, 0.0),
}
"""Rate, noise and the size of a step, the last two over a usual epoch's RMS after the filters."""


@cache
def _night_at(rate: int) -> Samples:
    return resample_poly(night(), rate, RATE)


def _recorded(filters: Filters, rate: int, noise: float, step: float) -> Samples:
    samples = filters.passed(_night_at(rate), rate)
    usual = np.median(samples.reshape(-1, 30 * rate).std(axis=1))
    samples = samples + usual * (30 + noise * np.random.default_rng(0).normal(size=samples.size))
    return np.round(samples / (step * usual)) if step else samples


def _staged(samples: Samples, rate: int, filters: Filters | None = None) -> list[Epoch]:
    return Stager(rate, model=model(), **(filters._asdict() if filters else {})).push(samples)


def _costs(devices: tuple[Filters, ...], converters: list[str]) -> Iterator[Row]:
    yield "Filters", "Converter", "As it came", "Declared", "Not good, as it came", "Declared"
    clean, changes = scored_kappa([epoch.stage for epoch in _staged(night(), RATE)]), []
    for filters, name in product(devices, converters):
        samples, rate = _recorded(filters, *CONVERTERS[name]), CONVERTERS[name][0]
        both = _staged(samples, rate), _staged(samples, rate, filters)
        changes.append([scored_kappa([epoch.stage for epoch in one]) - clean for one in both])
        poor = (f"{np.mean([epoch.quality != 'good' for epoch in one]):.0%}" for one in both)
        yield filters, name, *(f"{change:+.3f}" for change in changes[-1]), *poor
    for name, summary in (("median", np.median), ("worst", np.min)):
        yield name, "", *(f"{change:+.3f}" for change in summary(changes, axis=0)), "", ""


def single() -> Iterator[Row]:
    """The kappa that one fault costs ucddb018, at 20 µV and 256 Hz. `doctor` quotes these."""
    yield "Fault", "As it came", "Declared"
    rate, rng = 256, np.random.default_rng(0)
    scalp = _night_at(rate)
    white = rng.normal(size=scalp.size)
    clean = scored_kappa([epoch.stage for epoch in _staged(scalp + white, rate)])
    yield "none", clean, ""

    def cost(samples: Samples, filters: Filters | None = None) -> str:
        return f"{clean - scored_kappa([one.stage for one in _staged(samples, rate, filters)]):.3f}"

    for filters in (
        *(Filters(hz, order) for hz, order in product((0.5, 1, 3), (1, 2))),
        *(Filters(0, 1, hz, order) for hz, order in product((30, 15, 8), (1, 2))),
    ):
        samples = filters.passed(scalp, rate) + white
        yield filters, cost(samples), cost(samples, filters)
    for step in (5, 10, 20, 40):
        yield f"{step} µV a count", cost(np.round((scalp + white) / step)), ""
    for noise in (2, 3, 5, 10, 20):
        yield (
            f"{noise} µV of noise below 40 Hz",
            cost(scalp + noise * white * (rate / 80) ** 0.5),
            "",
        )


def narrow() -> Iterator[Row]:
    """The change in the kappa of ucddb018 behind narrow amplifiers."""
    return _costs(NARROW, list(CONVERTERS))


def ordinary() -> Iterator[Row]:
    """The same behind ordinary corners."""
    return _costs(ORDINARY, ["none", "5 % noise, 200 Hz", "20 % noise, 128 Hz"])


def wearers() -> Iterator[Row]:
    """Shares of wake, sleep and no stage. The shipped model has seen the people who are awake."""
    yield "Recordings", "Declared", "As it came", "Undone"
    for pattern, filters, opening in (
        ("headbands/muse-awake-*.edf", Filters(1), 0),
        ("headbands/mindwave-awake-*.edf", Filters(3), 0),
        ("headbands/tgam-bedtime.edf", Filters(3), BEDTIME_OPENING),
        ("faults/narrow-amplifier-awake.edf", NARROW[0], 0),
    ):
        cells = []
        for keywords in ({}, filters._asdict()):
            nights = (score(path, model=BUNDLE, **keywords) for path in SHARED.glob(pattern))
            awake = [stage and stage == "W" for one in nights for stage in one.stages[opening:]]
            cells.append(
                ", ".join(f"{awake.count(x) / len(awake):.1%}" for x in (True, False, None))
            )
        yield pattern, filters, *cells


def refused() -> Iterator[Row]:
    """The share of open inputs' epochs, after two minutes, that get no stage behind a device."""
    yield "Filters", "As it came", "Its worst kind", "Declared", "Its worst kind"
    for filters in (Filters(), *NARROW, *ORDINARY):
        rng, shares = np.random.default_rng(1), []
        for kind, _ in product(OPEN_INPUTS, range(6)):
            samples = filters.passed(open_input(kind, 12 * EPOCH, rng), RATE)
            samples += 0.3 * rng.normal(size=samples.size)
            both = _staged(samples, RATE), _staged(samples, RATE, filters)
            shares.append([np.mean([epoch.stage is None for epoch in one[4:]]) for one in both])
        by_kind = np.reshape(shares, (len(OPEN_INPUTS), -1, 2)).mean(axis=1).T
        yield filters, *(f"{x:.0%}" for kinds in by_kind for x in (kinds.mean(), kinds.min()))


if __name__ == "__main__":
    print_tables(
        {table.__name__: table for table in (single, narrow, ordinary, wearers, refused)}, __doc__
    )
