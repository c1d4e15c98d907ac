"""Character codes: the 6-bit ones, the EBCDIC code pages, and any other that Python has."""

from __future__ import annotations

import codecs
import functools
import importlib
import re
from collections.abc import Callable
from typing import TYPE_CHECKING

from tapeio.common.errors import TapeError

if TYPE_CHECKING:
    from tapeio.common.arrays import Bytes

# Tape BCD (binary-coded decimal), a row for each value of the two high (zone) bits.
# Record, group and tape marks and other signs that ASCII lacks have stand-ins.
_COMMERCIAL = "".join((" 1234567890#@:>{", ' /STUVWXYZ|,%~\\"', "-JKLMNOPQR!$*];_", "&ABCDEFGHI?.)[<}"))
_FORTRAN = _COMMERCIAL.translate(str.maketrans("#@%&", "='(+"))
# A 709x keeps zero as 000, and swaps the zones 020 and 060. Its code 012 has no graphic.
_MEMORY = "".join(
    ("0123456789^", _FORTRAN[0o13:0o20], _FORTRAN[0o60:], _FORTRAN[0o40:0o60], _FORTRAN[0o20:0o40])
)

SIX_BIT_CODES = {
    "bcd": _FORTRAN,
    "bcd-commercial": _COMMERCIAL,
    "bcd-709x": _MEMORY,
    "sixbit": "".join(map(chr, range(0x20, 0x60))),
    "cdc-display": ":ABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789+-*/()$= ,.#[]%\"_!&'?<>@\\^;",
    "burroughs": '0123456789#@?:>≥+ABCDEFGHI.[&(<←×JKLMNOPQR$*-);≤ /STUVWXYZ,%≠=]"',  # noqa: RUF001
    "fieldata": "@[]#Δ ABCDEFGHIJKLMNOPQRSTUVWXYZ)-+<=>&$*(%:?!,\\0123456789';/.◊≠",
}
EBCDIC_CODES = ("cp037", "cp273", "cp424", "cp500", "cp875", "cp1026", "cp1047", "cp1140")
# ASCII with bit 7 set, as Prime wrote it. Reading ignores that bit, so it also serves where the bit is parity.
ASCII_BIT7 = "ascii-bit7"
CODES = (*EBCDIC_CODES, "ascii", ASCII_BIT7, "latin-1", "utf-8", *SIX_BIT_CODES)

_PYTHONS_PAGES = set(EBCDIC_CODES) - {"cp1047"}

UNDEFINED = "\N{REPLACEMENT CHARACTER}"

_ALIASES = {
    "ebcdic": "cp037",
    "iso8859-1": "latin-1",
    "bcd-fortran": "bcd",
    "cdc": "cdc-display",
}


class UnencodableError(TapeError):
    """A code lacks the character at `position` of a text."""

    def __init__(self, character: str, code: str, position: int) -> None:
        in_capitals = code in SIX_BIT_CODES and character.upper() in SIX_BIT_CODES[code]
        remedy = "put the text in capitals" if in_capitals else "replace it, or choose another code"
        super().__init__(f"the code {code} has no {character!r} (U+{ord(character):04X}); {remedy}")
        self.position = position


@functools.lru_cache(maxsize=64)
def code_name(code: str) -> str:
    """The one name of a code, however it was spelled."""
    name = code.strip().lower().replace("_", "-")
    name = _ALIASES.get(name, name)
    if name in SIX_BIT_CODES or name == ASCII_BIT7:
        return name
    if page := re.fullmatch("(?:cp|ibm|ebcdic)?-?0*([0-9]{2,4}(?:ms)?)", name):
        name = f"cp{page[1]:0>3}"
        if name not in _PYTHONS_PAGES:
            importlib.import_module("ebcdic")  # registers the pages that Python lacks
    try:
        # Codecs such as hex, idna and unicode-escape are no character codes.
        name = codecs.lookup(name).name
        usable = b"\\u0041\xff".decode(name, "replace") and "escape" not in name and name != "punycode"
    except (LookupError, ValueError):
        usable = False
    if not usable:
        raise TapeError(f"there is no character code {code!r}; give one of {', '.join(CODES)}")
    return _ALIASES.get(name, name)


@functools.cache
def byte_characters(code: str) -> str | None:
    """The character for each of the 256 bytes, or None if a character of this code can take several."""
    name = code_name(code)
    if name in SIX_BIT_CODES:
        return SIX_BIT_CODES[name] * 4
    if name == ASCII_BIT7:
        return "".join(map(chr, range(0x80))) * 2
    decoder = codecs.getincrementaldecoder(name)
    characters = [decoder("replace").decode(bytes([byte])) for byte in range(256)]
    return "".join(characters) if all(len(character) == 1 for character in characters) else None


def decode_text(data: bytes | bytearray | memoryview | Bytes, code: str = "cp037") -> str:
    """Read bytes as text.

    Args:
        data: The bytes. A 6-bit code takes a character from each, and ignores the parity and flag bits.
        code: One of `CODES`, or any character code that Python has.

    Returns:
        The text, with U+FFFD for a byte that the code leaves undefined.
    """
    raw = data if isinstance(data, bytes | bytearray) else data.tobytes()
    table = byte_characters(code)
    if table is None:
        return raw.decode(code_name(code), "replace")
    return codecs.charmap_decode(raw, "replace", table)[0]  # type: ignore[arg-type]


def text_decoder(code: str) -> Callable[[bytes], str]:
    """A function that decodes one part of a text after another, though a character be split between two."""
    if byte_characters(code):
        return functools.partial(decode_text, code=code)
    return codecs.getincrementaldecoder(code_name(code))("replace").decode


def encode_text(text: str, code: str = "cp037") -> bytes:
    """Write text as bytes.

    Args:
        text: The text. A character that the code lacks is a TapeError.
        code: One of `CODES`, or any character code that Python has.

    Returns:
        The bytes, without parity.
    """
    name = code_name(code)
    try:
        if name in SIX_BIT_CODES:
            return codecs.charmap_encode(text, "strict", _six_bit_encoding(name))[0]
        if name == ASCII_BIT7:
            return bytes(byte | 0x80 for byte in text.encode("ascii"))
        return text.encode(name)
    except UnicodeEncodeError as error:
        raise UnencodableError(text[error.start], name, error.start) from None


@functools.cache
def _six_bit_encoding(name: str) -> dict[int, int]:
    # Tape BCD has two blanks. The later one, 020, wins: even parity cannot record 000.
    return {ord(character): value for value, character in enumerate(SIX_BIT_CODES[name])}
