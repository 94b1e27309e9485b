"""A computer that may not stay on all night: what the daemon and `doctor` do and say."""

import os
import sys
from types import SimpleNamespace

import psutil
import pytest

from streamstage.base import power
from streamstage.daemon import system
from tests.commands import invoke
from tests.daemon.test_ward import Site
from tests.processes import wait_for

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="stands in for Linux's parts")

DRAINING = {"type": "Battery", "status": "Discharging", "capacity": "40"}
CHARGER = {"type": "Mains", "online": "1"}


@pytest.fixture
def computer(tmp_path, monkeypatch):
    """Its `systemd-inhibit` refuses while the file `refuses` is there."""
    held, refuses, inhibit = (tmp_path / name for name in ("held", "refuses", "systemd-inhibit"))
    script = f'[ -e {refuses} ] && exit 1; echo "$1" > {held}; shift 3; "$@"; rm {held}'
    inhibit.write_text(f"#!/bin/sh\n{script}\n")
    inhibit.chmod(0o700)
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    monkeypatch.setattr(power, "SUPPLIES", tmp_path / "supplies")

    def supply(name, files):
        (folder := power.SUPPLIES / name).mkdir(parents=True, exist_ok=True)
        for file, text in files.items():
            (folder / file).write_text(f"{text}\n")

    return SimpleNamespace(held=held, refuses=refuses, supply=supply)


def test_suspend_is_inhibited_for_as_long_as_asked(computer):
    awake, held = power.KeepAwake(), computer.held
    awake.set(True)
    assert wait_for(lambda: held.exists() and held.read_text()) == "--what=sleep:idle\n"
    awake.set(False)
    assert not (held.exists() or awake.warning)


@pytest.mark.parametrize(
    ("supplies", "words"),
    [
        ({}, None),
        ({"BAT0": DRAINING, "AC": CHARGER | {"online": "0"}}, "battery, which is at 40 %"),
        ({"BAT0": DRAINING, "BAT1": DRAINING | {"status": "Full", "capacity": "100"}}, "70 %"),
        ({"BAT0": DRAINING | {"capacity": ""}}, "battery. Plug"),
        ({"BAT0": DRAINING | {"status": "Not charging"}}, None),
        ({"BAT0": DRAINING, "ADP1": CHARGER}, None),
        ({"hidpp_battery_0": DRAINING | {"scope": "Device"}}, None),
    ],
)
def test_only_the_computers_own_battery_counts_and_only_unplugged(computer, supplies, words):
    for name, files in supplies.items():
        computer.supply(name, files)
    warning = power.battery_warning()
    assert words in warning if words else warning is None


@pytest.mark.parametrize("plugged", [True, False, None])
def test_other_systems_are_asked_through_psutil(monkeypatch, plugged):
    battery = SimpleNamespace(percent=55, power_plugged=plugged)
    monkeypatch.setattr(psutil, "sensors_battery", lambda: battery)
    monkeypatch.setattr(sys, "platform", "darwin")
    assert ("55 %" in (power.battery_warning() or "")) == (plugged is False)


def test_doctor_warns_of_the_battery_and_of_a_refusal(computer, tmp_path):
    computer.supply("BAT0", DRAINING)
    computer.refuses.touch()
    lines = invoke("doctor", "--data-dir", tmp_path).stdout.splitlines()
    assert [line.split()[1] for line in lines if line.startswith("  warning")] == [
        "Power",
        "Suspend",
    ]
    assert lines[-1].startswith("Ready, with warnings.")


def test_the_status_warns_without_an_alert_until_both_are_mended(computer, tmp_path, monkeypatch):
    monkeypatch.setattr(system, "BATTERY_TICKS", 1)
    monkeypatch.setattr(power, "RETRY_SECONDS", 0)
    monkeypatch.setattr(power, "_ANSWER_SECONDS", 0.5)
    computer.supply("BAT0", DRAINING)
    computer.refuses.touch()
    site = Site(tmp_path)
    band = site.band("a")
    with site.running(site.bed("a")):
        site.sleep("a", band, 0, 20)
        site.file.write_text(site.file.read_text().replace("keep_awake = false", ""))
        site.daemon.reload()
        wait_for(lambda: set(site.status("a").warnings) == {"on_battery", "not_kept_awake"})
        assert not site.status("a").troubles
        computer.refuses.unlink()
        computer.supply("AC", CHARGER)
        wait_for(lambda: not site.status("a").warnings)
        assert computer.held.exists()
