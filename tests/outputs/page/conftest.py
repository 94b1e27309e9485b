import os
import shutil

import numpy as np
import pytest
from msgspec.structs import replace
from playwright.sync_api import expect, sync_playwright

from streamstage.outputs.page import ward
from streamstage.outputs.page.server import PageServer
from tests.outputs.page.browsing import SKIPPING_CLOCK, STAGES
from tests.store.made_up_nights import make_record, store

BROWSERS = ("chromium", "chromium-browser", "google-chrome")
OFFLINE = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-gpu",
    "--no-pings",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]
PATIENCE_MS = 60_000


@pytest.fixture
def serve(tmp_path, monkeypatch):
    """Start a page server for these beds, or without any on stored nights alone."""
    monkeypatch.setattr(ward, "SHARED_SECONDS", 0)
    servers = []

    def start(*beds, token=None, folder=tmp_path, address="127.0.0.1:0"):
        by_name = {bed.name: bed for bed in beds}
        servers.append(PageServer(address, by_name or None, folder, token=token))
        servers[-1].beds = by_name
        return servers[-1]

    yield start
    for server in servers:
        server.close()


@pytest.fixture
def night(tmp_path):
    """A night whose epochs 3 and 6 are doubtful, and whose epoch 5 has no samples."""
    record = make_record(STAGES, notes=[(235, "Lights off")])
    for epoch in (3, 6):
        unsure = dict.fromkeys(record.info.classes, 0.15) | {STAGES[epoch]: 0.4}
        record.stages[epoch] = replace(record.stages[epoch], probabilities=unsure)
    samples = np.random.default_rng(0).normal(0, 20, (len(STAGES), 30 * 256))
    samples[5] = np.nan
    return store(tmp_path, record, samples.ravel())


# Per module, because Playwright holds this thread's event loop while it runs.
@pytest.fixture(scope="module")
def browser():
    path = next(filter(None, map(shutil.which, BROWSERS)), None)
    if path is None:
        reason = "the page's tests need chromium on the PATH"
        pytest.fail(reason) if os.environ.get("CI") else pytest.skip(reason)
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=OFFLINE)


@pytest.fixture
def page(browser):
    """A tab that fails the test if a script throws, or anything breaks the content policy."""
    with browser.new_context(timezone_id="Europe/Berlin", reduced_motion="reduce") as context:
        context.set_default_timeout(PATIENCE_MS)
        context.add_init_script(SKIPPING_CLOCK)
        faults, logged = [], []
        context.on("weberror", lambda error: faults.append(error.error))
        context.on("console", lambda message: logged.append(message.text))
        yield context.new_page()
    assert faults + [text for text in logged if "Content Security Policy" in text] == []
