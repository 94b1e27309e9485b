"""Showing text that a device or another machine chose."""


def printable(text: str) -> str:
    """The text without the control characters that would steer a terminal."""
    return "".join(letter if letter.isprintable() else "?" for letter in text)
