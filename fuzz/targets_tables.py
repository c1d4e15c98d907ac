"""Fuzz targets for codebooks, copybooks, Fortran FORMATs and numbers written as text."""

from __future__ import annotations

import contextlib
import io
import re
from collections.abc import Callable
from functools import cache, partial

import numpy as np
from construct import Struct

import tapeio
from tapeio.codes.text_numbers import DisplayNumber
from tapeio.decoding.contents import Contents
from tapeio.decoding.format import Format
from tapeio.decoding.user_layout.loading import (
    codebook_format,
    copybook_format,
    copybook_lines,
    fortran_format,
)
from tapeio.disk.saved_text import saved_text
from tapeio.export.rows import FlatTable
from tapeio.layout import Converted, Layout, TextFloat, TextInteger, TextLogical

_COPYBOOKS = {
    """\
000100* A comment                                                       BOOK0001
000200 01  SALE.                                                        BOOK0002
           05  ITEM    PIC X(4) VALUE 'A.B'.
               88  NONE VALUE SPACES.
           05  CODE-NO REDEFINES ITEM PIC S9(3)V9 SIGN LEADING.
           05  PRI
      -    CE PIC -Z,ZZ9.99CR BLANK WHEN ZERO.
""": "ABCD 1,234.50CR".encode("cp037"),
    "05 A PIC S9(20)V99 COMP. 05 B PIC 9(3)PP USAGE COMP-3 OCCURS 2. 05 C COMP-1. 05 FILLER PIC 99 COMP-5.": bytes(
        20
    ),
    "01 R. 05 N PIC 9. 05 G OCCURS 0 TO 2 DEPENDING ON N. 10 M PIC 9. 10 T PIC X OCCURS 3 DEPENDING M OF G.": (
        b"012AB21A3BCD"
    ),
}
_CODEBOOKS = {
    "T3\nName;Start;Type;Count;Bits;Scale;Fill\nid;1;A2\nx;;vaxf;2;;0,5;-999,9\np;3;int16le;;4-Jul;1/8;0xF\n": bytes(
        range(10)
    ),
    "name,type,offset,units\nw,ones36,2^3,K\nx,cdc60\n,2X\nd,bcd2\nt,2F3.1\n": bytes(range(26)),
}
_FORMATS = {
    "(A4,I4,2(F6.2,1X),L2)": b"KEW 1978  1250  -3.25  T\nOXFD1979****** 1.5E+2 .F\n",
    "10 FORMAT(BZ,T3,I2,TL2,2P,E9.2E2/-1PD25.17,G8.1,TR2,I22)": b"  1 .5+3\r\n  Infinity\r\n".ljust(160),
}
_NUMBERS = (
    b" -12",
    b"9" * 38,
    b"+.5E-320 ",
    b"1.5D+2",
    b"1 2.3-4",
    b"-Inf",
    b"****",
    b" .T",
    b"12J",
    b"$1,234.50CR",
)
_WIDEST_NUMBER = 38
_PLAIN_NUMBER = re.compile(r" *[-+.0-9Ee]+ *")
_DISPLAY_FORMS = (
    DisplayNumber("ascii", 2),
    DisplayNumber("cp037", 0, signed=False, punched=0),
    DisplayNumber("ascii", 2, punched=None, suffix="CR", inserted="$,", has_point=True, blank_zero=True),
)


def _codebook(description: bytes) -> Format:
    return codebook_format("book", saved_text(description))


def _copybook(description: bytes) -> Format | None:
    lines = copybook_lines(saved_text(description))
    return None if lines is None else copybook_format("book", lines)


def _format(description: bytes) -> Format:
    return fortran_format(description.decode(errors="replace"))


def _read(parse: Callable[[bytes], Format | None], data: bytes) -> None:
    """An input is a description, a NUL, and records to read by it."""
    description, _, records = data.partition(b"\0")
    if format := parse(description):
        for dataset in Contents([tapeio.open(io.BytesIO(records), "loose")], format):
            for columns in FlatTable(dataset, None).chunks(lambda done, total: None):
                assert len({len(column.cells.values) for column in columns}) == 1


def _seeds(examples: dict[str, bytes]) -> list[bytes]:
    return [description.encode() + b"\0" + records * 2 for description, records in examples.items()]


def _text_numbers(data: bytes) -> None:
    """The input is one field. Where Python too reads a number in it, the two must agree."""
    field = data[:_WIDEST_NUMBER].ljust(1)
    text, rows = field.decode("latin-1"), np.frombuffer(field, np.uint8)[np.newaxis]
    for kind, python in ((TextInteger, int), (TextFloat, float), (TextLogical, None)):
        value = _one_field(kind, len(field)).unpack(rows)["value"][0]
        if python and _PLAIN_NUMBER.fullmatch(text):
            with contextlib.suppress(ValueError):
                assert value == python(text), f"{text!r} was read as {value!r}"
    for form in _DISPLAY_FORMS if len(field) > 2 else ():
        form.read(rows)


@cache
def _one_field(kind: Callable[..., Converted], width: int) -> Layout:
    return Layout(Struct("value" / kind(width, code="ascii")))


TARGETS: dict[str, tuple[Callable[[bytes], None], Callable[[], list[bytes]]]] = {
    "codebook": (partial(_read, _codebook), partial(_seeds, _CODEBOOKS)),
    "copybook": (partial(_read, _copybook), partial(_seeds, _COPYBOOKS)),
    "fortran-format": (partial(_read, _format), partial(_seeds, _FORMATS)),
    "text-numbers": (_text_numbers, lambda: list(_NUMBERS)),
}
