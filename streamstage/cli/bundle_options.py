"""What `wrap` and `average` share: where a bundle goes, and writing it once it has run."""

import tempfile
from collections.abc import Mapping
from pathlib import Path

import click

from streamstage.cli.night_options import Command
from streamstage.model.bundle import Manifest, write_bundle
from streamstage.model.runtime import load_model


def bundle_options(command: Command) -> Command:
    """Gives `out` and `name`."""
    out = click.option(
        "--out",
        required=True,
        type=Path,
        metavar="BUNDLE",
        help="The folder to write. An earlier bundle there is replaced.",
    )
    name = click.option(
        "--name",
        help="The model's name, which messages and reports show. Default: the folder's name.",
    )
    return out(name(command))


def publish(out: Path, manifest: Manifest, files: Mapping[str, bytes]) -> None:
    """Load the bundle as the daemon would, and only then write it to `out`."""
    with tempfile.TemporaryDirectory(prefix="streamstage-bundle-") as scratch:
        write_bundle(trial := Path(scratch, "bundle"), manifest, files)
        seconds = load_model(trial).seconds
    write_bundle(out, manifest, files)
    size = sum(map(len, files.values()))
    click.echo(
        f"Wrote the model {manifest.name} to {out} ({size / 1e6:.1f} MB, {1000 * seconds:.1f} ms "
        f"a decision). Use it with --model {out}"
    )
