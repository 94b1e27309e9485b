"""`streamstage rehearse`."""

import csv
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import click
import msgspec

from streamstage.base.declaration import Declaration
from streamstage.base.errors import InputError
from streamstage.base.naming import flag_of, on_command_line
from streamstage.cli.config_file import check_flags, config_without_source, configured_keys
from streamstage.cli.data_options import nights_meant
from streamstage.cli.night_options import recording_options, scoring_options
from streamstage.cli.option_groups import RECORDING, SCORING, GroupedCommand
from streamstage.cli.printable import printable
from streamstage.cli.rehearsing import RehearsedBed
from streamstage.cli.trials import trials_of
from streamstage.daemon.settings_file import read_settings
from streamstage.files.cells import no_formula
from streamstage.files.scorings.reader import check_options, read_scoring
from streamstage.files.scorings.scoring import Scoring, ScoringOptions
from streamstage.store.folder import default_data_dir
from streamstage.study.rehearsal.cues import Rehearsal, RehearsedCue
from streamstage.study.rehearsal.summary import summarise, summary_text
from streamstage.training.datasets.pairing import scorings_of
from streamstage.training.datasets.stored import is_stored

_FILE = click.Path(path_type=Path, dir_okay=False)
_FOLDER = click.Path(path_type=Path, file_okay=False)

_GROUPS = RECORDING | SCORING


@click.command(cls=GroupedCommand, groups=_GROUPS)
@click.argument("names", metavar="FILE|NIGHT...", nargs=-1, required=True, type=Path)
@click.option(
    "--config",
    required=True,
    type=_FILE,
    metavar="FILE",
    help="The configuration whose gates and cues are rehearsed.",
)
@click.option(
    "--bed", metavar="NAME", help="Which bed's settings to use, if several beds have cues."
)
@click.option(
    "--try",
    "tries",
    metavar="KEY=A,B",
    multiple=True,
    help="Rehearse once with each of these values of a setting, as in open_above=0.6,0.8, or "
    "click.pause=3,5 for the cue named click. Repeat the option to try every combination.",
)
@click.option("--summary", is_flag=True, help="Print only the summary, on standard output.")
@click.option("--json", "as_json", is_flag=True, help="Print only the summary, as JSON.")
@click.option(
    "--data-dir",
    type=_FOLDER,
    metavar="DIR",
    help="The folder of the stored nights. Default: the configuration's data_dir, or else the "
    "folder that the daemon uses by default.",
)
@click.option(
    "--model", metavar="BUNDLE", help="Stage with this bundle in place of the configured model."
)
@recording_options
@click.option(
    "--scoring",
    type=_FILE,
    metavar="FILE",
    help="The scoring by which the cues on a single recording are judged. Default: the scoring "
    "beside each recording.",
)
@scoring_options
def command(
    names: tuple[Path, ...],
    config: Path,
    bed: str | None,
    tries: tuple[str, ...],
    summary: bool,
    as_json: bool,
    data_dir: Path | None,
    front_end: Declaration,
    scoring: Path | None,
    **given: Any,
) -> None:
    """Print as CSV the cues that the daemon would give on recordings or stored nights.

    No sound is played, no command is run, and nothing is stored. A summary follows the table, on
    standard error. An option overrides the same setting in --config.
    """
    reading = ScoringOptions(
        step=given.pop("scoring_step"), **{x: given.pop(x) for x in ("coding", "scorer", "run")}
    )
    flags = {k: v for k, v in (given | msgspec.structs.asdict(front_end)).items() if v is not None}
    decided = configured_keys([*flags, "data_dir"])
    click.get_current_context().with_resource(on_command_line(keys=decided))
    check_flags(flags)
    settings = read_settings(config)
    checked = config_without_source(settings, config)
    if not checked.cues:
        raise InputError(f"{config} has no cue to rehearse. Add a [[cue]].")
    settings["bed"] = [table | flags for table in settings.get("bed") or [{}]]
    folder = data_dir or Path(checked.data_dir or default_data_dir())
    trials = trials_of(settings, tries)
    configs = [config_without_source(one.settings, "With these options") for one in trials]
    beds = [RehearsedBed(one, bed, folder) for one in configs]
    paths = nights_meant(names, folder)
    _refuse_for_nights(paths, flags | {"scoring": scoring})
    scorings = _scorings([path for path in paths if not is_stored(path)], scoring, reading)
    results = [
        [one.on_night(x) if is_stored(x) else one.on_recording(x, scorings.get(x)) for x in paths]
        for one in beds
    ]
    summaries = [
        summarise(cue.name, trial.tried, rehearsals)
        for trial, one, rehearsals in zip(trials, beds, results, strict=True)
        for cue in one.plan.cues
    ]
    if as_json:
        click.echo(msgspec.json.encode(summaries))
        return
    if not summary:
        rows = _rows([trial.tried for trial in trials], results)
        csv.writer(sys.stdout, lineterminator="\n").writerows(rows)
        sys.stdout.flush()
    click.echo("\n".join(map(printable, summary_text(summaries))), err=not summary)


def _refuse_for_nights(paths: Sequence[Path], options: dict[str, Any]) -> None:
    for key in ("channel", "unit", "rate", "scoring") if all(map(is_stored, paths)) else ():
        if options.get(key) is not None:
            raise InputError(
                f"{flag_of(key)} is for recordings. Write the night out with "
                '"streamstage export", and give that file.'
            )


def _scorings(
    recordings: Sequence[Path], given: Path | None, options: ScoringOptions
) -> dict[Path, Scoring]:
    check_options(options)
    if given and len(recordings) > 1:
        raise InputError("--scoring is for one recording. Put each scoring beside its recording.")
    found = {recordings[0]: given} if given else scorings_of(recordings, scorer=options.scorer)
    return {x: read_scoring(path, options) for x in recordings if (path := found.get(x))}


def _rows(
    trials: Sequence[dict[str, object]], results: Sequence[Sequence[Rehearsal]]
) -> Iterator[list[str]]:
    """A tried key may be a column's name, so its own column says that it was tried."""
    yield [*RehearsedCue.__struct_fields__, "file", *(f"tried_{key}" for key in trials[0])]
    for tried, rehearsals in zip(trials, results, strict=True):
        for rehearsal in rehearsals:
            for cue in rehearsal.cues:
                values = (*msgspec.structs.astuple(cue), rehearsal.name, *tried.values())
                yield list(map(_cell, values))


def _cell(value: object) -> str:
    if isinstance(value, str):
        return no_formula(value)
    return "" if value is None else msgspec.json.encode(value).decode()
