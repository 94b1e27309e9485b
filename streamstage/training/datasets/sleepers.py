"""Telling from names whose night a file holds, so that no split parts a sleeper's nights."""

import logging
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal, get_args

from streamstage.base.errors import InputError
from streamstage.base.naming import setting
from streamstage.files.folders import shown
from streamstage.store.folder import bed_of
from streamstage.training.datasets.conventions import (
    DATE,
    known_sleepers,
    lacks_people,
    people_of,
    short_id,
    study_of,
)
from streamstage.training.datasets.index import NightFiles
from streamstage.training.datasets.stored import is_stored

log = logging.getLogger(__name__)

Rule = Literal["file", "folder", "name"]
"""What stands for one sleeper: a file, a folder, or the first word of a name."""

_MEANINGS = {
    "file": "each file is another person",
    "folder": "each folder is one person",
    "name": "the first word of a name, or a stored night's bed, is the person",
}
_NOT_A_PERSON = re.compile(
    rf"(?<!\d)({DATE})([t_ -]{{1,2}}\d\d([-.:_]?\d\d){{1,2}})?(?!\d)|(?<![^\W\d_])("
    r"(night|ses|session|visit|day|n|run|nap|week)[ _-]?\d+|(night|session|visit)[ _-][a-z]|"
    r"mon|tues?|wed|thu(rs?)?|fri|sat|sun|(mon|tues|wednes|thurs|fri|satur|sun)day|"
    r"first|second|third|baseline|adaptation|recovery|follow-?up|pre|post|"
    r"(night|recording|signal|edf)s?|sleep|eeg|psg|raw|data|features|"
    r"(mind|muse)_?monitor|open_?bci|brain_?flow)(?![^\W_])"
)
_WHICH_NIGHT = re.compile(r"(?<=[^\W\d_])[ _.-]0?\d$")
_WORD = re.compile(r"[^\W\d_]+")
_CAPITAL_WITHIN = re.compile(r"(?<=[a-z])(?=[A-Z])")
_ACCENT = re.compile("[\u0300-\u036f]")
_PART = re.compile(r"\d+|/|[^\d/ _.-]+")
_SEPARATOR = re.compile(r"[ _.-]+")


@dataclass(frozen=True)
class _Guess:
    """What a night's path says, once dates and the like are taken out of it."""

    path: str
    name: str
    folders: tuple[str, ...]
    """Those that not all nights share, from the top."""
    sleeper: str


def with_sleepers(
    nights: list[NightFiles], folder: Path, rule: Rule | None = None, *, strict: bool = False
) -> list[NightFiles]:
    """Fill in the subjects and cohorts that are not given. `strict` refuses a doubtful subject."""
    guesses = _guesses(nights, folder)
    flat = not any(guess.folders for guess in guesses)
    known = known_sleepers(nights, folder)
    known = [one or short_id(x.name) * flat for one, x in zip(known, guesses, strict=True)]
    if rule:
        ruled = _by_rule(rule, nights, guesses)
        _warn_if_parted(rule, nights, *(_people(nights, x, folder) for x in (known, ruled)))
        known = ruled
    subjects = [night.subject or one for night, one in zip(nights, known, strict=True)]
    open_ = [at for at, subject in enumerate(subjects) if not subject]
    doubt = _doubt([(nights[at], guesses[at]) for at in open_]) or _namesake(
        [guesses[at] for at in open_], set(filter(None, subjects))
    )
    if not rule and any(lacks_people(night, folder) for night in nights if not night.subject):
        doubt = f"In BOAS, only participants.tsv shows who slept twice. Copy it into {folder}."
    if doubt and len(nights) > 1:
        _ask(doubt, nights, guesses, strict)
    studies = [study_of(night) for night in nights]
    spellings: dict[str, str] = {}
    completed = []
    names = [one or x.sleeper or x.path for one, x in zip(subjects, guesses, strict=True)]
    for night, name, study in zip(nights, _people(nights, names, folder), studies, strict=True):
        person = spellings.setdefault(sleeper_key(name), name)
        cohort = study or ("other" if any(studies) else "all")
        completed.append(replace(night, subject=person, cohort=cohort))
    return completed


def _people(nights: Sequence[NightFiles], names: Sequence[str], folder: Path) -> list[str]:
    return [people_of(x, folder).get(name, name) for x, name in zip(nights, names, strict=True)]


def sleeper_key(name: str) -> str:
    """The same for all ways to write one name, such as `Subject_01` and `subject1`."""
    return re.sub(r"(?<!\d) (?!\d)", "", _spaced(name)) or name


def _spaced(name: str) -> str:
    """The words and numbers of a name, without accents and leading zeros."""
    parts = _PART.findall(_ACCENT.sub("", unicodedata.normalize("NFD", _folded(name))))
    return " ".join(part.lstrip("0") or "0" for part in parts)


def _folded(text: str) -> str:
    return unicodedata.normalize("NFKC", text).casefold()


def _personal(text: str) -> str:
    return _NOT_A_PERSON.sub("", _folded(_CAPITAL_WITHIN.sub("_", text))).strip(" _.-")


def _guesses(nights: Sequence[NightFiles], folder: Path) -> list[_Guess]:
    paths = [shown(night.file.with_name(night.name), folder) for night in nights]
    chains = [[x for part in path.split("/")[:-1] if (x := _personal(part))] for path in paths]
    shared = set.intersection(*map(set, chains))
    guesses = []
    for night, path, chain in zip(nights, paths, chains, strict=True):
        own = tuple(part for part in chain if part not in shared)
        if is_stored(night.file):
            name = f"bed {bed_of(night.file) or night.name}"
            guesses.append(_Guess(path, name, own, name))
        else:
            name = _personal(night.name)
            sleeper = _WHICH_NIGHT.sub("", name) or "/".join(own or chain[-1:])
            guesses.append(_Guess(path, name, own, sleeper))
    return guesses


def _by_rule(rule: Rule, nights: Sequence[NightFiles], guesses: Sequence[_Guess]) -> list[str]:
    if rule == "file":
        return [guess.path for guess in guesses]
    if rule == "folder":
        return [guess.folders[0] if guess.folders else "." for guess in guesses]
    firsts = [_SEPARATOR.split(guess.name)[0] for guess in guesses]
    if firsts == [guess.name for guess in guesses]:
        firsts = [first.rstrip("0123456789") or first for first in firsts]
    return [
        guess.name if is_stored(night.file) else first or "."
        for night, guess, first in zip(nights, guesses, firsts, strict=True)
    ]


def _doubt(nights: Sequence[tuple[NightFiles, _Guess]]) -> str:
    """Why the guesses cannot be trusted, if so."""
    if stored := [night.file.name for night, _ in nights if is_stored(night.file)]:
        more = f" and {len(stored) - 1} more have" if len(stored) > 1 else " has"
        return f"{stored[0]}{more} no sleeper's id, which the night's page can give."
    guesses = [guess for _, guess in nights]
    by_word: dict[str, _Guess] = {}
    by_sleeper: dict[str, _Guess] = {}
    for guess in guesses:
        if not _WORD.search(guess.sleeper):
            return f"The name {guess.path} does not show who slept."
        # Two sleepers with a word in common may be one, and one name in two folders may be two.
        words = _WORD.findall(" ".join([guess.sleeper, *guess.folders]))
        others = [x for w in words if (x := by_word.setdefault(w, guess)).sleeper != guess.sleeper]
        if (namesake := by_sleeper.setdefault(guess.sleeper, guess)).folders != guess.folders:
            others.append(namesake)
        if others:
            return f"{others[0].path} and {guess.path} may be one person's nights or two people's."
    if len(by_sleeper) == 1 and len({guess.name for guess in guesses}) > 1:
        return (
            f"{guesses[0].path} and {guesses[-1].path} may be one person's nights or two people's."
        )
    return ""


def _namesake(guesses: Sequence[_Guess], known: set[str]) -> str:
    """The doubt where a name holds more than that of a known sleeper, as `p01_repeat` does."""
    sleepers = {f" {_spaced(sleeper)} ": sleeper for sleeper in sorted(known)}
    for guess in guesses:
        path = f" {_spaced(guess.path)} "
        for words, sleeper in sleepers.items():
            if words in path and sleeper_key(sleeper) != sleeper_key(guess.sleeper):
                return f"{guess.path} may be a night of the sleeper {sleeper}, or somebody else's."
    return ""


def _warn_if_parted(
    rule: Rule, nights: Sequence[NightFiles], known: Sequence[str], ruled: Sequence[str]
) -> None:
    firsts: dict[str, tuple[str, str]] = {}
    for night, person, sleeper in zip(nights, known, ruled, strict=True):
        if person and not night.subject:
            name, other = firsts.setdefault(sleeper_key(person), (night.name, sleeper))
            if other != sleeper:
                log.warning(
                    "%s makes two people of %s and %s, who both seem to be %s. If they are one "
                    "person, the figures of a cross-validation will be too good.",
                    *(setting("sleepers", value=rule), name, night.name, person),
                )
                return


def _ask(doubt: str, nights: list[NightFiles], guesses: list[_Guess], strict: bool) -> None:
    choices = [
        f"{setting('sleepers', value=rule)} if {_MEANINGS[rule]} (that makes {len(set(sleepers))})"
        for rule in get_args(Rule)
        if len(set(sleepers := _by_rule(rule, nights, guesses))) > 1 or rule == "name"
    ]
    choices.append("or an index of nights with the columns file,subject")
    remedy = f"To settle it, give {'; '.join(choices)}."
    if strict:
        raise InputError(
            f"{doubt} If a model were trained and tested on the same sleeper, its figures would "
            f"be too good. {remedy}"
        )
    log.warning("%s So the count of sleepers, and any interval, may be wrong. %s", doubt, remedy)
