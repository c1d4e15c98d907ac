"""Knowing a NOPS header file or documentation file by its text."""

from __future__ import annotations

import re

from formats.nops.layout import BLOCK_BYTES, Header
from tapeio.codes import decode_text
from tapeio.decoding import Bid, Stream

_NOPS = "NOPS".encode("cp037")
_TITLE = re.compile(
    r" *\*+ *NOPS +TRAILER +DOCUMENTATION +FILE(?: +FOR +TAPE +PRODUCT +T? *(\d{6}))?", re.ASCII
)


def bid_for_text(stream: Stream, specification: str) -> Bid | None:
    """Recognise a header or documentation file, for the `bid` of a product's format.

    Args:
        stream: One tape file.
        specification: The product's specification number, such as "T634111".

    Returns:
        A bid, marked unsupported if the text names another product. None if the file is not NOPS text.
    """
    found = (
        specification_in(opening_text(stream, 0))
        if _NOPS in stream.read(0, 2 * BLOCK_BYTES).tobytes()
        else None
    )
    if found is None:
        return None
    if found == specification:
        return Bid(40, f"NOPS text that names the specification {found}")
    return Bid(12, f"part of a Nimbus-7 NOPS tape of the product {found}, which has no decoder", False)


def opening_text(stream: Stream, position: int) -> str:
    """Enough text to hold both copies of a header, since the first may be damaged."""
    return decode_text(stream.read(position, 2 * BLOCK_BYTES))


def specification_in(text: str) -> str | None:
    """The product that a documentation file's title, or else the first header in some text, names."""
    if (title := _TITLE.match(text)) and title[1]:
        return f"T{title[1]}"
    header = Header.parse(text)
    return header.specification if header else None


def is_documentation(text: str) -> bool:
    return _TITLE.match(text) is not None
