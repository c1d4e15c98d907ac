"""Calibration from the coefficients in a KLM scan, and which of channels 3A and 3B was on."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from formats.avhrr.calibration import (
    Solar,
    Thermal,
    band_temperature,
    polynomial,
    two_lines,
    with_non_linearity,
)
from formats.avhrr.constants import BANDS, Band
from formats.avhrr.klm_dialects import OVERFLOWED_SLOPE
from formats.avhrr.klm_layout import Dialect
from formats.avhrr.layout import MAX_COUNT
from formats.avhrr.telemetry import LOWEST_VIEW, space_level
from formats.noaa.planck import KLM_PLANCK, POD_PLANCK
from formats.noaa.scans import Scans
from tapeio.decoding import Array
from tapeio.layout import Columns

SOLAR_NAMES, THERMAL_NAMES = ("1", "2", "3a"), ("3b", "4", "5")
ON_3B, ON_3A, CHANGING = 0, 1, 2

_OPERATIONAL, _PRE_LAUNCH = 0, 2
_NOMINAL_SWITCH = 500
# From this year on, NSMC's channel 3 switch means what NOAA's does. Before, it meant the opposite.
_NSMC_TAKES_NOAA_SENSE = 2010
_WAVENUMBER_RANGES = {"3b": (2500, 2900), "4": (850, 1000), "5": (780, 900)}
# A header's wavenumbers lie this near to `BANDS`, in cm-1. NOAA-16's channel 4 does not: PATMOS-x revised it.
_WAVENUMBER_TOLERANCE = 3
_GUIDE_NOAA_16_CHANNEL_4 = 917.23


def channel_3_states(columns: Columns, dialect: Dialect) -> Array:
    """`ON_3A`, `ON_3B` or `CHANGING` for each scan."""
    switch = columns["channel_3_switch"]
    noaa_sense = dialect.name == "noaa" or (dialect.name == "nsmc") & (
        columns["year"] >= _NSMC_TAKES_NOAA_SENSE
    )
    is_3a = (switch == 1) == noaa_sense
    if dialect.name == "nsmc":
        # NSMC's switch is unsteady, but it gives 3B coefficients only to a scan that has 3B.
        linear = columns["infrared_linear"][:, :, _OPERATIONAL]
        is_3a = np.where(linear.any(axis=1), linear[:, 0] >= 0, is_3a) | (
            state_seen_in_space(columns) == ON_3A
        )
    return np.where(switch >= CHANGING, CHANGING, np.where(is_3a, ON_3A, ON_3B)).astype(np.uint8)


def is_on(name: str, states: Array) -> Array:
    wanted = {"3a": ON_3A, "3b": ON_3B}.get(name)
    return np.ones(len(states), bool) if wanted is None else states == wanted


def state_seen_in_space(columns: Columns) -> Array:
    """The state that the view of space shows, or `CHANGING` if it shows none."""
    level = space_level(columns["telemetry"])
    return np.select([(level > 0) & (level < LOWEST_VIEW), level > MAX_COUNT * 0.8], [ON_3A, ON_3B], CHANGING)


class Gains(NamedTuple):
    """The two lines of channels 1, 2 and 3A, and the count at which they `switch`. Each is (scan, channel).

    The masks say where the `pre_launch` set was used, the second slope `rebuilt`, and the switch `guessed`.
    """

    intercept_1: Array
    slope_1: Array
    intercept_2: Array
    slope_2: Array
    switch: Array
    pre_launch: Array
    rebuilt: Array
    guessed: Array


def visible_gains(columns: Columns, dialect: Dialect) -> Gains:
    """`slope_1` and `slope_2` are NaN where there is no calibration."""
    slopes, switches = columns["visible_slope_1"], columns["visible_intersection"]
    lacking = slopes[..., _OPERATIONAL] == 0
    if dialect.name != "nsmc":
        lacking |= switches[..., _OPERATIONAL] == 0
    pre_launch = lacking & (slopes[..., _PRE_LAUNCH] != 0)

    def chosen(sets: Array) -> Array:
        return np.where(pre_launch, sets[..., _PRE_LAUNCH], sets[..., _OPERATIONAL])

    intercept_1, slope_1, intercept_2, slope_2, switch = (
        chosen(columns.physical(f"visible_{name}"))
        for name in ("intercept_1", "slope_1", "intercept_2", "slope_2", "intersection")
    )
    overflowed = chosen(columns["visible_slope_2"]) == OVERFLOWED_SLOPE
    unstated = switch <= 0
    spare_switch = np.where(switches[..., _PRE_LAUNCH] > 0, switches[..., _PRE_LAUNCH], _NOMINAL_SWITCH)
    crossing = (intercept_2 - intercept_1) / np.where(slope_1 == slope_2, np.inf, slope_1 - slope_2)
    switch = np.select(
        [slope_2 == 0, unstated & overflowed, unstated], [MAX_COUNT, spare_switch, crossing], switch
    )
    # The two lines meet at the switch.
    slope_2 = np.where(
        overflowed, slope_1 + (intercept_1 - intercept_2) / np.where(overflowed, switch, 1), slope_2
    )
    usable = np.where(slope_1 != 0, 1, np.nan)
    slope_1, slope_2, guessed = slope_1 * usable, slope_2 * usable, overflowed & unstated
    return Gains(intercept_1, slope_1, intercept_2, slope_2, switch, pre_launch, overflowed, guessed)


def infrared_terms(columns: Columns) -> list[Array]:
    """The constant, linear and quadratic terms as (scan, channel). The linear is NaN where there is no calibration."""
    constant, linear, quadratic = (
        columns.physical(f"infrared_{term}")[..., _OPERATIONAL]
        for term in ("constant", "linear", "quadratic")
    )
    return [constant, np.where((linear != 0) | (quadratic != 0), linear, np.nan), quadratic]


class FileCalibration:
    """The constants of one data set, from its `header` attributes where they can be believed."""

    def __init__(self, scans: Scans, header: Mapping[str, Any], dialect: Dialect, platform: str) -> None:
        self._header, self._dialect = header, dialect
        self._planck = POD_PLANCK if dialect.name == "aapp" else KLM_PLANCK
        self._own = {name: BANDS.get((platform, int(name[0]))) for name in THERMAL_NAMES}
        self._bands = {name: _header_band(header, name) for name in THERMAL_NAMES}
        if dialect.name == "nsmc" and self._has_foreign_wavenumbers(platform):
            message = f"the header's wavenumbers are not those of {platform}"
            scans.warn("header-constants", message, "used that satellite's own")
            self._bands = dict.fromkeys(THERMAL_NAMES)
        elif header and None in self._bands.values():
            action = "used the satellite's own" if all(self._own.values()) else "gave radiance instead"
            message = "the header lacks a channel's wavenumber and constants"
            scans.warn("header-constants", message, action)

    def _has_foreign_wavenumbers(self, platform: str) -> bool:
        if (
            platform == "NOAA-16"
            and (band := self._bands["4"])
            and abs(band.wavenumber - _GUIDE_NOAA_16_CHANNEL_4) < 0.1
        ):
            return False
        pairs = zip(self._bands.values(), self._own.values(), strict=True)
        return any(
            stated and own and abs(stated.wavenumber - own.wavenumber) > _WAVENUMBER_TOLERANCE
            for stated, own in pairs
        )

    def solar(self, name: str, gains: Gains, on: Array) -> Solar:
        intercept_1, slope_1, intercept_2, slope_2, switch = (
            each[:, SOLAR_NAMES.index(name)]
            for each in (gains.intercept_1, gains.slope_1, gains.intercept_2, gains.slope_2, gains.switch)
        )
        low, high = [np.where(on, intercept_1, np.nan), slope_1], [np.where(on, intercept_2, np.nan), slope_2]
        irradiance, width = (
            self._header.get(f"channel_{name}_{key}", 0) for key in ("solar_irradiance", "filter_width")
        )
        return Solar(
            name,
            partial(two_lines, low=low, high=high, switch=switch),
            "From the file's two lines: the operational set, or the pre-launch set where that is lacking.",
            (float(irradiance), float(width)) if irradiance > 0 and width > 0 else None,
        )

    def thermal(self, name: str, terms: list[Array], on: Array) -> Thermal:
        constant, linear, quadratic = (term[:, THERMAL_NAMES.index(name)] for term in terms)
        terms = [np.where(on, constant, np.nan), linear, quadratic]
        comment = "From the file's quadratic in the count, which allows for non-linearity."
        own = self._own[name]
        if self._dialect.name == "nsmc":
            comment = "From the file's line in the count. Not corrected for non-linearity."
            if own:
                comment = "From the file's line in the count, with Walton's correction for non-linearity."
                curved = with_non_linearity(terms[0], linear, own)
                terms = [np.where(quadratic == 0, *pair) for pair in zip(curved, terms, strict=True)]
        radiance = partial(polynomial, terms=terms)
        band = self._bands[name] or own
        if band is None:
            return Thermal(name, radiance, None, comment)
        source, planck = ("the header", self._planck) if self._bands[name] else ("PATMOS-x", KLM_PLANCK)
        comment += f" From {source}: wavenumber {band.wavenumber} cm-1, A = {band.a:.6f}, B = {band.b:.6f}."
        return Thermal(name, radiance, partial(band_temperature, band=band, planck=planck), comment)


def _header_band(header: Mapping[str, Any], name: str) -> Band | None:
    wavenumber, first, second = (
        float(header.get(f"channel_{name}_{key}", 0)) for key in ("wavenumber", "constant_1", "constant_2")
    )
    low, high = _WAVENUMBER_RANGES[name]
    if not (low < wavenumber < high and abs(first) < 10 and 0.9 < second < 1.1):
        return None
    # T = first + second T*, but AAPP before version 5 stored the inverse pair, whose first is positive.
    return Band(wavenumber, -first / second, 1 / second) if first < 0 else Band(wavenumber, first, second)
