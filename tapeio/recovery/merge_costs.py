"""What it costs to take columns for the same block. Leaving a block unmatched costs 1; an exact match, nothing."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from tapeio.common.arrays import Bytes
from tapeio.recovery.merge_columns import Column, Copy

_UNMATCHED_BLOCK, _UNMATCHED_MARK, _UNMATCHED_TWIN = 1.0, 1.5, 8.0
_PER_COPY = 0.01  # of two marks that a read's mark could be, it is the one that more reads have
_EMPTY_BAD_BLOCK = 0.9
_BAD_AND_ALIKE, _BAD_OF_ONE_LENGTH, _BAD_AND_UNLIKE = 0.3, 0.95, 1.5
_MISREAD_MARK, _LONGEST_MISREAD_MARK = 1.2, 16
_GOOD_COPIES_DISAGREE, _OUTVOTED = 1.3, 1.9
_SPLIT, _SPLIT_BY_LENGTHS_ALONE = 0.2, 1.45
_ALIKE, _ALIKE_BETWEEN_MATCHES = 0.75, 0.5
_MOST_OF_A_BLOCK = 0.9
_NOISE_BYTES = 4  # how many stray bytes a break in a block may add


def likeness(one: Bytes, other: Bytes) -> float:
    """The share of the shorter's bytes that the longer has, counted from the start or from the end."""
    size = min(len(one), len(other))
    if not size:
        return 0.0
    from_start = one[:size] == other[:size]
    if len(one) == len(other):
        return np.count_nonzero(from_start) / size
    # A copy that dropped bytes agrees from the start up to there, and from the end after it.
    return np.count_nonzero(from_start | (one[-size:] == other[-size:])) / size


class Costs:
    """The costs of matches between two stretches. A cost of None rules the match out."""

    def __init__(self, left: Sequence[Column], right: Sequence[Column]) -> None:
        # A block that each side has once is matched there, and is no variant of some other. Nor are two
        # blocks that each side has both of.
        in_left, in_right = (Counter(column.best.key for column in side) for side in (left, right))
        self._once_in_each = {key for key, count in in_left.items() if count == in_right[key] == 1}
        self._in_both = in_left.keys() & in_right.keys()
        self._bytes = lru_cache(256)(lambda copy: np.frombuffer(copy.data, np.uint8))

    def unmatched(self, column: Column) -> float:
        if column.best.is_mark:
            return _UNMATCHED_MARK + _PER_COPY * (len(column.copies) - 1)
        return (
            _UNMATCHED_TWIN
            if column.best.good and column.best.key in self._once_in_each
            else _UNMATCHED_BLOCK
        )

    def pair(self, one: Column, other: Column, between_matches: bool) -> float | None:
        if one.matches(other):
            return 0
        first, second = one.best, other.best
        if first.is_mark or second.is_mark:
            block = second if first.is_mark else first
            return _MISREAD_MARK if not block.good and block.length <= _LONGEST_MISREAD_MARK else None
        both_good = first.good and second.good
        if not (first.length and second.length):
            return None if both_good else _EMPTY_BAD_BLOCK
        same_length = first.length == second.length
        alike = likeness(self._bytes(first), self._bytes(second))
        if not both_good:
            unlike = _BAD_OF_ONE_LENGTH if same_length else _BAD_AND_UNLIKE
            return alike * _BAD_AND_ALIKE + (1 - alike) * unlike
        keys = {first.key, second.key}
        if keys & self._once_in_each or keys <= self._in_both:
            return None
        if alike >= (_ALIKE_BETWEEN_MATCHES if between_matches and same_length else _ALIKE):
            return _GOOD_COPIES_DISAGREE + (1 - alike) / 2
        # Unlike good blocks are different blocks, unless several reads agree on one and so outvote the other.
        agreeing = max(sum(copy.key == column.best.key for copy in column.copies) for column in (one, other))
        return _OUTVOTED if between_matches and same_length and agreeing > 1 else None

    def split(self, whole: Copy, pieces: Sequence[Copy]) -> float | None:
        """The cost of taking several blocks for the pieces of one. Their lengths must allow it: see `may_hold`."""
        total = sum(piece.length for piece in pieces)
        covers = total >= _MOST_OF_A_BLOCK * whole.length
        if not covers and (2 * total < whole.length or any(piece.good for piece in pieces)):
            return None
        data, start, worst = self._bytes(whole), 0, 1.0
        for piece in pieces:
            part = self._bytes(piece)
            # Bytes may be lost at any break, so the piece is tried from the start and from the end.
            places = {min(start, whole.length - len(part)), max(0, whole.length - total + start)}
            alike = max(likeness(data[place : place + len(part)], part) for place in places)
            if alike < 1 and part.tobytes() in data.tobytes():
                alike = 1.0
            if piece.good and alike < (1.0 if whole.good else _ALIKE):
                return None
            start, worst = start + len(part), min(worst, alike)
        if worst >= _ALIKE:
            return _SPLIT + (1 - worst)
        return _SPLIT_BY_LENGTHS_ALONE if covers else None


def as_pieces(columns: Sequence[Column]) -> list[Copy]:
    """A copy from each column, from one read where that can be, since two reads seldom break a block alike."""
    read = columns[0].best.read
    return [
        column.best if column.best.good else next((c for c in column.copies if c.read == read), column.best)
        for column in columns
    ]


def may_hold(whole: Copy, pieces: Sequence[Copy]) -> bool:
    """Whether the lengths allow that these are among the pieces of a block."""
    lengths = [piece.length for piece in pieces]
    return min(lengths) > 0 and max(lengths) < whole.length and sum(lengths) <= whole.length + _NOISE_BYTES
