"""Reading the header that every block has, where construct would take most of the time of unpacking."""

from __future__ import annotations

import struct
from collections import namedtuple
from collections.abc import Callable
from typing import Any

from construct import Bytes, FormatField, Struct


def header_reader(header: Struct, byte_order: str) -> Callable[[bytes, int], Any]:
    """A function that gives the named fields of such a header at a place in a block.

    They must be plain numbers in this byte order ("<" or ">"), or bytes. Constants are not checked.
    """
    names, codes = [], byte_order
    for field in header.subcons:
        if not field.name:
            codes += f"{field.sizeof()}x"
            continue
        names.append(field.name)
        while not isinstance(field, Bytes | FormatField):
            field = field.subcon
        codes += f"{field.length}s" if isinstance(field, Bytes) else field.fmtstr[1:]
    row: Any = namedtuple("Header", names)  # type: ignore[misc, attr-defined]
    make, unpack = row._make, struct.Struct(codes).unpack_from
    return lambda block, at: make(unpack(block, at))
