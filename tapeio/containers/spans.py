"""Many blocks, marks or records at once: a table of numbers that point into their bytes.

A tape is worked on as a series of these tables, each of about a megabyte. So the cost of a step is a few NumPy
calls for each table, whether the blocks are of one length or of many.
"""

from __future__ import annotations

import io
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from itertools import pairwise, repeat

import numpy as np
from numpy.typing import NDArray

from tapeio.common.arrays import Array, Bytes, Integers, Mask, at_each_byte, expand_runs, keep_freed_memory
from tapeio.common.errors import TapeError
from tapeio.common.findings import Place
from tapeio.containers.items import TAPE_MARK, Kind, Record, TapeMark
from tapeio.containers.runs import in_chunks
from tapeio.disk.source import CHUNK_BYTES, Source

_COLUMNS = ("starts", "lengths", "counts", "bad", "blocks", "offsets", "kinds", "tags", "files")
# About the memory that a span's own columns take. Counting it bounds a chunk of empty blocks too.
_SPAN_BYTES = 48
# From this length on, slicing spans one by one is quicker than masking their bytes.
_LONG_SPAN_BYTES = 400
_KEPT_BYTES = 8 * CHUNK_BYTES


def _left_out() -> Integers:
    return np.zeros(0, np.int64)


@dataclass(frozen=True)
class Spans:
    """Spans of bytes in tape order. Each is `counts` records of `lengths` bytes, back to back from `starts` in `data`.

    Attributes:
        file: The tape file in which the table starts.
        counts: 1 for a block or a mark.
        bad: Whether the span is a bad block, or came from one.
        blocks: The number, in its tape file, of the block in which the span starts; 0 in a loose file.
        offsets: That block's offset in the image. In a loose file, the span's own.
        kinds: A `Kind`; by default BLOCK. Records and bad blocks are BLOCK too.
        tags: SIMH's record class or marker word; by default 0.
        files: The tape file of each span; by default `file`.
    """

    data: Bytes
    file: int
    starts: Integers
    lengths: Integers
    counts: Integers
    bad: Mask
    blocks: Integers
    offsets: Integers
    kinds: Integers = field(default_factory=_left_out)
    tags: Integers = field(default_factory=_left_out)
    files: Integers = field(default_factory=_left_out)

    def __post_init__(self) -> None:
        for name, default in (("kinds", Kind.BLOCK), ("tags", 0), ("files", self.file)):
            if len(getattr(self, name)) != len(self):
                object.__setattr__(self, name, np.full(len(self), default, np.int64))

    def __len__(self) -> int:
        return len(self.starts)

    def take(self, which: slice | Integers | Mask, **columns: Bytes | Integers | Mask) -> Spans:
        """Some spans, with new values for the columns named."""
        taken = {name: getattr(self, name)[which] for name in _COLUMNS if name not in columns}
        return replace(self, **taken, **columns)  # type: ignore[arg-type]

    def where(self, wanted: Mask) -> Spans:
        """The spans that are wanted, at no cost if all are."""
        return self if wanted.all() else self.take(wanted)

    def content(self) -> Spans:
        """The blocks and tape marks, without the gaps and private records that only some images hold."""
        return self.where(self.kinds <= Kind.MARK)

    def with_bytes(self, joined: Bytes) -> Spans:
        """The same spans with other bytes, which lie back to back as those of `joined()` do."""
        sizes = self.lengths * self.counts
        return replace(self, data=joined, starts=np.cumsum(sizes) - sizes)

    def place(self, span: int) -> Place:
        return Place(int(self.offsets[span]), int(self.files[span]), int(self.blocks[span]) or None)

    def singly(self) -> Spans:
        """The same records, a span each."""
        owners, steps = expand_runs(self.counts)
        shifts = self.lengths[owners] * steps
        offsets = self.offsets[owners] + shifts * (self.blocks[owners] == 0)
        return self.take(
            owners, starts=self.starts[owners] + shifts, offsets=offsets, counts=np.ones_like(owners)
        )

    def records(self, record_type: type[Record] = Record) -> Iterator[Record]:
        """Each record as an object of its own."""
        each = self.singly() if (self.counts != 1).any() else self
        # A copy, since the file may shrink while the caller holds on to this iterator.
        pieces = map(io.BytesIO(self.joined().data).read, each.lengths.tolist())
        records = map(
            bytes.__new__, repeat(record_type), pieces
        )  # calling the class would take twice as long
        columns = (column.tolist() for column in (each.bad, each.files, each.blocks, each.offsets))
        for record, bad, file, block, offset in zip(records, *columns, strict=True):
            record.__dict__ = {"bad": bad, "file": file, "block": block or None, "offset": offset}
            yield record

    def pieces(self, size: int) -> Iterator[Spans]:
        """The same spans about `size` bytes at a time, for work that should stay in the processor's cache."""
        ends = np.cumsum(self.lengths * self.counts)
        cuts = ends.searchsorted(np.arange(size, int(ends[-1]), size), "right") if len(self) else ends
        for low, high in pairwise(sorted({0, *cuts.tolist(), len(self)})):
            yield self.take(slice(low, high))

    def cut(self, longest: int) -> tuple[Spans, Integers]:
        """The spans, with each block cut into parts of at most `longest` bytes; and each part's index in its block."""
        too_long = (self.lengths > longest) & (self.kinds == Kind.BLOCK)
        if not too_long.any():
            return self, np.zeros(len(self), np.int64)
        owners, steps = expand_runs(np.where(too_long, -(-self.lengths // longest), 1))
        left = self.lengths[owners] - steps * longest
        lengths = np.where(too_long[owners], np.minimum(left, longest), left)
        return self.take(owners, starts=self.starts[owners] + steps * longest, lengths=lengths), steps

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

    def same_bytes(self, other: Spans) -> bool:
        """Whether spans of the same lengths hold the same bytes. Where it can, it compares them without a copy."""
        if not len(self):
            return True
        # If both have the same framing, the stretches of image that hold them can be compared whole.
        if np.array_equal(self.starts - self.starts[0], other.starts - other.starts[0]):
            low, high = self.starts.min(), (self.starts + self.lengths * self.counts).max()
            shift = other.starts[0] - self.starts[0]
            if np.array_equal(self.data[low:high], other.data[low + shift : high + shift]):
                return True
        if (ours := self._grid()) is not None and (theirs := other._grid()) is not None:
            return np.array_equal(ours, theirs)
        return np.array_equal(self.joined(), other.joined())

    def framed(self, before: Array, after: Array | None = None, pads: Integers | int = 0) -> Bytes:
        """The bytes of the spans, each with a header, then `pads` zero bytes (0 or 1), then a trailer.

        `before` and `after` have an item or a row for each span, and are written as they lie in memory.
        A pad of minus the trailer's size lays an empty span's trailer over its header.
        """
        if not len(self):
            return self.data[:0]
        headers = _items(before)
        trailers = None if after is None else _items(after)
        lead, trail = headers.itemsize, 0 if trailers is None else trailers.itemsize
        sizes = self.lengths * self.counts
        strides = sizes + pads + (lead + trail)
        ends = np.cumsum(strides)
        image = np.empty(int(ends[-1]), np.uint8)
        if (grid := self._grid()) is not None and (strides == strides[0]).all():
            rows, end = image.reshape(len(self), -1), lead + int(sizes[0])
            rows[:, :lead].view(headers.dtype)[:, 0] = headers
            rows[:, lead:end] = grid.reshape(len(self), -1)
            rows[:, end : rows.shape[1] - trail] = 0
            if trailers is not None:
                rows[:, -trail:].view(trailers.dtype)[:, 0] = trailers
            return image
        places = ends - strides
        self._copy_to(image, places + lead, sizes)
        at_each_byte(image, headers.dtype.str)[places] = headers
        if np.any(pads):
            image[(places + lead + sizes)[np.broadcast_to(pads, len(self)) > 0]] = 0
        if trailers is not None:
            at_each_byte(image, trailers.dtype.str)[ends - trail] = trailers
        return image

    def _copy_to(self, target: Bytes, places: Integers, sizes: Integers) -> None:
        """Copy each span to its place. What lies between the places is left undefined."""
        first, end = int(places[0]), int(places[-1] + sizes[-1])
        gaps = np.diff(places) - sizes[:-1]
        if (masked := self._masked(sizes, gaps)) is not None:
            target[first:end] = masked
        elif end - first <= _LONG_SPAN_BYTES * len(self):
            target[first:end][_alternating(sizes, gaps)] = self.joined()
        else:
            into, data = target.data, self.data.data
            for place, start, size in zip(places.tolist(), self.starts.tolist(), sizes.tolist(), strict=True):
                into[place : place + size] = data[start : start + size]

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
        if not length:
            return np.zeros(shape, np.uint8)
        return np.ndarray(shape, np.uint8, self.data, int(self.starts[0]), (step, length, 1))

    def _masked(self, sizes: Integers, extra: Integers | int) -> Bytes | None:
        """The spans' bytes, and `extra` more between each two, if they lie close enough to pick by a mask."""
        first, end = int(self.starts[0]), int(self.starts[-1] + sizes[-1])
        kept = sizes.copy()
        kept[:-1] += extra
        gaps = np.diff(self.starts) - kept[:-1]
        if not gaps.any():
            return self.data[first:end]
        if gaps.min() < 0 or end - first > _LONG_SPAN_BYTES * len(self):
            return None
        return self.data[first:end][_alternating(kept, gaps)]


def _alternating(sizes: Integers, gaps: Integers) -> Mask:
    """A mask that is true for each size in turn, and false for the gap between each two."""
    stretches = np.empty(2 * len(sizes) - 1, np.int64)
    stretches[::2], stretches[1::2] = sizes, gaps
    wanted = np.zeros(len(stretches), np.bool_)
    wanted[::2] = True
    return np.repeat(wanted, stretches)


def _items(table: Array) -> NDArray[np.void]:
    """Each row as one opaque item, which NumPy copies far quicker than a row of bytes."""
    return np.ascontiguousarray(table).reshape(-1).view(f"V{table.nbytes // len(table)}")


def spans_of_runs(
    payload: Source, runs: NDArray[np.void], size: int = CHUNK_BYTES, *, deblocked: bool = False
) -> Iterator[Spans]:
    """Everything in a table of `RUN`, a span each, about `size` bytes at a time.

    The pages of the payload that have been passed are released, so memory use stays flat.
    With `deblocked`, the members of a run are records of one block, and share its place.
    """
    keep_freed_memory(_KEPT_BYTES)
    for some in in_chunks(runs):
        weights = some["length"] + _SPAN_BYTES
        rows_before = np.concatenate(([0], np.cumsum(some["count"])))
        bytes_before = np.concatenate(([0], np.cumsum(weights * some["count"])))
        targets = np.arange(size, bytes_before[-1], size)
        holders = bytes_before.searchsorted(targets, "right") - 1
        cuts = rows_before[holders] + (targets - bytes_before[holders]) // weights[holders]
        for low, high in pairwise(sorted({0, *cuts.tolist(), int(rows_before[-1])})):
            start, last = rows_before.searchsorted((low, high - 1), "right") - 1
            counts = np.diff(rows_before[start : last + 2].clip(low, high))
            payload.require_whole()
            spans = _expand(payload, some[start : last + 1], counts, low - rows_before[start], deblocked)
            yield spans
            payload.touch(abs(int(spans.starts[-1] + spans.lengths[-1] - spans.starts[0])))


def _expand(
    payload: Source, runs: NDArray[np.void], counts: Integers, skipped: int, deblocked: bool
) -> Spans:
    """A span for each of `counts` members of each run, after passing over `skipped` members of the first."""
    total = int(counts.sum())

    def column(name: str) -> Integers:
        if len(runs) == 1:
            return np.full(total, runs[name][0])
        return runs[name].copy() if total == len(runs) else np.repeat(runs[name], counts)

    steps = np.arange(total) if len(runs) == 1 else expand_runs(counts)[1]
    steps[: counts[0]] += skipped
    shifts = steps * column("stride")
    kinds, files, blocks, offsets = column("kind"), column("file"), column("block"), column("offset")
    bad = kinds == Kind.BAD_BLOCK
    kinds[bad] = Kind.BLOCK
    if not deblocked:
        offsets += shifts
        if kinds.any():
            is_mark = kinds == Kind.MARK
            files += steps * is_mark
            blocks[is_mark & (steps > 0)] = 1
            steps[kinds != Kind.BLOCK] = 0
        blocks += steps
    starts, lengths, ones = column("position") + shifts, column("length"), np.ones(total, np.int64)
    if (empty := lengths == 0).any():
        # The position of a mark means nothing, and may lie outside the payload. Put it at the end of the span before.
        first = 0 if empty.all() else starts[empty.argmin()]
        starts[empty] = np.maximum.accumulate(np.where(empty, first, starts + lengths))[empty]
    return Spans(
        payload.array, int(files[0]), starts, lengths, ones, bad, blocks, offsets, kinds, column("tag"), files
    )


def spans_of_items(items: Iterable[bytes | TapeMark], size: int = CHUNK_BYTES) -> Iterator[Spans]:
    """Copies of blocks and tape marks that come one by one, about `size` bytes at a time. Their offsets are 0."""
    remaining, file, block = iter(items), 1, 1
    while True:
        data, room = bytearray(), size
        ends: list[int] = []
        marks: list[int] = []
        flagged: list[int] = []
        for item in remaining:
            if type(item) is bytes:
                data += item
            elif item is TAPE_MARK:
                marks.append(len(ends))
            elif isinstance(item, bytes | bytearray | memoryview | np.ndarray):
                data += memoryview(item)
                if getattr(item, "bad", False):
                    flagged.append(len(ends))
            else:
                raise TapeError(
                    f"cannot write a {type(item).__name__} to a tape; give bytes, or tapeio.TAPE_MARK"
                )
            ends.append(end := len(data))
            if end >= (room := room - _SPAN_BYTES):
                break
        if not ends:
            return
        edges, zeros = np.array([0, *ends]), np.zeros(len(ends), np.int64)
        kinds, bad = zeros.copy(), zeros.astype(np.bool_)
        kinds[marks], bad[flagged] = Kind.MARK, True
        files, blocks = numbering(kinds == Kind.MARK, file, block)
        array = np.frombuffer(data, np.uint8)
        yield Spans(
            array,
            file,
            edges[:-1],
            np.diff(edges),
            zeros + 1,
            bad,
            blocks[:-1],
            zeros,
            kinds,
            zeros,
            files[:-1],
        )
        file, block = int(files[-1]), int(blocks[-1])


def numbering(is_mark: Mask, file: int, block: int) -> tuple[Integers, Integers]:
    """The file and block numbers of blocks and marks that start at this file and block, and of what follows them."""
    rows = np.arange(len(is_mark) + 1)
    if not is_mark.any():
        return np.full(len(rows), file), rows + block
    after_mark = np.concatenate(([False], is_mark))
    file_starts = np.maximum.accumulate(np.where(after_mark, rows, 1 - block))
    return file + np.cumsum(after_mark), rows - file_starts + 1
