"""The bids of the formats whose readers are slow to import, since `tapeio info` asks for a bid on every tape.

A bid sees the first records of a data set, any of which may be damaged. It runs on every tape file and on
many files in archives, so it first looks at a few fixed bytes. The headers that a bid needs are declared here too.
"""

from __future__ import annotations

import re
import struct
from collections.abc import Callable, Sequence
from itertools import islice, pairwise
from typing import NamedTuple

from formats.archives import words
from tapeio.archives import Bid, Record

Opening = Sequence[Record]

TAR_UNIT = 512
# The end of a header's date, and then its checksum in octal. GNU's dates can be binary or empty.
TAR_CHECKSUM = re.compile(
    rb"[0-7][ \0](?=[0-7 ]{5}[0-7 \0]{2}[ \0])|..(?=[0 ][0-7]{5}(?:\0 |[0-7]\0))", re.DOTALL
)
TAR_CHECKSUM_AT = 146
_SWAPPED_DATE = re.compile(rb"[0-7 ]{9}[0-7][ \0][0-7]")
_OPENS_CHECKSUM = re.compile(rb"[0-7 \0]")
IEBCOPY_MARK = b"\xca\x6d\x0f"
# The count field of a directory block: no address, a key of 8 bytes, and 256 of data.
IEBCOPY_DIRECTORY = re.compile(rb"[\0\x08]\0.{7}\x08\x01\0", re.DOTALL)
CMS_PREFIX, VMFPLC2_PREFIX = (b"\x02" + letters.encode("cp037") for letters in ("CMS", "PLC"))
_CMS_START = re.compile(CMS_PREFIX + b"[%b]" % " FVN0".encode("cp037"))
_VMFPLC2_START = re.compile(VMFPLC2_PREFIX + b"[%b]" % "HD".encode("cp037"))
# A header of 256 bytes and the subsystem BACKUP; then a data block of structure level 1.1, or an XOR block.
VMS_HEADER = re.compile(rb"\0\x01..\x01\0(?:\x01\0.{24}\x01\x01|\x02\0.{26}).{222}", re.DOTALL)
TOPS10_WORDS, TOPS20_WORDS = 544, 518


def tar(opening: Opening) -> Bid | None:
    first = opening[0]
    if is_tar_header(
        first if len(first) >= TAR_UNIT else b"".join(record[:TAR_UNIT] for record in opening), 0
    ):
        return Bid(100, "a tar header with a right checksum")
    # Other formats can hold a tar, so this bid is the lowest.
    found = 0
    for record in opening:
        # The first byte of the checksum's field rules out most units at once.
        for unit in _OPENS_CHECKSUM.finditer(record[148::TAR_UNIT]):
            found += is_tar_header(record, unit.start() * TAR_UNIT)
    if not found:
        return None
    is_blocked_as_tar = len(opening) > 1 and set(map(len, opening)) == {20 * TAR_UNIT}
    needed = 1 if opening[0].bad or is_blocked_as_tar else 2
    return Bid(1, "tar headers after a lost or damaged start") if found >= needed else None


def is_tar_header(data: bytes, at: int) -> bool:
    """Is there a header with a right checksum at `at`? Old writers summed signed bytes, so either sum will do."""
    stated = data[at + 148 : at + 156].strip(b" \0")
    if not stated or stated.strip(b"01234567") or len(data) < at + TAR_UNIT:
        return False
    if not data[at] or (checksum := int(stated, 8)) > 255 * TAR_UNIT:
        return False
    # Swapped pairs of bytes leave the sum alone, and at times its digits too, but they break the date before them.
    if _SWAPPED_DATE.match(data, at + 136):
        return False
    summed = data[at : at + 148] + b" " * 8 + data[at + 156 : at + TAR_UNIT]
    return checksum == sum(summed) or checksum == sum(memoryview(summed).cast("b"))


def iebcopy(opening: Opening) -> Bid | None:
    if opening[0][1:4] == IEBCOPY_MARK and 28 <= len(opening[0]) <= 80:
        return Bid(8, "IEBCOPY's header record")
    for record in opening[1:3]:
        if len(record) % 276 in (0, 12) and IEBCOPY_DIRECTORY.match(record):
            return Bid(6, "the directory of a partitioned data set")
    return None


def _most_blocks(opening: Opening, start: re.Pattern[bytes], evidence: str) -> Bid | None:
    """A bid if at least half of the sound blocks start so. Blocks that do count even if they are flagged."""
    if not any(map(start.match, opening)):
        return None
    fitting = sum(bool(start.match(record)) for record in opening)
    against = sum(not record.bad and not start.match(record) for record in opening)
    return Bid(5 * fitting, evidence) if fitting >= against else None


def tape_dump(opening: Opening) -> Bid | None:
    return _most_blocks(opening, _CMS_START, "blocks marked CMS")


def vmfplc2(opening: Opening) -> Bid | None:
    return _most_blocks(opening, _VMFPLC2_START, "blocks marked PLC")


def vms_backup(opening: Opening) -> Bid | None:
    if VMS_HEADER.match(opening[0]) and opening[0][6] == 1:
        return Bid(9, "the block header of a save set")
    return _most_blocks(opening, VMS_HEADER, "the block headers of a save set")


def tops10(opening: Opening) -> Bid | None:
    def sequence(head: list[int]) -> int | None:
        kind, number, reel, flags, _, data_words = head
        return (
            number if 1 <= kind <= 8 and reel < 1000 and not flags & 0o777777 and data_words <= 512 else None
        )

    return _numbered_records(opening, TOPS10_WORDS, sequence)


def tops20(opening: Opening) -> Bid | None:
    def sequence(head: list[int]) -> int | None:
        checksum, flags, _, _, kind, number = head
        return number if -kind & words.ONES <= 8 and (checksum or flags >> 35) else None

    # TENEX puts a tape mark after the first record, so one record with a right checksum must do.
    if len(opening) == 1 and len(opening[0]) == TOPS20_WORDS * words.BYTES:
        record = words.from_core_dump(opening[0]).tolist()
        if sum(record) % words.ONES == 0 and sequence(record[:6]) and record[4]:
            return Bid(8, "a DUMPER record with a right checksum")
    return _numbered_records(opening, TOPS20_WORDS, sequence)


def _numbered_records(opening: Opening, size: int, sequence: Callable[[list[int]], int | None]) -> Bid | None:
    """Bid for PDP-10 records of `size` words, if at least a third of them are numbered one above the record before.

    `sequence` takes a record's first six words, and gives its number, or None if they are no likely header.
    """
    # In every packing, a record is a multiple of half as many bytes as it has words. Two records must be there.
    lengths = list(map(len, opening))
    if sum(lengths) < 9 * size or (len(lengths) > 1 and all(length % (size // 2) for length in lengths)):
        return None
    packing = words.packing_of(lengths, size)
    if packing is None:
        return None
    step = packing.length(size)
    heads = (
        record[at : at + packing.length(6)]
        for record in opening
        for at in range(0, len(record) - step + 1, step)
    )
    numbers = [sequence(packing.unpack(head).tolist()) for head in islice(heads, 16)]
    in_order = sum(before is not None and after == before + 1 for before, after in pairwise(numbers))
    return (
        Bid(10 * in_order, f"numbered records of {size} words")
        if 3 * in_order >= max(1, len(numbers) - 1)
        else None
    )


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
