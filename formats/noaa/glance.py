"""One look at a stream, which the nine Level 1b formats share, since a tape can have thousands of files."""

from __future__ import annotations

import weakref
from collections.abc import Callable
from functools import lru_cache
from typing import cast

import numpy as np

from formats.noaa.family import HEADER_BYTES, DataSetHeader, Family
from formats.noaa.pairs import PossibleStamps
from formats.noaa.resync import PREFIX_SIZES, HeaderAt
from formats.noaa.times import DAY_MS, Clock, PodClock
from tapeio.decoding import Array, Bytes, Stream

_MOST_BYTES_SEEN_WHOLE = 1 << 17
_OPENING_BYTES = max(PREFIX_SIZES) + HEADER_BYTES
_POD_CLOCK = PodClock()


def searched_parts(size: int, family: Family) -> tuple[tuple[int, int], tuple[int, int]]:
    """Where a bid looks for a header or a scan: near the start and, since the start may be ruined, in the middle."""
    middle = max(family.span, size // 2)
    return (0, family.span), (middle, middle + family.span // 2)


class Glance:
    """The headers that a stream may open with. A short one is seen whole, which spares most searches."""

    def __init__(self, stream: Stream) -> None:
        self._size = stream.size
        seen = stream.read(0, self._size if self._size <= _MOST_BYTES_SEEN_WHOLE else _OPENING_BYTES)
        # Zeros follow, as they do in `Stream.rows`.
        self._data = np.zeros(max(len(seen) + 2, _OPENING_BYTES), np.uint8)
        self._data[: len(seen)] = seen
        # Every stamp, and every header that a search can find, has the top byte of a time of day. Text has none.
        self._is_timeless = seen.min(initial=255) > DAY_MS >> 24
        self._headers: dict[object, list[HeaderAt]] = {}
        self._candidates: dict[object, Array] = {}
        self._stamps: dict[Clock, PossibleStamps] = {}

    def headers(self, parse: Callable[[Bytes], DataSetHeader | None]) -> list[HeaderAt]:
        """What could be headers at the start, or after the archive's own header."""
        if parse not in self._headers:
            self._headers[parse] = [
                HeaderAt(at, header)
                for at in (0, *PREFIX_SIZES)
                if (header := parse(self._data[at : at + HEADER_BYTES]))
            ]
        return self._headers[parse]

    def rules_out(self, family: Family) -> bool:
        """Is it sure that the searched parts hold no header, and no scan that the next confirms?"""
        if self._size > _MOST_BYTES_SEEN_WHOLE:
            return False
        if self._is_timeless:
            return True
        parts = searched_parts(self._size, family)
        if (headers := self._candidates.get(family.header_candidates)) is None:
            headers = self._candidates[family.header_candidates] = family.header_candidates(self._data)
        if len(headers) and any(((start <= headers) & (headers < stop)).any() for start, stop in parts):
            return False
        for clock, shapes in family.by_clock.items():
            # POD's clocks differ only in how far into a scan they lie.
            shared, shift = (_POD_CLOCK, clock.offset) if isinstance(clock, PodClock) else (clock, 0)
            if (stamps := self._stamps.get(shared)) is None:
                stamps = self._stamps[shared] = PossibleStamps(shared, self._data)
            if len(stamps.offsets) > 1 and stamps.may_pair(family.longest_period):
                offsets = np.concatenate(
                    [stamps.between(start + shift, stop + shift) for start, stop in parts]
                )
                if stamps.first_confirmed(offsets, shapes):
                    return False
        return True


def glance_at(stream: Stream) -> Glance:
    """The formats bid on one stream in turn, so only the last is remembered. That does not keep it open."""
    return _latest(weakref.ref(stream))


@lru_cache(maxsize=1)
def _latest(stream: weakref.ref[Stream]) -> Glance:
    return Glance(cast(Stream, stream()))
