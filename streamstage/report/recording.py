"""Staging a recording for its report."""

from collections.abc import Iterable
from dataclasses import replace
from datetime import timedelta
from pathlib import Path

import numpy as np

from streamstage.base.front_end import FrontEnd
from streamstage.base.lights import bound_of, mistaken_bound
from streamstage.features.spectrum import display_spectrum
from streamstage.files.annotations import NOTE, OF_CHANNEL
from streamstage.files.opening import OpenMontage
from streamstage.files.recordings.base import LONGEST_SECONDS, Recording
from streamstage.files.recordings.edf import EdfRecording
from streamstage.model.runtime import Model
from streamstage.offline.staging import stage_recording
from streamstage.report.night import ReportedNight
from streamstage.report.spindles import SPINDLE_STAGES, coupling, spindle_phase
from streamstage.store.record import Note


def night_of_recording(opened: OpenMontage, model: Model) -> ReportedNight:
    """The stages that `score` gives, with each epoch's spectrum in place of its samples."""
    epochs, spectra, couplings, montage = [], [], [], opened.montage
    labels = (lead.signal.label for lead in montage.leads)
    front_ends = dict(zip(labels, map(montage.front_end, montage.wiring), strict=True))
    for epoch in stage_recording(opened, model, keep_signal=True):
        spectra.append(display_spectrum(epoch.signal))
        if epoch.stage in SPINDLE_STAGES and epoch.signal is not None:
            couplings.append(coupling(epoch.signal, _left(front_ends[epoch.lead], model)))
        epochs.append(replace(epoch, signal=None))
    signal = montage.signal
    staged = dict.fromkeys(epoch.lead for epoch in epochs if epoch.stage) or [signal.label]
    name = shown_name(opened.recording.path)
    return ReportedNight(
        name=name,
        source=name,
        channel=signal.label,
        rate=opened.rate,
        unit=signal.unit,
        model=model.name,
        classes=tuple(model.classes),
        started=opened.recording.start,
        epochs=epochs,
        spectra=np.array(spectra),
        front_ends={lead: front_ends[lead] for lead in staged},
        spindle_phase=spindle_phase(couplings),
        notes=lights_notes(opened.recording),
        simulated=opened.recording.simulated,
    )


def shown_name(path: Path) -> str:
    """A file's name need not be UTF-8."""
    return path.name.encode(errors="replace").decode()


def _left(front_end: FrontEnd, model: Model) -> FrontEnd:
    """What staging has not undone."""
    if model.manifest.front_end_undone:
        return front_end.only("known", "likely")
    return front_end.only("stated", "known", "likely")


def lights_notes(recording: Recording, marks: Iterable[tuple[float, str]] = ()) -> list[Note]:
    """What speaks of the lights in an EDF+ file's annotations, or else in these marks."""
    if isinstance(recording, EdfRecording):
        marks = ((onset, text) for onset, _, text in recording.annotations())
    notes: list[Note] = []
    for onset, mark in sorted(marks):
        text = mark.partition(OF_CHANNEL)[0].strip().removeprefix(NOTE)
        if (bound_of(text) or mistaken_bound(text)) and abs(onset) < LONGEST_SECONDS:
            time = recording.start and recording.start + timedelta(seconds=onset)
            written = time.isoformat(timespec="milliseconds") if time else ""
            notes.append(Note(id=len(notes) + 1, time=written, onset=max(onset, 0.0), text=text))
    return notes
