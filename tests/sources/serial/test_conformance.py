"""Every serial protocol and link, from emulator through daemon to stages. The EEG is simulated."""

import contextlib
import os

import numpy as np
import pytest
from scipy.signal import resample_poly

from firmware_bridge import PROTOCOLS
from firmware_bridge.bridge import BridgeEmulator
from replay.simulator import simulate_eeg
from streamstage import Stager
from streamstage.daemon.config import BedConfig, Config
from streamstage.daemon.service import Daemon
from streamstage.sources import make_source
from streamstage.sources.base import SourceLost
from tests.edf_files import write_edf
from tests.firmware_bridge import packets
from tests.processes import free_port, wait_for
from tests.sources.bench import Device, Port, take, take_rows
from tests.sources.emulated import RADIO_LINKS, any_link, emulated

RATE = 128
STAGES = ["W", "W", "N2", "N2", "N3", "N3"]
SAMPLES = simulate_eeg(STAGES, seed=3, rate=RATE)

every_protocol = pytest.mark.parametrize("protocol", PROTOCOLS)


@pytest.fixture(scope="module")
def night(tmp_path_factory):
    """A recording with no unit and an offset of many times its amplitude."""
    path = tmp_path_factory.mktemp("serial") / "night.bdf"
    return write_edf(path, SAMPLES / 500 + 3, RATE, unit="")


def options_for(protocol):
    return {"rate": RATE} if protocol == "text" else {}


def daemon_on(address, folder, **options):
    bed = BedConfig(source=address, options=options)
    publish = f"tcp://127.0.0.1:{free_port()}"
    return Daemon(Config(beds=[bed], publish=publish, web=None, data_dir=str(folder)))


@every_protocol
@pytest.mark.parametrize("kind", ["serial", *RADIO_LINKS])
def test_every_microvolt_arrives_at_any_speed_with_no_protocol_given(kind, protocol, tmp_path):
    samples = SAMPLES[-30 * RATE :]
    path = write_edf(tmp_path / "n3.bdf", samples, RATE)
    with any_link(kind, tmp_path) as (address, playing), playing(path, protocol):
        source = make_source(address, **options_for(protocol))
        with contextlib.closing(source):
            rate = int(wait_for(source.connect).rate)
            arrived = take(source, 30 * rate)
            with pytest.raises(SourceLost, match=r"unplugged|closed|dropped"):
                take(source, 1)
    expected = resample_poly(samples - samples.mean(), rate, RATE)
    assert np.abs(arrived - arrived.mean() - expected).max() < 0.6
    assert source.bad_packets == 0


@pytest.mark.parametrize(
    ("kind", "protocol"),
    [
        *[("serial", protocol) for protocol in PROTOCOLS],
        *[("tcp", "cyton"), ("tcp-listen", "text"), ("ble", "bridge")],
    ],
)
def test_a_replugged_device_continues_the_night_after_a_gap_with_the_stages_of_the_file(
    kind, protocol, night, tmp_path
):
    with (
        any_link(kind, tmp_path) as (address, playing),
        daemon_on(address, tmp_path, protocol=protocol, **options_for(protocol)) as daemon,
    ):
        (bed,) = daemon.beds.values()
        assert bed.state().status.state == "waiting"
        with playing(night, protocol):
            wait_for(lambda: bed.state().status.epochs == len(STAGES))
        wait_for(lambda: bed.state().status.state == "lost")
        before = bed.state().status
        assert (before.lost_samples, before.bad_packets) == (0, 0)
        assert before.samples == before.rate * 30 * len(STAGES)
        with playing(night, protocol):
            wait_for(lambda: bed.state().status.samples == 2 * before.samples)
        after, stages = bed.state().status, bed.record().stages
    assert (after.night, after.reconnects) == (before.night, 1)
    assert after.lost_samples > 0
    assert [message.epoch for message in stages] == list(range(len(stages)))
    for message, epoch in zip(stages, Stager(RATE).push(SAMPLES), strict=False):
        assert message.quality == "good"
        assert message.probabilities == pytest.approx(epoch.probabilities, abs=0.1)


def received(path, protocol, **playing):
    """The montage that a source finds on a replay of 10 s, and its samples less their means."""
    # Chords is asked last, after 5 s of searching that another test goes through.
    options = {"protocol": protocol} if protocol == "chords" else options_for(protocol)
    with emulated(path, protocol, **playing) as port:
        source = make_source(f"serial:{port}", **options)
        with contextlib.closing(source):
            montage = wait_for(source.connect)
            rows = take_rows(source, 10 * montage.rate)
    assert source.bad_packets == 0
    return montage, rows - np.nanmean(rows, axis=0)


def ten_seconds(folder, labels):
    rows = SAMPLES[: len(labels) * 10 * RATE].reshape(len(labels), -1)
    signals = dict(zip(labels, rows, strict=True))
    return write_edf(folder / "many.bdf", signals, RATE), rows.T - rows.mean(axis=1)


@pytest.mark.parametrize(
    ("protocol", "count", "carried"),
    [
        *[("bridge", 18, 16), ("chords", 6, 6), ("chords", 18, 16), ("cyton", 8, 8)],
        *[("cyton", 18, 16), ("p2", 18, 6), ("text", 18, 18), ("thinkgear", 2, 1)],
    ],
)
def test_every_channel_arrives_that_the_device_has_room_for(protocol, count, carried, tmp_path):
    path, sent = ten_seconds(tmp_path, [f"EEG {n}" for n in range(count)])
    montage, rows = received(path, protocol)
    expected = resample_poly(sent[:, :carried], int(montage.rate), RATE)
    if (protocol, carried) == ("cyton", 16):
        expected[0, 8:] = np.nan  # a Daisy's first packet is never trusted
    np.testing.assert_allclose(rows, expected, atol=0.6)


@every_protocol
@pytest.mark.parametrize(
    ("labels", "channel", "weights"),
    [
        (["TP9", "AF7", "AF8", "TP10"], None, {1: 1, 3: -1}),
        (["TP9", "AF7", "AF8", "TP10"], "AF8-TP9", {2: 1, 0: -1}),
        ([*(f"EEG {n}" for n in range(17)), "C4-M1"], None, {17: 1}),
    ],
)
def test_the_lead_of_the_file_is_the_lead_at_the_other_end(
    protocol, labels, channel, weights, tmp_path
):
    path, sent = ten_seconds(tmp_path, labels)
    montage, rows = received(path, protocol, channel=channel)
    lead = sum(sent[:, at] * weight for at, weight in weights.items())
    expected = resample_poly(lead, int(montage.rate), RATE)
    np.testing.assert_allclose(montage.leads[0].extract(rows), expected, atol=0.6)
    if channel:
        assert np.ptp(rows[:, 1:], axis=0).sum() == 0
    elif protocol == "bridge":
        assert [one.label for one in montage.channels] == [*labels[:-1][:15], labels[-1]]


@pytest.mark.parametrize(("keep", "detached"), [(None, 0b1010), ("O2", 0b10), ("O1", 0)])
def test_lead_off_stays_with_its_channel_whichever_are_kept(keep, detached):
    emulator = BridgeEmulator(RATE, labels=["Fpz", "Fp2", "O1", "O2"])
    emulator.lead_off = 0b1010
    with Device(lambda _: emulator.encode(np.ones((4, 4)))) as device:
        source = make_source(f"serial:{device.path}", store_channels=keep)
        with contextlib.closing(source):
            wait_for(source.connect)
            assert {block.detached for block in source.read(1)} == {detached}


def stage_bytes(data, folder, *, epochs):
    """Pour bytes into a port once the daemon listens there, and return what it makes of them."""
    with Port() as port, daemon_on(f"serial:{port.path}", folder) as daemon:
        (bed,) = daemon.beds.values()
        wait_for(lambda: "Listening" in bed.state().status.detail)
        while data:
            data = data[os.write(port.device, data) :]
        wait_for(lambda: bed.state().status.epochs == epochs)
        return bed.state().status, bed.record().stages


def test_a_thinkgear_without_contact_gives_no_contact_and_no_stage(tmp_path):
    seconds = np.rint(resample_poly(SAMPLES[: 90 * RATE], 4, 1) * 4).astype(int).reshape(90, 512)
    data = b"".join(
        packets.thinkgear_summary(200 if 30 <= at < 60 else 0)
        + b"".join(map(packets.thinkgear_raw, second.tolist()))
        for at, second in enumerate(seconds)
    )
    _, stages = stage_bytes(data, tmp_path, epochs=3)
    assert [message.quality for message in stages] == ["good", "no_contact", "good"]
    assert [message.stage is None for message in stages] == [False, True, False]


def test_a_real_thinkgear_capture_is_recognised_and_staged(shared, tmp_path):
    data = (shared / "devices" / "thinkgear-capture.bytes").read_bytes()
    status, stages = stage_bytes(data, tmp_path, epochs=10)
    assert (status.bad_packets, status.lost_samples) == (0, 250)
    assert all(message.stage for message in stages[1:])
