"""Writes EDF and BDF files for tests, with code that shares nothing with the reader."""

from pathlib import Path

import numpy as np


def write_edf(
    path,
    signals,
    rate=100,
    *,
    unit="uV",
    limits=None,
    record_seconds=1,
    annotations=(),
    onsets=None,
    start="20.12.2622.30.00",
):
    """Write an array, or a dict of label to array, and return the path. `.bdf` gives 24 bits.

    `rate` and `unit` may be dicts by label. `limits` defaults to twice the largest amplitude.
    `annotations` are (onset, duration, text). `onsets`, one per record, make the file an EDF+D.
    Samples beyond the last whole record are left out.
    """
    path = Path(path)
    if not isinstance(signals, dict):
        signals = {"EEG Fpz-Cz": signals}
    kind, width = ("BDF", 3) if path.suffix.lower() == ".bdf" else ("EDF", 2)
    top = 2 ** (8 * width - 1) - 1
    described, data = [], []
    for label, samples in signals.items():
        count = round(_for(label, rate) * record_seconds)
        peak = float(f"{2 * np.abs(samples).max(initial=0) or 1:.2g}")
        low, high = limits or (-peak, peak)
        digital = np.rint((np.asarray(samples) - low) / (high - low) * 2 * top - top)
        whole = digital.clip(-top, top).astype("<i4")[: len(samples) // count * count]
        data.append(whole.view("u1").reshape(-1, 4)[:, :width].reshape(-1, count * width))
        described.append((label, "", _for(label, unit), low, high, -top, top, "", count, ""))
    records = min(map(len, data), default=1)
    reserved = ""
    if annotations or onsets is not None:
        reserved = f"{kind}+{'C' if onsets is None else 'D'}"
        times = np.arange(records) * record_seconds if onsets is None else onsets
        data.append(_annotation_records(times, annotations, width))
        count = data[-1].shape[1] // width
        described.append((f"{kind} Annotations", "", "", -1, 1, -top - 1, top, "", count, ""))
    header = b"\xffBIOSEMI" if width == 3 else _field(0, 8)
    fixed = ("X X X X", "Startdate X X X X", start, 256 * (len(data) + 1), reserved, records)
    header += b"".join(map(_field, fixed, (80, 80, 16, 8, 44, 8)))
    header += _field(record_seconds if signals else 0, 8) + _field(len(data), 4)
    for column, length in enumerate((16, 80, 8, 8, 8, 8, 8, 80, 8, 32)):
        header += b"".join(_field(signal[column], length) for signal in described)
    path.write_bytes(header + np.hstack([part[:records] for part in data]).tobytes())
    return path


def _for(label, setting):
    return setting[label] if isinstance(setting, dict) else setting


def _field(value, length):
    raw = (f"{value:g}" if isinstance(value, float) else str(value)).encode()
    assert len(raw) <= length, value
    return raw.ljust(length)


def _annotation_records(times, annotations, width):
    lists = [f"{time:+.6f}\x14\x14\0".encode() for time in times]
    for index, (onset, duration, text) in enumerate(annotations):
        lists[index % len(lists)] += f"{onset:+.6f}\x15{duration:.6f}\x14{text}\x14\0".encode()
    length = (max(map(len, lists)) // width + 1) * width
    raw = b"".join(entry.ljust(length, b"\0") for entry in lists)
    return np.frombuffer(raw, "u1").reshape(len(lists), length)
