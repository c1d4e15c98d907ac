"""A VMS BACKUP save set. Its blocks are numbered and carry checks, and each group of them ends with their XOR:

    | 1 | 2 | 3 | 4 = 1 ^ 2 ^ 3 | 5 | 6 | 7 | 8 = 5 ^ 6 ^ 7 | ...
    a block:  [ header of 256 bytes | record | record | ... ]

`_SaveSet` puts the blocks in order, and rebuilds what it can. `read` then deals their records out to files. The tests
named here are in tests/formats/archives.
"""

from __future__ import annotations

import re
import zlib
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from functools import cache, partial, reduce
from typing import Any, NamedTuple

import numpy as np
from construct import Bytes, Const, Default, GreedyRange, Int8ul, Int16ul, Int32ul, Padding, Struct, this

from formats.archives.blocks import (
    BAD_BLOCK,
    PRIVATE,
    START_LOST,
    Located,
    is_loose,
    located,
    report_earlier_reel,
    report_end_missing,
    report_not_saved,
    unix_mode,
)
from formats.archives.detection import VMS_HEADER
from formats.archives.headers import header_reader
from formats.archives.vms_text import DISK_BLOCK, IMPLIED_LINE_END, text
from tapeio.archives import About, Findings, Member, Stream, date_or_none, report_loss

# Blocks: their two checks, their records, and rebuilding one from its XOR group


HEADER = Struct(
    Const(256, Int16ul),
    "system" / Default(Int16ul, 0x400),
    Const(1, Int16ul),
    "kind" / Int16ul,
    "number" / Int32ul,
    Padding(20),
    "level" / Default(Int16ul, 0x0101),
    "volume" / Default(Int16ul, 1),
    "crc" / Default(Int32ul, 0),
    "block_size" / Int32ul,
    Padding(4),
    "set_name" / Default(Bytes(32), bytes(32)),
    Padding(12),
    "file_name" / Bytes(128),  # of the file under way, after a byte of length
    Padding(34),
    "header_check" / Default(Int16ul, 0),
)
RECORD = Struct(
    "size" / Int16ul,
    "type" / Int16ul,
    "flags" / Default(Int32ul, 0),
    "address" / Default(Int32ul, 0),
    "bad_blocks" / Default(Int16ul, 0),
    Padding(2),
)
ITEM = Struct("size" / Int16ul, "code" / Int16ul, "value" / Bytes(this.size))
_header_at, _record_at = header_reader(HEADER, "<"), header_reader(RECORD, "<")

HEADER_BYTES, RECORD_BYTES = 256, 16
DATA_BLOCK, XOR_BLOCK = 1, 2
FILLER, SUMMARY, FILE, FILE_DATA, DISK_DATA = 0, 1, 3, 4, 6
GROUP_SIZE_ITEM = 14
_HIGHEST_TYPE = 15
_LARGEST_GROUP = 100
_SMALLEST_BLOCK = 2048
_ROWS = np.arange(HEADER_BYTES) * 256


class _SetBlock(NamedTuple):
    """A block and where it lies. `bad` means that it fails a check. A rebuilt block has a stream of its own."""

    number: int
    kind: int
    file_name: str
    data: bytes
    bad: bool
    stream: Stream
    position: int


@cache
def _crc_16_shares() -> np.ndarray:
    """The CRC-16 of a header of zeros with just one byte set, for each place and value.

    A CRC is linear, so that of any header is the XOR of the shares of its bytes.
    """
    rows = [reduce(lambda crc, _: crc >> 1 ^ 0xA001 * (crc & 1), range(8), np.arange(256))]
    while len(rows) < HEADER_BYTES:
        rows.append(rows[-1] >> 8 ^ rows[0][rows[-1] & 0xFF])
    return np.array(rows[::-1], np.uint16).ravel()


def _checks(block: bytes) -> tuple[int, int]:
    """The CRC-32 of a block and the CRC-16 of its header, both taken with their own fields zero."""
    header = block[:36] + bytes(4) + block[40:254] + bytes(2)
    crc_16 = int(np.bitwise_xor.reduce(_crc_16_shares()[_ROWS + np.frombuffer(header, np.uint8)]))
    return zlib.crc32(block[HEADER_BYTES:], zlib.crc32(header)), crc_16


def xor_of(blocks: Sequence[bytes]) -> bytes:
    return bytes(np.bitwise_xor.reduce([np.frombuffer(block, np.uint8) for block in blocks]))


def _records(data: bytes) -> Iterator[tuple[Any, int]]:
    """The header of each record in a block and where its body starts, as far as they make sense."""
    at = HEADER_BYTES
    while at + RECORD_BYTES <= len(data):
        record = _record_at(data, at)
        if record.type > _HIGHEST_TYPE or not (record.size or record.type):
            return
        yield record, at + RECORD_BYTES
        at += RECORD_BYTES + record.size


def _items(body: bytes) -> dict[int, bytes]:
    """The values in a summary or file record, by code."""
    found: dict[int, bytes] = {}
    for item in GreedyRange(ITEM).parse(body[2:]):
        if not item.code:
            break
        found.setdefault(item.code, item.value)
    return found


class _SaveSet:
    """Gives the data blocks in order, with None wherever some are lost."""

    def __init__(self, stream: Stream, findings: Findings) -> None:
        self._stream, self._findings = stream, findings
        self._group_size = 0
        self._done = 0  # the number of the last block given out
        self._last_xor = 0  # groups count from here, since a short one may end a reel
        self._held: dict[int, _SetBlock] = {}

    def blocks(self) -> Iterator[_SetBlock | None]:
        stream, block = self._stream, None
        size = max(_SMALLEST_BLOCK, first.block_size) if (first := _first_header(stream)) else 0
        # A save set that was a disk file has lost its blocking, even if it was then copied to tape.
        is_copy = is_loose(stream) or (
            len(stream) > 1 and size > max(stream.length_counts()) and not stream.bad[0]
        )
        for record in located(stream, size * is_copy, as_bytes=is_copy):
            if block := self._block(record):
                yield from self._take(block)
        is_cut = block is None or (self._held and self._group_size)
        yield from self._release()
        if is_cut:
            report_end_missing(self._findings, stream)
            yield None

    def _block(self, record: Located) -> _SetBlock | None:
        """The block, if its header can be trusted."""
        if not VMS_HEADER.match(record.data):
            return None
        header = _header_at(record.data, 0)
        data = record.data[: header.block_size or None]
        if not header.number or len(data) < HEADER_BYTES:
            return None
        crc, header_check = _checks(data)
        # A set written with /NOCRC has only the drive's word for its blocks.
        whole = crc == header.crc or not (header.crc or record.bad or len(data) < header.block_size)
        if header.header_check not in (0, header_check):
            return None
        name = header.file_name[1 : 1 + header.file_name[0]].decode("latin-1")
        return _SetBlock(header.number, header.kind, name, data, not whole, self._stream, record.position)

    def _take(self, block: _SetBlock) -> Iterator[_SetBlock | None]:
        """Hold a block until its group is complete, and give out those that are ready.

        After a write error BACKUP writes a block again under the same number, and the sound copy is kept
        (test_a_block_written_again_replaces_the_bad_one).
        """
        earlier = self._held.get(block.number)
        is_repeat = earlier and not earlier.bad and (block.bad or block.data == earlier.data)
        if (
            block.number == 1
            and not is_repeat
            and (self._done or (len(self._held) > 1 and earlier and not earlier.bad))
        ):
            yield from self._release()  # another save set follows a lost tape mark
            self._done = self._last_xor = 0
        if is_repeat or block.number <= self._done:  # it was written again after a write error
            return
        self._held[block.number] = block
        if block.number == 1 and not block.bad:
            for record, start in _records(block.data):
                if record.type == SUMMARY:
                    stated = _items(block.data[start : start + record.size]).get(GROUP_SIZE_ITEM, b"")
                    self._group_size = min(_LARGEST_GROUP, int.from_bytes(stated, "little"))
        if block.kind == XOR_BLOCK:
            self._rebuild(block)
            yield from self._release()
            self._last_xor = block.number
        elif len(self._held) > 3 * _LARGEST_GROUP:
            yield from self._release(keep=_LARGEST_GROUP)

    def _is_xor_number(self, number: int) -> bool:
        """Is this the number of an XOR block that is missing? Its loss costs no data, and it still ends its group."""
        is_due = self._group_size > 0 and (number - self._last_xor) % (self._group_size + 1) == 0
        return is_due and number not in self._held

    def _rebuild(self, xor: _SetBlock) -> None:
        """If just one block of the group that `xor` closes is lost or bad, rebuild it as the XOR of all the others.

        The XOR covers no headers, so the result is believed only if its records fill it, and if it passes the CRC in
        any header that survives. Tests: test_vms_checks_find_a_flipped_bit_and_xor_mends_it, and
        test_a_rebuilt_vms_block_must_pass_its_own_check.
        """
        group = [xor.number]
        while group[-1] - 1 > self._done and not self._is_xor_number(group[-1] - 1):
            group.append(group[-1] - 1)
            if len(group) > _LARGEST_GROUP + 1:
                return
        sound = {number: self._held[number].data for number in group if number in self._held}
        sound = {number: data for number, data in sound.items() if not self._held[number].bad}
        lost = set(group) - sound.keys()
        if xor.bad:
            message = f"the XOR block {xor.number:,} fails its check"
            self._findings.warning(
                "xor-block-bad", message, "did without it", self._stream.place(xor.position)
            )
        if xor.bad or len(lost) != 1 or len(set(map(len, sound.values()))) != 1:
            return
        number, data = lost.pop(), xor_of(list(sound.values()))
        if remains := self._held.get(number):
            data = remains.data[:HEADER_BYTES] + data[HEADER_BYTES:]
            if HEADER.parse(data).crc not in (0, _checks(data)[0]):
                return
        # The records of a rightly rebuilt block fill it.
        end = max((start + record.size for record, start in _records(data)), default=0)
        if 0 < end <= len(data) and not any(data[end + RECORD_BYTES :]):
            own = Stream.from_records([data], file=self._stream.file)
            self._held[number] = _SetBlock(
                number, DATA_BLOCK, remains.file_name if remains else "", data, False, own, 0
            )
            message = f"block {number:,} of the save set is lost or fails its check"
            action = "rebuilt it from its XOR group"
            self._findings.warning("block-rebuilt", message, action, self._stream.place(xor.position))

    def _release(self, keep: int = 0) -> Iterator[_SetBlock | None]:
        """Give out the held data blocks in order, but for the last `keep`, with None for each gap in their numbers."""
        for number in sorted(self._held)[: len(self._held) - keep]:
            block, lost = self._held.pop(number), range(self._done + 1, number)
            if lost and not (len(lost) == 1 and self._is_xor_number(lost[0])):
                named = f"block {lost[0]:,}" if len(lost) == 1 else f"blocks {lost[0]:,} to {lost[-1]:,}"
                report_loss(self._findings, self._stream, block.position, f"the save set lacks its {named}")
                yield None
            self._done = number
            if block.kind == DATA_BLOCK:
                if block.bad:
                    what = f"block {number:,} of the save set fails its check, and cannot be rebuilt"
                    report_loss(self._findings, self._stream, block.position, what)
                yield block


# Files: each is a record of attributes, and then its disk blocks with their numbers


ATTRIBUTES = Struct(
    "format" / Int8ul,  # the record format in the low 4 bits; the high ones are 0 in a sequential file
    "flags" / Int8ul,
    "record_size" / Default(Int16ul, 0),
    Padding(4),
    "end_block_high" / Int16ul,
    "end_block_low" / Int16ul,
    "first_free_byte" / Int16ul,
    Padding(1),
    "control_bytes" / Default(Int8ul, 0),
)
_NAME, _OWNER, _PROTECTION, _ATTRIBUTES, _CREATED, _REVISED = 0x2A, 0x2F, 0x30, 0x34, 0x36, 0x37
_SUMMARY_TEXTS, _SUMMARY_DATE = {"name": 1, "command": 2, "comment": 3, "owner": 4, "system": 9}, 6
# Readers differ on which end of the byte the flags start from. On a record of data, either reading means bad data.
_BAD_DATA, _HAS_BAD_BLOCKS = 0x81, 0x18
_FORMATS = ("undefined", "fixed", "variable", "VFC", "stream", "stream LF", "stream CR")
_DISK = "PHYSICAL.DSK"  # what a save of a whole disk, block by block, is called
_FILE_NAME = re.compile(
    r"(?:[^\[<]*[\[<](?P<folders>.*?)(?<!\^)[\]>])?(?P<name>.*?)\.?(?:;(?P<version>\d{1,5}))?", re.S
)


def _first_header(stream: Stream) -> Any:
    first = stream.read(0, HEADER_BYTES).tobytes()
    return HEADER.parse(first) if VMS_HEADER.match(first) else None


def next_reel(before: Stream, after: Stream) -> Stream | None:
    """`after`, if it is a later volume of a save set of the same name."""
    earlier, later = _first_header(before), _first_header(after)
    if not (earlier and later) or (
        earlier.kind == later.kind == DATA_BLOCK and earlier.set_name != later.set_name
    ):
        return None
    return (
        after
        if later.volume > earlier.volume or later.number >= earlier.number + max(2, len(before))
        else None
    )


def read(stream: Stream, findings: Findings) -> Iterator[Member | About]:
    file: _File | None = None
    position = 0
    if (
        (first := _first_header(stream)) and first.volume > 1 and not stream.name
    ):  # labels would say so themselves
        report_earlier_reel(findings, stream)
    for block in _SaveSet(stream, findings).blocks():
        if block:
            position = block.position if block.stream is stream else position
            for record, start in _records(block.data):
                if record.type == SUMMARY and not block.bad:
                    items = _items(block.data[start : start + record.size])
                    texts = {
                        key: items.get(code, b"").decode("latin-1").strip()
                        for key, code in _SUMMARY_TEXTS.items()
                    }
                    yield About(texts, date=_date(items.get(_SUMMARY_DATE)))
                if (owner := _owner(file, block, record, start, stream, position)) is None:
                    continue
                if file and owner is not file:
                    yield file.finish(stream, findings)
                file = owner
                file.add(block, record, start)
        if file and (block is None or block.bad):
            file.met_loss = file.after_loss = True
    if file:
        yield file.finish(stream, findings)


def _owner(
    file: _File | None, block: _SetBlock, record: Any, start: int, stream: Stream, position: int
) -> _File | None:
    """The file that a record starts or belongs to, if any."""
    if record.type == FILE:
        items = _items(block.data[start : start + record.size])
        return _described(items, position) if _NAME in items else _File(Member.nameless(stream, position))
    if record.type == DISK_DATA:
        return file if file and file.member.name == _DISK else _File(_named(_DISK, position), first_block=0)
    if record.type != FILE_DATA:
        return None
    if file and file.owns(block, record):
        return file
    # The header of a block names the file that is under way at its start.
    if block.file_name and start == HEADER_BYTES + RECORD_BYTES and not block.bad:
        orphan = _File(_named(block.file_name, position))
        orphan.member.suffer(START_LOST)
        orphan.member.mode = PRIVATE
        return orphan
    return _File(Member.nameless(stream, position), first_block=record.address)


class _File:
    """A file under way. `size` is None if it is unknown. `first_block` is the address of its first bytes."""

    def __init__(self, member: Member, size: int | None = None, first_block: int = 1) -> None:
        self.member, self.size, self._first_block = member, size, first_block
        self.met_loss = self.after_loss = False

    def _offset(self, record: Any) -> int:
        return int(record.address - self._first_block) * DISK_BLOCK

    def owns(self, block: _SetBlock, record: Any) -> bool:
        """Is this record of data part of this file?

        A file's addresses only rise. After a loss, the record may be of a later file whose start is lost too, so it
        must lie within this file's size, and the block's header must name this file.
        """
        offset = self._offset(record)
        if offset < self.member.size:
            return False
        if not self.after_loss:
            return offset == self.member.size or not block.bad
        is_within = offset < self.size if self.size is not None else not block.bad
        # A header has room for 127 characters of the name.
        return is_within and self.member.name[:127] == block.file_name

    def add(self, block: _SetBlock, record: Any, start: int) -> None:
        if record.type != FILE:
            length = min(record.size, len(block.data) - start)
            self.member.add(block.stream, block.position + start, length, self._offset(record))
            if record.flags & _BAD_DATA or (record.flags & _HAS_BAD_BLOCKS and record.bad_blocks):
                self.member.suffer("BACKUP could not read part of it from the disk")
        if block.bad:
            self.member.suffer(BAD_BLOCK)
        self.after_loss = False

    def finish(self, stream: Stream, findings: Findings) -> Member:
        member = self.member
        if self.size and not (member.extents or self.met_loss):
            # BACKUP does so for directories, and for files marked NOBACKUP.
            if not member.path[-1].endswith(".DIR"):
                report_not_saved(findings, stream, member, self.size)
        elif self.size is not None:
            # Only in a sequential file are the blocks past the stated end sure to be spare.
            member.check_size(self.size if member.text else max(self.size, member.size))
        return member


def _named(name: str, position: int) -> Member:
    parts = _FILE_NAME.fullmatch(name)
    assert parts
    folders = [
        folder for folder in re.split(r"(?<!\^)\.", parts["folders"] or "") if folder not in ("", "000000")
    ]
    return Member(name, (*folders, parts["name"]), position, version=int(parts["version"] or 0))


def _described(items: Mapping[int, bytes], position: int) -> _File:
    member = _named(items[_NAME].decode("latin-1"), position)
    member.modified = _date(items.get(_REVISED)) or _date(items.get(_CREATED))
    if len(items.get(_PROTECTION, b"")) == 2:
        # Four bits each for the system, the owner, the group and the world deny reading, writing, running and deleting.
        allowed = ~int.from_bytes(items[_PROTECTION], "little")
        member.mode = unix_mode(*((allowed >> shift & 1, allowed >> shift & 2) for shift in (4, 8, 12)))
    if len(uic := items.get(_OWNER, b"")) == 4:
        member.details["owner"] = (
            f"[{int.from_bytes(uic[2:], 'little'):o},{int.from_bytes(uic[:2], 'little'):o}]"
        )
    if len(items.get(_ATTRIBUTES, b"")) < ATTRIBUTES.sizeof():
        return _File(member)
    attributes, created = ATTRIBUTES.parse(items[_ATTRIBUTES]), _date(items.get(_CREATED))
    form = _FORMATS[attributes.format] if attributes.format < len(_FORMATS) else None
    member.text = partial(text, form, attributes) if form else None
    member.details |= {
        "record_format": form,
        "attributes": items[_ATTRIBUTES].hex(),
        "created": created and created.isoformat(timespec="seconds"),
    }
    end_block = attributes.end_block_high << 16 | attributes.end_block_low
    return _File(member, (end_block - 1) * DISK_BLOCK + attributes.first_free_byte if end_block else None)


def _date(value: bytes | None) -> datetime | None:
    ticks = int.from_bytes((value or b"")[:8], "little")
    return date_or_none(1858, 11, 17, seconds_later=ticks / 10**7) if ticks else None


# Writing


def write(
    files: Mapping[str, bytes], form: str = "stream LF", size: int = 2048, group: int = 3
) -> list[bytes]:
    """The blocks of a save set of these files as stored, all dated 1 June 1985, with an XOR block after each group."""
    bodies: list[tuple[str, bytearray]] = [("", bytearray())]

    def room(needed: int, name: str) -> int:
        if HEADER_BYTES + len(bodies[-1][1]) + 2 * RECORD_BYTES + needed > size:
            bodies.append((name, bytearray()))
        return size - HEADER_BYTES - len(bodies[-1][1]) - 2 * RECORD_BYTES

    def add(kind: int, body: bytes, address: int = 0) -> None:
        bodies[-1][1].extend(RECORD.build({"size": len(body), "type": kind, "address": address}) + body)

    add(SUMMARY, _item_list({GROUP_SIZE_ITEM: group.to_bytes(2, "little")}))
    for name, content in files.items():
        last, free = divmod(len(content) + DISK_BLOCK, DISK_BLOCK)
        end = {"end_block_high": last >> 16, "end_block_low": last & 0xFFFF, "first_free_byte": free}
        attributes = ATTRIBUTES.build({"format": _FORMATS.index(form), "flags": IMPLIED_LINE_END, **end})
        date = (46_217 * 86_400 * 10**7).to_bytes(8, "little")
        described = _item_list({_NAME: name.encode(), _ATTRIBUTES: attributes, _REVISED: date})
        room(len(described), "")
        add(FILE, described)
        content, done = content + bytes(-len(content) % DISK_BLOCK), 0
        while done < len(content):
            taken = room(DISK_BLOCK, name) // DISK_BLOCK * DISK_BLOCK
            add(FILE_DATA, content[done : done + taken], done // DISK_BLOCK + 1)
            done += taken
    written: list[bytes] = []
    for first in range(0, len(bodies), group or len(bodies)):
        for name, body in bodies[first : first + (group or len(bodies))]:
            spare = size - HEADER_BYTES - len(body) - RECORD_BYTES
            filler = RECORD.build({"size": spare, "type": FILLER}) + bytes(spare)
            written.append(_block(DATA_BLOCK, len(written) + 1, name, bytes(body) + filler))
        if group:
            parity = xor_of(written[first + first // group :])[HEADER_BYTES:]
            written.append(_block(XOR_BLOCK, len(written) + 1, "", parity))
    return written


def _item_list(items: Mapping[int, bytes]) -> bytes:
    built = (ITEM.build({"size": len(value), "code": code, "value": value}) for code, value in items.items())
    return b"\1\1" + b"".join(built) + bytes(4)


def _block(kind: int, number: int, name: str, body: bytes) -> bytes:
    counted = (bytes([len(name)]) + name.encode()).ljust(128, b"\0")
    header = {"kind": kind, "number": number, "block_size": HEADER_BYTES + len(body), "file_name": counted}
    crc, header_check = _checks(HEADER.build(header) + body)
    return bytes(HEADER.build({**header, "crc": crc, "header_check": header_check}) + body)
