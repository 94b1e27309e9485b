"""What a bed's topics hold, and how Home Assistant is told of them.

Gates, cues, troubles and the sleeper's id are never read here, so no blind night can be given away.
"""

import hashlib
import json
import re
import typing
from collections.abc import Sequence

from streamstage.base.stages import EPOCH_SECONDS, Quality
from streamstage.messages import Event, EventMessage, format_time, parse_time
from streamstage.outputs.mqtt.settings import MqttSettings
from streamstage.outputs.view import BedState
from streamstage.report.trend import NightSleep

UNKNOWN = "None"
"""Home Assistant's word. It would ignore any other that is not listed, and keep the old state."""

_STALE = 4 * EPOCH_SECONDS  # from an epoch's start
_MINUTES = {"device_class": "duration", "unit_of_measurement": "min"}
_PERCENT = {"unit_of_measurement": "%"}
_FIGURES = {
    "total_sleep_minutes": ("Total sleep", _MINUTES),
    "time_in_bed_minutes": ("Time in bed", _MINUTES),
    "efficiency_percent": ("Sleep efficiency", _PERCENT),
    "sleep_latency_minutes": ("Sleep latency", _MINUTES),
    "wake_after_onset_minutes": ("Wake after onset", _MINUTES),
    "unstaged_minutes": ("Time without a stage", _MINUTES),
}


class Topics:
    """Of one bed."""

    def __init__(self, settings: MqttSettings, bed: str) -> None:
        self._bed, self._base = bed, f"{settings.prefix}/{bed}"
        self._discovery = settings.discovery_prefix
        # Names that differ only in what an id may not hold must still get different ids.
        digest = hashlib.sha256(self._base.encode()).hexdigest()[:8]
        self.id = f"streamstage_{re.sub('[^A-Za-z0-9]', '_', bed)}_{digest}"
        self.availability, self.event = f"{self._base}/availability", f"{self._base}/event"

    def states(self, state: BedState, now: float) -> dict[str, str]:
        """By topic. Nothing is known of a bed that has stopped."""
        status, stage = state.status, state.stage
        fresh = stage and status.state == "streaming" and now - parse_time(stage.time) < _STALE
        wake = None if status.paused else status.wake
        signal = status.quality if status.state == "streaming" else status.state
        values = {
            "stage": stage.stage if stage and fresh else None,
            "asleep": {True: "ON", False: "OFF", None: None}[status.asleep],
            "signal": "paused" if status.paused else signal,
            "battery": None if status.battery is None else f"{100 * status.battery:.0f}",
            "alarm": wake.state if wake else "off",
            "alarm_earliest": wake.starts if wake else None,
            "alarm_latest": wake.rings_by if wake else None,
        }
        return {
            f"{self._base}/{name}": UNKNOWN if status.stopped or value is None else value
            for name, value in values.items()
        }

    def last_night(self, night: NightSleep | None) -> dict[str, str]:
        """Its topic, with figures named as in the report."""
        figures = {name: getattr(night, name, None) for name in _FIGURES} | {
            "night": night and night.id,
            "bedtime": format_time(night.bedtime) if night and night.bedtime else None,
            "stage_minutes": night.stage_minutes if night else {},
        }
        return {f"{self._base}/last_night": json.dumps(figures)}

    def configurations(self, classes: Sequence[str]) -> dict[str, str]:
        """By topic, what makes Home Assistant show the bed as a device."""
        if not self._discovery:
            return {}
        device = {"identifiers": [self.id], "name": self._bed, "model": "streamstage"}
        shared = {"device": device, "origin": {"name": "streamstage"}}
        return {
            f"{self._discovery}/{platform}/{self.id}/{key}/config": json.dumps(
                entity | shared | {"unique_id": f"{self.id}_{key}"}
            )
            for (platform, key), entity in (self._live(classes) | self._figures(classes)).items()
        }

    def _live(self, classes: Sequence[str]) -> dict[tuple[str, str], dict[str, object]]:
        def entity(key: str, **fields: object) -> dict[str, object]:
            topics = {"state_topic": f"{self._base}/{key}", "availability_topic": self.availability}
            return {"name": key.replace("_", " ").capitalize()} | topics | fields

        def choice(key: str, options: Sequence[str]) -> dict[str, object]:
            return entity(key, device_class="enum", options=options)

        signals = (*typing.get_args(Quality), "waiting", "lost", "paused")
        return {
            ("sensor", "stage"): choice("stage", classes),
            ("binary_sensor", "asleep"): entity("asleep"),
            ("sensor", "signal"): choice("signal", signals),
            ("sensor", "battery"): entity("battery", device_class="battery", **_PERCENT),
            ("sensor", "alarm"): choice("alarm", ("off", "set", "ringing", "snoozed")),
            ("sensor", "alarm_earliest"): entity("alarm_earliest", device_class="timestamp"),
            ("sensor", "alarm_latest"): entity("alarm_latest", device_class="timestamp"),
            ("event", "event"): entity("event", event_types=typing.get_args(Event)),
        }

    def _figures(self, classes: Sequence[str]) -> dict[tuple[str, str], dict[str, object]]:
        """Without availability, since they stay true once the daemon is stopped for the day."""

        def entity(name: str, value: str, fields: dict[str, str]) -> dict[str, object]:
            source = {"state_topic": f"{self._base}/last_night", "state_class": "measurement"}
            return {"name": name, "value_template": f"{{{{ {value} }}}}", **source, **fields}

        figures = {
            ("sensor", key): entity(name, f"value_json.{key}", fields)
            for key, (name, fields) in _FIGURES.items()
        }
        for stage in classes:
            value = f"value_json.stage_minutes.get('{stage}')"
            figures["sensor", f"{stage}_minutes"] = entity(f"Time in {stage}", value, _MINUTES)
        return figures


def event_payload(event: EventMessage) -> str:
    """As an event entity takes it."""
    return json.dumps({"event_type": event.name, "time": event.time})
