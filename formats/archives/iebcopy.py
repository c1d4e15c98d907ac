"""A partitioned data set as IEBCOPY unloads it, after z/OS DFSMSdfp Utilities.

    | header | extents | directory ... | count data count data ... | count data count(0) | ...

The directory gives each member's address on the disk: a track, and a record on that track. Each block of data follows
a count field that gives its own cylinder, head and record, which the extents turn into such an address. A count of no
bytes ends a member. Matching addresses, and not going by order, keeps every name right after a loss
(test_only_the_files_in_a_damaged_block_suffer, in tests/formats/archives like the others named here).

A PDSE has no real tracks. A member's end repeats the address of its last block, and records of attributes stand
between the members.
"""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from functools import partial
from typing import Any, BinaryIO

from construct import (
    Array,
    Bytes,
    Const,
    Default,
    GreedyRange,
    Int8ub,
    Int16ub,
    Int24ub,
    Padding,
    Struct,
    this,
)

from formats.archives.blocks import BAD_BLOCK, END_LOST, GAP, START_LOST, Located, located
from formats.archives.cms import Digits, Ebcdic
from formats.archives.detection import IEBCOPY_DIRECTORY, IEBCOPY_MARK
from formats.archives.headers import header_reader
from tapeio.archives import (
    Findings,
    Member,
    NotText,
    Stream,
    TextReader,
    date_or_none,
    ebcdic_lines,
    report_loss,
)

HEADER = Struct(
    "flags" / Default(Int8ub, 0),
    Const(IEBCOPY_MARK),
    Padding(2),
    "blksize" / Int16ub,
    "lrecl" / Int16ub,
    "recfm" / Int8ub,
    Padding(15),
    "heads" / Int16ub,  # tracks in a cylinder
    "track_bytes" / Default(Int16ub, 0),
)
EXTENT = Struct(
    Padding(6),
    "cylinder" / Int16ub,
    "head" / Int16ub,
    "last_cylinder" / Int16ub,
    "last_head" / Int16ub,
    "tracks" / Int16ub,
)
EXTENTS = Struct("count" / Int8ub, Padding(15), "extents" / Array(16, EXTENT), Padding(4))
COUNT = Struct(
    "flags" / Default(Int8ub, 0),
    "extent" / Default(Int8ub, 0),
    Padding(2),
    "cylinder" / Default(Int16ub, 0),
    "head" / Default(Int16ub, 0),
    "record" / Default(Int8ub, 0),
    "key_bytes" / Default(Int8ub, 0),
    "data_bytes" / Int16ub,
)
ENTRY = Struct(
    "name" / Ebcdic(8),
    "address" / Int24ub,  # TTR: the track within the data set, and the record on it
    "flags" / Int8ub,
    "user_data" / Bytes((this.flags & 0x1F) * 2),
)
ISPF_STATISTICS = Struct(
    Padding(3),
    "second" / Digits(1),
    Padding(4),
    "changed" / Digits(4),  # 0cyydddF, where c is 1 from the year 2000
    "time" / Digits(2),
    "lines" / Int16ub,
    Padding(14),
)
_count_at = header_reader(COUNT, ">")
_COUNT_BYTES, _KEY_BYTES, _DIRECTORY_BYTES = 12, 8, 276
_LAST_NAME = b"\xff" * 8
_ALIAS, _NOT_DATA = 0x80, 0xE0
_RECFMS = {1: "V", 2: "F", 3: "U"}
_INCOMPLETE = 2
_PDSE_HEADER, _PDSE_DIRECTORY, _PDSE_ATTRIBUTES, _PDSE_END = 0x41, 0x08, 0x06, 0x80  # flags


def read(stream: Stream, findings: Findings) -> Iterator[Member]:
    unload = _Unload(stream, findings)
    for index, record in enumerate(located(stream)):
        if index == 0 and record.data[1:4] == IEBCOPY_MARK:
            unload.read_header(record)
        elif IEBCOPY_DIRECTORY.match(record.data) and not unload.addresses:
            unload.read_directory(record)
        elif index <= 1:
            unload.read_extents(record)
        else:
            unload.read_data(record)
    return unload.members()


class _Unload:
    def __init__(self, stream: Stream, findings: Findings) -> None:
        self._stream, self._lose = stream, partial(report_loss, findings, stream)
        self._header: Any = None
        self._recfm: str | None = None
        self._tracks = _Tracks()
        # For each extent: the tracks in a cylinder, its first track on the disk, and that within the data set.
        self._extents: list[tuple[int, int, int]] = []
        self._names: dict[int, list[Member]] = {}  # by address: a member, and then its aliases
        self._nameless: list[Member] = []
        self._directory_ended = self._is_pdse = False
        self.addresses: list[int] = []
        self._open: Member | None = None
        self._begun: set[int] = set()
        self._last = self._offset = 0

    def read_header(self, record: Located) -> None:
        self._header = HEADER.parse(record.data.ljust(HEADER.sizeof(), b"\0"))
        self._recfm = _RECFMS.get(self._header.recfm >> 6)
        self._tracks.track_bytes = self._header.track_bytes
        self._is_pdse = bool(self._header.flags & _PDSE_HEADER)
        if self._header.flags >> 6 == _INCOMPLETE:
            self._lose(0, "IEBCOPY marked this unload as incomplete")

    def read_extents(self, record: Located) -> None:
        if len(record.data) < EXTENTS.sizeof():
            return
        self._extents, before = [], 0
        for extent in EXTENTS.parse(record.data).extents:
            # Without the header, an extent of several cylinders still shows how many tracks each has.
            cylinders = max(1, extent.last_cylinder - extent.cylinder)
            derived = (extent.tracks - 1 - extent.last_head + extent.head) // cylinders
            heads = (self._header and self._header.heads) or derived
            self._extents.append((heads, extent.cylinder * heads + extent.head, before))
            before += extent.tracks

    def read_directory(self, record: Located) -> None:
        if record.bad:
            self._lose(record.position, "the directory is in a damaged block, so names may be wrong")
        self._is_pdse |= record.data[0] == _PDSE_DIRECTORY
        for at in range(_COUNT_BYTES + _KEY_BYTES, len(record.data), _DIRECTORY_BYTES):
            used = min(256, int.from_bytes(record.data[at : at + 2]))
            # In a PDSE the closing entry has only its name.
            listed = record.data[at + 2 : at + used]
            for entry in GreedyRange(ENTRY).parse(listed + bytes(4 * listed.endswith(_LAST_NAME))):
                self._directory_ended |= entry.name.encode("cp037") == _LAST_NAME
                if not self._directory_ended:
                    names = self._names.setdefault(entry.address, [])
                    names.insert(
                        len(names) if entry.flags & _ALIAS else 0, self._member(entry, record.position)
                    )

    def _member(self, entry: Any, position: int) -> Member:
        name = f"{self._stream.name}({entry.name})" if self._stream.name else entry.name
        lrecl = self._header.lrecl if self._header else 0
        member = Member(name, (entry.name,), position)
        member.details = {"recfm": self._recfm, "lrecl": lrecl, "user_data": entry.user_data.hex()}
        member.text = text_reader(self._recfm, lrecl)
        if len(entry.user_data) == ISPF_STATISTICS.sizeof():
            statistics = ISPF_STATISTICS.parse(entry.user_data)
            if modified := _date(statistics):
                member.modified, member.details["lines"] = modified, statistics.lines
        return member

    def read_data(self, record: Located) -> None:
        self.addresses = self.addresses or sorted(self._names)
        at = 0
        while at + _COUNT_BYTES <= len(record.data):
            count = _count_at(record.data, at)
            start = at + _COUNT_BYTES + count.key_bytes
            address = self._address(count)
            if record.bad and not self._is_likely(address):
                break
            is_data = count.flags != _NOT_DATA and not (self._is_pdse and count.flags & _PDSE_ATTRIBUTES)
            if is_data and (count.data_bytes or count.record):
                held = max(0, min(count.data_bytes, len(record.data) - start))
                self._add(address, count, record.position + start, held, record.bad)
            at = start + count.data_bytes
        if at < len(record.data):
            rest = Member.nameless(self._stream, record.position + at)
            rest.add(self._stream, record.position + at, len(record.data) - at)
            self._nameless.append(rest)
        if self._open and (at != len(record.data) or not record.data) and (record.bad or record.data):
            self._open.suffer(BAD_BLOCK)

    def _is_likely(self, address: int | None) -> bool:
        """Can an address from a damaged block be believed?

        It must start a member, or lie within two tracks of the last.
        """
        if address in self._names:
            return address not in self._begun
        return address is not None and 0 < address - self._last <= 0x200

    def _address(self, count: Any) -> int | None:
        """A count field's address as the directory has it: 256 times the relative track, plus the record."""
        if count.extent >= len(self._extents):
            return None
        heads, first, before = self._extents[count.extent]
        track = count.cylinder * heads + count.head - first
        return int((before + track) << 8 | count.record) if track >= 0 else None

    def _add(self, address: int | None, count: Any, position: int, held: int, bad: bool) -> None:
        member = self._owner(address, count.data_bytes, position)
        if (
            self._is_pdse
            and (count.flags, count.data_bytes) == (_PDSE_END, 0)
            and member.size
            and address != self._last
        ):
            member.suffer(GAP)
        if address is not None:
            self._tracks.add(count.record, count.data_bytes)
            self._last = address
        if not count.data_bytes:
            self._close()
            return
        # A block of format U keeps the two bytes of length that stand before it.
        kept = 2 if self._recfm == "U" and not count.key_bytes else 0
        member.add(self._stream, position - kept, held + kept, self._offset)
        self._offset += count.data_bytes + kept
        if bad:
            member.suffer(BAD_BLOCK)

    def _owner(self, address: int | None, size: int, position: int) -> Member:
        """The member to which the block at `address` belongs.

        That is the member with the nearest start at or before it. If the directory is incomplete, a lost entry may lie
        between, so a block that neither starts a member nor follows the last block opens a nameless one.
        """
        index = bisect_right(self.addresses, address) if address is not None else 0
        start = self.addresses[index - 1] if index else None
        if start is not None and start not in self._begun and (start == address or self._directory_ended):
            self._close(END_LOST)
            self._begun.add(start)
            self._open = self._names[start][0]
            self._open.position = position
            if start != address:
                self._open.suffer(START_LOST)
        elif self._open and address is not None and not self._follows(self._open, address, size):
            if self._directory_ended and address > self._last:
                self._open.suffer(GAP)
            else:
                self._close(GAP)
        if self._open is None:
            self._open = Member.nameless(self._stream, position)
            self._nameless.append(self._open)
        return self._open

    def _follows(self, member: Member, address: int, size: int) -> bool:
        """Is `address` the next record on this track, or the first on the next?

        The latter may hide a loss: see `_Tracks`.
        """
        starts_next_track = address == (self._last | 0xFF) + 2
        if starts_next_track:
            member.may_hide_loss = True
            if self._recfm == "F" and not self._is_pdse:
                self._tracks.leave(member, size)
        ends_here = self._is_pdse and not size and address == self._last
        return starts_next_track or ends_here or address == self._last + 1

    def _close(self, fault: str | None = None) -> None:
        if self._open and fault:
            self._open.suffer(fault)
        self._open, self._offset = None, 0

    def members(self) -> Iterator[Member]:
        self._close(END_LOST)
        if not (self._header and self._extents and self._directory_ended):
            self._lose(0, "the unload's header or directory is incomplete")
        for member in self._tracks.with_room_left():
            if member.size != _counted_size(member):
                member.suspicion = GAP
        named = []
        for address, (member, *aliases) in self._names.items():
            if address not in self._begun:
                member.suffer("none of its blocks was found")
            if member.may_hide_loss and member.size < _counted_size(member):
                member.suspicion = "it has fewer lines than ISPF counted"
            member.may_hide_loss &= member.size != _counted_size(member)
            for alias in aliases:
                alias.extents, alias.faults, alias.suspicion = member.extents, member.faults, member.suspicion
            named += [member, *aliases]
        yield from sorted(named, key=lambda member: member.path[0].encode("cp037"))
        yield from (member for member in self._nameless if member.size)


def _counted_size(member: Member) -> int:
    """The size of a member of fixed records, by ISPF's count of its lines; otherwise 0."""
    facts = member.details
    return int(facts.get("lines", 0) * facts["lrecl"]) if facts.get("recfm") == "F" else 0


def _date(statistics: Any) -> datetime | None:
    changed, time = statistics.changed[:7], statistics.time + statistics.second
    if not (changed + time).isdigit() or changed[:2] > "01" or not 1 <= int(changed[4:]) <= 366:
        return None
    clock = int(time[:2]), int(time[2:4]), int(time[4:])
    return date_or_none(1900 + int(changed[:4]), 1, 1, *clock, seconds_later=(int(changed[4:]) - 1) * 86400)


def describe(member: Member, recfm: int, lrecl: int) -> None:
    """Note the record format, given as the byte in a DSCB, and so how the member is read as text."""
    member.details = {"recfm": _RECFMS.get(recfm >> 6), "lrecl": lrecl}
    member.text = text_reader(member.details["recfm"], lrecl)


def text_reader(recfm: str | None, lrecl: int) -> TextReader | None:
    """How to read as text a member of format F (records end to end) or V (blocks with their descriptors)."""
    return partial(_fixed_lines, lrecl) if recfm == "F" else _variable_lines if recfm == "V" else None


def _fixed_lines(lrecl: int, file: BinaryIO, code: str) -> Iterator[str]:
    return ebcdic_lines(iter(lambda: file.read(lrecl), b""), code)


def _variable_lines(file: BinaryIO, code: str) -> Iterator[str]:
    return ebcdic_lines(_variable_records(file), code)


def _variable_records(file: BinaryIO) -> Iterator[bytes]:
    """Each block, and each record in it, starts with four bytes that hold its length."""
    while descriptor := file.read(4):
        block, at = file.read(max(0, int.from_bytes(descriptor[:2]) - 4)), 0
        while at < len(block):
            length = int.from_bytes(block[at : at + 2])
            if not 4 <= length <= len(block) - at:
                raise NotText
            yield block[at + 4 : at + length]
            at += length


# Newer disks round each block up to whole cells, so blocks of the same total size may need more room.
_ROUNDING_BYTES = 40


class _Tracks:
    """Notices that the last block of a disk track is lost, which leaves no gap in the addresses:

        track 7   | record 1 | record 2 | record 3 |
        track 8   | record 1 | record 2 |  (room)  |      was there a record 3?
        track 9   | record 1 | ...

    A track is left only when the next block does not fit, so room at its end shows that a block is missing. There was
    room if another track holds blocks of those very sizes, or clearly more, or if `track_bytes`, the length of a track
    (0 if unknown), says so.

    Tests: test_room_left_on_a_track_is_a_fault_unless_the_labels_count_every_block, and
    test_blocks_of_the_same_total_size_need_not_fit_the_same_track.
    """

    def __init__(self) -> None:
        self.track_bytes = 0
        self._blocks = 0
        self._bytes: int | None = None  # None on a track of which some blocks were not seen
        self._pattern = 0  # a hash of the sizes of the blocks so far on this track
        self._patterns: set[int] = set()
        self._most_bytes: dict[int, int] = {}  # by count of blocks, on any track
        self._refused: list[tuple[Member, int, int, int]] = []

    def add(self, record: int, size: int) -> None:
        """Note a block of `size` bytes, which is number `record` on its track."""
        if record == 1:
            self._bytes = self._pattern = 0
        self._bytes = (
            self._bytes + size if self._bytes is not None and record in (1, self._blocks + 1) else None
        )
        self._blocks, self._pattern = record, hash((self._pattern, size))
        if self._bytes is not None:
            self._patterns.add(self._pattern)
        self._most_bytes[record] = max(self._most_bytes.get(record, 0), self._bytes or 0)

    def leave(self, member: Member, size: int) -> None:
        """Note that a member goes on to the next track, with a block of this size."""
        if self._bytes is not None and size:
            self._refused.append((member, self._blocks + 1, self._bytes + size, hash((self._pattern, size))))

    def with_room_left(self) -> Iterator[Member]:
        """The members that left a track on which their next block would have fitted."""
        # These overstate the gaps between blocks, which are longer on the disks with longer tracks.
        gap = 270 if self.track_bytes < 20_000 else 700
        for member, blocks, size, pattern in self._refused:
            fitted_elsewhere = pattern in self._patterns or any(
                count >= blocks and most >= size + blocks * _ROUNDING_BYTES
                for count, most in self._most_bytes.items()
            )
            if fitted_elsewhere or size * 1.05 + blocks * gap < self.track_bytes:
                yield member


def write(members: Mapping[str, Sequence[bytes]], recfm: str = "F", lrecl: int = 80) -> list[bytes]:
    """The logical records of an unload of up to 20 members, each given as its blocks, from tracks of 4 blocks."""
    data: list[bytes] = []
    entries, count = [], 0
    for name, blocks in members.items():
        address = count // 4 << 8 | count % 4 + 1
        entries.append(ENTRY.build({"name": name, "address": address, "flags": 0, "user_data": b""}))
        for block in (*blocks, b""):
            place = {"cylinder": count // 40, "head": count // 4 % 10, "record": count % 4 + 1}
            unloaded = COUNT.build({**place, "data_bytes": len(block)}) + block
            data.append(unloaded if block or not blocks else data.pop() + unloaded)
            count += 1
    listed = b"".join(sorted(entries)) + _LAST_NAME + bytes(4)
    directory = (
        COUNT.build({"key_bytes": 8, "data_bytes": 256}) + _LAST_NAME + (len(listed) + 2).to_bytes(2) + listed
    )
    code = next(code for code, letter in _RECFMS.items() if letter == recfm) << 6
    header = HEADER.build({"blksize": max(map(len, data)), "lrecl": lrecl, "recfm": code, "heads": 10})
    extent = {"cylinder": 0, "head": 0, "last_cylinder": 99, "last_head": 9, "tracks": 1000}
    extents = EXTENTS.build({"count": 1, "extents": [extent] + [dict.fromkeys(extent, 0)] * 15})
    return [header.ljust(52, b"\0"), extents, directory.ljust(_DIRECTORY_BYTES + _COUNT_BYTES, b"\0"), *data]
