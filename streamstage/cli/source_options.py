"""The sources' own options as flags, for `run` and `doctor`."""

import inspect
from collections.abc import Callable
from typing import Any, TypeVar

import click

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


def with_source_forms(command: click.Command) -> click.Command:
    """End a command's description with a list of what SOURCE can be."""
    forms = [(kind.usage, kind.about) for kind in live_kinds()]
    forms.append(("FILE", "A recording, such as an EDF file."))
    lines = "\n".join(f"  {usage:24}{about}".rstrip() for usage, about in forms)
    command.help = f"{inspect.cleandoc(command.help or '')}\n\n\b\nSOURCE is one of:\n{lines}"
    return command
