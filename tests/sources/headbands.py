"""The headbands' emulators beside a test, behind one interface, and a daemon for them."""

import contextlib
import socket
import weakref

import numpy as np

from replay.headband_signals import MUSE, ZMAX
from replay.muse_emulators import AthenaEmulator, MuseEmulator
from replay.osc_player import OscEmulator
from replay.virtual_muse import VirtualMuse
from replay.virtual_radio import virtual_air
from replay.zmax_player import ZmaxEmulator
from streamstage.daemon.config import BedConfig, Config
from streamstage.daemon.service import Daemon
from streamstage.sources.bluetooth import radio
from streamstage.sources.muse import link
from tests.processes import free_port, wait_for

GENERATIONS = {"muse": MuseEmulator, "athena": AthenaEmulator}


def daemon_on(folder, *sources, **options):
    beds = [
        BedConfig(name=f"bed{n}", source=one, options=options) for n, one in enumerate(sources, 1)
    ]
    publish = f"tcp://127.0.0.1:{free_port()}"
    return Daemon(
        Config(
            beds=beds, publish=publish, web=None, data_dir=str(folder), preview=0, keep_awake=False
        )
    )


@contextlib.contextmanager
def quick_air(monkeypatch):
    """Virtual Bluetooth, with pauses to match."""
    monkeypatch.setattr(radio, "SCAN_SECONDS", 0.01)
    monkeypatch.setattr(link, "COMMAND_PAUSE", 0.01)
    with virtual_air() as air:
        yield air


def on_muse(lead):
    return lead[:, None] * list(MUSE.values())


def started(muse):
    """Wait until a virtual Muse has been told to stream."""
    wait_for(lambda: muse.headband.streaming)
    return muse


class Worn:
    """A virtual Muse."""

    lead, address = "AF7-TP10", "muse:"

    def __init__(self, air, generation):
        self._muse = VirtualMuse(air, "Muse-1A2B", GENERATIONS[generation](battery=0.62))

    def play(self, lead):
        started(self._muse).play(on_muse(lead))

    def interrupt(self):
        self._muse.drop()


def _closed_with(owner, opened):
    weakref.finalize(owner, opened.close)
    return opened


class Phone:
    """An app that sends OSC from a port of its own."""

    lead = "AF7-TP10"

    def __init__(self, port=None, host="127.0.0.1", **dialect):
        self.port, self.host = port or free_port(), host
        self.address = f"osc:{self.port}"
        self.app = OscEmulator(**dialect)
        self.app.battery = 0.62
        self.interrupt()

    def send(self, *datagrams):
        for datagram in datagrams:
            self._socket.sendto(datagram, ("127.0.0.1", self.port))

    def play(self, lead):
        wait_for(self.is_heard)
        for start in range(0, len(lead), 64):
            self.send(*self.app.encode(on_muse(lead[start : start + 64])))
            wait_until_read(self.port)

    def is_heard(self):
        return _queued(self.port) is not None

    def interrupt(self):
        """Start the app anew."""
        self._socket = _closed_with(self, socket.socket(type=socket.SOCK_DGRAM))
        self._socket.bind((self.host, 0))


def wait_until_read(port):
    """UDP has no flow control, so a test that must lose nothing asks the kernel."""
    wait_for(lambda: (_queued(port) or 0) < 50_000)


def _queued(port):
    with open("/proc/net/udp") as table:
        rows = [line.split() for line in table if f" 0100007F:{port:04X} " in line[:22]]
    return int(rows[0][4].partition(":")[2], 16) if rows else None


class Server:
    """HDServer with a ZMax."""

    lead = "EEG L"

    def __init__(self):
        self._server = _closed_with(self, socket.create_server(("127.0.0.1", 0)))
        self.client = None
        self._server.settimeout(60)
        self.address = "zmax:{}:{}".format(*self._server.getsockname())
        self.emulator = ZmaxEmulator(volts=3.12 + 0.62 * 1.08)

    def accept(self):
        if self.client is None:
            self.client = _closed_with(self, self._server.accept()[0])
            self.client.sendall(self.emulator.hear(self.client.recv(64)))
            assert self.emulator.streaming
        return self.client

    def play(self, lead):
        self.accept().sendall(self.emulator.encode(np.outer(lead, list(ZMAX.values()))))

    def interrupt(self):
        self.client.close()
        self.client = None
