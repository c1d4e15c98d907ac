"""Unix dump, of V7 and of BSD and its heirs, after dumprestor(5) and dump(5).

    | volume | bitmaps | inode | data ... | more of its map | data ... | inode | data ... | end |

A header has a checksum, the number of its own record, and a map with a byte for each record of the file: zero for a
hole. Data has no checksum, but the numbers of the headers on either side show whether it is all there. Names are
only in directories, which come first.
"""

from __future__ import annotations

import re
import struct
from collections.abc import Generator, Iterator, Mapping
from dataclasses import replace
from itertools import chain, islice, pairwise
from typing import NamedTuple

from formats.archives.blocks import (
    BAD_BLOCK,
    END_LOST,
    GAP,
    OUT_OF_STEP,
    START_LOST,
    is_damaged,
    is_loose,
    report_earlier_reel,
    report_end_missing,
)
from formats.archives.detection import DUMP_FORMS, DumpForm, dump_form
from formats.archives.gathering import fragment, matches, next_edge
from formats.archives.unix import kind_of, unix_text
from tapeio.archives import (
    About,
    Findings,
    Member,
    ReadAhead,
    Stream,
    date_or_none,
    plain_text,
    plural,
    report_loss,
)

_VOLUME, _INODE, _DUMPED, _MORE, _END, _CLEARED = range(1, 7)
_ROOT = 2
_LATER_FIELDS = struct.Struct("676x16s4x64s64x64s")  # label, file system and host, from 4.3BSD-Tahoe on
_FLAGS_AT, _ATTRIBUTES = 888, 0x8000  # Linux writes a file's extended attributes as a second inode
_LONGEST_DIRECTORY = 1 << 26
_DEEPEST = 200
_RUN = re.compile(rb"\0+|[^\0]+")


class _Header(NamedTuple):
    position: int
    type: int
    date: int
    volume: int
    number: int
    inode: int
    mode: int
    size: int
    modified: int
    held: bytes  # the map: for each record of the file, whether the dump holds it
    is_sound: bool


def _pdp11_long(number: int) -> int:
    """Swap the halves of 32 bits. A PDP-11 is little-endian, but stores the high word first."""
    return number >> 16 | (number & 0xFFFF) << 16


def _form(stream: Stream) -> DumpForm | None:
    magics = re.compile(rb"[\x6b\x6c]\xea|\xea\x6c")
    starts = (at - before for at in matches(stream, magics) for before in (18, 24, 26) if at >= before)
    return next(filter(None, (dump_form(stream.read(at, 1024).tobytes()) for at in starts)), None)


def _headers(stream: Stream, form: DumpForm) -> Iterator[_Header]:
    """The dump's headers, wherever they lie. Those of a dump that is a file in this one have another date."""
    read, last = ReadAhead(), None
    for at in matches(stream, re.compile(re.escape(form.magic)), form.magic_at):
        data = bytes(read(stream, at - form.magic_at, form.record))
        if len(data) < form.record:
            break
        kind, date, volume, number, inode, mode, size, modified, count = form.fields.unpack_from(data)
        if form.title == "V7":
            date, number, size, modified = map(_pdp11_long, (date, number, size, modified))
        elif form.title == "BSD, big-endian" and not size & 0xFFFFFFFF:  # Gould fills the first half only.
            size >>= 32
        position, is_sound = at - form.magic_at, form.is_header(data)
        # Without its checksum, a header is believed only if it has just the number that its place gives it.
        if not is_sound and not (last and position - last.position == (number - last.number) * form.record):
            continue
        volume = volume if is_sound or not last else last.volume
        is_next = last and date == last.date and (volume, number) > (last.volume, last.number)
        if not last or is_next or (last.type == _END and kind == _VOLUME):
            held = data[form.fields.size :][:count] if kind in (_INODE, _MORE) else b""
            if kind in (_DUMPED, _CLEARED):
                held = b"\1" * min(count, 1 << 20)
            last = _Header(position, kind, date, volume, number, inode, mode, size, modified, held, is_sound)
            yield last


def next_reel(before: Stream, after: Stream) -> Stream | None:
    """Reels of a set have the same date, and rising volume numbers."""
    if (form := dump_form(after.read(0, 1024).tobytes())) and (first := next(_headers(before, form), None)):
        second = next(_headers(after, form))
        return after if second.date == first.date and second.volume > first.volume else None
    return None


def read(stream: Stream, findings: Findings) -> Iterator[Member | About]:
    if form := _form(stream):
        yield from _Reader(stream, findings, form).members()


class _Reader:
    def __init__(self, stream: Stream, findings: Findings, form: DumpForm) -> None:
        self._stream, self._findings, self._form = stream, findings, form
        self._names: dict[int, list[tuple[int, str]]] = {}  # by inode: each directory, and the name in it
        self._folders: list[tuple[int, Member]] = []  # held back until all directories have been read
        self._seen: set[int] = set()
        self._dumped = b""  # a bit for each inode that the dump should hold
        self._offset = 0  # how far into the open file the maps have come

    def members(self) -> Iterator[Member | About]:
        stream, record = self._stream, self._form.record
        opening: _Header | None = None  # the header that opened `member`
        member, left, volume = None, b"", 0
        for header, following in pairwise(chain(_headers(stream, self._form), [None])):
            assert header
            if not volume:
                yield self._about(header)
                yield from fragment(stream, 0, header.position)
                if header.type != _VOLUME:
                    report_loss(self._findings, stream, 0, "the start of the dump is lost")
            if header.volume > volume + 1:
                report_earlier_reel(self._findings, stream)
            # A new reel's header may stand anywhere, even in the middle of a file's data.
            resumes = header.type == _VOLUME and header.volume == volume + 1 > 1
            volume = max(header.volume, 1)
            if not resumes and not (header.type == _MORE and opening and opening.inode == header.inode):
                if opening and member:
                    yield from self._close(opening, member)
                opening, member, self._offset = header, self._open(header), 0
            if member and not header.is_sound:
                member.suffer("its header has a wrong checksum")
            left = yield from self._fill(member, header, following, left if resumes else header.held)
            if not following:
                if opening and member:
                    yield from self._close(opening, member)
                yield from self._release_folders()
                self._report_absent(header)
                # Some writers fill the last block with what their buffer held.
                end = max(
                    header.position + record,
                    stream.size if is_loose(stream) else next_edge(stream, header.position),
                )
                if header.type == _END and not stream.is_blank(end, stream.size):
                    yield from fragment(stream, end, stream.size)

    def _about(self, header: _Header) -> About:
        about = About(
            form=self._form.title, date=date_or_none(1970, seconds_later=header.date), reel=header.volume
        )
        if self._form.title.startswith("BSD"):
            fields = _LATER_FIELDS.unpack_from(self._stream.read(header.position, 1024).tobytes())
            about.update(zip(("name", "file_system", "host"), map(unix_text, fields), strict=True))
        return about

    def _open(self, header: _Header) -> Member | None:
        """The member for the data after a header. The bitmap of dumped inodes gets one too, but only to be read."""
        if header.type not in (_INODE, _MORE, _DUMPED):
            return None
        if header.inode in self._seen and header.type != _DUMPED and self._form.title.startswith("BSD"):
            flags = self._stream.read(header.position + _FLAGS_AT, 4).tobytes()
            if int.from_bytes(flags, "big" if "big" in self._form.title else "little") & _ATTRIBUTES:
                return None
        modified = date_or_none(1970, seconds_later=header.modified)
        member = Member(
            f"inode {header.inode}", (), header.position, modified, plain_text, mode=header.mode & 0o777
        )
        member.kind = kind_of(header.mode)
        member.details = {"inode": header.inode}
        if header.type == _MORE:
            member.suffer(START_LOST)
        return member

    def _fill(
        self, member: Member | None, header: _Header, following: _Header | None, held: bytes
    ) -> Generator[Member, None, bytes]:
        """Give a member the records between two headers, and yield any that are not its own.

        Returns the part of the map that is left for the next reel.
        """
        stream, record = self._stream, self._form.record
        start, stop = header.position + record, following.position if following else stream.size
        end = start + (len(held) - held.count(0)) * record
        missing = (following.number - header.number) * record - (stop - header.position) if following else 0
        if following and following.type == _VOLUME and following.volume == header.volume + 1 and stop <= end:
            missing = (stop - start) % record
        # From here on, positions are those that the records would have had without the damage.
        edge = self._place_of(missing, header.position, stop)
        shift, edge = (0, stop) if edge is None else (missing, edge)
        own, fault = min(end, stop + shift), None
        if shift:
            fault = GAP if shift > 0 and edge < end else None
        elif missing < 0 or (missing and stop + missing <= end):
            fault = OUT_OF_STEP
        elif missing or (not following and stop >= end + record):
            # The header after this file is lost too. So the gap, of `missing` bytes, starts at most that far before
            # the file's end, and only what lies before it is surely this file's.
            likely = next_edge(stream, max(header.position, end - missing if missing else 0))
            own = min(own, max(start, likely if likely <= end else next_edge(stream, header.position)))
            fault = END_LOST if own < end else None
        if member and fault and end > start:
            member.suffer(fault)
        if missing > 0 and stop + missing > end and header.type != _END:
            report_loss(self._findings, stream, min(own, edge), f"{missing:,} bytes of the dump are missing")
        used = 0
        for run in _RUN.findall(held):
            size = min(len(run) * record, own - start) if run[0] else len(run) * record
            if run[0] and member:
                after = max(start, edge + max(shift, 0))
                member.add(stream, start, min(size, edge - start), self._offset)
                member.add(stream, after - shift, start + size - after, self._offset + after - start)
            start, used = start + size * bool(run[0]), used + size // record
            self._offset += size
            if size < len(run) * record:
                break
        if header.type != _END:
            yield from fragment(stream, own if own < edge else max(edge, own - shift), stop)
        return held[used:]

    def _place_of(self, missing: int, start: int, stop: int) -> int | None:
        """The end of a short block that lacks just so many bytes, or of a repeated one that adds them."""
        stream = self._stream
        if not missing or is_loose(stream):
            return None
        low, high = stream.starts.searchsorted([start, stop], "right")
        full = max(stream.length_counts())
        for index in range(max(low, 1), high):
            edge, length = int(stream.starts[index]), stream.lengths[index - 1]
            if missing > 0 and length + missing == full:
                return edge
            if length == -missing and stream[index - 1] == stream[index]:
                message = "a block of the dump was written twice"
                self._findings.warning("file-in-doubt", message, "used its first copy", stream.place(edge))
                return edge
        return None

    def _close(self, header: _Header, member: Member) -> Iterator[Member]:
        stream = self._stream
        if header.type == _DUMPED:
            self._dumped = _content(member)
            return
        self._seen.add(header.inode)
        if header.inode < _ROOT and not header.size:  # the file system's list of bad blocks
            return
        if member.kind != "special":
            member.truncate(header.size)
            if self._offset >= header.size:
                member.end_in_hole(stream, header.size)
            elif not member.faults:
                member.suffer(f"{header.size - self._offset:,} of its {header.size:,} bytes are missing")
        if any(is_damaged(stream, at, size) for _, size, _, at in member.extents if size):
            member.suffer(BAD_BLOCK)
        if member.kind == "folder":
            for inode, name in self._entries(_content(member)):
                if inode and name not in ("", ".", ".."):
                    self._names.setdefault(inode, []).append((header.inode, name))
            if member.faults:
                report_loss(
                    self._findings, stream, header.position, "a directory is damaged, so names may be wrong"
                )
            self._folders.append((header.inode, replace(member, extents=[], faults=[])))
            return
        if member.kind == "symlink":
            member.link, member.extents = unix_text(_content(member)[:4096]), []
        yield from self._release_folders()
        yield from self._named(header.inode, member)

    def _entries(self, data: bytes) -> Iterator[tuple[int, str]]:
        if not self._form.title.startswith("BSD"):
            for inode, name in struct.iter_unpack("<H14s", data[: len(data) // 16 * 16]):
                yield inode, unix_text(name)
            return
        at, entry = 0, struct.Struct(self._form.fields.format[0] + "IH2x")
        while at + entry.size < len(data):
            inode, length = entry.unpack_from(data, at)
            if length > entry.size and length % 4 == 0:
                yield inode, unix_text(data[at + entry.size : at + min(length, 264)])
                at += length
            else:  # No entry crosses a disk sector, so the next one starts afresh.
                at += 512 - at % 512

    def _release_folders(self) -> Iterator[Member]:
        for inode, folder in self._folders:
            if inode != _ROOT:
                yield next(self._named(inode, folder))
        self._folders.clear()

    def _named(self, inode: int, member: Member) -> Iterator[Member]:
        """The member under each of its names. Where a directory is lost, the inode's number stands for a name."""
        for parent, name in self._names.get(inode) or [(_ROOT, f"inode {inode}")]:
            path = [name]
            while parent != _ROOT and len(path) < _DEEPEST:
                parent, name = self._names.get(parent, [(_ROOT, f"inode {parent}")])[0]
                path.insert(0, name)
            yield replace(member, name="/".join(path), path=path)

    def _report_absent(self, last: _Header) -> None:
        """Name the files that the directories and the bitmap promise, and the tape lacks."""
        absent = [
            inode
            for inode in sorted(self._names.keys() - self._seen)
            if int.from_bytes(self._dumped[(inode - 1) // 8 : (inode + 7) // 8]) >> (inode - 1) % 8 & 1
        ]
        if absent:
            names = (next(self._named(inode, Member("", (), 0))).name for inode in absent)
            listed = ", ".join(islice(names, 10)) + ", ..." * (len(absent) > 10)
            what = f"the dump lacks {plural(len(absent), 'file')} that its directories name: {listed}"
            report_loss(self._findings, self._stream, last.position, what)
        if last.type != _END:
            report_end_missing(self._findings, self._stream)


def _content(member: Member) -> bytes:
    copy = replace(member, extents=list(member.extents))
    copy.truncate(_LONGEST_DIRECTORY)
    return b"".join(stream.read(at, size).tobytes() for _, size, stream, at in copy.extents)


def write(
    files: Mapping[str, bytes], title: str = "BSD, little-endian", block: int = 10, reel: int = 0
) -> list[list[bytes]]:
    """The blocks of each reel of a dump of these files, which lie in the root and are dated 1 June 1985.

    A block has `block` records, and a reel has `reel` blocks, or all. Records of zeros become holes, and files with
    the same bytes become one inode.
    """
    form, volume = DUMP_FORMS[title], 1
    records: list[bytes] = []
    order, size = form.fields.format[0], form.record

    def header(kind: int, inode: int = 0, mode: int = 0, length: int = 0, held: bytes = b"") -> bytes:
        date, number = 486_432_000, len(records)
        if title == "V7":
            date, number, length = map(_pdp11_long, (date, number, length))
        fields = form.fields.pack(kind, date, volume, number, inode, mode, length, date, len(held))
        data, width = bytearray((fields + held).ljust(size, b"\0")), len(form.magic)
        data[form.magic_at : form.magic_at + width] = form.magic
        checksum = (84446 - sum(form.words.unpack(data))) % (1 << 8 * width)
        struct.pack_into(order + form.words.format[-1], data, form.magic_at + width, checksum)
        return bytes(data)

    def put(data: bytes | tuple) -> None:
        nonlocal volume
        if reel and records and len(records) % (reel * block) == 0:
            volume += 1
            records.append(header(_VOLUME))
        records.append(data if isinstance(data, bytes) else header(*data))

    def entry(name: str, inode: int) -> bytes:
        if not title.startswith("BSD"):
            return struct.pack("<H14s", inode, name.encode())
        return struct.pack(order + "IHH56s", inode, 64, len(name), name.encode())

    inodes = {content: inode for inode, content in enumerate(dict.fromkeys(files.values()), _ROOT + 1)}
    entries = {".": _ROOT, "..": _ROOT} | {name: inodes[content] for name, content in files.items()}
    root = b"".join(entry(*each) for each in entries.items())
    put((_VOLUME,))
    for kind in (_CLEARED, _DUMPED):
        put((kind, len(inodes) + _ROOT, 0, 0, b"\0"))
        put(((1 << len(inodes) + _ROOT) - 2).to_bytes(size, "little"))
    for content, inode in [(root, _ROOT), *inodes.items()]:
        pieces = [content[at : at + size].ljust(size, b"\0") for at in range(0, len(content), size)]
        for at in range(0, len(pieces) or 1, 128):
            mode, held = 0o40755 if inode == _ROOT else 0o100644, bytes(any(p) for p in pieces[at : at + 128])
            put((_MORE if at else _INODE, inode, mode, len(content), held))
            for piece in filter(any, pieces[at : at + 128]):
                put(piece)
    put((_END,))
    while len(records) % block:
        put((_END,))
    blocks = [b"".join(records[at : at + block]) for at in range(0, len(records), block)]
    return [blocks[at : at + (reel or len(blocks))] for at in range(0, len(blocks), reel or len(blocks))]
