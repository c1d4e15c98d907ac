"""The ways in which copies of the tapes hold 12-bit words in bytes."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from tapeio.codes import (
    FLAG_BIT,
    PARITY_BIT,
    add_parity,
    characters_to_words,
    has_odd_parity,
    pack_words,
    unpack_words,
    words_to_characters,
)
from tapeio.decoding import Bytes, Mask

Words = NDArray[np.uint16]
WORD_MASK = 0o7777


class Packing:
    """A packing fills `group_bytes` bytes with `group_words` words. Every record starts on a byte."""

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


class _Characters(Packing):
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
        return bool(highest >= FLAG_BIT or (highest >= PARITY_BIT and not has_odd_parity(data).all()))

    def bad_words(self, data: Bytes) -> Mask:
        even = ~has_odd_parity(data)
        # In a copy without parity, about half the characters are even.
        has_parity = even.mean(axis=-1, keepdims=True) < 0.1
        bad = (data >= FLAG_BIT) | np.where(has_parity, even, data >= PARITY_BIT)
        return np.asarray(bad[..., ::2] | bad[..., 1::2])


class _Packed(Packing):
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


class _Halfwords(Packing):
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
