"""tar, in its V7, ustar, pax and GNU forms, after tar(5).

`tar_units` finds and reads the headers, and judges what damage has done to each file.
"""

from __future__ import annotations

import io
import re
import tarfile
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from formats.archives.blocks import (
    BAD_BLOCK,
    PRIVATE,
    is_damaged,
    is_loose,
    report_earlier_reel,
    report_end_missing,
)
from formats.archives.detection import TAR_UNIT as UNIT
from formats.archives.tar_units import USUAL_BLOCK, Units, padded
from formats.archives.unix import path_parts
from tapeio.archives import About, Findings, Member, Stream, date_or_none, plain_text, report_loss

_LONGEST_EXTENSION = 1 << 20
_GNU_EXTENSIONS = {tarfile.GNUTYPE_LONGNAME: "path", tarfile.GNUTYPE_LONGLINK: "linkpath"}
_EXTENSIONS = (*_GNU_EXTENSIONS, tarfile.XHDTYPE, tarfile.XGLTYPE, tarfile.SOLARIS_XHDTYPE)
_VOLUME_LABEL, _CONTINUED, _DUMPED_FOLDER = b"V", b"M", b"D"
_WITHOUT_DATA = b"123456"  # links, devices, folders and pipes
_PAX_FIELD = re.compile(rb"(\d{1,7}) ([^=\n]{1,100})=")
_PLAIN_START = re.compile(r"[A-Za-z0-9.-]{1,30}")
_DECIMAL = re.compile(r"-?[0-9]{1,20}")
# What a pax global header can sensibly say of every file.
_SHARED_KEYS = ("mtime", "uname", "gname", "uid", "gid")
# Bytes of a name that are not UTF-8 have been decoded as surrogates. They are shown as Latin-1.
_AS_LATIN_1 = {0xDC00 + byte: byte for byte in range(0x80, 0x100)}


def read(stream: Stream, findings: Findings) -> Iterator[Member | About]:
    for units, left_out in _unbroken_runs(Units(stream, is_loose(stream))):
        opening = _reel_opening(units, 0)
        if 0 in left_out:
            findings.error(
                "reel-missing",
                "part of the tar is missing between two reels",
                "read the rest",
                units.stream.place(0),
            )
        elif opening.is_later:
            report_earlier_reel(findings, stream)
        yield About(name=opening.label)
        for member in _Reader(units, findings).members():
            if left_out:
                member.position += sum(size for seam, size in left_out.items() if seam <= member.position)
            yield member


class _Reader:
    def __init__(self, units: Units, findings: Findings) -> None:
        self._units, self._stream, self._findings = units, units.stream, findings
        self._shared: dict[str, str] = {}
        # For hard links, by the hash of each path. A sound file in one piece needs only its position and size.
        self._files: dict[int, int | Member] = {}

    def members(self) -> Iterator[Member]:
        units, position = self._units, 0
        header = units.header(0)
        while position < self._stream.size:
            header, extended, position = self._extended(header, position)
            if header is None:
                following = units.next_header(position)
                yield from self._unclaimed(position, following)
                position, header, self._shared = following, units.header(following), {}
                continue
            start, is_label = position + UNIT, header.type == _VOLUME_LABEL
            if header.type == tarfile.GNUTYPE_SPARSE:
                sparse, start = _old_sparse_map(units, position)
                extended |= sparse
            size = 0 if header.type in _WITHOUT_DATA else max(0, _number(extended, "size", header.size))
            if (header.type == _CONTINUED or _SPLIT_NAME in extended) and self._is_announced(header, start):
                is_label, size = True, 0
            member = self._member(header, self._shared | extended, position)
            header, position = self._fill(member, start, size)
            if extended and any(key.startswith("GNU.sparse") for key in extended) and member.kind == "file":
                _open_holes(member, extended, units)
            if member.kind == "file" and not is_label:
                whole = [(0, size, self._stream, start)] if size else []
                is_plain = not member.faults and member.extents == whole
                self._files[hash(member.path)] = start << 64 | size if is_plain else member
            if not is_label:
                yield member
            if position >= self._stream.size and not member.faults:
                report_end_missing(self._findings, self._stream)

    def _is_announced(self, header: tarfile.TarInfo, start: int) -> bool:
        """Does a later reel's opening header only announce a file, whose own headers come next?"""
        following = filter(None, map(self._units.header, range(start, start + 4 * UNIT, UNIT)))
        return any(each.size == header.size and each.isreg() for each in following)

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
        if size and is_damaged(stream, start, min(size, end - start)):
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
        if is_damaged(self._stream, start, header.size):
            report_loss(
                self._findings, self._stream, start, "a long name or extended header is in a damaged block"
            )
        if header.type in _GNU_EXTENSIONS:
            return {_GNU_EXTENSIONS[header.type]: data.partition(b"\0")[0].decode(errors="surrogateescape")}
        fields = _pax_fields(data)
        if header.type != tarfile.XGLTYPE:
            return fields
        self._shared |= {key: fields[key] for key in _SHARED_KEYS if key in fields}
        return {key: fields[key] for key in (_SPLIT_NAME, _SPLIT_OFFSET) if key in fields}

    def _member(self, header: tarfile.TarInfo, extended: Mapping[str, str], position: int) -> Member:
        name = (
            extended.get(_SPLIT_NAME) or extended.get("GNU.sparse.name") or extended.get("path", header.name)
        )
        link = extended.get("linkpath", header.linkname)
        if not (name + link).isascii():
            name, link = name.translate(_AS_LATIN_1), link.translate(_AS_LATIN_1)
        modified = date_or_none(1970, seconds_later=_number(extended, "mtime", int(header.mtime)))
        path = path_parts(name)
        member = Member(name, path, position, modified, plain_text, mode=header.mode & 0o777)
        if header.isdir() or header.type == _DUMPED_FOLDER:
            member.kind = "folder"
        elif header.issym():
            member.kind, member.link = "symlink", link
        elif header.isdev():
            member.kind = "special"
        elif header.islnk() and (first := self._files.get(hash(path_parts(link)))):
            if isinstance(first, int):
                member.add(self._stream, *divmod(first, 1 << 64))
            else:
                member.extents, member.faults = first.extents, first.faults
        elif header.islnk():
            member.suffer(f"it is another name for {link}, which is not in the archive")
        elif header.type == _CONTINUED or _SPLIT_NAME in extended:
            member.modified, member.mode = None, PRIVATE  # only the first part's header has them
            if offset := _number(extended, _SPLIT_OFFSET, _split_offset(self._units, position)):
                member.suffer(f"its first {offset:,} bytes are on an earlier reel")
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


def _pax_fields(data: bytes) -> dict[str, str]:
    fields: dict[str, str] = {}
    at, pieces = 0, []
    while field := _PAX_FIELD.match(data, at):
        at = max(at + int(field[1]), field.end())
        key, value = field[2].decode("latin-1"), data[field.end() : at - 1].decode(errors="surrogateescape")
        fields[key] = value
        if key in ("GNU.sparse.offset", "GNU.sparse.numbytes"):  # the oldest form of map repeats these
            pieces.append(value)
    return fields | {"GNU.sparse.map": ",".join(pieces)} if pieces else fields


def _number(extended: Mapping[str, str], key: str, otherwise: int) -> int:
    digits = key in extended and _DECIMAL.match(extended[key])
    return int(digits[0]) if digits else otherwise


# Sets of reels. A plain tar just runs on. GNU's opens each later reel with headers of its own: perhaps a label, and
# then the name of the file that was split, with how much of it came before.


_SPLIT_NAME, _SPLIT_OFFSET = "GNU.volume.filename", "GNU.volume.offset"
_REEL_NUMBER = re.compile(r" Volume ([0-9]{1,6})$")
_OPENING_TYPES = _VOLUME_LABEL + _CONTINUED + tarfile.XGLTYPE


class _Opening(NamedTuple):
    """A reel's own headers, which stop at `end`. Of a split file, `offset` bytes came before and `left` follow."""

    end: int
    label: str
    offset: int | None = None
    left: int = 0

    @property
    def number(self) -> int:
        """The reel's number, or 0 if no label gives it."""
        return int(found[1]) if (found := _REEL_NUMBER.search(self.label)) else 0

    @property
    def is_later(self) -> bool:
        return self.offset is not None or self.number > 1


def _split_offset(units: Units, position: int) -> int:
    """The offset in a header of type M: octal, or binary if its top bit is set."""
    field = units.read(position + 369, 12)
    digits = re.search(rb"[0-7]+", field)
    return int.from_bytes(field[1:]) if field[:1] == b"\x80" else int(digits[0], 8) if digits else 0


def _reel_opening(units: Units, position: int) -> _Opening:
    label, fields = "", dict[str, str]()
    while header := units.header(position):
        if header.type == _CONTINUED or (_SPLIT_NAME in fields and header.isreg()):
            offset = _number(fields, _SPLIT_OFFSET, _split_offset(units, position))
            return _Opening(position + UNIT, label, offset, _number(fields, "GNU.volume.size", header.size))
        if not 0 <= header.size <= _LONGEST_EXTENSION:
            break
        if header.type == _VOLUME_LABEL:
            label = header.name.translate(_AS_LATIN_1)
        elif header.type == tarfile.XGLTYPE:
            fields |= _pax_fields(units.read(position + UNIT, header.size))
            label = fields.get("GNU.volume.label", label).translate(_AS_LATIN_1)
        elif not (_SPLIT_NAME in fields and header.type == tarfile.XHDTYPE):
            break
        position += UNIT + padded(header.size)
    return _Opening(position, label)


def _unbroken_runs(units: Units) -> Iterator[tuple[Units, dict[int, int]]]:
    """Each run of reels with none missing, as it would be on one reel.

    With each comes the number of bytes that were left out, by the position before which they stood.
    """
    stream, starts = units.stream, units.stream.starts[1:]
    parts: list[Stream] = []
    left_out: dict[int, int] = {}
    done, passed, number = 0, 0, _reel_opening(units, 0).number

    def up_to(position: int) -> Units:
        return Units(Stream.join([*parts, stream.after(done, position)]), is_loose(stream), list(left_out))

    # Only the start of a block can open a reel. Where labels joined the reels, nothing else shows the place.
    for position in starts[np.isin(stream.rows(starts + 156, 1)[:, 0], list(_OPENING_TYPES))].tolist():
        opening, is_seam = _reel_opening(units, position), stream.locate(position)[1] == 0
        # A later reel can also be a file in this tar.
        may_be_file = not is_seam and (opening.offset is None or units.header(position - UNIT))
        if position < passed or not opening.is_later or (may_be_file and opening.offset != 0):
            continue
        before = Units(Stream.join([*parts, stream.after(done, position)]), loose=True)
        if not opening.number > number + 1 > 1 and _takes_up(opening, before):
            parts.append(stream.after(done, position))
            seam, done = before.stream.size, opening.end
            left_out[seam] = left_out.get(seam, 0) + done - position
        elif not may_be_file:
            yield up_to(position), left_out
            parts, left_out, done = [], {0: position}, position
        passed, number = opening.end, opening.number
    yield up_to(stream.size) if done else units, left_out


def _takes_up(opening: _Opening, before: Units) -> bool:
    """Does `before` stop just where this reel starts?

    Mostly the split file's header lies as far back as the offset says. That fails for a sparse file, whose offset
    counts its holes, and for one that began on a reel not at hand; but what is left must be what the last entry lacks.
    With an offset of 0, the change of reel can also lie before the file's header, or within its long name.
    """
    offset = opening.offset or 0
    header = before.header(before.stream.size - offset - UNIT)
    # A pax header has no room for a size of 8 GiB or more.
    if header and (header.size == offset + opening.left or offset + opening.left >= 8**11):
        return True
    owed, last = _unfinished(before)
    return owed == padded(opening.left) if offset else not owed or bool(last and last.type in _EXTENSIONS)


def _unfinished(units: Units) -> tuple[int | None, tarfile.TarInfo | None]:
    """How many bytes the last entry lacks, and its header. The number is None if anything follows that entry."""
    size, position, last = units.stream.size, units.next_header(0), None
    while position < size:
        if header := units.header(position):
            last = header
            start = (
                _old_sparse_map(units, position)[1]
                if header.type == tarfile.GNUTYPE_SPARSE
                else position + UNIT
            )
            position = start + (0 if header.type in _WITHOUT_DATA else padded(max(0, header.size)))
        elif (position := units.next_header(position)) == size:
            return None, last
    return position - size, last


def next_reel(before: Stream, after: Stream) -> Stream | None:
    """`after`, if `before` stops short of its closing zeros and `after` takes up where it stops."""
    units, following = Units(before, is_loose(before)), Units(after, is_loose(after))
    (owed, last), opening = _unfinished(units), _reel_opening(following, 0)
    if opening.is_later:
        return after if owed is not None or any(units.read(before.size - 2 * UNIT, 2 * UNIT)) else None
    if owed is None:
        return None
    if following.header(0):
        return None if owed or opening.label else after
    if not last or owed >= after.size:  # a file fills one of the reels, so only their blocks can tell
        return after if units.block == following.block else None
    closes = after.size - owed <= following.block + 2 * UNIT and not any(following.read(owed, 2 * UNIT))
    return after if closes or following.header(owed) else None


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
