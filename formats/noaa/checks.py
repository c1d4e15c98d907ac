"""Checks that the instruments share: the producer's marks, each channel's calibration, and faults known by date."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from formats.noaa.hirs import VISIBLE
from formats.noaa.planck import Bands
from formats.noaa.scans import Scans
from formats.noaa.spacecraft import PLATFORMS
from tapeio.decoding import Array, Check, Doubt, Finding, Mask, strays

if TYPE_CHECKING:
    from tapeio.layout import Columns

FATAL = Check(Doubt.PRODUCER_MARK, Finding("warning", "scan-fatal", "marked as not to be used", ""))
MARKED = Check(
    Doubt.PRODUCER_MARK,
    Finding("warning", "scan-marked", "marked as having a fault in its time, place or scanning", ""),
    withhold=False,
)
NOT_SCANNING = Check(Doubt.NOT_EARTH_VIEW, "the instrument was not scanning the Earth")
MISSES_VIEWS, USE_AUTO = "calibration-views", "kept them, as asked; --calibration auto corrects it"
VALUE_WITHHELD = "left that value missing, unless --keep-doubtful"
# A reader takes out the single values itself, and leaves the rest of their scans and channels.
IMPOSSIBLE = Check(
    Doubt.IMPOSSIBLE_VALUE,
    Finding("error", "value-impossible", "a value is beyond what the Earth can give", VALUE_WITHHELD),
    withhold=False,
)

# What the Earth can give, with room to spare. The coldest cloud tops are near 160 K, and sun glint brings the
# shortest infrared channels to 350 K. In the microwave, sea and storm ice look far colder than they are.
INFRARED_KELVIN, MICROWAVE_KELVIN = (150.0, 380.0), (50.0, 350.0)

_DEAD_SHARE = 0.9
# For noise with a normal distribution, this many times the lower quartile of the steps is 7 standard deviations.
_NOISE_FACTOR = 15
# Real HIRS calibrations drift in spurts, which the larger steps show. Only among many scans are those not damage.
_DRIFT_FACTOR, _MANY_SCANS = 4, 100
_FEWEST_CYCLES = 5


def has_flag(columns: Columns, field: str, *meanings: str) -> Mask:
    """Where a field has any of these bits set. They go by name, since each instrument has its own."""
    bits = columns.layout.leaves[field].meaning.flags
    return np.asarray(columns[field] & sum(1 << bit for bit in bits if bits[bit] in meanings) != 0)


def dead_channels(scans: Scans, channels: Array, unusable: Mask, code: str = "channel-dead") -> Mask:
    """Which channels are `unusable`, as (scan, channel), nearly throughout. Each gets one warning.

    If all of them are, the fault is not a channel's, and it is left to the checks on each scan.
    """
    dead = unusable.sum(axis=0) > _DEAD_SHARE * len(unusable)
    if dead[channels != 20].all():
        return np.zeros_like(dead)
    for channel in channels[dead]:
        message = f"channel {channel} is dead: it has no calibration, or gives no possible values"
        scans.warn(code, message, "left it missing")
    return np.asarray(dead)


def calibration_strays(series: Array, judged: Mask, along: Array, least_tolerance: Array | float) -> Mask:
    """Which values leave their neighbours by more than both `least_tolerance` and the series' own noise.

    Args:
        series: Values with the scans along the first axis and the channels along the last.
        judged: The scans that take part. The series may step across the others, which are calibration cycles.
            Such steps count as noise, since a file may end just after one.
        along: When each scan was made, counted in scans.
        least_tolerance: It broadcasts to one scan's values.

    Returns:
        A mask, as (scan, channel).
    """
    failed = np.zeros((len(series), series.shape[-1]), bool)
    if judged.sum() < 2:
        return failed
    values, apart = series[judged], np.diff(np.flatnonzero(judged))
    steps, at = np.abs(np.diff(values, axis=0)), (along - np.cumsum(~judged))[judged]
    tolerance = np.fmax(least_tolerance, _NOISE_FACTOR * quantile(steps, 0.25))
    if len(steps) >= _MANY_SCANS:
        tolerance = np.fmax(tolerance, _DRIFT_FACTOR * quantile(steps, 0.9))
    if len(at_cycles := steps[apart > np.median(apart)]) >= _FEWEST_CYCLES:
        tolerance = np.fmax(tolerance, 3 * quantile(at_cycles, 0.5))
    stray = strays(values, tolerance, at)
    if stray.any():
        # An instrument that warms or cools quickly leaves its neighbours too, but along a line.
        stray &= strays(values, tolerance, at, sloping=True)
    failed[judged] = stray.any(axis=tuple(range(1, series.ndim - 1)))
    return failed


def quantile(values: Array, share: float) -> Array:
    """Along the first axis, ignoring NaN. Unlike `numpy.nanquantile` it is quick, and quiet where all are NaN."""
    ordered = np.concatenate([np.sort(values, axis=0), np.full((1, *values.shape[1:]), np.nan, values.dtype)])
    last = np.maximum(np.isfinite(ordered).sum(axis=0, keepdims=True) - 1, 0)
    return np.asarray(np.take_along_axis(ordered, (share * last).astype(int), axis=0)[0])


# The channels of a sounder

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
        scans: Scans,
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
        self.dead = dead_channels(scans, channels, unusable[earth], dead_code)
        judged = earth[:, np.newaxis] & ~self.dead
        tolerance = self._tolerance(quantile(response[earth], 0.5))
        stray = calibration_strays(response, earth, scans.timing.along, tolerance) & judged
        faults = {
            _STRAY_COEFFICIENTS: stray,
            _STRAY_VIEW: self._stray_views(found["views"]),
            IMPOSSIBLE: impossible.any(axis=1) & judged & ~stray,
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
        """How far a scan's radiance at each probe count may lie from the `usual`: a kelvin's worth, or 1 %."""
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
            failed |= calibration_strays(counts, seen, self._scans.timing.along, _VIEW_TOLERANCE_COUNTS)
        return failed & ~self.dead & (self._channels != VISIBLE)

    def _erratic_channels(self, failed: Mask) -> Mask:
        """Find and report channels that fail so often that the fault is theirs, and no reason to doubt whole scans."""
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


# Faults known by date, from the NOAA Polar Orbiter Data (POD) User's Guide and the NOAA KLM User's Guide

_AVHRR, _TOVS = ("AVHRR",), ("HIRS", "MSU", "SSU")
_TIME, _PLACE, _INSTRUMENT = "known-time-errors", "known-location-errors", "known-instrument-fault"
_NO_END = "2100"


class _Fault(NamedTuple):
    platforms: tuple[str, ...]
    instruments: tuple[str, ...]
    start: str
    stop: str
    code: str
    what: str


# fmt: off
_FAULTS = [
    _Fault(("TIROS-N",), _TOVS, "1979-11-05T07:13", "1979-11-08T15:23", _PLACE,
           "soundings of 5 to 8 November 1979 may be misplaced by up to 70 km (POD guide, appendix D)"),
    _Fault(PLATFORMS, _AVHRR, "1984-12-31", "1985-01-01", _PLACE,
           "AVHRR data of 31 December 1984 were misplaced by 54 km (POD guide, appendix E)"),
    _Fault(("NOAA-8",), ("HIRS",), "1985-07-01", _NO_END, _INSTRUMENT,
           "channels 1 to 12 of NOAA-8's HIRS/2 were dead from 1 July 1985 (POD guide, 1.4.4)"),
    _Fault(PLATFORMS, _TOVS, "1986-01-01", "1986-01-02T14:00", _PLACE,
           "TOVS data of 1 and 2 January 1986 were misplaced (POD guide, appendix D)"),
    _Fault(PLATFORMS, _TOVS, "1987-01-01T05:00", "1987-01-02T05:00", _PLACE,
           "TOVS data of 1 and 2 January 1987 were misplaced (POD guide, appendix D)"),
    _Fault(("NOAA-11",), _AVHRR, "1994-09-13", _NO_END, _INSTRUMENT,
           "NOAA-11's AVHRR failed on 13 September 1994 (POD guide, 1.4.7)"),
    _Fault(("NOAA-12",), _AVHRR, "1996-03-28T01:09", "1996-03-28T15:09", _PLACE,
           "NOAA-12's passes of 28 March 1996 were misplaced by 7 km (POD guide, appendix E)"),
    _Fault(("NOAA-15",), _AVHRR, "2000-07-10", "2001-10-01", _INSTRUMENT,
           "the scan motor of NOAA-15's AVHRR was erratic from 10 July 2000 until September 2001 at least, "
           "which turns parts of the image into noise (KLM guide, appendix G)"),
    _Fault(("NOAA-16",), ("HIRS",), "2000", "2001-02-15", _PLACE,
           "NOAA-16's HIRS was misplaced by 1.8 degrees of roll until 15 February 2001 (KLM guide, appendix G)"),
    _Fault(("NOAA-12", "NOAA-14"), _AVHRR, "2001-01-01", "2001-01-02T15:20", _TIME,
           "scan times of 1 and 2 January 2001 were altered wrongly, though NOAA remade some orbits "
           "(POD guide, appendix E)"),
    _Fault(("NOAA-16",), (*_AVHRR, "HIRS", "AMSU-A"), "2001-09-30T00:25", "2001-10-01T22:42", _PLACE,
           "NOAA-16's data of 30 September and 1 October 2001 were misplaced by 15 km, though NOAA remade some "
           "orbits (KLM guide, appendix G)"),
    _Fault(("NOAA-14",), _AVHRR, "2001-10-18T19:55", "2002-01-18T12:00", _INSTRUMENT,
           "the scan motor of NOAA-14's AVHRR was failing from 18 October 2001 to 18 January 2002, "
           "which turns parts of the image into noise (KLM guide, appendix G)"),
]
# fmt: on


def report_dated_faults(scans: Scans, platform: str, instrument: str) -> None:
    """Warn of each fault that the guides record for the data set's dates, since the file itself need not show it.

    `instrument` is AVHRR, HIRS, MSU, SSU or AMSU-A.
    """
    first, last = scans.time_span
    for fault in _FAULTS:
        applies = platform in fault.platforms and instrument in fault.instruments
        if applies and last >= np.datetime64(fault.start) and first < np.datetime64(fault.stop):
            scans.warn(fault.code, fault.what, "decoded it as stored")
