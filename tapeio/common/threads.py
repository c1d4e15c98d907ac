"""Work that NumPy or the system does, shared among threads."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Generator, Iterable
from itertools import islice
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")


def in_threads(
    work: Callable[[Item], Result], items: Iterable[Item], threads: int = 2
) -> Generator[Result, None, None]:
    """The result for each item, in order. Each thread keeps just one item ahead, so that memory stays level.

    Close the generator to wait for the work that is under way.
    """
    from concurrent.futures import ThreadPoolExecutor

    items = iter(items)
    with ThreadPoolExecutor(threads) as pool:
        ahead = deque(pool.submit(work, item) for item in islice(items, threads))
        while ahead:
            ahead[0].result()
            ahead.extend(pool.submit(work, item) for item in islice(items, 1))
            yield ahead.popleft().result()
