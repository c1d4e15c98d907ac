"""The field type that an item's PICTURE, USAGE and SIGN clauses describe."""

from __future__ import annotations

import re
from typing import Any

import construct

from tapeio.common.errors import TapeError
from tapeio.layout.cobol.syntax import Item
from tapeio.layout.fields import Text
from tapeio.layout.limits import MAX_LAYOUT_BYTES
from tapeio.layout.numbers import MOST_DIGITS, BinaryDecimal, DisplayDecimal, PackedDecimal
from tapeio.layout.old_floats import IbmFloat32, IbmFloat64

_FLOATS = {
    "ibm": {"COMP-1": IbmFloat32, "COMP-2": IbmFloat64},
    "gnucobol": {"COMP-1": construct.Float32l, "COMP-2": construct.Float64l},
}
# The bytes of a binary number, and the most digits of a picture that gets so few.
_BINARY_SIZES = {"ibm": {2: 4, 4: 9, 8: 18}, "gnucobol": {1: 2, 2: 4, 4: 9, 8: 18}}
_SYMBOL = re.compile(r"(CR|DB|[AX9SVPZB0/,.+*$E-])(?:\(0*([1-9][0-9]{0,8})\))?")
_PLAIN = re.compile(r"S?(?:(?P<whole>9*)(?:V(?P<fraction>9*))?|(?P<tens>9+P+)V?|V?(?P<small>P+9+))")
# Signs and currency, then suppressed zeros, then digits. Commas must part thousands: 9,99 has a decimal comma.
_EDITED = re.compile(
    r"(?!.*,(?![-+$Z*9]{3}([,.V]|$)))S?B*[-+$,]*B*[Z*,]*[9,]*(?:(?P<point>[.V])(?P<fraction>[Z*9$]*|\++|-+))?"
)


def field_type(item: Item, compiler: str) -> Any:
    if item.usage in _FLOATS[compiler]:
        return _FLOATS[compiler][item.usage]
    if not item.picture:
        raise TapeError(
            f"{item.name or 'FILLER'} has no PIC and no fields under it; give it one or the other"
        )
    symbols = _written_out(item.picture)
    plain = _PLAIN.fullmatch(symbols) if "9" in symbols else None
    if plain is None:
        if item.usage not in ("", "DISPLAY"):
            raise TapeError(f"a {item.usage} field cannot have PIC {item.picture}; use only S, 9, V and P")
        return _edited(item, symbols)
    digits = symbols.count("9")
    places = len(plain["fraction"] or plain["small"] or "") or -symbols.count("P")
    if digits + symbols.count("P") > MOST_DIGITS:
        raise TapeError(f"PIC {item.picture} has over {MOST_DIGITS} digits; read it as text, with PIC X")
    signed = symbols.startswith("S")
    if item.usage == "COMP-3":
        return PackedDecimal(digits // 2 + 1, signed=signed, places=places, digits=digits)
    if item.usage in ("BINARY", "COMP-5"):
        return _binary(item.usage, digits, places, signed, compiler)
    # A group's SIGN clause is for those of its fields that have a sign.
    clauses = [each for each in item.lineage()[: None if signed else 1] if each.sign_leads is not None]
    leads, separate = (clauses[0].sign_leads, clauses[0].sign_separate) if clauses else (False, False)
    if separate:
        return DisplayDecimal(digits + 1, digits, places, punched=None, suffix="" if leads else "-")
    form = {
        "signed": signed or bool(clauses),
        "punched": 0 if leads else -1,
        "blank_zero": item.blank_when_zero,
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


def _binary(usage: str, digits: int, places: int, signed: bool, compiler: str) -> Any:
    sizes = [size for size, most in _BINARY_SIZES[compiler].items() if digits <= most]
    size = sizes[0] if sizes else (10**digits).bit_length() // 8 + 1  # with a bit for the sign
    # Programs do store more than the picture allows, and those values are as good as any.
    if size < 8 or (size == 8 and (usage == "COMP-5" or (signed and not places))):
        digits = min(len(str(256**size >> signed)), MOST_DIGITS + min(0, places))
    is_native = (usage, compiler) == ("COMP-5", "gnucobol")
    return BinaryDecimal(size, digits, places, signed, "little" if is_native else "big")


def _edited(item: Item, symbols: str) -> Any:
    """The type of a picture that is edited for printing, such as `$$,$$9.99CR`.

    It is a number if the editing can be undone. A date such as 99/99/99 stays text, as does PIC X.
    """
    width = len(re.sub("[SVP]", "", symbols))
    ending = re.search(r"(CR|DB|(?<![-+.,])[-+])$", symbols[-3:]) if width > 1 else None
    suffix = ending[0].replace("+", "-") if ending else ""
    body = symbols[: len(symbols) - len(suffix)]
    number = _EDITED.fullmatch(body.rstrip("B")) if width < 2 * MOST_DIGITS else None
    # The first of a row of signs or of currency signs is no digit.
    digits = len(re.sub(r"[SB,.V]", "", body)) - ("$" in body) - ("+" in body or "-" in body)
    if not number or digits < 1:
        if not width or re.search("[SP]", symbols):
            raise TapeError(f"tapeio cannot read PIC {item.picture}; read its bytes as text, with PIC X(n)")
        return Text(width)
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
    )
