"""Checks on orbits' major frames: against the header, against their neighbours, and by Oxford's own flags."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from functools import partial

import numpy as np

from formats.nimbus.timing import judge_times
from formats.scr import calibration
from formats.scr.calibration import Date
from formats.scr.layout import EARTH_VIEW, FAULT_BITS, POWER_BITS, RADIANCES_BIT, VIEW_BITS
from formats.scr.major_frames import frame_heads
from formats.scr.packings import WORD_MASK
from formats.scr.parts import OrbitFile
from tapeio.decoding import Array, Doubt, Doubts, Finding, Mask, plural, stray_places
from tapeio.layout import Columns

# Orbits are small, so they are judged together, about this many frames at once.
_FRAMES_AT_ONCE = 16_384
# Where the year is unknown, times are checked as in a leap year, so that day 366 passes.
_ANY_YEAR = Date(1972, 183)
# Places are stored to an eighth of a degree, which is 14 km, and that error grows along a line through two.
_TOLERANCE_KM = 35
# More frames than any orbit's times can span, so that no orbit has a vote on another's places.
_FRAMES_BETWEEN_ORBITS = 1 << 24

_BAD_TIME = Finding(
    "warning", "scr-bad-time", "the time is impossible", "left it missing, and kept the stored words"
)
_BAD_PLACE = _BAD_TIME._replace(code="scr-bad-location", message="the location is impossible")
_FAULT = Finding("warning", "scr-marked-fault", "Oxford marked a checksum error or a fault", "")

DatedOrbit = tuple[OrbitFile, Date | None]


def check_orbits(orbits: Iterable[DatedOrbit], keep: bool) -> Iterator[tuple[OrbitFile, Date | None, Doubts]]:
    """Check each orbit, which comes with a date near to it, and add its doubts. `keep` is that of `Doubts`."""
    batch: list[DatedOrbit] = []
    frames = 0
    for orbit, near in orbits:
        batch.append((orbit, near))
        frames += orbit.frame_count
        if frames >= _FRAMES_AT_ONCE:
            yield from _check_together(batch, keep)
            batch, frames = [], 0
    if batch:
        yield from _check_together(batch, keep)


def _check_together(batch: Sequence[DatedOrbit], keep: bool) -> list[tuple[OrbitFile, Date | None, Doubts]]:
    columns = frame_heads([(orbit, orbit.frames[0]) for orbit, _ in batch])
    days, seconds = columns["day_of_year"], columns["seconds_of_day"]
    place_words = (
        columns["latitude_eighths"].astype(np.int32) * (WORD_MASK + 1) + columns["longitude_eighths"]
    )
    stops = np.cumsum([orbit.frame_count for orbit, _ in batch]).tolist()
    spans = [slice(stop - orbit.frame_count, stop) for (orbit, _), stop in zip(batch, stops, strict=True)]

    checked = []
    at: list[Array] = []
    for (orbit, near), rows in zip(batch, spans, strict=True):
        _check_header(orbit, days[rows], seconds[rows])
        doubts = _new_doubts(orbit, keep)
        times = calibration.times(days[rows], seconds[rows], near or _ANY_YEAR)
        doubts.add(Doubt.TIME, np.isnat(times), _BAD_TIME)
        stated = partial(_stated_times, orbit, near or _ANY_YEAR)
        timing = judge_times(times, np.ones(len(times), int), place_words[rows], stated)
        timing.report(doubts)
        at.append(timing.frames + len(at) * _FRAMES_BETWEEN_ORBITS)
        checked.append((orbit, near, doubts))

    north = calibration.LATITUDES.take(columns["latitude_eighths"])
    east = calibration.LONGITUDES.take(columns["longitude_eighths"])
    off_the_track = stray_places(north, east, np.concatenate(at), _TOLERANCE_KM)
    off_the_globe = np.isnan(north + east)
    marked = (columns["checksum_errors"] != 0) | (columns["flags_3"] & FAULT_BITS != 0)
    for (_, _, doubts), rows in zip(checked, spans, strict=True):
        doubts.add(Doubt.LOCATION, off_the_globe[rows], _BAD_PLACE, withhold=False)
        doubts.add(Doubt.LOCATION, off_the_track[rows])
        # Like a bad block, such a mark says that something may be wrong, and note 12 rejects no value for it.
        doubts.add(Doubt.PRODUCER_MARK, marked[rows], _FAULT, withhold=False)
        _check_state(doubts, columns, rows)
    return checked


def _new_doubts(orbit: OrbitFile, keep: bool) -> Doubts:
    positions, _, damage = orbit.frames
    doubts = Doubts(
        len(positions), orbit.findings, lambda frame: orbit.stream.place(positions[frame]), keep, "frame"
    )
    doubts.add(Doubt.DAMAGED, damage != 0)
    return doubts


def _check_state(doubts: Doubts, columns: Columns, rows: slice) -> None:
    """Doubt the radiances of frames in which flag word 1 says that the instrument could measure none."""
    state = columns["flags_1"][rows]
    sound = POWER_BITS | EARTH_VIEW
    suspect: Mask = (state & sound != sound) & (columns["flags_5"][rows] & 1 << RADIANCES_BIT != 0)
    if not suspect.any():
        return
    has_view = state & VIEW_BITS != 0
    if has_view.mean() <= 0.5:
        # The instrument always views something, so in this orbit a word with no view was never filled in.
        suspect &= has_view
    powered = state & POWER_BITS == POWER_BITS
    doubts.add(
        Doubt.PRODUCER_MARK, suspect & ~powered, "the power of the SCR or of its chopper is marked as off"
    )
    message = "the slots are marked as radiances, but the view is not marked as the Earth"
    doubts.add(Doubt.NOT_EARTH_VIEW, suspect & (state & EARTH_VIEW == 0), message)


def _stated_times(orbit: OrbitFile, near: Date) -> Array:
    """The times of the first and the last frame by the orbit's header. With no sound one, day 0 makes them NaT."""
    entry = orbit.header.entry if orbit.header and orbit.header.trusted else {}
    days, seconds = (
        np.array([entry.get(f"{end}_{name}", 0) for end in ("first", "last")]) for name in ("day", "seconds")
    )
    return calibration.times(days, seconds, near)


def _check_header(orbit: OrbitFile, days: Array, seconds: Array) -> None:
    header, damage = orbit.header, orbit.frames[2]
    if header is None:
        message = f"{orbit} has no orbit header"
        orbit.findings.error("scr-missing-header", message, "decoded its frames without one", orbit.place)
    elif header.trusted and header.entry["frames"] != orbit.frame_count:
        stated = plural(header.entry["frames"], "frame")
        message = f"the header of {orbit} says {stated}, but it has {orbit.frame_count:,}"
        orbit.findings.error("scr-frame-count", message, "kept those that are there", orbit.place)
    elif header.trusted and orbit.frame_count and not damage[0] and not damage[-1]:
        for end, row in (("first", 0), ("last", -1)):
            stated_day, stated_second = header.entry[f"{end}_day"], header.entry[f"{end}_seconds"]
            day, second = int(days[row]), int(seconds[row])
            if (stated_day, stated_second) != (day, second):
                message = (
                    f"the header of {orbit} puts its {end} frame at second {stated_second:,} of day {stated_day}, "
                    f"but the frame says second {second:,} of day {day}"
                )
                orbit.findings.warning("scr-orbit-times", message, "used the frames' own times", orbit.place)
