"""One test for the two libraries that write EDF+ and BDF+."""

import importlib.util
import resource
import signal
import sys
from datetime import datetime

import mne
import numpy as np
import pytest

from streamstage.files.annotations import Annotation
from streamstage.files.edf_writing import EdfContent, Trace, write_edf
from streamstage.files.recordings import open_recording

START = datetime(2026, 12, 20, 22, 30, 5, 394_000)
NOTES = [Annotation(0, 30, "Sleep stage W"), Annotation(1.5, 0, "Note: Tür"), Annotation(2, 1, "x")]


@pytest.fixture(params=["pyedflib", "edfio"])
def library(request, monkeypatch):
    if not importlib.util.find_spec(request.param):
        pytest.skip("pyedflib has no wheel for this Python")
    monkeypatch.setitem(
        sys.modules, {"pyedflib": "edfio", "edfio": "pyedflib"}[request.param], None
    )


def content(bdf=False, count=4):
    top = 2**23 - 1 if bdf else 2**15 - 1
    codes = np.random.default_rng(0).integers(-top, top, (count, 975, 2), np.int32)
    traces = [Trace("AF7-TP10", "uV", -279.203, 1.1, top), Trace("B", "", 74_000.0, 75_016.01, top)]
    return EdfContent(
        start=START.replace(microsecond=394_007),
        equipment="streamstage",
        annotations=NOTES,
        patient="bed_1",
        bdf=bdf,
        traces=traces,
        records=codes,
        count=count,
        per_record=975,
        seconds=2.0,
    )


@pytest.mark.parametrize("name", ["night.edf", "night.bdf"])
def test_either_library_writes_the_same_samples_header_and_annotations(library, tmp_path, name):
    written = content(bdf=name.endswith("bdf"))
    write_edf(path := tmp_path / name, written)
    recording = open_recording(path)
    assert recording.start == START
    assert list(recording.annotations()) == NOTES
    assert path.read_bytes()[8:168].split() == (
        b"bed_1 X X X Startdate 20-DEC-2026 X X streamstage".split()
    )
    samples = np.concatenate([block.samples for block in recording.blocks([0, 1])])
    for at, trace in enumerate(written.traces):
        channel, step = recording.channels[at], (trace.high - trace.low) / (2 * trace.digital)
        assert (channel.label, channel.unit, channel.rate) == (trace.label, trace.unit, 487.5)
        expected = trace.low + (written.records[..., at].ravel() + trace.digital) * step
        np.testing.assert_allclose(samples[:, at], expected, rtol=0, atol=step / 2)
    raw = mne.io.read_raw(path, verbose="error")
    assert list(raw.annotations.description) == [note.text for note in NOTES]


def test_either_library_writes_annotations_alone(library, tmp_path):
    path = tmp_path / "stages.edf"
    start = START.replace(microsecond=0)
    write_edf(path, EdfContent(start=start, equipment="streamstage", annotations=NOTES))
    assert list(mne.read_annotations(path).onset) == [0, 1.5, 2]
    assert list(open_recording(path).annotations()) == NOTES


@pytest.mark.parametrize("short", [10, 9000])
def test_either_library_reports_a_full_disk(library, tmp_path, short):
    write_edf(whole := tmp_path / "whole.edf", content())
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    assert signal.getsignal(signal.SIGXFSZ) == signal.SIG_IGN
    with pytest.raises(OSError):
        resource.setrlimit(resource.RLIMIT_FSIZE, (whole.stat().st_size - short, limits[1]))
        try:
            write_edf(tmp_path / "night.edf", content())
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def test_on_windows_a_path_with_other_letters_is_kept_from_the_c_library(tmp_path, monkeypatch):
    pyedflib = pytest.importorskip("pyedflib")
    monkeypatch.delattr(pyedflib, "EdfWriter")
    monkeypatch.setattr(sys, "platform", "win32")
    write_edf(tmp_path / "Łóżko.edf", content())
    assert open_recording(tmp_path / "Łóżko.edf").start == START
