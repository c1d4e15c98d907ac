"""Bytes laid out for the eye: as hex, octal, text or numbers."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from tapeio.codes.characters import byte_characters
from tapeio.codes.floats import ibm32_to_float, ibm64_to_float, ibm7090_to_float
from tapeio.codes.words import characters_to_words, unpack_words
from tapeio.records.text import visible_text


class _Numbers(NamedTuple):
    """Words of `bits`, `across` to a line, each shown by the format `shown` after `decode`."""

    bits: int
    across: int
    shown: str
    decode: Callable[[np.ndarray], np.ndarray] = np.asarray


_NUMBERS = {
    "int16": _Numbers(16, 8, "7d", lambda words: words.astype(np.int16)),
    "int32": _Numbers(32, 4, "12d", lambda words: words.astype(np.int32)),
    "ibm32": _Numbers(32, 4, "16.9g", ibm32_to_float),
    "ibm64": _Numbers(64, 2, "24.17g", ibm64_to_float),
    "ibm7090": _Numbers(36, 4, "17.10g", ibm7090_to_float),
    "word12": _Numbers(12, 8, "04o"),
    "word18": _Numbers(18, 8, "06o"),
    "word24": _Numbers(24, 4, "08o"),
    "word36": _Numbers(36, 4, "012o"),
    "word60": _Numbers(60, 2, "020o"),
}
VIEWS = ("hex", "octal", "text", *_NUMBERS)
_BYTES_ACROSS = 16
_LINES_AT_ONCE = 1024


@dataclass(frozen=True)
class ByteView:
    """A way to show bytes. With `six_bit`, words are made of 6-bit frames, where their width allows."""

    name: str
    code: str
    six_bit: bool = False

    def lines(self, data: bytes, start: int = 0) -> Iterator[str]:
        """The lines for bytes that begin `start` bytes into their block or record."""
        if self.name == "text":
            return iter([visible_text(data, self.code)])
        return self._number_lines(data, start) if self.name in _NUMBERS else self._byte_lines(data, start)

    def value(self, data: bytes) -> dict[str, Any]:
        """The bytes as the keys of an item of `dump --json`."""
        if self.name == "text":
            return {"text": visible_text(data, self.code)}
        if self.name in _NUMBERS:
            values, rest = self._numbers(data)
            return {"values": values, "left_over": rest.hex()}
        return {self.name: data.hex() if self.name == "hex" else " ".join(f"{byte:03o}" for byte in data)}

    def _byte_lines(self, data: bytes, start: int) -> Iterator[str]:
        characters = byte_characters(self.code) or byte_characters("ascii") or ""
        shown = [each if each.isprintable() and each != "\ufffd" else "." for each in characters]
        digits = [format(byte, "02x" if self.name == "hex" else "03o") for byte in range(256)]
        width = (len(digits[0]) + 1) * _BYTES_ACROSS
        for at in range(0, len(data), _BYTES_ACROSS):
            row = data[at : at + _BYTES_ACROSS]
            numbers = " ".join([digits[byte] for byte in row])
            yield f"{start + at:8d}  {numbers:{width}} |{row.decode('latin-1').translate(shown)}|"

    def _number_lines(self, data: bytes, start: int) -> Iterator[str]:
        form = _NUMBERS[self.name]
        step = form.bits * form.across // self._bits_per_byte
        for base in range(0, len(data), step * _LINES_AT_ONCE):
            values, rest = self._numbers(data[base : base + step * _LINES_AT_ONCE])
            for row, first in enumerate(range(0, len(values), form.across)):
                numbers = " ".join(format(value, form.shown) for value in values[first : first + form.across])
                yield f"{start + base + row * step:8d}  {numbers}"
            if rest:
                yield f"{start + len(data) - len(rest):8d}  left over, in hex: {rest.hex(' ')}"

    def _numbers(self, data: bytes) -> tuple[list[Any], bytes]:
        form = _NUMBERS[self.name]
        count = len(data) * self._bits_per_byte // form.bits
        used = -(-count * form.bits // self._bits_per_byte)
        assemble = characters_to_words if self._bits_per_byte == 6 else unpack_words
        words = assemble(np.frombuffer(data[:used], np.uint8), form.bits)[:count]
        return form.decode(words).tolist(), data[count * form.bits // self._bits_per_byte :]

    @property
    def _bits_per_byte(self) -> int:
        return 6 if self.six_bit and _NUMBERS[self.name].bits % 6 == 0 else 8
