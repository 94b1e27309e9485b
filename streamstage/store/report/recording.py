"""Staging a recording for its report."""

from dataclasses import replace

import numpy as np

from streamstage.features.spectrum import display_spectrum
from streamstage.model.runtime import Model
from streamstage.offline import OpenLead, stage_recording
from streamstage.store.report.night import Night


def night_of_recording(opened: OpenLead, model: Model) -> Night:
    """The stages that `score` gives, with each epoch's spectrum in place of its samples."""
    epochs, spectra = [], []
    for epoch in stage_recording(opened, model, keep_signal=True):
        spectra.append(display_spectrum(epoch.signal))
        epochs.append(replace(epoch, signal=None))
    signal = opened.lead.signal
    name = opened.recording.path.name.encode(errors="replace").decode()  # it need not be UTF-8
    return Night(
        name=name,
        source=name,
        channel=signal.label,
        rate=signal.rate,
        unit=signal.unit,
        model=model.name,
        classes=tuple(model.classes),
        started=opened.recording.start,
        epochs=epochs,
        spectra=np.array(spectra),
    )
