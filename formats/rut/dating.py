"""When each record was taken. Data records have a day and a time of day, but no year."""

from __future__ import annotations

from datetime import date, timedelta
from typing import NamedTuple

import numpy as np

from formats.rut.heads import Heads, has_time
from formats.rut.instruments import YEARS
from tapeio.decoding import Array, day_start, nearest_year

# Appendix D: orbit 100 was on 31 October 1978, and orbit 10223 ended on 2 November 1980.
_ORBIT_100 = date(1978, 10, 31)
_DAYS_PER_ORBIT = (date(1980, 11, 2) - _ORBIT_100).days / (10223 - 100)
_MOST_DAYS_ASTRAY = 10
_HALF_YEAR = 183


class Epoch(NamedTuple):
    """A date near an orbit, from which its records take their year. `source` says where it was found."""

    year: int
    day: int
    source: str

    @classmethod
    def of(cls, when: date, source: str) -> Epoch:
        return cls(when.year, when.timetuple().tm_yday, source)

    def is_far_from(self, other: Epoch) -> bool:
        return abs(365 * (self.year - other.year) + self.day - other.day) > _HALF_YEAR


def full_year(stored: int) -> int | None:
    year = stored + 1900 if stored < 100 else stored
    return year if year in YEARS else None


def epoch_of_orbit(orbit: int, day: int) -> Epoch | None:
    """The day on which the orbit flew, provided that its records are of about that day of the year."""
    epoch = Epoch.of(_ORBIT_100 + timedelta((orbit - 100) * _DAYS_PER_ORBIT), "the orbit number")
    apart = abs(epoch.day - day)
    return epoch if orbit and min(apart, 366 - apart) <= _MOST_DAYS_ASTRAY else None


def record_times(heads: Heads, epoch: Epoch | None) -> Array:
    """Each record is put in the year that brings it nearest to the epoch. An impossible time is NaT."""
    if epoch is None:
        return np.full(len(heads), "NaT", "datetime64[s]")
    midnight = day_start(nearest_year(heads["day"], epoch.year, epoch.day), heads["day"]).astype(
        "datetime64[s]"
    )
    return np.where(has_time(heads), midnight + heads["seconds"], np.datetime64("NaT", "s"))
