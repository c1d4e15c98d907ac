"""Judging scans by their numbers and times: which are corrupt, which repeat, and where some are missing."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Callable

import numpy as np

from formats.noaa.family import NUMBER_RANGE, Shape, number_steps
from formats.noaa.times import Stamps
from tapeio.decoding import MAX_FINDINGS_PER_CODE, Array, Finding, Findings, Place, Severity

BAD_TIME, BAD_NUMBER, REPEAT, GAP_BEFORE = 1, 2, 4, 8
SEQUENCE_FLAGS = {0: "bad_time", 1: "bad_scan_number", 2: "repeat", 3: "gap_before"}

_REPORTS: dict[int, tuple[Severity, str, str]] = {
    BAD_TIME: ("error", "scan-time", "the time is impossible or out of sequence"),
    BAD_NUMBER: ("error", "scan-number", "the scan number is out of sequence"),
    REPEAT: ("warning", "scan-repeat", "the number and the time repeat those of an earlier scan"),
    GAP_BEFORE: ("warning", "scan-gap", "scans are missing just before"),
}


def sequence_flags(stamps: Stamps, shape: Shape) -> Array:
    """The bits of `SEQUENCE_FLAGS` for each scan."""
    flags = np.zeros(len(stamps.time), np.uint8)
    earlier, later = stamps.pick(slice(-1)), stamps.pick(slice(1, None))
    if len(flags) > 1 and np.all(shape.on_beat(earlier, later) & (number_steps(earlier, later) == 1)):
        return flags
    repeats = _repeats(stamps)
    flags[repeats] = REPEAT
    flags[~repeats] = _judge(stamps.pick(~repeats), shape)
    return flags


def _repeats(stamps: Stamps) -> Array:
    order = np.lexsort((stamps.number, stamps.time))
    repeats = np.zeros(len(order), bool)
    repeats[order[1:]] = (np.diff(stamps.time[order]) == 0) & (np.diff(stamps.number[order]) == 0)
    return repeats


def _judge(stamps: Stamps, shape: Shape) -> Array:
    trusted = _backbone(stamps, shape)
    if not len(trusted):
        return np.full(len(stamps.time), BAD_TIME)
    index = np.arange(len(stamps.time))
    good_time, good_number = np.isin(index, trusted), np.isin(index, trusted)
    after = trusted.searchsorted(index)
    for side in (after - 1, after):
        neighbour = trusted[side.clip(0, len(trusted) - 1)]
        known, distance = stamps.pick(neighbour), index - neighbour
        steps = number_steps(known, stamps)
        across_gap = shape.on_beat(known, stamps) & (steps * distance > 0)
        good_number |= across_gap | (steps == distance)
        good_time |= across_gap | (
            np.abs(stamps.time - known.time - distance * shape.period) <= shape.tolerance
        )
    flags = BAD_TIME * ~good_time | BAD_NUMBER * ~good_number
    timed = np.flatnonzero(good_time)
    flags[timed[1:][np.diff(stamps.time[timed]) > (np.diff(timed) + 0.5) * shape.period]] |= GAP_BEFORE
    return np.asarray(flags)


def _backbone(stamps: Stamps, shape: Shape) -> Array:
    """The most scans that keep a neighbour's beat and together run forward in both time and number."""
    timed = np.flatnonzero(np.isfinite(stamps.time))
    earlier, later = stamps.pick(timed[:-1]), stamps.pick(timed[1:])
    linked = shape.on_beat(earlier, later) & (number_steps(earlier, later) > 0)
    chosen = np.union1d(timed[:-1][linked], timed[1:][linked]) if linked.any() else timed
    chosen = chosen[_longest_rise(stamps.time[chosen])]
    numbers = stamps.number[chosen]
    wraps = np.cumsum(np.diff(numbers, prepend=numbers[:1]) < -0.9 * NUMBER_RANGE)
    return np.asarray(chosen[_longest_rise(numbers + wraps * NUMBER_RANGE)])


def _longest_rise(values: Array) -> Array:
    """The indices of a longest strictly rising subsequence."""
    if np.all(np.diff(values) > 0):
        return np.arange(len(values))
    tails: list[float] = []
    ranks = []
    for value in values.tolist():
        rank = bisect_left(tails, value)
        tails[rank : rank + 1] = [value]
        ranks.append(rank)
    chosen: list[int] = []
    for index in reversed(range(len(ranks))):
        if ranks[index] == len(tails) - 1 - len(chosen):
            chosen.append(index)
    return np.array(chosen[::-1])


def report_sequence(flags: Array, findings: Findings, place: Callable[[int], Place]) -> None:
    for bit, (severity, code, what) in _REPORTS.items():
        report_scans(
            flags & bit != 0, Finding(severity, code, what, "kept as stored, and flagged"), findings, place
        )


def report_scans(which: Array, finding: Finding, findings: Findings, place: Callable[[int], Place]) -> None:
    """Add the finding for each stretch of scans for which `which` is true. Scans count from 1, in file order."""
    stretches = np.flatnonzero(np.diff(which, prepend=False, append=False)).reshape(-1, 2)
    for first, stop in stretches[:MAX_FINDINGS_PER_CODE].tolist():
        scans = f"scan {stop:,}" if stop == first + 1 else f"scans {first + 1:,} to {stop:,}"
        findings.add(
            Finding(
                finding.severity, finding.code, f"{scans}: {finding.message}", finding.action, *place(first)
            )
        )
    findings.omit(finding.severity, finding.code, len(stretches) - MAX_FINDINGS_PER_CODE)
