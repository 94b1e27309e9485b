"""The spellings and integer codes of sleep stages."""

import re
import unicodedata
from functools import lru_cache

from streamstage.base.errors import InputError
from streamstage.base.naming import setting

UNSCORED = "?"

_SPELLINGS = {
    "W": "w wake awake wakefulness waking wk s0 n0 wach eveil éveil veille vigilia vigília "
    "despierto acordado veglia sveglio wakker waak vaken vågen våken vakandi valve hereillä "
    "czuwanie bdění ébrenlét uyan\u0131k бодрствование 清醒 覚醒 각성",
    "N1": "n1 nrem1 nonrem1 nr1",
    "N2": "n2 nrem2 nonrem2 nr2",
    "N3": "n3 nrem3 nonrem3 nr3 sws slowwave n34 s34",
    "S1": "s1",
    "S2": "s2",
    "S3": "s3",
    "S4": "s4 n4 nrem4 nonrem4 nr4",
    "REM": "r rem paradoxical rapideyemovement paradoxal mor бдг レム 렘",
    "LIGHT": "light core",
    "DEEP": "deep",
    "NREM": "n nr nrem nonrem",
    "SLEEP": "sleep asleep",
    UNSCORED: "? - u uns unscored unscorable unstaged unknown undefined notscored noscore none no "
    "na nan null a art artefact artifact m mt mvt move movement movementtime disconnected "
    "uncertain",
}
_NAMES = {word: stage for stage, words in _SPELLINGS.items() for word in words.split()}
_NUMBERED = {"0": "W", "1": "S1", "2": "S2", "3": "S3", "4": "S4"}
_NUMBERED |= {"i": "S1", "ii": "S2", "iii": "S3", "iv": "S4"}
_STAGE_WORD = re.compile(r"stage|stadium|stade|^sleep(?=[sn]\d|rem|mt|unscored|wake$)")
_FOREIGN_STAGE_WORD = re.compile(
    r"e?stadio|est[aá]gio|stadie|etapa|fa[sz][ae]|vaihe|evre|стадия|фаза|στάδιο|期|段階|ステージ|단계"
)
_DOUBTED = re.compile(r".{1,12}\((uncertain|unscorable)\)", re.IGNORECASE)

CODINGS = {
    "yasa": "0=W,1=N1,2=N2,3=N3,4=REM,-1=?,-2=?",
    "bitbrain": "0=W,1=N1,2=N2,3=N3,4=REM,8=?,-2=?",
    "tinysleepnet": "0=W,1=N1,2=N2,3=N3,4=REM,5=?,6=?",
    "isruc": "0=W,1=N1,2=N2,3=N3,5=REM",
    "profusion": "0=W,1=S1,2=S2,3=S3,4=S4,5=REM,6=?,9=?",
    "dreams": "5=W,3=N1,2=N2,1=N3,4=REM,0=?,-1=?,-2=?,-3=?",
    "dreams-rk": "5=W,3=S1,2=S2,1=S3,0=S4,4=REM,-1=?,-2=?,-3=?",
}


def _squeezed(text: str) -> str:
    label = unicodedata.normalize("NFKC", text.partition("@@")[0]).casefold()
    return re.sub(r"[^\w?]|_", "", label) or text.strip()


@lru_cache(maxsize=1024)
def says_stage(text: str) -> bool:
    """Whether a text announces a stage, as `Sleep stage 2` does and a bare `2` does not."""
    return _STAGE_WORD.search(_squeezed(text)) is not None


@lru_cache(maxsize=1024)
def stage_named(text: str) -> str | None:
    """The stage that a text names, `UNSCORED`, or None if it is no stage that we know."""
    word = "" if _DOUBTED.fullmatch(text) else _squeezed(text)
    if not word or word in _NAMES:
        return _NAMES.get(word, UNSCORED)
    bare = re.sub("sleep", "", _STAGE_WORD.sub("", word)) or "sleep" * word.endswith("stagesleep")
    return _NAMES.get(bare) or (_NUMBERED.get(bare) if says_stage(text) else None)


@lru_cache(maxsize=1024)
def untranslated(text: str) -> str:
    """`N2` for a text such as `Stadio N2` or `Fase 2`. Any other text stays as it is."""
    bare, found = _FOREIGN_STAGE_WORD.subn("", _squeezed(text))
    return (found and (_NAMES.get(bare) or _NUMBERED.get(bare))) or text


@lru_cache(maxsize=1024)
def code_in(text: str) -> int | None:
    """The integer in a cell, also where a program wrote it as `2.0` or `2.000e+00`."""
    if not re.fullmatch(r"[+-]?\d{1,6}([.,]0*)?([eE]\+?0+)?", text):
        return None
    return int(float(text.replace(",", ".")))


def parse_coding(coding: str) -> dict[int | str, str]:
    """The stages by `key_of`, for a name in `CODINGS` or a list such as `0=W,1=N1,Vaka=W`."""
    codes: dict[int | str, str] = {}
    for entry in CODINGS.get(coding.casefold(), coding).split(","):
        text, equals, name = entry.partition("=")
        key, stage = key_of(text.strip()), stage_named(name)
        if key == "" or key in codes or not equals or stage is None:
            raise InputError(
                f'"{coding}" is not a coding. Give {setting("coding")} one of '
                f"{', '.join(CODINGS)}, or the codes themselves, as in {CODINGS['isruc']}."
            )
        codes[key] = stage
    return codes


def key_of(text: str) -> int | str:
    """A cell's integer, or else its letters and digits in lower case."""
    code = code_in(text)
    return _squeezed(text) if code is None else code


def names_a_stage(text: str) -> bool:
    """Whether a text is a stage, and not a word for the lack of one."""
    return stage_named(text) not in (None, UNSCORED)
