"""DOS-11 magtape, which RSTS/E and RSX's FLX also write: each tape file is a label and then one file's blocks."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

from construct import Array, Int8ul, Int16ul, Struct

from formats.archives.blocks import BAD_BLOCK, located
from formats.archives.detection import DOS11_BLOCK, DOS11_LABEL, DOS11_PROTECTION, is_dos11_label
from tapeio.archives import Findings, Member, Stream, date_or_none, plain_text

LABEL = Struct(
    "name" / Array(2, Int16ul),  # RADIX-50, three characters a word
    "extension" / Int16ul,
    "user" / Int8ul,
    "group" / Int8ul,
    "protection" / Int16ul,
    "date" / Int16ul,  # (year - 1970) * 1000 + day of the year, in the low 15 bits
    "name_end" / Int16ul,
)
_RADIX_50 = " ABCDEFGHIJKLMNOPQRSTUVWXYZ$.%0123456789"
_TEXT = partial(plain_text, padded=True)


def read(stream: Stream, findings: Findings) -> Iterator[Member]:
    member, offset = None, 0
    for position, data, bad in located(stream):
        # A label in the middle of a tape file has lost the tape mark before it.
        if is_dos11_label(data):
            if member:
                yield member
            member, offset = _member(data, position), 0
        else:
            member = member or Member.nameless(stream, position)
            member.add(stream, position, len(data), offset)
            offset += len(data) + -len(data) % DOS11_BLOCK or DOS11_BLOCK
            bad = bad or len(data) % DOS11_BLOCK != 0
        if bad:
            member.suffer(BAD_BLOCK)
    if member:
        yield member


def _member(data: bytes, position: int) -> Member:
    label = LABEL.parse(data[:DOS11_LABEL])
    name = f"{_decoded(*label.name, label.name_end)}.{_decoded(label.extension)}".rstrip(".")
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
    label = {
        "name": [_encoded(stem), _encoded(stem[3:])],
        "extension": _encoded(extension),
        "name_end": _encoded(stem[6:]),
        "user": 2,
        "group": 1,
        "protection": DOS11_PROTECTION,
        "date": 15152,
    }
    starts = range(0, len(content), DOS11_BLOCK)
    return [LABEL.build(label), *(content[at : at + DOS11_BLOCK].ljust(DOS11_BLOCK, b"\0") for at in starts)]
