"""cpio in its binary, odc, newc and crc forms, after cpio(5).

    | header | name | data | header | name | data | ... | header | TRAILER!!! |

Only the crc form has a checksum. In the others, a file is known to be whole when the next header is where its size
says. `detection.cpio_header` reads the headers.
"""

from __future__ import annotations

import re
import stat
import struct
from collections.abc import Iterator, Mapping

import numpy as np

from formats.archives.blocks import (
    BAD_BLOCK,
    END_LOST,
    OUT_OF_STEP,
    is_damaged,
    is_loose,
    report_end_missing,
)
from formats.archives.detection import CPIO_LONGEST_HEADER, CPIO_MAGICS, CPIO_TRAILER, CpioHeader, cpio_header
from formats.archives.gathering import fragment, matches, next_edge
from formats.archives.unix import kind_of, path_parts, unix_text
from tapeio.archives import About, Findings, Member, ReadAhead, Stream, date_or_none, plain_text, report_loss

_ANY_MAGIC = re.compile(b"|".join(map(re.escape, CPIO_MAGICS)))
_FILLED = re.compile(rb"[^\0]")
_UNIT, _USUAL_BLOCK, _SHORTEST_HEADER = 512, 5120, 26


def read(stream: Stream, findings: Findings) -> Iterator[Member | About]:
    return _Reader(stream, findings).members()


def next_reel(before: Stream, after: Stream) -> Stream | None:
    """A reel continues one that has no trailer, if a header stands where the last entry of that one ends."""
    reader, last = _Reader(before, Findings()), None
    position = reader.search(0)
    while header := reader.header(position):
        last, end = (position, header), position + header.end
        position = end if reader.header(end) else reader.search(end)
    if not last or last[1].name == CPIO_TRAILER:
        return None
    end = last[0] + last[1].end
    joint = before.read(end, CPIO_LONGEST_HEADER).tobytes()
    header = cpio_header(joint + after.read(max(0, end - before.size), CPIO_LONGEST_HEADER).tobytes())
    return after if end > before.size + after.size or (header and header.form == last[1].form) else None


class _Reader:
    def __init__(self, stream: Stream, findings: Findings) -> None:
        self._stream, self._findings, self._read = stream, findings, ReadAhead()
        self._form: str | None = None
        self._pads_with_zeros = False
        self._block = _USUAL_BLOCK if is_loose(stream) else max(stream.length_counts(), default=0)
        self._linked: dict[tuple[int, ...], Member] = {}
        # newc stores a file's data only with the last of its names.
        self._waiting: dict[tuple[int, ...], list[Member]] = {}
        self._doubted: set[tuple[int, ...]] = set()  # those that were waiting when something was lost

    def header(self, position: int) -> CpioHeader | None:
        header = cpio_header(self._read(self._stream, position, CPIO_LONGEST_HEADER))
        return header if header and self._form in (None, header.form) else None

    def search(self, start: int) -> int:
        """The position of the next header, or else the stream's end."""
        return next(filter(self.header, matches(self._stream, _ANY_MAGIC, start)), self._stream.size)

    def members(self) -> Iterator[Member | About]:
        stream, position = self._stream, 0
        header, is_closed = self.header(0), False
        while position < stream.size:
            if not header:
                following = self.search(position)
                report_loss(self._findings, stream, position, "no cpio header is where one should be")
                yield from fragment(stream, position, following)
                self._doubted.update(self._waiting)
                position, header = following, self.header(following)
            elif is_closed := header.name == CPIO_TRAILER:
                yield from self._release_waiting()
                self._form = None
                header = self.header(position := self._after_trailer(position + header.end))
            else:
                if not self._form:
                    yield About(form=header.form)
                self._form, member = header.form, _member(header, position)
                position, following_header = self._fill(member, header)
                yield from self._with_links(member, header)
                header = following_header
        if not is_closed:
            self._doubted.update(self._waiting)
            yield from self._release_waiting()
            report_end_missing(self._findings, stream)

    def _after_trailer(self, end: int) -> int:
        """Where more follows a trailer. The rest of its block may hold whatever the writer's buffer did."""
        stream = self._stream
        filled = next(matches(stream, _FILLED, end), stream.size)
        if filled % _UNIT == 0 and self.header(filled):
            return filled
        end = end + -end % self._block if is_loose(stream) else next_edge(stream, end - 1)
        return stream.size if stream.is_blank(end, stream.size) else max(end, filled)

    def _fill(self, member: Member, header: CpioHeader) -> tuple[int, CpioHeader | None]:
        """Give a member its bytes. Returns where they end, and the header there, if there is one."""
        stream, position = self._stream, member.position
        start, end = position + header.start, position + header.end
        following = self.header(end)
        member.add(stream, start, min(header.size, stream.size - start))
        is_summed = header.form == "crc" and member.kind == "file" and header.size > 0
        chunks = member.chunks(self._read) if is_summed else ()
        agrees = (
            sum(int(np.frombuffer(each, np.uint8).sum()) for _, each in chunks) % 2**32 == header.checksum
        )
        if (
            not following
            and not (is_summed and agrees)
            and (loss := self._loss(position, start + header.size))
        ):
            # If the next header is early by a whole number of blocks, the loss lies inside this file, which keeps
            # all up to that header. Otherwise the file is cut where the loss may start.
            found = self.search(max(start, next_edge(stream, position)))
            is_own = found < end and (found == stream.size or (end - found) % self._block == 0)
            end = max(start, found if is_own else min(found, loss))
            member.truncate(end - start)
            member.suffer(OUT_OF_STEP if found < stream.size else END_LOST)
            following = self.header(end)
        elif is_summed and not agrees:
            member.suffer("its checksum is wrong")
        elif header.form == "newc" and any(
            self._read(stream, start + header.size, end - start - header.size)
        ):
            # The padding is not zeros. So blocks may be lost, and a later header lie here by chance.
            member.suspicion = OUT_OF_STEP if self._pads_with_zeros else None
        elif end > start + header.size:
            self._pads_with_zeros = True
        member.may_hide_loss = header.size > 0 and not is_summed
        if is_damaged(stream, position, header.start + member.size):
            member.suffer(BAD_BLOCK)
        if member.kind != "file":
            if member.kind == "symlink":
                member.link = unix_text(stream.read(start, min(member.size, 4096)).tobytes())
            member.extents.clear()
        return end, following

    def _loss(self, position: int, end: int) -> int:
        """No header follows the entry between these positions. Where in it may bytes be lost? 0 if nowhere."""
        stream = self._stream
        if end > stream.size or (is_loose(stream) and end + CPIO_LONGEST_HEADER // 16 < stream.size):
            return min(end, stream.size)
        if is_loose(stream):  # The file stops in the next header, or just before it.
            rest = stream.read(end, 12).tobytes().lstrip(b"\0")
            return 0 if any(rest[: len(magic)] == magic[: len(rest)] for magic in CPIO_MAGICS) else end
        first, last = stream.starts.searchsorted([position, end - 1], "right") - 1
        short = np.flatnonzero(stream.lengths[first:last] < self._block)
        if len(short):
            return int(stream.starts[first + short[0] + 1])
        is_explained = is_damaged(stream, end, _SHORTEST_HEADER) or end == stream.size
        return 0 if first == last or is_explained else int(stream.starts[last])

    def _with_links(self, member: Member, header: CpioHeader) -> Iterator[Member]:
        """The member, and any earlier names that waited for its data."""
        if header.links < 2 or member.kind != "file":
            yield member
            return
        key = (*header.identity, header.modified)
        first = self._linked.get(key)
        if header.size:
            # Old forms store the data with each name, and cut inode numbers short, so only the bytes prove a link.
            if first and not (first.faults or member.faults) and _same_bytes(first, member):
                member.extents = first.extents
            first = self._linked[key] = member
        elif header.form in ("newc", "crc") and not first:
            self._waiting.setdefault(key, []).append(member)
            return
        for each in (*self._waiting.pop(key, ()), member):
            if first and each is not first and header.form in ("newc", "crc"):
                each.extents, each.faults = first.extents, [*dict.fromkeys(each.faults + first.faults)]
            yield each

    def _release_waiting(self) -> Iterator[Member]:
        """The names whose data never came. They are empty files, unless something was lost after them."""
        for key, members in self._waiting.items():
            for member in members:
                if key in self._doubted:
                    member.suffer("its data was stored under another name, which may be lost")
                yield member
        self._waiting.clear()
        self._linked.clear()


def _member(header: CpioHeader, position: int) -> Member:
    name, modified = unix_text(header.name), date_or_none(1970, seconds_later=header.modified)
    kind = kind_of(header.mode)
    return Member(name, path_parts(name), position, modified, plain_text, kind, mode=header.mode & 0o777)


def _same_bytes(one: Member, other: Member) -> bool:
    pairs = zip(one.chunks(), other.chunks(), strict=False)
    return one.size == other.size and all(bytes(mine[1]) == bytes(theirs[1]) for mine, theirs in pairs)


def write(files: Mapping[str, bytes], form: str = "odc", block: int = _USUAL_BLOCK) -> list[bytes]:
    """The blocks of a cpio of these files, all dated 1 June 1985. `form` is a value of `CPIO_MAGICS`."""
    data, date, mode = bytearray(), 486_432_000, stat.S_IFREG | 0o644
    magic = next(magic for magic, name in CPIO_MAGICS.items() if name == form)
    for inode, (name, content) in enumerate([*files.items(), (CPIO_TRAILER.decode(), b"")], 1):
        stored, size = name.encode() + b"\0", len(content)
        if form == "odc":
            unit, octal = 1, b"%06o" * 7 + b"%011o%06o%011o"
            fields = octal % (0, inode, mode, 0, 0, 1, 0, date, len(stored), size)
        elif form.startswith("binary"):
            words = 0, inode, mode, 0, 0, 1, 0, *divmod(date, 1 << 16), len(stored), *divmod(size, 1 << 16)
            unit, fields = 2, struct.pack("<12H" if "little" in form else ">12H", *words)
        else:
            unit, checksum = 4, sum(content) % 2**32 if form == "crc" else 0
            fields = b"%08X" * 13 % (inode, mode, 0, 0, 1, date, size, 0, 0, 0, 0, len(stored), checksum)
        for part in (magic + fields + stored, content):
            data += part + bytes(-len(part) % unit)
    return [bytes(data[at : at + block]).ljust(block, b"\0") for at in range(0, len(data), block)]
