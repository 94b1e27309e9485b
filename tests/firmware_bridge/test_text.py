import numpy as np
import pytest

from firmware_bridge.text import TextDecoder
from tests.firmware_bridge.packets import decode, rows

OPENING = b"511\r\n513\r\n" * 10


@pytest.mark.parametrize(
    "line",
    [
        b"1.5,-20\n",
        b"1.5, -20,\r\n",
        b"1.50\t-2e1\r",
        b" +1.5  -20. \n\n",
        b"1.5;-20\r\n",
        b"Fp1:1.5,Fp2:-20\n",
        b"Fp1: 1.5 Fp2: -20\n",
    ],
)
def test_rows_are_read_however_a_sketch_prints_them(line):
    batches = decode(TextDecoder(), line * 20)
    assert rows(batches).tolist() == [[1.5, -20]] * 20
    assert batches[0].layout.labels == (("Fp1", "Fp2") if b":" in line else ("ch1", "ch2"))


@pytest.mark.parametrize("start", [b"2\r\n", b".5,1\r\n", b"\xff\x00Booting v1.2\r\nEEG\r\n"])
def test_a_partial_first_line_or_a_greeting_is_neither_sample_nor_loss(start):
    decoder = TextDecoder()
    assert rows(decode(decoder, start, OPENING))[:, 0].tolist() == [511, 513] * 10
    assert decoder.bad_packets == 0


@pytest.mark.parametrize("line", [b"nan", b"-inf", b"ovf", b"1e999", b"5.1.3", b"1,2", b"1_0"])
def test_an_unreadable_number_keeps_its_place_as_missing(line):
    found = rows(decode(TextDecoder(), OPENING, line, b"\r\n7\r\n"))
    np.testing.assert_array_equal(found[-3:, 0], [513, np.nan, 7])


def test_chatter_and_comments_are_no_lost_samples():
    found = rows(decode(TextDecoder(), OPENING, b"battery low\n# took 12 ms\n7\n"))
    assert found[-2:, 0].tolist() == [513, 7]


def test_decimal_commas_between_semicolons_are_not_read_as_more_columns():
    assert decode(TextDecoder(), b"1,5;2,5\n" * 40) == []
