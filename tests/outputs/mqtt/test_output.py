"""The MQTT output against a real mosquitto, with beds whose state a test sets."""

import contextlib
import json
import re
import subprocess
import time

import pytest
from msgspec.structs import replace

from streamstage.base.errors import InputError
from streamstage.daemon.config import make_config
from streamstage.daemon.settings_file import read_settings
from streamstage.messages import EventMessage, format_time
from streamstage.outputs.mqtt import broker, publisher
from streamstage.outputs.mqtt.output import MqttOutput
from streamstage.outputs.mqtt.settings import MqttSettings, address_of, read_password
from tests.mosquitto import program
from tests.outputs.page.beds import RINGING, ScriptedBed
from tests.processes import wait_for
from tests.wire import TIME, gate

BED = "streamstage/bed1/"


class Home:
    def __init__(self, mosquitto, folder, names=("bed1",), **settings):
        self.beds = {name: ScriptedBed(name) for name in names}
        settings = MqttSettings(broker=mosquitto.address, **settings)
        self.output = MqttOutput(settings, self.beds, folder)
        self.close = self.output.close
        for name in names:
            self.change("N2", name)

    def change(self, stage=None, name="bed1", age=30, **status):
        bed = self.beds[name]
        if stage:
            began = format_time(time.time() - age)
            bed.night.stages.append(replace(bed.night.stages[-1], stage=stage, time=began))
        bed.status = status
        self.output.send(bed.state().status)

    def tell(self, name):
        self.output.send(EventMessage(bed="bed1", night=None, seq=0, time=TIME, name=name))

    def warning(self):
        return self.output.warnings.get("broker_lost", "")


def home(*given, **settings):
    return contextlib.closing(Home(*given, **settings))


def becomes(messages, **states):
    wanted = {BED + name: value for name, value in states.items()}
    wait_for(lambda: wanted.items() <= dict(messages).items())


def events(messages):
    return [json.loads(text)["event_type"] for topic, text in messages if topic == BED + "event"]


def test_states_are_bare_and_retained_and_unknown_once_they_no_longer_hold(mosquitto, tmp_path):
    with mosquitto.start().heard() as messages, home(mosquitto, tmp_path) as one:
        becomes(messages, stage="N2", asleep="None", alarm="off", availability="online")
        one.change("REM", asleep=True, battery=0.42, wake=RINGING)
        one.tell("alarm_ringing")
        becomes(messages, stage="REM", asleep="ON", signal="good", battery="42", alarm="ringing")
        assert wait_for(lambda: events(messages)) == ["alarm_ringing"]
        kept = mosquitto.retained()
        assert kept[BED + "stage"] == "REM" and BED + "event" not in kept
        one.change(state="lost", asleep=False)
        becomes(messages, stage="None", signal="lost", asleep="OFF")
        one.change("N3", age=600, quality="noisy")
        becomes(messages, stage="None", signal="noisy")
        one.change("N1")
        becomes(messages, stage="N1")
    kept = mosquitto.retained()
    assert (kept[BED + "stage"], kept[BED + "availability"]) == ("None", "offline")


def test_discovery_keeps_home_assistants_rules_and_a_removed_bed_leaves_nothing(
    mosquitto, tmp_path
):
    names = ("bed1", "Zoë 1.a", "Zoé 1.a")
    with mosquitto.start().heard() as messages, home(mosquitto, tmp_path, names) as one:
        wait_for(lambda: sum(topic.endswith("/last_night") for topic in dict(messages)) == 3)
        kept = mosquitto.retained()
        found = {topic: json.loads(text) for topic, text in kept.items() if "/config" in topic}
        assert len({entity["unique_id"] for entity in found.values()}) == len(found) == 3 * 19
        for topic, entity in found.items():
            assert re.fullmatch(r"homeassistant/\w+/[\w-]+/[\w-]+/config", topic, re.ASCII)
            assert not any("command" in key for key in entity)
            assert entity["state_topic"] in kept or "event_types" in entity
            assert kept[entity.get("availability_topic", BED + "availability")] == "online"
            if "options" in entity:
                assert kept[entity["state_topic"]] in entity["options"]
                assert not {"unit_of_measurement", "state_class"} & entity.keys()
        for name in names[1:]:
            one.output.send(one.beds.pop(name).state().status)
        wait_for(lambda: not any("Zo" in topic and text for topic, text in dict(messages).items()))
    assert not any("Zo" in topic for topic in mosquitto.retained())


def test_gates_cues_and_the_sleeper_change_nothing_that_is_published(mosquitto, tmp_path):
    settings = {"prefix": "flat/up", "discovery": False}
    with mosquitto.start().heard() as messages, home(mosquitto, tmp_path, **settings) as one:
        wait_for(lambda: "flat/up/bed1/last_night" in dict(messages))
        before = len(messages)
        one.beds["bed1"].renewal = replace(gate(False, sham=True), blind=True)
        one.output.send(one.beds["bed1"].renewal)
        one.change(sleeper="S07", troubles={"command_failed": "A real cue's command failed."})
        one.change("REM", sleeper="S07")
        assert wait_for(lambda: messages[before:]) == [("flat/up/bed1/stage", "REM")]
    assert all(topic.startswith("flat/up/bed1/") for topic, _ in messages)


def test_an_absent_or_restarted_broker_gets_the_present_and_none_of_the_past(
    mosquitto, tmp_path, monkeypatch
):
    monkeypatch.setattr(publisher, "EVENT_SECONDS", 0.2)
    with home(mosquitto, tmp_path) as one:
        for stage in ("N3", "REM"):
            one.change("W")
            assert "cannot be used" in wait_for(one.warning)
            one.tell("woke_up"), one.change(stage), time.sleep(0.2)
            with mosquitto.start().heard() as messages:
                becomes(messages, stage=stage, availability="online")
                assert any(topic.endswith("/config") for topic, _ in messages)
            assert (BED + "stage", "W") not in messages
            assert not events(messages) and not one.warning()
            mosquitto.close()


@pytest.mark.parametrize("given_up", [True, False])
def test_a_frozen_broker_delivers_nothing_old_when_it_goes_on(
    mosquitto, tmp_path, monkeypatch, given_up
):
    monkeypatch.setattr(broker, "ANSWER_SECONDS", 1.0 if given_up else 60.0)
    monkeypatch.setattr(publisher, "EVENT_SECONDS", 0.2)
    with mosquitto.start().heard() as messages, home(mosquitto, tmp_path) as one:
        wait_for(lambda: BED + "last_night" in dict(messages))
        time.sleep(0.2)  # so that it is idle when the broker freezes
        with mosquitto.frozen():
            one.tell("woke_up"), one.change("W"), time.sleep(0.3)
            assert not given_up or "has not answered" in wait_for(one.warning)
            one.change("N3")
        becomes(messages, stage="N3", availability="online")
    assert (BED + "stage", "W") not in messages and not events(messages)


def test_it_signs_in_over_tls_and_says_why_not_without_the_password(mosquitto, tmp_path, caplog):
    caplog.set_level("DEBUG")
    key, certificate, users = (tmp_path / name for name in ("key", "certificate", "users"))
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -subj /CN=test"
    request += f" -addext subjectAltName=IP:127.0.0.1 -keyout {key} -out {certificate}"
    subprocess.run([program("openssl"), *request.split()], check=True, capture_output=True)
    subprocess.run([program("mosquitto_passwd"), "-c", "-b", users, "ada", "s3cret é"], check=True)
    (tmp_path / "right").write_bytes("\ufeffs3cret é\r\n".encode())
    (tmp_path / "wrong").write_text("s3cret")
    (tmp_path / "spaced").write_bytes("s3cret é \r\n".encode())
    mosquitto.start(f"certfile {certificate}\nkeyfile {key}\npassword_file {users}")
    for file, tls, told in (
        ("wrong", str(certificate), "Check username and password_file"),
        ("spaced", str(certificate), "password_file, whose line begins or ends with a space"),
        ("right", False, "Check the port, and tls"),
        ("right", str(certificate), "publishing to the broker"),
    ):
        with home(mosquitto, tmp_path, username="ada", password_file=str(tmp_path / file), tls=tls):
            wait_for(lambda told=told: told in caplog.text)
    with home(mosquitto, tmp_path, tls=True) as one:
        assert "certificate verify failed" in wait_for(one.warning)
    assert "s3cret" not in caplog.text


@pytest.mark.parametrize(
    ("table", "complaint"),
    [
        ({}, '"broker" is missing'),
        ({"broker": "mqtt://ada:s3cret@host"}, "not an address"),
        ({"broker": "host:70000"}, "not an address"),
        ({"broker": "a..b"}, "not an address"),
        ({"broker": "host", "password": "s3cret"}, "Allowed: .*password_file"),
        ({"broker": "host", "password_file": "s3cret"}, "needs a username"),
        ({"broker": "host", "username": "ada", "password_file": "s3cret"}, "cannot be read"),
        ({"broker": "host", "tls": "nowhere.pem"}, "nowhere.pem"),
        ({"broker": "host", "prefix": "a/#"}, "a topic such as"),
        ({"broker": "host", "discovery": "a/+"}, "true, false or a topic"),
    ],
)
def test_a_mistake_in_the_table_is_refused_without_repeating_a_password(table, complaint):
    with pytest.raises(InputError, match=complaint) as refused:
        broker.Broker(make_config({"bed": [{"source": "lsl:"}], "mqtt": table}).mqtt)
    assert "s3cret" not in str(refused.value)


@pytest.mark.parametrize(
    ("written", "meant"),
    [("pi.local", "pi.local:1883"), ("mqtts://pi", "pi:8883"), ("mqtt://[::1]:1/", "[::1]:1")],
)
def test_a_broker_is_written_as_people_write_it(written, meant):
    assert str(address_of(MqttSettings(broker=written))) == meant


def test_files_are_found_beside_the_configuration(tmp_path):
    table = '[mqtt]\nbroker = "pi"\nusername = "ada"\npassword_file = "word"\ntls = "ca.pem"'
    (tmp_path / "a.toml").write_text(f'[[bed]]\nsource = "lsl:"\n{table}')
    (tmp_path / "word").write_text(" two words \n \n", encoding="utf-16")
    settings = make_config(read_settings(tmp_path / "a.toml")).mqtt
    assert (read_password(settings), settings.tls) == (" two words ", str(tmp_path / "ca.pem"))
