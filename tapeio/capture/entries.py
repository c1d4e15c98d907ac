"""The journal's entry for each block and tape mark: enough to recognise it when it is read again."""

from __future__ import annotations

import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import takewhile
from typing import Any, NamedTuple, TypeVar

from tapeio.common.findings import Place
from tapeio.drives.base import Outcome, Read

_T = TypeVar("_T")


class JournalEntry(NamedTuple):
    kind: Outcome
    length: int
    crc32: int

    @classmethod
    def of(cls, read: Read) -> JournalEntry:
        return cls(read.outcome, len(read.data), zlib.crc32(read.data))

    def as_dict(self) -> dict[str, Any]:
        return {"kind": self.kind, "length": self.length, "crc32": f"{self.crc32:08x}"}

    @property
    def image_bytes(self) -> int:
        return 4 if self.kind is Outcome.MARK else 8 + self.length + (self.length & 1)


class Replacement(NamedTuple):
    """What a later reading gave in the place of `span` entries from `start` on."""

    start: int
    span: int
    reads: Sequence[Read]


def replaced(
    items: Iterable[_T], replacements: Iterable[Replacement], as_item: Callable[[Read], _T]
) -> Iterator[_T]:
    """The items with the replacements made. Of two that start at one index, the later counts."""
    starting_at, resume_at = {each.start: each for each in replacements}, 0
    for index, item in enumerate(items):
        if index >= resume_at and (replacement := starting_at.get(index)):
            resume_at = index + replacement.span
            yield from map(as_item, replacement.reads)
        if index >= resume_at:
            yield item


def marks_and_blocks(entries: Sequence[JournalEntry]) -> tuple[int, int]:
    """How many marks there are, and how many blocks after the last of them."""
    marks = [index for index, entry in enumerate(entries) if entry.kind is Outcome.MARK]
    return len(marks), len(entries) - (marks[-1] + 1 if marks else 0)


def place_after(entries: Sequence[JournalEntry], offset: int | None = None) -> Place:
    """The place of the block that would follow these entries."""
    marks, blocks = marks_and_blocks(entries)
    return Place(offset, marks + 1, blocks + 1)


def trailing(entries: Sequence[JournalEntry], kind: Outcome) -> int:
    """How many entries of one kind stand at the end."""
    return sum(1 for _ in takewhile(lambda entry: entry.kind is kind, reversed(entries)))
