"""The Coyote Optimization Algorithm beside random search, on standard test functions.

    python benchmarks/coyote.py

Prints the median over seeds of the best cost found. Every function's minimum is 0.
"""

import numpy as np

from streamstage.training.published.coyote import coyote_search, random_search

SEEDS = range(11)
SETUPS = (
    {"dimensions": 10, "budget": 5000, "packs": 4, "coyotes": 5},
    {"dimensions": 5, "budget": 22, "packs": 2, "coyotes": 3},  # as in the recipe
)


def sphere(x):
    return x @ x


def rosenbrock(x):
    return np.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2)


def rastrigin(x):
    return np.sum(x**2 + 10 - 10 * np.cos(2 * np.pi * x))


def ackley(x):
    funnel = 20 * np.exp(-0.2 * np.sqrt(np.mean(x**2)))
    return 20 + np.e - funnel - np.exp(np.mean(np.cos(2 * np.pi * x)))


def griewank(x):
    return 1 + x @ x / 4000 - np.prod(np.cos(x / np.sqrt(np.arange(1, len(x) + 1))))


HALF_WIDTHS = {sphere: 100, rosenbrock: 30, rastrigin: 5.12, ackley: 32.768, griewank: 600}


def medians(function, *, dimensions, budget, **population):
    """Of coyotes and of random search. The box is moved, so that its centre is no help."""
    half, costs = HALF_WIDTHS[function], []
    for seed in SEEDS:
        shift = np.random.default_rng([1, seed]).uniform(-half / 2, half / 2, (dimensions, 1))
        bounds = shift + np.array([-half, half])
        coyotes = coyote_search(function, bounds, budget=budget, seed=seed, **population)
        costs.append((coyotes.cost, random_search(function, bounds, budget=budget, seed=seed).cost))
    return np.median(costs, axis=0)


def main():
    names = [f"{who}, {setup['budget']:,}" for setup in SETUPS for who in ("Coyotes", "Random")]
    print("| Function |", " | ".join(names), "|")
    print("|---" * (len(names) + 1) + "|")
    for function in HALF_WIDTHS:
        cells = [f"{cost:.3g}" for setup in SETUPS for cost in medians(function, **setup)]
        print(f"| {function.__name__.title()} |", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
