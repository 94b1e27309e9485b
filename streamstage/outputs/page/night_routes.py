"""What the page's scripts ask of any night, stored or running.

What only one route needs is imported there, so that a daemon loads it only when somebody asks.
"""

import asyncio
import contextlib
import re
import tempfile
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar
from urllib.parse import quote

import msgspec
from aiohttp import web
from msgspec.json import Decoder
from msgspec.structs import asdict, replace

from streamstage.base.errors import InputError
from streamstage.base.stages import EPOCH_SECONDS
from streamstage.messages import format_time
from streamstage.outputs.page.epoch import read_epoch
from streamstage.outputs.page.exchange import answer, epoch_number, read_body
from streamstage.outputs.page.night_json import night_json
from streamstage.outputs.page.ward import Ward
from streamstage.outputs.view import BedView
from streamstage.report.night import ReportedNight, night_of_file, night_of_record
from streamstage.store.beliefs import Belief
from streamstage.store.edits import add_note, apply_edit, checked_note, delete_night, onset_meant
from streamstage.store.folder import SUFFIX, night_path
from streamstage.store.journal import Standing
from streamstage.store.reader import StoredNight, open_night
from streamstage.store.record import (
    ChangeNote,
    Correct,
    Edit,
    NightRecord,
    Note,
    RemoveNote,
    SetSleeper,
    Unblind,
)

if TYPE_CHECKING:
    from streamstage.report.trend import NightSleep

PIECE_BYTES = 1 << 20
MOST_READERS = 2

_Result = TypeVar("_Result")
_EDITS: Decoder[Edit] = Decoder(ChangeNote | RemoveNote | Correct | SetSleeper)
"""Without `Unblind`, whose time and author are not the browser's to state."""


class _NewNote(msgspec.Struct):
    text: str
    onset: float | None = None
    time: str | None = None


class NightRoutes:
    """The handlers. Whatever touches the disk runs off the loop, so alerts keep coming."""

    def __init__(self, ward: Ward, data_dir: Path) -> None:
        self._ward = ward
        self._data_dir = data_dir
        self._readers = asyncio.Semaphore(MOST_READERS)
        self._exporting = asyncio.Lock()

    def table(self) -> list[web.RouteDef]:
        """Every route."""
        return [
            web.get("/api/nights", self._list),
            web.get("/api/trend", self._trend),
            web.get("/api/trend.csv", self._trend_csv),
            web.get("/api/nights/{night}", self._night),
            web.get("/api/nights/{night}/standing", self._standing),
            web.get("/api/nights/{night}/epochs/{epoch}", self._epoch),
            web.get("/api/nights/{night}/export.{format:edf|bdf}", self._export, allow_head=False),
            web.get("/report/{night}", self._report),
            web.post("/api/nights/{night}/notes", self._add_note),
            web.post("/api/nights/{night}/edit", self._edit),
            web.post("/api/nights/{night}/unblind", self._unblind),
            web.post("/api/nights/{night}/delete", self._delete),
        ]

    async def _list(self, request: web.Request) -> web.Response:
        def read() -> "list[NightSleep]":
            from streamstage.report.trend import list_sleep
            from streamstage.report.whole_nights import marked, whole_nights

            stored = list_sleep(self._data_dir)
            return marked(stored, whole_nights(self._data_dir, stored))

        nights = await self._from_disk(read)
        running = {bed.state().status.night for bed in self._ward.beds.values()}
        return answer(
            [asdict(n) | {"running": n.id in running, "caveats": n.caveats()} for n in nights]
        )

    async def _trend(self, request: web.Request) -> web.Response:
        return answer(await self._from_disk(lambda: _trend(self._data_dir, request.query)))

    async def _trend_csv(self, request: web.Request) -> web.Response:
        def write() -> str:
            from streamstage.report.trend_csv import trend_csv

            return trend_csv(_trend(self._data_dir, request.query))

        text = await self._from_disk(write)
        return web.Response(text=text, content_type="text/csv", headers=_attachment("nights.csv"))

    async def _night(self, request: web.Request) -> web.Response:
        name = _name(request)

        def read() -> bytes:
            if record := self._in_memory(name):
                return night_json(record, name)
            with open_night(self._data_dir, name) as stored:
                return night_json(stored.record(), stored.path.stem)

        return answer(await self._from_disk(read))

    async def _standing(self, request: web.Request) -> web.Response:
        """What people have added to a night, which costs so little that viewers keep asking."""
        name = _name(request)

        def read() -> Standing:
            with open_night(self._data_dir, name) as stored:
                return stored.journal().standing

        bed = self._ward.bed_with(name)
        return answer((bed and bed.standing(name)) or await self._from_disk(read))

    async def _epoch(self, request: web.Request) -> web.Response:
        epoch, signal = epoch_number(request.match_info["epoch"]), request.query.get("signal", "")

        def read() -> dict[str, Any]:
            with open_night(self._data_dir, _name(request)) as stored:
                return read_epoch(stored, epoch, signal)

        return answer(await self._from_disk(read))

    async def _export(self, request: web.Request) -> web.StreamResponse:
        def write(folder: str) -> tuple[Path, list[str]]:
            from streamstage.store.export import export_file

            path = night_path(self._data_dir, _name(request))
            out = Path(folder, f"{path.stem}.{request.match_info['format']}")
            return out, export_file(path, out)

        with tempfile.TemporaryDirectory(prefix="streamstage-", ignore_cleanup_errors=True) as work:
            async with self._exporting:
                out, warnings = await self._from_disk(lambda: write(work))
            return await _send(request, out, warnings)

    async def _report(self, request: web.Request) -> web.Response:
        def write() -> tuple[str, str]:
            from streamstage.report.document import content_policy, to_html
            from streamstage.report.earlier import among_others

            night = among_others(self._reported(_name(request)), self._data_dir)
            return to_html(night), content_policy()

        html, policy = await self._from_disk(write)
        headers = {"Content-Security-Policy": f"{policy}; frame-ancestors 'none'"}
        return web.Response(text=html, content_type="text/html", headers=headers)

    async def _add_note(self, request: web.Request) -> web.Response:
        name, asked = _name(request), await read_body(request, Decoder(_NewNote))

        def add() -> Note:
            if (bed := self._ward.bed_with(name)) and (record := self._in_memory(name)):
                return _note_in_signal_time(bed, record, asked)
            with StoredNight(path := night_path(self._data_dir, name)) as stored:
                onset = onset_meant(stored.record(), asked.onset, asked.time)
            return add_note(path, asked.text, onset)

        return answer(await self._from_disk(add))

    async def _edit(self, request: web.Request) -> web.Response:
        edit, belief = await read_body(request, _EDITS), await read_body(request, Decoder(Belief))
        return await self._apply(_name(request), edit, belief)

    async def _unblind(self, request: web.Request) -> web.Response:
        by = f"a viewer at {request.remote}, on the page"
        edit = Unblind(time=format_time(time.time()), by=by)
        return await self._apply(_name(request), edit, Belief())

    async def _apply(self, name: str, edit: Edit, belief: Belief) -> web.Response:
        def apply() -> None:
            if bed := self._ward.bed_with(name):
                bed.edit(edit, replace(belief, night=name))
            else:
                apply_edit(night_path(self._data_dir, name), edit, belief)

        await self._from_disk(apply)
        self._ward.forget()
        return answer()

    async def _delete(self, request: web.Request) -> web.Response:
        name = _name(request)
        if bed := self._ward.bed_with(name):
            raise web.HTTPConflict(
                text=f"That night is still on {bed.name}. Open that bed and press End night first."
            )
        await self._from_disk(lambda: delete_night(self._data_dir, name))
        return answer()

    def _in_memory(self, name: str) -> NightRecord | None:
        bed = self._ward.bed_with(name)
        record = bed.record() if bed else None
        return record if record and record.info.id == name else None

    def _reported(self, name: str) -> ReportedNight:
        """Only the file has the EEG around cues, but a running night has a report without it."""
        bed = self._ward.bed_with(name)
        if bed and bed.state().status.recording != "failed":
            with contextlib.suppress(InputError, OSError):
                return night_of_file(night_path(self._data_dir, name))
        if record := self._in_memory(name):
            return night_of_record(record)
        with open_night(self._data_dir, name) as stored:
            return night_of_file(stored.path)

    async def _from_disk(self, work: Callable[[], _Result]) -> _Result:
        async with self._readers:
            try:
                return await asyncio.to_thread(work)
            except OSError as error:
                raise InputError(f"The data folder cannot be read: {error.strerror}.") from error


def _name(request: web.Request) -> str:
    return request.match_info["night"].removesuffix(SUFFIX)


def _note_in_signal_time(bed: BedView, record: NightRecord, asked: _NewNote) -> Note:
    """A bed places a new note by the wall clock, which a fast replay's signal does not follow."""
    note = checked_note(record, asked.text, onset_meant(record, asked.onset, asked.time))
    # A night stays on its bed for longer than it takes notes of the present.
    end = record.time_at((record.epochs + 1) * EPOCH_SECONDS)
    belief = Belief(night=record.info.id)
    stored = bed.add_note(note.text, min(time.time(), end), belief)
    bed.edit(ChangeNote(id=stored.id, onset=note.onset), belief)
    return replace(note, id=stored.id)


def _trend(data_dir: Path, query: Mapping[str, str]) -> "list[NightSleep]":
    """The same nights for the page's charts and for their CSV."""
    from streamstage.report.trend import list_sleep
    from streamstage.report.whole_nights import trend_of, whole_nights

    weeks = query.get("weeks", "")
    if not re.fullmatch(r"\d{0,4}", weeks):
        raise InputError("weeks must be a whole number under 10,000. Leave it out for all nights.")
    nights = whole_nights(data_dir, list_sleep(data_dir))
    for key in query.keys() & {"sleeper", "bed"}:
        nights = [night for night in nights if getattr(night, key) == query[key]]
    return trend_of(nights, int(weeks) if weeks else None)


def _attachment(name: str) -> dict[str, str]:
    return {"Content-Disposition": f"attachment; filename*=UTF-8''{quote(name, safe='')}"}


async def _send(request: web.Request, path: Path, warnings: list[str]) -> web.StreamResponse:
    """In pieces, and before returning, since the file is gone after that."""
    response = web.StreamResponse(headers=_attachment(path.name))
    if warnings:
        response.headers["Streamstage-Warning"] = quote(" ".join(warnings), safe=" ,:()'+")
    response.content_type, response.content_length = "application/octet-stream", path.stat().st_size
    await response.prepare(request)
    with path.open("rb") as file:
        while piece := await asyncio.to_thread(file.read, PIECE_BYTES):
            await response.write(piece)
    return response
