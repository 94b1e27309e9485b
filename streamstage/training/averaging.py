"""One bundle whose probabilities are the weighted mean of those of several."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from msgspec.structs import replace

from streamstage.model.bundle import Constituent, Manifest


class Weighted(NamedTuple):
    """A bundle, and its weight among others."""

    weight: float
    manifest: Manifest
    files: Mapping[str, bytes]


def average(bundles: Sequence[Weighted], name: str) -> tuple[Manifest, dict[str, bytes]]:
    """With the classes of the one that has fewest. An average among them gives its members."""
    parts = [part for bundle in bundles for part in _flattened(bundle)]
    members, files = [], dict[str, bytes]()
    for number, part in enumerate(parts, 1):
        manifest, own = _renamed(part, f"{number}-")
        members.append(Constituent(part.weight, manifest))
        files |= own
    manifests = [bundle.manifest for bundle in bundles]
    whole = _as_one(members) or Manifest(
        name=name,
        classes=min((manifest.classes for manifest in manifests), key=len),
        needs_units=any(manifest.needs_units for manifest in manifests),
        front_end_undone=all(manifest.front_end_undone for manifest in manifests),
        members=tuple(members),
    )
    training = _provenance(manifests) | {"averaged": [manifest.name for manifest in manifests]}
    return replace(whole, name=name, recipe="average", training=training), files


def _flattened(bundle: Weighted) -> Iterator[Weighted]:
    members = bundle.manifest.members or [Constituent(1.0, bundle.manifest)]
    total = sum(member.weight for member in members)
    for member in members:
        yield Weighted(bundle.weight * (member.weight / total), member.manifest, bundle.files)


def _renamed(part: Weighted, prefix: str) -> tuple[Manifest, dict[str, bytes]]:
    """What decides a stage, with files whose names no other member has."""
    manifest, wrapping = part.manifest, part.manifest.wrapping
    names = [wrapping.file] if wrapping else [graph.file for graph in manifest.graphs]
    renamed = replace(
        manifest,
        graphs=tuple(replace(graph, file=prefix + graph.file) for graph in manifest.graphs),
        wrapping=wrapping and replace(wrapping, file=prefix + wrapping.file),
        training={},
        metrics={},
        files={},
        digest="",
    )
    return renamed, {prefix + name: part.files[name] for name in names}


def _as_one(members: Sequence[Constituent]) -> Manifest | None:
    """Format version 1 holds them all, if only their graphs differ."""
    first, *others = (replace(one.manifest, name="", recipe="", graphs=()) for one in members)
    if first.wrapping or any(other != first for other in others):
        return None
    graphs = []
    for member in members:
        share = member.weight / sum(graph.weight for graph in member.manifest.graphs)
        graphs += [replace(graph, weight=graph.weight * share) for graph in member.manifest.graphs]
    return replace(first, graphs=tuple(graphs))


def _provenance(manifests: Sequence[Manifest]) -> dict[str, Any]:
    """Every member's sleepers, nights and licences: `evaluate` must know whom any has seen."""
    lists: dict[str, set[str]] = defaultdict(set)
    for manifest in manifests:
        training = manifest.training
        while training:
            for key, value in training.items():
                if isinstance(value, list):
                    lists[key].update(entry for entry in value if isinstance(entry, str))
            training = training.get("adapted_from", {}).get("training", {})
    return {key: sorted(entries) for key, entries in lists.items()}
