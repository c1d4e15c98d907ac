"""A CMS file as TAPE DUMP and VMFPLC2 both hold it: its status table, and records that straddle blocks."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from datetime import datetime
from functools import partial
from typing import Any, BinaryIO

from construct import Bytes, ExprAdapter

from formats.archives.blocks import PRIVATE
from tapeio.archives import Member, NotText, date_or_none, ebcdic_lines

PREFIX_BYTES = 5
# Object decks and programs can pass for text.
_BINARY_TYPES = ("MODULE", "TEXT", "TXTLIB", "LOADLIB")
_FIRST_YEAR = 1965
_COUNT_WRAPS = 1 << 16
BESIDE_LOSS = "blocks are lost beside it, so some of its bytes may be another file's"


def Ebcdic(length: int) -> ExprAdapter:
    return ExprAdapter(
        Bytes(length),
        lambda data, _: data.decode("cp037").rstrip(),
        lambda text, _: text.ljust(length).encode("cp037"),
    )


def Digits(length: int) -> ExprAdapter:
    """Two decimal digits a byte."""
    return ExprAdapter(Bytes(length), lambda data, _: data.hex(), lambda text, _: bytes.fromhex(text))


def member_of(status: Any, position: int, records: int, date: str, room: int = 0) -> Member:
    """An empty member for a parsed status table. `date` is yymmddhhmm, perhaps with seconds.

    A count of records in two bytes may have wrapped round, which `room`, the bytes in the stated blocks, shows.
    """
    if status.recfm == "F" and status.lrecl:
        records += max(0, room // status.lrecl - records) // _COUNT_WRAPS * _COUNT_WRAPS
    text = (
        None
        if status.type in _BINARY_TYPES
        else partial(_lines, status.lrecl if status.recfm == "F" else None)
    )
    details = {"recfm": status.recfm, "lrecl": status.lrecl, "records": records}
    name, path = f"{status.name} {status.type} {status.mode}", (f"{status.name}.{status.type}",)
    mode = PRIVATE if status.mode.endswith("0") else None  # mode number 0 hides a file from other users
    return Member(name, path, position, _date(date), text, details=details, mode=mode)


def _date(digits: str) -> datetime | None:
    if len(digits) < 10 or not (digits.isascii() and digits.isdigit()):
        return None
    year, *rest = (int(digits[at : at + 2]) for at in range(0, len(digits) - 1, 2))
    # The century flag is often wrong.
    return date_or_none(_FIRST_YEAR + (year - _FIRST_YEAR) % 100, *rest)


def records_end(member: Member) -> int | None:
    """How many bytes the file's stated number of records take.

    Variable records are followed by their two bytes of length. The answer is None if they run out too soon, or if a
    length is impossible, as it soon is after a lost block.
    """
    left, longest = member.details["records"], member.details["lrecl"]
    if member.details["recfm"] != "V":
        return int(left * longest)
    end, held = 0, b""
    for offset, chunk in member.chunks():
        data, base = held + chunk, offset - len(held)
        while left and base <= end <= base + len(data) - 2:
            length = int.from_bytes(data[end - base : end - base + 2])
            if not 0 < length <= longest:
                return None
            end, left = end + 2 + length, left - 1
        held = data[-1:]  # a length can straddle two blocks
    return None if left else end


def cut_to_records(member: Member, block: int) -> None:
    """Drop the padding after the last record, which is less than a `block`. Note a fault if the count misfits."""
    end = records_end(member)
    while end is not None and member.size - end >= block and member.details["recfm"] == "V":
        member.details["records"] += _COUNT_WRAPS
        if (further := records_end(member)) is None:
            member.details["records"] -= _COUNT_WRAPS
            break
        end = further
    if end is None:
        member.suffer("its records are out of step or too few")
    elif member.size - end >= block:
        member.suffer(f"it has {member.size - end:,} bytes more than its count of records allows")
    else:
        member.check_size(end)


class PaddingJudge:
    """Tells by its padding whether a block really ends a file of fixed records.

    CMS blocks are not numbered. If one file's end and the next one's start are lost, the rest can add up to the right
    number of blocks. But the status says how much of the last block is used, and most writers pad with zeros:

        the status says   [ card card card card | 0 0 0 0 0 0 ]
        too little        [ card card | 0 0 0 0 0 0 0 0 0 0 0 ]     text that stops whole records early
        too much          [ card card card card card card | 0 ]     data where the padding should be

    Too much counts only once two files have shown that this writer pads with zeros, and not if the surplus is what the
    block before left in the buffer. Tests: test_a_cms_file_does_not_take_the_block_of_the_one_before, and
    test_a_vmfplc2_file_does_not_take_a_later_files_blocks.
    """

    def __init__(self) -> None:
        self._padded: int | None = 0  # how many files were; None after one that was not

    def ends_another_file(
        self, member: Member, block: bytes, before: bytes, step: int, complete: bool
    ) -> bool:
        """Does the padding show that the last block of `member` is really the last of another file?

        Args:
            member: The file.
            block: Its last block.
            before: The data block before that on the tape, which a writer's buffer may still hold.
            step: The length of a full block.
            complete: The file has as many blocks as it should.
        """
        used, filled = ((records_end(member) or 0) - 1) % step + 1, len(block.rstrip(b"\0"))
        if member.details["recfm"] != "F" or not (complete or filled < len(block)):
            return False
        if filled <= used:
            if used < len(block) and self._padded is not None:
                self._padded += 1
            return (
                filled < used and ends_text(block) and (used - filled) % (member.details["lrecl"] or 1) == 0
            )
        if (self._padded or 0) >= 2 and block[used:] != before[used : len(block)]:
            return True
        self._padded = None
        return False


def ends_text(block: bytes) -> bool:
    """Whether a block is EBCDIC text and then zeros, as only the last of a file is."""
    text = block.rstrip(b"\0")
    return 0 < len(text) < len(block) - 7 and min(text) >= 0x40 and 0x40 in text


def _lines(lrecl: int | None, file: BinaryIO, code: str) -> Iterator[str]:
    return ebcdic_lines(
        _variable(file) if lrecl is None else iter(lambda: file.read(min(lrecl, 65535)), b""), code
    )


def _variable(file: BinaryIO) -> Iterator[bytes]:
    while length := file.read(2):
        record = file.read(int.from_bytes(length))
        if len(record) != int.from_bytes(length):
            raise NotText
        yield record


def stored(name: str, records: Sequence[bytes]) -> tuple[dict[str, Any], bytes]:
    """For the writers: the status and the bytes of a file NAME.TYPE, which is F if its records are of one length."""
    lengths = set(map(len, records))
    status = dict(zip(("name", "type"), name.split("."), strict=True))
    facts = {
        "mode": "A1",
        "recfm": "V" if len(lengths) > 1 else "F",
        "lrecl": max(lengths),
        "records": len(records),
    }
    dates = {"year": "85", "day_and_time": "06010000", "date": "850601000000"}
    data = b"".join(len(record).to_bytes(2) * (len(lengths) > 1) + record for record in records)
    return status | facts | dates, data
