"""Calling a command in this process, where a subprocess would add nothing but time."""

import csv
import io

from click.testing import CliRunner

from streamstage.cli import cli


def invoke(*arguments, status=0):
    """Run `streamstage ARGUMENTS`, check its exit status, and return click's result."""
    result = CliRunner().invoke(cli, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == status, result.stderr
    return result


def refusal(*arguments):
    """The one message of a command that refuses its input."""
    result = invoke(*arguments, status=2)
    assert not result.stdout
    return result.stderr


def rows_of(text):
    """CSV as a list of dicts."""
    return list(csv.DictReader(io.StringIO(text)))
