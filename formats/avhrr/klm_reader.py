"""A KLM data set as a product."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from formats.avhrr.calibration import Solar, Thermal
from formats.avhrr.detection import KLM_FAMILY
from formats.avhrr.klm_calibration import (
    CHANGING,
    ON_3A,
    ON_3B,
    SOLAR_NAMES,
    THERMAL_NAMES,
    FileCalibration,
    channel_3_states,
    infrared_terms,
    seen_in_space,
    visible_gains,
)
from formats.avhrr.klm_dialects import find_dialect, spacecraft_codes
from formats.avhrr.klm_header import header_layout
from formats.avhrr.klm_layout import HEAD_BYTES, NO_LOCATION, head_layout, scan_layout
from formats.avhrr.location import TIE_POINTS, Grid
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
)
from formats.avhrr.telemetry import Views
from formats.avhrr.video import find_video
from formats.noaa.dataset import ScanSet
from formats.noaa.layout import header_attributes
from tapeio.decoding import Array, Finding, Product, Variable, code_attributes
from tapeio.layout import Columns

_STATES = {ON_3B: "3b", ON_3A: "3a", CHANGING: "changing"}
_MENDS = {
    "pre_launch": Finding(
        "info",
        "pre-launch-calibration",
        "a solar channel has no operational coefficients",
        "used the pre-launch set",
    ),
    "rebuilt": Finding(
        "info", "slope-mended", "a second visible slope overflowed", "rebuilt it, so that the two lines meet"
    ),
    "guessed": Finding(
        "warning",
        "gain-switch-unknown",
        "a second visible slope overflowed, and the count at which it starts is not given",
        "took the pre-launch count, or else 500",
    ),
}


def klm_product(scans: ScanSet, options: Mapping[str, Any]) -> Product:
    swath = _Swath(scans, options)
    attrs = {
        "platform": swath.platform,
        "record_layout": "KLM",
        "dialect": swath.dialect.name,
        "dialect_evidence": swath.evidence,
        "byte_order": "little" if swath.dialect.swapped else "big",
        "calibration": "telemetry" if swath.telemetry else "file",
        **swath.header,
    }
    return swath_product(scans, swath.video, attrs, swath.read)


class _Swath:
    def __init__(self, scans: ScanSet, options: Mapping[str, Any]) -> None:
        self._scans, self._radiance = scans, options["radiance"]
        self.dialect, self.evidence = find_dialect(scans, options["dialect"])
        self.platform = scans.platform(options["platform"], spacecraft_codes(self.dialect, scans))
        self.video = find_video(scans, KLM_FAMILY, HEAD_BYTES, options["channels"])
        self._layout = scan_layout(self.dialect, self.video, scans.shape.size)
        header = header_layout(swapped=self.dialect.swapped, wide=self.dialect.version >= 5)
        self.header = header_attributes(header, scans.header.data) if scans.header else {}
        self._names = [
            name for name in (*SOLAR_NAMES, *THERMAL_NAMES) if int(name[0]) in (self.video.channels or ())
        ]
        self._file = FileCalibration(scans, self.header, self.dialect, self.platform)
        self._from_telemetry = options["calibration"] == "telemetry"
        seen = survey(scans, head_layout(self.dialect), self._look)
        self._report(seen)
        self.telemetry = None
        if self._from_telemetry:
            self.telemetry = telemetry_calibration(
                scans, seen, self.platform, self.video, seen["state"] == ON_3B
            )

    def _look(self, columns: Columns) -> dict[str, Array]:
        states = channel_3_states(columns, self.dialect)
        gains, linear = visible_gains(columns, self.dialect), infrared_terms(columns)[1]
        solar, thermal = (
            np.stack([_is_on(name, states) & (name in self._names) for name in names], axis=1)
            for names in (SOLAR_NAMES, THERMAL_NAMES)
        )
        lacking = (np.isnan(gains.slope_1) & solar) | (
            np.isnan(linear) & thermal & (not self._from_telemetry)
        )
        return {
            "quality_flags": columns["quality_flags"],
            "uncalibrated": lacking.any(axis=1),
            "state": states,
            "contradicted": states + seen_in_space(columns) == ON_3A + ON_3B,
            **{name: (getattr(gains, name) & solar).any(axis=1) for name in _MENDS},
            **look_at_ties(columns, _tie_counts(columns)),
            **(Views.of(columns["telemetry"])._asdict() if self._from_telemetry else {}),
        }

    def _report(self, seen: Mapping[str, Array]) -> None:
        scans = self._scans
        report_survey(scans, seen)
        for name, finding in _MENDS.items():
            scans.report(seen[name] & ~scans.damaged, finding)
        if "3a" in self._names and seen["contradicted"].mean() > 0.5:
            message = "the view of space contradicts the switch between channels 3A and 3B in most scans"
            action = f"followed the switch, as the {self.dialect.name} dialect has it; see --dialect"
            scans.findings.warning("channel-3-doubtful", message, action, scans.place())

    def read(self, rows: slice) -> Mapping[str, Variable]:
        columns = self._layout.unpack(self._scans.rows(rows))
        image = Image(
            columns, self.video, Grid.of(self.video.pixels, klm=True), self.platform, _tie_counts(columns)
        )
        return CountsFirst(image.counts(), lambda: self._variables(columns, image, rows))

    def _variables(self, columns: Columns, image: Image, rows: slice) -> dict[str, Variable]:
        states = channel_3_states(columns, self.dialect)
        calibrations = self._calibrations(columns, rows, states)
        return {
            **image.calibrated(
                calibrations, radiance=self._radiance, zero_is_fill=self.dialect.name == "aapp"
            ),
            **image.place(lambda: columns.physical("tie_solar_zenith_angle")),
            "satellite_zenith_angle": angle(
                lambda: image.location().satellite_zenith(columns.physical("tie_satellite_zenith_angle")),
                "satellite zenith angle",
                "sensor_zenith_angle",
            ),
            "relative_azimuth_angle": angle(
                lambda: image.location().relative_azimuth(columns.physical("tie_relative_azimuth_angle")),
                "angle between the azimuths of the Sun and the satellite",
                None,
            ),
            "channel_3_state": Variable(
                "scan", states, "which of 3A and 3B was on", **code_attributes(_STATES)
            ),
            **self._scans.variables(rows),
            **image.record(rows, self.telemetry.blackbody if self.telemetry else None),
            "solar_channel": Variable("solar_channel", np.array([1, 2, 3], np.int8), "channel number"),
        }

    def _calibrations(self, columns: Columns, rows: slice, states: Array) -> Iterator[Solar | Thermal]:
        gains, terms = visible_gains(columns, self.dialect), infrared_terms(columns)
        for name in self._names:
            on = _is_on(name, states)
            if name in SOLAR_NAMES:
                yield self._file.solar(name, gains, on)
            elif self.telemetry:
                yield self.telemetry.thermal(name, rows, on & ~has_bit(columns["quality_flags"], UNUSABLE))
            else:
                yield self._file.thermal(name, terms, on)


def _is_on(name: str, states: Array) -> Array:
    wanted = {"3a": ON_3A, "3b": ON_3B}.get(name)
    return np.ones(len(states), bool) if wanted is None else states == wanted


def _tie_counts(columns: Columns) -> Array:
    return np.where(has_bit(columns["quality_flags"], NO_LOCATION), 0, TIE_POINTS)
