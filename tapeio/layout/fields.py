"""The field types that construct lacks, and `Field`, which says what a field's numbers mean."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cache
from typing import Any, TypeVar

import construct
import numpy as np

from tapeio.codes.characters import byte_characters, code_name, encode_text
from tapeio.codes.words import (
    Signed,
    characters_to_words,
    pack_words,
    to_signed,
    unpack_words,
    words_to_characters,
)
from tapeio.common.arrays import Array, Bytes
from tapeio.common.errors import TapeError
from tapeio.layout.meaning import Meaning

DEFAULT_CODE = "cp037"


class Part:
    """Some bits of an integer field, as a field of their own.

    Args:
        high: The highest bit. Bit 0 is the least significant.
        low: The lowest bit.
        description: The variable's long name.
        signed: The signed form, as for `tapeio.codes.to_signed`. True means two's complement.
        **meaning: As for `Field`.
    """

    def __init__(
        self, high: int, low: int, description: str = "", *, signed: bool | Signed = False, **meaning: Any
    ) -> None:
        self.low, self.width = low, high - low + 1
        self.signed: Signed | None = "twos-complement" if signed is True else signed or None
        if self.signed:
            to_signed(0, self.width, self.signed)  # it refuses an unknown form
        self.meaning = Meaning.of(description, meaning)


class Field(construct.Subconstruct):
    """A construct field with its meaning.

    "latitude" / Field(Int16sb[51], "tie point latitude", units="degrees_north", scale=1 / 128, dims=["tie"])
    "date" / Field(Int16ub, "date", parts={"year": Part(15, 9), "day": Part(8, 0, "day of the year")})

    Args:
        subcon: The construct that stores the value.
        description: The variable's long name.
        parts: Groups of its bits that are fields of their own, by name.
        **meaning: The attributes of `Meaning`. Other keywords become NetCDF attributes.
    """

    def __init__(
        self, subcon: Any, description: str = "", *, parts: Mapping[str, Part] | None = None, **meaning: Any
    ) -> None:
        super().__init__(subcon)
        self.parts = parts or {}
        self.meaning = Meaning.of(description, meaning)


class Converted(construct.Adapter):
    """A field whose stored integers or bytes go through a NumPy function, both record by record and in bulk.

    Args:
        subcon: The construct that stores the value.
        decode: Gives the values of an array that has any leading axes, and then the axes of `subcon`.
        encode: The inverse of `decode`.
        fill: What `decode` gives for bytes that mean nothing.
        signed: The signed form that `decode` reads, if it gives integers.
    """

    # A field that names no character code has a function here, which makes it anew for a given code.
    recode: Callable[[str], Converted] | None = None

    def __init__(
        self,
        subcon: Any,
        decode: Callable[[Array], Array],
        encode: Callable[[Array], Array],
        fill: int | None = None,
        signed: Signed | None = None,
    ) -> None:
        super().__init__(subcon)
        self.decode, self.encode, self.fill, self.signed = decode, encode, fill, signed

    def _decode(self, stored: Any, context: Any, path: str) -> Any:
        array = (
            np.frombuffer(stored, np.uint8) if isinstance(stored, bytes) else np.array(stored, self._dtype())
        )
        return self._for(context).decode(array[np.newaxis]).tolist()[0]

    def _encode(self, value: Any, context: Any, path: str) -> Any:
        stored = self._for(context).encode(np.asarray(value)[np.newaxis])[0]
        return (
            stored.astype(np.uint8).tobytes() if isinstance(self.subcon, construct.Bytes) else stored.tolist()
        )

    def _for(self, context: Any) -> Converted:
        return self.recode(context["_params"].get("code", DEFAULT_CODE)) if self.recode else self

    def _dtype(self) -> str:
        inner = self.subcon
        while isinstance(inner, construct.Subconstruct):
            inner = inner.subcon
        return "u8" if getattr(inner, "fmtstr", " q")[1] == "Q" else number_type(inner) or "i8"


Coded = TypeVar("Coded", bound=Converted)


def in_code(code: str | None, make: Callable[[str], Coded]) -> Coded:
    """Make a field in this character code. Given None, the field follows the code of the layout that it is in."""
    made = make(code_name(code or DEFAULT_CODE))
    if code is None:
        made.recode = cache(make)
    return made


def number_type(subcon: Any) -> str | None:
    """The NumPy type of a construct number, without its byte order. Sizes are spelled out: NumPy's `l` varies."""
    if not isinstance(subcon, construct.FormatField):
        return None
    letter = subcon.fmtstr[1]
    kind = "f" if letter in "efd" else "i" if letter.islower() and letter != "?" else "u"
    return f"{kind}{subcon.length}"


def Packed10(*shape: int) -> Converted:
    """10-bit samples, three to a 32-bit word in bits 29-20, 19-10 and 9-0, as an array of this shape."""
    count = int(np.prod(shape))
    word_count = -(-count // 3)

    def unpack(words: Array) -> Array:
        native = words.astype(np.uint32)
        samples = np.empty((*words.shape[:-1], count), np.uint16)
        for place in (2, 1, 0):
            column = samples[..., place::3]
            column[...] = native[..., : column.shape[-1]]
            if place:
                native >>= 10
        samples &= 0x3FF
        return samples.reshape(*words.shape[:-1], *shape)

    def pack(samples: Array) -> Array:
        if samples.size and not 0 <= samples.min() <= samples.max() <= 0x3FF:
            raise TapeError("a 10-bit sample must lie between 0 and 1023")
        lead = samples.shape[: -len(shape)]
        padded = np.zeros((*lead, word_count * 3), np.uint32)
        padded[..., :count] = samples.reshape(*lead, count)
        return np.asarray(padded[..., 0::3] << 20 | padded[..., 1::3] << 10 | padded[..., 2::3])

    return Converted(construct.Int32ub[word_count], unpack, pack)


@cache
def _code_points(code: str) -> Array:
    alphabet = byte_characters("ascii" if code == "utf-8" else code)
    if alphabet is None:
        raise TapeError(f"a Text field needs UTF-8 or a code with one byte for each character, not {code}")
    # A NetCDF string would end at a NUL, so one inside the text reads as a blank.
    return np.array([ord(char) or ord(" ") for char in alphabet], np.uint32)


def texts_of(code_points: Array) -> Array:
    """Strings without trailing blanks, from characters along the last axis. A NUL reads as a blank."""
    points = np.ascontiguousarray(np.where(code_points, code_points, ord(" ")), np.uint32)
    return np.strings.rstrip(points.view(f"U{points.shape[-1]}")[..., 0], " ")


def one_byte_each(rows: Array) -> Bytes:
    """Rows of bytes as they are, or rows of code points as bytes. What ASCII lacks is no part of any number."""
    return rows if rows.dtype == np.uint8 else np.minimum(rows, 0xFF).astype(np.uint8)


class Characters(Converted):
    """A field of text in one character code."""

    def __init__(self, length: int, code: str) -> None:
        def decode(data: Array) -> Array:
            length = data.shape[-1]  # the declared one may be an expression
            if not length:
                return np.zeros(data.shape[:-1], "U1")
            if code == "utf-8" and data.max(initial=0) > 0x7F:
                raw = np.ascontiguousarray(np.where(data, data, ord(" "))).view(f"S{length}")[..., 0]
                texts = np.strings.decode(raw, code, "replace").astype(f"U{length}")
            else:
                texts = np.ascontiguousarray(_code_points(code)[data]).view(f"U{length}")[..., 0]
            return np.strings.rstrip(texts, " ")

        def encode(texts: Array) -> Array:
            blank = encode_text(" ", code)
            encoded = b"".join(encode_text(str(text), code).ljust(length, blank) for text in texts.ravel())
            if len(encoded) != texts.size * length:
                raise TapeError(f"a text is longer than its field of {length} characters; shorten it")
            return np.frombuffer(encoded, np.uint8).reshape(*texts.shape, length)

        super().__init__(construct.Bytes(length), decode, encode)
        self.code = code


def Text(length: int, code: str | None = None) -> Converted:
    """A field of text. Trailing blanks and NULs are padding.

    Args:
        length: Its bytes.
        code: UTF-8, or a character code with one byte for each character. By default it is the one that `--code`
            names, or that is detected, or else EBCDIC.
    """
    return in_code(code, lambda code: Characters(length, code_name(code)))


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
        signed=signed,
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
        signed=signed,
    )
