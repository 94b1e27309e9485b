"""Which texts mean that time in bed begins or ends."""

import difflib
import re
import unicodedata

LIGHTS_OFF = "Lights off"
LIGHTS_ON = "Lights on"

_SPELLINGS = {
    f"{lights}{word}": bound
    for lights in ("lights", "light")
    for word, bound in (("off", LIGHTS_OFF), ("out", LIGHTS_OFF), ("on", LIGHTS_ON))
}
_MENTION = re.compile(r"\blights? ?(\w+ )?(off?|out|on)\b|\b(off|out|on) (the )?lights?\b")
_ALIKE = 0.84
"""A letter or two of "lightsoff" may be wrong, but "lightsleep" is too far away."""


def bound_of(text: str) -> str | None:
    """`LIGHTS_OFF`, `LIGHTS_ON` or None. Case, spaces and punctuation do not matter."""
    return _SPELLINGS.get("".join(_words(text)))


def mistaken_bound(text: str) -> str | None:
    """What to tell someone whose note resembles a bound and is none."""
    words = _words(text)
    mistyped = difflib.get_close_matches("".join(words), _SPELLINGS, 1, _ALIKE)
    if bound_of(text) or not (mistyped or _MENTION.search(" ".join(words))):
        return None
    return (
        f'This note does not set the time in bed. Only a note that says "{LIGHTS_OFF}" or '
        f'"{LIGHTS_ON}" and nothing else does.'
    )


def _words(text: str) -> list[str]:
    return re.findall(r"[^\W_]+", unicodedata.normalize("NFKC", text).casefold())
