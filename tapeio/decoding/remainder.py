"""The rest of a stream, for a file in which data of one format follows that of another."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from tapeio.common.arrays import Integers
from tapeio.common.findings import Place
from tapeio.image.stream import Stream


class Remainder(Stream):
    """A stream's bytes from `start` on, which keep their places on the tape. The first record may be cut."""

    def __init__(self, whole: Stream, start: int) -> None:
        self._whole: Stream = whole._whole if isinstance(whole, Remainder) else whole
        self._start: int = whole._start + start if isinstance(whole, Remainder) else start
        first = int(whole.starts.searchsorted(start, "right")) - 1
        runs = np.concatenate([whole.part(first, first + 1).runs, whole.part(first + 1, len(whole)).runs])
        runs["position"][0] += start - whole.starts[first]
        runs["length"][0] -= start - whole.starts[first]
        super().__init__(
            whole.payload, runs, source=whole.source, file=whole.file, name=whole.name, loose=whole.loose
        )

    def place(self, position: int = 0) -> Place:
        return self._whole.place(self._start + position)

    def block_numbers(self, positions: ArrayLike) -> Integers:
        return self._whole.block_numbers(self._start + np.asarray(positions, np.int64))
