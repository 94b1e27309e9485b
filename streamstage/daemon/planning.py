"""What a bed's pipeline is to do, from the bed's kit."""

import functools
from collections.abc import Callable

from streamstage.daemon.calendar import rollover
from streamstage.daemon.lane import Lane
from streamstage.daemon.resources import Resources
from streamstage.daemon.sham_nights import ShamNights
from streamstage.pipeline.plan import Plan

SLOW_MODEL = 0.005
"""Seconds a decision from which a model works beside a live signal, not in its way."""


class Planner:
    """Has what outlasts a reload: the thread of a slow model, and the count of cued nights."""

    def __init__(
        self, bed: str, turns: ShamNights, sleeper: Callable[[], str | None], *, live: bool
    ) -> None:
        self._bed, self._turns, self._sleeper, self._live = bed, turns, sleeper, live
        self._thinking = Lane(f"model of {bed}", apart=True)

    def plan(self, kit: Resources) -> Plan:
        """For this kit."""
        bed, config, live = self._bed, kit.config, self._live
        return Plan(
            model=kit.model,
            keep_signal=True,
            live=live,
            preview=config.preview,
            gates=config.gates_of(bed),
            cues=[kit.stimulator.paced(cue) for cue in config.cues_of(bed)],
            ready=kit.stimulator.ready,
            turn=lambda cue, started: self._turns.turn(cue, bed, started, self._sleeper()),
            apart=self._thinking.ask if live and kit.model.seconds >= SLOW_MODEL else None,
            bed=bed,
            ends=functools.partial(rollover, hour=config.rollover_hour) if live else None,
        )

    def close(self) -> None:
        """Wait for the model."""
        self._thinking.close()
