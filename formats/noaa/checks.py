"""The checks that all sounders share, and how their results become doubts and findings."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from formats.noaa.dataset import ScanSet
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


def dead_channels(scans: ScanSet, channels: Array, unusable: Mask, code: str = "channel-dead") -> Mask:
    """Which channels are `unusable`, as (scan, channel), nearly throughout. Each gets one warning.

    If all of them are, the fault is not a channel's, and it is left to the checks on each scan.
    """
    dead = unusable.sum(axis=0) > _DEAD_SHARE * len(unusable)
    if dead[channels != 20].all():
        return np.zeros_like(dead)
    for channel in channels[dead]:
        message = f"channel {channel} is dead: it has no calibration, or gives no possible values"
        scans.findings.warning(code, message, "left it missing", scans.place())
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
