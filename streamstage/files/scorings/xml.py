"""Scorings in the XML of Profusion, of the National Sleep Research Resource, and of Wonambi."""

import math
import re
from pathlib import Path
from typing import NoReturn
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from streamstage.base.errors import InputError
from streamstage.base.naming import setting
from streamstage.base.stages import EPOCH_SECONDS
from streamstage.files.scorings.names import code_in, names_a_stage, parse_coding, stage_named
from streamstage.files.scorings.scoring import MOST_ENTRIES, Scoring, Span, listed
from streamstage.files.text import read_text

_CODES = parse_coding("profusion")
_DEEPEST = 32
_LONGEST = 16_000_000


def read_xml_scoring(path: Path, scorer: str | None) -> Scoring:
    """These formats fix their codes, so no coding is asked for."""
    root = _Parser(path).parse()
    if root.find("rater") is not None:
        return Scoring(path, _wonambi(path, root, scorer))
    step = _seconds(path, root.findtext(".//EpochLength") or str(EPOCH_SECONDS))
    if entries := root.findall(".//SleepStage"):
        return Scoring(path, listed([_stage(path, entry.text or "") for entry in entries], step))
    spans = []
    for event in root.iter("ScoredEvent"):
        if event.findtext("EventType", "").strip().casefold().startswith("stages"):
            times = (_seconds(path, event.findtext(tag, "")) for tag in ("Start", "Duration"))
            stage = _stage(path, event.findtext("EventConcept", ""))
            spans.append(Span(next(times), next(times), stage))
    if not spans:
        raise InputError(
            f"{path.name} has no stages as Profusion, the NSRR or Wonambi write them. "
            "Export the scoring in one of these formats, or as EDF+ or CSV."
        )
    return Scoring(path, spans)


def _wonambi(path: Path, root: Element, scorer: str | None) -> list[Span]:
    """Of the one rater who scored stages, or of the one who is asked for."""
    raters = [
        rater
        for rater in root.iterfind("rater")
        if any(names_a_stage(stage.text or "") for stage in rater.iterfind("stages/epoch/stage"))
    ]
    names = [rater.get("name", "") for rater in raters]
    if scorer:
        raters = [
            one
            for number, (one, name) in enumerate(zip(raters, names, strict=True), 1)
            if scorer.casefold() in (name.casefold(), str(number))
        ]
    if names and len(raters) != 1:
        raise InputError(
            f"{path.name} has the scorings of {', '.join(names)[:200]}. Choose one with "
            f"{setting('scorer')}."
        )
    spans = []
    for epoch in raters[0].iterfind("stages/epoch") if raters else ():
        onset, end = (_seconds(path, epoch.findtext(x, "")) for x in ("epoch_start", "epoch_end"))
        spans.append(Span(onset, end - onset, _stage(path, epoch.findtext("stage", ""))))
    return spans


class _Parser:
    """Builds the tree without namespaces, and stops as soon as it outgrows any scoring."""

    def __init__(self, path: Path) -> None:
        self._path, self._tree = path, TreeBuilder()
        self._depth = self._elements = 0

    def parse(self) -> Element:
        text = read_text(self._path, _LONGEST)
        if text.count("=") > MOST_ENTRIES:
            self._refuse(f"has over {MOST_ENTRIES:,} XML attributes")
        parser = expat.ParserCreate()
        parser.buffer_text = True
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        parser.CharacterDataHandler = self._tree.data
        parser.EntityDeclHandler = lambda *_: self._refuse("defines XML entities")
        parser.AttlistDeclHandler = lambda *_: self._refuse("defines XML attributes")
        try:
            # The text is decoded already, so an encoding that it declares may be untrue.
            parser.Parse(re.sub(r"^\s*<\?xml[^>]*\?>", "", text), True)
        except expat.ExpatError as error:
            name = self._path.name
            raise InputError(f"{name} is damaged XML ({error}). Export it again.") from None
        return self._tree.close()

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        self._depth += 1
        self._elements += 1
        if self._depth > _DEEPEST:
            self._refuse(f"nests its XML over {_DEEPEST} deep")
        if self._elements > MOST_ENTRIES:
            self._refuse(f"has over {MOST_ENTRIES:,} XML elements")
        self._tree.start(tag.rpartition(":")[2], attributes if tag == "rater" else {})

    def _end(self, tag: str) -> None:
        self._depth -= 1
        self._tree.end(tag.rpartition(":")[2])

    def _refuse(self, problem: str) -> NoReturn:
        raise InputError(
            f"{self._path.name} {problem}, which is too much for a scoring. Export it again."
        )


def _seconds(path: Path, text: str) -> float:
    try:
        seconds = float(text.replace(",", "."))
    except ValueError:
        seconds = math.nan
    if not math.isfinite(seconds):
        raise InputError(f'{path.name} has "{text[:40]}" where seconds belong. Export it again.')
    return seconds


def _stage(path: Path, text: str) -> str:
    """From `2`, or from `Stage 2 sleep|2`."""
    name, _, number = text.strip().rpartition("|")
    code = code_in(number.strip())
    stage = stage_named(name) if name else None
    stage = stage or (stage_named(number) if code is None else _CODES.get(code))
    if stage is None:
        raise InputError(f'{path.name} has the unknown stage "{text[:40]}". Export it again.')
    return stage
