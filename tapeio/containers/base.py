"""What a container must provide."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import BinaryIO, Literal

import numpy as np

from tapeio.common.arrays import Integers
from tapeio.common.bidding import Bid
from tapeio.common.limits import MAX_BLOCK_BYTES
from tapeio.containers.index import Index
from tapeio.containers.spans import Spans
from tapeio.disk.source import Source

GUESS = 1  # the score of a bid that is only a fallback


@dataclass(frozen=True)
class WriteOptions:
    """Choices that only some containers have."""

    chunk_size: int = 65535
    compression: Literal["zlib", "bzip2"] = "zlib"


class Writer:
    """Writes blocks and marks with their framing. It is given only what the container can hold, and no empty table."""

    def __init__(self, file: BinaryIO, options: WriteOptions) -> None:
        self.file = file
        self.options = options
        self._last = 0

    def write(self, spans: Spans) -> None:
        raise NotImplementedError

    def sidecar(self, data_name: str) -> bytes:
        """The text of the file that goes beside the image, for a container that has one."""
        raise NotImplementedError

    def preceding(self, values: Integers) -> Integers:
        """The value before each, for headers that point back. The first is the last of the previous call, or 0."""
        before, self._last = np.concatenate(([self._last], values[:-1])), int(values[-1])
        return before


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
