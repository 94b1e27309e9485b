"""`streamstage average`."""

import logging
from pathlib import Path

import click

from streamstage.base.errors import InputError
from streamstage.cli.bundle_options import bundle_options, publish
from streamstage.model.bundle import DEFAULT_BUNDLE, check_writable, read_bundle
from streamstage.model.runtime import load_model
from streamstage.training.averaging import Weighted, average

log = logging.getLogger(__name__)


@click.command("average")
@click.argument("bundles", metavar="BUNDLE...", nargs=-1, required=True)
@click.option(
    "--weights",
    metavar="A,B",
    help="How much each bundle counts, in the order in which they are named. Default: all count "
    "the same.",
)
@bundle_options
def command(bundles: tuple[str, ...], weights: str | None, out: Path, name: str | None) -> None:
    """Combine several bundles into one, which gives the weighted mean of their probabilities.

    Each BUNDLE is a folder, or "default" for the model that comes with streamstage. They may be
    trained, wrapped or averaged. If some tell fewer stages apart than others, the new bundle has
    the stages of the one with the fewest.
    """
    if len(bundles) < 2:
        raise InputError("An average takes two or more bundles. Name another, such as default.")
    check_writable(out)
    parts = []
    for bundle, weight in zip(bundles, _weights(weights, len(bundles)), strict=True):
        path = DEFAULT_BUNDLE if bundle == "default" else Path(bundle)
        if path.resolve() == out.resolve():
            raise InputError(
                f"The average would replace its member {bundle}. Choose another --out."
            )
        load_model(bundle)
        parts.append(Weighted(weight, *read_bundle(path)))
    manifest, files = average(parts, name or out.resolve().name)
    if any(part.manifest.classes != manifest.classes for part in parts):
        log.warning("The classes differ, and are merged into %s.", ", ".join(manifest.classes))
    publish(out, manifest, files)


def _weights(text: str | None, count: int) -> list[float]:
    try:
        weights = [1.0] * count if text is None else [float(word) for word in text.split(",")]
    except ValueError:
        weights = []
    if len(weights) != count or not all(1e-9 < weight < 1e9 for weight in weights):
        raise InputError(
            f'--weights "{text}" does not fit {count} bundles. Give a number above zero for each, '
            f"as in {','.join(['2', *['1'] * (count - 1)])}."
        )
    return [weight / sum(weights) for weight in weights]
