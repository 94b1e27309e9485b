"""The pipeline for a program of one's own: one channel's samples in, staged epochs out."""

import os

import numpy as np
from numpy.typing import ArrayLike

from streamstage.base.blocks import Signal
from streamstage.base.declaration import declaration_of
from streamstage.base.errors import InputError
from streamstage.base.montage import single
from streamstage.base.naming import names_keywords
from streamstage.base.units import MICROVOLTS
from streamstage.model.runtime import Model, load_model
from streamstage.pipeline.events import Epoch
from streamstage.pipeline.staging import MontageStager
from streamstage.signal.epochs import missing_samples

__all__ = ["Epoch", "Stager"]


class Stager:
    """Stages one channel of EEG causally, with no thread, socket, file or clock inside.

    `rate` is in Hz, from 80 to 16,384. `model` is a bundle's folder; the default is the shipped
    model, for which gain, offset and polarity do not matter. `unit="uV"` says that the samples
    are microvolts, which some other models need. Samples at or beyond `limits` count as clipped.
    `high_pass` and `low_pass` are the corners in Hz of the device's own Butterworth filters, which
    are undone, and `inverted` says that the samples fall when the front of the scalp goes positive.
    """

    @names_keywords
    def __init__(
        self,
        rate: float,
        *,
        model: Model | os.PathLike[str] | str | None = None,
        unit: str = "",
        limits: tuple[float, float] | None = None,
        keep_signal: bool = False,
        high_pass: float | None = None,
        high_pass_order: int | None = None,
        low_pass: float | None = None,
        low_pass_order: int | None = None,
        inverted: bool | None = None,
    ) -> None:
        front_end = declaration_of(
            high_pass=high_pass,
            high_pass_order=high_pass_order,
            low_pass=low_pass,
            low_pass_order=low_pass_order,
            inverted=inverted,
        )
        if not isinstance(model, Model):
            model = load_model(None if model is None else os.fspath(model))
        signal = Signal("EEG", rate, unit if unit == MICROVOLTS else "", limits)
        montage = front_end.applied(single(signal))
        self._stager = MontageStager(montage, model, keep_signal=keep_signal)
        self._model = model

    @property
    def classes(self) -> tuple[str, ...]:
        """The stages that the model tells apart."""
        return self._model.classes

    def push(self, samples: ArrayLike, *, contact: bool = True) -> list[Epoch]:
        """Add samples, NaN where one is missing, and return the epochs that they complete.

        `contact=False` passes on a device's word that the electrode is off.
        """
        values = np.asarray(samples)
        if values.ndim != 1 or values.dtype.kind not in "fiu":
            raise InputError(
                f"Samples must be a one-dimensional array of real numbers, not {values.dtype} of "
                f"shape {values.shape}. Pass one channel, with NaN for a missing sample."
            )
        return self._stager.push(values[:, None], not contact)

    def skip(self, count: int) -> list[Epoch]:
        """Add `count` missing samples, and return the epochs that they complete."""
        return self._stager.push(missing_samples(count))

    def preview(self) -> Epoch | None:
        """A provisional stage for the last 30 s, or None before there are 30. Changes nothing.

        Its `index` is that of the epoch under way.
        """
        return self._stager.preview()
