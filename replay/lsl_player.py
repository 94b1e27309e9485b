"""Playing a recording, or any blocks, into an LSL outlet."""

import logging
import math
import threading
import time
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from streamstage.base.blocks import Block, Samples
from streamstage.base.channels import Channel
from streamstage.base.errors import InputError
from streamstage.base.liblsl import load_pylsl, write_channels
from streamstage.base.montage import LEADS_ONLY
from streamstage.files.recordings import Recording

log = logging.getLogger(__name__)

_CHUNK_SECONDS = 0.05
_LONGEST_CHUNK = 10.0
_LONGEST_FILLED_HOLE = 2.0
"""Seconds. A shorter hole is sent as NaN, since a receiver may take so small a jump for jitter."""
_LONGEST_GAP = 1810.0
_LONGEST_PAUSE = 86_400.0
_QUEUE_SAMPLES = 4_000_000
_CATCH_UP = 0.25
_LINGER = 2.0


def select(recording: Recording, channel: str | None) -> tuple[list[Channel], Iterator[Block]]:
    """The lead that `channel` names or, without one, all that is sampled with the best lead."""
    montage = recording.montage(channel, keep=LEADS_ONLY)
    if channel is None:
        indices = recording.together(montage.picks[0])
        return [recording.channels[index] for index in indices], recording.blocks(indices)
    if len(montage.picks) == 1:
        chosen = replace(recording.channels[montage.picks[0]], kind="EEG")
        return [chosen], recording.blocks(montage.picks)
    derived = Channel(montage.signal.label, montage.rate, montage.signal.unit, kind="EEG")
    return [derived], recording.lead_blocks(montage)


class LslPlayer:
    """An outlet of type EEG that sends float64, stamped in signal time whatever the speed."""

    def __init__(self, name: str, channels: Sequence[Channel], *, simulated: bool = False) -> None:
        self._pylsl = load_pylsl()
        self._rate = channels[0].rate
        self._stopping = threading.Event()
        source_id = f"streamstage-replay-{name}"
        info = self._pylsl.StreamInfo(name, "EEG", len(channels), self._rate, "double64", source_id)
        write_channels(info, channels)
        if simulated:
            info.desc().append_child_value("simulated", "true")
        try:
            self._outlet = self._pylsl.StreamOutlet(info, 0, math.ceil(_QUEUE_SAMPLES / self._rate))
        except RuntimeError as error:
            raise InputError(
                f'The LSL outlet "{name}" cannot be opened. Raise PortRange in lsl_api.cfg.'
            ) from error

    def play(
        self,
        blocks: Iterable[Block],
        *,
        speed: float = 1.0,
        wait: bool = True,
        linger: float = _LINGER,
    ) -> int:
        """Send the blocks at `speed` times real time, once there is a consumer if `wait`.

        Returns the number of samples sent. The outlet is withdrawn `linger` seconds after the last.
        """
        try:
            while wait and not (self._outlet.wait_for_consumers(0.1) or self._stopping.is_set()):
                pass
            sent = self._send(blocks, speed)
            # liblsl drops what is unsent when an outlet closes, and cannot say whether any is.
            deadline = time.monotonic() + linger
            while self._outlet.have_consumers() and time.monotonic() < deadline:
                if self._stopping.wait(0.05):
                    break
            return sent
        finally:
            self._outlet = None

    def stop(self) -> None:
        """Make `play` return soon. For another thread."""
        self._stopping.set()

    def _send(self, blocks: Iterable[Block], speed: float) -> int:
        size = max(1, round(min(_CHUNK_SECONDS * speed, _LONGEST_CHUNK) * self._rate))
        origin, due = self._pylsl.local_clock(), time.monotonic()
        sent, previous = 0, -1 / self._rate
        for values, seconds in _timed(blocks, self._rate):
            for start in range(0, len(values), size):
                stamps = seconds[start : start + size]
                step, previous = float(stamps[-1]) - previous, float(stamps[-1])
                if step > _LONGEST_GAP and speed > 1:
                    log.warning(
                        "The recording has a gap of %.0f s. A daemon will take it for a clock "
                        "that was reset.",
                        step,
                    )
                due += (step if 0 <= step < _LONGEST_PAUSE else len(stamps) / self._rate) / speed
                if speed > 1:
                    # Making up for a long stall all at once would overflow the consumer's queue.
                    due = max(due, time.monotonic() - _CATCH_UP)
                if self._stopping.wait(due - time.monotonic()):
                    return sent
                self._outlet.push_chunk(values[start : start + size], (origin + stamps).tolist())
                sent += len(stamps)
        return sent


def _timed(blocks: Iterable[Block], rate: float) -> Iterator[tuple[Samples, Samples]]:
    """Rows with their seconds from the start: by the file's stamps, else by counting."""
    position, first = 0, None
    for one in blocks:
        values, position = one.samples, position + one.missing
        if one.stamps is not None and len(values):
            first = one.stamps[0] if first is None else first
            yield values, one.stamps - first
            continue
        if 0 < one.missing < _LONGEST_FILLED_HOLE * rate:
            values = np.vstack((np.full((one.missing, values.shape[1]), np.nan), values))
            position -= one.missing
        yield values, (position + np.arange(len(values))) / rate
        position += len(values)
