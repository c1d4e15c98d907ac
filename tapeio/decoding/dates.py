"""Dates that tapes store as a day of the year, often with no year."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from tapeio.common.arrays import Array, Integers

_HALF_YEAR_DAYS = 183


def day_start(year: ArrayLike, day: ArrayLike) -> Array:
    """Turn days of the year into times.

    Args:
        year: The years, with their century.
        day: The days of the year. 1 January is day 1.

    Returns:
        The midnight that starts each day, as datetime64 in milliseconds. NaT if its year has no such day.
    """
    new_year = (np.asarray(year, np.int64) - 1970).astype("M8[Y]")
    date = new_year.astype("M8[D]") + (np.asarray(day, np.int64) - 1)
    return np.where(date.astype("M8[Y]") == new_year, date.astype("M8[ms]"), np.datetime64("NaT", "ms"))


def nearest_year(day: ArrayLike, known_year: int, known_day: int) -> Integers:
    """Give a year to days that were stored without one, so that a tape may run over New Year.

    Args:
        day: The days of the year.
        known_year: The year of a date that lies within six months of them all.
        known_day: That date's day of the year.

    Returns:
        For each day, the year that puts it nearest to the known date.
    """
    ahead = np.asarray(day, np.int64) - known_day
    return known_year + (ahead < -_HALF_YEAR_DAYS).astype(np.int64) - (ahead > _HALF_YEAR_DAYS)
