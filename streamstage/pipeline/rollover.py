"""When a live night is due to end, on the local clock."""

from datetime import datetime, timedelta

ROLLOVER_AGE = 12 * 3600


def rollover(started: float, hour: int) -> float:
    """The first time that the local clock strikes `hour` once a night is 12 hours old."""
    earliest = datetime.fromtimestamp(started + ROLLOVER_AGE)
    strike = earliest.replace(hour=hour, minute=0, second=0, microsecond=0)
    return (strike if strike >= earliest else strike + timedelta(days=1)).timestamp()
