"""What the daemon asks of a source."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Annotated, ClassVar, NamedTuple

from streamstage.base.blocks import Block
from streamstage.base.channels import CHANNEL_HELP, Channel
from streamstage.base.declaration import Declaration
from streamstage.base.front_end import UNKNOWN, FrontEnd
from streamstage.base.known_devices import behind
from streamstage.base.montage import Montage, choose_montage
from streamstage.base.rates import MAX_RATE, MIN_RATE
from streamstage.base.settings import Flag, number, text
from streamstage.base.shell import quoted

SILENCE_LIMIT = 5.0
"""Seconds without a sample after which a device is started anew."""

_CHANNEL = Flag("C", CHANNEL_HELP)
_STORE = Flag(
    "LIST",
    "Which channels to store with the lead: eeg (every EEG channel), all, lead (no others), or a "
    "list such as A,B,C. Default: eeg.",
)
_UNIT = Flag(
    "U",
    "The unit of the samples: V, mV, uV, nV, or counts if they have no known scale. Default: the "
    "unit that the source states.",
)
_RATE = Flag(
    "HZ",
    "Samples per second, for an LSL stream or a text file whose rate is missing or wrong, or a "
    "serial device that states none.",
)


class SourceOptions(Declaration, frozen=True, kw_only=True):
    """What every source takes. A subclass's annotated fields become flags and keys of a bed."""

    channel: (
        Annotated[str, text('a label, an index or a derivation such as "AF7-TP10"'), _CHANNEL]
        | None
    ) = None
    store_channels: (
        Annotated[str, text('"eeg", "all", "lead" or a list of channels'), _STORE] | None
    ) = None
    unit: Annotated[str, text("V, mV, uV, nV or counts"), _UNIT] | None = None
    rate: Annotated[float, number(MIN_RATE, MAX_RATE, "Hz"), _RATE] | None = None
    beds: int = 1
    """How many sources share this process."""

    def montage(
        self, channels: Sequence[Channel], origin: str, device: FrontEnd = UNKNOWN
    ) -> Montage:
        """What to take of a source's channels. The user's word goes before the `device`'s."""
        channels, keep = behind(device, channels), self.store_channels
        chosen = choose_montage(channels, self.channel, origin=origin, unit=self.unit, keep=keep)
        return self.applied(chosen)


class Identity(NamedTuple):
    """One device among others of its kind."""

    name: str
    address: str

    def __str__(self) -> str:
        return f"{self.name} ({self.address})"


class Claim(NamedTuple):
    """The device that a source would take, which no two beds may share."""

    kind: str
    place: str
    """Empty for whichever of its kind is found."""
    remedy: str

    def overlaps(self, other: "Claim") -> bool:
        """Whether the two could be one device."""
        places = {self.place, other.place}
        return self.kind == other.kind and (len(places) == 1 or "" in places)


class SourceLost(Exception):
    """The connection broke, with the reason. The source is disconnected, and connected anew."""


class SourceEnded(Exception):
    """A file has been played to its end."""


class Source(ABC):
    """A device, stream or file, used from a single thread.

    It is made from the address after the colon and its `Options`. The constructor refuses, with
    `InputError`, what is known to be wrong without the device.
    """

    Options: ClassVar[type[SourceOptions]] = SourceOptions
    usage: ClassVar[str] = ""
    """The form of its address, for help texts."""
    about: ClassVar[str] = ""
    """What it reads, in up to 50 letters, for help texts."""
    heading: ClassVar[str] = ""
    """Under which `devices` prints `survey`. Empty if there is nothing to look for."""

    queues: ClassVar[bool] = False
    """Whether it can be left unread for a second, and lose neither samples nor their timing."""
    live: bool = True
    """False for a file, which always begins a new night."""
    simulated: bool = False
    """True once the source has said that its signal is not a person's."""
    detail: str = ""
    """For people: what is awaited, or what is connected and why this lead was chosen."""
    caution: str = ""
    """What to tell whoever stores a night from it, once."""
    battery: float | None = None
    """Charge from 0 to 1, where the device tells it."""
    high_pass: float | None = None
    """Corner of the device's own high-pass in Hz, where it is known."""
    bad_packets: int = 0
    """Damaged packets since the source was made."""
    clock_offset: float | None = None
    """Seconds that turn a stamp into Unix time, if the stamps are on their host's LSL clock."""
    identity: Identity | None = None
    """The device that it keeps to, where it could have found another."""
    claim: Claim | None = None

    @classmethod
    def survey(cls) -> Iterator[str]:
        """Lines on what there is of this kind, with the command for each. It disturbs nothing."""
        return iter(())

    def keep_to(self, identity: Identity, *, same_night: bool) -> None:  # noqa: B027
        """Be told, before `connect`, which device the bed had before the daemon was restarted."""

    def take_notes(self) -> list[str]:
        """Notes for the night that were made on the device since the last call."""
        return []

    @abstractmethod
    def connect(self) -> Montage | None:
        """Try once, for a few seconds at most. None means that the source is not there yet.

        Raises `InputError` if it is there but cannot be used as the options ask.
        """

    @abstractmethod
    def read(self, timeout: float) -> list[Block]:
        """Return all that has arrived as soon as there is anything, or nothing after `timeout`.

        Raises `SourceLost`, also when a long silence calls for a fresh search, or `SourceEnded`.
        """

    def disconnect(self) -> None:
        """Let go of a connection that was lost, but keep what serves the next, such as a port."""
        self.close()

    @abstractmethod
    def close(self) -> None:
        """Let go of the connection, if there is one. `connect` may follow."""


def run_command(address: str) -> str:
    """What to type to stage a source."""
    return f"streamstage run {quoted(address)}"
