"""GSSC, run live, beside the default on the four patients who took no part in its tuning.

Each is staged by the fold's model that was not trained on them. ENVIRONMENT is as for gssc_peer.

    python -m benchmarks.gssc_patients ENVIRONMENT
"""

import argparse
import json
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from sklearn.metrics import cohen_kappa_score

from benchmarks.default_data import labels_of, patients
from benchmarks.gssc_peer import ROOT, gssc_python, run
from benchmarks.harness import lead_of
from benchmarks.people import N3, TODAY, WAKE, found, staged
from streamstage.base.stages import CLASSES

SET_ASIDE = ("ucddb007", "ucddb013", "ucddb021", "ucddb028")
"""Look at these only once a model is final."""


def by_gssc(python: Path, paths: list[Path]) -> Iterator[np.ndarray]:
    with tempfile.TemporaryDirectory(prefix="streamstage-benchmark-") as folder:
        for samples, rate in map(lead_of, paths):
            np.save(file := Path(folder, "samples.npy"), samples)
            answer = run(python, ROOT / "benchmarks" / "contender.py", "gssc", "follow", file, rate)
            yield np.array(list(map(CLASSES[5].index, json.loads(answer)["stages"])))


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("environment", type=Path, metavar="ENVIRONMENT")
    python = gssc_python(parser.parse_args().environment)
    people = {path: fold for path, fold in patients() if path.stem in SET_ASIDE}
    results = {"GSSC": list(by_gssc(python, list(people)))}
    for name in ("default-2", TODAY):
        results[name] = [staged(*lead_of(path), name, fold) for path, fold in people.items()]
    labels = list(map(labels_of, people))
    print("| Model | Kappa | N3 found (worst) | Wake found (worst) |\n" + "|---" * 4 + "|")
    for name, stages in results.items():
        kappa = cohen_kappa_score(np.hstack(labels), np.hstack(stages))
        shares = " | ".join(found(labels, stages, stage) for stage in (N3, WAKE))
        print(f"| {name} | {kappa:.3f} | {shares} |")


if __name__ == "__main__":
    main()
