"""CMS TAPE DUMP: each file is its data blocks and then a block that names it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from construct import Default, Int16ub, Int32ub, Padding, Struct

from formats.archives.blocks import BAD_BLOCK, located
from formats.archives.cms import PREFIX_BYTES, Digits, Ebcdic, cut_to_records, member_of, records_end, stored
from formats.archives.detection import CMS_PREFIX
from tapeio.archives import Findings, Member, Stream

STATUS = Struct(
    Padding(6),
    "records" / Int16ub,
    Padding(2),
    "recfm" / Ebcdic(1),
    Padding(1),
    "lrecl" / Int32ub,
    "blocks" / Int16ub,
    "year" / Ebcdic(2),
    "day_and_time" / Digits(4),
    Padding(8),
    "edf_records" / Default(Int32ub, 0),  # this and the date are stale in the old form
    Padding(2),
    "date" / Digits(6),
    Padding(20),
    "name" / Ebcdic(8),
    "type" / Ebcdic(8),
    "mode" / Ebcdic(2),
)
_STATUS_PREFIX, _OLD_PREFIX = (CMS_PREFIX + letter.encode("cp037") for letter in "N ")
_OLD_BLOCK, _EDF_BLOCK = 800, 4096
_MOST_STARTS_TRIED = 64


class _Data(NamedTuple):
    position: int
    length: int
    bad: bool


def read(stream: Stream, findings: Findings) -> Iterator[Member]:
    blocks: list[_Data] = []
    is_edf = False
    for position, data, bad in located(stream):
        if not data.startswith(_STATUS_PREFIX) or len(data) < PREFIX_BYTES + STATUS.sizeof():
            is_data = data.startswith(CMS_PREFIX) and not data.startswith(_STATUS_PREFIX)
            blocks.append(
                _Data(position + PREFIX_BYTES, max(0, len(data) - PREFIX_BYTES), bad or not is_data)
            )
            if is_data and not bad:
                is_edf = not data.startswith(_OLD_PREFIX)
            continue
        status, start = STATUS.parse(data[PREFIX_BYTES:]), blocks[0].position if blocks else position
        if is_edf:
            member = member_of(status, start, status.edf_records or status.records, status.date)
            first = _first_edf_block(member, stream, blocks)
        else:
            member = member_of(status, start, status.records, status.year + status.day_and_time)
            first = max(0, len(blocks) - status.blocks) if status.blocks and not bad else 0
        # Blocks too many are those of a file whose own name is lost.
        yield from _nameless(stream, blocks[:first])
        _fill(member, stream, blocks[first:], 0 if is_edf else _OLD_BLOCK)
        if bad or any(block.bad for block in blocks[first:]):
            member.suffer(BAD_BLOCK)
        if not is_edf and len(blocks) < status.blocks:
            member.suffer(f"it has {len(blocks):,} of its {status.blocks:,} blocks")
        if not bad:
            cut_to_records(member)
        yield member
        blocks = []
    yield from _nameless(stream, blocks)


def _fill(member: Member, stream: Stream, blocks: Sequence[_Data], step: int = 0) -> None:
    member.extents.clear()
    for index, block in enumerate(blocks):
        member.add(stream, block.position, block.length, index * step)


def _first_edf_block(member: Member, stream: Stream, blocks: Sequence[_Data]) -> int:
    """Where a file starts among the blocks since the last name. Only a file's last block is short."""
    full = max((block.length for block in blocks if not block.bad), default=0)
    ends = [index + 1 for index, block in enumerate(blocks[:-1]) if block.length < full and not block.bad]
    earliest = max(ends, default=0)
    for first in range(earliest, len(blocks))[:_MOST_STARTS_TRIED]:
        _fill(member, stream, blocks[first:])
        if records_end(member) == member.size:
            return first
    return earliest


def _nameless(stream: Stream, blocks: Sequence[_Data]) -> Iterator[Member]:
    if blocks:
        member = Member.nameless(stream, blocks[0].position)
        _fill(member, stream, blocks)
        yield member


def write(files: Mapping[str, Sequence[bytes]], edf: bool = False) -> Iterator[bytes]:
    """The blocks of a dump of these files' records, in the old form or that of the Enhanced Disk Format."""
    size, fill = (_EDF_BLOCK, 0) if edf else (_OLD_BLOCK, _OLD_BLOCK)
    for name, records in files.items():
        status, data = stored(name, records)
        prefix = CMS_PREFIX + status["recfm"].encode("cp037") if edf else _OLD_PREFIX
        starts = range(0, len(data), size)
        yield from (prefix + data[at : at + size].ljust(fill, b"\0") for at in starts)
        counts = {"blocks": len(starts), "edf_records": len(records) * edf}
        yield _STATUS_PREFIX + STATUS.build(status | counts).ljust(fill, b"\0")
