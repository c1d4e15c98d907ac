"""Prime MAGSAV, in its old form and as DRB. The layout is from real tapes, and from Jim Wilcoxson's magrst.

    old   | header | mark | name | data | data | ... | name | data | ... | end |
    DRB   | LSR: start, data | LSR: data, data, end, start, data | ...

Blocks are numbered and state their lengths. Nothing has a checksum, and nothing gives a file's size.
"""

from __future__ import annotations

import re
import struct
from collections.abc import Iterator, Mapping
from datetime import datetime
from itertools import chain, pairwise
from typing import BinaryIO, NamedTuple

from formats.archives.blocks import (
    BAD_BLOCK,
    END_LOST,
    GAP,
    Located,
    block_at,
    is_loose,
    located,
    report_earlier_reel,
    report_end_missing,
)
from formats.archives.detection import DRB_BLOCK, MAGSAV_HEADER, MAGSAV_NAME
from formats.archives.gathering import CHUNK, Piece, gathered, matches
from tapeio.archives import About, Findings, Member, NotText, Stream, date_or_none, report_loss

_OLD = struct.Struct(">HHH")  # number, words, type
_DATA, _NAME, _HEADER, _END = 1, 2, 4, 5
_LEVEL = struct.Struct(">2x32s5xBI4x")  # one level of a path: name, type, date
_LEAST_FULL_BLOCK = 1000
_OLD_FOLDERS, _OLD_ACCESS_LIST = (2, 3, 4, 5), 6

_DRB = struct.Struct(">4sHHIIHH")  # LSR, version, save, date, number, words, records
_DRB_RECORD = struct.Struct(">BBH")  # type, version, words
_START_OBJECT, _FILE_DATA, _END_OBJECT = 2, 5, 7
_OBJECT = struct.Struct(">4xHI88xH")  # kind, date, length of the path that follows
_DRB_FOLDERS, _DRB_ACCESS_LIST = (1, 3, 6, 8), 4
_TROUBLE = 0xF800  # in the status that ends an object

_WITHOUT_BIT_7, _WITH_BIT_7 = bytes(range(128)) * 2, bytes(range(128, 256)) * 2
_JUNE_1985 = (85 << 9 | 6 << 5 | 1) << 16
_LABELS = b"VOL", b"HDR", b"UHL", b"EOF", b"EOV", b"UTL"


class _Block(NamedTuple):
    """A block, less its header. `number` is None if the header makes no sense, and then `data` is all of it."""

    position: int
    data: bytes
    bad: bool
    number: int | None = None
    type: int = 0


def _header(data: bytes, is_drb: bool) -> tuple[int, int, int] | None:
    """A block's number, length in bytes, and type; for DRB, its count of records."""
    if is_drb and DRB_BLOCK.match(data):
        number, words, kind = _DRB.unpack_from(data)[4:]
        return (number, 2 * words, kind) if 2 * words >= _DRB.size else None
    number, words, kind = _OLD.unpack_from(data.ljust(_OLD.size, b"\0"))
    return (number, 2 * words, kind) if not is_drb and 1 <= kind <= _END and 3 <= words <= 16384 else None


def _loose_blocks(stream: Stream, is_drb: bool) -> Iterator[Located]:
    """Find the blocks in a disk file. One is whole if another follows where it says that it ends."""
    at = 0
    while at < stream.size:
        header = _header(stream.read(at, _DRB.size).tobytes(), is_drb)
        end = at + header[1] if header else at
        after = stream.read(end, _DRB.size).tobytes()
        is_whole = header and (
            not after
            or _header(after, is_drb)
            or after.startswith(_LABELS)
            or (header[2] == _END and not is_drb)
        )
        if not is_whole:
            end = next(matches(stream, DRB_BLOCK if is_drb else MAGSAV_NAME, at + 1), stream.size)
        block = block_at(stream, at, min(end, at + CHUNK))
        yield block._replace(bad=block.bad or not (is_whole or MAGSAV_HEADER.match(block.data)))
        at += len(block.data)


def _blocks(stream: Stream, is_drb: bool) -> Iterator[_Block]:
    """The blocks. Of one that was written twice, only the better copy is given."""
    last = None
    for position, data, bad in _loose_blocks(stream, is_drb) if is_loose(stream) else located(stream):
        block = _Block(position, data, True)
        if header := _header(data, is_drb):
            number, size, kind = header
            # A tape header may have a boot program after it, and a drive may pad a short block.
            is_long = len(data) > max(size, 24) and (is_drb or kind != _HEADER)
            body = data[_DRB.size if is_drb else _OLD.size : size]
            block = _Block(position, body, bad or is_long or len(data) < size, number, kind)
        elif data.startswith(_LABELS):
            continue
        if last and header and block[3:] == last[3:] and (last.bad or block.bad or last.data == block.data):
            last = block if last.bad else last
            continue
        if last:
            yield last
        last = block
    if last:
        yield last


def read(stream: Stream, findings: Findings) -> Iterator[Member | About]:
    about, heads = About(), stream.rows(stream.starts[:16], _DRB.size)
    drb = next(filter(None, (DRB_BLOCK.match(head.tobytes()) for head in heads)), None)
    if drb:
        about.update(form="DRB", date=_date(_DRB.unpack(drb[0])[3]))
    yield from gathered(stream, _drb(stream, findings) if drb else _old(stream, findings, about))
    yield about


def next_reel(before: Stream, after: Stream) -> Stream | None:
    """`after`, if it opens with the header of the save's next reel, or in DRB with its next block."""
    if is_loose(before) or not len(before):
        return None
    last, following = before.read(int(before.starts[-1]), 24).tobytes(), after.read(0, 24).tobytes()
    if DRB_BLOCK.match(following) and DRB_BLOCK.match(last):
        earlier, later = _DRB.unpack_from(last), _DRB.unpack_from(following)
        return after if later[2] == earlier[2] and later[4] == earlier[4] + 1 else None
    if not MAGSAV_HEADER.match(following) or last[4:6] == _END.to_bytes(2):
        return None
    heads = before.rows(before.starts, 18)
    reels = [int.from_bytes(head[16:].tobytes()) for head in heads[heads[:, 5] == _HEADER]]
    return after if reels[-1:] == [int.from_bytes(following[16:18]) - 1] else None


def _old(stream: Stream, findings: Findings, about: About) -> Iterator[Piece]:
    member: Member | None = None
    expected: int | None = 1
    reel, is_closed, may_go_on = 0, False, False
    full, room = 0, stream.size  # the data in a full block, and how many more zeros may stand for lost ones
    for block, following in pairwise(chain(_blocks(stream, False), [None])):
        assert block
        if block.type == _HEADER:
            text, number = _text(block.data[2:8] + block.data[12:18]), int.from_bytes(block.data[10:12])
            month, day, year = (
                map(int, re.findall("..", text[:6])) if re.match("[0-9]{6}", text) else (0, 0, 0)
            )
            about |= {"name": text[6:], "date": date_or_none(_year(year), month, day), "reel": number} | about
            if number > 1 and number != reel + 1:
                report_earlier_reel(findings, stream)
                if member and may_go_on:
                    member.suffer(END_LOST)
                member = None
            reel, expected = number, 1 if number <= 1 else None
            continue
        # A wrong number in a flagged block is more likely to be damage than a gap.
        is_astray = (
            following and expected is not None and following.number == expected + 1 != (block.number or 0) + 1
        )
        if block.number is None or (block.bad and is_astray):
            yield Member.nameless(stream, block.position), block.data
            continue
        if lost := (block.number - expected) % 65536 if expected is not None else 0:
            # Only a file's last block is short. So if one block is lost between a full block and more data, it was
            # a full block of this file, and zeros keep the later bytes in place.
            is_inside = lost == 1 and block.type == _DATA and may_go_on and 0 < full < room
            if member and may_go_on:
                member.suffer(GAP)
            if member and is_inside:
                yield member, bytes(full) * (member.kind == "file")
                room -= full
            else:
                report_loss(
                    findings, stream, block.position, f"blocks are missing before number {block.number:,}"
                )
                member = None
        expected, is_closed = block.number + 1, block.type == _END
        if block.type == _NAME:
            member, may_go_on = _old_member(stream, block), True
            yield member, b""
        elif block.type == _DATA:
            member = member or Member.nameless(stream, block.position)
            may_go_on = member.kind == "file" and (
                block.bad or len(block.data) >= max(full, _LEAST_FULL_BLOCK)
            )
            full = max(full, len(block.data)) if may_go_on and not block.bad else full
            yield member, block.data * (member.kind == "file")
        if member and block.bad and not is_closed and (member.kind == "file" or block.type == _NAME):
            member.suffer(BAD_BLOCK)
        member = None if is_closed else member
    if not is_closed:
        if member and may_go_on:
            member.suffer(END_LOST)
        report_end_missing(findings, stream)


def _old_member(stream: Stream, block: _Block) -> Member:
    levels = list(_LEVEL.iter_unpack(block.data[: len(block.data) // _LEVEL.size * _LEVEL.size]))
    if not levels or (len(block.data) % _LEVEL.size and block.bad):
        return Member.nameless(stream, block.position)
    # The files of a segment directory have numbers, and no names or dates.
    path = [_text(name) if any(name[:2]) else str(int.from_bytes(name[2:4])) for name, _, _ in levels]
    date = next((date for name, _, date in reversed(levels) if any(name[:2])), 0)
    member = Member(">".join(path), path, block.position, _date(date), _lines)
    kind = levels[-1][1]
    member.kind = "folder" if kind in _OLD_FOLDERS else "special" if kind == _OLD_ACCESS_LIST else "file"
    return member


def _drb(stream: Stream, findings: Findings) -> Iterator[Piece]:
    member: Member | None = None
    expected = 1
    for position, data, bad, number, count in _blocks(stream, True):
        if number not in (expected, None) and (member or number != 1):
            report_loss(findings, stream, position, f"blocks are missing before number {number:,}")
            if member:
                member.suffer(GAP)
            member = None
        expected, at = (expected if number is None else number) + 1, 0
        while count and at + _DRB_RECORD.size <= len(data):
            kind, version, words = _DRB_RECORD.unpack_from(data, at)
            record = data[at : at + 2 * words]
            if words < 2 or (bad and version not in (1, 128)):
                break
            at, count = at + 2 * words, count - 1
            if kind == _START_OBJECT:
                if member:
                    member.suffer(END_LOST)
                opened = _drb_member(stream, position, record)
                member = opened if opened.kind == "file" else None
                yield opened, b""
            elif kind == _FILE_DATA:
                member = member or Member.nameless(stream, position)
                if (size := int.from_bytes(record[4:8])) > len(record) - 8:
                    member.suffer(BAD_BLOCK)
                yield member, record[8 : 8 + size]
            if member and bad:
                member.suffer(BAD_BLOCK)
            if member and kind == _END_OBJECT:
                if (status := int.from_bytes(record[4:6])) & _TROUBLE:
                    member.suffer(f"MAGSAV had trouble in saving it, with status {status:04X}")
                member = None
        if count or number is None or at > len(data):
            report_loss(findings, stream, position, "a block is short or garbled")
            yield Member.nameless(stream, position), data[at:]
            if member:
                member.suffer(BAD_BLOCK)
            member = None
    if member:
        member.suffer(END_LOST)


def _drb_member(stream: Stream, position: int, record: bytes) -> Member:
    kind, date, length = _OBJECT.unpack_from(record.ljust(_OBJECT.size, b"\0"))
    if not 0 < length <= len(record) - _OBJECT.size:
        return Member.nameless(stream, position)
    name = _text(record[_OBJECT.size : _OBJECT.size + length])
    member = Member(name, name.removeprefix("<").split(">"), position, _date(date), _lines)
    member.kind = "folder" if kind in _DRB_FOLDERS else "special" if kind == _DRB_ACCESS_LIST else "file"
    return member


def _text(data: bytes) -> str:
    return data.translate(_WITHOUT_BIT_7).decode().rstrip()


def _year(stated: int) -> int:
    """Years count from 1900, and some systems start again at 2000."""
    return stated + (2000 if stated < 70 else 1900)


def _date(packed: int) -> datetime | None:
    return date_or_none(
        _year(packed >> 25), packed >> 21 & 15, packed >> 16 & 31, seconds_later=4 * (packed & 0xFFFF)
    )


# The end of a line, or a count of blanks.
_SPECIAL = re.compile(rb"\x8a|\x91.", re.DOTALL)
_LOW = bytes(range(1, 128))


def _lines(file: BinaryIO, code: str) -> Iterator[str]:
    """Prime's text has bit 7 set, counts runs of blanks, and fills each line out to a whole word."""
    while data := file.read(CHUNK):
        for _ in range(CHUNK // 2):  # A count must stay with the mark before it.
            if not data.endswith(b"\x91") or not (word := file.read(2)):
                break
            data += word
        pieces, at = [], 0
        while found := _SPECIAL.search(data, at):
            is_end = len(found[0]) == 1
            pieces += [data[at : found.start()], b"\x8a" if is_end else b"\xa0" * found[0][1]]
            at = found.end() + (is_end and found.end() % 2)
        text = b"".join(pieces) + data[at:]
        if 20 * len(text.translate(None, _LOW)) < 19 * len(text):
            raise NotText
        yield text.translate(_WITHOUT_BIT_7).decode()


def prime_text(text: str) -> bytes:
    """For the writers: lines as Prime stores them."""
    lines = (line.encode().translate(_WITH_BIT_7) for line in text.splitlines(keepends=True))
    counted = (re.sub(rb"\xa0{3,255}", lambda run: bytes([0x91, len(run[0])]), line) for line in lines)
    return b"".join(line + bytes(len(line) % 2) for line in counted)


def write_old(files: Mapping[str, bytes]) -> list[list[bytes]]:
    """The two tape files of a save of these files, named like DIR>NAME and dated 1 June 1985."""
    contents = []
    for name, content in files.items():
        *folders, own = (part.ljust(32).encode().translate(_WITH_BIT_7) for part in name.split(">"))
        levels = [_LEVEL.pack(part, 5, _JUNE_1985) for part in folders] + [_LEVEL.pack(own, 0, _JUNE_1985)]
        contents += [
            (_NAME, b"".join(levels)),
            *((_DATA, content[at : at + 2042]) for at in range(0, len(content), 2042)),
        ]
    numbered = enumerate([*contents, (_END, b"")], 1)
    header = _OLD.pack(1, 12, _HEADER) + b"\xc0\0" + b"060185".translate(_WITH_BIT_7) + b"\0\0\0\1"
    blocks = [_OLD.pack(number % 65536, 3 + len(data) // 2, kind) + data for number, (kind, data) in numbered]
    return [[header + b"OCEAN ".translate(_WITH_BIT_7)], blocks]


def write_drb(files: Mapping[str, bytes]) -> list[bytes]:
    """The blocks of a save of these files, named like <DISK>DIR>NAME and dated 1 June 1985."""
    groups: list[list[bytes]] = [[]]
    for name, content in files.items():
        start = _OBJECT.pack(2, _JUNE_1985, len(name))[4:] + name.encode().translate(_WITH_BIT_7)
        pieces = (content[at : at + 1024] for at in range(0, len(content), 1024))
        data = [(_FILE_DATA, len(piece).to_bytes(4) + piece) for piece in pieces]
        for kind, body in [(_START_OBJECT, start), *data, (_END_OBJECT, bytes(2))]:
            if sum(map(len, groups[-1])) + len(body) > 3000:
                groups.append([])
            groups[-1].append(_DRB_RECORD.pack(kind, 1, (len(body) + 5) // 2) + body + bytes(len(body) % 2))
    mark = b"LSR ".translate(_WITH_BIT_7)
    return [
        _DRB.pack(mark, 1, 1, _JUNE_1985, number, 10 + sum(map(len, group)) // 2, len(group))
        + b"".join(group)
        for number, group in enumerate(groups, 1)
    ]
