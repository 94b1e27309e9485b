"""What a channel's label, type and unit say about it."""

import re

EEG_TYPES = ("eeg", "exg")
"""What streams and channels of EEG declare as their type, in lower case."""

_SAME_PLACE = {"a1": "m1", "a2": "m2"}
_DECORATION = {"", "eeg", "raw", "ref", "le", "avg", "av"}
_POSITION = re.compile(r"(fp|af|f|ft|fc|t|c|tp|cp|p|po|o)(z|[1-9]|10)")
_JOINED_PAIR = re.compile(rf"({_POSITION.pattern})(?P<reference>[am][12]|cz|oz)")
_BEST_POSITIONS = ("fpz", "f4", "f3", "fz", "c4", "c3", "cz", "fp2", "fp1", "af7", "af8")
_EARS = ("m1", "m2", "tp9", "tp10")
_ROWS = {"o": 1, "po": 2, "p": 3, "tp": 3, "cp": 4, "t": 4, "c": 5, "ft": 5, "fc": 6}
_ROWS |= {"f": 7, "af": 8, "fp": 9}

_OTHER_LABEL = re.compile(
    r"e[ckom]g|(?<![a-z])(?:"
    r"(?:[lr]oc|e[12]|hr|h\.r|pr|pos|sum|leg|chin|d[xyz]|[xyz]|dc|ref|gnd|other|misc|stim|dig)"
    r"(?![a-z])|"
    r"s[ap]o2|ox(?:y|i|\b)|pulse|pleth|ppg|heart|resp|thor|abd|chest|ribcage|flow|air|nasal|therm|"
    r"cannula|press|snor|sound|mic(?!ro)|temp(?!oral)|body|position|light|mov|acc|"
    r"gyr|batt|rssi|status|trig|marker|mkidx|event|annotation|time|counter|packet|sample|index|"
    r"crc|aux|analog|digital|imped|gsr|eda)"
)
_OTHER_KIND = re.compile(
    r"e[cko]g|emg|aux|misc|stim|marker|trig|acc|gyr|ppg|resp|temp|time|status|counter|audio|gaze"
)
_OTHER_UNIT = re.compile(
    r"%|bpm|(?:deg|°) ?[cf]?|m?l(?:/.*)?|cmh2o|mmhg|mbar|m?g|k?ohms?|boolean|lux|db|m?s|seconds"
)


def electrodes(label: str) -> tuple[str, ...]:
    """A label without its decoration: `EEG C3:A2` and `c3-m2` both give `("c3", "m2")`."""
    words = [word for word in re.split(r"[\s:_./-]+", label.casefold()) if word not in _DECORATION]
    if len(words) == 1 and (joined := _JOINED_PAIR.fullmatch(words[0])):
        words = [joined[1], joined["reference"]]
    return tuple(_SAME_PLACE.get(word, word) for word in words) or (label.casefold().strip(),)


def has_position(label: str) -> bool:
    """Whether the label begins with a place on the scalp in the 10-20 system."""
    return _POSITION.fullmatch(electrodes(label)[0]) is not None


def frontality(electrode: str) -> int | None:
    """Higher for one of `electrodes` that gets more of a slow wave. None for an unknown place."""
    if electrode in _EARS:
        return 0
    place = _POSITION.fullmatch(electrode)
    return _ROWS[place[1]] if place else None


def rank(label: str) -> int:
    """Lower for a place that serves staging better: frontal, then central, then the others."""
    first = electrodes(label)[0]
    if first in _BEST_POSITIONS:
        return _BEST_POSITIONS.index(first)
    return len(_BEST_POSITIONS) + (not has_position(label))


def is_eeg(label: str, kind: str = "") -> bool:
    """Whether the channel is called EEG, or named after an electrode's place."""
    return (
        "eeg" in f"{label} {kind}".casefold()
        or has_position(label)
        or electrodes(label) in (("m1",), ("m2",))
    )


def is_something_else(label: str, kind: str = "", unit: str = "") -> bool:
    """Whether the channel is known not to be EEG, as a trigger, an EOG or an oximeter is."""
    text = label.casefold().strip()
    if _OTHER_KIND.match(kind.casefold().strip()) or text == "-":
        return True
    if has_position(label) or text.startswith("eeg"):
        return re.search(r"e[ckom]g|\b[lr]oc\b", text) is not None
    return bool(_OTHER_LABEL.search(text) or _OTHER_UNIT.fullmatch(unit.casefold().strip()))
