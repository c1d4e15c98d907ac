"""From a major frame's stored words to times, places and radiances."""

from __future__ import annotations

import calendar
from collections.abc import Mapping
from datetime import date, timedelta
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from formats.scr.envelope_layout import WORD_MASK
from formats.scr.layout import AVERAGED_CHANNELS, SAMPLED_CHANNELS, SAMPLES
from tapeio.decoding import Array, day_start, nearest_year

SECONDS_PER_DAY = 86_400
EIGHTHS = 8
_NO_TIME = np.datetime64("NaT", "ms")
_YEARS = range(1950, 2101)
_LAUNCH, _ORBIT_PERIOD = date(1972, 12, 11), timedelta(minutes=107.2)
_MOST_DAYS_ASTRAY = 10
# Nimbus 5 had made fewer orbits than this by the end of the century.
_MOST_ORBITS = 140_000

# The memorandum's table 1: a stored word is the radiance times this.
LOW_GAIN_SCALES = {
    **{f"{group}{number}": 16.0 for group in "ab" for number in range(1, 5)},
    "c1": 400, "c2": 40, "c3": 20, "c4": 20,
    "d1": 2e4, "d2": 5e3, "d3": 750, "d4": 1000,
}  # fmt: skip
HIGH_GAIN_SCALES = {**LOW_GAIN_SCALES, "d1": 5e5, "d2": 5e5, "d3": 6e6, "d4": 1e4}

# Where each channel lies among the 49 slots.
SLOTS: dict[str, int | slice] = {
    **{channel: index for index, channel in enumerate(AVERAGED_CHANNELS)},
    **{
        channel: slice(first := len(AVERAGED_CHANNELS) + SAMPLES * index, first + SAMPLES)
        for index, channel in enumerate(SAMPLED_CHANNELS)
    },
}


def _by_slot(scales: Mapping[str, float]) -> list[float]:
    sampled = [scales[channel] for channel in SAMPLED_CHANNELS for _ in range(SAMPLES)]
    return [scales[channel] for channel in AVERAGED_CHANNELS] + sampled


# A row for low gain and one for high.
SLOT_SCALES = np.array([_by_slot(LOW_GAIN_SCALES), _by_slot(HIGH_GAIN_SCALES)], np.float32)
# The slots whose scale depends on the gain.
GAIN_SLOTS = SLOT_SCALES[0] != SLOT_SCALES[1]


def radiances(slots: Array, high_gain: Array, calibrated: Array) -> Array:
    """The slots in mW/(m2 sr cm-1). NaN where a sample was rejected, and in frames whose slots hold ramps."""
    values = slots.astype(np.float32)
    values /= SLOT_SCALES.take(high_gain.view(np.uint8), axis=0)
    values[slots == 0] = np.nan
    values[~calibrated] = np.nan
    return values


def corrected_housekeeping(stored: Array) -> Array:
    """Note 6: function 2 is the zero of functions 1, 3, 4 and 5, and a divider comes before functions 8 and 9."""
    values = stored.astype(np.float32)
    values[:, [0, 2, 3, 4]] -= values[:, 1:2]
    values[:, 7:9] = stored[:, 7:9] * 1.47
    return values


class Date(NamedTuple):
    year: int
    day: int

    @classmethod
    def stored(cls, year: int, day: int) -> Date | None:
        """The date that a day header gives, if it is one. A year may have two digits or four."""
        year += 1900 if year < 100 else 0
        return cls(year, day) if year in _YEARS and 1 <= day <= 365 + calendar.isleap(year) else None

    @classmethod
    def of_orbit(cls, number: int, day: int) -> Date | None:
        """The date on which an orbit flew, provided that its frames are of about that day of the year."""
        if not 0 < number < _MOST_ORBITS:
            return None
        flown = (_LAUNCH + number * _ORBIT_PERIOD).timetuple()
        apart = abs(flown.tm_yday - day)
        return cls(flown.tm_year, flown.tm_yday) if min(apart, 366 - apart) <= _MOST_DAYS_ASTRAY else None


def times(days: Array, seconds: Array, near: Date | None) -> Array:
    """Each frame's time, in the year that puts it nearest to a date. NaT if impossible, or with no date."""
    moments = _midnights(near).take(days) + (seconds * np.int64(1000)).view("timedelta64[ms]")
    moments[seconds >= SECONDS_PER_DAY] = _NO_TIME
    return np.asarray(moments)


@lru_cache(maxsize=16)
def _midnights(near: Date | None) -> Array:
    """The start of the day that each possible day word names."""
    table = np.full(WORD_MASK + 1, "NaT", "datetime64[ms]")
    if near:
        days = np.arange(1, 367)
        years = nearest_year(days, near.year, near.day)
        table[days] = np.where(
            (years >= _YEARS.start) & (years < _YEARS.stop), day_start(years, days), _NO_TIME
        )
    return table


def _lookup(values: Array, valid: Array) -> Array:
    return np.where(valid, values, np.nan).astype(np.float32)


# Tables indexed by the stored word. A negative word indexes from the end, where its two's complement lies.
_UNSIGNED = np.arange(WORD_MASK + 1)
_SIGNED = np.where(_UNSIGNED > WORD_MASK // 2, _UNSIGNED - (WORD_MASK + 1), _UNSIGNED)
LATITUDES = _lookup(_SIGNED / EIGHTHS, abs(_SIGNED) <= 90 * EIGHTHS)
LONGITUDES = _lookup((_UNSIGNED / EIGHTHS + 180) % 360 - 180, _UNSIGNED <= 360 * EIGHTHS)
HEIGHTS_IN_FEET = _lookup(_SIGNED * 100, _SIGNED > 0)
SEA_TEMPERATURES = _lookup(-_SIGNED / 10, _SIGNED < 0)
