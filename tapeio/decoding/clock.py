"""Judging the times of scans that are made at a steady rate: which are wrong, repeated or out of order.

A scan's lag is its time less the time that the scans before it took. Sound scans share one lag, which steps up
where scans are missing and changes when the clock is set. A wrong time leaves the level, and the next comes back:

    lag |                       x               x  a wrong time
        |           o o o o o o   o o o
        | o o o o o
        +----------|-------------------> scans
                  a gap

The scans on lasting levels are trusted, and each of the others is held against the trusted scans on either side.
Times are floats, in milliseconds since 1970, with NaN for an impossible one.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from enum import IntFlag
from typing import Any, NamedTuple

import numpy as np

from tapeio.common.arrays import Array, Mask, longest_rise
from tapeio.common.findings import Finding
from tapeio.decoding.doubts import Check, Doubt, Faults
from tapeio.decoding.neighbours import strays


class SequenceFault(IntFlag):
    """What can be wrong with a scan's time or number. These are the bits of `Timing.flags`.

    Attributes:
        BAD_TIME: Its time is impossible, or does not fit the scans around it.
        BAD_NUMBER: Its number does not fit the scans around it.
        REPEAT: It repeats an earlier scan.
        GAP_BEFORE: Scans are missing just before it.
        OUT_OF_ORDER: It seems to have changed places with another scan.
    """

    BAD_TIME = 1
    BAD_NUMBER = 2
    REPEAT = 4
    GAP_BEFORE = 8
    OUT_OF_ORDER = 16


BAD_TIME, BAD_NUMBER, REPEAT, GAP_BEFORE, OUT_OF_ORDER = map(int, SequenceFault)
# Scan numbers have 16 bits, and wrap.
NUMBER_RANGE = 1 << 16
# So many scans may share a wrong lag by having the same bit flipped.
_MOST_BY_CHANCE = 3
_EPOCH, _MILLISECOND = np.datetime64(0, "ms"), np.timedelta64(1, "ms")

_REPEAT = Finding("warning", "scan-repeat", "the number and the time repeat those of an earlier scan", "")
_ORDER = Finding("warning", "scan-order", "out of order, as if swapped with another scan", "")
_NUMBERED_CHECKS = {
    BAD_TIME: Check(Doubt.TIME),
    BAD_NUMBER: Check(
        Doubt.SEQUENCE, Finding("error", "scan-number", "the scan number is out of sequence", "")
    ),
    REPEAT: Check(Doubt.SEQUENCE, _REPEAT),
    OUT_OF_ORDER: Check(Doubt.SEQUENCE, _ORDER),
    GAP_BEFORE: Check(
        None, Finding("warning", "scan-gap", "scans are missing just before", "kept as stored, and flagged")
    ),
}
_UNNUMBERED_CHECKS = {
    BAD_TIME: Check(Doubt.TIME),
    REPEAT: Check(
        Doubt.SEQUENCE, _REPEAT._replace(message="the time and the place repeat those of an earlier record")
    ),
    OUT_OF_ORDER: Check(Doubt.SEQUENCE, _ORDER._replace(message="swapped with another record")),
}


class Stamps(NamedTuple):
    """The number and the time that each scan was stored with, for a `Cadence` to judge.

    Attributes:
        number: The scan numbers.
        time: The times, in milliseconds since 1970. NaN stands for an impossible date.
    """

    number: Array
    time: Array

    def pick(self, which: Any) -> Stamps:
        """The stamps that an index, a slice or a mask picks."""
        return Stamps(self.number[which], self.time[which])

    def steps_to(self, later: Stamps) -> Array:
        """How many scans after these the later ones are, by their numbers, which wrap at 16 bits."""
        half = NUMBER_RANGE // 2
        return np.asarray(((later.number - self.number + half) & (NUMBER_RANGE - 1)) - half)


class Timing(NamedTuple):
    """What a `Cadence` found: which scans have a wrong time or number, and when each was probably made.

    Attributes:
        flags: The `SequenceFault` bits of each scan.
        times: When the scan was probably made, in milliseconds since 1970. Its neighbours mend a wrong time.
        along: The same, counted in periods from the start. It is the `at` of `strays` and `stray_places`.
        checks: What follows from each bit.
    """

    flags: Array
    times: Array
    along: Array
    checks: dict[int, Check]

    def has(self, fault: SequenceFault) -> Mask:
        """Which scans have this fault, or any of these."""
        return np.asarray(self.flags & int(fault) != 0)

    def of(self, scans: Array) -> Timing:
        """The verdict on the scans that these indices or this mask pick."""
        return Timing(self.flags[scans], self.times[scans], self.along[scans], self.checks)

    @property
    def faults(self) -> Faults:
        """The flags, as `Doubts.record` takes them."""
        if not self.flags.any():
            return {}
        return {check: self.flags & bit != 0 for bit, check in self.checks.items()}


class Cadence(NamedTuple):
    """An instrument's steady rate of scans, by which it finds the scans whose times are wrong.

    `Cadence(500, 10)` expects a scan every half second, give or take 10 ms. Its `judge` methods give a `Timing`.
    All times are in milliseconds.

    Attributes:
        period: The time from one scan to the next.
        tolerance: How far a sound time may be from the expected one.
        longest_gap: Scans farther than this from the rest cannot belong to the same data set.
    """

    period: float
    tolerance: float
    longest_gap: float = math.inf

    def in_sequence(self, earlier: Stamps, later: Stamps) -> Mask:
        """Whether the numbers and the times of two scans agree on how far apart they are."""
        steps = earlier.steps_to(later)
        return np.asarray(np.abs(later.time - earlier.time - steps * self.period) <= self.tolerance)

    def judge_numbered(self, stamps: Stamps, stated: Array) -> Timing:
        """Judge scans that carry a number as well as a time, so that each is a witness to the other.

        Args:
            stamps: Their numbers and times.
            stated: The times of the first and the last scan by a header, or NaN.

        Returns:
            The verdict on each scan.
        """
        flags, times = np.zeros(len(stamps.time), np.uint8), stamps.time
        earlier, later = stamps.pick(slice(-1)), stamps.pick(slice(1, None))
        if len(flags) < 2 or not np.all(self.in_sequence(earlier, later) & (earlier.steps_to(later) == 1)):
            repeats = _repeats(stamps.time, stamps.number)
            flags[repeats] = REPEAT
            flags[~repeats] = _flags_by_number(stamps.pick(~repeats), self, stated)
            times = _likely_times(stamps, flags, self.period)
            believed = np.flatnonzero(flags & (BAD_TIME | REPEAT | OUT_OF_ORDER) == 0)
            flags[believed[_overlapping(stamps.time[believed])]] |= BAD_TIME
        along = (
            (times - times[0]) / self.period if np.isfinite(times[0]) else np.arange(len(flags), dtype=float)
        )
        return Timing(flags, times, along, _NUMBERED_CHECKS)

    def judge_unnumbered(
        self, times: Array, lengths: Array, identity: Array, stated: Callable[[], Array]
    ) -> Timing:
        """Judge records that carry only a time, so that their order on the tape is the one other witness.

        Args:
            times: When each record starts, as datetime64. NaT is left for the caller to report.
            lengths: How many periods each record lasts.
            identity: A number that a copy of a record shares with it, and its neighbours do not.
            stated: Gives the times of the first and the last record by a header, or NaT. It is called only if needed.

        Returns:
            The verdict on each record.
        """
        times = (times - _EPOCH) / _MILLISECOND
        flags, along = np.zeros(len(times), np.uint8), np.cumsum(lengths) - lengths
        lag = times - self.period * along
        if not len(lag) or np.ptp(lag) <= self.tolerance:
            return Timing(flags, times, along, _UNNUMBERED_CHECKS)
        repeats = _repeats(times, identity)
        flags[repeats] = REPEAT
        ends = (stated() - _EPOCH) / _MILLISECOND
        flags[~repeats] = _flags_by_order(times[~repeats], lengths[~repeats], self, ends)
        usable = (flags & BAD_TIME == 0) & ~np.isnan(times)
        if usable.any():
            lag = np.where(usable, lag, np.interp(along, along[usable], lag[usable]))
            times = lag + self.period * along
            along = along + np.rint((lag - lag[usable][0]) / self.period).astype(np.int64)
        return Timing(flags, times, along, _UNNUMBERED_CHECKS)


# Which scans can be trusted


def _repeats(times: Array, identity: Array) -> Mask:
    order = np.lexsort((identity, times))
    repeats = np.zeros(len(order), bool)
    repeats[order[1:]] = (np.diff(times[order]) == 0) & (np.diff(identity[order]) == 0)
    return repeats


def _trusted_scans(stamps: Stamps, cadence: Cadence, stated: Array) -> Array:
    """The indices of the most scans that have a believable lag, are of one pass, and rise in time and number."""
    chosen = np.flatnonzero(np.isfinite(stamps.time))
    if not len(chosen):
        return chosen
    chosen = chosen[_has_believable_lag(stamps, chosen, cadence, stated)]
    chosen = chosen[_is_of_the_pass(stamps.time[chosen], cadence.longest_gap, stated)]
    chosen = chosen[longest_rise(stamps.time[chosen])]
    numbers = stamps.number[chosen]
    wraps = np.cumsum(np.diff(numbers, prepend=numbers[:1]) < -0.9 * NUMBER_RANGE)
    return np.asarray(chosen[longest_rise(numbers + wraps * NUMBER_RANGE)])


def _has_believable_lag(stamps: Stamps, timed: Array, cadence: Cadence, stated: Array) -> Mask:
    """Judge each run of scans with one lag by the lasting runs on either side, or at an end by the header.

    A lag lasts if more scans share it than could by chance. It is believed unless the data set has another lag both
    before and after it. A shorter run is believed if it lies between two gaps, or agrees with the header.
    """
    lags = np.append(stamps.time[timed], stated) - stamps.number[np.append(timed, [0, -1])] * cadence.period
    # The numbers wrap, so lags that differ by their whole range are alike.
    cycle = NUMBER_RANGE * cadence.period
    lags = (lags - np.sort(lags)[len(timed) // 2] + cycle / 2) % cycle - cycle / 2
    groups = _groups(lags, cadence.tolerance)
    sizes = np.bincount(groups[:-2], minlength=len(groups))
    firsts = np.flatnonzero(np.diff(groups[:-2], prepend=-1))
    own = groups[firsts]
    lasts = sizes[own] > min(_MOST_BY_CHANCE, sizes.max() - 1)
    runs, lasting = np.arange(len(own)), np.flatnonzero(lasts)
    witnesses = np.concatenate([groups[-2:-1], own[lasting], groups[-1:]])
    earlier, later = lasting.searchsorted(runs), lasting.searchsorted(runs, "right") + 1
    before, after = witnesses[earlier], witnesses[later]
    at_start, at_end = earlier == 0, later == len(witnesses) - 1
    is_outweighed = np.where(at_start | at_end, at_start != at_end, sizes[own] < sizes[before])
    is_excursion = (before == after) & (own != before) & is_outweighed
    # Groups are numbered by rising lag.
    is_between_gaps = ~at_start & ~at_end & (before < own) & (own < after)
    is_as_stated = at_start & (own == before) | at_end & (own == after)
    believable = np.where(lasts, ~is_excursion, (is_between_gaps | is_as_stated) & (sizes[own] > 1))
    return np.repeat(believable if believable.any() else lasts, np.diff(firsts, append=len(timed)))


def _is_of_the_pass(times: Array, longest_gap: float, stated: Array) -> Mask:
    """Where the times fall into groups far apart, choose those that the header covers, or else the largest."""
    groups = _groups(times, longest_gap)
    if groups.max() == len(times) - 1:
        return np.ones(len(times), bool)
    covered = (times >= stated[0]) & (times <= stated[1]) & (stated[1] - stated[0] < 12 * longest_gap)
    chosen = groups[covered] if covered.sum() > _MOST_BY_CHANCE else np.bincount(groups).argmax()
    return np.isin(groups, chosen)


def _groups(values: Array, widest_step: float) -> Array:
    """Number the groups of values that lie close together, in rising order. Each NaN stands alone."""
    order = values.argsort()
    groups = np.zeros(len(values), np.int64)
    groups[order[1:]] = np.cumsum(~(np.diff(values[order]) <= widest_step))
    return groups


# The other scans, where they have numbers


def _flags_by_number(stamps: Stamps, cadence: Cadence, stated: Array) -> Array:
    """Check each scan's number and time against the nearest trusted scan on either side."""
    trusted = _trusted_scans(stamps, cadence, stated)
    if not len(trusted):
        return np.full(len(stamps.time), BAD_TIME)
    index = np.arange(len(stamps.time))
    good_time, good_number = np.isin(index, trusted), np.isin(index, trusted)
    misplaced = np.zeros(len(index), bool)
    after = trusted.searchsorted(index)
    for side in (after - 1, after):
        neighbour = trusted[side.clip(0, len(trusted) - 1)]
        known, distance = stamps.pick(neighbour), index - neighbour
        steps, both_agree = known.steps_to(stamps), cadence.in_sequence(known, stamps)
        is_on_time = np.abs(stamps.time - known.time - distance * cadence.period) <= cadence.tolerance
        misplaced |= both_agree & (steps * distance < 0)
        good_number |= both_agree | (steps == distance)
        good_time |= both_agree | is_on_time
    flags = BAD_TIME * ~good_time | BAD_NUMBER * ~good_number | OUT_OF_ORDER * misplaced
    timed = np.flatnonzero(good_time)
    timed = timed[stamps.time[timed].argsort(kind="stable")]
    untimed_between = np.abs(np.diff(np.cumsum(~good_time)[timed]))
    flags[timed[1:][np.diff(stamps.time[timed]) > (untimed_between + 1.5) * cadence.period]] |= GAP_BEFORE
    return np.asarray(flags)


def _overlapping(times: Array) -> Mask:
    """Where time runs back, the scans that cover the same time twice: those after the step, unless fewer precede it.

    Each may agree with the scans on its own side, as when some are written again under new numbers.
    """
    behind, ahead = np.zeros((2, len(times)), bool)
    behind[1:] = times[1:] <= np.maximum.accumulate(times)[:-1]
    ahead[:-1] = times[:-1] >= np.minimum.accumulate(times[::-1])[::-1][1:]
    return np.asarray(behind if behind.sum() <= ahead.sum() else ahead)


def _likely_times(stamps: Stamps, flags: Array, period: float) -> Array:
    """Each scan's time; for one whose time is bad, that which the sound scan before or after it suggests."""
    index, timed = np.arange(len(flags)), np.flatnonzero(flags & BAD_TIME == 0)
    if not len(timed):
        return np.full(len(flags), np.nan)
    nearest = timed[(timed.searchsorted(index, "right") - 1).clip(0)]
    counted = np.where(flags & BAD_NUMBER, index - nearest, stamps.pick(nearest).steps_to(stamps))
    return np.asarray(stamps.time[nearest] + counted * period)


# The other scans, where they have none


def _flags_by_order(times: Array, lengths: Array, cadence: Cadence, stated: Array) -> Array:
    """Find the wrong times. Two records were only swapped if both are right once all are sorted by time."""
    wrong = _leaves_the_levels(times, lengths, cadence, stated)
    swapped = np.zeros(len(times), bool)
    if wrong.any():
        order = np.argsort(times, kind="stable")
        swapped[order] = wrong[order] & ~_leaves_the_levels(times[order], lengths[order], cadence, stated)
        swapped &= swapped[order] & (order != np.arange(len(times)))
    return np.where(swapped, OUT_OF_ORDER, BAD_TIME * wrong)


def _leaves_the_levels(times: Array, lengths: Array, cadence: Cadence, stated: Array) -> Mask:
    """Which records have a lag that no loss of whole records since, or before, a trusted record explains."""
    period, tolerance, _ = cadence
    along = np.cumsum(lengths) - lengths
    lag = times - period * along
    # A wrong time may have the lag of a level elsewhere in the file, so its own neighbours must confirm it first.
    trusted = _trusted_scans(Stamps(along, np.where(strays(lag, tolerance), np.nan, times)), cadence, stated)
    # Beyond the first and the last trusted record only a header can give a level. It is ignored if it contradicts them.
    levels = np.concatenate(([stated[0]], lag[trusted], [stated[1] - period * along[-1]]))
    if not levels[0] <= levels[1] + tolerance:
        levels[0] = np.nan
    if not levels[-2] <= levels[-1] + tolerance:
        levels[-1] = np.nan
    following = trusted.searchsorted(np.arange(len(lag))) + 1
    gaps = np.stack([lag - levels[following - 1], levels[following] - lag])
    wrong = np.asarray((gaps < -tolerance).any(axis=0))
    if len(trusted):
        wrong |= ~((gaps + tolerance) % period <= 2 * tolerance).any(axis=0)
    wrong[trusted] = False
    return np.asarray(wrong & ~np.isnan(lag))
