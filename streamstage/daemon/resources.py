"""What beds need besides their sources: models, sound devices, sounds and commands."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING

from streamstage.base.errors import InputError
from streamstage.daemon.alarm import Bell
from streamstage.daemon.bed.cue_delivery import CueDelivery
from streamstage.daemon.config import BedConfig, Config
from streamstage.daemon.warm_up import warm_up
from streamstage.loop.gates import Gate
from streamstage.model.runtime import Model, load_model

if TYPE_CHECKING:
    from streamstage.outputs.sound.speaker import Speaker


@dataclass(frozen=True)
class Resources:
    """All of a bed that a reload can change while its source stays connected."""

    bed: BedConfig
    config: Config
    model: Model
    stimulator: CueDelivery
    speaker: "Speaker | None" = None
    bell: Bell | None = None


class SharedResources:
    """Beds share a model or a sound device, and keep it across a reload."""

    def __init__(self) -> None:
        self._models: dict[tuple[str, str], Model] = {}
        self._speakers: dict[str | None, Speaker] = {}

    def make(self, config: Config) -> dict[str, Resources]:
        """Each bed's. Refuses whatever could not work, and changes no running bed."""
        paths = {bed.name: bed.model or config.model for bed in config.beds}
        models = {path: self._model(path) for path in set(paths.values())}
        kits = {bed.name: self._kit(bed, config, models[paths[bed.name]]) for bed in config.beds}
        for model in set(models.values()):
            warm_up(model, slow_waves=any(cue.on == "slow_wave" for cue in config.cues))
        return kits

    def keep_for(self, kits: Iterable[Resources]) -> None:
        """Let go of what these do not use."""
        kits = list(kits)
        self._models = {k: m for k, m in self._models.items() if any(x.model is m for x in kits)}
        for device, speaker in list(self._speakers.items()):
            if not any(kit.speaker is speaker for kit in kits):
                self._speakers.pop(device).close()

    def _model(self, path: str | None) -> Model:
        model = load_model(path)
        return self._models.setdefault((model.name, model.manifest.digest), model)

    def _kit(self, bed: BedConfig, config: Config, model: Model) -> Resources:
        for gate in config.gates_of(bed.name):
            Gate(gate, model.classes, bed.name)
        cues = config.cues_of(bed.name)
        speaker = self._speaker(bed) if bed.wake or any(cue.sounds for cue in cues) else None
        bell = Bell(bed, speaker) if bed.wake and speaker else None
        stimulator = CueDelivery(bed.name, cues, speaker, blind=config.is_blind(bed.name))
        return Resources(bed, config, model, stimulator, speaker, bell)

    def _speaker(self, bed: BedConfig) -> "Speaker":
        from streamstage.outputs.sound.speaker import Speaker

        if bed.sound_device not in self._speakers:
            try:
                self._speakers[bed.sound_device] = Speaker(bed.sound_device)
            except InputError as error:
                raise InputError(f'The bed "{bed.name}" needs to play sound. {error}') from error
        return self._speakers[bed.sound_device]
