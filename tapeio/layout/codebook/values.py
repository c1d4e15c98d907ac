"""The values in a codebook's cells `fill` and `equals`, as a field would give them.

A value that the field cannot hold would never be met, so it is refused.
"""

from __future__ import annotations

import math
import re
from typing import Any

import construct
import numpy as np

from tapeio.codes.text_numbers import INT64_DIGITS
from tapeio.codes.words import to_signed
from tapeio.common.errors import TapeError
from tapeio.layout.codebook.field_types import FieldType
from tapeio.layout.codebook.rows import Row, bit_pattern
from tapeio.layout.old_floats import OldFloat

_MOST_CHOICES = 50
_BEYOND_FLOAT32 = 2.0**128 - 2.0**103
_IN_QUOTES = re.compile("['\"\u2018\u201c](.*)['\"\u2019\u201d]")
_ALWAYS_MISSING = ("nan", "blank", "blanks")
_LONGEST_PATTERN = 16


def _choices(row: Row, column: str) -> list[str]:
    texts = row.choices(column) or [row[column]]
    if len(texts) > _MOST_CHOICES:
        raise row.mistake(column, f"a cell may have {_MOST_CHOICES} values; give fewer")
    return texts


def stored_bytes(row: Row, kind: FieldType, count: int) -> list[bytes]:
    """The bytes that `equals` gives for filler, an array, or text in hexadecimal. For any other field, none."""
    size, texts = count * kind.field.sizeof(), _choices(row, "equals")
    patterns = [bit_pattern(text) for text in texts]
    if count == 1 and kind.holds != "nothing":
        if kind.holds != "text" or None in patterns or max(map(len, texts)) <= size:
            return []
    else:
        patterns = [0 if text == "0" else each for text, each in zip(texts, patterns, strict=True)]
    fitting = [each for each in patterns if each is not None and each.bit_length() <= 8 * size]
    if len(fitting) < len(texts) or size > _LONGEST_PATTERN:
        raise row.mistake(
            "equals",
            f"the field's {size:,} bytes are compared as they lie, and {_LONGEST_PATTERN} at most; "
            "write them in hexadecimal, as in 0x04B3, or change the type",
        )
    return [each.to_bytes(size, "big") for each in fitting]


def stored_values(row: Row, column: str, kind: FieldType, width: int) -> list[Any]:
    """The values of a cell. `width` is the bits of a binary integer, or of the row's part of one."""
    texts = _choices(row, column)
    if kind.holds == "text":
        texts = [quoted[1].rstrip() if (quoted := _IN_QUOTES.fullmatch(text)) else text for text in texts]
        if max(map(len, texts)) > (size := kind.field.sizeof()):
            raise row.mistake(column, f"it is longer than the field's {size} characters; correct one of them")
        return texts
    if column == "fill":
        texts = [text for text in texts if text.lower() not in _ALWAYS_MISSING]
    if kind.holds == "word":
        return [_word(row, column, text, kind, width) for text in texts]
    if kind.holds == "digits":
        return [_digits(row, column, text, kind) for text in texts]
    values = [value for text in texts for value in _floats(row, column, text, kind) if not math.isnan(value)]
    if not values and column == "equals":
        raise row.mistake(column, "those bits are no number; compare them as an integer, such as uint32")
    return values


def _within(row: Row, column: str, value: int, lowest: int, highest: int) -> int:
    if not lowest <= value <= highest:
        raise row.mistake(
            column, f"the field cannot hold it; give the value as stored, from {lowest} to {highest}"
        )
    return value


def _word(row: Row, column: str, text: str, kind: FieldType, width: int) -> int:
    lowest = -(1 << width - 1) + (kind.signed in ("ones-complement", "sign-magnitude"))
    value = _within(row, column, row.whole(column, text), lowest, (1 << width) - 1)
    # A document may give a signed word's bits, such as 0xFFFF for -1, or the other way round.
    if not kind.signed:
        return value % (1 << width)
    return value if value < 0 else int(to_signed(value, width, kind.signed))


def _digits(row: Row, column: str, text: str, kind: FieldType) -> int:
    highest = 10 ** min(kind.field.digits, INT64_DIGITS) - 1
    value = row.whole(column, text) if bit_pattern(text) is None else _by_its_bits(row, column, text, kind)
    return _within(row, column, value, -highest, highest)


def _floats(row: Row, column: str, text: str, kind: FieldType) -> list[float]:
    if bit_pattern(text) is not None:
        return [_by_its_bits(row, column, text, kind)]
    value = float(row.value(column, text))
    if kind.field in (construct.Float32b, construct.Float32l):
        if abs(value) >= _BEYOND_FLOAT32:
            raise row.mistake(column, "the field cannot hold it; check its exponent")
        return [float(np.float32(value))]
    if isinstance(kind.field, OldFloat) and column == "equals":
        return kind.field.stored_fills(value)
    # 99999 in F5.1 leaves no room for a point, so it can only be what was punched for 9999.9.
    if kind.places and re.fullmatch(r"[-+]?\d+", text) and len(text) == kind.field.sizeof():
        return [float(f"{text}e-{kind.places}")]
    return [value]


def _by_its_bits(row: Row, column: str, text: str, kind: FieldType) -> Any:
    """A float or a decimal that is given in hexadecimal or octal: 0x7FFFFFFF is not the number 2,147,483,647."""
    try:
        value = kind.field.parse(kind.stored(bit_pattern(text) or 0))
    except (OverflowError, TapeError):
        value = None
    if value is None or (kind.holds == "digits" and value == kind.field.fill):
        raise row.mistake(column, "those bits are no value of this type; write the number in decimal")
    return value
