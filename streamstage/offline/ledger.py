"""What was written into an output folder and from what, so that a second run can skip it."""

import hashlib
import json
import logging
from collections import defaultdict
from pathlib import Path

from streamstage.base.errors import InputError
from streamstage.base.limits import read_whole
from streamstage.offline.fingerprints import replacing

log = logging.getLogger(__name__)

NAME = ".streamstage-done.jsonl"
_FORMAT = 1
_LARGEST = 500_000_000  # bytes, which is over two million outputs


class Ledger:
    """A hidden file in the folder, with a line for each output: name, fingerprint and SHA-256."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._written: dict[str, set[tuple[str, str]]] = defaultdict(set)
        path = folder / NAME
        remedy = "Delete it, and give --overwrite."
        for line in read_whole(path, _LARGEST, remedy).splitlines() if path.exists() else ():
            try:
                entry = json.loads(line)
                if entry["format"] == _FORMAT:
                    self._written[entry["output"]].add((entry["fingerprint"], entry["sha256"]))
            except (ValueError, LookupError, TypeError):
                continue  # cut off by a kill, before its output was written

    def is_done(self, name: str, fingerprint: str) -> bool:
        """Whether an output can stay. Refuses one that is due but holds someone's own work."""
        path = self._folder / name
        if not path.exists() or not path.stat().st_size:
            return False
        with path.open("rb") as file:
            digest = hashlib.file_digest(file, "sha256").hexdigest()
        written = self._written[name]
        if digest in {known for _, known in written}:
            return (fingerprint, digest) in written
        if fingerprint in {known for known, _ in written}:
            log.warning(
                "%s was changed since it was written. It is left as it is. To replace it, give "
                "--overwrite.",
                path,
            )
            return True
        raise InputError(f"{path} exists already, and is in the way. Move it, or give --overwrite.")

    def write(self, name: str, fingerprint: str, content: bytes) -> None:
        """Write an output whole or not at all."""
        digest = hashlib.sha256(content).hexdigest()
        entry = {"format": _FORMAT, "output": name, "fingerprint": fingerprint, "sha256": digest}
        with (self._folder / NAME).open("a") as file:
            file.write("\n" + json.dumps(entry))
        with replacing(self._folder / name) as scratch:
            scratch.write_bytes(content)
