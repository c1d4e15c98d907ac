"""Choosing each channel's calibration, and holding it against the instrument's views of space and its blackbody."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from functools import partial

import numpy as np

from formats.avhrr.calibration import Solar, Thermal, polynomial, two_lines
from formats.avhrr.constants import DEGRADATION, LAUNCHES
from formats.avhrr.telemetry import LOWEST_DARK_COUNT, LOWEST_VIEW, TelemetryCalibration, space_level
from formats.noaa.checks import MISSES_VIEWS, USE_AUTO, quantile
from formats.noaa.scans import Scans
from formats.noaa.spacecraft import UNKNOWN
from formats.noaa.times import calendar_fields
from tapeio.decoding import Array, Mask

# How far a sound calibration may miss: in kelvin at the blackbody, and in per cent in the dark.
_BLACKBODY_KELVIN, _DARK_REFLECTANCE = 0.5, 1
# The same for the radiance of space in each thermal channel. It is about 5 counts in channel 3. In the others,
# Walton's correction itself leaves space up to 1.2.
_SPACE_RADIANCE = {3: 0.01, 4: 2.5, 5: 2.5}
_FEWEST_VIEWS = 3


class Choice:
    """Which channels leave the file's coefficients, and for what. Channels go by name, such as "3a".

    Args:
        scans: The data set.
        platform: Its satellite.
        method: The user's --calibration.
        telemetry: The thermal channels' calibration from the views.
        is_3a: In which scans channel 3A is on.
    """

    def __init__(
        self, scans: Scans, platform: str, method: str, telemetry: TelemetryCalibration, is_3a: Mask
    ) -> None:
        self._scans, self._platform, self._method = scans, platform, method
        self._telemetry, self._is_3a = telemetry, is_3a
        self.from_telemetry: set[int] = set()
        # For each solar channel that takes PATMOS-x, how much its slopes have grown since launch.
        self.growth: dict[str, float] = {}
        # For each solar channel that misses its view of space, the count that must give zero.
        self._dark_count: dict[str, float] = {}

    def calibrate_afresh(self, stored: Iterable[Solar | Thermal]) -> None:
        """Replace the file's calibrations wherever the views and the satellite allow."""
        lacking: dict[str, list[str]] = {}
        for channel in stored:
            reason = (
                self._take_patmos(channel.name) if isinstance(channel, Solar) else self._take_views(channel)
            )
            if reason:
                lacking.setdefault(reason, []).append(channel.name)
        remedy = "; name the satellite with --platform" if self._platform == UNKNOWN else ""
        for reason, names in lacking.items():
            message = f"channel {', '.join(names)} cannot be calibrated afresh: {reason}"
            action = f"used the file's coefficients{remedy}"
            if self._method == "telemetry" and self._platform == UNKNOWN:
                self._scans.findings.error("telemetry-unusable", message, action, self._scans.place())
            else:
                self._scans.warn("calibration-fallback", message, action)

    def _take_patmos(self, name: str) -> str | None:
        """Returns the reason, if the channel must keep the file's coefficients. So does `_take_views`."""
        if name == "3a" and not self._is_3a.any():
            return None
        if self._platform == UNKNOWN:
            return "the satellite is unknown"
        if not (constants := DEGRADATION.get((self._platform, name))):
            return f"PATMOS-x has no figures for it on {self._platform}"
        start = self._scans.time_span[0]
        year, day, _ = calendar_fields(start)
        # PATMOS-x counts the years in this way.
        years = float(year + day / 365 - LAUNCHES[self._platform])
        growth = 1 + (constants.s1 * years + constants.s2 * years**2) / 100
        if np.isnat(start) or years < 0 or growth <= 0:
            return f"the scans' date is not in the life of {self._platform}"
        self.growth[name] = growth
        return None

    def _take_views(self, channel: Thermal) -> str | None:
        number = int(channel.name[0])
        if self._platform == UNKNOWN:
            return "the satellite is unknown"
        if number in self._telemetry.unusable and self._method == "auto":
            return "the thermometers or the views are not usable"
        self.from_telemetry.add(number)
        return None

    def hold_against_views(
        self, stored: Iterable[Solar | Thermal], rows: Array, words: Array, by_table: Iterable[int]
    ) -> None:
        """Judge the channels in a sample of `rows`, whose telemetry is `words`, and correct those that miss.

        The channels `by_table` give space a radiance on purpose, which `find_pivots` judges.
        """
        for channel in (self.chosen(each, rows) for each in stored):
            number, action = int(channel.name[0]), None
            if isinstance(channel, Solar):
                level = space_level(words, number).astype(np.float32)
                level[(level < LOWEST_DARK_COUNT) | (level >= LOWEST_VIEW)] = np.nan
                reflectance = channel.reflectance(level[:, np.newaxis])
                dark = _miss(reflectance)
                misses = [f"space a reflectance of {dark:.1f} %"] if abs(dark) > _DARK_REFLECTANCE else []
                if misses and self._method != "file":
                    self._dark_count[channel.name] = float(np.median(level[np.isfinite(reflectance[:, 0])]))
                    action = "took that off its values"
            else:
                misses = self._thermal_misses(channel, rows, number in by_table)
                if misses and self._method != "file":
                    self.from_telemetry.add(number)
                    action = "calibrated it from the telemetry"
            if misses:
                message = f"channel {channel.name}'s coefficients give {', and '.join(misses)}"
                action = f"{action}; --calibration file keeps them" if action else USE_AUTO
                self._scans.warn(MISSES_VIEWS, message, action)

    def _thermal_misses(self, channel: Thermal, rows: Array, by_table: bool) -> list[str]:
        number, telemetry = int(channel.name[0]), self._telemetry
        if number in self.from_telemetry or number in telemetry.unusable or number not in telemetry.views:
            return []
        assert channel.temperature and telemetry.blackbody is not None
        warm, cold = (
            channel.radiance(view[rows, np.newaxis].astype(np.float32)) for view in telemetry.views[number]
        )
        excess, space = (
            _miss(channel.temperature(warm) - telemetry.blackbody[rows, np.newaxis]),
            _miss(cold),
        )
        misses = []
        if abs(excess) > _BLACKBODY_KELVIN:
            misses.append(f"the blackbody a temperature {excess:+.1f} K from its thermometers'")
        if abs(space) > _SPACE_RADIANCE[number] and not by_table:
            misses.append(f"space a radiance of {space:.3g}")
        return misses

    def chosen(self, stored: Solar | Thermal, rows: slice | Array) -> Solar | Thermal:
        """The calibration to use for some scans, given the file's own."""
        if isinstance(stored, Thermal):
            afresh = int(stored.name[0]) in self.from_telemetry
            return self._telemetry.thermal(stored.name, rows) if afresh else stored
        solar = self._patmos(stored, rows) if stored.name in self.growth else stored
        if not (dark := self._dark_count.get(solar.name)):
            return solar
        return replace(
            solar,
            reflectance=lambda counts: (
                solar.reflectance(counts) - solar.reflectance(np.full((len(counts), 1), dark, np.float32))
            ),
            comment=f"{solar.comment} Less what it gives to space, at count {dark:g}.",
            source=f"{solar.source}+views",
        )

    def _patmos(self, stored: Solar, rows: slice | Array) -> Solar:
        constants = DEGRADATION[self._platform, stored.name]
        growth = np.where(self._is_3a[rows] | (stored.name != "3a"), self.growth[stored.name], np.nan)
        low = [-constants.dark * constants.slope * growth, constants.slope * growth]
        convert = partial(polynomial, terms=low)
        if constants.switch:
            # The two lines meet at the switch.
            slope = constants.second_slope * growth
            high = [low[0] + (low[1] - slope) * constants.switch, slope]
            convert = partial(two_lines, low=low, high=high, switch=np.full(len(growth), constants.switch))
        comment = "From PATMOS-x (Heidinger and others, 2010), which allows for the loss of sensitivity since launch."
        return replace(stored, reflectance=convert, comment=comment, source="patmos-x")

    def rests_on_file(self, numbers: Iterable[int]) -> Mask:
        """Which values of these channels come from the file's coefficients, as (scan, channel)."""
        is_fresh = [number in self.from_telemetry or str(number) in self.growth for number in numbers]
        stored = np.tile(np.logical_not(is_fresh), (len(self._is_3a), 1))
        stored[self._is_3a, 2] = "3a" not in self.growth
        return stored


def _miss(errors: Array) -> float:
    """The quartile of a column that is farther from zero, so that a fault in part of a data set shows.

    It is NaN if too few of the errors are known.
    """
    if np.isfinite(errors).sum() < _FEWEST_VIEWS:
        return np.nan
    return float(max(quantile(errors, 0.25)[0], -quantile(-errors, 0.25)[0], key=abs))
