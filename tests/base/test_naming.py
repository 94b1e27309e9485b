"""A message names a setting as its reader would type it: a keyword, a flag or a key."""

import ast
import inspect
import re
import socket
import threading
from pathlib import Path

import click
import numpy as np
import pytest

import streamstage
from replay.simulator import simulate_eeg
from streamstage import InputError
from streamstage.base.naming import flag_of, names_keywords, on_command_line, renamed, setting
from streamstage.cli import cli
from streamstage.sources import SOURCES
from tests.commands import refusal
from tests.edf_files import write_edf

ROOT = Path(__file__).parents[2]
FLAG = re.compile(r"(?<![\w-])--[a-z]")
COMMAND = re.compile(r"""(["`])streamstage .*?\1""")
COMMAND_LINES = {"base/power.py", "sources/lsl/search.py"}
"""These put a command together from its words."""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The working folder, with two recordings, a text file without a rate and a scoring."""
    monkeypatch.chdir(tmp_path)
    samples = simulate_eeg(["W", "N3"])
    for name in "a.edf", "b.edf":
        write_edf(tmp_path / name, samples)
    np.savetxt("bare.csv", samples, "%.2f", header="Fpz", comments="")
    Path("codes.txt").write_text("0\n3\n")
    return tmp_path


def test_a_setting_is_spelled_as_a_flag_a_keyword_or_a_key():
    def spellings(high_pass=None, unit=None):
        return setting("high_pass"), setting("unit", value="mV"), setting("high_pass", "unit")

    assert spellings() == ("--high-pass", "--unit mV", "--high-pass and --unit")
    assert names_keywords(spellings)() == ("high_pass=", 'unit="mV"', "high_pass= and unit=")
    with on_command_line(keys=["high_pass", "unit"]):
        assert spellings() == (
            '"high_pass" in the configuration',
            'unit = "mV" in the configuration',
            '"high_pass" and "unit" in the configuration',
        )
    assert setting("unit") == "--unit"


def test_a_setting_that_a_function_lacks_is_said_to_be_the_command_lines():
    assert names_keywords(lambda rate=None: setting("run"))() == "the command line's --run"


def test_a_setting_can_go_by_another_name_for_a_while():
    with renamed(channel="reference_channel"):
        assert setting("channel") == "--reference-channel"
    assert setting("channel") == "--channel"


def test_a_generator_names_its_keywords_whenever_it_runs_and_its_caller_does_not():
    @names_keywords
    def messages(query=None):
        while True:
            yield setting("query")

    each = messages()
    assert [next(each), setting("query"), next(each)] == ["query=", "--query", "query="]


def test_every_thread_of_a_daemon_names_the_key():
    said = []
    with on_command_line(keys=["rate"]):
        thread = threading.Thread(target=lambda: said.append(setting("rate")))
        thread.start()
        thread.join()
    assert said == ['"rate" in the configuration']


MISTAKES = [
    ("score", ["a.edf"], {"channel": "Oz"}, "channel="),
    ("score", ["bare.csv"], {}, "rate="),
    ("score", ["bare.csv"], {"rate": -1}, "rate="),
    ("score", ["a.edf"], {"high_pass": 99}, "high_pass=99 "),
    ("score", ["a.edf"], {"low_pass_order": 2}, "low_pass="),
    ("score", [np.ones((2, 9000))], {"rate": 100, "channel": 5}, "channel="),
    ("Stager", [100], {"high_pass_order": 2}, "high_pass="),
    ("Stager", [100], {"inverted": "yes"}, 'inverted="yes" '),
    ("open_night", ["latest", "."], {}, "data_dir="),
    ("report_table", [[], "."], {}, "data_dir="),
    ("report_table", ["a.edf"], {"coding": "Klingon"}, "coding="),
    ("note", ["Lights off"], {"key": "own.key_secret"}, "server_key="),
    ("note", ["Lights off"], {"time": 1e300}, "time=1e+300 "),
    ("subscribe", [], {"server_key": "daemon.key"}, "server_key="),
    ("subscribe", [["ipc://a", "ipc://b"]], {"query": "ipc://c"}, "query="),
    ("subscribe", [["ipc://a", "ipc://b"]], {"query": ["ipc://c"]}, "query="),
    ("subscribe", [], {"silence": 0}, "silence=0 "),
]


@pytest.mark.parametrize(("name", "arguments", "keywords", "named"), MISTAKES)
def test_an_error_in_python_names_the_keyword(folder, name, arguments, keywords, named):
    with pytest.raises(InputError) as raised:
        getattr(streamstage, name)(*arguments, **keywords)
    assert named in str(raised.value)
    assert not FLAG.search(str(raised.value))


def test_every_public_function_is_among_those_tried():
    functions = {x for x in streamstage.__all__ if inspect.isfunction(getattr(streamstage, x))}
    assert {name for name, *_ in MISTAKES} == functions | {"Stager"}


def test_a_warning_in_python_names_the_keyword(folder, caplog):
    streamstage.score("a.edf", rate=100)
    assert "so rate= is not used" in caplog.text


def test_a_message_from_another_process_names_the_keyword(folder, caplog):
    rows = streamstage.report_table(["a.edf", "b.edf"], channel="Oz", rate=100, jobs=2)
    assert ["Choose one with channel=" in row["error"] for row in rows] == [True, True]
    assert "so rate= is not used" in caplog.text
    assert not FLAG.search(caplog.text)


def test_a_scoring_that_python_cannot_read_names_the_keyword(folder):
    (row,) = streamstage.report_table("a.edf", scoring="codes.txt")
    assert "with coding=" in row["error"]


@pytest.mark.parametrize(
    ("line", "named"),
    [
        ("score a.edf --channel Oz", "with --channel,"),
        ("score a.edf --high-pass 99", "--high-pass 99 is not allowed"),
        ("note Hello --key own.key_secret", "--server-key ("),
        ("watch ipc://a ipc://b --query ipc://c", "of --query."),
        ("run a.edf --preview 99", "--preview 99 is not allowed"),
        ("run a.edf --bed a/b", "--bed a/b is not allowed"),
        ("run a.edf --wake 07:00-06:30", "--wake 07:00-06:30 lasts"),
        ("doctor a.edf --rate 5", "--rate 5 is not allowed"),
        ("align a.edf b.edf --reference-channel Oz", "with --reference-channel,"),
    ],
)
def test_an_error_of_a_command_names_the_flag(folder, line, named):
    assert named in refusal(*line.split())


@pytest.mark.parametrize("command", [["run"], ["rehearse", "a.edf"]])
def test_a_configuration_is_blamed_by_its_key_unless_a_flag_overrides_it(folder, command):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        endpoint = f"tcp://127.0.0.1:{probe.getsockname()[1]}"
    Path("bed.toml").write_text(
        f'data_dir = "."\nweb = false\npublish = "{endpoint}"\n'
        '[[bed]]\nsource = "a.edf"\nchannel = "Oz"\n'
        '[[gate]]\nname = "deep"\nstages = ["N3"]\n[[cue]]\nname = "tick"\ngate = "deep"\n'
    )
    line = [*command, "--config", "bed.toml"]
    assert 'with "channel" in the configuration,' in refusal(*line)
    assert "with --channel," in refusal(*line, "--channel", "Pz")


def test_a_beds_name_is_blamed_on_its_flag_even_beside_a_configuration(folder):
    Path("bed.toml").write_text('[[bed]]\nsource = "a.edf"\n')
    assert "--bed a/b is not allowed" in refusal("run", "--config", "bed.toml", "--bed", "a/b")


def imported_by(modules):
    """The files of these modules and of all of ours that they import, even late."""
    trees, waiting = {}, list(modules)
    while waiting:
        stem = ROOT.joinpath(*waiting.pop().split("."))
        for path in stem.with_suffix(".py"), stem / "__init__.py":
            if path.is_file() and path not in trees:
                trees[path] = ast.parse(path.read_text("utf-8"))
                for node in ast.walk(trees[path]):
                    if isinstance(node, ast.ImportFrom) and node.module.startswith("streamstage"):
                        waiting += [node.module, *(f"{node.module}.{x.name}" for x in node.names)]
    return trees


def texts(node):
    """Its strings but the docstrings, with "x" for whatever is put into one."""
    if isinstance(node, ast.JoinedStr):
        yield "".join(x.value if isinstance(x, ast.Constant) else "x" for x in node.values)
    elif isinstance(node, ast.Constant):
        yield str(node.value)
    elif not (isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)):
        for child in ast.iter_child_nodes(node):
            yield from texts(child)


def test_no_text_that_python_or_a_configuration_can_reach_spells_out_a_flag():
    sources = [name.partition(":")[0] for name in SOURCES.values()]
    daemon = ["streamstage.daemon.service", "streamstage.sources.file", *sources]
    trees = imported_by(
        ["streamstage", "streamstage.training.published.selectors.filters", *daemon]
    )
    assert ROOT / "streamstage/files/scorings/codes.py" in trees
    spelled = [
        (name, text)
        for path, tree in trees.items()
        for name in {path.relative_to(ROOT / "streamstage").as_posix()} - COMMAND_LINES
        for text in texts(tree)
        if FLAG.search(COMMAND.sub("", text)) and name != "base/naming.py"
    ]
    assert not spelled


def test_every_setting_that_a_message_names_is_a_flag_of_some_command():
    context = click.Context(cli)
    commands = [cli.get_command(context, name) for name in cli.list_commands(context)]
    flags = {flag for command in commands for one in command.params for flag in one.opts}
    named = {
        argument.value
        for path in (ROOT / "streamstage").rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "setting"
        for argument in node.args
        if isinstance(argument, ast.Constant)
    }
    assert {name for name in named if flag_of(name) not in flags} == {"silence", "time"}
