"""`streamstage replay`."""

import contextlib
import importlib.util
import logging
import math
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import click

from firmware_bridge import PROTOCOLS
from streamstage.base.errors import InputError
from streamstage.base.shell import quoted
from streamstage.cli.interrupts import until_interrupted
from streamstage.files.recordings import Recording, open_recording
from streamstage.sources import zmax
from streamstage.sources.base import run_command
from streamstage.sources.hosts import HostPort
from streamstage.sources.osc import source as osc

if TYPE_CHECKING:
    from replay.serial_player import Port

log = logging.getLogger(__name__)

_RADIO_LINKS = ("tcp", "tcp-listen", "ble")


@click.command()
@click.argument("file", type=click.Path(path_type=Path))
@click.option(
    "--to",
    "target",
    default="lsl:",
    metavar="TARGET",
    help="The kind of source to act as: lsl:NAME, serial:PROTOCOL, tcp:[HOST:]PORT, "
    "tcp-listen:[HOST:]PORT, ble:[NAME], osc:[HOST:]PORT or zmax:[HOST:]PORT. Default: an LSL "
    "stream named after the file.",
)
@click.option(
    "--protocol",
    type=click.Choice(PROTOCOLS),
    help="The protocol to speak over tcp:, tcp-listen: or ble:. Default: bridge.",
)
@click.option(
    "--adapter",
    metavar="TRANSPORT",
    help="For ble:, a second Bluetooth adapter to send from, named as the library bumble names "
    "it, such as usb:0.",
)
@click.option(
    "--speed", default=1.0, metavar="N", help="Play N times as fast as real time. Default: 1."
)
@click.option(
    "--channel",
    metavar="C",
    help="Send only this lead: a channel's label, its index from 0, or the difference of two, as "
    "in AF7-TP10.",
)
@click.option(
    "--rate",
    metavar="HZ",
    type=float,
    help="Samples per second, for a text or XDF file whose rate is missing or wrong.",
)
@click.option(
    "--no-wait",
    is_flag=True,
    help="For lsl:, start at once, without waiting for a program to connect.",
)
@click.option(
    "--link",
    type=click.Path(path_type=Path),
    help="For serial:, make a symbolic link to the emulated port at this path. The path stays the "
    "same from one replay to the next, as if a device were plugged in again.",
)
def command(
    file: Path,
    target: str,
    protocol: str | None,
    adapter: str | None,
    speed: float,
    channel: str | None,
    rate: float | None,
    no_wait: bool,
    link: Path | None,
) -> None:
    """Send the recording FILE as if it came live from a headband.

    Use it to try a setup without hardware. It prints the "streamstage run" command that stages what
    it sends.
    """
    kind, _, name = target.partition(":")
    if kind not in ("lsl", "serial", "osc", "zmax", *_RADIO_LINKS):
        raise InputError(
            f'Cannot replay to "{target}". Use --to lsl:NAME or --to serial:PROTOCOL, '
            "or tcp:PORT, tcp-listen:PORT, ble:NAME, osc:PORT or zmax:PORT."
        )
    if not 0 < speed < math.inf:
        raise InputError(f"--speed is {speed:g}. Give a number above 0: 1 is real time.")
    if link and kind != "serial":
        raise InputError("--link names a serial port. Leave it out, or use --to serial:PROTOCOL.")
    if protocol and kind not in _RADIO_LINKS:
        raise InputError(
            f"--protocol is for tcp:, tcp-listen: and ble:. For a port, use --to serial:{protocol}."
        )
    if bool(adapter) != (kind == "ble"):
        raise InputError(
            "--to ble: and --adapter go together: the emulated device needs a Bluetooth adapter "
            "of its own, as in --to ble:Headband --adapter usb:0. Without one, use --to tcp:7000."
        )
    recording = open_recording(file, rate=rate)
    with until_interrupted():
        if kind == "lsl":
            _play_lsl(recording, name or file.stem, channel=channel, speed=speed, wait=not no_wait)
        elif kind == "osc":
            _play_osc(recording, name, channel=channel, speed=speed)
        elif kind == "zmax":
            _play_zmax(recording, name, channel=channel, speed=speed)
        elif kind in _RADIO_LINKS:
            from replay.serial_player import prepare

            play_on = prepare(recording, protocol or "bridge", channel=channel, speed=speed)
            with _radio_link(kind, name, adapter or "") as (port, source):
                play_on(port, source)
        else:
            from replay.serial_player import play_serial

            play_serial(
                recording, name, channel=channel, speed=speed, announce=click.echo, link=link
            )


@contextlib.contextmanager
def _radio_link(kind: str, name: str, adapter: str) -> Iterator[tuple["Port", str]]:
    """The device's end, and the source that reads it."""
    if kind != "ble":
        from replay.tcp_ports import CallingPort, ListeningPort

        place = HostPort.parse(kind, name)
        with contextlib.closing((ListeningPort if kind == "tcp" else CallingPort)(place)) as port:
            yield port, f"{kind}:{place}"
        return
    if not importlib.util.find_spec("bumble"):
        raise InputError("Replaying over Bluetooth needs bumble. Install it: pip install bumble")
    from replay.peripheral import Adapter
    from replay.virtual_uart import VirtualUart

    with contextlib.closing(Adapter(adapter)) as own:
        uart = VirtualUart(own, name or "Headband")
        yield uart, f"ble:{uart.name}"
        uart.switch(on=False)


def _play_lsl(
    recording: Recording, name: str, *, channel: str | None, speed: float, wait: bool
) -> None:
    from replay.lsl_player import LslPlayer, select

    channels, blocks = select(recording, channel)
    player = LslPlayer(name, channels)
    log.info(
        "%s: %d ch at %g Hz, %g times real time%s. Stage it with: streamstage run %s",
        *(recording.path.name, len(channels), channels[0].rate, speed),
        ", starting when a consumer connects" if wait else "",
        quoted(f"lsl:{name}"),
    )
    log.info("Sent %d samples.", player.play(blocks, speed=speed, wait=wait))


def _play_osc(recording: Recording, address: str, *, channel: str | None, speed: float) -> None:
    from replay.headband_signals import MUSE, in_bursts, on_electrodes, paced
    from replay.osc_player import OscEmulator, play_osc

    place = HostPort.parse("osc", address, osc.PORT)
    pieces = on_electrodes(recording, MUSE, channel)
    log.info("Sending as Mind Monitor does. Stage it with: %s", run_command(f"osc:{place}"))
    play_osc(place, OscEmulator(bundles=speed > 1), paced(in_bursts(pieces, speed), speed))


def _play_zmax(recording: Recording, address: str, *, channel: str | None, speed: float) -> None:
    from replay.headband_signals import ZMAX, on_electrodes
    from replay.zmax_player import listen, play_zmax

    place = HostPort.parse("zmax", address, zmax.PORT)
    pieces = on_electrodes(recording, ZMAX, channel)
    with listen(place) as server:
        log.info("Serving as HDServer does. Stage it with: %s", run_command(f"zmax:{place}"))
        play_zmax(server, pieces, speed=speed)
