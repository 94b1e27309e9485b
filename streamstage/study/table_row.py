"""One night's row in the table of a study."""

from collections.abc import Sequence
from typing import Any

from msgspec.structs import asdict

from streamstage.base.stages import STAGEABLE
from streamstage.base.units import MICROVOLTS
from streamstage.files.opening import OpenMontage
from streamstage.report.cues import ReportedCue
from streamstage.report.night import ReportedNight
from streamstage.report.responses import circular_statistics
from streamstage.report.statistics import epochs_in_bed
from streamstage.store.reader import StoredNight
from streamstage.study.band_power import band_powers, recorded_epochs, stored_epochs
from streamstage.study.reported import Reading, Source, open_source

Row = dict[str, Any]

_FIRST = ("night", "file", "part_of")
_POWER_STAGES = {"N2": "N2", "S2": "N2", "N3": "N3", "S3": "N3", "S4": "N3", "DEEP": "N3"}
_HARMLESS = frozenset(("spikes", "filled_packets", "wild_samples", "packet_loss", "hum"))
"""Faults that are bridged for the powers too, or lie above their bands."""


def row_of(source: Source, reading: Reading) -> Row:
    """All that the night itself can say."""
    night, opened = open_source(source, reading)
    row = _description(night) | _statistics(night)
    if night.has_signal:
        row |= _signal(night) | _powers(night, source, opened)
    return row | _cues(night)


def columns_of(rows: Sequence[Row]) -> list[str]:
    """Those of the fullest row in its order, then what only others have, then `error`."""
    names = (name for row in sorted(rows, key=len, reverse=True) for name in row)
    return [*dict.fromkeys([*_FIRST, *(name for name in names if name != "error")]), "error"]


def _description(night: ReportedNight) -> Row:
    return {
        "night": night.name,
        "bed": night.bed,
        "sleeper": night.sleeper,
        "started": night.started and night.started.isoformat(timespec="seconds"),
        "epochs": len(night.epochs),
        "stages_used": night.stages_used,
        "scoring": night.scoring,
        "model": night.model or None,
        "simulated": night.simulated,
    }


def _statistics(night: ReportedNight) -> Row:
    """Without a single stage, a zero would read as a night without sleep."""
    row = asdict(night.statistics)
    minutes, shares = row.pop("stage_minutes"), row.pop("stage_percent")
    stages = {f"{stage}_minutes": value for stage, value in minutes.items()}
    row |= stages | {f"{stage}_percent": value for stage, value in shares.items()}
    if row["efficiency_percent"] is None:
        row |= dict.fromkeys(["total_sleep_minutes", "awakenings", *stages])
    return row


def _signal(night: ReportedNight) -> Row:
    good = night.quality_minutes["good"]
    return {f"{name}_minutes": minutes for name, minutes in night.quality_minutes.items()} | {
        "good_percent": round(100 * good / night.minutes, 2) if night.minutes else None,
        "lead_changes": len(night.lead_changes),
        "lead": _main_lead(night),
        "unit": night.unit or None,
    }


def _main_lead(night: ReportedNight) -> str:
    return next(iter(night.lead_minutes), night.channel)


def _powers(night: ReportedNight, source: Source, opened: OpenMontage | None) -> Row:
    """Of one lead, since two differ in size, and of its usable epochs in bed."""
    lead = _main_lead(night)
    numbered = list(enumerate(zip(night.epochs, night.stages, strict=True)))
    used = {
        number: _POWER_STAGES[stage]
        for number, (epoch, stage) in numbered[epochs_in_bed(night.notes)]
        if stage in _POWER_STAGES
        and epoch.quality in STAGEABLE
        and (epoch.lead or night.channel) == lead
    }
    if opened:
        powers = band_powers(recorded_epochs(opened, lead, used), used, night.rate)
    else:
        with StoredNight(source.path) as stored:
            powers = band_powers(stored_epochs(stored, lead, used), used, night.rate)
    row: Row = {}
    for stage in ("N2", "N3"):
        own, minutes = powers.get(stage, ({}, 0.0))
        known = own.get("total", 0) > 0
        row[f"{stage}_power_minutes"] = minutes
        faults = [night.epochs[number].faults for number in used if used[number] == stage]
        disturbed = sum(not _HARMLESS.issuperset(found) for found in faults)
        row[f"{stage}_power_disturbed_percent"] = (
            round(100 * disturbed / len(faults), 2) if known else None
        )
        for band in ("slow_wave", "sigma"):
            absolute = known and night.unit == MICROVOLTS
            row[f"{stage}_{band}_uv2"] = _rounded(own[band]) if absolute else None
            row[f"{stage}_{band}_relative"] = _rounded(own[band] / own["total"]) if known else None
    return row


def _rounded(value: float) -> float:
    return float(f"{value:.5g}")


def _cues(night: ReportedNight) -> Row:
    """The totals, and then each cue by its name. A blind night tells no real cue from a sham."""
    shams = None if night.blind else sum(bool(cue.sham) for cue in night.cues)
    row: Row = {
        "blind": night.blind,
        "cues": len(night.cues),
        "real_cues": None if shams is None else len(night.cues) - shams,
        "sham_cues": shams,
        "undelivered_cues": len(night.undelivered_cues),
    }
    for name in dict.fromkeys(cue.name for cue in night.cues):
        own = [cue for cue in night.cues if cue.name == name]
        row[f"cue_{name}_count"] = len(own)
        for kind, sham in () if night.blind else (("real", False), ("sham", True)):
            found = _of_cues([cue for cue in own if cue.sham == sham])
            row |= {f"cue_{name}_{kind}_{key}": value for key, value in found.items()}
    return row


def _of_cues(cues: Sequence[ReportedCue]) -> Row:
    errors = [cue.phase_hit - (cue.phase_aimed or 0) for cue in cues if cue.phase_hit is not None]
    mean, spread = (round(x, 1) for x in circular_statistics(errors)) if errors else (None, None)
    return {
        "count": len(cues),
        "arousals": sum(bool(cue.burst or cue.lighter) for cue in cues),
        "phase_error": mean,
        "phase_sd": spread,
    }
