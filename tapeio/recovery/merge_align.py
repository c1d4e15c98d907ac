"""The alignment of whole reads: pinned at blocks that occur once in each, and searched between the pins."""

from __future__ import annotations

from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from functools import partial
from itertools import groupby

from tapeio.recovery.merge_columns import Column, Item, columns_of, joined
from tapeio.recovery.merge_search import Search

Pin = tuple[int, int]

_SMALL_AREA = 1024  # searched without pins
_PINS_IN_STEP = 4
_SLICE_BYTES, _SLICE_PLACES = 16, (0.0, 0.5, 1.0, 0.25, 0.75)
_SHARE_PINNED_BY_SLICES = 0.25
_DEEPEST = 8
_SCAFFOLD = -1  # the number of a read that is not one


def align(reads: Mapping[int, Sequence[Item]], splits: bool = True) -> list[Column]:
    """The columns of several reads, in tape order. Every item of every read is in exactly one."""
    order = sorted(reads, key=lambda read: -sum(item.good for item in reads[read]))
    columns: list[Column] = []
    for read in order:
        columns = list(_align_two(columns, columns_of(read, reads[read]), splits))
    if len(order) <= 2:
        return columns

    def is_settled(column: Column) -> bool:
        return sum(copy.good and copy.key == column.best.key for copy in column.copies) == len(order)

    stretches = ((settled, list(stretch)) for settled, stretch in groupby(columns, is_settled))
    return [
        column
        for settled, stretch in stretches
        for column in (stretch if settled else _refine(stretch, splits))
    ]


def _refine(columns: list[Column], splits: bool) -> list[Column]:
    """Align a stretch again, since what the first two reads left open, a later one may have settled."""
    if len(columns) == 1:
        return columns
    reads: defaultdict[int, list[Item]] = defaultdict(list)
    for column in columns:
        for copy in column.copies:
            reads[copy.read].extend(copy.items)
    if any(len(column.copies) < len(reads) for column in columns):
        for read, items in reads.items():
            columns = list(_align_two(_without(columns, read), columns_of(read, items), splits))
    if not all(column.best.good for column in columns):
        # Fragments may have drawn one another away from their block. Against the good blocks alone they cannot.
        columns = [Column([column.best._replace(read=_SCAFFOLD)]) for column in columns if column.best.good]
        for read, items in reads.items():
            columns = list(_align_two(columns, columns_of(read, items), splits))
    return _without(columns, _SCAFFOLD)


def _without(columns: list[Column], read: int) -> list[Column]:
    remaining = ([copy for copy in column.copies if copy.read != read] for column in columns)
    return [Column(copies) for copies in remaining if copies]


def _align_two(left: list[Column], right: list[Column], splits: bool, depth: int = 0) -> Iterator[Column]:
    shared = 0
    for one, other in zip(left, right, strict=False):
        if not one.matches(other):
            break
        yield joined((one, other))
        shared += 1
    left, right = left[shared:], right[shared:]
    large = len(left) * len(right) > _SMALL_AREA
    if large and depth < _DEEPEST and (pins := _pins(left, right)):
        i = j = 0
        for pin_i, pin_j in pins:
            if pin_i > i or pin_j > j:
                yield from _align_two(left[i:pin_i], right[j:pin_j], splits, depth + 1)
            yield joined((left[pin_i], right[pin_j]))
            i, j = pin_i + 1, pin_j + 1
        yield from _align_two(left[i:], right[j:], splits, depth + 1)
    elif not left or not right or (large and _unrelated(left, right)):
        yield from left + right
    else:
        yield from Search(left, right, splits).columns()


def _unrelated(left: list[Column], right: list[Column]) -> bool:
    keys = {column.best.key for column in left if not column.best.is_mark}
    return all(column.best.good for column in left + right) and not any(c.best.key in keys for c in right)


def _pins(left: list[Column], right: list[Column]) -> list[Pin]:
    """Pairs that are surely the same block: good and alike, else alike in a slice, else marks as many as each other."""
    exact = _pins_by(left, right, lambda column: column.best.good and column.best.length and column.best.key)
    if sure := _in_step(exact, len(left) - len(right)):
        return sure
    for share in _SLICE_PLACES:
        pins = _pins_by(left, right, partial(_slice, share=share))
        # Among blocks that repeat, only damage makes a slice unique. A few such pins are chance.
        if len(pins) >= _SHARE_PINNED_BY_SLICES * min(len(left), len(right)):
            return _in_step(pins, len(left) - len(right)) or pins
    marks = [[index for index, column in enumerate(side) if column.best.is_mark] for side in (left, right)]
    return exact or (list(zip(*marks, strict=True)) if len(marks[0]) == len(marks[1]) else [])


def _pins_by(left: list[Column], right: list[Column], fingerprint: Callable[[Column], Hashable]) -> list[Pin]:
    once_left, once_right = _occurring_once(left, fingerprint), _occurring_once(right, fingerprint)
    pairs = [(i, once_right[key]) for key, i in once_left.items() if key in once_right]
    return _longest_in_order([(i, j) for i, j in pairs if _may_pin(left[i], right[j])])


def _slice(column: Column, share: float) -> Hashable:
    length = column.best.length
    start = int(share * (length - _SLICE_BYTES))
    return length >= _SLICE_BYTES and (length, column.best.data[start : start + _SLICE_BYTES])


def _occurring_once(side: list[Column], fingerprint: Callable[[Column], Hashable]) -> dict[Hashable, int]:
    keys = [fingerprint(column) for column in side]
    counts = Counter(keys)
    return {key: index for index, key in enumerate(keys) if key and counts[key] == 1}


def _may_pin(one: Column, other: Column) -> bool:
    return one.matches(other) or not (one.best.good and other.best.good)


def _longest_in_order(pairs: list[Pin]) -> list[Pin]:
    """The most pairs that rise on the right as they do on the left, by patience sorting."""
    tops: list[int] = []
    ends: list[int] = []
    before: list[int] = []
    for index, (_, j) in enumerate(pairs):
        pile = bisect_left(tops, j)
        before.append(ends[pile - 1] if pile else -1)
        tops[pile : pile + 1], ends[pile : pile + 1] = [j], [index]
    chain, index = [], ends[-1] if ends else -1
    while index >= 0:
        chain.append(pairs[index])
        index = before[index]
    return chain[::-1]


def _in_step(pins: list[Pin], last_shift: int) -> list[Pin]:
    """The pins that others bear out. A block that the tape has twice may be good once in each read."""
    kept: list[Pin] = []
    for shift, group in groupby(pins, lambda pin: pin[0] - pin[1]):
        run = list(group)
        if len(run) >= _PINS_IN_STEP or shift in (0, last_shift):
            kept += run
    return kept
