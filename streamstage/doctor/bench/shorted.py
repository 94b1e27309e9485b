"""What a board gives while its inputs are joined: noise, hum and the size of a count."""

import math
from collections.abc import Iterator

import numpy as np
from scipy import signal

from streamstage.base.blocks import Samples
from streamstage.doctor import costs
from streamstage.doctor.finding import Finding
from streamstage.doctor.spectra import step_of
from streamstage.signal.quality import MAINS

_BAND = (0.5, 40.0)
_NOT_SHORTED = 50.0  # µV RMS
_MUCH_HUM, _CLEAR_HUM = 5.0, 3.0  # µV RMS; times the power of the noise beside it
_FEWEST_COUNTS = 0.3  # RMS, under which rounding hides the noise
_UNKNOWN = " A square wave with --square-uv tells what that is in µV."


def shorted_findings(
    samples: Samples, present: Samples, rate: float, unit: str
) -> Iterator[Finding]:
    """`samples` has its holes bridged, and `present` leaves them out. `unit` is µV or empty."""
    size = min(round(4 * rate), samples.size)
    hz, _, frames = signal.spectrogram(samples, rate, "hann", size, size // 2, detrend="linear")
    # Frames in which it settled, or was touched, say nothing of the board.
    loudness = frames.sum(axis=0)
    power = frames[:, loudness <= 3 * np.median(loudness)].mean(axis=1) * hz[1]
    hums = {mains: _take_hum(power, hz, abs(mains - rate * round(mains / rate))) for mains in MAINS}
    noise = math.sqrt(power[(hz >= _BAND[0]) & (hz <= _BAND[1])].sum())
    step = step_of(present)
    yield _noise(noise, math.sqrt(power[hz >= _BAND[0]].sum()), step, unit)
    yield _hum(hums, unit)
    yield _resolution(step, unit)


def amount(value: float, unit: str) -> str:
    """To three digits."""
    figure = f"{float(f'{value:.3g}'):g}"
    return f"{figure} {'µV' if unit else 'unit' if figure == '1' else 'units'}"


def _take_hum(power: Samples, hz: Samples, at: float) -> float:
    """Its RMS, or 0 if it does not stand out. The noise beside it takes its place in `power`."""
    on, beside = np.abs(hz - at) <= 2, np.abs(hz - at) <= 6
    floor = float(np.median(power[beside]))
    if power[on].max() <= _CLEAR_HUM * floor:
        return 0.0
    on &= np.abs(hz - hz[on][np.argmax(power[on])]) <= 1
    excess, power[on] = float((power[on] - floor).sum()), floor
    return math.sqrt(max(excess, 0.0))


def _noise(noise: float, whole: float, step: float | None, unit: str) -> Finding:
    text = (
        f"{amount(noise, unit)} RMS from {_BAND[0]:g} to {_BAND[1]:g} Hz, and "
        f"{amount(whole, unit)} up to half the rate, without the hum."
    )
    if step and whole < _FEWEST_COUNTS * step:
        text += " That is well under one count, so the true noise is hidden."
    if not unit:
        return Finding("ok", "Noise", text + _UNKNOWN)
    if noise > _NOT_SHORTED:
        advice = (
            "That is more than EEG has. The inputs are probably open, or the unit is wrong "
            "(--unit). If a slow square wave is connected, listen for longer with --seconds."
        )
        return Finding("problem", "Noise", f"{text} {advice}")
    if noise < costs.HARMLESS_NOISE:
        return Finding("ok", "Noise", text)
    advice = "Raise the gain before the converter, and try a battery."
    return Finding("warning", "Noise", f"{text} {costs.of_noise(noise)} {advice}")


def _hum(hums: dict[int, float], unit: str) -> Finding:
    mains = max(hums, key=hums.__getitem__)
    if not hums[mains]:
        return Finding("ok", "Mains hum", "None stands out from the noise.")
    text = f"{amount(hums[mains], unit)} RMS at {mains} Hz."
    if not unit or hums[mains] < _MUCH_HUM:
        return Finding("ok", "Mains hum", text)
    advice = "It will be larger on a head. Try a battery, and shorten or twist the input wires."
    return Finding("warning", "Mains hum", f"{text} {advice}")


def _resolution(step: float | None, unit: str) -> Finding:
    if step is None:
        return Finding(
            "ok", "Resolution", "The converter's steps are too small to measure beside the noise."
        )
    text = f"{amount(step, unit)} a count."
    if not unit:
        return Finding("ok", "Resolution", text + _UNKNOWN)
    if step < costs.HARMLESS_STEP:
        return Finding("ok", "Resolution", text)
    return Finding("warning", "Resolution", f"{text} {costs.of_step(step)} {costs.FINER}")
