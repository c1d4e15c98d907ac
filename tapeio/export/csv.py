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
_INT64_PLACES, _FLOAT_DIGITS, _UINT32_DIGITS = 18, 15, 9
_POWERS = np.array([float(10**power) for power in range(23)])  # a float64 holds each exactly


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
    # The spare bytes keep the columns from lying a power of two apart, which defeats the processor's cache.
    joined = np.empty((sum(part.shape[1] for part in parts), count | 0x40), np.uint8)[:, :count]
    np.concatenate([part.T for part in parts], out=joined)
    return joined.T.tobytes().translate(None, bytes([_GAP])), guarded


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


def _digits(sizes: Array, count: int) -> Bytes:
    """The last `count` digits of whole numbers, in writing. Each number runs down a column."""
    if count > _UINT32_DIGITS:  # narrow integers divide much faster
        high = sizes // 10**_UINT32_DIGITS
        low = sizes - high * 10**_UINT32_DIGITS
        return np.vstack([_digits(high, count - _UINT32_DIGITS), _digits(low, _UINT32_DIGITS)])
    rest, digits = sizes.astype(np.uint32), np.empty((count, len(sizes)), np.uint8)
    for row in digits[::-1]:
        higher = rest // 10
        row[:], rest = rest - higher * 10, higher
    digits |= ord("0")
    return digits


def _drop_zeros(digits: Bytes) -> None:
    """Make gaps, in place, of the zeros at the top of each column."""
    is_outer = np.ones(digits.shape[1], bool)
    for row in digits:
        is_outer &= row == ord("0")
        row |= is_outer.view(np.uint8) * np.uint8(_GAP)


def _decimals(negative: Mask, sizes: Array, places: int) -> Bytes:
    """Whole numbers in writing, with a point before their last `places` digits. Each number runs down a column."""
    whole = max(len(str(sizes.max())) - places, 1)
    digits = _digits(sizes, whole + places)
    _drop_zeros(digits[: whole - 1])
    point = np.full((min(places, 1), len(sizes)), ord("."), np.uint8)
    return np.concatenate([_where(negative, "-")[np.newaxis], digits[:whole], point, digits[whole:]])


def _floats(values: Array) -> Bytes:
    """Each float in the fewest digits that give it back. One that needs an exponent is left to Python."""
    with np.errstate(invalid="ignore"):
        sizes = abs(values).astype(np.float64)
    # NumPy gives a float32 an exponent from a million on.
    limit = 1e6 if values.itemsize < 8 else 1e14
    is_plain = (sizes == 0) | ((sizes >= 1e-4) & (sizes < limit))
    sizes[~is_plain] = 0

    def in_places(count: int) -> tuple[Array, Mask]:
        rounded = np.rint(sizes * 10**count)
        return rounded, (rounded / 10**count).astype(values.dtype) == sizes

    most = min(_FLOAT_DIGITS - len(str(int(sizes.max()))), 12)
    is_short = in_places(most)[1]
    if values.itemsize == 8 and not is_short.all():
        written = _long_floats(np.signbit(values), sizes)
    else:
        is_plain &= is_short
        scaled, done = np.zeros(len(values)), ~is_plain
        for count in range(1, most + 1):
            rounded, fits = in_places(count)
            scaled, done = np.where(done, scaled * 10, rounded), done | fits
            if done.all():
                break
        written = _decimals(np.signbit(values), scaled.astype(np.uint64), count)
        _drop_zeros(written[:-count:-1])
    if (others := ~is_plain).any():
        # As a Python float, a float32's 0.1 would be 0.10000000149011612.
        texts = values[others] if values.itemsize < 8 else list(map(repr, values[others].tolist()))
        return _with_rows(written.T, others, _spelled(np.array(texts).astype("S")))
    return written.T


def _long_floats(negative: Mask, sizes: Array) -> Bytes:
    """Float64s of 0, or from 1e-4 to 1e14, in writing. Each runs down a column.

    Each is scaled to a whole number of 17 digits. Its roundings to 15, 16 and 17 digits are then tried, and the
    first that lies nearer to this float than to its neighbours is taken.
    """
    places = 16 - np.floor(np.log10(np.where(sizes == 0, 1, sizes))).astype(np.int8)
    scale = _POWERS[places]
    product, error = _exact_product(sizes, scale)
    hundreds = product.astype(np.int64) // 100 * 100
    rest, reach = product.astype(np.int64) - hundreds + error, np.spacing(sizes) * scale / 2
    ending = np.rint(rest)
    for step in (10, 100):
        rounded = np.rint(rest / step) * step
        ending = np.where(abs(rounded - rest) < reach, rounded, ending)
    whole = sizes.astype(np.int64)
    fraction = hundreds + ending.astype(np.int64) - whole * np.minimum(scale, 1e18).astype(np.int64)
    digits = _digits(fraction, int(places.max()))
    digits |= (np.arange(len(digits), 0, -1, dtype=np.int8)[:, np.newaxis] > places).view(
        np.uint8
    ) * np.uint8(_GAP)
    _drop_zeros(digits[::-1])
    digits[-1, fraction == 0] = ord("0")
    return np.vstack([_decimals(negative, whole, 0), _constant(b".", len(sizes)).T, digits])


def _exact_product(first: Array, second: Array) -> tuple[Array, Array]:
    """The product, and what rounding took from it, by Dekker's method: halves of floats multiply exactly."""

    def halves(values: Array) -> tuple[Array, Array]:
        spread = values * (2**27 + 1)
        high = spread - (spread - values)
        return high, values - high

    (high, low), (other_high, other_low), product = halves(first), halves(second), first * second
    return product, high * other_high - product + high * other_low + low * other_high + low * other_low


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
