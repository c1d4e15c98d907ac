"""Names for the kinds of NumPy array that pass between the parts, and small algorithms on them."""

from bisect import bisect_left
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Bytes = NDArray[np.uint8]
Floats = NDArray[np.floating[Any]]
Integers = NDArray[np.int64]
Mask = NDArray[np.bool_]


def at_each_byte(data: Bytes, dtype: str) -> Array:
    """A view with the value that starts at each byte, so that one index reads many unaligned values."""
    return np.ndarray(max(0, len(data) - np.dtype(dtype).itemsize + 1), dtype, data, 0, (1,))


def expand_runs(counts: Array) -> tuple[Integers, Integers]:
    """Number the members of runs that follow one another.

    Args:
        counts: How many members each run has.

    Returns:
        For each member, the index of its run, and its own index within that run.
    """
    runs = np.repeat(np.arange(len(counts)), counts)
    return runs, np.arange(len(runs)) - (np.cumsum(counts) - counts)[runs]


def longest_rise(values: Array) -> Integers:
    """Find the most values that rise strictly in the order given, by patience sorting.

    Args:
        values: Numbers that should rise, such as the times of scans.

    Returns:
        The indices of a longest strictly rising subsequence.
    """
    if np.all(np.diff(values) > 0):
        return np.arange(len(values))
    tails: list[float] = []
    ranks = []
    for value in values.tolist():
        rank = bisect_left(tails, value)
        tails[rank : rank + 1] = [value]
        ranks.append(rank)
    chosen: list[int] = []
    for index in reversed(range(len(ranks))):
        if ranks[index] == len(tails) - 1 - len(chosen):
            chosen.append(index)
    return np.array(chosen[::-1])


def keep_freed_memory(size: int) -> None:
    """Stop glibc from handing each chunk's buffers back to the system, only to fault them in for the next.

    glibc keeps up to twice the largest allocation ever freed, so free one of `size` bytes.
    Untouched, it takes no memory.
    """
    np.empty(size, np.uint8)
