"""The floating-point numbers of old machines: a table of their forms, one decoder and one encoder.

Each is a sign, a biased exponent and a fraction below 1. An unnormalised fraction is legal, unless the form has a
hidden bit. Rounding is to nearest, ties to even.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tapeio.codes.arrays import check_range, integers, unsigned_type
from tapeio.common.arrays import Array, Integers
from tapeio.common.errors import TapeError
from tapeio.common.text import suggestion

# Any fraction times a power of two up to this one, either way, is a normal float64.
_SAFE_POWER = 900


class FloatForm(NamedTuple):
    """A form of float. A positive word's value is 0.fraction * (2 ** digit_bits) ** (exponent - bias).

    Attributes:
        negative: What is done to a positive number to make it negative. "sign" sets the sign bit. "ones" and "twos"
            take that complement of the whole word. "fraction" takes the two's complement of the sign and the
            fraction, and inverts an exponent that lies between them.
        digit_bits: The fraction is shifted by so many bits for each step of the exponent.
        hidden_bit: A 1 that is not stored goes in front of the fraction.
        exponent_last: The exponent follows the fraction.
        second_word: So many of the fraction's bits are the low bits of a second word.
        exponent_of: Gives the exponents, if they are not stored as plain unsigned numbers.
        reserved: Values of the sign and the exponent together that mean one thing, whatever the fraction.
    """

    exponent_bits: int
    fraction_bits: int
    bias: int
    negative: Literal["sign", "ones", "twos", "fraction"] = "sign"
    digit_bits: int = 1
    hidden_bit: bool = False
    exponent_last: bool = False
    second_word: int = 0
    exponent_of: Callable[[Integers], Integers] = np.asarray
    reserved: tuple[tuple[int, float], ...] = ()

    @property
    def bits(self) -> int:
        """The width of a word."""
        return 1 + self.exponent_bits + self.fraction_bits - self.second_word

    @property
    def precision(self) -> int:
        return self.fraction_bits + self.hidden_bit


def _vax(exponent_bits: int, fraction_bits: int) -> FloatForm:
    reserved = ((0, 0.0), (1 << exponent_bits, math.nan))
    return FloatForm(exponent_bits, fraction_bits, 1 << exponent_bits - 1, hidden_bit=True, reserved=reserved)


def _sign_in_lowest_bit(stored: Integers) -> Integers:
    return (stored >> 1) - 128 * (stored & 1)


def _skipping_minus_zero(stored: Integers) -> Integers:
    """CDC's exponent is in ones' complement, so 1777 octal would be minus zero. It means "indefinite" instead."""
    return stored + (stored < 0o2000)


_CDC_RESERVED = ((0o1777, math.nan), (0o5777, math.nan), (0o3777, math.inf), (0o7777, -math.inf))

FLOATS = {
    # name: bits of exponent, bits of fraction, bias, rule for negatives
    "ibm32": FloatForm(7, 24, 64, digit_bits=4),
    "ibm64": FloatForm(7, 56, 64, digit_bits=4),
    "sigma32": FloatForm(7, 24, 64, "twos", digit_bits=4),
    "sigma64": FloatForm(7, 56, 64, "twos", digit_bits=4),
    "vaxf": _vax(8, 23),
    "vaxd": _vax(8, 55),
    "vaxg": _vax(11, 52),
    "ibm1800": FloatForm(8, 23, 128, "fraction", exponent_last=True),
    "hp32": FloatForm(8, 23, 0, "fraction", exponent_last=True, exponent_of=_sign_in_lowest_bit),
    "cray64": FloatForm(15, 48, 16384),
    "lis49": FloatForm(4, 11, 0, "fraction", exponent_last=True),
    "lis68": FloatForm(8, 23, 128, "fraction"),
    "ibm7090": FloatForm(8, 27, 128),
    "univac36": FloatForm(8, 27, 128, "ones"),
    "univac72": FloatForm(11, 60, 1024, "ones", second_word=36),
    "dec36": FloatForm(8, 27, 128, "twos"),
    "dec72": FloatForm(8, 62, 128, "twos", second_word=35),
    "cdc60": FloatForm(11, 48, 976, "ones", exponent_of=_skipping_minus_zero, reserved=_CDC_RESERVED),
}


def float_form(name: str) -> FloatForm:
    if name not in FLOATS:
        raise TapeError(f"there is no form of float named {name!r}; {suggestion(name, FLOATS)}")
    return FLOATS[name]


def words_to_floats(words: ArrayLike, form: str) -> NDArray[np.float64]:
    """Read the floats of an old machine.

    Args:
        words: Integers, each with the float's sign as its highest bit, such as `numpy.frombuffer(record, ">u4")` or
            `characters_to_words(record, 36)`. A float of 72 bits is two words along the last axis.
        form: Its name, such as "ibm32", "vaxf" or "cdc60".

    Returns:
        The nearest values. A word that means "no number" gives NaN, and one past float64's range an infinity.
    """
    kind = float_form(form)
    array = integers(words)
    if array.dtype.kind == "u" or array.dtype.itemsize * 8 != kind.bits:
        check_range(array, 0, 2**kind.bits - 1, f"a word of the float {form}")
    if kind.second_word and array.shape[-1:] != (2,):
        raise TapeError(f"the float {form} has two words; give them along the last axis")
    heads, fractions = _split(array.astype(unsigned_type(kind.bits), copy=False), kind)
    units, further_powers = _units(kind)
    values = np.asarray(fractions, np.float64)  # this rounds, and a power of two then scales exactly
    values *= units.take(heads)
    if further_powers is not None:
        with np.errstate(over="ignore", under="ignore"):
            np.ldexp(values, further_powers.take(heads), out=values)
    for head, value in kind.reserved:
        values[heads == head] = value
    return values[()]


def _split(words: Array, form: FloatForm) -> tuple[Array, Array]:
    """The sign and the exponent as one number, and the fraction's magnitude as a whole number."""
    first = words[..., 0] if form.second_word else words
    width, exponents = form.fraction_bits - form.second_word, (1 << form.exponent_bits) - 1
    if form.exponent_last:
        heads = first >> form.bits - 1 << form.exponent_bits | first & exponents
        first = first >> form.exponent_bits
    else:
        heads = first >> width
    fractions = first & (1 << width) - 1
    if form.second_word:
        fractions = fractions << form.second_word | words[..., 1] & (1 << form.second_word) - 1
    if form.negative != "sign":
        is_negative = heads >> form.exponent_bits
        fractions = _complemented(fractions, is_negative, form)
        heads = heads if form.exponent_last else heads ^ is_negative * exponents
    return heads.astype(np.intp), fractions | 1 << form.fraction_bits if form.hidden_bit else fractions


def _complemented(fractions: Array, is_negative: Array, form: FloatForm) -> Array:
    ones = (1 << form.fraction_bits) - 1
    fractions = fractions ^ is_negative * ones
    if form.negative == "ones":
        return fractions
    return fractions + is_negative & ones if form.negative == "twos" else fractions + is_negative


@functools.cache
def _exponents(form: FloatForm) -> Integers:
    """The exponent, less its bias, for each stored one."""
    return form.exponent_of(np.arange(1 << form.exponent_bits)) - form.bias


@functools.cache
def _units(form: FloatForm) -> tuple[NDArray[np.float64], Array | None]:
    """What the fraction's last bit is worth, for each sign and exponent; and any power of two still to apply."""
    powers = form.digit_bits * _exponents(form) - form.precision
    safe = np.clip(powers, -_SAFE_POWER, _SAFE_POWER)
    units, further = np.ldexp(1.0, safe), np.tile(powers - safe, 2).astype(np.intc)
    return np.concatenate([units, -units]), further if further.any() else None


@functools.cache
def _stored_exponents(form: FloatForm) -> tuple[int, Array]:
    """The lowest exponent of an ordinary number, and how each is stored from there up."""
    stored = np.setdiff1d(np.arange(1 << form.exponent_bits), [head for head, _ in form.reserved]).astype(int)
    exponents = _exponents(form)[stored]
    return int(exponents.min()), stored[exponents.argsort()].astype(np.uint64)


def floats_to_words(values: ArrayLike, form: str) -> Array:
    """Write the floats of an old machine.

    Args:
        values: Numbers. One that is too large, or a NaN or an infinity that the form lacks, is a TapeError.
        form: Its name, such as "ibm32", "vaxf" or "cdc60".

    Returns:
        The nearest words, as `words_to_floats` takes them.
    """
    kind = float_form(form)
    numbers = np.asarray(values, np.float64).ravel()
    lowest, stored = _stored_exponents(kind)
    is_negative, unfit = np.signbit(numbers), ~np.isfinite(numbers)
    exponents, fractions = _rounded(np.where(unfit, 0, np.abs(numbers)), kind, lowest)
    if kind.negative != "sign" or kind.hidden_bit:
        is_negative &= fractions != 0  # such a word would mean something else than minus zero
    if kind.negative == "fraction" and kind.exponent_last:
        # These machines store minus a half as -1 with the next lower exponent.
        halves = is_negative & (fractions == 1 << kind.precision - 1) & (exponents > lowest)
        exponents, fractions = exponents - halves, np.where(halves, fractions << 1, fractions)
    unfit |= exponents - lowest >= len(stored)
    heads = np.where(fractions == 0, 0, stored.take(exponents - lowest, mode="clip"))
    heads |= is_negative.astype(np.uint64) << kind.exponent_bits
    for head, value in kind.reserved:
        given = unfit & (np.isnan(numbers) if math.isnan(value) else numbers == value)
        heads[given], unfit[given] = head, False
    if unfit.any():
        limit = kind.digit_bits * (lowest + len(stored) - 1)
        raise TapeError(
            f"{numbers[unfit][0]} does not fit the float {form}; give finite values below 2 to the power {limit}"
        )
    words = _joined(heads, fractions, kind).astype(unsigned_type(kind.bits))
    return words.reshape((*np.shape(values), *words.shape[1:]))[()]


def _rounded(sizes: NDArray[np.float64], form: FloatForm, lowest: int) -> tuple[Array, Array]:
    """The exponents, and the fractions as whole numbers. Below the lowest exponent, digits are lost gradually."""
    exponents = np.maximum(-(-np.frexp(sizes)[1] // form.digit_bits), lowest)
    with np.errstate(under="ignore"):
        exact = np.ldexp(sizes, form.precision - form.digit_bits * exponents)
    if form.hidden_bit:  # it has nothing between zero and its least normalised number
        least = 2.0**form.fraction_bits
        exact = np.where(exact < least, np.rint(exact / least) * least, exact)
    fractions = np.rint(exact).astype(np.uint64)
    carried = fractions >> form.precision != 0
    return exponents + carried, np.where(carried, fractions >> form.digit_bits, fractions)


def _joined(heads: Array, fractions: Array, form: FloatForm) -> Array:
    """The inverse of `_split`."""
    is_negative, exponents = heads >> form.exponent_bits, (1 << form.exponent_bits) - 1
    if form.negative != "sign":
        fractions = _complemented(fractions, is_negative, form)
    fractions = fractions & (1 << form.fraction_bits) - 1
    if form.exponent_last:
        return np.asarray(is_negative << form.bits - 1 | fractions << form.exponent_bits | heads & exponents)
    if form.negative != "sign":
        heads = heads ^ is_negative * exponents
    first = heads << form.fraction_bits - form.second_word | fractions >> form.second_word
    return np.stack([first, fractions & (1 << form.second_word) - 1], -1) if form.second_word else first


def stored_values(value: float, form: str) -> list[float]:
    """What a decimal such as -999.9 may have become in this form: the nearest value, or that with digits cut off."""
    from fractions import Fraction

    kind = float_form(form)
    if not math.isfinite(value):
        return [value]
    exponent = -(-math.frexp(value)[1] // kind.digit_bits)
    unit = Fraction(2) ** (kind.digit_bits * exponent - kind.precision)
    steps = Fraction(str(value)) / unit
    # Cutting digits off a two's-complement fraction takes it down, and not towards zero.
    cuts: list[Callable[[Fraction], int]] = [round, math.trunc, *[math.floor] * (kind.negative == "fraction")]
    return list(dict.fromkeys([*(float(cut(steps) * unit) for cut in cuts), value]))


def _shorthands(form: str) -> tuple[Callable[[ArrayLike], NDArray[np.float64]], Callable[[ArrayLike], Array]]:
    return functools.partial(words_to_floats, form=form), functools.partial(floats_to_words, form=form)


ibm32_to_float, float_to_ibm32 = _shorthands("ibm32")
"""`words_to_floats` and `floats_to_words` for System/360's floats of 32 bits."""
ibm64_to_float, float_to_ibm64 = _shorthands("ibm64")
"""The same for its floats of 64 bits."""
ibm7090_to_float, float_to_ibm7090 = _shorthands("ibm7090")
"""The same for the 7090's floats of 36 bits."""
