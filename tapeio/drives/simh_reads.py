"""Writing a SIMH image one record at a time, and reading it back strictly, for captures and writable reels."""

from __future__ import annotations

from collections.abc import Iterator
from typing import BinaryIO

from tapeio.common.limits import MAX_BLOCK_BYTES
from tapeio.containers.simh import MARK_BYTES, simh_record
from tapeio.containers.simh_framing import BAD_CLASS, CLASS_SHIFT
from tapeio.drives.base import MARK, Outcome, Read

_BAD_FLAG = BAD_CLASS << CLASS_SHIFT


def framed(read: Read) -> bytes:
    return MARK_BYTES if read.outcome is Outcome.MARK else simh_record(read.data, read.outcome is Outcome.BAD)


def whole_records(file: BinaryIO) -> Iterator[Read]:
    """The records up to the first that is not exactly as `framed` makes it. Nothing is salvaged here."""
    while len(header := file.read(4)) == 4:
        word = int.from_bytes(header, "little")
        length = word & ~_BAD_FLAG
        if not word:
            yield MARK
            continue
        if length > MAX_BLOCK_BYTES:
            return
        data = file.read(length)
        if file.read(4 + (length & 1)) != bytes(length & 1) + header:
            return
        yield Read(Outcome.BAD if word & _BAD_FLAG else Outcome.BLOCK, data)
