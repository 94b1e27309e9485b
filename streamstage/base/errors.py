"""The one error that bad input raises."""

import re

_LONG_NUMBER = re.compile(r"[\da-fA-F_]{100,}")


class InputError(ValueError):
    """A file, stream, option or setting cannot be used. The message gives cause and remedy."""

    def __init__(self, *args: object) -> None:
        super().__init__(*(shortened(one) if isinstance(one, str) else one for one in args))


def shortened(message: str) -> str:
    """With only the start of each number that would bury the rest."""
    return _LONG_NUMBER.sub(lambda run: f"{run[0][:12]}... ({len(run[0]):,} digits)", message)
