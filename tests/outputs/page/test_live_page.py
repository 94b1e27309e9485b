"""The page in Chromium, on a real recording replayed over LSL into the real daemon."""

import contextlib
import json
import re
import socket
import uuid
from types import SimpleNamespace

import psutil
import pytest
from playwright.sync_api import expect

from replay.simulator import simulate_night
from streamstage.daemon.config import BedConfig, Config
from streamstage.daemon.service import Daemon
from streamstage.store.reader import list_nights
from tests.edf_files import write_edf
from tests.outputs.page.browsing import press, skip
from tests.processes import free_port, run, started, wait_for

STAGE = re.compile(r"^(Wake|N1|N2|N3|REM)$")
SOME_MINUTES = re.compile(r"Time in bed[1-9]\d* (min|h)")


def listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@pytest.fixture(scope="module")
def lab(browser, shared, tmp_path_factory):
    """A replay that lasts four minutes, and a way to start the daemon on it.

    The first test leaves both running, and the second kills them.
    """
    tmp_path = tmp_path_factory.mktemp("lab")
    recording = shared / "recordings" / "SC4001E0-from-861.edf"
    stream, web = f"lsl:{uuid.uuid4().hex}", free_port()
    options = ["--web", f"127.0.0.1:{web}", "--publish", f"tcp://127.0.0.1:{free_port()}"]
    with contextlib.ExitStack() as stack:

        def start_daemon():
            daemon = stack.enter_context(started("run", stream, *options, "--data-dir", tmp_path))
            wait_for(lambda: listening(web), 180)
            return psutil.Process(daemon.pid)

        yield SimpleNamespace(
            daemon=start_daemon(),
            replay=stack.enter_context(started("replay", recording, "--to", stream, "--speed", 30)),
            start_daemon=start_daemon,
            folder=tmp_path,
            url=f"http://127.0.0.1:{web}/",
        )


def test_a_night_is_watched_noted_reviewed_ended_and_opened_again(page, lab):
    requests = []
    page.on("request", lambda request: requests.append(request.url))
    page.goto(lab.url)
    expect(page.locator(".now strong")).to_have_text(STAGE)
    expect(page.get_by_label(re.compile(r"Live EEG, 10 s, ±\d+ µV"))).to_be_visible()
    expect(page.locator(".facts")).to_contain_text("Recording")
    page.get_by_role("button", name="Lights off").click()
    expect(page.locator(".notes li")).to_have_count(1)
    page.get_by_label("Note", exact=True).fill("<b>Turned</b> over")
    page.keyboard.press("Enter")
    expect(page.locator(".notes bdi")).to_have_text(["<b>Turned</b> over", "Lights off"])
    expect(page.locator(".figures")).to_contain_text(SOME_MINUTES)
    page.get_by_role("link", name="Review the EEG").click()
    press(page, "REM")
    expect(page.get_by_role("img", name="Epoch 1,")).to_be_visible()
    page.go_back()

    page.get_by_role("button", name="End night…").click()
    page.get_by_role("button", name="End the night").click()
    expect(page.locator(".notes li")).to_have_count(0)
    wait_for(lambda: len(list_nights(lab.folder)) == 2)
    page.get_by_role("link", name="Nights").click()
    expect(page.locator(".nights li")).to_have_count(2)
    page.locator(".nights li b").last.click()
    expect(page.get_by_text("Stored, not live")).to_be_visible()
    expect(page.locator(".notes li")).to_have_count(2)
    expect(page.locator(".sleep")).to_contain_text("the review of 1 epoch")
    with page.expect_popup() as opened:
        page.get_by_role("link", name="Open the report").click()
    expect(opened.value.locator(".notes")).to_contain_text("<b>Turned</b> over")
    assert all(url.startswith(lab.url) for url in requests)

    night = list_nights(lab.folder)[0]
    report = json.loads(run("report", night.id, "--json", "--data-dir", lab.folder).stdout)
    assert len(report["epochs"]) == night.epochs
    assert report["statistics"]["lights_off"] == report["notes"][0]["onset"]


def test_a_frozen_daemon_a_lost_signal_and_a_dead_daemon_each_raise_an_alert(page, lab):
    page.goto(lab.url)
    alarms, now = page.locator("#alarms"), page.locator(".now strong")
    expect(page.locator(".figures")).to_contain_text(SOME_MINUTES)

    lab.daemon.suspend()
    expect(alarms).to_contain_text("Daemon lost")
    expect(now).to_have_text("No data")
    lab.daemon.resume()
    expect(now).to_have_text(STAGE)
    expect(alarms).to_be_hidden()

    lab.replay.kill()
    expect(alarms).to_contain_text("Signal lost")
    expect(page.get_by_label("No live signal")).to_be_visible()

    lab.daemon.kill()
    skip(page, 3000)
    expect(alarms).to_contain_text("Daemon lost")
    lab.start_daemon()
    expect(alarms).to_contain_text("Signal lost")

    night = list_nights(lab.folder)[-1]
    page.reload()
    expect(page.locator(".figures")).to_contain_text(f"Time in bed{night.epochs / 2:g} min")


def test_a_failing_disk_raises_an_alert_and_the_night_still_has_a_report(page, tmp_path):
    recording = write_edf(tmp_path / "night.edf", simulate_night(epochs=200)[0])
    config = Config(
        beds=[BedConfig(source=str(recording), options={"speed": 30})],
        publish=f"tcp://127.0.0.1:{free_port()}",
        web="127.0.0.1:0",
        data_dir=str(recording / "nights"),
        keep_awake=False,
    )
    with Daemon(config) as daemon:
        page.goto(daemon.page_url)
        expect(page.locator("#alarms")).to_contain_text("Not recording")
        expect(page.locator(".now strong")).to_have_text(STAGE)
        with page.expect_popup() as opened:
            page.get_by_role("link", name="Open the report").click()
        expect(opened.value.get_by_role("img", name="Hypnogram")).to_be_visible()
