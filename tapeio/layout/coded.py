"""Field types for decimal numbers, and for the words of 7-track machines."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import construct
import numpy as np

from tapeio.codes.decimals import int_to_packed, int_to_zoned, packed_to_int, zoned_to_int
from tapeio.codes.floats import float_to_ibm7090, ibm7090_to_float
from tapeio.codes.words import Signed, characters_to_words, pack_words, unpack_words, words_to_characters
from tapeio.common.arrays import Array
from tapeio.common.errors import TapeError
from tapeio.layout.fields import Converted

_NO_NUMBER = -(2**63)
_MOST_DIGITS = 18


def PackedDecimal(length: int, *, signed: bool = True) -> Converted:
    """A field of packed decimal (COBOL's COMP-3). One that holds no number is masked.

    Args:
        length: Its bytes, up to 10.
        signed: Write the sign as hexadecimal C or D. Otherwise it is F.
    """
    return _decimal(length, 10, packed_to_int, partial(int_to_packed, length=length, signed=signed))


def ZonedDecimal(length: int, *, signed: bool = True) -> Converted:
    """A field of zoned decimal. One that holds no number is masked.

    Args:
        length: Its bytes, up to 18.
        signed: Write the sign as hexadecimal C or D. Otherwise it is F.
    """
    return _decimal(length, _MOST_DIGITS, zoned_to_int, partial(int_to_zoned, length=length, signed=signed))


def _decimal(
    length: int, longest: int, to_int: Callable[..., Array], to_bytes: Callable[[Array], Array]
) -> Converted:
    if not 1 <= length <= longest:
        raise TapeError(
            f"a decimal field of {length} bytes does not fit a 64-bit integer; give 1 to {longest}"
        )

    def decode(data: Array) -> Array:
        values = to_int(data, invalid=_NO_NUMBER)
        # Ten packed bytes have room for a 19th digit, which no 18-digit field uses.
        return np.where(abs(values) < 10**_MOST_DIGITS, values, _NO_NUMBER).astype(np.int64)

    def encode(values: Array) -> Array:
        missing = values == _NO_NUMBER
        return np.where(missing[..., np.newaxis], 0, to_bytes(np.where(missing, 0, values)))

    return Converted(construct.Bytes(length), decode, encode, fill=_NO_NUMBER)


def SixBitWord(bits: int, signed: Signed | None = None) -> Converted:
    """A word of 6-bit characters, one to a byte. Parity and flag bits are ignored, and written as zero.

    Args:
        bits: The width of a word: a multiple of 6, up to 60.
        signed: The signed form, as for `tapeio.codes.to_signed`. By default the words are unsigned.
    """
    length = len(words_to_characters(0, bits, signed))
    return Converted(
        construct.Bytes(length),
        lambda data: characters_to_words(data, bits, signed)[..., 0],
        lambda words: words_to_characters(words[..., np.newaxis], bits, signed),
    )


def PackedWords(bits: int, count: int, signed: Signed | None = None) -> Converted:
    """An array of words laid end to end across bytes, such as two of 36 bits in nine.

    Args:
        bits: The width of a word, up to 64.
        count: How many words.
        signed: The signed form, as for `tapeio.codes.to_signed`. By default the words are unsigned.
    """
    length = len(pack_words(np.zeros(count, np.uint8), bits, signed))
    return Converted(
        construct.Bytes(length),
        lambda data: unpack_words(data, bits, signed)[..., :count],
        lambda words: pack_words(words, bits, signed),
    )


def _floats_7090(words: Converted) -> Converted:
    return Converted(
        words.subcon,
        lambda data: ibm7090_to_float(words.decode(data)),
        lambda values: words.encode(float_to_ibm7090(values)),
    )


Ibm7090Float = _floats_7090(SixBitWord(36))


def PackedIbm7090Floats(count: int) -> Converted:
    """An array of `count` 7090 floats laid end to end across bytes."""
    return _floats_7090(PackedWords(36, count))
