"""Multiclass Gaussian process classification (MGC in Prabhakar et al. 2022)."""

from dataclasses import dataclass

import numpy as np
import torch
from scipy.spatial.distance import cdist
from scipy.special import ndtr
from torch import Tensor, nn

from streamstage.training.published.arrays import Floats, Integers, Labels
from streamstage.training.published.classifiers.base import Classifier
from streamstage.training.published.classifiers.descent import array, minimise, reproducible
from streamstage.training.published.graph import Graph, Value

_BATCH = 256
_JITTER = 1e-4
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(20)
_WEIGHTS = _WEIGHTS / _WEIGHTS.sum()


def chance_of_being_largest(means: Floats, deviations: Floats) -> Floats:
    """For independent Gaussians [rows, classes], by Gauss-Hermite quadrature."""
    values = means[:, :, None] + deviations[:, :, None] * _NODES
    below = ndtr((values[..., None] - means[:, None, None]) / deviations[:, None, None])
    own = np.eye(means.shape[1], dtype=bool)[:, None]
    chances = np.where(own, 1, below).prod(axis=3) @ _WEIGHTS
    return chances / chances.sum(axis=1, keepdims=True)


@dataclass(frozen=True)
class Latent:
    """The posterior of one class's function, noise included.

    With k = exp(−Σ precision (x − point)²) over the points, its mean is k·weights and its
    variance `prior` − kᵀ reduction k.
    """

    points: Floats
    precision: Floats
    weights: Floats
    reduction: Floats
    prior: float

    def moments(self, X: Floats) -> tuple[Floats, Floats]:
        """Mean and standard deviation at each row."""
        kernel = np.exp(-cdist(X, self.points, "sqeuclidean", w=self.precision))
        explained = np.sum(kernel @ self.reduction * kernel, axis=1)
        return kernel @ self.weights, np.sqrt(self.prior - explained)

    def to_onnx(self, graph: Graph, x: Value) -> tuple[Value, Value]:
        kernel = graph.gaussian_kernel(x, self.points, self.precision)
        terms = graph.op("Mul", graph.op("MatMul", kernel, self.reduction), kernel)
        variance = graph.op("Sub", self.prior, graph.op("ReduceSum", terms, [1]))
        return graph.op("MatMul", kernel, self.weights[:, None]), graph.op("Sqrt", variance)


class _Posterior(nn.Module):
    """Sparse variational posteriors of all classes' functions, whitened at inducing points."""

    def __init__(self, points: Tensor, classes: int, spread: float) -> None:
        super().__init__()
        count, width = points.shape
        self.points = nn.Parameter(points.repeat(classes, 1, 1))
        self.log_precision = nn.Parameter(points.new_full((classes, 1, width), -np.log(spread)))
        self.log_amplitude = nn.Parameter(points.new_full((classes, 1), 0.5))
        self.log_noise = nn.Parameter(points.new_zeros((classes, 1)))
        self.mean = nn.Parameter(points.new_zeros((classes, count, 1)))
        self.root = nn.Parameter(0.3 * torch.eye(count).to(points).repeat(classes, 1, 1))

    def sample(self, x: Tensor) -> Tensor:
        """One draw of the noiseless functions at each row: [classes, rows]."""
        basis = torch.linalg.solve_triangular(self._cholesky(), self._kernel(x), upper=False)
        variance = 1 - basis.square().sum(1) + (self.root.tril().mT @ basis).square().sum(1)
        mean = (self.mean * basis).sum(1)
        draw = mean + variance.clamp_min(1e-9).sqrt() * torch.randn_like(mean)
        return self.log_amplitude.exp() * draw

    def chance(self, functions: Tensor, labels: Tensor) -> Tensor:
        """That the labelled class's function is the largest once noise is added to each."""
        noise = self.log_noise.exp()
        own = functions.gather(0, labels[None]).T + noise[labels] * torch.tensor(_NODES)
        below = torch.special.ndtr((own - functions[..., None]) / noise[..., None])
        is_own = (torch.arange(len(functions))[:, None] == labels)[..., None]
        return torch.where(is_own, 1, below).clamp_min(1e-30).log().sum(0).exp() @ torch.tensor(
            _WEIGHTS
        )

    def divergence(self) -> Tensor:
        """Kullback-Leibler divergence from the prior."""
        squares = self.root.tril().square().sum() + self.mean.square().sum()
        log_determinant = self.root.diagonal(dim1=1, dim2=2).square().log().sum()
        return (squares - self.mean.numel() - log_determinant) / 2

    def latents(self) -> list[Latent]:
        whiten = array(torch.linalg.inv(self._cholesky()))
        amplitudes, noises = array(self.log_amplitude.exp()), array(self.log_noise.exp())
        latents = []
        for each, root in enumerate(array(self.root.tril())):
            scaled = amplitudes[each] * whiten[each]
            latent = Latent(
                points=array(self.points[each]),
                precision=array(self.log_precision[each, 0].exp()),
                weights=scaled.T @ array(self.mean[each, :, 0]),
                reduction=scaled.T @ (np.eye(len(root)) - root @ root.T) @ scaled,
                prior=float(amplitudes[each, 0] ** 2 + noises[each, 0] ** 2),
            )
            latents.append(latent)
        return latents

    def _kernel(self, x: Tensor) -> Tensor:
        scale = (self.log_precision / 2).exp()
        points, rows = self.points * scale, x * scale
        squares = points.square().sum(2)[:, :, None] + rows.square().sum(2)[:, None]
        return torch.baddbmm(squares, points, rows.mT, beta=-1, alpha=2).exp()

    def _cholesky(self) -> Tensor:
        jitter = _JITTER * torch.eye(self.points.shape[1])
        return torch.linalg.cholesky(self._kernel(self.points) + jitter)


class GaussianProcess(Classifier):
    """One latent function a class; the label is the largest, or wrong with chance `mislabelled`.

    Each function has a squared-exponential kernel with its own amplitude, noise and length
    scales. These and `inducing` points are learnt by stochastic variational inference.
    """

    def __init__(
        self,
        *,
        inducing: int = 48,
        mislabelled: float = 0.01,
        steps: int = 400,
        random_state: int = 0,
    ) -> None:
        self.inducing = inducing
        self.mislabelled = mislabelled
        self.steps = steps
        self.random_state = random_state

    def _fit(self, X: Floats, y: Integers, groups: Labels | None) -> None:
        rows, labels = torch.tensor(X), torch.tensor(y)
        spread = max(2 * float(X.var(axis=0).sum()), 1e-12)
        with reproducible(self.random_state):
            points = rows[torch.randperm(len(X))[: self.inducing]]
            posterior = _Posterior(points, len(self.classes_), spread)
            slope, floor = self._label_noise()

            def negative_bound() -> Tensor:
                batch = torch.randint(len(X), (_BATCH,))
                chance = posterior.chance(posterior.sample(rows[batch]), labels[batch])
                return posterior.divergence() / len(X) - (slope * chance + floor).log().mean()

            minimise(negative_bound, posterior.parameters(), steps=self.steps, rate=0.04)
        self.latents_ = posterior.latents()

    def _label_noise(self) -> tuple[float, float]:
        """A label's probability is slope × the chance that its function is largest + floor."""
        floor = self.mislabelled / max(len(self.classes_) - 1, 1)
        return 1 - floor * len(self.classes_), floor

    def _probabilities(self, X: Floats) -> Floats:
        means, deviations = np.stack([latent.moments(X) for latent in self.latents_], axis=2)
        slope, floor = self._label_noise()
        return slope * chance_of_being_largest(means, deviations) + floor

    def to_onnx(self, graph: Graph, x: Value) -> Value:
        moments = zip(*(latent.to_onnx(graph, x) for latent in self.latents_), strict=True)
        means, deviations = (graph.op("Concat", *each, axis=1) for each in moments)
        slope, floor = self._label_noise()
        chances = _add_chances(graph, means, deviations, len(self.classes_))
        return graph.op("Add", graph.op("Mul", chances, slope), floor)


def _add_chances(graph: Graph, means: Value, deviations: Value, classes: int) -> Value:
    """`chance_of_being_largest`, over the axes [rows, class, node, rival]."""
    spread = graph.op("Mul", graph.op("Unsqueeze", deviations, [2, 3]), _NODES[:, None])
    values = graph.op("Add", graph.op("Unsqueeze", means, [2, 3]), spread)
    leads = graph.op("Sub", values, graph.op("Unsqueeze", means, [1, 2]))
    scales = graph.op("Mul", graph.op("Unsqueeze", deviations, [1, 2]), np.sqrt(2))
    # ONNX Runtime has Erf and ReduceProd in single precision only.
    erf = graph.op("Erf", graph.single(graph.op("Div", leads, scales)))
    below = graph.op("Mul", graph.op("Add", erf, np.float32(1)), np.float32(0.5))
    below = graph.op("Max", below, np.eye(classes, dtype=np.float32)[:, None])
    product = graph.double(graph.op("ReduceProd", below, axes=[3], keepdims=0))
    return graph.normalised(graph.op("MatMul", product, _WEIGHTS))
