import os
import subprocess
import sys
import time
import uuid
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field

import numpy as np
import pylsl
import pytest

from streamstage.base import liblsl as lsl_library
from streamstage.base.errors import InputError
from streamstage.signal.timing.timeline import Timeline
from streamstage.sources.base import SourceLost
from streamstage.sources.lsl import inlet as lsl_inlet
from streamstage.sources.lsl import source as lsl
from streamstage.sources.lsl import twins
from streamstage.sources.lsl.source import LslOptions, LslSource
from tests.processes import wait_for
from tests.wire import outlet

MUSE = ("TP9", "AF7", "AF8", "TP10", "Right AUX")


def connected(name, **options):
    source = LslSource(name, LslOptions(**options))
    return source, wait_for(source.connect)


def receive(source, count):
    blocks = []
    wait_for(
        lambda: blocks.extend(source.read(0.1)) or sum(len(b.samples) for b in blocks) >= count
    )
    return blocks


def samples(blocks):
    """Of a stream with one channel."""
    return rows(blocks).squeeze(axis=1)


def rows(blocks):
    return np.concatenate([block.samples for block in blocks])


def until_lost(source):
    with pytest.raises(SourceLost, match="replaced"):
        wait_for(lambda: source.read(0.1))


def column(start, stop):
    return np.arange(start, stop, dtype=float)[:, None]


@pytest.fixture
def name():
    return uuid.uuid4().hex


@dataclass
class Producer:
    """How a real program shapes its outlet, and the lead that should come of it."""

    shape: dict
    label: str
    weights: dict
    unit: str = ""
    chunk: int = 12
    clock: str = "lsl"
    jitter: float = 0.0
    kept: slice = field(default_factory=lambda: slice(None))
    """The channels that are EEG."""


PRODUCERS = {
    "muselsl": Producer(
        {"count": 5, "label": MUSE, "unit": "microvolts", "type": "EEG"},
        *("AF7-TP10", {1: 1, 3: -1}, "uV"),
        clock="unix",
        jitter=0.002,
    ),
    "BlueMuse": Producer(
        {"count": 6, "form": "double64", "unit": "microvolts"}
        | {"label": (*MUSE, "Secondary Timestamp")},
        *("AF7-TP10", {1: 1, 3: -1}, "uV"),
        clock="whole milliseconds",
        jitter=0.04,
        kept=slice(5),
    ),
    "OpenBCI GUI": Producer({"count": 8, "rate": 250}, "0", {0: 1}, jitter=0.05),
    "brainflow_lsl": Producer(
        {"count": 8, "rate": 250, "form": "double64"}, "0", {0: 1}, chunk=250, jitter=0.1
    ),
    "Cyton example": Producer(
        {"count": 4, "rate": 250, "label": ("O1", "C3", "Fp1", "O2")}, "C3", {1: 1}, chunk=1
    ),
    "mne-lsl": Producer(
        {"kind": "eeg", "form": "double64", "label": "Fz", "type": "eeg", "unit": "0"},
        *("Fz", {0: 1e6}, "uV"),
        chunk=10,
    ),
    "mne-lsl, mixed": Producer(
        {"kind": "", "count": 3, "form": "double64", "unit": "-3"}
        | {"label": ("a", "b", "c"), "type": ("stim", "eog", "eeg")},
        *("c", {2: 1e3}, "uV"),
        kept=slice(2, 3),
    ),
    "Mentalab": Producer(
        {"kind": "ExG", "count": 2, "rate": 250, "name_": ("ch1", "ch2"), "unit": "uV"},
        *("ch1", {0: 1}, "uV"),
        jitter=0.03,
    ),
    "BrainVision RDA": Producer(
        {"count": 2, "rate": 500, "label": ("1", "MkIdx"), "type": ("EEG", "Marker")}
        | {"unit": ("microvolts", "counts")},
        *("1", {0: 1}, "uV"),
        jitter=0.02,
        kept=slice(1),
    ),
    "Chords": Producer({"kind": "EXG", "count": 6, "rate": 500}, "0", {0: 1}, chunk=1),
    "16-bit, stamped in ms": Producer({"form": "int16"}, "0", {0: 1}, clock="unix ms"),
    "32-bit": Producer({"form": "int32", "unit": "furlongs"}, "0", {0: 1}),
}


@pytest.fixture(scope="module")
def producers():
    """Every producer's outlet with a connected source, found in one shared search."""
    names = {key: uuid.uuid4().hex for key in PRODUCERS}
    outlets = {key: outlet(names[key], **one.shape) for key, one in PRODUCERS.items()}
    with ThreadPoolExecutor(len(names)) as pool:
        sources = dict(zip(names, pool.map(connected, names.values()), strict=True))
    yield {key: (outlets[key], *sources[key]) for key in names}
    for source, _ in sources.values():
        source.close()


@pytest.mark.parametrize("key", PRODUCERS)
def test_each_producer_gives_its_lead_its_time_and_its_hole(producers, key):
    producer, (sender, source, montage) = PRODUCERS[key], producers[key]
    signal = montage.signal
    assert (signal.label, signal.unit) == (producer.label, producer.unit)
    assert producer.label in source.detail
    assert lsl_library.is_eeg(sender.get_info())
    random = np.random.default_rng(0)
    frames = random.integers(-99, 99, (6000, sender.channel_count)).astype(float)
    now = time.time()
    origin = pylsl.local_clock() if producer.clock == "lsl" else now
    for end in range(producer.chunk, len(frames) + 1, producer.chunk):
        stamp = origin + (end - 1) / signal.rate + 120 * (end > 3000)
        stamps = stamp + random.uniform(-1, 1) * producer.jitter
        stamps = stamps - np.arange(producer.chunk)[::-1] / signal.rate
        stamps = stamps.round(3) if producer.clock == "whole milliseconds" else stamps
        stamps = stamps * 1000 if producer.clock == "unix ms" else stamps
        sender.push_chunk(frames[end - producer.chunk : end], stamps.tolist())
    timeline, runs = Timeline(signal.rate), []
    for block in receive(source, len(frames)):
        runs += timeline.place(block, arrival=now, clock_offset=source.clock_offset)
    expected = sum(frames[:, index] * weight for index, weight in producer.weights.items())
    assert np.array_equal(montage.leads[0].extract(rows(runs)), expected)
    assert np.array_equal(rows(runs), frames[:, producer.kept])
    holes = [run.missing / signal.rate for run in runs if run.missing]
    assert holes == [pytest.approx(120, abs=0.25)]
    assert runs[0].time == pytest.approx(now, abs=5)


def test_an_integer_stream_clips_at_the_ends_of_its_format(producers):
    assert producers["16-bit, stamped in ms"][2].signal.limits == (-32768, 32767)


def test_a_wrong_unit_is_pointed_out_and_can_be_overridden(name):
    sender = outlet(name, form="double64", unit="microvolts")
    (wrong, _), (right, montage) = connected(name), connected(name, unit="V")
    volts = np.sin(column(0, 256)) * 2e-5
    sender.push_chunk(volts)
    assert montage.leads[0].extract(rows(receive(right, 256))) == pytest.approx(volts[:, 0] * 1e6)
    assert "--unit" not in right.detail
    wait_for(lambda: (sender.push_chunk(volts), wrong.read(0.1)) and "--unit" in wrong.detail)


def test_the_other_sensors_of_a_headband_are_not_taken_for_its_eeg(name):
    senders = [outlet(name, "PPG", count=3, rate=64), outlet(name, "ACC", count=3, rate=52)]
    source = LslSource(name, LslOptions())
    assert source.connect() is None
    senders.append(outlet(name, count=5, label=MUSE))
    assert wait_for(source.connect).rate == 256


def test_two_matching_streams_are_both_listed_and_a_source_id_chooses_one(name):
    _senders = outlet(name, source_id=f"{name}-a"), outlet(name, source_id=f"{name}-b", rate=200)
    with pytest.raises(InputError, match=f"{name}-b.*{name}-a.*lsl:SOURCE_ID"):
        wait_for(LslSource(name, LslOptions()).connect)
    assert connected(f"{name}-b")[1].rate == 200


def test_of_two_outlets_of_one_name_and_id_the_one_that_sends_is_taken_and_kept(name, monkeypatch):
    monkeypatch.setattr(lsl, "_DOUBT_AFTER", 0.1)
    monkeypatch.setattr(twins, "_RIVALS", 0.1)
    _left_over, sender = outlet(name, rate=200), outlet(name)
    source = LslSource(name, LslOptions())
    wait_for(lambda: source.connect() is None and "one to send" in source.detail)
    wait_for(sender.have_consumers)
    sender.push_chunk(column(0, 100))
    assert wait_for(source.connect).rate == 256
    assert np.array_equal(samples(receive(source, 100)), np.arange(100))
    wait_for(lambda: source.read(0.1) or "sends nothing" in source.detail)


def test_two_outlets_of_one_name_and_id_that_both_send_are_refused_with_what_helps(name):
    senders, source = (outlet(name), outlet(name)), LslSource(name, LslOptions())
    with pytest.raises(InputError, match="Stop or rename"):
        wait_for(lambda: [one.push_chunk(column(0, 12)) for one in senders] and source.connect())


@pytest.mark.parametrize(
    ("shape", "options", "message"),
    [
        ({"count": 5, "label": MUSE}, {"channel": "Cz"}, "TP9, AF7.*--channel"),
        ({"count": 1025}, {}, "1,024 channels"),
        ({"rate": 44_100}, {}, "16,384 Hz"),
        ({"rate": 0}, {}, "no sampling rate.*--rate"),
        ({"kind": "Markers", "form": "string", "rate": 0}, {}, "text, not EEG"),
    ],
)
def test_a_stream_that_cannot_be_used_is_refused_before_it_is_opened(name, shape, options, message):
    sender = outlet(name, **shape)
    with pytest.raises(InputError, match=message):
        connected(name, **options)
    assert not sender.have_consumers()


def test_what_was_received_can_be_read_after_the_outlet_has_closed(name):
    sender = outlet(name, source_id="")
    source, _ = connected(name)
    sender.push_chunk(column(0, 9000))
    wait_for(lambda: source._connection.inlet._inlet.samples_available() == 9000)
    del sender
    wait_for(lambda: not pylsl.resolve_byprop("name", name, timeout=1))
    assert np.array_equal(samples(receive(source, 9000)), np.arange(9000))
    wait_for(lambda: source.read(0.1) or "is gone" in source.detail)


def test_a_silent_outlet_that_resumes_loses_nothing_though_its_inlet_is_renewed(name, monkeypatch):
    monkeypatch.setattr(lsl, "_DOUBT_AFTER", 0.1)
    sender = outlet(name)
    source, _ = connected(name)
    sender.push_chunk(column(0, 100))
    blocks = receive(source, 100)
    first = source._connection.inlet
    wait_for(lambda: source.read(0.1) or source._connection.inlet is not first)
    assert "sends nothing" in source.detail
    sender.push_chunk(column(100, 200))
    assert np.array_equal(samples(blocks + receive(source, 100)), np.arange(200))
    assert "sends nothing" not in source.detail


@pytest.mark.parametrize(
    ("before", "after", "rate", "label"),
    [
        ({"source_id": "a"}, {"source_id": "a", "rate": 200}, 200, "0"),
        ({"source_id": "a"}, {"count": 5, "label": MUSE, "unit": "uV"}, 256, "AF7-TP10"),
        ({"source_id": ""}, {"source_id": ""}, 256, "0"),
    ],
)
def test_a_replaced_outlet_is_found_with_its_new_rate_and_layout(name, before, after, rate, label):
    sender = outlet(name, **before)
    source, _ = connected(name)
    del sender
    sender = outlet(name, **after)
    until_lost(source)
    source.close()
    signal = wait_for(source.connect).signal
    assert (signal.rate, signal.label) == (rate, label)
    sender.push_chunk(np.ones((12, sender.channel_count)))
    assert rows(receive(source, 12)).shape == (12, sender.channel_count)


def test_an_outlet_that_lingers_in_silence_gives_way_to_its_successor(name, monkeypatch):
    monkeypatch.setattr(lsl, "_DOUBT_AFTER", 0.1)
    senders = [outlet(name)]
    source, _ = connected(name)
    senders.append(outlet(name, rate=200))
    until_lost(source)
    assert wait_for(source.connect).rate == 200


def test_another_sleepers_stream_of_the_same_name_is_not_taken_after_a_dropout(name, monkeypatch):
    monkeypatch.setattr(lsl, "_BYSTANDER", 0.0)
    ours = outlet(name)
    source, _ = connected(name)
    theirs = outlet(name, source_id="theirs")
    ours.push_chunk(column(0, 12))
    receive(source, 12)
    del ours
    wait_for(lambda: source.read(0.1) or "is gone" in source.detail)
    assert source.connect() is None
    assert not theirs.have_consumers()


def test_the_clock_of_another_host_is_measured(name, monkeypatch):
    monkeypatch.setattr(lsl_inlet, "is_local", lambda stream: False)
    sender = outlet(name)
    source, _ = connected(name)
    wait_for(lambda: (sender.push_chunk(column(0, 12)), source.read(0.1)) and source.clock_offset)
    assert source.clock_offset == pytest.approx(time.time() - pylsl.local_clock(), abs=1)


def test_without_a_name_the_only_eeg_stream_is_taken_and_then_kept(name, monkeypatch):
    """Other tests' outlets are hidden from the search."""
    resolve = pylsl.resolve_streams
    monkeypatch.setattr(
        pylsl, "resolve_streams", lambda wait: [s for s in resolve(wait) if name in s.name()]
    )
    time.sleep(1.1)
    senders = [outlet(f"{name}-cues", "Markers", form="string", rate=0), outlet(name, "ExG")]
    source, _ = connected("")
    assert f'"{name}"' in source.detail
    senders[1] = outlet(f"{name}-next-door")
    wait_for(lambda: source.connect() is None and "next-door" in source.detail)


def test_a_missing_liblsl_or_settings_file_is_refused_with_the_remedy(monkeypatch):
    monkeypatch.setitem(sys.modules, "pylsl", None)
    with pytest.raises(InputError, match="PYLSL_LIB"):
        lsl_library.load_pylsl.__wrapped__()
    monkeypatch.setenv("LSLAPICFG", "nowhere.cfg")
    with pytest.raises(InputError, match="nowhere"):
        lsl_library.load_pylsl.__wrapped__()


@pytest.mark.skipif(sys.platform != "linux", reason="needs glibc, to spoil memory that is freed")
def test_a_streams_description_is_read_before_it_is_freed(name):
    info = pylsl.StreamInfo(name, "EEG", 1, 256, "float32", name)
    info.desc().append_child_value("simulated", "true")
    sender = pylsl.StreamOutlet(info)
    program = f"""
from streamstage.sources.lsl.source import LslOptions, LslSource
source = LslSource({name!r}, LslOptions())
while not source.connect():
    pass
print(source.simulated)
"""
    spoiling = os.environ | {"MALLOC_PERTURB_": "165"}
    assert subprocess.check_output([sys.executable, "-c", program], env=spoiling) == b"True\n"
    del sender
