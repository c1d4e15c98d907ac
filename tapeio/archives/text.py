"""Telling which files are text, by their whole content, and turning those into UTF-8 with LF ends."""

from __future__ import annotations

import codecs
import re
from collections.abc import Callable, Iterable, Iterator
from typing import BinaryIO

from tapeio.codes.characters import decode_text
from tapeio.disk.source import CHUNK_BYTES

# Given a file as stored and the user's EBCDIC code page, it gives the characters, in pieces of any size.
TextReader = Callable[[BinaryIO, str], Iterable[str]]

# Bell, backspace, tab, the line and page ends, Control-Z and escape are at home in text.
_STRAY_CONTROL = re.compile("[\x01-\x06\x0e-\x19\x1c-\x1f\x7f-\x9f]")
_CHARACTERS_PER_STRAY = 1000
_EBCDIC_CONTROL = re.compile("[\x00-\x08\x0a-\x1f\x7f-\x9f]")
_AS_LATIN_1 = {0xDC00 + byte: byte for byte in range(0x80, 0x100)}


class NotText(Exception):
    """A `TextReader` raises this to leave a file as stored."""


def plain_text(file: BinaryIO, code: str = "", *, padded: bool = False) -> Iterator[str]:
    """Read a file that has its own line ends, as UTF-8 or else Latin-1.

    Args:
        file: The file.
        code: Unused. With it, this is a `TextReader`.
        padded: Its system pads text with NULs. Otherwise a NUL shows that it is no text.

    Returns:
        Its characters.
    """
    for text in codecs.iterdecode(iter(lambda: file.read(CHUNK_BYTES), b""), "utf-8", "surrogateescape"):
        if "\0" in text and not padded:
            raise NotText
        yield text if text.isascii() else text.translate(_AS_LATIN_1)


def ebcdic_lines(records: Iterable[bytes], code: str) -> Iterator[str]:
    """Read records as text. Any control character but a tab shows that they are none.

    Args:
        records: The records.
        code: Their code page.

    Returns:
        A line for each, without its trailing blanks.
    """
    for record in records:
        line = decode_text(record, code)
        if _EBCDIC_CONTROL.search(line):
            raise NotText
        yield line.rstrip(" ") + "\n"


def write_text(pieces: Iterable[str], file: BinaryIO) -> bool:
    """Write characters as UTF-8, with LF for CR LF and without NULs. False if they prove to be no text."""
    characters = strays = seen = before_padding = 0
    held = ""
    try:
        for piece in pieces:
            if filled := len(piece.rstrip("\0")):
                before_padding = seen + filled
            seen += len(piece)
            piece = piece.replace("\0", "")
            characters += len(piece)
            strays += _STRAY_CONTROL.subn("", piece)[1]
            text = (held + piece).replace("\r\n", "\n")
            held = "\r" * text.endswith("\r")  # its LF may open the next piece
            file.write(text.removesuffix("\r").encode())
    except NotText:
        return False
    file.write(held.encode())
    return strays * _CHARACTERS_PER_STRAY < characters and 2 * characters > before_padding
