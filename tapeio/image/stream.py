"""A stream: the blocks or records of one tape file, with bulk and random access, and no trace of their container.

It keeps a compact index, in which a run of evenly spaced records is one row. `Stream.spans` unfolds that into tables
to work on, and `Stream.with_records` folds such tables into a new stream.
"""

from __future__ import annotations

from bisect import bisect_right
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import accumulate, chain, pairwise
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike

from tapeio.common.arrays import Bytes, Integers, Mask, expand_runs
from tapeio.common.errors import TapeError
from tapeio.common.findings import Place
from tapeio.containers.items import RUN, Kind, Record
from tapeio.containers.runs import Runs, in_chunks, joined, take, where
from tapeio.containers.spans import Spans, spans_of_runs
from tapeio.disk.source import CHUNK_BYTES, Source, Spool, release_pages

_GATHER_BYTES = 4 * CHUNK_BYTES
# Up to so many rows or runs, a plain loop is quicker than setting up arrays.
_FEW_ROWS = 4
_FEW_RUNS = 200
_BAD_BLOCK = int(Kind.BAD_BLOCK)


class Stream(Sequence[Record]):
    """Records in order. It is also their bytes laid end to end: a *position* counts bytes from 0 in that view.

    Args:
        payload: The bytes that hold the records.
        runs: A table of `items.RUN` that says where the records lie in the payload, and on the tape. Records
            from a loose file have block 0, and each has an offset of its own.
        source: The name of the input.
        file: The number of the tape file.
        name: The data set's name, from a label.
        loose: It is a disk file with no tape structure: one record, whose length means nothing.
        deblocked: The records of a run come from one block, and share its place. Otherwise each is a block.
        record_type: The class of the records that it gives.

    Attributes:
        size: The number of bytes in all the records.
    """

    def __init__(
        self,
        payload: Source,
        runs: Runs,
        *,
        source: str = "",
        file: int = 1,
        name: str | None = None,
        loose: bool = False,
        deblocked: bool = False,
        record_type: type[Record] = Record,
    ) -> None:
        self.source, self.file, self.name, self.loose = source, file, name, loose
        self._payload, self.runs, self._record_type = payload, runs, record_type
        # A tape can have thousands of short files, of which most are only glanced at. Such a one needs no arrays.
        first: Any = runs.item(0) if len(runs) else (0,) * 8 + (1,)
        _, _, self._first_position, length, count, _, _, _, block = first
        self._first_length = length if count else 0
        self._has_blocks = not loose and bool(block)
        self._deblocked = deblocked and self._has_blocks
        if len(runs) > _FEW_ROWS:
            sums = [(some["count"].sum(), some["count"] @ some["length"]) for some in in_chunks(runs)]
            self._count, self.size = (int(sum(column)) for column in zip(*sums, strict=True))
            return
        self._count, self.size = count, count * length
        for _, _, _, length, count, *_ in runs[1:].tolist() if len(runs) > 1 else ():
            self._count, self.size = self._count + count, self.size + count * length

    @cached_property
    def _first_records(self) -> Integers:
        return self._totals_before(lambda runs: runs["count"])

    @cached_property
    def _first_bytes(self) -> Integers:
        return self._totals_before(lambda runs: runs["count"] * runs["length"])

    def _totals_before(self, amounts: Callable[[Runs], Integers]) -> Integers:
        totals, row = np.zeros(len(self.runs) + 1, np.int64), 1
        for runs in in_chunks(self.runs):
            totals[row : row + len(runs)] = amounts(runs)
            row += len(runs)
        return totals.cumsum(out=totals)

    @classmethod
    def from_records(cls, records: Iterable[bytes], **identity: Any) -> Stream:
        """Make a stream of copies of some records.

        Args:
            records: The records. A `Record` keeps its flag and its place.
            **identity: `source`, `file`, `name` or `loose`, as for the class.
        """
        spool = Spool(identity.get("source", ""), limited=False)

        def runs() -> Iterator[tuple[int, ...]]:
            for number, data in enumerate(records, 1):
                record = data if isinstance(data, Record) else Record(data)
                position = spool.add(record)
                offset = position if record.offset is None else record.offset
                kind = Kind.BAD_BLOCK if record.bad else Kind.BLOCK
                file, block = record.file or identity.get("file", 1), record.block or number
                yield kind, offset, position, len(record), 1, len(record), 0, file, block

        table = np.fromiter(runs(), RUN)
        return cls(spool.finish(), table, **identity)

    # Other streams from this one

    @staticmethod
    def join(streams: Sequence[Stream]) -> Stream:
        """Lay streams end to end, for data that runs on past a tape mark or the end of a reel.

        Args:
            streams: At least one stream. `locate` leads back from a position in the result to one of them.
        """
        filled = [stream for stream in streams if stream.size] or streams[:1]
        return filled[0] if len(filled) == 1 else _Joined(filled)

    def with_records(self, pieces: Iterable[Spans], name: str | None = None) -> Stream:
        """Collect the records that were cut from this stream, under its name or a new one.

        They stay where they lie, unless some were pieced together elsewhere. Then all are copied to one place.
        """
        remaining, tables, payload = iter(pieces), [np.zeros(0, RUN)], self.payload
        for spans in remaining:
            if spans.data is not payload.array:
                so_far = self._with(np.concatenate(tables), deblocked=True)
                payload, runs = _copied(chain(so_far.spans(), [spans], remaining), self.source)
                tables = [runs]
                break
            tables.append(_runs_of(spans))
        return self._with(
            np.concatenate(tables), payload, name=name or self.name, loose=False, deblocked=True
        )

    def named(self, name: str | None) -> Stream:
        """The same records as a data set of that name."""
        return self if name == self.name else self._with(self.runs, name=name)

    def part(self, low: int, high: int) -> Stream:
        """The records from index `low` up to `high`, which keep their places on the tape."""
        if low >= high:
            return self._with(self.runs[:0])
        first, last = self._first_records.searchsorted((low, high - 1), "right") - 1
        runs = self.runs[first : last + 1].copy()
        skipped = low - self._first_records[first]
        runs["count"][-1] = high - self._first_records[last]
        runs["count"][0] -= skipped
        runs["position"][0] += skipped * runs["stride"][0]
        if not self._deblocked:
            runs["block"][0] += skipped * self._has_blocks
            runs["offset"][0] += skipped * runs["stride"][0]
        return self._with(runs)

    def of_length(self, length: int) -> Stream:
        """The records that have this many bytes."""
        return self._with(where(self.runs, lambda runs: runs["length"] == length))

    def after(self, position: int, stop: int | None = None) -> Stream:
        """The bytes from a position on, or up to `stop`. A record that either falls in is cut there."""
        position, stop = min(position, self.size), self.size if stop is None else min(stop, self.size)
        if (position, stop) == (0, self.size):
            return self
        if position >= stop:
            return self._with(self.runs[:0])
        holders, index, skip = self._locate(np.array([position, stop - 1]))
        first, last = (self._first_records[holders] + index).tolist()
        edges = sorted({first, first + 1, last, last + 1})
        runs = np.concatenate([self.part(low, high).runs for low, high in pairwise(edges)])
        runs["length"][-1] = skip[1] + 1
        runs["length"][0] -= skip[0]
        runs["position"][0] += skip[0]
        runs["offset"][0] += skip[0] * (not self._has_blocks)
        return self._with(runs)

    def cut(
        self, starts: ArrayLike, lengths: ArrayLike, counts: ArrayLike = 1, doubtful: ArrayLike = False
    ) -> Stream:
        """Make new records of this stream's bytes, wherever its own records end.

        Args:
            starts: The position of each group of records, in rising order.
            lengths: The length of the records in each group, or in all.
            counts: How many lie back to back in each group, or in all.
            doubtful: Which groups to flag. A record with a byte of a bad block is flagged anyway.

        Returns:
            The records. Each has the place of the block in which it starts.
        """
        columns = np.broadcast_arrays(np.atleast_1d(starts), lengths, counts, doubtful)
        first, length, count, doubt = (each[columns[2] > 0].astype(np.int64) for each in columns)
        if not len(first):
            return self.with_records([])
        # Split the groups at the edges of blocks, so that the records of each share one place and one flag.
        # A record that lies across an edge gets a group to itself.
        edges = self._edges()
        holder = np.maximum(first.searchsorted(edges, "right") - 1, 0)
        into = np.clip(edges - first[holder], 0, (length * count)[holder])
        before, rest = np.divmod(into, np.maximum(length[holder], 1))
        numbers = np.concatenate(([0], np.cumsum(count)))
        splits = np.sort(
            np.concatenate((numbers, numbers[holder] + before, numbers[holder] + before + (rest > 0)))
        )
        splits = splits[np.diff(splits, prepend=-1) > 0]
        group = numbers.searchsorted(splits[:-1], "right") - 1
        length, count = length[group], np.diff(splits)
        positions = first[group] + (splits[:-1] - numbers[group]) * length

        holders, index, skip = self._locate(positions)
        runs, payload = self.runs.take(holders), self.payload
        shift = index * runs["stride"]
        runs["position"] += shift + skip
        if not self._has_blocks:
            runs["offset"], runs["block"] = runs["offset"] + shift + skip, 0
        elif not self._deblocked:
            runs["offset"], runs["block"] = runs["offset"] + shift, runs["block"] + index
        if rest.any():
            payload, runs["position"] = _copied(self.spans(), self.source)[0], positions
        is_bad = (doubt[group] > 0) | self.touches_bad(positions, length * count)
        runs["kind"] = np.where(is_bad, Kind.BAD_BLOCK, Kind.BLOCK)
        runs["length"], runs["stride"], runs["count"] = length, length, count
        return self._with(runs, payload, loose=False, deblocked=True)

    def _edges(self) -> Integers:
        """The positions at which the bytes may pass to another block, or jump in the payload."""
        runs = self.runs
        is_unbroken = (runs["stride"] == runs["length"]) & (self._deblocked or not self._has_blocks)
        holders, steps = expand_runs(np.where(is_unbroken, 1, runs["count"]))
        return np.asarray(self._first_bytes[holders] + steps * runs["length"][holders])

    def _with(self, runs: Runs, payload: Source | None = None, **changes: Any) -> Stream:
        same = {"source": self.source, "file": self.file, "name": self.name, "loose": self.loose}
        return Stream(payload or self._payload, runs, **{**same, "deblocked": self._deblocked, **changes})

    @property
    def payload(self) -> Source:
        """The bytes that `runs` points into. Asking for them is a TapeError once the tape is closed, or has shrunk."""
        if self._payload.closed:
            raise TapeError(f"{self.source} is closed; read its records inside the `with` block")
        self._payload.require_whole()
        return self._payload

    # Record by record

    def __len__(self) -> int:
        return self._count

    @overload
    def __getitem__(self, index: int) -> Record: ...
    @overload
    def __getitem__(self, index: slice) -> list[Record]: ...
    def __getitem__(self, index: int | slice) -> Record | list[Record]:
        if isinstance(index, slice):
            return [self[number] for number in range(len(self))[index]]
        index = range(len(self))[index]
        run = int(self._first_records.searchsorted(index, "right")) - 1
        row: Any = self.runs.item(run)
        return self._record(self.payload, row, index - self._first_records.item(run), self.size)

    def opening(self, count: int, longest: int) -> Iterator[Record]:
        """The first `count` records, each cut to `longest` bytes. For a few, this is far quicker than iterating."""
        payload = self.payload
        payload.touch(min(self.size, CHUNK_BYTES))  # the system also maps the pages that follow
        for run in self.runs[:count].tolist():
            for index in range(min(run[4], count)):
                yield self._record(payload, run, index, longest)
                count -= 1

    def _record(self, payload: Source, run: tuple[int, ...], index: int, longest: int) -> Record:
        kind, offset, position, length, _, stride, _, file, block = run
        start, step = position + index * stride, 0 if self._deblocked else index
        payload.touch(stride if length <= longest else longest)
        data, number = (
            payload.data[start : start + min(length, longest)],
            block + step if self._has_blocks else None,
        )
        return self._record_type(data, kind == _BAD_BLOCK, file, number, offset + step * stride)

    def __iter__(self) -> Iterator[Record]:
        return chain.from_iterable(spans.records(self._record_type) for spans in self.spans(CHUNK_BYTES // 4))

    # In bulk

    def spans(self, size: int = CHUNK_BYTES) -> Iterator[Spans]:
        """The records as tables with a row for each, about `size` bytes at a time."""
        for spans in spans_of_runs(self.payload, self.runs, size, deblocked=self._deblocked):
            yield spans if self._has_blocks else replace(spans, blocks=np.zeros_like(spans.blocks))

    def done_with(self, size: int) -> None:
        """Say that so many more bytes of a long view from `read` have been used, so that memory use stays flat."""
        self.payload.touch(size)
        if size >= CHUNK_BYTES // 4 and len(self.runs) > _FEW_RUNS:
            release_pages(self.runs)

    @cached_property
    def lengths(self) -> Integers:
        """The length of each record."""
        return np.repeat(self.runs["length"], self.runs["count"])

    @cached_property
    def starts(self) -> Integers:
        """The position of each record."""
        return np.cumsum(self.lengths) - self.lengths

    @cached_property
    def bad(self) -> Mask:
        """Whether each record came from a bad block."""
        return np.repeat(self.runs["kind"] == Kind.BAD_BLOCK, self.runs["count"])

    @cached_property
    def _bad_runs(self) -> Integers:
        return np.flatnonzero(
            np.concatenate([runs["kind"] == Kind.BAD_BLOCK for runs in in_chunks(self.runs)])
        )

    @cached_property
    def bad_count(self) -> int:
        """How many records came from bad blocks."""
        return int(self.runs["count"][self._bad_runs].sum())

    def length_counts(self) -> dict[int, int]:
        """How many records there are of each length, shortest first. Cheap even for millions of records."""
        if len(self.runs) == 1:  # as in most of a tape's thousands of short files
            return {self.runs["length"].item(): self._count}
        totals: Counter[int] = Counter()
        for runs in in_chunks(self.runs):
            # Nearly every run is of one record where there are many, and counting those needs only a plain sort.
            lengths, counts = np.unique(runs["length"], return_counts=True)
            several = runs.compress(runs["count"] != 1)
            np.add.at(counts, lengths.searchsorted(several["length"]), several["count"] - 1)
            totals.update(dict(zip(lengths.tolist(), counts.tolist(), strict=True)))
        return dict(sorted(totals.items()))

    def batches(self, size: int = CHUNK_BYTES) -> Iterator[tuple[int, Bytes, bool]]:
        """Go through every record, about `size` bytes at a time.

        Returns:
            For each group of records of one length: the index of the first, a view with a record a row, and whether
                they are bad.
        """
        first = 0
        for run in self.runs:
            kind, _, position, length, count, stride, *_ = run.item()
            step = max(1, size // max(stride, 16))
            for row in range(0, count, step):
                rows = self.payload.strided(position + row * stride, min(step, count - row), length, stride)
                yield first + row, rows, kind == Kind.BAD_BLOCK
            first += count

    def read(self, position: int = 0, size: int | None = None) -> Bytes:
        """Read bytes, across the ends of records.

        Args:
            position: Where to start.
            size: How many bytes. By default, all the rest.

        Returns:
            The bytes, fewer at the stream's end. It may be a read-only view.
        """
        position = max(0, int(position))
        end = self.size if size is None else min(self.size, position + int(size))
        payload = self.payload
        if position < end <= self._first_length:
            payload.touch(end - position)
            return payload.array[self._first_position + position : self._first_position + end]
        parts = []
        run = first = 0
        if position and len(self.runs) > 1:
            run = int(self._first_bytes.searchsorted(position, "right")) - 1
            first = self._first_bytes.item(run)
        if run + _FEW_RUNS < len(self.runs) and self._first_bytes[run + _FEW_RUNS] < end:
            return self._read_many(position, end)
        while position < end:
            _, _, base, length, count, stride, _, _, _ = self.runs.item(run)
            stop = min(end, first + length * count)
            while position < stop:
                index, skip = divmod(position - first, length)
                start, whole = base + index * stride + skip, 0 if skip else (stop - position) // length
                if whole > 1:
                    parts.append(payload.strided(start, whole, length, stride))
                else:
                    parts.append(payload.array[start : start + min(length - skip, stop - position)])
                    payload.touch(stride if whole else len(parts[-1]))
                position += parts[-1].size
            run, first = run + 1, first + length * count
        if len(parts) == 1:
            return parts[0].ravel()
        return np.concatenate(parts, axis=None) if parts else np.zeros(0, np.uint8)

    def _read_many(self, position: int, end: int) -> Bytes:
        """`read`, for bytes that lie in many runs. Their records are joined in one step."""
        holders, index, skip = self._locate(np.array([position, end - 1]))
        runs = self.runs[holders[0] : holders[1] + 1]
        counts = runs["count"].copy()
        counts[-1] = index[1] + 1
        counts[0] -= index[0]
        owners, steps = expand_runs(counts)
        steps[: counts[0]] += index[0]
        starts, lengths = runs["position"][owners] + steps * runs["stride"][owners], runs["length"][owners]
        starts[0], lengths[0], lengths[-1] = starts[0] + skip[0], lengths[0] - skip[0], skip[1] + 1
        self._payload.touch(end - position)
        unplaced = np.zeros_like(starts)
        return Spans(
            self._payload.array, self.file, starts, lengths, unplaced + 1, unplaced > 0, unplaced, unplaced
        ).joined()

    def rows(self, positions: ArrayLike, size: int) -> Bytes:
        """Gather bytes from many places at once.

        Args:
            positions: Where each row starts.
            size: The bytes in a row.

        Returns:
            A new array with a row for each position. Bytes past the stream's end are zero.
        """
        wanted = np.asarray(positions, np.int64)
        rows = np.zeros((len(wanted), size), np.uint8)
        if not rows.size or not self.size:
            return rows
        singly = wanted >= 0
        if len(wanted) > _FEW_ROWS:
            singly[self._gather(wanted, rows)] = False
        for row in singly.nonzero()[0].tolist():
            data = self.read(wanted[row], size)
            rows[row, : len(data)] = data
            # The system also maps the pages around each row.
            self.done_with(min(abs(wanted.item(row) - wanted.item(row - 1)), _GATHER_BYTES))
        return rows

    def _gather(self, wanted: Integers, rows: Bytes) -> Integers:
        """Fill in the rows that lie within one record, and say which those are."""
        (holders, index, skip), size = self._locate(wanted), rows.shape[1]
        runs = take(self.runs, holders)
        direct = np.flatnonzero((skip + size <= runs["length"]) & (wanted >= 0) & (wanted < self.size))
        if len(direct):
            payload = self.payload
            windows = np.ndarray((payload.size - size + 1, size), np.uint8, payload.array, strides=(1, 1))
            places = (runs["position"] + index * runs["stride"] + skip)[direct]
            regions = places // _GATHER_BYTES
            edges = [0, *((regions[1:] != regions[:-1]).nonzero()[0] + 1).tolist(), len(places)]
            for low, high in pairwise(edges):
                rows[direct[low:high]] = windows[places[low:high]]
                # The system also maps the pages around a row, so a further region counts in full.
                payload.touch(_GATHER_BYTES if low else int(np.ptp(places[:high])) + size)
        return direct

    def is_blank(self, start: int, stop: int) -> bool:
        """Whether the bytes from one position up to another are all alike, as padding is."""
        first = self.read(start, 1)
        chunks = (self.read(at, min(CHUNK_BYTES, stop - at)) for at in range(start, stop, CHUNK_BYTES))
        return all((chunk == first).all() for chunk in chunks)

    def touches_bad(self, positions: ArrayLike, sizes: ArrayLike) -> Mask:
        """Find which spans of bytes were not read soundly.

        Args:
            positions: Where each span starts.
            sizes: The length of each, or one length for all.

        Returns:
            Whether each holds a byte of a bad block, or has an empty bad block inside it.
        """
        starts = np.asarray(positions, np.int64)
        bad = self._bad_runs
        begun = self._first_bytes[bad].searchsorted(starts + np.asarray(sizes, np.int64), "left")
        ended = self._first_bytes[bad + 1].searchsorted(starts, "right")
        return np.asarray(begun > ended)

    # Where a position lies

    def block_numbers(self, positions: ArrayLike) -> Integers:
        """The number, in its tape file, of the block in which the record at each position starts."""
        holders, index, _ = self._locate(np.asarray(positions, np.int64))
        return np.asarray(self.runs["block"][holders] + index * (self._has_blocks and not self._deblocked))

    def at_block_edge(self, position: int) -> bool:
        """Whether a block or a file starts or ends at this position."""
        stream, within = self.locate(position)
        return within in (0, stream.size) or bool(np.diff(stream.block_numbers([within - 1, within]))[0])

    def locate(self, position: int) -> tuple[Stream, int]:
        """Which of the streams given to `join` holds a position, and the position within it; or else this one."""
        return self, position

    def file_end(self, position: int) -> int:
        """Where the stream ends that `locate` gives for this position."""
        stream, within = self.locate(position)
        return position - within + stream.size

    def place(self, position: int = 0) -> Place:
        """Where a position lies, for a finding: its block and that block's offset, or its offset in a loose file."""
        if self.loose:
            return Place(int(position + self.runs["offset"][:1].sum()), self.file)
        if not self.size:
            return Place(file=self.file)
        position = min(max(int(position), 0), self.size - 1)
        run = int(self._first_bytes.searchsorted(position, "right")) - 1
        _, offset, _, length, _, stride, _, file, block = self.runs[run].item()
        step, skip = (0, 0) if self._deblocked else divmod(position - int(self._first_bytes[run]), length)
        if self._has_blocks:
            return Place(offset + step * stride, file, block + step)
        return Place(offset + step * stride + skip, file)

    def _locate(self, positions: Integers) -> tuple[Integers, Integers, Integers]:
        """For each position: the index of its run, the record within the run, and the byte within the record."""
        positions = np.maximum(np.minimum(positions, self.size - 1), 0)
        holders = np.minimum(self._first_bytes.searchsorted(positions, "right"), len(self.runs)) - 1
        is_large = len(self.runs) > _FEW_RUNS
        lengths = np.maximum(
            take(self.runs, holders)["length"] if is_large else self.runs["length"][holders], 1
        )
        index, skip = np.divmod(positions - self._first_bytes[holders], lengths)
        return holders, index, skip

    def __repr__(self) -> str:
        return f"<Stream of {len(self):,} records, {self.size:,} bytes: file {self.file} of {self.source!r}>"


class _Joined(Stream):
    """Streams laid end to end. Files of one image stay where they lie, and others are copied to one place."""

    def __init__(self, streams: Sequence[Stream]) -> None:
        first = streams[0]
        if all(each.payload is first.payload and each._deblocked == first._deblocked for each in streams):
            payload, runs = first.payload, joined(each.runs for each in streams)
            deblocked = first._deblocked
        else:
            payload, runs = _copied(chain.from_iterable(each.spans() for each in streams), first.source)
            deblocked = True
        super().__init__(
            payload, runs, source=first.source, file=first.file, name=first.name, deblocked=deblocked
        )
        self._streams, self._stream_starts = streams, [0, *accumulate(each.size for each in streams[:-1])]

    def locate(self, position: int) -> tuple[Stream, int]:
        index = max(bisect_right(self._stream_starts, position) - 1, 0)
        return self._streams[index], position - self._stream_starts[index]

    def place(self, position: int = 0) -> Place:
        stream, within = self.locate(position)
        return stream.place(within)


def _copied(pieces: Iterable[Spans], name: str) -> tuple[Source, Runs]:
    """A new payload with the records back to back, and the runs that find them there."""
    spool, tables = Spool(name, limited=False), [np.zeros(0, RUN)]
    for spans in pieces:
        sizes = spans.lengths * spans.counts
        tables.append(_runs_of(replace(spans, starts=spool.add(spans.joined()) + np.cumsum(sizes) - sizes)))
    return spool.finish(), np.concatenate(tables)


def _runs_of(spans: Spans) -> Runs:
    """Records as a table of runs. Evenly spaced neighbours with the same block, length and flag make one run."""
    steps = np.diff(spans.starts)
    same_run = np.diff(spans.offsets) == steps * (spans.blocks[1:] == 0)
    for column in (spans.blocks, spans.lengths, spans.bad):
        same_run &= column[1:] == column[:-1]
    same_run &= (spans.counts[1:] == 1) & (spans.counts[:-1] == 1)
    same_run[1:] &= ~same_run[:-1] | (steps[1:] == steps[:-1])
    firsts = np.flatnonzero(np.concatenate(([True], ~same_run))[: len(spans)])
    members = np.diff(firsts, append=len(spans))
    runs = np.zeros(len(firsts), RUN)
    runs["kind"] = np.where(spans.bad[firsts], Kind.BAD_BLOCK, Kind.BLOCK)
    runs["offset"], runs["position"] = spans.offsets[firsts], spans.starts[firsts]
    runs["length"] = spans.lengths[firsts]
    runs["count"] = members * spans.counts[firsts]
    runs["stride"] = np.where(members > 1, np.append(steps, 0)[firsts], runs["length"])
    runs["file"], runs["block"] = spans.files[firsts], spans.blocks[firsts]
    return runs
