"""Which of a bed's stored nights is "last night", and its figures."""

import contextlib
from pathlib import Path

from streamstage.base.errors import InputError
from streamstage.report.trend import NightSleep, read_sleep
from streamstage.report.whole_nights import whole_nights
from streamstage.store.folder import bed_of, night_files
from streamstage.store.reader import StoredNight

_MOST_FILES = 12


def last_night(folder: Path, bed: str) -> NightSleep | None:
    """The latest, with its parts joined as in the trend. It may still be running.

    Trying on the headband, lying awake at bedtime and simulated nights do not replace a real one.
    """
    stored = []
    for path in [one for one in night_files(folder) if bed_of(one) == bed][-_MOST_FILES:]:
        with contextlib.suppress(InputError), StoredNight(path) as night:
            stored.append(read_sleep(night))
    latest_first = reversed(whole_nights(folder, stored))
    return max(latest_first, key=lambda x: (not x.simulated, x.left_out != "trial"), default=None)
