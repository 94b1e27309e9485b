"""The sources' own options as flags, for `run` and `doctor`."""

from collections.abc import Callable
from typing import Any, TypeVar

from streamstage.cli.front_end_options import option_of
from streamstage.sources import live_kinds, option_fields

Command = TypeVar("Command", bound=Callable[..., Any])


def source_options(*, without: tuple[str, ...] = ()) -> Callable[[Command], Command]:
    """Add the flags, which reach the command under the options' own names."""

    def add(command: Command) -> Command:
        for key, field in reversed(option_fields().items()):
            if key not in without:
                command = option_of(key, field)(command)
        return command

    return add


def source_forms() -> str:
    """What SOURCE can be, as a sentence."""
    return f"SOURCE is {', '.join(kind.usage for kind in live_kinds())} or a recording."
