"""One reel's header, trailer and documentation files: what they say, and whether they are all there."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import date
from typing import Any

from formats.nops import text_reader
from formats.nops.layout import LINE_LENGTH, LINES_PER_BLOCK, Header
from tapeio.codes import decode_text
from tapeio.decoding import Bid, Reading, Stream


def bid_for_text(stream: Stream, specification: str) -> Bid | None:
    """Recognise a header or documentation file, for the `bid` of a product's format.

    Args:
        stream: One tape file.
        specification: The product's specification number, such as "T634111".

    Returns:
        A bid, marked unsupported if the text names another product. None if the file is not NOPS text.
    """
    found = text_reader.specification_in(_opening(stream, 0))
    if found is None:
        return None
    if found == specification:
        return Bid(40, f"NOPS text that names the specification {found}")
    return Bid(12, f"part of a Nimbus-7 NOPS tape of the product {found}, which has no decoder", False)


def _opening(stream: Stream, position: int) -> str:
    """Enough text to hold both copies of a header, since the first may be damaged."""
    return decode_text(stream.read(position, 2 * text_reader.BLOCK_BYTES))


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
        opening = _opening(stream, position)
        if not text_reader.is_documentation(opening) and text_reader.specification_in(opening) is None:
            return position
        lines = text_reader.read_lines(stream, position)
        if not lines:
            return position
        # A file straight after the trailer is the documentation, even if its title is lost.
        expected = self._details.get("trailer_file") and self._awaits_documentation()
        if text_reader.is_documentation(lines[0].text) or expected:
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

    def _take_header(self, stream: Stream, lines: Sequence[text_reader.Line]) -> None:
        copies = text_reader.header_blocks(lines)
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

    def _take_documentation(self, lines: Sequence[text_reader.Line]) -> None:
        tapes = text_reader.header_blocks(lines)
        documentation = (
            text_reader.title_details(lines[0].text) if text_reader.is_documentation(lines[0].text) else {}
        )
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
