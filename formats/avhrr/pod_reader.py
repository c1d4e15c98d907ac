"""Reading a data set in the POD layout."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cache
from typing import Any

import numpy as np

from formats.avhrr import checks, pod_calibration
from formats.avhrr.calibration import THERMAL, Solar, Thermal
from formats.avhrr.clock_drift import ClockDrift
from formats.avhrr.detection import POD_FAMILY
from formats.avhrr.layout import has_bit
from formats.avhrr.location import Grid, Location, unwrapped_zenith
from formats.avhrr.pod_layout import (
    CANNOT_CALIBRATE,
    HEAD,
    HEADERS,
    NO_LOCATION,
    header_era,
    scan_era,
    scan_layout,
)
from formats.avhrr.reader import SwathReader
from formats.avhrr.telemetry import LOWEST_VIEW, Views, space_level
from formats.noaa.geometry import angle_variable, arc, toward_sun
from formats.noaa.layout import header_attributes
from formats.noaa.scans import Scans
from formats.noaa.spacecraft import PLATFORMS, UNKNOWN
from tapeio.decoding import Array, Variable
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
_DERIVED_AZIMUTH = "Not in the record. Computed from the time and the tie points."


class PodReader(SwathReader):
    trusts_file = False

    def __init__(self, scans: Scans, options: Mapping[str, Any]) -> None:
        super().__init__(scans, options, scans.platform(options["platform"]), POD_FAMILY, HEAD.size)
        self.layout = scan_layout(self.video, scan_era(scans, self.platform))
        self.grid = Grid.of(self.video.pixels, klm=False)
        self._has_3a = 3 in self.channels and self.platform in _WITH_3A
        self._pivots: dict[int, pod_calibration.Pivot] = {}
        found = self.check()
        self._has_3a = bool(found["is_3a"].any())
        self.attrs = {"record_layout": "POD"}
        self._drift = (
            ClockDrift.of(scans, found["drift"]) if "drift" in found and self.method != "file" else None
        )
        if self._drift:
            self.attrs["location_correction"] = (
                "moved along the track for clock_drift; time and tie points are as stored"
            )
        if scans.header:
            era = header_era(scans.header)
            self.attrs |= {"header_era": era, **header_attributes(HEADERS[era], scans.header.data)}

    def own_faults(self, columns: Columns, views: Views) -> checks.Examined:
        quality, (intercept, slope) = columns["quality_flags"], _lines(columns)
        is_3a, counts = self._is_3a(columns), np.stack([views.space, views.blackbody], axis=2)
        radiance = intercept[:, 2:, np.newaxis] + slope[:, 2:, np.newaxis] * counts
        radiance[~(counts >= LOWEST_VIEW)] = np.nan
        found: checks.Examined = {
            checks.UNCALIBRATED: has_bit(quality, CANNOT_CALIBRATE)[:, np.newaxis],
            "no_coefficients": np.isnan(slope),
            "unlocated": has_bit(quality, NO_LOCATION),
            "is_3a": is_3a,
            "is_3b": ~is_3a,
            "view_radiance": radiance.astype(np.float32),
        }
        if "clock_drift" in columns:
            found["drift"] = np.where(columns["clock_drift_applied"], 0, columns["clock_drift"])
        return found

    def prepare_tables(
        self, channels: Iterable[int], found: checks.Examined, blackbody: Array | None
    ) -> list[int]:
        corrected = pod_calibration.corrected_detectors(self.platform, sorted(channels))
        self._pivots = pod_calibration.find_pivots(self.scans, corrected, found["view_radiance"])
        if pod_calibration.needs_blackbody(corrected.values()):
            self.blackbody = blackbody
            if blackbody is None:
                message = "the table for non-linearity needs the blackbody's temperature, and no thermometer gives it"
                self.scans.warn("blackbody-unknown", message, "assumed 15 degrees Celsius")
        return list(corrected)

    def tie_points(self, columns: Columns, rows: slice) -> tuple[Array, Array]:
        stored = super().tie_points(columns, rows)
        return self._drift.moved(*stored, rows) if self._drift else stored

    def _is_3a(self, columns: Columns) -> Array:
        """The layout has no switch, but only channel 3A counts upward, and reads low in space."""
        rises = columns["calibration_slope"][:, 2] > 0
        if not self._has_3a:
            return np.zeros_like(rises)
        return np.asarray(rises & (space_level(columns["telemetry"]) < LOWEST_VIEW))

    def tie_counts(self, columns: Columns) -> Array:
        return columns["tie_point_count"]

    def calibrations(self, columns: Columns, rows: slice | Array) -> Iterator[Solar | Thermal]:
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
            else:
                pivot = self._pivots.get(channel)
                yield pod_calibration.thermal(self.platform, channel, intercept, slope, blackbody, pivot)

    def own_variables(
        self, columns: Columns, rows: slice, location: Callable[[], Location]
    ) -> dict[str, Variable]:
        @cache
        def sun() -> Array:
            return toward_sun(self.scans.timing.times[rows, np.newaxis])

        def solar_zenith() -> Array:
            return location().solar_zenith(
                unwrapped_zenith(_stored_zenith(columns), arc(location().ties, sun()))
            )

        return {
            **angle_variable("solar_zenith_angle", solar_zenith, _NIGHT_ZENITH),
            **angle_variable(
                "satellite_zenith_angle", lambda: location().derived_satellite_zenith(), _DERIVED_ZENITH
            ),
            **angle_variable(
                "relative_azimuth_angle", lambda: location().derived_azimuth(sun()), _DERIVED_AZIMUTH
            ),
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
