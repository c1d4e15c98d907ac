"""What TOPS-10 BACKUP and TOPS-20 DUMPER share: numbered records of 36-bit words, text, and dates."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from datetime import datetime
from functools import partial
from itertools import islice
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from construct import BytesInteger, Default, ExprAdapter, Padding
from numpy.typing import NDArray

from formats.archives.blocks import is_loose, located
from formats.archives.words import BYTES, CORE_DUMP, Words, from_core_dump, packing_of, to_core_dump
from tapeio.archives import Findings, Member, NotText, Record, Stream, date_or_none, report_loss

PAGE_WORDS = 512
HALF = 0o777777
JUNE_1985 = 46_217 << 18
_BATCH_RECORDS = 512
# A block that is written again holds up to 15 records.
_REPEAT_WINDOW = 16
_CHARACTER_SHIFTS = np.array([29, 22, 15, 8, 1], np.uint64)
_TEXT_CHUNK_BYTES = BYTES << 16

Word = Default(
    ExprAdapter(
        BytesInteger(BYTES),
        lambda packed, _: packed >> 8 << 4 | packed & 0x0F,
        lambda word, _: word >> 4 << 8 | word & 0x0F,
    ),
    0,
)


def Spare(words: int) -> Padding:
    return Padding(words * BYTES)


class WordRecord(NamedTuple):
    """A record in core-dump packing. `data` is filled out with zeros, past the `length` bytes that the tape has."""

    header: Any
    data: bytes
    length: int
    position: int
    bad: bool


def in_core_dump(stream: Stream, size: int) -> Stream:
    """The stream, or a copy of it if its records of `size` words are in another packing."""
    packing = packing_of(stream.lengths[:16].tolist(), size)
    if packing in (None, CORE_DUMP) or is_loose(stream):
        return stream
    repacked = (
        Record(to_core_dump(packing.unpack(block)), block.bad, block.file, block.block, block.offset)
        for block in stream
    )
    return Stream.from_records(repacked, source=stream.source, file=stream.file)


def is_next_reel(
    before: Stream, after: Stream, size: int, layout: Any, goes_on: Callable[[Any], object]
) -> bool:
    """Does `after` open with the record that is numbered next, or with one that `goes_on`, on a later reel?"""
    length = size * BYTES
    ends = before.part(0, 1), before.part(len(before) - 1, len(before)), after.part(0, 1)
    streams = [in_core_dump(end, size) for end in ends]
    first, last, following = (
        layout.parse(end.read(at, length).tobytes().ljust(length, b"\0"))
        for end, at in zip(streams, (0, streams[1].size - length, 0), strict=True)
    )
    is_later = goes_on(following) and following.reel & HALF > first.reel & HALF
    return bool(is_later or following.sequence == last.sequence + 1 > 1)


def word_records(
    stream: Stream,
    size: int,
    layout: Any,
    sums_agree: Callable[[Words], NDArray[np.bool_]],
    is_unchecked: Callable[[Any], object],
) -> Iterator[WordRecord]:
    """The records of `size` words. Of one that was written twice, only the better copy is given.

    After a write error a block is written again, under the same sequence numbers
    (test_a_block_written_again_replaces_the_bad_one).

    Args:
        stream: The data set, in core-dump packing.
        size: The words in a record.
        layout: The record's header, which has a `sequence` and a `type`.
        sums_agree: Says for each row of words whether its checksum is right.
        is_unchecked: Says from a header that its record has no checksum.
    """
    source, header_bytes = located(stream, size * BYTES), layout.sizeof()
    window: deque[WordRecord] = deque()
    while batch := list(islice(source, _BATCH_RECORDS)):
        filled = [record.data.ljust(size * BYTES, b"\0") for record in batch]
        agree = sums_agree(from_core_dump(b"".join(filled)).reshape(-1, size)).tolist()
        for (position, read, flagged), data, agrees in zip(batch, filled, agree, strict=True):
            header = layout.parse(data[:header_bytes])  # construct holds its input until garbage is collected
            sound = len(read) == len(data) and (not flagged if is_unchecked(header) else agrees)
            record = WordRecord(header, data, len(read), position, not sound)
            numbering = header.sequence, header.type
            for index, earlier in enumerate(window):
                if numbering == (earlier.header["sequence"], earlier.header["type"]) and (
                    earlier.bad or record.bad or earlier.data[header_bytes:] == data[header_bytes:]
                ):
                    window[index] = record if earlier.bad else earlier
                    break
            else:
                window.append(record)
            if len(window) > _REPEAT_WINDOW:
                yield window.popleft()
    yield from window


def report_gap(findings: Findings, stream: Stream, record: WordRecord) -> None:
    report_loss(
        findings, stream, record.position, f"records are missing before number {record.header.sequence:,}"
    )


def report_unusable(findings: Findings, stream: Stream, record: WordRecord) -> None:
    report_loss(
        findings, stream, record.position, "a record is damaged, and nothing shows which file it is part of"
    )


def characters(words: Words) -> bytes:
    """Five 7-bit characters from each word."""
    return (words[:, np.newaxis] >> _CHARACTER_SHIFTS & np.uint64(0x7F)).astype(np.uint8).tobytes()


def string(data: bytes) -> str:
    """The text that a NUL ends."""
    return characters(from_core_dump(data)).partition(b"\0")[0].decode()


def packed_text(text: str) -> bytes:
    """For the writers: text at five characters a word."""
    codes = np.frombuffer(text.encode() + bytes(-len(text) % 5), np.uint8).reshape(-1, 5)
    return to_core_dump((codes.astype(np.uint64) << _CHARACTER_SHIFTS).sum(axis=1))


def date(word: int) -> datetime | None:
    """The left half counts days, and the right half is a fraction of a day."""
    return date_or_none(1858, 11, 17, seconds_later=round(word * 86400 / 2**18)) if word else None


def describe(member: Member, byte_size: int, byte_count: int) -> int:
    """Note a file's byte size (1 to 36 bits) and count on `member`, and return its length in core-dump packing."""
    byte_size = byte_size if 1 <= byte_size <= 36 else 36
    member.details = {"byte_size": byte_size, "byte_count": byte_count}
    member.text = partial(_text, byte_size, byte_count)
    return -(-byte_count // (36 // byte_size)) * BYTES


def _text(byte_size: int, byte_count: int, file: BinaryIO, code: str) -> Iterator[str]:
    """Decode a file as text, or raise `NotText`.

    Text is often stored with a byte size of 36, so the words must decide.
    """
    left = byte_count if byte_size in (7, 8) else None
    while data := file.read(_TEXT_CHUNK_BYTES):
        words = from_core_dump(data)
        if byte_size == 8:
            text = (words >> np.uint64(4)).astype(">u4").tobytes()
        else:
            text = characters(words)
            # In text, only an editor's line numbers and page marks have the last bit set.
            if characters(words[words & np.uint64(1) == 1]).strip(b"0123456789 "):
                raise NotText
        if left is not None:
            if len(text) - left >= BYTES:  # whole words lie past the stated length
                raise NotText
            text, left = text[:left], max(0, left - len(text))
        yield text.decode("latin-1")


def pages(content: bytes) -> Sequence[bytes]:
    return [content[at : at + PAGE_WORDS * BYTES] for at in range(0, len(content), PAGE_WORDS * BYTES)]
