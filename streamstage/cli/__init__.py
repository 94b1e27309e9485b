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

COMMANDS = {
    "demo": "Stage a simulated night, live, in about a minute.",
    "run": "Stage a headband, a stream or a file, and publish the stages.",
    "watch": "Print what a running daemon publishes.",
    "note": "Add a note to the running night.",
    "alarm": "Set, skip, snooze or dismiss the smart alarm.",
    "bed": "Pause or resume a bed, or name its sleeper.",
    "reload": "Have a running daemon read its configuration again.",
    "replay": "Stream a recording in place of a headband.",
    "devices": "List LSL streams, serial ports and Bluetooth devices.",
    "doctor": "Check the installation, and a source's signal.",
    "sound": "Play a cue's sound, to set its volume before bedtime.",
    "rehearse": "Find the cues that a configuration would give on recordings.",
    "nights": "List the stored nights and their sleep.",
    "import": "Store old recordings as nights, under their own dates.",
    "view": "Open the page on the stored nights, with no source.",
    "unblind": "Reveal which cues of blind nights were real.",
    "allocation": "Print which nights of a study are shams. That unblinds it.",
    "export": "Write a stored night as EDF+ or BDF+, or many as EEG-BIDS.",
    "report": "Write the morning report of a night, or a table of many.",
    "score": "Stage recordings or feature tables.",
    "features": "Print a recording's feature table.",
    "align": "Find how the clocks of two recordings of one night differ.",
    "train": "Train a model bundle on scored nights.",
    "evaluate": "Measure a model or recipe on scored nights.",
    "wrap": "Make a bundle from an ONNX model that takes samples.",
    "average": "Average several bundles into one.",
    "keygen": "Make a key pair for encrypted ZeroMQ connections.",
}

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
                    f'which nothing takes: "{argument}". Correct it.'
                )
        return super().resolve_command(ctx, args)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(COMMANDS.items()))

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


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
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
