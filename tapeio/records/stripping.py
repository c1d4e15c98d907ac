"""Taking the descriptors off sound blocks of format V, with no account kept of each record.

This is the quick way for `extract`. It stops at the first blocks that have anything unusual, such as damage or
a spanned record, and `deblocking` takes over from there.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from tapeio.common.arrays import Array, Bytes, Integers, expand_runs
from tapeio.disk.source import CHUNK_BYTES
from tapeio.image.stream import Stream
from tapeio.records.spans import Spans, block_spans

_CHUNK_BYTES = 5 * CHUNK_BYTES
_THREADS = 2
_STEPS_AT_ONCE = 32
_FEWEST_BLOCKS = 64
_MOST_PLACES = 1 << 20


class Stripped(NamedTuple):
    """The records of so many blocks, back to back."""

    data: Bytes | bytearray
    blocks: int
    records: int


# Makes lines of records that each start with a zero byte, given their number; or gives None if it cannot.
LineMaker = Callable[[Bytes, int], bytearray | None]


def stripped_chunks(blocks: Stream, lrecl: int, as_lines: LineMaker | None = None) -> Iterator[Stripped]:
    """The records of a file's first blocks, for as long as these are sound and no record is longer than `lrecl`."""
    with ThreadPoolExecutor(_THREADS) as pool:
        pending: deque[Future[Stripped | None]] = deque()
        chunks = block_spans(blocks, _CHUNK_BYTES)
        while True:
            while len(pending) <= _THREADS and (spans := next(chunks, None)) is not None:
                pending.append(pool.submit(_strip, spans, lrecl or 0xFFFF, as_lines))
            if not pending or (stripped := pending.popleft().result()) is None:
                return
            yield stripped


def _strip(blocks: Spans, lrecl: int, as_lines: LineMaker | None) -> Stripped | None:
    if len(blocks) < _FEWEST_BLOCKS or blocks.bad.any() or blocks.lengths.min() < 8:
        return None
    starts = blocks.starts - blocks.starts[0]
    ends = starts + blocks.lengths
    data = blocks.data[blocks.starts[0] :][: ends[-1]]
    words = _at_each_byte(data, ">u4")
    if (
        len(data) > 2 * _CHUNK_BYTES
        or (starts[1:] < ends[:-1]).any()
        or (words[starts] != blocks.lengths << 16).any()
    ):
        return None
    places = _descriptor_places(data, starts + 4, ends - 4)
    if places is None:
        return None
    descriptors = words[places]
    lengths = descriptors >> 16
    fills_blocks = lengths.sum(dtype=np.int64) == (blocks.lengths - 4).sum()
    if not fills_blocks or (descriptors & 0xFFFF).any() or not 4 <= lengths.min() <= lengths.max() <= lrecl:
        return None
    # What lies from one block's end to the next one's first record is no data.
    is_data, gaps = np.ones(len(data), np.bool_), np.append(0, ends[:-1])
    owners, steps = expand_runs(starts + 4 - gaps)
    is_data[gaps[owners] + steps] = False
    # For lines, a descriptor's last byte stays. It is zero, and becomes the end of the line before.
    _at_each_byte(is_data, "<u4")[places] = 1 << 24 if as_lines else 0
    records = data[is_data]
    if not as_lines:
        return Stripped(records, len(blocks), len(places))
    lines = as_lines(records, len(places))
    return None if lines is None else Stripped(lines, len(blocks), len(places))


def _descriptor_places(data: Bytes, at: Integers, last: Integers) -> Integers | None:
    """Where the record descriptors lie, following all the blocks in step. `last` is the last place for one in each."""
    # A block that is finished waits just past its last place, until all are.
    lengths, parked = _at_each_byte(data, ">u2"), last + 1
    found: list[Integers] = []
    while (at < parked).any():
        if len(found) * _STEPS_AT_ONCE * len(at) > _MOST_PLACES:
            return None
        steps = np.empty((_STEPS_AT_ONCE, len(at)), np.int64)
        for step in steps:
            step[:] = at
            at = np.minimum(at + lengths[at], parked)
        found.append(steps[steps < parked])
    return np.concatenate(found)


def _at_each_byte(data: Array, dtype: str) -> Array:
    """A view with the number that starts at each byte."""
    return np.ndarray(len(data) - np.dtype(dtype).itemsize + 1, dtype, data, 0, (1,))
