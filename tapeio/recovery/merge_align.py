"""Aligning whole reads. Blocks that occur once in each serve as anchors; the stretches between are searched."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from functools import partial
from itertools import groupby
from operator import sub

import numpy as np

from tapeio.common.arrays import longest_rise
from tapeio.recovery.merge_columns import Column, Item, columns_of, joined
from tapeio.recovery.merge_search import Search

Anchor = tuple[int, int]  # the indexes of one block in the left read and in the right

_SMALL_AREA = 1024  # two stretches whose lengths multiply to no more than this need no anchors
_ANCHORS_TO_CONFIRM = 4
_SLICE_BYTES, _SLICE_PLACES = 16, (0.0, 0.5, 1.0, 0.25, 0.75)
_SHARE_ANCHORED_BY_SLICES = 0.25
_DEEPEST = 8
_REFERENCE = (
    -1
)  # stands for the number of a read, in the columns of good blocks that `_refine` aligns against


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
        # Fragments may have matched one another rather than their block, so align with the good blocks alone.
        columns = [Column([column.best._replace(read=_REFERENCE)]) for column in columns if column.best.good]
        for read, items in reads.items():
            columns = list(_align_two(columns, columns_of(read, items), splits))
    return _without(columns, _REFERENCE)


def _without(columns: list[Column], read: int) -> list[Column]:
    remaining = ([copy for copy in column.copies if copy.read != read] for column in columns)
    return [Column(copies) for copies in remaining if copies]


def _align_two(left: list[Column], right: list[Column], splits: bool, depth: int = 0) -> Iterator[Column]:
    shared, most_copies = 0, max((len(column.copies) for column in left), default=0)
    for one, other in zip(left, right, strict=False):
        # A mark that some reads lack may be false, so the search decides whether this read has it.
        if not one.matches(other) or (one.best.is_mark and len(one.copies) < most_copies):
            break
        shared += 1
    if 0 < shared < min(len(left), len(right)):
        shared -= 1  # the search must see the last match, since what follows may be that block over again
    yield from map(joined, zip(left[:shared], right[:shared], strict=True))
    left, right = left[shared:], right[shared:]
    large = len(left) * len(right) > _SMALL_AREA
    if large and depth < _DEEPEST and (anchors := _anchors(left, right)):
        i = j = 0
        for anchor_i, anchor_j in anchors:
            if anchor_i > i or anchor_j > j:
                yield from _align_two(left[i:anchor_i], right[j:anchor_j], splits, depth + 1)
            yield joined((left[anchor_i], right[anchor_j]))
            i, j = anchor_i + 1, anchor_j + 1
        yield from _align_two(left[i:], right[j:], splits, depth + 1)
    elif not left or not right or (large and _unrelated(left, right)):
        yield from left + right
    else:
        yield from Search(left, right, splits).columns()


def _unrelated(left: list[Column], right: list[Column]) -> bool:
    keys = {column.best.key for column in left if not column.best.is_mark}
    return all(column.best.good for column in left + right) and not any(c.best.key in keys for c in right)


def _anchors(left: list[Column], right: list[Column]) -> list[Anchor]:
    """Pairs that are surely the same block.

    The best are identical good blocks. Next come blocks that share a slice of bytes, and last the tape marks, if
    both sides have equally many.
    """
    exact = _anchors_by(
        left, right, lambda column: column.best.good and column.best.length and column.best.key
    )
    if sure := _confirmed(exact, len(left) - len(right)):
        return sure
    for share in _SLICE_PLACES:
        anchors = _anchors_by(left, right, partial(_slice, share=share))
        # Among blocks that repeat, only damage makes a slice unique. A few such anchors are chance.
        if len(anchors) >= _SHARE_ANCHORED_BY_SLICES * min(len(left), len(right)):
            return _confirmed(anchors, len(left) - len(right)) or anchors
    ours, theirs = ([i for i, column in enumerate(side) if column.best.is_mark] for side in (left, right))
    return exact or (list(zip(ours, theirs, strict=True)) if len(ours) == len(theirs) else [])


def _anchors_by(
    left: list[Column], right: list[Column], fingerprint: Callable[[Column], Hashable]
) -> list[Anchor]:
    once_left, once_right = _occurring_once(left, fingerprint), _occurring_once(right, fingerprint)
    shared = ((i, once_right[key]) for key, i in once_left.items() if key in once_right)
    pairs = [(i, j) for i, j in shared if _may_anchor(left[i], right[j])]
    return [pairs[index] for index in longest_rise(np.array([j for _, j in pairs])).tolist()]


def _slice(column: Column, share: float) -> Hashable:
    length = column.best.length
    start = int(share * (length - _SLICE_BYTES))
    return length >= _SLICE_BYTES and (length, column.best.data[start : start + _SLICE_BYTES])


def _occurring_once(side: list[Column], fingerprint: Callable[[Column], Hashable]) -> dict[Hashable, int]:
    keys = [fingerprint(column) for column in side]
    counts = Counter(keys)
    return {key: index for index, key in enumerate(keys) if key and counts[key] == 1}


def _may_anchor(one: Column, other: Column) -> bool:
    return one.matches(other) or not (one.best.good and other.best.good)


def _confirmed(anchors: list[Anchor], last_shift: int) -> list[Anchor]:
    """The anchors whose shift between the reads is shared by their neighbours, or by an end of the stretch.

    A lone one may be false: of a block that is on the tape twice, each read may have a different good copy.
    """
    kept: list[Anchor] = []
    for shift, group in groupby(anchors, lambda anchor: sub(*anchor)):
        run = list(group)
        if len(run) >= _ANCHORS_TO_CONFIRM or shift in (0, last_shift):
            kept += run
    return kept
