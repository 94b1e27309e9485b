"""Ring when the gate `wake` opens, in light sleep within its window, or else at the latest time.

streamstage run lsl: --config examples/gates.toml
python examples/smart_alarm.py --latest 07:00
"""

import argparse
from datetime import date, datetime, time, timedelta

from streamstage import GateMessage, subscribe


def ring(why: str) -> None:
    """Put your own alarm here."""
    print(f"\aGood morning: {why}.", flush=True)


parser = argparse.ArgumentParser(description="Wake the sleeper in light sleep.")
parser.add_argument("endpoint", nargs="?", default="tcp://127.0.0.1:5570")
parser.add_argument("--bed", default="bed1")
parser.add_argument("--latest", type=time.fromisoformat, default=time(7), metavar="HH:MM")
options = parser.parse_args()

latest = datetime.combine(date.today(), options.latest)
if latest < datetime.now() - timedelta(minutes=1):
    latest += timedelta(days=1)

# A dead daemon still yields a Silence every few seconds, so the alarm rings without it too.
for message in subscribe(options.endpoint, bed=options.bed, history=False):
    if isinstance(message, GateMessage) and message.name == "wake" and message.open:
        ring("you were sleeping lightly")
        break
    if datetime.now() >= latest:
        ring("it is time")
        break
