"""Packets built byte by byte from the makers' descriptions, with none of our encoders."""

import struct
import zlib
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from firmware_bridge.bridge import BridgeDecoder
from firmware_bridge.chords import ChordsDecoder
from firmware_bridge.cyton import CytonDecoder
from firmware_bridge.p2 import P2Decoder
from firmware_bridge.text import TextDecoder
from firmware_bridge.thinkgear import ThinkGearDecoder

CYTON_SCALE = 4.5e6 / 24 / (2**23 - 1)
THINKGEAR_SCALE = 1.8e6 / 4096 / 2000


def cyton(counter, counts, footer=0xC0, aux=bytes(6)):
    cells = b"".join(count.to_bytes(3, "big", signed=True) for count in counts)
    return bytes([0xA0, counter % 256]) + cells.ljust(24, b"\0") + aux + bytes([footer])


def p2(counter, counts, switches=0x0F):
    words = [*counts, *[512] * 6][:6]
    return struct.pack(">4B6HB", 0xA5, 0x5A, 2, counter % 256, *words, switches)


def chords(counter, counts):
    return struct.pack(f">3B{len(counts)}HB", 0xC7, 0x7C, counter % 256, *counts, 0x01)


def thinkgear(payload):
    return bytes([0xAA, 0xAA, len(payload), *payload, 255 - sum(payload) % 256])


def thinkgear_raw(count):
    return thinkgear(struct.pack(">BBh", 0x80, 2, count))


def thinkgear_summary(poor_signal=0):
    return thinkgear(bytes([0x02, poor_signal, 0x83, 24, *range(24), 0x04, 50, 0x05, 60]))


def bridge(kind, payload):
    body = kind + bytes([len(payload)]) + payload
    return b"\xee\x5b" + body + struct.pack("<I", zlib.crc32(body))


def bridge_description(*, channels=1, bits=16, rate=250, picovolts=0, high_pass=0, labels=b""):
    fields = struct.pack("<BBBIIH", 1, channels, bits, round(rate * 1000), picovolts, high_pass)
    return bridge(b"D", fields + labels)


def bridge_samples(counter, counts, *, lead_off=0, battery=255):
    return bridge(b"S", struct.pack(f"<IHB{len(counts)}h", counter, lead_off, battery, *counts))


def _thinkgear_sample(index, count):
    return (thinkgear_summary() if index % 512 == 0 else b"") + thinkgear_raw(count)


def _bridge_sample(index, count):
    return (bridge_description() if index % 250 == 0 else b"") + bridge_samples(index, [count])


class Protocol(NamedTuple):
    decoder: Callable
    packet: Callable
    """The bytes of sample `index`, whose first channel holds a count from 0 to 1023."""
    rate: float
    scale: float = 1.0

    def stream(self, counts, start=0):
        return b"".join(self.packet(start + at, int(count)) for at, count in enumerate(counts))


PROTOCOLS = {
    "bridge": Protocol(BridgeDecoder, _bridge_sample, 250),
    "chords": Protocol(lambda: ChordsDecoder(3), lambda at, x: chords(at, [x, 0xC77C, 257]), 500),
    "cyton": Protocol(CytonDecoder, lambda at, x: cyton(at, [x, -0x3F5F60]), 250, CYTON_SCALE),
    "p2": Protocol(P2Decoder, lambda at, x: p2(at, [x, 0x01A5]), 256),
    "text": Protocol(TextDecoder, lambda at, x: b"%d.00,-7.25\r\n" % x, 256),
    "thinkgear": Protocol(ThinkGearDecoder, _thinkgear_sample, 512, THINKGEAR_SCALE),
}


def decode(decoder, *pieces):
    return [batch for piece in pieces for batch in decoder.feed(piece)] + decoder.flush()


def rows(batches):
    """All values, with a row of NaN for each missing sample."""
    parts = [
        part
        for batch in batches
        for part in (np.full((batch.missing, batch.values.shape[1]), np.nan), batch.values)
    ]
    return np.concatenate(parts) if parts else np.empty((0, 1))
