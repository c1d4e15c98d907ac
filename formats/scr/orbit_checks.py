"""An orbit's frames, held against its header and against what is possible."""

from __future__ import annotations

import numpy as np

from formats.scr import calibration
from formats.scr.calibration import Date
from formats.scr.parts import Orbit
from formats.scr.stored import Fields, frame_heads
from tapeio.decoding import Array, Integers, plural

_FRAMES_AT_ONCE = 4096
# With any leap year, only what no year allows is impossible.
_ANY_YEAR = Date(1972, 183)


def check_orbit(orbit: Orbit, near: Date | None) -> None:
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
        # A header cannot count more frames than are read at once.
        if whole and sound[0] and sound[-1]:
            _check_span(orbit, columns)


def _check_values(
    orbit: Orbit, columns: Fields, positions: Integers, sound: Array, near: Date | None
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


def _check_span(orbit: Orbit, columns: Fields) -> None:
    assert orbit.header
    for end, row in (("first", 0), ("last", -1)):
        stated = orbit.header.entry[f"{end}_day"], orbit.header.entry[f"{end}_seconds"]
        found = int(columns["day_of_year"][row]), int(columns["seconds_of_day"][row])
        if stated != found:
            message = (
                f"the header of {orbit} puts its {end} frame at second {stated[1]:,} of day {stated[0]}, "
                f"but the frame says second {found[1]:,} of day {found[0]}"
            )
            orbit.findings.warning("scr-orbit-times", message, "used the frames' own times", orbit.place)
