import re
import tomllib

import numpy as np
import pytest

from streamstage.daemon.config import make_config
from streamstage.doctor.bench.examination import examine_bench
from tests.commands import refusal
from tests.doctor.boards import Board, heard_of
from tests.doctor.test_commands import streamstage
from tests.edf_files import write_edf
from tests.sources.bench import Device

USUAL = Board(high_pass=(0.5, 1), low_pass=(35, 2))


def measured(samples, rate=250, unit="uV", limits=None, **square):
    """Each finding by its subject, and the keys to paste."""
    found = examine_bench(heard_of(samples, rate, unit, limits), **square)
    texts = {subject: f"{verdict}: {text}" for verdict, subject, text in found.findings}
    return texts, tomllib.loads("\n".join(found.lines))


def keys_of(board):
    keys = {"high_pass": 0, "low_pass": 0}
    for name in list(keys):
        if given := getattr(board, name):
            keys |= {name: pytest.approx(given[0], rel=0.05), f"{name}_order": given[1]}
    return keys


def first_number(text):
    return float(text.split()[1])


@pytest.mark.parametrize(
    ("board", "hz"),
    [
        (Board(250, (0.16, 1), (40, 1), hum=20, offset=9000), 1),
        (Board(128, (1, 2), (15, 2), "digital", step=2), 2),
        (Board(256, (0.5, 4), (30, 4), "digital", noise=3), 0.5),
        (Board(500, None, (70, 2), "decimating"), 0.977),
        (Board(200, (1.6, 1), (3.4, 1), noise=0.3), 1),
        (Board(100, (3, 1), None, "digital", hum=10, mains=60), 5),
        (Board(250, None, None, "digital"), 2),
    ],
)
def test_a_square_wave_gives_the_corners_and_their_orders(board, hz):
    texts, keys = measured(board.recorded(hz), board.rate)
    assert keys == keys_of(board)
    assert float(texts["Gain"].split()[4]) == pytest.approx(100, rel=0.03)


def test_it_gives_the_true_rate_and_the_unit_and_the_corners_at_that_rate():
    board = USUAL._replace(rate=238.3, hum=30, mains=60)
    texts, keys = measured(board.recorded(5) / 1000, unit="", square_hz=5, square_uv=100)
    assert keys == keys_of(board) | {"rate": pytest.approx(238.3, abs=0.03), "unit": "mV"}
    assert make_config({"bed": [{"source": "serial:/dev/board", **keys}]})
    assert "warning" in texts["Rate"]


def test_neither_lost_packets_nor_a_late_start_nor_uneven_halves_change_the_result():
    samples = USUAL.recorded(seconds=30, duty=0.47)
    samples[:2000] = np.random.default_rng(0).normal(size=2000)
    samples[np.repeat(np.random.default_rng(0).random(750) < 0.05, 10)] = np.nan
    assert measured(samples)[1] == keys_of(USUAL)


@pytest.mark.parametrize(
    ("board", "limits"),
    [
        (USUAL._replace(reach=50), (-50, 50)),
        (USUAL._replace(reach=50), None),
        (Board(low_pass=(15, 1), reach=80), None),
    ],
)
def test_a_clipped_wave_gives_no_filters(board, limits):
    texts, keys = measured(board.recorded(), limits=limits)
    assert texts["Clipping"].startswith("problem") and not keys


def test_samples_that_are_lost_uncounted_are_not_taken_for_a_low_pass():
    samples = USUAL.recorded(seconds=30)
    texts, keys = measured(np.delete(samples, np.r_[2000:2006, 4100:4112, 5000:5004]))
    assert texts["Timing"].startswith("problem") and not keys


def test_a_wave_that_is_too_fast_for_the_high_pass_says_so():
    assert "1 Hz or slower" in measured(USUAL._replace(noise=3).recorded(10))[0]["High-pass"]


@pytest.mark.parametrize("shape", [np.sin, lambda x: x % (2 * np.pi) < 1, lambda x: 0 * x])
def test_what_is_no_square_wave_gives_no_lines(shape):
    samples = 50 * shape(2 * np.pi * 2 * np.arange(5000) / 250) + Board().recorded(height=0)
    texts, keys = measured(samples, square_hz=2)
    assert texts["Bench"].startswith("problem") and not keys


@pytest.mark.parametrize(("rate", "mains"), [(250, 50), (100, 60), (1000, 60)])
def test_shorted_inputs_give_noise_hum_and_resolution(rate, mains):
    board = Board(rate, noise=1.5, hum=3, mains=mains, step=0.488, offset=700)
    texts, keys = measured(board.recorded(height=0), rate)
    assert first_number(texts["Noise"]) == pytest.approx(1.5 * (80 / rate) ** 0.5, rel=0.06)
    assert first_number(texts["Mains hum"]) == pytest.approx(3, rel=0.05)
    assert f"{mains} Hz" in texts["Mains hum"] and "0.488 µV a count" in texts["Resolution"]
    assert not keys and all(text.startswith("ok") for text in texts.values())


@pytest.mark.parametrize(
    ("board", "subject", "words"),
    [
        (Board(noise=12), "Noise", "of kappa"),
        (Board(noise=8, step=20), "Resolution", "of kappa"),
        (Board(hum=20), "Mains hum", "warning"),
        (Board(noise=0), "Noise", "Every sample is the same"),
        (Board(offset=2000, reach=1000), "Clipping", "problem"),
    ],
)
def test_a_poor_board_is_named_from_its_shorted_inputs(board, subject, words):
    assert words in measured(board.recorded(height=0), limits=(-1000, 1000))[0][subject]


def test_the_command_finds_the_channel_with_the_wave_in_a_short_file(tmp_path):
    channels = {"ch1": USUAL.recorded(height=0, seconds=12), "ch2": USUAL.recorded(seconds=12)}
    result = streamstage("doctor", write_edf(tmp_path / "a.edf", channels, 250), "--bench")
    assert result.exit_code == 0 and "on ch2" in result.stdout and "skin" not in result.stdout
    assert tomllib.loads(result.stdout.rpartition("\n\n")[2]) == keys_of(USUAL)


def test_the_command_measures_a_live_board():
    samples = np.rint(512 + 2 * USUAL.recorded(2, seconds=60)).astype(int)
    with Device(lambda at: b"%d\n" % samples[at % samples.size]) as board:
        square = ["--bench", "--square-hz", 2, "--square-uv", 100, "--seconds", 6]
        result = streamstage("doctor", f"serial:{board.path}", "--rate", 250, *square)
    assert tomllib.loads(result.stdout.rpartition("\n\n")[2]) == keys_of(USUAL)
    assert re.search(r"One unit is 0\.(5|49)", result.stdout)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--bench"], "Give its SOURCE"),
        (["a.edf", "--square-hz", 1], "Give --bench too"),
        (["a.edf", "--bench", "--square-uv", "nan"], "above 0"),
    ],
)
def test_flags_that_make_no_sense_are_refused(flags, words):
    assert words in refusal("doctor", *flags)
