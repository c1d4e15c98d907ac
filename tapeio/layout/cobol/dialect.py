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


def doubt_about(
    dialect: Dialect, fields: Mapping[str, Item], redefined: Collection[str], columns: Columns
) -> tuple[str, str] | None:
    """A finding's message and action, if these records may not have the default forms of numbers.

    The values of `redefined` fields are no evidence, since their bytes may hold something else.
    """
    if dialect.compiler:
        return None
    is_ascii = encode_text("0", columns.layout.code) == b"0"
    ascii_text = "the text is ASCII"
    floats = [name for name, item in fields.items() if item.usage in FLOAT_USAGES]
    for name in floats if not (dialect.floats or dialect.byte_order == "little") else ():
        stored = leaf_view(columns.rows, columns.layout.leaves[name])
        fractions = stored[stored != 0] >> 8 * stored.itemsize - 12 & 0xF
        if is_ascii or (
            name not in redefined and (fractions == 0).sum() > _MOST_UNNORMALISED * len(fractions)
        ):
            cause = ascii_text if is_ascii else "some values are not normalised"
            action = "read them as IBM's; give --floats ibm or --floats ieee, or --compiler gnucobol"
            return f"{cause}, so {name} may not hold IBM's floats", action
    binaries = [name for name, item in fields.items() if item.usage in ("BINARY", "COMP-5")]
    # For each byte order: do all values keep to their pictures?
    big, little, differs = True, True, ""
    for name in binaries if not dialect.byte_order else ():
        stored, picture = leaf_view(columns.rows, columns.layout.leaves[name]), fields[name].picture
        if stored.shape[-1] in (2, 4, 8) and (stored != stored[..., ::-1]).any():
            differs = differs or name
            if name in redefined or (fields[name].usage == "COMP-5" and not is_ascii):
                continue
            limit = 10 ** sum(int(count or 1) for count in re.findall(r"9(?:\((\d+)\))?", picture))
            words = np.ascontiguousarray(stored).view(f">{'i' if 'S' in picture else 'u'}{stored.shape[-1]}")
            big &= _is_within(words, limit)
            little &= _is_within(words.byteswap(), limit)
    if not differs or (big and not little) or not (is_ascii or (little and not big)):
        return None
    cause = "only their reversed bytes keep to the pictures" if little and not big else ascii_text
    action = "read them as big-endian; give --byte-order big or --byte-order little, or --compiler gnucobol"
    return f"binary numbers such as {differs} may be little-endian: {cause}", action


def _is_within(words: Array, limit: int) -> bool:
    return -limit < int(words.min()) and int(words.max()) < limit
