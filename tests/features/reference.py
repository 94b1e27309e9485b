"""The core features, straight from their definitions."""

import numpy as np
import pywt
from scipy import signal, stats


def reference_features(x):
    levels = pywt.wavedec(x, "db4", level=5, mode="symmetric")
    frequencies, _, frames = signal.stft(x, 100, nperseg=200)
    power = (np.abs(frames) ** 2).mean(axis=1)
    power /= power.sum()
    bands = [(0.5, 4), (4, 8), (8, 13), (13, 30), (30, 45)]
    fine, median = signal.welch(x, 100, "hamming", 400, 200, average="median")
    areas = np.array(
        [
            np.trapezoid(median[(fine >= low) & (fine <= high)])
            for low, high in [(0.5, 4), (4, 8), (8, 12), (12, 16), (16, 30)]
        ]
    )
    return np.array(
        [
            *(np.log(level.var()) for level in levels),
            *(stats.entropy(level**2) for level in levels),
            *(power[(frequencies >= low) & (frequencies <= high)].sum() for low, high in bands),
            stats.entropy(power),
            frequencies[np.argmax(np.cumsum(power) >= 0.95)],
            *(areas / areas.sum()),
        ]
    )
