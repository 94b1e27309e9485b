"""A BIDS folder: which nights it holds, and where another one goes."""

import contextlib
import itertools
import re
from pathlib import Path
from typing import Any, NamedTuple

from streamstage.base.errors import InputError
from streamstage.files.scorings.bids import DESCRIPTION, read_object
from streamstage.store.export_fields import header_text
from streamstage.store.protocol import own_version
from streamstage.study.bids.sidecars import TASK
from streamstage.study.bids.texts import Row, read_table, write_json, write_table, write_text

OWN = "Streamstage"
"""Our object in a night's `_eeg.json`."""
SIGNALS = ("eeg.edf", "eeg.bdf")

_FILES = (*SIGNALS, "channels.tsv", "events.tsv", "events.json", "eeg.json")
_README = Path(__file__).with_name("README.txt")


class Session(NamedTuple):
    """The place of one night, as in `sub-S07` and `ses-001`."""

    root: Path
    subject: str
    session: str

    @property
    def scans(self) -> Path:
        """The table that has its start."""
        return self.root / self.subject / self.session / f"{self.subject}_{self.session}_scans.tsv"

    def file(self, ending: str) -> Path:
        """Such as that for `events.tsv`."""
        return self.scans.parent / "eeg" / f"{self.subject}_{self.session}_task-{TASK}_{ending}"

    def list_scan(self, scan: Row | None) -> None:
        """Make this our row in the table of scans. Its other rows and columns stay."""
        ours = {f"eeg/{self.file(ending).name}" for ending in SIGNALS}
        rows = read_table(self.scans, "filename")
        before = next((row for row in rows if row.get("filename") in ours), {})
        rows = [row for row in rows if row is not before] + ([before | scan] if scan else [])
        write_table(self.scans, rows) if rows else self.scans.unlink(missing_ok=True)


class Dataset:
    """A folder that is new, empty, or a BIDS data set. Nothing is written before `begin`."""

    def __init__(self, root: Path, *, anonymous: bool) -> None:
        self._root, self._participants = root, root / "participants.tsv"
        if root.exists() and not root.is_dir():
            raise InputError(f"{root} is a file. Give --bids a folder.")
        if not (root / DESCRIPTION).exists() and any(root.glob("[!.]*")):
            raise InputError(
                f"{root} holds other files, and is no BIDS data set. Give --bids a new folder."
            )
        read_table(self._participants, "participant_id")
        self._sessions: dict[str, Session] = {}
        self._sleepers: dict[str, str] = {}
        for path in sorted(root.glob(f"sub-*/ses-*/eeg/*_task-{TASK}_eeg.json")):
            if isinstance(own := read_object(path).get(OWN), dict):
                if own.get("Anonymized") != anonymous:
                    raise _mixed(root, anonymous)
                self._note(Session(root, *path.parts[-4:-2]), own)

    def place(self, own: dict[str, Any]) -> Session:
        """For the night that this object describes: where it is already, or else a new session."""
        subject, before = self._subject(own["Sleeper"]), self._sessions.get(own["Key"])
        if before and before.subject == subject:
            return before
        if any((self._root / subject).glob("eeg")):
            raise InputError(
                f"{self._root / subject} has recordings outside sessions, so it cannot take a "
                "night as a session. Give --bids a new folder."
            )
        names = (path.name[4:] for path in (self._root / subject).glob("ses-*"))
        last = max((int(name) for name in names if re.fullmatch(r"\d{3}", name)), default=0)
        return Session(self._root, subject, f"ses-{last + 1:03}")

    def begin(self) -> None:
        """Make the folder, and the descriptions that it lacks."""
        self._root.mkdir(mode=0o700, parents=True, exist_ok=True)
        if not (self._root / DESCRIPTION).exists():
            description = {
                "Name": "Sleep EEG, staged by streamstage",
                "BIDSVersion": "1.10.0",
                "DatasetType": "raw",
                "GeneratedBy": [{"Name": "streamstage", "Version": own_version()}],
            }
            write_json(self._root / DESCRIPTION, description)
        if not any(self._root.glob("README*")):
            write_text(self._root / "README", _README.read_text(encoding="utf-8"))

    def add(self, session: Session, own: dict[str, Any]) -> None:
        """Count a night that has been written. If its sleeper was changed, its old files go."""
        if (before := self._sessions.get(own["Key"])) and before != session:
            _remove(before)
        self._note(session, own)
        rows = read_table(self._participants, "participant_id")
        if before and not (self._root / before.subject).exists():
            rows = [row for row in rows if row.get("participant_id") != before.subject]
            self._sleepers.pop(before.subject, None)
        listed = {row.get("participant_id") for row in rows}
        subjects = sorted(path.name for path in self._root.glob("sub-*") if path.is_dir())
        rows += [{"participant_id": subject} for subject in subjects if subject not in listed]
        write_table(self._participants, rows)

    def _note(self, session: Session, own: dict[str, Any]) -> None:
        self._sessions[str(own.get("Key"))] = session
        self._sleepers[session.subject] = str(own.get("Sleeper"))

    def _subject(self, sleeper: str) -> str:
        """BIDS allows only letters and digits, and `S-07` must not become another's `S07`."""
        if known := [subject for subject, who in self._sleepers.items() if who == sleeper]:
            return known[0]
        label = re.sub(r"[^A-Za-z0-9]", "", header_text(sleeper, 64).removeprefix("sub-")) or "x"
        # Many disks do not tell upper from lower case.
        there = {path.name.casefold(): path.name for path in self._root.glob("sub-*")}
        names = (f"sub-{label}{f'x{n}' * (n > 1)}" for n in itertools.count(1))
        return next(
            name
            for name in names
            if name not in self._sleepers and there.get(name.casefold(), name) == name
        )


def _remove(session: Session) -> None:
    session.list_scan(None)
    for ending in _FILES:
        session.file(ending).unlink(missing_ok=True)
    for folder in session.file("").parents[:3]:
        with contextlib.suppress(OSError):  # it holds more than our files
            folder.rmdir()


def _mixed(root: Path, anonymous: bool) -> InputError:
    if anonymous:
        return InputError(
            f"{root} holds nights under their true names and dates, so it would not be anonymous. "
            "Give --bids a new folder."
        )
    return InputError(
        f"{root} is anonymous, and these nights would bring true names and dates into it. Add "
        "--anonymize, or give --bids another folder."
    )
