"""A channel's front end as the text of an EDF header's prefiltering field."""

import re
from dataclasses import replace
from typing import Any

import msgspec

from streamstage.base.channels import Channel
from streamstage.base.front_end import UNKNOWN, FrontEnd

IN_DESCRIPTION = "streamstage front end: "
"""What comes before the text in the description of an MNE Raw."""

_FILTERS = {"HP": "high_pass", "LP": "low_pass"}
_CORNER = r"(\d+(?:\.\d*)?(?:e-\d+)?|\.\d+) ?Hz"


def prefilter_of(channel: Channel) -> str:
    """Such as `HP:3.4Hz/1 inverted`. Empty unless something was declared or stated."""
    front_end, words = channel.front_end.only("declared", "stated"), []
    for short, name in _FILTERS.items():
        if (basis := getattr(front_end, f"{name}_basis")) != "unknown":
            corner, order = getattr(front_end, name), getattr(front_end, f"{name}_order")
            words.append(f"{short}:{corner:g}Hz/{order}{'/stated' * (basis == 'stated')}")
    if front_end.polarity_basis != "unknown":
        words.append("inverted" if front_end.inverted else "upright")
        words += [f"ref:{channel.reference}"] if channel.reference else []
    return " ".join(words)


def with_own_prefilter(channel: Channel, text: str) -> Channel:
    """The inverse of `prefilter_of`, for our own exports."""
    facts: dict[str, Any] = {}
    for short, corner, order, stated in re.findall(rf"(HP|LP):{_CORNER}/(\d)(/stated)?", text):
        name, basis = _FILTERS[short], "stated" if stated else "declared"
        facts |= {name: float(corner), f"{name}_order": int(order), f"{name}_basis": basis}
    if sign := re.search(r"\b(inverted|upright)\b(?: ref:(\w+))?", text):
        facts |= {"inverted": sign[1] == "inverted", "polarity_basis": "declared"}
        channel = replace(channel, reference=sign[2] or "")
    return replace(channel, front_end=_checked(facts))


def with_foreign_prefilter(channel: Channel, text: str) -> Channel:
    """Only a supposition: the field gives no order, and often a display's setting."""
    found = re.search(rf"\bHP: ?{_CORNER}", text, re.IGNORECASE)
    facts = {"high_pass": float(found[1]), "high_pass_basis": "likely"} if found else {}
    return replace(channel, front_end=_checked(facts))


def _checked(facts: dict[str, Any]) -> FrontEnd:
    try:
        return msgspec.convert(facts, FrontEnd)
    except msgspec.ValidationError:
        return UNKNOWN
