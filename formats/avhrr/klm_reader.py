"""Reading a data set in the KLM layout, with the checks of its many marks and its switch between channels 3A and 3B."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Any

import numpy as np

from formats.avhrr import checks
from formats.avhrr import klm_calibration as klm
from formats.avhrr.calibration import Solar, Thermal
from formats.avhrr.checks import TIME_MARKED, UNCALIBRATED, WRONG_SWITCH, Examined
from formats.avhrr.detection import CHANNELS, KLM_FAMILY
from formats.avhrr.klm_calibration import CHANGING, ON_3A, ON_3B, SOLAR_NAMES, THERMAL_NAMES
from formats.avhrr.klm_dialects import find_dialect, spacecraft_codes
from formats.avhrr.klm_layout import (
    CANNOT_CALIBRATE,
    HEAD_BYTES,
    NO_LOCATION,
    Dialect,
    header_layout,
    scan_layout,
)
from formats.avhrr.layout import TIME_ERROR, has_bit
from formats.avhrr.location import Grid, Location
from formats.avhrr.reader import SwathReader, channel_axis
from formats.avhrr.telemetry import Views
from formats.noaa.geometry import angle_variable
from formats.noaa.layout import header_attributes
from formats.noaa.scans import Scans
from tapeio.decoding import Array, Check, Doubt, Finding, Variable, code_attributes
from tapeio.layout import Columns

_STATES = {ON_3B: "3b", ON_3A: "3a", CHANGING: "changing"}


class KlmReader(SwathReader):
    trusts_file = True

    def __init__(self, scans: Scans, options: Mapping[str, Any]) -> None:
        dialect, evidence = find_dialect(scans, options["dialect"])
        platform = scans.platform(options["platform"], spacecraft_codes(dialect, scans))
        super().__init__(scans, options, platform, KLM_FAMILY, HEAD_BYTES)
        self.layout = scan_layout(dialect, self.video, scans.shape.size)
        self.grid = Grid.of(self.video.pixels, klm=True)
        self.zero_is_fill = dialect.name == "aapp"
        layout = header_layout(swapped=dialect.swapped, wide=dialect.version >= 5)
        header = header_attributes(layout, scans.header.data) if scans.header else {}
        self._dialect = dialect
        self._names = [name for name in (*SOLAR_NAMES, *THERMAL_NAMES) if int(name[0]) in self.channels]
        self._file = klm.FileCalibration(scans, header, dialect, platform)
        self.check()
        self.attrs = {
            "record_layout": "KLM",
            "dialect": dialect.name,
            "dialect_evidence": evidence,
            "byte_order": "little" if dialect.swapped else "big",
            **header,
        }

    def own_faults(self, columns: Columns, views: Views) -> checks.Examined:
        return _klm_faults(columns, self._dialect, self._names)

    def calibrations(self, columns: Columns, rows: slice | Array) -> Iterator[Solar | Thermal]:
        states = klm.channel_3_states(columns, self._dialect)
        gains, terms = klm.visible_gains(columns, self._dialect), klm.infrared_terms(columns)
        for name in self._names:
            on = klm.is_on(name, states)
            if name in SOLAR_NAMES:
                yield self._file.solar(name, gains, on)
            else:
                yield self._file.thermal(name, terms, on)

    def own_variables(
        self, columns: Columns, rows: slice, location: Callable[[], Location]
    ) -> dict[str, Variable]:
        def ties(name: str) -> Array:
            return columns.physical(f"tie_{name}_angle")

        return {
            **angle_variable("solar_zenith_angle", lambda: location().solar_zenith(ties("solar_zenith"))),
            **angle_variable(
                "satellite_zenith_angle", lambda: location().satellite_zenith(ties("satellite_zenith"))
            ),
            **angle_variable(
                "relative_azimuth_angle", lambda: location().relative_azimuth(ties("relative_azimuth"))
            ),
            "channel_3_state": Variable(
                "scan",
                lambda: klm.channel_3_states(columns, self._dialect),
                "which of 3A and 3B was on",
                **code_attributes(_STATES),
            ),
        }

    def variables(self, columns: Columns, rows: slice) -> dict[str, Variable]:
        return super().variables(columns, rows) | channel_axis("solar_channel", (1, 2, 3))


# fmt: off
_LOCATION_FAILED = Check(
    Doubt.LOCATION, Finding("warning", "location-doubtful", "its location is marked as having failed a check", ""),
)
_LOCATION_MARGINAL = Check(
    Doubt.LOCATION, Finding("warning", "location-doubtful", "its location is marked as questionable", ""), False,
)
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
# Bits of `problem_flags`, of a channel's `calibration_flags`, and of `navigation_status`.
_BAD_TIME, _NO_CALIBRATION = (23, 22), (15, 13)
_NOT_LOCATED, _QUESTIONABLE_PLACE, _FAILED_PLACE = (7,), (6, 5), (4,)
_UNCALIBRATED_CHANNEL, _NO_EPHEMERIS = 7, 13


def _klm_faults(columns: Columns, dialect: Dialect, names: Collection[str]) -> Examined:
    """What `SwathReader.own_faults` asks for. `names` are the stored channels."""

    def marked(bits: tuple[int, ...]) -> Array:
        # NSMC's document does not say what these bits mean.
        return (columns["problem_flags"] & sum(1 << bit for bit in bits) != 0) & (dialect.name != "nsmc")

    quality, states = columns["quality_flags"], klm.channel_3_states(columns, dialect)
    gains, (_, linear, _) = klm.visible_gains(columns, dialect), klm.infrared_terms(columns)
    solar, thermal = (
        np.stack([klm.is_on(name, states) & (name in names) for name in kind], axis=1)
        for kind in (klm.SOLAR_NAMES, klm.THERMAL_NAMES)
    )
    lacking, refused = np.zeros((2, len(states), len(CHANNELS)), bool)
    lacking[:, :3] = np.isnan(gains.slope_1) & solar
    lacking[:, 2:] |= np.isnan(linear) & thermal
    refused[:, 2:] = marked(_NO_CALIBRATION)[:, np.newaxis] & thermal
    # AAPP leaves these two marks unset, so they hold whatever was in memory (AAPP Data Formats, 8).
    if dialect.name != "aapp":
        refused[:, 2:] |= has_bit(columns["calibration_flags"], _UNCALIBRATED_CHANNEL) & thermal
        refused[has_bit(quality, CANNOT_CALIBRATE)] = True
    # The switch says 3A and the view of space 3B, or the other way round.
    contradicted = (states + klm.state_seen_in_space(columns) == klm.ON_3A + klm.ON_3B) & ("3a" in names)
    wrong_switch = np.outer(contradicted, np.equal(CHANNELS, 3))
    mends = {_PRE_LAUNCH: gains.pre_launch, _SLOPE_REBUILT: gains.rebuilt, _SWITCH_GUESSED: gains.guessed}
    no_ephemeris = has_bit(columns["navigation_status"], _NO_EPHEMERIS)
    return {
        TIME_MARKED: has_bit(quality, TIME_ERROR) | marked(_BAD_TIME),
        UNCALIBRATED: refused,
        WRONG_SWITCH: wrong_switch,
        _LOCATION_FAILED: marked(_FAILED_PLACE),
        _LOCATION_MARGINAL: marked(_QUESTIONABLE_PLACE),
        **{
            Check(None, finding): np.asarray((mended & solar).any(axis=1))
            for finding, mended in mends.items()
        },
        "unlocated": has_bit(quality, NO_LOCATION) | marked(_NOT_LOCATED) | no_ephemeris,
        "no_coefficients": lacking & ~wrong_switch,
        "is_3a": states == ON_3A,
        "is_3b": states == ON_3B,
    }
