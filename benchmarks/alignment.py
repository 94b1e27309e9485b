"""How closely `align` finds a known offset and drift in real EEG, and whether it refuses strangers.

    python -m benchmarks.alignment [PAIRS]

No two devices' recordings of one night are at hand. So the reference is a real recording, and the
device's signal is made from it: mixed with another person's EEG, put on another clock and rate,
filtered, inverted and cut. Only the rows "two real leads" compare different electrodes, which a
Muse recorded together. Each row draws PAIRS pairs, 12 by default.
"""

import functools
import sys
import time
from pathlib import Path

import edfio
import numpy as np
from scipy.signal import butter, resample_poly, sosfilt, sosfiltfilt

from streamstage.alignment.search import align
from streamstage.alignment.signals import Signals, prepared
from streamstage.base.blocks import Signal
from streamstage.base.errors import InputError
from streamstage.base.montage import single

SHARED = Path(__file__).resolve().parents[2] / "shared" / "data"
NIGHT = SHARED / "recordings" / "ucddb018.edf"
SLEEPERS = [SHARED / "recordings" / "SC4001E0-from-861.edf", *sorted(SHARED.glob("partial/*.edf"))]
MUSES = sorted(SHARED.glob("headbands/muse-awake-*.edf"))
FINE = 512
FILTERS = [
    [],
    [(1, 0.16, "high"), (2, 40, "low")],
    [(2, 1, "high"), (4, 15, "low")],
    [(4, 0.5, "high"), (4, 29.5, "low")],
    [(1, 3, "high")],
    [(1, 3.4, "high"), (1, 1.6, "low")],
]


@functools.cache
def read(path, channel=0):
    signal = edfio.read_edf(path).signals[channel]
    return (signal.data - signal.data.mean()).astype(np.float32), round(signal.sampling_frequency)


@functools.lru_cache(maxsize=4)
def fine(path, channel=0):
    """So finely sampled that a straight line between samples is exact enough, with unit power."""
    samples, rate = read(path, channel)
    return resample_poly(samples / samples.std(), FINE, rate)


def signals(samples, rate):
    montage = single(Signal("EEG", rate))
    return Signals("made", prepared("made", montage, rate, [(0, samples[:, None].astype(float))]))


def device(rng, source, *, share=1.0, ppm=200, minutes=None, outside=0.2, gaps=0.1, other=None):
    """Its signals, and the true offset and drift. `outside` of it may lie beyond the reference."""
    rate = int(rng.choice([100, 125, 200, 250, 256]))
    whole = len(source) / FINE
    seconds = 60 * minutes if minutes else whole * rng.uniform(0.8, 1)
    offset = rng.uniform(-outside * seconds, whole - (1 - outside) * seconds)
    drift = rng.uniform(-ppm, ppm)
    places = (offset + np.arange(int(seconds * rate)) / rate * (1 + drift / 1e6)) * FINE
    first = places.astype(int).clip(0, len(source) - 2)
    samples = source[first] + (places - first) * (source[first + 1] - source[first])
    samples[(places < 0) | (places > len(source) - 2)] = 0
    if other is not None:
        # Backwards, so that it is unrelated even where it is the same recording.
        stranger = other[::-1][(np.arange(len(samples)) * FINE // rate) % len(other)]
        samples = np.sqrt(share) * samples + np.sqrt(1 - share) * stranger
    for order, corner, kind in FILTERS[rng.integers(len(FILTERS))]:
        samples = sosfilt(butter(order, corner, kind, fs=rate, output="sos"), samples)
    samples = np.round(rng.choice([-40, 40]) * samples / samples.std()) + 800
    for fill in np.nan, np.nan, 0, 800:
        at = rng.integers(len(samples))
        samples[at : at + int(gaps / 4 * len(samples))] = fill
    return signals(samples, rate), offset, drift


def mixed(rng, paths=SLEEPERS, **how):
    path = paths[rng.integers(len(paths))]
    other = fine(SLEEPERS[rng.integers(len(SLEEPERS))])
    return *device(rng, fine(path), other=other, **how), signals(*read(path))


def slow_waves_shared(rng, corner):
    """The device has the reference's EEG below `corner` Hz, and a stranger's above."""
    path, other = (SLEEPERS[at] for at in rng.choice(len(SLEEPERS), 2, replace=False))
    low, high = (butter(4, corner, kind, fs=FINE, output="sos") for kind in ("low", "high"))
    own = sosfiltfilt(low, fine(path))
    source = own + np.resize(sosfiltfilt(high, fine(other)), len(own))
    return *device(rng, source), signals(*read(path))


def noisy(rng):
    path = SLEEPERS[rng.integers(len(SLEEPERS))]
    noise = rng.normal(size=len(fine(path)))
    return *device(rng, fine(path), share=0.5, other=noise), signals(*read(path))


def two_leads(rng, ours, theirs):
    """Each lead is two of TP9, AF7, AF8 and TP10, so that the Muse's own reference cancels."""
    path = MUSES[rng.integers(len(MUSES))]
    source, reference = (read(path, a)[0] - read(path, b)[0] for a, b in (ours, theirs))
    made = device(rng, resample_poly(source, FINE, 256), outside=0, gaps=0)
    return *made, signals(reference, 256)


def strangers(rng, paths):
    first, second = (paths[at] for at in rng.choice(len(paths), 2, replace=False))
    return device(rng, fine(first))[0], None, None, signals(*read(second))


CASES = {
    "a whole night, half shared": lambda rng: mixed(rng, [NIGHT], share=0.5, outside=0.5),
    "1 to 4 hours, all shared": mixed,
    "1 to 4 hours, half shared": lambda rng: mixed(rng, share=0.5),
    "half shared, half white noise": noisy,
    "shared only below 2 Hz": lambda rng: slow_waves_shared(rng, 2),
    "a fifth shared": lambda rng: mixed(rng, share=0.2),
    "a twentieth shared": lambda rng: mixed(rng, share=0.05),
    "half shared, 60 % in gaps": lambda rng: mixed(rng, share=0.5, gaps=0.6),
    "half shared, up to 3 % of drift": lambda rng: mixed(rng, share=0.5, ppm=30_000),
    "20 minutes, half shared": lambda rng: mixed(rng, share=0.5, minutes=20),
    "5 minutes, half shared": lambda rng: mixed(rng, share=0.5, minutes=5, outside=0),
    "two real leads, 8 minutes awake": lambda rng: two_leads(rng, (1, 0), (2, 3)),
    "strangers: other sleepers or nights": lambda rng: strangers(rng, SLEEPERS),
    "strangers: Muses on one task": lambda rng: strangers(rng, MUSES),
}


def main(pairs=12, *words):
    print("| Pairs | Aligned | Sure | Sure but off | Offset, median and worst | Drift | CPU |")
    for number, (name, make) in enumerate(CASES.items()):
        if not all(word in name for word in words):
            continue
        errors, sure, wrong, aligned, spent = [], 0, 0, 0, 0.0
        for seed in range(int(pairs)):
            ours, offset, drift, theirs = make(np.random.default_rng([number, seed]))
            began = time.process_time()
            try:
                found = align(ours, theirs)
            except InputError:
                continue
            finally:
                spent += time.process_time() - began
            aligned += 1
            if offset is not None:
                errors.append((abs(found.offset_seconds - offset), abs(found.drift_ppm - drift)))
                sure += found.confidence == "high"
                wrong += found.confidence == "high" and (errors[-1][0] > 0.1 or errors[-1][1] > 10)
        middle, worst = (how(errors or [(np.nan,) * 2], axis=0) for how in (np.median, np.max))
        print(
            f"| {name} | {aligned} of {pairs} | {sure} | {wrong} | {middle[0]:.3f}, {worst[0]:.3f} "
            f"s | {middle[1]:.2f}, {worst[1]:.2f} ppm | {spent / int(pairs):.1f} s |",
            flush=True,
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
