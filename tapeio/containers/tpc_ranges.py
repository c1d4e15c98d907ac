"""Telling a wrong length in a TPC image whose block lengths vary, and so never confirm one another.

Such lengths still keep to a range, and words of data seldom do so many times in a row:

    true:    | 900 | data | 3100 | data | 240 | data | 1800 | data | 2600 | data | ...
    read:    | 900 | dat| 58569 | ....................................... | ...

Where a length leaves the range, `rival_chain` looks for a chain of usual lengths that steps over the end of its block.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from tapeio.common.arrays import Integers
from tapeio.containers.framing import SHORTEST_BLOCK

# Evidence is in bits. A search has some thousands of starts, so chance alone reaches about 12.
_ENOUGH, _HOPELESS = 30, -12
_MARK_SHARE, _ANY_LENGTH_SHARE = 0.02, 0.001
_BLOCKS_BEYOND = 4
_MOST_STEPS = 2000
_MOST_SHIFT = 16
_LONG_ENOUGH = 1.25
_FEW = 16  # lengths, which show little of the range
_SHORT_PERCENT = 5
SHORT_IN_A_ROW = 4
_STARTS, _MOST_NARROW = 1 << 16, 32
_UNBELIEVED = 3  # a chain's first blocks, which may be words of data that lead into it by chance


def usual_range(lengths: Sequence[int]) -> tuple[int, int]:
    """A length under which several blocks in a row would be odd, and one over which any block would be."""
    if len(lengths) < _FEW:
        return 0, 2 * max(lengths, default=0xFFFF)
    ordered = np.sort(lengths)
    return int(ordered[len(ordered) * _SHORT_PERCENT // 100]), int(ordered[-1] * _LONG_ENOUGH)


def rival_chain(
    words: NDArray[np.unsignedinteger], trusted: Sequence[int], doubted: int, lengths: Sequence[int], pad: int
) -> int | None:
    """Where a chain starts that fits the tape's earlier `lengths` far better than the `trusted` headers do.

    `words` holds the word at each byte from the header of the last sound block on, and offsets count from there.
    A chain counts only until it meets a trusted header, and must run on past the `doubted` block or end the words:
    the lines of a VMS text file are framed like blocks too, but stay inside theirs. Only where the tape's lengths
    vary throughout is it enough to fill that block, since a wrong length may end on a true header by chance.
    """
    _, longest = usual_range(lengths)
    end = [*trusted, doubted][1]
    doubted_end = next((offset for offset in trusted if offset > doubted), len(words))
    may_fill = len(set(lengths)) > 2 * _FEW and np.diff(trusted[:3]).max() > 2 * longest
    weights = _weights(words, lengths, longest)
    is_trusted = np.zeros(len(words), np.bool_)
    is_trusted[[offset for offset in trusted if offset < len(words)]] = True
    starts = np.arange(4, min(len(words), end + 2 * longest))
    offsets, evidence, beyond, proven = starts, np.zeros(len(starts)), np.zeros(len(starts)), []
    for _ in range(_MOST_STEPS):
        if not len(starts):
            break
        found = words[offsets].astype(np.int64)
        alive = ~is_trusted[offsets] & (found <= longest)
        evidence = evidence + weights[_octaves(found)]
        beyond = beyond + ((offsets > doubted_end) & (found > 0))
        offsets = offsets + 2 + found + (found & pad)
        is_through = (
            (beyond >= _BLOCKS_BEYOND) | (offsets >= len(words)) | (may_fill & (offsets >= doubted_end))
        )
        done = alive & (evidence >= _ENOUGH) & is_through
        proven += starts[done].tolist()
        alive &= ~done & (evidence > _HOPELESS) & (offsets < len(words))
        starts, offsets, evidence, beyond = starts[alive], offsets[alive], evidence[alive], beyond[alive]
    if not proven:
        return None
    nearest = min(proven, key=lambda start: abs(start - end))
    if abs(nearest - end) <= _MOST_SHIFT:
        return nearest
    # A word of data may lead into the true chain by chance, so the first block is not believed.
    first = min(start for start in proven if words[start] or start == max(proven))
    return first + 2 + int(words[first]) + (int(words[first]) & pad)


def narrow_chain(words: NDArray[np.unsignedinteger], pad: int) -> int | None:
    """A header in the first chain whose lengths vary, yet keep below a bound that most words of its data pass.

    This needs no earlier lengths, so it serves where the damage comes before the tape has shown its range.
    """
    sample = words[: 2 * _STARTS]
    shares = np.cumsum(np.bincount(sample[sample >= SHORTEST_BLOCK], minlength=1 << 16)) / max(1, len(sample))
    starts = offsets = np.arange(min(len(words), _STARTS))
    longest = previous = np.zeros(len(starts), np.int64)
    proven: list[tuple[int, int, int]] = []
    for blocks in range(1, _MOST_NARROW + 1):
        found = words[offsets].astype(np.int64)
        longest, offsets = np.maximum(longest, found), offsets + 2 + found + (found & pad)
        alive = (found >= SHORTEST_BLOCK) & (found != previous) & (shares[longest] < 0.5)
        alive &= offsets < len(words)
        done = alive & (shares[longest] ** blocks < 2.0**-_ENOUGH) & (blocks > 2 * _UNBELIEVED)
        proven += [
            (end, start, blocks) for end, start in zip(offsets[done], starts[done].tolist(), strict=True)
        ]
        starts, offsets, longest, previous = (
            each[alive & ~done] for each in (starts, offsets, longest, found)
        )
    if not proven:
        return None
    _, start, blocks = min(proven)
    headers = [start]
    for _ in range(blocks):
        length = int(words[headers[-1]])
        headers.append(headers[-1] + 2 + length + (length & pad))
    # A stretch of small numbers in a file of large ones is no chain, so the data that it spans has the last word.
    lengths, spanned = words[headers[:-1]], words[start : headers[-1]]
    low = (spanned >= SHORTEST_BLOCK) & (spanned <= lengths.max())
    is_rare = max(low[::2].mean(), low[1::2].mean()) ** len(set(lengths.tolist())) < 2.0 ** -(_ENOUGH / 2)
    return headers[_UNBELIEVED] if is_rare else None


def _weights(words: NDArray[np.unsignedinteger], lengths: Sequence[int], longest: int) -> NDArray[np.float64]:
    """For each octave of lengths: how much likelier the tape is to have one than the data is, in bits."""
    on_tape = np.bincount(_octaves(np.array(lengths)), minlength=17).astype(np.float64)
    # What the tape has not shown yet is spread evenly over the range.
    on_tape += 2 * np.bincount(_octaves(np.arange(1, min(longest, 0xFFFF) + 1)), minlength=17) / longest
    on_tape = on_tape / on_tape.sum() + _ANY_LENGTH_SHARE
    on_tape[0] = _MARK_SHARE
    # Data differs between even and odd offsets, and a chain may keep to either.
    halves = (half[half <= longest] for half in (words[::2], words[1::2]))
    in_data = np.max([np.bincount(_octaves(half), minlength=17) for half in halves], axis=0)
    return np.asarray(np.log2(on_tape * (len(words) / 2 + 1) / (in_data + 1)))


def _octaves(lengths: NDArray[np.integer]) -> Integers:
    return np.asarray(np.frexp(lengths.astype(np.float32))[1])
