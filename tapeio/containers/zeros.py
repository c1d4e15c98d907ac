"""Runs of zero bytes. Some are padding, and some are what a failed copy leaves in place of blocks."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from tapeio.common.findings import Place
from tapeio.common.text import plural
from tapeio.containers.index import Index, IndexBuilder
from tapeio.containers.items import Kind
from tapeio.containers.runs import in_chunks
from tapeio.disk.compression import NOT_ZERO
from tapeio.disk.source import CHUNK_BYTES, Source

MOST_MARKS = 16  # no writer puts more in a row
LONG_ZEROS = 256  # bytes
_STEP = 1 << 16


def count_zero_bytes(source: Source, start: int, most: int | None = None) -> int:
    """How many zero bytes follow one another from an offset on."""
    stop = source.size if most is None else min(source.size, start + most)
    at = start
    # A failed copy can be zeros from end to end, and NumPy passes over them far quicker.
    while at + _STEP <= stop and not (source.data[at] or source.array[at : at + _STEP].any()):
        at += _STEP
        source.touch(_STEP)
    found = NOT_ZERO.search(source.data, at, stop)
    return (found.start() if found else stop) - start


def long_zero_runs(source: Source, start: int, stop: int) -> Iterator[tuple[int, int]]:
    """The offset and size of each long run of zeros in a range."""
    while start < stop:
        found = source.data.find(bytes(LONG_ZEROS), start, min(stop, start + CHUNK_BYTES + LONG_ZEROS))
        following = start + CHUNK_BYTES
        if found >= 0:
            following = found + count_zero_bytes(source, found, stop - found)
            yield found, following - found
        source.touch(min(following, stop) - start)
        start = following


def start_of_last_zeros(source: Source) -> int:
    """Where the zeros that end the source begin. It is the size if the last byte is not zero."""
    for stop in range(source.size, 0, -CHUNK_BYTES):
        start = max(0, stop - CHUNK_BYTES)
        source.touch(CHUNK_BYTES)
        if kept := len(source.data[start:stop].rstrip(b"\0")):
            return start + kept
    return 0


def keep_padding(index: IndexBuilder, start: int, stop: int) -> None:
    message = f"the last tape mark is followed by {plural(stop - start, 'byte')} of zeros"
    index.findings.warning("trailing-bytes", message, "kept them, but not as a block", Place(start))
    index.add(Kind.TAIL, start, start, stop - start)


def report_long_mark_runs(index: Index) -> Index:
    """Add a finding for each long run of tape marks, in a container that writes a mark as zeros.

    At the image's end they may be padding. Before a block they cannot be, so a long run there is an error.
    """
    kinds, tables = [], []
    for runs in in_chunks(index.runs):
        kinds.append(runs["kind"].astype(np.int8))
        tables.append(runs.compress(kinds[-1] == Kind.MARK))
    kind, marks = np.concatenate(kinds), np.concatenate(tables)
    if not len(marks):
        return index
    rows = np.flatnonzero(kind == Kind.MARK)
    firsts = np.flatnonzero(np.diff(rows, prepend=-2) > 1)
    counts = np.add.reduceat(marks["count"], firsts)
    sizes = np.add.reduceat(marks["count"] * marks["stride"], firsts)
    blocks_end = len(kind.tobytes().rstrip(bytes(range(Kind.MARK, Kind.TAIL + 1))))
    for run in np.flatnonzero(counts > MOST_MARKS):
        at_end = rows[firsts[run]] >= blocks_end
        report = index.findings.warning if at_end or sizes[run] < LONG_ZEROS else index.findings.error
        cause = "end the tape; they are padding, or" if at_end else "stand before a block;"
        report(
            "many-tape-marks",
            f"{sizes[run]:,} zero bytes {cause} a failed copy may have left them in place of blocks",
            f"kept them as {counts[run]:,} tape marks",
            Place(int(marks["offset"][firsts[run]])),
        )
    return index
