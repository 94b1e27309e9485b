"""A stored night beside the same sleeper's other nights."""

from dataclasses import replace
from pathlib import Path

from streamstage.report.night import ReportedNight
from streamstage.report.trend import NightSleep, list_sleep
from streamstage.report.whole_nights import whole_nights

MOST_EARLIER = 14


def among_others(night: ReportedNight, data_dir: Path) -> ReportedNight:
    """With its line in the trend, and the last nights before it that count there."""
    nights = whole_nights(data_dir, list_sleep(data_dir))
    own = next((one for one in nights if night.name in (one.id, *one.parts)), None)
    if own is None or own.started is None:
        return night
    alike = [one for one in nights if not one.left_out and _whose(one) == _whose(own)]
    earlier = [one for one in alike if (one.started or 0) < own.started]
    return replace(night, whole=own, earlier=earlier[-MOST_EARLIER:])


def _whose(night: NightSleep) -> tuple[str | None, str | None, bool]:
    return night.sleeper, None if night.sleeper else night.bed, night.simulated
