import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tapeio import TapeError, codes

SIGNED = ["twos-complement", "ones-complement", "sign-magnitude"]


def bit_string(values, bits):
    return "".join(f"{value:0{bits}b}" for value in values)


def split(string, bits):
    return [int(string[at : at + bits], 2) for at in range(0, len(string) - bits + 1, bits)]


def test_parity_of_every_frame():
    frames = np.arange(256)
    assert codes.has_odd_parity(frames).tolist() == [
        (frame & 127).bit_count() % 2 == 1 for frame in range(256)
    ]
    for parity in ("odd", "even"):
        written = codes.add_parity(frames, parity)
        assert (codes.has_odd_parity(written) == (parity == "odd")).all()
        assert written.max() < 128
        assert (codes.strip_parity(written) == frames % 64).all()


def test_a_blank_in_even_parity_and_a_zero_in_odd():
    assert codes.add_parity([0o20], "even").tobytes() == b"\x50"
    assert codes.add_parity(b"\0", "odd").tobytes() == b"\x40"


@pytest.mark.parametrize("bits", [12, 18, 24, 36, 60])
def test_characters_make_words_whatever_their_parity_and_flags(bits):
    frames = np.random.default_rng(bits).integers(256, size=(3, 60), dtype=np.uint8)
    words = codes.characters_to_words(frames, bits)
    assert words.tolist() == [split(bit_string(row % 64, 6), bits) for row in frames]
    assert (codes.words_to_characters(words, bits) == frames % 64).all()


@pytest.mark.parametrize(
    ("signed", "values"),
    [
        ("twos-complement", [0, 2047, -2048, -2, -1]),
        ("ones-complement", [0, 2047, -2047, -1, 0]),
        ("sign-magnitude", [0, 2047, 0, -2046, -2047]),
    ],
)
def test_signed_forms(signed, values):
    assert codes.to_signed([0, 0o3777, 0o4000, 0o7776, 0o7777], 12, signed).tolist() == values


@given(bits=st.integers(1, 64), data=st.binary(max_size=40))
def test_packed_words_are_the_bits_in_order(bits, data):
    words = codes.unpack_words(data, bits)
    assert words.tolist() == split(bit_string(data, 8), bits)
    assert codes.pack_words(words, bits).tolist() == split(bit_string(words.tolist(), bits) + "0" * 7, 8)


@given(bits=st.integers(2, 64), signed=st.sampled_from(SIGNED), data=st.data())
def test_signed_values_come_back(bits, signed, data):
    top = 2 ** (bits - 1) - 1
    values = [top, -top - (signed == "twos-complement"), data.draw(st.integers(-top, top))]
    assert codes.unpack_words(codes.pack_words(values, bits, signed), bits, signed).tolist()[:3] == values


def test_two_36_bit_words_in_nine_bytes_for_each_record():
    records = np.frombuffer(bytes.fromhex("123456789abcdef012") * 2, np.uint8).reshape(2, 9)
    assert codes.unpack_words(records, 36).tolist() == [[0x123456789, 0xABCDEF012]] * 2


@pytest.mark.parametrize(
    "call",
    [
        lambda: codes.characters_to_words(b"12345", 36),
        lambda: codes.characters_to_words(b"1234", 16),
        lambda: codes.words_to_characters([4096], 12),
        lambda: codes.words_to_characters([-1], 12),
        lambda: codes.from_signed([-2048], 12, "ones-complement"),
        lambda: codes.to_signed([1], 12, "excess"),
        lambda: codes.unpack_words(b"1234", 0),
        lambda: codes.unpack_words([256], 8),
        lambda: codes.add_parity(b"1", "mark"),
    ],
)
def test_nothing_is_cut_to_fit(call):
    with pytest.raises(TapeError):
        call()
