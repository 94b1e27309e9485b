"""The help of the commands."""

import re
import subprocess
import sys

import click
import pytest

from streamstage.cli import COMMANDS, TASKS, cli
from tests.commands import invoke

LOADED = """
import sys
from streamstage.cli import cli
cli(["--help"], standalone_mode=False)
print([name for name in sys.modules if name.startswith(("streamstage.cli.", "numpy", "msgspec"))])
"""


def command_named(name):
    return cli.get_command(click.Context(cli), name)


def test_the_help_lists_each_command_once_under_its_task():
    sections = re.findall(r"^(\w.*):\n((?:  .*\n)+)", invoke("--help").stdout, re.MULTILINE)
    listed = {task: [line.split()[0] for line in rows.splitlines()] for task, rows in sections[1:]}
    assert listed == {task: list(commands) for task, commands in TASKS.items()}
    assert len(set(COMMANDS)) == len(COMMANDS)


def test_the_list_of_commands_loads_none_of_them():
    printed = subprocess.run([sys.executable, "-c", LOADED], capture_output=True, text=True).stdout
    assert printed.endswith("\n[]\n")


@pytest.mark.parametrize("name", COMMANDS)
def test_a_commands_help_explains_each_option_once(name):
    shown = re.findall(
        r"^  (--[\w-]+)(?:$|,| +[^a-z])", invoke(name, "--help").stdout, re.MULTILINE
    )
    options = [one for one in command_named(name).params if isinstance(one, click.Option)]
    assert sorted(shown) == sorted(one.opts[0] for one in options)
    assert all(one.help for one in options)


def test_every_flag_under_a_heading_exists():
    commands = [command_named(name) for name in COMMANDS]
    flags = {flag for command in commands for one in command.params for flag in one.opts}
    groups = [group for command in commands for group in getattr(command, "groups", {}).values()]
    assert groups
    assert set(" ".join(groups).split()) <= flags


@pytest.mark.parametrize("name", COMMANDS)
def test_a_default_that_the_help_states_is_the_options_own(name):
    for option in command_named(name).params:
        stated = re.search(r"Default: ([\w.:/]+)\.(?: |$)", getattr(option, "help", None) or "")
        if stated and option.default and isinstance(option.default, str | int | float):
            assert stated[1] == str(option.default).removesuffix(".0"), option.name
