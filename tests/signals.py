"""Quick stand-ins for EEG. They test the plumbing and say nothing about accuracy."""

import numpy as np
from scipy import signal


def eeg_like(seconds, rate=100, seed=0):
    """Low-passed noise of about 25 µV, with a 10 Hz rhythm that comes and goes."""
    rng = np.random.default_rng(seed)
    time = np.arange(int(np.ceil(seconds * rate))) / rate
    slow = signal.lfilter(*signal.butter(1, 1.5, fs=rate), rng.normal(size=time.size))
    rhythm = np.sin(2 * np.pi * 10 * time) * np.clip(np.sin(time / 40 + seed), 0, 1)
    return 25 * slow / slow.std() + 15 * rhythm


def sine(hz, seconds, rate):
    """A wave whose RMS is 1."""
    return np.sqrt(2) * np.sin(2 * np.pi * hz * np.arange(int(np.ceil(seconds * rate))) / rate + 1)
