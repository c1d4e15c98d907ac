"""A stream: the records of one tape file, with bulk and random access, and no trace of their container."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any, overload

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike, NDArray

from tapeio.common.arrays import Bytes, Integers
from tapeio.common.errors import TapeError
from tapeio.common.findings import Place
from tapeio.containers.items import RUN, Kind, Record
from tapeio.disk.source import CHUNK_BYTES, Source, Spool

_GATHER_BYTES = 4 * CHUNK_BYTES


class Stream(Sequence[Record]):
    """Records in order. It is also their bytes laid end to end: a *position* counts bytes from 0 in that view.

    `source` is the name of the input, `file` the tape file's number, and `name` the data set's, from a label.
    A `loose` stream is a disk file with no tape structure: it has one record, whose length means nothing.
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
        record_type: type[Record] = Record,
    ) -> None:
        self.source, self.file, self.name, self.loose = source, file, name, loose
        self._payload, self._runs, self._record_type = payload, runs, record_type
        self._first_record = np.concatenate(([0], np.cumsum(runs["count"])))
        self._first_byte = np.concatenate(([0], np.cumsum(runs["count"] * runs["length"])))
        self.size = int(self._first_byte[-1])

    @classmethod
    def from_records(cls, records: Iterable[bytes], **identity: Any) -> Stream:
        """A stream of copies of the records. A `Record` keeps its flag and its place."""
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
        return Stream(
            self._payload, self._runs, source=self.source, file=self.file, name=name, loose=self.loose
        )

    # Record by record

    def __len__(self) -> int:
        return int(self._first_record[-1])

    @overload
    def __getitem__(self, index: int) -> Record: ...
    @overload
    def __getitem__(self, index: slice) -> list[Record]: ...
    def __getitem__(self, index: int | slice) -> Record | list[Record]:
        if isinstance(index, slice):
            return [self[number] for number in range(len(self))[index]]
        index = range(len(self))[index]
        run = int(self._first_record.searchsorted(index, "right")) - 1
        return self._record(self._runs[run].item(), index - int(self._first_record[run]))

    def __iter__(self) -> Iterator[Record]:
        for run in each_run(self._runs):
            for index in range(run[4]):
                yield self._record(run, index)

    def _record(self, run: tuple[int, ...], index: int) -> Record:
        kind, offset, position, length, _, stride, _, file, block = run
        payload = self._open_payload()
        payload.touch(stride)
        start = position + index * stride
        data = payload.data[start : start + length]
        number = None if self.loose else block + index
        return self._record_type(data, kind == Kind.BAD_BLOCK, file, number, offset + index * stride)

    # In bulk

    @cached_property
    def lengths(self) -> Integers:
        """The length of each record."""
        return np.repeat(self._runs["length"], self._runs["count"])

    @cached_property
    def starts(self) -> Integers:
        """The position of each record."""
        return np.cumsum(self.lengths) - self.lengths

    @cached_property
    def bad(self) -> NDArray[np.bool_]:
        """Whether each record came from a bad block."""
        return np.repeat(self._runs["kind"] == Kind.BAD_BLOCK, self._runs["count"])

    @property
    def bad_count(self) -> int:
        return int(self._runs["count"][self._runs["kind"] == Kind.BAD_BLOCK].sum())

    def length_counts(self) -> dict[int, int]:
        """How many records there are of each length, shortest first. Cheap even for millions of records."""
        lengths, which = np.unique(self._runs["length"], return_inverse=True)
        counts = np.bincount(which, self._runs["count"], len(lengths)).astype(np.int64)
        return dict(zip(lengths.tolist(), counts.tolist(), strict=True))

    def batches(self, size: int = CHUNK_BYTES) -> Iterator[tuple[int, Bytes, bool]]:
        """Every record, as (index of the first, a view with a record a row, bad), about `size` bytes at a time."""
        first = 0
        for run in each_run(self._runs):
            for rows in run_rows(self._open_payload(), run, size):
                yield first, rows, run[0] == Kind.BAD_BLOCK
                first += len(rows)

    def read(self, position: int = 0, size: int | None = None) -> Bytes:
        """Bytes from a position on, across records; fewer at the end. It may be a read-only view."""
        position = max(0, int(position))
        end = self.size if size is None else min(self.size, position + int(size))
        payload = self._open_payload()
        parts = []
        run = int(self._first_byte.searchsorted(position, "right")) - 1
        while position < end:
            _, _, base, length, count, stride, *_ = self._runs[run].item()
            first = int(self._first_byte[run])
            stop = min(end, first + length * count)
            while position < stop:
                index, skip = divmod(position - first, length)
                whole = 0 if skip else (stop - position) // length
                taken = length if whole else min(length - skip, stop - position)
                parts.append(
                    payload.strided(
                        base + index * stride + skip, whole or 1, taken, stride if whole else taken
                    )
                )
                position += parts[-1].size
            run += 1
        if len(parts) == 1:
            return parts[0].reshape(-1)
        return np.concatenate(parts, axis=None) if parts else np.zeros(0, np.uint8)

    def rows(self, positions: ArrayLike, size: int) -> Bytes:
        """A new array with `size` bytes from each position as a row. Bytes past the stream's end are zero."""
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
            payload = self._open_payload()
            windows = sliding_window_view(payload.array, size)
            places = (runs["position"] + index * runs["stride"] + skip)[direct]
            edges = [0, *(np.flatnonzero(np.diff(places // _GATHER_BYTES)) + 1).tolist(), len(places)]
            for low, high in pairwise(edges):
                rows[direct[low:high]] = windows[places[low:high]]
                payload.touch(int(np.ptp(places[low:high])) + size)
        return rows

    def touches_bad(self, positions: ArrayLike, sizes: ArrayLike) -> NDArray[np.bool_]:
        """Whether each span holds a byte of a bad block, or has an empty bad block inside it."""
        starts = np.asarray(positions, np.int64)
        bad = np.flatnonzero(self._runs["kind"] == Kind.BAD_BLOCK)
        begun = self._first_byte[bad].searchsorted(starts + np.asarray(sizes, np.int64), "left")
        ended = self._first_byte[bad + 1].searchsorted(starts, "right")
        return np.asarray(begun > ended)

    def block_numbers(self, positions: ArrayLike) -> Integers:
        """The number, in its tape file, of the block in which the record at each position starts."""
        runs, index, _ = self._locate(np.asarray(positions, np.int64))
        return np.asarray(runs["block"] + index)

    def place(self, position: int = 0) -> Place:
        """Where a position lies, for a finding: its block and that block's offset, or its offset in a loose file."""
        if self.loose:
            return Place(int(position), self.file)
        if not self.size:
            return Place(file=self.file)
        runs, index, _ = self._locate(np.array([position], np.int64))
        run, step = runs[0], int(index[0])
        return Place(int(run["offset"] + step * run["stride"]), int(run["file"]), int(run["block"]) + step)

    def _locate(self, positions: Integers) -> tuple[NDArray[np.void], Integers, Integers]:
        """For each position: its run, the record within the run, and the byte within the record."""
        positions = positions.clip(0, max(self.size - 1, 0))
        which = (self._first_byte.searchsorted(positions, "right") - 1).clip(0, len(self._runs) - 1)
        runs = self._runs[which]
        index, skip = np.divmod(positions - self._first_byte[which], np.maximum(runs["length"], 1))
        return runs, index, skip

    def _open_payload(self) -> Source:
        if self._payload.closed:
            raise TapeError(f"{self.source} is closed; read its records inside the `with` block")
        return self._payload

    def __repr__(self) -> str:
        return f"<Stream of {len(self):,} records, {self.size:,} bytes: file {self.file} of {self.source!r}>"


def each_run(runs: NDArray[np.void]) -> Iterator[tuple[int, ...]]:
    """The runs as tuples of plain integers, which are far quicker to use one by one than NumPy's."""
    for start in range(0, len(runs), 4096):
        yield from runs[start : start + 4096].tolist()


def run_rows(payload: Source, run: tuple[int, ...], size: int = CHUNK_BYTES) -> Iterator[Bytes]:
    """The objects of a run as views, a row each, about `size` bytes at a time."""
    _, _, position, length, count, stride, *_ = run
    step = max(1, size // max(stride, 16))
    for first in range(0, count, step):
        yield payload.strided(position + first * stride, min(step, count - first), length, stride)
