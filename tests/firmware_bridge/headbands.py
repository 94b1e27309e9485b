"""Packets of the Muse, OSC and ZMax, and what must hold of their decoders on any bytes.

Shared by the tests and the fuzzer.
"""

import math
import struct

import numpy as np

from firmware_bridge.athena import SENSORS, AthenaDecoder
from firmware_bridge.muse import BATTERY, ELECTRODES, MuseDecoder, Replies
from firmware_bridge.osc import OscDecoder
from firmware_bridge.zmax import ZmaxDecoder

NAMES = ("muse", "athena", "osc", "zmax")

_TAGS = {0x11: 28, 0x12: 28, 0x47: 36, 0x98: 20, 0x88: 20}
_ADDRESSES = (
    "/muse/eeg",
    "/eeg",
    "/hsi",
    "/muse/batt",
    "/headband_on",
    "/Marker/1",
    "/PetalStream/eeg",
    "/PetalStream/telemetry",
)


def muse_packet(counter, counts):
    return bytes.fromhex(f"{counter:04x}" + "".join(f"{count:03x}" for count in counts))


def athena_block(tag, sequence, payload):
    return bytes([tag, sequence, 0, 0, 0]) + payload


def athena_eeg(sequence, counts=(8192,) * 16, tag=0x11):
    packed = sum(count << 14 * at for at, count in enumerate(counts))
    return athena_block(tag, sequence, packed.to_bytes(28, "little"))


def athena_frame(counter, clock, *blocks):
    body = counter.to_bytes(2, "little") + clock.to_bytes(6, "little") + b"".join(blocks)
    return bytes([len(body) + 1]) + body


def osc_text(text):
    return text.encode() + bytes(4 - len(text) % 4)


def osc_message(address, tags="", *values):
    packed = struct.pack(">" + tags.replace("h", "q").replace("N", "").replace("T", ""), *values)
    return osc_text(address) + osc_text(f",{tags}") + packed


def osc_bundle(*parts):
    return b"#bundle\0" + bytes(8) + b"".join(len(part).to_bytes(4) + part for part in parts)


def zmax_line(left=32768, right=32768, battery=600, kind=1):
    packet = struct.pack(">BHH18xH15x", kind, right, left, battery)
    return b"D06." + packet.hex("-").upper().encode() + b"\r\n"


def framed(name, number, content):
    """Arbitrary content in a form that gets past the decoder's first checks."""
    if name == "muse":
        return (number // 3).to_bytes(2) + content.ljust(18, b"\1")[:18]
    if name == "athena":
        tag = list(_TAGS)[number % len(_TAGS)]
        block = athena_block(tag, len(content), content.ljust(40, b"\1")[: _TAGS[tag]])
        return athena_frame(number, int.from_bytes(content[: number % 7]), block)
    if name == "zmax":
        return b"D." + content.ljust(40, b"\1").hex("-").encode() + b"\r\n"
    tags = "".join("fffidhNTs["[code % 10] for code in content[: number % 11])
    message = osc_text(_ADDRESSES[number % len(_ADDRESSES)]) + osc_text(f",{tags}") + content
    return osc_bundle(message, osc_bundle(content)) if number % 4 == 0 else message


def check(name, pieces):
    """Nothing raises, what comes out is valid, and little is held back."""
    if name == "osc":
        decoder = OscDecoder()
        for values, off in (sample for piece in pieces for sample in decoder.feed(piece).samples):
            assert 4 <= len(values) <= 8 and 0 <= off < 16 and not any(map(math.isinf, values))
    elif name == "zmax":
        decoder, whole = ZmaxDecoder(), ZmaxDecoder()
        assert _rows(map(decoder.feed, pieces)) == _rows([whole.feed(b"".join(pieces))])
        assert decoder.buffered <= 512
        assert (decoder.bad_packets, decoder.battery) == (whole.bad_packets, whole.battery)
    else:
        decoder, replies = (MuseDecoder() if name == "muse" else AthenaDecoder()), Replies()
        uuids = (*ELECTRODES, BATTERY) if name == "muse" else SENSORS
        _rows(decoder.feed(uuids[at % len(uuids)], piece) for at, piece in enumerate(pieces))
        assert len(getattr(decoder, "_waiting", ())) <= 16
        assert all(isinstance(reply, dict) for piece in pieces for reply in replies.feed(piece))
    assert decoder.battery is None or 0 <= decoder.battery <= 1


def _rows(results):
    rows = []
    for batch in (batch for batches in results for batch in batches):
        values, (low, high) = batch.values, batch.layout.limits
        assert len(values) and values.shape[1] == len(batch.layout.labels)
        assert low <= np.nanmin(values) and np.nanmax(values) <= high
        assert isinstance(batch.missing, int) and 0 <= batch.missing <= 86_401 * 256
        rows += [(0 if at else batch.missing, row.tobytes()) for at, row in enumerate(values)]
    return rows
