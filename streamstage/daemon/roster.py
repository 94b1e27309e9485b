"""The daemon's beds by name, which a reload changes while other threads look at them."""

from collections.abc import ItemsView, Iterator, Mapping, ValuesView

from streamstage.daemon.bed.thread import Bed


class Roster(Mapping[str, Bed]):
    """Iterating over it gives the beds as they were when that began."""

    def __init__(self) -> None:
        self._beds: dict[str, Bed] = {}

    def replace(self, beds: Mapping[str, Bed]) -> None:
        """Have these from now on."""
        self._beds = dict(beds)

    def __getitem__(self, name: str) -> Bed:
        return self._beds[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._beds)

    def __len__(self) -> int:
        return len(self._beds)

    def items(self) -> ItemsView[str, Bed]:
        return self._beds.items()

    def values(self) -> ValuesView[Bed]:
        return self._beds.values()
