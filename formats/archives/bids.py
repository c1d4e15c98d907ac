"""The bids for Unix dump, cpio, CP-V, NETDATA, IEHMOVE, MAGSAV and ITS DUMP, and the headers that they rest on.

Every bid runs on every tape file and on every file in an archive, so each first looks at a few fixed bytes, and
this module imports no reader.
"""

from __future__ import annotations

import re
import struct
from collections.abc import Sequence
from typing import NamedTuple

from tapeio.archives import Bid, Record

Opening = Sequence[Record]


def _start(opening: Opening, size: int) -> bytes:
    """The first bytes, even if they lie in several short records."""
    if len(opening[0]) >= size or len(opening) == 1:
        return opening[0][:size]
    return b"".join(opening[: size // (len(opening[0]) or 1) + 1])[:size]


# Unix dump


class DumpForm(NamedTuple):
    """A kind of dump header, after dumprestor(5) and dump(5).

    `fields` unpacks the type, date, volume, record number, inode number, mode, size, date modified, and the count of
    map bytes, which follow. All the header's `words` add up to 84446.
    """

    title: str
    record: int
    magic_at: int
    magic: bytes
    fields: struct.Struct
    words: struct.Struct

    def is_header(self, data: bytes) -> bool:
        modulus = 1 << 8 * len(self.magic)
        return len(data) >= self.record and (sum(self.words.unpack_from(data)) - 84446) % modulus == 0


def _dump_form(title: str, record: int, magic_at: int, magic: int, word: str, fields: str) -> DumpForm:
    words = struct.Struct(f"{word[0]}{record // struct.calcsize(word)}{word[1]}")
    return DumpForm(title, record, magic_at, struct.pack(word, magic), struct.Struct(word[0] + fields), words)


DUMP_FORMS = {
    form.title: form
    for form in (
        _dump_form("BSD, little-endian", 1024, 24, 60012, "<I", "II4xIII8xH6xQ8xI100xI"),
        _dump_form("BSD, big-endian", 1024, 24, 60012, ">I", "II4xIII8xH6xQ8xI100xI"),
        _dump_form("4.1BSD", 1024, 24, 60011, "<I", "II4xIIH10xH6xI44xI4xI"),
        _dump_form("V7", 512, 18, 60011, "<H", "HI4xHIH4xH6xI44xI4xH"),
    )
}
_DUMP_MAGIC = re.compile(rb".{18}(?:\x6b\xea|.{6}(?:[\x6b\x6c]\xea\0\0|\0\0\xea\x6c))", re.DOTALL)


def dump_form(data: bytes) -> DumpForm | None:
    """The form of the dump header that opens these bytes, if one does."""
    for form in DUMP_FORMS.values() if _DUMP_MAGIC.match(data) else ():
        if data.startswith(form.magic, form.magic_at) and form.is_header(data):
            return form if 1 <= form.fields.unpack_from(data)[0] <= 6 else None
    return None


def unix_dump(opening: Opening) -> Bid | None:
    if _DUMP_MAGIC.match(opening[0]) and dump_form(_start(opening, 1024)):
        return Bid(50, "a dump header with a right checksum")
    # The first block may be lost or bad. Other formats can hold a dump, so this bid is low.
    if len(opening) > 1 and len(opening[1]) % 512 == 0:
        for record in opening[:2]:
            for at in range(0, min(len(record), 10240), 1024):
                if _DUMP_MAGIC.match(record, at) and dump_form(record[at : at + 1024]):
                    return Bid(2, "a dump header after a damaged start")
    return None


# cpio


class CpioHeader(NamedTuple):
    """An entry's header, after cpio(5). `start` and `end` count from the header to its data and to the next header."""

    form: str
    identity: tuple[int, ...]  # device and inode
    mode: int
    links: int
    modified: int
    size: int
    checksum: int
    name: bytes
    start: int
    end: int


CPIO_MAGICS = {
    b"\xc7\x71": "binary, little-endian",
    b"\x71\xc7": "binary, big-endian",
    b"070707": "odc",
    b"070701": "newc",
    b"070702": "crc",
}
CPIO_TRAILER = b"TRAILER!!!"
CPIO_LONGEST_HEADER = 110 + 4096
_CPIO_HEADERS_TRIED = 64
_CPIO_STARTS = tuple(CPIO_MAGICS)
_ODC = re.compile(rb"070707(O{6})(O{6})(O{6})O{12}(O{6})O{6}(O{11})(O{6})(O{11})".replace(b"O", b"[0-7]"))
_NEWC = re.compile(rb"07070[12]([0-9A-Fa-f]{104})")
_FILE_TYPES = {1, 2, 4, 5, 6, 8, 9, 10, 12}


def cpio_header(data: bytes | memoryview, at: int = 0) -> CpioHeader | None:
    """The header at `at`, or None. It has no checksum, so each field must hold a possible value."""
    magic, checksum = bytes(data[at : at + 6]), 0
    if found := _NEWC.match(data, at):
        numbers = struct.unpack(">13I", bytes.fromhex(found[1].decode()))
        inode, mode, _, _, links, modified, size, major, minor, _, _, name_size, checksum = numbers
        device, fixed, unit = major << 32 | minor, 110, 4
    elif found := _ODC.match(data, at):
        device, inode, mode, links, modified, name_size, size = (int(each, 8) for each in found.groups())
        fixed, unit = 76, 1
    elif (magic := magic[:2]) in CPIO_MAGICS and len(data) >= at + 26:
        words = struct.unpack_from("<13H" if magic[0] == 0xC7 else ">13H", data, at)
        _, device, inode, mode, _, _, links, _, _, _, name_size, _, _ = words
        modified, size, fixed, unit = words[8] << 16 | words[9], words[11] << 16 | words[12], 26, 2
    else:
        return None
    name, nul, rest = bytes(data[at + fixed : at + fixed + min(name_size, 4096)]).partition(b"\0")
    if (
        not (name and nul)
        or (unit == 2 and rest)
        or rest.strip(b"\0")
        or len(name) + len(rest) + 1 != name_size
    ):
        return None
    if mode >> 12 & 15 not in _FILE_TYPES and name != CPIO_TRAILER:
        return None
    start = fixed + name_size + -(fixed + name_size) % unit
    end = start + size + -size % unit
    return CpioHeader(
        CPIO_MAGICS[magic], (device, inode), mode, links, modified, size, checksum, name, start, end
    )


def cpio(opening: Opening) -> Bid | None:
    if opening[0].startswith(_CPIO_STARTS) and (header := cpio_header(data := b"".join(opening))):
        if not header.form.startswith("binary"):
            return Bid(60, "a cpio header")
        # With its byte pairs swapped, a binary header passes for one of the other order, but many names do not.
        at, is_name = 0, min(header.name) >= 0x20 and len(header.name) < 1024
        for _ in range(_CPIO_HEADERS_TRIED):
            if not header or header.name == CPIO_TRAILER:
                break
            at += header.end
            header = cpio_header(data, at)
        is_swapped = not header and data.startswith(data[:2], at) and len(data) > at + 300
        is_swapped &= not any(record.bad for record in opening)
        return Bid(8, "a binary cpio header") if is_name and not is_swapped else None
    # A later reel, or a damaged start: a binary header must lead to another. Other formats can hold a cpio.
    if len(opening) > 1 and len(opening[1]) % 512 == 0:
        near = _start(opening[opening[0].bad :], 5120)
        for magic in (b"07070", *_CPIO_STARTS[:2]):
            if (at := near.find(magic)) >= 0 and (header := cpio_header(near, at)):
                data = b"".join(opening[opening[0].bad :])
                if magic == b"07070" or cpio_header(data, at + header.end):
                    return Bid(2, "cpio headers after a lost start")
    return None


# Xerox CP-V

LBL, ACN, BOF, EOF, EOV, EOR = (
    f":{name}".encode("cp037") for name in ("LBL", "ACN", "BOF", "EOF", "EOV", "EOR")
)
CPV_LABELS = LBL, ACN, BOF, EOF, EOV, EOR
# The first entry of a file's label is its name: code 1, more entries follow, up to 8 words, up to 31 characters.
_CPV_START = re.compile(LBL + b".{8}" + ACN + b"|" + BOF + rb"\x01\0[\x01-\x08]{2}[\x01-\x1f]", re.DOTALL)


def cpv(opening: Opening) -> Bid | None:
    if opening[0].startswith((LBL, BOF)) and _CPV_START.match(_start(opening, 16)):
        return Bid(20, "CP-V's labels")
    return None


def cpv_continues(opening: Opening) -> bool:
    """Is this tape file a label other than a new volume's, or data? A data block counts up to 255 segments."""
    first = opening[0]
    is_data = len(first) >= 12 and first[0] <= 8 and first[2] == 0 < first[3] and first[4] < 32
    return not first.startswith(LBL) and (first.startswith(CPV_LABELS) or is_data or first.bad)


# NETDATA and IEHMOVE

_INMR01 = "INMR01".encode("cp037")
IEHMOVE_SENTENCE = "THIS IS AN UNLOADED DATA SET PRODUCED BY".encode("cp037")


def netdata(opening: Opening) -> Bid | None:
    first = opening[0]
    if first.startswith(_INMR01, 2) and first[0] >= 8 and first[1] & 0xBF == 0xA0:
        return Bid(20, "the control record INMR01")
    return None


def iehmove(opening: Opening) -> Bid | None:
    if opening[0].startswith(IEHMOVE_SENTENCE, 5) and opening[0].startswith(b"\0\x01\0"):
        return Bid(40, "IEHMOVE's opening sentence")
    return None


# Prime MAGSAV

DRB_BLOCK = re.compile(rb"(?:\xcc\xd3\xd2\xa0|LSR )\0\x01.{14}", re.DOTALL)
# A block's number, its length in words and its type; then a date in digits, or a name. Prime sets bit 7 of text.
MAGSAV_HEADER = re.compile(rb"..\0[\x0c-\xff]\0\x04..[\xb0-\xb9\xa0]{6}.{4}[\xa0-\xfe]{6}", re.DOTALL)
MAGSAV_NAME = re.compile(rb"..[\0-\x07].\0\x02..[\xa1-\xfe][\xa0-\xfe]{31}", re.DOTALL)


def magsav(opening: Opening) -> Bid | None:
    first = opening[0]
    if DRB_BLOCK.match(first) or (first.bad and any(map(DRB_BLOCK.match, opening))):
        return Bid(20, "the block header of a MAGSAV")
    if MAGSAV_HEADER.match(first):
        return Bid(20, "MAGSAV's tape header")
    if first.bad or first[4:6] in (b"\0\x01", b"\0\x02"):
        for record in filter(MAGSAV_NAME.match, opening):
            size = 2 * int.from_bytes(record[2:4])
            if size % 48 == 6 and (size == len(record) or len(opening) == 1):
                return Bid(15, "a MAGSAV block that names a file")
    return None


def magsav_continues(opening: Opening) -> bool:
    """Is this the tape file after a header, or the start of a later reel?"""
    if DRB_BLOCK.match(opening[0]):
        return int.from_bytes(opening[0][12:16]) > 1
    if MAGSAV_HEADER.match(opening[0]):
        return int.from_bytes(opening[0][16:18]) > 1
    return any(
        2 * int.from_bytes(record[2:4]) == len(record) and record[4:6] in (b"\0\x01", b"\0\x02", b"\0\x05")
        for record in opening[:2]
    )


# ITS DUMP

# A header's first word has minus its length, up to 16 words, in the left half: in five bytes, or in six frames.
ITS_HEADER = re.compile(rb"\xff(?:[\xfc-\xfe][\0\x40\x80\xc0]|\xff\0)\0\0(?:....[\0-\x0f]){3}", re.DOTALL)
ITS_SEVEN_TRACK = re.compile(rb"[\x3f\x7f]{2}[\x30-\x3c\x70-\x7c][\0\x40]{3}[\0-\x7f]{18}")


def its_words(data: bytes, count: int) -> list[int]:
    """The first words of a block that opens with a header, filled out with zeros; otherwise none."""
    if ITS_HEADER.match(data):
        fives = (int.from_bytes(data[at : at + 5]) for at in range(0, 5 * count, 5))
        return [five >> 8 << 4 | five & 15 for five in fives]
    if ITS_SEVEN_TRACK.match(data):
        sixes = (data[at : at + 6] for at in range(0, 6 * count, 6))
        return [sum((frame & 63) << 30 - 6 * index for index, frame in enumerate(six)) for six in sixes]
    return []


def sixbit(word: int) -> str:
    return "".join(chr(32 + (word >> shift & 63)) for shift in range(30, -1, -6)).rstrip()


def is_its_volume(words: Sequence[int]) -> bool:
    """Is this a volume header? It has a date in digits where a file has a name, and small numbers before that."""
    return (
        bool(words) and words[0] >> 18 == 0o777774 and len(date := sixbit(words[2])) == 6 and date.isdigit()
    )


def is_its_file(words: Sequence[int]) -> bool:
    """Is this surely a file's header? Programs are full of words like its first, so it needs names and a date."""
    if not words or words[0] >> 18 > 0o777772:
        return False
    month, day, half_seconds = words[5] >> 23 & 15, words[5] >> 18 & 31, words[5] & 0o777777
    has_date = 1 <= month <= 12 and day > 0 and half_seconds < 172_800 and words[5] >> 27 < 200
    return has_date and words[4] >> 18 in (0, 1, 0o777777) and sixbit(words[1])[:1] > " " and all(words[2:4])


def its(opening: Opening) -> Bid | None:
    words = its_words(opening[0], 6)
    if is_its_volume(words):
        return Bid(12, "the volume header of an ITS DUMP")
    return Bid(7, "the header of an ITS file") if is_its_file(words) else None


def its_continues(opening: Opening) -> bool:
    """Is this tape file another file of the dump, even one that has lost its header?"""
    first = opening[0]
    if words := its_words(first, 6):
        return not is_its_volume(words)
    return first.bad or (len(first) % 5 == 0 and len(first) <= 5120 and max(first[4::5], default=0) < 16)
