"""A whole daemon, as a user starts it, against a real mosquitto."""

import json
import subprocess
import sys

from streamstage.outputs.mqtt.last_night import last_night
from streamstage.report.trend import list_sleep
from tests.commands import refusal
from tests.daemon.test_ward import Site
from tests.processes import started, wait_for
from tests.store.made_up_nights import STARTED, make_record, store

BED = "streamstage/bed1/"


def table(mosquitto, folder):
    (folder / "word").write_text("s3cret")
    return f'[mqtt]\nbroker = "{mosquitto.address}"\nusername = "ada"\npassword_file = "word"'


def test_a_real_night_gives_one_fell_asleep_and_the_figures_of_its_report(
    mosquitto, tmp_path, shared
):
    site, recording = Site(tmp_path), shared / "recordings" / "SC4001E0-from-861.edf"
    text = f"[[bed]]\nsource = '{recording}'\nspeed = 600\n{table(mosquitto, tmp_path)}"
    with mosquitto.start().heard() as messages:
        with site.running(f"preview = 0\n{text}"):
            site.daemon.wait()
        wait_for(lambda: (BED + "availability", "offline") in messages)
    events = [json.loads(text)["event_type"] for topic, text in messages if topic == BED + "event"]
    assert events == ["fell_asleep"] and (BED + "asleep", "ON") in messages
    figures, (night,) = json.loads(mosquitto.retained()[BED + "last_night"]), list_sleep(tmp_path)
    assert figures["total_sleep_minutes"] == night.total_sleep_minutes > 30
    assert not any(b"s3cret" in path.read_bytes() for path in tmp_path.glob("*.sqlite*"))


def test_a_missing_broker_wakes_nobody_and_a_missing_password_is_refused(mosquitto, tmp_path):
    site = Site(tmp_path)
    with site.running(site.bed("a") + table(mosquitto, tmp_path)):
        assert mosquitto.address in wait_for(lambda: site.status("a").warnings.get("broker_lost"))
        assert not site.status("a").troubles
        (tmp_path / "word").unlink()
    assert "password_file" in refusal("run", "--config", site.file)


def test_a_daemon_that_is_killed_goes_offline(mosquitto, tmp_path):
    site = Site(tmp_path)
    site.write(site.bed("bed1") + table(mosquitto, tmp_path))
    with mosquitto.start().heard() as messages, started("run", "--config", site.file) as daemon:
        wait_for(lambda: (BED + "availability", "online") in messages, 240)
        daemon.kill()
        wait_for(lambda: (BED + "availability", "offline") in messages)
    assert mosquitto.retained()[BED + "availability"] == "offline"


def test_a_start_loads_paho_only_when_it_is_configured():
    script = "import sys, streamstage.cli.run, streamstage.daemon.service; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, check=True).stdout
    assert b"daemon.ward" in loaded and b"paho" not in loaded


def test_last_night_is_this_beds_and_no_trial_or_simulation_replaces_it(tmp_path):
    assert last_night(tmp_path, "bed1") is None
    for day, (stages, bed, simulated) in enumerate(
        [
            (["N2"] * 50, "bed1", False),
            (["N2"] * 40, "bed1", False),
            (["N2"] * 30, "bed2", False),
            (["N2"] * 30, "bed1", True),
            (["W"] * 60, "bed1", False),
        ]
    ):
        night = {"id": f"2026-12-{19 + day}T2250-{bed}", "started": STARTED + 86_400 * day}
        store(tmp_path, make_record(stages, bed=bed, simulated=simulated, **night))
    assert last_night(tmp_path, "bed1").total_sleep_minutes == 20
