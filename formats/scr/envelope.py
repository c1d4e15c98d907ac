"""The envelope round every record: two sync words, length, number, identifier, data, end mark, checksum.

Oxford's other Nimbus archives use the same envelope, so nothing here knows what a record holds.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import Any, Final, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from formats.scr.packings import WORD_MASK, Packing, Words
from tapeio.codes import check_range, integers

SYNC = 0o7106
LENGTH_WORD, NUMBER_WORD, IDENTIFIER_WORD = 2, 3, 4
HEAD_WORDS, TAIL_WORDS = 5, 2
SHORTEST, LONGEST = HEAD_WORDS + TAIL_WORDS, WORD_MASK
NUMBER_MODULUS = 4096

MORE_FOLLOWS, END_OF_FILE, ONLY_RECORD, END_OF_TAPE = 0o4421, 0o5252, 0o5225, 0o6453
END_MARKS = frozenset({MORE_FOLLOWS, END_OF_FILE, ONLY_RECORD, END_OF_TAPE})

# From the plain sum of words 0 to L-2, to the checksum. The memorandum says only "1's complement sum",
# read here as a sum with end-around carry; the other two rules are what it might have meant instead.
DEFAULT_RULE = "end-around"
CHECKSUM_RULES: dict[str, Callable[[Any], Any]] = {
    DEFAULT_RULE: lambda total: (total - 1) % WORD_MASK + 1,
    "inverted": lambda total: -total % WORD_MASK,
    "modulo": lambda total: total & WORD_MASK,
}


class Damage:
    """What can be wrong with a record, as bits. Plain integers, because they live in arrays."""

    BAD_BLOCK: Final = 1
    CHECKSUM: Final = 2
    BAD_BYTES: Final = 4
    SYNC: Final = 8
    LENGTH: Final = 16
    END_MARK: Final = 32
    FRAME_COUNT: Final = 64


class ScrRecord(NamedTuple):
    """A record, or what is left of one: `size` bytes from `position` in its stream, as `words`."""

    position: int
    size: int
    words: Words
    number: int
    identifier: int
    end_mark: int
    damage: int = 0

    @property
    def trusted(self) -> bool:
        """Whether the checksum and the parity vouch for its words."""
        return not self.damage & (Damage.CHECKSUM | Damage.BAD_BYTES)


class RecordRun(NamedTuple):
    """Sound records end to end, alike in length, identifier and end mark, and numbered in turn. Each is a row."""

    position: int
    size: int
    words: Words

    def record(self, row: int) -> ScrRecord:
        words, size = self.words[row], self.size // len(self.words)
        number, identifier = words[NUMBER_WORD:HEAD_WORDS].tolist()
        return ScrRecord(self.position + row * size, size, words, number, identifier, int(words[-TAIL_WORDS]))


def checksum_fits(total: Any, stored: Any, rule: str) -> Any:
    """Whether a checksum, or each of an array, is right for the plain sum of the words before it."""
    difference = CHECKSUM_RULES[rule](total) - stored
    # Ones' complement has two zeros, 0 and 7777.
    return difference == 0 if rule == "modulo" else difference % WORD_MASK == 0


def rules_that_fit(words: Words) -> list[str]:
    """The checksum rules by which a record is right."""
    total, stored = int(words[:-1].sum()), int(words[-1])
    return [rule for rule in CHECKSUM_RULES if checksum_fits(total, stored, rule)]


def seal(number: int, identifier: int, body: ArrayLike, end_mark: int, rule: str = DEFAULT_RULE) -> Words:
    """A whole record round its data words."""
    data = integers(body).ravel()
    head = [SYNC, SYNC, SHORTEST + len(data), number % NUMBER_MODULUS, identifier]
    words = np.concatenate([head, data, [end_mark, 0]])
    check_range(words, 0, WORD_MASK, "a 12-bit word")
    words[-1] = CHECKSUM_RULES[rule](words.sum())
    return words.astype(np.uint16)


@cache
def sync_bytes(packing: Packing) -> bytes:
    return packing.pack(np.array([SYNC, SYNC], np.uint16))


def has_sync(packing: Packing, data: bytes, start: int) -> bool:
    if data.startswith(sync_bytes(packing), start):
        return True
    return start + packing.size(2) <= len(data) and (
        packing.word(data, start, 0) == packing.word(data, start, 1) == SYNC
    )


def identifier_at(packing: Packing, data: bytes, start: int) -> int | None:
    whole_head = start + packing.size(HEAD_WORDS) <= len(data)
    return packing.word(data, start, IDENTIFIER_WORD) if whole_head else None


def confirmed_length(packing: Packing, data: bytes, start: int) -> int:
    """The length word of the record at `start` if an end mark stands where it points, else 0."""
    room = packing.count(len(data) - start)
    length = packing.word(data, start, LENGTH_WORD) if room >= SHORTEST else 0
    if SHORTEST <= length <= room and packing.word(data, start, length - TAIL_WORDS) in END_MARKS:
        return length
    return 0
