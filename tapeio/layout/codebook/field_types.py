"""The names in a codebook's column `type`, and the fields that they stand for."""

from __future__ import annotations

import re
from functools import partial
from typing import Any, Literal, NamedTuple

import construct

from tapeio.codes.floats import FLOATS
from tapeio.codes.words import Signed, from_signed, to_signed
from tapeio.common.errors import TapeError
from tapeio.common.text import suggestion
from tapeio.layout.fields import Converted, SixBitWord, Text
from tapeio.layout.numbers import (
    PackedDecimal,
    TextFloat,
    TextInteger,
    TextLogical,
    UnsignedBcd,
    ZonedDecimal,
)
from tapeio.layout.old_floats import OldFloat

_SIGNS: dict[str, Signed | None] = {
    "uint": None,
    "int": "twos-complement",
    "twos": "twos-complement",
    "ones": "ones-complement",
    "signmag": "sign-magnitude",
}
_DECIMALS: dict[str, Any] = {"packed": PackedDecimal, "zoned": ZonedDecimal, "bcd": UnsignedBcd}
_INTEGER = re.compile(rf"({'|'.join(_SIGNS)})([1-9]\d?)(le|be|frames)?")
_FLOAT = re.compile(rf"(ieee32|ieee64|{'|'.join(FLOATS)})(le|be)?")
_DECIMAL = re.compile(rf"({'|'.join(_DECIMALS)})(\d{{1,3}})")
_FORTRAN = re.compile(r"([1-9]\d{0,6})?(?:x|([ail])([1-9]\d{0,6})|[fedg]([1-9]\d{0,2})[.,](\d{1,3}))")
_EXAMPLES = (
    "int16", "int32", "uint8", "uint16", "uint32", "int16le", "ieee32", "ieee64", *FLOATS, "uint36", "ones60",
    "signmag36", "packed4", "zoned6", "bcd2", "A8", "I5", "F7.2", "filler",
)  # fmt: skip


class FieldType(NamedTuple):
    """What a type's name says.

    Attributes:
        field: The construct for one value.
        holds: A "word" is a binary integer, and "digits" are a whole number in decimal.
        bits: The width of a word.
        signed: A word's signed form.
        unsigned: The construct for a word's bits, with no sign.
        repeats: The count before a Fortran descriptor, as in 12F6.2.
        in_frames: It lies in 6-bit characters.
        order: The order of a float's or a decimal's bytes.
        places: The decimals that a Fortran descriptor implies.
    """

    field: Any
    holds: Literal["word", "digits", "float", "text", "nothing"]
    bits: int = 0
    signed: Signed | None = None
    unsigned: Any = None
    repeats: int = 1
    in_frames: bool = False
    order: Literal["big", "little"] = "big"
    places: int = 0

    def stored(self, pattern: int) -> bytes:
        """The bytes of one value that has these bits. It raises `OverflowError` if they are too many."""
        size = self.field.sizeof()
        if self.in_frames and not pattern >> 6 * size:
            return bytes(pattern >> 6 * place & 0o77 for place in reversed(range(size)))
        return pattern.to_bytes(0 if self.in_frames else size, self.order)


def field_type(text: str) -> FieldType:
    name = re.sub(r"[\s_()-]+", "", text.lower())
    if name == "filler":
        return FieldType(construct.Padding(1), "nothing")
    if (match := _INTEGER.fullmatch(name)) and (word := _word(match[1], int(match[2]), match[3])):
        return word
    if match := _FLOAT.fullmatch(name):
        return _float(match[1], match[2])._replace(order="little" if match[2] == "le" else "big")
    if match := _DECIMAL.fullmatch(name):
        return FieldType(_DECIMALS[match[1]](int(match[2])), "digits")
    if match := _FORTRAN.fullmatch(name):
        return _fortran(*match.groups()[1:])._replace(repeats=int(match[1] or 1))
    if re.fullmatch(r"(r|real|float|double)\*?\d*(le|be)?", name):
        raise TapeError("it does not say whose float it is; write one such as ibm32, ieee32 or vaxf")
    if re.fullmatch(r"(i\*|integer\*?)\d*", name):
        raise TapeError("write a binary integer by its bits, as in int16 or int32le, and one in text as I5")
    raise TapeError(f"there is no such type; {suggestion(name[:40], _EXAMPLES)}")


def _word(sign: str, bits: int, ending: str | None) -> FieldType | None:
    signed = _SIGNS[sign]
    if bits % 8 == 0 and bits <= 64 and ending != "frames":
        order, letter = "l" if ending == "le" else "b", "s" if signed == "twos-complement" else "u"
        field, unsigned = (
            getattr(construct, f"Int{bits}{each}{order}", None)
            or construct.BytesInteger(bits // 8, each == "s", order == "l")
            for each in (letter, "u")
        )
        if signed and letter == "u":
            decode, encode = (partial(each, bits=bits, signed=signed) for each in (to_signed, from_signed))
            field = Converted(unsigned, decode, encode)
        return FieldType(field, "word", bits, signed, unsigned)
    if bits % 6 or bits > 60 or ending in ("le", "be"):
        return None
    if sign == "int":
        raise TapeError(
            f"machines with such words differ in their negatives; write signmag{bits} (IBM), "
            f"ones{bits} (CDC, Univac) or twos{bits} (DEC)"
        )
    return FieldType(SixBitWord(bits, signed), "word", bits, signed, SixBitWord(bits), in_frames=True)


def _float(form: str, ending: str | None) -> FieldType:
    if form.startswith("ieee"):
        return FieldType(getattr(construct, f"Float{form[4:]}{'l' if ending == 'le' else 'b'}"), "float")
    if ending and form.startswith("vax"):
        raise TapeError(f"a VAX float has a byte order of its own; write {form}")
    return FieldType(OldFloat(form, swapped=ending == "le"), "float", in_frames=FLOATS[form].bits % 8 != 0)


def _fortran(letter: str | None, width: str, real_width: str | None, places: str) -> FieldType:
    if real_width:
        return FieldType(TextFloat(int(real_width), int(places)), "float", places=int(places))
    if letter == "a":
        return FieldType(Text(int(width)), "text")
    if letter:
        return FieldType((TextInteger if letter == "i" else TextLogical)(int(width)), "digits")
    return field_type("filler")
