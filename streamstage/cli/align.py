"""`streamstage align`."""

import json
from collections.abc import Iterator
from datetime import timedelta
from pathlib import Path

import click

from streamstage.alignment.search import Alignment, align
from streamstage.alignment.signals import read_reference, read_signals
from streamstage.base.declaration import Declaration
from streamstage.cli.data_options import data_dir_options, nights_meant
from streamstage.cli.front_end_options import front_end_options
from streamstage.cli.night_options import reference_channel_option
from streamstage.cli.option_groups import FRONT_END, STORED_NIGHTS, GroupedCommand
from streamstage.cli.printable import printable

_JUMPS_SHOWN = 10

_GROUPS = FRONT_END | STORED_NIGHTS


@click.command("align", cls=GroupedCommand, groups=_GROUPS)
@click.argument("device", type=click.Path(path_type=Path))
@click.argument("reference", type=click.Path(path_type=Path))
@click.option("--json", "as_json", is_flag=True, help="Print the result as JSON.")
@click.option(
    "--channel",
    metavar="C",
    help="The lead of DEVICE to compare: a channel's label, its index from 0, or the difference "
    "of two, as in AF7-TP10. Default: its best EEG leads.",
)
@reference_channel_option
@click.option(
    "--rate",
    type=float,
    metavar="HZ",
    help="Samples per second of DEVICE, for a text file that does not state its rate.",
)
@front_end_options
@data_dir_options
def command(
    device: Path,
    reference: Path,
    as_json: bool,
    channel: str | None,
    reference_channel: str | None,
    rate: float | None,
    front_end: Declaration,
    data_dir: Path,
) -> None:
    """Find how the clocks of two recordings of one night differ, by comparing their signals.

    DEVICE and REFERENCE are each a recording, or a stored night's name or file. The start times in
    the files are not used. Two recordings that have no signal in common are refused.

    The result is an offset and a drift. What happens at second t of DEVICE happens in REFERENCE at
    this second:

    \b
      offset_seconds + t * (1 + drift_ppm / 1e6)

    A device's filters delay its signal. Describe those of DEVICE with --high-pass and --low-pass,
    and that delay is kept out of the offset.
    """
    device, reference = nights_meant([device, reference], data_dir)
    ours = read_signals(device, channel=channel, rate=rate, front_end=front_end)
    found = align(ours, read_reference(reference, reference_channel))
    if as_json:
        click.echo(json.dumps(found.summary(), indent=1))
    else:
        click.echo("\n".join(map(printable, _lines(found))))


def _lines(found: Alignment) -> Iterator[str]:
    offset, drift = found.offset_seconds, found.drift_ppm
    yield (
        f"Offset      {offset:+.3f} s, give or take {found.offset_uncertainty_seconds:.3f}. The "
        f"device began {_clock(offset)} {'before' if offset < 0 else 'after'} the reference."
    )
    yield (
        f"Drift       {drift:+.2f} ppm, give or take {found.drift_uncertainty_ppm:.2f}. The "
        f"device's clock {'gains' if drift < 0 else 'loses'} {abs(drift) * 0.0036:.2f} s an hour."
    )
    yield (
        f"Matched     {found.matched_minutes:g} of the {found.compared_minutes:g} minutes in which "
        f"both have a signal, {found.device_lead} against {found.reference_lead}."
    )
    if (stated := found.header_offset_seconds) is not None:
        yield (
            f"Headers     Their start times give {stated:+,.1f} s, which is off by "
            f"{abs(stated - offset):,.1f} s."
        )
    for jump in found.jumps[:_JUMPS_SHOWN]:
        yield (
            f"Jump        {jump.seconds:+.2f} s between {_clock(jump.after)} and "
            f"{_clock(jump.before)} of the device's recording."
        )
    if len(found.jumps) > _JUMPS_SHOWN:
        yield f"            --json lists all {len(found.jumps)} jumps."
    yield " ".join([f"Confidence  {found.confidence.capitalize()}.", *found.doubts])


def _clock(seconds: float) -> timedelta:
    return timedelta(seconds=round(abs(seconds)))
