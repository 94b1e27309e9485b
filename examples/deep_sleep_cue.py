"""Play a cue every few seconds while the gate `deep` is open.

streamstage run lsl: --config examples/gates.toml
python examples/deep_sleep_cue.py
"""

import argparse
import math
import time

from streamstage import GateMessage, subscribe


def play_cue(gate: GateMessage) -> None:
    """Put your own sound or stimulator here. It should return within a second."""
    print(f"\acue at {gate.time}", flush=True)


parser = argparse.ArgumentParser(description="Play a cue in stable deep sleep.")
parser.add_argument("endpoint", nargs="?", default="tcp://127.0.0.1:5570")
parser.add_argument("--bed", default="bed1")
parser.add_argument("--every", type=float, default=5, help="seconds between cues")
options = parser.parse_args()

last_cue = -math.inf
for message in subscribe(options.endpoint, bed=options.bed, history=False):
    # An open gate is renewed each second. Cueing only then means that no fault can leave it on.
    is_open = isinstance(message, GateMessage) and message.name == "deep" and message.open
    if is_open and time.monotonic() - last_cue >= options.every:
        last_cue = time.monotonic()
        play_cue(message)
