"""Fuzz targets for varying records, codebooks, copybooks, Fortran FORMATs and numbers written as text."""

from __future__ import annotations

import contextlib
import io
import re
from collections.abc import Callable
from functools import cache, partial

import construct as c
import numpy as np
from construct import Struct, this

import tapeio
from tapeio.codes.text_numbers import DisplayNumber
from tapeio.decoding.contents import Contents
from tapeio.decoding.format import Format, Reading
from tapeio.decoding.user_layout.cards import fortran_format
from tapeio.decoding.user_layout.codebooks import codebook_format
from tapeio.decoding.user_layout.copybooks import copybook_format, copybook_lines
from tapeio.decoding.user_layout.loading import layout_format
from tapeio.disk.saved_text import saved_text
from tapeio.export.rows import FlatTable
from tapeio.image.stream import Stream
from tapeio.layout import Converted, Layout, Text, TextFloat, TextInteger, TextLogical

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
    "record,name,type,count,equals\nheader,n,uint8\n,k,uint8\na,k1,uint8,,1\na,v,int16,n\nb,t,A1,,X\n": b"\1\1\0\5\2X",
}
_FORMATS = {
    "(A4,I4,2(F6.2,1X),L2)": b"KEW 1978  1250  -3.25  T\nOXFD1979****** 1.5E+2 .F\n",
    "10 FORMAT(BZ,T3,I2,TL2,2P,E9.2E2/-1PD25.17,G8.1,TR2,I22)": b"  1 .5+3\r\n  Infinity\r\n".ljust(160),
}
_BODIES = {
    1: "counted" / Struct("n" / c.Byte, "v" / Struct("m" / c.Byte, "w" / c.Int16ub[this.m])[this.n]),
    2: "named" / Struct("s" / c.CString("utf8"), "t" / Text(2), "half" / c.Computed(1 / this._.size)),
    3: "boxed"
    / Struct("v" / c.Prefixed(c.Byte, c.GreedyRange(c.Int16sl)), "x" / c.If(this._.size, c.VarInt)),
}
_EITHER = c.Select(Struct(c.Const(b"\1"), "v" / c.PrefixedArray(c.Byte, c.Byte)), Struct("w" / c.Int16ub))
# Each is a record, a header, and sound bytes.
_VARYING = (
    (
        Struct("kind" / c.Byte, "size" / c.Byte, "body" / c.Switch(this.kind, _BODIES)),
        None,
        b"\1\1\2\1\0\7\0" + b"\2\4hi\0\xc1\xc2" + b"\3\1\2\5\0\x81\1",
    ),
    (Struct("n" / c.Byte, "v" / c.Bytes(this.n * this._.width)), Struct("width" / c.Byte), b"\1\2ab\0"),
    (_EITHER, None, b"\1\2ab\2\3"),
    (Struct("n" / c.Byte, "v" / c.FixedSized(this.n, c.RepeatUntil(c.obj_ == 0, c.Byte))), None, b"\3a\0b"),
)
_OPTIONS: tuple[dict[str, object], ...] = ({}, {"frame": "v"}, {"length_field": "n"}, {"skip": 1, "rows": 2})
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
                assert len({len(column.cells.values) * column.repeats for column in columns}) == 1


def _seeds(examples: dict[str, bytes]) -> list[bytes]:
    return [description.encode() + b"\0" + records * 2 for description, records in examples.items()]


@cache
def _varying_format(index: int) -> Format:
    record, header, _ = _VARYING[index]
    return layout_format("varying", record, header=header)


def _varying(data: bytes) -> None:
    """The first byte picks a layout and options. The second is the size of the blocks, or 0 for a loose file."""
    choice, size = data[:2].ljust(2, b"\0")
    (options, layout), data = divmod(choice, len(_VARYING)), data[2:]
    blocks = [data[at : at + size] for at in range(0, len(data), size)] if size else [data]
    reading = Reading(_OPTIONS[options % len(_OPTIONS)])
    for product in _varying_format(layout).read([Stream.from_records(blocks, loose=not size)], reading):
        for table in product.tables.values():
            first, all_rows = table.read(slice(0, min(1, table.length))), table.read(slice(0, table.length))
            for name, variable in all_rows.items():
                assert variable.values.shape == (table.length, *first[name].values.shape[1:]), name


def _varying_seeds() -> list[bytes]:
    return [
        bytes([choice, size]) + sound * 4
        for choice in range(len(_VARYING) * len(_OPTIONS))
        for sound in [_VARYING[choice % len(_VARYING)][2]]
        for size in (0, len(sound))
    ]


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
    "varying-records": (_varying, _varying_seeds),
    "text-numbers": (_text_numbers, lambda: list(_NUMBERS)),
}
