"""tar, in its V7, ustar, pax and GNU forms, after tar(5).

Nothing in a tar numbers its blocks or checks its data. A loss shows only when the next header is not where a
file's size puts it.
"""

from __future__ import annotations

import io
import re
import tarfile
from collections.abc import Iterator, Mapping

import numpy as np

from formats.archives.blocks import BAD_BLOCK
from formats.archives.detection import TAR_CHECKSUM, TAR_CHECKSUM_AT
from formats.archives.detection import TAR_UNIT as UNIT
from tapeio.archives import Findings, Member, Stream, date_or_none, plain_text, report_loss

_USUAL_BLOCK = 20 * UNIT
_WINDOW = 128 * UNIT
_LONGEST_EXTENSION = 1 << 20
_GNU_EXTENSIONS = {tarfile.GNUTYPE_LONGNAME: "path", tarfile.GNUTYPE_LONGLINK: "linkpath"}
_EXTENSIONS = (*_GNU_EXTENSIONS, tarfile.XHDTYPE, tarfile.XGLTYPE, tarfile.SOLARIS_XHDTYPE)
_VOLUME_LABEL, _CONTINUED, _DUMPED_FOLDER = b"V", b"M", b"D"
_WITHOUT_DATA = (
    tarfile.LNKTYPE,
    tarfile.SYMTYPE,
    tarfile.DIRTYPE,
    tarfile.CHRTYPE,
    tarfile.BLKTYPE,
    tarfile.FIFOTYPE,
)
_PAX_FIELD = re.compile(rb"(\d{1,7}) ([^=\n]{1,100})=")
_DECIMAL = re.compile(r"-?[0-9]{1,20}")
_AS_LATIN_1 = {0xDC00 + byte: byte for byte in range(0x80, 0x100)}


def read(stream: Stream, findings: Findings) -> Iterator[Member]:
    return _Reader(stream, findings).members()


def _padded(size: int) -> int:
    return size + -size % UNIT


def _parts(name: str) -> tuple[str, ...]:
    return tuple([part for part in name.split("/") if part not in ("", ".")])


class _Reader:
    def __init__(self, stream: Stream, findings: Findings) -> None:
        self._stream, self._findings = stream, findings
        counts = stream.length_counts()
        self._block = (
            _USUAL_BLOCK if stream.loose else max(counts, key=lambda size: size * counts[size]) or UNIT
        )
        self._has_bad = stream.bad_count > 0
        self._files: dict[tuple[str, ...], Member] = {}
        # Old writers leave stale bytes after a file's end. The last sound file shows whether this one does.
        self._last_sound_end = (0, 0)

    def members(self) -> Iterator[Member]:
        position, header = 0, self._header(0)
        extended: dict[str, str] = {}
        while position < self._stream.size:
            if header is None:
                following = self._next_header(position)
                yield from self._unclaimed(position, following)
                position, header, extended = following, self._header(following), {}
                continue
            start = self._data_start(header, position)
            size = 0 if header.type in _WITHOUT_DATA else max(0, _number(extended, "size", header.size))
            if header.type in _EXTENSIONS:
                extended |= self._extension(header, start)
                position = start + (_padded(header.size) if 0 <= header.size <= _LONGEST_EXTENSION else 0)
                header = self._header(position)
                continue
            member, is_label = self._member(header, extended, position), header.type == _VOLUME_LABEL
            position = start + _padded(size)
            header, extended = self._header(position), {}
            if header or not size or self._ends_soundly(start, size):
                member.add(self._stream, start, size)
                self._last_sound_end = (position, size) if size % UNIT else self._last_sound_end
            else:
                position = self._salvage(member, start, size)
                header = self._header(position)
            if self._has_bad and size and self._stream.touches_bad([start], min(size, position - start))[0]:
                member.suffer(BAD_BLOCK)
            if not is_label:
                yield member

    def _bytes(self, position: int, size: int) -> bytes:
        return self._stream.read(position, size).tobytes() if position < self._stream.size else b""

    def _header(self, position: int) -> tarfile.TarInfo | None:
        unit = self._bytes(position, UNIT)
        try:
            header = tarfile.TarInfo.frombuf(unit, "utf-8", "surrogateescape")
        except tarfile.HeaderError:
            return None
        if header.type == tarfile.REGTYPE and header.name.endswith("/") and not header.size:
            header.type = tarfile.DIRTYPE
        if unit[345] and unit[257:263] != b"ustar\0":
            # Only POSIX has a path prefix here. GNU keeps dates in its place.
            header.name = unit[:100].partition(b"\0")[0].decode(errors="surrogateescape")
        return header

    def _data_start(self, header: tarfile.TarInfo, position: int) -> int:
        # The map of a GNU sparse file goes on in further units, each of which says whether another follows.
        goes_on = header.type == tarfile.GNUTYPE_SPARSE and any(self._bytes(position + 482, 1))
        while goes_on:
            position += UNIT
            goes_on = any(self._bytes(position + 504, 1))
        return position + UNIT

    def _extension(self, header: tarfile.TarInfo, start: int) -> dict[str, str]:
        """What a GNU or pax entry says about the entry after it."""
        if not 0 <= header.size <= _LONGEST_EXTENSION:
            report_loss(
                self._findings, self._stream, start, f"an extended header claims {header.size:,} bytes"
            )
            return {}
        data = self._bytes(start, header.size)
        if self._has_bad and self._stream.touches_bad([start], header.size)[0]:
            report_loss(
                self._findings, self._stream, start, "a long name or extended header is in a damaged block"
            )
        if header.type in _GNU_EXTENSIONS:
            return {_GNU_EXTENSIONS[header.type]: data.partition(b"\0")[0].decode(errors="surrogateescape")}
        fields, at = {}, 0
        while header.type != tarfile.XGLTYPE and (field := _PAX_FIELD.match(data, at)):
            at = max(at + int(field[1]), field.end())
            fields[field[2].decode("latin-1")] = data[field.end() : at - 1].decode(errors="surrogateescape")
        return fields

    def _member(self, header: tarfile.TarInfo, extended: Mapping[str, str], position: int) -> Member:
        name, link = extended.get("path", header.name), extended.get("linkpath", header.linkname)
        if not (name + link).isascii():
            name, link = name.translate(_AS_LATIN_1), link.translate(_AS_LATIN_1)
        modified = date_or_none(1970, seconds_later=_number(extended, "mtime", int(header.mtime)))
        path = _parts(name)
        member = Member(name, path, position, modified, plain_text, executable=bool(header.mode & 0o100))
        if header.isdir() or header.type == _DUMPED_FOLDER:
            member.kind = "folder"
        elif header.issym():
            member.kind, member.link = "symlink", link
        elif header.isdev():
            member.kind = "special"
        elif header.islnk() and (first := self._files.get(_parts(link))):
            member.extents, member.faults = first.extents, first.faults
        elif header.islnk():
            member.suffer(f"it is another name for {link}, which is not in the archive")
        elif header.type == _CONTINUED:
            member.suffer("its start is on the reel before")
        elif header.type == tarfile.GNUTYPE_SPARSE or (
            extended and any("GNU.sparse" in key for key in extended)
        ):
            member.suffer("it is a sparse file, whose holes are left out")
        if member.kind == "file":
            self._files[path] = member
        return member

    # After damage

    def _next_header(self, position: int) -> int:
        """The position of the next header, at any byte, or the end of the stream."""
        for base in range(position, self._stream.size, _WINDOW):
            window = self._bytes(base, _WINDOW + UNIT)
            for match in TAR_CHECKSUM.finditer(window, TAR_CHECKSUM_AT):
                found = base + match.start() - TAR_CHECKSUM_AT
                if self._header(found) and not self._is_stale(found):
                    return found
        return self._stream.size

    def _is_stale(self, position: int) -> bool:
        """Whether this is what the block before left in the writer's buffer, past the end of the archive."""
        start = position - position % self._block
        return (
            position + self._block > self._stream.size
            and start > 0
            and self._bytes(position, UNIT) == self._bytes(position - self._block, UNIT)
            and bytes(UNIT) in self._bytes(start, position - start)
        )

    def _filled_end(self, start: int, end: int) -> int:
        """Where the bytes from `start` to `end` stop, without the units of zeros that close them."""
        while end > start:
            base = max(start, end - _WINDOW)
            if filled := len(self._bytes(base, end - base).rstrip(b"\0")):
                return min(end, start + _padded(base + filled - start))
            end = base
        return start

    def _unclaimed(self, start: int, end: int) -> Iterator[Member]:
        """The bytes between one entry and the next header, unless they are only the end of an archive."""
        is_end = self._bytes(start, 2 * UNIT) == bytes(min(2 * UNIT, self._stream.size - start))
        if is_end and end < self._stream.size:
            message = "more headers follow zeros that end the archive, or that have replaced part of it"
            self._findings.warning("archive-goes-on", message, "read on", self._stream.place(start))
        if is_end and end == self._stream.size:
            start += 2 * UNIT + -(start + 2 * UNIT) % self._block
        if (filled := self._filled_end(start, end)) > start:
            rest = Member.nameless(self._stream, start)
            rest.add(self._stream, start, filled - start)
            yield rest

    def _has_zero_padding(self, end: int, size: int) -> bool:
        return not any(self._bytes(end - -size % UNIT, -size % UNIT))

    def _ends_soundly(self, start: int, size: int) -> bool:
        """Whether a file is whole although no header follows it."""
        stream, end = self._stream, start + _padded(size)
        if start + size > stream.size:
            return False
        after = self._bytes(end, 2 * UNIT)
        if not any(after) and self._next_header(end) == stream.size and self._has_end_at(end):
            return True
        is_damaged_header = after[257:262] == b"ustar" or TAR_CHECKSUM.match(after, TAR_CHECKSUM_AT)
        stops_there = (
            size % UNIT and any(self._bytes(start + size - 1, 1)) and self._has_zero_padding(end, size)
        )
        if is_damaged_header or stops_there:
            return True
        if stream.loose:
            return False
        # Bytes go missing at the edge of a block or in a damaged one. A flagged block explains a lost header.
        first, last = self._block_at(start - 1), self._block_at(start + size - 1)
        all_whole = (stream.lengths[first : last + 1] == self._block).all()
        return bool(all_whole and (first == last or stream.bad[self._block_at(end)]))

    def _has_end_at(self, end: int) -> bool:
        """Whether the archive's closing zeros start here, and not earlier with a last file that runs into them."""
        return self._stream.size - end >= 2 * UNIT or any(self._bytes(end - UNIT, UNIT))

    def _block_at(self, position: int) -> int:
        return int(self._stream.starts.searchsorted(position, "right")) - 1

    def _salvage(self, member: Member, start: int, size: int) -> int:
        """Give a damaged file the bytes that are surely its own, and return where they end."""
        stream, end = self._stream, start + _padded(size)
        following = self._next_header(start)
        if following == stream.size:
            following = self._filled_end(start, following)
            if stream.size - following < 2 * UNIT and end > stream.size:  # the tape is cut short
                member.add(stream, start, min(size, stream.size - start))
                member.check_size(size)
                return stream.size
        reach, missing = min(start + size, following), end - following
        first, last = self._block_at(start - 1), self._block_at(reach)
        lengths = stream.lengths[first : last + 1]
        odd = first + np.flatnonzero((lengths != self._block) | stream.bad[first : last + 1])
        odd = odd[odd < len(stream) - 1]
        # With no damaged block to show the place, any edge of a block may be where the loss is.
        suspect = odd[0] if len(odd) else first
        sure = min(reach, int(stream.starts[suspect] + stream.lengths[suspect]))
        in_whole_blocks = (missing + int(stream.lengths[odd].sum())) % self._block == 0
        ends_alike = self._has_zero_padding(following, size) or not self._has_zero_padding(
            *self._last_sound_end
        )
        loss_is_inside = missing > 0 and in_whole_blocks and ends_alike and not stream.loose
        member.add(stream, start, sure - start)
        if loss_is_inside:
            member.add(
                stream, sure, following - -size % UNIT - sure, (sure - start + missing) * bool(len(odd))
            )
        member.check_size(size)
        if not member.faults:
            if len(odd) and stream.starts[odd[0]] >= reach:
                return end
            member.suffer("no header follows it, so its bytes are in doubt")
        return following if loss_is_inside else min(following, end) if sure == start + size else sure


def _number(extended: Mapping[str, str], key: str, otherwise: int) -> int:
    digits = key in extended and _DECIMAL.match(extended[key])
    return int(digits[0]) if digits else otherwise


def write(
    files: Mapping[str, bytes], form: int = tarfile.USTAR_FORMAT, block: int = _USUAL_BLOCK
) -> list[bytes]:
    """The blocks of a tar of these files, all dated 1 June 1985."""
    archive = io.BytesIO()
    with tarfile.open(fileobj=archive, mode="w", format=form) as writer:
        for name, content in files.items():
            header = tarfile.TarInfo(name)
            header.size, header.mtime = len(content), 486_432_000
            writer.addfile(header, io.BytesIO(content))
        data = archive.getvalue() + bytes(2 * UNIT)
    return [data[at : at + block].ljust(block, b"\0") for at in range(0, len(data), block)]
