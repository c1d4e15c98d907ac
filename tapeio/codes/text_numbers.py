"""Numbers written as text, as Fortran and COBOL read them. Each field's characters lie along the last axis."""

from __future__ import annotations

from collections.abc import Mapping
from enum import IntEnum
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from tapeio.codes.characters import byte_characters, code_name, encode_text
from tapeio.common.arrays import Array, Bytes, Mask
from tapeio.common.errors import TapeError

INT64_DIGITS = 18
# Up to here a power of ten is a float without rounding, so a product with it is rounded only once.
_FLOAT_POWERS = np.array([float(10**power) for power in range(23)])
_POWERS = np.array([10**power for power in range(80)], object)
_DIGITS = "0123456789"
_NOT_FINITE = [sign + word for sign in (b"", b"+", b"-") for word in (b"NAN", b"INF", b"INFINITY")]


class Fault(IntEnum):
    """Why a field has no value. ABSENT means that the record does not have the field."""

    NONE = 0
    ABSENT = 1
    BLANK = 2
    ASTERISKS = 3
    BAD_DIGITS = 4


class Numbers(NamedTuple):
    """Values, and the `Fault` of each. A value that has a fault means nothing."""

    values: Array
    faults: Bytes


# A number is read by a state machine, a column of characters at a time. A state says what has been read so far.
_START, _SIGN, _WHOLE, _POINT, _FRACTION, _LETTER, _EXPONENT_SIGN, _EXPONENT, _END, _STARS, _WRONG = range(11)
_FAULT_OF_STATE = np.full(_WRONG + 1, Fault.BAD_DIGITS, np.uint8)
_FAULT_OF_STATE[[_WHOLE, _FRACTION, _EXPONENT, _END]] = Fault.NONE
_FAULT_OF_STATE[[_START, _STARS]] = Fault.BLANK, Fault.ASTERISKS


def _grammar(moves: Mapping[int, Mapping[str, int]], *, skip_blanks: bool) -> Array:
    """The state machine as a table, whose index is state * 256 + character.

    Each entry is the next state * 256, so a step is one OR and one look-up. What `moves` lacks leads to `_WRONG`.
    """
    table = np.full((_WRONG + 1, 256), _WRONG, np.uint16)
    for state, targets in moves.items():
        for characters, target in {" " * skip_blanks: state, **targets}.items():
            table[state, list(characters.encode())] = target
    return table.ravel() << 8


# The plus of a card punched for BCD is EBCDIC's ampersand.
_SIGNS = "+-&"
_INTEGER_MOVES = {
    _START: {_SIGNS: _SIGN, _DIGITS: _WHOLE, "*": _STARS},
    _SIGN: {_DIGITS: _WHOLE},
    _WHOLE: {_DIGITS: _WHOLE},
    _STARS: {"*": _STARS},
}
_TO_EXPONENT = {"EDQedq": _LETTER, _SIGNS: _EXPONENT_SIGN}
_REAL_MOVES = _INTEGER_MOVES | {
    _START: {**_INTEGER_MOVES[_START], ".": _POINT},
    _SIGN: {_DIGITS: _WHOLE, ".": _POINT},
    _WHOLE: {_DIGITS: _WHOLE, ".": _FRACTION, **_TO_EXPONENT},
    _POINT: {_DIGITS: _FRACTION},
    _FRACTION: {_DIGITS: _FRACTION, **_TO_EXPONENT},
    _LETTER: {_SIGNS: _EXPONENT_SIGN, _DIGITS: _EXPONENT},
    _EXPONENT_SIGN: {_DIGITS: _EXPONENT},
    _EXPONENT: {_DIGITS: _EXPONENT},
}
_INTEGER, _REAL = (_grammar(moves, skip_blanks=True) for moves in (_INTEGER_MOVES, _REAL_MOVES))


@cache
def _picture_grammar(inserted: str, nul_ends: bool) -> Array:
    moves = {
        _START: {" " + inserted: _START, "+-": _SIGN, _DIGITS: _WHOLE, ".": _POINT},
        _SIGN: {" " + inserted: _SIGN, _DIGITS: _WHOLE, ".": _POINT},
        _WHOLE: {_DIGITS + "," * ("," in inserted): _WHOLE, ".": _FRACTION, "\0" * nul_ends: _END},
        _POINT: {_DIGITS: _FRACTION, inserted: _START},
        _FRACTION: {_DIGITS: _FRACTION, " ": _END},
        _END: {"\0" if nul_ends else " ": _END},
    }
    return _grammar(moves, skip_blanks=False)


@cache
def _to_ascii(code: str) -> bytes:
    characters = byte_characters(code)
    if characters is None:
        if encode_text(_DIGITS, code) != _DIGITS.encode():
            raise TapeError(f"a field needs a code with one byte for each digit, which {code} is not")
        return bytes(range(256))
    return bytes(min(ord(character), 0xFF) for character in characters)


def _columns(fields: Bytes, code: str) -> Bytes:
    """Turn the fields on their side, and into ASCII: row 0 has the first character of every field.

    NumPy is fastest along such long rows.
    """
    data = bytearray(fields.reshape(-1, fields.shape[-1]).T.tobytes())
    return np.frombuffer(data.translate(_to_ascii(code)), np.uint8).reshape(fields.shape[-1], -1)


def _whole_numbers(digits: Bytes, counted: Mask) -> Array:
    """The number that the counted digits of each field make: int64, or Python integers if one is too long."""
    long = len(digits) > INT64_DIGITS and counted.sum(0).max(initial=0) > INT64_DIGITS
    total = np.zeros(digits.shape[1], object if long else np.int64 if len(digits) > 9 else np.int32)
    factors = counted.view(np.uint8) * np.uint8(9) + np.uint8(1)
    for factor, digit in zip(factors, digits * counted, strict=True):
        total *= factor
        total += digit
    return total if long else total.astype(np.int64, copy=False)


class _Scan:
    """Columns of characters after the state machine has run over them."""

    def __init__(self, text: Bytes, grammar: Array) -> None:
        self.text = text
        self._shifted_states = np.empty(text.shape, np.uint16)
        state = np.zeros(text.shape[1], np.uint16)
        for characters, following in zip(text, self._shifted_states, strict=True):
            state = grammar.take(state | characters, out=following, mode="wrap")
        self.faults: Bytes = _FAULT_OF_STATE.take(state >> 8)

    @cached_property
    def states(self) -> Bytes:
        return (self._shifted_states >> 8).astype(np.uint8)

    @cached_property
    def digits(self) -> Bytes:
        """The value of each digit. Any other character gives more than 9."""
        return self.text - np.uint8(ord("0"))

    def has(self, character: str, state: int | None = None) -> Mask:
        found = self.text == ord(character)
        return np.asarray((found if state is None else found & (self.states == state)).any(0))

    def magnitudes(self) -> Array:
        """The digits before any exponent, as whole numbers."""
        return _whole_numbers(self.digits, (self.digits <= 9) & (self.states <= _FRACTION))

    def places(self, implied: int) -> Array:
        written = ((self.digits <= 9) & (self.states == _FRACTION)).sum(0, dtype=np.int16)
        return np.where(self.has("."), written, implied).astype(np.int64)

    def exponents(self, implied: int) -> Array | int:
        counted = (self.digits <= 9) & (self.states == _EXPONENT)
        if not (used := counted.any(1)).any():
            return implied
        sizes = np.minimum(_whole_numbers(self.digits[used], counted[used]), 9999).astype(np.int64)
        return np.where(counted.any(0), np.where(self.has("-", _EXPONENT_SIGN), -sizes, sizes), implied)


class FortranNumber(NamedTuple):
    """How Fortran reads a field: as Iw if `places` is None, and otherwise as Fw.d, which also serves for E, D and G.

    Attributes:
        code: The character code.
        places: The digits after the point, in a field that has no point.
        power: The scale factor kP. A field that has no exponent is divided by 10 to this power.
        blank_zero: Blanks after the first other character are zeros (BZ). Otherwise they are skipped (BN).
    """

    code: str
    places: int | None = None
    power: int = 0
    blank_zero: bool = False

    def faults(self, fields: Bytes) -> Bytes:
        return self._scan(fields)[0].faults.reshape(fields.shape[:-1])

    def read(self, fields: Bytes) -> Numbers:
        scan, not_finite = self._scan(fields)
        values = scan.magnitudes()
        if self.places is not None:
            values = _floats(values, scan.exponents(-self.power) - scan.places(self.places))
            values[list(not_finite)] = list(not_finite.values())
        elif fields.shape[-1] > INT64_DIGITS:
            values = values.astype(object)
        values = np.where(scan.has("-", _SIGN), -values, values)
        return Numbers(values.reshape(fields.shape[:-1]), scan.faults.reshape(fields.shape[:-1]))

    def _scan(self, fields: Bytes) -> tuple[_Scan, dict[int, float]]:
        """Run the state machine. Fields that spell NaN or Infinity come apart, as their unsigned values by index."""
        text = _columns(fields, self.code)
        if self.blank_zero:
            blank = text == ord(" ")
            text[blank & np.logical_or.accumulate(~blank)] = ord("0")
        scan = _Scan(text, _INTEGER if self.places is None else _REAL)
        wrong = np.flatnonzero(scan.faults == Fault.BAD_DIGITS)
        if self.places is None or not len(wrong):
            return scan, {}
        wrong = wrong[(text[:, wrong] | 0x20 == ord("n")).any(0)]
        words = {index: text[:, index].tobytes().strip().upper() for index in wrong.tolist()}
        not_finite = {index: abs(float(word)) for index, word in words.items() if word in _NOT_FINITE}
        scan.faults[list(not_finite)] = Fault.NONE
        return scan, not_finite


def _floats(magnitudes: Array, powers: Array) -> Array:
    """The float nearest to each magnitude times 10 to its power."""
    easy = (magnitudes < 2**53) & (abs(powers) < len(_FLOAT_POWERS))
    values = np.where(easy, magnitudes, 0).astype(np.float64)
    values *= _FLOAT_POWERS.take(powers, mode="clip")
    values /= _FLOAT_POWERS.take(-powers, mode="clip")
    hard = np.flatnonzero(~easy)
    pairs = zip(magnitudes[hard].tolist(), powers[hard].tolist(), strict=True)
    values[hard] = [float(f"{magnitude}e{power}") for magnitude, power in pairs]
    return values


@cache
def overpunches(code: str) -> dict[int, tuple[int, bool]]:
    """For each byte that holds a digit and a sign at once: the digit, and whether the sign is minus."""
    if encode_text("0", code) == b"\xf0":
        zones = {0xA0: False, 0xB0: True, 0xE0: False, 0xC0: False, 0xD0: True}
        return {zone | digit: (digit, minus) for zone, minus in zones.items() for digit in range(10)}
    # Tape BCD has ? and ! for the signed zeros. GnuCOBOL and Micro Focus write p to y in ASCII.
    plus, minus = "?!" if code_name(code).startswith("bcd") else "{}"
    rows = {plus + "ABCDEFGHI": False, minus + "JKLMNOPQR": True, "pqrstuvwxy": True}
    return {
        byte: (row.index(chr(character)), is_minus)
        for row, is_minus in rows.items()
        for byte, character in enumerate(_to_ascii(code))
        if chr(character) in row
    }


@cache
def _unpunched(code: str) -> tuple[Bytes, Mask]:
    """For each byte in a sign's place: its ASCII character without the sign, and whether the sign is minus."""
    characters, minus = np.frombuffer(_to_ascii(code), np.uint8).copy(), np.zeros(256, bool)
    for byte, (digit, is_minus) in overpunches(code).items():
        characters[byte], minus[byte] = ord("0") + digit, is_minus
    return characters, minus


class DisplayNumber(NamedTuple):
    """How COBOL's DISPLAY numbers are read, plain or edited. The values are whole: 12.50 with 2 places is 1250.

    Attributes:
        code: The character code.
        places: The digits after the point, which may be written or implied.
        signed: A minus may be punched over a digit.
        punched: The index of the digit that may carry the sign, 0 or -1. None if the sign stands alone.
        suffix: The sign's own characters at the end, as they are for a minus: "-", "CR" or "DB". A B is a blank.
        inserted: Characters that stand among the digits and mean nothing, such as "$" and ",".
        has_point: The point is written.
        blank_zero: A field with no digit is zero.
        decimal_comma: The comma and the period have changed roles. The other attributes speak of them unchanged.
        nul_ends: The digits may stop short, with NULs after them.
    """

    code: str
    places: int = 0
    signed: bool = True
    punched: int | None = -1
    suffix: str = ""
    inserted: str = ""
    has_point: bool = False
    blank_zero: bool = False
    decimal_comma: bool = False
    nul_ends: bool = False

    def read(self, fields: Bytes) -> Numbers:
        shape = fields.shape[:-1]
        if not fields.size:  # a layout asks this of each field, to learn its type
            return Numbers(np.zeros(shape, np.int64), np.zeros(shape, np.uint8))
        text = _columns(fields, self.code)
        if self.decimal_comma:
            text[np.isin(text, list(b",."))] ^= ord(",") ^ ord(".")
        minus, wrong = np.zeros((2, text.shape[1]), bool)
        if self.punched is not None:
            text[self.punched], minus = (
                table[fields[..., self.punched].ravel()] for table in _unpunched(self.code)
            )
            wrong = minus & (not self.signed)
        if self.suffix:
            text, ending = text[: -len(self.suffix)], text[-len(self.suffix) :].T
            minus = (ending == list(self.suffix.encode())).all(1) & (not self.suffix.isspace())
            wrong = ~minus & ~np.isin(ending, list(b" +*")).all(1)
        digits = text - np.uint8(ord("0"))
        if not self.has_point and digits.max() <= 9:  # the usual case needs no state machine
            values = _whole_numbers(digits, digits <= 9)
            faults = wrong * np.uint8(Fault.BAD_DIGITS)
            return Numbers(np.where(minus, -values, values).reshape(shape), faults.reshape(shape))
        scan = _Scan(text, _picture_grammar(self.inserted, self.nul_ends))
        faults, values, lacking = scan.faults, scan.magnitudes(), self.places - scan.places(self.places)
        wrong |= (lacking < 0) | (minus & scan.has("-")) | (self.has_point & ~scan.has(".") & (values != 0))
        if lacking.any():
            values = values.astype(object) * _POWERS.take(lacking, mode="clip")
        if self.nul_ends:
            wrong |= (text[-1] == 0) & (scan.has(".") | scan.has(" "))
        if self.blank_zero:
            faults[faults == Fault.BLANK] = Fault.NONE
        faults[wrong] = Fault.BAD_DIGITS
        values = np.where(minus | scan.has("-"), -values, values)
        return Numbers(values.reshape(shape), faults.reshape(shape))
