"""The options that describe a source, shared by `run` and `doctor`."""

from collections.abc import Callable
from typing import Any, TypeVar

import click

from firmware_bridge import PROTOCOLS

Command = TypeVar("Command", bound=Callable[..., Any])

_OPTIONS = (
    click.option(
        "--channel",
        metavar="C",
        help="A label, an index from 0, or a derivation such as AF7-TP10. Default: the best lead.",
    ),
    click.option("--unit", metavar="U", help="The unit of the source's numbers: V, mV or uV."),
    click.option(
        "--protocol",
        type=click.Choice(PROTOCOLS),
        help="What a serial device speaks. Default: find out.",
    ),
    click.option(
        "--rate",
        type=float,
        metavar="HZ",
        help="Samples per second, for a serial device or text file that does not say.",
    ),
    click.option(
        "--baud",
        type=click.IntRange(min=300, max=12_000_000),
        metavar="N",
        help="The speed of a serial port. Default: try the usual ones.",
    ),
    click.option(
        "--gain", type=int, metavar="N", help="A Cyton's gain: 1, 2, 4, 6, 8, 12 or 24 (default)."
    ),
    click.option("--serial-port", metavar="PORT", help="The port of a BrainFlow board or dongle."),
)


def source_options(command: Command) -> Command:
    """Add the options, which reach the command under the names that `SourceOptions` has."""
    for option in reversed(_OPTIONS):
        command = option(command)
    return command
