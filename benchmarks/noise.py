"""How much hum and broadband noise the stages of ucddb018 survive, and when they are `noisy`.

Levels are RMS over the night's median RMS in an epoch. The hum wanders in frequency and swells
and fades by a tenth, as an electrode's impedance does. At 100 Hz, 60 Hz hum folds to 40 Hz.

    python -m benchmarks.noise
"""

import numpy as np
from scipy import signal

from benchmarks.harness import real_night, scored_kappa
from streamstage import Stager


def hum(size: int, rate: int, hz: float) -> np.ndarray:
    time = np.arange(size) / rate
    wander = signal.sosfilt(
        signal.butter(1, 0.5, fs=rate, output="sos"), np.random.default_rng(0).normal(size=size)
    )
    phase = 2 * np.pi * hz * time + 3 * np.sin(time / 10)
    return np.sqrt(2) * np.sin(phase) * (1 + 0.1 * wander / wander.std())


def main() -> None:
    print("| disturbance | level | kappa | epochs `noisy` |")
    print("|---|---|---|---|")
    for name, rate, hz, levels in (
        ("none", 128, None, [0]),
        ("50 Hz hum, sampled at 256 Hz", 256, 50, [4, 8, 32, 128]),
        ("60 Hz hum, sampled at 256 Hz", 256, 60, [4, 8, 32, 128]),
        ("60 Hz hum, sampled at 100 Hz", 100, 60, [0.4, 1, 2, 4]),
        ("white noise, 0 to 50 Hz", 100, None, [0.5, 1, 1.5, 2, 3]),
    ):
        night = real_night(rate)
        rms = np.median(night.reshape(-1, 30 * rate).std(axis=1))
        added = (
            hum(night.size, rate, hz) if hz else np.random.default_rng(0).normal(size=night.size)
        )
        for level in levels:
            epochs = Stager(rate).push(night + level * rms * added)
            noisy = np.mean([epoch.quality == "noisy" for epoch in epochs])
            kappa = scored_kappa([epoch.stage for epoch in epochs])
            print(f"| {name} | {level:g} | {kappa:.2f} | {noisy:.0%} |")


if __name__ == "__main__":
    main()
