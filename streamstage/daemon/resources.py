"""What beds need besides their sources: models, sound devices, sounds and commands."""

import contextlib
import logging
from collections.abc import Container, Iterable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

from streamstage.base.errors import InputError
from streamstage.daemon.bell import WITHOUT_SOUND, Bell
from streamstage.daemon.config import BedConfig, Config
from streamstage.loop.gates import Gate
from streamstage.messages import Trouble
from streamstage.model.runtime import Model, load_model
from streamstage.outputs.commands import Launcher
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
    bell: Bell
    troubles: dict[str, str]
    """What was missing when these were made."""


class SharedResources:
    """Beds share a model or a sound device, and keep it across a reload."""

    def __init__(self) -> None:
        self.cue_devices: dict[str, str | None] = {}
        """By bed, where the cues of a night that was taken up had been played."""
        self._models: dict[tuple[str, str], Model] = {}
        self._speakers: dict[tuple[str | None, bool], Speaker] = {}
        """By device, and whether it follows the system's default."""

    def make(
        self, config: Config, *, refuse: bool, refuse_devices: bool, alarms: Container[str] = ()
    ) -> dict[str, Resources]:
        """Each bed's, without changing a running bed. `refuse` is as for `Missing`.

        `alarms` are the beds on which a person has set one.
        """
        made, models = {}, dict[str | None, Model]()
        for bed in config.beds:
            missing, path = Missing(refuse=refuse), bed.model or config.model
            with missing.raising("staging_failed"):
                models[path] = models.get(path) or self._model(path, config)
            sounds = any(cue.sounds for cue in config.cues_of(bed.name))
            for_cues = self._speaker(bed, refuse_devices, cues=True) if sounds else None
            cues = CueDelivery(bed.name, for_cues)
            made[bed.name] = _resources(bed, config, models.get(path), cues, missing)
            if bed.wake or bed.name in alarms:
                self.add_alarm_sound(made[bed.name], missing, refuse_devices and bool(bed.wake))
        return made

    def add_alarm_sound(self, resources: Resources, missing: Missing, required: bool) -> None:
        """Open the device of a bed's alarm. One that is not `required` is waited for."""
        bed, bell = resources.bed, resources.bell
        if bed.wake_sound and not bell.speaker:
            from streamstage.outputs.sound.sounds import load_sound

            try:
                speaker, sound = self._speaker(bed, required, cues=False), None
            except InputError as error:
                raise InputError(f"{error} {WITHOUT_SOUND}") from error
            with missing.raising("sound_failed"):
                sound = load_sound(bed.wake_sound)
            bell.give_sound(sound or load_sound("alarm"), speaker)

    def keep_for(self, users: Iterable[Resources]) -> None:
        """Let go of what these do not use, and give each speaker the floor that they ask for."""
        users = list(users)
        used = [thing for one in users for thing in (one.model, one.bell.speaker, one.cues.speaker)]
        self._models = {key: model for key, model in self._models.items() if model in used}
        for device in [device for device, one in self._speakers.items() if one not in used]:
            self._speakers.pop(device).close()
        for speaker in self._speakers.values():
            beds = [one.bed for one in users if (one.cues.speaker or one.bell.speaker) is speaker]
            speaker.set_floor(max((bed.sound_floor or 0.0 for bed in beds), default=0.0))

    def _model(self, path: str | None, config: Config) -> Model:
        model = load_model(path)
        model = self._models.setdefault((model.name, model.manifest.digest), model)
        warm_up(model, slow_waves=any(cue.on == "slow_wave" for cue in config.cues))
        return model

    def _speaker(self, bed: BedConfig, required: bool, *, cues: bool) -> "Speaker":
        """Where no device is named, cues stay on their first, and the alarm rings on any."""
        from streamstage.outputs.sound.speaker import Speaker

        device = bed.sound_device or (self.cue_devices.get(bed.name) if cues else None)
        key = device, not (device or cues)
        if key not in self._speakers:
            try:
                self._speakers[key] = Speaker(
                    device, required=required, stays=cues, exactly=device != bed.sound_device
                )
            except InputError as error:
                raise InputError(f'The bed "{bed.name}" needs to play sound. {error}') from error
        if failure := self._speakers[key].failure:
            log.error("%s: %s The bed starts without sound.", bed.name, failure)
        return self._speakers[key]


def _resources(
    bed: BedConfig,
    config: Config,
    model: Model | None,
    cues: CueDelivery,
    missing: Missing,
) -> Resources:
    for gate in config.gates_of(bed.name):
        Gate(gate, model.classes if model else gate.stages, bed.name)
    for cue in config.cues_of(bed.name):
        with missing.raising("cues_stopped"):
            cues.add(cue)
    command = None
    with missing.raising("command_failed"):
        command = Launcher(bed.wake_command, "The alarm's command") if bed.wake_command else None
    return Resources(bed, config, model, cues, Bell(bed, command), missing.troubles)
