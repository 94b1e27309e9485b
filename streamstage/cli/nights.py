"""`streamstage nights`."""

import json
import time
from pathlib import Path
from typing import Any

import click
import msgspec

from streamstage.base.errors import InputError
from streamstage.base.settings import find_name, spellings
from streamstage.cli import night_list
from streamstage.cli.data_options import data_dir_options
from streamstage.cli.night_notes import notes_csv, notes_table, onset_of
from streamstage.cli.option_groups import STORED_NIGHTS, GroupedCommand
from streamstage.cli.printable import printable
from streamstage.report.trend import NightSleep, list_sleep, read_sleep
from streamstage.report.trend_csv import trend_csv
from streamstage.report.whole_nights import marked, trend_of, whole_nights
from streamstage.store import edits
from streamstage.store.folder import bed_of, end_request, is_claimed, night_files
from streamstage.store.reader import StoredNight, named_night
from streamstage.store.record import ChangeNote, RemoveNote, SetSleeper

_ANSWER_SECONDS = 15
_COMPANIONS = {
    "end": set[str](),
    "delete": {"name", "yes"},
    "set_sleeper": {"name"},
    "add_note": {"name", "at"},
    "edit_note": {"name", "at", "text"},
    "remove_note": {"name"},
    "name": set[str](),
}
"""Each thing that the command does besides listing, and what else may be given with it."""

_GROUPS = {
    "Choosing what to list": "--sleeper --bed",
    "Changing a night": "--set-sleeper --add-note --edit-note --remove-note --text --at",
    "Ending or deleting a night": "--end --delete --yes",
    **STORED_NIGHTS,
}


@click.command(cls=GroupedCommand, groups=_GROUPS)
@click.argument("name", metavar="[NIGHT]", required=False)
@data_dir_options
@click.option("--json", "as_json", is_flag=True, help="Print JSON in place of the table.")
@click.option(
    "--csv",
    "as_csv",
    is_flag=True,
    help="Print CSV: a row for each night of the trend, or with NIGHT a row for each of its notes.",
)
@click.option("--sleeper", metavar="ID", help="List only this sleeper's nights.")
@click.option("--bed", metavar="BED", help="List only this bed's nights.")
@click.option(
    "--end",
    metavar="BED",
    help="End the night that this bed is recording. Its next sample begins a new night, as for "
    "the next sleeper.",
)
@click.option(
    "--set-sleeper", metavar="ID", help='Say who slept in NIGHT. Give "" to remove the id.'
)
@click.option("--add-note", metavar="TEXT", help="Add a note to NIGHT. Give its time with --at.")
@click.option(
    "--edit-note",
    type=int,
    metavar="N",
    help="Change note number N of NIGHT, with --text, --at or both.",
)
@click.option("--remove-note", type=int, metavar="N", help="Remove note number N from NIGHT.")
@click.option("--text", metavar="TEXT", help="The note's new text.")
@click.option("--at", metavar="TIME", help='The note\'s time: 23:10, or "2026-12-19 23:10".')
@click.option("--delete", is_flag=True, help="Delete NIGHT for good. You are asked first.")
@click.option("--yes", is_flag=True, help="Delete without being asked.")
def command(data_dir: Path, as_json: bool, as_csv: bool, **options: Any) -> None:
    """List the stored nights, oldest first. Or show, change or delete one NIGHT.

    NIGHT is a name from the list, "latest", or a night's file. Given alone, it shows that night
    with its notes and their numbers.
    """
    given = {k: value for k, value in options.items() if value is not None and value is not False}
    _check_together(set(given))
    if as_json and as_csv:
        raise InputError("Give only one of --json and --csv.")
    if "end" in given:
        _end(data_dir, given["end"])
    elif "delete" in given:
        _delete(data_dir, given["name"], ask="yes" not in given)
    elif set(given) == {"name"}:
        _show(named_night(data_dir, given["name"]), as_json, as_csv)
    elif "name" in given:
        path = edits.night_to_change(data_dir, given["name"], newest="set_sleeper" in given)
        _change(path, given)
        _show(path, as_json, as_csv)
    else:
        _list(data_dir, given, as_json, as_csv)
    for path in sorted(data_dir.glob("*.damaged*")):
        if not path.name.endswith(("-wal", "-shm")):
            click.echo(f"{path} was damaged and has been set aside.", err=True)


def _flag(key: str) -> str:
    return "a NIGHT" if key == "name" else "--" + key.replace("_", "-")


def _check_together(given: set[str]) -> None:
    action = next((key for key in _COMPANIONS if key in given), None)
    allowed = _COMPANIONS[action] | {action} if action else {"sleeper", "bed"}
    for key in sorted(given - allowed):
        if takers := [_flag(one) for one, own in _COMPANIONS.items() if key in own - {"name"}]:
            raise InputError(f"{_flag(key)} belongs to {' or '.join(takers)}.")
        raise InputError(
            f"{_flag(action or '')} cannot be given with {_flag(key)}. Leave out one of the two."
        )
    if action and "name" in allowed - given:
        raise InputError(f'{_flag(action)} needs a NIGHT: a name from the list, or "latest".')
    if action == "add_note" and "at" not in given:
        raise InputError("--add-note needs the note's time, as in --at 23:10.")


def _chosen(nights: list[NightSleep], given: dict[str, Any]) -> list[NightSleep]:
    for key in ("sleeper", "bed"):
        if key in given and nights:
            known = sorted({getattr(night, key) for night in nights} - {None})
            nights = [night for night in nights if getattr(night, key) in spellings(given[key])]
            if not nights:
                some = ", ".join(known[:30]) or "none"
                raise InputError(
                    printable(f'No night has the {key} "{given[key]}". Known: {some}.')
                )
    return nights


def _list(folder: Path, given: dict[str, Any], as_json: bool, as_csv: bool) -> None:
    stored = list_sleep(folder)
    whole = whole_nights(folder, stored)
    nights = _chosen(whole if as_csv else marked(stored, whole), given)
    if as_json:
        click.echo(json.dumps([night_list.entry(night, folder) for night in nights], indent=1))
    elif as_csv:
        click.echo(trend_csv(trend_of(nights)).encode(errors="replace"), nl=False)
    elif nights:
        click.echo(night_list.table(nights))
    else:
        click.echo(f"There are no nights in {folder}.", err=True)


def _show(path: Path, as_json: bool, as_csv: bool) -> None:
    with StoredNight(path) as night:
        record, sleep = night.record(), read_sleep(night)
    stored = [*(one for one in list_sleep(path.parent) if one.id != sleep.id), sleep]
    (sleep,) = marked([sleep], whole_nights(path.parent, stored))
    if as_json:
        notes = {"notes": msgspec.to_builtins(record.notes)}
        click.echo(json.dumps(night_list.entry(sleep, path.parent) | notes, indent=1))
    elif as_csv:
        click.echo(notes_csv(record).encode(), nl=False)
    else:
        click.echo(f"{night_list.table([sleep])}\n\n{notes_table(record)}")


def _change(path: Path, given: dict[str, Any]) -> None:
    onset = None
    if "at" in given:
        with StoredNight(path) as night:
            onset = onset_of(night.record(), given["at"])
    if "set_sleeper" in given:
        edits.apply_edit(path, SetSleeper(sleeper=given["set_sleeper"]))
    elif "add_note" in given and onset is not None:
        edits.add_note(path, given["add_note"], onset)
    elif "edit_note" in given:
        edits.apply_edit(
            path, ChangeNote(id=given["edit_note"], text=given.get("text"), onset=onset)
        )
    elif "remove_note" in given:
        edits.apply_edit(path, RemoveNote(id=given["remove_note"]))


def _delete(folder: Path, name: str, *, ask: bool) -> None:
    path = edits.night_to_change(folder, name, newest=True)
    edits.deletable(path.parent, path.stem)
    if ask:
        question = f"Delete the night {path.stem} for good, with its EEG, stages and notes?"
        click.confirm(question, abort=True, err=True)
    edits.delete_night(path.parent, path.stem)
    list_sleep(path.parent)  # which drops the night from the cache
    click.echo(f"The night {path.stem} has been deleted.", err=True)


def _end(folder: Path, name: str) -> None:
    beds = sorted(set(map(bed_of, night_files(folder))))
    if not (bed := find_name(name, beds)):
        raise InputError(f'{folder} has no night of a bed "{name}". Its beds: {", ".join(beds)}.')
    if not is_claimed(folder, bed):
        raise InputError(f'No daemon is recording "{bed}". Start the next one with --new-night.')
    request = end_request(folder, bed)
    request.touch()
    deadline = time.monotonic() + _ANSWER_SECONDS
    while request.exists():
        if time.monotonic() > deadline:
            request.unlink(missing_ok=True)
            raise InputError(f'The daemon of "{bed}" does not answer. Look at its log.')
        time.sleep(0.1)
    click.echo(f"The night of {bed} has been ended. Its next sample begins another.", err=True)
