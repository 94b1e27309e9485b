"""docs/ward.md, step by step. The headbands are replays of simulated EEG."""

import contextlib
import re
import shlex
import socket
from pathlib import Path

from tests.commands import rows_of
from tests.edf_files import write_edf
from tests.manual.guide import ROOT, Guide, running
from tests.outputs.page.asking import ask, get
from tests.processes import started, wait_for
from tests.training.simulated import STAGES, samples_of


def headband(number):
    """It sends for ten minutes, unless it is switched off."""
    return started("replay", "night.edf", "--to", f"lsl:Headband-{number}", "--speed", 30)


def as_a_service(guide):
    """The arguments of the unit's command, with the ward's folder in place of the system's."""
    unit = (ROOT / "docs" / "streamstage.service").read_text(encoding="utf-8")
    command = re.search(r"(?m)^ExecStart=\S+ (.*)", unit)[1]
    command = command.replace("/etc/streamstage/", "").replace("/var/lib/streamstage", "nights")
    return [*shlex.split(command), *guide.addresses("run")]


def the_evening(guide):
    guide.follow("bed")
    assert guide.status("bed2")["paused"]
    for _ in range(3):
        guide.follow("bed")
    wait_for(lambda: guide.status("bed1")["epochs"] and guide.status("bed2")["epochs"])
    guide.follow("note")
    assert all(name in str(get(guide.page, "/api/ward")) for name in ("bed1", "S01", "bed2", "S02"))


def test_a_ward_gets_from_its_configuration_to_the_mornings_table(monkeypatch):
    guide = Guide("ward.md")
    beds, another = guide.blocks("toml")
    Path("ward.toml").write_text(beds)
    Path("call-nurse").write_text(*guide.blocks("bash"))
    Path("call-nurse").chmod(0o700)
    (alerts := Path("alerts.log")).touch()
    write_edf("night.edf", samples_of(0, STAGES * 20))
    with contextlib.ExitStack() as ward:
        _, second, _ = (ward.enter_context(headband(number)) for number in (1, 2, 3))
        with running(guide.take("run")):
            the_evening(guide)

            sooner = beds.replace("after = 30", "after = 1")
            Path("ward.toml").write_text(f"{sooner}\n{another}")
            guide.shows(guide.follow("reload").stdout)
            wait_for(lambda: guide.status("bed3")["epochs"])
            assert guide.status("bed1")["lost_samples"] == 0

            second.kill()
            wait_for(lambda: re.search("bed2.*signal_lost.*\n", alerts.read_text()))
            guide.shows(alerts.read_text())

            guide.follow("note")
            guide.follow("bed")
            assert guide.status("bed1")["recording"] == "idle"
            listed = guide.follow("nights").stdout
            guide.follow("report")
            table = {row["bed"]: row for row in rows_of(Path("nights.csv").read_text())}
            assert [table[f"bed{n}"]["sleeper"] for n in (1, 2, 3)] == ["S01", "S02", ""]
            for row in table.values():
                assert row["night"] in listed
                assert ask(guide.page, f"/report/{row['night']}").status == 200
            before = guide.status("bed3")
        guide.assert_followed()

        systemd = ward.enter_context(socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM))
        systemd.bind("notify")
        systemd.settimeout(60)
        monkeypatch.setenv("NOTIFY_SOCKET", "notify")
        with running(as_a_service(guide)):
            assert [systemd.recv(99), systemd.recv(99)] == [b"READY=1", b"WATCHDOG=1"]
            wait_for(lambda: guide.status("bed3")["epochs"] > before["epochs"])
            assert guide.status("bed3")["night"] == before["night"]
            assert guide.status("bed1")["paused"]
