"""Stored latitudes and longitudes: which are possible, and those of the sounders, which locate every pixel."""

from __future__ import annotations

import numpy as np

from tapeio.decoding import Array, Finding, Variable, latitude, longitude
from tapeio.layout import Columns

_UNLOCATED = Finding("warning", "scan-unlocated", "there is no Earth location", "left it missing")
_OFF_THE_GLOBE = Finding("error", "location-impossible", "a pixel is not on Earth", "left it unlocated")


def off_the_globe(north: Array, east: Array) -> Array:
    """Which places are impossible. Longitude may reach 360, since some stations count it from 0."""
    return np.asarray((np.abs(north) > 90) | (east < -180) | (east > 360))


class Footprints:
    """The location of each pixel of some scans. `flagged` marks the scans whose quality bits say they have none."""

    def __init__(self, columns: Columns, flagged: Array) -> None:
        self._north, self._east = columns.physical("latitude"), columns.physical("longitude")
        self._unlocated = flagged | ~(self._north.any(axis=1) | self._east.any(axis=1))
        self._impossible = off_the_globe(self._north, self._east)

    def faults(self) -> dict[Finding, Array]:
        return {_UNLOCATED: self._unlocated, _OFF_THE_GLOBE: self._impossible.any(axis=1) & ~self._unlocated}

    def variables(self) -> dict[str, Variable]:
        missing = self._impossible | self._unlocated[:, np.newaxis] | np.isnan(self._north + self._east)
        east = self._east - 360 * (self._east > 180)
        return {
            "latitude": latitude(("scan", "pixel"), np.where(missing, np.nan, self._north)),
            "longitude": longitude(("scan", "pixel"), np.where(missing, np.nan, east)),
        }
