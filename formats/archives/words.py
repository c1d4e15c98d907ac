"""The ways in which a PDP-10 lays its 36-bit words on tape."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tapeio.codes import characters_to_words, unpack_words

Words = NDArray[np.uint64]

BYTES = 5
ONES = 2**36 - 1
_SHIFTS = np.array([28, 20, 12, 4, 0], np.uint64)
_MASKS = np.array([0xFF, 0xFF, 0xFF, 0xFF, 0x0F], np.uint8)


def from_core_dump(data: bytes) -> Words:
    """Words from five bytes each: four hold the top 32 bits, and the low half of the fifth holds the rest."""
    rows = np.frombuffer(data, np.uint8, len(data) // BYTES * BYTES).reshape(-1, BYTES)
    tops = rows[:, :4].copy().view(">u4")[:, 0].astype(np.uint64)
    return np.asarray(tops << np.uint64(4) | rows[:, 4] & 0x0F)


def to_core_dump(words: ArrayLike) -> bytes:
    return (np.asarray(words, np.uint64)[:, np.newaxis] >> _SHIFTS & _MASKS).astype(np.uint8).tobytes()


class Pdp10Packing(NamedTuple):
    """One way of laying words on tape: how many bytes two words take, and how to read them."""

    bytes_per_pair: int
    unpack: Callable[[bytes], Words]

    def length(self, words: int) -> int:
        return words * self.bytes_per_pair // 2


CORE_DUMP = Pdp10Packing(2 * BYTES, from_core_dump)
_HIGH_DENSITY = Pdp10Packing(9, lambda data: unpack_words(np.frombuffer(data, np.uint8), 36))
_SEVEN_TRACK = Pdp10Packing(
    12, lambda data: characters_to_words(np.frombuffer(data, np.uint8, len(data) // 6 * 6), 36)
)


def packing_of(lengths: Sequence[int], record_words: int) -> Pdp10Packing | None:
    """The packing in which most blocks of these lengths are whole records."""

    def fitting(packing: Pdp10Packing) -> int:
        return sum(length > 0 and length % packing.length(record_words) == 0 for length in lengths)

    best = max((CORE_DUMP, _HIGH_DENSITY, _SEVEN_TRACK), key=fitting)
    # A disk file is one long block, which may end anywhere.
    return best if fitting(best) else CORE_DUMP if len(lengths) == 1 else None
