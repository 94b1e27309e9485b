"""The report's part on the protocol: all of it at the start, and then what was changed."""

import json
from xml.etree.ElementTree import Element

from streamstage.report.markup import tag
from streamstage.report.night import ReportedNight
from streamstage.report.wording import time_of
from streamstage.store.protocol import Protocol, Table

_LISTED_APART = ("seq", "time", "onset", "front_ends", "gates", "cues")


def protocol_section(night: ReportedNight) -> Element | None:
    """Nothing for a night without gates."""
    if not night.gates:
        return None
    lines, before = [], dict[str, Table]()
    for protocol in night.protocols:
        parts = _parts(protocol)
        changes = [_change(name, before.get(name), parts.get(name)) for name in parts | before]
        words = " ".join(filter(None, changes)) or "A setting was changed that is not shown here."
        lines.append(tag("p", tag("b", f"From {time_of(night, protocol.onset)}. "), words))
        before = parts
    if not night.protocols:
        lines.append(tag("p", "An older streamstage stored this night, without its settings."))
    elif night.blind:
        lines.append(tag("p", "Shams, seeds and commands are hidden while the night is blind."))
    return tag("section", tag("h2", "Protocol"), *lines, class_="methods")


def _parts(protocol: Protocol) -> dict[str, Table]:
    keys = [key for key in protocol.__struct_fields__ if key not in _LISTED_APART]
    parts = {"Bed": {key: getattr(protocol, key) for key in keys}}
    parts |= {f"Front end of {lead}": table for lead, table in protocol.front_ends.items()}
    for kind, tables in (("Gate", protocol.gates), ("Cue", protocol.cues)):
        for table in tables:
            parts[f"{kind} {table['name']}"] = {k: v for k, v in table.items() if k != "name"}
    return parts


def _change(name: str, before: Table | None, now: Table | None) -> str:
    if now is None:
        return f"{name} was removed."
    changed = [
        f"{key} = {json.dumps(value, ensure_ascii=False)}"
        for key, value in now.items()
        if value != (before or {}).get(key)
    ]
    return f"{name}: {', '.join(changed)}." if changed else ""
