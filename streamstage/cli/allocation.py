"""`streamstage allocation`."""

import csv
import logging
import sys
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

import click

from streamstage.base.errors import InputError
from streamstage.base.settings import find_name
from streamstage.cli.config_file import config_without_source
from streamstage.daemon.settings_file import read_settings
from streamstage.daemon.sham_nights import PlanShown, ShamNights
from streamstage.files.cells import no_formula
from streamstage.loop.cue_settings import CueSettings
from streamstage.loop.draws import round_length
from streamstage.loop.sham_nights import CuedNight, Turn, evening_of, free_place, is_sham_night
from streamstage.messages import format_time
from streamstage.store.edits import asker, unblind
from streamstage.store.folder import default_data_dir, make_folder, night_files
from streamstage.store.reader import StoredNight

log = logging.getLogger(__name__)

_HOW = "streamstage allocation"
_QUESTION = (
    "This shows which nights are shams. It unblinds every night of {}, past and to come, for good, "
    "and each records who asked. Go on?"
)


@click.command()
@click.option(
    "--config",
    "path",
    required=True,
    type=click.Path(path_type=Path, dir_okay=False),
    metavar="FILE",
    help="The daemon's configuration.",
)
@click.option(
    "--data-dir",
    type=click.Path(path_type=Path, file_okay=False),
    metavar="DIR",
    help="The folder of the stored nights. Default: the configuration's data_dir, or else the "
    "folder that the daemon uses by default.",
)
@click.option(
    "--nights",
    type=click.IntRange(1, 1000),
    metavar="N",
    help="How many nights to print for each sleeper. Default: one round of real and sham nights, "
    "or all that the sleeper has had if those are more.",
)
@click.option(
    "--upcoming",
    type=click.IntRange(0, 10_000),
    default=4,
    metavar="N",
    help="Also print the plan for N sleepers who have not begun yet. Default: 4.",
)
@click.option("--yes", is_flag=True, help="Do not ask before unblinding.")
def command(
    path: Path, data_dir: Path | None, nights: int | None, upcoming: int, yes: bool
) -> None:
    """Print as CSV which nights of each sleeper are real, and which are shams.

    It covers the cues that have sham_by = "nights". Whoever sees this plan is no longer blind, so
    every night with those cues is recorded as unblinded, including the nights still to come.
    """
    config = config_without_source(read_settings(path), path)
    if not (cues := [cue for cue in config.cues if cue.sham_by == "nights"]):
        raise InputError(
            f'No cue in {path} has sham_by = "nights", so there is no plan to print. '
            "Other shams are drawn during the night."
        )
    folder = data_dir or Path(config.data_dir or default_data_dir())
    known = ShamNights(folder)
    blind = [night for night in night_files(folder) if _is_given_away(night, cues, known.nights)]
    if not yes and (blind or any(config.is_blind(bed.name) for bed in config.beds)):
        click.confirm(_QUESTION.format(", ".join(cue.name for cue in cues)), abort=True, err=True)
    for night in blind:
        unblind(night, _HOW)
    make_folder(folder)
    known.append(PlanShown(c.name, c.seed, format_time(time.time()), asker(_HOW)) for c in cues)
    table = csv.writer(sys.stdout, lineterminator="\n")
    table.writerow(["cue", "sleeper", "place", "night", "evening", "condition"])
    for cue in cues:
        own = [night for night in known.nights if night.cue == cue.name]
        table.writerows(_rows(cue, own, nights, upcoming))
    click.echo(f"Recorded in {folder} as an unblinding. Stored nights: {len(blind)}.", err=True)


def _is_given_away(path: Path, cues: Sequence[CueSettings], known: Sequence[CuedNight]) -> bool:
    """Whether a night is blind, and had one of these cues or is still to have it."""
    try:
        with StoredNight(path) as night:
            record = night.record(since=night.epochs)
    except InputError as error:
        log.warning("%s", error)
        return False
    had = {(one.cue, one.bed, one.evening) for one in known}
    bed, evening = record.info.bed, evening_of(record.info.started)
    tables = [table for protocol in record.protocols for table in protocol.cues]
    planned = {(one["name"], one["seed"]) for one in tables if one["sham_by"] == "nights"}
    return record.blind and any(
        (cue.name, cue.seed) in planned if tables else (cue.name, bed, evening) in had
        for cue in cues
    )


def _rows(
    cue: CueSettings, known: Sequence[CuedNight], nights: int | None, upcoming: int
) -> Iterator[list[object]]:
    """An upcoming sleeper has a place and no name, and a listed one a name and no place."""
    places, listed = {one.sleeper: one.place for one in known}, cue.sham_order or {}
    sleepers = [*places.items(), *((x, None) for x in listed if not find_name(x, places))]
    if not listed:
        sleepers += [("", free_place(known) + later) for later in range(upcoming)]
    for sleeper, place in sleepers:
        evenings = sorted({one.evening for one in known if one.sleeper == sleeper})
        order = listed.get(find_name(sleeper, listed) or "")
        whole = cue.block * (len(order) if order else round_length(cue.sham))
        for number in range(nights or max(whole, len(evenings))):
            sham = is_sham_night(cue, Turn(sleeper, number, place))
            yield [
                *(cue.name, no_formula(sleeper), "" if order or place is None else place + 1),
                *(number + 1, no_formula("".join(evenings[number : number + 1]))),
                "sham" if sham else "real",
            ]
