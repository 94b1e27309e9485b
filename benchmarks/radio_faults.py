"""Whether a night keeps its time through the faults of a link over TCP, in real time on loopback.

Each bed gets a device that samples noise for 40 s and suffers one fault. The error is the length
of the bed's night less the time for which the device has sampled.
"""

import contextlib
import itertools
import multiprocessing
import socket
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from multiprocessing.synchronize import Event
from typing import NamedTuple

import numpy as np

from firmware_bridge.bridge import BridgeEmulator
from firmware_bridge.p2 import P2Emulator
from streamstage.daemon.config import BedConfig, Config
from streamstage.daemon.service import Daemon

RATE, SIZE = 256, 8
SECONDS, FAULT_AT = 40, 10


class Fault(NamedTuple):
    name: str
    seconds: float
    kept: float
    """Seconds of signal that the device can queue."""
    old: str
    """What becomes of the connection: it is kept, closed or abandoned."""
    reboots: bool = False
    trickles: bool = False
    """Whether a few packets get through halfway."""


FAULTS = (
    Fault("stall of 3 s", 3, 20, "kept"),
    Fault("stall of 9 s", 9, 20, "kept"),
    Fault("two stalls of 4 s, a trickle", 8, 20, "kept", trickles=True),
    Fault("stall of 9 s, 5 s queued", 9, 5, "kept"),
    Fault("closed for 3 s, all queued", 3, 5, "closed"),
    Fault("dead for 15 s, 5 s queued", 15, 5, "abandoned"),
    Fault("reboot of 3 s, never closed", 3, 0, "abandoned", reboots=True),
)


class Device:
    def __init__(self, link: str, protocol: str, fault: Fault) -> None:
        self.link, self.protocol, self.fault = link, protocol, fault
        with socket.create_server(("127.0.0.1", 0)) as free:
            self.place = free.getsockname()
        self.connections: list[socket.socket] = []
        """Held, so that one which is abandoned stays open."""

    def boot(self) -> BridgeEmulator | P2Emulator:
        return BridgeEmulator(RATE) if self.protocol == "bridge" else P2Emulator()

    def connect(self, present: socket.socket | None) -> socket.socket | None:
        """As the example sketches do: a listener serves the newest call."""
        with contextlib.suppress(OSError):
            if self.link == "tcp":
                self.connections.append(self.server.accept()[0])
                if present:
                    present.close()
                return self.connections[-1]
            if not present:
                self.connections.append(socket.create_connection(self.place))
                return self.connections[-1]
        return present

    def run(self) -> None:
        if self.link == "tcp":
            self.server = socket.create_server(self.place)
            self.server.setblocking(False)
        while not (host := self.connect(None)):
            time.sleep(0.1)
        fault, emulator, noise = self.fault, self.boot(), np.random.default_rng(0)
        queue: list[bytes] = []
        start = time.monotonic()
        for step in range(SECONDS * RATE // SIZE):
            time.sleep(max(0, start + (now := (step + 1) * SIZE / RATE) - time.monotonic()))
            queue.append(emulator.encode(noise.normal(0, 20, SIZE)))
            if FAULT_AT < now <= FAULT_AT + fault.seconds:
                del queue[: max(0, len(queue) - round(fault.kept * RATE / SIZE))]
                emulator = self.boot() if fault.reboots else emulator
                if host and fault.old == "closed":
                    host.close()
                host = host if fault.old == "kept" else None
                if host and fault.trickles and now == FAULT_AT + fault.seconds / 2:
                    host.sendall(b"".join(queue[:4]))
                    del queue[:4]
                continue
            try:
                if host:
                    host.sendall(b"".join(queue))
                    queue.clear()
            except OSError:
                host = None
            host = self.connect(host)


def send(devices: list[Device], begin: Event) -> None:
    begin.wait()
    with ThreadPoolExecutor(len(devices)) as pool:
        list(pool.map(Device.run, devices))


def measure(link: str, protocol: str) -> None:
    devices = [Device(link, protocol, fault) for fault in FAULTS]
    beds = [
        BedConfig(
            name=f"bed{at}", source=f"{one.link}:{one.place[1]}", options={"protocol": one.protocol}
        )
        for at, one in enumerate(devices)
    ]
    # In the daemon's process the devices would wait for its lock, and so run slow.
    context = multiprocessing.get_context("spawn")
    sender = context.Process(target=send, args=(devices, begin := context.Event()), daemon=True)
    sender.start()
    with tempfile.TemporaryDirectory() as folder:
        sockets = {"publish": f"ipc://{folder}/publish", "query": f"ipc://{folder}/query"}
        config = Config(
            beds=beds, data_dir=folder, web=None, preview=0, keep_awake=False, **sockets
        )
        with Daemon(config) as daemon:
            begin.set()
            sender.join()
            time.sleep(3)
            for device, bed in zip(devices, daemon.beds.values(), strict=True):
                status = bed.state().status
                error = (status.samples + status.lost_samples) / RATE - SECONDS
                print(
                    f"{device.fault.name:30}{device.link:12}{device.protocol:8}"
                    f"{status.reconnects:3}{status.lost_samples / RATE:8.2f}{error:+8.3f}"
                )


def main() -> None:
    print("fault, link, protocol, reconnects, lost s, error s")
    for link, protocol in itertools.product(("tcp", "tcp-listen"), ("bridge", "p2")):
        measure(link, protocol)


if __name__ == "__main__":
    main()
