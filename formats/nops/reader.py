"""One reel's header, trailer and documentation files: what they say, and whether they are all there."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from datetime import date
from typing import Any, NamedTuple

from formats.nops.detection import is_documentation, opening_text, specification_in
from formats.nops.layout import BLOCK_BYTES, LINE_LENGTH, LINES_PER_BLOCK, Header
from tapeio.codes import decode_text
from tapeio.decoding import Reading, Stream


class Reel:
    """Follows a product's files in tape order. `reading.details["nops"]` gets an entry for each reel.

    Offer every file to `take_text`, call `note_trailer` for a trailer file, and `close` at the end.

    Args:
        specification: The product's specification number, such as "T634111".
        reading: Takes the details and the findings.
    """

    def __init__(self, specification: str, reading: Reading) -> None:
        self._specification = specification
        self._reading = reading
        self._source: str | None = None
        self._details: dict[str, Any] = {}
        self.header: Header | None = None

    @property
    def start(self) -> date | None:
        return self.header.start if self.header else None

    @property
    def attrs(self) -> dict[str, Any]:
        """What a data set records of the tape that it came from."""
        return {"nops_tape": self.header.tape, "nops_header": self.header.text} if self.header else {}

    def take_text(self, stream: Stream, position: int = 0) -> int:
        """Read any header or documentation at `position` in `stream`. Returns the position after it."""
        if stream.source != self._source:
            self.close()
            self._source = stream.source
        opening = opening_text(stream, position)
        if not is_documentation(opening) and specification_in(opening) is None:
            return position
        lines = _read_lines(stream, position)
        if not lines:
            return position
        # A file straight after the trailer is the documentation, even if its title is lost.
        expected = self._details.get("trailer_file") and self._awaits_documentation()
        if is_documentation(lines[0].text) or expected:
            self._take_documentation(lines)
        else:
            self._take_header(stream, lines)
        if cut := next((line for line in lines if line.size < LINE_LENGTH), None):
            message = f"a line of NOPS text has {cut.size} characters, not {LINE_LENGTH}"
            self._reading.findings.warning(
                "nops-line-cut", message, "read what is there", stream.place(cut.position)
            )
        return lines[-1].position + lines[-1].size

    def note_trailer(self) -> None:
        self._note(trailer_file=True)

    def close(self) -> None:
        """End the reel, and report any file that its header announced and that did not come."""
        findings = self._reading.findings
        if self.header and not self._details["trailer_file"]:
            message = "the tape has no trailer file: it is cut short, or was written without one"
            findings.warning("nops-trailer-missing", message, "read the files that are there")
        if self._awaits_documentation():
            message = "the header announces a trailer documentation file, but there is none"
            findings.warning("nops-documentation-missing", message, "gave no genealogy")
        self.header, self._details = None, {}

    def _awaits_documentation(self) -> bool:
        return bool(self.header and self.header.has_documentation_file and "genealogy" not in self._details)

    def _take_header(self, stream: Stream, lines: Sequence[_Line]) -> None:
        copies = _header_blocks(lines)
        if not copies:
            return
        self.close()
        chosen = max(copies, key=lambda copy: (not copy.bad, -copy.headers[0].count(None)))
        self.header = chosen.headers[0]
        self._note(header=chosen.as_dict(), trailer_file=False)
        findings, place = self._reading.findings, stream.place(lines[0].position)
        blocks = [lines[start : start + LINES_PER_BLOCK] for start in (0, LINES_PER_BLOCK)]
        if [line.text for line in blocks[0]] != [line.text for line in blocks[1]]:
            message = "the header file should hold the same block twice, and does not"
            findings.warning("nops-header-copies", message, "used the soundest header in it", place)
        if self.header.specification != self._specification:
            message = f"the header names the product {self.header.specification}, not {self._specification}"
            findings.warning("nops-other-product", message, "judged each file by its records", place)

    def _take_documentation(self, lines: Sequence[_Line]) -> None:
        tapes = _header_blocks(lines)
        documentation = _title_details(lines[0].text) if is_documentation(lines[0].text) else {}
        if tapes and self._is_this_tape(tapes[0].headers[0]):
            documentation["header"] = tapes.pop(0).as_dict()
        self._note(documentation_file=documentation, genealogy=[tape.as_dict() for tape in tapes])

    def _is_this_tape(self, header: Header) -> bool:
        if self.header is None:
            return header.specification == self._specification
        return (header.specification, header.tape) == (self.header.specification, self.header.tape)

    def _note(self, **facts: Any) -> None:
        if not self._details:
            self._reading.details.setdefault("nops", []).append(self._details)
        self._details.update(facts)


# The lines of the two files of text


# A documentation file lists a few dozen tapes.
_MOST_LINES = 10_000
_GENERATED = re.compile(r"GENERATED +ON +(\d[\d ]*)", re.ASCII)


class _Line(NamedTuple):
    text: str
    position: int
    size: int
    bad: bool


def _read_lines(stream: Stream, position: int) -> list[_Line]:
    """The lines from a position on, until the stream ends or turns to something that is not text."""
    lines: list[_Line] = []
    by_line = stream.loose or _is_reblocked(stream)
    for start, size, bad in (_lines if by_line else _blocks)(stream, position):
        text = decode_text(stream.read(start, min(size, _MOST_LINES * LINE_LENGTH)))
        # No block of data is as short as a header's, so such a block belongs here however garbled.
        if not _is_text(text[:BLOCK_BYTES]) and (by_line or size > BLOCK_BYTES):
            break
        for offset in range(0, len(text), LINE_LENGTH):
            line = text[offset : offset + LINE_LENGTH]
            lines.append(_Line(line.replace("\0", " ").rstrip(), start + offset, len(line), bad))
        if len(lines) >= _MOST_LINES:
            break
    return lines


def _is_text(text: str) -> bool:
    return sum(" " <= char <= "~" for char in text) >= 0.75 * len(text)


def _is_reblocked(stream: Stream) -> bool:
    """Was the whole tape joined into one file and cut into blocks of one size?

    Its blocks then say nothing of where text ends.
    """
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


class _HeaderBlock(NamedTuple):
    """One tape's header block: its header records, newest copy first, and the free text after them."""

    headers: list[Header]
    remarks: list[str]
    bad: bool

    def as_dict(self) -> dict[str, Any]:
        details = {**self.headers[0].as_dict(), "remarks": self.remarks}
        if len(self.headers) > 1:
            details["copied_from"] = [header.as_dict() for header in self.headers[1:]]
        return details | ({"from_bad_block": True} if self.bad else {})


def _header_blocks(lines: Sequence[_Line]) -> list[_HeaderBlock]:
    """Group lines of text by the tape that they describe.

    A tape that is a copy has its own header and then, on the next line, that of its master. Other lines are remarks.
    """
    found: list[_HeaderBlock] = []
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
            found.append(_HeaderBlock([header], [], line.bad))
        elif found and line.text:
            found[-1].remarks.append(line.text.strip())
        previous = header
    return found


def _title_details(title: str) -> dict[str, Any]:
    """What a documentation file's title says. Its time is DDDHHMM, with no year, so it stays text."""
    generated = _GENERATED.search(title)
    return {"title": title.strip("* "), "generated": generated[1].strip() if generated else None}
