"""Finding which blocks of several reads are the same block of the reel.

A read can lack a block, give it twice, break it into pieces or misread it, so the reads soon fall out of step. The
result is a row of columns, each with the copies that the reads have of one block or tape mark:

    read 1:   A   B       C?  mark   E
    read 2:   A   B1+B2   C   mark          ? a bad copy;  + a block that came in pieces
    read 3:   A           C          E

Blocks that occur just once in each read serve as anchors. The short stretches between the anchors are searched for
the cheapest alignment, where `Costs` gives each kind of fault a price by how seldom a drive makes it.
The tests are in tests/recovery/test_merge.py.
"""

from __future__ import annotations

import hashlib
import heapq
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from functools import lru_cache, partial
from itertools import groupby
from operator import sub
from typing import NamedTuple

import numpy as np

from tapeio.common.arrays import Bytes, longest_rise
from tapeio.containers.items import Record
from tapeio.image.stream import Stream

_MARK_KEY = b"mark"
_MAPPED_AROUND_BYTES = 1 << 15


def block_at(stream: Stream, number: int) -> Record:
    """One block, out of turn. The system maps the pages around it too, so those count towards the next release."""
    stream.done_with(_MAPPED_AROUND_BYTES)
    return stream[number]


class Item(NamedTuple):
    """A tape mark of one read, or its block `stream[number]`: `good` if unflagged and free of parity errors.

    Where all reads agree, it stands for `blocks` in a row, and has the place and length of the first.
    """

    stream: Stream | None
    number: int
    file: int
    block: int | None
    length: int = 0
    good: bool = True
    flagged: bool = False
    key: bytes = _MARK_KEY
    offset: int | None = None
    blocks: int = 1

    @property
    def data(self) -> bytes:
        return b"" if self.stream is None else block_at(self.stream, self.number)


class Copy(NamedTuple):
    """What one read has of a block: one item, or several if that read split it."""

    read: int
    items: tuple[Item, ...]
    length: int
    good: bool
    key: bytes

    @classmethod
    def of(cls, read: int, *items: Item) -> Copy:
        if len(items) == 1:
            return cls(read, items, items[0].length, items[0].good, items[0].key)
        data = b"".join(item.data for item in items)
        return cls(read, items, len(data), all(item.good for item in items), key_of(data))

    @property
    def data(self) -> bytes:
        return b"".join(item.data for item in self.items)

    @property
    def lengths(self) -> list[int]:
        """The length of each block that it stands for."""
        first = self.items[0]
        if first.stream is None or first.blocks == 1:
            return [self.length]
        return list(first.stream.lengths[first.number : first.number + first.blocks].tolist())

    @property
    def is_mark(self) -> bool:
        return self.key == _MARK_KEY

    @property
    def is_split(self) -> bool:
        return len(self.items) > 1


class MergeColumn:
    """At most one copy from each read. The `best` of them stands for the column in an alignment."""

    __slots__ = ("best", "copies")

    def __init__(self, copies: Sequence[Copy]) -> None:
        self.copies = copies
        self.best = copies[0] if len(copies) == 1 else max(copies, key=lambda copy: (copy.good, copy.length))

    def matches(self, other: MergeColumn) -> bool:
        """Whether both have a copy with the same bytes. Two bad blocks with no bytes do not count."""
        if self.best.key == other.best.key:
            return self.best.good or self.best.length > 0
        return any(one.length and one.key == another.key for one in self.copies for another in other.copies)


def key_of(data: bytes) -> bytes:
    return hashlib.blake2b(data, digest_size=16).digest()


def columns_of(read: int, items: Iterable[Item]) -> list[MergeColumn]:
    return [MergeColumn((Copy.of(read, item),)) for item in items]


def joined(columns: Sequence[MergeColumn]) -> MergeColumn:
    """One column of all that these hold. A read that is in several of them has split the block."""
    copies = [copy for column in columns for copy in column.copies]
    if len(columns) == 2:
        return MergeColumn(copies)
    items: defaultdict[int, list[Item]] = defaultdict(list)
    for copy in copies:
        items[copy.read].extend(copy.items)
    return MergeColumn([Copy.of(read, *pieces) for read, pieces in items.items()])


Anchor = tuple[int, int]  # the indexes of one block in the left read and in the right

_SMALL_AREA = 1024  # two stretches whose lengths multiply to no more than this need no anchors
ANCHORS_TO_CONFIRM = 4
_SLICE_BYTES, _SLICE_PLACES = 16, (0.0, 0.5, 1.0, 0.25, 0.75)
_SHARE_ANCHORED_BY_SLICES = 0.25
_DEEPEST = 8
_REFERENCE = (
    -1
)  # stands for the number of a read, in the columns of good blocks that `_refine` aligns against


def align(
    reads: Mapping[int, Sequence[Item]], splits: bool = True, ordered: bool = False
) -> list[MergeColumn]:
    """The columns of several reads, in tape order. Every item of every read is in exactly one.

    The read with the most good blocks leads, unless they are `ordered` already.
    """
    order = (
        list(reads) if ordered else sorted(reads, key=lambda read: -sum(item.good for item in reads[read]))
    )
    columns: list[MergeColumn] = []
    for read in order:
        columns = list(_align_two(columns, columns_of(read, reads[read]), splits))
    if len(order) <= 2:
        return columns

    def is_settled(column: MergeColumn) -> bool:
        return sum(copy.good and copy.key == column.best.key for copy in column.copies) == len(order)

    stretches = ((settled, list(stretch)) for settled, stretch in groupby(columns, is_settled))
    return [
        column
        for settled, stretch in stretches
        for column in (stretch if settled else _refine(stretch, splits))
    ]


def _refine(columns: list[MergeColumn], splits: bool) -> list[MergeColumn]:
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
        columns = [
            MergeColumn([column.best._replace(read=_REFERENCE)]) for column in columns if column.best.good
        ]
        for read, items in reads.items():
            columns = list(_align_two(columns, columns_of(read, items), splits))
    return _without(columns, _REFERENCE)


def _without(columns: list[MergeColumn], read: int) -> list[MergeColumn]:
    remaining = ([copy for copy in column.copies if copy.read != read] for column in columns)
    return [MergeColumn(copies) for copies in remaining if copies]


def _align_two(
    left: list[MergeColumn], right: list[MergeColumn], splits: bool, depth: int = 0
) -> Iterator[MergeColumn]:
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


def _unrelated(left: list[MergeColumn], right: list[MergeColumn]) -> bool:
    """Are these stretches of different reels? They are if all their blocks are good and they share none."""
    keys = {column.best.key for column in left if not column.best.is_mark}
    return all(column.best.good for column in left + right) and not any(c.best.key in keys for c in right)


def _anchors(left: list[MergeColumn], right: list[MergeColumn]) -> list[Anchor]:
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
    left: list[MergeColumn], right: list[MergeColumn], fingerprint: Callable[[MergeColumn], Hashable]
) -> list[Anchor]:
    once_left, once_right = _occurring_once(left, fingerprint), _occurring_once(right, fingerprint)
    shared = ((i, once_right[key]) for key, i in once_left.items() if key in once_right)
    pairs = [(i, j) for i, j in shared if _may_anchor(left[i], right[j])]
    return [pairs[index] for index in longest_rise(np.array([j for _, j in pairs])).tolist()]


def _slice(column: MergeColumn, share: float) -> Hashable:
    """A fingerprint that outlives damage elsewhere in the block: its length, and a few bytes `share` of the way in."""
    length = column.best.length
    start = int(share * (length - _SLICE_BYTES))
    return length >= _SLICE_BYTES and (length, column.best.data[start : start + _SLICE_BYTES])


def _occurring_once(
    side: list[MergeColumn], fingerprint: Callable[[MergeColumn], Hashable]
) -> dict[Hashable, int]:
    keys = [fingerprint(column) for column in side]
    counts = Counter(keys)
    return {key: index for index, key in enumerate(keys) if key and counts[key] == 1}


def _may_anchor(one: MergeColumn, other: MergeColumn) -> bool:
    """Two good copies that differ are different blocks, whatever slice they share."""
    return one.matches(other) or not (one.best.good and other.best.good)


def _confirmed(anchors: list[Anchor], last_shift: int) -> list[Anchor]:
    """The anchors whose shift between the reads is shared by their neighbours, or by an end of the stretch.

    A lone one may be false: of a block that is on the tape twice, each read may have a different good copy.
    """
    kept: list[Anchor] = []
    for shift, group in groupby(anchors, lambda anchor: sub(*anchor)):
        run = list(group)
        if len(run) >= ANCHORS_TO_CONFIRM or shift in (0, last_shift):
            kept += run
    return kept


_MOST_PIECES = 12
# A larger problem is solved a window at a time, which keeps the time linear.
_LARGEST_AREA = 40_000
_WINDOW = 40
# An unmatched block shifts all that follow. A window cannot see that cost, so there the block counts double.
_OUT_OF_STEP = 2
# Breaks ties in favour of matching early, as suits a read that was cut short.
_AT_THE_END = 1e-4

# How many columns of each side are aligned so far.
State = tuple[int, int]


class Search:
    """The cheapest alignment of two short stretches, by Dijkstra's search."""

    def __init__(self, left: Sequence[MergeColumn], right: Sequence[MergeColumn], splits: bool) -> None:
        self._left, self._right, self._splits = left, right, splits
        self._costs = Costs(left, right)
        self._weight = 1 if len(left) * len(right) <= _LARGEST_AREA else _OUT_OF_STEP

    def columns(self) -> Iterator[MergeColumn]:
        left, right = self._left, self._right
        i = j = 0
        while i < len(left) and j < len(right):
            whole = (len(left) - i) * (len(right) - j) <= _LARGEST_AREA
            path = self._cheapest((i, j), len(left) + len(right) if whole else i + j + _WINDOW)
            # The end of a window's path was chosen blind to what follows, so only its first half is kept.
            for next_i, next_j in path if whole else path[: len(path) // 2 + 1]:
                columns = [*left[i:next_i], *right[j:next_j]]
                yield joined(columns) if len(columns) > 1 else columns[0]
                i, j = next_i, next_j
        yield from left[i:]
        yield from right[j:]

    def _cheapest(self, start: State, goal: int) -> list[State]:
        """The states on the way to having aligned `goal` columns in all."""
        came_from: dict[State, State] = {}
        queue: list[tuple[float, int, State, State]] = [(0, 0, start, start)]
        while True:
            cost, _, state, previous = heapq.heappop(queue)
            if state in came_from:
                continue
            came_from[state] = previous
            if sum(state) >= goal:
                break
            i, j = state
            for step, following in self._moves(i, j):
                if step is not None and following not in came_from:
                    # Among equals: the furthest first, and the left side's columns before the right's.
                    next_i, next_j = following
                    rank = -2 * (next_i + next_j) - (next_j > j)
                    heapq.heappush(queue, (round(cost + step, 6), rank, following, state))
        path = []
        while state != start:
            path.append(state)
            state = came_from[state]
        return path[::-1]

    def _moves(self, i: int, j: int) -> Iterator[tuple[float | None, State]]:
        left, right = self._left, self._right
        if i < len(left):
            yield self._weight * self._costs.unmatched(left[i]) - _AT_THE_END * (j == len(right)), (i + 1, j)
        if j < len(right):
            yield self._weight * self._costs.unmatched(right[j]) - _AT_THE_END * (i == len(left)), (i, j + 1)
        if i == len(left) or j == len(right):
            return
        between_matches = self._may_match(i - 1, j - 1) and self._may_match(i + 1, j + 1)
        yield self._costs.pair(left[i], right[j], between_matches), (i + 1, j + 1)
        if self._splits and left[i].best.length > right[j].best.length:
            yield from ((cost, (i + 1, j + count)) for cost, count in self._split_costs(left[i], right, j))
        elif self._splits and left[i].best.length < right[j].best.length:
            yield from ((cost, (i + count, j + 1)) for cost, count in self._split_costs(right[j], left, i))

    def _may_match(self, i: int, j: int) -> bool:
        inside = (0 <= i < len(self._left), 0 <= j < len(self._right))
        if not all(inside):
            return not any(inside)
        one, other = self._left[i], self._right[j]
        return not (one.best.good and other.best.good) or one.matches(other)

    def _split_costs(
        self, whole: MergeColumn, side: Sequence[MergeColumn], start: int
    ) -> Iterator[tuple[float | None, int]]:
        for count in range(2, min(_MOST_PIECES, len(side) - start) + 1):
            pieces = as_pieces(side[start : start + count])
            if not may_hold(whole.best, pieces):
                return
            yield self._costs.split(whole.best, pieces), count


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
    """What it costs to take two columns for the same block.

    An exact match costs nothing, and leaving a block unmatched costs 1. So two columns are matched when that costs
    less than 2, and a cost of None rules the match out.
    """

    def __init__(self, left: Sequence[MergeColumn], right: Sequence[MergeColumn]) -> None:
        # A block that each side has once is matched there, and is no variant of some other. Nor are two
        # blocks that each side has both of.
        in_left, in_right = (Counter(column.best.key for column in side) for side in (left, right))
        self._once_in_each = {key for key, count in in_left.items() if count == in_right[key] == 1}
        self._in_both = in_left.keys() & in_right.keys()
        self._bytes = lru_cache(256)(lambda copy: np.frombuffer(copy.data, np.uint8))

    def unmatched(self, column: MergeColumn) -> float:
        if column.best.is_mark:
            return _UNMATCHED_MARK + _PER_COPY * (len(column.copies) - 1)
        return (
            _UNMATCHED_TWIN
            if column.best.good and column.best.key in self._once_in_each
            else _UNMATCHED_BLOCK
        )

    def pair(self, one: MergeColumn, other: MergeColumn, between_matches: bool) -> float | None:
        """The cost of taking one column of each side for the same block.

        With `between_matches`, the neighbours on both sides match. Little but the same block can lie between them, so
        less likeness is asked for.
        """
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


def as_pieces(columns: Sequence[MergeColumn]) -> list[Copy]:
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
