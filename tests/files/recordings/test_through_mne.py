import gzip
import os
import sys
import zipfile

import mne
import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose

from streamstage.base.errors import InputError
from streamstage.files.folders import files_under, holds_signals
from streamstage.files.recordings import files_of
from tests.files.recordings.reading import read

VALUES = np.random.default_rng(7).normal(0, 30, (2, 4000)).astype("<f4")
LABELS = ["O1", "F4"]


def brainvision(folder, markers=""):
    (folder / "night.eeg").write_bytes(VALUES.T.tobytes())
    common = "[Common Infos]\nCodepage=UTF-8\nDataFile=night.eeg\n"
    (folder / "night.vmrk").write_text(
        f"Brain Vision Data Exchange Marker File, Version 1.0\n{common}[Marker Infos]\n"
        f"Mk1=New Segment,,1,1,0,20260102230000000000\n{markers}"
    )
    (folder / "night.vhdr").write_text(
        f"Brain Vision Data Exchange Header File Version 1.0\n{common}MarkerFile=night.vmrk\n"
        "DataFormat=BINARY\nDataOrientation=MULTIPLEXED\nNumberOfChannels=2\n"
        "SamplingInterval=8000\n[Binary Infos]\nBinaryFormat=IEEE_FLOAT_32\n"
        "[Channel Infos]\nCh1=O1,,1,µV\nCh2=F4,,1,µV\n",
        "utf-8",
    )
    return folder / "night.vhdr"


def eeglab(folder, data="night.fdt"):
    if isinstance(data, str):
        (folder / data).write_bytes(VALUES.T.tobytes())
    places = np.array([(label,) for label in LABELS], [("labels", object)])
    fields = {"nbchan": 2, "pnts": 4000, "trials": 1, "srate": 125.0, "xmin": 0.0, "event": []}
    scipy.io.savemat(folder / "night.set", {"EEG": fields | {"data": data, "chanlocs": places}})
    return folder / "night.set"


def eeglab_in_one_file(folder):
    return eeglab(folder, VALUES)


def fif(folder):
    raw = mne.io.RawArray(VALUES * 1e-6, mne.create_info(LABELS, 125, "eeg"), verbose="error")
    raw.save(folder / "night.fif", verbose="error")
    return folder / "night.fif"


def assert_is_the_night(path):
    signal, samples = read(path)
    assert (signal.label, signal.rate, signal.unit) == ("F4", 125, "uV")
    assert_allclose(samples, VALUES[1], rtol=1e-6)


@pytest.mark.parametrize("write", [brainvision, eeglab, eeglab_in_one_file, fif])
def test_a_recording_reads_alike_plain_zipped_and_gzipped(tmp_path, write):
    path = write(tmp_path)
    parts = list(files_under(tmp_path))
    assert list(filter(holds_signals, parts)) == [path]
    assert sorted(files_of(path)) == parts
    for part in parts:
        assert_is_the_night(part)
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        for part in parts:
            archive.write(part, f"folder/{part.name}")
            part.with_name(f"{part.name}.gz").write_bytes(gzip.compress(part.read_bytes()))
            part.unlink()
    assert_is_the_night(tmp_path / "a.zip")
    assert_is_the_night(path.with_name(f"{path.name}.gz"))


def test_without_mne_the_message_names_the_extra(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "mne", None)
    with pytest.raises(InputError, match=r"BrainVision.*streamstage\[mne\]"):
        read(brainvision(tmp_path))


def test_a_pause_that_is_closed_up_gets_a_warning(tmp_path, caplog):
    assert_is_the_night(brainvision(tmp_path))
    assert not caplog.text
    assert_is_the_night(brainvision(tmp_path, "Mk2=New Segment,,2000,1,0,20260102233000000000"))
    assert "paused or cut" in caplog.text


@pytest.mark.parametrize("write", [brainvision, eeglab, fif])
def test_a_damaged_file_is_refused_by_its_kind(tmp_path, write):
    (path := write(tmp_path)).write_bytes(path.read_bytes()[:150])
    with pytest.raises(InputError, match="not a readable"):
        read(path)


def test_a_header_without_its_samples_names_what_is_missing(tmp_path):
    path = brainvision(tmp_path)
    path.with_suffix(".eeg").unlink()
    with pytest.raises(InputError, match=r"night\.eeg"):
        read(path)


def test_brainvision_files_that_were_renamed_together_are_read(tmp_path):
    brainvision(tmp_path)
    for part in list(tmp_path.iterdir()):
        part.rename(part.with_stem("monday"))
    assert_is_the_night(tmp_path / "monday.vhdr")


def test_a_split_fif_is_read_whole_when_each_part_is_gzipped(tmp_path):
    values = np.tile(VALUES, 40)
    raw = mne.io.RawArray(values * 1e-6, mne.create_info(LABELS, 1000, "eeg"), verbose="error")
    parts = raw.save(tmp_path / "night.fif", split_size="2MB", verbose="error")
    for part in parts:
        part.with_suffix(".fif.gz").write_bytes(gzip.compress(part.read_bytes(), 0))
        part.unlink()
    assert len(files_of(tmp_path / "night.fif.gz")) == len(parts) > 1
    assert_allclose(read(tmp_path / "night.fif.gz")[1], values[1], rtol=1e-6)


@pytest.mark.parametrize("name", ["night.vhdr", "night.vmrk"])
def test_a_header_or_marker_file_of_5_gb_is_refused_unread(tmp_path, name):
    header = brainvision(tmp_path)
    os.truncate(tmp_path / name, 5 * 10**9)
    with pytest.raises(InputError, match=f"{name} holds 5.00 GB"):
        read(header)
