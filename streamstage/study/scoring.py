"""`streamstage.score`."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from streamstage.base.declaration import declaration_of
from streamstage.base.errors import InputError
from streamstage.base.naming import names_keywords
from streamstage.base.units import check_unit
from streamstage.files.opening import open_montage
from streamstage.files.recordings import Recording
from streamstage.files.recordings.memory import RawRecording, recording_of_array, recording_of_raw
from streamstage.model.runtime import load_model
from streamstage.offline.staging import stage_recording, stage_table, table_in
from streamstage.report.recording import lights_notes
from streamstage.store.folder import SUFFIX
from streamstage.study.staged import StagedNight


@names_keywords
def score(
    source: Any,
    *,
    rate: float | None = None,
    channel: str | int | Sequence[str] | None = None,
    unit: str | None = None,
    labels: Sequence[str] | None = None,
    model: os.PathLike[str] | str | None = None,
    high_pass: float | None = None,
    high_pass_order: int | None = None,
    low_pass: float | None = None,
    low_pass_order: int | None = None,
    inverted: bool | None = None,
) -> StagedNight:
    """Stage a file, an array or an MNE Raw, causally, as `streamstage score` and the daemon do.

    An array is one channel, or channels by samples, and needs its `rate` in Hz; `labels` names its
    channels. `channel` is a label, an index, a derivation such as "AF7-TP10", or a list of leads
    in order of preference. `unit` is "V", "mV" or "uV": that of the numbers, which in a Raw are
    those of `get_data`. `model` is a bundle's folder. `high_pass` and `low_pass` are the corners in
    Hz of the device's own Butterworth filters, which are undone, and `inverted` says that the lead
    falls when the front of the scalp goes positive.
    Raises `InputError` for what cannot be staged.
    """
    check_unit(unit)
    front_end = declaration_of(
        high_pass=high_pass,
        high_pass_order=high_pass_order,
        low_pass=low_pass,
        low_pass_order=low_pass_order,
        inverted=inverted,
    )
    bundle = load_model(None if model is None else os.fspath(model))
    recording = _recording(source, rate, labels, unit)
    if isinstance(recording, Path) and (table := table_in(recording, bundle)):
        epochs = list(stage_table(table, bundle))
        numbers = [epoch.index for epoch in epochs]
        return StagedNight(epochs, bundle.classes, model=bundle.name, started=None, numbers=numbers)
    if channel is None and isinstance(recording, RawRecording):
        _refuse_if_all_bad(recording, source.info["bads"])
    opened = open_montage(
        recording, channel=_as_text(channel), unit=unit, rate=rate, front_end=front_end
    )
    return StagedNight(
        list(stage_recording(opened, bundle)),
        bundle.classes,
        model=bundle.name,
        started=opened.recording.start,
        notes=lights_notes(opened.recording, _annotations(source)),
    )


def _as_text(channel: str | int | Sequence[str] | None) -> str | None:
    if isinstance(channel, list | tuple | np.ndarray):
        return ",".join(map(str, channel))
    return None if channel is None else str(channel)


def _recording(
    source: Any, rate: float | None, labels: Sequence[str] | None, unit: str | None
) -> Path | Recording:
    is_path, is_raw = isinstance(source, str | os.PathLike), hasattr(source, "get_data")
    if not (is_path or is_raw):
        if rate is None:
            raise InputError(
                f"score takes a path, an MNE Raw, or an array with its rate, and got a "
                f"{type(source).__name__} without one. Give the samples per second as in rate=256."
            )
        return recording_of_array(source, rate, labels, unit)
    if labels is not None:
        raise InputError(
            "labels= is only for an array: a file or a Raw names its own channels. Choose among "
            "them with channel=."
        )
    if is_raw:
        return _of_raw(source, rate, unit)
    if (path := Path(source).expanduser()).suffix == SUFFIX:
        raise InputError(
            f"{path.name} is a stored night, which has its stages. Open it with open_night, "
            "and give score its to_mne() to stage it anew."
        )
    return path


def _of_raw(raw: Any, rate: float | None, unit: str | None) -> Recording:
    recording = recording_of_raw(raw)
    if rate not in (None, own := raw.info["sfreq"]):
        raise InputError(f"The Raw has its own rate, {own:g} Hz. Leave out rate={rate}.")
    if unit:  # or numbers that were taken for volts, and made µV, would be converted twice
        recording.channels = [replace(channel, unit="") for channel in recording.channels]
    return recording


def _refuse_if_all_bad(recording: Recording, bads: Sequence[str]) -> None:
    if bads and all(channel.kind for channel in recording.channels):
        raise InputError(
            f"The Raw has no EEG channel but those marked as bad: {', '.join(bads)}. "
            f'To stage one all the same, name it, as in channel="{bads[0]}".'
        )


def _annotations(source: Any) -> list[tuple[float, str]]:
    """A Raw's onsets, from its first sample, and their texts."""
    if not hasattr(source, "get_data"):
        return []
    return [(float(a["onset"] - source.first_time), a["description"]) for a in source.annotations]
