"""What is the same in every model of the High Resolution Infrared Radiation Sounder (HIRS)."""

from __future__ import annotations

import numpy as np

from formats.noaa.planck import Bands
from tapeio.decoding import Array, Check, Doubt, Faults, Finding, Mask, Variable

PIXELS = 56
# The one channel of visible light, which gives an albedo in per cent.
VISIBLE = 20
# Its nominal centre (NOAA KLM User's Guide, 3.2).
VISIBLE_MICROMETRES = 0.69
# What a data set holds for a missing count. It is also the fill of HIRS/2 and MSU records.
FILL = 0x7FFF
# The order in which HIRS sends its channels, and the indices that make it ascend.
TELEMETRY_ORDER = (1, 17, 2, 3, 13, 4, 18, 11, 19, 7, 8, 20, 10, 14, 6, 5, 15, 12, 16, 9)
ASCENDING = np.argsort(TELEMETRY_ORDER)
SCAN_TYPES = {0: "earth", 1: "space", 2: "cold_blackbody", 3: "warm_blackbody"}
# Where the mirror stands for each type of scan. It steps through the first 56 positions for the Earth.
ENCODER_OF_VIEW = np.array([0, 68, 105, 156])
# The end of minor frame 63, as real HIRS/3 and HIRS/4 send it.
CHECK_WORDS = np.array([
    3875, 1443, -1522, -1882, -1631, -1141, 1125, 3655, -2886, -3044, -3764, -3262, -2283, -2251, 3214, 1676, 1992,
])  # fmt: skip
TEMPERATURE_COMMENT = "With the band correction. Channel 20 is visible: see albedo."

WRONG_CHECK_WORD = Check(
    None, Finding("warning", "check-words", "a check word is wrong", "decoded all the same")
)
_COUNT_RANGE = Check(
    Doubt.IMPOSSIBLE_VALUE,
    Finding("error", "count-range", "a count needs more than 13 bits", "left its radiance missing"),
    withhold=False,
)
_WRONG_VIEW = Check(Doubt.NOT_EARTH_VIEW, "the mirror's position contradicts the type of the scan")
# The mirror is still on its way in the first pixels of a calibration view.
_SETTLED = 8


def usable_counts(counts: Array) -> Array:
    """The counts as floats, with NaN for fill and for all else that 13 bits cannot hold."""
    return np.where((counts >= -4096) & (counts < 4096), counts, np.float32(np.nan))


def count_faults(counts: Array, is_fill: Mask) -> Faults:
    return {_COUNT_RANGE: np.asarray((np.isnan(usable_counts(counts)) & ~is_fill).any(axis=(1, 2)))}


def is_stepping(encoder: Array) -> Mask:
    """In which scans the mirror steps across the Earth, by its `encoder` position at each pixel. Some may be fill."""
    return np.asarray((np.diff(encoder.astype(int), axis=1) == 1).mean(axis=1) > 0.25)


def view_faults(scan_type: Array, encoder: Array) -> Faults:
    """Hold each scan's type against the position of its mirror."""
    on_target = np.isin(encoder, ENCODER_OF_VIEW[1:]).mean(axis=1) > 0.5
    return {_WRONG_VIEW: np.where(scan_type == 0, on_target, is_stepping(encoder))}


def calibration_views(scan_type: Array, counts: Array) -> list[Array]:
    """For each target, the median counts of the scans that view it."""
    usual = np.full((len(counts), counts.shape[-1]), np.nan)
    usual[scan_type != 0] = np.median(counts[scan_type != 0, _SETTLED:], axis=1)
    return [np.where(scan_type[:, np.newaxis] == kind, usual, np.nan) for kind in SCAN_TYPES if kind]


def band_variables(bands: Bands) -> dict[str, Variable]:
    return {
        "band_correction_offset": Variable("channel", bands.offset, "band correction b", "K"),
        "band_correction_slope": Variable("channel", bands.slope, "band correction c", "1"),
    }


def encoder_positions(scan_type: Array) -> Array:
    """The mirror's position in each of the 64 minor frames of scans of these types, for writers."""
    kinds = scan_type[:, np.newaxis]
    return np.where(kinds == 0, np.minimum(np.arange(1, 65), PIXELS), ENCODER_OF_VIEW[kinds % 4])
