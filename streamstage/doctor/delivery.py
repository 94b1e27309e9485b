"""Whether the samples came, all of them and at their rate."""

from collections.abc import Iterator

import numpy as np

from streamstage.doctor.finding import Finding, grade
from streamstage.doctor.listening import Heard
from streamstage.signal import quality

SHORTEST_SECONDS = 4


def delivery_findings(heard: Heard) -> Iterator[Finding]:
    """The last has the subject `Signal` if too little came to judge anything else."""
    if heard.interruption:
        yield Finding("problem", "Connection", f"The source stopped: {heard.interruption}.")
    present = (np.abs(heard.samples) < quality.LARGEST).any(axis=1)
    if (seconds := present.sum() / heard.montage.rate) < SHORTEST_SECONDS:
        text = f"Only {seconds:.1f} s of samples came, which is too little to judge."
        yield Finding("problem", "Signal", text)
        return
    yield _rate(heard)
    yield _loss(1 - present.mean(), heard.bad_packets)


def true_rate(arrivals: list[tuple[float, int]]) -> float | None:
    """Samples a second by this computer's clock, or None with under 3 s to go by.

    Delivery can be late but never early, so the slope is taken between the promptest arrival
    of the first third and that of the last. Bursts and an opening backlog then do no harm.
    """
    if len(arrivals) < 4 or arrivals[-1][0] - arrivals[0][0] < 3:
        return None
    times, counts = np.array(arrivals).T
    third = (times[-1] - times[0]) / 3
    early, late = times <= times[0] + third, times >= times[-1] - third
    first, last = 0, -1
    for _ in range(3):
        rate = (counts[last] - counts[first]) / (times[last] - times[first])
        delay = times - counts / rate
        first, last = (int(np.argmin(np.where(part, delay, np.inf))) for part in (early, late))
    return float((counts[last] - counts[first]) / (times[last] - times[first]))


def _rate(heard: Heard) -> Finding:
    if heard.warning:
        return Finding("warning", "Rate", heard.warning)
    nominal, true = heard.montage.signal.rate, true_rate(heard.arrivals)
    if true is None:
        return Finding("ok", "Rate", f"{nominal:g} Hz as stated; not checked against the clock.")
    text = f"{true:.1f} Hz by this computer's clock, and {nominal:g} Hz as stated."
    error = abs(true / nominal - 1)
    if error <= 0.015:
        return Finding("ok", "Rate", text)
    text += (
        " Every rhythm will seem shifted: give the true rate with --rate, or correct the rate "
        "that the source states."
    )
    if true > 1.5 * nominal:
        return Finding("warning", "Rate", f"{text} If this is a fast replay, all is well.")
    return Finding("warning" if error < 0.1 else "problem", "Rate", text)


def _loss(share: float, bad_packets: int) -> Finding:
    if not share and not bad_packets:
        return Finding("ok", "Loss", "No samples were lost.")
    verdict = grade(share, 0.01, quality.DAMAGED_SHARE)
    text = f"{share:.2%} of the samples were lost"
    text += f"; damaged packets: {bad_packets}." if bad_packets else "."
    remedy = " Bring the receiver closer, away from Wi-Fi and USB 3 devices, or check the cable."
    return Finding(verdict, "Loss", text if verdict == "ok" else text + remedy)
