"""Records in a loose file, where only a length word before each one parts them.

Such words come in many forms. `READERS` has a function for each, `loose_record_format` tells which one a file has,
and `loose_spans` follows the words through it.
"""

from __future__ import annotations

import math
import struct
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice

import numpy as np

from tapeio.common.arrays import Integers
from tapeio.common.findings import Findings, Place
from tapeio.containers.spans import Spans
from tapeio.disk.source import CHUNK_BYTES
from tapeio.image.stream import Stream
from tapeio.records.descriptors import NOT_FIRST, NOT_LAST, stated_length, walk_block

# What a length word says: where the data starts, its length, its segment code, and where the next length word lies,
# perhaps past the end of the file. A plain tuple, because one is made for every record.
FramedRecord = tuple[int, int, int, int]
# Reads the length word at an offset, and gives None if it makes no sense.
WordReader = Callable[[memoryview, int], FramedRecord | None]

BDW, RDW, DIGITS, LEN2_VMS = "BDW", "RDW", "DIGITS", "LEN2-VMS"
# Each form of Fortran length word, as the struct module spells it.
FORTRAN_WORDS = {"FORTRAN-LE": "<i", "FORTRAN-BE": ">i", "FORTRAN-LE8": "<q", "FORTRAN-BE8": ">q"}
_EBCDIC_DIGITS = bytes(byte - 0xC0 if 0xF0 <= byte <= 0xF9 else 0 for byte in range(256))
# A greater length is more likely to be some other number.
_LONGEST_PLAIN_RECORD = 1 << 20


def _read_rdw(word: struct.Struct, counted: int, data: memoryview, at: int) -> FramedRecord | None:
    """`counted` is how many of the word's own bytes its length includes."""
    if at + 4 > len(data):
        return None
    length, code, zero = word.unpack_from(data, at)
    length -= counted
    return None if length < 0 or code > 3 or zero else (at + 4, length, code, at + 4 + length)


def _read_reversed_rdw(word: struct.Struct, counted: int, data: memoryview, at: int) -> FramedRecord | None:
    if at + 4 > len(data):
        return None
    zero, length = word.unpack_from(data, at)
    return None if zero or length < counted else (at + 4, length - counted, 0, at + 4 + length - counted)


def _read_integer(
    word: struct.Struct, counted: int, data: memoryview, at: int, even: bool = False
) -> FramedRecord | None:
    start = at + word.size
    if start > len(data):
        return None
    length = word.unpack_from(data, at)[0] - counted
    return (
        (start, length, 0, start + length + (even and length % 2))
        if 0 <= length <= _LONGEST_PLAIN_RECORD
        else None
    )


def _read_digits(table: bytes | None, counted: int, data: memoryview, at: int) -> FramedRecord | None:
    digits = bytes(data[at : at + 4]).translate(table)
    length = int(digits) - counted if len(digits) == 4 and digits.isdigit() else -1
    return None if length < 0 else (at + 4, length, 0, at + 4 + length)


def _read_bdw(data: memoryview, at: int) -> FramedRecord | None:
    """A whole block, with its descriptor word, if a record descriptor follows that word."""
    length, first = stated_length(data[at : at + 4]), READERS[RDW](data, at + 4)
    if not length or not first:
        return None
    _, _, _, first_end = first
    return (at, length, 0, at + length) if first_end <= at + length else None


def _read_fortran_word(word: struct.Struct, data: memoryview, at: int) -> FramedRecord | None:
    """A negative word before the data means that the record continues; one after it, that it began earlier."""
    if at + word.size > len(data):
        return None
    (before,) = word.unpack_from(data, at)
    start, length = at + word.size, abs(before)
    following = start + length + word.size
    (after,) = word.unpack_from(data, start + length) if following <= len(data) else (length,)
    code = NOT_LAST * (before < 0) | NOT_FIRST * (after < 0)
    return (start, length, code, following) if abs(after) == length else None


# Each of these, with its size, comes in two forms: its length counts the word itself, or with EXCL it does not.
_WORDS: dict[str, tuple[Callable[..., FramedRecord | None], object, int]] = {
    RDW: (_read_rdw, struct.Struct(">HBB"), 4),
    "RDW-LE": (_read_rdw, struct.Struct("<HBB"), 4),
    DIGITS: (_read_digits, None, 4),
    "DIGITS-EBCDIC": (_read_digits, _EBCDIC_DIGITS, 4),
    "LEN4-BE": (_read_integer, struct.Struct(">I"), 4),
    # An RDW with all four bytes reversed, as COBOL tools on PCs write it.
    "RDW-REVERSED": (_read_reversed_rdw, struct.Struct("<HH"), 4),
    "LEN2-BE": (_read_integer, struct.Struct(">H"), 2),
    "LEN2-LE": (_read_integer, struct.Struct("<H"), 2),
}
READERS: dict[str, WordReader] = {
    BDW: _read_bdw,
    **{name: partial(_read_fortran_word, struct.Struct(word)) for name, word in FORTRAN_WORDS.items()},
    **{
        name + suffix: partial(read, word, counted)
        for name, (read, word, size) in _WORDS.items()
        for suffix, counted in (("", size), ("-EXCL", 0))
    },
    # VMS and RSX pad a record of odd length.
    LEN2_VMS: partial(_read_integer, struct.Struct("<H"), 0, even=True),
}
# Blocks can have a word of the same form as their records have, as in RDW-EXCL/RDW. RDW/RDW is plain format VB.
BLOCKED_FORMS = tuple(
    f"{name}{outer}/{name}{inner}"
    for name in _WORDS
    for outer in ("", "-EXCL")
    for inner in ("", "-EXCL")
    if (name, outer, inner) != (RDW, "", "")
)
RARE_FORMS = (*BLOCKED_FORMS, *(name for name in READERS if name not in (BDW, RDW, *FORTRAN_WORDS)))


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
    """Does the file start with several records in this form, or consist of them?"""
    extents, at = _chain(read, data, 0, _PROBED_RECORDS)
    filled = sum(length > 0 for _, length, _, _ in extents)
    return filled >= (1 if at == len(data) else _CONFIRMING_RECORDS)


def _evidence_bits(name: str, data: memoryview) -> float:
    """Weigh the evidence that a file has length words of a rare form. Each bit halves the odds that it is chance."""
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
    """Tell the size and byte order of a file's Fortran length words: the form whose records reach farthest."""
    data = stream.read().data
    return max(FORTRAN_WORDS, key=lambda name: _chain(READERS[name], data, 0, _PROBED_RECORDS)[1])


def has_fortran_pieces(data: memoryview) -> bool:
    """Is this a Fortran file with a record in several pieces? Its negative length words pass for SIMH's bad blocks.

    SIMH's own have the same word at both ends. A record's first piece has a negative word only before it.
    """
    read, at = READERS["FORTRAN-LE"], 0
    while (extent := read(data, at)) and extent[3] <= len(data):
        _, length, code, at = extent
        if code or not (length or any(data[at : at + 64])):  # a long run of zeros is not worth following
            return code == NOT_LAST and bool((after := read(data, at)) and after[2] & NOT_FIRST)
    return False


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
