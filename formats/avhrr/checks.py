"""Checks on AVHRR scans. They need only a scan's head: the part of its record that comes before the video."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from formats.avhrr.klm_calibration import Gains
from formats.avhrr.layout import TIME_ERROR, UNUSABLE, has_bit
from formats.avhrr.pod_constants import SPACE_RADIANCE
from formats.avhrr.telemetry import LOWEST_VIEW
from formats.noaa.dataset import ScanSet
from formats.noaa.location import off_the_globe
from tapeio.decoding import Array, Finding
from tapeio.layout import Columns, Layout

# Arrays along the scans. Under a finding stands the mask of the scans that have that fault. Under a name stand
# values that the reader needs from the whole data set, such as the thermometer's readings.
Survey = dict[Any, Array]

_SURVEY_BYTES = 1 << 20
# A radiance of space that differs by this much moves a cold scene by kelvins.
_SPACE_RADIANCE_TOLERANCE = 2.5

_LEFT_MISSING = "left the calibrated values missing"
# fmt: off
_UNUSABLE = Finding("warning", "scan-unusable", "marked as not to be used", _LEFT_MISSING)
_TIME_MARKED = Finding("warning", "scan-time-marked", "marked as wrong in time", "kept as stored, and flagged")
_UNCALIBRATED = Finding("warning", "scan-uncalibrated", "a channel has no usable coefficients", _LEFT_MISSING)
_UNLOCATED = Finding("warning", "scan-unlocated", "some or all tie points are lacking", "left their pixels unlocated")
_OFF_THE_GLOBE = Finding("error", "tie-point-impossible", "a tie point is not on Earth", "left its pixels unlocated")
_PRE_LAUNCH = Finding(
    "info", "pre-launch-calibration", "a solar channel has no operational coefficients", "used the pre-launch set",
)
_SLOPE_REBUILT = Finding(
    "info", "slope-mended", "a second visible slope overflowed", "rebuilt it, so that the two lines meet",
)
_SWITCH_GUESSED = Finding(
    "warning", "gain-switch-unknown",
    "a second visible slope overflowed, and the count at which it starts is not given",
    "took the pre-launch count, or else 500",
)
# fmt: on


def survey_scans(scans: ScanSet, head: Layout, examine: Callable[[Columns], Survey]) -> Survey:
    """Examine every scan's head, a few at a time, and report the faults. Damaged scans are reported already."""
    survey: Survey = {}
    step = _SURVEY_BYTES // head.size
    for start in range(0, len(scans), step):
        rows = slice(start, start + step)
        for key, values in examine(head.unpack(scans.rows(rows, size=head.size))).items():
            if key not in survey:
                survey[key] = np.empty((len(scans), *values.shape[1:]), values.dtype)
            survey[key][rows] = values
    for key, failed in survey.items():
        if isinstance(key, Finding):
            scans.report(failed & ~scans.damaged, key)
    return survey


def scan_faults(columns: Columns, tie_counts: Array, lacks_coefficients: Array) -> Survey:
    """The checks that both layouts share.

    `tie_counts` says how many tie points of each scan are meaningful. `lacks_coefficients` is (scan, channel).
    """
    unusable = has_bit(columns["quality_flags"], UNUSABLE)
    north, east = columns.physical("tie_latitude"), columns.physical("tie_longitude")
    meaningful = np.arange(north.shape[1]) < tie_counts[:, np.newaxis]
    unlocated = ~meaningful[:, -1] | ~(north.any(axis=1) | east.any(axis=1))
    return {
        _UNUSABLE: unusable,
        _TIME_MARKED: has_bit(columns["quality_flags"], TIME_ERROR),
        _UNCALIBRATED: lacks_coefficients.any(axis=1) & ~unusable,
        _UNLOCATED: unlocated & ~unusable,
        _OFF_THE_GLOBE: np.asarray((off_the_globe(north, east) & meaningful).any(axis=1)),
    }


def gain_faults(gains: Gains, in_use: Array) -> Survey:
    """The KLM scans whose solar coefficients had to be mended. `in_use` is (scan, solar channel)."""
    mends = {_PRE_LAUNCH: gains.pre_launch, _SLOPE_REBUILT: gains.rebuilt, _SWITCH_GUESSED: gains.guessed}
    return {finding: np.asarray((mended & in_use).any(axis=1)) for finding, mended in mends.items()}


def check_space_radiance(scans: ScanSet, detectors: Mapping[int, tuple[str, int]], survey: Survey) -> None:
    """Warn if a POD file was calibrated with another radiance of space than the non-linearity tables assume."""
    for channel, detector in detectors.items():
        sees_space = ~scans.damaged & (survey["space"][:, channel - 3] >= LOWEST_VIEW)
        implied = survey["space_radiance"][sees_space, channel - 3]
        assumed = SPACE_RADIANCE.get(detector, 0)
        if (np.abs(implied - assumed) > _SPACE_RADIANCE_TOLERANCE).sum() > len(implied) / 2:
            message = (
                f"channel {channel}'s coefficients give space a radiance of {np.nanmean(implied):.1f}, and the "
                f"table of corrections for non-linearity assumes {assumed}"
            )
            action = "applied the table; --calibration telemetry avoids the doubt"
            scans.findings.warning("space-radiance", message, action, scans.place())
