"""What the columns of a device's text file hold."""

import re
from dataclasses import dataclass, field

import numpy as np

from streamstage.base.errors import InputError
from streamstage.base.labels import electrodes
from streamstage.base.units import microvolts_per
from streamstage.files.clock_times import is_clock_time
from streamstage.files.recordings import boards
from streamstage.files.tables import Row, Table, column_key, is_empty, is_number

_TIME = re.compile(
    r"((lsl|unix|local|elapsed)_?)?(time_?stamps?|times?|date_?time|t|ts|seconds?|secs?|millis)"
    r"(_(s|sec|seconds|ms|us|μs))?|ms"
)
_SECONDS_PER = {"s": 1.0, "sec": 1.0, "second": 1.0, "seconds": 1.0, "ms": 1e-3, "millis": 1e-3}
_SECONDS_PER |= {"us": 1e-6, "μs": 1e-6}
_RATE = re.compile(r"(sampl\w*[ _]*(rate|freq\w*)|\bfs|\bsrate)\W*?(\d+(?:[.,]\d+)?)", re.I)
_CHANNEL_COUNT = re.compile(r"number of channels\W*(\d{1,2})\b", re.IGNORECASE)
_LABEL_AND_UNIT = re.compile(r"(.+?)\s*(?:[(\[](.*)[)\]]|_([^\W_]+))")
_SPOILT_NUMBER = re.compile(r"#.*|[^\d:=]*\d+[^\w\s]\d+")
_MUSE = set(map(electrodes, boards.MUSE_ELECTRODES))
_MUSE_DIRECT = {f"eeg_{n}": label for n, label in enumerate(boards.MUSE_ELECTRODES, 1)}
_MUSE_DIRECT_SPARES = {"eeg_5": "AUX 1", "eeg_6": "AUX 2"}
_MUSE_PACKET = 12
_MOST_COLUMNS = 4096


@dataclass(frozen=True)
class Column:
    """A column that is offered as a channel."""

    index: int
    label: str
    unit: str = ""
    kind: str = ""
    limits: tuple[float, float] | None = None
    fit: int | None = None
    """The column in which the device says how well this electrode sits."""
    written: str = ""
    """Its name in the file, where the label is another."""


@dataclass(frozen=True, kw_only=True)
class TextLayout:
    """Where the samples and their times are."""

    device: str = ""
    """`muse`, `mind monitor`, `openbci`, or empty for any other file."""
    header: Row | None
    head: list[Row] = field(repr=False)
    """The first rows of data."""
    columns: list[Column]
    time: int | None = None
    time_unit: float | None = None
    """Seconds per unit of the time column, where its name tells."""
    rate: float | None = None
    """As the file states it."""
    rates: tuple[float, ...] = ()
    """Those at which its board can sample."""
    has_events: bool = False
    """Whether a row without EEG holds something else, such as a blink, and is no sample."""
    begins_with_zeros: bool = False
    """A Cyton's first packet does, which would be a step of its whole offset."""
    worn: int | None = None
    """The column that is 0 while the headband is off."""
    width: int
    """The most cells in the first rows."""


def find_layout(table: Table) -> TextLayout:
    """Recognise the program that wrote a file, or take its columns as they are named."""
    if any(len(row.cells) > _MOST_COLUMNS for row in table.head):
        raise InputError(
            f"{table.path.name} has over {_MOST_COLUMNS:,} columns, which is the limit. Save it "
            "with a row for each sample and a column for each channel."
        )
    header, head, notes = _sections(table)
    names = [column_key(cell) for cell in header.cells] if header else []
    if {"stage", "sleep_stage", "trial_type"} & set(names):
        raise InputError(f"{table.path.name} has no EEG: it holds stages. Give a recording.")
    stated = _RATE.search(notes)
    rate = float(stated[3].replace(",", ".")) if stated else 0
    time = next((at for at, name in enumerate(names) if _TIME.fullmatch(name)), None)
    if time is None:
        time = next((at for at, cell in enumerate(head[0].cells) if is_clock_time(cell)), None)
    if time is None and not header:
        time = _unix_column(table, head)
    unit = _SECONDS_PER.get(names[time].rpartition("_")[2]) if names and time is not None else None
    if ":" in head[0].cell(time):
        unit = 1.0
    board = None
    if re.search("openbci|%obci", notes, re.IGNORECASE) or "exg_channel_0" in names:
        device, columns = "openbci", _openbci_columns(table, header, head, notes)
    elif _is_muse_direct(names):
        device, columns = "muse", _muse_direct_columns(names, head)
    elif time and not header and _is_brainflow(table, head, time):
        board = boards.BOARDS_BY_TIME_COLUMN.get(time)
        device, columns = _brainflow_columns(table, head, time, board)
    else:
        device, columns = _named_columns(table, header, head, time)
    eeg = [column.index for column in columns if column.unit]
    worn = names.index("headbandon") if "headbandon" in names else None
    return TextLayout(
        device=device,
        header=header,
        head=head,
        columns=columns,
        time=time,
        time_unit=unit,
        rate=rate or None,
        rates=board.rates if board else (),
        has_events=device == "mind monitor" or _is_muse_direct(names),
        begins_with_zeros=device == "openbci" and not table.numbers(head[:1], eeg).any(),
        worn=worn,
        width=_width(head),
    )


def _sections(table: Table) -> tuple[Row | None, list[Row], str]:
    """The header if there is one, the first rows of data, and all the text above them."""
    first = next((at for at, row in enumerate(table.head) if _is_data(row)), None)
    if first is None:
        raise InputError(
            f"{table.path.name} has no EEG: it holds no rows of numbers. Give an EDF, BDF or XDF "
            "file, or text with a row per sample."
        )
    if first > 1 and _SPOILT_NUMBER.fullmatch(table.head[first - 1].cell(0)):
        first -= 1  # to be refused as data, rather than taken for the header
    above, head = table.head[:first], table.head[first:]
    if head[1:] and _numbers_the_columns(head[0]):
        head = head[1:]
    width = min(len(row.cells) for row in head[:20] if row.cells) if head[0].cells else 1
    named = [row for row in above if len(row.cells) >= min(width, 2)]
    if len(named) > 1 and _is_units(named[-1]):
        named.pop()
    notes = "\n".join([*table.comments, *(" ".join(row.cells) for row in above)])
    header = named[-1] if named and not _RATE.search(" ".join(named[-1].cells)) else None
    return header, head, notes


def _numbers_the_columns(row: Row) -> bool:
    """As pandas does above those without names, with nothing above its index."""
    cells = row.cells if row.cell(0) else row.cells[1:]
    return len(cells) > 3 and cells == list(map(str, range(len(cells))))


def _unix_column(table: Table, head: list[Row]) -> int | None:
    """A column without a name that holds Unix time, as in BrainFlow's files."""
    rows = head[:200]
    for at in range(len(rows[0].cells) if len(rows[0].cells) > 1 else 0):
        if _is_unix_time(table, rows[0], at):
            steps = np.diff(table.numbers(rows, [at])[:, 0])
            steps = steps[np.isfinite(steps)]
            if steps.any() and np.quantile(np.abs(steps), 0.9) < 1:
                return at
    return None


def _is_unix_time(table: Table, row: Row, column: int) -> bool:
    """With a fraction of a second, so that a large count is not taken for it."""
    cell = row.cell(column)
    long = is_number(cell) and sum(map(str.isdigit, cell)) > 10
    return long and 1e9 < table.number(row, column) < 4e9


def _width(head: list[Row]) -> int:
    return max(1, *(len(row.cells) for row in head[:20]))


def _is_data(row: Row) -> bool:
    values = [cell for cell in row.cells if cell]
    timed = any(map(is_clock_time, values[:1])) and len(values) > 1
    numeric = [cell for cell in values if is_number(cell) or is_clock_time(cell) or is_empty(cell)]
    return timed or not values or 2 * len(numeric) > len(values) or any(map(is_number, values[:1]))


def _is_units(row: Row) -> bool:
    cells = [cell.strip("[]()") for cell in row.cells]
    return 2 * sum(len(cell) < 3 or bool(microvolts_per(cell)) for cell in cells) > len(cells)


def _openbci_columns(table: Table, header: Row | None, head: list[Row], notes: str) -> list[Column]:
    """Before version 5 there are no names: a counter, the channels, then other data."""
    if header and (found := [at for at, cell in enumerate(header.cells) if "EXG" in cell.upper()]):
        labels = {at: header.cells[at] for at in found}
    else:
        stated, width = _CHANNEL_COUNT.search(notes), sum(map(is_number, head[0].cells))
        count = int(stated[1]) if stated else 16 if width > 16 else 8 if width > 8 else 4
        labels = {1 + at: f"EXG Channel {at}" for at in range(min(count, len(head[0].cells) - 1))}
    return _board_columns(table, head, labels, cyton="ganglion" not in notes.casefold())


def _board_columns(
    table: Table, head: list[Row], labels: dict[int, str], *, cyton: bool = True
) -> list[Column]:
    values = table.numbers(head[:-1][:500], list(labels))
    peak = np.nanmax(np.abs(values), initial=0)
    # The gain is not in the file. A lower one than the default shows in larger values.
    known = cyton and len(labels) > 4 and peak < boards.CYTON_FULL_SCALE + 1
    limits = boards.CYTON_LIMITS if known else None
    kinds = zip(labels.items(), boards.eeg_kinds(values, limits), strict=True)
    return [Column(at, label, "uV", kind, limits) for (at, label), kind in kinds]


def _is_brainflow(table: Table, head: list[Row], time: int) -> bool:
    """It has a count of packets, mostly first, and Unix time last or before a marker."""
    surplus = _width(head) - time
    shaped = surplus == 2 or (surplus == 1 and time > 4)
    if not (time > 1 and shaped and _is_unix_time(table, head[0], time)):
        return False
    board = boards.BOARDS_BY_TIME_COLUMN.get(time)
    counter = table.numbers(head[:200], [board.counter if board else 0])[:, 0]
    return not (counter % 1 > 0).any() and bool((np.diff(counter) >= 0).mean() > 0.75)


def _brainflow_columns(
    table: Table, head: list[Row], time: int, board: boards.KnownBoard | None
) -> tuple[str, list[Column]]:
    """Each column is offered, without a label, so that its number chooses it."""
    if board:
        labels = dict.fromkeys(board.eeg, "")
        device, eeg = "openbci", _board_columns(table, head, labels, cyton=board.is_cyton)
    elif time in boards.MUSE_TIME_COLUMNS and _is_paced_as_a_muse(table, head, time):
        named = enumerate(boards.MUSE_ELECTRODES, 1)
        device, eeg = "muse", [Column(at, label, "uV") for at, label in named]
    else:
        device, eeg = "", [Column(at, "") for at in range(1, time) if not _counts(table, head, at)]
    known = {column.index: column for column in eeg}
    places = (at for at in range(_width(head)) if at != time)
    return device, [known.get(at, Column(at, "", kind="misc")) for at in places]


def _is_paced_as_a_muse(table: Table, head: list[Row], time: int) -> bool:
    """Other boards have as many columns, but neither its packets nor its rate. Theirs is 250."""
    counter, stamps = table.numbers(head[:-1], [0, time]).T
    runs = np.diff(np.flatnonzero(np.diff(counter)))
    if len(runs) and np.median(runs) == _MUSE_PACKET:
        return True
    lag = len(stamps) // 2
    return lag > 0 and abs(256 * np.median(stamps[lag:] - stamps[:-lag]) / lag - 1) < 0.012


def _is_muse_direct(names: list[str]) -> bool:
    numbered = {name for name in names if re.fullmatch(r"eeg_\d+", name)}
    return "timestamps" in names and numbered - set(_MUSE_DIRECT_SPARES) == set(_MUSE_DIRECT)


def _muse_direct_columns(names: list[str], head: list[Row]) -> list[Column]:
    """A spare input that the headband lacks has a column without numbers."""
    spares = {
        name: label
        for name, label in _MUSE_DIRECT_SPARES.items()
        if name in names and any(is_number(row.cell(names.index(name))) for row in head)
    }
    labels = _MUSE_DIRECT | spares
    return [Column(names.index(name), labels[name], "uV", written=name) for name in labels]


def _named_columns(
    table: Table, header: Row | None, head: list[Row], time: int | None
) -> tuple[str, list[Column]]:
    width = len(header.cells) if header else _width(head)
    labels = {at: header.cell(at) if header else "" for at in range(width) if at != time}
    if {electrodes(label) for label in labels.values()} >= _MUSE:
        kept = {
            at: label
            for at, label in labels.items()
            if electrodes(label) in _MUSE or "AUX" in label.upper()
        }
        device = "mind monitor" if "raw_tp9" in map(column_key, kept.values()) else "muse"
        keys = {column_key(label): at for at, label in labels.items()}
        fits = {at: keys.get(f"hsi_{electrodes(label)[0]}") for at, label in kept.items()}
        return device, [Column(at, label, "uV", fit=fits[at]) for at, label in kept.items()]
    if "delta_tp9" in map(column_key, labels.values()):
        raise InputError(
            f"{table.path.name} has no EEG, only band powers. Record the RAW columns too."
        )
    columns = []
    for at, label in labels.items():
        if len(labels) == 1 or any(is_number(row.cell(at)) for row in head):
            match = _LABEL_AND_UNIT.fullmatch(label)
            unit = (match[2] or match[3] or "") if match else label
            unit = unit if not is_number(unit) and microvolts_per(unit) else ""
            kind = "counter" if len(labels) > 1 and _counts(table, head, at) else ""
            columns.append(Column(at, match[1] if match and unit else label, unit, kind))
    return "", columns


def _counts(table: Table, head: list[Row], column: int) -> bool:
    """Whether a column only rises, but for wrapping round, as times and packet numbers do."""
    rows = [row for row in head[:500] if is_number(row.cell(column))]
    steps = np.diff(table.numbers(rows, [column])[:, 0])
    return bool((steps < 0).sum() <= len(steps) / 50 < (steps > 0).sum() / 5)
