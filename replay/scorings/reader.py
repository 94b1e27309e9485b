"""One way in to every kind of scoring."""

from pathlib import Path

from replay.errors import InputError
from replay.recordings import existing_file, is_edf
from replay.scorings.delimited import read_text_scoring
from replay.scorings.events import read_edf_scoring
from replay.scorings.names import parse_coding
from replay.scorings.scoring import Scoring, ScoringOptions
from replay.scorings.xml import read_xml_scoring
from replay.text import first_character


def read_scoring(path: str | Path, options: ScoringOptions | None = None) -> Scoring:
    """Read a scoring. Its content, not its name, says which kind it is."""
    path, options = existing_file(path), options or ScoringOptions()
    check_options(options)
    if is_edf(path):
        return read_edf_scoring(path)
    if first_character(path) == "<":
        return read_xml_scoring(path)
    return read_text_scoring(path, options)


def check_options(options: ScoringOptions) -> None:
    """Refuse what is wrong whatever the file."""
    if options.coding:
        parse_coding(options.coding)
    if options.step is not None and not 1 <= options.step <= 3600:
        raise InputError(f"--scoring-step must be from 1 to 3600 seconds, not {options.step:g}.")
