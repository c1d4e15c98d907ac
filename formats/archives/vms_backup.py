"""The files of a VMS BACKUP save set. Each is a record of attributes, and then its disk blocks with their numbers."""

from __future__ import annotations

import io
import re
from collections.abc import Iterator, Mapping
from datetime import datetime
from functools import partial
from typing import Any, BinaryIO

from construct import Default, Int8ul, Int16ul, Padding, Struct

from formats.archives import vms_blocks as blocks
from formats.archives.blocks import BAD_BLOCK, START_LOST
from formats.archives.vms_blocks import HEADER, HEADER_BYTES, ITEM, RECORD, RECORD_BYTES, Block
from tapeio.archives import Findings, Member, NotText, Stream, date_or_none, plain_text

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
_NAME, _ATTRIBUTES, _CREATED, _REVISED = 0x2A, 0x34, 0x36, 0x37
_FORMATS = ("undefined", "fixed", "variable", "VFC", "stream", "stream LF", "stream CR")
_CARRIAGE_CONTROL, _IMPLIED_LINE_END, _NO_SPANNING = 7, 2, 8
_DISK_BLOCK = 512
_DISK = "PHYSICAL.DSK"  # what a save of a whole disk, block by block, is called
_TO_NEXT_BLOCK = b"\xff\xff"
_FILE_NAME = re.compile(
    r"(?:[^\[<]*[\[<](?P<folders>.*?)(?<!\^)[\]>])?(?P<name>.*?)\.?(?:;(?P<version>\d{1,5}))?", re.S
)


def read(stream: Stream, findings: Findings) -> Iterator[Member]:
    file: _File | None = None
    position = 0
    for block in blocks.SaveSet(stream, findings).blocks():
        if block:
            position = block.position if block.stream is stream else position
            for record, start in blocks.records(block.data):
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
    file: _File | None, block: Block, record: Any, start: int, stream: Stream, position: int
) -> _File | None:
    """The file that a record starts or belongs to, if any."""
    if record.type == blocks.FILE:
        items = blocks.items(block.data[start : start + record.size])
        return _described(items, position) if _NAME in items else _File(Member.nameless(stream, position))
    if record.type == blocks.DISK_DATA:
        return file if file and file.member.name == _DISK else _File(_named(_DISK, position), first_block=0)
    if record.type != blocks.FILE_DATA:
        return None
    if file and file.owns(block, record):
        return file
    # The header of a block names the file that is under way at its start.
    if block.file_name and start == HEADER_BYTES + RECORD_BYTES and not block.bad:
        orphan = _File(_named(block.file_name, position))
        orphan.member.suffer(START_LOST)
        return orphan
    return _File(Member.nameless(stream, position), first_block=record.address)


class _File:
    """A file under way. `size` is None if it is unknown. `first_block` is the address of its first bytes."""

    def __init__(self, member: Member, size: int | None = None, first_block: int = 1) -> None:
        self.member, self.size, self._first_block = member, size, first_block
        self.met_loss = self.after_loss = False

    def _offset(self, record: Any) -> int:
        return int(record.address - self._first_block) * _DISK_BLOCK

    def owns(self, block: Block, record: Any) -> bool:
        offset = self._offset(record)
        if offset < self.member.size:
            return False
        if not self.after_loss:
            return offset == self.member.size or not block.bad
        is_within = offset < self.size if self.size is not None else not block.bad
        # A header has room for 127 characters of the name.
        return is_within and self.member.name[:127] == block.file_name

    def add(self, block: Block, record: Any, start: int) -> None:
        if record.type != blocks.FILE:
            length = min(record.size, len(block.data) - start)
            self.member.add(block.stream, block.position + start, length, self._offset(record))
        if block.bad:
            self.member.suffer(BAD_BLOCK)
        self.after_loss = False

    def finish(self, stream: Stream, findings: Findings) -> Member:
        member = self.member
        if self.size and not (member.extents or self.met_loss):
            # BACKUP does so for directories, and for files marked NOBACKUP.
            if not member.path[-1].endswith(".DIR"):
                message = f"{member.name} was saved without its {self.size:,} bytes"
                findings.warning("file-not-saved", message, "left it empty", stream.place(member.position))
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
    if len(items.get(_ATTRIBUTES, b"")) < ATTRIBUTES.sizeof():
        return _File(member)
    attributes, created = ATTRIBUTES.parse(items[_ATTRIBUTES]), _date(items.get(_CREATED))
    form = _FORMATS[attributes.format] if attributes.format < len(_FORMATS) else None
    member.text = partial(_text, form, attributes) if form else None
    member.details = {
        "record_format": form,
        "attributes": items[_ATTRIBUTES].hex(),
        "created": created and created.isoformat(timespec="seconds"),
    }
    end_block = attributes.end_block_high << 16 | attributes.end_block_low
    return _File(member, (end_block - 1) * _DISK_BLOCK + attributes.first_free_byte if end_block else None)


def _date(value: bytes | None) -> datetime | None:
    ticks = int.from_bytes((value or b"")[:8], "little")
    return date_or_none(1858, 11, 17, seconds_later=ticks / 10**7) if ticks else None


def _text(form: str, attributes: Any, file: BinaryIO, code: str) -> Iterator[str]:
    is_lines = attributes.flags & _CARRIAGE_CONTROL
    if form in ("variable", "VFC") or (form == "fixed" and is_lines and attributes.record_size):
        control = (attributes.control_bytes or 2) * (form == "VFC")
        for record in _file_records(file, attributes, form == "fixed"):
            line = "".join(plain_text(io.BytesIO(record[control:]), padded=bool(is_lines)))
            yield line if line.endswith("\n") and not is_lines else line + "\n"
    else:
        for text in plain_text(file, padded=form != "fixed"):
            yield text.replace("\r", "\n") if form == "stream CR" else text


def _file_records(file: BinaryIO, attributes: Any, fixed: bool) -> Iterator[bytes]:
    """The records of a file. Each starts at an even byte, and unless they are fixed, with its length."""
    while True:
        size, room = attributes.record_size, -file.tell() % _DISK_BLOCK
        if not fixed:
            length = file.read(2)
            if length == _TO_NEXT_BLOCK:
                file.read(-file.tell() % _DISK_BLOCK)
                continue
            if not length:
                return
            size = int.from_bytes(length, "little")
        elif attributes.flags & _NO_SPANNING and size > room:
            file.read(room)
        record = file.read(size)
        if fixed and not record:
            return
        if len(record) < size:
            raise NotText
        file.read(size % 2)
        yield record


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

    add(blocks.SUMMARY, _item_list({blocks.GROUP_SIZE_ITEM: group.to_bytes(2, "little")}))
    for name, content in files.items():
        last, free = divmod(len(content) + _DISK_BLOCK, _DISK_BLOCK)
        end = {"end_block_high": last >> 16, "end_block_low": last & 0xFFFF, "first_free_byte": free}
        attributes = ATTRIBUTES.build({"format": _FORMATS.index(form), "flags": _IMPLIED_LINE_END, **end})
        date = (46_217 * 86_400 * 10**7).to_bytes(8, "little")
        described = _item_list({_NAME: name.encode(), _ATTRIBUTES: attributes, _REVISED: date})
        room(len(described), "")
        add(blocks.FILE, described)
        content, done = content + bytes(-len(content) % _DISK_BLOCK), 0
        while done < len(content):
            taken = room(_DISK_BLOCK, name) // _DISK_BLOCK * _DISK_BLOCK
            add(blocks.FILE_DATA, content[done : done + taken], done // _DISK_BLOCK + 1)
            done += taken
    written: list[bytes] = []
    for first in range(0, len(bodies), group or len(bodies)):
        for name, body in bodies[first : first + (group or len(bodies))]:
            spare = size - HEADER_BYTES - len(body) - RECORD_BYTES
            filler = RECORD.build({"size": spare, "type": blocks.FILLER}) + bytes(spare)
            written.append(_block(blocks.DATA_BLOCK, len(written) + 1, name, bytes(body) + filler))
        if group:
            parity = blocks.xor_of(written[first + first // group :])[HEADER_BYTES:]
            written.append(_block(blocks.XOR_BLOCK, len(written) + 1, "", parity))
    return written


def _item_list(items: Mapping[int, bytes]) -> bytes:
    built = (ITEM.build({"size": len(value), "code": code, "value": value}) for code, value in items.items())
    return b"\1\1" + b"".join(built) + bytes(4)


def _block(kind: int, number: int, name: str, body: bytes) -> bytes:
    counted = (bytes([len(name)]) + name.encode()).ljust(128, b"\0")
    header = {"kind": kind, "number": number, "block_size": HEADER_BYTES + len(body), "file_name": counted}
    crc, header_check = blocks.checks(HEADER.build(header) + body)
    return bytes(HEADER.build({**header, "crc": crc, "header_check": header_check}) + body)
