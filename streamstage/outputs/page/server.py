"""The page's HTTP server, on a thread of its own."""

import asyncio
import logging
import socket
import threading
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from aiohttp import web
from aiohttp.http import HttpProcessingError

from streamstage.outputs.base import Output
from streamstage.outputs.page import assets
from streamstage.outputs.page.address import Address
from streamstage.outputs.page.bed_routes import BedRoutes
from streamstage.outputs.page.exchange import explain_bad_input
from streamstage.outputs.page.guard import Doorkeeper, add_headers, check_token
from streamstage.outputs.page.night_routes import NightRoutes
from streamstage.outputs.page.ward import Ward
from streamstage.outputs.view import BedView

LARGEST_BODY = 8192
MOST_CONNECTIONS = 128
CLOSING_SECONDS = 0.5


def _is_our_fault(record: logging.LogRecord) -> bool:
    """A client that sends nonsense or hangs up must not fill the night's log with tracebacks."""
    error = record.exc_info[1] if record.exc_info else None
    return not isinstance(error, HttpProcessingError | ConnectionError)


log = logging.getLogger(__name__)
log.addFilter(_is_our_fault)


class PageServer(Output):
    """Serves the bedside page on `HOST:PORT` from construction until `close`.

    Raises `InputError` if it cannot listen there, or if other computers could reach the address
    and there is no `token`. `url` never holds the token, so it is safe to log.
    `beds` may change at any time. With None the page shows stored nights alone.
    """

    def __init__(
        self,
        address: str,
        beds: Mapping[str, BedView] | None,
        data_dir: Path,
        *,
        token: str | None = None,
    ) -> None:
        wanted = Address.parse(address)
        check_token(wanted, token)
        assets.load()
        listener = wanted.listen()
        bound = replace(wanted, port=listener.getsockname()[1])
        self.url = bound.url
        doorkeeper = Doorkeeper(bound, token)
        app = web.Application(
            middlewares=[doorkeeper.check, explain_bad_input],
            client_max_size=LARGEST_BODY,
        )
        app.on_response_prepare.append(add_headers)
        ward = Ward(beds, has_token=token is not None)
        app.add_routes(doorkeeper.table())
        app.add_routes(assets.routes())
        app.add_routes(BedRoutes(ward).table())
        app.add_routes(NightRoutes(ward, Path(data_dir)).table())
        self._loop = asyncio.new_event_loop()
        self._closing = asyncio.Event()
        self._thread = threading.Thread(
            target=self._run, args=(app, listener), name="page", daemon=True
        )
        self._thread.start()

    def close(self) -> None:
        """Stop serving and free the port. No viewer can hold this up."""
        if not self._loop.is_closed():
            self._loop.call_soon_threadsafe(self._closing.set)
        self._thread.join(10 * CLOSING_SECONDS)

    def _run(self, app: web.Application, listener: socket.socket) -> None:
        with listener, asyncio.Runner(loop_factory=lambda: self._loop) as runner:
            runner.run(self._serve(app, listener))

    async def _serve(self, app: web.Application, listener: socket.socket) -> None:
        runner = web.AppRunner(app, access_log=None, logger=log, shutdown_timeout=CLOSING_SECONDS)
        await runner.setup()
        server = await self._loop.create_server(lambda: _admit(runner), sock=listener)
        await self._closing.wait()
        server.close()
        await runner.cleanup()


def _admit(runner: web.AppRunner) -> asyncio.Protocol:
    """Make room by dropping the oldest connections, since the store needs file handles too.

    A browser connects again unnoticed, whereas refusing would let idle sockets lock it out.
    """
    assert runner.server is not None
    connected = [handler.transport for handler in runner.server.connections if handler.transport]
    for transport in connected[: 1 - MOST_CONNECTIONS]:
        transport.abort()
    return runner.server()
