"""A ward that a daemon of either version runs, and all that a program can ask of it."""

import contextlib
import json
import sys
import urllib.request
from datetime import UTC, datetime, timedelta

import zmq

from tests.processes import free_port, wait_for
from tests.released.live import CLASSES, Headband, heard, loopback
from tests.wire import plain_socket

SCRIPT = ["W", "W", *["N3"] * 7]
STEP = 0.001
"""By which the volume of the cue `rising` rises."""
SETTINGS = """
data_dir = "nights"
model = {model}
publish = "{publish}"
query = "{query}"
web = "{web}"
preview = 15
keep_awake = false
blind = false

[[bed]]
name = "cued"
source = "{cued}"
channel = ["AF7"]
store_channels = ["TP9"]
sleeper = "S07"
sound_device = "bedside"
wake = "{wake}"
wake_sound = "chime"
wake_volume = 0.05
snooze = 3600

[[bed]]
name = "visited"
source = "{visited}"
channel = "AF7"
store_channels = "lead"

[[bed]]
name = "paused"
source = "{visited}-paused"
mac_address = "00:00:00:00:00:00"
serial_number = "0"
ip_address = "127.0.0.1"
ip_port = {osc}

[[bed]]
name = "early"
source = "{visited}-early"
wake = "{wake}"

[[bed]]
name = "phone"
source = "osc:127.0.0.1:{osc}"
channel = "AF7"
rate = 256

[[gate]]
name = "any"
stages = {classes}
beds = ["cued"]
hold = 0
valid_for = 10

[[gate]]
name = "masked"
stages = {classes}
beds = ["visited"]
hold = 0
blind = true

[[cue]]
name = "rising"
gate = "any"
on = "interval"
pause = 10
sound = ["pink"]
volume = 0.02
volume_step = {step}
max_volume = 0.1
back_off = 1

[[cue]]
name = "spent"
gate = "any"
on = "interval"
pause = 10
most = 2
command = {command}

[[cue]]
name = "nightly"
gate = "any"
on = "interval"
pause = 10
sham = 0.5
sham_by = "nights"
sham_block = 1
seed = 7

[[cue]]
name = "late"
gate = "any"
latency = 0.2
device_delay = 0.05
phase = -30
polarity = "negative"
after_onset = 14400
blind = false

[alert]
on = {alerts}
"""


class Ward:
    """Its file and its headbands. `listening` and the questions need a daemon that runs it."""

    def __init__(self, folder, model, alerts):
        self.config, self.data = folder / "ward.toml", folder / "nights"
        self.publish, self.query, self.osc = loopback(), loopback(), free_port()
        self.web = f"127.0.0.1:{free_port()}"
        self.cued, self.visited = (
            Headband(len(SCRIPT), rate=100, ahead=True, script=SCRIPT) for _ in range(2)
        )
        window = (datetime.now() + timedelta(hours=hours) for hours in (-1, 3))
        words = {"model": str(model), "command": [sys.executable, "-Sc", ""], "alerts": alerts}
        self.config.write_text(
            SETTINGS.format_map(
                vars(self)
                | {key: json.dumps(value) for key, value in words.items()}
                | {"cued": self.cued.source, "visited": self.visited.source, "step": STEP}
                | {"wake": "-".join(f"{end:%H:%M}" for end in window), "classes": list(CLASSES)}
            )
        )
        self.data.mkdir()

    @contextlib.contextmanager
    def listening(self):
        with plain_socket(zmq.SUB, self.publish, rcvhwm=0) as subscriber:
            yield heard(subscriber)

    def ask(self, query, **fields):
        with plain_socket(zmq.REQ, self.query) as socket:
            socket.send_json({"query": query, **fields})
            return socket.recv_json()

    def status(self, bed):
        return self.ask("state", bed=bed)["beds"][0]["status"]

    def fetch(self, path, body=None):
        """The page's answer: JSON as it is, and of anything else its type."""
        data = None if body is None else json.dumps(body).encode()
        headers = {"Content-Type": "application/json"}
        request = urllib.request.Request(f"http://{self.web}{path}", data, headers)
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with direct.open(request, timeout=60) as answer:
            kind, content = answer.headers.get_content_type(), answer.read()
        return json.loads(content) if kind == "application/json" else {kind: bool(content)}


def visit(ward, alarm):
    """Send every query and call every route, and return the answers by what was asked.

    The bed `visited` must have a night, which this ends and deletes. The alarm of `cued` must have
    rung, and is snoozed. That of the bed `alarm` is dismissed.
    """
    night, answers = ward.status("visited")["night"], {}
    bed, stored = "/api/beds/visited", f"/api/nights/{night}"

    def ask(query, **fields):
        answers[query, *fields] = answer = ward.ask(query, **fields)
        assert "error" not in answer, (query, answer)

    def fetch(path, body=None):
        answers["GET" if body is None else "POST", path.replace(night, "NIGHT")] = ward.fetch(
            path, body
        )

    ask("note", bed="visited", text="Lights off", time=datetime.now(UTC).isoformat())
    ask("sleeper", bed="visited", sleeper="S01")
    ask("history", bed="visited", since=1, night=night)
    ask("state", bed="cued")
    ask("unblind", bed="visited", by="ada")
    ask("alarm", bed="cued", action="snooze")
    ask("reload", bed=None)
    answers["refusal",] = ward.ask("history", bed="nobody")

    fetch(f"{bed}/notes", {"night": night, "text": "A sip"})
    fetch(f"{bed}/sleeper", {"night": night, "sleeper": "S02"})
    for path in ("/", "/static/index.html", "/api/ward", f"{bed}/night?since=0", f"{bed}/trace"):
        fetch(path)
    fetch(f"{bed}/end", {"night": night})
    wait_for(lambda: ward.status("visited")["night"] is None)

    fetch(f"{stored}/notes", {"text": "Lights on", "onset": 59})
    fetch(f"{stored}/edit", {"type": "change_note", "id": 1, "text": "Lights off", "onset": 0})
    fetch(f"{stored}/edit", {"type": "remove_note", "id": 2})
    fetch(f"{stored}/edit", {"type": "correct", "epoch": 1, "stage": "N1"})
    fetch(f"{stored}/edit", {"type": "set_sleeper", "sleeper": "S03"})
    fetch(f"{stored}/unblind", {})
    for path in ("", "/epochs/1?signal=AF7", "/export.edf", "/export.bdf"):
        fetch(stored + path)
    for path in ("/api/nights", "/api/trend.csv?sleeper=S03", f"/report/{night}"):
        fetch(path)
    fetch(f"{stored}/delete", {})

    for wish in ("pause", "resume"):
        fetch(f"{bed}/{wish}", {"night": None})
    ask("pause", bed="paused", paused=True)
    for name, wish in (("cued", "snooze"), (alarm, "dismiss")):
        body = {"rings_by": ward.status(name)["wake"]["rings_by"]}
        answer = ward.fetch(f"/api/beds/{name}/wake/{wish}", body)
        answers["POST", f"/api/beds/BED/wake/{wish}"] = answer
    return answers
