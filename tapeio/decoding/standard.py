"""The variables that every data set has, and the dates for `time` from a day of the year."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tapeio.common.arrays import Array, Integers
from tapeio.common.variable import Variable

Dims = str | Sequence[str]
Values = ArrayLike | Callable[[], ArrayLike]


def time_variable(dims: Dims, values: Values, long_name: str = "time (UTC)", **attrs: Any) -> Variable:
    """Make the variable `time`.

    Args:
        dims: The names of its dimensions.
        values: Times as datetime64, or a function that gives them.
        long_name: Its description.
        **attrs: Further attributes.

    Returns:
        The variable, with its standard attributes.
    """
    return Variable(dims, values, long_name, standard_name="time", **attrs)


def latitude(dims: Dims, values: Values, long_name: str = "latitude", **attrs: Any) -> Variable:
    """Make the variable `latitude`.

    Args:
        dims: The names of its dimensions.
        values: Degrees north, or a function that gives them.
        long_name: Its description.
        **attrs: Further attributes.

    Returns:
        The variable, with its standard attributes.
    """
    return Variable(dims, values, long_name, "degrees_north", standard_name="latitude", **attrs)


def longitude(dims: Dims, values: Values, long_name: str = "longitude", **attrs: Any) -> Variable:
    """Make the variable `longitude`.

    Args:
        dims: The names of its dimensions.
        values: Degrees east in -180..180, or a function that gives them.
        long_name: Its description.
        **attrs: Further attributes.

    Returns:
        The variable, with its standard attributes.
    """
    return Variable(dims, values, long_name, "degrees_east", standard_name="longitude", **attrs)


def from_bad_block(dims: Dims, values: Values, **attrs: Any) -> Variable:
    """Make the variable `from_bad_block`.

    Args:
        dims: The names of its dimensions.
        values: Booleans, true for each damaged record, or a function that gives them.
        **attrs: Further attributes.

    Returns:
        The variable, with its standard attributes.
    """
    long_name = "the record holds bytes of a bad block, or is otherwise damaged"
    return Variable(dims, values, long_name, flag_values=[0, 1], flag_meanings="good bad", **attrs)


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
