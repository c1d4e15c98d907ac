"""The forms of binary numbers, which a copybook leaves to the compiler, and what the records show of them."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping
from typing import Literal, NamedTuple

import numpy as np

from tapeio.codes.characters import encode_text
from tapeio.common.arrays import Array
from tapeio.layout.cobol.syntax import Item
from tapeio.layout.layout import Columns
from tapeio.layout.leaves import leaf_view

FLOAT_USAGES = ("COMP-1", "COMP-2")
BINARY_USAGES = ("BINARY", "COMP-5", "COMP-9", "COMP-X")
# IBM's floats start their fraction with a digit other than 0. About 1 in 16 IEEE floats would not.
_MOST_UNNORMALISED = 0.02
_FEWEST_VALUES = 16
_ASCII_TEXT = "the text is ASCII"


class Dialect(NamedTuple):
    """What a copybook leaves to the compiler and its machine. None is the compiler's default.

    `counts` has the count that each text means, where a table depends on a text.
    """

    compiler: str | None = None
    floats: str | None = None
    byte_order: Literal["big", "little"] | None = None
    counts: tuple[tuple[str, int], ...] = ()

    def order_of(self, usage: str) -> Literal["big", "little"]:
        is_native = self.compiler == "gnucobol" and usage in ("COMP-5", *FLOAT_USAGES)
        return "little" if usage == "COMP-9" else self.byte_order or ("little" if is_native else "big")

    @property
    def has_ieee_floats(self) -> bool:
        if self.floats:
            return self.floats == "ieee"
        return self.compiler == "gnucobol" or self.byte_order == "little"


def doubts_about(
    dialect: Dialect, fields: Mapping[str, Item], redefined: Collection[str], columns: Columns
) -> list[tuple[str, str]]:
    """A finding's message and action for each kind of number that may not have its default form in these records.

    The values of `redefined` fields are no evidence, since their bytes may hold something else.
    """
    if dialect.compiler:
        return []
    is_ascii = encode_text("0", columns.layout.code) == b"0"
    # GnuCOBOL's COMP is big-endian and its COMP-5 is not, so neither is evidence for the other.
    usages = () if dialect.byte_order else ("COMP-5", "BINARY")
    orders = (_doubt_about_order(fields, usage, redefined, columns, is_ascii) for usage in usages)
    doubts = list(filter(None, orders))
    floats = [name for name, item in fields.items() if item.usage in FLOAT_USAGES]
    for name in floats if not (dialect.floats or dialect.byte_order == "little") else ():
        stored = leaf_view(columns.rows, columns.layout.leaves[name])
        fractions = stored[stored != 0] >> 8 * stored.itemsize - 12 & 0xF
        if is_ascii or (
            name not in redefined and (fractions == 0).sum() > _MOST_UNNORMALISED * len(fractions)
        ):
            cause = _ASCII_TEXT if is_ascii else "some values are not normalised"
            action = "read them as IBM's; give --floats ibm or --floats ieee, or --compiler gnucobol"
            return [(f"{cause}, so {name} may not hold IBM's floats", action), *doubts]
    return doubts


def _doubt_about_order(
    fields: Mapping[str, Item], usage: str, redefined: Collection[str], columns: Columns, is_ascii: bool
) -> tuple[str, str] | None:
    # For each byte order: do all values keep to their pictures?
    big, little, differs = True, True, ""
    has_text = any(leaf.follows_code for leaf in columns.layout.leaves.values())
    for name in (name for name, item in fields.items() if item.usage == usage):
        stored, picture = leaf_view(columns.rows, columns.layout.leaves[name]), fields[name].picture
        if stored.shape[-1] in (2, 4, 8) and (stored != stored[..., ::-1]).any():
            differs = differs or name
            words = np.ascontiguousarray(stored).view(f">{'i' if 'S' in picture else 'u'}{stored.shape[-1]}")
            # IBM's COMP-5 may pass its picture. So it is no evidence beside EBCDIC, and without text only in numbers.
            may_pass = usage == "COMP-5" and not is_ascii
            if name in redefined or (may_pass and (has_text or len(np.unique(words)) < _FEWEST_VALUES)):
                continue
            limit = 10 ** sum(int(count or 1) for count in re.findall(r"9(?:\((\d+)\))?", picture))
            big &= _is_within(words, limit)
            little &= _is_within(words.byteswap(), limit)
    if not differs or (big and not little) or not (is_ascii or (little and not big)):
        return None
    cause = "only their reversed bytes keep to the pictures" if little and not big else _ASCII_TEXT
    action = "read them as big-endian; give --byte-order big or --byte-order little, or --compiler gnucobol"
    return (
        f"{usage if usage == 'COMP-5' else 'binary'} numbers such as {differs} may be little-endian: {cause}",
        action,
    )


def _is_within(words: Array, limit: int) -> bool:
    return -limit < int(words.min()) and int(words.max()) < limit
