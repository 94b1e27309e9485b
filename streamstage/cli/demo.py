"""`streamstage demo`."""

import contextlib
import logging
import math
import os
import socket
import tempfile
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

import click

from replay.lsl_player import LslPlayer
from replay.simulator import simulate_night
from streamstage.base.blocks import Block
from streamstage.base.channels import Channel
from streamstage.base.errors import InputError
from streamstage.base.liblsl import confined_to_loopback
from streamstage.cli.hypnogram import HypnogramDisplay
from streamstage.cli.interrupts import until_interrupted
from streamstage.client import subscribe
from streamstage.daemon.config import Config, make_config
from streamstage.messages import GateMessage, StageMessage, StatusMessage

SEED = 1
EPOCHS = 960
_RATE = 128
_STREAM = "simulated-night"
_HOST = "127.0.0.1"
_PUBLISH_PORT, _WEB_PORT = 5570, 8570
_PATIENCE = 60
"""Status messages in a row without a signal, one a second, after which the demo gives up."""


@click.command()
@click.option(
    "--speed",
    default=500.0,
    metavar="N",
    help="Play the night N times as fast as real time. Default: 500.",
)
@click.option("--no-web", is_flag=True, help="Serve no page.")
@click.option(
    "--web", metavar="HOST:PORT", help="Where to serve the page. Default: 127.0.0.1:8570."
)
@click.option(
    "--publish",
    metavar="ENDPOINT",
    help="Where to publish the stages over ZeroMQ. Default: tcp://127.0.0.1:5570.",
)
@click.option(
    "--data-dir",
    type=click.Path(path_type=Path),
    metavar="DIR",
    help="Keep the night in this folder, marked as simulated. Without this option it is deleted "
    "at the end.",
)
def command(
    speed: float, no_web: bool, web: str | None, publish: str | None, data_dir: Path | None
) -> None:
    """Stage a simulated night, live, to see streamstage at work without a headband.

    The signal and the stages pass through LSL and ZeroMQ on this computer, as a real night's would.
    If a default port is in use, a free one is taken.
    """
    if not 0 < speed < math.inf:
        raise InputError(f"--speed is {speed:g}. Give a number above 0: 1 is real time.")
    if web and no_web:
        raise InputError("--web and --no-web contradict each other. Give one of them.")
    if "STREAMSTAGE_LOG" not in os.environ:
        logging.getLogger("streamstage").setLevel(logging.ERROR)
    click.echo(
        "A simulated night of 8 hours. It shows how the parts work together, and says nothing of "
        "accuracy."
    )
    click.echo(
        "Starting. The first start takes longer, because it compiles code for this computer.",
        err=True,
    )
    with (
        until_interrupted(),
        confined_to_loopback(),
        tempfile.TemporaryDirectory(prefix="streamstage-demo-") as scratch,
    ):
        page = None if no_web else web or f"{_HOST}:{_port(_WEB_PORT)}"
        _run(_config(publish, page, data_dir or Path(scratch)), speed)


def _config(publish: str | None, web: str | None, data_dir: Path) -> Config:
    settings = {
        "bed": [{"name": "demo", "source": f"lsl:{_STREAM}", "buffer": 30 * EPOCHS}],
        "gate": [{"name": "deep", "stages": ["N3"]}],
        "publish": publish or f"tcp://{_HOST}:{_port(_PUBLISH_PORT, count=2)}",
        "web": web or False,
        "data_dir": str(data_dir),
        "new_night": True,
        "keep_awake": False,
    }
    return make_config(settings)


def _port(wanted: int, *, count: int = 1) -> int:
    """The first of `count` free ports in a row, from `wanted` on."""
    for first in range(wanted, wanted + 200, count):
        with contextlib.suppress(OSError), contextlib.ExitStack() as probes:
            for port in range(first, first + count):
                probes.enter_context(socket.create_server((_HOST, port)))
            return first
    raise InputError(f"No port near {wanted} is free. Choose some with --publish and --web.")


def _run(config: Config, speed: float) -> None:
    from streamstage.daemon.service import Daemon

    with Daemon(config) as daemon:
        if daemon.page_url:
            click.echo(f"The bedside page: {daemon.page_url}")
        click.echo(f"The messages:     streamstage watch {config.publish}\n")
        bed = daemon.beds["demo"]
        display = HypnogramDisplay(bed.state().classes, EPOCHS)
        with _playing(speed, lambda: bed.snapshot.montage is not None) as playing, display:
            _follow(config.publish, display, playing)
    click.echo("\nThat night was simulated. For a real one: streamstage devices")


@contextlib.contextmanager
def _playing(speed: float, connected: Callable[[], bool]) -> Iterator[Future[int]]:
    samples, _ = simulate_night(seed=SEED, epochs=EPOCHS, rate=_RATE)
    player = LslPlayer(_STREAM, [Channel("Fpz-Cz", _RATE, "uV", kind="EEG")], simulated=True)
    over = threading.Event()

    def play() -> int:
        # A try to connect that times out on a busy machine looks like a consumer to the outlet.
        while not (connected() or over.wait(0.1)):
            pass
        return player.play([Block(samples[:, None])], speed=speed, linger=math.inf)

    with ThreadPoolExecutor(1) as thread:
        try:
            yield thread.submit(play)
        finally:
            over.set()
            player.stop()


def _follow(endpoint: str, display: HypnogramDisplay, playing: Future[int]) -> None:
    patience = _PATIENCE
    with contextlib.closing(subscribe(endpoint)) as messages:
        for message in messages:
            if isinstance(message, GateMessage):
                display.gate(message)
            elif isinstance(message, StageMessage):
                display.stage(message)
                if message.epoch == EPOCHS - 1:
                    return
            elif isinstance(message, StatusMessage):
                if playing.done():
                    playing.result()
                patience = _PATIENCE if message.state == "streaming" else patience - 1
                if patience < 0:
                    raise InputError(
                        f"The simulated night did not come through LSL. {message.detail}. "
                        "`streamstage doctor` checks the installation."
                    )
