"""Telling which files are text, by their whole content, and turning those into UTF-8 with LF ends."""

from __future__ import annotations

import functools
import re
from collections.abc import Callable, Iterable, Iterator
from itertools import accumulate, islice, pairwise
from typing import BinaryIO, Literal

from tapeio.codes.characters import UNDEFINED, byte_characters, text_decoder
from tapeio.disk.source import CHUNK_BYTES
from tapeio.records.text import visible_text

# Given a file as stored and the name of a code, it gives the characters, in pieces of any size.
TextReader = Callable[[BinaryIO, str], Iterable[str]]
# "mostly" means that the text may have lost something, so the stored form is needed too.
Verdict = Literal["text", "mostly"] | None

# Bell, backspace, tab, the line and page ends, Control-Z and escape are at home in text.
_STRAY_CONTROLS = bytes([*range(0x01, 0x07), *range(0x0E, 0x1A), *range(0x1C, 0x20), *range(0x7F, 0xA0)])
_STAND_IN = re.compile(f"[\u2400-\u2424{UNDEFINED}]")
_STRAYS_IN_TEXT = 0.001
_MOST_ODD_CHARACTERS = 0.1
_SAMPLE_CHARACTERS = 1 << 16
_LINES_AT_ONCE = 128


class NotText(Exception):
    """A `TextReader` raises this to leave a file as stored."""


@functools.cache
def is_ebcdic(code: str) -> bool:
    return bool(code) and (byte_characters(code) or "")[0xC1:0xC4] == "ABC"


def chunks_of(file: BinaryIO) -> Iterator[bytes]:
    return iter(lambda: file.read(CHUNK_BYTES), b"")


def plain_text(file: BinaryIO, code: str = "", *, padded: bool = False) -> Iterator[str]:
    """Read a file that has its own line ends.

    Args:
        file: The file.
        code: Its code. With none, or an EBCDIC page, bytes beyond ASCII are passed on as they are.
        padded: Its system pads text with NULs. Otherwise a NUL shows that it is no text.

    Returns:
        Its characters.
    """
    decode = text_decoder(code) if code and not is_ebcdic(code) else None
    for chunk in chunks_of(file):
        text = decode(chunk) if decode else chunk.decode("ascii", "surrogateescape")
        if "\0" in text and not padded:
            raise NotText
        yield text
    if decode:
        # A line end flushes out a character that the file breaks off.
        yield UNDEFINED * (not byte_characters(code) and decode(b"\n").startswith(UNDEFINED))


def ebcdic_lines(records: Iterable[bytes], code: str) -> Iterator[str]:
    """Read records as text.

    Args:
        records: The records.
        code: Their code page.

    Returns:
        A line for each, several to a piece. It lacks its trailing blanks, and has a visible stand-in for any control
        character but a tab.
    """
    remaining = iter(records)
    while batch := list(islice(remaining, _LINES_AT_ONCE)):
        if byte_characters(code):
            text, edges = visible_text(b"".join(batch), code), accumulate(map(len, batch), initial=0)
            lines = [text[start:stop] for start, stop in pairwise(edges)]
        else:
            lines = [visible_text(record, code) for record in batch]
        yield "\n".join([line.rstrip(" ") for line in lines]) + "\n"


def _strays(text: str) -> int:
    # Deleting bytes is several times quicker than a search. A character beyond Latin-1 is no control.
    data = text.encode("latin-1", "ignore")
    return len(data) - len(data.translate(None, _STRAY_CONTROLS))


def write_text(pieces: Iterable[str], file: BinaryIO) -> Verdict:
    """Write characters as UTF-8, with LF for CR LF and without NULs. None if they prove to be no text."""
    characters = strays = stand_ins = seen = before_padding = 0
    held = ""
    try:
        for piece in pieces:
            if filled := len(piece.rstrip("\0")):
                before_padding = seen + filled
            seen += len(piece)
            piece = piece.replace("\0", "")
            characters += len(piece)
            strays += _strays(piece)
            stand_ins += 0 if piece.isascii() else _STAND_IN.subn("", piece)[1]
            if characters > _SAMPLE_CHARACTERS and strays + stand_ins > 2 * _MOST_ODD_CHARACTERS * characters:
                return None
            if "\r" in (text := held + piece):  # a search for one character is far quicker than for two
                text = text.replace("\r\n", "\n")
            held = "\r" * text.endswith("\r")  # its LF may open the next piece
            file.write(text.removesuffix("\r").encode(errors="surrogateescape"))
    except NotText:
        return None
    file.write(held.encode())
    if strays + stand_ins >= _MOST_ODD_CHARACTERS * characters or 2 * characters <= before_padding:
        return None
    return "mostly" if stand_ins or strays >= _STRAYS_IN_TEXT * characters else "text"
