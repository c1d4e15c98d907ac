import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tapeio import TapeError, codes

# Decoder, encoder, exponent bits, fraction bits, base.
FORMS = {
    "ibm32": (codes.ibm32_to_float, codes.float_to_ibm32, 7, 24, 16),
    "ibm64": (codes.ibm64_to_float, codes.float_to_ibm64, 7, 56, 16),
    "7090": (codes.ibm7090_to_float, codes.float_to_ibm7090, 8, 27, 2),
}
each_form = pytest.mark.parametrize("form", FORMS)


def exact(word, form):
    _, _, exponent_bits, fraction_bits, base = FORMS[form]
    head, fraction = divmod(word, 2**fraction_bits)
    sign, exponent = divmod(head, 2**exponent_bits)
    scale = Fraction(base) ** (exponent - 2 ** (exponent_bits - 1))
    return (-1) ** sign * Fraction(fraction, 2**fraction_bits) * scale


def nearest(value, form):
    """The representable value nearest to a float, ties to an even fraction, by exact arithmetic."""
    _, _, exponent_bits, fraction_bits, base = FORMS[form]
    scale = Fraction(base) ** -(2 ** (exponent_bits - 1))
    while scale <= abs(Fraction(value)):
        scale *= base
    unit = scale / 2**fraction_bits
    return round(Fraction(value) / unit) * unit


@pytest.mark.parametrize(
    ("form", "word", "value"),
    [
        ("ibm32", 0xC276A000, -118.625),
        ("ibm32", 0x41100000, 1.0),
        ("ibm32", 0x4019999A, 0x19999A / 2**24),
        ("ibm32", 0x00100000, 16.0**-65),
        ("ibm32", 0x00000001, 2.0**-280),
        ("ibm32", 0x7FFFFFFF, (1 - 2.0**-24) * 16.0**63),
        ("ibm32", 0, 0.0),
        ("ibm64", 0x401999999999999A, 0.1),
        ("ibm64", 0x413243F6A8885A30, math.pi),
        ("7090", 0o201400000000, 1.0),
        ("7090", 0o603500000000, -5.0),
    ],
)
def test_known_words(form, word, value):
    decode, encode, *_ = FORMS[form]
    assert decode(word) == value
    assert encode(value) == word


@each_form
def test_every_exponent_with_edge_and_random_fractions_is_correctly_rounded(form):
    decode, _, exponent_bits, bits, _ = FORMS[form]
    fractions = [0, 1, 2**bits - 1, *(2 ** (bits - top) + low for top in (1, 2, 3, 4) for low in range(13))]
    fractions += np.random.default_rng(1).integers(2**bits, size=10).tolist()
    words = [head << bits | fraction for head in range(2 << exponent_bits) for fraction in fractions]
    assert decode(words).tolist() == [float(exact(word, form)) for word in words]


@each_form
@given(fraction=st.floats(-1, 1), data=st.data())
def test_encoding_gives_the_nearest_word(form, fraction, data):
    value = math.ldexp(
        fraction, data.draw(st.integers(-160, 126) if form == "7090" else st.integers(-320, 251))
    )
    assert exact(int(FORMS[form][1](value)), form) == nearest(value, form)


@pytest.mark.parametrize(
    ("value", "word"),
    [
        (1 + 2.0**-21, 0x41100000),
        (1 + 3 * 2.0**-21, 0x41100002),
        (1 + 2.0**-21 + 2.0**-50, 0x41100001),
        (16 - 2.0**-22, 0x42100000),
        (2.0**-281, 0),
        (1.5 * 2.0**-281, 1),
        (5e-324, 0),
        (-0.0, 0x80000000),
    ],
)
def test_ties_carries_and_underflow(value, word):
    assert codes.float_to_ibm32(value) == word


def test_zero_keeps_its_sign_whatever_its_exponent():
    values = codes.ibm32_to_float([0x45000000, 0xC5000000])
    assert values.tolist() == [0, 0]
    assert np.signbit(values).tolist() == [False, True]


@each_form
@pytest.mark.parametrize("value", [math.nan, math.inf, -math.inf, 16.0**63, -1e308])
def test_what_does_not_fit_is_refused(form, value):
    with pytest.raises(TapeError, match="does not fit"):
        FORMS[form][1]([1.0, value])


def test_rounding_up_past_the_largest_is_refused():
    with pytest.raises(TapeError, match="does not fit"):
        codes.float_to_ibm32((1 - 2.0**-26) * 16.0**63)


@pytest.mark.parametrize("dtype", [">u4", "<u4", ">i4", "u8"])
def test_any_byte_order_and_shape(dtype):
    words = np.array([[0x41100000, 0xC276A000]] * 3).astype(dtype)
    assert codes.ibm32_to_float(words).tolist() == [[1.0, -118.625]] * 3


@pytest.mark.parametrize("words", [[2**32], [-1], [1.5]])
def test_what_is_no_word_is_refused(words):
    with pytest.raises(TapeError):
        codes.ibm32_to_float(words)
