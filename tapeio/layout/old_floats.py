"""Field types for the floats of old machines, and for their words where these lie across bytes."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import construct
import numpy as np

from tapeio.codes.floats import float_form, floats_to_words, stored_values, words_to_floats
from tapeio.codes.words import Signed, characters_to_words, from_signed, to_signed, words_to_characters
from tapeio.common.arrays import Array
from tapeio.common.errors import TapeError
from tapeio.layout.fields import Converted, PackedWords


class OldFloat(Converted):
    """A float of an old machine. One of 36, 60 or 72 bits lies in 6-bit characters, one to a byte.

    Args:
        form: Its name, as for `tapeio.codes.words_to_floats`: "vaxf", "ibm1800", "cdc60" and so on.
        swapped: Its bytes are in reverse order, as when a PC wrote IBM floats.
        packed: It is a member of a `BitStruct`, in which words lie end to end across bytes.
    """

    def __init__(self, form: str, *, swapped: bool = False, packed: bool = False) -> None:
        kind, self.form = float_form(form), form
        bits, count = kind.bits, 2 if kind.second_word else 1
        words: Callable[[Array], Array] = np.asarray
        stored = words
        if swapped and (packed or bits % 8):
            raise TapeError(f"the float {form} does not lie in whole bytes, so it cannot be swapped")
        if packed:
            subcon: Any = construct.BitsInteger(bits)[2] if count > 1 else construct.BitsInteger(bits)
        elif bits % 8:
            subcon = construct.Bytes(count * bits // 6)
            words, stored = partial(_from_frames, bits, count), partial(_to_frames, bits, count)
        else:
            is_vax = form.startswith("vax")
            subcon = getattr(construct, f"Int{bits}u{'l' if swapped != is_vax else 'b'}")
            if is_vax:
                words = stored = partial(_halfwords_reversed, bits)
        super().__init__(
            subcon,
            lambda data: words_to_floats(words(data), form),
            lambda values: stored(floats_to_words(values, form)),
        )

    def stored_fills(self, fill: Any) -> list[float]:
        """The values that mean "missing". A documented fill such as -999.9 is seldom exact in the stored form."""
        return [stored for each in np.ravel(fill).tolist() for stored in stored_values(each, self.form)]


def _from_frames(bits: int, count: int, frames: Array) -> Array:
    words = characters_to_words(frames, bits)
    return words if count > 1 else words[..., 0]


def _to_frames(bits: int, count: int, words: Array) -> Array:
    return words_to_characters(words if count > 1 else words[..., np.newaxis], bits)


def _halfwords_reversed(bits: int, words: Array) -> Array:
    """A VAX float is little-endian halfwords, of which the first is the highest."""
    halves = np.ascontiguousarray(words, f"u{bits // 8}")[..., np.newaxis].view(np.uint16)
    return np.ascontiguousarray(halves[..., ::-1]).view(f"u{bits // 8}")[..., 0]


IbmFloat32, IbmFloat64, Ibm7090Float = OldFloat("ibm32"), OldFloat("ibm64"), OldFloat("ibm7090")


class PackedIbm7090Floats(OldFloat):
    """An array of `count` 7090 floats laid end to end across bytes."""

    def __init__(self, count: int) -> None:
        self.form, words = "ibm7090", PackedWords(36, count)
        Converted.__init__(
            self,
            words.subcon,
            lambda data: words_to_floats(words.decode(data), self.form),
            lambda values: words.encode(floats_to_words(values, self.form)),
        )


def PackedWord(bits: int, signed: Signed | None = None) -> Converted:
    """A whole number in a `BitStruct`, in which words lie end to end across bytes.

    Args:
        bits: The width of the word, up to 60.
        signed: The signed form, as for `tapeio.codes.to_signed`. By default the word is unsigned.
    """
    return Converted(
        construct.BitsInteger(bits),
        partial(to_signed, bits=bits, signed=signed) if signed else np.asarray,
        partial(from_signed, bits=bits, signed=signed) if signed else np.asarray,
        signed=signed,
    )
