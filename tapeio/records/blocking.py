"""From logical records to blocks, in any record format, and to a loose file with length words."""

from __future__ import annotations

import struct
from collections.abc import Iterable, Iterator
from dataclasses import replace

from tapeio.common.errors import TapeError
from tapeio.common.limits import MAX_BLOCK_BYTES, MAX_RECORD_BYTES
from tapeio.records.descriptors import (
    ANSI_INDICATORS,
    ANSI_PAD,
    DESCRIPTOR_BYTES,
    LARGE_BLOCK,
    NOT_FIRST,
    NOT_LAST,
    SHORTEST_BLOCK,
)
from tapeio.records.recfm import LOOSE_KINDS, RecordFormat

IBM_BLOCK_BYTES = 32760
_ANSI_BLOCK_BYTES = 2048
_CARD_BYTES = 80
# The most that one descriptor can state, itself included.
_LONGEST_SEGMENT = {"V": 32756, "D": 9999, "S": 9999}


def with_sizes(form: RecordFormat) -> RecordFormat:
    """The format with the usual sizes in place of those not given. Sizes that cannot go together are refused."""
    if form.kind in LOOSE_KINDS:
        raise TapeError(
            f"{form.name} describes a loose file, not a tape's blocks; give a format such as VB or U"
        )
    if min(form.lrecl, form.blksize) < 0 or form.blksize > MAX_BLOCK_BYTES:
        raise TapeError(f"a block or record size is out of range; give 1 to {MAX_BLOCK_BYTES:,}")
    usual = _ANSI_BLOCK_BYTES if form.ansi or form.kind in "DS" else IBM_BLOCK_BYTES
    if form.kind == "U":
        return replace(form, blksize=form.blksize or form.lrecl or usual, lrecl=0)
    return _fixed_sizes(form, usual) if form.kind == "F" else _variable_sizes(form, usual)


def _fixed_sizes(form: RecordFormat, usual: int) -> RecordFormat:
    lrecl = form.lrecl or (_CARD_BYTES if form.blocked else form.blksize or _CARD_BYTES)
    blksize = form.blksize or (lrecl * max(1, usual // lrecl) if form.blocked else lrecl)
    if blksize % lrecl or blksize > MAX_BLOCK_BYTES:
        raise TapeError(
            f"a block of {blksize:,} bytes is no whole number of {lrecl:,}-byte records; change --blksize or --lrecl"
        )
    return replace(form, lrecl=lrecl, blksize=blksize, blocked=form.blocked or blksize > lrecl)


def _variable_sizes(form: RecordFormat, usual: int) -> RecordFormat:
    bdw, descriptor = _bdw_bytes(form), DESCRIPTOR_BYTES[form.kind]
    longest = _LONGEST_SEGMENT[form.kind]
    if form.spanned:
        lrecl, blksize = form.lrecl, form.blksize or usual
    else:
        blksize = form.blksize or max(form.lrecl + bdw, usual if form.blocked or not form.lrecl else 0)
        lrecl = form.lrecl or min(blksize - bdw, longest)
        if lrecl > min(blksize - bdw, longest):
            raise TapeError(
                f"format {form.name} in blocks of {blksize:,} bytes allows a record length of "
                f"{min(blksize - bdw, longest):,} at most; raise --blksize, or use VBS or S, which span blocks"
            )
    if blksize <= bdw + descriptor or (form.kind != "S" and 0 < lrecl <= descriptor):
        raise TapeError(f"the descriptors of {form.name} leave no room for data; raise --blksize or --lrecl")
    return replace(form, lrecl=lrecl, blksize=blksize)


def longest_record(form: RecordFormat) -> int:
    """The most data in one record."""
    if form.kind == "U":
        return form.blksize
    if not form.lrecl:
        return MAX_RECORD_BYTES
    return form.lrecl - (DESCRIPTOR_BYTES[form.kind] if form.kind in "VD" else 0)


def blocks_of(records: Iterable[bytes], form: RecordFormat, source: str = "the file") -> Iterator[bytes]:
    """The blocks that hold the records. `form` must have its sizes, as `with_sizes` gives them."""
    checked = _checked_lengths(records, form, source)
    if form.kind == "U":
        return checked
    return _fixed_blocks(checked, form) if form.kind == "F" else _variable_blocks(checked, form)


def _checked_lengths(records: Iterable[bytes], form: RecordFormat, source: str) -> Iterator[bytes]:
    longest = longest_record(form)
    shortest = {"F": longest, "U": 1}.get(form.kind, 0)
    padding = ANSI_PAD * longest if form.ansi and form.kind == "F" else None
    for number, record in enumerate(records, 1):
        if not shortest <= len(record) <= longest:
            allowed = f"{longest:,}" if shortest == longest else f"{shortest} to {longest:,}"
            raise TapeError(
                f"record {number:,} of {source} has {len(record):,} bytes, and format {form} takes {allowed}; "
                "change --lrecl, --blksize or --recfm"
            )
        if record == padding:
            raise TapeError(
                f"record {number:,} of {source} is all circumflexes, which ANSI format F takes for padding; "
                "use format D"
            )
        yield record


def _fixed_blocks(records: Iterable[bytes], form: RecordFormat) -> Iterator[bytes]:
    held, full = [], form.blksize // form.lrecl
    for record in records:
        held.append(record)
        if len(held) == full:
            yield b"".join(held)
            held.clear()
    if held:
        yield b"".join(held)


def _variable_blocks(records: Iterable[bytes], form: RecordFormat) -> Iterator[bytes]:
    capacity, descriptor = form.blksize - _bdw_bytes(form), DESCRIPTOR_BYTES[form.kind]
    longest = _LONGEST_SEGMENT[form.kind]
    held = bytearray()
    for record in records:
        start = 0
        while True:
            rest = len(record) - start
            needed = descriptor + (min(rest, 1) if form.spanned else rest)
            # A block holds only one segment of any record.
            if held and (start or not form.blocked or len(held) + needed > capacity):
                yield _finished_block(held, form)
                held.clear()
            size = min(rest, min(capacity - len(held), longest) - descriptor)
            held += _descriptor(form.kind, size, NOT_LAST * (size < rest) | NOT_FIRST * (start > 0))
            held += record[start : start + size]
            start += size
            if size == rest:
                break
    if held:
        yield _finished_block(held, form)


def _bdw_bytes(form: RecordFormat) -> int:
    """The size of the block descriptor word (BDW), which only format V has."""
    return 4 if form.kind == "V" else 0


def _descriptor(kind: str, size: int, code: int) -> bytes:
    if kind == "V":
        return struct.pack(">HBx", size + 4, code)
    return b"%04d" % (size + 4) if kind == "D" else ANSI_INDICATORS[code] + b"%04d" % (size + 5)


def _finished_block(segments: bytearray, form: RecordFormat) -> bytes:
    if form.kind != "V":
        return bytes(segments).ljust(min(SHORTEST_BLOCK, form.blksize), ANSI_PAD)
    length = len(segments) + 4
    return struct.pack(">I", length << 16 if length <= IBM_BLOCK_BYTES else length | LARGE_BLOCK) + segments


def with_length_words(records: Iterable[bytes], framing: str) -> Iterator[bytes]:
    """The pieces of a loose file: "rdw", where a long record is split into segments, or little-endian "fortran"."""
    most = _LONGEST_SEGMENT["V"] - 4
    for record in records:
        if framing == "fortran":
            word = struct.pack("<i", len(record))
            yield from (word, record, word)
            continue
        for start in range(0, len(record) or 1, most):
            part = record[start : start + most]
            yield _descriptor(
                "V", len(part), NOT_LAST * (start + most < len(record)) | NOT_FIRST * (start > 0)
            )
            yield part
