"""What a container must provide."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import BinaryIO, Literal

import numpy as np

from tapeio.common.arrays import Bytes
from tapeio.common.bidding import Bid
from tapeio.common.limits import MAX_BLOCK_BYTES
from tapeio.containers.index import Index
from tapeio.containers.items import Piece
from tapeio.disk.source import Source

GUESS = 1  # the score of a bid that is only a fallback


@dataclass(frozen=True)
class WriteOptions:
    """Choices that only some containers have."""

    chunk_size: int = 65535
    compression: Literal["zlib", "bzip2"] = "zlib"


class Writer:
    """Writes pieces with their framing. It is given only what the container can hold."""

    def __init__(self, file: BinaryIO, options: WriteOptions) -> None:
        self.file = file
        self.options = options

    def write(self, piece: Piece) -> None:
        raise NotImplementedError

    def sidecar(self, data_name: str) -> bytes:
        """The text of the file that goes beside the image, for a container that has one."""
        raise NotImplementedError

    def write_framed(self, before: bytes | Bytes, rows: Bytes, after: bytes = b"") -> None:
        if len(rows):
            self.file.write(framed(before, rows, after))


def framed(before: bytes | Bytes, rows: Bytes, after: bytes = b"") -> bytes | memoryview:
    """Each row with `before` in front and `after` behind. `before` may instead have a header for each row."""
    count, length = rows.shape
    if count == 1:
        return b"".join((bytes(before), rows.tobytes(), after))
    lead = np.frombuffer(before, np.uint8) if isinstance(before, bytes) else before
    start = lead.shape[-1]
    whole = np.empty((count, start + length + len(after)), np.uint8)
    whole[:, :start] = lead
    whole[:, start : start + length] = rows
    whole[:, start + length :] = np.frombuffer(after, np.uint8)
    return whole.data


@dataclass(frozen=True)
class Container:
    """A kind of image: how to detect it, read it and write it, and what it can hold."""

    name: str
    extensions: tuple[str, ...]
    bid: Callable[[Source, bool], Bid | None] | None
    """Called with the source and whether to search past a damaged start. None if content cannot show it."""
    read: Callable[[Source], Index]
    writer: Callable[[BinaryIO, WriteOptions], Writer]
    read_any_dialect: Callable[[Source], Index] | None = None
    """Used instead of `read` when the container was detected, not named."""
    dialect_of: str | None = None
    """The container that bids for this one, and whose reader tells the two apart."""
    checks_lengths: bool = True
    """Whether the framing states each length twice, so that it seldom holds by chance."""
    longest_block: int = MAX_BLOCK_BYTES
    holds_bad_flags: bool = False
    holds_empty_blocks: bool = False
    """Good blocks of no bytes. A container with bad flags holds empty bad ones."""
    holds_extras: bool = False
    """Gaps, private records, markers and bytes after the end."""
    seven_track: bool = False
    has_sidecar: bool = False

    def read_detected(self, source: Source) -> Index:
        return (self.read_any_dialect or self.read)(source)
