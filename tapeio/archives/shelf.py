"""A list that compresses what it is given, since a tape can hold more files than there is memory to describe."""

from __future__ import annotations

import pickle
import zlib
from collections.abc import Iterator
from typing import Any

_KEPT_WHOLE = 25_000
_BATCH = 1000


class Shelf(list[Any]):
    """It can only be added to, counted and gone through. It is a `list` so that `print_json` takes it for one."""

    def __init__(self) -> None:
        super().__init__()
        self._batches: list[bytes] = []
        self._last: list[Any] = []

    def plain(self, item: Any) -> Any:
        """The item in a form that can be pickled."""
        return item

    def whole(self, state: Any) -> Any:
        """The reverse of `plain`."""
        return state

    def append(self, item: Any) -> None:
        last = self._last
        last.append(item)
        if len(last) >= (_BATCH if self._batches else _KEPT_WHOLE):
            for at in range(0, len(last), _BATCH):
                self._batches.append(
                    zlib.compress(pickle.dumps([*map(self.plain, last[at : at + _BATCH])]), 1)
                )
            last.clear()

    def __len__(self) -> int:
        return _BATCH * len(self._batches) + len(self._last)

    def __iter__(self) -> Iterator[Any]:
        for batch in self._batches:
            yield from map(self.whole, pickle.loads(zlib.decompress(batch)))
        yield from self._last
