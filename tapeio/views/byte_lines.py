"""Bytes laid out for the eye: as hex, octal, text or numbers."""

from __future__ import annotations

import codecs
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np

from tapeio.codes.characters import byte_characters
from tapeio.codes.floats import ibm32_to_float, ibm64_to_float, ibm7090_to_float
from tapeio.codes.words import characters_to_words, unpack_words
from tapeio.common.arrays import Array, Bytes, Integers, at_each_byte, expand_runs
from tapeio.containers.spans import Spans
from tapeio.records.text import Lines, visible_text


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
_BYTES = {"hex": _Numbers(8, 16, "02x"), "octal": _Numbers(8, 16, "03o")}
VIEWS = (*_BYTES, "text", *_NUMBERS)
_WIDEST_WORD_IN_A_TABLE = 16
_OFFSET_DIGITS = 8
_SPACE, _BAR, _NEWLINE = b" |\n"


@dataclass(frozen=True)
class ByteView:
    """A way to show bytes. With `six_bit`, words are made of 6-bit frames, where their width allows.

    It works on many blocks or records at once, a span each.
    """

    name: str
    code: str
    six_bit: bool = False

    @property
    def line_bytes(self) -> int:
        """How many bytes a line of numbers shows."""
        return self._form.bits * self._form.across // self._bits_per_byte

    def texts(self, spans: Spans, skipped: Integers) -> list[str]:
        """The lines for each span, which begins `skipped` bytes into its block or record."""
        if self.name == "text":
            return [f"{line}\n" for line in self._text_lines(spans)]
        counts = spans.lengths * self._bits_per_byte // self._form.bits
        texts = self._number_lines(spans, counts, skipped)
        for index, (start, rest) in self._left_over(spans, counts).items():
            texts[index] += f"{skipped.item(index) + start:8d}  left over, in hex: {rest.hex(' ')}\n"
        return texts

    def long_text(self, chunks: Iterable[bytes]) -> Iterator[str]:
        """The text view of one block or record that is too long to hold, a chunk at a time."""
        if self.code == "utf-8":  # a character may lie in two chunks
            chunks = map(str.encode, codecs.iterdecode(chunks, "utf-8", "replace"))
        elif not byte_characters(self.code):
            chunks = [b"".join(chunks)]
        return (visible_text(chunk, self.code) for chunk in chunks)

    def values(self, spans: Spans) -> list[dict[str, Any]]:
        """Each span as the keys of an item of `dump --json`."""
        if self.name == "text":
            return [{"text": line} for line in self._text_lines(spans)]
        if self.name in _BYTES:
            table, gap = _cell_table(self._form), self.name == "octal"
            cells = table[:, : table.shape[1] - (not gap)].take(spans.joined(), axis=0)
            text, sizes = cells.tobytes().decode(), spans.lengths * cells.shape[1]
            return [{self.name: each.rstrip()} for each in _slices(text, np.cumsum(sizes) - sizes, sizes)]
        counts = spans.lengths * self._bits_per_byte // self._form.bits
        lines, rests = -(-counts // self._form.across), self._left_over(spans, counts)
        numbers = self._form.decode(self._words(self._rows(spans, lines))).ravel().tolist()
        return [
            {"values": values, "left_over": rests[index][1].hex() if index in rests else ""}
            for index, values in enumerate(
                _slices(numbers, (np.cumsum(lines) - lines) * self._form.across, counts)
            )
        ]

    def _text_lines(self, spans: Spans) -> list[str]:
        if self.code != "utf-8" and not byte_characters(
            self.code
        ):  # such a code may give what UTF-8 cannot hold
            return [visible_text(record, self.code) for record in spans.records()]
        return Lines(self.code)(spans).decode().split("\n")[:-1]

    def _number_lines(self, spans: Spans, counts: Integers, skipped: Integers) -> list[str]:
        """All lines are made at full width, as one table of characters. Then each span's last line is cut short."""
        across, has_text = self._form.across, self.name in _BYTES
        lines = -(-counts // across)
        if not lines.any():
            return [""] * len(spans)
        rows = self._rows(spans, lines)
        offsets = _offset_column(skipped, lines, self.line_bytes)
        cells = _cells(self._form, self._words(rows)).reshape(len(rows), -1)
        ends, filled = np.cumsum(lines), lines > 0
        last, in_last = ends[filled] - 1, (counts[filled] - 1) % across + 1
        cell_width, cells_end = cells.shape[1] // across, offsets.shape[1] + cells.shape[1]
        characters = _characters(self.code)
        width = cells_end + has_text * (len(" ||\n") + across)
        page = np.empty((len(rows), width), characters.dtype)
        if has_text:
            masks = _cell_masks(across, cell_width)
            _put(cells, last, cells.take(last, axis=0) & masks.take(in_last, axis=0))
            page[:, cells_end], page[:, cells_end + 1], page[:, -2] = _SPACE, _BAR, _BAR
            _put(page[:, cells_end + 2 : -2], slice(None), characters.take(rows))
            cut = across - in_last
            page[last, -2 - cut] = _BAR
        else:
            cut = (across - in_last) * cell_width
        _put(page[:, : offsets.shape[1]], slice(None), offsets)
        _put(page[:, offsets.shape[1] : cells_end], slice(None), cells)
        page[:, -1] = page[last, -1 - cut] = _NEWLINE
        sizes = lines * width
        sizes[filled] -= cut
        text = str(page.data, "latin-1" if page.itemsize == 1 else "utf-32-le")
        texts = _slices(text, (ends - lines) * width, sizes)
        return texts if offsets.all() else [each.replace("\0", "") for each in texts]

    def _rows(self, spans: Spans, lines: Integers) -> Bytes:
        """The bytes of each line. A span's last line runs on into bytes that are not its own."""
        size = self.line_bytes
        if (spans.starts + spans.lengths).max() + size > len(spans.data):
            spans = spans.with_bytes(np.concatenate((spans.joined(), np.zeros(size, np.uint8))))
        owners, steps = expand_runs(lines)
        starts = spans.starts[owners] + steps * size
        return at_each_byte(spans.data, f"V{size}")[starts].view(np.uint8).reshape(-1, size)

    def _words(self, rows: Bytes) -> Array:
        if self.name in _BYTES:
            return rows
        return (characters_to_words if self._bits_per_byte == 6 else unpack_words)(rows, self._form.bits)

    def _left_over(self, spans: Spans, counts: Integers) -> dict[int, tuple[int, bytes]]:
        """For each span that does not end with a whole word: where the rest starts, and its bytes."""
        used = counts * self._form.bits // self._bits_per_byte
        (ragged,) = np.nonzero(used < spans.lengths)
        rests = _slices(spans.data.data, (spans.starts + used)[ragged], (spans.lengths - used)[ragged])
        return dict(
            zip(ragged.tolist(), zip(used[ragged].tolist(), map(bytes, rests), strict=True), strict=True)
        )

    @property
    def _form(self) -> _Numbers:
        return _BYTES.get(self.name) or _NUMBERS[self.name]

    @property
    def _bits_per_byte(self) -> int:
        return 6 if self.six_bit and self._form.bits % 6 == 0 else 8


def _put(target: Array, which: slice | Integers, rows: Array) -> None:
    """`target[which] = rows`, with each row as one item, which NumPy copies far quicker."""
    item = f"V{target.shape[1] * target.itemsize}"
    target.view(item)[which] = rows.astype(target.dtype, copy=False).view(item)


def _slices(whole: Any, starts: Integers, sizes: Integers) -> list[Any]:
    return [whole[start:stop] for start, stop in zip(starts.tolist(), (starts + sizes).tolist(), strict=True)]


def _cells(form: _Numbers, words: Array) -> Bytes:
    """The characters of each word, and a space."""
    if form.bits == 8:
        return _pair_table(form).take(words.view(">u2").ravel(), axis=0)
    if form.bits <= _WIDEST_WORD_IN_A_TABLE:
        return _cell_table(form).take(words.ravel(), axis=0)
    return _formatted(form, words.ravel())


@cache
def _cell_table(form: _Numbers) -> Bytes:
    return _formatted(form, np.arange(1 << form.bits))


@cache
def _pair_table(form: _Numbers) -> Bytes:
    """The cells of every two bytes, which halves the look-ups."""
    return _cell_table(form)[np.arange(1 << 16, dtype=">u2").view(np.uint8)].reshape(1 << 16, -1)


@cache
def _cell_masks(across: int, width: int) -> Bytes:
    """For each count of cells, a mask that blanks the rest of a line. Every digit has the one bit of a space."""
    return np.where(np.tri(across + 1, across, -1), 0xFF, _SPACE).astype(np.uint8).repeat(width, axis=1)


def _formatted(form: _Numbers, words: Array) -> Bytes:
    text = f"%{form.shown} " * len(words) % tuple(form.decode(words).tolist())
    return np.frombuffer(text.encode(), np.uint8).reshape(len(words), -1)


@cache
def _characters(code: str) -> Array:
    """The code point that is shown for each byte."""
    characters = byte_characters(code) or byte_characters("ascii") or ""
    points = [ord(each if each.isprintable() and each != "\ufffd" else ".") for each in characters]
    return np.array(points, "u1" if max(points) <= 0xFF else "<u4")


def _offset_column(skipped: Integers, lines: Integers, line_bytes: int) -> Bytes:
    """The characters of each line's offset, and two spaces. Beside one that is wider, an offset is led by NULs."""
    owners, steps = expand_runs(lines)
    if (skipped == skipped[0]).all():
        return _shared_offsets(int(skipped[0]), int(lines.max()), line_bytes).take(steps, axis=0)
    return _offset_characters(skipped[owners] + steps * line_bytes)


@lru_cache(32)
def _shared_offsets(start: int, lines: int, line_bytes: int) -> Bytes:
    return _offset_characters(start + np.arange(lines) * line_bytes)


def _offset_characters(offsets: Integers) -> Bytes:
    digits = max(_OFFSET_DIGITS, len(str(offsets.max())))
    column = np.full((len(offsets), digits + 2), _SPACE, np.uint8)
    for place in range(digits):
        blank = _SPACE if place < _OFFSET_DIGITS else 0
        higher = offsets // 10
        column[:, digits - 1 - place] = np.where(
            offsets | (not place), offsets - higher * 10 + ord("0"), blank
        )
        offsets = higher
    return column
