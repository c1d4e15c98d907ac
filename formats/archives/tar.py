"""tar, in its V7, ustar, pax and GNU forms, after tar(5).

The standard library reads each header. `tar_units` finds them, and judges what damage has done to each file.
"""

from __future__ import annotations

import io
import re
import tarfile
from collections.abc import Iterator, Mapping

from formats.archives.blocks import BAD_BLOCK, report_end_missing
from formats.archives.detection import TAR_UNIT as UNIT
from formats.archives.tar_units import USUAL_BLOCK, Units, padded
from tapeio.archives import Findings, Member, Stream, date_or_none, plain_text, report_loss

_LONGEST_EXTENSION = 1 << 20
_GNU_EXTENSIONS = {tarfile.GNUTYPE_LONGNAME: "path", tarfile.GNUTYPE_LONGLINK: "linkpath"}
_EXTENSIONS = (*_GNU_EXTENSIONS, tarfile.XHDTYPE, tarfile.XGLTYPE, tarfile.SOLARIS_XHDTYPE)
_VOLUME_LABEL, _CONTINUED, _DUMPED_FOLDER = b"V", b"M", b"D"
_WITHOUT_DATA = b"123456"  # links, devices, folders and pipes
_PAX_FIELD = re.compile(rb"(\d{1,7}) ([^=\n]{1,100})=")
_PLAIN_START = re.compile(r"[A-Za-z0-9.-]{1,30}")
_DECIMAL = re.compile(r"-?[0-9]{1,20}")
_AS_LATIN_1 = {0xDC00 + byte: byte for byte in range(0x80, 0x100)}


def read(stream: Stream, findings: Findings) -> Iterator[Member]:
    return _Reader(stream, findings).members()


def _parts(name: str) -> tuple[str, ...]:
    return tuple([part for part in name.split("/") if part not in ("", ".")])


class _Reader:
    def __init__(self, stream: Stream, findings: Findings) -> None:
        self._stream, self._findings = stream, findings
        self._units = Units(stream)
        self._has_bad = stream.bad_count > 0
        self._files: dict[tuple[str, ...], Member] = {}

    def members(self) -> Iterator[Member]:
        units, position = self._units, 0
        header = units.header(0)
        while position < self._stream.size:
            header, extended, position = self._extended(header, position)
            if header is None:
                following = units.next_header(position)
                yield from self._unclaimed(position, following)
                position, header = following, units.header(following)
                continue
            start, is_label = position + UNIT, header.type == _VOLUME_LABEL
            if header.type == tarfile.GNUTYPE_SPARSE:
                sparse, start = _old_sparse_map(units, position)
                extended |= sparse
            size = 0 if header.type in _WITHOUT_DATA else max(0, _number(extended, "size", header.size))
            member = self._member(header, extended, position)
            header, position = self._fill(member, start, size)
            if extended and any(key.startswith("GNU.sparse") for key in extended) and member.kind == "file":
                _open_holes(member, extended, units)
            if not is_label:
                yield member
            if position >= self._stream.size and not member.faults:
                report_end_missing(self._findings, self._stream)

    def _fill(self, member: Member, start: int, size: int) -> tuple[tarfile.TarInfo | None, int]:
        """Give a member its bytes. Returns the header after them, if there is one, and where they end."""
        stream, units, end = self._stream, self._units, start + padded(size)
        is_own = not size or units.owns_its_bytes(start, size)
        ends_oddly = is_own and units.may_end_in_padding(start, size)
        header = units.header(end)
        if is_own and (header or not size or units.is_whole_without_header(start, size)):
            member.add(stream, start, size)
            if ends_oddly:
                member.may_hide_loss = True
                message = (
                    f"{member.name} ends in zeros, as it would if lost blocks had joined it to a later file"
                )
                self._findings.warning("file-in-doubt", message, "kept it whole", stream.place(start))
        else:
            end = units.salvage(member, start, size)
            header = units.header(end)
        if self._has_bad and size and stream.touches_bad([start], min(size, end - start))[0]:
            member.suffer(BAD_BLOCK)
        return header, end

    def _extended(
        self, header: tarfile.TarInfo | None, position: int
    ) -> tuple[tarfile.TarInfo | None, dict[str, str], int]:
        """Pass over the GNU and pax entries that only describe the next entry, as by giving it a long name.

        Returns that entry's header (None if it is lost), what the extensions say of it, and its position.

        A loss between a long name and its header would pin the name on a later file. A header holds as much of its
        long name as fits, so where a block edge parts the two, they must agree.
        """
        first = position
        extended: dict[str, str] = {}
        while header and header.type in _EXTENSIONS:
            extended |= self._extension(header, position + UNIT)
            position += UNIT + (padded(header.size) if 0 <= header.size <= _LONGEST_EXTENSION else 0)
            header = self._units.header(position)
        if header is None and (extended or position >= self._stream.size):
            position = min(position, self._stream.size)
            what = "a long name or extended header has no file after it"
            report_loss(self._findings, self._stream, first, what)
        if header and "path" in extended and self._units.has_block_edge(first + UNIT, position + UNIT):
            # A header holds as much of its long name as fits, so another file's long name can be told.
            own = _PLAIN_START.match(header.name.rstrip("/").rpartition("/")[2])
            if own and own[0] not in extended["path"]:
                what = f"the header of {extended['path'][:200]} is lost"
                report_loss(self._findings, self._stream, position, what)
                extended = {}
        return header, extended, position

    def _extension(self, header: tarfile.TarInfo, start: int) -> dict[str, str]:
        """What a GNU or pax entry says about the entry after it."""
        if not 0 <= header.size <= _LONGEST_EXTENSION:
            report_loss(
                self._findings, self._stream, start, f"an extended header claims {header.size:,} bytes"
            )
            return {}
        data = self._units.read(start, header.size)
        if self._has_bad and self._stream.touches_bad([start], header.size)[0]:
            report_loss(
                self._findings, self._stream, start, "a long name or extended header is in a damaged block"
            )
        if header.type in _GNU_EXTENSIONS:
            return {_GNU_EXTENSIONS[header.type]: data.partition(b"\0")[0].decode(errors="surrogateescape")}
        fields: dict[str, str] = {}
        at, pieces = 0, []
        while header.type != tarfile.XGLTYPE and (field := _PAX_FIELD.match(data, at)):
            at = max(at + int(field[1]), field.end())
            key, value = (
                field[2].decode("latin-1"),
                data[field.end() : at - 1].decode(errors="surrogateescape"),
            )
            fields[key] = value
            if key in ("GNU.sparse.offset", "GNU.sparse.numbytes"):  # the oldest form of map repeats these
                pieces.append(value)
        return fields | {"GNU.sparse.map": ",".join(pieces)} if pieces else fields

    def _member(self, header: tarfile.TarInfo, extended: Mapping[str, str], position: int) -> Member:
        name = extended.get("GNU.sparse.name") or extended.get("path", header.name)
        link = extended.get("linkpath", header.linkname)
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
        if member.kind == "file":
            self._files[path] = member
        return member

    def _unclaimed(self, start: int, end: int) -> Iterator[Member]:
        """Keep the bytes from `start` to the next header as a nameless file, less an archive's closing zeros."""
        is_end = self._units.read(start, 2 * UNIT) == bytes(min(2 * UNIT, self._stream.size - start))
        if is_end and end < self._stream.size:
            message = "more headers follow zeros that end the archive, or that have replaced part of it"
            self._findings.warning("archive-goes-on", message, "read on", self._stream.place(start))
        if is_end and end == self._stream.size:
            start += 2 * UNIT + -(start + 2 * UNIT) % self._units.block
        if (filled := self._units.filled_end(start, end)) > start:
            rest = Member.nameless(self._stream, start)
            rest.add(self._stream, start, filled - start)
            yield rest


def _number(extended: Mapping[str, str], key: str, otherwise: int) -> int:
    digits = key in extended and _DECIMAL.match(extended[key])
    return int(digits[0]) if digits else otherwise


# GNU's sparse files: only their data is stored, with a map that says where each piece belongs


_LONGEST_MAP = 1 << 20
_UNSIGNED = re.compile(r"[0-9]{1,20}")


def _old_sparse_map(units: Units, position: int) -> tuple[dict[str, str], int]:
    """Read the map of holes in a header of type S, and in the units that continue it.

    Returns the map as the pax fields that later tars use for it, and the position of the file's data.
    """
    unit = units.read(position, UNIT).ljust(UNIT, b"\0")
    fields, goes_on = unit[483:495] + unit[386:482], unit[482]
    while goes_on and len(fields) < _LONGEST_MAP:
        position += UNIT
        unit = units.read(position, UNIT).ljust(UNIT, b"\0")
        fields, goes_on = fields + unit[:504], unit[504]
    size, *numbers = [str(int(digits, 8)) for digits in re.findall(rb"[0-7]{1,12}", fields)] or ["0"]
    return {"GNU.sparse.size": size, "GNU.sparse.map": ",".join(numbers)}, position + UNIT


def _open_holes(member: Member, extended: Mapping[str, str], units: Units) -> None:
    """Move each piece of a member's data to its place. If the map does not fit the data, leave it as stored."""
    stored, skipped = list(member.extents), 0
    listed = extended.get("GNU.sparse.map", "")
    if stored and "GNU.sparse.major" in extended:  # the map opens the data: a count, then a number a line
        text = units.read(stored[0].position, min(stored[0].length, _LONGEST_MAP)).decode("latin-1")
        count = _UNSIGNED.match(text)
        lines = text.split("\n", min(len(text), 2 * int(count[0]) + 1) if count else 0)[:-1]
        listed, skipped = ",".join(lines[1:]), padded(len("\n".join(lines)) + 1)
    size = extended.get("GNU.sparse.realsize") or extended.get("GNU.sparse.size", "")
    numbers = [int(digits) for digits in _UNSIGNED.findall(listed)]
    offsets, lengths = numbers[::2], numbers[1::2]
    if member.faults or not _UNSIGNED.fullmatch(size) or skipped + sum(lengths) != member.size:
        member.suffer("it is a sparse file, whose holes cannot be placed")
        return
    member.extents.clear()
    for offset, length in zip(offsets, lengths, strict=False):
        if length:
            member.add(units.stream, stored[0].position + skipped, length, offset)
            skipped += length
    member.end_in_hole(units.stream, int(size))


# Writing


def write(
    files: Mapping[str, bytes], form: int = tarfile.USTAR_FORMAT, block: int = USUAL_BLOCK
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
