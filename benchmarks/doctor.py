"""How often `doctor` warns of a poor front end, in real EEG as it is and behind each fault.

python -m benchmarks.doctor [good] [poor]
"""

from collections.abc import Callable, Iterator

import numpy as np

from benchmarks.front_end import Filters
from benchmarks.harness import SHARED, Row, lead_of, print_tables
from streamstage.base.blocks import Samples
from streamstage.doctor.examination import examine
from tests.doctor.boards import heard_of

SUBJECTS = ("Slow waves", "Fast waves", "Resolution", "Noise")
STRETCHES = 60
GOOD = {
    "Sleep-EDF and ucddb018": "recordings/*.edf",
    "12 more patients": "partial/ucddb*.edf",
    "Sleep-EDF by day": "partial/SC*.edf",
    "Muse, which has a high-pass": "headbands/muse-awake-?[04].edf",
}

Fault = Callable[[Samples, int], Samples]


def _noisy(lead: Samples, _: int) -> Samples:
    return lead + np.random.default_rng(0).normal(0, 12, lead.size)


FILTERS = (Filters(1), Filters(1, 2), Filters(3), Filters(0, 1, 15), Filters(0, 1, 15, 2))
FAULTS: dict[str, tuple[str, Fault]] = {
    **{str(one): (SUBJECTS[not one.high_pass], one.passed) for one in FILTERS},
    "20 µV a count": ("Resolution", lambda lead, _: 20 * np.round(lead / 20)),
    "12 µV of noise": ("Noise", _noisy),
}


def _leads(pattern: str) -> list[tuple[Samples, int, str]]:
    """ucddb018 is given 20 µV in a usual epoch. The partial recordings keep their counts."""
    found = []
    for path in sorted(SHARED.glob(pattern)):
        lead, rate = lead_of(path)
        if path.stem == "ucddb018":
            lead = 20 * (lead - lead.mean()) / np.median(lead.reshape(-1, 30 * rate).std(axis=1))
        found.append((lead, rate, "" if path.parent.name == "partial" else "uV"))
    return found


def _warned(leads: list[tuple[Samples, int, str]], subjects: tuple[str, ...]) -> list[str]:
    def warns(samples: Samples, rate: int, unit: str) -> list[bool]:
        found = {x.subject for x in examine(heard_of(samples, rate, unit)) if x.verdict != "ok"}
        return [subject in found for subject in subjects]

    long = np.sum([warns(lead[: 1800 * rate], rate, unit) for lead, rate, unit in leads], axis=0)
    short = [
        warns(lead[start : start + 20 * rate], rate, unit)
        for lead, rate, unit in leads
        for start in np.linspace(
            10 * rate, lead.size - 20 * rate, STRETCHES // len(leads), dtype=int
        )
    ]
    return [f"{n} of {len(leads)}, {x:.0%}" for n, x in zip(long, np.mean(short, 0), strict=True)]


def good() -> Iterator[Row]:
    """Warnings of recordings by their first 30 minutes, and the share of stretches of 20 s."""
    yield "Recordings", *SUBJECTS
    for title, pattern in GOOD.items():
        yield title, *_warned(_leads(pattern), SUBJECTS)


def poor() -> Iterator[Row]:
    """The same for Sleep-EDF and ucddb018 behind each fault."""
    yield "Fault", "Warned of"
    leads = _leads("recordings/*.edf")
    for title, (subject, fault) in FAULTS.items():
        yield title, *_warned([(fault(x, rate), rate, unit) for x, rate, unit in leads], (subject,))


if __name__ == "__main__":
    print_tables({table.__name__: table for table in (good, poor)}, __doc__)
