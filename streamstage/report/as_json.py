"""The report as JSON."""

from typing import Any

import msgspec
import numpy as np

from streamstage.base.stages import EPOCH_SECONDS
from streamstage.features.spectrum import FREQUENCIES
from streamstage.report.bounds import idle_notes
from streamstage.report.night import ReportedNight
from streamstage.report.responses import SECONDS

FORMAT = 1


def to_json(night: ReportedNight, *, since: int = 0) -> bytes:
    """The report as JSON, with epochs and cues from epoch `since` on. See docs/report.md."""
    means, start = night.responses.means, since * EPOCH_SECONDS
    return msgspec.json.encode(
        {
            "format": FORMAT,
            "night": _description(night),
            "stages_used": night.stages_used,
            "statistics": night.statistics,
            "figure_errors": night.errors,
            "quality_minutes": night.quality_minutes,
            "lead_minutes": night.lead_minutes,
            "lead_changes": night.lead_changes,
            "fault_minutes": night.fault_minutes,
            "notes": list(night.notes),
            "idle_notes": idle_notes(night.notes),
            "gates": night.gates,
            "cues": [cue for cue in night.cues if cue.onset >= start],
            "undelivered_cues": [cue for cue in night.undelivered_cues if cue.onset >= start],
            "protocols": list(night.protocols),
            "front_ends": dict(night.front_ends),
            "spindle_phase": night.spindle_phase,
            "mean_eeg": {"seconds": SECONDS.tolist(), "groups": means} if means else None,
            "blind": night.blind,
            "unblindings": [{"time": one.time, "by": one.by} for one in night.unblindings],
            "frequencies": FREQUENCIES.tolist(),
            "epochs": _epochs(night, since),
        }
    )


def _description(night: ReportedNight) -> dict[str, Any]:
    names = ("name", "bed", "source", "channel", "rate", "unit", "model", "classes", "simulated")
    times = {"started": night.started, "ended": night.clock(night.seconds)}
    return {name: getattr(night, name) for name in (*names, "sleeper", "scoring")} | {
        name: time and time.isoformat(timespec="milliseconds") for name, time in times.items()
    }


def _epochs(night: ReportedNight, since: int) -> list[dict[str, Any]]:
    spectra = night.spectra[since:].astype(np.float64).round(1)
    return [
        {
            "epoch": index,
            "onset": float(index * EPOCH_SECONDS),
            "stage": epoch.stage,
            "correction": night.corrections.get(index),
            "probabilities": epoch.probabilities,
            "quality": epoch.quality,
            "lead": epoch.lead or night.channel,
            "faults": epoch.faults,
            "spectrum": spectrum.tolist() if np.isfinite(spectrum).all() else None,
        }
        | ({"scored": night.scored[index]} if night.scoring else {})
        for index, (epoch, spectrum) in enumerate(
            zip(night.epochs[since:], spectra, strict=True), since
        )
    ]
