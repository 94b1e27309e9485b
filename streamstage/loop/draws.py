"""Seeded orders that come out even: of shams, and of sounds."""

import random
from collections.abc import Sequence
from fractions import Fraction
from typing import TypeVar

Item = TypeVar("Item")


def in_rounds(items: Sequence[Item], place: int, seed: str) -> Item:
    """The item at `place` of an endless row of rounds, each of which holds every item once."""
    number, within = divmod(place, len(items))
    order = list(items)
    random.Random(f"{seed}/{number}").shuffle(order)
    return order[within]


def is_sham(share: float, block: int, seed: str) -> bool:
    """Of one block, in the shortest rounds that hold exactly this share of shams."""
    shams, blocks = _ratio(share)
    return in_rounds(range(blocks), block, seed) < shams


def is_sham_in_turn(share: float, block: int, place: int, seed: str) -> bool:
    """As `is_sham`, for the sleeper at `place` in a study, so that each block comes out even too.

    As many sleepers as a round has blocks form a Latin square: each has one order, shifted.
    """
    shams, blocks = _ratio(share)
    square, number = place // blocks, block // blocks
    turn = in_rounds(range(blocks), place, f"{seed}/turns/{number}")
    return (in_rounds(range(blocks), block, f"{seed}/square/{square}") + turn) % blocks < shams


def round_length(share: float) -> int:
    """The blocks in a round."""
    return _ratio(share)[1]


def _ratio(share: float) -> tuple[int, int]:
    return Fraction(share).limit_denominator(100).as_integer_ratio()
