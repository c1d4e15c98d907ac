"""How Cray's and VMS's Fortran laid out unformatted records. Each is read from a tape's blocks or from a loose file.

Cray's COS blocking cuts a file into blocks of 512 words of 64 bits. A control word opens each block, and another ends
each record. Every control word counts the words of data before the next:

    [block 0] data [end of record] data ... | [block 1] data [end of record] [end of file] [end of data]

VMS splits a long record into segments, and puts two bytes before each, which say if it is the first or the last.
"""

from __future__ import annotations

import struct
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from tapeio.common.arrays import Integers, at_each_byte
from tapeio.common.findings import Findings
from tapeio.containers.spans import Spans
from tapeio.disk.source import CHUNK_BYTES
from tapeio.image.stream import Stream
from tapeio.records.descriptors import NOT_FIRST, NOT_LAST

COS, VMS_SEGMENTED = "COS", "VMS-SEGMENTED"

_COS_BLOCK = 4096
_COS_WORD = struct.Struct(">Q")
# The kinds of control word, in bits 63-60.
_BLOCK, _END_OF_RECORD, _END_OF_FILE, _END_OF_DATA = 0, 8, 14, 15
_BAD_DATA = 1 << 52
_FORWARD = 0x1FF
_BACKWARD = (1 << 50) - 1 - _FORWARD

_FIRST_SEGMENT, _LAST_SEGMENT = 1, 2
_VMS_SEGMENT_BYTES = 2042
_FEWEST_SEGMENT_BYTES = 64

# A stretch of data in a COS block: its start, its length, and the control words before and after it.
_Stretch = tuple[int, int, int, int]


def _unused_bytes(word: int) -> int:
    """Bits 59-54 count the unused bits of a record's last word. COS-Tools writes that count four bits lower."""
    return word >> 57 & 7 if word >> 56 & 15 else word >> 53 & 7


def _stretches(block: memoryview) -> list[_Stretch] | None:
    """Follow a block's control words. Its end counts as a word of 0. None if they make no sense."""
    if len(block) < 16:
        return None
    at, (word,) = 8, _COS_WORD.unpack_from(block)
    if word >> 60 != _BLOCK or word >> 33 & 0x7FFFF:
        return None
    found: list[_Stretch] = []
    while word >> 60 != _END_OF_DATA:
        end = at + 8 * (word & _FORWARD)
        if end + 8 > len(block):
            return [*found, (at, min(end, len(block)) - at, word, 0)] if end <= _COS_BLOCK else None
        (following,) = _COS_WORD.unpack_from(block, end)
        length = max(0, end - at - _unused_bytes(following))
        if following >> 60 not in (_END_OF_RECORD, _END_OF_FILE, _END_OF_DATA):
            return None
        found.append((at, length, word, following))
        at, word = end + 8, following
    return found


def is_cos(stream: Stream) -> bool:
    """Do the control words of the first block lead to the end of the data, or to those of a second block?"""
    data = stream.read(0, 8).data
    if len(data) < 8 or _COS_WORD.unpack(data)[0] > _FORWARD:
        return False
    data = stream.read(0, 2 * _COS_BLOCK).data
    first, second = _stretches(data[:_COS_BLOCK]), _stretches(data[_COS_BLOCK:])
    # Nothing lies before the first block for its words to point back to. This rules out numbers and EBCDIC digits.
    if not first or any(after & _BACKWARD for *_, after in first) or not any(each[1] for each in first):
        return False
    if first[-1][3] >> 60 == _END_OF_DATA:
        return len(first) > 1
    # If the second block is damaged, the ends of several records in the first will do.
    return sum(length > 0 for _, length, _, _ in first) > 3 or bool(second and second[0][2] >> 9 == 1)


def cos_segments(stream: Stream, findings: Findings) -> Iterator[tuple[Spans, Integers]]:
    """The segments of a COS file, with their codes. A block that makes no sense is kept whole, flagged."""
    expected, begun, file_ended, data_ended = 0, False, False, False
    for base in range(0, stream.size, CHUNK_BYTES):
        data = stream.read(base, CHUNK_BYTES)
        beyond = stream.rows([base + len(data)], 16).tobytes()
        rows = []
        for start in range(0, len(data), _COS_BLOCK):
            block, place = data.data[start : start + _COS_BLOCK], stream.place(base + start)
            where = (place.block or 0, place.offset or 0)
            stretches = _stretches(block)
            if stretches is None:
                if not data_ended or any(block):
                    message, action = (
                        "the COS control words make no sense",
                        "kept the block as a flagged record",
                    )
                    findings.error("bad-descriptor", message, action, place)
                    rows.append((start, len(block), 0, True, *where))
                    expected, begun = expected + 1, True
                continue
            number = stretches[0][2] >> 9 & 0xFFFFFF
            if is_doubtful := number != expected:
                message = f"COS block {number:,} stands where block {expected:,} should"
                findings.error("segment-missing", message, "flagged the record that runs into it", place)
            for at, length, before, after in stretches:
                kind = after >> 60
                if kind == _BLOCK and length:
                    # If the record ends with its block, the next block says how much of the last word is unused.
                    following = bytes(data.data[start + _COS_BLOCK : start + _COS_BLOCK + 16]) + beyond
                    opening, then = struct.unpack_from(">2Q", following)
                    length -= _unused_bytes(then) * (not opening & _FORWARD and then >> 60 == _END_OF_RECORD)
                if length or begun or kind == _END_OF_RECORD:
                    if file_ended:
                        message = "one file of the COS data set ends here, and another starts"
                        findings.warning(
                            "inner-file-end", message, "read on", stream.place(base + start + at)
                        )
                    if is_marked := (before if at == 8 else 0) & _BAD_DATA or after & _BAD_DATA:
                        findings.error("bad-block", "COS marked the data as bad", "flagged its record", place)
                    code = NOT_FIRST * begun | NOT_LAST * (kind == _BLOCK)
                    rows.append((start + at, length, code, bool(is_doubtful or is_marked), *where))
                    begun, file_ended, is_doubtful = kind == _BLOCK, False, False
                file_ended |= kind >= _END_OF_FILE
                data_ended = kind == _END_OF_DATA
            expected = 0 if data_ended else number + 1
        if rows:
            starts, lengths, codes, bad, blocks, offsets = np.array(rows, np.int64).T
            offsets = np.where(blocks, offsets, offsets + starts % _COS_BLOCK)
            flagged = (bad > 0) | stream.touches_bad(base + starts, lengths)
            yield (
                Spans(data, stream.file, starts, lengths, np.ones_like(starts), flagged, blocks, offsets),
                codes,
            )
    if stream.size and not data_ended:
        message = "the COS file stops before its end-of-data word"
        findings.error("record-cut", message, "read what is there", stream.place(stream.size - 1))


def cos_blocked(records: Iterable[bytes]) -> bytes:
    """A COS data set of one file that holds the records."""
    out, last, record_block = bytearray(8), 0, 0

    def control(word: int) -> None:
        nonlocal last
        out[last : last + 8] = _COS_WORD.pack(
            _COS_WORD.unpack_from(out, last)[0] | (len(out) - last) // 8 - 1
        )
        last = len(out)
        out.extend(_COS_WORD.pack(word))

    def room() -> int:
        if not len(out) % _COS_BLOCK:
            control(len(out) // _COS_BLOCK << 9)
        return -len(out) % _COS_BLOCK

    for record in records:
        words, at = record + bytes(-len(record) % 8), 0
        while at < len(words):
            size = room()
            out += words[at : at + size]
            at += size
        room()
        block = len(out) // _COS_BLOCK
        control(_END_OF_RECORD << 60 | -len(record) % 8 * 8 << 54 | block << 24 | block - record_block << 9)
        record_block = block
    room()
    control(_END_OF_FILE << 60 | len(out) // _COS_BLOCK << 24)
    room()
    control(_END_OF_DATA << 60)
    return bytes(out)


def _vms_flags(records: Spans) -> Integers:
    """The first two bytes of each record, as a number. A shorter record has -1."""
    flags, long = np.full(len(records), -1), records.lengths >= 2
    if long.any():
        flags[long] = at_each_byte(records.data, "<u2")[records.starts[long]]
    return flags


def is_vms_segmented(records: Spans) -> bool:
    """Do these first records start with segment flags?

    A field that gives a record's type can hold the same small numbers. So some record must be split, and as VMS splits
    one: into segments that are all full but the last. Only about the first megabyte is looked at, so a file with no
    split record there is not detected.
    """
    records = records.where(~records.bad)
    flags = _vms_flags(records)
    if len(flags) < 2 or ((flags < 0) | (flags > 3)).any():
        return False
    firsts, lasts = flags & _FIRST_SEGMENT > 0, flags & _LAST_SEGMENT > 0
    full, breaks = records.lengths[~lasts], np.count_nonzero(firsts != np.append(True, lasts[:-1]))
    return bool(
        (flags == _LAST_SEGMENT).sum() > 4 * breaks
        and len(full)
        and full.min() == records.lengths.max() >= _FEWEST_SEGMENT_BYTES
    )


def vms_segments(records: Spans, findings: Findings) -> tuple[Spans, Integers]:
    """The segments without their flags, and their codes. A record with no such flags is kept whole, flagged."""
    flags = _vms_flags(records)
    sound = (flags >= 0) & (flags <= 3)
    message, action = "the record does not start with VMS's segment flags", "kept it whole, flagged"
    findings.add_each(
        ~sound & ~records.bad, "error", "bad-descriptor", lambda _: message, action, records.place
    )
    codes = NOT_FIRST * (flags & _FIRST_SEGMENT == 0) | NOT_LAST * (flags & _LAST_SEGMENT == 0)
    starts, lengths = records.starts + 2 * sound, records.lengths - 2 * sound
    return replace(records, starts=starts, lengths=lengths, bad=records.bad | ~sound), codes * sound


def vms_segmented(records: Iterable[bytes]) -> Iterator[bytes]:
    """The segments of the records, each with its flags. On a disk, each would follow a `LEN2-VMS` length."""
    for record in records:
        for at in range(0, len(record) or 1, _VMS_SEGMENT_BYTES):
            flags = _FIRST_SEGMENT * (not at) | _LAST_SEGMENT * (at + _VMS_SEGMENT_BYTES >= len(record))
            yield struct.pack("<H", flags) + record[at : at + _VMS_SEGMENT_BYTES]
