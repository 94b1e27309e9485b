"""Telling the protocol of a stream from a stretch of its bytes."""

from firmware_bridge.bridge import BridgeDecoder
from firmware_bridge.chords import count_channels
from firmware_bridge.codec import Decoder
from firmware_bridge.cyton import CytonDecoder
from firmware_bridge.p2 import P2Decoder
from firmware_bridge.text import TextDecoder
from firmware_bridge.thinkgear import ThinkGearDecoder

WINDOW = 8192
"""Only this many of the latest bytes are judged."""

# The weaker a protocol's own checks, the more packets it takes to be sure.
_PROOFS: tuple[tuple[str, type[Decoder], int], ...] = (
    ("bridge", BridgeDecoder, 2),
    ("p2", P2Decoder, 8),
    ("cyton", CytonDecoder, 8),
    ("thinkgear", ThinkGearDecoder, 2),
    ("text", TextDecoder, 12),
)


def recognise(data: bytes | bytearray) -> str | None:
    """The name of the protocol, or None if the bytes are too few or fit none."""
    latest = bytes(data[-WINDOW:])
    if count_channels(latest):
        return "chords"
    for protocol, decoder_class, needed in _PROOFS:
        decoder = decoder_class()
        decoder.feed(latest)
        if decoder.packets >= needed:
            return protocol
    return None
