"""docs/first-night.md, step by step. The Muse is emulated and its EEG simulated."""

import itertools
import os
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import streamstage
from replay.muse_emulators import AthenaEmulator
from replay.simulator import simulate_eeg
from replay.virtual_muse import VirtualMuse
from tests.manual.guide import Guide, running
from tests.outputs.page.asking import get
from tests.processes import wait_for
from tests.pulse import pulse_server
from tests.sources.headbands import on_muse, quick_air

STAGES = ["W"] * 2 + ["N2"] * 4 + ["N3"] * 18 + ["N2"] * 2
LEAD = simulate_eeg(STAGES, seed=3, rate=256).reshape(len(STAGES), -1)
BESIDE_A_MUSE = [sys.executable, Path(__file__).with_name("beside_a_muse.py")]


def check_the_signal(guide, monkeypatch):
    done = threading.Event()

    def wear(muse):
        for second in LEAD[2:].reshape(-1, 256):
            if done.wait(0.05):
                return
            muse.play(on_muse(second))

    with quick_air(monkeypatch) as air, ThreadPoolExecutor(1) as thread:
        muse = VirtualMuse(air, "Muse-1A2B", AthenaEmulator())
        assert "streamstage run muse:" in guide.follow("devices").stdout
        thread.submit(wear, muse)
        try:
            guide.shows(guide.follow("doctor", "--seconds", 5).stdout.splitlines()[-1])
        finally:
            done.set()


def sleep_until_woken(guide, speaker):
    (heard, sent), (keys, terminal) = os.pipe(), os.openpty()
    command = [*BESIDE_A_MUSE, str(heard)]
    with (
        open(heard, "rb") as heard,
        open(sent, "wb") as muse,
        open(keys, "wb", buffering=0) as keys,
        open(terminal, "rb") as terminal,
        running(guide.take("run"), command=command, stdin=terminal, pass_fds=[heard.fileno()]),
    ):
        heard.close()
        awake = itertools.cycle(epoch.tobytes() for epoch in LEAD[:2])
        wait_for(lambda: muse.write(next(awake)) and guide.status()["epochs"])
        guide.press("Lights off")
        guide.shows(guide.follow("alarm").stdout)
        assert not speaker.sounds(ended=False)

        muse.write(LEAD[2:].tobytes())
        wait_for(lambda: muse.write(next(awake)) and guide.status()["wake"]["state"] == "ringing")
        assert speaker.wait_for(1, ended=False)[0].level < 0.4
        for pressed, state in (b"s\n", "snoozed"), (b"\n", "set"):
            keys.write(pressed)
            wait_for(lambda state=state: guide.status()["wake"]["state"] == state)
        guide.press("Lights on")


def test_a_sleeper_gets_from_the_headband_to_the_mornings_report(monkeypatch, set_time_zone):
    guide = Guide("first-night.md")
    assert guide.take("demo") == ["demo"]  # which tests/test_end_to_end.py runs
    set_time_zone((6 * 60 + 31 - int(time.time() // 60)) % 1440)  # it is 06:31
    with pulse_server() as server:
        check_the_signal(guide, monkeypatch)
        with server.record() as speaker:
            assert "at 0.8" in guide.follow("sound").stdout
            assert speaker.wait_for(1, ended=False)
        with server.record() as speaker:
            sleep_until_woken(guide, speaker)

    night = streamstage.open_night("latest")
    notes = [note.text for note in night.notes]
    assert notes == ["Lights off", "Alarm rang: the sleep is light", "Alarm dismissed", "Lights on"]
    assert night.statistics.total_sleep_minutes >= 10
    (stored,) = Path().glob("streamstage/*.sqlite")
    assert stored.stem in guide.follow("nights").stdout
    guide.follow("report")
    assert "Total sleep" in Path("night.html").read_text(encoding="utf-8")
    guide.follow("export")
    assert streamstage.score("night.edf").statistics.total_sleep_minutes >= 10
    with running(guide.take("view"), "Ctrl-C"):
        assert stored.stem in str(get(guide.page, "/api/nights"))
    guide.assert_followed()
