"""VMFPLC2, in which IBM shipped VM's software: each file is a block that names it and then its data blocks."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from construct import Default, Int16ub, Int32ub, Padding, Struct

from formats.archives.blocks import BAD_BLOCK, located
from formats.archives.cms import PREFIX_BYTES, Digits, Ebcdic, cut_to_records, member_of, stored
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
_UNIT, _BLOCK = 800, 4000


def read(stream: Stream, findings: Findings) -> Iterator[Member]:
    file, rest, previous = None, None, b""
    for position, data, bad in located(stream):
        if data.startswith(_STATUS_PREFIX) and len(data) >= PREFIX_BYTES + STATUS.sizeof():
            yield from filter(None, (file and file.finish(), rest))
            file, rest = _File(STATUS.parse(data[PREFIX_BYTES:]), position, bad), None
            continue
        # After a file whose last block is full, some writers send most of that block again.
        is_spare, previous = len(data) > _BLOCK and data[:-_UNIT] == previous[:-_UNIT], data
        if is_spare and file and file.is_full:
            continue
        start, length = position + PREFIX_BYTES, max(0, len(data) - PREFIX_BYTES)
        bad = bad or not data.startswith(_DATA_PREFIX) or length % _UNIT != 0
        if rest or not (file and file.take(stream, start, length, bad)):
            rest = rest or Member.nameless(stream, start)
            rest.add(stream, start, length)
    yield from filter(None, (file and file.finish(), rest))


class _File:
    """A file under way. It takes only blocks of the sizes that its status gives, so never those of the next file."""

    def __init__(self, status: Any, position: int, bad: bool) -> None:
        date = status.date if status.date.strip("0") else status.year + status.day_and_time
        self._member = member_of(status, position, status.edf_records or status.records, date)
        self._stated = status.full_blocks * _BLOCK + status.last_block_units * _UNIT
        self._offset, self._ended, self._doubtful = 0, False, bad

    def take(self, stream: Stream, position: int, length: int, bad: bool) -> bool:
        left = self._stated - self._offset
        if self._ended or left <= 0 or not (bad or length in (min(left, _BLOCK), left % _BLOCK)):
            return False
        self._member.add(stream, position, length, self._offset)
        self._offset += min(left, _BLOCK) if bad and left > 0 else length
        self._ended = length < _BLOCK and not bad
        if bad:
            self._member.suffer(BAD_BLOCK)
        return True

    @property
    def is_full(self) -> bool:
        return self._offset == self._stated

    def finish(self) -> Member:
        if self._offset < self._stated:
            self._member.suffer("blocks of it are missing")
        if self._doubtful:
            self._member.suffer(BAD_BLOCK)
        else:
            cut_to_records(self._member)
        return self._member


def write(files: Mapping[str, Sequence[bytes]]) -> Iterator[bytes]:
    """The blocks of a dump of these files' records."""
    for name, records in files.items():
        status, data = stored(name, records)
        data += bytes(-len(data) % _UNIT)
        sizes = {"full_blocks": len(data) // _BLOCK, "last_block_units": len(data) % _BLOCK // _UNIT}
        yield _STATUS_PREFIX + STATUS.build(status | sizes)
        yield from (_DATA_PREFIX + data[at : at + _BLOCK] for at in range(0, len(data), _BLOCK))
