"""What merging aligns: copies of a block, and columns of the copies that different reads have of it."""

from __future__ import annotations

import hashlib
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from tapeio.containers.items import Block, Kind
from tapeio.image.stream import Stream
from tapeio.image.tape_image import TapeImage
from tapeio.recovery.merge_vote import breaks_parity

_MARK_KEY = b"mark"


class Item(NamedTuple):
    """A tape mark of one read, or its block `stream[number]`: `good` if unflagged and free of parity errors."""

    stream: Stream | None
    number: int
    file: int
    block: int | None
    length: int = 0
    good: bool = True
    flagged: bool = False
    key: bytes = _MARK_KEY
    offset: int | None = None

    @property
    def data(self) -> bytes:
        return b"" if self.stream is None else self.stream[self.number]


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
        return cls(read, items, len(data), all(item.good for item in items), _key(data))

    @property
    def data(self) -> bytes:
        return b"".join(item.data for item in self.items)

    @property
    def is_mark(self) -> bool:
        return self.key == _MARK_KEY

    @property
    def is_split(self) -> bool:
        return len(self.items) > 1


class Column:
    """At most one copy from each read. The `best` of them stands for the column in an alignment."""

    __slots__ = ("best", "copies")

    def __init__(self, copies: Sequence[Copy]) -> None:
        self.copies = copies
        self.best = copies[0] if len(copies) == 1 else max(copies, key=lambda copy: (copy.good, copy.length))

    def matches(self, other: Column) -> bool:
        """Whether both have a copy with the same bytes. Two bad blocks with no bytes do not count."""
        if self.best.key == other.best.key:
            return self.best.good or self.best.length > 0
        return any(one.length and one.key == another.key for one in self.copies for another in other.copies)


def _key(data: bytes) -> bytes:
    return hashlib.blake2b(data, digest_size=16).digest()


def items_of(tape: TapeImage, check_parity: bool) -> Iterator[Item]:
    number, file = 0, 1
    marks = tape.runs[tape.runs["kind"] == Kind.MARK][["offset", "count", "stride"]].tolist()
    mark_offsets = (offset + index * stride for offset, count, stride in marks for index in range(count))
    for item in tape.items():
        if isinstance(item, Block):
            good = not item.bad and not (check_parity and breaks_parity(item))
            yield Item(
                tape.blocks, number, file, item.block, len(item), good, item.bad, _key(item), item.offset
            )
            number += 1
        else:
            yield Item(None, 0, file, None, offset=next(mark_offsets))
            file += 1


def columns_of(read: int, items: Iterable[Item]) -> list[Column]:
    return [Column((Copy.of(read, item),)) for item in items]


def joined(columns: Sequence[Column]) -> Column:
    """One column of all that these hold. A read that is in several of them has split the block."""
    copies = [copy for column in columns for copy in column.copies]
    if len(columns) == 2:
        return Column(copies)
    items: defaultdict[int, list[Item]] = defaultdict(list)
    for copy in copies:
        items[copy.read].extend(copy.items)
    return Column([Copy.of(read, *pieces) for read, pieces in items.items()])
