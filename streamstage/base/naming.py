"""Naming a setting in an error or a warning as its reader would type it.

The same code serves the command line, a configuration file and Python. So a message there never
spells out `--channel`. It calls `setting("channel")`, and whoever took the user's input has said
which spelling applies.
"""

import contextlib
import functools
import inspect
import json
from collections.abc import Callable, Generator, Iterable, Iterator
from contextvars import ContextVar
from typing import Any, NamedTuple, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])

_IN_FILE = " in the configuration"


class Naming(NamedTuple):
    """How the user gave their settings. What is not listed here is a flag."""

    keywords: frozenset[str] | None = None
    """Those of the Python function that they called."""
    keys: frozenset[str] = frozenset()
    """Those that their configuration file decides."""
    renamed: tuple[tuple[str, str], ...] = ()
    """Pairs of a setting's usual name and its name here."""


_of_process: Naming | None = None
_of_thread: ContextVar[Naming | None] = ContextVar("naming", default=None)


def setting(*names: str, value: object = None) -> str:
    """`--rate`, `rate=` or `"rate" in the configuration`. Several are joined by "and".

    Call it when the message is made, not when a module loads.
    """
    *others, last = (_spelled(name, value, current_naming()) for name in names)
    if last.endswith(_IN_FILE):
        others = [one.removesuffix(_IN_FILE) for one in others]
    return f"{', '.join(others)} and {last}" if others else last


def flag_of(key: str) -> str:
    """A key as the command line spells it."""
    return f"--{key.replace('_', '-')}"


def current_naming() -> Naming:
    """To hand to another process, which passes it to `named_as`."""
    return _of_thread.get() or _of_process or Naming()


@contextlib.contextmanager
def named_as(naming: Naming) -> Iterator[None]:
    """For this thread, within the block."""
    token = _of_thread.set(naming)
    try:
        yield
    finally:
        _of_thread.reset(token)


def renamed(**names: str) -> contextlib.AbstractContextManager[None]:
    """For a block in which settings go by other names, as in `channel="reference_channel"`."""
    naming = current_naming()
    return named_as(naming._replace(renamed=(*naming.renamed, *names.items())))


@contextlib.contextmanager
def on_command_line(*, keys: Iterable[str] = (), **names: str) -> Iterator[None]:
    """Name flags in every thread, or for these `keys` the configuration's key.

    `names` are as for `renamed`.
    """
    global _of_process
    before, _of_process = _of_process, Naming(None, frozenset(keys), tuple(names.items()))
    try:
        yield
    finally:
        _of_process = before


def names_keywords(function: Function) -> Function:
    """For a public function: its messages name its keywords, unless a command has called it."""
    own = Naming(keywords=frozenset(inspect.signature(function).parameters))

    @functools.wraps(function)
    def call(*args: Any, **keywords: Any) -> Any:
        with named_as(naming := _of_thread.get() or _of_process or own):
            result = function(*args, **keywords)
        return _each_named(result, naming) if inspect.isgenerator(result) else result

    return cast(Function, call)


def _each_named(items: Generator[Any, Any, Any], naming: Naming) -> Generator[Any, None, None]:
    """The caller's own code, between two items, keeps its own naming."""
    with contextlib.closing(items):
        while True:
            with named_as(naming):
                try:
                    item = next(items)
                except StopIteration:
                    return
            yield item


def _spelled(name: str, value: object, naming: Naming) -> str:
    name = dict(naming.renamed).get(name, name)
    if naming.keywords and name in naming.keywords:
        shown = json.dumps(value, ensure_ascii=False) if isinstance(value, str) else repr(value)
        return f"{name}={'' if value is None else shown}"
    if name in naming.keys:
        shown = json.dumps(value, ensure_ascii=False, default=str)
        return (f'"{name}"' if value is None else f"{name} = {shown}") + _IN_FILE
    flag = flag_of(name) if value is None else f"{flag_of(name)} {_typed(value)}"
    return flag if naming.keywords is None else f"the command line's {flag}"


def _typed(value: object) -> str:
    text = str(value).removesuffix(".0") if isinstance(value, float) else str(value)
    return text if text and not set(text) & set(" ?*") else f'"{text}"'
