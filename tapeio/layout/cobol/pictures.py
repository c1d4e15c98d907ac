"""The field type that an item's PICTURE, USAGE and SIGN clauses describe."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import Any

import construct
import numpy as np

from tapeio.common.arrays import Array
from tapeio.common.errors import TapeError
from tapeio.layout.cobol.dialect import BINARY_USAGES, FLOAT_USAGES, Dialect
from tapeio.layout.cobol.syntax import Item
from tapeio.layout.fields import Converted, Text
from tapeio.layout.limits import MAX_LAYOUT_BYTES
from tapeio.layout.numbers import MOST_DIGITS, BinaryDecimal, DisplayDecimal, PackedDecimal, UnsignedBcd
from tapeio.layout.old_floats import IbmFloat32, IbmFloat64

_IBM_FLOATS = (IbmFloat32, IbmFloat64)
_IEEE_FLOATS = {
    "big": (construct.Float32b, construct.Float64b),
    "little": (construct.Float32l, construct.Float64l),
}
# The bytes of a binary number, and the most digits of a picture that gets so few.
_BINARY_SIZES = {"ibm": {2: 4, 4: 9, 8: 18}, "gnucobol": {1: 2, 2: 4, 4: 9, 8: 18}}
_SYMBOL = re.compile(r"(CR|DB|[AX9SVPZNB0/,.+*$E-])(?:\(0*([1-9][0-9]{0,8})\))?")
_PLAIN = re.compile(r"S?(?:(?P<whole>9*)(?:V(?P<fraction>9*))?|(?P<tens>9+P+)V?|V?(?P<small>P+9+))")
# Signs and currency, then suppressed zeros, then digits. Commas must part thousands: 9,99 has a decimal comma.
# So has ZZZ.ZZ9, since no zero after a decimal point is suppressed if a 9 follows.
_EDITED = re.compile(
    r"(?!.*,(?![-+$Z*9]{3}([,.V]|$)))(?!.*\.[$Z*]{2}9$)"
    r"S?B*[-+$,]*B*[Z*,]*[9,]*(?:(?P<point>[.V])(?P<fraction>[Z*9$]*|\++|-+))?"
)


_COMMA_FOR_PERIOD = str.maketrans(",.", ".,")


def shows_decimal_comma(pictures: Iterable[str]) -> bool:
    """Is some picture a number only with a decimal comma, and none only with a decimal point?"""
    ways = set()
    for picture in {each for each in pictures if re.search("[,.]", each)}:
        body = re.sub(
            r"B*(CR|DB|[-+])?$", "", re.sub(r"(.)\(0*(\d\d?)\)", lambda m: m[1] * int(m[2]), picture[:99])
        )
        ways.add(tuple(bool(_EDITED.fullmatch(each)) for each in (body, body.translate(_COMMA_FOR_PERIOD))))
    return (False, True) in ways and (True, False) not in ways


def alignment(item: Item, size: int, dialect: Dialect) -> int:
    """The number of bytes, counted from the record's start, at a multiple of which a field must lie."""
    if not (item.synchronized and item.usage in ("BINARY", "COMP-5", *FLOAT_USAGES)):
        return 1
    return min(size, 8 if item.usage == "COMP-2" or dialect.compiler == "gnucobol" else 4)


def field_type(item: Item, dialect: Dialect, decimal_comma: bool) -> Any:
    if item.usage in FLOAT_USAGES:
        floats = _IEEE_FLOATS[dialect.order_of(item.usage)] if dialect.has_ieee_floats else _IBM_FLOATS
        return floats[FLOAT_USAGES.index(item.usage)]
    if not item.picture:
        raise TapeError(
            f"{item.name or 'FILLER'} has no PIC and no fields under it; give it one or the other"
        )
    symbols = _written_out(item.picture)
    if {*symbols} == {"N"} and item.usage in ("", "NATIONAL"):
        return _national(len(symbols), "utf-16-le" if dialect.byte_order == "little" else "utf-16-be")
    if item.usage == "NATIONAL" or "N" in symbols:
        raise TapeError(f"tapeio reads national text, but not PIC {item.picture}; give PIC N({len(symbols)})")
    if {*symbols} == {"X"} and item.usage in ("COMP-5", "COMP-X") and len(symbols) <= 8:
        size = len(symbols)
        return BinaryDecimal(size, len(str(256**size)), 0, False, dialect.order_of(item.usage))
    plain = _PLAIN.fullmatch(symbols) if "9" in symbols else None
    if plain is None:
        if item.usage not in ("", "DISPLAY"):
            raise TapeError(f"a {item.usage} field cannot have PIC {item.picture}; use only S, 9, V and P")
        # A copybook may be put together from programs of both conventions.
        for comma in (True,) if decimal_comma else (False, True):
            if number := _edited(item, symbols.translate(_COMMA_FOR_PERIOD) if comma else symbols, comma):
                return number
        if re.search("[SP]", symbols) or not (width := len(symbols.replace("V", ""))):
            raise TapeError(f"tapeio cannot read PIC {item.picture}; read its bytes as text, with PIC X(n)")
        return Text(width)
    digits = symbols.count("9")
    places = len(plain["fraction"] or plain["small"] or "") or -symbols.count("P")
    if digits + symbols.count("P") > MOST_DIGITS:
        raise TapeError(f"PIC {item.picture} has over {MOST_DIGITS} digits; read it as text, with PIC X")
    signed = symbols.startswith("S")
    if item.usage == "COMP-6" and not signed:
        return UnsignedBcd(-(-digits // 2), places=places, digits=digits)
    if item.usage in ("COMP-3", "COMP-6"):
        return PackedDecimal(digits // 2 + 1, signed=signed, places=places, digits=digits)
    if item.usage in BINARY_USAGES:
        return _binary(item.usage, digits, places, signed, dialect)
    # A group's SIGN clause is for those of its fields that have a sign.
    clauses = [each for each in item.lineage()[: None if signed else 1] if each.sign_leads is not None]
    leads, separate = (clauses[0].sign_leads, clauses[0].sign_separate) if clauses else (False, False)
    if separate:
        return DisplayDecimal(digits + 1, digits, places, punched=None, suffix="" if leads else "-")
    form = {
        "signed": signed or bool(clauses),
        "punched": 0 if leads else -1,
        "blank_zero": item.blank_when_zero,
        "nul_ends": not places,
    }
    return DisplayDecimal(digits, digits, places, **form)


def _written_out(picture: str) -> str:
    """The picture with its counts expanded: 9(3)V9 is 999V9."""
    if _SYMBOL.sub("", picture):
        raise TapeError(
            f"tapeio cannot read PIC {picture}; correct it, or read its bytes as text, with PIC X(n)"
        )
    symbols = [(symbol, int(count or 1)) for symbol, count in _SYMBOL.findall(picture)]
    if sum(count for _, count in symbols) > MAX_LAYOUT_BYTES:
        raise TapeError(f"PIC {picture} is longer than {MAX_LAYOUT_BYTES:,} bytes; check its count")
    return "".join(symbol * count for symbol, count in symbols)


def _binary(usage: str, digits: int, places: int, signed: bool, dialect: Dialect) -> Any:
    sizes = [size for size, most in _BINARY_SIZES[dialect.compiler or "ibm"].items() if digits <= most]
    if usage == "COMP-X":  # the fewest bytes that hold the digits
        sizes = [-(-((10**digits - 1).bit_length() + signed) // 8)]
    size = sizes[0] if sizes else (10**digits).bit_length() // 8 + 1  # with a bit for the sign
    # Programs do store more than the picture allows, and those values are as good as any.
    if size < 8 or (size == 8 and (usage == "COMP-5" or (signed and not places))):
        digits = min(len(str(256**size >> signed)), MOST_DIGITS + min(0, places))
    return BinaryDecimal(size, digits, places, signed, dialect.order_of(usage))


def _national(length: int, encoding: str) -> Converted:
    def decode(data: Array) -> Array:
        texts = [
            row.tobytes().decode(encoding, "replace").rstrip(" \0") for row in data.reshape(-1, 2 * length)
        ]
        return np.array(texts, f"U{length}").reshape(data.shape[:-1])

    def encode(texts: Array) -> Array:
        data = b"".join(str(text).ljust(length).encode(encoding)[: 2 * length] for text in texts.ravel())
        return np.frombuffer(data, np.uint8).reshape(*texts.shape, 2 * length)

    return Converted(construct.Bytes(2 * length), decode, encode)


def _edited(item: Item, symbols: str, decimal_comma: bool) -> Any:
    """The type of a picture that is edited for printing, such as `$$,$$9.99CR`.

    It is None if the editing cannot be undone: a date such as 99/99/99 stays text, as does PIC X.
    """
    width = len(re.sub("[SVP]", "", symbols))
    ending = re.search(r"(CR|DB|(?<![-+.,])[-+])$", symbols[-3:]) if width > 1 else None
    suffix = ending[0].replace("+", "-") if ending else ""
    body = symbols[: len(symbols) - len(suffix)]
    number = _EDITED.fullmatch(body.rstrip("B")) if width < 2 * MOST_DIGITS else None
    # The first of a row of signs or of currency signs is no digit.
    digits = len(re.sub(r"[SB,.V]", "", body)) - ("$" in body) - ("+" in body or "-" in body)
    if not number or digits < 1:
        return None
    punched = symbols.startswith("S") and not suffix
    if punched and item.sign_separate:
        width, punched, suffix = width + 1, False, "" if item.sign_leads else "-"
    return DisplayDecimal(
        width,
        digits,
        len(number["fraction"] or ""),
        punched=(0 if item.sign_leads else -1) if punched else None,
        suffix=" " * (len(body) - len(body.rstrip("B"))) + suffix,
        inserted="".join(sorted({*body} & {*"$,*"})),
        has_point=number["point"] == ".",
        blank_zero=item.blank_when_zero or "9" not in body,
        decimal_comma=decimal_comma,
    )
