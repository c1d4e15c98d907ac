"""Records in a disk file, where only length words part them: telling the form of the words, and following them."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import islice

import numpy as np

from tapeio.common.arrays import Integers
from tapeio.common.findings import Findings, Place
from tapeio.containers.spans import Spans
from tapeio.disk.source import CHUNK_BYTES
from tapeio.image.stream import Stream
from tapeio.records.descriptors import walk_block
from tapeio.records.length_words import BDW, FORTRAN_WORDS, RARE_FORMS, RDW, READERS, FramedRecord, WordReader

_PROBED_RECORDS = 32
_CONFIRMING_RECORDS = 4
_SEARCH_BYTES = 1 << 17
_RECORDS_AT_ONCE = 1 << 14
# A rare form is believed when chance would give its chain of lengths in less than one file of 2**24.
_BITS_NEEDED = 24
_SAMPLED_PLACES = 512

# A record's start, length and segment code; the fault that it has, if any; and where its length word lies.
_Found = tuple[int, int, int, int, int]
_CUT, _BROKEN = 1, 2
_FAULTS = {
    _CUT: ("record-cut", "the file or block ends inside a record"),
    _BROKEN: ("bad-descriptor", "the length word makes no sense"),
}


def loose_record_format(stream: Stream) -> str | None:
    """The name of the length words that part a loose file's records, or None if it shows none."""
    data = stream.read().data
    if _holds(READERS[BDW], data) and _are_blocks(data, 2):
        return "VB"
    usual = next((name for name in (RDW, *FORTRAN_WORDS) if _holds(READERS[name], data)), None)
    # What passes for records with an RDW may be blocks of records in a rarer form.
    candidates = (name for name in RARE_FORMS if not usual or name.startswith(f"{usual}/"))
    return next((name for name in candidates if _evidence_bits(name, data) >= _BITS_NEEDED), usual)


def _holds(read: WordReader, data: memoryview) -> bool:
    extents, at = _chain(read, data, 0, _PROBED_RECORDS)
    filled = sum(length > 0 for _, length, _, _ in extents)
    return filled >= (1 if at == len(data) else _CONFIRMING_RECORDS)


def _evidence_bits(name: str, data: memoryview) -> float:
    """How unlikely it is, in bits, that the file's first records would follow one another in this form by chance."""
    outer, _, inner = name.partition("/")
    read = READERS[inner or outer]
    extents, end = _chain(READERS[outer], data, 0, _CONFIRMING_RECORDS if inner else _PROBED_RECORDS)
    if inner:
        blocks, extents = extents, []
        for start, _, _, following in blocks:
            records, filled = _chain(read, data[:following], start, following)
            if filled != following:
                return 0
            extents += records
    lengths = [length for _, length, _, _ in extents if length]
    # Any two bytes are a length, and a field that is the same in every row of a table can pass for one.
    if not lengths or (name.startswith("LEN") and len(set(lengths)) < 3):
        return 0
    # Chance is how often a word at some other place, aligned as these are, gives a length in the same range.
    alignment = math.gcd(8, *(following for _, _, _, following in extents))
    places = np.random.default_rng(0).integers(0, end // alignment, _SAMPLED_PLACES) * alignment
    longest = max(lengths)
    like = sum(extent[1] <= longest for at in places.tolist() if (extent := read(data, at)))
    # A chain that ends with the file speaks for the form, and one that breaks off against it.
    broken = len(extents) < _PROBED_RECORDS and not inner
    ending = math.log2(end / len(extents)) if end == len(data) else -_BITS_NEEDED * broken
    return (len(lengths) - 1) * math.log2((_SAMPLED_PLACES + 1) / (like + 1)) + ending


def fortran_format(stream: Stream) -> str:
    """The form of Fortran length word that holds for most bytes from the start."""
    data = stream.read().data
    return max(FORTRAN_WORDS, key=lambda name: _chain(READERS[name], data, 0, _PROBED_RECORDS)[1])


def starts_with_block(stream: Stream) -> bool:
    """Whether variable records have kept their block descriptors."""
    return _are_blocks(stream.read().data, 1)


def _are_blocks(data: memoryview, most: int) -> bool:
    blocks, _ = _chain(READERS[BDW], data, 0, most)
    return bool(blocks) and not any(
        walk_block(bytes(data[start:end]), "V").problem for start, _, _, end in blocks
    )


def loose_spans(stream: Stream, name: str, findings: Findings) -> Iterator[tuple[Spans, Integers]]:
    """The records or segments that the length words mark out, with their codes. Other bytes are kept, flagged."""
    array = stream.read()
    found = follow_lengths(name, array.data, 0)
    while rows := _next_rows(found):
        starts, lengths, codes, faults, offsets = np.array(rows, np.int64).T
        for index in np.flatnonzero(faults).tolist():
            action = f"kept {lengths[index]:,} bytes as a flagged record"
            findings.error(*_FAULTS[faults[index]], action, Place(int(offsets[index]), stream.file))
        counts, blocks = np.ones_like(starts), np.zeros_like(starts)
        yield Spans(array, stream.file, starts, lengths, counts, faults != 0, blocks, offsets), codes
        stream.done_with(int(starts[-1] + lengths[-1] - offsets[0]))


def _next_rows(found: Iterator[_Found]) -> list[_Found]:
    rows, size = [], 0
    for row in islice(found, _RECORDS_AT_ONCE):
        rows.append(row)
        _, length, _, _, _ = row
        if (size := size + length) >= CHUNK_BYTES:
            break
    return rows


def follow_lengths(name: str, data: memoryview, at: int) -> Iterator[_Found]:
    """Each record from an offset to the end of the data. What lies between sound ones is a record with a fault."""
    outer, _, inner = name.partition("/")
    read, size = READERS[outer], len(data)
    while at < size:
        extent = read(data, at)
        start, length, code, following = extent or (at, 0, 0, size + 1)
        if following > size:
            following = _resync(read, data, at)
            if extent and following == size:
                yield start, min(length, size - start), 0, _CUT, at
            else:
                yield at, following - at, 0, _BROKEN, at
        elif inner:
            yield from follow_lengths(inner, data[:following], start)
        else:
            yield start, length, code, 0, at
        at = following


def _chain(read: WordReader, data: memoryview, at: int, most: int) -> tuple[list[FramedRecord], int]:
    """Up to `most` whole records in sequence from an offset, and where they end."""
    extents: list[FramedRecord] = []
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
