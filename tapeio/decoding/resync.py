"""Resynchronising: finding the next record after damage, and accounting for the bytes that were skipped."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from typing import Protocol, TypeVar

import numpy as np

from tapeio.common.arrays import Array, Bytes
from tapeio.common.findings import Findings, Place, Severity
from tapeio.common.text import plural
from tapeio.disk.source import CHUNK_BYTES

Found = TypeVar("Found")


class Searchable(Protocol):
    """A `Stream`, or anything else that is read like one, such as several streams end to end."""

    @property
    def size(self) -> int: ...
    def read(self, position: int, size: int, /) -> Bytes: ...
    def place(self, position: int, /) -> Place: ...


def search_records(
    stream: Searchable,
    test: Callable[[Bytes, int, int], Iterable[Found]],
    start: int = 0,
    stop: int | None = None,
    *,
    reach: int,
    window: int | None = None,
) -> Iterator[Found]:
    """Look for records at every byte, a window at a time. Only as much is read as the results taken need.

    Args:
        stream: The bytes to search.
        test: The format's own test, called as `test(data, position, span)`. `data` starts at `position` in
            the stream. The test gives the records that start in its first `span` bytes, in any form.
        start: The first position at which a record may start.
        stop: The position before which it must start. The default is the stream's end.
        reach: How many bytes the test needs beyond the span, to see a record and those that confirm it.
            It gets fewer only at the stream's end.
        window: A fixed span. By default the span starts small and grows, since most damage is short.

    Yields:
        Whatever the test gives. `next(search_records(...), None)` is the next record, or None.
    """
    stop = stream.size if stop is None else min(stop, stream.size)
    span = window or 8192
    while start < stop:
        span = min(span, stop - start)
        yield from test(stream.read(start, span + reach), start, span)
        start += span
        span = window or min(4 * span, CHUNK_BYTES)


def report_gaps(
    stream: Searchable,
    findings: Findings,
    starts: Array | int,
    stops: Array | int,
    message: str = "no whole record is in the next {size}",
    *,
    code: str = "bytes-skipped",
    severity: Severity = "error",
    action: str = "skipped them",
) -> None:
    """Add a finding for each gap between records. An empty gap gets none.

    Args:
        stream: The bytes that were searched.
        findings: Where the findings go.
        starts: Where a gap starts, or an array with the start of each.
        stops: Where the records resume after each.
        message: The finding's words. `{size}` stands for the gap's size, as in "1,024 bytes".
        code: The name of the fault.
        severity: "warning" suits a gap that cannot have held data.
        action: What was done about it.
    """
    firsts = np.atleast_1d(starts)
    sizes = stops - firsts
    findings.add_each(
        sizes > 0,
        severity,
        code,
        lambda gap: message.replace("{size}", plural(int(sizes[gap]), "byte")),
        action,
        lambda gap: stream.place(int(firsts[gap])),
    )
