"""Writing a data set as CSV that a spreadsheet opens rightly, a chunk of rows at a time.

A Python string for each cell would be slow. So each column becomes an array of bytes, with a row for each cell, in
which `_GAP` fills what a cell does not need. The arrays are laid side by side, and the gaps are then deleted:

    ..12.50,"BAKER",        12.50,"BAKER",
    -..0.75,"LEE..",   ->   -0.75,"LEE",
"""

from __future__ import annotations

import codecs
import re
from pathlib import Path

import numpy as np

from tapeio.common.arrays import Array, Bytes, Mask
from tapeio.common.text import plural
from tapeio.common.variable import Exact
from tapeio.decoding.contents import FoundProduct
from tapeio.export.choices import Advance, Choices
from tapeio.export.rows import FlatTable, TableColumn

_GAP = 0xFF  # UTF-8 never has this byte
# What a spreadsheet may run, but for a plain number. An apostrophe is guarded too, so that the guard can be undone.
_NEEDS_GUARD = re.compile(r"(?![-+](\d+\.?\d*|\.\d+)\Z)[-+@'\t\r\n]|\s*=")
_MAY_NEED_GUARD = np.array([chr(byte) in "-+@'=" or byte < 0x20 for byte in range(256)])
_INT64_PLACES, _FLOAT_DIGITS = 18, 15


def write(dataset: FoundProduct, path: Path, choices: Choices, advance: Advance) -> None:
    table, guarded = FlatTable(dataset, choices.variables or None), 0
    with open(path, "wb") as file:
        for index, columns in enumerate(table.chunks(advance)):
            if not index:
                names = (each.name if each.name.isidentifier() else _quoted(each.name) for each in columns)
                # Without the byte-order mark, Excel reads the file in the computer's own code page.
                file.write(codecs.BOM_UTF8 + _utf8(",".join(names) + "\r\n"))
            lines, count = _lines(columns)
            file.write(lines)
            guarded += count
    if guarded:
        dataset.product.findings.warning(
            "text-guarded",
            f"a spreadsheet might run or change the text in {plural(guarded, 'cell')}",
            "put an apostrophe before each; Parquet keeps text as it is",
        )


def _lines(columns: list[TableColumn]) -> tuple[bytes, int]:
    """The rows of a chunk, and how many of their cells got an apostrophe."""
    if not (count := len(columns[0].cells.values) * columns[0].repeats):
        return b"", 0
    parts, guarded, comma = [], 0, _constant(b",", count)
    for _, cells, repeats, _ in columns:
        if cells.values.dtype.kind == "U":
            written, changed = _texts(np.where(cells.missing, "", cells.values))
            guarded += changed * repeats
        else:
            written = _numbers(cells)
            written[cells.missing] = _GAP
        parts += [written.repeat(repeats, axis=0) if repeats > 1 else written, comma]
    parts[-1] = _constant(b"\r\n", count)
    # Each part lies in memory column by column, where joining them is one long copy each.
    return np.concatenate([part.T for part in parts]).T.tobytes().translate(None, bytes([_GAP])), guarded


def _constant(text: bytes, count: int) -> Bytes:
    return np.broadcast_to(np.frombuffer(text, np.uint8), (count, len(text)))


def _where(mask: Mask, character: str) -> Bytes:
    return np.where(mask, np.uint8(ord(character)), np.uint8(_GAP))


def _numbers(cells: Exact) -> Bytes:
    values, places = cells.values, cells.places
    if values.dtype.kind == "M":
        # Spreadsheets take a time for text if it has ISO 8601's T or Z.
        return _spelled(np.strings.replace(np.datetime_as_string(values, "ms"), "T", " ").astype("S"))
    if values.dtype.kind == "f":
        return _floats(np.where(cells.missing, 0, values))
    if values.dtype.kind not in "biu" or places > _INT64_PLACES:
        return _spelled(cells.texts().astype("S"))
    sizes = values.astype(np.uint64)
    return _decimals(values < 0, np.where(values < 0, -sizes, sizes), places).T


def _decimals(negative: Mask, sizes: Array, places: int) -> Bytes:
    """Whole numbers in writing, with a point before their last `places` digits. Each number runs down a column."""
    width = max(len(str(sizes.max())), places + 1)
    rest, rows = sizes.astype(np.uint32 if width < 10 else np.uint64), []
    for place in range(width):
        higher = rest // 10
        digit = (rest - higher * 10).astype(np.uint8) + ord("0")
        if place > places:
            digit |= (rest == 0).view(np.uint8) * np.uint8(_GAP)
        elif place == places > 0:
            rows.append(np.full_like(digit, ord(".")))
        rows.append(digit)
        rest = higher
    return np.array([_where(negative, "-"), *reversed(rows)])


def _floats(values: Array) -> Bytes:
    """Each float in the fewest digits that give it back. One with an exponent or many digits is left to Python."""
    with np.errstate(invalid="ignore"):
        sizes = abs(values).astype(np.float64)
    # NumPy gives a float32 an exponent from a million on.
    limit = 1e6 if values.itemsize < 8 else 1e14
    is_plain = (sizes == 0) | ((sizes >= 1e-4) & (sizes < limit))
    sizes[~is_plain] = 0
    most = min(_FLOAT_DIGITS - len(str(int(sizes.max()))), 12)
    scaled, places = np.zeros(len(values)), np.zeros(len(values), np.int8)
    for count in range(1, most + 1):
        rounded = np.rint(sizes * 10**count)
        fits = (places == 0) & ((rounded / 10**count).astype(values.dtype) == sizes)
        scaled, places = np.where(fits, rounded, scaled * 10), np.where(fits, count, places)
        if places.all():
            break
    written = _decimals(np.signbit(values), scaled.astype(np.uint64), count)
    written[-count:] |= (np.arange(count)[:, np.newaxis] >= places).view(np.uint8) * np.uint8(_GAP)
    if (others := ~is_plain | (places == 0)).any():
        # As a Python float, a float32's 0.1 would be 0.10000000149011612.
        texts = values[others] if values.itemsize < 8 else list(map(repr, values[others].tolist()))
        return _with_rows(written.T, others, _spelled(np.array(texts).astype("S")))
    return written.T


def _texts(texts: Array) -> tuple[Bytes, int]:
    """Texts in quotation marks, and how many got an apostrophe. Only plain ASCII is done in bulk."""
    lengths = np.strings.str_len(texts)
    points = texts.view(np.uint32).reshape(len(texts), -1)[:, : max(1, lengths.max())]
    letters = np.ascontiguousarray(np.minimum(points, _GAP).astype(np.uint8).T)
    others = ((letters > 0x7F) | (letters == ord('"'))).any(axis=0) | _MAY_NEED_GUARD[letters[0]]
    others &= lengths > 0
    others |= (letters[0] == ord(" ")) & (letters == ord("=")).any(axis=0)
    letters |= (np.arange(len(letters))[:, np.newaxis] >= lengths).view(np.uint8) * np.uint8(_GAP)
    quotes = _where(lengths > 0, '"')
    written = np.vstack([quotes, letters, quotes]).T
    if not others.any():
        return written, 0
    cells = [_utf8(_quoted(text)) for text in texts[others].tolist()]
    guarded = sum(cell.startswith(b"\"'") for cell in cells)
    return _with_rows(written, others, _spelled(np.array(cells))), guarded


def _spelled(texts: Array) -> Bytes:
    """An array of `bytes` as cells."""
    letters = texts.view(np.uint8).reshape(len(texts), -1)
    return np.where(np.arange(letters.shape[1]) < np.strings.str_len(texts)[:, np.newaxis], letters, _GAP)


def _with_rows(cells: Bytes, which: Mask, others: Bytes) -> Bytes:
    merged = np.full((len(cells), max(cells.shape[1], others.shape[1])), _GAP, np.uint8, order="F")
    merged[:, : cells.shape[1]] = cells
    merged[which] = _GAP
    merged[which, : others.shape[1]] = others
    return merged


def _quoted(text: str) -> str:
    """Text as a cell. An apostrophe stops a spreadsheet from running what starts like a formula."""
    return '"' + "'" * bool(_NEEDS_GUARD.match(text)) + text.replace('"', '""') + '"'


def _utf8(text: str) -> bytes:
    return text.encode(errors="backslashreplace")
