"""Going through a table of runs: stretches of evenly spaced blocks or marks of one kind and length."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tapeio.common.arrays import Bytes
from tapeio.disk.source import CHUNK_BYTES, Source


class Run(NamedTuple):
    """A row of a table of runs, as plain integers. `items.RUN` explains the fields."""

    kind: int
    offset: int
    position: int
    length: int
    count: int  # type: ignore[assignment]
    stride: int
    tag: int
    file: int
    block: int


def each_run(runs: NDArray[np.void]) -> Iterator[Run]:
    """The rows of a table of runs."""
    return map(Run._make, plain_rows(runs))


def plain_rows(runs: NDArray[np.void]) -> Iterator[tuple[int, ...]]:
    """Python's integers are far quicker to use one by one than NumPy's."""
    for start in range(0, len(runs), 4096):
        yield from runs[start : start + 4096].tolist()


def run_rows(payload: Source, run: Run, size: int = CHUNK_BYTES) -> Iterator[Bytes]:
    """The blocks or marks of a run as views, a row each, about `size` bytes at a time."""
    _, _, position, length, count, stride, _, _, _ = run
    step = max(1, size // max(stride, 16))
    for first in range(0, count, step):
        yield payload.strided(position + first * stride, min(step, count - first), length, stride)
