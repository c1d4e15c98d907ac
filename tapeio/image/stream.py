"""A stream: the records of one tape file, with bulk and random access, and no trace of their container."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tapeio.common.arrays import Bytes, Integers, Mask
from tapeio.common.errors import TapeError
from tapeio.common.findings import Place
from tapeio.containers.items import RUN, Kind, Record
from tapeio.disk.source import CHUNK_BYTES, Source, Spool
from tapeio.image.runs import each_run, plain_rows, run_rows

_GATHER_BYTES = 4 * CHUNK_BYTES


class Stream(Sequence[Record]):
    """Records in order. It is also their bytes laid end to end: a *position* counts bytes from 0 in that view.

    Args:
        payload: The bytes that hold the records.
        runs: A table of `items.RUN` that says where the records lie in the payload, and on the tape.
        source: The name of the input.
        file: The number of the tape file.
        name: The data set's name, from a label.
        loose: It is a disk file with no tape structure: one record, whose length means nothing.
        deblocked: The records of a run come from one block, and share its place. Otherwise each is a block.
        record_type: The class of the records that it gives.

    Attributes:
        size: The number of bytes in all the records.
        first_records: The index of each run's first record, and then the number of records.
    """

    def __init__(
        self,
        payload: Source,
        runs: NDArray[np.void],
        *,
        source: str = "",
        file: int = 1,
        name: str | None = None,
        loose: bool = False,
        deblocked: bool = False,
        record_type: type[Record] = Record,
    ) -> None:
        self.source, self.file, self.name, self.loose = source, file, name, loose
        self._payload, self.runs, self._deblocked, self._record_type = payload, runs, deblocked, record_type
        self.first_records = np.concatenate(([0], np.cumsum(runs["count"])))
        self._first_bytes = np.concatenate(([0], np.cumsum(runs["count"] * runs["length"])))
        self.size = int(self._first_bytes[-1])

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

    def named(self, name: str | None) -> Stream:
        """The same records as a data set of that name."""
        return self if name == self.name else self._with(self.runs, name)

    def part(self, low: int, high: int) -> Stream:
        """The records from index `low` up to `high`, which keep their places on the tape."""
        if low >= high:
            return self._with(self.runs[:0], self.name)
        first, last = self.first_records.searchsorted((low, high - 1), "right") - 1
        runs = self.runs[first : last + 1].copy()
        skipped = low - self.first_records[first]
        runs["count"][-1] = high - self.first_records[last]
        runs["count"][0] -= skipped
        runs["position"][0] += skipped * runs["stride"][0]
        if not self._deblocked:
            runs["block"][0] += skipped
            runs["offset"][0] += skipped * runs["stride"][0]
        return self._with(runs, self.name)

    def _with(self, runs: NDArray[np.void], name: str | None) -> Stream:
        return Stream(
            self._payload,
            runs,
            source=self.source,
            file=self.file,
            name=name,
            loose=self.loose,
            deblocked=self._deblocked,
        )

    @property
    def payload(self) -> Source:
        """The bytes that `runs` points into. Asking for them is a TapeError once the tape is closed, or has shrunk."""
        if self._payload.closed:
            raise TapeError(f"{self.source} is closed; read its records inside the `with` block")
        self._payload.require_whole()
        return self._payload

    # Record by record

    def __len__(self) -> int:
        return int(self.first_records[-1])

    @overload
    def __getitem__(self, index: int) -> Record: ...
    @overload
    def __getitem__(self, index: slice) -> list[Record]: ...
    def __getitem__(self, index: int | slice) -> Record | list[Record]:
        if isinstance(index, slice):
            return [self[number] for number in range(len(self))[index]]
        index = range(len(self))[index]
        run = int(self.first_records.searchsorted(index, "right")) - 1
        (record,) = self._records([self.runs.item(run)], (index - self.first_records.item(run),))
        return record

    def __iter__(self) -> Iterator[Record]:
        return self._records(plain_rows(self.runs))

    def _records(self, runs: Iterable[Sequence[int]], only: Sequence[int] = ()) -> Iterator[Record]:
        """The records of each run, or `only` those with these indices in it."""
        make, loose, deblocked = self._record_type, self.loose, self._deblocked
        for kind, offset, position, length, count, stride, _, file, block in runs:
            bad = kind == Kind.BAD_BLOCK
            for index in only or range(count):
                payload, start, step = self.payload, position + index * stride, 0 if deblocked else index
                payload.touch(stride)
                data = payload.data[start : start + length]
                yield make(data, bad, file, None if loose else block + step, offset + step * stride)

    # In bulk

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

    @property
    def bad_count(self) -> int:
        """How many records came from bad blocks."""
        return int(self.runs["count"][self.runs["kind"] == Kind.BAD_BLOCK].sum())

    def length_counts(self) -> dict[int, int]:
        """How many records there are of each length, shortest first. Cheap even for millions of records."""
        # Nearly every run is of one record where there are many, and counting those needs only a plain sort.
        lengths, counts = np.unique(self.runs["length"], return_counts=True)
        several = self.runs.compress(self.runs["count"] != 1)
        np.add.at(counts, lengths.searchsorted(several["length"]), several["count"] - 1)
        return dict(zip(lengths.tolist(), counts.tolist(), strict=True))

    def batches(self, size: int = CHUNK_BYTES) -> Iterator[tuple[int, Bytes, bool]]:
        """Go through every record, about `size` bytes at a time.

        Returns:
            For each group of records of one length: the index of the first, a view with a record a row, and whether
                they are bad.
        """
        first = 0
        for run in each_run(self.runs):
            for rows in run_rows(self.payload, run, size):
                yield first, rows, run.kind == Kind.BAD_BLOCK
                first += len(rows)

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
        parts = []
        run = int(self._first_bytes.searchsorted(position, "right")) - 1
        while position < end:
            _, _, base, length, count, stride, *_ = self.runs[run].item()
            first = int(self._first_bytes[run])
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
            run += 1
        if len(parts) == 1:
            return parts[0].ravel()
        return np.concatenate(parts, axis=None) if parts else np.zeros(0, np.uint8)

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
        runs, index, skip = self._locate(wanted)
        within_one = (skip + size <= runs["length"]) & (wanted >= 0) & (wanted < self.size)
        for row in np.flatnonzero(~within_one & (wanted >= 0)).tolist():
            data = self.read(wanted[row], size)
            rows[row, : len(data)] = data
        direct = np.flatnonzero(within_one)
        if len(direct):
            payload = self.payload
            windows = np.ndarray((payload.size - size + 1, size), np.uint8, payload.array, strides=(1, 1))
            places = (runs["position"] + index * runs["stride"] + skip)[direct]
            regions = places // _GATHER_BYTES
            edges = [0, *((regions[1:] != regions[:-1]).nonzero()[0] + 1).tolist(), len(places)]
            for low, high in pairwise(edges):
                rows[direct[low:high]] = windows[places[low:high]]
                payload.touch(int(np.ptp(places[low:high])) + size)
        return rows

    def touches_bad(self, positions: ArrayLike, sizes: ArrayLike) -> Mask:
        """Find which spans of bytes were not read soundly.

        Args:
            positions: Where each span starts.
            sizes: The length of each, or one length for all.

        Returns:
            Whether each holds a byte of a bad block, or has an empty bad block inside it.
        """
        starts = np.asarray(positions, np.int64)
        bad = np.flatnonzero(self.runs["kind"] == Kind.BAD_BLOCK)
        begun = self._first_bytes[bad].searchsorted(starts + np.asarray(sizes, np.int64), "left")
        ended = self._first_bytes[bad + 1].searchsorted(starts, "right")
        return np.asarray(begun > ended)

    def block_numbers(self, positions: ArrayLike) -> Integers:
        """The number, in its tape file, of the block in which the record at each position starts."""
        runs, index, _ = self._locate(np.asarray(positions, np.int64))
        return np.asarray(runs["block"] + (0 if self._deblocked else index))

    def place(self, position: int = 0) -> Place:
        """Where a position lies, for a finding: its block and that block's offset, or its offset in a loose file."""
        if self.loose:
            return Place(int(position), self.file)
        if not self.size:
            return Place(file=self.file)
        position = min(max(int(position), 0), self.size - 1)
        run = int(self._first_bytes.searchsorted(position, "right")) - 1
        _, offset, _, length, _, stride, _, file, block = self.runs[run].item()
        step = 0 if self._deblocked else (position - int(self._first_bytes[run])) // length
        return Place(offset + step * stride, file, block + step)

    def _locate(self, positions: Integers) -> tuple[NDArray[np.void], Integers, Integers]:
        """For each position: its run, the record within the run, and the byte within the record."""
        positions = np.maximum(np.minimum(positions, self.size - 1), 0)
        which = np.minimum(self._first_bytes.searchsorted(positions, "right"), len(self.runs)) - 1
        runs = self.runs.take(which)
        index, skip = np.divmod(positions - self._first_bytes[which], np.maximum(runs["length"], 1))
        return runs, index, skip

    def __repr__(self) -> str:
        return f"<Stream of {len(self):,} records, {self.size:,} bytes: file {self.file} of {self.source!r}>"
