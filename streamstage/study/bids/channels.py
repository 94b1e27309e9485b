"""An export's signals under the labels of the EDF+ standard, such as `EEG Fpz-Cz`."""

import re
from typing import NamedTuple

from streamstage.base import labels
from streamstage.base.channels import CHANGING_LEAD
from streamstage.base.front_end import FrontEnd
from streamstage.base.montage import Montage
from streamstage.store.export_fields import header_text
from streamstage.store.export_signals import LABEL_WIDTH, ExportedSignals

_OTHER_TYPES = {"EOG": r"eog|\b[lr]oc\b|\be[12]\b", "ECG": "e[ck]g", "EMG": r"emg|\bchin\b"}
_FILLER = re.compile(r"\b(channel|eeg)\b", re.IGNORECASE)


class Described(NamedTuple):
    """One signal."""

    label: str
    type: str
    unit: str
    reference: str
    front_end: FrontEnd
    derived: bool
    """Whether it was computed from the others."""


def describe(
    signals: ExportedSignals, montages: list[Montage], *, anonymous: bool
) -> list[Described]:
    """With `anonymous`, a label that is no electrode's place becomes a number."""
    channels = {one.label: one for montage in montages for one in montage.channels}
    leads = {
        lead.signal.label: montage.front_end(lead.indices)
        for montage in montages
        for lead in montage.leads
    }
    found: list[Described] = []
    for column, (name, unit) in enumerate(zip(signals.names, signals.units, strict=True)):
        channel, kind, places = channels.get(name), _type(name, unit, column), _places(name)
        if name == CHANGING_LEAD:
            specific = name
        elif places:
            specific = "-".join(places)
        elif not channel:
            specific = "derived"
        else:
            own = " ".join(_FILLER.sub("", name).removeprefix(kind).split())
            specific = header_text("" if anonymous else own, LABEL_WIDTH) or f"#{column + 1}"
        label = f"{kind} {specific}"
        if len(label) > LABEL_WIDTH or label in [one.label for one in found]:
            label = f"{label[: LABEL_WIDTH - 4].rstrip(' -')} #{column + 1}"
        reference = places[1:] or _places(channel.reference if channel else "")
        first = montages[-1].front_end(montages[-1].wiring[0])
        front_end = leads.get(name) or (channel.front_end if channel else first)
        found.append(Described(label, kind, unit, "".join(reference), front_end, not channel))
    return found


def lead_label(name: str, described: list[Described], names: list[str]) -> str:
    """What to call a lead that was staged for a part of the night."""
    if name in names:
        return described[names.index(name)].label
    return f"EEG {'-'.join(_places(name)) or 'derived'}"


def _type(name: str, unit: str, column: int) -> str:
    if not column or not labels.is_something_else(name, "", unit):
        return "EEG"
    found = (kind for kind, words in _OTHER_TYPES.items() if re.search(words, name.casefold()))
    return next(found, "MISC")


def _places(name: str) -> list[str]:
    """The one or two electrodes of a label, as the 10-20 system spells them. Else nothing."""
    words = labels.electrodes(name)
    if len(words) > 2 or any(labels.frontality(word) is None for word in words):
        return []
    return [word.upper().replace("Z", "z").replace("FP", "Fp") for word in words]
