"""Checks on AVHRR scans: the producer's marks, the tie points, the coefficients, and the video's packing."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from formats.avhrr.calibration import Solar, Thermal
from formats.avhrr.detection import CHANNELS, TIE_POINTS
from formats.avhrr.layout import MAX_COUNT, TIME_ERROR, UNUSABLE, Video, has_bit
from formats.avhrr.location import is_blank
from formats.avhrr.telemetry import LOWEST_DARK_COUNT, space_counts
from formats.noaa.checks import calibration_strays
from formats.noaa.location import off_the_globe
from formats.noaa.scans import Scans
from tapeio.decoding import Array, Bytes, Check, Doubt, Finding, stray_places
from tapeio.layout import Columns

# Arrays along the scans. A key that is a `Check` has the mask of the scans that fail it. A key that is a name has
# values that the reader needs from the whole data set, such as the thermometer's readings.
Examined = dict[Any, Array]

_MISSING, _PLACES_MISSING = "left the calibrated values missing", "left their pixels unlocated"
# fmt: off
UNCALIBRATED = Check(
    Doubt.CALIBRATION, Finding("warning", "scan-uncalibrated", "a channel has no usable coefficients", _MISSING),
)
TIME_MARKED = Check(Doubt.TIME, Finding("warning", "scan-time-marked", "marked as wrong in time", ""))
WRONG_SWITCH = Check(Doubt.CALIBRATION, Finding(
    "warning", "channel-3-doubtful", "the view of space contradicts the switch between channels 3A and 3B", "",
))
SHIFTED = Check(Doubt.IMPOSSIBLE_VALUE, Finding(
    "error", "video-corrupt", "the video has bits set where it should be empty, as when bytes are lost or gained", "",
))
ZERO_FILLED = Check(Doubt.IMPOSSIBLE_VALUE, Finding(
    "error", "video-corrupt", "the video has zeros in every channel, which is darker than space",
    "left their physical values missing, unless --keep-doubtful",
), withhold=False)
_UNUSABLE = Check(Doubt.PRODUCER_MARK)
_UNLOCATED = Check(
    Doubt.LOCATION, Finding("warning", "scan-unlocated", "some or all tie points are lacking", _PLACES_MISSING),
)
_OFF_THE_GLOBE = Check(
    Doubt.LOCATION, Finding("error", "tie-point-impossible", "a tie point is not on Earth", _PLACES_MISSING),
)
_STRAY_PLACE = Check(Doubt.LOCATION, "a tie point does not fit those around it")
_STRAY_COEFFICIENTS = Check(Doubt.CALIBRATION, "a channel's coefficients do not fit those of the scans around it")
_IMPOSSIBLE = Check(Doubt.IMPOSSIBLE_VALUE, "a channel's coefficients give values that the instrument cannot measure")
# fmt: on


class _Bounds(NamedTuple):
    """Coefficients are judged by what they make of the `probes`, which are counts.

    That may stray by `allowed` counts' worth. The `limits` of a result are in % or in mW/(m2 sr cm-1).
    """

    probes: Array
    allowed: float
    limits: tuple[float, float]


# A solar channel's gain may change at any count, so it needs many probes. In channel 3, a few counts from space are
# many kelvins. The channels saturate near 130 % and 335 K, and the upper limits of radiance are about 380 K.
_SOLAR = _Bounds(np.linspace(0, MAX_COUNT, 17, dtype=np.float32), 3, (-25, 200))
_CHANNEL_3 = _Bounds(_SOLAR.probes[::8], 0.8, (-1.5, 9))
_WINDOW = _Bounds(_SOLAR.probes[::8], 3, (-50, 300))
# A flipped bit spoils one word of video, and a shift or a fill this many at least.
_FEWEST_WORDS = 8


def report(scans: Scans, found: Mapping[Any, Array], from_file: Array) -> None:
    """Faults in the coefficients count only where values come `from_file`, which is (scan, channel)."""
    faults = {key: failed for key, failed in found.items() if isinstance(key, Check)}
    faults |= {check: faults[check] & from_file for check in (_STRAY_COEFFICIENTS, _IMPOSSIBLE)}
    lacking = found["no_coefficients"] & from_file
    faults[UNCALIBRATED] = faults[UNCALIBRATED] | lacking
    # A channel that is never calibrated casts no doubt on the rest of each scan.
    if (dead := lacking.all(axis=0)).any():
        message = f"no scan has coefficients for channel {', '.join(map(str, np.flatnonzero(dead) + 1))}"
        scans.warn("scan-uncalibrated", message, "left its values missing")
        faults[UNCALIBRATED] = faults[UNCALIBRATED] & ~dead
    scans.record(faults)


def mark_faults(columns: Columns) -> Examined:
    quality = columns["quality_flags"]
    return {_UNUSABLE: has_bit(quality, UNUSABLE), TIME_MARKED: has_bit(quality, TIME_ERROR)}


def place_faults(columns: Columns, tie_counts: Array, marked: Array, along: Array) -> Examined:
    """`tie_counts` says how many tie points of each scan are meaningful, and `marked` which are said to have none."""
    north, east = columns.physical("tie_latitude"), columns.physical("tie_longitude")
    lacking = np.arange(TIE_POINTS, dtype=np.uint8) >= tie_counts[:, np.newaxis]
    lacking[marked | is_blank(north, east)] = True
    impossible = off_the_globe(north, east) & ~lacking
    north[lacking | impossible] = np.nan
    stray = stray_places(north, east, along)
    return {_UNLOCATED: lacking, _OFF_THE_GLOBE: impossible, _STRAY_PLACE: stray}


def calibration_faults(
    columns: Columns,
    stored: tuple[int, ...],
    channels: Iterable[Solar | Thermal],
    marked: Array,
    along: Array,
) -> Examined:
    """Judge the `channels`' coefficients. The masks are (scan, channel), as is `marked`, for those not to be used."""
    stray, impossible = np.zeros((2, len(along), len(CHANNELS)), bool)
    for channel in channels:
        number = int(channel.name[0])
        convert = channel.reflectance if isinstance(channel, Solar) else channel.radiance
        probes, allowed, limits = (
            _SOLAR if isinstance(channel, Solar) else _CHANNEL_3 if number == 3 else _WINDOW
        )
        # With the scans adjacent in memory, NumPy's inner loops are long.
        values = convert(probes[:, np.newaxis].repeat(len(along), axis=1).T)
        judged = np.isfinite(values[:, 0]) & ~marked[:, number - 1]
        if not len(known := values if judged.all() else values[judged]):
            continue
        spans = np.sort(np.abs(known[:, -1] - known[:, 0]))
        # `np.median` is ten times slower.
        median = (spans[(len(spans) - 1) // 2] + spans[len(spans) // 2]) / 2
        tolerance = allowed * median / MAX_COUNT
        failed = stray[:, number - 1]
        # With steps this small, each scan has three neighbours that agree.
        if np.abs(np.diff(known, axis=0)).max(initial=0) > tolerance / 3:
            failed |= calibration_strays(values[..., np.newaxis], judged, along, tolerance)[:, 0]
        # Few coefficients could give an impossible value, and only then need the counts be unpacked.
        if known.min() < limits[0] or known.max() > limits[1]:
            counts = columns["counts"][..., stored.index(number)]
            ends = np.stack([counts.min(axis=1), counts.max(axis=1)], axis=1).clip(max=MAX_COUNT)
            impossible[:, number - 1] |= _outside(convert(ends), limits) & judged & ~failed
    return {_STRAY_COEFFICIENTS: stray, _IMPOSSIBLE: impossible}


def _outside(values: Array, limits: tuple[float, float]) -> Array:
    return np.asarray(((values < limits[0]) | (values > limits[1])).any(axis=1))


def video_faults(columns: Columns, data: Bytes, video: Video, byte_order: str) -> Examined:
    """Check the bytes of the video, which are `data`. The scene itself is never judged."""
    shifted = np.zeros(len(data), bool)
    if video.word_size != 8:
        stored, largest = ("u4", 2**30 - 1) if video.word_size == 10 else ("u2", MAX_COUNT)
        words = data.view(byte_order + stored)
        suspect = np.bitwise_or.reduce(data.view(stored), axis=1).view(words.dtype) > largest
        spoilt = (words[suspect] > largest).sum(axis=1)
        # Unpacked words that are all too large are fill, and give no values in any case.
        shifted[suspect] = (spoilt >= _FEWEST_WORDS) & ((spoilt < words.shape[1]) | (video.word_size == 10))
    whole = data[:, : data.shape[1] // 8 * 8]
    # Most scans have no zero word at all, and only the others need be counted.
    has_zero = whole.view(np.uint32).min(axis=1) == 0
    zeros = whole[has_zero].view(np.uint64) == 0
    # A fire can saturate the thermal channels at zero, so without a solar one only a whole scan of zeros is fill.
    fewest = _FEWEST_WORDS if {1, 2} & {*(video.channels or ())} else zeros.shape[1]
    filled = np.zeros(len(data), bool)
    filled[has_zero] = np.count_nonzero(zeros, axis=1) >= fewest
    if filled.any():
        filled &= (space_counts(columns["telemetry"])[..., 0] >= LOWEST_DARK_COUNT).any()
    return {SHIFTED: shifted, ZERO_FILLED: filled}
