"""What is remembered of each block and mark: enough to know it again."""

from __future__ import annotations

import zlib
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple, TypeVar

from tapeio.drives.base import Outcome, Read

Item = TypeVar("Item")


class Entry(NamedTuple):
    kind: Outcome
    length: int
    crc32: int

    @classmethod
    def of(cls, read: Read) -> Entry:
        return cls(read.outcome, len(read.data), zlib.crc32(read.data))

    @property
    def image_bytes(self) -> int:
        return 4 if self.kind is Outcome.MARK else 8 + self.length + (self.length & 1)


class Replacement(NamedTuple):
    """What a later reading gave in the place of `span` entries from `start` on."""

    start: int
    span: int
    reads: Sequence[Read]


def replaced(items: Iterable[Item], changes: dict[int, tuple[int, Sequence[Item]]]) -> Iterator[Item]:
    """The items, where `changes` maps an index to how many to drop there and what to put in their place."""
    resume_at = 0
    for index, item in enumerate(items):
        if index >= resume_at and index in changes:
            span, new = changes[index]
            resume_at = index + span
            yield from new
        if index >= resume_at:
            yield item


def entries_after(entries: Sequence[Entry], replacements: Iterable[Replacement]) -> list[Entry]:
    changes = {each.start: (each.span, [Entry.of(read) for read in each.reads]) for each in replacements}
    return list(replaced(entries, dict(changes)))


def marks_and_blocks(entries: Sequence[Entry]) -> tuple[int, int]:
    """How many marks there are, and how many blocks after the last of them."""
    marks = [index for index, entry in enumerate(entries) if entry.kind is Outcome.MARK]
    return len(marks), len(entries) - (marks[-1] + 1 if marks else 0)


def trailing(entries: Sequence[Entry], kind: Outcome) -> int:
    """How many entries of one kind stand at the end."""
    return next(
        (count for count, entry in enumerate(reversed(entries)) if entry.kind is not kind), len(entries)
    )
