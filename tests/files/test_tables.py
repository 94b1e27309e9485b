import contextlib
import functools
import gzip

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from streamstage.base.errors import InputError
from streamstage.files.feature_table import read_feature_table
from streamstage.files.folders import holds_signals
from streamstage.files.scorings.reader import read_scoring
from streamstage.files.tables import Table
from streamstage.training.datasets.index import read_index
from tests.files.recordings.reading import read

# With the time in them, the ids of the tests would differ between workers.
gzipped = functools.partial(gzip.compress, mtime=0)
TEXT = "Zeit,Fp1 (µV)\n0.004,-1234.5\n0.008,\n0.012,0.125\n"


def numbers(path, content):
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    table = Table(path)
    return table.head[0].cells, table.numbers(table.head[1:], range(len(table.head[0].cells)))


@pytest.mark.parametrize(
    "content",
    [
        *(TEXT.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")),
        gzipped(TEXT.encode()),
        *(TEXT.replace("\n", end) for end in ("\r\n", "\r", "\r\r\n", ",,\n")),
        TEXT + "\n,\n\x1a",
        TEXT.replace(",", "\t"),
        TEXT.replace("(", "\uff08").replace(")", "\uff09"),
        TEXT.replace(",", " | "),
        TEXT.replace(",", ";").replace(".", ","),
        "sep=;\n# a remark\n" + TEXT.replace(",", ";"),
        TEXT.replace(",", ";").replace(".", ",").replace("1234", "1.234"),
        TEXT.replace("-1234.5", '"−1,234.5"'),
        TEXT.replace("1234", "1\u00a0234"),
        'Zeit,Fp1 (µV)\n"0,004","-1234,5"\n"0,008",NaN\n"0,012","0,125"\n',
    ],
    ids=repr,
)
def test_a_table_reads_alike_however_a_spreadsheet_saved_it(tmp_path, content):
    names, values = numbers(tmp_path / "a.csv", content)
    assert names == ["Zeit", "Fp1 (µV)"]
    assert_array_equal(values, [[0.004, -1234.5], [0.008, np.nan], [0.012, 0.125]])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("a\tb\n990\t1\n1,020\t2\n", 'line 3: "1,020" may have a decimal mark or a thousands'),
        ("a;b\n990;1\n1.020;2\n", 'line 3: "1.020" may have a decimal mark or a thousands'),
        ("a,b\n#DIV/0!,1\n2,3\n", 'line 2: "#DIV/0!" is not a number'),
        ("12,5\n13,7\n11,2\n", "two columns or one with a decimal comma"),
        (b"PK\x03\x04...", "damaged zip"),
        (b"\xd0\xcf\x11\xe0...", "workbook"),
        (gzipped(TEXT.encode())[:-12], "damaged gzip"),
        (bytes(range(256)), "not text"),
    ],
)
def test_what_could_mean_two_things_or_nothing_is_refused(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        numbers(tmp_path / "a.csv", content)


CELLS = (
    "onset duration stage epoch time file subject fold TP9 entropy_a5 W N2 REM 0 1 30 -2 0.5 1,5"
)
CELLS += ' 1e999 1e30 nan 22:30:00 23:59 "" " # %OpenBCI 9,999.9 µ \0'


@pytest.mark.parametrize(
    "reader",
    [
        read,
        lambda path: read(path, rate=100),
        lambda path: read_scoring(path).epochs(),
        read_index,
        lambda path: read_feature_table(path, ["entropy_a5"]),
    ],
)
@settings(max_examples=80)
@given(
    rows=st.lists(st.lists(st.sampled_from(["", *CELLS.split()]), max_size=3), max_size=5),
    separator=st.sampled_from(",;\t "),
)
def test_any_text_is_read_or_refused_but_never_crashes(tmp_path, reader, rows, separator):
    (tmp_path / "a.csv").write_text("\n".join(map(separator.join, rows)), "utf-8")
    with contextlib.suppress(InputError):
        assert reader(tmp_path / "a.csv") is not None


def test_a_column_that_shows_its_own_decimal_mark_keeps_it(tmp_path):
    values = numbers(tmp_path / "a.csv", "t;x\n0.000;4,962\n0.004;0,125\n0.008;-8,104\n")[1]
    assert_array_equal(values, [[0, 4.962], [0.004, 0.125], [0.008, -8.104]])


@pytest.mark.parametrize("separator", [",", ", ", ";", "\t", " "])
@pytest.mark.parametrize("header", ['"time"|"Fpz"', 'time|"Fpz"', '"0"|"1"'])
@pytest.mark.parametrize("row", ['"{}"|"{}"', "{}|{}", '"{}"|{}', '{}|"{}"'])
def test_quotes_around_any_cells_leave_two_columns_two(tmp_path, separator, header, row):
    rows = [[0, 31], [10, -35], [20, 28], [30, 5]]
    text = "\n".join([header, *(row.format(*cells) for cells in rows)]).replace("|", separator)
    names, values = numbers(tmp_path / "a.csv", text)
    assert (names, values.tolist()) == (header.replace('"', "").split("|"), rows)


def test_a_quoted_title_leaves_a_column_with_decimal_commas_one(tmp_path):
    names, values = numbers(tmp_path / "a.csv", '"Fpz, left"\n12,5\n13,7\n')
    assert (names, values.tolist()) == (["Fpz, left"], [[12.5], [13.7]])


@pytest.mark.parametrize(
    "cells",
    [
        ["timestamps", "TP9", "AF7", "AF8", "TP10"],
        ["0.000000", "12.500000", "-3.250000", "1790000000.004000", "0.000000"],
    ],
)
def test_a_devices_file_is_found_in_a_folder_with_its_cells_in_quotes(tmp_path, cells):
    (tmp_path / "a.csv").write_text(",".join(f'"{cell}"' for cell in cells))
    assert holds_signals(tmp_path / "a.csv")
