"""Judging scans by their numbers and times: which are corrupt, which repeat, and where some are missing."""

from __future__ import annotations

import numpy as np

from formats.noaa.family import NUMBER_RANGE, Shape, number_steps
from formats.noaa.times import Stamps
from tapeio.decoding import Array, Doubt, Doubts, Finding, longest_rise

BAD_TIME, BAD_NUMBER, REPEAT, GAP_BEFORE = 1, 2, 4, 8
SEQUENCE_FLAGS = {0: "bad_time", 1: "bad_scan_number", 2: "repeat", 3: "gap_before"}

_FINDINGS = {
    BAD_NUMBER: Finding("error", "scan-number", "the scan number is out of sequence", ""),
    REPEAT: Finding("warning", "scan-repeat", "the number and the time repeat those of an earlier scan", ""),
}


def sequence_flags(stamps: Stamps, shape: Shape) -> Array:
    """The bits of `SEQUENCE_FLAGS` for each scan."""
    flags = np.zeros(len(stamps.time), np.uint8)
    earlier, later = stamps.pick(slice(-1)), stamps.pick(slice(1, None))
    if len(flags) > 1 and np.all(shape.in_sequence(earlier, later) & (number_steps(earlier, later) == 1)):
        return flags
    repeats = _repeats(stamps)
    flags[repeats] = REPEAT
    flags[~repeats] = _order_flags(stamps.pick(~repeats), shape)
    return flags


def _repeats(stamps: Stamps) -> Array:
    order = np.lexsort((stamps.number, stamps.time))
    repeats = np.zeros(len(order), bool)
    repeats[order[1:]] = (np.diff(stamps.time[order]) == 0) & (np.diff(stamps.number[order]) == 0)
    return repeats


def _order_flags(stamps: Stamps, shape: Shape) -> Array:
    """Check each scan's number and time against the nearest trusted scan on either side."""
    trusted = _trusted_scans(stamps, shape)
    if not len(trusted):
        return np.full(len(stamps.time), BAD_TIME)
    index = np.arange(len(stamps.time))
    good_time, good_number = np.isin(index, trusted), np.isin(index, trusted)
    after = trusted.searchsorted(index)
    for side in (after - 1, after):
        neighbour = trusted[side.clip(0, len(trusted) - 1)]
        known, distance = stamps.pick(neighbour), index - neighbour
        steps = number_steps(known, stamps)
        across_gap = shape.in_sequence(known, stamps) & (steps * distance > 0)
        good_number |= across_gap | (steps == distance)
        good_time |= across_gap | (
            np.abs(stamps.time - known.time - distance * shape.period) <= shape.tolerance
        )
    flags = BAD_TIME * ~good_time | BAD_NUMBER * ~good_number
    timed = np.flatnonzero(good_time)
    flags[timed[1:][np.diff(stamps.time[timed]) > (np.diff(timed) + 0.5) * shape.period]] |= GAP_BEFORE
    return np.asarray(flags)


def _trusted_scans(stamps: Stamps, shape: Shape) -> Array:
    """The indices of the most scans that are in sequence with a neighbour, and rise in both time and number."""
    timed = np.flatnonzero(np.isfinite(stamps.time))
    earlier, later = stamps.pick(timed[:-1]), stamps.pick(timed[1:])
    linked = shape.in_sequence(earlier, later) & (number_steps(earlier, later) > 0)
    chosen = np.union1d(timed[:-1][linked], timed[1:][linked]) if linked.any() else timed
    chosen = chosen[longest_rise(stamps.time[chosen])]
    numbers = stamps.number[chosen]
    wraps = np.cumsum(np.diff(numbers, prepend=numbers[:1]) < -0.9 * NUMBER_RANGE)
    return np.asarray(chosen[longest_rise(numbers + wraps * NUMBER_RANGE)])


def scans_along(stamps: Stamps, flags: Array, shape: Shape) -> Array:
    """Each scan's time in scan periods from the first. A scan with a bad time goes next to its neighbour."""
    index, timed = np.arange(len(flags)), np.flatnonzero(flags & BAD_TIME == 0)
    if not len(timed):
        return index.astype(float)
    nearest = timed[(timed.searchsorted(index, "right") - 1).clip(0)]
    return np.asarray((stamps.time[nearest] - stamps.time[timed[0]]) / shape.period + index - nearest)


def report_sequence(flags: Array, doubts: Doubts) -> None:
    doubts.add(Doubt.TIME, flags & BAD_TIME != 0)
    for bit, finding in _FINDINGS.items():
        doubts.add(Doubt.SEQUENCE, flags & bit != 0, finding)
