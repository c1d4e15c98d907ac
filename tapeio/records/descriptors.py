"""The descriptors inside a block: IBM's BDW, RDW and SDW, and the digits of ANSI formats D and S."""

from __future__ import annotations

import re
import struct
from typing import NamedTuple

import numpy as np

from tapeio.common.arrays import Integers, Mask
from tapeio.records.spans import Batch

# The bits of a segment's code, as IBM has them. A whole record has neither.
GOES_ON, FOLLOWS = 1, 2
ANSI_INDICATORS = {0: b"0", GOES_ON: b"1", GOES_ON | FOLLOWS: b"2", FOLLOWS: b"3"}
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
# With fewer blocks than this, a step through all of them costs more than a plain loop.
_FEWEST_ABREAST = 12
_STEPS_FOR_STRAGGLERS = 32

# Where a segment's data starts in its block, its length, and its code.
Segment = tuple[int, int, int]


class Walk(NamedTuple):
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


def walk_block(block: bytes, kind: str) -> Walk:
    return _walk_ibm(block) if kind == "V" else _walk_ansi(block, DESCRIPTOR_BYTES[kind])


def _walk_ibm(block: bytes) -> Walk:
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
                return Walk([*segments, (at + 4, end - at - 4, word >> 8 & FOLLOWS)], problem)
            break
        segments.append((at + 4, length - 4, word >> 8 & 3))
        at += length
    if at == end:
        return Walk(segments if segments or not problem else [(0, end, 0)], problem)
    if problem and not segments:
        at = 0
    problem = problem or f"the record descriptor at byte {at + 1:,} of the block makes no sense"
    return Walk([*segments, (at, len(block) - at, 0)], problem)


def _walk_ansi(block: bytes, size: int) -> Walk:
    segments: list[Segment] = []
    at, end = 0, len(block)
    while at < end:
        digits = block[at + size - 4 : at + size]
        code = _ANSI_CODES.get(block[at]) if size == 5 else 0
        if code is not None and len(digits) == 4 and digits.isdigit() and (length := int(digits)) >= size:
            if at + length > end:
                problem = f"the record at byte {at + 1:,} of the block runs past its end"
                return Walk([*segments, (at + size, end - at - size, code & FOLLOWS)], problem)
            segments.append((at + size, length - size, code))
            at += length
        elif block[at] == ANSI_PAD[0]:
            found = _NOT_ANSI_PAD.search(block, at)
            at = found.start() if found else end
        elif segments and not block[at:].strip(b"\0"):
            break
        else:
            problem = f"the record length at byte {at + 1:,} of the block makes no sense"
            return Walk([*segments, (at, end - at, 0)], problem)
    return Walk(segments)


def walk_abreast(blocks: Batch) -> tuple[Mask, Integers, Integers, Integers]:
    """Follow the IBM descriptors of many blocks at once, a record of each at every step.

    Gives which blocks were followed to their last byte, and for their segments, in order: the block's index, where
    the descriptor lies, and the descriptor. Every other block is for `walk_block`.
    """
    done = np.zeros(len(blocks), np.bool_)
    nothing = np.zeros(0, np.int64)
    active = np.flatnonzero(blocks.lengths >= 8)
    if len(active) < _FEWEST_ABREAST:
        return done, nothing, nothing, nothing
    words = np.ndarray((len(blocks.data) - 3,), ">u4", blocks.data, 0, (1,))
    halves = np.ndarray((len(blocks.data) - 1,), ">u2", blocks.data, 0, (1,))
    first, lengths = words[blocks.starts[active]], blocks.lengths[active]
    active = active[(first == lengths << 16) | (first == lengths | LARGE_BLOCK)]
    at = blocks.starts[active] + 4
    last = at + blocks.lengths[active] - 8
    counts = np.zeros(len(blocks), np.int64)
    walkers, visited, patience = [], [], _STEPS_FOR_STRAGGLERS
    while len(active) and patience:
        patience -= len(active) < _FEWEST_ABREAST
        walkers.append(active)
        visited.append(at)
        length = halves[at]
        at = at + length
        going = (at <= last) & (length >= 4)
        if not going.all():
            counts[active] = len(visited)
            done[active[(at == last + 4) & (length >= 4)]] = True
            active, at, last = active[going], at[going], last[going]
    if not visited:
        return done, nothing, nothing, nothing
    counts[active] = len(visited)
    # From the order of the steps to the order on tape.
    steps = np.repeat(np.arange(len(walkers)), [len(each) for each in walkers])
    places = np.empty(len(steps), np.int64)
    places[(np.cumsum(counts) - counts)[np.concatenate(walkers)] + steps] = np.concatenate(visited)
    owners = np.repeat(np.arange(len(blocks)), counts)
    descriptors = words[places].astype(np.int64)
    done[owners[descriptors & _RESERVED != 0]] = False
    kept = slice(None) if done.all() else np.repeat(done, counts)
    return done, owners[kept], places[kept], descriptors[kept]
