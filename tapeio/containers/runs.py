"""Keeping and reading a table of `RUN` in little memory.

Where block lengths vary, the table has a row for each block, and may be as large as the image. So a large one lies in
a mapped temporary file. Any NumPy operation works on it, but one on a whole column brings all of the file into memory.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from tapeio.common.arrays import Integers, Mask
from tapeio.containers.items import RUN, Kind
from tapeio.disk.source import Spool, release_pages

Runs = NDArray[np.void]

_RUNS_AT_ONCE = 1 << 14
_FEW_RUNS = 16
_RESIDENT_BYTES = 4 << 20


class RunSpool:
    """Collects a table, in memory while it is small."""

    def __init__(self, name: str = "") -> None:
        self._spool = Spool(f"the index of {name or 'the tape'}", limited=False)

    def add(self, runs: Runs) -> None:
        self._spool.add(np.ascontiguousarray(runs).view(np.uint8))

    def finish(self) -> Runs:
        """The table, which is read-only."""
        return np.ndarray(self._spool.size // RUN.itemsize, RUN, self._spool.finish().data)


def in_chunks(runs: Runs) -> Iterator[Runs]:
    """The table in slices, of which there is at least one. The pages that have been passed are released."""
    for first in range(0, len(runs) or 1, _RUNS_AT_ONCE):
        chunk = runs[first : first + _RUNS_AT_ONCE]
        yield chunk
        # Going by the address also releases a table that is read as many short ones, a tape file each.
        if len(chunk) > _FEW_RUNS and chunk.ctypes.data % _RESIDENT_BYTES + chunk.nbytes >= _RESIDENT_BYTES:
            release_pages(runs)


def take(runs: Runs, rows: Integers) -> Runs:
    """A copy of these rows. As long as they rise, the pages that have been passed are released."""
    if len(runs) <= _RUNS_AT_ONCE or rows.ndim != 1:
        return runs.take(rows)
    regions = np.maximum.accumulate(rows) // (_RESIDENT_BYTES // RUN.itemsize)
    taken = np.empty(len(rows), RUN)
    for low, high in pairwise([0, *(np.flatnonzero(np.diff(regions)) + 1).tolist(), len(rows)]):
        if low:
            release_pages(runs)
        taken[low:high] = runs.take(rows[low:high])
    return taken


def joined(tables: Iterable[Runs]) -> Runs:
    spool = RunSpool()
    for table in tables:
        for chunk in in_chunks(table):
            spool.add(chunk)
    return spool.finish()


def where(runs: Runs, test: Callable[[Runs], Mask]) -> Runs:
    """The rows that pass a test. They are copied only if other rows lie among them."""
    passed = np.concatenate([test(chunk) for chunk in in_chunks(runs)])
    first, count = int(passed.argmax()) if len(runs) else 0, np.count_nonzero(passed)
    if passed[first : first + count].all() or not count:
        return runs[first : first + count]
    masks = np.split(passed, range(_RUNS_AT_ONCE, len(runs), _RUNS_AT_ONCE))
    return joined(chunk.compress(mask) for chunk, mask in zip(in_chunks(runs), masks, strict=True))


def is_block(runs: Runs) -> Mask:
    """Which rows are blocks, good or bad."""
    return np.asarray(runs["kind"] <= Kind.BAD_BLOCK)
