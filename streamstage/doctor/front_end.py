"""Whether the front end is good enough, as far as EEG that came through it can show."""

import math
from collections.abc import Iterator

import numpy as np

from streamstage.base.blocks import Samples
from streamstage.base.channels import Lead
from streamstage.base.front_end import FrontEnd
from streamstage.doctor import costs, spectra
from streamstage.doctor.finding import Finding
from streamstage.doctor.listening import Heard
from streamstage.signal.quality import LARGEST, NOISE_LIMIT

_FEWEST_SLOW_WAVES = -2.0  # dB
_LOUDEST_FLOOR = 9.5
"""µV RMS up to half the rate. A good laboratory's recorder had 7."""
_NEAREST_FLOOR = 5.5  # dB below the EEG, where the unit is not known
_MEASURE = '"streamstage doctor --bench" measures it'


def slow_wave_finding(
    heard: Heard, undone: FrontEnd, samples: Samples | None, decibels: float = 0.0
) -> Finding | None:
    """`samples` are without holes, or None if none were usable. `decibels` is `slow_waves`."""
    harm = "the slow waves that N3 (deep sleep) needs."
    corner, order = undone.high_pass, undone.high_pass_order
    if undone.high_pass_basis == "unknown" and (
        cost := costs.of_high_pass(heard.high_pass or 0, 1)
    ):
        text = f"The device's own high-pass, at about {heard.high_pass:g} Hz, weakens {harm} {cost}"
        return Finding("warning", "Slow waves", f"{text} Give --high-pass {heard.high_pass:g}.")
    if samples is None:
        return None
    if decibels < _FEWEST_SLOW_WAVES or spectra.lacks_slow_waves(
        samples, heard.montage.rate, undone
    ):
        text = (
            f"There is little below 1 Hz{', even with the high-pass undone' * bool(corner)}. A "
            f"high-pass in the device or its program probably weakens {harm} "
            f"{costs.of_unknown_high_pass()} If it can be set, choose 0.16 Hz. Otherwise "
            f"{_MEASURE}, and you can declare it with --high-pass."
        )
        return Finding("warning", "Slow waves", text)
    if cost := costs.of_high_pass(corner, order):
        return Finding("ok", "Slow waves", f"The high-pass at {corner:g} Hz is undone. {cost}")
    return Finding("ok", "Slow waves", "No high-pass shows.")


def fast_wave_finding(samples: Samples, rate: float, undone: FrontEnd) -> Finding:
    """Of samples without holes."""
    corner = undone.low_pass
    if spectra.lacks_fast_waves(samples, rate, undone):
        text = (
            f"There is little above 20 Hz{', even with the low-pass undone' * bool(corner)}. A "
            "low-pass in the device or its program probably weakens the fast activity that tells "
            f"wake from sleep. {costs.of_unknown_low_pass()} If it can be set, choose 40 Hz or "
            f"more. Otherwise {_MEASURE}, and you can declare it with --low-pass."
        )
        return Finding("warning", "Fast waves", text)
    if cost := costs.of_low_pass(corner, undone.low_pass_order):
        return Finding("ok", "Fast waves", f"The low-pass at {corner:g} Hz is undone. {cost}")
    return Finding("ok", "Fast waves", "No low-pass shows.")


def noise_finding(samples: Samples, rate: float, unit: str, share: float, rms: float) -> Finding:
    """`share` is `noise_ratio`, and `rms` is that of the conditioned signal."""
    text, remedy = f"Broadband noise is {share:.0%} of the signal", ""
    if floor := spectra.noise_floor(samples, rate):
        if unit and floor.whole > _LOUDEST_FLOOR and floor.rms > costs.HARMLESS_NOISE:
            remedy = (
                f" It is steady, with {floor.whole:.0f} µV RMS, of which {floor.rms:.0f} lie below "
                f"40 Hz. {costs.of_noise(floor.rms)}"
            )
        elif not unit and floor.below_eeg < _NEAREST_FLOOR:
            eeg = math.sqrt(max(rms**2 - floor.rms**2, rms**2 / 9))
            remedy = f" It is steady. {costs.of_noise(costs.USUAL_RMS * floor.rms / eeg)}"
    if share <= NOISE_LIMIT and not remedy:
        return Finding("ok", "Noise", f"{text}.")
    text += ": epochs will be marked noisy." if share > NOISE_LIMIT else "."
    advice = (
        f"Relax the jaw and forehead. If it stays, check the electrodes; {_MEASURE} in the board."
    )
    return Finding("warning", "Noise", f"{text}{remedy} {advice}")


def resolution_findings(heard: Heard, lead: Lead, rms: float | None) -> Iterator[Finding]:
    """By each electrode's own counts. `rms` is the lead's, if any of it was usable."""
    steps = []
    for column, scale in zip(lead.indices, lead.scales, strict=True):
        samples = heard.samples[:, column]
        samples = samples[np.abs(samples) < LARGEST]
        # A channel that jumps between its rails, or is stuck, has no counts to see.
        if np.unique(samples).size > 2 and (step := spectra.step_of(samples)):
            steps.append(step * scale)
    if not steps or not (lead.signal.unit or rms):
        return
    step = max(steps)
    text = f"{step:.2g} µV a count." if step < 10 else f"{step:.0f} µV a count."
    if rms and not lead.signal.unit:
        text, step = f"A count is {step / rms:.1%} of the EEG's RMS.", costs.USUAL_RMS * step / rms
    if step < costs.HARMLESS_STEP or (rms and max(steps) < 0.05 * rms):  # or the unit is wrong
        yield Finding("ok", "Resolution", text)
    else:
        yield Finding("warning", "Resolution", f"{text} {costs.of_step(step)} {costs.FINER}")
