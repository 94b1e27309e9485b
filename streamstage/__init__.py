"""Live sleep staging from one channel of EEG.

The names in `__all__` are the public interface. They load on first use, so a subscriber never
pays for Numba or ONNX Runtime.
"""

import importlib
import os
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from streamstage.base.errors import InputError
    from streamstage.client import note, subscribe
    from streamstage.messages import (
        CueMessage,
        EventMessage,
        GateMessage,
        OutcomeMessage,
        PreviewMessage,
        Silence,
        StageMessage,
        StatusMessage,
    )
    from streamstage.stager import Epoch, Stager
    from streamstage.study.nights import open_night
    from streamstage.study.scoring import score
    from streamstage.study.table import report_table

__all__ = [
    "CueMessage",
    "Epoch",
    "EventMessage",
    "GateMessage",
    "InputError",
    "OutcomeMessage",
    "PreviewMessage",
    "Silence",
    "StageMessage",
    "Stager",
    "StatusMessage",
    "note",
    "open_night",
    "report_table",
    "score",
    "subscribe",
]

# ONNX Runtime's official builds report their use to Microsoft unless this is set first.
os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")

_HOMES = {
    "Epoch": "streamstage.stager",
    "InputError": "streamstage.base.errors",
    "Stager": "streamstage.stager",
    "note": "streamstage.client",
    "open_night": "streamstage.study.nights",
    "report_table": "streamstage.study.table",
    "score": "streamstage.study.scoring",
    "subscribe": "streamstage.client",
}


def __getattr__(name: str) -> object:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(_HOMES.get(name, "streamstage.messages")), name)
