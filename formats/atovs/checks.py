"""Checks on ATOVS scans."""

from __future__ import annotations

import numpy as np

from formats.atovs.hirs_order import likelier_order
from formats.atovs.layout import MISSING
from formats.noaa.checks import FATAL, MARKED, VALUE_WITHHELD, has_flag
from formats.noaa.location import Footprints
from formats.noaa.scans import Scans
from tapeio.decoding import Array, Check, Doubt, Faults, Finding, Mask
from tapeio.layout import Columns

_UNREASONABLE_PLACE = Check(
    Doubt.LOCATION, Finding("warning", "location-doubtful", "the place is marked as unreasonable", "")
)
UNCALIBRATED = Check(
    Doubt.PRODUCER_MARK, Finding("warning", "not-calibrated", "marked as not calibrated", "")
)
MARKED_VALUE = Check(
    Doubt.PRODUCER_MARK,
    Finding("warning", "value-marked", "a temperature is marked as unreasonable", VALUE_WITHHELD),
    withhold=False,
)


def scan_faults(columns: Columns, footprints: Footprints) -> Faults:
    """The checks of the places and of the producer's marks, which Levels 1b, 1c and 1d share."""

    def indicates(meaning: str) -> Mask:
        return has_flag(columns, "quality_indicator", meaning)

    def has_problem(*meanings: str) -> Mask:
        return has_flag(columns, "scan_quality", *meanings)

    bad_time = has_problem("bad_time_can_be_inferred", "bad_time_cannot_be_inferred")
    return {
        **footprints.faults(indicates("no_earth_location") | has_problem("not_located_bad_time")),
        _UNREASONABLE_PLACE: has_problem("location_unreasonable"),
        FATAL: indicates("do_not_use"),
        MARKED: (indicates("time_sequence_error") | bad_time) & ~indicates("do_not_use"),
    }


def marked_values(pixel_quality: Array, channels: Array) -> Mask:
    """Which temperatures the pixels' flags call bad. Level 1d has such bits for HIRS's 20 channels only."""
    bits = np.where(channels <= 20, 1 << channels.clip(max=20), 0).astype(np.uint32)
    return np.asarray(pixel_quality[..., np.newaxis] & bits != 0)


def check_hirs_order(scans: Scans, words: Array, given: str | None) -> tuple[str, str]:
    """The order in which to read HIRS's temperature `words`, and the evidence. Warns if it is in doubt."""
    likelier = likelier_order(words)
    order = given or likelier or "interleaved"
    if likelier and likelier != order:
        message = f"the temperatures look to be in the {likelier} order, so they may be scrambled"
        scans.warn("hirs-order", message, f"read them as {order}, as asked")
    elif not likelier and not given and not np.isin(words, (MISSING, 0)).all():
        message = "the temperatures do not show which of the two orders they are in"
        action = f"read them as {order}; --hirs-order chooses"
        scans.warn("hirs-order", message, action)
    return order, "given by the user" if given else "the temperatures" if likelier else "assumed"
