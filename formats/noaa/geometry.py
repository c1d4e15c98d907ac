"""The Sun's and the satellite's angles, for records that hold only times and places.

Places and directions are vectors from the Earth's centre, with x, y and z along the first axis. Times are
milliseconds since 1970, and angles are degrees.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from formats.noaa.times import DAY_MS, calendar_fields
from tapeio.decoding import Array, Doubt, Variable

# A scan with one of these doubts is no witness to where the satellite was, and when.
OFF_TRACK = int(Doubt.TIME | Doubt.LOCATION | Doubt.DAMAGED | Doubt.SEQUENCE)
_J2000_MS = 946_728_000_000
# The long name and the standard name of each angle.
ANGLES = {
    "solar_zenith_angle": ("solar zenith angle", "solar_zenith_angle"),
    "satellite_zenith_angle": ("satellite zenith angle", "sensor_zenith_angle"),
    "relative_azimuth_angle": ("angle between the azimuths of the Sun and the satellite", None),
}


def angle_variable(name: str, values: Callable[[], Array], comment: str | None = None) -> dict[str, Variable]:
    long_name, standard_name = ANGLES[name]
    dims = ("scan", "pixel")
    return {name: Variable(dims, values, long_name, "degree", standard_name=standard_name, comment=comment)}


def unit_vectors(latitude: Array, longitude: Array) -> Array:
    north, east = ((angle * (np.pi / 180)).astype(np.float32) for angle in (latitude, longitude))
    radius = np.cos(north)
    return np.stack([radius * np.cos(east), radius * np.sin(east), np.sin(north)])


def toward_sun(times: Array) -> Array:
    """By the usual low-precision series."""
    days = (times - _J2000_MS) / DAY_MS
    anomaly, tilt = np.radians(357.528 + 0.9856003 * days), np.radians(23.44)
    ecliptic = np.radians(280.46 + 0.9856474 * days + 1.915 * np.sin(anomaly))
    ascension = np.degrees(np.arctan2(np.cos(tilt) * np.sin(ecliptic), np.cos(ecliptic)))
    declination = np.degrees(np.arcsin(np.sin(tilt) * np.sin(ecliptic)))
    return unit_vectors(declination, (ascension - 280.46 - 360.9856474 * days) % 360)


def sun_distance_attribute(time: np.datetime64) -> dict[str, float]:
    """The square of the Sun's distance in astronomical units, by PATMOS-x's formula as pygac 1.8.0 gives it."""
    if np.isnat(time):
        return {}
    _, day, _ = calendar_fields(time)
    return {
        "sun_earth_distance_correction_factor": float(1 - 0.0334 * np.cos(2 * np.pi * (day - 2) / 365.25))
    }


def arc(first: Array, second: Array) -> Array:
    """The angle between two directions, which need not be unit vectors."""
    return np.asarray(
        np.degrees(np.arctan2(np.linalg.norm(_cross(first, second), axis=0), _dot(first, second)))
    )


def relative_azimuth(places: Array, sun: Array, satellite: Array) -> Array:
    """The satellite's azimuth less the Sun's, from -180 to 180, as KLM files store it.

    Of the directions `sun` and `satellite`, only the parts that are level at each place count.
    """
    level_sun, level_satellite = _cross(places, sun), _cross(places, satellite)
    return np.asarray(np.degrees(np.arctan2(_dot(level_satellite, sun), _dot(level_sun, level_satellite))))


def _dot(first: Array, second: Array) -> Array:
    return np.asarray(first[0] * second[0] + first[1] * second[1] + first[2] * second[2])


def _cross(first: Array, second: Array) -> Array:
    """`numpy.cross` is several times slower along the first axis."""
    return np.stack([first[i] * second[j] - first[j] * second[i] for i, j in ((1, 2), (2, 0), (0, 1))])
