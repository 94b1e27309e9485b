"""Simulated boards on a bench. They share no code with what measures them."""

from typing import NamedTuple

import numpy as np
from scipy import signal

from streamstage.base.blocks import Signal
from streamstage.base.montage import single
from streamstage.doctor.listening import Heard


class Board(NamedTuple):
    """Sizes are in µV at the inputs, and filters are (Hz, order)."""

    rate: float = 250
    high_pass: tuple[float, int] | None = None
    low_pass: tuple[float, int] | None = None
    filters: str = "analogue"
    """Or `digital`, or `decimating` for an analogue board that samples fast and decimates."""
    noise: float = 1.0
    hum: float = 0.0
    mains: float = 50.02
    step: float = 0.0
    offset: float = 0.0
    reach: float = np.inf

    def recorded(self, hz=1.0, height=100.0, seconds=20, duty=0.5, seed=0):
        """A square wave, which is switched on with the board; of height 0 for shorted inputs."""
        rng, fine = np.random.default_rng(seed), 1 if self.filters == "digital" else 24
        time = np.arange(round(seconds * self.rate) * fine) / (self.rate * fine)
        samples = height * ((time * hz + rng.random()) % 1 < duty)
        for kind, given in (("high", self.high_pass), ("low", self.low_pass)):
            if given:
                sections = signal.butter(*given[::-1], kind, fs=self.rate * fine, output="sos")
                samples = signal.sosfilt(sections, samples)
        decimating = self.filters == "decimating"
        samples = signal.resample_poly(samples, 1, fine) if decimating else samples[::fine]
        samples = samples + self.noise * rng.normal(size=samples.size) + self.offset
        samples += self.hum * np.sqrt(2) * np.sin(2 * np.pi * self.mains * time[::fine])
        samples = samples.clip(-self.reach, self.reach)
        return np.round(samples / self.step) * self.step if self.step else samples


def heard_of(samples, rate, unit="uV", limits=None, **more):
    montage = single(Signal("EEG", rate, unit, limits))
    detached = np.zeros(len(samples), np.uint32)
    return Heard(montage=montage, samples=samples[:, None], detached=detached, **more)
