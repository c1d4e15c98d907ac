"""Judging scans by their numbers and times: which are corrupt, repeat or are out of order, and where some are missing.

A scan's lag is its time less its number of scan periods. Sound scans share one lag, which changes only at a gap
that the numbers do not count, or when the clock is set.
"""

from __future__ import annotations

import numpy as np

from formats.noaa.family import NUMBER_RANGE, DataSetHeader, Shape, number_steps
from formats.noaa.times import Stamps
from tapeio.decoding import Array, Doubt, Doubts, Finding, longest_rise

BAD_TIME, BAD_NUMBER, REPEAT, GAP_BEFORE, OUT_OF_ORDER = 1, 2, 4, 8, 16
SEQUENCE_FLAGS = {0: "bad_time", 1: "bad_scan_number", 2: "repeat", 3: "gap_before", 4: "out_of_order"}

_FINDINGS = {
    BAD_NUMBER: Finding("error", "scan-number", "the scan number is out of sequence", ""),
    REPEAT: Finding("warning", "scan-repeat", "the number and the time repeat those of an earlier scan", ""),
    OUT_OF_ORDER: Finding("warning", "scan-order", "out of order, as if swapped with another scan", ""),
}
# So many scans may share a wrong lag by having the same bit flipped.
_MOST_BY_CHANCE = 3
# A data set is about an orbit, so no gap in one is longer than this.
LONGEST_GAP_MS = 2 * 3_600_000


def sequence_flags(stamps: Stamps, shape: Shape, header: DataSetHeader | None) -> Array:
    """The bits of `SEQUENCE_FLAGS` for each scan."""
    flags = np.zeros(len(stamps.time), np.uint8)
    earlier, later = stamps.pick(slice(-1)), stamps.pick(slice(1, None))
    if len(flags) > 1 and np.all(shape.in_sequence(earlier, later) & (number_steps(earlier, later) == 1)):
        return flags
    repeats = _repeats(stamps)
    flags[repeats] = REPEAT
    span = np.array([header.start, header.end] if header else [np.nan, np.nan])
    flags[~repeats] = _order_flags(stamps.pick(~repeats), shape, span)
    return flags


def _repeats(stamps: Stamps) -> Array:
    order = np.lexsort((stamps.number, stamps.time))
    repeats = np.zeros(len(order), bool)
    repeats[order[1:]] = (np.diff(stamps.time[order]) == 0) & (np.diff(stamps.number[order]) == 0)
    return repeats


def _order_flags(stamps: Stamps, shape: Shape, span: Array) -> Array:
    """Check each scan's number and time against the nearest trusted scan on either side."""
    trusted = _trusted_scans(stamps, shape, span)
    if not len(trusted):
        return np.full(len(stamps.time), BAD_TIME)
    index = np.arange(len(stamps.time))
    good_time, good_number = np.isin(index, trusted), np.isin(index, trusted)
    misplaced = np.zeros(len(index), bool)
    after = trusted.searchsorted(index)
    for side in (after - 1, after):
        neighbour = trusted[side.clip(0, len(trusted) - 1)]
        known, distance = stamps.pick(neighbour), index - neighbour
        steps, both_agree = number_steps(known, stamps), shape.in_sequence(known, stamps)
        misplaced |= both_agree & (steps * distance < 0)
        good_number |= both_agree | (steps == distance)
        good_time |= both_agree | (
            np.abs(stamps.time - known.time - distance * shape.period) <= shape.tolerance
        )
    flags = BAD_TIME * ~good_time | BAD_NUMBER * ~good_number | OUT_OF_ORDER * misplaced
    timed = np.flatnonzero(good_time)
    timed = timed[stamps.time[timed].argsort(kind="stable")]
    untimed_between = np.abs(np.diff(np.cumsum(~good_time)[timed]))
    flags[timed[1:][np.diff(stamps.time[timed]) > (untimed_between + 1.5) * shape.period]] |= GAP_BEFORE
    return np.asarray(flags)


def _trusted_scans(stamps: Stamps, shape: Shape, span: Array) -> Array:
    """The indices of the most scans that have a believable lag, are of one pass, and rise in time and number."""
    chosen = np.flatnonzero(np.isfinite(stamps.time))
    if not len(chosen):
        return chosen
    chosen = chosen[_has_believable_lag(stamps, chosen, shape, span)]
    chosen = chosen[_is_of_the_pass(stamps.time[chosen], span)]
    chosen = chosen[longest_rise(stamps.time[chosen])]
    numbers = stamps.number[chosen]
    wraps = np.cumsum(np.diff(numbers, prepend=numbers[:1]) < -0.9 * NUMBER_RANGE)
    return np.asarray(chosen[longest_rise(numbers + wraps * NUMBER_RANGE)])


def _has_believable_lag(stamps: Stamps, timed: Array, shape: Shape, span: Array) -> Array:
    """Judge each run of scans with one lag by the lasting runs on either side, or at an end by the header's `span`."""
    lags = np.append(stamps.time[timed], span) - stamps.number[np.append(timed, [0, -1])] * shape.period
    # The numbers wrap, so lags that differ by their whole range are alike.
    cycle = NUMBER_RANGE * shape.period
    lags = (lags - np.sort(lags)[len(timed) // 2] + cycle / 2) % cycle - cycle / 2
    groups = _groups(lags, shape.tolerance)
    sizes = np.bincount(groups[:-2], minlength=len(groups))
    firsts = np.flatnonzero(np.diff(groups[:-2], prepend=-1))
    own = groups[firsts]
    lasts = sizes[own] > min(_MOST_BY_CHANCE, sizes.max() - 1)
    runs, lasting = np.arange(len(own)), np.flatnonzero(lasts)
    witnesses = np.concatenate([groups[-2:-1], own[lasting], groups[-1:]])
    earlier, later = lasting.searchsorted(runs), lasting.searchsorted(runs, "right") + 1
    before, after = witnesses[earlier], witnesses[later]
    at_start, at_end = earlier == 0, later == len(witnesses) - 1
    # A lag that the data set leaves and comes back to is the true one. Groups are numbered by rising lag.
    is_outweighed = np.where(at_start | at_end, at_start != at_end, sizes[own] < sizes[before])
    is_excursion = (before == after) & (own != before) & is_outweighed
    is_between_gaps = ~at_start & ~at_end & (before < own) & (own < after)
    is_as_stated = at_start & (own == before) | at_end & (own == after)
    believable = np.where(lasts, ~is_excursion, (is_between_gaps | is_as_stated) & (sizes[own] > 1))
    return np.repeat(believable if believable.any() else lasts, np.diff(firsts, append=len(timed)))


def _is_of_the_pass(times: Array, span: Array) -> Array:
    """Where the times fall into groups far apart: which are in the header's `span`, or else in the largest group."""
    groups = _groups(times, LONGEST_GAP_MS)
    if groups.max() == len(times) - 1:
        return np.ones(len(times), bool)
    stated = (times >= span[0]) & (times <= span[1]) & (span[1] - span[0] < 12 * LONGEST_GAP_MS)
    chosen = groups[stated] if stated.sum() > _MOST_BY_CHANCE else np.bincount(groups).argmax()
    return np.isin(groups, chosen)


def _groups(values: Array, widest_step: float) -> Array:
    """Number the groups of values that lie close together, in rising order. Each NaN stands alone."""
    order = values.argsort()
    groups = np.zeros(len(values), np.int64)
    groups[order[1:]] = np.cumsum(~(np.diff(values[order]) <= widest_step))
    return groups


def likely_times(stamps: Stamps, flags: Array, shape: Shape) -> Array:
    """Each scan's time; for one whose time is bad, that which the sound scan before or after it suggests."""
    index, timed = np.arange(len(flags)), np.flatnonzero(flags & BAD_TIME == 0)
    if not len(timed):
        return np.full(len(flags), np.nan)
    nearest = timed[(timed.searchsorted(index, "right") - 1).clip(0)]
    counted = np.where(flags & BAD_NUMBER, index - nearest, number_steps(stamps.pick(nearest), stamps))
    return np.asarray(stamps.time[nearest] + counted * shape.period)


def report_sequence(flags: Array, doubts: Doubts) -> None:
    doubts.add(Doubt.TIME, flags & BAD_TIME != 0)
    for bit, finding in _FINDINGS.items():
        doubts.add(Doubt.SEQUENCE, flags & bit != 0, finding)
