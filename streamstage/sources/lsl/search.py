"""One search for LSL streams at a time, whose result every bed of the process shares."""

import logging
import math
import threading
import time
from collections.abc import Iterator

from streamstage.base.errors import InputError
from streamstage.base.liblsl import StreamInfo, describe, is_eeg, load_pylsl
from streamstage.sources.base import run_command

log = logging.getLogger(__name__)

_SECONDS = 1.0
"""Long enough for liblsl's multicast round and, half a second later, its round of known peers."""


class StreamSearch:
    """Searches on demand, in the background, so that an inlet can be read meanwhile."""

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._running = False
        self._finished = -math.inf
        self._streams: list[StreamInfo] = []

    def streams(self, *, after: float, wait: bool) -> list[StreamInfo] | None:
        """The streams of a search that ended later than `after`, by `time.monotonic`.

        Starts one if there is none. Returns None if it is not over and `wait` is false.
        """
        with self._changed:
            if self._finished <= after and not self._running:
                self._running = True
                # Not a daemon thread: liblsl must not be unloaded in mid-search.
                threading.Thread(target=self._search, name="lsl-search", daemon=False).start()
            self._changed.wait_for(lambda: self._finished > after, 3 * _SECONDS if wait else 0)
            return self._streams if self._finished > after else None

    def _search(self) -> None:
        streams = []
        try:
            streams = load_pylsl().resolve_streams(_SECONDS)
        except Exception:
            log.exception("The search for LSL streams failed.")
        with self._changed:
            self._streams, self._finished, self._running = streams, time.monotonic(), False
            self._changed.notify_all()


SEARCH = StreamSearch()


def stream_lines() -> Iterator[str]:
    """Every stream, with the command that would stage it."""
    try:
        streams = load_pylsl().resolve_streams(2 * _SECONDS)
    except InputError as error:
        yield str(error)
        return
    if not streams:
        yield "None. Start the headband's own program first, such as `muselsl stream`."
    eeg = [stream for stream in streams if is_eeg(stream)]
    for stream in sorted(streams, key=lambda stream: (not is_eeg(stream), describe(stream))):
        yield describe(stream)
        yield f"    {_advice(stream, eeg) if is_eeg(stream) else 'not EEG'}"


def _advice(stream: StreamInfo, eeg: list[StreamInfo]) -> str:
    for key in (stream.name(), stream.source_id()):
        if (
            key
            and key.isprintable()
            and sum(key in (other.name(), other.source_id()) for other in eeg) == 1
        ):
            rate = "" if stream.nominal_srate() else " --rate HZ"
            return run_command(f"lsl:{key}") + rate
    return "cannot be told from another stream of the same name: rename or stop one"
