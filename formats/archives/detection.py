"""The bids of the formats whose readers are slow to import, since `tapeio info` asks for a bid on every tape.

A bid sees the first records of a data set, any of which may be damaged.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from itertools import islice, pairwise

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
