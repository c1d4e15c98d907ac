"""The two files of text: the standard header file and the trailer documentation file."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from formats.nops.layout import LINE_LENGTH, LINES_PER_BLOCK, Header
from tapeio.codes import decode_text
from tapeio.decoding import Stream

BLOCK_BYTES = LINE_LENGTH * LINES_PER_BLOCK
# A documentation file lists a few dozen tapes.
_MOST_LINES = 10_000
_TITLE = re.compile(
    r" *\*+ *NOPS +TRAILER +DOCUMENTATION +FILE(?: +FOR +TAPE +PRODUCT +T? *(\d{6}))?", re.ASCII
)
_GENERATED = re.compile(r"GENERATED +ON +(\d[\d ]*)", re.ASCII)


class Line(NamedTuple):
    text: str
    position: int
    size: int
    bad: bool


def read_lines(stream: Stream, position: int) -> list[Line]:
    """The lines from a position on, until the stream ends or turns to something that is not text."""
    lines: list[Line] = []
    by_line = stream.loose or _is_reblocked(stream)
    for start, size, bad in (_lines if by_line else _blocks)(stream, position):
        text = decode_text(stream.read(start, min(size, _MOST_LINES * LINE_LENGTH)))
        # No block of data is as short as a header's, so such a block belongs here however garbled.
        if not _is_text(text[:BLOCK_BYTES]) and (by_line or size > BLOCK_BYTES):
            break
        for offset in range(0, len(text), LINE_LENGTH):
            line = text[offset : offset + LINE_LENGTH]
            lines.append(Line(line.replace("\0", " ").rstrip(), start + offset, len(line), bad))
        if len(lines) >= _MOST_LINES:
            break
    return lines


def _is_text(text: str) -> bool:
    return sum(" " <= char <= "~" for char in text) >= 0.75 * len(text)


def _is_reblocked(stream: Stream) -> bool:
    """Whether text and data were joined and cut into blocks of one size, which then say nothing about lines."""
    if stream.size <= 4 * BLOCK_BYTES or stream.lengths[0] == BLOCK_BYTES:
        return False
    middle = decode_text(stream.read(stream.size // 2, BLOCK_BYTES))
    return bool((stream.lengths[:-1] == stream.lengths[0]).all()) and not _is_text(middle)


def _lines(stream: Stream, position: int) -> Iterator[tuple[int, int, bool]]:
    """Cut the stream into lines. Yields the position and size of each, and whether it touches a bad block."""
    for start in range(position, stream.size, LINE_LENGTH):
        size = min(LINE_LENGTH, stream.size - start)
        yield start, size, bool(stream.touches_bad(start, size))


def _blocks(stream: Stream, position: int) -> Iterator[tuple[int, int, bool]]:
    first = int(stream.starts.searchsorted(position))
    for index in range(first, min(len(stream), first + _MOST_LINES)):
        yield int(stream.starts[index]), int(stream.lengths[index]), bool(stream.bad[index])


def specification_in(text: str) -> str | None:
    """The product that a documentation file's title, or else the first header in some text, names."""
    if (title := _TITLE.match(text)) and title[1]:
        return f"T{title[1]}"
    header = Header.parse(text)
    return header.specification if header else None


def is_documentation(text: str) -> bool:
    return _TITLE.match(text) is not None


class HeaderBlock(NamedTuple):
    """One tape's header block: its header records, newest copy first, and the free text after them."""

    headers: list[Header]
    remarks: list[str]
    bad: bool

    def as_dict(self) -> dict[str, Any]:
        details = {**self.headers[0].as_dict(), "remarks": self.remarks}
        if len(self.headers) > 1:
            details["copied_from"] = [header.as_dict() for header in self.headers[1:]]
        return details | ({"from_bad_block": True} if self.bad else {})


def header_blocks(lines: Sequence[Line]) -> list[HeaderBlock]:
    """Header records, grouped: those of one tape that stand on adjacent lines are a copy and its master."""
    found: list[HeaderBlock] = []
    previous = None
    for line in lines:
        header = Header.parse(line.text)
        if (
            header
            and previous
            and (header.specification, header.tape) == (previous.specification, previous.tape)
        ):
            found[-1].headers.append(header)
        elif header:
            found.append(HeaderBlock([header], [], line.bad))
        elif found and line.text:
            found[-1].remarks.append(line.text.strip())
        previous = header
    return found


def title_details(title: str) -> dict[str, Any]:
    """What a documentation file's title says. Its time is DDDHHMM, with no year, so it stays text."""
    generated = _GENERATED.search(title)
    return {"title": title.strip("* "), "generated": generated[1].strip() if generated else None}
