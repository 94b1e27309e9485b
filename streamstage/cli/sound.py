"""`streamstage sound`."""

import contextlib
import time
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import click

from streamstage.base.errors import InputError
from streamstage.cli.config_file import choose_table, config_without_source
from streamstage.cli.printable import printable
from streamstage.daemon.config import BedConfig, Config
from streamstage.daemon.settings_file import read_settings
from streamstage.loop.cue_settings import CueSettings
from streamstage.outputs.sound.devices import refusal
from streamstage.outputs.sound.sounds import Sound, load_sound
from streamstage.outputs.sound.speaker import Speaker, output_devices

_MARGIN = 0.3
"""Seconds of silence on either side, for a speaker that wakes or drains slowly."""


class _Trial(NamedTuple):
    sounds: Sequence[str]
    volume: float
    device: str | None = None
    key: str = "volume"


@click.command()
@click.argument("sound", required=False)
@click.option(
    "--volume",
    type=float,
    metavar="V",
    help="The volume, above 0 and up to 1, where 1 is full scale. Default: the volume of the cue "
    "or of the alarm.",
)
@click.option(
    "--device",
    metavar="NAME",
    help="The output to play on, by its name or a part of it. Default: the system's.",
)
@click.option("--list", "listing", is_flag=True, help="List the output devices, and play nothing.")
@click.option(
    "--config",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="Take the sound, the volume and the output from this configuration.",
)
@click.option(
    "--cue", metavar="NAME", help="Which cue of the configuration to play, if several have a sound."
)
@click.option(
    "--bed", metavar="NAME", help="Which bed of the configuration to use, if it has several."
)
def command(
    sound: str | None,
    volume: float | None,
    device: str | None,
    listing: bool,
    config: Path | None,
    cue: str | None,
    bed: str | None,
) -> None:
    """Play SOUND as a cue would, to find its volume before bedtime.

    SOUND is one of the built-in sounds pink, chime and alarm, or a WAV, FLAC, MP3 or Ogg file. The
    default is pink, a burst of pink noise. An option overrides the same setting in --config.
    """
    if listing:
        if not (names := output_devices()):
            raise refusal("No sound can be played.", names)
        click.echo("\n".join(map(printable, names)))
        return
    if volume is not None and not 0 < volume <= 1:
        raise InputError(
            f"--volume {volume:g} is not allowed. Give a number above 0 and up to 1, where 1 is "
            "full scale."
        )
    if (cue or bed) and not config:
        raise InputError("--cue and --bed choose from a configuration. Give it with --config.")
    trial = (
        _configured(config_without_source(read_settings(config), config), sound, cue, bed)
        if config
        else _plain(sound)
    )
    sounds = [load_sound(name) for name in ([sound] if sound else trial.sounds)]
    volume = volume or trial.volume
    with contextlib.closing(Speaker(device or trial.device)) as speaker:
        for one in sounds:
            _play(speaker, one, volume)
    click.echo(
        f"If that was right at the pillow, keep {trial.key} = {volume:g} and leave the system's "
        "volume as it is. If not, try another --volume."
    )


def _play(speaker: Speaker, sound: Sound, volume: float) -> None:
    click.echo(printable(f"Playing {sound.name} at {volume:g} on {speaker.title}."))
    speaker.play(sound, at=time.time() + _MARGIN, volume=volume, group="test")
    end = time.monotonic() + sound.seconds + 2 * _MARGIN
    while time.monotonic() < end:
        time.sleep(0.05)
        if failure := speaker.failure or speaker.muted:
            raise InputError(failure)


def _plain(sound: str | None) -> _Trial:
    if sound == "alarm":
        return _of_alarm(BedConfig(source=""))
    return _Trial(["pink"], CueSettings(name="test", gate="test").volume)


def _of_alarm(bed: BedConfig) -> _Trial:
    if not bed.wake_sound:
        raise InputError(f'The alarm of the bed "{bed.name}" has no sound. Give it a wake_sound.')
    return _Trial([bed.wake_sound], bed.wake_volume, bed.sound_device, "wake_volume")


def _configured(config: Config, sound: str | None, cue: str | None, name: str | None) -> _Trial:
    bed = choose_table(config.beds, name, "bed", "The configuration has")
    cues = [one for one in config.cues_of(bed.name) if one.sounds]
    if not cue and (sound == "alarm" or (bed.wake and not cues)):
        return _of_alarm(bed)
    if not cue and not cues:
        return _plain(sound)._replace(device=bed.sound_device)
    if not cues:
        raise InputError(f'The bed "{bed.name}" has no cue with a sound. Give "{cue}" one.')
    chosen = choose_table(cues, cue, "cue", f'With a sound, the bed "{bed.name}" has')
    return _Trial(chosen.sounds, chosen.volume, bed.sound_device)
