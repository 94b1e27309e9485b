import math
import random
from decimal import Decimal

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from streamstage.base.errors import InputError
from streamstage.files import plain_lines, text
from streamstage.files.bulk import Selection, parse_at_once, parse_by_rows
from streamstage.files.clock_times import alike_seconds, clock_seconds
from streamstage.files.plain_lines import Form, parse_plain
from streamstage.files.tables import Table
from tests.files.recordings.reading import read

PLAIN = ["1", "-0.125", "1790000000.004", "1.706088515318075E9", "12345678901234567890", ""]
ODD = ["+1", ".5", "007", "nan", "-inf", "1e999", "NA", "1,020", "1.020", "1 020", " 2", "2 ", " "]
ODD += ['"3"', '"1,5"', '""', '"', "x", "true", "[1]", "1]", "#", "22:30:00.5", "\t", "1;2", "µ"]
ODD += ['" 3"', '"3 "', '"3" ', '"3"4', '3"', "\x1f", "2\t", "9" * 70]
ODD += ["-", "1e", "1e+", "1e5", "1e 5", "1.", ".", "1.2.3", "--1", "1-", "e5", "1e0005", "- 1"]


def refuse(row):
    raise InputError("too wide")


@pytest.mark.parametrize(
    "sample", ["0.5,0.5", "0.5\t0.5", "0,5\t0,5", "0,5;0,5", "5;5", "0.5 0.5", "1, 0,5, 0,5"]
)
def test_what_is_parsed_at_once_is_what_the_rows_give(tmp_path, sample):
    (tmp_path / "a.csv").write_text(f"{sample}\n" * 3)
    table, dice, parsed = Table(tmp_path / "a.csv"), random.Random(1), 0
    plain = [cell.replace(".", table.plain_mark or ".") for cell in PLAIN]
    for _ in range(250):
        cells = 4 * plain + dice.sample(ODD, 2)
        rows = (dice.choices(cells, k=dice.randint(0, 4)) for _ in range(dice.randint(1, 4)))
        ends = 5 * ["\n", "\r\n"] + ["\r"]
        lines = "".join(table.separator.join(row) + dice.choice(ends) for row in rows)
        lines = (lines.removesuffix("\n") + "\n").encode()
        wanted = Selection(
            numbers=dice.sample(range(4), dice.randint(0, 3)),
            text=dice.choice([None, 0, 2]),
            needed=dice.choice([None, None, 1]),
            header=None,
            width=dice.choice([3, 4, 4]),
            too_wide=refuse,
            whole=0,
        )
        if at_once := parse_at_once(table, lines, 7, wanted):
            parsed += 1
            for one, other in zip(at_once, parse_by_rows(table, lines, 7, wanted), strict=True):
                assert_array_equal(one, other, repr(lines))
    assert parsed > 30


def written_numbers(dice):
    """As programs write them, and those that lie next to halfway between two doubles."""
    for _ in range(20_000):
        value = dice.uniform(-1, 1) * 10 ** dice.uniform(-12, 20)
        yield from (repr(value), f"{value:.18e}", f"{value:.6f}", f"{value:+.3E}", f"{value:.0f}")
        halfway = (Decimal(value) + Decimal(math.nextafter(value, 0))) / 2
        yield from (f"{halfway:.{digits}e}" for digits in (16, 17, 18, 19))
    for power in range(-40, 66):
        for value in (math.nextafter(2.0**power, to) for to in (0, 2.0**power, math.inf)):
            yield from (repr(value), f"{value:.18e}", f"{value:.19f}")
    yield from ["9007199254740993", "9007199254740993.0", "18446744073709551617", "-0.0", "1e-400"]
    yield from ["0." + 30 * "0", "0." + 20 * "0" + "1", "0.000000000000000000e+00", "1e22", "1e23"]


def test_each_number_is_what_float_gives_to_the_last_bit():
    cells = list(written_numbers(random.Random(1)))
    _, numbers, _ = parse_plain(text.piece_of(cells), Form(",", ".", 1, (0,), None, None))
    assert_array_equal(numbers[:, 0].view(np.int64), np.array([*map(float, cells)]).view(np.int64))


def test_the_numbers_that_devices_write_are_not_left_to_python(monkeypatch):
    cells = ["-32.227", "149529.41531293574", "1.7060885153350487E9", "-1.234567890123456789e-05"]
    cells += ["1790000000004000001", "0.00012345678901234567", "1790000000.008000"]
    form = Form(",", ".", len(cells), tuple(range(len(cells))), None, None)
    parse_plain(b"1\n", form)  # compiled while `float` is still there
    monkeypatch.setattr(plain_lines, "float", None, raising=False)
    assert parse_plain(text.piece_of([",".join(cells)]), form)[1].tolist() == [[*map(float, cells)]]


@pytest.mark.parametrize(
    "cells",
    [
        ["2026-03-29 01:59:59.996", "2026-03-29 02:00:00.003"],
        ["9:05:01,5", "9:59:59,9"],
        ["12:05:01 AM", "12:06:07 AM"],
        ["1 day, 03:00:00+02:00", "1 day, 04:10:09+02:00"],
    ],
)
def test_times_of_one_shape_are_read_at_once_to_the_last_bit(cells):
    assert alike_seconds(np.array(cells, "S")).tolist() == list(map(clock_seconds, cells))


@pytest.mark.parametrize("other", ["10:61:00 AM", "10:00:0x AM", "10:00:00 PM", "12:00:00 AM", ""])
def test_times_of_another_shape_are_not_read_at_once(other):
    assert alike_seconds(np.array(["10:00:00 AM", other], "S")) is None


@pytest.mark.parametrize("size", [1, 2, 7, 50, 1 << 19])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "cp1252", "utf-16"])
def test_where_the_pieces_end_changes_no_sample_and_no_line_number(
    tmp_path, monkeypatch, size, end, encoding
):
    monkeypatch.setattr(text, "_PIECE", size)
    lines = ["# a", "Fp1", "1.5", "2.5", *[""] * 60, "3.5", "# µ", "Fp1", "", "4.5"]
    (path := tmp_path / "a.csv").write_bytes(end.join(lines).encode(encoding))
    assert_array_equal(read(path, rate=100)[1], [1.5, 2.5, *[np.nan] * 60, 3.5, 4.5])
    path.write_bytes(end.join([*lines, "oops", "5.5"]).encode(encoding))
    with pytest.raises(InputError, match='line 70: "oops"'):
        read(path, rate=100)


@pytest.mark.parametrize("length", [140_000, 2_000_000])
def test_an_endless_line_far_into_a_file_is_refused_and_not_cut_in_two(tmp_path, length):
    (path := tmp_path / "a.csv").write_text("Fp1\n" + "1.5\n" * 200_000 + "1" * length + "\n2\n")
    with pytest.raises(InputError, match="a line of over"):
        read(path, rate=100)


def test_a_header_that_comes_again_is_no_time(tmp_path):
    rows = [f"23:00:{n / 100:05.2f},{n % 7}" for n in range(300)]
    (path := tmp_path / "a.csv").write_text("\n".join(["time,F3", *rows[:9], "time,F3", *rows[9:]]))
    assert_array_equal(read(path)[1], np.arange(300) % 7)
