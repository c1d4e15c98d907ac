"""A POD data set as a product."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from formats.avhrr import pod_calibration
from formats.avhrr.calibration import THERMAL, Solar, Thermal
from formats.avhrr.detection import POD_FAMILY
from formats.avhrr.location import Grid
from formats.avhrr.pod_eras import header_era, scan_era
from formats.avhrr.pod_layout import CANNOT_CALIBRATE, HEAD, HEADERS, NO_LOCATION, scan_layout
from formats.avhrr.reader import (
    UNUSABLE,
    CountsFirst,
    Image,
    angle,
    has_bit,
    look_at_ties,
    report_survey,
    survey,
    swath_product,
    telemetry_calibration,
    views_in,
)
from formats.avhrr.sun import ephemeris_zenith, past_the_byte
from formats.avhrr.telemetry import Views
from formats.avhrr.video import find_video
from formats.noaa.dataset import ScanSet
from formats.noaa.layout import header_attributes
from tapeio.decoding import Array, Product, Variable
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


def pod_product(scans: ScanSet, options: Mapping[str, Any]) -> Product:
    swath = _Swath(scans, options)
    attrs: dict[str, Any] = {
        "platform": swath.platform,
        "record_layout": "POD",
        "calibration": "telemetry" if swath.telemetry else "file",
    }
    if scans.header:
        era = header_era(scans.header)
        attrs |= {"header_era": era, **header_attributes(HEADERS[era], scans.header.data)}
    return swath_product(scans, swath.video, attrs, swath.read)


class _Swath:
    def __init__(self, scans: ScanSet, options: Mapping[str, Any]) -> None:
        self._scans, self._radiance = scans, options["radiance"]
        self.platform = scans.platform(options["platform"])
        self.video = find_video(scans, POD_FAMILY, HEAD.size, options["channels"])
        self._channels = self.video.channels or ()
        self._layout = scan_layout(self.video, scan_era(scans, self.platform))
        self._from_telemetry = options["calibration"] == "telemetry"
        seen = survey(scans, HEAD, self._look)
        report_survey(scans, seen)
        self.telemetry, self._blackbody = None, None
        if self._from_telemetry:
            self.telemetry = telemetry_calibration(scans, seen, self.platform, self.video)
            self._blackbody = self.telemetry.blackbody if self.telemetry else None
        elif pod_calibration.needs_views(self.platform):
            self._blackbody = pod_calibration.check_views(
                scans, self.platform, self._channels, views_in(seen), seen["space_radiance"]
            )

    def _look(self, columns: Columns) -> dict[str, Array]:
        intercept, slope = _lines(columns)
        used = [
            channel - 1 for channel in self._channels if channel not in THERMAL or not self._from_telemetry
        ]
        seen: dict[str, Any] = {
            "quality_flags": columns["quality_flags"],
            "uncalibrated": np.isnan(slope[:, used]).any(axis=1),
            **look_at_ties(columns, _tie_counts(columns)),
        }
        if self._from_telemetry or pod_calibration.needs_views(self.platform):
            views = Views.of(columns["telemetry"])
            space_radiance = intercept[:, 2:] + slope[:, 2:] * views.space
            seen |= {**views._asdict(), "space_radiance": space_radiance.astype(np.float32)}
        return seen

    def read(self, rows: slice) -> Mapping[str, Variable]:
        columns = self._layout.unpack(self._scans.rows(rows))
        image = Image(
            columns, self.video, Grid.of(self.video.pixels, klm=False), self.platform, _tie_counts(columns)
        )
        return CountsFirst(image.counts(), lambda: self._variables(columns, image, rows))

    def _variables(self, columns: Columns, image: Image, rows: slice) -> dict[str, Variable]:
        return {
            **image.calibrated(self._calibrations(columns, rows), radiance=self._radiance),
            **image.place(lambda: _solar_zenith(columns, self._scans.stamps.time[rows]), _NIGHT_ZENITH),
            "satellite_zenith_angle": angle(
                lambda: image.location().derived_satellite_zenith(),
                "satellite zenith angle",
                "sensor_zenith_angle",
                comment=_DERIVED_ZENITH,
            ),
            **self._scans.variables(rows),
            **image.record(rows, self._blackbody),
        }

    def _calibrations(self, columns: Columns, rows: slice) -> Iterator[Solar | Thermal]:
        intercepts, slopes = _lines(columns)
        blackbody = None if self._blackbody is None else self._blackbody[rows]
        for channel in self._channels:
            line = intercepts[:, channel - 1], slopes[:, channel - 1]
            if channel not in THERMAL:
                yield pod_calibration.solar(self.platform, channel, *line)
            elif self.telemetry:
                yield self.telemetry.thermal(str(channel), rows, ~has_bit(columns["quality_flags"], UNUSABLE))
            else:
                yield pod_calibration.thermal(self.platform, channel, *line, blackbody)


def _lines(columns: Columns) -> tuple[Array, Array]:
    """Intercepts and slopes, as (scan, channel). A slope is NaN where there is no calibration."""
    quality, slope = columns["quality_flags"], columns.physical("calibration_slope")
    slope[has_bit(quality, UNUSABLE) | has_bit(quality, CANNOT_CALIBRATE)] = np.nan
    slope[slope == 0] = np.nan
    return columns.physical("calibration_intercept"), slope


def _tie_counts(columns: Columns) -> Array:
    return np.where(has_bit(columns["quality_flags"], NO_LOCATION), 0, columns["tie_point_count"])


def _solar_zenith(columns: Columns, times: Array) -> Array:
    angles = columns.physical("tie_solar_zenith_angle")
    if "solar_zenith_tenths" in columns:
        tenths = columns["solar_zenith_tenths"]
        angles += tenths / 10 * (tenths <= _MOST_TENTHS).all(axis=1, keepdims=True)
    place = columns.physical("tie_latitude"), columns.physical("tie_longitude")
    return past_the_byte(angles, ephemeris_zenith(times, *place))
