"""DOS-11 magtape, which RSTS/E and RSX's FLX also write. Each tape file is a label and then one file's blocks:

    | label, 14 bytes | 512 bytes | 512 bytes | ... | tape mark | label | ...

Nothing gives a file's length or numbers its blocks, so a block that is simply gone leaves no trace.

The whole format is in this module: its label, its bid, its reader and its writer. Every installed format bids on
every tape, so the module imports nothing slow.
"""

from __future__ import annotations

import struct
from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

from formats.archives.blocks import BAD_BLOCK, located
from tapeio.archives import ArchiveFormat, Bid, Findings, Member, Record, Stream, date_or_none, plain_text

_BLOCK = 512
_USUAL_PROTECTION = 0o233
_RADIX_50 = " ABCDEFGHIJKLMNOPQRSTUVWXYZ$.%0123456789"
_TEXT = partial(plain_text, padded=True)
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
    name_end: int


def _label(block: bytes) -> _Label | None:
    """The label in a block, or None. A label has no signature, so each field must hold a possible value."""
    if len(block) != _LABEL.size:
        return None
    label = _Label(*_LABEL.unpack(block))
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
    return _BLOCK in sizes and sizes <= {_LABEL.size, _BLOCK}


def read(stream: Stream, findings: Findings) -> Iterator[Member]:
    member, offset = None, 0
    for position, data, bad in located(stream):
        # A label in the middle of a tape file has lost the tape mark before it.
        if label := _label(data):
            if member:
                yield member
            member, offset = _member(label, position), 0
        else:
            member = member or Member.nameless(stream, position)
            member.add(stream, position, len(data), offset)
            # A short block counts as a whole one, so that the bytes after it keep their places in the file.
            offset += len(data) + -len(data) % _BLOCK or _BLOCK
            bad = bad or len(data) % _BLOCK != 0
        if bad:
            member.suffer(BAD_BLOCK)
    if member:
        yield member


FORMAT = ArchiveFormat("DOS-11", bid, read, continues, headless)


def _member(label: _Label, position: int) -> Member:
    stem = _decoded(label.name_start, label.name_middle, label.name_end)
    name = f"{stem}.{_decoded(label.extension)}".rstrip(".")
    folder = f"{label.group:o},{label.user:o}"
    years, day = divmod(label.date & 0x7FFF, 1000)
    modified = date_or_none(1970 + years, seconds_later=(day - 1) * 86400) if day else None
    return Member(f"[{folder}]{name}", (folder, name), position, modified, _TEXT)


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
