"""Judging the times of records that follow a spacecraft's telemetry, in major frames of 16 seconds.

A record's lag is its time less the length of all the records before it. It stays level while none is missing,
and steps up at a gap. A wrong time leaves that level and comes back.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tapeio.decoding import Array, Doubt, Doubts, Finding, Mask, longest_rise, strays

SECONDS_PER_FRAME = 16
# Times are stored in whole seconds, so the lag may waver by one.
_TOLERANCE = 1.5
_EPOCH, _SECOND = np.datetime64(0, "ms"), np.timedelta64(1000, "ms")
_REPEATED = Finding("warning", "scan-repeat", "the time and the place repeat those of an earlier record", "")
_SWAPPED = Finding("warning", "scan-order", "swapped with another record", "")


class Timing(NamedTuple):
    """What is wrong with each record's time, and `frames`: when it was probably made, in major frames."""

    wrong: Mask
    repeated: Mask
    swapped: Mask
    frames: Array

    def of(self, records: Array) -> Timing:
        """The same for the records that these indices or this mask pick."""
        return Timing(*(column[records] for column in self))

    def report(self, doubts: Doubts) -> None:
        doubts.add(Doubt.TIME, self.wrong)
        doubts.add(Doubt.SEQUENCE, self.repeated, _REPEATED)
        doubts.add(Doubt.SEQUENCE, self.swapped, _SWAPPED)


def judge_times(times: Array, lengths: Array, identity: Array, stated: Callable[[], Array]) -> Timing:
    """Judge an orbit's times.

    Args:
        times: When each record starts, as datetime64. NaT is left for the caller to report.
        lengths: How many major frames each record lasts.
        identity: A number that a copy of a record shares with it, and its neighbours do not.
        stated: Gives the times of the first and the last record, by a header, or NaT.

    Returns:
        The verdict on each record.
    """
    seconds = _seconds(times)
    wrong, repeated, swapped = np.zeros((3, len(times)), bool)
    elapsed = np.cumsum(lengths) - lengths
    lag = seconds - SECONDS_PER_FRAME * elapsed
    if not len(lag) or lag.max() - lag.min() <= _TOLERANCE:
        return Timing(wrong, repeated, swapped, elapsed)

    order = np.lexsort((identity, seconds))
    repeated[order[1:]] = (np.diff(seconds[order]) == 0) & (np.diff(identity[order]) == 0)
    kept = np.flatnonzero(~repeated)
    ends = _seconds(stated())
    wrong[kept] = _are_wrong(seconds[kept], lengths[kept], ends)
    if wrong.any():
        # Two records were swapped if both are right once the orbit is sorted by time.
        in_order = kept[np.argsort(seconds[kept], kind="stable")]
        swapped[in_order] = wrong[in_order] & ~_are_wrong(seconds[in_order], lengths[in_order], ends)
        partner = np.arange(len(times))
        partner[kept] = in_order
        swapped &= swapped[partner] & (partner != np.arange(len(times)))
        wrong &= ~swapped

    # A record with no usable time is placed by its neighbours, so that its place can still be judged.
    usable = ~wrong & ~np.isnan(seconds)
    if usable.any():
        lag = np.where(usable, lag, np.interp(elapsed, elapsed[usable], lag[usable]))
        elapsed = elapsed + np.rint((lag - lag[usable][0]) / SECONDS_PER_FRAME).astype(np.int64)
    return Timing(wrong, repeated, swapped, elapsed)


def _seconds(times: Array) -> Array:
    return np.asarray((times - _EPOCH) / _SECOND)


def _are_wrong(seconds: Array, lengths: Array, ends: Array) -> Mask:
    due = SECONDS_PER_FRAME * (np.cumsum(lengths) - lengths)
    lag = seconds - due
    candidates = np.flatnonzero(~strays(lag, _TOLERANCE) & ~np.isnan(lag))
    sound = candidates[longest_rise(seconds[candidates])]

    # A few records between two gaps leave their neighbours too, but their lag lies between the levels on either
    # side. Beyond the orbit's ends only a header can give a level, and one that contradicts the rest is ignored.
    levels = np.concatenate(([ends[0]], lag[sound], [ends[1] - due[-1]]))
    if not levels[0] <= levels[1] + _TOLERANCE:
        levels[0] = np.nan
    if not levels[-2] <= levels[-1] + _TOLERANCE:
        levels[-1] = np.nan
    following = sound.searchsorted(np.arange(len(lag))) + 1
    gap_before, gap_after = lag - levels[following - 1], levels[following] - lag
    wrong = (gap_before < -_TOLERANCE) | (gap_after < -_TOLERANCE)
    if len(sound):
        wrong |= ~_is_whole_frames(gap_before) & ~_is_whole_frames(gap_after)
    wrong[sound] = False
    return np.asarray(wrong & ~np.isnan(lag))


def _is_whole_frames(seconds: Array) -> Mask:
    return np.asarray((seconds + _TOLERANCE) % SECONDS_PER_FRAME <= 2 * _TOLERANCE)
