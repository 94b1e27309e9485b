"""Where slow-wave cues fall on the wave before the device: mean error, circular SD, cues a minute.

python -m benchmarks.slow_waves [gated] [devices] [lighter] [leads] [rhythms] [others] [athena]
"""

import functools
import gzip
from collections.abc import Callable, Iterator
from datetime import datetime
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace
from scipy.signal import resample_poly

from benchmarks import interferers
from benchmarks.front_end import Filters
from benchmarks.harness import SHARED, Row, lead_of, print_tables
from benchmarks.wave_baselines import locked_loop, threshold
from firmware_bridge.athena import AthenaDecoder
from streamstage.base.blocks import Samples
from streamstage.base.front_end import FrontEnd
from streamstage.loop.cue_settings import SOUND_NOTICE
from streamstage.loop.gates import GateSettings
from tests.loop import phases

LATENCIES = (0.05, 0.1, 0.15, 0.2)
NOISE = 1.0
"""µV RMS that a simulated device adds after its filters, so that undoing them is not free."""
MUSE = {"TP9": -0.7, "AF7": 0.3, "AF8": 0.3, "TP10": -0.7}
"""Each electrode's share of the frontal wave, against Fpz."""


class Scalp(NamedTuple):
    """Real EEG, upright and with 20 µV in a usual epoch, that stands for the wave on the scalp."""

    samples: Samples
    rate: int
    gate: GateSettings

    @property
    def time(self) -> Samples:
        return np.arange(self.samples.size) / self.rate

    def cell(self, onsets: list[float], gate: np.ndarray) -> str:
        if len(onsets) < 20:
            return "too few cues"
        hits = phases.hits(onsets, phases.reference(self.samples, self.rate), self.rate, gate)
        return f"{round(hits.mean):+d}° ± {hits.spread:.0f}°, {hits.per_minute:.1f}"

    def tracked(self, recorded: Samples, front_end: FrontEnd, gate: np.ndarray) -> list[float]:
        first = max(0, int(np.argmax(gate)) - 600 * self.rate)
        onsets = phases.aimed(recorded[first:], self.rate, front_end=front_end)
        return phases.allowed(onsets + first / self.rate, self.rate, gate)

    def cued(self, recorded: Samples, **options: object) -> tuple[list[float], np.ndarray]:
        onsets, gate = phases.through_pipeline(recorded, self.rate, self.gate, preview=0, **options)
        return onsets[0.1], gate

    def behind(self, filters: Filters) -> Samples:
        noise = np.random.default_rng(0).normal(0, NOISE, self.samples.size)
        return filters.passed(self.samples, self.rate) + noise


SLEEPERS = {
    "ucddb018": ("ucddb018", -1, (0, 12_000), phases.STRICT),
    "SC4001E0": ("SC4001E0-from-861", 1, (4500, 6960), phases.LENIENT),
}
"""The file, its sign, the seconds up to the end of its deep sleep, and its gate."""
ASLEEP = replace(phases.STRICT, stages=("N2", "N3"))


@functools.cache
def scalps(*, whole: bool = False) -> list[Scalp]:
    found = []
    for name, sign, (start, end), gate in SLEEPERS.values():
        lead, rate = lead_of(SHARED / "recordings" / f"{name}.edf")
        usual = np.median(lead.reshape(-1, 30 * rate).std(axis=1))
        lead = lead if whole else lead[start * rate : end * rate]
        found.append(Scalp(sign * 20 * (lead - lead.mean()) / usual, rate, gate))
    return found


@functools.cache
def _undisturbed(sleeper: int) -> tuple[dict[float, list[float]], np.ndarray]:
    return phases.through_pipeline(*scalps()[sleeper], LATENCIES)


def _last_parts() -> list[Scalp]:
    """Half an hour of mostly N3, for the tables that run the whole pipeline again and again.

    The model is slow to call N3 what a night begins with, so their gate takes N2 too.
    """
    return [Scalp(one.samples[-1800 * one.rate :], one.rate, ASLEEP) for one in scalps()]


def gated() -> Iterator[Row]:
    """With no device between, while the N3 gate is open, beside the baselines."""
    yield "Recording", "Method", *(f"{latency} s" for latency in LATENCIES)
    for at, (name, scalp) in enumerate(zip(SLEEPERS, scalps(), strict=True)):
        onsets, gate = _undisturbed(at)
        title = f"{name}, {gate.sum() / scalp.rate / 60:.0f} min"
        yield title, "Tracker", *(scalp.cell(one, gate) for one in onsets.values())
        yield from _baselines(scalp, gate)


def _baselines(scalp: Scalp, gate: np.ndarray) -> Iterator[Row]:
    lead, rate, _ = scalp
    wave = phases.reference(lead, rate)

    def centred(choices: list[Samples]) -> str:
        allowed = [phases.allowed(choice, rate, gate) for choice in choices]
        best = min(allowed, key=lambda one: abs(phases.hits(one, wave, rate, gate).mean))
        return scalp.cell(best, gate)

    passes = [locked_loop(lead, rate, gate, turn) for turn in np.radians(range(-150, 60, 10))]
    yield "", "Phase-locked loop", *(centred([p + late for p in passes]) for late in LATENCIES)
    troughs = threshold(lead, rate, gate, 0)
    waits = (np.arange(latency, 0.9, 0.03) for latency in LATENCIES)
    yield "", "Threshold", *(centred([troughs + wait for wait in some]) for some in waits)


DECLARED = (
    *(Filters(0.16), Filters(0.5), Filters(1), Filters(0.5, 2), Filters(1, 2)),
    *(Filters(3), Filters(3, 2), Filters(0.5, 4), Filters(1, 4)),
    *(Filters(0.5, 2, 15, 2), Filters(3.4, 1, 1.6)),
)
MISTAKEN = (
    *((Filters(0.5, 2), Filters()), (Filters(1), Filters())),
    *((Filters(1, 2), Filters(1)), (Filters(1), Filters(0.7))),
)


def devices() -> Iterator[Row]:
    """Behind simulated devices, 0.1 s ahead, while the N3 gate was open without a device."""
    yield "Device", "Declared", *SLEEPERS

    def cells(true: Filters, front_end: FrontEnd, sign: int = 1) -> Iterator[str]:
        for at, one in enumerate(scalps()):
            gate = _undisturbed(at)[1]
            yield one.cell(one.tracked(sign * one.behind(true), front_end, gate), gate)

    for true, said in (*zip(DECLARED, DECLARED, strict=True), *MISTAKEN):
        words = "rightly" if said == true else str(said) or "not"
        yield true, words, *cells(true, FrontEnd(**said._asdict()))
    yield "inverted", "rightly", *cells(Filters(), FrontEnd(inverted=True), -1)
    yield "inverted", "not", *cells(Filters(), FrontEnd(), -1)


def lighter() -> Iterator[Row]:
    """The whole recordings, with N2 in the gate and no device between."""
    yield "Gate", *SLEEPERS
    wider = [one._replace(gate=ASLEEP) for one in scalps(whole=True)]
    yield "N2 and N3", *(one.cell(*one.cued(one.samples)) for one in wider)


def leads() -> Iterator[Row]:
    """After electrodes go flat half way, behind a declared first-order high-pass at 1 Hz."""
    yield "Change", *SLEEPERS
    for title, shares, lost in (
        ("AF7-TP10 to AF8-TP9", MUSE, ["AF7"]),
        ("AF7-TP10 to an ear alone", MUSE, ["AF7", "AF8"]),
        ("AF7-TP10 to the forehead alone", MUSE, ["TP9", "TP10"]),
        ("to an unnamed channel that is wired the other way", {"ch1": 1, "ch2": -1}, ["ch1"]),
    ):
        cells = []
        for scalp in _last_parts():
            rows = np.outer(Filters(1).passed(scalp.samples, scalp.rate), list(shares.values()))
            rows += np.random.default_rng(0).normal(0, NOISE / 2, rows.shape)
            half = len(rows) // 2
            rows[half:, [list(shares).index(label) for label in lost]] = 0
            onsets, gate = scalp.cued(rows, labels=list(shares), high_pass=1)
            gate[:half] = False
            cells.append(scalp.cell([x for x in onsets if x * scalp.rate > half], gate))
        yield title, *cells


Added = Callable[[Samples, int, np.random.Generator], Samples]
_pulse = functools.partial(interferers.pulse, per_minute=62, shape="notched")
_breath = functools.partial(interferers.pulse, per_minute=15, shape="round")
ADDED: dict[str, Added] = {
    **{f"pulse of {size} µV": functools.partial(_pulse, height=size) for size in (15, 30, 60)},
    "round pulse of 60 µV, uneven": functools.partial(
        _pulse, height=60, shape="round", per_minute=52, unsteady=0.06
    ),
    **{f"breath of {size} µV": functools.partial(_breath, height=size) for size in (100, 300)},
    "pops of 200 µV, every 10 s": functools.partial(
        interferers.pops, height=200, every=10, rise=0.005, decay=0.4
    ),
    "slow pops of 200 µV": functools.partial(
        interferers.pops, height=200, every=10, rise=0.04, decay=0.4
    ),
}


def rhythms() -> Iterator[Row]:
    """With an artefact added. Locking is the resultant length of the cues' phases on it."""
    yield "Added", *(f"{name}{what}" for name in SLEEPERS for what in ("", ": locking"))
    for title, make in ADDED.items():
        cells = []
        for scalp in _last_parts():
            added = make(scalp.time, scalp.rate, np.random.default_rng(0))
            onsets, gate = scalp.cued(scalp.samples + added)
            there = np.interp(onsets, scalp.time, phases.reference(added, scalp.rate))
            # Weighted by size, since between pops there is nothing to lock to.
            locking = abs(there.sum()) / np.abs(there).sum() if onsets else 0.0
            cells += [
                scalp.cell(onsets, gate),
                f"{len(onsets)} cues" + f", {locking:.2f}" * (len(onsets) >= 20),
            ]
        yield title, *cells


def others() -> Iterator[Row]:
    """The tracker alone, in the joined N3 epochs of 12 other patients: the median and the worst."""
    yield "Device, declared", "Mean error", "Circular SD", "Cues a minute"
    patients = []
    for path in sorted((SHARED / "partial").glob("ucddb*.edf")):
        lead, rate = lead_of(path)
        deep = lead[phases.scored_as(path, rate, lead.size)][: 1200 * rate]
        patients.append(Scalp(-40 * (deep - deep.mean()) / deep.std(), rate, phases.STRICT))
    for filters in (Filters(), Filters(1), Filters(0.5, 2), Filters(1, 2), Filters(3)):
        front_end = FrontEnd(**filters._asdict())
        yield (
            str(filters) or "none",
            *_summary([_alone(x, x.behind(filters), front_end) for x in patients]),
        )
    for title, change in (("none, at 256 Hz with hum", _humming), ("none, 1 % lost", _lossy)):
        faster = [x._replace(samples=resample_poly(x.samples, 2, 1), rate=256) for x in patients]
        yield title, *_summary([_alone(x, change(x), FrontEnd()) for x in faster])


def _humming(scalp: Scalp) -> Samples:
    return scalp.samples + 400 * np.sin(2 * np.pi * 50.05 * scalp.time)


def _lossy(scalp: Scalp) -> Samples:
    lost = np.repeat(np.random.default_rng(0).random(scalp.samples.size // 12 + 1) < 0.01, 12)
    return np.where(lost[: scalp.samples.size], np.nan, scalp.samples)


def _alone(scalp: Scalp, recorded: Samples, front_end: FrontEnd) -> phases.Hits:
    rate, gate = scalp.rate, np.ones(recorded.size, bool)
    onsets = scalp.tracked(recorded, front_end, gate)
    return phases.hits(onsets, phases.reference(scalp.samples, rate), rate, gate)


def _summary(hits: list[phases.Hits]) -> Row:
    means, spreads, paces = np.array(hits).T
    return (
        f"{np.median(means):+.0f}°, {max(means, key=abs):+.0f}°",
        f"{np.median(spreads):.0f}°, {spreads.max():.0f}°",
        f"{np.median(paces):.1f}, {paces.min():.1f}",
    )


def athena() -> Iterator[Row]:
    """The share of a real Athena's samples that come in time for a cue with a sound."""
    yield "Capture", *(f"{latency} s" for latency in LATENCIES)
    for path in sorted((SHARED / "devices").glob("athena-*.txt.gz")):
        decoder, arrivals = AthenaDecoder(), []
        for line in gzip.decompress(path.read_bytes()).decode().splitlines():
            stamp, uuid, data = line.split("\t")
            time = datetime.fromisoformat(stamp).timestamp()
            for batch in decoder.feed(uuid, bytes.fromhex(data), time):
                arrivals += [np.nan] * batch.missing + [time] * len(batch.values)
        delays = np.array(arrivals) - np.arange(len(arrivals)) / 256
        parts = (part[~np.isnan(part)] for part in np.array_split(delays, delays.size // 2560))
        ages = np.concatenate([part - part.min() for part in parts if part.size])
        yield path.name, *(f"{np.mean(ages <= x - SOUND_NOTICE):.0%}" for x in LATENCIES)


if __name__ == "__main__":
    tables = gated, devices, lighter, leads, rhythms, others, athena
    print_tables({table.__name__: table for table in tables}, __doc__)
