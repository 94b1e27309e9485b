"""One way in to every kind of scoring."""

from pathlib import Path

from streamstage.base.errors import InputError
from streamstage.base.naming import setting
from streamstage.files.recordings import existing_file, is_edf
from streamstage.files.scorings.delimited import read_text_scoring
from streamstage.files.scorings.events import read_edf_scoring
from streamstage.files.scorings.names import parse_coding
from streamstage.files.scorings.scoring import Scoring, ScoringOptions
from streamstage.files.scorings.xml import read_xml_scoring
from streamstage.files.text import first_character


def read_scoring(path: str | Path, options: ScoringOptions | None = None) -> Scoring:
    """Read a scoring. Its content, not its name, says which kind it is."""
    path, options = existing_file(path), options or ScoringOptions()
    check_options(options)
    if is_edf(path):
        if scoring := read_edf_scoring(path, options.coding):
            return scoring
        raise InputError(f"{path.name} has no sleep stage in its annotations. Give the scoring.")
    first = first_character(path)
    if first == "<":
        return read_xml_scoring(path, options.scorer)
    if first == "{":
        raise InputError(f"{path.name} is JSON. Give the scoring as CSV, TSV, EDF+ or XML.")
    return read_text_scoring(path, options)


def read_own_scoring(path: Path) -> Scoring:
    """The stages in the annotations of a recording for which no other scoring was found."""
    if not path.is_dir() and is_edf(existing_file(path)) and (scoring := read_edf_scoring(path)):
        return scoring
    raise InputError(
        f"No scoring was found for {path.name}. Put one beside it, named as in "
        f"{path.stem}.hypnogram.csv, or name it in an index of nights."
    )


def check_options(options: ScoringOptions) -> None:
    """Refuse what is wrong whatever the file."""
    if options.coding:
        parse_coding(options.coding)
    if options.step is not None and not 1 <= options.step <= 3600:
        raise InputError(
            f"{setting('scoring_step')} must be from 1 to 3600 seconds, not {options.step:g}."
        )
