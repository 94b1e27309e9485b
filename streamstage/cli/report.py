"""`streamstage report`."""

import sys
from pathlib import Path
from typing import Any

import click
from msgspec.structs import asdict

from streamstage.base.errors import InputError
from streamstage.base.naming import flag_of
from streamstage.cli.data_options import data_dir_options, unblind_option
from streamstage.cli.night_options import recording_options, scoring_options
from streamstage.cli.option_groups import RECORDING, SCORING, STORED_NIGHTS, GroupedCommand
from streamstage.files.folders import is_collection
from streamstage.files.scorings.scoring import ScoringOptions
from streamstage.offline.fingerprints import replacing
from streamstage.report.as_json import to_json
from streamstage.report.document import to_html
from streamstage.report.earlier import among_others
from streamstage.store import edits
from streamstage.store.reader import named_night
from streamstage.study.reported import Reading, Source, means_night, open_source, with_scorings

_SUFFIXES = {".html": "html", ".htm": "html", ".json": "json", ".csv": "csv"}
_OF_RECORDINGS = ("channel", "unit", "rate", "model")

_GROUPS = {
    "Whose stages": "--stages --scoring --model --unblind",
    **STORED_NIGHTS,
    **RECORDING,
    **SCORING,
}


@click.command(cls=GroupedCommand, groups=_GROUPS)
@click.argument("names", metavar="[NIGHT|FILE|FOLDER]...", nargs=-1)
@click.option(
    "--out",
    type=click.Path(path_type=Path, dir_okay=False),
    metavar="PATH",
    help="Write to this .html or .json file, or with --csv to this .csv file.",
)
@click.option("--json", "as_json", is_flag=True, help="Write JSON in place of HTML.")
@click.option("--csv", "as_csv", is_flag=True, help="Write a table with a row for each night.")
@click.option(
    "--sleeper", metavar="ID", help="With --csv: include only this sleeper's stored nights."
)
@click.option(
    "--jobs",
    type=click.IntRange(min=0),
    default=1,
    metavar="N",
    help="With --csv: work in N processes, or with 0 in one for each core. Default: 1.",
)
@data_dir_options
@click.option(
    "--stages",
    type=click.Choice(["corrected", "model", "scored"]),
    default="corrected",
    help="Whose stages to report. corrected: the model's, with a person's corrections. model: the "
    "model's alone. scored: those of the scoring beside each recording. Default: corrected.",
)
@click.option(
    "--scoring",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="Report the stages of this scoring.",
)
@scoring_options
@unblind_option
@recording_options
@click.option(
    "--model",
    metavar="BUNDLE",
    help="Stage a recording with this bundle in place of the default model.",
)
def command(
    names: tuple[str, ...],
    out: Path | None,
    as_json: bool,
    as_csv: bool,
    sleeper: str | None,
    jobs: int,
    data_dir: Path,
    scoring: Path | None,
    unblind: bool,
    **options: Any,
) -> None:
    """Write the report of a night as one printable HTML file or as JSON, or a table of many.

    NIGHT is a name from "streamstage nights", "latest", or a night's file. It may still be running.
    FILE is a recording or a scoring. If you name nothing, the latest night is reported, or with
    --csv every stored night. A FOLDER, or more than one name, needs --csv.

    Without --out, the report goes to standard output. HTML is not printed to a terminal: it is
    saved as NAME.report.html in the current folder.
    """
    kind, reading = _kind(out, as_json, as_csv), _reading(options, scoring)
    names = names or ((str(scoring),) if scoring else ())
    if kind == "csv":
        if unblind:
            raise InputError('--unblind is for one report. Use "streamstage unblind" first.')
        _write_table(names, data_dir, reading, out, sleeper=sleeper, scoring=scoring, jobs=jobs)
        return
    if sleeper is not None or len(names) > 1:
        raise InputError("A report is of one night. Give one, or add --csv for a table of several.")
    source = _source(names[0] if names else "latest", data_dir, reading, scoring, unblind=unblind)
    night, _ = open_source(source, reading)
    if kind == "json":
        _write(to_json(night) + b"\n", out)
        return
    if source.is_stored:
        night = among_others(night, source.path.parent)
    if out is None and sys.stdout.isatty():
        out = Path(f"{night.name}.report.html")
    _write(to_html(night).encode(), out)


def _kind(out: Path | None, as_json: bool, as_csv: bool) -> str:
    """Insisting on the suffix also keeps a slip of the hand from overwriting a recording."""
    if as_json and as_csv:
        raise InputError("Give only one of --json and --csv.")
    asked = "json" if as_json else "csv" if as_csv else None
    if out is None:
        return asked or "html"
    kind = _SUFFIXES.get(out.suffix.lower())
    if kind is None or kind not in ([asked] if asked else ["html", "json"]):
        raise InputError(
            f"The report cannot be written as {out.name}. Give --out a name that ends in "
            + (f".{asked}." if asked else ".html or .json, or add --csv for a table.")
        )
    return kind


def _reading(options: dict[str, Any], scoring: Path | None) -> Reading:
    how = {name: options.pop(name) for name in ("coding", "scorer", "run")}
    if scoring and options["stages"] == "model":
        raise InputError("Give only one of --scoring and --stages model.")
    return Reading(scorings=ScoringOptions(step=options.pop("scoring_step"), **how), **options)


def _source(
    name: str, data_dir: Path, reading: Reading, scoring: Path | None, *, unblind: bool
) -> Source:
    if means_night(name, data_dir):
        path = (edits.night_to_change if unblind else named_night)(data_dir, name)
        _refuse_staging(reading)
        if unblind:
            edits.unblind(path, "report --unblind")
    elif unblind:
        raise InputError(
            f"--unblind is for stored nights, and {name} is a recording. Leave it out."
        )
    elif is_collection(path := Path(name)):
        raise InputError(f"{name} is a folder. Give one file, or add --csv for a table of all.")
    return Source(path, scoring) if scoring else with_scorings([path], reading, ())[0]


def _refuse_staging(reading: Reading) -> None:
    given = {name: getattr(reading, name) for name in _OF_RECORDINGS} | asdict(reading.front_end)
    for option, value in given.items():
        if value is not None:
            raise InputError(
                f"{flag_of(option)} is for recordings: a stored night keeps the stages it was "
                'given. To stage it anew, write it out with "streamstage export" and give that '
                "file."
            )


def _write_table(
    names: tuple[str, ...],
    data_dir: Path,
    reading: Reading,
    out: Path | None,
    *,
    sleeper: str | None,
    scoring: Path | None,
    jobs: int,
) -> None:
    from streamstage.study.table import find_sources, table_csv, table_of

    sources = find_sources(names, data_dir, reading, sleeper)
    if all(source.is_stored for source in sources):
        _refuse_staging(reading)
    if scoring and len(sources) > 1:
        raise InputError("--scoring is for one night. For several, give --stages scored.")
    if out:
        _check_table_file(out)
    rows = table_of([Source(sources[0].path, scoring)] if scoring else sources, reading, jobs=jobs)
    _write(table_csv(rows).encode(errors="replace"), out)
    if failed := sum(row["error"] is not None for row in rows):
        click.echo(f'{failed} of {len(rows)} could not be read. See the column "error".', err=True)
        raise click.exceptions.Exit(1)


def _check_table_file(out: Path) -> None:
    """Recordings and scorings end in .csv too, and a table can take hours to make."""
    if not out.parent.is_dir():
        raise InputError(f"There is no folder {out.parent}. Make it, or give another --out.")
    if out.is_file():
        with out.open("rb") as file:
            head = file.readline(100)
        if head and not head.startswith(b"night,file,"):
            raise InputError(f"{out} is not a table that report wrote. Give another --out.")


def _write(content: bytes, out: Path | None) -> None:
    if out is None:
        click.echo(content, nl=False)
        return
    with replacing(out) as scratch:
        scratch.write_bytes(content)
    click.echo(f"The report is in {click.format_filename(out)}.", err=True)
