"""The solar zenith angles of a POD scan, whose byte of half degrees ends at 127.5 though the night goes on."""

from __future__ import annotations

import numpy as np

from formats.noaa.times import DAY_MS
from tapeio.decoding import Array

BYTE_RANGE = 128
_J2000_MS = 946_728_000_000
# A stored angle and the ephemeris agree to 0.7 degrees on real data.
_TOLERANCE = 3


def ephemeris_zenith(times: Array, latitude: Array, longitude: Array) -> Array:
    """Degrees, as (scan, tie point), by the usual low-precision series. `times` are milliseconds since 1970."""
    days = (times[:, np.newaxis] - _J2000_MS) / DAY_MS
    anomaly, tilt = np.radians(357.528 + 0.9856003 * days), np.radians(23.44)
    ecliptic = np.radians(280.46 + 0.9856474 * days + 1.915 * np.sin(anomaly))
    ascension = np.arctan2(np.cos(tilt) * np.sin(ecliptic), np.cos(ecliptic))
    declination = np.arcsin(np.sin(tilt) * np.sin(ecliptic))
    at_greenwich = (np.radians(280.46 + 360.9856474 * days) - ascension) % (2 * np.pi)
    hour, north = (
        angle.astype(np.float32) for angle in (at_greenwich + np.radians(longitude), np.radians(latitude))
    )
    height = np.sin(north) * np.sin(declination) + np.cos(north) * np.cos(declination) * np.cos(hour)
    return np.asarray(np.degrees(np.arccos(height.clip(-1, 1))))


def past_the_byte(stored: Array, ephemeris: Array) -> Array:
    """The stored angles, with 128 added where the byte has wrapped, and NaN where it has stuck at its top.

    No document at hand says which NOAA did. A scan is unwrapped only if that makes all of it fit the ephemeris.
    """
    unwrapped = stored + BYTE_RANGE * (ephemeris - stored > BYTE_RANGE / 2)
    fits = (np.abs(unwrapped - ephemeris) < _TOLERANCE).all(axis=1, keepdims=True)
    stuck = (stored >= BYTE_RANGE - 0.5) & (ephemeris > BYTE_RANGE + 1)
    return np.where(stuck, np.nan, np.where(fits, unwrapped, stored))
