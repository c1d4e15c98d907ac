"""Several streams laid end to end, since a data set may run on past a tape mark or the end of a reel."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from itertools import accumulate

import numpy as np
from numpy.typing import ArrayLike

from formats.noaa.times import CLOCK_BYTES, Clock
from tapeio.decoding import CHUNK_BYTES, Array, Bytes, Place, Stamps, Stream

_FEW_ROWS = 4


class Reels:
    """The part of `Stream`'s interface that the reader uses. Positions count through all the streams."""

    def __init__(self, streams: Sequence[Stream]) -> None:
        self._streams = [stream for stream in streams if stream.size]
        self._starts = [0, *accumulate(stream.size for stream in self._streams)]
        self.size = self._starts[-1]

    def locate(self, position: int) -> tuple[Stream, int]:
        """The stream that holds a position, and the position within it."""
        index = self._index(position)
        return self._streams[index], position - self._starts[index]

    def place(self, position: int) -> Place:
        stream, within = self.locate(position)
        return stream.place(within)

    def stream_end(self, position: int) -> int:
        return self._starts[self._index(position) + 1]

    def at_block_edge(self, position: int) -> bool:
        stream, within = self.locate(position)
        if within in (0, stream.size):
            return True
        before, after = stream.block_numbers([within - 1, within])
        return bool(before != after)

    def read(self, position: int, size: int) -> Bytes:
        """Up to `size` bytes."""
        parts = [
            stream.read(max(position - start, 0), position + size - max(start, position))
            for start, stream in self._between(position, position + size)
        ]
        return parts[0] if len(parts) == 1 else np.concatenate([np.zeros(0, np.uint8), *parts])

    def rows(self, positions: ArrayLike, size: int) -> Bytes:
        """`size` bytes from each position, as a row. Positions ascend. Bytes past the end are zero."""
        wanted = np.asarray(positions, np.int64)
        if len(self._streams) == 1:
            return _rows(self._streams[0], wanted, size)
        rows = np.zeros((len(wanted), size), np.uint8)
        for start, stream in self._between(wanted[0], wanted[-1] + 1) if len(wanted) else ():
            low, high = wanted.searchsorted([start, start + stream.size])
            rows[low:high] = stream.rows(wanted[low:high] - start, size)
            for row in low + np.flatnonzero(wanted[low:high] + size > start + stream.size):
                data = self.read(int(wanted[row]), size)
                rows[row, : len(data)] = data
        return rows

    def stamps(self, clock: Clock, positions: ArrayLike) -> Stamps:
        return clock.read(self.rows(positions, CLOCK_BYTES))

    def touches_bad(self, positions: ArrayLike, size: int) -> Array:
        wanted = np.asarray(positions, np.int64)
        bad = np.zeros(len(wanted), bool)
        for start, stream in self._between(wanted[0], wanted[-1] + size) if len(wanted) else ():
            if stream.bad_count:
                bad |= stream.touches_bad(wanted - start, size)
        return bad

    def is_blank(self, start: int, stop: int) -> bool:
        """Whether the bytes are all alike, as padding is."""
        first = self.read(start, 1)
        return all(
            (self.read(position, min(CHUNK_BYTES, stop - position)) == first).all()
            for position in range(start, stop, CHUNK_BYTES)
        )

    def _index(self, position: int) -> int:
        return min(bisect_right(self._starts, position), len(self._streams)) - 1

    def _between(self, start: int, stop: int) -> Iterator[tuple[int, Stream]]:
        if start < min(stop, self.size):
            for index in range(self._index(start), self._index(stop - 1) + 1):
                yield self._starts[index], self._streams[index]


def _rows(stream: Stream, positions: Array, size: int) -> Bytes:
    """A few rows are read singly, and even ones of a loose file are cut from views. Both beat gathering them."""
    if len(positions) <= _FEW_ROWS:
        rows = np.zeros((len(positions), size), np.uint8)
        for row, position in zip(rows, positions.tolist(), strict=True):
            if position >= 0:
                data = stream.read(position, size)
                row[: len(data)] = data
        return rows
    steps = np.diff(positions)
    if not (stream.loose and positions[0] >= 0 and steps[0] >= size and (steps == steps[0]).all()):
        return stream.rows(positions, size)
    step = int(steps[0])
    whole = int(positions.searchsorted(stream.size - step, "right"))
    rows = np.empty((len(positions), size), np.uint8)
    at_once = max(1, 4 * CHUNK_BYTES // step)
    for first in range(0, whole, at_once):
        count = min(at_once, whole - first)
        rows[first : first + count] = stream.read(positions[first], count * step).reshape(count, step)[
            :, :size
        ]
    rows[whole:] = stream.rows(positions[whole:], size)
    return rows
