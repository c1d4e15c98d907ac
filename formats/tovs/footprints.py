"""Latitude and longitude for the sounders, whose records locate every pixel."""

from __future__ import annotations

from functools import cache

import numpy as np

from formats.noaa.times import Array
from tapeio.decoding import Variable, latitude, longitude
from tapeio.layout import Columns


def footprints(columns: Columns, unlocated: Array) -> dict[str, Variable]:
    """The fields `latitude` and `longitude`: missing where off the globe, never filled in, or `unlocated`."""

    @cache
    def located() -> tuple[Array, Array]:
        north, east = columns.physical("latitude"), columns.physical("longitude")
        blank = unlocated | ~(north.any(axis=1) | east.any(axis=1))
        known = (np.abs(north) <= 90) & (east >= -180) & (east <= 360) & ~blank[:, np.newaxis]
        return np.where(known, north, np.nan), np.where(known, east - 360 * (east > 180), np.nan)

    dims = ("scan", "pixel")
    return {
        "latitude": latitude(dims, lambda: located()[0]),
        "longitude": longitude(dims, lambda: located()[1]),
    }
