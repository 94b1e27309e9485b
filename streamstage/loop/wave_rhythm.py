"""Telling when a trace keeps time, as a pulse or a breath does and slow waves never do."""

import math

import numpy as np

from streamstage.base.blocks import Samples

_BLOCKS = 10  # in a second
_BEND = 4
"""Blocks. A second difference across so many keeps what the tracker follows."""
_NEAREST, _FURTHEST = 24, 65
"""Blocks after which slow waves no longer resemble themselves, and those of a slow breath."""
_MEMORIES = np.array([[30.0], [100.0], [300.0]])  # seconds
_CHANCE = 2.35
"""The likeness that slow waves hardly reach by chance, times the root of the seconds seen."""
_HARMLESS = 0.1
_RELEASE = 0.6


class WaveRhythm:
    """By the autocorrelation some seconds back, which is about such a rhythm's share of the power.

    A short memory finds a large one soon, and a long memory finds a small one.
    """

    def __init__(self) -> None:
        self.steady = False
        """Whether cues would lock to it."""
        self._blocks = np.empty(0)
        self._products = np.zeros((len(_MEMORIES), _FURTHEST + 1))
        self._weights = np.zeros((len(_MEMORIES), 2))

    def forget(self) -> None:
        """Note that a second is left out."""
        self._blocks = np.empty(0)

    def learn(self, second: Samples) -> None:
        """Take the next second of the trace."""
        edges = np.arange(_BLOCKS + 1) * second.size // _BLOCKS
        means = np.add.reduceat(second, edges[:-1]) / np.diff(edges)
        kept = _FURTHEST + 2 * _BEND
        self._blocks = blocks = np.concatenate([self._blocks[-kept:], means])
        if blocks.size < kept + _BLOCKS:
            return
        bends = blocks[2 * _BEND :] - 2 * blocks[_BEND:-_BEND] + blocks[: -2 * _BEND]
        products = np.correlate(bends, bends[-_BLOCKS:])[::-1]
        if not (power := float(bends @ bends) / bends.size) > 0:
            return
        # Loud seconds count for more, but not by their power, or a few would pass for many.
        weight, fading = math.sqrt(power), 1 - 1 / _MEMORIES
        self._products = self._products * fading + products / weight
        self._weights = self._weights * fading ** [1, 2] + [weight, power]
        seconds = self._weights[:, 0] ** 2 / self._weights[:, 1]
        likeness = self._products[:, _NEAREST:].max(axis=1) / self._products[:, 0]
        excess = (likeness / np.maximum(_HARMLESS, _CHANCE / np.sqrt(seconds))).max()
        self.steady = bool(excess > (_RELEASE if self.steady else 1))
