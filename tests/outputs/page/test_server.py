import contextlib
import http.client
import json
import logging
import socket
from urllib.parse import quote, urlsplit

import numpy as np
import pytest

from streamstage.base.errors import InputError
from streamstage.outputs.page.address import Address
from streamstage.outputs.page.server import MOST_CONNECTIONS, PageServer
from streamstage.outputs.page.trace import MOST_POINTS, drawable
from streamstage.outputs.page.ward import Ward
from tests.outputs.page.asking import ask, get
from tests.outputs.page.beds import RINGING, ScriptedBed
from tests.processes import wait_for

TOKEN = "correct horse battery"
BED_CHANGES = ("notes", "end", "pause", "resume", "sleeper")
BED_CHANGES += tuple(
    f"wake/{wish}" for wish in ("dismiss", "snooze", "skip", "rearm", "off", "set")
)
CHANGES = [f"/api/beds/bed1/{what}" for what in BED_CHANGES] + [
    f"/api/nights/1-bed1/{what}" for what in ("notes", "edit", "unblind", "delete")
]


@pytest.fixture
def bed():
    return ScriptedBed()


@pytest.fixture
def server(serve, bed):
    return serve(bed)


@pytest.mark.parametrize("path", ["/", "/static/js/main.js", "/api/ward", "/report/1-bed1", "/no"])
def test_every_answer_forbids_outside_content_framing_and_caching(server, path):
    response = ask(server, path)
    policy = response.getheader("Content-Security-Policy")
    assert response.status == (404 if path == "/no" else 200)
    assert "default-src 'none'" in policy and "frame-ancestors 'none'" in policy
    assert "unsafe" not in policy
    assert response.getheader("Cache-Control") == "no-store"


@pytest.mark.parametrize(
    ("host", "status"),
    [
        ("localhost:9000", 200),
        ("[::1]:8570", 200),
        ("other.example", 403),
        ("127.0.0.1.other.example", 403),
        ("localhost@other.example", 403),
        ("192.0.2.1", 403),
    ],
)
def test_on_loopback_only_loopback_names_are_answered(server, host, status):
    assert ask(server, "/api/ward", Host=host).status == status


def test_beyond_loopback_addresses_and_the_machines_name_are_answered():
    address = Address.parse("0.0.0.0:8570")
    assert address.answers_to("192.0.2.1") and address.answers_to(socket.gethostname().lower())
    assert not address.answers_to("other.example")


@pytest.mark.parametrize("origin", ["http://other.example", "null", "http://127.0.0.1:1"])
def test_another_site_can_neither_read_nor_change_a_night(server, bed, origin):
    assert ask(server, "/api/ward", Origin=origin).status == 403
    for path in CHANGES:
        assert ask(server, path, {"night": "1-bed1"}, Origin=origin).status == 403
    assert bed.ends == 0


def test_what_a_plain_form_can_send_is_refused(server, bed):
    plain = {"Content-Type": "text/plain"}
    for path in CHANGES:
        assert ask(server, path, {"night": "1-bed1"}, **plain).status == 415
        assert ask(server, path).status == 405
    assert bed.ends == 0


@pytest.mark.parametrize(
    ("address", "token", "message"),
    [
        ("0.0.0.0:0", None, "needs a token"),
        ("[::]:0", None, "needs a token"),
        ("0.0.0.0:0", "", "too short"),
        ("127.0.0.1:0", "secret", "too short"),
        ("8570", None, "HOST:PORT"),
        (":8570", None, "HOST:PORT"),
        ("127.0.0.1:70000", None, "HOST:PORT"),
    ],
)
def test_a_bad_or_exposed_address_is_refused_with_the_remedy(tmp_path, address, token, message):
    with pytest.raises(InputError, match=message):
        PageServer(address, {}, tmp_path, token=token)


def test_a_port_in_use_is_refused_and_is_free_again_after_closing(server, tmp_path):
    address = urlsplit(server.url).netloc
    with pytest.raises(InputError, match=r"in use.*--web"):
        PageServer(address, {}, tmp_path)
    with socket.create_connection(("127.0.0.1", urlsplit(server.url).port)) as stalled:
        stalled.sendall(b"GET / HTTP/1.1\r\n")
        ask(server, "/")  # answered only once the stalled one has been accepted
        server.close()
        PageServer(address, {}, tmp_path).close()


def test_with_a_token_nothing_of_a_night_is_given_or_changed_without_it(serve, bed):
    server = serve(bed, token=TOKEN)
    cookie = f"streamstage-{urlsplit(server.url).port}=é"
    paths = [
        "/",
        "/?token=wrong",
        "/api/ward",
        "/api/nights",
        "/api/nights/1-bed1",
        "/api/nights/1-bed1/standing",
        "/api/nights/1-bed1/epochs/0",
        "/api/nights/1-bed1/export.edf",
        "/api/trend.csv",
        "/report/1-bed1",
    ]
    for headers in ({}, {"Authorization": "Bearer wrong"}, {"Cookie": cookie}):
        for path in (*paths, "/api/beds/bed1/night", "/api/beds/bed1/trace"):
            assert ask(server, path, **headers).status == 401
        for path in CHANGES:
            assert ask(server, path, {"night": "1-bed1"}, **headers).status == 401
    assert ask(server, "/api/ward", Authorization=f"Bearer {TOKEN}").status == 200


def test_the_token_is_traded_for_a_cookie_that_scripts_cannot_read(serve, bed):
    server = serve(bed, token=TOKEN)
    response = ask(server, f"/?token={quote(TOKEN)}")
    cookie = response.getheader("Set-Cookie")
    assert (response.status, response.getheader("Location")) == (303, "/")
    assert "HttpOnly" in cookie and "horse" not in cookie + server.url
    assert ask(server, "/api/ward", Cookie=cookie.partition(";")[0]).status == 200


@pytest.mark.parametrize(
    ("path", "body", "status"),
    [
        ("/static/../server.py", None, 404),
        ("/static/..%2Fserver.py", None, 404),
        ("/report/..%2Fnight", None, 400),
        ("/api/beds/bed2/trace", None, 404),
        ("/api/beds/bed1/night?since=-1", None, 400),
        ("/api/beds/bed1/night?since=" + "9" * 5000, None, 400),
        ("/api/beds/bed1/end", None, 405),
        ("/api/beds/bed1/end", {}, 400),
        ("/api/beds/bed1/notes", b'{"night": "\xff"}', 400),
        ("/api/beds/bed1/notes", b'{"x":' + b"[" * 8000, 400),
        ("/api/beds/bed1/notes", {"night": "1-bed1", "text": 5}, 400),
        ("/api/beds/bed1/notes", {"night": "1-bed1", "text": " "}, 400),
        ("/api/beds/bed1/notes", {"night": "1-bed1", "text": "z" * 9000}, 413),
        ("/" + "z" * 9000, None, 400),
    ],
    ids=lambda value: str(value)[:32],
)
def test_a_bad_request_is_refused_and_harms_nothing(server, bed, caplog, path, body, status):
    assert ask(server, path, body).status == status
    assert (bed.ends, bed.night.notes) == (0, [])
    assert ask(server, "/api/ward").status == 200
    assert not [record for record in caplog.records if record.levelno >= logging.ERROR]


def test_idle_connections_neither_pile_up_nor_lock_a_viewer_out(server):
    with contextlib.ExitStack() as stack:
        idle = []
        for _ in range(MOST_CONNECTIONS + 20):
            idle.append(http.client.HTTPConnection(urlsplit(server.url).netloc, timeout=60))
            stack.callback(idle[-1].close)
            idle[-1].request("HEAD", "/")
            idle[-1].getresponse().read()
        assert ask(server, "/api/ward").status == 200
        assert idle[0].sock.recv(1) == b""


def test_a_second_click_does_not_end_the_next_night(server, bed):
    def end(night):
        return ask(server, "/api/beds/bed1/end", {"night": night}).status

    assert [end("1-bed1"), end("1-bed1")] == [200, 409]
    bed.begin(["W"], id="2-bed1")
    assert (end("1-bed1"), bed.ends) == (409, 1)
    assert ask(server, "/api/beds/bed1/notes", {"night": "1-bed1", "text": "Late"}).status == 409
    assert (end("2-bed1"), bed.ends) == (200, 2)


@pytest.mark.parametrize("night", ["0-bed1", None])
def test_a_late_click_neither_pauses_nor_names_the_next_sleepers_night(server, bed, night):
    for what in ("pause", "sleeper"):
        assert ask(server, f"/api/beds/bed1/{what}", {"night": night, "sleeper": "s"}).status == 409
    assert bed.status == {}


def test_a_second_tap_on_dismiss_spares_tomorrows_alarm(server, bed):
    bed.status, seen = {"wake": RINGING, "night": None}, {"rings_by": RINGING.rings_by}
    answers = [ask(server, "/api/beds/bed1/wake/dismiss", seen).status for _ in range(2)]
    assert (answers, bed.wishes) == ([200, 409], ["dismiss"])
    ignored = ask(server, "/api/beds/bed1/wake/dismiss", {"rings_by": bed.status["wake"].rings_by})
    assert (ignored.status, b"too early to skip" in ignored.content) == (409, True)


def test_beds_come_and_go_and_a_name_may_get_another_bed(server):
    def recent():
        return {bed["name"]: bed["recent"] for bed in get(server, "/api/ward")["beds"]}

    assert recent() == {"bed1": ["W", "N2", "N2"]}
    server.beds |= {"bed1": ScriptedBed(stages=["REM"]), "bed2": ScriptedBed("bed2", ["W"])}
    assert recent() == {"bed1": ["REM"], "bed2": ["W"]}
    del server.beds["bed1"]
    assert recent() == {"bed2": ["W"]}


def test_a_viewer_gets_only_new_epochs_unless_the_night_is_another(server):
    def epochs(night):
        report = json.loads(ask(server, f"/api/beds/bed1/night?night={night}&since=2").content)
        assert report["statistics"]["time_in_bed_minutes"] == 1.5
        return [epoch["epoch"] for epoch in report["epochs"]]

    assert epochs("1-bed1") == [2]
    assert epochs("0-bed1") == [0, 1, 2]


def test_the_ward_reads_each_epoch_once_and_starts_afresh_with_a_night():
    bed = ScriptedBed(stages=["W"] * 2000 + ["N2"] * 880)
    ward = Ward({"bed1": bed})

    def summary():
        return json.loads(ward.to_json())["beds"][0]

    assert summary()["held"] == 880
    bed.begin(["W"] * 2000 + ["N2"] * 881)
    wait_for(lambda: summary()["held"] == 881)
    assert (bed.epochs_read, len(summary()["recent"])) == (2881, 240)
    bed.begin(["N2", "flat"], id="2-bed1")
    wait_for(lambda: summary()["recent"] == ["N2", None])


@pytest.mark.parametrize("gain", [1e-6, 1, 1e4])
def test_the_trace_loses_offset_and_drift_but_keeps_waves_and_holes(gain):
    wave = 20 * np.cos(np.arange(2560) / 256 * 2 * np.pi * 10)
    samples = gain * (wave + 75_000 + np.arange(2560))
    samples[100:200] = wave[100:200] = np.nan
    np.testing.assert_allclose(np.array(drawable(samples)) / gain, wave, atol=0.2)


def test_a_fast_trace_is_thinned_without_losing_a_spike():
    samples = np.zeros(163_840)
    samples[77_777] = 500
    values = drawable(samples)
    assert (len(values), max(values)) == (MOST_POINTS, pytest.approx(500, abs=0.1))


@pytest.mark.parametrize("samples", [[], [np.nan] * 3, [4.0], [4.0] * 3, [1, np.inf, 1]])
def test_an_empty_or_flat_trace_is_no_error(samples):
    assert not np.nan_to_num(drawable(np.array(samples, float))).any()
