"""Times as NOAA stores them, and how to read the stamp that opens a scan: its number and its time."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from tapeio.decoding import Array, Bytes, Stamps, day_start

DAY_MS = 86_400_000
CLOCK_BYTES = 16
_FIRST_YEAR, _LAST_YEAR = 1950, 2100
_CENTURY_PIVOT = 70
# From the launch of TIROS-N, until well after Metop-C, the last satellite with these instruments, is due to retire.
_FLIGHT_MS = np.array(["1978-10-13", "2036-01-01"], "M8[ms]").astype(np.int64)
# In days since 1970. A search dates nearly every byte, and a table is quicker than NumPy's calendar.
_NEW_YEARS = day_start(np.arange(_FIRST_YEAR, _LAST_YEAR + 2), 1).astype(np.int64) // DAY_MS


def full_year(year: ArrayLike) -> Array:
    """A year of two digits, or one counted from 1900, with its century. A year of four digits stays."""
    year = np.asarray(year, np.int64)
    return np.asarray(year + 1900 * (year < 128) + 100 * (year < _CENTURY_PIVOT))


def epoch_ms(year: ArrayLike, day: ArrayLike, millisecond: ArrayLike) -> Array:
    """Milliseconds since 1970, as floats, from a four-digit year. NaN where the fields name no moment."""
    year, day, millisecond = (np.asarray(field, np.int64) for field in (year, day, millisecond))
    index = np.minimum(np.maximum(year, _FIRST_YEAR), _LAST_YEAR) - _FIRST_YEAR
    days = _NEW_YEARS[index] + day - 1
    valid = (index == year - _FIRST_YEAR) & (day >= 1) & (days < _NEW_YEARS[index + 1])
    valid &= (millisecond >= 0) & (millisecond < DAY_MS)
    return np.where(valid, days * DAY_MS + millisecond, np.nan)


def in_flight_era(milliseconds: ArrayLike) -> Array:
    """Whether a satellite of the series was flying at each time."""
    return np.asarray((milliseconds >= _FLIGHT_MS[0]) & (milliseconds < _FLIGHT_MS[1]))


def as_datetime(milliseconds: ArrayLike) -> Array:
    """Milliseconds since 1970 as datetime64, with NaT for NaN."""
    milliseconds = np.asarray(milliseconds, float)
    known = np.isfinite(milliseconds)
    moments = np.where(known, milliseconds, 0).astype(np.int64).astype("M8[ms]")
    return np.where(known, moments, np.datetime64("NaT", "ms"))


def calendar_fields(times: ArrayLike) -> tuple[Array, Array, Array]:
    """The four-digit year, the day of the year and the millisecond of the day, for writers."""
    moments = np.asarray(times, "M8[ms]")
    years, days = moments.astype("M8[Y]"), moments.astype("M8[D]")
    return (
        years.astype(np.int64) + 1970,
        (days - years).astype(np.int64) + 1,
        (moments - days).astype(np.int64),
    )


def time_code_ms(codes: Bytes) -> Array:
    """Six-byte POD time codes, along the last axis: 7 bits of year, 9 of day, 5 unused, 27 of milliseconds."""
    millisecond = integers(codes[..., 2:6], ">u4") & 0x7FFFFFF
    midnight = _midnights()[integers(codes[..., 0:2], ">u2")]
    return np.where(millisecond < DAY_MS, midnight + millisecond, np.nan)


@cache
def _midnights() -> Array:
    """When the day starts that each value of a time code's first 16 bits names."""
    return epoch_ms(full_year(np.arange(128))[:, np.newaxis], np.arange(512), 0).ravel()


def rows_at(data: Bytes, offsets: Array, size: int) -> Bytes:
    """A row of `size` bytes from each offset. All must lie within the data."""
    data = np.ascontiguousarray(data)
    # Taken as one item, a row is copied in one step.
    items = np.ndarray(max(len(data) - size + 1, 0), f"V{size}", data, strides=(1,))
    return items[offsets].view(np.uint8).reshape(-1, size)


def columns(data: Bytes, count: int, *places: int) -> list[Bytes]:
    """For records that start at each of the first `count` offsets: their bytes at each of these places."""
    return [data[place : place + max(count, 0)] for place in places]


def integers(data: Bytes, stored: str) -> Array:
    """The integer that the last axis of `data` holds."""
    return (data if data.strides[-1] == 1 else data.copy()).view(stored)[..., 0].astype(np.int64)


class Clock(Protocol):
    """Where a scan keeps its number and its time, within its first `CLOCK_BYTES`."""

    def read(self, heads: Bytes) -> Stamps:
        """The stamps of scans whose first bytes stand a row each."""

    def candidates(self, data: Bytes) -> Array:
        """The offsets at which a scan could start, by a cheap test. Each has `CLOCK_BYTES` after it."""


@dataclass(frozen=True)
class PodClock:
    """A 16-bit scan number at `offset`, then a time code."""

    offset: int = 0

    def read(self, heads: Bytes) -> Stamps:
        fields = heads[:, self.offset :]
        return Stamps(integers(fields[:, :2], ">u2"), time_code_ms(fields[:, 2:8]))

    def candidates(self, data: Bytes) -> Array:
        year, day, top = columns(data[self.offset :], len(data) - CLOCK_BYTES + 1, 2, 3, 4)
        return ((top <= DAY_MS >> 24) & ((year & 1 | day) != 0)).nonzero()[0]
