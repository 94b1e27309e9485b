"""The cells of plain lines, in one pass over their bytes.

A line is plain if it holds only printable ASCII, no comment, and no quotes but around a whole cell.
Each number is the one that `float` gives, to the last bit.
"""

import functools
from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

from streamstage.base.blocks import Samples
from streamstage.base.jit import lean_kernel

LONGEST_TEXT = 64

_RETURN, _LINE_FEED, _SPACE, _QUOTE, _COMMA = b'\r\n ",'
_PLUS, _MINUS, _POINT, _ZERO, _SMALL_E = b"+-.0e"
_TENS = np.array([float(10**power) for power in range(23)])
"""The powers of ten that a double holds exactly."""
_FIVES = np.array([5**power for power in range(27)], np.uint64)
"""Four times the last still fits in a signed integer."""
_MOST_DIGITS = 19
"""So many always fit in 64 bits."""
_Indices = NDArray[np.intp]
_Bytes = NDArray[np.uint8]

# As a `subkernel`, but a call for each cell would take as long as all the rest.
_inlined = register_jitable(forceinline=True, error_model="numpy")


class Form(NamedTuple):
    """How the lines are written, and which of their cells are wanted."""

    separator: str
    mark: str
    width: int
    """The most cells that a line may have."""
    numbers: tuple[int, ...]
    """Columns, each once."""
    needed: int | None
    """A column without which a row counts as an empty line."""
    text: int | None
    """A column that is given as it is written."""


def parse_plain(
    piece: bytes, form: Form
) -> tuple[_Indices, Samples, NDArray[np.bytes_] | None] | None:
    """Each line's width, numbers and text. None if one is not plain or has a spoilt number."""
    data = np.frombuffer(piece, np.uint8)
    rows = np.count_nonzero(data == _LINE_FEED)
    numbers, widths = np.full((rows, len(form.numbers)), np.nan), np.empty(rows, np.intp)
    letters = np.zeros((0 if form.text is None else rows, LONGEST_TEXT), np.uint8)
    left, places = np.empty(len(data), np.uint8), np.empty(numbers.size, np.intp)
    size, longest = _scan(data, *_for_scan(form), numbers, letters, widths, left, places)
    if size < 0:
        return None
    if size:
        try:
            values = np.array(list(map(float, left[: size - 1].tobytes().split(b","))))
        except ValueError:
            return None
        numbers.put(places[: len(values)], np.where(np.isinf(values), np.nan, values))
    texts = None if form.text is None else letters[:, :longest].copy().view(f"S{longest}")[:, 0]
    return widths, numbers, texts


@functools.lru_cache
def _for_scan(form: Form) -> tuple[_Bytes, int, _Indices, int, int]:
    slots = np.array(
        [form.numbers.index(at) if at in form.numbers else -1 for at in range(form.width)], np.intp
    )
    needed, text = (-1 if at is None else at for at in (form.needed, form.text))
    return _spelling(form.separator, form.mark), ord(form.separator), slots, needed, text


def _spelling(separator: str, mark: str) -> _Bytes:
    """What each byte of a cell is to `float`, or 0 for one that no plain cell holds."""
    spelling = np.zeros(256, np.uint8)
    spelling[_SPACE:127] = range(_SPACE, 127)
    spelling[list(b".,")] = ord("x")  # but for the decimal mark, they may part thousands
    spelling[list(mark.encode())] = ord(".")
    spelling[list(f'"#%={separator}'.encode())] = 0
    return spelling


@lean_kernel
def _scan(
    data: _Bytes,
    spelling: _Bytes,
    separator: int,
    slots: _Indices,
    needed: int,
    text: int,
    numbers: Samples,
    letters: _Bytes,
    widths: _Indices,
    left: _Bytes,
    places: _Indices,
) -> tuple[int, int]:
    """Put each column into its slot in `numbers`, unless that is -1, and `text` into `letters`.

    A cell that `_number` does not settle goes to `left` with a comma, and its place in `numbers`
    to `places`. Returns the bytes in `left`, or -1 if a line is not plain, and the length of the
    longest text.
    """
    at, size, count, longest = 0, 0, 0, 1
    for row in range(len(widths)):
        column, width, before, live = 0, 0, (size, count), needed < 0
        while True:
            while _byte(data, at) == _SPACE:
                at += 1
            quoted = _byte(data, at) == _QUOTE and separator != _SPACE
            if quoted:
                at += 1
            start, value = at, np.nan
            slot = slots[np.uintp(column)] if column < len(slots) else -1
            if slot >= 0:
                value, at = _number(data, spelling, at)
            read = at
            while spelling[_byte(data, at)]:
                at += 1
            end = at
            if quoted:
                if data[at] != _QUOTE or data[start] == _SPACE or (column == 0 and end == start):
                    return -1, 0
                at += 1
            ending = _byte(data, at)
            if ending != separator and ending != _LINE_FEED:
                if ending != _RETURN or data[at + 1] != _LINE_FEED:
                    return -1, 0
                at += 1
            at += 1
            while end > read and _byte(data, end - 1) == _SPACE:
                end -= 1
            if end > start:
                width, live = column + 1, live or column == needed
                if slot >= 0 and end == read and not np.isnan(value):
                    numbers[np.uintp(row), np.uintp(slot)] = value
                elif slot >= 0:
                    for place in range(end - start):
                        left[size + place] = spelling[data[start + place]]
                    size += end - start + 1
                    left[size - 1], places[count] = _COMMA, row * numbers.shape[1] + slot
                    count += 1
                if column == text:
                    if end - start > LONGEST_TEXT:
                        return -1, 0
                    for place in range(end - start):
                        letters[row, place] = _byte(data, start + place)
                    longest = max(longest, end - start)
            column += 1
            if ending != separator:
                break
        if not live:
            width, (size, count) = 0, before
            for slot in range(numbers.shape[1]):
                numbers[row, slot] = np.nan
            for place in range(LONGEST_TEXT if text >= 0 else 0):
                letters[row, place] = 0
        if width > len(slots):
            return -1, 0
        widths[row] = width
    return size, longest


@_inlined
def _byte(data: _Bytes, at: int) -> int:
    """An unsigned index spares the test for a negative one, which is slow."""
    return data[np.uintp(at)]


@_inlined
def _number(data: _Bytes, spelling: _Bytes, at: int) -> tuple[float, int]:
    """The number that begins here, as `float` gives it or else NaN, and where it ends."""
    sign = spelling[_byte(data, at)]
    start = at + ((sign == _MINUS) | (sign == _PLUS))
    digits, at = _digits(data, start, np.uint64(0))
    count, decimals = at - start, 0
    if spelling[_byte(data, at)] == _POINT:
        digits, end = _digits(data, at + 1, digits)
        decimals, at = end - at - 1, end
        count += decimals
    if spelling[_byte(data, at)] | 32 == _SMALL_E:
        mark = spelling[_byte(data, at + 1)]
        first = at + 1 + ((mark == _MINUS) | (mark == _PLUS))
        power, at = _digits(data, first, np.uint64(0))
        if not 0 < at - first < 4:
            return np.nan, at
        decimals += int(np.int64(power)) * (1 if mark == _MINUS else -1)
    if count > _MOST_DIGITS:  # zeros in front take no bits
        while data[start] == _ZERO or spelling[data[start]] == _POINT:
            count -= data[start] == _ZERO
            start += 1
    if not 0 < count <= _MOST_DIGITS:
        return np.nan, at
    value = _divided(digits, decimals)
    return (-value if sign == _MINUS else value), at


@_inlined
def _digits(data: _Bytes, at: int, value: np.uint64) -> tuple[np.uint64, int]:
    """The value with the digits from here appended, and where they end."""
    while _ZERO <= _byte(data, at) < _ZERO + 10:
        value = np.uint64(10) * value + np.uint64(_byte(data, at) - _ZERO)
        at += 1
    return value, at


@_inlined
def _divided(digits: np.uint64, decimals: int) -> float:
    """The double nearest to digits / 10**decimals. NaN in the rare cases that take more work.

    Where a double holds both exactly, one division rounds correctly. With more digits, as the
    OpenBCI GUI writes them, the quotient by 5**decimals is up to three steps off. Its remainder is
    small, so 64-bit integers give that exactly although they overflow, and it says how many steps.
    """
    if digits < np.uint64(1 << 53) and abs(decimals) < len(_TENS):
        whole = np.float64(np.int64(digits))
        return whole / _TENS[decimals] if decimals >= 0 else whole * _TENS[-decimals]
    if decimals == 0:
        return np.float64(digits)
    if not 0 < decimals < len(_FIVES):
        return np.nan
    five = _FIVES[decimals]
    bits = np.float64(np.float64(digits) / np.float64(five)).view(np.int64)
    mantissa, shift = bits & ((1 << 52) - 1) | 1 << 52, 1075 - (bits >> 52)
    if shift < 0 or not (1 << 52) + 4 < mantissa < (1 << 53) - 4:
        return np.nan
    scaled = digits << np.uint64(shift) if shift < 64 else np.uint64(0)
    rest = np.int64(scaled - np.uint64(mantissa) * five)
    steps = np.int64(np.rint(rest / np.float64(five)))
    if 2 * abs(rest - steps * np.int64(five)) > np.int64(five):
        return np.nan
    return np.int64(bits + steps - (decimals << 52)).view(np.float64)  # and by 2**decimals
