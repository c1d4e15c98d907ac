"""Choosing what to write on the merged tape, in two steps.

`choose` picks the bytes for each column: a good copy if there is one, else a vote among the bad ones. `settle` then
votes on structure: whether a tape mark or a block that only some reads have is on the reel at all. A drive can invent
a mark, give a block twice, or take noise for a short block. It cannot invent a block of the reel's usual length, so
that is kept though only one read has it. What the reads do not settle is kept too, flagged.

    read 1:   A   B   B   mark   C   D
    read 2:   A   B              C
    read 3:   A   B              C
    merged:   A   B              C   D

The tests are in tests/recovery/test_merge_structure.py.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Collection, Container, Iterator, Sequence
from itertools import chain, groupby, pairwise
from typing import Literal, NamedTuple

import numpy as np

from tapeio.common.arrays import Integers
from tapeio.recovery.merge.align import Copy, MergeColumn, align
from tapeio.recovery.merge.vote import Vote, vote

Method = Literal["mark", "good", "majority", "tie", "vote", "bad"]


class BlockChoice(NamedTuple):
    """`used` are the copies that gave the bytes, and `unused` the rest.

    `other_bounds` are good copies that have this block in pieces, or joined to the next. `unsettled` means that
    the reads leave the block's bounds, or its being there, in doubt.
    """

    method: Method
    used: Sequence[Copy]
    unused: Sequence[Copy]
    vote: Vote | None = None
    other_bounds: Sequence[Copy] = ()
    unsettled: bool = False

    @property
    def length(self) -> int:
        return self.used[0].length

    @property
    def blocks(self) -> int:
        """How many blocks it stands for: more than one only where all reads agree."""
        return self.used[0].items[0].blocks

    @property
    def lengths(self) -> list[int]:
        return self.used[0].lengths

    @property
    def data(self) -> bytes:
        return self.vote.data if self.vote else self.used[0].data

    @property
    def bad(self) -> bool:
        if self.unsettled or self.method not in ("vote", "bad"):
            return self.unsettled or self.method == "tie"
        # A parity error that all reads share and none flagged needs no flag: the frames still show it.
        flagged = any(item.flagged or copy.is_split for copy in self.used for item in copy.items)
        return flagged or self.vote is not None

    @property
    def is_mark(self) -> bool:
        return self.method == "mark"

    @property
    def copies(self) -> list[Copy]:
        return [*self.used, *self.unused]

    @property
    def reads(self) -> set[int]:
        return {copy.read for copy in self.copies}


# A tape mark is one character and its check character, so a bad block this short is a mark that was misread.
_MARK_FRAMES = 2


def choose(column: MergeColumn, parity: bool | None, lengths: Container[int] = ()) -> Iterator[BlockChoice]:
    """What to write for a column: one block, or several if the reads that split it are the more credible.

    `lengths` are those of the reel's undisputed blocks, which break a tie.
    """
    copies = sorted(column.copies, key=lambda copy: copy.read)
    marks, dead = [c for c in copies if c.is_mark], [c for c in copies if not c.is_mark]
    if marks and len(dead) >= len(marks) and not all(0 < copy.length <= _MARK_FRAMES for copy in dead):
        # Either the mark was unreadable or a block was. Writing only the mark would hide a loss.
        yield _among(dead, copies, parity)._replace(unsettled=True)
        yield _among(marks, copies, parity)._replace(unsettled=True)
        return
    split = [copy for copy in copies if copy.is_split]
    if not split:
        yield _among(copies, copies, parity)
        return
    longest_piece = max(item.length for copy in split for item in copy.items)
    wholes = [copy for copy in copies if not copy.is_split and copy.length > longest_piece]
    pieces = {copy.read: copy.items for copy in copies if copy not in wholes}
    good_wholes, good_splits = [c for c in wholes if c.good], [c for c in split if c.good]
    # A read that has only some of the pieces still shows that there is a gap between them.
    keys = {item.key for copy in good_splits for item in copy.items}
    for_pieces = len(good_splits) + sum(copy.good and copy.key in keys for copy in copies)
    tied = 0 < len(good_wholes) == for_pieces
    if tied:
        usual_pieces = any(item.length in lengths for item in good_splits[0].items)
        as_whole = good_wholes[0].length in lengths or not usual_pieces
    else:
        as_whole = len(good_wholes) > for_pieces
    if as_whole:
        yield _among(wholes, copies, parity)._replace(other_bounds=good_splits, unsettled=tied)
    elif not good_wholes and (
        len(wholes) > len(split) or not any(i.good for c in pieces.values() for i in c)
    ):
        yield _by_vote([*wholes, *split], copies, parity)
    else:
        for number, part in enumerate(align(pieces, splits=False)):
            (choice,) = choose(part, parity)
            overruled = () if number else good_wholes
            yield choice._replace(unused=[*choice.unused, *wholes], other_bounds=overruled, unsettled=tied)


def _among(candidates: list[Copy], copies: list[Copy], parity: bool | None) -> BlockChoice:
    good = [copy for copy in candidates if copy.good]
    if not good:
        return _by_vote(candidates, copies, parity)
    best = good[0]
    method: Method = "mark" if best.is_mark else "good"
    if any(copy.key != best.key for copy in good):
        support = Counter(copy.key for copy in good)
        best = max(good, key=lambda copy: (support[copy.key], copy.length))
        (_, most), (_, next_most) = support.most_common(2)
        method = "majority" if most > next_most else "tie"
    return _choice(method, [copy for copy in good if copy.key == best.key], copies)


def _by_vote(candidates: list[Copy], copies: list[Copy], parity: bool | None) -> BlockChoice:
    result = vote([copy.data for copy in candidates], parity)
    used = [candidates[index] for index in result.voters]
    return _choice("vote" if len(used) > 1 else "bad", used, copies, result if result.disputed else None)


def _choice(method: Method, used: list[Copy], copies: list[Copy], result: Vote | None = None) -> BlockChoice:
    reads = {copy.read for copy in used}
    return BlockChoice(method, used, [copy for copy in copies if copy.read not in reads], result)


# ANSI's shortest block has 18 bytes, so that anything shorter can be passed over as noise.
_SHORTEST_BLOCK = 18

Suspicion = Literal["mark", "repeat", "noise", "moved"]
Verdict = Literal["outvoted", "upheld", "tied"]


class Dispute(NamedTuple):
    """An item, `times` in a row, which the reads `against` do not have. `copies` are those of the first.

    `position` is where it stands on the merged tape, or would have stood.
    """

    position: int
    times: int
    suspicion: Suspicion | None
    copies: Sequence[Copy]
    against: Sequence[int]
    verdict: Verdict


def settle(
    choices: Sequence[BlockChoice], lengths: Collection[int], agreed: Integers
) -> tuple[list[BlockChoice], list[Dispute]]:
    """The choices that stand after the vote, and the disputes that are errors.

    `lengths` are the reel's usual ones, and `agreed` the hashes of the blocks that were settled in bulk.
    """
    structure = _Structure(choices, lengths, agreed)
    ballots = structure.votes_against()
    kept: list[BlockChoice] = []
    disputes: list[Dispute] = []
    indexes = range(len(choices))
    for against, group in groupby(indexes, lambda i: i in ballots and (ballots[i], choices[i].used[0].key)):
        run = list(group)
        first, stretch = run[0], choices[run[0] : run[-1] + 1]
        suspicion = structure.suspicion(first) if against else None
        if verdict := against and structure.verdict(first, len(ballots[first])):
            disputes.append(
                Dispute(len(kept), len(run), suspicion, stretch[0].copies, ballots[first], verdict)
            )
        if verdict == "tied" and suspicion != "mark" and not structure.is_long_loss(run):
            stretch = [choice._replace(unsettled=True) for choice in stretch]
        if verdict != "outvoted":
            kept += stretch
    return kept, disputes


def unspanned_runs(choices: Sequence[BlockChoice]) -> Iterator[range]:
    """The runs of like items of which no read holds both ends, so that they may be longer on the reel."""
    start, spans = 0, [(held[0], held[-1]) for held in _holdings(choices).values()]
    for _, group in groupby(choices, lambda choice: choice.used[0].key):
        run = range(start, start + sum(1 for _ in group))
        before, after, start = max(0, run.start - 1), min(len(choices) - 1, run.stop), run.stop
        if len(run) > 1 and not any(first <= before and after <= last for first, last in spans):
            yield run


def _holdings(choices: Sequence[BlockChoice]) -> dict[int, list[int]]:
    """The indexes of the choices that each read has a copy of."""
    held: defaultdict[int, list[int]] = defaultdict(list)
    for index, choice in enumerate(choices):
        for copy in choice.copies:
            held[copy.read].append(index)
    return held


def _moved(choices: Sequence[BlockChoice], agreed: Integers) -> set[int]:
    """The indexes of blocks that each read has once at most, but not all at the same place."""
    places: defaultdict[object, list[int]] = defaultdict(list)
    for index, choice in enumerate(choices):
        if choice.method == "good":
            places[choice.used[0].key].append(index)
    twice = (indexes for indexes in places.values() if len(indexes) == 2)
    moved = [index for pair in twice if not choices[pair[0]].reads & choices[pair[1]].reads for index in pair]
    recurs = np.isin([hash(choices[index].data) for index in moved], agreed).tolist() if moved else []
    return {index for index, elsewhere in zip(moved, recurs, strict=True) if not elsewhere}


def usual_lengths(columns: Sequence[MergeColumn]) -> set[int]:
    """The lengths of the blocks that several reads have alike."""
    return {
        length
        for column in columns
        if sum(copy.key == column.best.key and not copy.is_split for copy in column.copies) > 1
        for length in column.best.lengths
    } - {0}


def packed(columns: Sequence[MergeColumn]) -> list[MergeColumn]:
    """Close up each run of identical blocks, so that the vote on each column decides how many there are.

    Identical blocks can be aligned in many ways. Packed to one end, the count that most reads have wins:

        read 1:   X X . X          X X X
        read 2:   X . X .    ->    X X .
        read 3:   . X X .          X X .
    """
    first_column = {copy.read: column for column in reversed(columns) for copy in column.copies}
    result: list[MergeColumn] = []
    for _, group in groupby(columns, lambda column: column.best.key):
        run = list(group)
        copies = [copy for column in run for copy in column.copies]
        if len(run) == 1 or not all(copy.good and copy.key == copies[0].key for copy in copies):
            result += run
            continue
        by_read: defaultdict[int, list[Copy]] = defaultdict(list)
        for copy in copies:
            by_read[copy.read].append(copy)
        slots: list[list[Copy]] = [[] for _ in range(max(map(len, by_read.values())))]
        for read, own in by_read.items():
            starts_here = first_column[read] in run  # then only the run's end is a fixed point
            for slot, copy in zip(slots[-len(own) :] if starts_here else slots, own, strict=False):
                slot.append(copy)
        result += map(MergeColumn, slots)
    return result


class _Structure:
    """Which reads have each of the choices, and how the others vote on it."""

    def __init__(self, choices: Sequence[BlockChoice], lengths: Collection[int], agreed: Integers) -> None:
        self._choices, self._lengths = choices, lengths
        self._held = _holdings(choices)
        self._moved = _moved(choices, agreed)
        sizes = np.fromiter(filter(None, chain.from_iterable(choice.lengths for choice in choices)), np.int32)
        self._lengths_vary = 2 * int(np.count_nonzero(np.diff(sizes))) > len(sizes)

    def votes_against(self) -> dict[int, list[int]]:
        """For the index of each disputed choice, the reads that go straight from before it to after it."""
        firm: defaultdict[int, list[int]] = defaultdict(list)
        seconding: defaultdict[int, list[int]] = defaultdict(list)
        for read, held in self._held.items():
            for before, after in pairwise([-1, *held, len(self._choices)]):
                gap = range(before + 1, after)
                if not gap or not self._has_voice(read, gap):
                    continue
                ordinary = [index for index in gap if not self.suspicion(index)]
                # A read that has lost a block here is a poor witness. It only seconds another's vote.
                if len(ordinary) <= 1:
                    for index in gap:
                        (firm if ordinary in ([], [index]) else seconding)[index].append(read)
        return {index: reads + seconding[index] for index, reads in firm.items()}

    def verdict(self, index: int, against: int) -> Verdict | None:
        """How the vote on a choice went. None means that the reads which lack it simply missed it."""
        choice, suspicion = self._choices[index], self.suspicion(index)
        margin = len(choice.reads) - against
        if suspicion is None:
            ordinary = choice.length >= _SHORTEST_BLOCK and choice.length in self._lengths
            # Where lengths seldom recur, a new one is no oddity, unless most reads lack the block.
            ordinary |= margin == 0 and self._lengths_vary
            return "tied" if margin <= 0 and not ordinary else None
        if margin < 0:
            return "outvoted"
        if margin > 0:
            # Among like items, two faults in different places look like one vote of two.
            return "upheld" if self._is_repeated(index) else None
        return "tied"

    def is_long_loss(self, run: Sequence[int]) -> bool:
        """Whether several like blocks are missing from a run that the other reads have too."""
        key = self._choices[run[0]].used[0].key
        before = self._choices[max(0, run[0] - 2) : run[0]]
        return len(run) > 1 and [choice.used[0].key for choice in before] == [key, key]

    def _has_voice(self, read: int, gap: range) -> bool:
        """May a read vote against the items that it lacks in this gap?

        Only if its own items on both sides are good, since a bad block may hide what is missing. A read that merely
        started late or stopped early says nothing of what lies beyond its ends.
        """
        sides = [index for index in (gap.start - 1, gap.stop) if 0 <= index < len(self._choices)]
        if not all(copy.good for index in sides for copy in self._choices[index].copies if copy.read == read):
            return False
        closed = sides == [gap.start - 1] and self._choices[gap.start - 1].is_mark
        return len(sides) == 2 or ((len(gap) == 1 or closed) and all(map(self.suspicion, gap)))

    def suspicion(self, index: int) -> Suspicion | None:
        choice = self._choices[index]
        if choice.is_mark:
            return "mark"
        if choice.length and self._is_repeated(index):
            return "repeat"
        if index in self._moved:
            return "moved"
        return "noise" if choice.length < _SHORTEST_BLOCK and choice.length not in self._lengths else None

    def _is_repeated(self, index: int) -> bool:
        """Whether a neighbour is the same block, or is a tape mark too."""
        key = self._choices[index].used[0].key
        return sum(near.used[0].key == key for near in self._choices[max(0, index - 1) : index + 2]) > 1
