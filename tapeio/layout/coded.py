"""Field types for the words of 7-track machines."""

from __future__ import annotations

import construct
import numpy as np

from tapeio.codes.floats import float_to_ibm7090, ibm7090_to_float
from tapeio.codes.words import Signed, characters_to_words, pack_words, unpack_words, words_to_characters
from tapeio.layout.fields import Converted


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
