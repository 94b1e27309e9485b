"""Print, as JSON, the commands, names and settings that the release offered."""

import importlib
import inspect
import itertools
import json
import pkgutil

import click
import msgspec
from sklearn.base import BaseEstimator

import firmware_bridge
import streamstage
from streamstage.cli import cli
from streamstage.training import published
from streamstage.training.published.parts import CLASSIFIERS, STEPS
from streamstage.training.recipe import RECIPES


def values_of(parameter):
    """Every choice, both ends of a range, or else one value that is a number, a name and a path."""
    kind = parameter.type
    if isinstance(kind, click.Choice):
        return list(kind.choices)
    if isinstance(kind, click.IntRange):
        return [str(end) for end in (kind.min, kind.max) if end is not None]
    if isinstance(kind, click.FloatRange):
        return [str((kind.min + (kind.min + 1 if kind.max is None else kind.max)) / 2)]
    return ["100.5" if kind is click.FLOAT else "100"]


def spellings(parameter):
    if isinstance(parameter, click.Argument):
        return [[value] * (2 if parameter.nargs == -1 else 1) for value in values_of(parameter)]
    flags = parameter.opts + parameter.secondary_opts
    if parameter.is_flag:
        return [[flag] for flag in flags]
    return [[flag, value] for flag in flags for value in values_of(parameter)]


def command_lines(command):
    """The shortest lines that the command takes, and the first with each optional word."""
    if isinstance(command, click.Group):
        below = command.commands.items()
        return [[name, *line] for name, one in below for line in command_lines(one)]
    optional = [words for one in command.params if not one.required for words in spellings(one)]
    required = itertools.product(*(spellings(one) for one in command.params if one.required))
    lines = [list(itertools.chain(*words)) for words in required]
    return lines + [lines[0] + words for words in optional]


def modules_of(package):
    below = pkgutil.walk_packages(package.__path__, f"{package.__name__}.")
    return [package, *(importlib.import_module(module.name) for module in below)]


def defined_in(module):
    for name, value in vars(module).items():
        if name[0] != "_" and (
            name.isupper() or getattr(value, "__module__", 0) == module.__name__
        ):
            yield f"{module.__name__}:{name}", value


def with_members(name, value):
    yield name, value
    if inspect.isclass(value):
        for base in value.__mro__:
            if base.__module__.startswith(("streamstage", "replay", "firmware_bridge")):
                members = (member for member in vars(base) if member[0] != "_")
                yield from ((f"{name}.{member}", getattr(value, member)) for member in members)


def parameters_of(value):
    try:
        parameters = inspect.signature(value).parameters.values()
    except (TypeError, ValueError):
        return None
    return [[one.name, one.kind.name, one.default is one.empty] for one in parameters]


def signatures(named):
    return {name: parameters_of(one) for pair in named for name, one in with_members(*pair)}


def public():
    yield "streamstage.client:subscribe", streamstage.subscribe
    for name in streamstage.__all__:
        value = getattr(streamstage, name)
        yield f"streamstage:{name}", value
        yield f"{value.__module__}:{name}", value


def estimators():
    for module in modules_of(published):
        for name, value in defined_in(module):
            if inspect.isclass(value) and issubclass(value, BaseEstimator):
                yield name, value
    for parts in (CLASSIFIERS, *STEPS.values()):
        yield from ((part.maker, pkgutil.resolve_name(part.maker)) for part in parts.values())


def keys_of(**tables):
    fields = msgspec.structs.fields
    return {name: [field.encode_name for field in fields(table)] for name, table in tables.items()}


def first_daemon():
    from streamstage.config import AlertConfig, BedConfig, Config, GateConfig

    return {"keys": keys_of(top=Config, bed=BedConfig, gate=GateConfig, alert=AlertConfig)}


def latest_daemon():
    from streamstage.daemon import config
    from streamstage.outputs.page import assets, bed_routes, night_routes
    from streamstage.outputs.zeromq import queries

    keys = keys_of(
        top=config.Config,
        gate=config.GateSettings,
        cue=config.CueSettings,
        alert=config.AlertConfig,
    )
    asked = {one.__struct_config__.tag: one for one in queries._Query.__subclasses__()}
    routes = [
        *assets.routes(),
        *bed_routes.BedRoutes(None).table(),
        *night_routes.NightRoutes(None, None).table(),
    ]
    return {
        "keys": keys | {"bed": list(config.bed_fields())},
        "alerts": config.AlertConfig().on,
        "queries": keys_of(**asked),
        "routes": [[route.method, route.path] for route in routes],
    }


context = click.Context(cli)
codecs = (pair for module in modules_of(firmware_bridge) for pair in defined_in(module))
description = {
    "commands": {
        name: command_lines(cli.get_command(context, name)) for name in cli.list_commands(context)
    },
    "all": streamstage.__all__,
    "names": {
        "public": signatures(public()),
        "codecs": signatures(codecs),
        "estimators": signatures(estimators()),
    },
    "recipes": list(RECIPES),
}
daemon = latest_daemon() if "open_night" in streamstage.__all__ else first_daemon()
print(json.dumps(description | daemon))
