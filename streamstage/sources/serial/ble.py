"""A serial protocol over Bluetooth LE, on the Nordic UART service."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from firmware_bridge import nordic_uart
from streamstage.base.montage import Montage
from streamstage.sources.base import Claim, Identity
from streamstage.sources.bluetooth.choice import Choice, Family
from streamstage.sources.serial.line import Line
from streamstage.sources.serial.options import StreamOptions
from streamstage.sources.serial.search import NotReady
from streamstage.sources.serial.source import StreamSource

if TYPE_CHECKING:
    from streamstage.sources.serial.uart import UartLine

_TRY_SECONDS = 1.0
_UARTS = Family(
    kind="ble",
    one="a Bluetooth UART device",
    several="Bluetooth UART devices",
    service=nordic_uart.SERVICE,
    includes=lambda sighting: nordic_uart.SERVICE in sighting.services,
    may_hide=True,
    if_absent="Switch it on, and disconnect any phone from it. One that does not advertise the "
    "Nordic UART service is found only by its name, as in ble:Headband.",
    if_refused="Bring it closer, and disconnect any phone from it.",
)


class BleSource(StreamSource):
    """By its name or its address; with neither, the only one that advertises the service."""

    usage = "ble:[NAME]"
    about = "A serial device over Bluetooth (Nordic UART)."
    heading = "Serial protocols over Bluetooth (Nordic UART)"

    def __init__(self, name: str, options: StreamOptions) -> None:
        super().__init__(options)
        self._choice = Choice(_UARTS, name)
        self._uart: UartLine | None = None
        self.claim = Claim(_UARTS.one, name.strip().casefold(), "Name each, as in ble:Headband-1.")
        self.detail = self._choice.looking

    @classmethod
    def survey(cls) -> Iterator[str]:
        return _UARTS.survey()

    def keep_to(self, identity: Identity, *, same_night: bool) -> None:
        self.identity = self._choice.keep_to(identity)
        self.detail = self._choice.looking

    def connect(self) -> Montage | None:
        if (montage := super().connect()) and self._uart:
            self.identity = self._choice.own = self._uart.session.identity
        return montage

    def disconnect(self) -> None:
        if self._uart and not self._line:
            self._uart.close()
        self._uart = None
        super().disconnect()

    def _open(self) -> Line | None:
        from streamstage.sources.serial.uart import UartLine

        uart = self._uart = self._uart or UartLine(self._choice.find)
        if uart.await_start(_TRY_SECONDS):
            self.detail = f"{uart.name} is connected. Waiting for its samples."
            return uart
        if failure := uart.session.failure:
            self.disconnect()
            raise NotReady(self._choice.explain(failure, uart.session.identity))
        return None
