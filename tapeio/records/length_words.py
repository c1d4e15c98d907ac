"""The forms of length word that stand before each record of a disk file, each as a function that reads one."""

from __future__ import annotations

import struct
from collections.abc import Callable
from functools import partial

from tapeio.records.descriptors import NOT_FIRST, NOT_LAST, stated_length

# What a length word says: where the data starts, its length, its segment code, and where the next length word lies,
# perhaps past the end of the file. A plain tuple, because one is made for every record.
FramedRecord = tuple[int, int, int, int]
# Reads the length word at an offset, and gives None if it makes no sense.
WordReader = Callable[[memoryview, int], FramedRecord | None]

BDW, RDW, DIGITS = "BDW", "RDW", "DIGITS"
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
    "LEN2-VMS": partial(_read_integer, struct.Struct("<H"), 0, even=True),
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
