"""TOPS-10 BACKUP: records of 32 words of header and 512 of description and data."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from construct import Bytes, Default, Struct
from numpy.typing import NDArray

from formats.archives import pdp10
from formats.archives.blocks import (
    BAD_BLOCK,
    END_LOST,
    PRIVATE,
    START_LOST,
    report_earlier_reel,
    report_end_missing,
    report_later_reel,
)
from formats.archives.detection import TOPS10_WORDS, tops10
from formats.archives.pdp10 import HALF, PAGE_WORDS, Spare, Word, WordRecord
from formats.archives.words import BYTES, ONES, Words, from_core_dump, to_core_dump
from tapeio.archives import About, Findings, Member, Stream

HEADER = Struct(
    "type" / Word,
    "sequence" / Word,
    "reel" / Word,
    "flags" / Word,
    "checksum" / Word,
    "data_words" / Word,
    "description_words" / Word,  # they come before the data
    Spare(5),
    "name_checksum" / Word,
    "offset" / Word,  # of this data in the file, in words
    "short_name" / Default(Bytes(12 * BYTES), bytes(12 * BYTES)),
    Spare(6),
)
ATTRIBUTES = Struct(
    Spare(2),
    "written" / Word,
    Spare(2),
    "byte_count" / Word,
    "byte_size" / Word,
    Spare(1),
    "protection" / Word,
)

_LABEL, _START, _END, _FILE, _REEL_END, _GOES_ON = 1, 2, 3, 4, 6, 8
_LAST, _UNCHECKED, _FIRST = (flag << 18 for flag in (0o400000, 0o100000, 0o040000))
_NAME_PIECE, _ATTRIBUTES_PIECE, _SYSTEM_PIECE, _SET_NAME_PIECE = 1, 2, 4, 5
_DEVICE, _NAME, _EXTENSION, _DIRECTORY = 1, 2, 3, 32
_HEADER_BYTES = HEADER.sizeof()
_CHECKSUM_WORD, _SET_DATE_WORD = 4, 12


def _checksums(rows: Words) -> Words:
    total, one, ones = np.zeros(len(rows), np.uint64), np.uint64(1), np.uint64(ONES)
    for index, column in enumerate(rows.T):
        if index != _CHECKSUM_WORD:
            total = total + column & ones
        total = (total << one | total >> np.uint64(35)) & ones
    return total


def _sums_agree(rows: Words) -> NDArray[np.bool_]:
    return np.asarray((_checksums(rows) == rows[:, _CHECKSUM_WORD]) & (rows[:, 0] > 0))


def next_reel(before: Stream, after: Stream) -> Stream | None:
    """`after`, if it continues the save set."""
    goes_on = pdp10.is_next_reel(before, after, TOPS10_WORDS, HEADER, lambda head: head.type != _START)
    return after if goes_on and tops10(after[:16]) else None


def read(stream: Stream, findings: Findings) -> Iterator[Member | About]:
    stream = pdp10.in_core_dump(stream, TOPS10_WORDS)
    file: _File | None = None
    record, has_begun = None, False
    expected, between = 0, 0  # `between` counts the records lost since the file's last one
    for record in pdp10.word_records(stream, TOPS10_WORDS, HEADER, _sums_agree, _is_unchecked):
        header = record.header
        if header.type in (_START, _GOES_ON) and not record.bad:
            yield _about(record)
            if header.type == _GOES_ON and not has_begun:
                report_earlier_reel(findings, stream)
        has_begun |= header.type != _LABEL
        if expected and not record.bad and header.type != _START and header.sequence > expected:
            pdp10.report_gap(findings, stream, record)
            between += header.sequence - expected
        expected = expected and expected + 1 if record.bad else header.sequence + 1
        owned = file and header.type == _FILE and file.owns(record, between)
        if record.bad and not owned and not (header.type == _FILE and header.flags & _FIRST):
            pdp10.report_unusable(findings, stream, record)
            between += 1
        elif header.type == _FILE:
            if not (file and owned):
                if file:
                    yield file.finish()
                file = _File(stream, record)
            file.add(stream, record)
            between = 0
    if file:
        yield file.finish()
    if record and record.header.type == _REEL_END:
        report_later_reel(findings, stream)
    elif record and record.header.type not in (_END, _LABEL):
        report_end_missing(findings, stream)


def _description(record: WordRecord) -> dict[int, bytes]:
    return _pieces(record.data[_HEADER_BYTES:][: (record.header.description_words & HALF) * BYTES])


def _about(record: WordRecord) -> About:
    texts = {kind: pdp10.string(text) for kind, text in _description(record).items()}
    date = pdp10.date(Word.parse(record.data[_SET_DATE_WORD * BYTES :]))
    return About(name=texts.get(_SET_NAME_PIECE), system=texts.get(_SYSTEM_PIECE), date=date)


def _is_unchecked(header: Any) -> bool:
    return bool(header.flags & _UNCHECKED)


class _File:
    def __init__(self, stream: Stream, record: WordRecord) -> None:
        header = record.header
        self._name_checksum = 0 if record.bad else header.name_checksum
        self._size: int | None = None
        self._next_word, self._ended = 0, False
        described = _description(record)
        names = {kind: pdp10.string(text) for kind, text in _pieces(described.get(_NAME_PIECE, b"")).items()}
        if not header.flags & _FIRST and not record.bad:
            names = names or _short_names(header.short_name)
        self.member = (
            _named(names, record.position) if _NAME in names else Member.nameless(stream, record.position)
        )
        self._base = header.offset if record.bad or self.member.is_nameless else 0
        if not header.flags & _FIRST:
            self.member.suffer(START_LOST)
            self.member.mode = PRIVATE
        if len(described.get(_ATTRIBUTES_PIECE, b"")) >= ATTRIBUTES.sizeof():
            attributes = ATTRIBUTES.parse(described[_ATTRIBUTES_PIECE])
            self.member.modified = pdp10.date(attributes.written)
            self._size = pdp10.describe(self.member, attributes.byte_size, attributes.byte_count)
            if attributes.protection:  # a tape for interchange has none; any other file is kept private
                self.member.mode, self.member.details["protection"] = PRIVATE, f"{attributes.protection:o}"

    def owns(self, record: WordRecord, between: int) -> bool:
        """Is `record` more of this file, given that `between` records were lost since the file's last one?

        With no loss it is, unless the file has ended or the record starts another. After a loss it may belong to a
        later file whose start is lost too. Each record repeats a checksum of its file's name, which settles that. If
        damage has spoilt the checksum, the record's offset must have moved on by just the records lost:

            | offset 0 | offset 512 | (one lost) | offset 1536 |

        Test: test_only_the_files_in_a_damaged_block_suffer, in tests/formats/archives.
        """
        header = record.header
        if self._ended or (header.flags & _FIRST and not header.offset):
            return False
        if not (between or record.bad):
            return True
        skipped = header.offset - self._next_word
        if self._name_checksum and not record.bad:
            return bool(skipped >= 0 and header.name_checksum == self._name_checksum)
        # The words that are skipped must be those of the records that were lost.
        return bool(skipped == between * PAGE_WORDS)

    def add(self, stream: Stream, record: WordRecord) -> None:
        header = record.header
        start = _HEADER_BYTES + (header.description_words & HALF) * BYTES
        length = min(header.data_words * BYTES, record.length - start)
        self.member.add(stream, record.position + start, length, (header.offset - self._base) * BYTES)
        self._next_word = header.offset + min(header.data_words, PAGE_WORDS)
        self._ended = bool(header.flags & _LAST and not record.bad)
        if record.bad:
            self.member.suffer(BAD_BLOCK)

    def finish(self) -> Member:
        if self._size is not None and not self.member.faults:
            # Whole records past the stated length are no padding.
            is_longer = self.member.size - self._size >= PAGE_WORDS * BYTES
            self.member.check_size(self.member.size if is_longer else self._size)
        elif not (self._ended or self.member.faults):
            self.member.suffer(END_LOST)
        return self.member


def _pieces(data: bytes) -> dict[int, bytes]:
    """Split a description into its pieces, by kind.

    Each starts with a word: its kind in the left half, its length in the right.
    """
    found: dict[int, bytes] = {}
    at = 0
    while at + BYTES <= len(data) and (head := Word.parse(data[at : at + BYTES])) & HALF:
        found.setdefault(head >> 18, data[at + BYTES : at + (head & HALF) * BYTES])
        at += (head & HALF) * BYTES
    return found


def _short_names(data: bytes) -> dict[int, str]:
    """The name as every record repeats it. Each part is a character of kind, one of length in words, and text."""
    text, found = pdp10.characters(from_core_dump(data)), {}
    while len(text) > 2 and text[0] and text[1]:
        found[text[0]] = text[2 : text[1] * 5].partition(b"\0")[0].decode()
        text = text[text[1] * 5 :]
    return found


def _named(names: Mapping[int, str], position: int) -> Member:
    own = f"{names[_NAME]}.{names.get(_EXTENSION, '')}".rstrip(".")
    folders = [names[kind].replace("_", ",") for kind in sorted(names) if kind >= _DIRECTORY]
    device = [names[_DEVICE]] if names.get(_DEVICE) else []
    name = "".join(f"{each}:" for each in device) + own + (f"[{','.join(folders)}]" if folders else "")
    return Member(name, (*device, *folders, own), position)


def write(files: Mapping[str, bytes]) -> list[bytes]:
    """The records of a save set of these files, given in core-dump packing, all dated 1 June 1985."""
    records: list[tuple[dict[str, Any], bytes]] = [({"type": _START}, b"")]
    for number, (name, content) in enumerate(files.items(), 1):
        parts = zip((_NAME, _EXTENSION), name.split("."), strict=False)
        names = b"".join(_piece(kind, pdp10.packed_text(f"{text}\0")) for kind, text in parts)
        facts = {"written": pdp10.JUNE_1985, "byte_count": len(content) // BYTES, "byte_size": 36}
        description = _piece(_NAME_PIECE, names, 128) + _piece(
            _ATTRIBUTES_PIECE, ATTRIBUTES.build(facts), 128
        )
        common = {"type": _FILE, "name_checksum": number}
        records.append(({**common, "flags": _FIRST, "description_words": 256}, description))
        for index, page in enumerate(pdp10.pages(content)):
            place = {"data_words": len(page) // BYTES, "offset": index * PAGE_WORDS}
            records.append(({**common, "flags": 0, **place}, page))
        records[-1][0]["flags"] |= _LAST
    built = b"".join(
        HEADER.build({**header, "sequence": sequence, "reel": 1}) + body.ljust(PAGE_WORDS * BYTES, b"\0")
        for sequence, (header, body) in enumerate([*records, ({"type": _END}, b"")], 1)
    )
    rows = from_core_dump(built).reshape(-1, TOPS10_WORDS)
    rows[:, _CHECKSUM_WORD] = _checksums(rows)
    return [to_core_dump(row) for row in rows]


def _piece(kind: int, body: bytes, words: int = 0) -> bytes:
    body = body.ljust((words - 1) * BYTES, b"\0")
    return bytes(Word.build(kind << 18 | len(body) // BYTES + 1) + body)
