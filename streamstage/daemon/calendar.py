"""A night on the local clock: what is noted as it begins, and when it is due to end."""

from datetime import datetime, timedelta

from streamstage.daemon.resources import Resources
from streamstage.pipeline.events import Began
from streamstage.store.record import NightInfo

ROLLOVER_AGE = 12 * 3600


def night_info(
    id: str, began: Began, kit: Resources, *, declared: float, simulated: bool
) -> NightInfo:
    """`declared` is the rate that the source claims to have."""
    signal = began.montage.signal
    offset = datetime.fromtimestamp(began.time).astimezone().utcoffset() or timedelta()
    return NightInfo(
        id=id,
        bed=kit.bed.name,
        started=began.time,
        utc_offset=offset.total_seconds(),
        source=kit.bed.source,
        channel=signal.label,
        rate=float(signal.rate),
        unit=signal.unit,
        limits=signal.limits and (float(signal.limits[0]), float(signal.limits[1])),
        classes=kit.model.classes,
        model=kit.model.name,
        simulated=simulated,
        declared_rate=None if declared == signal.rate else declared,
    )


def rollover(started: float, hour: int) -> float:
    """The first time that the local clock strikes `hour` once a night is 12 hours old."""
    earliest = datetime.fromtimestamp(started + ROLLOVER_AGE)
    strike = earliest.replace(hour=hour, minute=0, second=0, microsecond=0)
    return (strike if strike >= earliest else strike + timedelta(days=1)).timestamp()
