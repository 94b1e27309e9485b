"""How well `doctor --bench` measures simulated boards that are drawn by chance.

python -m benchmarks.bench
"""

import tomllib
from collections.abc import Iterator

import numpy as np

from benchmarks.harness import Row, print_tables
from streamstage.doctor.bench.examination import examine_bench
from tests.doctor.boards import Board, heard_of

BOARDS = 20


def drawn(rng: np.random.Generator) -> tuple[Board, float]:
    """A board, and the rate that it states."""
    stated = float(rng.choice([100, 125, 200, 250, 256, 500, 1000]))
    board = Board(
        rate=stated * rng.choice([1, rng.uniform(0.95, 1.05)]),
        high_pass=(rng.choice([0.16, 0.3, 0.5, 1, 3]), rng.choice([1, 1, 2, 4])),
        low_pass=(rng.choice([7, 15, 25, 35]), rng.choice([1, 2, 2, 4])),
        filters=rng.choice(["analogue", "digital", "decimating"]),
        noise=rng.choice([0.3, 1, 3]),
        hum=rng.choice([0, 3, 30]),
        mains=rng.choice([50, 60]) + rng.normal(0, 0.03),
        step=rng.choice([0, 0.5, 2]),
        offset=rng.choice([0, 5000]),
    )
    return board, stated


def boards() -> Iterator[Row]:
    """A wave of 100 µV for 20 s. Errors are the median and the worst of those called sure."""
    heads = "High-pass: sure", "Order right", "Error", "Low-pass: sure", "Order right", "Error"
    yield "Wave", "Measured", *heads, "Gain", "Rate"
    for hz in (0.5, 1, 2, 10):
        rng, rows = np.random.default_rng(round(10 * hz)), []
        for seed in range(BOARDS):
            board, stated = drawn(rng)
            heard = heard_of(board.recorded(hz, seed=seed), stated, "")
            found = examine_bench(heard, square_hz=hz, square_uv=100)
            if all(one.verdict != "problem" for one in found.findings):
                rows.append((board, stated, found.lines))
        cells = [cell for key in ("high_pass", "low_pass") for cell in _filter(rows, key)]
        gains = [float(x.split()[-2]) - 1 for *_, lines in rows for x in lines if "One unit" in x]
        rates = [_keys(lines).get("rate", stated) / board.rate - 1 for board, stated, lines in rows]
        yield f"{hz:g} Hz", f"{len(rows)} of {BOARDS}", *cells, _errors(gains), _errors(rates, 2)


def _keys(lines: list[str]) -> dict[str, float]:
    return tomllib.loads("\n".join(line for line in lines if "not sure" not in line))


def _filter(rows: list[tuple[Board, float, list[str]]], key: str) -> Row:
    sure = [(getattr(board, key), keys) for board, _, x in rows if key in (keys := _keys(x))]
    right = sum(order == keys.get(f"{key}_order") for (_, order), keys in sure)
    return len(sure), right, _errors([keys[key] / corner - 1 for (corner, _), keys in sure])


def _errors(shares: list[float], digits: int = 1) -> str:
    sizes = np.abs(shares or [np.nan])
    return f"{np.median(sizes):.{digits}%}, {sizes.max():.{digits}%}"


if __name__ == "__main__":
    print_tables({"boards": boards}, __doc__)
