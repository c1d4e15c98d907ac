"""Machine words from 6-bit characters or from packed bytes, and back. High bits come first.

Words lie along the last axis, so a 2-D array of records gives a row of words for each record.
"""

from __future__ import annotations

import math
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from tapeio.codes.arrays import byte_array, check_range, integers, unsigned_type
from tapeio.codes.parity import DATA_BITS, strip_parity
from tapeio.common.arrays import Array, Bytes
from tapeio.common.errors import TapeError

Signed = Literal["twos-complement", "ones-complement", "sign-magnitude"]


def characters_to_words(frames: ArrayLike, bits: int, signed: Signed | None = None) -> Array:
    """Join 6-bit characters into words.

    Args:
        frames: The characters, one to a byte. Parity and flag bits are ignored.
        bits: The width of a word: a multiple of 6, up to 60.
        signed: The signed form, as for `to_signed`. By default the words are unsigned.

    Returns:
        The words, in the narrowest type that holds them.
    """
    characters = np.atleast_1d(byte_array(frames))
    step = _characters_per_word(bits)
    if characters.shape[-1] % step:
        raise TapeError(
            f"{characters.shape[-1]} characters are no whole number of {bits}-bit words;"
            f" give a multiple of {step}"
        )
    if step == 2 and characters.strides[-1] == 1:
        # Reading each pair as one number is three times as fast as striding.
        pairs = characters.view("<u2")
        words = (pairs & DATA_BITS) << 6 | (pairs >> 8) & DATA_BITS
    else:
        characters = strip_parity(characters)
        words = characters[..., ::step].astype(unsigned_type(bits))
        for place in range(1, step):
            words <<= 6
            words |= characters[..., place::step]
    return to_signed(words, bits, signed) if signed else words


def words_to_characters(words: ArrayLike, bits: int, signed: Signed | None = None) -> Bytes:
    """Split words into 6-bit characters.

    Args:
        words: Integers. One that does not fit is a TapeError.
        bits: The width of a word: a multiple of 6, up to 60.
        signed: The signed form, as for `to_signed`. By default the words are unsigned.

    Returns:
        The characters, one to a byte, without parity.
    """
    step = _characters_per_word(bits)
    array = np.atleast_1d(_bit_patterns(words, bits, signed))
    characters = np.empty((*array.shape[:-1], array.shape[-1] * step), np.uint8)
    for place in range(step):
        characters[..., place::step] = array >> (bits - 6 * (place + 1)) & 0x3F
    return characters


def unpack_words(data: ArrayLike, bits: int, signed: Signed | None = None) -> Array:
    """Read words laid end to end across bytes, such as two of 36 bits in nine.

    Args:
        data: The bytes. Bits left over are padding.
        bits: The width of a word, up to 64.
        signed: The signed form, as for `to_signed`. By default the words are unsigned.

    Returns:
        The words, in the narrowest type that holds them.
    """
    octets = np.atleast_1d(byte_array(data))
    kind = unsigned_type(bits)
    words = np.zeros((*octets.shape[:-1], octets.shape[-1] * 8 // bits), kind)
    group_words, group_bytes = _group(bits)
    for word, byte, shift in _overlaps(bits):
        column = words[..., word::group_words]
        part = octets[..., byte::group_bytes][..., : column.shape[-1]]
        column |= part.astype(kind) << shift if shift >= 0 else part >> -shift
    words &= (1 << bits) - 1
    return to_signed(words, bits, signed) if signed else words


def pack_words(words: ArrayLike, bits: int, signed: Signed | None = None) -> Bytes:
    """Lay words end to end across bytes.

    Args:
        words: Integers. One that does not fit is a TapeError.
        bits: The width of a word, up to 64.
        signed: The signed form, as for `to_signed`. By default the words are unsigned.

    Returns:
        The bytes, the last one filled out with zero bits.
    """
    array = np.atleast_1d(_bit_patterns(words, bits, signed))
    octets = np.zeros((*array.shape[:-1], -(-array.shape[-1] * bits // 8)), np.uint8)
    group_words, group_bytes = _group(bits)
    for word, byte, shift in _overlaps(bits):
        column = array[..., word::group_words]
        part = column >> shift if shift >= 0 else column << -shift
        octets[..., byte::group_bytes][..., : column.shape[-1]] |= part.astype(np.uint8)
    return octets


def to_signed(words: ArrayLike, bits: int, signed: Signed = "twos-complement") -> Array:
    """Read unsigned words as signed numbers.

    Args:
        words: Integers. One that does not fit is a TapeError.
        bits: The width of a word, up to 64.
        signed: "twos-complement", "ones-complement" or "sign-magnitude".

    Returns:
        The numbers. Minus zero becomes 0.
    """
    _check_signed(signed)
    array = _bit_patterns(words, bits, None)
    top = (1 << (bits - 1)) - 1
    low = (array & top).astype(f"i{array.dtype.itemsize}")
    if signed == "sign-magnitude":
        return np.where(array > top, -low, low)
    return np.where(array > top, low - top - (signed == "twos-complement"), low)


def from_signed(values: ArrayLike, bits: int, signed: Signed = "twos-complement") -> Array:
    """Write signed numbers as unsigned words.

    Args:
        values: Integers. One that does not fit is a TapeError.
        bits: The width of a word, up to 64.
        signed: "twos-complement", "ones-complement" or "sign-magnitude".

    Returns:
        The words, in the narrowest type that holds them.
    """
    _check_signed(signed)
    kind = unsigned_type(bits)
    top = (1 << (bits - 1)) - 1
    array = integers(values)
    check_range(array, -top - (signed == "twos-complement"), top, f"a {bits}-bit {signed} word")
    array = array.astype(np.int64)
    negative = array < 0
    if signed == "sign-magnitude":
        return np.abs(array).astype(kind) | negative.astype(kind) << (bits - 1)
    if signed == "ones-complement":
        array = array - negative
    return array.astype(kind) & ((1 << bits) - 1)


def _check_signed(signed: str) -> None:
    if signed not in get_args(Signed):
        raise TapeError(f"there is no signed form {signed!r}; give one of {', '.join(get_args(Signed))}")


def _bit_patterns(words: ArrayLike, bits: int, signed: Signed | None) -> Array:
    if signed:
        return from_signed(words, bits, signed)
    kind = unsigned_type(bits)
    array = integers(words)
    check_range(array, 0, (1 << bits) - 1, f"an unsigned {bits}-bit word")
    return array.astype(kind, copy=False)


def _characters_per_word(bits: int) -> int:
    if bits % 6 or not 6 <= bits <= 60:
        raise TapeError(f"6-bit characters make no {bits}-bit word; give a multiple of 6, up to 60")
    return bits // 6


def _group(bits: int) -> tuple[int, int]:
    """The fewest words that fill whole bytes, and those bytes."""
    group_bits = math.lcm(bits, 8)
    return group_bits // bits, group_bits // 8


def _overlaps(bits: int) -> list[tuple[int, int, int]]:
    """Each word and byte of a group that share bits, with the left shift that takes the byte to its place."""
    return [
        (word, byte, (word + 1) * bits - (byte + 1) * 8)
        for word in range(_group(bits)[0])
        for byte in range(word * bits // 8, ((word + 1) * bits + 7) // 8)
    ]
