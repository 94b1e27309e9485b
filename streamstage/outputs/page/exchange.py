"""Reading the page's requests and writing the answers."""

from typing import TypeVar

import msgspec
from aiohttp import web
from aiohttp.typedefs import Handler

from streamstage.base.errors import InputError
from streamstage.store.beliefs import Outdated

_Body = TypeVar("_Body")


@web.middleware
async def explain_bad_input(request: web.Request, handler: Handler) -> web.StreamResponse:
    """Answer an `InputError` with its message, which the page shows."""
    try:
        return await handler(request)
    except Outdated as error:
        raise web.HTTPConflict(text=str(error)) from error
    except InputError as error:
        raise web.HTTPBadRequest(text=str(error)) from error


async def read_body(request: web.Request, decoder: msgspec.json.Decoder[_Body]) -> _Body:
    """What a request to change something asks for."""
    try:
        return decoder.decode(await request.read())
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        raise InputError(f"The request cannot be read: {error}.") from error


def epoch_number(text: str) -> int:
    """An epoch as an address names it."""
    if not (text.isdecimal() and len(text) < 10):
        raise InputError("Give the epoch as a whole number. The first epoch is 0.")
    return int(text)


def answer(content: object = None) -> web.Response:
    """`content` as JSON. Bytes are taken to be that already."""
    body = content if isinstance(content, bytes) else msgspec.json.encode(content)
    return web.Response(body=body, content_type="application/json")
