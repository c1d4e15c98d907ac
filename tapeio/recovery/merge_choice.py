"""The choice of what to write for each column, and the record of where it came from."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

from tapeio.recovery.merge_align import align
from tapeio.recovery.merge_columns import Column, Copy
from tapeio.recovery.merge_vote import Vote, vote

Method = Literal["mark", "good", "majority", "tie", "vote", "bad"]


class BlockChoice(NamedTuple):
    """`used` are the copies that gave the bytes, and `unused` the rest."""

    method: Method
    used: Sequence[Copy]
    unused: Sequence[Copy]
    vote: Vote | None = None

    @property
    def length(self) -> int:
        return self.used[0].length

    @property
    def data(self) -> bytes:
        return self.vote.data if self.vote else self.used[0].data

    @property
    def bad(self) -> bool:
        if self.method not in ("vote", "bad"):
            return self.method == "tie"
        # A parity error that all reads share and none flagged needs no flag: the frames still show it.
        flagged = any(item.flagged or copy.is_split for copy in self.used for item in copy.items)
        return flagged or self.vote is not None

    @property
    def copies(self) -> list[Copy]:
        return [*self.used, *self.unused]

    @property
    def reads(self) -> set[int]:
        return {copy.read for copy in self.copies}


def choose(column: Column, parity: bool | None) -> Iterator[BlockChoice]:
    """What to write for a column: one block, or several if the reads that split it are the more credible."""
    copies = sorted(column.copies, key=lambda copy: copy.read)
    split = [copy for copy in copies if copy.is_split]
    if not split:
        yield _among(copies, copies, parity)
        return
    longest_piece = max(item.length for copy in split for item in copy.items)
    wholes = [copy for copy in copies if not copy.is_split and copy.length > longest_piece]
    pieces = {copy.read: copy.items for copy in copies if copy not in wholes}
    good_wholes = [copy for copy in wholes if copy.good]
    if good_wholes and len(good_wholes) >= sum(copy.good for copy in split):
        yield _among(wholes, copies, parity)
    elif not good_wholes and (
        len(wholes) > len(split) or not any(i.good for c in pieces.values() for i in c)
    ):
        yield _by_vote([*wholes, *split], copies, parity)
    else:
        for part in align(pieces, splits=False):
            (choice,) = choose(part, parity)
            yield choice._replace(unused=[*choice.unused, *wholes])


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
