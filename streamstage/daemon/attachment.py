"""The device that a bed has taken, so that a restart takes no other."""

from pathlib import Path

import msgspec

from streamstage.daemon.bed.saved_state import SavedFact
from streamstage.sources.base import Identity, Source


class _Kept(msgspec.Struct, frozen=True):
    kind: str
    """The word before the colon of the source's address."""
    name: str
    address: str


class Attachment:
    """Tells the source at once which device the bed had. `same_night`: its night goes on."""

    def __init__(
        self, folder: Path, bed: str, address: str, source: Source, *, same_night: bool
    ) -> None:
        self.slip = SavedFact(folder, bed, "device", _Kept)
        self._kind, self._source = address.partition(":")[0], source
        if (kept := self.slip.fact) and kept.kind == self._kind:
            source.keep_to(Identity(kept.name, kept.address), same_night=same_night)

    def has_changed(self) -> bool:
        """Note the device that is connected. Returns whether it replaces another of its kind."""
        if (identity := self._source.identity) is None:
            return False
        before, self.slip.fact = self.slip.fact, _Kept(self._kind, *identity)
        return bool(before and before.kind == self._kind and before.address != identity.address)
