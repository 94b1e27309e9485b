"""Every command, flag and public name of a release is still there."""

import inspect
import pkgutil
import re

import click
import pytest

import streamstage
from streamstage.cli import cli
from tests.commands import invoke
from tests.released.release import FIRST, LATEST, PROGRAMS, Release


@pytest.fixture(params=["offered", "offered_last"], ids=[FIRST, LATEST])
def account(request):
    return request.getfixturevalue(request.param)


def test_a_program_is_not_run_on_other_code_than_the_releases(tmp_path, capfd):
    with Release(tmp_path).program(PROGRAMS / "describe.py") as process:
        assert (process.stdout.read(), process.wait()) == ("", 1)
    assert re.search("not from the release|No module named", capfd.readouterr().err)


def parse(command, name, line, parent):
    """Read a command line without running it."""
    if isinstance(command, click.Group):
        name, command, line = command.resolve_command(parent, line)
    command.make_context(name, list(line), parent).close()


def test_every_released_command_takes_every_flag_and_choice_that_it_had(account):
    assert ["--protocol", "cyton"] in account["commands"]["run"]
    refused, parent = [], click.Context(cli, **cli.context_settings)
    for name, lines in account["commands"].items():
        command = cli.get_command(parent, name)
        assert command, f"the command {name} is gone"
        for line in lines:
            try:
                parse(command, name, list(line), parent)
            except click.UsageError as error:
                refused.append(f"{name} {' '.join(line)}: {error.format_message()}")
    assert not refused


@pytest.mark.parametrize("line", ["--version", "--help", "-h", "run -h"])
def test_help_and_version_are_asked_for_as_before(line):
    assert invoke(*line.split()).stdout


def calls(parameters):
    """The shortest and the fullest released call, each by position and by keyword."""
    named = [one for one in parameters if not one[1].startswith("VAR_")]
    for chosen in (named, [one for one in named if one[2]]):
        for by_position in ("POSITIONAL_ONLY", "POSITIONAL"):
            first = [name for name, kind, _ in chosen if kind.startswith(by_position)]
            yield first, {name: name for name, *_ in chosen if name not in first}


def complaint(name, parameters):
    """Why a released program could no longer use this name, if it could not."""
    try:
        value = pkgutil.resolve_name(name)
        for arguments, keywords in calls(parameters) if parameters is not None else ():
            bound = inspect.signature(value).bind(*arguments, **keywords).arguments
            for parameter, given in bound.items():
                if isinstance(given, str) and given != parameter:
                    return f"{name}: {given} would be taken for {parameter}"
    except (ImportError, AttributeError, TypeError) as error:
        return f"{name}: {error}"
    return None


@pytest.mark.parametrize(
    ("group", "example"),
    [
        ("public", "streamstage.stager:Stager.push"),
        ("codecs", "firmware_bridge:PROTOCOLS"),
        ("estimators", "streamstage.training.published.classifiers.racc:Racc.fit"),
    ],
)
def test_released_names_import_from_where_they_were_and_take_their_arguments(
    account, group, example
):
    names = account["names"][group]
    assert example in names
    assert not [found for pair in names.items() if (found := complaint(*pair))]


def test_a_public_name_is_one_object_wherever_it_is_imported_from(account):
    assert set(account["all"]) <= set(streamstage.__all__)
    for path in account["names"]["public"]:
        if (name := path.partition(":")[2]) in account["all"]:
            assert pkgutil.resolve_name(path) is getattr(streamstage, name), path
    assert issubclass(streamstage.InputError, ValueError)
