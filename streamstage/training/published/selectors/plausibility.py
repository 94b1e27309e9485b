"""The plausibility scores of Zhang et al. (2021), and their guided search."""

import heapq
from collections.abc import Iterator
from itertools import islice

import numpy as np
from scipy.linalg import eigvalsh

from streamstage.training.published.arrays import Floats, Integers
from streamstage.training.published.pairs import neighbour_pairs
from streamstage.training.published.selectors.base import Selector


def plausibility_terms(ratios: Floats, criterion: int) -> Floats:
    """What each variance ratio, cannot-link over must-link, adds to PS1 or PS2 (in nats)."""
    if criterion == 1:
        useful = np.maximum(ratios, 1)
        return (useful - np.log(useful) - 1) / 2
    return (ratios - np.log1p(ratios)) / 2


def plausibility(must: Floats, cannot: Floats, criterion: int) -> float:
    """PS1 or PS2 of a feature subset, from the covariances of its pairs' differences."""
    return float(plausibility_terms(eigvalsh(cannot, must), criterion).sum())


def subsets_by_sum(values: Floats, size: int) -> Iterator[Integers]:
    """Every subset of `size` indices, in order of falling sum of `values`."""
    order = np.argsort(-values, kind="stable")
    ranked = values[order]
    first = tuple(range(size))
    queue, seen = [(-ranked[:size].sum(), first)], {first}
    while queue:
        loss, ranks = heapq.heappop(queue)
        yield order[list(ranks)]
        for place, rank in enumerate(ranks):
            successor = (*ranks[:place], rank + 1, *ranks[place + 1 :])
            if rank + 1 < len(values) and rank + 1 not in ranks and successor not in seen:
                seen.add(successor)
                heapq.heappush(queue, (loss + ranked[rank] - ranked[rank + 1], successor))


class PlausibilityScore(Selector):
    """Keeps the subset with the highest PS1 or PS2 (`criterion`) of the `iterations` it visits.

    Subsets are visited in order of their score under independent features. `scores_` is 1 for
    the kept columns, and `plausibility_` is their joint score.
    """

    def __init__(
        self,
        count: int = 20,
        *,
        criterion: int = 1,
        iterations: int = 200,
        neighbours: int = 50,
        anchors: int = 1000,
        random_state: int = 0,
    ) -> None:
        self.count = count
        self.criterion = criterion
        self.iterations = iterations
        self.neighbours = neighbours
        self.anchors = anchors
        self.random_state = random_state

    def _score(self, X: Floats, y: Integers) -> Floats:
        if self.criterion not in (1, 2):
            raise ValueError(f"criterion is 1 for PS1 or 2 for PS2, not {self.criterion!r}.")
        pairs = neighbour_pairs(
            X, y, anchors=self.anchors, neighbours=self.neighbours, seed=self.random_state
        )
        must, cannot = pairs.covariances(X)

        def joint(subset: Integers) -> float:
            block = np.ix_(subset, subset)
            return plausibility(must[block], cannot[block], self.criterion)

        alone = plausibility_terms(np.diag(cannot) / np.diag(must), self.criterion)
        visited = islice(subsets_by_sum(alone, min(self.count, len(alone))), self.iterations)
        best = max(visited, key=joint)
        self.plausibility_ = joint(best)
        return np.isin(np.arange(len(alone)), best).astype(float)
