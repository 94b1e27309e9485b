"""Coverage-guided fuzzing of the decoders and emulators. Needs `pip install atheris`.

    python -m tests.firmware_bridge.fuzz -max_total_time=270 -max_len=600 -timeout=5

Random bytes seldom get past a checksum or three counters in a row. So an input is also read as a
script of well-framed packets, with arbitrary content, among raw bytes.
"""

import sys

import atheris
import numpy as np

with atheris.instrument_imports(include=["firmware_bridge"]):
    from firmware_bridge import chords, cyton
    from firmware_bridge.recognition import recognise
    from tests.firmware_bridge import invariants, packets

NAMES = sorted(invariants.DECODERS)
LETTERS = b"0123456789,.-+e; \t\r\n:#nanifovA"


def framed(name, counter, content):
    words = [code * 4 for code in content.ljust(3, b"\0")]
    match name:
        case "bridge" if counter % 3:
            return packets.bridge(b"DS"[counter % 3 - 1 :][:1], content)
        case "bridge":
            return packets.bridge_description(channels=1 + counter % 2, labels=content)
        case "thinkgear":
            return packets.thinkgear(content)
        case "text":
            return bytes(LETTERS[code % len(LETTERS)] for code in content) + b"\n"
        case "cyton" | "daisy":
            return packets.cyton(counter, words[:8], aux=content[:6].ljust(6, b"\0"))
        case "p2":
            return packets.p2(counter, words)
    return packets.chords(counter, words[: 3 if name == "chords" else 1])


def stream(name, script):
    data, counter = b"", 0
    while script.remaining_bytes():
        action = script.ConsumeIntInRange(0, 3)
        content = script.ConsumeBytes(script.ConsumeIntInRange(0, 40))
        if action == 0:
            data += content
        elif action == 1:
            counter += len(content) * 7
            data = data[: len(data) - len(content) % 5]
        else:
            for _ in range(1 if action == 2 else 6):
                data += framed(name, counter, content)
                counter += 1
    return data[:3000]


def try_one(raw):
    script = atheris.FuzzedDataProvider(raw)
    name, size = script.PickValueInList(NAMES), script.ConsumeIntInRange(1, 70)
    data = stream(name, script)
    invariants.check(name, data, size)
    if size % 8 == 0:
        recognise(data)
        cyton.has_daisy(data)
        cyton.is_reply(data)
        chords.board_name(data)
        for emulator in (cyton.CytonEmulator(daisy=size > 32), chords.ChordsEmulator()):
            emulator.hear(raw)
            emulator.encode(np.ones(2))


if __name__ == "__main__":
    atheris.Setup(sys.argv, try_one)
    atheris.Fuzz()
