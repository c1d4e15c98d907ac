"""DOS-11 magtape, which RSTS/E and RSX's FLX also write. Each tape file is a label and then one file's blocks:

    | label, 12 or 14 bytes | 512 bytes | 512 bytes | ... | tape mark | label | ...

Nothing gives a file's length or numbers its blocks, so a block that is simply gone leaves no trace.

The whole format is in this module: its label, its bid, its reader and its writer. Every installed format bids on
every tape, so the module imports nothing slow.
"""

from __future__ import annotations

import io
import struct
from collections.abc import Iterator, Sequence
from typing import BinaryIO, NamedTuple

from formats.archives.blocks import BAD_BLOCK, PRIVATE, located
from tapeio.archives import ArchiveFormat, Bid, Findings, Member, Record, Stream, date_or_none, plain_text

_BLOCK = 512
_USUAL_PROTECTION = 0o233
_RADIX_50 = " ABCDEFGHIJKLMNOPQRSTUVWXYZ$.%0123456789"
_TEXT_CHUNK_BYTES = 1 << 20
_LABEL = struct.Struct("<HHHBBHHH")


class _Label(NamedTuple):
    """The fields of `_LABEL`. Names are in RADIX-50, three characters a word."""

    name_start: int
    name_middle: int
    extension: int
    user: int
    group: int
    protection: int
    date: int  # (year - 1970) * 1000 + day of the year, in the low 15 bits
    name_end: int  # DOS/BATCH itself leaves it out, and XXDP has the file's count of blocks here


def _label(block: bytes) -> _Label | None:
    """The label in a block, or None. A label has no signature, so each field must hold a possible value."""
    if len(block) not in (_LABEL.size - 2, _LABEL.size):
        return None
    label = _Label(*_LABEL.unpack(block.ljust(_LABEL.size, b"\0")))
    words = label.name_start, label.name_middle, label.name_end, label.extension
    is_name = (
        label.name_start >= 40**2 and max(words) < 40**3
    )  # RADIX-50, and the first character is no blank
    return label if is_name and label.protection < 256 and (label.date & 0x7FFF) % 1000 <= 366 else None


def bid(opening: Sequence[Record]) -> Bid | None:
    """Claim a data set that opens with a label. Chance could give one, so the blocks after it must bear it out."""
    if not (label := _label(opening[0])):
        return None
    sizes = [len(block) for block in opening[1:] if not block.bad and not _label(block)]
    if label.protection == _USUAL_PROTECTION:
        fits = 2 * sum(size % _BLOCK != 0 for size in sizes) <= len(sizes) + 1
    else:
        fits = set(sizes) == {_BLOCK}
    return Bid(6, "a DOS-11 label before blocks of 512 bytes") if fits else None


def continues(opening: Sequence[Record]) -> bool:
    """Is this tape file more of the same archive? It is if it opens with a label, even a damaged one."""
    return bool(_label(opening[0])) or (len(opening[0]) <= _LABEL.size and headless(opening))


def headless(opening: Sequence[Record]) -> bool:
    """Could this tape file be one whose label is lost? (test_blocks_without_a_dos11_label)"""
    data = opening[len(opening[0]) <= _LABEL.size :]
    sizes = {len(block) for block in data if not block.bad}
    return _BLOCK in sizes and sizes <= {_LABEL.size - 2, _LABEL.size, _BLOCK}


def read(stream: Stream, findings: Findings) -> Iterator[Member]:
    member, offset, previous, stated = None, 0, b"", 0
    for position, data, bad in located(stream):
        # A label in the middle of a tape file has lost the tape mark before it.
        if label := _label(data):
            if member:
                yield member
            member, offset = _member(label, position), 0
            stated = 0 if _has_long_name(label) else label.name_end
        else:
            member = member or Member.nameless(stream, position)
            member.add(stream, position, len(data), offset)
            # A short block counts as a whole one, so that the bytes after it keep their places in the file.
            offset += len(data) + -len(data) % _BLOCK or _BLOCK
            bad = bad or len(data) % _BLOCK != 0
            if data == previous and not stated and not _is_pattern(data):
                _doubt(findings, stream, member, "has the same block twice running, as if one was read again")
        previous = data
        if bad:
            member.suffer(BAD_BLOCK)
    if member:
        if stated and stated * _BLOCK != offset:
            _doubt(
                findings,
                stream,
                member,
                f"has {offset // _BLOCK:,} blocks, but its label seems to count {stated:,}",
            )
        yield member


FORMAT = ArchiveFormat("DOS-11", bid, read, continues, headless, closed_by_mark=True, code="ascii")


def _is_pattern(block: bytes) -> bool:
    """Is the block one value or one short run of them, over and over? Sound files repeat such blocks."""
    return (block + block).find(block, 1) < len(block)


def _doubt(findings: Findings, stream: Stream, member: Member, what: str) -> None:
    findings.warning(
        "file-in-doubt", f"{member.name} {what}", "kept all its blocks", stream.place(member.position)
    )


def _has_long_name(label: _Label) -> bool:
    """Is the last word more of the name? A name has no blank inside it."""
    return label.name_middle % 40 != 0 and label.name_end >= 40**2


def _member(label: _Label, position: int) -> Member:
    stem = _decoded(label.name_start, label.name_middle, label.name_end * _has_long_name(label))
    name = f"{stem}.{_decoded(label.extension)}".rstrip(".")
    folder = f"{label.group:o},{label.user:o}"
    years, day = divmod(label.date & 0x7FFF, 1000)
    modified = date_or_none(1970 + years, seconds_later=(day - 1) * 86400) if day else None
    # DOS/BATCH and RSTS/E give the code different meanings, so a file with any but the usual one is kept private.
    mode = 0o644 if label.protection in (0, _USUAL_PROTECTION) else PRIVATE
    details = {"protection": f"{label.protection:o}"}
    return Member(f"[{folder}]{name}", (folder, name), position, modified, _text, details=details, mode=mode)


def _text(file: BinaryIO, code: str) -> Iterator[str]:
    """RSTS/E's BASIC-PLUS continues a line with LF CR NUL, so a carriage return can follow a line's end too."""
    while lines := file.read(_TEXT_CHUNK_BYTES) + file.readline(_TEXT_CHUNK_BYTES):
        lines = (
            lines.removeprefix(b"\r")
            .replace(b"\n\r", b"\n")
            .replace(b"\r\r\n", b"\n")
            .replace(b"\r\f", b"\n\f")
        )
        yield from plain_text(io.BytesIO(lines), code, padded=True)


def _decoded(*words: int) -> str:
    return "".join(_RADIX_50[word // weight % 40] for word in words for weight in (1600, 40, 1)).rstrip()


def _encoded(text: str) -> int:
    return sum(_RADIX_50.index(letter) * weight for letter, weight in zip(text, (1600, 40, 1), strict=False))


def write(name: str, content: bytes) -> list[bytes]:
    """The blocks of the tape file for one file, in [1,2] and dated 1 June 1985."""
    stem, _, extension = name.partition(".")
    start, middle, end = (_encoded(stem[at:]) for at in (0, 3, 6))
    label = _LABEL.pack(*_Label(start, middle, _encoded(extension), 2, 1, _USUAL_PROTECTION, 15152, end))
    return [label, *(content[at : at + _BLOCK].ljust(_BLOCK, b"\0") for at in range(0, len(content), _BLOCK))]
