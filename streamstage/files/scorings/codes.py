"""Turning a column of names or integers into stages, without ever guessing a coding."""

import logging

from streamstage.base.errors import InputError
from streamstage.base.naming import setting
from streamstage.base.stages import class_of
from streamstage.files.scorings.legends import DREAMS_STEP, Legend, find_legend
from streamstage.files.scorings.names import (
    CODINGS,
    UNSCORED,
    code_in,
    key_of,
    names_a_stage,
    parse_coding,
    stage_named,
)
from streamstage.files.scorings.sheet import Sheet
from streamstage.files.tables import Row

log = logging.getLogger(__name__)


class Coding:
    """What the cells of a column mean: by the user's `--coding`, or else by the file's legend."""

    def __init__(self, sheet: Sheet, column: int, given: str | None) -> None:
        self._table, self._column = sheet.table, column
        texts = {row.cell(column) for row in sheet.rows}
        self._codes = {code for code in map(code_in, texts) if code is not None}
        self._given = parse_coding(given) if given else {}
        numbered = any(isinstance(key, int) for key in self._given)
        self._own = self._find_legend(sheet, needed=not numbered) if self._codes else None
        self._legend = self._own or _stage_numbers(self._codes, texts)
        self.step = self._own.step if self._own else None
        """Seconds per entry, where the coding implies it."""
        if given and numbered:
            self._legend = Legend(self._given, f"the coding {given}")
            self.step = DREAMS_STEP if given.casefold().startswith("dreams") else self.step
            self._warn_of_contradiction()

    def word(self, row: Row) -> str:
        """A row's text, or the stage that the user gave for it."""
        text = row.cell(self._column)
        return self._given.get(key_of(text), text) if self._given else text

    def names(self, row: Row) -> bool:
        """Whether a row names a stage."""
        return names_a_stage(self.word(row))

    def knows(self, row: Row) -> bool:
        """Whether a row has an integer, a stage or a word for the lack of one."""
        return code_in(text := self.word(row)) is not None or stage_named(text) is not None

    def stage(self, row: Row) -> str:
        """A row's stage, or `UNSCORED`."""
        text = self.word(row)
        if (code := code_in(text)) is not None:
            return self._decoded(row, code)
        if (stage := stage_named(text)) is None:
            raise self.unknown(row)
        return stage

    def unknown(self, row: Row) -> InputError:
        """The error for a row whose word is no stage."""
        return self._table.error(
            row,
            f'"{self.word(row)[:40]}" is no stage that we know. Write W, N1, N2, N3, REM or ?, or '
            f"say what it means with {setting('coding', value='WORD=STAGE')}.",
        )

    def _decoded(self, row: Row, code: int) -> str:
        if self._legend is None:
            shown = ", ".join(map(str, sorted(self._codes)[:12]))
            raise InputError(
                f"{self._table.path.name} gives stages as integers ({shown}), whose meaning "
                f"differs between programs. {self._remedy()}"
            )
        meaning, origin = self._legend.meanings.get(code), self._legend.origin
        if meaning is None:
            raise self._table.error(row, f"{code} is not a code in {origin}. {self._remedy()}")
        if (stage := stage_named(meaning)) is None:
            problem = f'{code} is "{meaning[:40]}" in {origin}, which is no stage that we know.'
            raise self._table.error(row, f"{problem} {self._remedy()}")
        return stage

    def _remedy(self) -> str:
        if self._own:
            stages = self._own_stages()
            entries = (f"{code}={stages.get(code, UNSCORED)}" for code in sorted(self._codes)[:20])
            return (
                f"Give {setting('coding', value=','.join(entries))}, which follows "
                f"{self._own.origin}, with a stage in place of any ? that is one."
            )
        fitting = [name for name in CODINGS if self._codes <= parse_coding(name).keys()]
        by_name = f"one of {', '.join(fitting)}, or " if fitting else ""
        return (
            f"Say what they mean with {setting('coding')}: {by_name}a list such as "
            f"{CODINGS['isruc']}."
        )

    def _own_stages(self) -> dict[int | str, str]:
        meanings = self._own.meanings.items() if self._own else ()
        return {code: stage for code, meaning in meanings if (stage := stage_named(meaning))}

    def _find_legend(self, sheet: Sheet, *, needed: bool) -> Legend | None:
        try:
            return find_legend(sheet, self._column)
        except InputError:
            if needed:
                raise
            return None

    def _warn_of_contradiction(self) -> None:
        for code, stage in self._own_stages().items():
            given = self._given.get(code, UNSCORED)
            if self._own and code in self._codes and _contradict(given, stage):
                log.warning(
                    "%s: your coding makes %s %s, but %s makes it %s. Leave out %s, unless you "
                    "know better.",
                    *(
                        self._table.path.name,
                        code,
                        given,
                        self._own.origin,
                        stage,
                        setting("coding"),
                    ),
                )
                return


def _contradict(one: str, other: str) -> bool:
    return UNSCORED not in (one, other) and class_of(one, 5) != class_of(other, 5)


def _stage_numbers(codes: set[int], texts: set[str]) -> Legend | None:
    """Beside the letters W and R, the digits 1 to 4 are the stages' own numbers."""
    letters = {stage_named(text) for text in texts} - {UNSCORED, None}
    numbers = {1, 2, 3, 4} if "REM" in letters else {1, 2, 3}
    if letters <= {"W", "REM"} and "W" in letters and codes <= numbers:
        return Legend({code: f"S{code}" for code in codes}, "stage numbers")
    return None
