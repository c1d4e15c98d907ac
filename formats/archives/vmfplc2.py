"""VMFPLC2, in which IBM shipped VM's software. Each file is a status block that names it, and then its data blocks.

Those hold 4,000 bytes, but for the last, which holds as many units of 800 as it needs. The status gives both counts.

    as written        | status A | a | a | a. | status B | b | b | b. |        a. and b. are short
    a loss across B   | status A | a | b | b. |

So after a loss, blocks that follow a status may be a later file's. They are kept as a nameless file. The tests named
here are in tests/formats/archives.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from construct import Default, Int16ub, Int32ub, Padding, Struct

from formats.archives.blocks import BAD_BLOCK, GAP, located
from formats.archives.cms import (
    BESIDE_LOSS,
    PREFIX_BYTES,
    Digits,
    Ebcdic,
    PaddingJudge,
    cut_to_records,
    member_of,
    stored,
)
from formats.archives.detection import VMFPLC2_PREFIX
from tapeio.archives import Findings, Member, Stream

STATUS = Struct(
    "name" / Ebcdic(8),
    "type" / Ebcdic(8),
    "day_and_time" / Digits(4),
    Padding(4),
    "mode" / Ebcdic(2),
    "records" / Int16ub,
    Padding(2),
    "recfm" / Ebcdic(1),
    Padding(1),
    "lrecl" / Int32ub,
    Padding(2),
    "year" / Ebcdic(2),
    "last_block_units" / Int32ub,
    "full_blocks" / Int32ub,
    Padding(8),
    "edf_records" / Default(Int32ub, 0),
    Padding(2),
    "date" / Digits(6),
    Padding(4),
)
_STATUS_PREFIX, _DATA_PREFIX = (VMFPLC2_PREFIX + letter.encode("cp037") for letter in "HD")
_UNIT, _BLOCK, _LARGEST_DISK_BLOCK = 800, 4000, 4096


def read(stream: Stream, findings: Findings) -> Iterator[Member]:
    file, ends = _File(stream, None, 0, False), PaddingJudge()
    previous = earlier = b""
    for position, data, bad in located(stream):
        if data.startswith(_STATUS_PREFIX) and len(data) >= PREFIX_BYTES + STATUS.sizeof():
            yield from file.finish(ends)
            file = _File(stream, STATUS.parse(data[PREFIX_BYTES:]), position, bad)
            continue
        block = data[PREFIX_BYTES:]
        bad = bad or not data.startswith(_DATA_PREFIX) or len(block) % _UNIT != 0
        # After a file whose last block is full, some writers send most of an earlier block again
        # (test_a_vmfplc2_block_that_is_sent_again_is_dropped).
        if not (
            file.is_full and len(block) == _BLOCK and block[:-_UNIT] in (previous[:-_UNIT], earlier[:-_UNIT])
        ):
            file.take(position + PREFIX_BYTES, block, previous, bad)
        earlier, previous = previous, block
    yield from file.finish(ends)


class _File:
    """The blocks from one status to the next.

    The file takes blocks while they have the lengths that its status calls for. All from the first misfit on are the
    rest of some file whose status is lost.
    """

    def __init__(self, stream: Stream, status: Any, position: int, bad: bool) -> None:
        self._stream, self._doubtful = stream, bad
        self._member, self._stated, self._offset = None, 0, 0
        if status:
            date = status.date if status.date.strip("0") else status.year + status.day_and_time
            self._stated = status.full_blocks * _BLOCK + status.last_block_units * _UNIT
            self._member = member_of(
                status, position, status.edf_records or status.records, date, self._stated
            )
        self._rest: list[tuple[int, int, bool]] = []  # position, length and flag
        self._last = self._before = b""
        self._sure = 0  # how many blocks lie up to the first damaged one, which shows where a loss is

    @property
    def is_full(self) -> bool:
        return self._offset == self._stated > 0 and not self._rest

    def take(self, position: int, block: bytes, before: bytes, bad: bool) -> None:
        member, left = self._member, self._stated - self._offset
        fits = left > 0 and (bad or len(block) in (min(left, _BLOCK), left % _BLOCK))
        if not (member and fits) or self._rest or 0 < len(self._last) < _BLOCK:
            self._rest.append((position, len(block), bad))
            return
        member.add(self._stream, position, len(block), self._offset)
        self._offset += min(left, _BLOCK) if bad else len(block)
        self._last, self._before = b"" if bad else block, before
        if bad:
            member.suffer(BAD_BLOCK)
            self._sure = self._sure or len(member.extents)

    def finish(self, ends: PaddingJudge) -> Iterator[Member]:
        spans = [(position, length) for position, length, _ in self._rest]
        if member := self._member:
            if self._doubtful:
                member.suffer(BAD_BLOCK)
            else:
                spans[:0] = self._give_up_others(member, ends)
                cut_to_records(member, _LARGEST_DISK_BLOCK + _UNIT)
            yield member
        if spans:
            rest = Member.nameless(self._stream, spans[0][0])
            for span in spans:
                rest.add(self._stream, *span)
            yield rest

    def _give_up_others(self, member: Member, ends: PaddingJudge) -> list[tuple[int, int]]:
        """If a loss has joined the file to a later one, take away the blocks that could be either's, and return them.

        The signs of a join are the wrong padding in the last block
        (test_a_vmfplc2_file_does_not_take_a_later_files_blocks), or blocks left over though the file is incomplete.
        It then keeps only the blocks up to the first damaged one, and none if no damage shows where the loss is. A
        complete file that fills its last block has no padding to judge by: if more blocks follow, it keeps its own
        but is marked (test_a_full_vmfplc2_file_is_in_doubt_when_more_blocks_follow).
        """
        complete = self._offset >= self._stated
        runs_on = bool(self._rest) and not self._rest[0][2]
        is_joined = bool(self._last) and ends.ends_another_file(
            member, self._last, self._before, _BLOCK, complete
        )
        if complete and not is_joined:
            if runs_on and member.details["recfm"] == "F" and len(self._last.rstrip(b"\0")) == _BLOCK:
                member.suffer(BESIDE_LOSS)
            return []
        member.suffer(GAP)
        kept = self._sure if is_joined or runs_on else len(member.extents)
        others, member.extents[kept:] = member.extents[kept:], []
        return [(extent.position, extent.length) for extent in others]


def write(files: Mapping[str, Sequence[bytes]]) -> Iterator[bytes]:
    """The blocks of a dump of these files' records."""
    for name, records in files.items():
        status, data = stored(name, records)
        data += bytes(-len(data) % _UNIT)
        sizes = {"full_blocks": len(data) // _BLOCK, "last_block_units": len(data) % _BLOCK // _UNIT}
        yield _STATUS_PREFIX + STATUS.build(status | sizes)
        yield from (_DATA_PREFIX + data[at : at + _BLOCK] for at in range(0, len(data), _BLOCK))
