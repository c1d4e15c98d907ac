"""How records lie on an SCR tape: 12-bit words in bytes, each record's envelope, and the kinds of record.

    word 0      1      2        3        4            5 ...    L-2        L-1
       | 7106 | 7106 | length L | number | identifier | data | end mark | checksum |

The sync word 7106 is octal. Detection reads envelopes on every tape, so this module does without construct.
"""

from __future__ import annotations

import enum
from collections.abc import Callable
from functools import cache
from typing import Any, Final, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tapeio.codes import (
    FLAG_BIT,
    PARITY_BIT,
    add_parity,
    characters_to_words,
    check_range,
    has_odd_parity,
    integers,
    pack_words,
    unpack_words,
    words_to_characters,
    wrong_parity,
)
from tapeio.decoding import Bytes, Mask

# Packings: the ways in which copies of the tapes hold 12-bit words in bytes


Words = NDArray[np.uint16]
WORD_MASK = 0o7777


class ScrPacking:
    """One way of holding words in bytes: `group_words` of them fill `group_bytes`. Every record starts on a byte."""

    group_words = 1
    group_bytes = 2

    def __init__(self, name: str) -> None:
        self.name = name

    def size(self, words: int) -> int:
        """The bytes that so many words take."""
        return -(-words * self.group_bytes // self.group_words)

    def count(self, size: int) -> int:
        """The whole words in so many bytes."""
        return size * self.group_words // self.group_bytes

    def word(self, data: bytes, start: int, index: int) -> int:
        """One word of the record at `start`. Following records one by one, this is far quicker than NumPy."""
        raise NotImplementedError

    def unpack(self, data: Bytes) -> Words:
        """The words along the last axis, which holds whole groups."""
        raise NotImplementedError

    def pack(self, words: Words) -> bytes:
        raise NotImplementedError

    def has_bad_bytes(self, data: Bytes) -> bool:
        """Whether the bits that belong to no word show damage."""
        return False

    def bad_words(self, data: Bytes) -> Mask:
        """Which words of `unpack` show such damage."""
        return np.zeros_like(self.unpack(data), bool)


class _Characters(ScrPacking):
    """As on the reel: two 6-bit characters a word, the high one first."""

    def __init__(self, name: str, *, parity: bool) -> None:
        super().__init__(name)
        self._parity = parity

    def word(self, data: bytes, start: int, index: int) -> int:
        at = start + 2 * index
        return (data[at] & 0o77) << 6 | data[at + 1] & 0o77

    def unpack(self, data: Bytes) -> Words:
        return characters_to_words(data, 12)

    def pack(self, words: Words) -> bytes:
        characters = words_to_characters(words, 12)
        return (add_parity(characters, "odd") if self._parity else characters).tobytes()

    def has_bad_bytes(self, data: Bytes) -> bool:
        # The bytes say whether parity was kept, so that an image merged from both kinds of copy reads clean.
        highest = data.max(initial=0)
        if highest >= FLAG_BIT:
            return True
        # A sound record is all odd, and that is quicker to see than which frames are wrong.
        return bool(highest >= PARITY_BIT and not has_odd_parity(data).all() and wrong_parity(data).any())

    def bad_words(self, data: Bytes) -> Mask:
        # In a copy without parity only about half the characters are odd, and a set parity bit is itself damage.
        has_parity = has_odd_parity(data).mean(axis=-1, keepdims=True) > 0.9
        bad = (data >= FLAG_BIT) | np.where(has_parity, wrong_parity(data), data >= PARITY_BIT)
        return np.asarray(bad[..., ::2] | bad[..., 1::2])


class _Packed(ScrPacking):
    """Two words in three bytes."""

    group_words = 2
    group_bytes = 3

    def word(self, data: bytes, start: int, index: int) -> int:
        at = start + 3 * index // 2
        pair = data[at] << 8 | data[at + 1]
        return pair & WORD_MASK if index % 2 else pair >> 4

    def unpack(self, data: Bytes) -> Words:
        return unpack_words(data, 12)

    def pack(self, words: Words) -> bytes:
        return pack_words(words, 12).tobytes()


class _Halfwords(ScrPacking):
    """A word in the low bits of 16."""

    def __init__(self, name: str, dtype: str) -> None:
        super().__init__(name)
        self._dtype = dtype
        self._high = int(dtype.startswith("<"))

    def word(self, data: bytes, start: int, index: int) -> int:
        at = start + 2 * index
        return (data[at + self._high] << 8 | data[at + 1 - self._high]) & WORD_MASK

    def unpack(self, data: Bytes) -> Words:
        return np.asarray(data.view(self._dtype) & WORD_MASK)

    def pack(self, words: Words) -> bytes:
        return words.astype(self._dtype).tobytes()

    def has_bad_bytes(self, data: Bytes) -> bool:
        return bool(data[: len(data) // 2 * 2].view(self._dtype).max(initial=0) > WORD_MASK)

    def bad_words(self, data: Bytes) -> Mask:
        return np.asarray(data.view(self._dtype) > WORD_MASK)


PACKINGS = {
    packing.name: packing
    for packing in (
        _Characters("6-bit-parity", parity=True),
        _Characters("6-bit", parity=False),
        _Packed("12-bit"),
        _Halfwords("16-bit-little", "<u2"),
        _Halfwords("16-bit-big", ">u2"),
    )
}


# The envelope. Oxford's other Nimbus archives use it too, so this part knows no kind of record.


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
    """Sound records that lie end to end and differ only in their data and their rising numbers.

    Each is a row of `words`.
    """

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
def sync_bytes(packing: ScrPacking) -> bytes:
    return packing.pack(np.array([SYNC, SYNC], np.uint16))


def has_sync(packing: ScrPacking, data: bytes, start: int) -> bool:
    if data.startswith(sync_bytes(packing), start):
        return True
    return start + packing.size(2) <= len(data) and (
        packing.word(data, start, 0) == packing.word(data, start, 1) == SYNC
    )


def identifier_at(packing: ScrPacking, data: bytes, start: int) -> int | None:
    whole_head = start + packing.size(HEAD_WORDS) <= len(data)
    return packing.word(data, start, IDENTIFIER_WORD) if whole_head else None


def confirmed_length(packing: ScrPacking, data: bytes, start: int) -> int:
    """The length word of the record at `start` if an end mark stands where it points, else 0."""
    room = packing.count(len(data) - start)
    length = packing.word(data, start, LENGTH_WORD) if room >= SHORTEST else 0
    if SHORTEST <= length <= room and packing.word(data, start, length - TAIL_WORDS) in END_MARKS:
        return length
    return 0


# The kinds of record on an SCR tape: their identifiers, lengths and end marks


FRAME_WORDS = 186
FRAMES_PER_RECORD = 10
FUNCTION_COUNT = 44
ORBIT_ENTRY_WORDS = 13

# Lengths with the envelope. The memorandum's length words for the day header (11) and the orbit header (16)
# are misprints: its own lists of words add up to these.
SUMMARY_HEAD_WORDS = 8
EMPTY_SUMMARY_DAY_WORDS = 15
DAY_HEADER_WORDS = 95
EMPTY_ORBIT_HEADER_WORDS = 21
ORBIT_HEADER_WORDS = EMPTY_ORBIT_HEADER_WORDS + 3 * FUNCTION_COUNT
EMPTY_DATA_WORDS = 10


class RecordKind(enum.IntEnum):
    """A kind's value is its identifier.

    The memorandum gives 5202 to the day header as well as to the end of the summary, and 5203 to nothing.
    Both are accepted for either, and the length decides.
    """

    SUMMARY_HEAD = 0o5200
    SUMMARY_DAY = 0o5201
    END_OF_SUMMARY = 0o5202
    DAY_HEADER = 0o5203
    ORBIT_HEADER = 0o5204
    DATA = 0o5205
    END_OF_ORBIT = 0o5206
    END_OF_DAY = 0o5207

    @property
    def label(self) -> str:
        return self.name.lower().replace("_", " ") + " record"

    @property
    def end_marks(self) -> tuple[int, ...]:
        """The end marks that it may have, the usual one first."""
        return _CLOSING_MARKS.get(self, (MORE_FOLLOWS,))


IDENTIFIERS = {kind.value: kind for kind in RecordKind}
_CLOSING_MARKS = {
    RecordKind.END_OF_SUMMARY: (END_OF_FILE, END_OF_TAPE),
    RecordKind.END_OF_ORBIT: (END_OF_FILE, END_OF_TAPE),
    RecordKind.DAY_HEADER: (ONLY_RECORD,),
    RecordKind.END_OF_DAY: (ONLY_RECORD, END_OF_TAPE),
}
_SHARING_AN_IDENTIFIER = (RecordKind.END_OF_SUMMARY, RecordKind.DAY_HEADER)
_BY_LENGTH = {
    SUMMARY_HEAD_WORDS: RecordKind.SUMMARY_HEAD,
    DAY_HEADER_WORDS: RecordKind.DAY_HEADER,
    ORBIT_HEADER_WORDS: RecordKind.ORBIT_HEADER,
    **{EMPTY_DATA_WORDS + FRAME_WORDS * count: RecordKind.DATA for count in range(FRAMES_PER_RECORD + 1)},
}


def kind_of(record: ScrRecord) -> RecordKind | None:
    """A record's kind. If it is damaged, a length word that matches its size outweighs its identifier."""
    length = len(record.words)
    if not record.trusted and length == record.words[LENGTH_WORD] and length in _BY_LENGTH:
        return _BY_LENGTH[length]
    kind = IDENTIFIERS.get(record.identifier)
    if kind in _SHARING_AN_IDENTIFIER:
        return RecordKind.END_OF_SUMMARY if length <= SHORTEST else RecordKind.DAY_HEADER
    return kind
