import sys

import pytest

from streamstage.base.errors import InputError
from streamstage.daemon.alerts import Alerter
from streamstage.daemon.config import AlertConfig
from streamstage.messages import StatusMessage
from tests.processes import wait_for


def status(*alerts, detail=""):
    return StatusMessage(
        bed="bed1", night=None, seq=0, time="", state="lost", alerts=alerts, detail=detail
    )


def raised_at(caplog, faulty, **settings):
    alerter, times = Alerter(AlertConfig(**settings)), []
    for second in range(200):
        caplog.clear()
        alerter.follow(status(*["signal_lost"] * faulty(second)), second)
        times += [second] * len(caplog.records)
    return times


def test_an_alert_waits_out_a_short_fault_and_repeats_for_a_long_one(caplog):
    assert raised_at(caplog, lambda s: s < 20 or s >= 50, after=30, repeat=100) == [80, 180]


def test_a_flickering_fault_alerts_too(caplog):
    assert raised_at(caplog, lambda s: s % 3 == 0, after=30, repeat=0) == [30]


def test_only_the_chosen_alerts_are_raised(caplog):
    assert raised_at(caplog, lambda s: True, on=("disk_failed",)) == []


def test_the_command_runs_without_a_shell_and_learns_the_cause(tmp_path):
    script = (
        "import os, sys; e = os.environ; open(sys.argv[1], 'w').write(' '.join([sys.argv[2], "
        "e['STREAMSTAGE_BED'], e['STREAMSTAGE_ALERT'], e['STREAMSTAGE_DETAIL']]))"
    )
    out = tmp_path / "out"
    command = (sys.executable, "-c", script, str(out), "$HOME;")
    Alerter(AlertConfig(command=command, after=0)).follow(status("signal_lost", detail="`x`"), 0)
    assert wait_for(lambda: out.exists() and out.read_text()) == "$HOME; bed1 signal_lost `x`"


def test_a_command_that_cannot_run_is_refused_before_the_night():
    with pytest.raises(InputError, match="not a program"):
        Alerter(AlertConfig(command=("no-such-alarm",)))
