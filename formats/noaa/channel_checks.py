"""Judging each channel of a sounder's Level 1b: its coefficients, its calibration views and its values."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from formats.noaa import checks
from formats.noaa.checks import quantile
from formats.noaa.dataset import ScanSet
from formats.noaa.hirs import VISIBLE
from formats.noaa.planck import Bands
from tapeio.decoding import Array, Check, Doubt, Finding, Mask

_ALBEDO_LIMITS = (-10, 200)
# A cold scene gives the shortest channels so little radiance that noise takes it below zero.
_NOISE_COUNTS = 20
# How far sound calibrations a few scans apart may differ: the larger of these, and the data set's own noise.
_TOLERANCE_KELVIN, _TOLERANCE_COUNTS = 1, 0.25
# The same as a share of the signal, for a channel that has no temperature.
_TOLERANCE_SHARE = 0.01
_VIEW_TOLERANCE_COUNTS = 150
# A channel that lacks its coefficients more often than this is at fault itself, and not those scans.
_MOST_LAPSES = 3
# So is one that fails the checks in more than this many scans and this share of them, while most channels do not.
_ERRATIC_SCANS, _ERRATIC_SHARE = 20, 0.03

_NOT_CALIBRATED = Finding(
    "warning",
    "not-calibrated",
    "the coefficients of a channel were not computed",
    "left its radiance missing",
)
_STRAY_COEFFICIENTS = Check(Doubt.CALIBRATION)
# The file's coefficients were made from the views before any damage to the tape, so no value rests on these.
_STRAY_VIEW = Check(
    Doubt.CALIBRATION, "a calibration view does not fit those of the neighbours", withhold=False
)


class ChannelChecks:
    """Making one runs the checks and reports what fails.

    Args:
        scans: The data set.
        channels: The numbers of its channels.
        bands: Their constants.
        kelvin_limits: The lowest and the highest temperature that the Earth can give them.
        dead_code: The code of the warning for a dead channel.
        probes: A low and a high count for each channel. Coefficients are judged by what they make of these.
        found: For each scan: whether it views the `earth`; by channel, whether it is `lacking` coefficients or is
            `all_fill`; its `response` to the probes, and its lowest and highest values (`extremes`), as (scan, 2,
            channel); and the mean counts of its calibration `views`, as (scan, view, channel).

    Attributes:
        dead: Which channels are dead.
    """

    def __init__(
        self,
        scans: ScanSet,
        channels: Array,
        bands: Bands,
        kelvin_limits: tuple[float, float],
        dead_code: str,
        probes: Array,
        found: Mapping[Any, Array],
    ) -> None:
        self._scans, self._channels, self._bands, self._kelvin_limits = scans, channels, bands, kelvin_limits
        earth, response = found["earth"], found["response"]
        self._per_count = np.abs(quantile(response[:, 1] - response[:, 0], 0.5) / (probes[1] - probes[0]))
        impossible = self._is_impossible(found["extremes"])
        unusable = found["lacking"] | found["all_fill"] | impossible.all(axis=1)
        self.dead = checks.dead_channels(scans, channels, unusable[earth], dead_code)
        judged = earth[:, np.newaxis] & ~self.dead
        tolerance = self._tolerance(quantile(response[earth], 0.5))
        stray = checks.calibration_strays(response, earth, scans.timing.along, tolerance) & judged
        faults = {
            _STRAY_COEFFICIENTS: stray,
            _STRAY_VIEW: self._stray_views(found["views"]),
            checks.IMPOSSIBLE: impossible.any(axis=1) & judged & ~stray,
        }
        failed = np.logical_or.reduce(list(faults.values()))
        erratic = self._erratic_channels(failed)
        self._spoilt = self.dead | failed & erratic
        scans.doubts.record({check: mask & ~erratic for check, mask in faults.items()})
        self._report_lapses(found["lacking"] & judged)

    def screen(self, values: Array, rows: slice) -> Array:
        """Some scans' radiance or albedo, with NaN for all that is doubted, unless the user keeps that."""
        if self._scans.doubts.keep:
            return values
        spoilt = np.expand_dims(self._spoilt[rows], tuple(range(1, values.ndim - 1)))
        return self._scans.doubts.screen(np.where(spoilt | self._is_impossible(values), np.nan, values), rows)

    def _is_impossible(self, values: Array) -> Mask:
        """No radiance is impossible in a channel whose constants are unknown."""
        low, high = (self._bands.radiance(kelvin) for kelvin in self._kelvin_limits)
        low -= _NOISE_COUNTS * np.nan_to_num(self._per_count)
        low[self._channels == VISIBLE], high[self._channels == VISIBLE] = _ALBEDO_LIMITS
        return np.asarray((values < low) | (values > high))

    def _tolerance(self, usual: Array) -> Array:
        """How far the `usual` radiance at each probe may be missed."""
        bands = self._bands
        kelvin = np.fmax(bands.temperature(usual), self._kelvin_limits[0])
        by_kelvin = bands.radiance(kelvin + _TOLERANCE_KELVIN) - bands.radiance(kelvin)
        by_share = _TOLERANCE_SHARE * np.abs(usual).max(axis=0)
        allowed = np.where(np.isnan(bands.wavenumber), by_share, by_kelvin)
        return np.asarray(np.fmax(allowed, _TOLERANCE_COUNTS * self._per_count))

    def _stray_views(self, views: Array) -> Mask:
        failed = np.zeros((len(views), len(self._channels)), bool)
        for counts in views.swapaxes(0, 1):
            seen = np.isfinite(counts).any(axis=1)
            failed |= checks.calibration_strays(
                counts, seen, self._scans.timing.along, _VIEW_TOLERANCE_COUNTS
            )
        return failed & ~self.dead & (self._channels != VISIBLE)

    def _erratic_channels(self, failed: Mask) -> Mask:
        erratic = failed.sum(axis=0) > max(_ERRATIC_SCANS, _ERRATIC_SHARE * len(failed))
        erratic &= erratic.mean() < 0.5
        for channel, scans in zip(self._channels[erratic], failed.T[erratic], strict=True):
            message = f"channel {channel} is erratic: its calibration or its values fail the checks"
            finding = Finding("warning", "channel-erratic", message, "left it missing in those scans")
            self._scans.doubts.record({Check(None, finding, together="named"): scans})
        return np.asarray(erratic)

    def _report_lapses(self, lacking: Mask) -> None:
        """Earth scans that lack coefficients. Some channels often do, which is no reason to doubt the scan."""
        is_rare = lacking.sum(axis=0) <= _MOST_LAPSES
        lacks_all = lacking[:, ~self.dead & (self._channels != VISIBLE)].all(axis=1, keepdims=True)
        self._scans.doubts.flags[(lacking & (is_rare | lacks_all)).any(axis=1)] |= np.uint8(Doubt.CALIBRATION)
        self._scans.doubts.record({Check(None, _NOT_CALIBRATED, together="named"): lacking})
