"""Text with a line for each of a Muse's messages, as Muse Direct, MuseLab and MusePlayer write it.

A line holds a time, a kind such as `EEG` or `/muse/eeg`, perhaps OSC's types, and the values.
"""

import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from streamstage.base.errors import InputError
from streamstage.files.tables import Table
from streamstage.files.text import lines_of, piece_of, read_lines

_BETWEEN = r'"? ?[,;\t] *"?'
_START = rf'"?(\d[\d.]*){_BETWEEN}'
_KIND = re.compile(rf'{_START}(EEG|[^,;\t"]*/eeg){_BETWEEN}')
_SAMPLE = rf'^(?:{_START}%s(?:{_BETWEEN}f+)?{_BETWEEN}((?:[^,"\n]+,){{3}}[^,"\n]+))?.*'
_HEADER = "timestamps,eeg_1,eeg_2,eeg_3,eeg_4"
_EEG_WITHIN = 500


def eeg_kinds_in(path: Path) -> list[str]:
    """What a file's first lines call their EEG. Nothing if it is no such file."""
    found = map(_KIND.match, islice(read_lines(path), _EEG_WITHIN))
    return sorted({match[2] for match in found if match})


class MuseMessages(Table):
    """The samples as plain columns. Other lines become empty, and the first one the header."""

    def __init__(self, path: Path, kinds: list[str]) -> None:
        if len(kinds) > 1:
            raise InputError(
                f"{path.name} holds the EEG of several headbands: {', '.join(kinds[:5])[:200]}. "
                "Keep the lines of one."
            )
        self._sample = re.compile(_SAMPLE % re.escape(kinds[0]), re.MULTILINE)
        super().__init__(path)

    def lines(self) -> Iterator[str]:
        return (line for piece in self.pieces() for line in lines_of(piece))

    def pieces(self) -> Iterator[bytes]:
        for at, piece in enumerate(super().pieces()):
            rows = list(map(",".join, self._sample.findall("\n".join(lines_of(piece)))))
            yield piece_of(rows if at else [_HEADER, *rows[1:]])
