"""Checks on the contents of RUT-S records: their places, and what each step scan views."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from formats.rut import calibration, sbuv_layout
from formats.rut.checks import record_faults, wrong_places
from formats.rut.orbit_reader import RutOrbit
from tapeio.decoding import Array, Mask, Timing, plural, survey
from tapeio.layout import Columns

# In W cm-3 sr-1. Ozone keeps the Earth below 0.1 at the shortest wavelengths; the sunlit diffuser gives 14.
_BRIGHTEST_EARTH = 0.5
# Table 2.11, as counts of gain range 2. In flight the levels strayed by up to 4%.
_CALIBRATION_LEVELS = np.array([44170, 70802, 15700 / 52.42, 25168 / 52.42])
_LEVEL_TOLERANCE = 0.05
# A record's three places, with {} for latitude or longitude.
PLACES = ("subsatellite_{}", "{}", "{}_end")


def head_faults(orbit: RutOrbit, timing: Timing, lengths: Array) -> dict[Any, Array]:
    """Check the words that records of all modes share.

    They are checked together, since the track runs on through a change of mode.
    """

    def examine(rows: slice) -> dict[Any, Array]:
        columns = orbit.columns(sbuv_layout.ANY_MODE, orbit.data[rows])
        # The judge counts in step scans, of two major frames.
        start, end = timing.along[rows] / 2, (timing.along[rows] + lengths[rows]) / 2
        places = [
            wrong_places(columns, name, at) for name, at in zip(PLACES, (start, start, end), strict=True)
        ]
        return {**record_faults(columns), "places": np.column_stack(places)}

    return survey(len(orbit.data), examine)


def views(columns: Columns) -> tuple[Mask, Mask]:
    """For each step scan, whether it views something other than the Earth, and whether that is the sun on the diffuser.

    The guide does not explain the flags that would tell, so the signal must.
    """
    radiance = calibration.sbuv_radiance(columns["recommended_counts"], columns["gain_range"])
    shortest = np.where(np.isnan(radiance[:, -1]), radiance[:, -2], radiance[:, -1])
    too_bright = shortest > _BRIGHTEST_EARTH

    # An electronic calibration feeds every channel the same current. A few channels may be lost or damaged.
    counts = np.nan_to_num(radiance / calibration.sbuv_radiance(1, 2))
    level = np.median(counts, axis=1, keepdims=True)
    is_flat = (abs(counts - level) < _LEVEL_TOLERANCE * level).mean(axis=1) >= 0.75
    at_a_level = (abs(level / _CALIBRATION_LEVELS - 1) < _LEVEL_TOLERANCE).any(axis=1)
    electronic = is_flat & at_a_level

    # One damaged count is too bright for the Earth as well, but its neighbours do not follow it.
    sun = too_bright & ~electronic & ~(radiance[:, -3:] <= _BRIGHTEST_EARTH).any(axis=1)
    return too_bright | electronic, sun


def not_earth_message(attrs: Mapping[str, Any]) -> str:
    """The message for scans that are not of the Earth.

    It quotes the last record's own counts of such frames, if it has any.
    """
    message = "the signal is not that of the Earth, but as of the sun or an electronic calibration"
    if "last_record_frames_diffuser_at_sbuv" not in attrs:
        return message
    return (
        f"{message}; the last record counts {plural(attrs['last_record_frames_diffuser_at_sbuv'], 'frame')} "
        f"with the diffuser at SBUV and {attrs['last_record_frames_electronic_calibration']:,} of "
        "electronic calibration"
    )


def wrong_recommendations(columns: Columns) -> Mask:
    """Which recommended values differ from the count in the gain range that they name.

    Word 21 should be a copy of it.
    """
    by_range, gain = columns["range_counts"], columns["gain_range"]
    named = np.take_along_axis(by_range, gain.clip(1, 3)[..., np.newaxis] - 1, -1)[..., 0]
    recommended = columns["recommended_counts"]
    return np.asarray(
        (gain >= 1) & (gain <= 3) & (recommended >= 0) & by_range.any(axis=-1) & (named != recommended)
    )
