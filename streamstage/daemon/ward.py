"""The daemon's beds together: starting them, changing them while they run, and stopping them."""

import contextlib
import math
import threading
import time
from collections import UserDict
from collections.abc import Callable, ItemsView, Iterable, Iterator, Mapping, ValuesView
from concurrent.futures import wait
from pathlib import Path

from msgspec.structs import replace

from streamstage.base.errors import InputError
from streamstage.daemon.alerts import Alerter
from streamstage.daemon.bed.connection import Connection
from streamstage.daemon.bed.resuming import cue_device, goes_on, recent_nights
from streamstage.daemon.bed.saved_state import SavedState
from streamstage.daemon.bed.status import WardStatus
from streamstage.daemon.bed.view import Bed, Shared
from streamstage.daemon.config import BedConfig, Config
from streamstage.daemon.event_command import EventCommand
from streamstage.daemon.reload import describe, differences, refuse_fixed, same_source
from streamstage.daemon.resources import Missing, Resources, SharedResources
from streamstage.daemon.sham_nights import ShamNights
from streamstage.outputs.base import Output, Outputs
from streamstage.pipeline.plan import Plan
from streamstage.pipeline.warm_up import compiling_announced
from streamstage.sources import is_live
from streamstage.sources.base import Claim
from streamstage.store.folder import is_claimed

PATIENCE = 8.0
"""Seconds for which beds may take to stop, or to take up a change."""

_WATCHED = 60.0
"""Seconds after which a source that cannot be used no longer ends a daemon with an alarm."""


class Beds(UserDict[str, Bed]):
    """By name. A reload replaces `data`, so iterating gives them as they were when that began."""

    def items(self) -> ItemsView[str, Bed]:
        return self.data.items()

    def values(self) -> ValuesView[Bed]:
        return self.data.values()


class Ward:
    """Whatever can fail is tried before anything is changed."""

    def __init__(self, config: Config, folder: Path, outputs: Outputs) -> None:
        self.config, self.beds = config, Beds()
        self.query_port: int | None = None
        self.warnings: dict[str, str] = {}
        self._folder, self._outputs, self._resources = folder, outputs, SharedResources()
        self._shared = Shared(
            folder, ShamNights(folder), outputs.send, self._status, self._prepare_alarm
        )
        self._missing = Missing(refuse=True)
        self._recent: dict[str, list[Path]] = {}
        self._markers: dict[str, Output] = {}
        self._changing, self._closed = threading.Lock(), False

    @property
    def alive(self) -> bool:
        """Whether any source has yet to end."""
        finished = all(bed.snapshot.finished for bed in self.beds.values())
        return self._changing.locked() or not finished

    def survey(self) -> Missing:
        """Find out whether this start is in the middle of a night, when nobody is watching."""
        self._recent = recent_nights(self._folder)
        self._missing.refuse = not any(
            self._continues(bed, self.config) and not is_claimed(self._folder, bed.name)
            for bed in self.config.beds
        )
        return self._missing

    @contextlib.contextmanager
    def opening(self) -> Iterator[None]:
        """After `survey`. The beds are there, with their nights, in the block, and run after it."""
        config, refuse = self.config, self._missing.refuse
        alone = refuse and len(config.beds) == 1
        with self._changing, contextlib.ExitStack() as undo:
            undo.callback(self._resources.keep_for, ())
            self._alerter = Alerter(config.alert, refuse=refuse)
            self._outputs.add(self._alerter)
            self._event_command = EventCommand(config.events, refuse=refuse)
            self._outputs.add(self._event_command)
            connections = self._connections(config, refuse=refuse)
            if alone:
                (only,) = connections.values()
                only.watched_until = time.monotonic() + self._watched_for(config.beds[0])
            beds = self._new_beds(config, connections, undo)
            going_on = [one.name for one in config.beds if self._continues(one, config)]
            self._resources.cue_devices = {x: cue_device(self._recent[x]) for x in going_on}
            with compiling_announced():
                resources = self._resources.make(
                    config, refuse=refuse, refuse_devices=alone, alarms=_with_alarms(beds)
                )
            with self._missing.raising("output_failed"):
                self._add_markers(self._new_markers(resources, undo))
            for name, bed in beds.items():
                bed.equip(resources[name], self._recent.get(name, []))
            self.beds.data = beds
            yield
            undo.pop_all()
            self._resources.keep_for(resources.values())
            for bed in beds.values():
                bed.begin()

    def reload(self, reread: Callable[[], Config]) -> list[str]:
        """Go on with another configuration, and say what differs. An error says what happened."""
        with self._changing, contextlib.ExitStack() as undo:
            try:
                apply = self._prepare(replace(reread(), new_night=False), undo)
            except (InputError, OSError) as error:
                raise InputError(f"Nothing was changed. {error}") from error
            undo.pop_all()
            return apply()

    def close(self) -> None:
        """Stop every bed. Their nights can be continued."""
        with self._changing:
            self._closed = True
            _stop(self.beds.values())
            self._resources.keep_for(())

    def _status(self) -> WardStatus:
        troubles = self._missing.troubles | self._alerter.troubles
        return WardStatus(self.query_port, troubles, self.warnings | self._event_command.warnings)

    def _prepare_alarm(self, name: str) -> None:
        with self._changing:
            if (bed := self.beds.get(name)) and not self._closed:
                self._resources.add_alarm_sound(bed.resources, Missing(refuse=False), False)
                self._resources.keep_for(one.resources for one in self.beds.values())

    def _watched_for(self, bed: BedConfig) -> float:
        """Seconds for which a source that cannot be used ends the daemon of this one bed."""
        saved = SavedState(self._folder, bed.name)
        if not ((bed.wake or saved.alarm_was_set) and is_live(bed.source)):
            return math.inf
        morning = saved.alarm.fact
        return 0.0 if morning and not morning.is_missed(time.time()) else _WATCHED

    def _continues(self, bed: BedConfig, config: Config) -> bool:
        recent = self._recent.get(bed.name, [])
        return is_live(bed.source) and not config.new_night and goes_on(recent)

    def _connections(self, config: Config, *, refuse: bool) -> dict[str, Connection]:
        """For the beds that are new, or have another source."""
        fresh, claims = {}, dict[str, Claim]()
        for bed in config.beds:
            running = self.beds.get(bed.name)
            if running and running.usable and same_source(running.resources.bed, bed):
                claim = running.source_claim
            else:
                fresh[bed.name] = Connection(bed, beds=len(config.beds), refuse=refuse)
                claim = fresh[bed.name].claim
            for other, theirs in claims.items():
                if claim and claim.overlaps(theirs):
                    raise InputError(
                        f'The beds "{other}" and "{bed.name}" could take the same device, '
                        f"{theirs.kind}. {theirs.remedy}"
                    )
            claims |= {bed.name: claim} if claim else {}
        return fresh

    def _new_beds(
        self, config: Config, connections: Mapping[str, Connection], undo: contextlib.ExitStack
    ) -> dict[str, Bed]:
        beds: dict[str, Bed] = {}
        undo.callback(_stop, beds.values())
        for bed in config.beds:
            if bed.name not in self.beds:
                given = bed.name, connections[bed.name], config, self._shared
                beds[bed.name] = Bed(*given, same_night=self._continues(bed, config))
        return beds

    def _prepare(self, config: Config, undo: contextlib.ExitStack) -> Callable[[], list[str]]:
        """All of a reload that can be refused. Returns the rest."""
        if self._closed:
            raise InputError("The daemon is stopping.")
        refuse_fixed(self.config, config)
        undo.callback(self._resources.keep_for, [bed.resources for bed in self.beds.values()])
        alerter, self._recent = Alerter(config.alert), recent_nights(self._folder)
        event_command = EventCommand(config.events)
        connections = self._connections(config, refuse=True)
        added = self._new_beds(config, connections, undo)
        resources = self._resources.make(
            config, refuse=True, refuse_devices=True, alarms=_with_alarms(self.beds.data | added)
        )
        for name in resources.keys() & self.beds.keys():
            _check_change(self.beds[name], resources[name], connections.get(name))
        markers = self._new_markers(resources, undo)
        for name, bed in added.items():
            bed.equip(resources[name], self._recent.get(name, []))

        def apply() -> list[str]:
            if config.alert != self.config.alert or self._alerter.troubles:
                self._outputs.replace(self._alerter, alerter)
                self._alerter = alerter
            self._outputs.replace(self._event_command, event_command)
            self._event_command = event_command
            self._add_markers(markers)
            self.config = config
            return self._apply(resources, connections, added)

        return apply

    def _apply(
        self,
        resources: Mapping[str, Resources],
        connections: Mapping[str, Connection],
        added: dict[str, Bed],
    ) -> list[str]:
        before = self.beds.data
        lines = describe({name: bed.resources for name, bed in before.items()}, resources)
        removed = [bed for name, bed in before.items() if name not in resources]
        orders = {
            name: bed.change(resources[name], connections.get(name))
            for name, bed in before.items()
            if name in resources
            and (name in connections or differences(bed.resources, resources[name]))
        }
        self.beds.data = {name: added.get(name) or before[name] for name in resources}
        held_up = _stop(removed, "its bed was removed")
        wait(orders.values(), PATIENCE)
        for bed in added.values():
            bed.begin()
        for bed in removed:
            self._outputs.send(bed.next_status(stopped=True))
            if outlet := self._markers.pop(bed.name, None):
                self._outputs.remove(outlet)
        self._resources.keep_for(bed.resources for bed in self.beds.values())
        held_up += [name for name, order in orders.items() if not order.done()]
        faults = [
            f"{name} is held up, and will take the new settings once it answers" for name in held_up
        ]
        for name, order in orders.items():
            if name not in held_up and (error := order.exception()):
                faults.append(f"{name} could not take the new settings ({error})")
        if faults:
            raise InputError(f"Reloaded ({'; '.join(lines)}), but {', and '.join(faults)}.")
        return lines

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


def _with_alarms(beds: Mapping[str, Bed]) -> set[str]:
    return {name for name, bed in beds.items() if bed.alarm_was_set}


def _check_change(bed: Bed, resources: Resources, connection: Connection | None) -> None:
    snapshot = bed.snapshot
    if connection and connection.source.live and not snapshot.live:
        if not wait([claimed := bed.claim(live=True)], PATIENCE).done:
            raise InputError(f'The disk of the bed "{bed.name}" does not answer.')
        claimed.result()
    if not connection and (montage := snapshot.montage):
        Plan(model=resources.model).stager(montage)
    failure = bed.state().status.recording_error
    if failure and snapshot.running and resources.model is not bed.resources.model:
        raise InputError(
            "The model cannot be changed now: the new one must read the night so far, which is "
            f"not on disk. {failure}"
        )


def _stop(beds: Iterable[Bed], ending: str | None = None) -> list[str]:
    """Returns the names of those that have not stopped in time."""
    beds, deadline = list(beds), time.monotonic() + PATIENCE
    for bed in beds:
        bed.stop(ending)
    return [bed.name for bed in beds if not bed.has_stopped(deadline)]
