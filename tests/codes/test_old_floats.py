"""Each form of float against its maker's rule, worked out in exact fractions."""

import math
from fractions import Fraction

import numpy as np
import pytest
from construct import BitStruct, Struct

from tapeio import TapeError, codes
from tapeio.codes.floats import FLOATS
from tapeio.layout import Field, Layout, OldFloat, PackedWord, Part, SixBitWord, UnsignedBcd

TWO = Fraction(2)


def signed(word, bits):
    return word - (word >> bits - 1 << bits)


def plain(word, exponent_bits, bits, bias, base=TWO):
    sign, exponent = divmod(word >> bits, 2**exponent_bits)
    return (-1) ** sign * Fraction(word % 2**bits, 2**bits) * base ** (exponent - bias)


def complemented(word, carry, exponent_bits, bits, *more):
    width = 1 + exponent_bits + bits
    if word >> width - 1:
        return -abs(plain((2**width - 1 - word + carry) % 2**width, exponent_bits, bits, *more))
    return plain(word, exponent_bits, bits, *more)


def vax(word, exponent_bits, bits):
    sign, exponent = divmod(word >> bits, 2**exponent_bits)
    if not exponent:
        return math.nan if sign else 0
    fraction = Fraction(2**bits + word % 2**bits, 2 ** (bits + 1))
    return (-1) ** sign * fraction * TWO ** (exponent - 2 ** (exponent_bits - 1))


def cdc(word):
    if word >> 59:
        return -cdc(2**60 - 1 - word)
    biased, whole = divmod(word, 2**48)
    special = {0o1777: math.nan, 0o3777: math.inf}
    return special.get(biased) or whole * TWO ** (biased - (1024 if biased >= 1024 else 1023))


def lis68(word):
    sign, exponent = divmod(word >> 23, 256)
    return Fraction(word % 2**23 - sign * 2**23, 2**23) * TWO ** (127 - exponent if sign else exponent - 128)


RULES = {
    "ibm32": lambda word: plain(word, 7, 24, 64, TWO**4),
    "ibm64": lambda word: plain(word, 7, 56, 64, TWO**4),
    "sigma32": lambda word: complemented(word, 1, 7, 24, 64, TWO**4),
    "sigma64": lambda word: complemented(word, 1, 7, 56, 64, TWO**4),
    "vaxf": lambda word: vax(word, 8, 23),
    "vaxd": lambda word: vax(word, 8, 55),
    "vaxg": lambda word: vax(word, 11, 52),
    "ibm1800": lambda word: signed(word >> 8, 24) * TWO ** (word % 256 - 151),
    "hp32": lambda word: signed(word >> 8, 24) * TWO ** (word % 256 // 2 - 128 * (word % 2) - 23),
    "cray64": lambda word: plain(word, 15, 48, 16432 - 48),
    "lis49": lambda word: signed(word >> 4, 12) * TWO ** (word % 16 - 11),
    "lis68": lis68,
    "ibm7090": lambda word: plain(word, 8, 27, 128),
    "univac36": lambda word: complemented(word, 0, 8, 27, 128),
    "univac72": lambda pair: complemented(pair[0] << 36 | pair[1], 0, 11, 60, 1024),
    "dec36": lambda word: complemented(word, 1, 8, 27, 128),
    "dec72": lambda pair: complemented(pair[0] << 35 | pair[1] % 2**35, 1, 8, 62, 128),
    "cdc60": cdc,
}
each_form = pytest.mark.parametrize("form", FLOATS)


def as_float(exact):
    try:
        return float(exact)
    except OverflowError:
        return math.inf if exact > 0 else -math.inf


def some_words(form):
    bits, random = FLOATS[form].bits, np.random.default_rng(27)
    edges = [0, 2**bits - 1, *(2**bit for bit in range(bits)), *(2**bits - 2**bit for bit in range(bits))]
    words = edges + random.integers(2**bits, size=1500, dtype=np.uint64).tolist()
    if form == "cray64":  # few of its exponents are in float64's range
        words += [(0x3B00 + 3 * step) << 48 | word % 2**48 for step, word in enumerate(words[:900])]
    if FLOATS[form].second_word:
        return [[word, low] for word, other in zip(words, words[::-1], strict=True) for low in (0, other)]
    return words


@each_form
def test_words_are_read_as_the_rule_says(form):
    words = some_words(form)
    wanted = [as_float(RULES[form](word)) for word in words]
    # Below 2e-308 a fraction of 60 bits is rounded twice, and may be out by float64's least step.
    slack = 5e-324 * (form == "univac72")
    np.testing.assert_allclose(codes.words_to_floats(words, form), wanted, rtol=0, atol=slack)


@each_form
def test_what_was_read_is_written_to_the_same_value(form):
    values = codes.words_to_floats(some_words(form), form)
    values = values[np.isfinite(values) & (np.abs(values) < np.abs(values[np.isfinite(values)]).max())]
    written = codes.floats_to_words(values, form).tolist()
    assert [as_float(RULES[form](word)) for word in written] == values.tolist()


@each_form
def test_writing_rounds_to_the_nearest(form):
    kind, values = FLOATS[form], np.random.default_rng(3).uniform(1, 2, 200) * np.tile([1, -1], 100)
    unit = TWO ** (kind.digit_bits - kind.precision)
    written = codes.floats_to_words(values, form).tolist()
    assert [RULES[form](word) for word in written] == [round(Fraction(each) / unit) * unit for each in values]


def frames(octal):
    digits = octal.replace(" ", "")
    return bytes(int(digits[at : at + 2], 8) for at in range(0, len(digits), 2)).hex()


@pytest.mark.parametrize(
    ("form", "stored", "value"),
    [
        ("vaxf", "ca4248e1", 25.360000610351562),
        ("vaxf", "80c00000", -1),
        ("vaxf", "ff7fffff", 1.7014117331926443e38),
        ("vaxf", "00800000", math.nan),
        ("vaxf", "00000000", 0),
        ("vaxd", "4941da0f21a2c068", math.pi),
        ("vaxd", "20c1000000000000", -2.5),
        ("vaxg", "2940fb214454182d", math.pi),
        ("ibm1800", "448bfc81", 1.0710439682006836),
        ("ibm1800", "84828584", -15.436269760131836),
        ("ibm1800", "80000080", -1),
        ("sigma32", "becdbc09", -3.1415929794311523),
        ("hp32", "9b781302", -1.570796251296997),
        ("hp32", "666666fb", 0.09999999403953552),
        ("hp32", "80000000", -1),
        ("cray64", "c002a00000000000", -2.5),
        ("lis68", "41753f7d", 3.6640000343322754),
        ("lis49", "4605", 17.5),
        ("univac36", frames("575277777777"), -2.5),
        ("univac72", frames("200140000000 000000000000"), 1),
        ("dec36", frames("575300000000"), -2.5),
        ("cdc60", frames("6057 3777 7777 7777 7777"), -1),
        ("cdc60", frames("1721 6220 7732 5042 0551"), 3.1415926535897967),
        ("cdc60", frames("1777 0000 0000 0000 0000"), math.nan),
        ("cdc60", frames("4000 7777 7777 7777 7777"), -math.inf),
    ],
)
def test_fields_read_and_write_known_bytes_on_both_paths(form, stored, value):
    layout, data = Layout(Struct("x" / OldFloat(form)[2])), bytes.fromhex(stored) * 2
    np.testing.assert_array_equal(layout.struct.parse(data).x, [value] * 2)
    np.testing.assert_array_equal(layout.unpack(np.frombuffer(data, np.uint8)[None])["x"], [[value] * 2])
    assert layout.build(x=value) == layout.struct.build({"x": [value] * 2}) == data


def test_reversed_bytes():
    assert OldFloat("ibm32", swapped=True).parse(bytes.fromhex("00a076c2")) == -118.625
    with pytest.raises(TapeError, match="whole bytes"):
        OldFloat("cdc60", swapped=True)


def test_an_unknown_form_is_refused_with_the_nearest():
    with pytest.raises(TapeError, match="did you mean vaxf"):
        OldFloat("vax-f")


def test_unsigned_bcd():
    layout = Layout(Struct("day" / UnsignedBcd(2)))
    columns = layout.unpack(np.array([[0x02, 0x20], [0x40, 0x40], [0, 0], [0x02, 0x2C]], np.uint8))
    np.testing.assert_array_equal(columns.physical("day"), [220, 4040, 0, np.nan])
    assert layout.build(day=220) == b"\x02\x20"
    assert codes.bcd_to_int(codes.int_to_bcd(10**19, 10)) == 10**19


@pytest.mark.parametrize("form", [form for form in FLOATS if form != "lis49"])
def test_a_fill_is_rounded_to_the_stored_form(form):
    layout = Layout(Struct("x" / Field(OldFloat(form), fill=[-999.9, 9999.9, 1e30])))
    columns = layout.unpack(layout.pack({"x": [-999.9, 9999.9, 1e30, -999.875]}, 4))
    np.testing.assert_array_equal(columns.physical("x"), [np.nan, np.nan, np.nan, -999.875])


def test_a_fill_whose_digits_were_cut_off():
    layout = Layout(Struct("x" / Field(OldFloat("ibm32"), fill=0.1)))
    words = np.array([[0x40199998], [0x40199999], [0x4019999A], [0x4019999B]], ">u4")
    assert np.isnan(layout.unpack(words.view(np.uint8)).physical("x")).tolist() == [False, True, True, False]


@pytest.mark.parametrize(
    ("form", "upper"), [("sign-magnitude", -5), ("ones-complement", -131066), (True, -131067)]
)
def test_signed_halves_of_a_word(form, upper):
    parts = {"upper": Part(35, 18, signed=form), "lower": Part(17, 0, signed=form)}
    layout, data = (
        Layout(Struct("_w" / Field(SixBitWord(36), parts=parts))),
        bytes.fromhex(frames("400005000007")),
    )
    columns = layout.unpack(np.frombuffer(data, np.uint8)[None])
    assert (columns["upper"][0], columns["lower"][0], layout.parse(data)["upper"]) == (upper, 7, upper)
    assert layout.build(upper=upper, lower=7) == data


def test_an_unknown_signed_form_is_refused():
    with pytest.raises(TapeError, match="no signed form"):
        Part(35, 18, signed="magnitude")


@pytest.mark.parametrize(
    ("bits", "form", "words"),
    [
        (36, "univac36", [0o777777777772, 0o575277777777, 0o201400000000, 7]),
        (60, "cdc60", [2**60 - 6, 0o60562777777777777777, 0o17204000000000000000, 7]),
    ],
)
def test_integers_and_floats_packed_across_bytes(bits, form, words):
    struct = BitStruct(
        "n" / PackedWord(bits, "ones-complement"),
        "x" / OldFloat(form, packed=True)[2],
        "m" / PackedWord(bits),
    )
    data, wanted = codes.pack_words(words, bits), {"n": -5, "x": [-2.5, 1], "m": 7}
    columns = Layout(struct).unpack(data[None])
    assert {name: columns[name][0].tolist() for name in wanted} == wanted
    assert {name: struct.parse(data.tobytes())[name] for name in wanted} == wanted
    assert Layout(struct).build(wanted) == struct.build(wanted) == data.tobytes()
