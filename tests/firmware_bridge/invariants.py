"""What must hold of every decoder on any bytes. Shared by the property tests and the fuzzer."""

import numpy as np

from firmware_bridge.chords import ChordsDecoder
from firmware_bridge.cyton import CytonDecoder
from firmware_bridge.text import LONGEST_LINE
from tests.firmware_bridge.packets import PROTOCOLS

DECODERS = {name: protocol.decoder for name, protocol in PROTOCOLS.items()} | {
    "daisy": lambda: CytonDecoder(daisy=True),
    "chords-1": lambda: ChordsDecoder(1),
}


def check(name, data, size):
    """Nothing raises, batches are valid, the buffer is bounded, and the split changes nothing."""
    pieces = [data[at : at + size] for at in range(0, len(data), size)]
    assert _outcome(name, pieces) == _outcome(name, [data])


def _outcome(name, pieces):
    decoder, batches = DECODERS[name](), []
    for piece in pieces:
        batches += decoder.feed(piece)
        assert decoder.buffered <= LONGEST_LINE + 1
    batches += decoder.flush()
    samples = []
    for batch in batches:
        layout, values = batch.layout, batch.values
        assert len(values) and values.shape[1] == len(layout.labels)
        assert all(label and label.isprintable() for label in layout.labels)
        assert not np.isinf(values).any()
        assert 0 <= batch.missing <= 3600 * (layout.rate or 1)
        assert layout.limits is None or layout.limits[0] < layout.limits[1]
        for at, row in enumerate(values):
            samples.append((layout, 0 if at else batch.missing, batch.lead_off, row.tobytes()))
    assert decoder.battery is None or 0 <= decoder.battery <= 1
    return samples, decoder.packets, decoder.bad_packets
