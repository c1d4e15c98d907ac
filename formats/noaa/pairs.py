"""The stamps that some bytes would hold at every offset, and which of them confirm each other as scans."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from formats.noaa.family import Shape
from formats.noaa.times import CLOCK_BYTES, Clock, rows_at
from tapeio.decoding import Array, Bytes, Stamps

# Two scans confirm each other across a gap of at most this many.
_WIDEST_STEP = 20
_PAIRED_AT_ONCE = 2048


class ScanAt(NamedTuple):
    position: int
    shape: Shape


class PossibleStamps:
    """The `offsets` in some bytes at which a clock reads a possible time, and the `stamps` there."""

    def __init__(self, clock: Clock, data: Bytes) -> None:
        self.offsets = offsets = clock.candidates(data)
        self.stamps = Stamps(offsets, offsets)
        if len(offsets):
            stamps = clock.read(rows_at(data, offsets, CLOCK_BYTES))
            possible = np.isfinite(stamps.time).nonzero()[0]
            self.offsets, self.stamps = offsets[possible], stamps.pick(possible)

    def between(self, start: int, stop: int) -> Array:
        return self.offsets[self.offsets.searchsorted(start) : self.offsets.searchsorted(stop)]

    def may_pair(self, period: float) -> bool:
        """Are any two times close enough for scans of this period? In random bytes and text, none are."""
        return self._least_interval < (_WIDEST_STEP + 1) * period

    @cached_property
    def _least_interval(self) -> float:
        if len(self.offsets) < 2:
            return math.inf
        times = np.sort(self.stamps.time)
        intervals = times[1:] - times[:-1]
        return float(intervals[intervals > 0].min(initial=math.inf))

    @cached_property
    def _by_offset(self) -> tuple[Array, Array]:
        """The numbers, in 16 bits so that they wrap as a scan's do, and the times. One more, at the end, is blank."""
        numbers, times = np.zeros(self.offsets[-1] + 2, np.uint16), np.full(self.offsets[-1] + 2, np.nan)
        numbers[self.offsets], times[self.offsets] = self.stamps.number, self.stamps.time
        return numbers, times

    def first_confirmed(self, offsets: Array, shapes: Sequence[Shape]) -> list[ScanAt]:
        """Scans at some of these offsets that are in sequence with the stamp a scan further on.

        The earliest is among them, in every shape that fits it.
        """
        room = int(self.offsets[-1] - offsets[0]) if len(offsets) else 0
        shapes = [shape for shape in shapes if shape.size <= room]
        cadences = {shape.cadence for shape in shapes}
        if not any(self.may_pair(cadence.period) for cadence in cadences):
            return []
        sizes, (numbers, times) = np.array([shape.size for shape in shapes]), self._by_offset
        for low in range(0, len(offsets), _PAIRED_AT_ONCE):
            firsts = offsets[low : low + _PAIRED_AT_ONCE]
            seconds = sizes[:, np.newaxis] + firsts
            # The numbers rule out most pairs, and are the cheaper test.
            skipped = numbers.take(seconds, mode="clip") - (numbers[firsts] + 1)
            near = (skipped < _WIDEST_STEP).ravel().nonzero()[0]
            first = firsts.take(near % len(firsts))
            earlier = Stamps(np.asarray(0), times.take(first))
            later = Stamps(
                skipped.take(near).astype(np.int64) + 1, times.take(seconds.take(near), mode="clip")
            )
            found = []
            for cadence in cadences:
                if len(hits := cadence.in_sequence(earlier, later).nonzero()[0]):
                    which = near[hits] // len(firsts)
                    fits = np.array([shape.cadence == cadence for shape in shapes])[which]
                    places, which = first[hits[fits]], which[fits]
                    earliest = (places == places.min(initial=len(times))).nonzero()[0]
                    found += [ScanAt(int(places[each]), shapes[which[each]]) for each in earliest]
            if found:
                return found
        return []
