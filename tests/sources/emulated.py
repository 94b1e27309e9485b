"""Our own emulators, running beside a test."""

import contextlib
import queue
import threading

import numpy as np
import pytest

from replay.serial_player import play_serial, prepare
from replay.tcp_ports import CallingPort, ListeningPort
from replay.virtual_uart import VirtualUart
from streamstage.cli import replay
from streamstage.files.recordings import open_recording
from streamstage.sources.hosts import HostPort
from streamstage.sources.serial import search
from tests.processes import free_port
from tests.sources.headbands import quick_air

RADIO_LINKS = ("tcp", "tcp-listen", "ble")
WAVE = 100 * np.sin(2 * np.pi * np.arange(2560) / 64)


@contextlib.contextmanager
def _beside(work):
    player = threading.Thread(target=work, daemon=True)
    player.start()
    yield
    player.join(60)
    assert not player.is_alive()


@contextlib.contextmanager
def emulated(path, protocol, *, speed=1e6, link=None, channel=None):
    """Give the port on which a recording plays. The test must read it to its end."""
    ports = queue.Queue()
    options = {"speed": speed, "announce": ports.put, "link": link, "channel": channel}
    with _beside(lambda: play_serial(open_recording(path), protocol, **options)):
        yield ports.get(timeout=60)


@contextlib.contextmanager
def any_link(kind, folder):
    """Give a source's address, and what plays a recording there as `emulated` does."""
    with pytest.MonkeyPatch.context() as patch, contextlib.ExitStack() as stack:
        if kind == "serial":
            link = folder / "headband"
            yield f"serial:{link}", lambda *played: emulated(*played, link=link)
            return
        patch.setattr(search, "_BOOT_SECONDS", 0.5)
        place = HostPort("127.0.0.1", free_port())
        if kind == "ble":
            uart = VirtualUart(stack.enter_context(quick_air(patch)), "Headband")
            uart.switch(on=False)

        def play(path, protocol):
            play_on = prepare(open_recording(path), protocol, channel=None, speed=1e6)
            if kind == "ble":
                uart.switch(on=True)
                play_on(uart, "")
                uart.switch(on=False)
                return
            with contextlib.closing(
                (ListeningPort if kind == "tcp" else CallingPort)(place)
            ) as port:
                play_on(port, "")

        address = "ble:" if kind == "ble" else f"{kind}:{place}"
        yield address, lambda *played: _beside(lambda: play(*played))


def replaying(monkeypatch, *arguments):
    """The command `replay`, at 50 times real time."""
    monkeypatch.setattr(replay, "until_interrupted", contextlib.nullcontext)
    words = [*map(str, arguments), "--speed", "50"]
    return _beside(lambda: replay.command.main(words, standalone_mode=False))
