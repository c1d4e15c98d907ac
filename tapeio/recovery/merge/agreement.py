"""Finding, in bulk, the long stretches on which all reads agree, so that only the rest is aligned block by block.

    read 1:   A  B  C  D  E  F  G?  H  I  J  K  L
    read 2:   A  B  C  D  E  F      H  I  J  K  L
              [ agreed ]  [  aligned  ]   [agreed]

A margin is left beside each disagreement, because the vote on a block looks at its neighbours.
The tests are in tests/recovery/test_merge_agreement.py.
"""

from __future__ import annotations

from bisect import bisect_left
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property, reduce
from itertools import pairwise

import numpy as np

from tapeio.common.arrays import Integers, Mask, expand_runs, longest_rise
from tapeio.containers.items import Kind
from tapeio.containers.runs import is_block
from tapeio.image.tape_image import TapeImage
from tapeio.recovery.merge.align import ANCHORS_TO_CONFIRM, Copy, Item, MergeColumn, align, block_at, key_of
from tapeio.recovery.merge.vote import break_parity

_SHORTEST_STRETCH = 8
_MARGIN = 2  # a run of identical items counts as one, since it is voted on whole
_NEARBY = (32, 256)
_LARGEST_NEARBY_SHIFT = 4  # among blocks that repeat in a cycle, a larger one may as well be the other way
_FIRST_COMPARED = 256
_MARK_HASH = -1  # `hash` never gives it


class Read:
    """One read's blocks and tape marks, which are its *items*.

    Attributes:
        hashes: One for each item. That of a block which is not good equals none in another read.
        good: Whether each item is unflagged and free of parity errors.
        marks: The indexes of the tape marks.
    """

    def __init__(self, number: int, tape: TapeImage, check_parity: bool) -> None:
        self._blocks, runs = tape.blocks, tape.runs
        hashes, good, done = np.empty(len(self._blocks), np.int64), ~self._blocks.bad, 0
        for spans in self._blocks.spans():
            these, frames = slice(done, done := done + len(spans)), spans.joined()
            data, edges = frames.tobytes(), [0, *np.cumsum(spans.lengths).tolist()]
            hashes[these] = [hash(data[start:stop]) for start, stop in pairwise(edges)]
            if check_parity:
                good[these] &= ~break_parity(frames, spans.lengths)
        hashes[~good] = _MARK_HASH - 1 - number
        is_mark = runs["kind"] == Kind.MARK
        marks = runs[is_mark]
        owners, steps = expand_runs(marks["count"])
        blocks_before = np.cumsum(runs["count"] * is_block(runs))[is_mark][owners]
        self.hashes, self.good = (
            np.insert(hashes, blocks_before, _MARK_HASH),
            np.insert(good, blocks_before, True),
        )
        self.marks: list[int] = (blocks_before + np.arange(len(owners))).tolist()
        self._mark_offsets = marks["offset"][owners] + steps * marks["stride"][owners]

    def item(self, index: int) -> Item:
        marks = bisect_left(self.marks, index)
        if self.hashes[index] == _MARK_HASH:
            return Item(None, 0, marks + 1, None, offset=self._mark_offsets.item(marks))
        block, good = block_at(self._blocks, index - marks), self.good.item(index)
        return Item(
            self._blocks,
            index - marks,
            marks + 1,
            block.block,
            len(block),
            good,
            block.bad,
            key_of(block),
            block.offset,
        )

    @cached_property
    def singles(self) -> tuple[Integers, Integers]:
        """The hashes that occur just once, in rising order, and the index of each."""
        order = self.hashes.argsort()
        hashes = self.hashes[order]
        differs = np.concatenate(([True], hashes[1:] != hashes[:-1], [True]))
        once = (differs[1:] & differs[:-1])[: len(hashes)] & (hashes != _MARK_HASH)
        return hashes[once], order[once]


def merge_columns(reads: Mapping[int, Read]) -> tuple[list[MergeColumn], Integers]:
    """The columns of the reads, where one may stand for many agreed blocks; and the hashes of those blocks."""
    # The read with the most good blocks leads, in every part of the tape alike.
    reads = dict(sorted(reads.items(), key=lambda each: -np.count_nonzero(each[1].good)))
    sides = list(reads.values())
    columns: list[MergeColumn] = []
    done, agreed = np.zeros(len(sides), np.int64), np.zeros(len(sides[0].hashes), np.bool_)
    search = _Agreement(sides)
    for starts, count in [*search.stretches(), (search.ends, 0)]:
        bounds = zip(reads.items(), done.tolist(), starts.tolist(), strict=True)
        between = {number: [*map(read.item, range(low, high))] for (number, read), low, high in bounds}
        columns += align(between, ordered=True)
        columns += _agreed_columns(reads, starts.tolist(), count)
        done = starts + count
        agreed[starts[0] : done[0]] = True
    return columns, sides[0].hashes[agreed]


def _agreed_columns(reads: Mapping[int, Read], starts: list[int], count: int) -> Iterator[MergeColumn]:
    """A column for each tape mark of an agreed stretch, and one for all the blocks between two."""
    marks, start = next(iter(reads.values())).marks, starts[0]
    inside = marks[bisect_left(marks, start) : bisect_left(marks, start + count)]
    edges = sorted({0, count, *(mark - start + after for mark in inside for after in (0, 1))})
    for low, high in pairwise(edges):
        items = [read.item(first + low) for read, first in zip(reads.values(), starts, strict=True)]
        if items[0].stream is not None:
            key = b"from %d" % (start + low)  # like no other column's, so that no vote takes it for a repeat
            items = [item._replace(key=key, blocks=high - low) for item in items]
        yield MergeColumn([Copy.of(number, item) for number, item in zip(reads, items, strict=True)])


class _Agreement:
    """Follows the reads in step. A *position* is an array with an index into each read."""

    def __init__(self, reads: Sequence[Read]) -> None:
        self._reads = reads
        self.ends = np.array([len(read.hashes) for read in reads])

    def stretches(self) -> Iterator[tuple[Integers, int]]:
        """The position and length of each agreed stretch, without its margins."""
        position: Integers | None = np.zeros_like(self.ends) if len(self._reads) > 1 else None
        while position is not None:
            count = self._agreeing(position)
            is_last = bool((position + count == self.ends).all())
            if count >= _SHORTEST_STRETCH:
                changes = self._changes(position, count)
                enough = len(changes) >= _MARGIN
                low = 0 if not position.any() else int(changes[_MARGIN - 1]) if enough else count
                high = count if is_last else int(changes[-_MARGIN]) if enough else 0
                if low < high:
                    yield position + low, high - low
            position = None if is_last else self._back_in_step(position + count)

    def _agreeing(self, position: Integers) -> int:
        """How many items agree from a position on. Each try compares more, so a short stretch costs little."""
        most, done, tried = int((self.ends - position).min()), 0, _FIRST_COMPARED
        while done < most:
            first, *others = self._hashes(position + done, min(tried, most - done))
            differs = reduce(np.logical_or, (other != first for other in others))
            if differs.any():
                return done + int(differs.argmax())
            done, tried = done + len(first), tried * 4
        return most

    def _hashes(self, position: Integers, count: int) -> list[Integers]:
        return [read.hashes[at : at + count] for read, at in zip(self._reads, position.tolist(), strict=True)]

    def _changes(self, position: Integers, count: int) -> Integers:
        """Which items of an agreed stretch differ from the one before."""
        hashes = self._hashes(position, count)[0]
        return np.flatnonzero(hashes[1:] != hashes[:-1]) + 1

    def _back_in_step(self, parted: Integers) -> Integers | None:
        """Where the reads next agree: at an anchor, or nearer, where blocks repeat too much to be anchors."""
        anchors = self._anchors
        index = max(int(row.searchsorted(at)) for row, at in zip(anchors, parted, strict=True))
        anchor = anchors[:, index] if index < anchors.shape[1] else None
        room = int(((self.ends if anchor is None else anchor) - parted).min())
        for reach in _NEARBY:
            if reach < room and (nearby := self._nearby(parted, reach)) is not None:
                return nearby
        return anchor

    def _nearby(self, parted: Integers, reach: int) -> Integers | None:
        """The nearest block that each read has just once within reach, if a varied stretch agrees from it on."""
        windows = [window.tolist() for window in self._hashes(parted, reach)]
        once = ({key for key, count in Counter(window).items() if count == 1} for window in windows)
        places = [{key: step for step, key in enumerate(window)} for window in windows]
        skips = ([place[key] for place in places] for key in set.intersection(*once))
        for skip in sorted(skips, key=lambda each: (sum(each), each)):
            position = parted + skip
            if len(self._changes(position, self._agreeing(position))) >= _SHORTEST_STRETCH:
                # Skipping a landmark may lead to another copy of these blocks.
                skipped = zip(self._landmarks, parted, position, strict=True)
                if any(each[low:high].any() for each, low, high in skipped):
                    return None
                return position if max(skip) - min(skip) <= _LARGEST_NEARBY_SHIFT else None
        return None

    @cached_property
    def _landmarks(self) -> list[Mask]:
        """For each read, which of its blocks occur just once in it and in another."""
        masks = [np.zeros(end, np.bool_) for end in self.ends]
        for read, mask in zip(self._reads, masks, strict=True):
            for other in self._reads:
                if other is not read:
                    mask[read.singles[1][np.isin(read.singles[0], other.singles[0], assume_unique=True)]] = (
                        True
                    )
        return masks

    @cached_property
    def _anchors(self) -> Integers:
        """The blocks that occur just once in every read, in one order: their indexes, with a row for each read."""
        singles = [read.singles for read in self._reads]
        shared = reduce(
            lambda one, other: np.intersect1d(one, other, True), (hashes for hashes, _ in singles)
        )
        anchors = np.array([indexes[hashes.searchsorted(shared)] for hashes, indexes in singles])
        anchors = anchors[:, anchors[0].argsort()]
        for row in range(1, len(anchors)):
            anchors = anchors[:, longest_rise(anchors[row])]
        # A lone one may be false: of a block that is on the tape twice, each read may have a different good copy.
        shifted = np.diff(anchors - anchors[0]).any(axis=0)
        sizes = np.diff(np.flatnonzero(np.concatenate(([True], shifted, [True]))))
        return np.ascontiguousarray(
            anchors[:, np.repeat(sizes >= ANCHORS_TO_CONFIRM, sizes)[: anchors.shape[1]]]
        )
