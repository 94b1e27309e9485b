"""Hold the powers of `report --csv` against YASA's `bandpower`, with its defaults.

In an environment of its own, after `pip install yasa .`:

    cd ../shared/data/recordings
    python "$OLDPWD"/benchmarks/powers_against_yasa.py ucddb018.edf SC4001E0-from-861.edf

Both use the scoring beside each recording. The status is 1 if a power differs by over 5 %.
"""

import sys
from pathlib import Path

import edfio
import numpy as np
import yasa

import streamstage
from streamstage.files.scorings.reader import read_scoring

CODES = {"N2": 2, "N3": 3}
BANDS = {"slow_wave": "Delta", "sigma": "Sigma"}


def differences(path):
    """For each power: its name, ours and YASA's. The unit is declared, so that all are given."""
    (row,) = streamstage.report_table(path, stages="scored", unit="uV")
    signal = edfio.read_edf(path).signals[0]
    rate, stages = signal.sampling_frequency, read_scoring(path.with_suffix(".hypnogram.csv"))
    codes = np.repeat([CODES.get(stage, 0) for stage in stages.epochs()], round(30 * rate))
    count = min(len(codes), len(signal.data))
    for kind, relative in (("uv2", False), ("relative", True)):
        theirs = yasa.bandpower(
            signal.data[:count], rate, hypno=codes[:count], include=(2, 3), relative=relative
        )
        for stage, code in CODES.items():
            for band, column in BANDS.items():
                name = f"{stage}_{band}_{kind}"
                yield name, row[name], theirs.loc[code, column].item()


def main(paths):
    print(f"YASA {yasa.__version__}")
    worst = 0.0
    for path in map(Path, paths):
        for name, ours, theirs in differences(path):
            worst = max(worst, abs(ours / theirs - 1))
            print(f"{path.stem:20}{name:24}{ours:12.5g}{theirs:12.5g}{ours / theirs - 1:+8.1%}")
    return int(worst > 0.05)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]) if sys.argv[1:] else __doc__)
