"""The byte-by-byte vote among damaged copies of a block."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from tapeio.codes.parity import FLAG_BIT, count_in_blocks, wrong_parity
from tapeio.common.arrays import Bytes, Integers, Mask

# Parity is judged on distinct values, not on frames: a page of blanks has one parity on any tape.
_VALUES_IN_A_VARIED_BLOCK = 8
_VALUES_TO_SETTLE_A_REEL = 24
_VALUES_TO_SETTLE_A_BLOCK = 3
_SHARE_OF_ONE_PARITY = 0.85


class Vote(NamedTuple):
    """`voters` index the copies. They differed in `disputed` bytes, and `tied` of those went to the first."""

    data: bytes
    voters: tuple[int, ...]
    disputed: int = 0
    tied: int = 0


def vote(copies: Sequence[bytes], parity: bool | None = None) -> Vote:
    """Vote among the copies of the commonest length. Of two lengths that are equally common, the longer wins.

    With `parity`, bit 6 is a 7-track parity bit, and a frame whose parity holds beats any number whose does not.
    With None, the bytes on which the copies agree decide whether there is a parity bit.
    """
    lengths = Counter(len(copy) for copy in copies if copy)
    length = max(lengths, key=lambda each: (lengths[each], each), default=0)
    voters = tuple(index for index, copy in enumerate(copies) if len(copy) == length)
    if len(voters) < 2 or not length:
        return Vote(bytes(copies[voters[0]]) if voters else b"", voters[:1])
    rows = np.stack([np.frombuffer(copies[index], np.uint8) for index in voters])
    agreed = (rows == rows[0]).all(axis=0)
    ballots = rows[:, ~agreed]
    support = np.stack([(ballots == row).sum(axis=0) for row in ballots])
    if parity or (parity is None and _shows_parity(rows[0, agreed])):
        support += len(voters) * _parity_holds(rows)[:, ~agreed]
    winners = ballots[support.argmax(axis=0), np.arange(ballots.shape[1])]
    tied = ((support == support.max(axis=0)) & (ballots != winners)).any(axis=0)
    result = rows[0].copy()
    result[~agreed] = winners
    return Vote(result.tobytes(), voters, len(winners), int(tied.sum()))


def _parity_holds(frames: Bytes) -> Mask:
    """Whether each frame has the parity of most. A reel may mix odd blocks with even ones."""
    return ~wrong_parity(frames.ravel()).reshape(frames.shape) & (frames < FLAG_BIT)


def break_parity(frames: Bytes, lengths: Integers) -> Mask:
    """For blocks that lie back to back, whether each has a frame that is flagged or of the wrong parity."""
    return count_in_blocks(wrong_parity(frames, lengths) | (frames >= FLAG_BIT), lengths) > 0


def _values_of_one_parity(frames: Bytes) -> tuple[int, int]:
    """How many of the distinct values share the commoner parity, and how many there are."""
    values = np.flatnonzero(np.bincount(frames, minlength=1)).astype(np.uint8)
    return int(_parity_holds(values).sum()), len(values)


def _shows_parity(frames: Bytes) -> bool:
    alike, values = _values_of_one_parity(frames)
    return values >= _VALUES_TO_SETTLE_A_BLOCK and alike >= _SHARE_OF_ONE_PARITY * values


def reel_has_parity(blocks: Iterable[bytes]) -> bool | None:
    """Whether good blocks are 7-track frames with their parity bits, or None if they are too few to tell."""
    counts = [_values_of_one_parity(np.frombuffer(block, np.uint8)) for block in blocks]
    varied = [(alike, values) for alike, values in counts if values >= _VALUES_IN_A_VARIED_BLOCK]
    alike, values = sum(alike for alike, _ in varied), sum(values for _, values in varied)
    return alike >= _SHARE_OF_ONE_PARITY * values if values >= _VALUES_TO_SETTLE_A_REEL else None
