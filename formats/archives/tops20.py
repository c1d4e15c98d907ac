"""TOPS-20 DUMPER: records of 6 words of header and a page of 512. A file is a start, its pages and an end."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping

import numpy as np
from construct import Struct
from numpy.typing import NDArray

from formats.archives import pdp10
from formats.archives.blocks import (
    BAD_BLOCK,
    is_loose,
    report_earlier_reel,
    report_end_missing,
    report_later_reel,
    report_not_saved,
    unix_mode,
)
from formats.archives.detection import TOPS20_WORDS, tops20
from formats.archives.pdp10 import HALF, PAGE_WORDS, Spare, Word, WordRecord
from formats.archives.words import BYTES, ONES, Words, from_core_dump, to_core_dump
from tapeio.archives import About, Findings, Member, Stream, date_or_none

HEADER = Struct(
    "checksum" / Word,
    "flags" / Word,
    "reel" / Word,
    "file_and_page" / Word,  # two flags and the file's number in the left half, the page's in the right
    "type" / Word,  # negated
    "sequence" / Word,
)
DESCRIPTOR = Struct(
    Spare(1),
    "status" / Word,
    Spare(2),
    "protection" / Word,  # six bits each for the owner, the group and all others
    "last_write" / Word,
    Spare(3),
    "byte_size_and_pages" / Word,
    "byte_count" / Word,
    Spare(1),
    "last_user_write" / Word,
)
SET_START = Struct("format" / Word, "name_at" / Word, "date" / Word)

_DATA, _SET_START, _FILE_START, _FILE_END, _TAPE_END, _DIRECTORY, _SET_GOES_ON, _FILLER, _TO_NEXT_REEL = (
    range(9)
)
_HAS_BAD_PAGES = 1 << 26  # FB%BAT
_MAY_READ, _MAY_WRITE = 0o40, 0o20
_UNCHECKED = _CONTINUED = 1 << 35
_HEADER_BYTES, _PAGE_BYTES, _DESCRIPTOR_AT = HEADER.sizeof(), PAGE_WORDS * BYTES, 128 * BYTES
# DEVICE:<FOLDER.FOLDER>NAME.TYPE.generation;attributes. TENEX has a semicolon before the generation.
_FILE_NAME = re.compile(
    r"(?:(?P<device>[^:<\x16]*):)?(?:<(?P<folders>[^>]*)>)?"
    r"(?P<name>(?:\x16.|[^.;])*(?:\.(?:\x16.|[^.;])*)?)(?:[.;](?P<generation>\d{1,6}))?",
    re.DOTALL,
)
_QUOTE = "\x16"


def _sums_agree(rows: Words) -> NDArray[np.bool_]:
    """Words are added with end-around carry. Some writers rotate the sum before each word instead."""
    one, ones = np.uint64(1), np.uint64(ONES)
    totals = rows.sum(axis=1)
    agree = (totals % ones == 0) & (totals > 0)
    if not agree.all():
        rotated = np.zeros(len(rows), np.uint64)
        for column in rows.T[1:]:
            rotated = (rotated << one | rotated >> np.uint64(35)) + column & ones
        agree |= rotated ^ ones == rows[:, 0]
    return np.asarray(agree)


def next_reel(before: Stream, after: Stream) -> Stream | None:
    """`after`, if it continues the save set."""
    goes_on = pdp10.is_next_reel(
        before, after, TOPS20_WORDS, HEADER, lambda head: -head.type & ONES in (_SET_START, _SET_GOES_ON)
    )
    return after if goes_on and tops20(after[:16]) else None


def read(stream: Stream, findings: Findings) -> Iterator[Member | About]:
    stream = pdp10.in_core_dump(stream, TOPS20_WORDS)
    file: _File | None = None
    kind, goes_on, has_begun = _TAPE_END, False, False
    expected, between = None, 0  # `between` counts the records lost since the file's last one
    for record in pdp10.word_records(
        stream, TOPS20_WORDS, HEADER, _sums_agree, lambda head: head.flags & _UNCHECKED
    ):
        header, kind = record.header, -record.header.type & ONES
        if expected and not record.bad and kind not in (_SET_START, _FILLER) and header.sequence > expected:
            pdp10.report_gap(findings, stream, record)
            between += header.sequence - expected
        if record.bad:
            expected = expected and expected + 1
        elif header.sequence or kind == _FILLER:  # the records that end and open a reel have no number
            expected = None if kind == _FILLER else header.sequence + 1
        if kind in (_SET_START, _SET_GOES_ON) and not record.bad:
            yield _about(record)
            if kind == _SET_GOES_ON and not has_begun:
                report_earlier_reel(findings, stream)
        if kind not in (_TAPE_END, _FILLER):
            goes_on, has_begun = kind == _TO_NEXT_REEL and not record.bad, True
        owned = file and file.owns(record, between)
        if record.bad and kind != _FILE_START and not (kind == _DATA and owned):
            pdp10.report_unusable(findings, stream, record)
            between += 1
        elif kind == _FILE_END and file and owned and not header.file_and_page & _CONTINUED:
            yield file.finish(stream, findings, whole=not between)
            file = None
        elif kind in (_DATA, _FILE_START):
            if not owned or (kind == _FILE_START and not header.file_and_page & _CONTINUED):
                if file:
                    yield file.finish(stream, findings, whole=False)
                file, between = _File(stream, record, kind == _FILE_START), 0
            assert file
            if kind == _DATA:
                file.add(stream, record, after_loss=between > 0)
            between = 0
            if record.bad:
                file.member.suffer(BAD_BLOCK)
    if file:
        yield file.finish(stream, findings, whole=False)
    if goes_on:
        report_later_reel(findings, stream)
    elif file or (is_loose(stream) and kind not in (_TAPE_END, _FILLER)):
        report_end_missing(findings, stream)


def _about(record: WordRecord) -> About:
    page = record.data[_HEADER_BYTES:]
    start = SET_START.parse(page)
    if start.format > HALF:  # in the oldest format the page holds only the name
        return About(name=pdp10.string(page))
    return About(
        name=start.name_at and pdp10.string(page[start.name_at * BYTES :]), date=pdp10.date(start.date)
    )


class _File:
    def __init__(self, stream: Stream, record: WordRecord, is_start: bool) -> None:
        self._number = 0 if record.bad else _file_number(record)
        self._next_page = self._pages = self._size = self._status = 0
        self._met_loss = bool(record.header.file_and_page & _CONTINUED)
        self._base = 0 if is_start else record.header.file_and_page & HALF
        if not is_start:
            self.member = Member.nameless(stream, record.position)
            return
        page = record.data[_HEADER_BYTES:]
        self.member = _named(record)
        descriptor = DESCRIPTOR.parse(page[_DESCRIPTOR_AT:])
        written = descriptor.last_user_write or descriptor.last_write
        self.member.modified = pdp10.date(written)
        if re.search(r";\d+$", self.member.name) and written:  # TENEX counts seconds in the right half
            self.member.modified = date_or_none(
                1858, 11, 17, seconds_later=(written >> 18) * 86400 + (written & HALF)
            )
        self._pages = descriptor.byte_size_and_pages & HALF
        self._size = pdp10.describe(
            self.member, descriptor.byte_size_and_pages >> 24 & 0o77, descriptor.byte_count
        )
        self._status = descriptor.status
        if code := descriptor.protection & HALF:
            rights = (code >> 12, code >> 6, code)
            self.member.mode = unix_mode(*((each & _MAY_READ, each & _MAY_WRITE) for each in rights))
            self.member.details["protection"] = f"{code:06o}"

    def owns(self, record: WordRecord, between: int) -> bool:
        """Is `record` more of this file, given that `between` records were lost since the file's last one?

        After a loss it may belong to a later file whose start is lost too. Each record has its file's number, which
        settles that. In a damaged record, or on an old tape without those numbers, the page number must have moved on
        by just the records lost:

            | start | page 0 | page 1 | (one lost) | page 3 | end |

        Test: test_only_the_files_in_a_damaged_block_suffer, in tests/formats/archives.
        """
        skipped = (record.header.file_and_page & HALF) - self._next_page
        if record.bad:
            return skipped == between
        if -record.header.type & ONES == _FILE_START:  # a later reel names the split file again
            return _named(record).name == self.member.name
        if record.header.type == 0 and skipped < 0:
            return False
        if self._number and _file_number(record):
            return self._number == _file_number(record)
        # Old tapes do not number their files.
        return not between or skipped == between

    def add(self, stream: Stream, record: WordRecord, after_loss: bool) -> None:
        page = record.header.file_and_page & HALF
        offset = (page - self._base) * _PAGE_BYTES
        self.member.add(stream, record.position + _HEADER_BYTES, record.length - _HEADER_BYTES, offset)
        self._next_page, self._number = page + 1, self._number or (0 if record.bad else _file_number(record))
        self._met_loss |= after_loss

    def finish(self, stream: Stream, findings: Findings, whole: bool) -> Member:
        """Give the finished member. `whole` says that its end record came, with no loss just before it.

        A file on TOPS-20 may have holes of its own, so a low count of pages is a fault only if records were lost.
        """
        member = self.member
        if (self._met_loss or not whole) and len(member.extents) < self._pages:
            member.suffer(f"it has {len(member.extents):,} of its {self._pages:,} pages")
        elif (
            whole and self._size and not member.extents
        ):  # it was offline: archived, or moved to another tape
            report_not_saved(findings, stream, member, member.details["byte_count"])
        if self._status & _HAS_BAD_PAGES:
            message = f"{member.name} is marked as having had a bad page on its disk"
            findings.warning("file-in-doubt", message, "kept it whole", stream.place(member.position))
        # A file that was mapped can have whole pages past its stated length.
        if member.size - self._size < _PAGE_BYTES and self._size:
            member.truncate(self._size)
        return member


def _file_number(record: WordRecord) -> int:
    return int(record.header.file_and_page >> 18 & 0o177777)


def _named(record: WordRecord) -> Member:
    parts = _FILE_NAME.match(pdp10.string(record.data[_HEADER_BYTES:][:_DESCRIPTOR_AT]))
    assert parts
    folders = [parts["device"], *(parts["folders"] or "").split(".")]
    path = (*filter(None, folders), parts["name"].replace(_QUOTE, "").removesuffix("."))
    return Member(parts[0].replace(_QUOTE, ""), path, record.position, version=int(parts["generation"] or 0))


def write(files: Mapping[str, bytes]) -> list[bytes]:
    """The records of a save set of these files, given in core-dump packing, all dated 1 June 1985."""
    records = [(_SET_START, 0, to_core_dump([6, 3, pdp10.JUNE_1985]))]
    for number, (name, content) in enumerate(files.items(), 1):
        pages, file = pdp10.pages(content), (0o200000 | number) << 18
        sizes = {"byte_size_and_pages": 36 << 24 | len(pages), "byte_count": len(content) // BYTES}
        descriptor = DESCRIPTOR.build({"last_write": pdp10.JUNE_1985, **sizes})
        start = pdp10.packed_text(f"{name};P777700").ljust(_DESCRIPTOR_AT, b"\0") + descriptor
        data = [(_DATA, file | index, page) for index, page in enumerate(pages)]
        records += [(_FILE_START, file, start), *data, (_FILE_END, file, descriptor)]
    written = []
    for sequence, (kind, place, body) in enumerate([*records, (_TAPE_END, 0, b"")], 1):
        header = {"flags": 0o170000 << 18, "reel": 1, "file_and_page": place, "type": -kind & ONES}
        words = from_core_dump(
            HEADER.build({**header, "sequence": sequence}) + body.ljust(_PAGE_BYTES, b"\0")
        )
        words[0] = ONES - int(words.sum()) % ONES
        written.append(to_core_dump(words))
    return written
