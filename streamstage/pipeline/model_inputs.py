"""From a lead's usable epoch to the row that a model takes."""

from collections import defaultdict
from collections.abc import Callable
from functools import partial

from streamstage.base.blocks import Samples
from streamstage.base.stages import EPOCH_SECONDS
from streamstage.features.sets import CORE, FeatureSet
from streamstage.model.of_features import FeatureModel
from streamstage.model.of_samples import SampleModel
from streamstage.model.resampling import SampleTrack
from streamstage.pipeline.examination import Verdict
from streamstage.pipeline.lead_quality import Reading
from streamstage.signal.lead_signal import LeadSignal
from streamstage.signal.repair.heartbeat import remove_heartbeats
from streamstage.signal.repair.interference import Interference

Feed = Callable[[int, Verdict, Reading], tuple[Samples, Samples]]
"""From a lead's place and its verdict in a reading: the signal to keep, and the model's row."""


def feed_of(predictor: FeatureModel | SampleModel, rate: float, *, thorough: bool) -> Feed:
    """A fresh one for a night, in which the judging of leads repairs thoroughly or not."""
    if isinstance(predictor, SampleModel):
        return _sample_feed(predictor, rate)
    features = predictor.feature_set
    return feature_feed(
        rate,
        features,
        features.compute,
        filtered=True,
        heartbeat=predictor.heartbeat_removed,
        own_repairs=predictor.interference_removed and not thorough,
    )


def feature_feed(
    rate: float,
    features: FeatureSet,
    compute: Callable[[Samples], Samples],
    *,
    filtered: bool,
    heartbeat: bool,
    own_repairs: bool = False,
) -> Feed:
    """Conditions as a feature set needs it, unless the judging of leads has done just that."""
    if features.name == CORE.name and filtered and heartbeat and not own_repairs:
        return as_judged
    repairs: dict[int, Interference] = defaultdict(lambda: Interference(rate))
    tracks: dict[int, LeadSignal] = {}
    new_track = partial(LeadSignal, rate, features, filtered=filtered, heartbeat=heartbeat)

    def feed(lead: int, verdict: Verdict, reading: Reading) -> tuple[Samples, Samples]:
        assert verdict.raw is not None
        epochs = [reading.epoch] if reading.final else None
        if lead not in tracks:
            tracks[lead] = new_track(front_end=reading.front_end(lead))
        raw = verdict.raw if filtered and not own_repairs else reading.unrepaired(lead)
        window = repairs[lead].remove(raw[None], epochs).samples if own_repairs else raw[None]
        (signal,), _ = tracks[lead].condition(window.copy(), epochs, [reading.start])
        return signal, compute(signal)

    return feed


def as_judged(lead: int, verdict: Verdict, reading: Reading) -> tuple[Samples, Samples]:
    """The feed of the core features, which the guard needs anyway."""
    assert verdict.signal is not None and verdict.features is not None
    return verdict.signal, verdict.features


def _sample_feed(predictor: SampleModel, rate: float) -> Feed:
    form = predictor.form
    tracks: dict[int, SampleTrack] = {}

    def feed(lead: int, verdict: Verdict, reading: Reading) -> tuple[Samples, Samples]:
        assert verdict.raw is not None and verdict.signal is not None
        index = reading.epoch if reading.final else None
        if lead not in tracks:
            tracks[lead] = SampleTrack(rate, form, reading.front_end(lead))
        epoch = tracks[lead].condition(verdict.raw, index=index, start=reading.start)
        if "heartbeat" in verdict.faults:
            remove_heartbeats(epoch[None], round(form.samples / EPOCH_SECONDS))
        return verdict.signal, epoch

    return feed
