"""Records in a disk file, where only length words part them.

The words are IBM's record descriptor words (RDW), with or without block descriptor words (BDW), or Fortran's.
"""

from __future__ import annotations

import struct
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from tapeio.common.arrays import Integers
from tapeio.common.findings import Findings, Place
from tapeio.disk.source import CHUNK_BYTES
from tapeio.image.stream import Stream
from tapeio.records.descriptors import NOT_FIRST, NOT_LAST, stated_length, walk_block
from tapeio.records.recfm import FORTRAN_WORDS, RDW
from tapeio.records.spans import Spans

BLOCKS = "VB"

# What a length word says: where the data starts, its length, its segment code, and where the next length word lies,
# perhaps past the end of the file. A plain tuple, because one is made for every record.
Extent = tuple[int, int, int, int]
# Reads the length word at an offset, and gives None if it makes no sense.
WordReader = Callable[[memoryview, int], Extent | None]

_RDW = struct.Struct(">HBB")
_PROBED_RECORDS = 32
_CONFIRMING_RECORDS = 4
_SEARCH_BYTES = 1 << 17


def _read_rdw(data: memoryview, at: int) -> Extent | None:
    if at + 4 > len(data):
        return None
    length, code, zero = _RDW.unpack_from(data, at)
    return None if length < 4 or code > 3 or zero else (at + 4, length - 4, code, at + length)


def _read_bdw(data: memoryview, at: int) -> Extent | None:
    length, first = stated_length(data[at : at + 4]), _read_rdw(data, at + 4)
    if not length or not first:
        return None
    _, _, _, first_end = first
    return (at, length, 0, at + length) if first_end <= at + length else None


def _read_fortran_word(word: struct.Struct, data: memoryview, at: int) -> Extent | None:
    """A negative word before the data means that the record continues; one after it, that it began earlier."""
    if at + word.size > len(data):
        return None
    (before,) = word.unpack_from(data, at)
    start, length = at + word.size, abs(before)
    following = start + length + word.size
    (after,) = word.unpack_from(data, start + length) if following <= len(data) else (length,)
    code = NOT_LAST * (before < 0) | NOT_FIRST * (after < 0)
    return (start, length, code, following) if abs(after) == length else None


_READERS: dict[str, WordReader] = {
    BLOCKS: _read_bdw,
    RDW: _read_rdw,
    **{name: partial(_read_fortran_word, struct.Struct(word)) for name, word in FORTRAN_WORDS.items()},
}


def loose_record_format(stream: Stream) -> str | None:
    """The name of the length words that part a loose file's records, or None if it shows none."""
    data = stream.read().data
    for name, read in _READERS.items():
        extents, at = _chain(read, data, 0, _PROBED_RECORDS)
        filled = [length for _, length, _, _ in extents if length]
        if not filled or (at != len(data) and len(filled) < _CONFIRMING_RECORDS):
            continue
        if name != BLOCKS or not any(
            walk_block(bytes(data[start:end]), "V").problem for start, _, _, end in extents[:2]
        ):
            return name
    return None


def fortran_format(stream: Stream) -> str:
    """The form of Fortran length word that holds for most bytes from the start."""
    data = stream.read().data
    return max(FORTRAN_WORDS, key=lambda name: _chain(_READERS[name], data, 0, _PROBED_RECORDS)[1])


def starts_with_block(stream: Stream) -> bool:
    """Whether variable records have kept their block descriptors."""
    data = stream.read().data
    blocks, end = _chain(_read_bdw, data, 0, 1)
    return bool(blocks) and not walk_block(bytes(data[:end]), "V").problem


def loose_spans(stream: Stream, name: str, findings: Findings) -> Iterator[tuple[Spans, Integers]]:
    """The records or segments that the length words mark out, with their codes. Other bytes are kept, flagged."""
    array, read = stream.read(), _READERS[name]
    data, size, at = array.data, len(array), 0
    while at < size:
        rows = []
        first = at
        while at < min(size, first + CHUNK_BYTES):
            if extent := read(data, at):
                start, length, code, following = extent
                if following <= size:
                    rows.append((start, length, code, False, at))
                    at = following
                    continue
            resumed = _resync(read, data, at)
            if extent and resumed == size:
                length = min(length, size - start)
                fault, message = "record-cut", "the file ends inside a record"
            else:
                start, length = at, resumed - at
                fault, message = "bad-descriptor", "the length word makes no sense"
            findings.error(
                fault, message, f"kept {length:,} bytes as a flagged record", Place(at, stream.file)
            )
            rows.append((start, length, 0, True, at))
            at = resumed
        starts, lengths, codes, bad, offsets = np.array(rows, np.int64).T
        counts, blocks = np.ones_like(starts), np.zeros_like(starts)
        yield Spans(array, stream.file, starts, lengths, counts, bad != 0, blocks, offsets), codes
        stream.payload.touch(at - first)


def _chain(read: WordReader, data: memoryview, at: int, most: int) -> tuple[list[Extent], int]:
    """Up to `most` whole records in sequence from an offset, and where they end."""
    extents: list[Extent] = []
    while len(extents) < most and (extent := read(data, at)):
        _, _, _, following = extent
        if following > len(data):
            break
        extents.append(extent)
        at = following
    return extents, at


def _resync(read: WordReader, data: memoryview, broken: int) -> int:
    """The next offset nearby at which several records follow in sequence, or else the end of the file."""
    for at in range(broken + 1, min(len(data), broken + _SEARCH_BYTES)):
        if extent := read(data, at):
            _, length, _, _ = extent
            # Zeros read as empty Fortran records, so an empty record is no place to start.
            if length:
                extents, end = _chain(read, data, at, _CONFIRMING_RECORDS)
                if len(extents) == _CONFIRMING_RECORDS or end == len(data):
                    return at
    return len(data)
