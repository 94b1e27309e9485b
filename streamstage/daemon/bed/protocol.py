"""A bed's settings as its night keeps them."""

import hashlib
from collections.abc import Sequence

import msgspec

from streamstage.base.montage import Montage
from streamstage.daemon.resources import Resources
from streamstage.store.protocol import Protocol, Table, own_version


def protocol_of(resources: Resources, montage: Montage, *, blind: bool) -> Protocol:
    """Still without its time."""
    bed, config, model = resources.bed, resources.config, resources.model
    labels = [lead.signal.label for lead in montage.leads]
    front_ends = _tables([montage.front_end(wiring) for wiring in montage.wiring])
    cues = [cue.timed(montage.batching) for cue in resources.cues.cues]
    return Protocol(
        version=own_version(),
        model=model.name if model else None,
        model_digest=model.manifest.digest if model else None,
        front_ends=dict(zip(labels, front_ends, strict=True)),
        preview=config.preview,
        sound_device=resources.cues.device,
        sound_floor=bed.sound_floor,
        blind=blind,
        gates=_tables(config.gates_of(bed.name)),
        cues=[_without_order(table) for table in _tables(cues)],
    )


def _tables(settings: Sequence[msgspec.Struct]) -> list[Table]:
    """Through JSON, so that they equal those that are read back from the night."""
    return msgspec.json.decode(msgspec.json.encode(settings), type=list[Table])


def _without_order(cue: Table) -> Table:
    """Only its digest, or one night would show every other sleeper's nights."""
    if order := cue["sham_order"]:
        return cue | {"sham_order": hashlib.sha256(msgspec.json.encode(order)).hexdigest()[:16]}
    return cue
