"""The daemon: beds, sockets and the page, put together and taken apart."""

import contextlib
import logging
import threading
import time
from collections.abc import Callable
from pathlib import Path
from types import TracebackType
from typing import Self

from streamstage.base.errors import InputError
from streamstage.base.naming import setting
from streamstage.daemon.bed.view import Bed
from streamstage.daemon.config import Config
from streamstage.daemon.resources import Missing
from streamstage.daemon.system import PowerWatch, allow_many_files, notify_systemd
from streamstage.daemon.ward import Ward
from streamstage.outputs.base import Outputs
from streamstage.outputs.mqtt.settings import MqttSettings
from streamstage.outputs.zeromq.broadcast import Broadcast
from streamstage.outputs.zeromq.endpoints import query_endpoint
from streamstage.outputs.zeromq.queries import QueryServer
from streamstage.outputs.zeromq.security import Security
from streamstage.store.folder import default_data_dir

log = logging.getLogger(__name__)

WATCHDOG_SECONDS = 30
"""When any bed's thread has not moved for this long, systemd's watchdog is no longer fed."""

_FAREWELL_SECONDS = 0.5


class Daemon:
    """Runs from entering its `with` block to leaving it.

    Whatever is wrong is refused on entry, unless a night goes on. `reread` gives the
    configuration as it is now, for a reload.
    """

    def __init__(self, config: Config, reread: Callable[[], Config] | None = None) -> None:
        self.folder = Path(config.data_dir).expanduser() if config.data_dir else default_data_dir()
        self.page_url: str | None = None
        self._outputs, self._reread = Outputs(), reread
        self._ward = Ward(config, self.folder, self._outputs)
        self.beds = self._ward.beds
        self._broker_warnings: Callable[[], dict[str, str]] = dict
        self._stopping = False
        self._finished = threading.Event()

    @property
    def config(self) -> Config:
        """As of the last reload."""
        return self._ward.config

    def __enter__(self) -> Self:
        if self.folder.exists() and not self.folder.is_dir():
            raise InputError(
                f"{self.folder} is not a folder. Choose another with {setting('data_dir')}."
            )
        allow_many_files()
        with contextlib.ExitStack() as stack:
            stack.callback(self._outputs.close)
            security, missing = self._security(), self._ward.survey()
            with missing.raising("output_failed"):
                self._outputs.add(Broadcast(self.config.publish, security))
            with self._ward.opening():
                self._serve(security, missing)
            stack.pop_all()
        self._clock = threading.Thread(target=self._keep_time, name="status", daemon=True)
        self._clock.start()
        notify_systemd("READY=1")
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None
    ) -> None:
        notify_systemd("STOPPING=1")
        self._ward.close()
        self._finished.set()
        self._clock.join()
        with contextlib.closing(self._outputs):
            for bed in self.beds.values():
                self._send_events(bed)
                self._outputs.send(bed.next_status(stopped=True))
            time.sleep(_FAREWELL_SECONDS)  # for subscribers to ask for what they have missed

    def stop(self) -> None:
        """Make `wait` return. Safe in a signal handler."""
        self._stopping = True

    def wait(self) -> None:
        """Block until `stop`, or until every source has ended. Raises why one could not be used."""
        while not self._stopping and self._ward.alive:
            time.sleep(0.25)
        for bed in self.beds.values():
            if failure := bed.snapshot.failure:
                raise failure

    def reload(self) -> list[str]:
        """Read the configuration again, and say what changed, also if not all of it could."""
        if self._reread is None:
            raise InputError(
                f"This daemon was started without {setting('config')}, so it has no file to read."
            )
        try:
            changes = self._ward.reload(self._reread)
        except InputError as error:
            log.error("Reloading: %s", error)
            raise
        log.info("Reloaded: %s", "; ".join(changes) or "nothing has changed")
        return changes

    def _security(self) -> Security:
        config = self.config
        return Security(
            key=Path(config.key) if config.key else None,
            clients=Path(config.clients) if config.clients else None,
            insecure=config.insecure,
        )

    def _serve(self, security: Security, missing: Missing) -> None:
        """Open what answers questions, once the stored nights are back to answer from."""
        config = self.config
        with missing.raising("output_failed"):
            query = config.query or query_endpoint(config.publish)
            queries = QueryServer(query, security, self.beds, self.folder, reload=self.reload)
            self._outputs.add(queries)
            self._ward.query_port = queries.port
            log.info("Publishing on %s, answering queries on %s", config.publish, query)
        if config.web:
            from streamstage.outputs.page.server import PageServer

            with missing.raising("output_failed"):
                page = PageServer(config.web, self.beds, self.folder, token=config.token)
                self._outputs.add(page)
                self.page_url = page.url
                log.info("The bedside page is at %s", page.url)
        if config.mqtt:
            self._add_mqtt(config.mqtt, Missing(refuse=missing.refuse))

    def _add_mqtt(self, settings: MqttSettings, missing: Missing) -> None:
        """The night does not need it, so what it lacks is only a warning."""
        from streamstage.outputs.mqtt.output import MqttOutput

        self._broker_warnings = lambda: missing.troubles
        with missing.raising("broker_lost"):
            self._outputs.add(output := MqttOutput(settings, self.beds, self.folder))
            self._broker_warnings = lambda: output.warnings

    def _keep_time(self) -> None:
        """Status and alarms come from a thread of their own, so that a hung bed has them too."""
        power, due = PowerWatch(), time.monotonic()
        while not self._finished.wait(max(0.0, due - time.monotonic())):
            now = time.monotonic()
            due = max(due + 1, now + 0.5)
            try:
                self._report(power)
            except Exception:
                log.exception("Status could not be sent")
        power.close()

    def _send_events(self, bed: Bed) -> None:
        for event in bed.next_events():
            self._outputs.send(event)

    def _report(self, power: PowerWatch) -> None:
        beds = self.beds.values()
        needed = False
        for bed in beds:
            self._send_events(bed)
            self._outputs.send(status := bed.next_status())
            needed |= bed.snapshot.running or status.wake is not None
        of_power = power.tick(awake=self.config.keep_awake and needed)
        self._ward.warnings = of_power | self._broker_warnings()
        if all(bed.status.still < WATCHDOG_SECONDS for bed in beds):
            notify_systemd("WATCHDOG=1")
