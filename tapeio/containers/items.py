"""What a tape is made of: one by one for users, and in runs for speed."""

from __future__ import annotations

import enum
from typing import Final, NamedTuple, Self

import numpy as np

from tapeio.common.arrays import Bytes
from tapeio.common.errors import TapeError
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


class Piece(NamedTuple):
    """Consecutive objects of one kind and length, a row each. `tag` is SIMH's record class or marker word."""

    kind: int
    rows: Bytes
    tag: int = 0

    @classmethod
    def of(cls, item: bytes | bytearray | memoryview | TapeMark) -> Piece:
        if isinstance(item, TapeMark):
            return cls(Kind.MARK, np.zeros((1, 0), np.uint8))
        if not isinstance(item, bytes | bytearray | memoryview | np.ndarray):
            raise TapeError(
                f"cannot write a {type(item).__name__} to a tape; give bytes, or tapeio.TAPE_MARK"
            )
        kind = Kind.BAD_BLOCK if getattr(item, "bad", False) else Kind.BLOCK
        return cls(kind, np.frombuffer(item, np.uint8)[np.newaxis])


class BlockCounter:
    """Numbers the files and blocks of pieces as they go by."""

    def __init__(self) -> None:
        self._file = self._block = 1

    def advance(self, piece: Piece) -> Place:
        """Pass over a piece, and return the place where it starts."""
        place = Place(None, self._file, self._block)
        if piece.kind <= Kind.BAD_BLOCK:
            self._block += len(piece.rows)
        elif piece.kind == Kind.MARK:
            self._file, self._block = self._file + len(piece.rows), 1
        return place


# `count` objects of `length` bytes. The first has its framing at `offset` in the image and its bytes at
# `position` in the payload, and is block number `block` of tape file `file`. The rest follow `stride` apart.
RUN = np.dtype(
    [
        (name, np.int64)
        for name in ("kind", "offset", "position", "length", "count", "stride", "tag", "file", "block")
    ]
)
