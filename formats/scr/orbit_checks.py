"""Checks on an orbit's major frames: that they agree with its header, and have possible times and places."""

from __future__ import annotations

import numpy as np

from formats.scr import calibration
from formats.scr.calibration import Date
from formats.scr.major_frames import Fields, frame_heads
from formats.scr.parts import OrbitFile
from tapeio.decoding import Array, Integers, plural

_FRAMES_AT_ONCE = 4096
# Where the year is unknown, times are checked as in a leap year, so that day 366 passes.
_ANY_YEAR = Date(1972, 183)


def check_orbit(orbit: OrbitFile, near: Date | None) -> None:
    header = orbit.header
    if header is None:
        message = f"{orbit} has no orbit header"
        orbit.findings.error("scr-missing-header", message, "decoded its frames without one", orbit.place)
    elif header.trusted and header.entry["frames"] != orbit.frame_count:
        stated = plural(header.entry["frames"], "frame")
        message = f"the header of {orbit} says {stated}, but it has {orbit.frame_count:,}"
        orbit.findings.error("scr-frame-count", message, "kept those that are there", orbit.place)
    positions, _, damage = orbit.frames
    whole = bool(header and header.trusted and header.entry["frames"] == orbit.frame_count)
    for start in range(0, orbit.frame_count, _FRAMES_AT_ONCE):
        rows = slice(start, start + _FRAMES_AT_ONCE)
        columns = frame_heads(orbit, positions[rows])
        sound = damage[rows] == 0
        _check_values(orbit, columns, positions[rows], sound, near)
        # A header counts at most 4,095 frames, so an orbit that agrees with it is all in this one slice.
        if whole and sound[0] and sound[-1]:
            _check_span(orbit, columns)


def _check_values(
    orbit: OrbitFile, columns: Fields, positions: Integers, sound: Array, near: Date | None
) -> None:
    """Frames of damaged records are flagged already, so only the others are reported."""
    times = calibration.times(columns["day_of_year"], columns["seconds_of_day"], near or _ANY_YEAR)
    places = calibration.LATITUDES.take(columns["latitude_eighths"]) + calibration.LONGITUDES.take(
        columns["longitude_eighths"]
    )
    for what, impossible in (("time", np.isnat(times) & sound), ("location", np.isnan(places) & sound)):
        if count := np.count_nonzero(impossible):
            orbit.findings.warning(
                f"scr-bad-{what}",
                f"{orbit} has {plural(int(count), 'frame')} with an impossible {what}",
                "left it missing, and kept the stored words",
                orbit.stream.place(positions[impossible.argmax()]),
            )


def _check_span(orbit: OrbitFile, columns: Fields) -> None:
    assert orbit.header
    for end, row in (("first", 0), ("last", -1)):
        stated_day, stated_second = orbit.header.entry[f"{end}_day"], orbit.header.entry[f"{end}_seconds"]
        day, second = int(columns["day_of_year"][row]), int(columns["seconds_of_day"][row])
        if (stated_day, stated_second) != (day, second):
            message = (
                f"the header of {orbit} puts its {end} frame at second {stated_second:,} of day {stated_day}, "
                f"but the frame says second {second:,} of day {day}"
            )
            orbit.findings.warning("scr-orbit-times", message, "used the frames' own times", orbit.place)
