"""Hold `evaluate`'s bias and limits of agreement against YASA's `SleepStatsAgreement`.

    streamstage evaluate ../shared/data/sleep-edf/nights.csv --model default --json > figures.json

Then, in an environment of its own, after `pip install yasa statsmodels`:

    python benchmarks/agreement_against_yasa.py figures.json

YASA gets each night's statistics and sleeper. The status is 1 if any figure differs by more than
our rounding. With repeated nights YASA fits the slope by a mixed model, and we by sleepers' means,
so the slope is compared only where nobody slept twice.
"""

import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import yasa

ROUNDING = 1e-4


def differences(nights, statistics):
    """For each figure of each statistic, how far ours lies from YASA's."""
    scored, staged = (
        pd.DataFrame([night["sleep_statistics"][who] for night in nights], dtype=float)
        for who in ("scored", "staged")
    )
    sleepers = [night["subject"] for night in nights]
    repeated = len(set(sleepers)) < len(sleepers)
    agreement = yasa.SleepStatsAgreement(scored, staged, subjects=sleepers if repeated else None)
    for name, theirs in agreement.summary(ci_method="param").iterrows():
        ours = statistics[name]
        figures = {
            "bias_mean": (ours["bias"], *ours["bias_interval"]),
            "loa_lower": (ours["limits"][0], *ours["lower_limit_interval"]),
            "loa_upper": (ours["limits"][1], *ours["upper_limit_interval"]),
        }
        if not repeated and ours["slope"] is not None:
            figures["bias_slope"] = ours["slope"], *ours["slope_interval"]
        for figure, values in figures.items():
            yield from np.abs(theirs[figure][["center", "lower", "upper"]].to_numpy() - values)


def main(path):
    summary = json.loads(Path(path).read_text())
    print(f"YASA {yasa.__version__}")
    agreed = True
    for cohort, figures in [*summary["cohorts"].items(), (None, summary["overall"])]:
        nights = [x for x in summary["nights"] if cohort in (None, x["cohort"])]
        nights = [night for night in nights if night["sleep_statistics"]]
        found = list(differences(nights, figures["sleep_statistics"]))
        agreed &= bool(np.max(found) < ROUNDING)
        print(f"{cohort or 'all'}: {len(nights)} nights, {len(found)} figures, {np.max(found):.5f}")
    return int(not agreed)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1]) if len(sys.argv) == 2 else __doc__)
