"""Many blocks or records at once, as columns of numbers that point into their bytes."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from tapeio.common.arrays import Bytes, Integers, Mask, expand_runs
from tapeio.common.findings import Place
from tapeio.containers.items import Kind, Record
from tapeio.disk.source import CHUNK_BYTES
from tapeio.image.stream import Stream

# The memory that a span's own columns take. Counting it bounds a chunk of empty blocks too.
_SPAN_BYTES = 48
# From this length on, slicing spans one by one is quicker than masking their bytes.
_LONG_SPAN_BYTES = 400


@dataclass(frozen=True)
class Spans:
    """Spans of bytes in tape order. Each is `counts` records of `lengths` bytes, back to back from `starts` in `data`.

    `blocks` and `offsets` place the block in which a span starts. A loose file has block 0, and exact offsets.
    """

    data: Bytes
    file: int
    starts: Integers
    lengths: Integers
    counts: Integers
    bad: Mask
    blocks: Integers
    offsets: Integers

    def __len__(self) -> int:
        return len(self.starts)

    def take(self, which: slice | Integers, **columns: Bytes | Integers | Mask) -> Spans:
        """Some spans, with new values for the columns named."""
        kept = ("starts", "lengths", "counts", "bad", "blocks", "offsets")
        taken = {name: getattr(self, name)[which] for name in kept if name not in columns}
        return replace(self, **taken, **columns)  # type: ignore[arg-type]

    def place(self, span: int) -> Place:
        return Place(int(self.offsets[span]), self.file, int(self.blocks[span]) or None)

    def singly(self) -> Spans:
        """The same records, a span each."""
        owners, steps = expand_runs(self.counts)
        starts = self.starts[owners] + self.lengths[owners] * steps
        return self.take(owners, starts=starts, counts=np.ones_like(owners))

    def records(self) -> Iterator[Record]:
        data = self.data.data
        columns = (self.starts, self.lengths, self.counts, self.bad, self.blocks, self.offsets)
        for start, length, count, bad, block, offset in zip(
            *(each.tolist() for each in columns), strict=True
        ):
            for index in range(count):
                at = start + index * length
                yield Record(
                    data[at : at + length],
                    bad,
                    self.file,
                    block or None,
                    offset if block else offset + at - start,
                )

    def pieces(self, size: int) -> Iterator[Spans]:
        """The same spans about `size` bytes at a time, for work that should stay in the processor's cache."""
        ends = np.cumsum(self.lengths * self.counts)
        cuts = ends.searchsorted(np.arange(size, int(ends[-1]), size), "right") if len(self) else ends
        for low, high in pairwise(sorted({0, *cuts.tolist(), len(self)})):
            yield self.take(slice(low, high))

    def joined(self) -> Bytes:
        """The bytes of the records, back to back. It may be a read-only view."""
        if (grid := self._grid()) is not None:
            return grid.ravel()  # `reshape` would leave gaps between records of one byte
        if not len(self):
            return self.data[:0]
        sizes = self.lengths * self.counts
        if (masked := self._masked(sizes, 0)) is not None:
            return masked
        data = self.data.data
        bounds = zip(self.starts.tolist(), (self.starts + sizes).tolist(), strict=True)
        return np.frombuffer(b"".join([data[start:stop] for start, stop in bounds]), np.uint8)

    def spaced(self) -> tuple[bytearray, slice | Integers]:
        """The bytes of the records with a spare byte after each, for a line end; and where those lie."""
        if (grid := self._grid()) is not None:
            spans, count, length = grid.shape
            spaced = bytearray(spans * count * (length + 1))
            np.frombuffer(spaced, np.uint8).reshape(spans, count, length + 1)[..., :-1] = grid
            return spaced, slice(length, None, length + 1)
        spare = np.cumsum(np.repeat(self.lengths + 1, self.counts)) - 1
        spaced = bytearray(spare[-1] + 1)
        array = np.frombuffer(spaced, np.uint8)
        # Where descriptors lie between the records, the first byte of each can be copied as the spare byte.
        if len(spare) == len(self) and (masked := self._masked(self.lengths, 1)) is not None:
            array[:-1] = masked
        else:
            is_data = np.ones(len(array), np.bool_)
            is_data[spare] = False
            array[is_data] = self.joined()
        return spaced, spare

    def _grid(self) -> Bytes | None:
        """A view by span, record and byte, if the spans are of one size and evenly spaced."""
        steps = np.diff(self.starts)
        if not len(self) or any(
            (column != column[:1]).any() for column in (self.lengths, self.counts, steps)
        ):
            return None
        length, step = int(self.lengths[0]), int(steps[0]) if len(steps) else 0
        shape = (len(self), int(self.counts[0]), length)
        return np.ndarray(shape, np.uint8, self.data, int(self.starts[0]), (step, length, 1))

    def _masked(self, sizes: Integers, extra: int) -> Bytes | None:
        """The spans' bytes, and `extra` more between each two, if they lie close enough to pick by a mask."""
        first, end = int(self.starts[0]), int(self.starts[-1] + sizes[-1])
        stretches = np.empty(2 * len(self) - 1, np.int64)
        stretches[::2] = sizes
        stretches[:-1:2] += extra
        gaps = stretches[1::2] = np.diff(self.starts) - stretches[:-1:2]
        if not gaps.any():
            return self.data[first:end]
        if gaps.min() < 0 or end - first > _LONG_SPAN_BYTES * len(self):
            return None
        wanted = np.zeros(len(stretches), np.bool_)
        wanted[::2] = True
        return self.data[first:end][np.repeat(wanted, stretches)]


def block_spans(blocks: Stream, size: int = CHUNK_BYTES) -> Iterator[Spans]:
    """The blocks of a tape file, a span each, about `size` bytes at a time."""
    runs, firsts = blocks.runs, blocks.first_records
    weights = runs["length"] + _SPAN_BYTES
    before = np.concatenate(([0], np.cumsum(weights * runs["count"])))
    targets = np.arange(size, before[-1], size)
    holders = before.searchsorted(targets, "right") - 1
    cuts = firsts[holders] + (targets - before[holders]) // weights[holders]
    for low, high in pairwise(sorted({0, *cuts.tolist(), len(blocks)})):
        payload, some = blocks.payload, blocks.part(low, high).runs
        counts = some["count"]
        _, steps = expand_runs(counts)
        shifts = steps * np.repeat(some["stride"], counts)
        yield Spans(
            payload.array,
            blocks.file,
            starts=np.repeat(some["position"], counts) + shifts,
            lengths=np.repeat(some["length"], counts),
            counts=np.ones(high - low, np.int64),
            bad=np.repeat(some["kind"] == Kind.BAD_BLOCK, counts),
            blocks=np.repeat(some["block"], counts) + steps,
            offsets=np.repeat(some["offset"], counts) + shifts,
        )
        payload.touch(int((counts * some["stride"]).sum()))
