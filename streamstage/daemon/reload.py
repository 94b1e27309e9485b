"""What differs between two configurations, and whether a reload can bring that about."""

from collections.abc import Mapping

from streamstage.base.errors import InputError
from streamstage.daemon.config import BedConfig, Config
from streamstage.daemon.resources import Resources

FIXED = (
    *("data_dir", "publish", "query", "web", "token"),
    *("key", "clients", "insecure", "markers", "mqtt"),
)
"""The keys that only a restart changes."""

_SHARED = ("alert", "events", "preview", "rollover_hour", "keep_awake", "blind")


def refuse_fixed(before: Config, after: Config) -> None:
    """Refuse a change that needs a restart."""
    if keys := [key for key in FIXED if getattr(before, key) != getattr(after, key)]:
        raise InputError(
            f"A running daemon cannot change {', '.join(keys)}. Undo that change, or restart the "
            "daemon. After a restart, the running nights are continued."
        )


def same_source(before: BedConfig, after: BedConfig) -> bool:
    """Whether a bed can keep its connection."""
    return (before.source, before.options) == (after.source, after.options)


def describe(before: Mapping[str, Resources], after: Mapping[str, Resources]) -> list[str]:
    """A line for each bed that is added, removed or changed."""
    lines = [f"{name}: removed" for name in before if name not in after]
    for name, resources in after.items():
        if name not in before:
            lines.append(f"{name}: added")
        elif parts := differences(before[name], resources):
            lines.append(f"{name}: changed {', '.join(parts)}")
    return lines


def differences(before: Resources, after: Resources) -> list[str]:
    """The keys, gates and cues that differ."""
    old, new = _parts(before), _parts(after)
    return [part for part in new | old if old.get(part) != new.get(part)]


def _parts(resources: Resources) -> dict[str, object]:
    bed, config = resources.bed, resources.config
    return (
        {key: getattr(bed, key) for key in bed.__struct_fields__ if key != "options"}
        | bed.options
        | {"model": resources.model, "what was missing": resources.troubles}
        | {key: getattr(config, key) for key in _SHARED}
        | {f"gate {gate.name}": gate for gate in config.gates_of(bed.name)}
        | {f"cue {cue.name}": cue for cue in config.cues_of(bed.name)}
    )
