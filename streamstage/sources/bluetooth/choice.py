"""Which of the devices in range is a bed's, and what to say while it has none."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

from streamstage.base.errors import InputError
from streamstage.sources.base import Identity, run_command

if TYPE_CHECKING:
    from streamstage.sources.bluetooth.radio import Sighting


class _Absent(Exception):
    """The device is not in range, with what there is to say."""


@dataclass(frozen=True, kw_only=True)
class Family:
    """The devices that one kind of source reads."""

    kind: str
    """The word before the colon."""
    one: str
    several: str
    service: str
    includes: Callable[["Sighting"], bool]
    may_hide: bool = False
    """Whether a member may fail `includes`, so that a name is looked for among all devices."""
    if_absent: str
    if_refused: str

    def survey(self) -> Iterator[str]:
        """Those in range, each with its command."""
        from streamstage.sources.bluetooth import radio

        try:
            seen = radio.submit(radio.scan()).result()
        except InputError as error:
            yield str(error)
        except Exception as error:
            yield f"The search failed: {cause(error)}. Switch Bluetooth off and on again."
        else:
            found = [sighting.identity for sighting in seen if self.includes(sighting)]
            for identity in found:
                yield str(identity)
                yield f"    {self.command(identity, found)}"
            if not found:
                yield f"None in range. {self.if_absent}"

    def command(self, identity: Identity, among: list[Identity]) -> str:
        """What stages this one and none of the others."""
        unique = [one.name for one in among].count(identity.name) == 1
        return run_command(f"{self.kind}:{identity.name if unique else identity.address}")


class Choice:
    """By a name, the end of that, or an address; with none, the only one of the family in range."""

    def __init__(self, family: Family, wanted: str) -> None:
        self._family, self._wanted = family, wanted.strip()
        self.own: Identity | None = None
        """The device that has sent samples, after which no other is taken."""

    @property
    def looking(self) -> str:
        """What to say during the search."""
        return f"Looking for {self.own or self._wanted or self._family.one}."

    def keep_to(self, identity: Identity) -> Identity | None:
        """Keep to the bed's earlier device, unless another is named. Returns `own`."""
        if not self._wanted or self._is_wanted(identity):
            self.own = identity
        return self.own

    async def find(self) -> "Sighting":
        """Search once, on the Bluetooth thread. What it raises is for `explain`."""
        from streamstage.sources.bluetooth import radio

        family, own = self._family, self.own
        seen = [one for one in await radio.scan() if family.includes(one) or self._may_be(one)]
        if own:
            found = [one for one in seen if one.identity.address == own.address]
            if not found and (kept := await radio.left_connected(own, family.service)):
                return kept
        else:
            found = [one for one in seen if not self._wanted or self._is_wanted(one.identity)]
        if len(found) == 1:
            return found[0]
        every = [one.identity for one in seen]
        choices = "; ".join(f"{one} with {family.command(one, every)}" for one in every)
        if found:
            raise InputError(
                f"{len(every)} {family.several} are in range. Choose your own: {choices}."
            )
        whose = f"{own}, this bed's headband" if own else self._wanted or family.one
        others = f" Or take another: {choices}." if every else ""
        raise _Absent(f"Waiting for {whose}. {family.if_absent}{others}")

    def explain(self, failure: Exception, found: Identity | None) -> str:
        """Why a session failed, and what may help. An `InputError` is raised instead."""
        if isinstance(failure, InputError):
            raise failure
        if isinstance(failure, _Absent):
            return str(failure)
        if found:
            remedy = self._family.if_refused
            return f"{found} could not be started: {cause(failure)}. Trying again. {remedy}"
        return f"The search for {self._family.one} failed: {cause(failure)}. Trying again."

    def _may_be(self, sighting: "Sighting") -> bool:
        identity = sighting.identity
        if self.own and identity.address == self.own.address:
            return True
        return self._family.may_hide and bool(self._wanted) and self._is_wanted(identity)

    def _is_wanted(self, identity: Identity) -> bool:
        name, wanted = identity.name.casefold(), self._wanted.casefold()
        return wanted in (name, name.rpartition("-")[2], identity.address.casefold())


def cause(error: Exception) -> str:
    """A failure of Bluetooth in words."""
    return "no answer came" if isinstance(error, TimeoutError) else str(error) or repr(error)
