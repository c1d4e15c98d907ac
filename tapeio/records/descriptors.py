"""The descriptors inside a block, which give the lengths of variable records.

IBM's format V has a block descriptor word (BDW), and then a record or segment descriptor word (RDW, SDW) before
each record or segment of one. ANSI's formats D and S give the lengths in decimal digits.
"""

from __future__ import annotations

import re
import struct
from typing import NamedTuple

import numpy as np

from tapeio.common.arrays import Array, Bytes, Integers, Mask, at_each_byte
from tapeio.containers.spans import Spans

# The bits of a segment's code, as IBM has them: it is not the last, or not the first, of its record.
NOT_LAST, NOT_FIRST = 1, 2
ANSI_INDICATORS = {0: b"0", NOT_LAST: b"1", NOT_LAST | NOT_FIRST: b"2", NOT_FIRST: b"3"}
DESCRIPTOR_BYTES = {"V": 4, "D": 4, "S": 5}
LARGE_BLOCK = 1 << 31
ANSI_PAD = b"^"

_WORD = struct.Struct(">I")
# In an RDW or SDW, all but the length and the segment's code is zero.
_RESERVED = 0xFCFF
_ANSI_CODES = {indicator[0]: code for code, indicator in ANSI_INDICATORS.items()}
_NOT_ANSI_PAD = re.compile(rb"[^^]")
_PAD_BYTES = (b"\0", b"\x40", b"\xff", ANSI_PAD)
# Drives take a shorter block for noise, so systems fill one out with whatever is in the buffer.
SHORTEST_BLOCK = 18
# With fewer blocks than this, a NumPy step through all of them costs more than a plain loop. Once so few are
# unfinished, or it holds so many places, `walk_blocks` leaves the rest to `walk_block`.
_FEWEST_IN_BULK = 12
_MOST_STEPS_AT_ONCE = 32
_MOST_PLACES = 1 << 21

# Where a segment's data starts in its block, its length, and its code.
Segment = tuple[int, int, int]


class BlockSegments(NamedTuple):
    """A block's segments. After a `problem`, the last of them holds whatever no descriptor accounts for."""

    segments: list[Segment]
    problem: str | None = None


def stated_length(block: bytes | memoryview) -> int | None:
    """The length that a block's BDW gives, or None if its first word is no BDW."""
    if len(block) < 4:
        return None
    (word,) = _WORD.unpack_from(block)
    if word & LARGE_BLOCK and (word & 0xFFFF or word >> 16 != len(block)):
        return int(word ^ LARGE_BLOCK)
    # Some systems use all 16 bits of the short form.
    return None if word & 0xFFFF else int(word >> 16)


def walk_block(block: bytes, kind: str) -> BlockSegments:
    return _walk_ibm(block) if kind == "V" else _walk_ansi(block, DESCRIPTOR_BYTES[kind])


def _walk_ibm(block: bytes) -> BlockSegments:
    stated, end, problem = stated_length(block), len(block), None
    if stated is None or stated < 4:
        problem = "the block does not start with a block descriptor"
    elif stated < end and (end <= SHORTEST_BLOCK or any(not block[stated:].strip(pad) for pad in _PAD_BYTES)):
        end = stated
    elif stated != end:
        problem = f"the block has {end:,} bytes, but its descriptor says {stated:,}"
    segments: list[Segment] = []
    at, unpack = 4, _WORD.unpack_from
    while at + 4 <= end:
        (word,) = unpack(block, at)
        length = word >> 16
        if length < 4 or word & _RESERVED:
            break
        if at + length > end:
            if stated and at + length <= stated:
                return BlockSegments([*segments, (at + 4, end - at - 4, word >> 8 & NOT_FIRST)], problem)
            break
        segments.append((at + 4, length - 4, word >> 8 & 3))
        at += length
    if at == end:
        return BlockSegments(segments if segments or not problem else [(0, end, 0)], problem)
    if problem and not segments:
        at = 0
    problem = problem or f"the record descriptor at byte {at + 1:,} of the block makes no sense"
    return BlockSegments([*segments, (at, len(block) - at, 0)], problem)


def _walk_ansi(block: bytes, size: int) -> BlockSegments:
    segments: list[Segment] = []
    at, end = 0, len(block)
    while at < end:
        digits = block[at + size - 4 : at + size]
        code = _ANSI_CODES.get(block[at]) if size == 5 else 0
        if code is not None and len(digits) == 4 and digits.isdigit() and (length := int(digits)) >= size:
            if at + length > end:
                problem = f"the record at byte {at + 1:,} of the block runs past its end"
                return BlockSegments([*segments, (at + size, end - at - size, code & NOT_FIRST)], problem)
            segments.append((at + size, length - size, code))
            at += length
        elif block[at] == ANSI_PAD[0]:
            found = _NOT_ANSI_PAD.search(block, at)
            at = found.start() if found else end
        elif segments and not block[at:].strip(b"\0"):
            break
        else:
            problem = f"the record length at byte {at + 1:,} of the block makes no sense"
            return BlockSegments([*segments, (at, end - at, 0)], problem)
    return BlockSegments(segments)


def walk_blocks(blocks: Spans, longest: int = 0xFFFF) -> tuple[Mask, Integers, Integers, Array]:
    """Follow the IBM descriptors of many blocks at once, a record of each at every step.

    Gives which blocks were followed to their last byte, and for their segments, in order: the block's index, where
    the descriptor lies, and the descriptor. Every other block is for `walk_block`, as is one with a segment
    of more than `longest` bytes.
    """
    done, nothing = np.zeros(len(blocks), np.bool_), np.zeros(0, np.int64)
    words, active = at_each_byte(blocks.data, ">u4"), np.flatnonzero(blocks.lengths >= 8)
    first, sizes = words[blocks.starts[active]], blocks.lengths[active]
    active = active[(first == sizes << 16) | (first == sizes | LARGE_BLOCK)]
    if len(active) < _FEWEST_IN_BULK:
        return done, nothing, nothing, nothing
    starts, ends = blocks.starts[active], (blocks.starts + blocks.lengths)[active]
    places, counts = _descriptor_places(blocks.data, starts + 4, ends - 3, longest)
    descriptors, lasts = words[places].astype(np.uint32), np.cumsum(counts) - 1
    lengths, owners = descriptors >> 16, np.repeat(active, counts)
    done[active] = places[lasts] + lengths[lasts] == ends
    done[owners[(descriptors & _RESERVED != 0) | (lengths < 4) | (lengths > longest)]] = False
    kept = slice(None) if done.all() else done[owners]
    return done, owners[kept], places[kept], descriptors[kept]


def _descriptor_places(
    data: Bytes, at: Integers, parked: Integers, longest: int
) -> tuple[Integers, Integers]:
    """Where descriptors lie, from `at` in each block, and how many each has. A finished block waits at `parked`."""
    high, low = data[:-1], data[1:]  # NumPy gathers two bytes quicker than one unaligned number
    rounds: list[Integers] = []
    while True:
        steps = np.empty((min(2 << len(rounds), _MOST_STEPS_AT_ONCE), len(at)), np.int64)
        for step in steps:
            np.minimum(at, parked, out=step)
            at = step + low[step]
            if longest > 0xFF:
                at += high[step].astype(np.int64) << 8
        rounds.append(steps)
        going = np.count_nonzero((at < parked) & (at - steps[-1] >= 4))
        is_costly = going < _FEWEST_IN_BULK or len(rounds) * steps.size > _MOST_PLACES
        if not going or (is_costly and len(steps) == _MOST_STEPS_AT_ONCE):
            break
    by_block = np.concatenate(rounds).T
    inside = by_block < parked[:, None]
    return by_block[inside], inside.sum(axis=1)
