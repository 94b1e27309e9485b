"""Any board that BrainFlow drives. Needs the extra `brainflow`."""

import re
import time
from typing import Annotated, Any

import numpy as np
from msgspec.structs import replace

from firmware_bridge.codec import numbered
from streamstage.base import known_devices
from streamstage.base.blocks import Block, Samples
from streamstage.base.channels import Channel
from streamstage.base.errors import InputError
from streamstage.base.front_end import UNKNOWN, FrontEnd
from streamstage.base.montage import Montage
from streamstage.base.naming import setting
from streamstage.base.settings import Flag, number, text
from streamstage.signal.timing.counters import PacketCounter, muse_counter
from streamstage.sources.base import SILENCE_LIMIT, Claim, Source, SourceLost, SourceOptions
from streamstage.sources.brainflow_session import ENDED, STARTED, BoardSession, load

_TRY_SECONDS = 3.0
_HUNG_SECONDS = 120.0
_NO_DEVICE = ("NO_BOARD", "PLAYBACK_FILE_BOARD", "STREAMING_BOARD")

_PORT = Flag("PORT", "The port of a BrainFlow board or dongle.")
_MAC = Flag("ADDRESS", "The Bluetooth address of a BrainFlow board.")
_SERIAL = Flag("TEXT", "The serial number or name of a BrainFlow board.")
_IP = Flag("ADDRESS", "The IP address of a BrainFlow board.")
_IP_PORT = Flag("PORT", "The IP port of a BrainFlow board.")
_WHERE = ("serial_port", "mac_address", "serial_number", "ip_address", "ip_port")


class BrainFlowOptions(SourceOptions, frozen=True, kw_only=True):
    """Those of a BrainFlow board."""

    serial_port: Annotated[str, text("a path in quotes"), _PORT] | None = None
    mac_address: Annotated[str, text("an address in quotes"), _MAC] | None = None
    serial_number: Annotated[str, text("text in quotes"), _SERIAL] | None = None
    ip_address: Annotated[str, text("an address in quotes"), _IP] | None = None
    ip_port: Annotated[int, number(1, 65535, "a port"), _IP_PORT] | None = None


class BrainFlowSource(Source):
    """A board by its BrainFlow name, such as `muse_2` or `synthetic`, or by its number."""

    Options = BrainFlowOptions
    queues = True
    usage = "brainflow:BOARD"
    about = "A board that BrainFlow reads."

    def __init__(self, board: str, options: BrainFlowOptions) -> None:
        self._shim = load()
        self._id = _board_id(board)
        self._rows = rows = self._shim.BoardShim.get_board_descr(self._id.value)
        self._name = f"BrainFlow's {_short_name(self._id)}"
        self._where = {key: value for key in _WHERE if (value := getattr(options, key))}
        self._session: BoardSession | None = None
        self._failure = ""
        self._counter: PacketCounter | None = None
        self._sampled_at = 0.0
        count = len(rows.get("eeg_channels", ()))
        labels = rows["eeg_names"].split(",") if "eeg_names" in rows else numbered(count)
        channels = [Channel(label, rows["sampling_rate"], "uV", kind="EEG") for label in labels]
        # A Cyton's labels are those of one cap, and say nothing of where its wires really go.
        in_order = ",".join(map(str, range(count)))
        wanted = options.channel or (in_order if self._id.name.startswith("CYTON") else None)
        device = _front_end(self._id.name)
        self._montage = replace(options, channel=wanted).montage(channels, self._name, device)
        self._reason = self._montage.reason if wanted == options.channel else "the first channel"
        self.simulated = self._id == self._shim.BoardIds.SYNTHETIC_BOARD
        self.detail = f"Waiting for {self._name}."
        if not self.simulated:
            remedy = "Give each its serial_port, mac_address, serial_number or ip_address."
            self.claim = Claim(self._name, " ".join(map(str, self._where.values())), remedy)

    def connect(self) -> Montage | None:
        if self._session is None:
            self._session = BoardSession(self._id.value, self._where)
            self._sampled_at = time.monotonic()
        report = self._session.report(_TRY_SECONDS)
        if not isinstance(report, str) or report != STARTED:
            self._refuse_or_wait(report)
            return None
        # A Muse's driver spreads the stamps over a dropout, so that only the counter shows it.
        counted = self._id.name.startswith("MUSE") and "ATHENA" not in self._id.name
        self._counter = muse_counter() if counted else None
        self._sampled_at = time.monotonic()
        self.detail = f"{self._name}: {self._montage.signal.label}, {self._reason}."
        return self._montage

    def read(self, timeout: float) -> list[Block]:
        table = self._take(timeout)
        if not table.size:
            if time.monotonic() - self._sampled_at > SILENCE_LIMIT:
                raise SourceLost(f"{self._name} has sent no sample for {SILENCE_LIMIT:g} s")
            return []
        self._sampled_at = time.monotonic()
        if "battery_channel" in self._rows:
            # Boards give 0 until their first reading.
            percent = float(table[self._rows["battery_channel"], -1])
            self.battery = percent / 100 if 0 < percent <= 100 else self.battery
        samples = self._montage.pick(table[self._rows["eeg_channels"]].T)
        if self._counter:
            return self._counter.blocks(samples, table[self._rows["package_num_channel"]])
        return [Block(samples, table[self._rows["timestamp_channel"]].copy())]

    def close(self) -> None:
        if self._session is not None:
            self._session.close()
        self._session, self._failure = None, ""
        self.detail = f"Waiting for {self._name}."

    def _take(self, timeout: float) -> Samples:
        if self._session is None:
            raise SourceLost(f"{self._name} is not connected")
        tables: list[Samples] = []
        while not self._failure:
            if (report := self._session.report(0 if tables else timeout)) is None:
                break
            if isinstance(report, str):
                self._failure = "its driver crashed" if report == ENDED else report
            else:
                tables.append(report)
        if self._failure and not tables:
            raise SourceLost(f"{self._name} failed: {self._failure}")
        return np.hstack(tables) if tables else np.empty(0)

    def _refuse_or_wait(self, report: object) -> None:
        now = time.monotonic()
        if report is None and now - self._sampled_at < _HUNG_SECONDS:
            return
        self._sampled_at = now
        if report in (None, ENDED):
            self.close()
            report = "its driver crashed" if report else "its driver hung"
        if report == "INVALID_ARGUMENTS_ERROR":
            self.close()
            places = setting("serial_port", "mac_address", "serial_number", "ip_address", "ip_port")
            raise InputError(
                f"{self._name} needs to be told where it is. The settings for that are {places}. "
                "BrainFlow's manual says which of them this board needs."
            )
        if report == "UNSUPPORTED_BOARD_ERROR":
            self.close()
            raise InputError(f"{self._name} is not supported on this system. Try it over LSL.")
        where = f" on {self.claim.place}" if self.claim and self.claim.place else ""
        self.detail = f"Waiting for {self._name}{where} ({report}). Is it switched on?"


def _short_name(board: Any) -> str:
    return str(board.name.replace("_BOARD", "").lower())


def _board_id(name: str) -> Any:
    boards = [board for board in load().BoardIds if board.name not in _NO_DEVICE]
    wanted = re.sub(r"[-_ ]|board", "", name.lower())
    for board in boards:
        if name.strip() == str(board.value) or wanted == _short_name(board).replace("_", ""):
            return board
    names = ", ".join(sorted(map(_short_name, boards)))
    raise InputError(f'BrainFlow has no board "{name}". Choose from: {names}.')


def _front_end(board: str) -> FrontEnd:
    if board.startswith("MUSE_2"):  # the 2016 too
        return known_devices.OLDER_MUSE
    known = {"CYTON": known_devices.CYTON, "GANGLION": known_devices.GANGLION}
    return known.get(board.partition("_")[0], UNKNOWN)
