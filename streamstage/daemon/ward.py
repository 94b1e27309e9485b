"""The daemon's beds together: starting them, changing them while they run, and stopping them."""

import contextlib
import threading
import time
from collections.abc import Iterable, Iterator
from pathlib import Path

from msgspec.structs import replace

from streamstage.base.errors import InputError
from streamstage.daemon.alerts import Alerter
from streamstage.daemon.bed.thread import Bed
from streamstage.daemon.berth import Berth, check_claims
from streamstage.daemon.config import Config
from streamstage.daemon.reload import describe, differences, refuse_fixed, same_source
from streamstage.daemon.resources import Resources, SharedResources
from streamstage.daemon.roster import Roster
from streamstage.daemon.sham_nights import ShamNights
from streamstage.daemon.warm_up import compiling_announced
from streamstage.outputs.base import Output, Outputs
from streamstage.pipeline.plan import Plan

_JOIN_SECONDS = 8.0


class RunningWard:
    """Whatever can fail is tried before anything is changed."""

    def __init__(self, config: Config, folder: Path, outputs: Outputs) -> None:
        self.config, self.beds = config, Roster()
        self._folder, self._outputs = folder, outputs
        self._kits, self._turns = SharedResources(), ShamNights(folder)
        self._markers: dict[str, Output] = {}
        self._query_port: int | None = None
        self._changing = threading.Lock()
        self._closed = False

    @property
    def alive(self) -> bool:
        """Whether any source has yet to end."""
        if not self._changing.acquire(blocking=False):
            return True
        try:
            return any(bed.thread.is_alive() for bed in self.beds.values())
        finally:
            self._changing.release()

    @contextlib.contextmanager
    def opening(self) -> Iterator[None]:
        """The beds are there, with their stored nights, inside the block, and run after it."""
        config = self.config
        with self._changing, contextlib.ExitStack() as undo:
            undo.callback(self._kits.keep_for, ())
            self._alerter = Alerter(config.alert)
            self._outputs.add(self._alerter)
            berths = [Berth(bed, config, self._folder) for bed in config.beds]
            check_claims(berths)
            for berth in berths:
                undo.callback(berth.abandon)
                berth.claim(continues=not config.new_night)
                berth.read_ahead()
            for berth in berths:
                undo.callback(berth.stop_reading)  # all at once, before any is waited for
            with compiling_announced():
                kits = self._kits.make(config)
            self._add_markers(self._new_markers(kits, undo))
            beds = [self._bed(berth, kits[berth.bed.name]) for berth in berths]
            for bed in beds:
                undo.callback(bed.keeper.close)
                bed.keeper.open()
            self.beds.replace({bed.name: bed for bed in beds})
            yield
            undo.pop_all()  # each bed's thread closes its own from here on
            for bed in beds:
                bed.thread.start()

    def answer_on(self, port: int | None) -> None:
        """Have every status say where queries go."""
        self._query_port = port
        for bed in self.beds.values():
            bed.health.query_port = port

    def change(self, config: Config) -> list[str]:
        """Go on with another configuration, and say what differs."""
        config = replace(config, new_night=False)
        with self._changing, contextlib.ExitStack() as undo:
            if self._closed:
                raise InputError("The daemon is stopping.")
            refuse_fixed(self.config, config)
            undo.callback(self._kits.keep_for, [bed.kit for bed in self.beds.values()])
            alerter = Alerter(config.alert)
            berths = self._new_berths(config, undo)
            kits = self._kits.make(config)
            for name, bed in self.beds.items():
                if name in kits and name not in berths and (montage := bed.intake.montage):
                    Plan(model=kits[name].model).stager(montage)
            markers = self._new_markers(kits, undo)
            changes = describe({name: bed.kit for name, bed in self.beds.items()}, kits)
            undo.pop_all()
            if config.alert != self.config.alert:
                self._outputs.remove(self._alerter)
                self._outputs.add(alerter)
                self._alerter = alerter
            self._add_markers(markers)
            self._apply(berths, kits)
            self.config = config
        return changes

    def close(self) -> None:
        """Stop every bed. Their nights can be continued."""
        with self._changing:
            self._closed = True
            for bed in self.beds.values():
                bed.stop()
            _join(self.beds.values())
            self._kits.keep_for(())

    def _new_berths(self, config: Config, undo: contextlib.ExitStack) -> dict[str, Berth]:
        """For the beds that are new, or have another source."""
        kept = {
            bed.name: running.berth
            for bed in config.beds
            if (running := self.beds.get(bed.name)) and same_source(running.kit.bed, bed)
        }
        berths = {
            bed.name: Berth(bed, config, self._folder)
            for bed in config.beds
            if bed.name not in kept
        }
        check_claims([*kept.values(), *berths.values()])
        for name, berth in berths.items():
            undo.callback(berth.abandon)
            if name not in self.beds:
                berth.claim(continues=True)
        return berths

    def _apply(self, berths: dict[str, Berth], kits: dict[str, Resources]) -> None:
        beds = dict(self.beds.items())
        leaving = [bed for name, bed in beds.items() if name in berths or name not in kits]
        for bed in leaving:
            bed.stop(None if bed.name in kits else "its bed was removed")
        for name, kit in kits.items():
            if name not in berths and differences(beds[name].kit, kit):
                beds[name].refit(kit)
        _join(leaving, patience=None)
        for name, berth in berths.items():
            if name in beds:
                berth.claim(continues=True)
            beds[name] = self._bed(berth, kits[name])
            beds[name].keeper.open()
        for bed in beds.values():
            bed.intake.alone = False  # a mistake in the file must not end the daemon
        for name in berths:
            beds[name].thread.start()
        self.beds.replace({name: beds[name] for name in kits})
        for name in beds.keys() - kits.keys():
            self._outputs.send(beds[name].health.next_status(stopped=True))
            if outlet := self._markers.pop(name, None):
                self._outputs.remove(outlet)
        self._await_refits()
        self._kits.keep_for(kit for bed in self.beds.values() for kit in (bed.kit, bed.keeper.kit))

    def _await_refits(self) -> None:
        deadline = time.monotonic() + _JOIN_SECONDS
        for bed in self.beds.values():
            while (
                bed.kit is not bed.keeper.kit
                and bed.thread.is_alive()
                and time.monotonic() < deadline
            ):
                time.sleep(0.02)

    def _bed(self, berth: Berth, kit: Resources) -> Bed:
        bed = Bed(berth, kit, self._turns, self._outputs.send)
        bed.health.query_port = self._query_port
        return bed

    def _new_markers(self, beds: Iterable[str], undo: contextlib.ExitStack) -> dict[str, Output]:
        if not self.config.markers:
            return {}
        from streamstage.outputs.markers import MarkerOutlet

        names = [name for name in beds if name not in self._markers]
        return {name: undo.enter_context(contextlib.closing(MarkerOutlet(name))) for name in names}

    def _add_markers(self, markers: dict[str, Output]) -> None:
        self._markers |= markers
        for outlet in markers.values():
            self._outputs.add(outlet)


def _join(beds: Iterable[Bed], patience: float | None = _JOIN_SECONDS) -> None:
    deadline = time.monotonic() + (patience or 0)
    for bed in beds:
        bed.thread.join(patience and max(0.0, deadline - time.monotonic()))
