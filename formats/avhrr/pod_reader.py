"""Reading a data set in the POD layout."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from formats.avhrr import checks, pod_calibration
from formats.avhrr.calibration import THERMAL, Solar, Thermal
from formats.avhrr.detection import POD_FAMILY
from formats.avhrr.layout import has_bit
from formats.avhrr.location import Grid, Location, ephemeris_zenith, unwrapped_zenith
from formats.avhrr.pod_layout import (
    CANNOT_CALIBRATE,
    HEAD,
    HEADERS,
    NO_LOCATION,
    header_era,
    scan_era,
    scan_layout,
)
from formats.avhrr.reader import SwathReader, satellite_zenith_angle, solar_zenith_angle
from formats.avhrr.telemetry import LOWEST_VIEW, Views, space_level
from formats.noaa.layout import header_attributes
from formats.noaa.scans import Scans
from formats.noaa.spacecraft import PLATFORMS, UNKNOWN
from tapeio.decoding import Array, Doubt, Variable
from tapeio.layout import Columns

# The satellites with a channel 3A that stations keep in this layout, and one that may be either.
_WITH_3A = (*PLATFORMS[PLATFORMS.index("NOAA-15") :], UNKNOWN)
# Tenths run from 0 to 4, or to 5 after rounding. A scan with more holds leftovers there.
_MOST_TENTHS = 5
_NIGHT_ZENITH = (
    "The record cannot hold more than 127.9. Larger angles are inferred: 128 is added where the Sun's ephemeris "
    "shows that the byte has wrapped."
)
_DERIVED_ZENITH = (
    "Not in the record. Inferred as the nominal scan angle plus the arc from the middle tie point, "
    "which is taken for the nadir; good to about half a degree."
)


class PodReader(SwathReader):
    def __init__(self, scans: Scans, options: Mapping[str, Any]) -> None:
        super().__init__(scans, options, scans.platform(options["platform"]), POD_FAMILY, HEAD.size)
        self.layout = scan_layout(self.video, scan_era(scans, self.platform))
        self.grid = Grid.of(self.video.pixels, klm=False)
        corrected = pod_calibration.corrected_detectors(self.platform, self.channels)
        self._needs_views = self.wants_telemetry or bool(corrected)
        self._has_3a = 3 in self.channels and self.platform in _WITH_3A
        self._pivots: dict[int, pod_calibration.Pivot] = {}
        found = self.check()
        self._has_3a = bool(found["is_3a"].any())
        if self.wants_telemetry:
            self.calibrate_from_telemetry(found, ~found["is_3a"])
        elif corrected:
            self._pivots = pod_calibration.find_pivots(scans, corrected, found["view_radiance"])
            if pod_calibration.needs_blackbody(corrected.values()):
                self.blackbody = pod_calibration.read_blackbody(scans, Views.among(found), self.platform)
        self.attrs = {"record_layout": "POD", "calibration": "telemetry" if self.telemetry else "file"}
        if scans.header:
            era = header_era(scans.header)
            self.attrs |= {"header_era": era, **header_attributes(HEADERS[era], scans.header.data)}

    def own_faults(self, columns: Columns) -> checks.Examined:
        quality, (intercept, slope) = columns["quality_flags"], _lines(columns)
        found: checks.Examined = {
            checks.UNCALIBRATED: has_bit(quality, CANNOT_CALIBRATE)[:, np.newaxis],
            "no_coefficients": np.isnan(slope),
            "unlocated": has_bit(quality, NO_LOCATION),
            "is_3a": self._is_3a(columns),
        }
        if self._needs_views:
            views = Views.of(columns)
            counts = np.stack([views.space, views.blackbody], axis=2)
            radiance = intercept[:, 2:, np.newaxis] + slope[:, 2:, np.newaxis] * counts
            radiance[~(counts >= LOWEST_VIEW)] = np.nan
            found |= {**views._asdict(), "view_radiance": radiance.astype(np.float32)}
        return found

    def _is_3a(self, columns: Columns) -> Array:
        """The layout has no switch, but only channel 3A counts upward, and reads low in space."""
        rises = columns["calibration_slope"][:, 2] > 0
        if not self._has_3a:
            return np.zeros_like(rises)
        return np.asarray(rises & (space_level(columns["telemetry"]) < LOWEST_VIEW))

    def tie_counts(self, columns: Columns) -> Array:
        return columns["tie_point_count"]

    def calibrations(self, columns: Columns, rows: slice) -> Iterator[Solar | Thermal]:
        intercepts, slopes = _lines(columns)
        blackbody = None if self.blackbody is None else self.blackbody[rows]
        for channel in self.channels:
            intercept, slope = intercepts[:, channel - 1], slopes[:, channel - 1]
            if channel == 3 and self._has_3a:
                is_3a = self._is_3a(columns)
                yield pod_calibration.solar(self.platform, "3a", intercept, np.where(is_3a, slope, np.nan))
                slope = np.where(is_3a, np.nan, slope)
            if channel not in THERMAL:
                yield pod_calibration.solar(self.platform, str(channel), intercept, slope)
            elif self.telemetry:
                yield self.telemetry.thermal(str(channel), rows)
            else:
                pivot = self._pivots.get(channel)
                yield pod_calibration.thermal(self.platform, channel, intercept, slope, blackbody, pivot)

    def own_variables(
        self, columns: Columns, rows: slice, location: Callable[[], Location]
    ) -> dict[str, Variable]:
        def solar_zenith() -> Array:
            north = self.scans.doubts.screen(columns.physical("tie_latitude"), rows, Doubt.LOCATION)
            ephemeris = ephemeris_zenith(
                self.scans.timing.times[rows], north, columns.physical("tie_longitude")
            )
            return location().solar_zenith(unwrapped_zenith(_stored_zenith(columns), ephemeris))

        return {
            **solar_zenith_angle(solar_zenith, _NIGHT_ZENITH),
            **satellite_zenith_angle(lambda: location().derived_satellite_zenith(), _DERIVED_ZENITH),
        }


def _lines(columns: Columns) -> tuple[Array, Array]:
    """Intercepts and slopes, as (scan, channel). A slope is NaN where there is no calibration."""
    slope = columns.physical("calibration_slope")
    slope[slope == 0] = np.nan
    return columns.physical("calibration_intercept"), slope


def _stored_zenith(columns: Columns) -> Array:
    angles = columns.physical("tie_solar_zenith_angle")
    if "solar_zenith_tenths" in columns:
        tenths = columns["solar_zenith_tenths"]
        angles += tenths / 10 * (tenths <= _MOST_TENTHS).all(axis=1, keepdims=True)
    return angles
