"""Field types for decimal numbers and for numbers written as text. A field that holds no number is missing."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, Literal

import construct
import numpy as np

from tapeio.codes.characters import encode_text
from tapeio.codes.decimals import (
    bcd_to_int,
    int_to_bcd,
    int_to_packed,
    int_to_zoned,
    packed_to_int,
    zoned_to_int,
)
from tapeio.codes.text_numbers import INT64_DIGITS, DisplayNumber, Fault, FortranNumber, Numbers, overpunches
from tapeio.common.arrays import Array, Bytes
from tapeio.common.errors import TapeError
from tapeio.layout.fields import Converted, Text, in_code

NO_NUMBER = -(2**63)
# The most that Parquet's and SQL's usual decimal types hold.
MOST_DIGITS = 38
_WIDEST_TEXT = 255


class Number(Converted):
    """A field whose bytes may hold no number. Its stored value is then NaN, or `NO_NUMBER` among integers.

    Args:
        length: Its bytes.
        read: Gives the `Numbers` of an array that has the bytes along its last axis.
        write: Gives the bytes of one value, or of None.
        digits: The most digits that a value has. 0 means a float.
        places: How many of them follow the point. The stored value is whole: 1250 for 12.50.
        faults: Gives the faults alone, if that is quicker than `read`.
        may_be_blank: A blank field is an ordinary way to say "missing", and is not reported.
    """

    def __init__(
        self,
        length: int,
        read: Callable[[Bytes], Numbers],
        write: Callable[[Any], bytes],
        *,
        digits: int = 0,
        places: int = 0,
        faults: Callable[[Bytes], Bytes] | None = None,
        may_be_blank: bool = False,
    ) -> None:
        if max(digits, places) > MOST_DIGITS:
            raise TapeError(f"a number cannot have more than {MOST_DIGITS} digits; read the field as text")

        def encode(values: Array) -> Array:
            given = [None if each == NO_NUMBER or each != each else each for each in values.ravel().tolist()]
            data = b"".join(map(write, given))
            if len(data) != length * len(given):
                raise TapeError(f"a number does not fit its field of {length} bytes; widen the field")
            return np.frombuffer(data, np.uint8).reshape(*values.shape, length)

        fill = NO_NUMBER if digits else None
        super().__init__(construct.Bytes(length), lambda data: self.filled(read(data)), encode, fill)
        self.read, self.faults = read, faults or (lambda data: read(data).faults)
        self.digits, self.places, self.may_be_blank = max(digits, places), places, may_be_blank

    def filled(self, numbers: Numbers) -> Array:
        return np.where(numbers.faults, np.nan if self.fill is None else self.fill, numbers.values)


def _decimal(
    length: int, read: Callable[[Bytes], Numbers], write: Callable[[Any], bytes], digits: int, places: int
) -> Number:
    """A field of up to `digits` digits. Negative `places` are zeros that are not stored: COBOL's 99PPP has -3."""
    factor, all_digits = 10 ** max(0, -places), digits + max(0, -places)

    def bounded(data: Bytes) -> Numbers:
        values, faults = read(data)
        too_long = (values >= 10**digits) | (values <= -(10**digits))
        faults = np.where(too_long & (faults == Fault.NONE), np.uint8(Fault.BAD_DIGITS), faults)
        values = np.where(faults, 0, values).astype(np.int64 if all_digits <= INT64_DIGITS else object)
        return Numbers(values * factor, faults)

    def write_stored(value: int | None) -> bytes:
        return bytes(length) if value is None else write(value // factor)

    return Number(length, bounded, write_stored, digits=all_digits, places=max(0, places))


def _read_checked(to_int: Callable[..., Array], data: Bytes, signed: bool = True) -> Numbers:
    values = to_int(data, invalid=NO_NUMBER)
    wrong = values == NO_NUMBER
    if values.dtype == object and wrong.any():  # a field of 19 digits or more can hold that very number
        wrong &= to_int(data, invalid=0) == 0
    if not signed:
        wrong |= values < 0
    faults = np.zeros(wrong.shape, np.uint8)
    if wrong.any():
        fields = data[wrong]
        blank = np.isin(fields[:, 0], (0x00, 0x20, 0x40)) & (fields == fields[:, :1]).all(1)
        faults[wrong] = np.where(blank, Fault.BLANK, Fault.BAD_DIGITS)
    return Numbers(values, faults)


def PackedDecimal(length: int, *, signed: bool = True, places: int = 0, digits: int | None = None) -> Number:
    """A field of packed decimal (COBOL's COMP-3).

    Args:
        length: Its bytes, up to 20.
        signed: Write the sign as hexadecimal C or D. Otherwise it is F, and a minus is read as damage.
        places: The digits after the implied point.
        digits: The most digits that a value has. By default as many as fit, but 18 in 10 bytes and 38 in 20.
    """
    _check_length(length, 20)
    digits = digits or {10: INT64_DIGITS, 20: MOST_DIGITS}.get(length, 2 * length - 1)
    read = partial(_read_checked, packed_to_int, signed=signed)
    return _decimal(
        length, read, lambda value: int_to_packed(value, length, signed=signed).tobytes(), digits, places
    )


def ZonedDecimal(length: int, *, signed: bool = True, places: int = 0) -> Number:
    """A field of zoned decimal: EBCDIC digits, with the sign in the last.

    Args:
        length: Its bytes, up to 38.
        signed: Write the sign as hexadecimal C or D. Otherwise it is F, and a minus is read as damage.
        places: The digits after the implied point.
    """
    _check_length(length, MOST_DIGITS)
    read = partial(_read_checked, zoned_to_int, signed=signed)
    return _decimal(
        length, read, lambda value: int_to_zoned(value, length, signed=signed).tobytes(), length, places
    )


def UnsignedBcd(length: int, *, places: int = 0, digits: int | None = None) -> Number:
    """A field of unsigned BCD (COBOL's COMP-6): each half byte is a digit.

    Args:
        length: Its bytes, up to 19.
        places: The digits after the implied point.
        digits: The most digits that a value has. By default as many as fit.
    """
    _check_length(length, MOST_DIGITS // 2)
    read = partial(_read_checked, bcd_to_int)
    return _decimal(
        length, read, lambda value: int_to_bcd(value, length).tobytes(), digits or 2 * length, places
    )


def _check_length(length: int, longest: int) -> None:
    if not 1 <= length <= longest:
        raise TapeError(f"such a field cannot have {length} bytes; give 1 to {longest}")


def TextInteger(width: int, code: str | None = None, *, blank_zero: bool = False) -> Number:
    """A whole number written as text, read as Fortran reads Iw.

    Args:
        width: Its characters, up to 38.
        code: The character code. By default it is the one that `--code` names, or that is detected.
        blank_zero: Blanks inside and after a number are zeros, as in Fortran 66. Otherwise they are skipped.
    """
    _check_length(width, MOST_DIGITS)
    return in_code(code, lambda code: _fortran(width, FortranNumber(code, blank_zero=blank_zero), str, width))


def TextFloat(
    width: int, places: int = 0, code: str | None = None, *, power: int = 0, blank_zero: bool = False
) -> Number:
    """A real number written as text, read as Fortran reads Fw.d, Ew.d, Dw.d and Gw.d.

    Args:
        width: Its characters, up to 255.
        places: The digits after the point, in a number that has no point.
        code: The character code. By default it is the one that `--code` names, or that is detected.
        power: The scale factor kP. A number that has no exponent is divided by 10 to this power.
        blank_zero: Blanks inside and after a number are zeros, as in Fortran 66. Otherwise they are skipped.
    """
    _check_length(width, _WIDEST_TEXT)

    def text(value: float) -> str:
        forms = [f"{value * 10**power:#.{places}f}", *(f"{value:#.{count}E}" for count in range(16, -1, -1))]
        fitting = [form for form in forms if len(form) <= width] or forms
        return min(fitting, key=lambda form: abs(float(form) / 10 ** (power * ("E" not in form)) - value))

    return in_code(code, lambda code: _fortran(width, FortranNumber(code, places, power, blank_zero), text))


def _fortran(width: int, reader: FortranNumber, text: Callable[[Any], str], digits: int = 0) -> Number:
    def write(value: Any) -> bytes:
        return encode_text(("" if value is None else text(value)).rjust(width), reader.code)

    return Number(width, reader.read, write, digits=digits, faults=reader.faults, may_be_blank=True)


def TextLogical(width: int, code: str | None = None) -> Number:
    """True or false written as text, read as Fortran reads Lw: a T or an F, perhaps after blanks and a point.

    Args:
        width: Its characters, up to 255.
        code: The character code. By default it is the one that `--code` names, or that is detected.
    """
    _check_length(width, _WIDEST_TEXT)

    def field(code: str) -> Number:
        def read(data: Bytes) -> Numbers:
            text = np.strings.upper(np.strings.lstrip(Text(width, code).decode(data)).astype("U2"))
            true, false = (np.strings.startswith(text, letter) | (text == f".{letter}") for letter in "TF")
            cases = {Fault.NONE: true | false, Fault.BLANK: text == "", Fault.ASTERISKS: text == "**"[:width]}
            faults = np.select(list(cases.values()), list(cases), Fault.BAD_DIGITS)
            return Numbers(true, faults.astype(np.uint8))

        def write(value: bool | None) -> bytes:
            return encode_text(("" if value is None else "FT"[value]).rjust(width), code)

        return Number(width, read, write, digits=1, may_be_blank=True)

    return in_code(code, field)


def DisplayDecimal(width: int, digits: int, places: int, **form: Any) -> Number:
    """A DISPLAY number of COBOL's. `form` is as for `DisplayNumber`. It is written plainly, with no editing."""

    def field(code: str) -> Number:
        reader = DisplayNumber(code, max(0, places), **form)
        return _decimal(width, reader.read, partial(_write_display, reader, width), digits, places)

    return in_code(None, field)


def _write_display(form: DisplayNumber, width: int, value: int) -> bytes:
    text = str(abs(value)).zfill(form.places)
    if form.has_point:
        text = f"{text[: len(text) - form.places]}.{text[len(text) - form.places :]}"
    if form.suffix:
        text += form.suffix if value < 0 else "+".ljust(len(form.suffix))
    elif form.punched is None and value < 0:
        text = f"-{text}"
    data = bytearray(encode_text(text.zfill(width), form.code))
    if form.punched is not None and value < 0:
        bytes_for = {meaning: byte for byte, meaning in overpunches(form.code).items()}
        data[form.punched] = bytes_for[int(text.zfill(width)[form.punched]), True]
    return bytes(data)


def BinaryDecimal(
    length: int, digits: int, places: int, signed: bool, order: Literal["big", "little"]
) -> Number:
    """A binary number of COBOL's, of any length."""

    def read(data: Bytes) -> Numbers:
        if length in (1, 2, 4, 8):
            stored = np.dtype(f"{'i' if signed else 'u'}{length}").newbyteorder(order)
            values = np.ascontiguousarray(data).view(stored)[..., 0].astype(f"{stored.kind}8")
        else:
            whole = [int.from_bytes(each, order, signed=signed) for each in data.reshape(-1, length).tolist()]
            values = np.array(whole, object).reshape(data.shape[:-1])
        return Numbers(values, np.zeros(values.shape, np.uint8))

    def write(value: int | None) -> bytes:
        return (value or 0).to_bytes(length, order, signed=signed)

    if (length, signed, places) == (
        8,
        True,
        0,
    ) and digits >= INT64_DIGITS:  # any int64, though it has 19 digits
        return Number(length, read, write, digits=INT64_DIGITS + 1)
    return _decimal(length, read, write, digits, places)
