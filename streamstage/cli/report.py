"""`streamstage report`."""

import sys
from pathlib import Path
from typing import Any

import click
from msgspec.structs import asdict

from streamstage.base.declaration import flag_of
from streamstage.base.errors import InputError
from streamstage.cli.data_options import data_dir_options, stages_option, unblind_option
from streamstage.cli.front_end_options import front_end_options
from streamstage.offline.fingerprints import replacing
from streamstage.report.document import to_html
from streamstage.report.night import ReportedNight, night_of_file, to_json
from streamstage.store import edits
from streamstage.store.folder import SUFFIX, night_files
from streamstage.store.reader import named_night


@click.command()
@click.argument("name", metavar="[NIGHT|FILE]", default="latest")
@click.option(
    "--out",
    type=click.Path(path_type=Path, dir_okay=False),
    metavar="PATH",
    help="Write to this .html or .json file.",
)
@click.option("--json", "as_json", is_flag=True, help="Give JSON in place of HTML.")
@data_dir_options
@stages_option
@unblind_option
@click.option("--channel", metavar="C", help="A recording's lead: a label, an index, or A-B.")
@click.option("--unit", metavar="U", help="The unit of a recording's numbers: V, mV or uV.")
@click.option("--rate", type=float, metavar="HZ", help="The rate of a text file that does not say.")
@front_end_options
@click.option("--model", metavar="BUNDLE", help="Stage a recording with this model.")
def command(
    name: str,
    out: Path | None,
    as_json: bool,
    data_dir: Path,
    stages: str,
    unblind: bool,
    **staging: Any,
) -> None:
    """Write the report of a stored night or of a recording, as one printable HTML file or as JSON.

    NIGHT is a name from "streamstage nights", "latest", or a night's file. It may still be running.
    The default is "latest".

    Without --out the report goes to standard output. If that is a terminal, HTML is saved as
    NAME.report.html instead.
    """
    if out:
        as_json = _is_json(out, as_json)
    if _is_night(name, data_dir):
        path = (edits.night_to_change if unblind else named_night)(data_dir, name)
        _refuse_staging(staging)
        if unblind:
            edits.unblind(path, "report --unblind")
        night = night_of_file(path, corrected=stages == "corrected")
    elif unblind:
        raise InputError(
            f"--unblind is for stored nights, and {name} is a recording. Leave it out."
        )
    else:
        night = _staged(name, **staging)
    content = to_json(night) + b"\n" if as_json else to_html(night).encode()
    if out is None and not as_json and sys.stdout.isatty():
        out = Path(f"{night.name}.report.html")
    if out is None:
        click.echo(content, nl=False)
        return
    with replacing(out) as scratch:
        scratch.write_bytes(content)
    click.echo(f"The report is in {click.format_filename(out)}.", err=True)


def _is_json(out: Path, asked: bool) -> bool:
    """Insisting on the suffix also keeps a slip of the hand from overwriting a recording."""
    allowed = (".json",) if asked else (".html", ".htm", ".json")
    if out.suffix.lower() not in allowed:
        raise InputError(
            f"The report cannot be written as {out.name}. "
            f"Give --out a name that ends in {'.json' if asked else '.html or .json'}."
        )
    return out.suffix.lower() == ".json"


def _is_night(name: str, data_dir: Path) -> bool:
    """A stored night has precedence. A name that nothing has is judged by its looks."""
    if name == "latest" or name.endswith(SUFFIX) or name in (p.stem for p in night_files(data_dir)):
        return True
    path = Path(name)
    return not (path.exists() or path.suffix or len(path.parts) > 1)


def _refuse_staging(staging: dict[str, Any]) -> None:
    for option, value in (staging | asdict(staging["front_end"])).items():
        if value is not None and option != "front_end":
            raise InputError(
                f"{flag_of(option)} is for recordings: a stored night keeps the stages it was "
                'given. To stage it anew, write it out with "streamstage export" and give that '
                "file."
            )


def _staged(name: str, *, model: str | None, **lead: Any) -> ReportedNight:
    from streamstage.files.opening import open_montage
    from streamstage.model.runtime import load_model
    from streamstage.report.recording import night_of_recording

    return night_of_recording(open_montage(Path(name), **lead), load_model(model))
