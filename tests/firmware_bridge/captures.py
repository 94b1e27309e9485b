"""The real notifications of a Muse S Athena."""

import gzip
from datetime import datetime


def arrivals(shared, name):
    """A UUID, its bytes, and the Unix time at which they came."""
    with gzip.open(shared / "devices" / f"athena-{name}.txt.gz", "rt") as lines:
        return [
            (uuid, bytes.fromhex(data), datetime.fromisoformat(time).timestamp())
            for time, uuid, data in map(str.split, lines)
        ]


def notifications(shared, name):
    """Pairs of a UUID and its bytes."""
    return [(uuid, data) for uuid, data, _ in arrivals(shared, name)]
