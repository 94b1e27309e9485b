"""What `doctor --bench` finds, and the lines that it gives for a configuration."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from streamstage.base.blocks import Samples, Signal
from streamstage.base.channels import Lead, make_lead
from streamstage.base.front_end import HIGHEST_HIGH_PASS
from streamstage.base.rates import MAX_RATE, MIN_RATE
from streamstage.doctor import costs
from streamstage.doctor.bench.filter_fit import NEAR, Fit, fit_filters
from streamstage.doctor.bench.shorted import amount, shorted_findings
from streamstage.doctor.bench.square_wave import Wave, find_wave
from streamstage.doctor.delivery import delivery_findings, true_rate
from streamstage.doctor.finding import Finding
from streamstage.doctor.listening import Heard
from streamstage.doctor.spectra import step_of
from streamstage.signal.quality import LARGEST, bridge

_FEWEST_HARMONICS = 2
_NO_SQUARE = 0.3  # the share of a wave that the filters do not explain
_SAME_RATE, _SAME_BY_CLOCK = 0.001, 0.005
_UNITS = {"V": 1e6, "mV": 1e3, "uV": 1.0, "nV": 1e-3}
_SMALLER = "Make the wave smaller, take its offset away, or lower the gain."


@dataclass
class Bench:
    """Findings, and the lines of TOML that follow from them."""

    findings: list[Finding] = field(default_factory=list)
    lines: list[str] = field(default_factory=list)

    def add(self, finding: Finding, *lines: str) -> None:
        """A finding with its lines."""
        self.findings.append(finding)
        self.lines += lines


def examine_bench(
    heard: Heard, *, square_hz: float | None = None, square_uv: float | None = None
) -> Bench:
    """Of the first lead or channel that carries a wave, or else of the first lead as shorted."""
    delivery = list(delivery_findings(heard))
    if delivery[-1].subject == "Signal":
        return Bench(delivery)
    for lead in _inputs(heard):
        wave = find_wave(lead.extract(heard.samples), heard.montage.rate)
        if wave and np.sum(np.abs(wave.harmonics) > 5 * wave.errors) >= _FEWEST_HARMONICS:
            bench = Bench([one for one in delivery if one.subject != "Rate"])
            if _square(bench, heard, lead, wave, square_hz, square_uv):
                return bench
    expected = square_hz is not None or square_uv is not None
    return Bench([*delivery, *_shorted(heard, expected=expected)])


def _inputs(heard: Heard) -> Iterator[Lead]:
    montage = heard.montage
    alone = ((column,) for column in range(len(montage.channels)))
    return (make_lead(montage.channels, one) for one in dict.fromkeys([*montage.wiring, *alone]))


def _shorted(heard: Heard, *, expected: bool) -> Iterator[Finding]:
    lead, rate = heard.montage.leads[0], heard.montage.rate
    label, samples = lead.signal.label, lead.extract(heard.samples)
    present = samples[np.abs(samples) < LARGEST]
    if present.size < samples.size / 2:
        yield Finding("problem", "Bench", f"{label} sends few samples. Choose another --channel.")
        return
    if wave := find_wave(samples, rate):
        text = (
            f"Something repeats at {rate / wave.period:.3g} Hz on {label}, but it is no square "
            "wave that is high and low for equal times. It counts as noise."
        )
        yield Finding("problem" if expected else "warning", "Bench", text)
    elif expected:
        text = (
            f"No square wave shows on {label} or any other channel. It must be slower than 25 Hz, "
            "larger than the noise, and last for five periods (--seconds)."
        )
        yield Finding("problem", "Bench", text)
    else:
        yield Finding("ok", "Bench", f"No wave shows on {label}, so its inputs count as shorted.")
    if _at_limits(present, lead.signal).mean() > 0.25 and not 1 < np.unique(present).size < 8:
        text = "The samples are at the converter's limit. Join the inputs to the reference too."
        yield Finding("problem", "Clipping", text)
    elif not np.ptp(present):
        text = (
            "Every sample is the same. The channel is dead, or one step of the converter is "
            "larger than its noise."
        )
        yield Finding("warning", "Noise", text)
    else:
        bridge(samples, math.nan)
        yield from shorted_findings(samples, present, rate, lead.signal.unit)


def _at_limits(samples: Samples, signal: Signal) -> np.ndarray:
    low, high = signal.limits or (-np.inf, np.inf)
    return (samples <= low) | (samples >= high)


def _square(
    bench: Bench, heard: Heard, lead: Lead, wave: Wave, hz: float | None, uv: float | None
) -> bool:
    """False if the wave is no square wave."""
    rate = _rate(bench, heard, wave, hz)
    if abs(rate / heard.montage.rate - 1) > 0.01:  # mains hum then lies elsewhere
        wave = find_wave(lead.extract(heard.samples), rate) or wave
    fit, tops = fit_filters(wave, rate), np.array(wave.flat_tops())
    step, on_time = step_of(wave.samples), wave.keeps_time()
    quiet = wave.noise < max(step or 0.0, 1e-4 * float(np.ptp(wave.samples)))
    railed = _at_limits(tops, lead.signal).any()
    clipped = tops.size > 0 and (railed or not quiet or fit.unexplained > NEAR)
    if fit.unexplained > _NO_SQUARE and on_time and not clipped:
        return False
    text = f"A square wave of {rate / wave.period:.4g} Hz shows on {lead.signal.label}."
    bench.findings.insert(0, Finding("ok", "Bench", text))
    if clipped:
        text = f"The wave is cut off, so gain and filters cannot be measured. {_SMALLER}"
        bench.add(Finding("problem", "Clipping", text))
    elif not on_time:
        text = (
            "The wave's edges wander, so its filters cannot be measured, and the rate is only a "
            "mean. Either samples are lost without being counted, or the clock of the board or "
            "the generator is unsteady."
        )
        bench.add(Finding("problem", "Timing", text))
    else:
        if tops.size and not fit.front_end.high_pass:
            text = (
                "The wave's tops are perfectly flat. Measure again with a wave of half the size: "
                "if that gives another gain, the amplifier clips."
            )
            bench.add(Finding("warning", "Clipping", text))
        _gain(bench, heard, lead, fit.height, step, uv)
        _filters(bench, fit, wave.numbers[-1] * rate / wave.period)
    return True


def _rate(bench: Bench, heard: Heard, wave: Wave, hz: float | None) -> float:
    stated, clocked = heard.montage.rate, true_rate(heard.arrivals)
    if hz and not MIN_RATE * 0.9 <= hz * wave.period <= MAX_RATE:
        text = (
            f"A wave of {hz:g} Hz would make the rate {hz * wave.period:.4g} Hz, which cannot be "
            "staged. Check --square-hz."
        )
        bench.add(Finding("problem", "Rate", text))
        return stated
    if clocked and clocked > 4.5 * stated:  # a fast replay
        clocked = None
    if not (true := hz * wave.period if hz else clocked):
        text = (
            f"{stated:g} Hz as stated. Give the wave's true frequency with --square-hz to check it."
        )
        bench.add(Finding("ok", "Rate", text))
        return stated
    by = "the square wave" if hz else "this computer's clock"
    text = f"{true:.2f} Hz by {by}, and {stated:g} Hz as stated."
    if hz and clocked and abs(clocked / true - 1) > 0.03:
        text += f" This computer's clock gives {clocked:.1f} Hz. Check --square-hz."
        bench.add(
            Finding("warning", "Rate", text), f"# rate = {true:.2f}, if the wave is {hz:g} Hz"
        )
    elif abs(true / stated - 1) < (_SAME_RATE if hz else _SAME_BY_CLOCK):
        bench.add(Finding("ok", "Rate", text), f"# The rate is {stated:g} Hz, as stated.")
    else:
        text += (
            " Put the rate below into the configuration, or correct the rate that the board states."
        )
        bench.add(Finding("warning", "Rate", text), f"rate = {true:.2f}")
    return true


def _gain(
    bench: Bench, heard: Heard, lead: Lead, height: float, step: float | None, uv: float | None
) -> None:
    unit = lead.signal.unit
    text = f"The wave is {amount(height, unit)} from low to high, before the filters"
    if uv is None:
        bench.add(
            Finding("ok", "Gain", f"{text}. Give its true size with --square-uv for the gain.")
        )
        return
    each = uv / height * lead.scales[0]
    text += f", for {uv:g} µV: a gain of {height / uv:.3g}."
    lines = [f"# One unit of the samples is {each:.3g} µV."]
    named = next((name for name, size in _UNITS.items() if abs(each / size - 1) < 0.1), None)
    if unit and abs(height / uv - 1) < 0.1:
        bench.add(Finding("ok", "Gain", text), *lines)
    elif unit:
        text += (
            " The samples are not in the unit that they state. That does not matter to the "
            "default model."
        )
        bench.add(Finding("warning", "Gain", text), *lines, f'unit = "{named or "counts"}"')
    else:
        lines += [f'unit = "{named}"'] if named else []
        bench.add(Finding("ok", "Gain", f"{text} One unit is {each:.3g} µV."), *lines)
    if step and (count := step * uv / height) >= costs.HARMLESS_STEP:
        text = f"{count:.3g} µV a count. {costs.of_step(count)} {costs.FINER}"
        bench.add(Finding("warning", "Resolution", text))


def _filters(bench: Bench, fit: Fit, top: float) -> None:
    found, doubt = fit.front_end, "Another filter may fit as well: measure again with "
    if fit.unexplained > NEAR:
        text = (
            f"Butterworth filters leave {fit.unexplained:.0%} of the wave unexplained, so those "
            "below are only the nearest. Switch off any filter in the board's program."
        )
        bench.add(Finding("warning", "Filters", text))
    if found.high_pass > HIGHEST_HIGH_PASS:
        text = (
            f"Its corner is above {HIGHEST_HIGH_PASS} Hz, which removes the rhythms of sleep. "
            "Lower it to 0.16 Hz."
        )
        bench.add(Finding("problem", "High-pass", text))
    else:
        cost = costs.of_high_pass(found.high_pass, found.high_pass_order)
        advice = "" if fit.high_pass_sure else f"{doubt}a wave of 1 Hz or slower, for longer."
        text = _corner(found.high_pass, found.high_pass_order) or "None shows."
        _filter(bench, "high_pass", found.high_pass, found.high_pass_order, text, cost, advice)
    cost = costs.of_low_pass(found.low_pass, found.low_pass_order)
    advice = "" if fit.low_pass_sure else f"{doubt}a larger wave of 1 to 5 Hz, for longer."
    text = _corner(found.low_pass, found.low_pass_order) or f"None shows up to {top:.0f} Hz."
    _filter(bench, "low_pass", found.low_pass, found.low_pass_order, text, cost, advice)


def _corner(hz: float, order: int) -> str:
    return f"At {hz:.3g} Hz, of order {order}." if hz else ""


def _filter(
    bench: Bench, key: str, hz: float, order: int, text: str, cost: str, doubt: str
) -> None:
    lines = [f"{key} = {float(f'{hz:.3g}'):g}" + "  # not sure" * bool(doubt)]
    lines += [f"{key}_order = {order}"] if hz else []
    said, subject = " ".join(filter(None, [text, cost, doubt])), key.replace("_", "-").capitalize()
    bench.add(Finding("warning" if cost or doubt else "ok", subject, said), *lines)
