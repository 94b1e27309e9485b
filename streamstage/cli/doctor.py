"""`streamstage doctor`."""

import contextlib
import math
import shutil
import sys
import textwrap
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import click

from streamstage.base.errors import InputError
from streamstage.base.settings import checked_arguments
from streamstage.cli import EXTRAS
from streamstage.cli.data_options import data_dir_options
from streamstage.cli.option_groups import SOURCE, STORED_NIGHTS, GroupedCommand
from streamstage.cli.printable import printable
from streamstage.cli.source_options import source_options, with_source_forms
from streamstage.doctor.delivery import SHORTEST_SECONDS
from streamstage.doctor.examination import examine
from streamstage.doctor.finding import Finding, Verdict
from streamstage.doctor.installation import check_installation, check_room
from streamstage.doctor.listening import Heard, await_signal, listen
from streamstage.sources import make_source, option_fields
from streamstage.sources.base import Source

_COLOURS = {"ok": "green", "warning": "yellow", "problem": "red"}
_INDENT = 24

_GROUPS = {"A board on the bench": "--bench --square-hz --square-uv", **SOURCE, **STORED_NIGHTS}


@with_source_forms
@click.command(cls=GroupedCommand, groups=_GROUPS)
@click.argument("address", metavar="[SOURCE]", required=False)
@source_options(without=("speed", "buffer"))
@click.option(
    "--seconds",
    type=click.IntRange(SHORTEST_SECONDS + 1, 1800),
    default=20,
    metavar="N",
    help="How long to listen to a live source. Default: 20.",
)
@click.option("--model", metavar="BUNDLE", help="Check this bundle in place of the default model.")
@click.option(
    "--bench",
    is_flag=True,
    help="Measure a board that nobody wears, with shorted inputs or a square wave.",
)
@click.option(
    "--square-hz",
    type=float,
    metavar="HZ",
    help="The square wave's true frequency, by which the board's sampling rate is checked.",
)
@click.option(
    "--square-uv",
    type=float,
    metavar="UV",
    help="The square wave's true size from low to high, in µV, from which the board's gain is "
    "found.",
)
@data_dir_options
def command(
    address: str | None,
    seconds: int,
    model: str | None,
    bench: bool,
    square_hz: float | None,
    square_uv: float | None,
    data_dir: Path,
    **options: Any,
) -> None:
    """Check the installation and, if a SOURCE is given, its signal.

    Wear the headband, lie still, and blink a few times when asked. The exit status is 1 if a
    problem is found that would spoil the night, and 0 otherwise, even with warnings.

    With --bench it measures a board that nobody wears. Short the inputs to measure noise, hum and
    resolution. Or feed them a square wave of about 1 Hz and 100 µV to measure gain, rate and
    filters. It recognises which of the two you have connected.
    """
    checked_arguments(option_fields(), options)
    for flag, value in (("--square-hz", square_hz), ("--square-uv", square_uv)):
        if value is not None and not bench:
            raise InputError(f"{flag} describes the square wave on a bench. Give --bench too.")
        if value is not None and not 1e-6 < value < 1e9:
            raise InputError(f"{flag} {value:g} is not allowed. Use a number above 0.")
    if bench:
        if not address:
            raise InputError("--bench measures a board. Give its SOURCE, or a recording of it.")
        board = make_source(address, speed=math.inf, shortest=0, **options)
        _check_bench(_hear(board, seconds, "Leave the board alone."), square_hz, square_uv)
        return
    source = make_source(address, speed=math.inf, **options) if address else None
    click.echo("Installation")
    verdicts = _report(check_installation(model=model, data_dir=data_dir, extras=EXTRAS))
    if source:
        verdicts += _check_source(source, seconds, data_dir)
    if "problem" in verdicts:
        click.echo("\nNot ready: mend what is marked as a problem, and check again.")
        raise SystemExit(1)
    ready = "Ready, with warnings." if "warning" in verdicts else "Ready."
    click.echo(f"\n{ready}" if source else f"\n{ready} To check a headband too, give its SOURCE.")


def _hear(source: Source, seconds: int, request: str) -> Heard:
    with contextlib.closing(source):
        montage = await_signal(source)
        click.echo(f"\n{printable(source.detail)}")
        if source.live:
            click.echo(f"Listening for {seconds} s. {request}", err=True)
        return listen(source, montage, seconds)


def _check_bench(heard: Heard, square_hz: float | None, square_uv: float | None) -> None:
    from streamstage.doctor.bench.examination import examine_bench  # SciPy is slow to load

    found = examine_bench(heard, square_hz=square_hz, square_uv=square_uv)
    if "problem" in _report(found.findings):
        click.echo("\nMend what is marked as a problem, and measure again.")
        raise SystemExit(1)
    if found.lines:
        click.echo("\n".join(["", "# For the [[bed]] of this board:", *found.lines]))
    else:
        click.echo("\nFor gain, rate and filters, feed it a square wave of about 1 Hz and 100 µV.")


def _check_source(source: Source, seconds: int, data_dir: Path) -> list[Verdict]:
    heard = _hear(source, seconds, "Keep still, and blink five times, two seconds apart.")
    simulated = Finding("warning", "Source", "The signal is simulated, and not a person's.")
    findings = [*examine(heard), *check_room(data_dir, heard)]
    return _report([simulated] * source.simulated + findings)


def _report(findings: Iterable[Finding]) -> list[Verdict]:
    verdicts = []
    # Only a terminal gets wrapped lines, so that a pipe has one line for each finding.
    width = shutil.get_terminal_size().columns if sys.stdout.isatty() else 9999
    for verdict, subject, text in findings:
        lines = textwrap.wrap(printable(text), max(30, width - _INDENT), break_long_words=False)
        mark = click.style(f"{verdict:<9}", fg=_COLOURS[verdict])
        click.echo(f"  {mark}{subject:<13}" + f"\n{' ' * _INDENT}".join(lines))
        verdicts.append(verdict)
    return verdicts
