"""IBM floating point: System/360 hexadecimal in 32 and 64 bits, and the 7090's 36-bit binary form.

Each is a sign bit, a biased exponent and a fraction below 1 with no hidden bit. None has an infinity
or a NaN, and an unnormalised fraction is legal. Rounding is to nearest, ties to even.
"""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tapeio.codes.arrays import check_range, integers, unsigned_type
from tapeio.common.arrays import Array, Mask
from tapeio.common.errors import TapeError


class _Form(NamedTuple):
    name: str
    exponent_bits: int
    fraction_bits: int
    digit_bits: int

    @property
    def bits(self) -> int:
        return 1 + self.exponent_bits + self.fraction_bits

    @property
    def bias(self) -> int:
        return 1 << (self.exponent_bits - 1)


_IBM32 = _Form("a 32-bit IBM float", exponent_bits=7, fraction_bits=24, digit_bits=4)
_IBM64 = _Form("a 64-bit IBM float", exponent_bits=7, fraction_bits=56, digit_bits=4)
_IBM7090 = _Form("a 7090 float", exponent_bits=8, fraction_bits=27, digit_bits=1)


def ibm32_to_float(words: ArrayLike) -> NDArray[np.float64]:
    """Read 32-bit System/360 floats.

    Args:
        words: Integers, such as `numpy.frombuffer(record, ">u4")`.

    Returns:
        The exact values.
    """
    return _decode(words, _IBM32)


def ibm64_to_float(words: ArrayLike) -> NDArray[np.float64]:
    """Read 64-bit System/360 floats.

    Args:
        words: Integers, such as `numpy.frombuffer(record, ">u8")`.

    Returns:
        The values, correctly rounded from 56 bits to 53.
    """
    return _decode(words, _IBM64)


def ibm7090_to_float(words: ArrayLike) -> NDArray[np.float64]:
    """Read 36-bit 7090 floats.

    Args:
        words: Integers, such as `characters_to_words(record, 36)`.

    Returns:
        The exact values.
    """
    return _decode(words, _IBM7090)


def float_to_ibm32(values: ArrayLike) -> NDArray[np.uint32]:
    """Write 32-bit System/360 floats.

    Args:
        values: Numbers. A NaN, an infinity or a magnitude above 7.2e75 is a TapeError.

    Returns:
        The nearest words.
    """
    return _encode(values, _IBM32)


def float_to_ibm64(values: ArrayLike) -> NDArray[np.uint64]:
    """Write 64-bit System/360 floats.

    Args:
        values: Numbers. A NaN, an infinity or a magnitude above 7.2e75 is a TapeError.

    Returns:
        The nearest words, which are exact from 5.4e-79 up.
    """
    return _encode(values, _IBM64)


def float_to_ibm7090(values: ArrayLike) -> NDArray[np.uint64]:
    """Write 36-bit 7090 floats.

    Args:
        values: Numbers. A NaN, an infinity or a magnitude above 1.7e38 is a TapeError.

    Returns:
        The nearest words.
    """
    return _encode(values, _IBM7090)


@functools.cache
def _fraction_units(form: _Form) -> NDArray[np.float64]:
    """What the fraction's last bit is worth, for each value of the sign and exponent together."""
    exponents = np.arange(2 * form.bias) - form.bias
    units = np.ldexp(1.0, form.digit_bits * exponents - form.fraction_bits)
    return np.concatenate([units, -units])


def _decode(words: ArrayLike, form: _Form) -> NDArray[np.float64]:
    array = integers(words)
    if array.dtype.kind == "u" or array.dtype.itemsize * 8 != form.bits:
        check_range(array, 0, 2**form.bits - 1, f"the word of {form.name}")
    array = array.astype(unsigned_type(form.bits), copy=False)
    # The conversion is the only rounding: a power of two then scales exactly, far inside float64's range.
    values = (array & ((1 << form.fraction_bits) - 1)).astype(np.float64)
    values *= _fraction_units(form).take((array >> form.fraction_bits).astype(np.intp))
    return values


def _encode(values: ArrayLike, form: _Form) -> Array:
    numbers = np.asarray(values, np.float64)
    _refuse(numbers, ~np.isfinite(numbers), form)
    size = np.abs(numbers)
    # Below the lowest exponent the fraction goes unnormalised, and so loses its digits gradually.
    exponent = np.maximum(-(-np.frexp(size)[1] // form.digit_bits), -form.bias)
    with np.errstate(under="ignore"):
        fraction = np.rint(np.ldexp(size, form.fraction_bits - form.digit_bits * exponent)).astype(np.uint64)
    carried = fraction >> form.fraction_bits != 0
    fraction = np.where(carried, fraction >> form.digit_bits, fraction)
    biased = np.where(fraction == 0, 0, exponent + carried + form.bias).astype(np.uint64)
    _refuse(numbers, biased >= 2 * form.bias, form)
    sign = np.signbit(numbers).astype(np.uint64)
    return (sign << (form.bits - 1) | biased << form.fraction_bits | fraction).astype(
        unsigned_type(form.bits)
    )


def _refuse(numbers: NDArray[np.float64], unfit: Mask, form: _Form) -> None:
    if unfit.any():
        limit = 2.0 ** (form.digit_bits * (form.bias - 1))
        raise TapeError(f"{numbers[unfit][0]} does not fit {form.name}; give finite values below {limit:.2g}")
