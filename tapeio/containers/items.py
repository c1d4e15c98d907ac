"""What a tape is made of: blocks, records and tape marks, and the compact form in which an index stores them."""

from __future__ import annotations

import enum
from typing import Final, Self

import numpy as np

from tapeio.common.findings import Place
from tapeio.disk.source import Buffer


class Record(bytes):
    """A logical record: bytes that also know where they came from.

    Args:
        data: The record's bytes.
        bad: Whether any of them came from a bad block.
        file: The tape file in which it starts, counted from 1.
        block: The block of that file in which it starts, counted from 1.
        offset: Its byte offset in the image.
    """

    bad: bool
    file: int | None
    block: int | None
    offset: int | None

    def __new__(
        cls,
        data: Buffer = b"",
        bad: bool = False,
        file: int | None = None,
        block: int | None = None,
        offset: int | None = None,
    ) -> Self:
        self = super().__new__(cls, data)
        self.bad, self.file, self.block, self.offset = bad, file, block, offset
        return self

    @property
    def data(self) -> bytes:
        return bytes(self)

    @property
    def place(self) -> Place:
        return Place(self.offset, self.file, self.block)

    def __repr__(self) -> str:
        shown = repr(self[:24]) + ("..." if len(self) > 24 else "")
        return f"<{type(self).__name__} of {len(self)} bytes{', bad' if self.bad else ''}: {shown}>"


class Block(Record):
    """A physical block, made like a `Record`. `bad` means that the drive misread it or its framing is damaged."""


class TapeMark(enum.Enum):
    """The type of `TAPE_MARK`, which ends a tape file."""

    TAPE_MARK = "tape mark"

    def __repr__(self) -> str:
        return self.name


TAPE_MARK: Final = TapeMark.TAPE_MARK


class Kind:
    """The kinds of object in an image. Plain integers, because they live in arrays."""

    BLOCK: Final = 0
    BAD_BLOCK: Final = 1
    MARK: Final = 2
    # The rest are no part of the tape's content, and only SIMH and its dialects hold them.
    GAP: Final = 3
    END_OF_MEDIUM: Final = 4
    PRIVATE_RECORD: Final = 5
    MARKER: Final = 6
    TAIL: Final = 7


END_OF_MEDIUM_TAG = 0xFFFFFFFF


# A run is `count` objects of one kind and `length`, which lie `stride` bytes apart. The first has its framing at
# `offset` in the image and its bytes at `position` in the payload, and is block number `block` of tape file `file`.
# Runs keep the index of millions of equal blocks small. To work on them, `spans.spans_of_runs` expands them.
RUN = np.dtype(
    [
        (name, np.int64)
        for name in ("kind", "offset", "position", "length", "count", "stride", "tag", "file", "block")
    ]
)
