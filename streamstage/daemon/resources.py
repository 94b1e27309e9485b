"""What beds need besides their sources: models, sound devices, sounds and commands."""

import contextlib
import logging
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

from streamstage.base.errors import InputError
from streamstage.daemon.alarm import Bell
from streamstage.daemon.config import BedConfig, Config
from streamstage.loop.gates import Gate
from streamstage.messages import Trouble
from streamstage.model.runtime import Model, load_model
from streamstage.outputs.cues import CueDelivery
from streamstage.pipeline.warm_up import warm_up

if TYPE_CHECKING:
    from streamstage.outputs.sound.speaker import Speaker

log = logging.getLogger(__name__)


class Missing:
    """What cannot be had is refused while somebody is watching. At night it is a trouble."""

    def __init__(self, *, refuse: bool) -> None:
        self.refuse = refuse
        self.troubles: dict[str, str] = {}

    @contextlib.contextmanager
    def raising(self, word: Trouble | str) -> Iterator[None]:
        """Around the getting of one thing."""
        try:
            yield
        except (InputError, OSError) as error:
            if self.refuse:
                raise
            log.error("%s The night goes on without it.", error)
            self.troubles[word] = f"{self.troubles.get(word, '')} {error}".lstrip()


@dataclass(frozen=True)
class Resources:
    """All of a bed that a reload can change while its source stays connected."""

    bed: BedConfig
    config: Config
    model: Model | None
    """None if it could not be loaded. The samples are stored all the same."""
    cues: CueDelivery
    speaker: "Speaker | None"
    bell: Bell | None
    troubles: dict[str, str]
    """What was missing when these were made."""


class SharedResources:
    """Beds share a model or a sound device, and keep it across a reload."""

    def __init__(self) -> None:
        self._models: dict[tuple[str, str], Model] = {}
        self._speakers: dict[str | None, Speaker] = {}

    def make(self, config: Config, *, refuse: bool, refuse_devices: bool) -> dict[str, Resources]:
        """Each bed's, without changing a running bed. `refuse` is as for `Missing`."""
        made, models = {}, dict[str | None, Model]()
        for bed in config.beds:
            missing, path = Missing(refuse=refuse), bed.model or config.model
            with missing.raising("staging_failed"):
                models[path] = models.get(path) or self._model(path, config)
            sounds = bed.wake or any(cue.sounds for cue in config.cues_of(bed.name))
            speaker = self._speaker(bed, required=refuse_devices) if sounds else None
            made[bed.name] = _resources(bed, config, models.get(path), speaker, missing)
        return made

    def keep_for(self, users: Iterable[Resources]) -> None:
        """Let go of what these do not use."""
        used = [thing for one in users for thing in (one.model, one.speaker)]
        self._models = {key: model for key, model in self._models.items() if model in used}
        for device in [device for device, one in self._speakers.items() if one not in used]:
            self._speakers.pop(device).close()

    def _model(self, path: str | None, config: Config) -> Model:
        model = load_model(path)
        model = self._models.setdefault((model.name, model.manifest.digest), model)
        warm_up(model, slow_waves=any(cue.on == "slow_wave" for cue in config.cues))
        return model

    def _speaker(self, bed: BedConfig, *, required: bool) -> "Speaker":
        from streamstage.outputs.sound.speaker import Speaker

        if bed.sound_device not in self._speakers:
            try:
                self._speakers[bed.sound_device] = Speaker(bed.sound_device, required=required)
            except InputError as error:
                raise InputError(f'The bed "{bed.name}" needs to play sound. {error}') from error
        if failure := self._speakers[bed.sound_device].failure:
            log.error("%s: %s The bed starts without sound.", bed.name, failure)
        return self._speakers[bed.sound_device]


def _resources(
    bed: BedConfig, config: Config, model: Model | None, speaker: "Speaker | None", missing: Missing
) -> Resources:
    for gate in config.gates_of(bed.name):
        Gate(gate, model.classes if model else gate.stages, bed.name)
    cues, bell = CueDelivery(bed.name, speaker, blind=config.is_blind(bed.name)), None
    for cue in config.cues_of(bed.name):
        with missing.raising("cues_stopped"):
            cues.add(cue)
    if bed.wake and speaker:
        from streamstage.outputs.sound.sounds import load_sound

        with missing.raising("sound_failed"):
            bell = Bell(bed, load_sound(bed.wake_sound), speaker)
        bell = bell or Bell(bed, load_sound("alarm"), speaker)
    return Resources(bed, config, model, cues, speaker, bell, missing.troubles)
