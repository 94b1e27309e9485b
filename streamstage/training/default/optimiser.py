"""AdamW, taken along the principal axes of each matrix's gradients.

This is the method known as SOAP. The inputs are strongly correlated, which slows plain AdamW.
"""

from collections.abc import Iterable

import torch
from torch import Tensor

_MOMENTUM, _SECOND_MOMENT, _COVARIANCE = 0.9, 0.98, 0.98
_REFRESH_STEPS = 30


class Optimiser:
    """Unless `rotated`, it is plain AdamW, which suits a few steps from trained weights."""

    def __init__(self, parameters: Iterable[Tensor], *, decay: float, rotated: bool) -> None:
        self._moments = [_Moments(each, rotated and each.ndim == 2) for each in parameters]
        self._decay, self._steps = decay, 0

    def step(self, rate: float) -> None:
        """Move the weights against their gradients, and clear those."""
        self._steps += 1
        unbiased = (1 - _SECOND_MOMENT**self._steps) ** 0.5 / (1 - _MOMENTUM**self._steps)
        refresh = self._steps in (5, 15) or self._steps % _REFRESH_STEPS == 0
        with torch.no_grad():
            for moments in self._moments:
                weights = moments.weights
                assert weights.grad is not None
                direction = moments.direction(weights.grad, refresh)
                weights.mul_(1 - rate * self._decay).sub_(direction, alpha=rate * unbiased)
                weights.grad = None


class _Moments:
    """The running moments of one tensor's gradient. The second is kept along the axes."""

    def __init__(self, weights: Tensor, rotated: bool) -> None:
        self.weights = weights
        self._first, self._second = torch.zeros_like(weights), torch.zeros_like(weights)
        self._covariances = [torch.zeros(size, size) for size in weights.shape if rotated]
        self._axes = [torch.eye(size) for size in weights.shape if rotated]

    def direction(self, gradient: Tensor, refresh: bool) -> Tensor:
        self._first.lerp_(gradient, 1 - _MOMENTUM)
        if not self._axes:
            return self._scaled(self._first, gradient)
        for covariance, side in zip(self._covariances, (gradient, gradient.T), strict=True):
            covariance.addmm_(side, side.T, beta=_COVARIANCE)
        left, right = self._axes
        scaled = self._scaled(left.T @ self._first @ right, left.T @ gradient @ right)
        if refresh:
            self._axes = [_principal_axes(covariance) for covariance in self._covariances]
            new_left, new_right = self._axes
            self._second = (new_left.T @ left) ** 2 @ self._second @ (right.T @ new_right) ** 2
        return left @ scaled @ right.T

    def _scaled(self, first: Tensor, gradient: Tensor) -> Tensor:
        self._second.lerp_(gradient * gradient, 1 - _SECOND_MOMENT)
        return first / (self._second.sqrt() + 1e-8)


def _principal_axes(covariance: Tensor) -> Tensor:
    """Scaled and lifted first, since dead units leave rows of zeros on which the solver fails."""
    lifted = covariance / (covariance.trace() + 1e-30) + 1e-7 * torch.eye(len(covariance))
    return torch.linalg.eigh(lifted.double())[1].float()
