"""A program that uses `score` and `open_night`. It runs unchanged on a release and on today's code.

Each function returns all that it could read of the results, as JSON would hold it.
"""

import dataclasses
import json
from datetime import datetime
from pathlib import Path

import mne
import msgspec
import numpy as np

import streamstage

STAGED = "classes model started notes stages quality probabilities statistics"
OPENED = "id bed rate sleeper blind simulated model_stages corrections channels units cues"


def plain(value):
    def simpler(one):
        if isinstance(one, np.ndarray | np.generic):
            return one.tolist()
        if isinstance(one, datetime):
            return one.isoformat()
        if dataclasses.is_dataclass(one):
            return dataclasses.asdict(one)
        return msgspec.structs.asdict(one)

    return json.loads(json.dumps(value, default=simpler))


def attributes(night, names):
    return {name: getattr(night, name) for name in names.split()}


def columns(frame):
    return json.loads(frame.to_json(date_format="iso"))


def marks(annotations):
    fields = (annotations.description, annotations.onset.round(3), annotations.duration.round(3))
    return [" ".join(map(str, mark)) for mark in zip(*fields, strict=True)]


def staged(night):
    return attributes(night, STAGED) | {
        "to_pandas": columns(night.to_pandas(details=True)),
        "to_annotations": marks(night.to_annotations()),
    }


def scored(path, model):
    """A file, an array, a Raw and a `Stager`. The first is enough to show the later epochs."""
    raw = mne.io.read_raw(path, preload=True, verbose="error").crop(0, 60)
    volts, rate = raw.get_data()[0], raw.info["sfreq"]
    pair = np.array([volts / 2, -volts / 2])
    options = {"rate": rate, "labels": ["Fpz", "Cz"], "channel": "Fpz-Cz", "unit": "V"}
    epochs = streamstage.Stager(rate, model=model, unit="V").push(volts)
    return plain(
        {
            "file": staged(streamstage.score(Path(path), model=Path(model))),
            "array": staged(streamstage.score(pair, **options, model=model)),
            "raw": staged(streamstage.score(raw, channel=0, model=model)),
            "stager": [
                attributes(one, "index onset stage probabilities quality") for one in epochs
            ],
        }
    )


def opened(folder, stages):
    night = streamstage.open_night("latest", folder, stages=stages)
    raw = night.to_mne()
    return plain(
        staged(night)
        | attributes(night, OPENED)
        | {table: columns(night.to_pandas(table)) for table in ("epochs", "notes")}
        | {
            "cue table": columns(night.to_pandas("cues")),
            "path": night.path.name,
            "by path": streamstage.open_night(night.path).id,
            "samples": night.samples(119, 121),
            "length": night.samples().shape,
            "raw": [raw.ch_names, raw.info["meas_date"], 1e6 * raw.get_data()[:, ::500]],
            "marks": marks(raw.annotations),
        }
    )
