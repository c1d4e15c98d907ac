"""Reading a data set in the POD layout."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from formats.avhrr import checks, pod_calibration
from formats.avhrr.calibration import THERMAL, Solar, Thermal
from formats.avhrr.detection import POD_FAMILY
from formats.avhrr.layout import UNUSABLE, has_bit
from formats.avhrr.location import Grid, Location, ephemeris_zenith, unwrapped_zenith
from formats.avhrr.pod_eras import header_era, scan_era
from formats.avhrr.pod_layout import CANNOT_CALIBRATE, HEAD, HEADERS, NO_LOCATION, scan_layout
from formats.avhrr.reader import SwathReader, satellite_zenith_angle, solar_zenith_angle
from formats.avhrr.telemetry import Views
from formats.noaa.dataset import ScanSet
from formats.noaa.layout import header_attributes
from tapeio.decoding import Array, Variable
from tapeio.layout import Columns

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
    def __init__(self, scans: ScanSet, options: Mapping[str, Any]) -> None:
        super().__init__(scans, options, scans.platform(options["platform"]), POD_FAMILY, HEAD.size)
        self.layout = scan_layout(self.video, scan_era(scans, self.platform))
        self.grid = Grid.of(self.video.pixels, klm=False)
        self._corrected = pod_calibration.corrected_detectors(self.platform, self.channels)
        survey = checks.survey_scans(scans, HEAD, self._examine)
        if self.wants_telemetry:
            self.calibrate_from_telemetry(survey)
        elif self._corrected:
            checks.check_space_radiance(scans, self._corrected, survey)
            if pod_calibration.needs_blackbody(self._corrected.values()):
                self.blackbody = pod_calibration.read_blackbody(scans, Views.among(survey), self.platform)
        self.attrs = {"record_layout": "POD", "calibration": "telemetry" if self.telemetry else "file"}
        if scans.header:
            era = header_era(scans.header)
            self.attrs |= {"header_era": era, **header_attributes(HEADERS[era], scans.header.data)}

    def _examine(self, columns: Columns) -> checks.Survey:
        intercept, slope = _lines(columns)
        from_file = [each - 1 for each in self.channels if each not in THERMAL or not self.wants_telemetry]
        survey = checks.scan_faults(columns, self.tie_counts(columns), np.isnan(slope[:, from_file]))
        if self.wants_telemetry or self._corrected:
            views = Views.of(columns)
            space_radiance = intercept[:, 2:] + slope[:, 2:] * views.space
            survey |= {**views._asdict(), "space_radiance": space_radiance.astype(np.float32)}
        return survey

    def tie_counts(self, columns: Columns) -> Array:
        return np.where(has_bit(columns["quality_flags"], NO_LOCATION), 0, columns["tie_point_count"])

    def calibrations(self, columns: Columns, rows: slice) -> Iterator[Solar | Thermal]:
        intercepts, slopes = _lines(columns)
        blackbody = None if self.blackbody is None else self.blackbody[rows]
        for channel in self.channels:
            line = intercepts[:, channel - 1], slopes[:, channel - 1]
            if channel not in THERMAL:
                yield pod_calibration.solar(self.platform, channel, *line)
            elif self.telemetry:
                yield self.telemetry.thermal(str(channel), rows, ~has_bit(columns["quality_flags"], UNUSABLE))
            else:
                yield pod_calibration.thermal(self.platform, channel, *line, blackbody)

    def own_variables(
        self, columns: Columns, rows: slice, location: Callable[[], Location]
    ) -> dict[str, Variable]:
        times = self.scans.stamps.time[rows]
        return {
            **solar_zenith_angle(
                lambda: location().solar_zenith(_solar_zenith(columns, times)), _NIGHT_ZENITH
            ),
            **satellite_zenith_angle(lambda: location().derived_satellite_zenith(), _DERIVED_ZENITH),
        }


def _lines(columns: Columns) -> tuple[Array, Array]:
    """Intercepts and slopes, as (scan, channel). A slope is NaN where there is no calibration."""
    quality, slope = columns["quality_flags"], columns.physical("calibration_slope")
    slope[has_bit(quality, UNUSABLE) | has_bit(quality, CANNOT_CALIBRATE)] = np.nan
    slope[slope == 0] = np.nan
    return columns.physical("calibration_intercept"), slope


def _solar_zenith(columns: Columns, times: Array) -> Array:
    angles = columns.physical("tie_solar_zenith_angle")
    if "solar_zenith_tenths" in columns:
        tenths = columns["solar_zenith_tenths"]
        angles += tenths / 10 * (tenths <= _MOST_TENTHS).all(axis=1, keepdims=True)
    place = columns.physical("tie_latitude"), columns.physical("tie_longitude")
    return unwrapped_zenith(angles, ephemeris_zenith(times, *place))
