"""The checks that stand between a caller's values and the bit arithmetic."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tapeio.common.arrays import Array, Bytes
from tapeio.common.errors import TapeError


def integers(values: ArrayLike) -> Array:
    """Take values as an array of whole numbers, or refuse them with a TapeError.

    Args:
        values: Whole numbers of at most 64 bits.

    Returns:
        The array, with no copy where the values are one already.
    """
    array = np.asarray(values)
    if array.dtype.kind in "iu":
        return array
    if array.size == 0:
        return array.astype(np.int64)
    # NumPy makes floats of a list that has integers on both sides of 2**63.
    exact = np.asarray(values, dtype=object)
    if all(type(value) is int and 0 <= value < 2**64 for value in exact.flat):
        return exact.astype(np.uint64)
    raise TapeError(
        f"whole numbers of at most 64 bits are needed, not {array.dtype}; convert the values first"
    )


def check_range(values: Array, lowest: int, highest: int, what: str) -> None:
    """Refuse, with a TapeError, values that a field cannot hold, rather than keep their low bits.

    Args:
        values: An array of integers.
        lowest: The least that the field holds.
        highest: The most that it holds.
        what: The field, for the message, such as "a byte".
    """
    limits = np.iinfo(values.dtype)
    if values.size == 0 or (limits.min >= lowest and limits.max <= highest):
        return
    for extreme in (int(values.min()), int(values.max())):
        if not lowest <= extreme <= highest:
            raise TapeError(f"{extreme} does not fit {what}; give values from {lowest} to {highest}")


def byte_array(data: ArrayLike) -> Bytes:
    """Bytes, or an array of values from 0 to 255, as an array of bytes."""
    if isinstance(data, bytes | bytearray):
        return np.frombuffer(data, np.uint8)
    array = integers(data)
    check_range(array, 0, 255, "a byte")
    return array.astype(np.uint8, copy=False)


def unsigned_type(bits: int) -> np.dtype[Any]:
    """The narrowest unsigned type that holds so many bits."""
    if not 1 <= bits <= 64:
        raise TapeError(f"a word cannot have {bits} bits; give a width from 1 to 64")
    return np.min_scalar_type(2**bits - 1)
