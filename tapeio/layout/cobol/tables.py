"""OCCURS DEPENDING ON: tables whose length a count in the record gives.

Fields after such a table have no fixed place. So each record is first spread out to its greatest length, and can then
be decoded in bulk like any other:

    as written   | 2 | A | B | tail |
    spread out   | 2 | A | B | . | . | tail |      OCCURS 0 TO 4

Some compilers store the record spread out already, at its full size.
"""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from tapeio.codes.text_numbers import Fault, Numbers
from tapeio.common.arrays import Array, Integers, Mask
from tapeio.layout.fields import Characters, in_code, one_byte_each
from tapeio.layout.numbers import Number


class Fixed(NamedTuple):
    """Bytes that hold no table of varying length. `offset` is their first place in the longest record."""

    offset: int
    size: int


class Counted(NamedTuple):
    """The field that DEPENDING ON names.

    It lies at `offset` in the longest record. If it is inside `depth` tables, that is in their first entries.
    """

    number: Number
    offset: int
    depth: int


def coded_count(length: int, counts: Mapping[str, int]) -> Any:
    """The type of a count that is written as a text, such as A for 0 and B for 1. Any other text is no number."""

    def make(code: str) -> Number:
        def read(data: Array) -> Numbers:
            texts = Characters(length, code).decode(data)
            values = np.select([texts == text for text in counts], [*counts.values()], -1)
            return Numbers(values, np.where(values < 0, Fault.BAD_DIGITS, Fault.NONE).astype(np.uint8))

        return Number(length, read, lambda _: bytes(length), digits=9)

    return in_code(None, make)


class Repeated(NamedTuple):
    """A table of `least` to `most` entries, which lie `stride` bytes apart in the longest record."""

    most: int
    stride: int
    entry: Sequence[RecordPart]
    counter: Counted | None
    least: int = 0


RecordPart = Fixed | Repeated


class Spread:
    """Records, each moved to the places that its fields have in the longest one.

    Args:
        parts: The layout of a record.
        records: The records as written, filled out to the greatest size.
        lengths: How many bytes each really has.
        code: The character code.
        full: Each table is stored at its full size, so nothing moves.

    Attributes:
        rows: The records spread out, with zeros for what they lack.
        present: Which of those bytes came from the record.
        needed: The length that each record's counts call for.
        miscounted: Which records have a count that is no number, or is out of range.
            A table with no count, or too great a one, is taken as empty.
    """

    def __init__(
        self, parts: Sequence[RecordPart], records: Array, lengths: Integers, code: str, full: bool = False
    ) -> None:
        self._records, self._lengths, self._code, self._full = records, lengths, code, full
        self.rows: Array = np.zeros_like(records)
        self.present: Mask = np.zeros(records.shape, bool)
        self.needed: Integers = np.zeros(len(records), np.int64)
        self.miscounted: Mask = np.zeros(len(records), bool)
        self._move(parts, np.arange(len(records)), [0])

    def _move(self, parts: Sequence[RecordPart], which: Integers, shifts: list[int]) -> None:
        """Copy these parts of the records `which` to their places in the longest record.

        Inside tables, `shifts` has for each depth how many bytes the current entry lies after the first entry.
        """
        for part in parts:
            if isinstance(part, Fixed):
                self._copy(which, part.offset + shifts[-1], part.size, np.full(len(which), part.size))
                continue
            counts = self._counts(part, which, shifts)
            if len(part.entry) == 1 and isinstance(entry := part.entry[0], Fixed):
                self._copy(which, entry.offset + shifts[-1], part.most * part.stride, counts * part.stride)
                continue
            for index in range(counts.max(initial=0)):
                self._move(part.entry, which[counts > index], [*shifts, shifts[-1] + index * part.stride])

    def _copy(self, which: Integers, offset: int, room: int, sizes: Integers) -> None:
        starts = np.full(len(which), offset) if self._full else self.needed[which]
        present = np.arange(room) < np.minimum(sizes, self._lengths[which] - starts)[:, np.newaxis]
        data = sliding_window_view(self._records, room, axis=1)[which, starts]
        self.rows[which, offset : offset + room] = data * present
        self.present[which, offset : offset + room] = present
        self.needed[which] = starts + sizes

    def _counts(self, table: Repeated, which: Integers, shifts: list[int]) -> Integers:
        if table.counter is None:
            return np.full(len(which), table.most)
        number, offset, depth = table.counter
        place = which, slice(offset + shifts[depth], offset + shifts[depth] + number.sizeof())
        counts = (number.recode(self._code) if number.recode else number).decode(
            one_byte_each(self.rows[place])
        )
        sound = (counts >= 0) & (counts <= table.most) & self.present[place].all(1)
        self.miscounted[which[~sound | (counts < table.least)]] = True
        return np.where(sound, counts, 0).astype(np.int64)


def record_ends(parts: Sequence[RecordPart], data: memoryview) -> Iterator[int]:
    """Where each record ends, in a file of records that lie back to back with no length words.

    Only the counts in a record say how long it is. The walk stops at the first count that makes no sense.
    """
    # For each fixed part: where the current record has it, less its offset in the longest record.
    shifts: dict[Fixed, int] = {}

    @lru_cache(maxsize=4096)
    def count_in(number: Number, stored: bytes) -> int:
        # The code is not yet known. Each of these gives a negative fill for the other's digits.
        readings = map(number.recode, ("cp037", "ascii")) if number.recode else [number]
        return max(int(each.decode(np.frombuffer(stored, np.uint8)[np.newaxis])[0]) for each in readings)

    def after(parts: Sequence[RecordPart], at: int) -> int:
        for part in parts:
            if isinstance(part, Fixed):
                shifts[part], at = at - part.offset, at + part.size
                if at > len(data):
                    raise IndexError
                continue
            count = part.most
            if part.counter:
                number, offset, _ = part.counter
                start = offset + next(
                    by for each, by in shifts.items() if 0 <= offset - each.offset < each.size
                )
                count = count_in(number, bytes(data[start : start + number.sizeof()]))
            if not 0 <= count <= part.most:
                raise IndexError
            if all(isinstance(each, Fixed) for each in part.entry):
                at += count * part.stride
                if at > len(data):
                    raise IndexError
                continue
            for _ in range(count):
                at = after(part.entry, at)
        return at

    end = 0
    with contextlib.suppress(IndexError):
        while True:
            yield (end := after(parts, end))
