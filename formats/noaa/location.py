"""Stored latitudes and longitudes: which are possible, and those of the sounders, which locate every pixel."""

from __future__ import annotations

import numpy as np

from formats.noaa.scans import Scans
from tapeio.decoding import (
    Array,
    Check,
    Doubt,
    Faults,
    Finding,
    Mask,
    Variable,
    latitude,
    longitude,
    stray_places,
)
from tapeio.layout import Columns

_UNLOCATED = Check(Doubt.LOCATION, Finding("warning", "scan-unlocated", "there is no Earth location", ""))
_OFF_THE_GLOBE = Check(
    Doubt.LOCATION, Finding("error", "location-impossible", "a pixel is not on Earth", "left it unlocated")
)
_LEAST_TOLERANCE_KM = 15


def off_the_globe(north: Array, east: Array) -> Array:
    """Which places are impossible. Longitude may reach 360, since some stations count it from 0."""
    return np.asarray((np.abs(north) > 90) | (east < -180) | (east > 360))


class Footprints:
    """The location of each pixel of some `rows` of a data set."""

    def __init__(self, scans: Scans, rows: slice, columns: Columns) -> None:
        self._scans, self._rows = scans, rows
        north, east = columns.physical("latitude"), columns.physical("longitude")
        # One pixel may truly lie at latitude and longitude 0. Two side by side were never filled in.
        at_zero = np.pad((north == 0) & (east == 0), [(0, 0), (1, 1)])
        self._blank = at_zero[:, 1:-1] & (at_zero[:, :-2] | at_zero[:, 2:])
        self._impossible = off_the_globe(north, east)
        missing = self._blank | self._impossible | np.isnan(north + east)
        self.north = np.where(missing, np.nan, north)
        self.east = np.where(missing, np.nan, east - 360 * (east > 180))

    def faults(self, flagged: Mask) -> Faults:
        """`flagged` marks the scans whose quality bits say that they have no location."""
        unlocated = self._blank | flagged[:, np.newaxis]
        # The longer a scan takes, the more the track bends between scans: a kilometre for each second covers it.
        tolerance_km = max(_LEAST_TOLERANCE_KM, self._scans.shape.period / 1000)
        north = np.where(unlocated, np.nan, self.north)
        return {
            _UNLOCATED: unlocated,
            _OFF_THE_GLOBE: self._impossible & ~unlocated,
            Check(Doubt.LOCATION): stray_places(
                north, self.east, self._scans.timing.along[self._rows], tolerance_km
            ),
        }

    def variables(self) -> dict[str, Variable]:
        def screened(degrees: Array) -> Array:
            return self._scans.doubts.screen(degrees, self._rows, Doubt.LOCATION)

        return {
            "latitude": latitude(("scan", "pixel"), screened(self.north)),
            "longitude": longitude(("scan", "pixel"), screened(self.east)),
        }
