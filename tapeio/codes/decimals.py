"""System/360 packed and zoned decimal, and unsigned BCD. Each number's bytes lie along the last axis."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tapeio.codes.arrays import byte_array, check_range, integers
from tapeio.common.arrays import Array, Bytes
from tapeio.common.errors import TapeError

_INT64_DIGITS = 18
_PLUS, _MINUS, _OTHER_MINUS, _UNSIGNED = 0xC, 0xD, 0xB, 0xF


def packed_to_int(fields: ArrayLike, *, invalid: int | None = None) -> Array:
    """Read packed decimal (COBOL's COMP-3): two digits a byte, the sign in the last half byte.

    Args:
        fields: The bytes, each field's along the last axis.
        invalid: The value for a field with a bad digit or sign. Without it, such a field is a TapeError.

    Returns:
        The values as int64, or as Python integers in an object array where one has over 18 digits.
    """
    octets = _fields(fields)
    halves = _halves(octets)
    digits, sign = halves[..., :-1], halves[..., -1]
    wrong = (digits > 9).any(axis=-1) | (sign <= 9)
    return _values(octets, digits, sign, wrong, invalid, "packed")


def zoned_to_int(fields: ArrayLike, *, invalid: int | None = None) -> Array:
    """Read zoned decimal: EBCDIC digits, with the sign in the high half of the last byte.

    Args:
        fields: The bytes, each field's along the last axis.
        invalid: The value for a field with a bad digit or sign. Without it, such a field is a TapeError.

    Returns:
        The values as int64, or as Python integers in an object array where one has over 18 digits.
    """
    octets = _fields(fields)
    digits, zones = octets & np.uint8(0xF), octets >> np.uint8(4)
    sign = zones[..., -1]
    wrong = (digits > 9).any(axis=-1) | (zones[..., :-1] != _UNSIGNED).any(axis=-1) | (sign <= 9)
    return _values(octets, digits, sign, wrong, invalid, "zoned")


def bcd_to_int(fields: ArrayLike, *, invalid: int | None = None) -> Array:
    """Read unsigned BCD: two digits a byte, and no sign.

    Args:
        fields: The bytes, each field's along the last axis.
        invalid: The value for a field with a bad digit. Without it, such a field is a TapeError.

    Returns:
        The values as int64, or as Python integers in an object array where one has over 18 digits.
    """
    octets = _fields(fields)
    digits = _halves(octets)
    sign = np.full(digits.shape[:-1], _UNSIGNED, np.uint8)
    return _values(octets, digits, sign, (digits > 9).any(axis=-1), invalid, "binary-coded")


def int_to_bcd(values: ArrayLike, length: int) -> Bytes:
    """Write unsigned BCD.

    Args:
        values: Whole numbers. One that does not fit is a TapeError.
        length: The bytes in a field.

    Returns:
        The fields' bytes, along a new last axis.
    """
    digits, _ = _digits(values, 2 * length, signed=False)
    return digits[..., ::2] << np.uint8(4) | digits[..., 1::2]


def int_to_packed(values: ArrayLike, length: int, *, signed: bool = True) -> Bytes:
    """Write packed decimal.

    Args:
        values: Whole numbers. One that does not fit is a TapeError.
        length: The bytes in a field.
        signed: Write the sign as hexadecimal C or D. Otherwise it is F.

    Returns:
        The fields' bytes, along a new last axis.
    """
    digits, sign = _digits(values, 2 * length - 1, signed)
    halves = np.concatenate([digits, sign[..., np.newaxis]], axis=-1)
    return halves[..., ::2] << np.uint8(4) | halves[..., 1::2]


def int_to_zoned(values: ArrayLike, length: int, *, signed: bool = True) -> Bytes:
    """Write zoned decimal.

    Args:
        values: Whole numbers. One that does not fit is a TapeError.
        length: The bytes in a field.
        signed: Write the sign as hexadecimal C or D. Otherwise it is F.

    Returns:
        The fields' bytes, along a new last axis.
    """
    digits, sign = _digits(values, length, signed)
    digits[..., :-1] |= _UNSIGNED << 4
    digits[..., -1] |= sign << 4
    return digits


def _fields(fields: ArrayLike) -> Bytes:
    octets = np.atleast_1d(byte_array(fields))
    if octets.shape[-1] == 0:
        raise TapeError("a decimal field is empty; give at least one byte")
    return octets


def _halves(octets: Bytes) -> Bytes:
    return np.stack([octets >> 4, octets & 0xF], axis=-1).reshape(*octets.shape[:-1], 2 * octets.shape[-1])


def _values(
    octets: Bytes,
    digits: Bytes,
    sign: Bytes,
    wrong: Any,
    invalid: int | None,
    kind: str,
) -> Array:
    if invalid is None and wrong.any():
        index = np.argwhere(wrong)[0]
        where = f" at index {index.tolist()}" if index.size else ""
        raise TapeError(
            f"the field {octets[tuple(index)].tobytes().hex().upper()}{where} is not {kind} decimal;"
            " check its offset and length, or give a value for invalid fields"
        )
    beyond_int64 = digits[..., :-_INT64_DIGITS][~wrong].any()
    values = np.zeros(sign.shape, object if beyond_int64 else np.int64)
    for place in range(digits.shape[-1]):
        values *= 10
        values += digits[..., place].astype(values.dtype)
    np.negative(values, out=values, where=(sign == _MINUS) | (sign == _OTHER_MINUS))
    if invalid is not None:
        values[wrong] = invalid
    return values


def _digits(values: ArrayLike, count: int, signed: bool) -> tuple[Bytes, Bytes]:
    if count < 1:
        raise TapeError("a decimal field cannot be empty; give a length of at least 1")
    highest = 10**count - 1
    lowest, field = (-highest if signed else 0), f"a decimal field of {count} digits"
    if count <= _INT64_DIGITS:
        array = integers(values)
        check_range(array, lowest, highest, field)
        array = array.astype(np.int64)
    else:
        array = np.asarray(values, object)
        for value in array.flat:
            if not isinstance(value, int | np.integer) or not lowest <= value <= highest:
                raise TapeError(
                    f"{value} does not fit {field}; give whole numbers from {lowest} to {highest}"
                )
    flat = array.reshape(-1)
    sign = np.where(flat < 0, _MINUS, _PLUS if signed else _UNSIGNED).astype(np.uint8)
    rest = np.abs(flat)
    digits = np.empty((flat.size, count), np.uint8)
    for place in reversed(range(count)):
        digits[:, place] = rest % 10
        rest = rest // 10
    return digits.reshape(*array.shape, count), sign.reshape(array.shape)
