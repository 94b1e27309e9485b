"""The `streamstage` command. Each subcommand is loaded only when it is asked for."""

import importlib
import io
import logging
import os
import re
import sys

import click

from streamstage.base.errors import InputError, shortened
from streamstage.base.limits import MOST_DIGITS
from streamstage.base.naming import on_command_line

TASKS = {
    "Get started": {
        "demo": "Stage a simulated night, live, in about a minute.",
        "devices": "List the LSL streams, serial ports and Bluetooth devices.",
        "doctor": "Check the installation, and a source's signal.",
        "sound": "Play a cue's sound, to set its volume before bedtime.",
    },
    "Record a night": {
        "run": "Start the daemon: stage a source live, and store the night.",
        "watch": "Print the stages and alerts of a running daemon.",
        "note": "Add a note to the running night.",
        "alarm": "Set, skip, snooze or dismiss the smart alarm.",
        "bed": "Pause or resume a bed, or name its sleeper.",
        "reload": "Have a running daemon read its configuration again.",
    },
    "Look at stored nights": {
        "nights": "List the nights, or change or delete one.",
        "view": "Open the nights in the browser, without a daemon.",
        "report": "Write the report of a night, or a table of many.",
        "export": "Write a night as EDF+ or BDF+, or many as EEG-BIDS.",
    },
    "Work with recordings from elsewhere": {
        "score": "Stage recordings, and print or save their stages.",
        "import": "Store recordings as nights, under their own dates.",
        "align": "Find how the clocks of two recordings of one night differ.",
        "features": "Print the features of each epoch of a recording.",
    },
    "Run a study with cues": {
        "rehearse": "Find the cues that a configuration would give on recordings.",
        "allocation": "Print which nights are shams. This unblinds the study.",
        "unblind": "Reveal which cues of blind nights were real.",
    },
    "Make and test models": {
        "evaluate": "Measure how well a model or a recipe agrees with scorings.",
        "train": "Train a model on scored nights, and save it as a bundle.",
        "wrap": "Make a bundle from your own ONNX model.",
        "average": "Combine several bundles into one.",
    },
    "Test and secure a setup": {
        "replay": "Send a recording as if it came from a headband.",
        "keygen": "Make keys to encrypt the messages between computers.",
    },
}
"""Each command with its line in the help, which is here so that the help loads no command."""

COMMANDS = [name for commands in TASKS.values() for name in commands]

EXTRAS = {
    "brainflow": ("brainflow",),
    "cluster": ("dask", "distributed"),
    "mne": ("mne",),
    "plots": ("matplotlib",),
    "train": ("onnx", "onnxmltools", "pywt", "skl2onnx", "sklearn", "torch", "xgboost"),
}

_HUGE_NUMBER = re.compile(rf"0[xX][\da-fA-F]{{{MOST_DIGITS + 1}}}|(?<!\d)\d{{{MOST_DIGITS + 1}}}")


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        return importlib.import_module(f"streamstage.cli.{cmd_name}").command

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        for before, argument in zip(["", *args], args, strict=False):
            if _HUGE_NUMBER.search(argument):
                flags = (one.partition("=")[0] for one in (argument, before) if one[:2] == "--")
                raise InputError(
                    f"{next(flags, 'An argument')} has a number of over {MOST_DIGITS} digits, "
                    f'which is too long: "{argument}". Correct it.'
                )
        return super().resolve_command(ctx, args)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        width = max(map(len, COMMANDS))
        for task, commands in TASKS.items():
            with formatter.section(task):
                formatter.write_dl([(name.ljust(width), line) for name, line in commands.items()])

    def invoke(self, ctx: click.Context) -> object:
        try:
            with on_command_line():
                return super().invoke(ctx)
        except InputError as error:
            message = str(error)
        except ModuleNotFoundError as error:
            message = _missing_extra(error)
        except BrokenPipeError:
            raise  # click ends quietly, as `| head` expects
        except OSError as error:
            if error.filename is None:
                raise
            message = f"{error.filename}: {error.strerror}. Check the path and its permissions."
        click.echo(f"Error: {shortened(message)}", err=True)
        raise click.exceptions.Exit(2)


def _missing_extra(error: ModuleNotFoundError) -> str:
    package = (error.name or "").partition(".")[0]
    for extra, packages in EXTRAS.items():
        if package in packages:
            return (
                f'This needs {package}, which comes with the extra "{extra}". '
                f'Install it from the streamstage checkout: pip install ".[{extra}]"'
            )
    raise error


@click.group(
    cls=_Commands,
    epilog='"streamstage COMMAND --help" explains a command and its options.',
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(package_name="streamstage")
def cli() -> None:
    """Live sleep staging from one channel of EEG. Not a medical device."""


def main() -> None:
    """Run the command line, with logs on standard error."""
    if sys.platform == "win32" and isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")  # a pipe's code page lacks most letters
    logging.basicConfig(
        stream=sys.stderr, format="%(asctime)s %(levelname)s %(message)s", datefmt="%F %T"
    )
    for package in ("streamstage", "replay", "firmware_bridge"):
        logging.getLogger(package).setLevel(os.environ.get("STREAMSTAGE_LOG", "INFO").upper())
    cli(prog_name="streamstage")
