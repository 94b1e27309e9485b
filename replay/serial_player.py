"""Playing a recording as a serial device would send it."""

import itertools
import logging
import math
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from fractions import Fraction
from pathlib import Path
from typing import Protocol

import numpy as np

from firmware_bridge import PROTOCOLS
from firmware_bridge.bridge import MAX_CHANNELS, BridgeEmulator
from firmware_bridge.chords import ChordsEmulator
from firmware_bridge.codec import Emulator
from firmware_bridge.cyton import CytonEmulator
from firmware_bridge.p2 import P2Emulator
from firmware_bridge.text import TextEmulator
from firmware_bridge.thinkgear import ThinkGearEmulator
from replay.serial_signals import centred, labelled, lead_first
from streamstage.base.blocks import Samples, Signal
from streamstage.base.errors import InputError
from streamstage.base.montage import LEADS_ONLY
from streamstage.base.shell import quoted
from streamstage.files.recordings import Recording

log = logging.getLogger(__name__)

_TICK = 0.02
_LARGEST_WRITE = 1024  # samples


class Port(Protocol):
    """The device's end of a line."""

    @property
    def listened_to(self) -> bool:
        """Whether, at the last `read`, a program was there and ready for bytes."""

    def read(self, timeout: float) -> bytes:
        """What the host has written, after waiting at most this long for it."""

    def write(self, data: bytes) -> None:
        """Wait until the host has room for all of it, unless the host goes away."""

    def drain(self) -> None:
        """Wait until the host has everything."""


def play_serial(
    recording: Recording,
    protocol: str,
    *,
    channel: str | None = None,
    speed: float = 1.0,
    announce: Callable[[str], None],
    link: Path | None = None,
) -> None:
    """Emulate a device on a pseudo-terminal. `announce` gets its path, which is `link` if given."""
    if sys.platform == "win32":
        raise InputError("Windows has no pseudo-terminals. Replay with --to tcp:PORT instead.")
    from replay.terminal import PseudoTerminal

    play_on = prepare(recording, protocol, channel=channel, speed=speed)
    with PseudoTerminal(link) as terminal:
        announce(terminal.port)
        play_on(terminal, f"serial:{terminal.port}")


def prepare(
    recording: Recording, protocol: str, *, channel: str | None, speed: float
) -> Callable[[Port, str], None]:
    """A device with the recording's EEG, or only the lead `channel`, to be played on a port.

    What it returns takes the port, and the source that reads it. Each channel loses its offset and
    is resampled to the device's rate. The recording runs only while a program is connected and the
    device streams, and never faster than that program reads, so nothing is lost.
    """
    if not 0 < speed < math.inf:
        raise InputError(f"A speed of {speed:g} cannot be played. Give --speed a positive number.")
    montage = recording.montage(channel, keep=LEADS_ONLY if channel else None)
    if protocol == "bridge" and not channel:
        inputs = labelled(montage)
    else:
        inputs = lead_first(montage, alone=bool(channel))
    emulator = make_emulator(protocol, montage.signal, inputs.labels)
    signals = inputs.signals[: emulator.channels]
    pieces = centred(recording, montage, signals)
    if not emulator.marks_holes:
        pieces = resampled(held_through_holes(pieces), montage.rate, emulator.rate)
    elif protocol == "bridge":
        pieces = _with_holes_of(inputs.staged, pieces)
    first = next(pieces, np.empty(0))

    def play_on(port: Port, source: str) -> None:
        sent = ", ".join(one.signal.label for one in signals)
        rate = f" --rate {emulator.rate:g}" if protocol == "text" else ""
        log.info(
            "Playing %s as a %s device. Stage it with: streamstage run %s%s",
            *(sent, protocol, quoted(source), rate),
        )
        play(port, emulator, itertools.chain([first], pieces), speed=speed)

    return play_on


def make_emulator(protocol: str, signal: Signal, labels: Sequence[str]) -> Emulator:
    """A device with room for these channels, if any has. `bridge` and `text` keep the rate."""
    match protocol:
        case "bridge":
            return BridgeEmulator(
                signal.rate, labels=labels[:MAX_CHANNELS], calibrated=bool(signal.unit)
            )
        case "chords":
            return ChordsEmulator("UNO-R3" if len(labels) <= 6 else "MEGA-2560-R3")
        case "cyton":
            return CytonEmulator(daisy=len(labels) > 8)
        case "p2":
            return P2Emulator()
        case "text":
            return TextEmulator(signal.rate)
        case "thinkgear":
            return ThinkGearEmulator()
    raise InputError(f'There is no protocol "{protocol}". Choose from: {", ".join(PROTOCOLS)}.')


def play(port: Port, emulator: Emulator, pieces: Iterable[Samples], *, speed: float) -> None:
    """Send µV at the emulator's rate, answer the host meanwhile, and wait until all is read."""
    due = time.monotonic()
    size = min(max(1, round(emulator.rate * speed * _TICK)), _LARGEST_WRITE)
    for piece in pieces:
        for start in range(0, len(piece), size):
            samples = piece[start : start + size]
            due += len(samples) / (emulator.rate * speed)
            due = _converse_until(due, port, emulator)
            port.write(emulator.encode(samples))
    port.drain()


def _converse_until(due: float, port: Port, emulator: Emulator) -> float:
    """Answer commands until samples may be sent. Return `due`, put off by any pause."""
    while True:
        playing = port.listened_to and emulator.streaming
        command = port.read(max(0.0, due - time.monotonic()) if playing else _TICK)
        port.write(emulator.hear(command))
        if not playing:
            due = time.monotonic()
        elif port.listened_to and emulator.streaming and time.monotonic() >= due:
            return due


def held_through_holes(pieces: Iterable[Samples]) -> Iterator[Samples]:
    """Repeat the last value where samples are missing, for devices that cannot say so."""
    last = None
    for piece in pieces:
        values = np.vstack([np.zeros(piece.shape[1]) if last is None else last, piece])
        places = np.where(np.isnan(values), 0, np.arange(len(values))[:, None])
        values = np.take_along_axis(values, np.maximum.accumulate(places), axis=0)
        last = values[-1]
        yield values[1:]


def _with_holes_of(staged: tuple[int, ...], pieces: Iterable[Samples]) -> Iterator[Samples]:
    """For a device that can only skip whole samples: another channel's hole is not the lead's."""
    for piece in pieces:
        missing = np.isnan(piece[:, staged]).any(axis=1, keepdims=True)
        yield np.where(missing, np.nan, np.nan_to_num(piece))


def resampled(pieces: Iterable[Samples], rate: float, target: float) -> Iterator[Samples]:
    """What `resample_poly` makes of the whole signal, without holding it whole."""
    ratio = Fraction(target / rate).limit_denominator(10_000)
    if ratio == 1:
        yield from pieces
        return
    from scipy.signal import resample_poly

    up, down = ratio.as_integer_ratio()
    # The filter reaches ten periods of the slower rate each way.
    margin = down * math.ceil(11 * max(1, down / up) / down)
    lead_in = margin * up // down
    held = None
    for piece in pieces:
        if held is None:
            held = np.zeros((margin, *piece.shape[1:]))
        held = np.concatenate([held, piece])
        ready = (len(held) - 2 * margin) // down * down
        if ready > 0:
            part = resample_poly(held[: ready + 2 * margin], up, down)
            yield part[lead_in:-lead_in]
            held = held[ready:]
    if held is not None:
        yield resample_poly(held, up, down)[lead_in:]
