"""How often a scoring that is shifted in time is noticed, on the 157 scored nights of Sleep-EDF.

python -m benchmarks.shifted_scorings
"""

import numpy as np

from benchmarks.alignment import SHARED
from streamstage.training.datasets.nights import load_nights
from streamstage.training.datasets.shifts import better_shift


def moved(labels, epochs):
    """Each stage comes `epochs` too early, and what is moved out of the night is lost."""
    padded = np.pad(labels, abs(epochs), constant_values=-1)
    return padded[abs(epochs) + epochs :][: len(labels)]


def main():
    nights = load_nights(SHARED / "sleep-edf" / "nights.csv")
    print(f"Of {len(nights)} nights:\n| Scoring | Warned | With the right shift |")
    for epochs in 0, 1, -2, 3, -10, 120, -240:
        found = [better_shift(night.features, moved(night.labels, epochs)) for night in nights]
        warned, right = sum(map(bool, found)), found.count(30 * epochs)
        print(f"| {30 * epochs} s early | {warned} | {right} |", flush=True)
    for length in 120, 240:
        parts = [
            (night.features[at : at + length], night.labels[at : at + length])
            for night in nights
            for at in range(0, len(night.labels) - length, 400)
        ]
        warned = sum(bool(better_shift(*part)) for part in parts)
        print(f"| as published, in {len(parts)} parts of {length} epochs | {warned} | |")
    others = zip(nights, nights[7:] + nights[:7], strict=True)
    found = [better_shift(a.features, np.resize(b.labels, len(a.labels))) for a, b in others]
    print(f"| another night's | {sum(map(bool, found))} | |")


if __name__ == "__main__":
    main()
