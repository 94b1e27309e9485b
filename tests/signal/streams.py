"""Made-up streams in which each sample's value is its true place, and their way to runs."""

from typing import NamedTuple

import numpy as np

from streamstage.base.blocks import Block
from streamstage.signal.timing.timeline import Timeline

NOW = 1_800_000_000.0
UPTIME = 5000.0


class Packet(NamedTuple):
    places: np.ndarray
    stamps: np.ndarray | None
    arrival: float


def packets(seconds, rate=256, *, size=12, start=0.0, declared=None, jitter=0.0, seed=0):
    """In real time. With `declared`, each packet is back-dated at that rate from its last stamp."""
    places = np.arange(round(seconds * rate), dtype=float)
    parts = np.split(places, range(size, len(places), size))
    delays = np.random.default_rng(seed).uniform(0, jitter, len(parts))
    stream = []
    for part, delay in zip(parts, delays, strict=True):
        end = start + part[-1] / rate + delay
        stamps = UPTIME + end - (part[-1] - part) / (declared or rate)
        stream.append(Packet(part + round(start * rate), stamps, NOW + end))
    return stream


def thinned(stream, share, seed=0):
    """Without a share of its packets, but with the first and the last."""
    draws = np.random.default_rng(seed).random(len(stream))
    return [
        stream[0],
        *(p for p, x in zip(stream[1:-1], draws, strict=False) if x >= share),
        stream[-1],
    ]


def restamped(stream, change):
    return [one._replace(stamps=change(one.stamps)) for one in stream]


def live(stream, timeline, speed=1.0):
    runs = []
    for places, stamps, arrival in stream:
        block, arrival = Block(places[:, None], stamps), NOW + (arrival - NOW) / speed
        runs += timeline.place(block, arrival=arrival, clock_offset=NOW - UPTIME)
    return runs + timeline.flush()


def recorded(stream, rate, *, read=4096, **options):
    """A file's timeline, and its runs."""
    timeline = Timeline(rate, live=False, **options)
    places, stamps = (np.concatenate([one[at] for one in stream]) for at in (0, 1))
    parts = Block(places[:, None], stamps).parts(read)
    return timeline, [run for part in parts for run in timeline.place(part)] + timeline.flush()


def on_axis(runs):
    """The samples, with NaN for the missing ones."""
    return np.concatenate([np.r_[np.full(r.missing, np.nan), r.samples[:, 0]] for r in runs])


def lost(runs):
    return sum(run.missing for run in runs)


def count(stream):
    return sum(len(one.places) for one in stream)
