"""Writing one night's SQLite file."""

import contextlib
import os
import sqlite3
import tempfile
from collections.abc import Callable
from pathlib import Path

import msgspec

from streamstage.base.montage import Montage
from streamstage.base.stages import EPOCH_SECONDS
from streamstage.store.folder import COMPANIONS, companion, make_folder
from streamstage.store.journal import Journal
from streamstage.store.record import NightInfo
from streamstage.store.rows import (
    FORMAT_VERSION,
    PAGE_BYTES,
    SCHEMA,
    UPGRADES,
    Progress,
    SampleRow,
    StageRow,
    Transaction,
    joined_rows,
    pack_hypnogram,
    pack_montage,
    pack_samples,
    stages_in,
)
from streamstage.store.uri import sqlite_uri

_ROW_SECONDS = 30
_WAIT_SECONDS = 1.0
"""For the lock, which somebody who edits the night holds for a moment."""


def as_json(value: object) -> str:
    """JSON as text, so that SQLite's own JSON functions read it."""
    return msgspec.json.encode(value).decode()


def stage_columns(row: StageRow) -> tuple[str, bytes]:
    """A stage message and its spectrum as they are stored."""
    return as_json(row.message), row.spectrum.astype("<f2").tobytes()


def create_night(path: Path, info: NightInfo, progress: Progress, journal: Journal) -> None:
    """Make a night's file. It appears whole, and never in place of another."""

    def fill(db: sqlite3.Connection) -> None:
        db.executescript(f"BEGIN; {SCHEMA}")
        db.execute("INSERT INTO night VALUES (?, ?)", (as_json(info), as_json(progress)))
        journal.write(db)
        db.commit()

    _build(path, fill)


def connect_to_write(path: Path, timeout: float) -> sqlite3.Connection:
    """Open a night's file, and bring it to the present format in one transaction."""
    uri = f"{sqlite_uri(path.resolve())}?mode=rw"
    db = sqlite3.connect(uri, timeout=timeout, uri=True, check_same_thread=False)
    try:
        db.executescript("PRAGMA journal_mode = WAL; PRAGMA cache_size = -128;")
        if _version(db) in UPGRADES:
            with db:
                db.execute("BEGIN IMMEDIATE")
                _upgrade(db)
    except BaseException:
        db.close()
        raise
    return db


def _version(db: sqlite3.Connection) -> int:
    return int(db.execute("PRAGMA user_version").fetchone()[0])


def _upgrade(db: sqlite3.Connection) -> None:
    for version in range(_version(db), FORMAT_VERSION):  # another writer may have come first
        for statement in UPGRADES[version]:
            db.execute(statement)
    info = msgspec.json.decode(db.execute("SELECT info FROM night").fetchone()[0], type=NightInfo)
    db.execute("UPDATE hypnogram SET stages = ?", (pack_hypnogram(stages_in(db), info.classes),))
    db.execute(f"PRAGMA user_version = {FORMAT_VERSION}")


class NightFile:
    """An open night. Every method raises `OSError` or `sqlite3.Error` when the disk fails."""

    def __init__(self, path: Path, info: NightInfo) -> None:
        self.path, self._info, self._rate = path, info, info.rate
        self._montage: Montage | None = None
        self._identity = _identity(path)
        self._journal, self._seen = Journal(), None
        self._pragmas: dict[str, str] = {}
        self._db = connect_to_write(path, _WAIT_SECONDS)
        try:
            last = "SELECT position + count FROM samples ORDER BY position DESC LIMIT 1"
            self._end: int = (self._db.execute(last).fetchone() or (0,))[0]
        except BaseException:
            self._db.close()
            raise

    def put_back(self) -> "NightFile":
        """Write the night again, from this open copy, where its file has been removed."""
        (page,) = self._db.execute("PRAGMA page_size").fetchone()
        _build(self.path, self._db.backup, page=page, before_rename=self.close)
        return NightFile(self.path, self._info)

    def in_place(self) -> bool:
        """Whether the path still leads to this file. Writes to a deleted file succeed in vain."""
        try:
            return _identity(self.path) == self._identity
        except FileNotFoundError:
            return False

    def journal(self) -> Journal:
        """As the file has it, with what others wrote."""
        (version,) = self._db.execute("PRAGMA data_version").fetchone()
        if version != self._seen:
            self._journal, self._seen = Journal.read(self._db), version
        return self._journal

    def write(self, rows: Transaction, added: Journal, progress: Progress) -> Journal:
        """Write one transaction, whose notes and edits are `added`, and return the whole journal.

        With a stage, a note or an edit in it, it also survives a power cut.
        """
        # A stage waits for its commit, so the commits before it do the slow work where they can:
        # those of an epoch's last second sync its samples, and they fold the log in sooner.
        last = rows.samples[-1].end / self._rate if rows.samples else 0.0
        durable = rows.stages or added or last % EPOCH_SECONDS >= EPOCH_SECONDS - 1
        self._set("synchronous", "FULL" if durable else "NORMAL")
        self._set("wal_autocheckpoint", "4000" if rows.stages else "1000")
        with self._db as db:
            db.execute("BEGIN IMMEDIATE")
            end, montage = self._write_samples(rows.samples)
            self._write_stages(rows.stages)
            for gate, change in rows.gates:
                db.execute("REPLACE INTO gates VALUES (?, ?, ?)", (gate.seq, change, as_json(gate)))
            for table in ("cues", "outcomes", "protocols"):
                for row in getattr(rows, table):
                    db.execute(f"REPLACE INTO {table} VALUES (?, ?)", (row.seq, as_json(row)))
            journal = self.journal()
            if added:
                (added := added.after(journal)).write(db)
            db.execute("UPDATE night SET progress = ?", (as_json(progress),))
        self._end, self._montage, self._journal = end, montage, journal + added
        return self._journal

    def _set(self, pragma: str, value: str) -> None:
        if self._pragmas.get(pragma) != value:
            self._db.execute(f"PRAGMA {pragma} = {value}")
            self._pragmas[pragma] = value

    def _write_samples(self, rows: list[SampleRow]) -> tuple[int, Montage | None]:
        db, end, montage = self._db, self._end, self._montage
        # A commit that reported failure may have been kept all the same.
        fresh = [row for row in rows if row.position >= end]
        for row in joined_rows(fresh, _ROW_SECONDS * self._rate):
            if row.montage is not montage and row.montage != montage:
                montage = row.montage
                db.execute("REPLACE INTO montages VALUES (?, ?)", (end, pack_montage(montage)))
            if row.position > end:
                db.execute("INSERT INTO gaps VALUES (?, ?)", (end, row.position - end))
            db.execute(
                "INSERT INTO samples VALUES (?, ?, ?, ?, ?)",
                (row.position, len(row.samples), row.time, row.detached, pack_samples(row.samples)),
            )
            end = row.end
        return end, montage

    def _write_stages(self, rows: list[StageRow]) -> None:
        if not rows:
            return
        codes = bytearray(self._db.execute("SELECT stages FROM hypnogram").fetchone()[0])
        for row in rows:
            epoch = row.message.epoch
            self._db.execute("REPLACE INTO stages VALUES (?, ?, ?)", (epoch, *stage_columns(row)))
            codes += bytes(max(0, epoch - len(codes)))
            codes[epoch : epoch + 1] = pack_hypnogram([row.message.stage], self._info.classes)
        self._db.execute("UPDATE hypnogram SET stages = ?", (codes,))

    def close(self) -> None:
        """Fold the log into the file where the disk allows. It stays valid where not."""
        with contextlib.suppress(sqlite3.Error):
            self._db.close()


def _identity(path: Path) -> tuple[int, int]:
    status = os.stat(path)
    return status.st_dev, status.st_ino


def _build(
    path: Path,
    fill: Callable[[sqlite3.Connection], None],
    page: int = PAGE_BYTES,
    before_rename: Callable[[], None] = lambda: None,
) -> None:
    """Fill a private scratch file and give it its name, so that a kill leaves no half night."""
    make_folder(path.parent)
    handle, name = tempfile.mkstemp(dir=path.parent, prefix=".new-")
    os.close(handle)
    try:
        with contextlib.closing(sqlite3.connect(name)) as db:
            db.execute(f"PRAGMA page_size = {page}")
            db.execute("PRAGMA journal_mode = WAL")
            fill(db)
            db.execute("PRAGMA wal_checkpoint(TRUNCATE)")  # unlike closing, this reports failure
        if path.exists():
            raise FileExistsError(f"{path} belongs to another night")
        before_rename()
        for ending in COMPANIONS:
            companion(path, ending).unlink(missing_ok=True)
        _link(Path(name), path)
    finally:
        for ending in ("", *COMPANIONS):
            Path(name + ending).unlink(missing_ok=True)


def move_into_place(draft: Path, path: Path) -> None:
    """Give a closed night the name of its file, never in place of another."""
    with contextlib.closing(sqlite3.connect(draft)) as db:
        db.execute("PRAGMA wal_checkpoint(TRUNCATE)")  # unlike closing, this reports failure
    for ending in () if path.exists() else COMPANIONS:
        companion(path, ending).unlink(missing_ok=True)
    _link(draft, path)
    draft.unlink(missing_ok=True)


def _link(whole: Path, path: Path) -> None:
    try:
        os.link(whole, path)  # fails if another daemon took the name in this instant
    except FileExistsError:
        raise
    except OSError:  # FAT and some network disks have no links
        os.rename(whole, path)
