"""Whether this computer can stage and keep a night."""

import importlib.metadata
import importlib.util
import platform
import shutil
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from streamstage.base.errors import InputError
from streamstage.base.liblsl import load_pylsl
from streamstage.base.power import KeepAwake, battery_warning
from streamstage.doctor.finding import Finding
from streamstage.doctor.listening import Heard
from streamstage.model.runtime import load_model
from streamstage.store.rows import LONG_NIGHT_HOURS, bytes_per_hour

_ROOM_FOR_A_NIGHT = 300e6
_USUAL_NIGHT_HOURS = 8


def check_installation(
    *, model: str | None, data_dir: Path, extras: Mapping[str, Sequence[str]]
) -> Iterator[Finding]:
    """`extras` gives the modules of each optional extra."""
    version = importlib.metadata.version("streamstage")
    system = f"{platform.system()} {platform.machine()}"
    yield Finding("ok", "Version", f"{version}, on Python {platform.python_version()}, {system}.")
    yield _model(model)
    yield _lsl()
    yield _data_folder(data_dir)
    yield from _power()
    yield _extras(extras)


def check_room(folder: Path, heard: Heard) -> Iterator[Finding]:
    """Whether the disk holds a long night of what was heard. Silent if that cannot be known."""
    if not len(heard.samples):
        return
    try:
        free = _free_bytes(folder)
    except OSError:
        return  # `check_installation` reports it
    hourly = bytes_per_hour(heard.samples, heard.montage.rate)
    night = hourly * LONG_NIGHT_HOURS
    text = (
        f"{len(heard.montage.channels)} ch take about {hourly / 1e6:,.0f} MB an hour, and "
        f"{night / 1e6:,.0f} MB in {LONG_NIGHT_HOURS} hours."
    )
    if free >= night:
        yield Finding("ok", "Room", text)
        return
    text += (
        f" {folder} has room for only {free / hourly:.1f} hours. Make room, choose another folder "
        "with --data-dir, or keep fewer channels with --store-channels."
    )
    yield Finding("problem" if free < hourly * _USUAL_NIGHT_HOURS else "warning", "Room", text)


def _free_bytes(folder: Path) -> int:
    """Raises `OSError` if the folder could not be written."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    with tempfile.TemporaryFile(dir=nearest):
        return shutil.disk_usage(nearest).free


def _model(path: str | None) -> Finding:
    try:
        model = load_model(path)
    except InputError as error:
        return Finding("problem", "Model", str(error))
    return Finding("ok", "Model", f"{model.name} loads, and stages a test signal.")


def _lsl() -> Finding:
    try:
        major, minor = divmod(load_pylsl().library_version(), 100)
    except InputError as error:
        return Finding("warning", "LSL", str(error))
    return Finding("ok", "LSL", f"liblsl {major}.{minor}.")


def _data_folder(folder: Path) -> Finding:
    try:
        free = _free_bytes(folder)
    except OSError as error:
        text = f"{folder} cannot be written: {error.strerror}. Choose another with --data-dir."
        return Finding("problem", "Data folder", text)
    if free < _ROOM_FOR_A_NIGHT:
        text = (
            f"{folder} has only {free / 1000000.0:.0f} MB free. Make room, or choose another "
            "folder with --data-dir."
        )
        return Finding("problem", "Data folder", text)
    return Finding("ok", "Data folder", f"{folder}, with {free / 1e9:.1f} GB free.")


def _power() -> Iterator[Finding]:
    battery, suspend = battery_warning(), KeepAwake.trial()
    plugged_in = "The computer does not run on a battery."
    awake = "The computer can be kept awake. Leave a laptop's lid open."
    yield Finding("warning" if battery else "ok", "Power", battery or plugged_in)
    yield Finding("warning" if suspend else "ok", "Suspend", suspend or awake)


def _extras(extras: Mapping[str, Sequence[str]]) -> Finding:
    present = [name for name in extras if all(map(importlib.util.find_spec, extras[name]))]
    absent = [name for name in extras if name not in present]
    text = f"Installed: {', '.join(present) or 'none'}."
    return Finding(
        "ok", "Extras", f"{text} Not installed: {', '.join(absent)}." if absent else text
    )
