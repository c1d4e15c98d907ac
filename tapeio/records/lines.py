"""Records as lines of UTF-8, in bulk. No control character of a tape's comes through as itself."""

from __future__ import annotations

import functools
import re

import numpy as np

from tapeio.codes.characters import UNDEFINED, byte_characters, code_name, decode_text
from tapeio.common.arrays import Array
from tapeio.containers.spans import Spans

_PICTURES = ord("\N{SYMBOL FOR NULL}")
# One sign stands for one character, so that columns keep their places. A tab stays a tab.
_STAND_INS = {
    **{code: chr(_PICTURES + code) for code in range(0x20) if chr(code) != "\t"},
    0x7F: "\N{SYMBOL FOR DELETE}",
    **dict.fromkeys((*range(0x80, 0xA0), *range(0x2028, 0x202F), *range(0x2066, 0x206A)), UNDEFINED),
    **dict.fromkeys(range(0xD800, 0xE000), UNDEFINED),
    0x85: "\N{SYMBOL FOR NEWLINE}",
}
_STAND_IN = re.compile(f"[\u2400-\u2424{UNDEFINED}]")
_NOT_ASCII = 0xFF
_NEWLINE = ord("\n")


def visible_text(data: bytes, code: str) -> str:
    """The text of the bytes, with a stand-in for each control character."""
    return decode_text(data, code).translate(_STAND_INS)


class Lines:
    """Turns records in one code into lines. `stand_ins` counts the characters that could not be shown."""

    def __init__(self, code: str) -> None:
        self._code = code_name(code)
        self.to_ascii, self._points = _tables(self._code)
        self.stand_ins = 0

    def __call__(self, records: Spans) -> bytes | bytearray:
        spaced, ends = records.spaced()
        if self.to_ascii:
            # A bytearray translates twice as fast as bytes do, and faster than NumPy.
            plain = spaced.translate(self.to_ascii)
            np.frombuffer(plain, np.uint8)[ends] = _NEWLINE
            if plain.isascii():
                return plain
        if self._points is None:
            text = "".join([visible_text(record, self._code) + "\n" for record in records.records()])
            self.stand_ins += len(_STAND_IN.findall(text))
            return text.encode()
        points = self._points.take(np.frombuffer(spaced, np.uint8))
        points[ends] = _NEWLINE
        self.stand_ins += int(np.count_nonzero((points >> 6 == _PICTURES >> 6) | (points == ord(UNDEFINED))))
        return str(points.data, "utf-16-le").encode()


@functools.cache
def _tables(code: str) -> tuple[bytes | None, Array | None]:
    """For each byte: the ASCII that it always means, if any, and its character, if the code has one a byte."""
    characters = byte_characters(code)
    if characters is None:
        return (_tables("ascii")[0] if code == "utf-8" else None), None
    points = np.array([ord(character) for character in characters.translate(_STAND_INS)], "<u2")
    return np.where(points < 0x80, points, _NOT_ASCII).astype(np.uint8).tobytes(), points
