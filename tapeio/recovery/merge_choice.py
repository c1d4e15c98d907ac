"""The choice of what to write for each column, and the record of where it came from."""

from __future__ import annotations

from collections import Counter
from collections.abc import Container, Iterator, Sequence
from typing import Literal, NamedTuple

from tapeio.recovery.merge_align import align
from tapeio.recovery.merge_columns import Column, Copy
from tapeio.recovery.merge_vote import Vote, vote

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


def choose(column: Column, parity: bool | None, lengths: Container[int] = ()) -> Iterator[BlockChoice]:
    """What to write for a column: one block, or several if the reads that split it are the more credible.

    `lengths` are those of the reel's undisputed blocks, which break a tie.
    """
    copies = sorted(column.copies, key=lambda copy: copy.read)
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
