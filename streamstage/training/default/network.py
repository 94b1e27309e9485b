"""The recurrent member of the ensemble, and its training."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice, tee

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from streamstage.features.running import PRESENT
from streamstage.training.default.optimiser import Optimiser
from streamstage.training.default.stretches import Stretch

SPAN = 32
"""A training step takes so many consecutive epochs from each of several stretches, its lanes."""
LIMIT = 6.0
"""Standardised inputs are clipped to this, so that no artefact can throw the memory far off."""

_POOL_PER_LANE = 5
_NEIGHBOUR_WEIGHT = 0.5
_MIXING = 0.3
_WARM_UP_STEPS = 30

State = tuple[Tensor, Tensor]


class Network(nn.Module):
    """A dense layer, an LSTM on it, and a linear read-out of both."""

    centre: Tensor
    scale: Tensor

    def __init__(self, classes: int, dense: int, hidden: int) -> None:
        super().__init__()
        self.register_buffer("centre", torch.zeros(PRESENT))
        self.register_buffer("scale", torch.ones(PRESENT))
        self.dense = nn.Linear(PRESENT, dense)
        self.memory = nn.LSTM(dense, hidden)
        self.stage = nn.Linear(dense + hidden, classes)
        # Guessing the stages before and after is asked only in training.
        self.neighbours = nn.Linear(dense + hidden, 2 * classes)
        with torch.no_grad():
            self.memory.get_parameter("bias_hh_l0")[hidden : 2 * hidden] += 1  # begin by keeping

    def forward(self, rows: Tensor, state: State | None = None) -> tuple[Tensor, State]:
        """What the read-outs see of rows (time, lanes, PRESENT), and the memory after them."""
        inputs = ((rows - self.centre) * self.scale).clamp(-LIMIT, LIMIT)
        dense = torch.relu(self.dense(inputs))
        remembered, after = self.memory(dense, state)
        return torch.cat([dense, remembered], dim=-1), after

    def standardise(self, sample: Iterable[Stretch]) -> None:
        """Fit the input scaling to a sample of stretches."""
        rows = np.vstack([stretch.rows[:, :PRESENT] for stretch in sample])
        self.centre.copy_(torch.from_numpy(rows.mean(axis=0, dtype=float)))
        self.scale.copy_(torch.from_numpy(1 / np.maximum(rows.std(axis=0, dtype=float), 0.02)))

    def sharpen(self, factor: float) -> None:
        """Make the network surer, or less sure, of the same stages."""
        with torch.no_grad():
            self.stage.weight.mul_(factor)
            self.stage.bias.mul_(factor)

    def lean(self, log_odds: Sequence[float]) -> None:
        """Add to the log odds of each stage."""
        with torch.no_grad():
            self.stage.bias.add_(torch.tensor(log_odds))

    def probabilities(self, rows: NDArray[np.float32]) -> NDArray[np.float32]:
        """For consecutive context rows, from a cold start."""
        with torch.no_grad():
            seen, _ = self(torch.from_numpy(rows[:, None, :PRESENT]))
            return self.stage(seen[:, 0]).softmax(dim=-1).numpy()


def lanes_for(epochs: float) -> int:
    """Few epochs fill few lanes."""
    return int(np.clip(epochs / SPAN / 4, 8, 48))


def train_networks(
    networks: Sequence[Network],
    material: Iterator[Stretch],
    rng: np.random.Generator,
    *,
    steps: int,
    lanes: int,
    rate: float,
    decay: float,
    rotated: bool,
    class_weights: NDArray[np.float64],
    advance: Callable[[], None],
) -> None:
    """Side by side, each in its own order through the same stretches, which are dear to make."""
    # The last row is the target of the label -1.
    targets = torch.tensor(np.vstack([np.diag(class_weights), 0 * class_weights])).float()
    optimisers = [Optimiser(one.parameters(), decay=decay, rotated=rotated) for one in networks]
    losses = [
        _losses(network, _batches(own, lanes, rng), targets, lanes, rng)
        for network, own in zip(networks, tee(material, len(networks)), strict=True)
    ]
    for step in range(steps):
        for network, loss, optimiser in zip(networks, losses, optimisers, strict=True):
            next(loss).backward()
            nn.utils.clip_grad_norm_(network.parameters(), 1.0, foreach=True)
            optimiser.step(rate * min((step + 1) / _WARM_UP_STEPS, 1 - step / steps))
        advance()


def _losses(
    network: Network,
    batches: Iterator[tuple[Tensor, Tensor, Tensor]],
    targets: Tensor,
    lanes: int,
    rng: np.random.Generator,
) -> Iterator[Tensor]:
    """The loss on each batch. The memory is carried along each stretch.

    Each lane is blended with a little of its neighbour, rows and labels alike (mixup), since
    there are few sleepers and a network soon knows them by heart.
    """
    kind = torch.bfloat16 if _has_bfloat16() else torch.float32
    state = (torch.zeros(1, lanes, network.memory.hidden_size),) * 2
    blend = torch.zeros(1, lanes, 1)
    for rows, labels, carried in batches:
        drawn = torch.from_numpy(rng.beta(_MIXING, _MIXING, blend.shape)).float()
        blend = torch.where(carried, blend, torch.minimum(drawn, 1 - drawn))
        state = ((state[0].detach() * carried).to(kind), (state[1].detach() * carried).to(kind))
        with torch.autocast("cpu", enabled=kind == torch.bfloat16):
            seen, state = network(_blended(rows, blend), state)
            logits = torch.cat([network.stage(seen), network.neighbours(seen)], dim=-1)
        yield _loss(logits.float(), _blended(targets[labels].flatten(2), blend))


def _blended(values: Tensor, blend: Tensor) -> Tensor:
    return torch.lerp(values, values.roll(1, dims=1), blend)


def _loss(logits: Tensor, targets: Tensor) -> Tensor:
    """Cross-entropy. Epochs go last, because a softmax over a short last axis is slow."""
    logits, targets = (
        each.flatten(0, 1).T.contiguous().unflatten(0, (3, -1)) for each in (logits, targets)
    )
    now, before, after = -(targets * logits.log_softmax(dim=1)).sum(dim=1).mean(dim=1)
    return now + _NEIGHBOUR_WEIGHT * (before + after)


def _has_bfloat16() -> bool:
    """Whether the processor computes in it. Emulated, it would be slower than float32."""
    return bool(getattr(torch.cpu, "_is_avx512_bf16_supported", bool)())


def _batches(
    material: Iterator[Stretch], lanes: int, rng: np.random.Generator
) -> Iterator[tuple[Tensor, Tensor, Tensor]]:
    """Rows, labels (now, before, after), and for each lane whether its stretch goes on."""
    pool = list(islice(material, _POOL_PER_LANE * lanes))
    running: list[Iterator[tuple[NDArray[np.float32], NDArray[np.int64]]]] = [iter(())] * lanes
    while True:
        rows = np.zeros((SPAN, lanes, PRESENT), np.float32)
        labels = np.full((SPAN, lanes, 3), -1)
        carried = np.ones((1, lanes, 1), bool)
        for lane in range(lanes):
            if (piece := next(running[lane], None)) is None:
                drawn = rng.integers(len(pool))
                running[lane], pool[drawn] = _pieces(pool[drawn]), next(material)
                piece, carried[0, lane] = next(running[lane]), False
            rows[: len(piece[0]), lane], labels[: len(piece[0]), lane] = piece
        yield torch.from_numpy(rows), torch.from_numpy(labels), torch.from_numpy(carried)


def _pieces(stretch: Stretch) -> Iterator[tuple[NDArray[np.float32], NDArray[np.int64]]]:
    padded = np.concatenate([[-1], stretch.labels, [-1]])
    labels = np.column_stack([stretch.labels, padded[:-2], padded[2:]])
    for start in range(0, len(labels), SPAN):
        yield stretch.rows[start : start + SPAN, :PRESENT], labels[start : start + SPAN]
