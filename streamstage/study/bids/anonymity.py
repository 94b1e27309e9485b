"""Replacing who slept, when, and every text that a person chose."""

import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import date, datetime, timedelta
from pathlib import Path

import msgspec
from filelock import FileLock

from streamstage.base.errors import InputError
from streamstage.base.lights import bound_of
from streamstage.messages import CueMessage
from streamstage.offline.fingerprints import replacing
from streamstage.store.folder import make_folder
from streamstage.store.record import NightRecord, Unblind

KEY_FILE = "bids-key.json"

# BIDS asks for shifted dates before 1926, and MNE cannot save those before 1902.
_EARLIEST, _DAYS = date(1910, 1, 1), 5 * 365


class Alias(msgspec.Struct):
    """What a data set has in place of one sleeper."""

    subject: str
    days_back: int | None = None
    """None until a night of theirs has a date."""

    def shifted(self, start: datetime) -> datetime:
        """By a number of days that is drawn at the first call, and is the same ever after."""
        if self.days_back is None:
            self.days_back = (start.date() - _EARLIEST).days - secrets.randbelow(_DAYS)
        return start - timedelta(self.days_back)


class Key(msgspec.Struct):
    """All that leads back from an anonymous data set. It stays in the data folder."""

    secret: str = msgspec.field(default_factory=lambda: secrets.token_hex(16))
    sleepers: dict[str, Alias] = {}
    names: dict[str, dict[str, str]] = {}
    """For gates, cues and sounds, what each name became."""

    def alias(self, sleeper: str) -> Alias:
        """Drawn at random for a sleeper's first night, and the same ever after."""
        while sleeper not in self.sleepers:
            # Digits that happened to spell an id or a year would look like a leak.
            subject = "".join(secrets.choice("bcdfghjkmnpqrstvwxz") for _ in range(6))
            if all(subject != other.subject for other in self.sleepers.values()):
                self.sleepers[sleeper] = Alias(subject)
        return self.sleepers[sleeper]

    def scrubbed(self, record: NightRecord, subject: str) -> NightRecord:
        """Without the texts and dates that an export's annotations would show."""
        change = msgspec.structs.replace
        return replace(
            record,
            sleeper=subject,
            notes=[change(n, text=text) for n in record.notes if (text := bound_of(n.text))],
            gates=[change(gate, name=self._name("gate", gate.name)) for gate in record.gates],
            cues=list(map(self._cue, record.cues)),
            undelivered=list(map(self._cue, record.undelivered)),
            unblindings=[Unblind(time="yes", by="")] if record.unblindings else [],
        )

    def _cue(self, cue: CueMessage) -> CueMessage:
        sound = cue.sound and self._name("sound", cue.sound)
        return msgspec.structs.replace(cue, name=self._name("cue", cue.name), sound=sound)

    def _name(self, kind: str, name: str) -> str:
        given = self.names.setdefault(kind, {})
        return given.setdefault(name, f"{kind}{len(given) + 1}")


@contextmanager
def key_of(data_dir: Path) -> Iterator[Key]:
    """The data folder's key. What is added to it is saved on leaving."""
    path = data_dir / KEY_FILE
    make_folder(data_dir)
    with FileLock(data_dir / f".{KEY_FILE}.busy", mode=0o600):
        try:
            key = msgspec.json.decode(path.read_bytes(), type=Key) if path.exists() else Key()
        except msgspec.DecodeError as error:
            raise InputError(
                f"{path} is damaged: {error}. Restore it from a backup. Without it, every sleeper "
                "gets a new id and other dates, so then export into a new folder."
            ) from error
        yield key
        with replacing(path) as scratch:
            scratch.touch(0o600)
            scratch.write_bytes(msgspec.json.format(msgspec.json.encode(key)))
