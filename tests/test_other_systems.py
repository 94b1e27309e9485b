"""What Windows and macOS need, with their branches forced on. Neither system runs here."""

import ctypes
import io
import ntpath
import resource
import shutil
import signal
import sqlite3
import subprocess
import sys
from pathlib import PurePosixPath, PureWindowsPath
from types import SimpleNamespace

import pytest
import zmq

from streamstage import cli
from streamstage.base import power
from streamstage.base.errors import InputError
from streamstage.base.shell import split_command
from streamstage.cli.interrupts import stop_signals
from streamstage.cli.run import _configure
from streamstage.daemon import alerts, system
from streamstage.daemon.config import AlertConfig
from streamstage.daemon.settings_file import read_settings
from streamstage.messages import StatusMessage
from streamstage.offline import pool, runner
from streamstage.outputs.zeromq.endpoints import parse_endpoint
from streamstage.sources.base import run_command
from streamstage.store.uri import sqlite_uri
from tests.processes import wait_for


@pytest.fixture
def windows(monkeypatch):
    monkeypatch.setattr(sys, "platform", "win32")


@pytest.mark.parametrize(
    ("line", "words"),
    [
        (r"C:\Tools\alarm.exe C:\new\ring.wav", [r"C:\Tools\alarm.exe", r"C:\new\ring.wav"]),
        (
            r'"C:\Program Files\a.exe" --to="D:\a b\" ',
            [r"C:\Program Files\a.exe", "--to=D:\\a b\\"],
        ),
        (r"'C:\Program Files\a.exe' ''", [r"C:\Program Files\a.exe", ""]),
        (r"\\nas\O'Brien\a.bat it's", [r"\\nas\O'Brien\a.bat", "it's"]),
    ],
)
def test_alert_keeps_the_backslashes_of_a_windows_path(windows, line, words):
    config = _configure({"source": "lsl:", "alert": line, "no_web": False})
    assert list(config.alert.command) == words


def test_on_windows_a_path_alone_needs_no_quotes_and_an_open_quote_is_refused(windows, tmp_path):
    (program := tmp_path / "my alarm.exe").touch()
    assert split_command(str(program)) == [str(program)]
    with pytest.raises(InputError, match="Check its quotes"):
        _configure({"source": "lsl:", "alert": r'a.exe "C:\b', "no_web": False})


def test_windows_runs_a_batch_file_by_its_whole_name_and_no_script(windows, monkeypatch, tmp_path):
    (batch := tmp_path / "alarm.BAT").write_text(f"#!/bin/sh\ntouch {tmp_path}/rang\n")
    batch.chmod(0o700)
    monkeypatch.setattr(shutil, "which", {"alarm": str(batch), "ring": r"C:\ring.PY"}.get)
    lost = StatusMessage(bed="a", night=None, seq=0, time="", state="lost", alerts=("signal_lost",))
    alerts.Alerter(AlertConfig(command=("alarm",), after=0)).follow(lost, 0)
    wait_for((tmp_path / "rang").exists)
    with pytest.raises(InputError, match="such as python"):
        alerts.Alerter(AlertConfig(command=("ring",)))


@pytest.mark.parametrize(
    ("path", "uri"),
    [
        (r"\\nas\share\a b.sqlite", "file:////nas/share/a%20b.sqlite"),
        (r"\\?\UNC\nas\share\a", "file:////nas/share/a"),
        (r"C:\nights\#1?", "file:///C:/nights/%231%3F"),
        (r"\\?\C:\a", "file:///C:/a"),
    ],
)
def test_a_windows_path_never_becomes_the_host_of_a_uri(path, uri):
    assert sqlite_uri(PureWindowsPath(path)) == uri


def test_sqlite_opens_the_uri_of_a_share(tmp_path):
    """Linux reads //tmp/a as /tmp/a, so the first folder can stand for a server."""
    path = tmp_path / "100% ä#.sqlite"
    share = PureWindowsPath(f"/{path}")
    with pytest.raises(sqlite3.OperationalError, match="authority"):
        sqlite3.connect(f"file:/{path}", uri=True)
    for name in share, PurePosixPath(path):
        sqlite3.connect(f"{sqlite_uri(name)}?mode=rwc", uri=True).close()
        path.unlink()


@pytest.mark.parametrize("path", [r"C:\Users\ann", r"D:\nights"])
def test_a_windows_path_in_double_quotes_is_refused_with_the_remedy(tmp_path, path):
    (file := tmp_path / "bed.toml").write_text(f'data_dir = "{path}"')
    with pytest.raises(InputError, match="single quotes"):
        read_settings(file)


def test_commands_to_paste_have_the_quotes_that_cmd_knows(windows):
    assert run_command("lsl:My EEG") == 'streamstage run "lsl:My EEG"'
    assert run_command("serial:COM3") == "streamstage run serial:COM3"


def test_a_unix_socket_is_refused_where_zeromq_has_none(monkeypatch):
    monkeypatch.setattr(zmq, "has", lambda _: False)
    with pytest.raises(InputError, match=r"Unix socket.*tcp://"):
        parse_endpoint("ipc://stages")


def test_ctrl_break_stops_the_daemon_as_ctrl_c_does(monkeypatch):
    monkeypatch.setattr(signal, "SIGBREAK", 21, raising=False)
    monkeypatch.delattr(signal, "SIGHUP")
    assert stop_signals() == [signal.SIGINT, signal.SIGTERM, 21]


@pytest.mark.parametrize(("handler", "stops"), [(signal.SIG_DFL, True), (signal.SIG_IGN, False)])
def test_closing_the_terminal_is_a_clean_stop_unless_under_nohup(monkeypatch, handler, stops):
    monkeypatch.setattr(signal, "getsignal", lambda _: handler)
    assert (signal.SIGHUP in stop_signals()) == stops


def test_a_click_cannot_pause_the_console_and_windows_stays_awake(windows, monkeypatch):
    modes, holds = [], []

    def get_mode(console, mode):
        mode._obj.value = 0x1F7
        return 1

    kernel = SimpleNamespace(
        GetStdHandle=lambda _: 3,
        GetConsoleMode=get_mode,
        SetConsoleMode=lambda _, mode: modes.append(mode),
        SetThreadExecutionState=holds.append,
    )
    monkeypatch.setattr(ctypes, "windll", SimpleNamespace(kernel32=kernel), raising=False)
    with system.console_never_pauses():
        assert modes == [0x1B7]
    assert modes == [0x1B7, 0x1F7]
    for awake in True, False:
        power.KeepAwake().set(awake)
    assert holds == [0x80000001, 0x80000000]


def test_macos_is_kept_awake_and_may_refuse_more_files(monkeypatch):
    def refuse(*_):
        raise ValueError("current limit exceeds maximum limit")

    started = []
    monkeypatch.setattr(sys, "platform", "darwin")
    monkeypatch.setattr(resource, "getrlimit", lambda _: (256, resource.RLIM_INFINITY))
    monkeypatch.setattr(resource, "setrlimit", refuse)
    monkeypatch.setattr(subprocess, "Popen", lambda command, **_: started.append(command))
    system.allow_many_files()
    power.KeepAwake().set(True)
    assert started == [["caffeinate", "-is", "cat"]]


def test_a_pipe_on_windows_takes_any_letter(windows, monkeypatch):
    monkeypatch.setattr(sys, "stdout", pipe := io.TextIOWrapper(io.BytesIO(), "cp1252"))
    monkeypatch.setattr(cli.logging, "basicConfig", lambda **_: None)
    monkeypatch.setenv("STREAMSTAGE_LOG", "NOTSET")
    monkeypatch.setattr(cli, "cli", lambda **_: print("Łóżko", end="", flush=True))
    cli.main()
    assert pipe.buffer.getvalue().decode() == "Łóżko"


def test_namesakes_on_two_drives_get_outputs_of_their_own(monkeypatch):
    monkeypatch.setattr(runner, "_whole", PureWindowsPath)
    monkeypatch.setattr(runner, "os", SimpleNamespace(path=ntpath))
    inputs = [runner.Input(path, "a") for path in (r"C:\x\a.edf", r"\\nas\x\a.edf")]
    assert [one.stem for one in runner._distinct(inputs)] == ["C/x/a.edf", "nas/x/a.edf"]


def test_windows_gets_no_more_workers_than_it_can_wait_for(windows, monkeypatch):
    asked = []
    monkeypatch.setattr(
        pool, "_in_processes", lambda *given: asked.append(given[2]) or (_ for _ in ())
    )
    list(pool.run_each(str, range(99), jobs=80))
    assert asked == [61]
