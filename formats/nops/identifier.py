"""The block identifier: the first word of every logical record (figure 5.1)."""

from __future__ import annotations

from typing import Any, NamedTuple

# The guide counts bits from 1 at the top. These count from 0 at the bottom, as (highest, lowest).
BITS = {"block_number": (31, 20), "last_block": (15, 15), "last_file": (14, 14), "record_id": (13, 8)}
PADDING_ID = 0


class BlockIdentifier(NamedTuple):
    """Each field is an integer, or an array of them. Record IDs mean different things in each product."""

    block_number: Any
    last_block: Any
    last_file: Any
    record_id: Any

    @classmethod
    def unpack(cls, words: Any) -> BlockIdentifier:
        return cls(*(words >> low & (1 << high - low + 1) - 1 for high, low in BITS.values()))

    def pack(self) -> Any:
        """The word. A value that is too wide for its field wraps round."""
        return sum(
            (value & (1 << high - low + 1) - 1) << low
            for value, (high, low) in zip(self, BITS.values(), strict=True)
        )
