"""What the page's scripts ask of running beds."""

import asyncio
from collections.abc import Callable
from typing import cast

import msgspec
from aiohttp import web
from msgspec import UNSET, UnsetType
from msgspec.json import Decoder

from streamstage.outputs.page.exchange import answer, epoch_number, read_body
from streamstage.outputs.page.night_json import night_json
from streamstage.outputs.page.trace import drawable
from streamstage.outputs.page.ward import Ward
from streamstage.outputs.view import AlarmWish, BedView
from streamstage.store.beliefs import Belief

TRACE_SECONDS = 10

_ALARM_CHANGED = "The alarm changed just before you pressed this. Check it, and try again."
_TOO_EARLY = "It is too early to skip that alarm. Try again nearer its time."


class _AboutNight(msgspec.Struct):
    night: str | None
    """The night that the person was looking at, if there was one. It must still be the bed's."""
    text: str = ""
    sleeper: str | None = None
    was: str | UnsetType | None = UNSET
    """The sleeper's id that the person saw."""

    @property
    def belief(self) -> Belief:
        return Belief(night=self.night, was=self.was)


class _AboutRinging(msgspec.Struct):
    rings_by: str
    """Of the alarm that the person was looking at, so that a late tap spares tomorrow's."""


class _AlarmTimes(msgspec.Struct):
    rings_by: str | None
    """Of the alarm that the person was looking at, like `starts`. None if it was off."""
    window: str
    starts: str | None = None
    timezone: str | None = None


class BedRoutes:
    """The handlers. Whatever waits for a bed runs off the loop, so alerts keep coming."""

    def __init__(self, ward: Ward) -> None:
        self._ward = ward

    def table(self) -> list[web.RouteDef]:
        """Every route."""
        return [
            web.get("/api/ward", self._all_beds),
            web.get("/api/beds/{bed}/night", self._running_night),
            web.get("/api/beds/{bed}/trace", self._trace),
            web.post("/api/beds/{bed}/notes", self._add_note),
            web.post("/api/beds/{bed}/end", self._end_night),
            web.post("/api/beds/{bed}/{wish:pause|resume}", self._set_paused),
            web.post("/api/beds/{bed}/sleeper", self._set_sleeper),
            web.post("/api/beds/{bed}/wake/{wish:dismiss|snooze|skip|rearm|off}", self._tell_alarm),
            web.post("/api/beds/{bed}/wake/set", self._set_alarm),
        ]

    async def _all_beds(self, request: web.Request) -> web.Response:
        return answer(self._ward.to_json())

    async def _running_night(self, request: web.Request) -> web.Response:
        bed, since = self._bed(request), epoch_number(request.query.get("since", "0"))

        def read() -> bytes | None:
            if (record := bed.record()) is None:
                return None
            same = request.query.get("night") == record.info.id
            return night_json(record, record.info.id, since=since if same else 0)

        return answer(await asyncio.to_thread(read))

    async def _trace(self, request: web.Request) -> web.Response:
        bed = self._bed(request)
        rate = bed.state().status.rate
        samples = await asyncio.to_thread(bed.trace, TRACE_SECONDS)
        seconds = len(samples) / rate if rate else 0
        return answer({"window": TRACE_SECONDS, "seconds": seconds, "values": drawable(samples)})

    async def _add_note(self, request: web.Request) -> web.Response:
        bed, asked = await self._about_this_night(request)
        return await self._change(lambda: bed.add_note(asked.text, None, asked.belief))

    async def _end_night(self, request: web.Request) -> web.Response:
        bed, asked = await self._about_this_night(request)
        return await self._change(lambda: bed.end_night(asked.belief))

    async def _set_paused(self, request: web.Request) -> web.Response:
        bed, asked = await self._about_this_night(request)
        paused = request.match_info["wish"] == "pause"
        return await self._change(lambda: bed.set_paused(paused, asked.belief))

    async def _set_sleeper(self, request: web.Request) -> web.Response:
        bed, asked = await self._about_this_night(request)
        return await self._change(lambda: bed.set_sleeper(asked.sleeper, asked.belief))

    async def _tell_alarm(self, request: web.Request) -> web.Response:
        bed, asked = self._bed(request), await read_body(request, Decoder(_AboutRinging))
        wake, wish = bed.state().status.wake, cast(AlarmWish, request.match_info["wish"])
        if wake is None or wake.rings_by != asked.rings_by:
            raise web.HTTPConflict(text=_ALARM_CHANGED)
        if wish == "rearm":
            return await self._change(lambda: bed.tell_alarm(wish))
        # On the loop, since these never wait, and other beds' orders may have taken every thread.
        bed.tell_alarm(wish)
        self._ward.forget()
        if wake.state == "set" and bed.state().status.wake == wake:
            raise web.HTTPConflict(text=_TOO_EARLY)
        return answer()

    async def _set_alarm(self, request: web.Request) -> web.Response:
        bed, asked = self._bed(request), await read_body(request, Decoder(_AlarmTimes))

        def change() -> object:
            wake = bed.state().status.wake
            if (wake and wake.rings_by, wake and wake.starts) != (asked.rings_by, asked.starts):
                raise web.HTTPConflict(text=_ALARM_CHANGED)
            bed.set_alarm(asked.window, asked.timezone)
            return bed.state().status.wake

        return await self._change(change)

    async def _change(self, act: Callable[[], object]) -> web.Response:
        result = await asyncio.to_thread(act)
        self._ward.forget()
        return answer(result)

    def _bed(self, request: web.Request) -> BedView:
        if (bed := self._ward.beds.get(request.match_info["bed"])) is None:
            raise web.HTTPNotFound(text="The daemon has no bed of that name.")
        return bed

    async def _about_this_night(self, request: web.Request) -> tuple[BedView, _AboutNight]:
        asked = await read_body(request, Decoder(_AboutNight))
        return self._bed(request), asked
