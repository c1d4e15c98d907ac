"""Writing SCR archive tapes."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from formats.scr.envelope_layout import (
    DEFAULT_RULE,
    END_OF_TAPE,
    FRAME_WORDS,
    FRAMES_PER_RECORD,
    FUNCTION_COUNT,
    PACKINGS,
    RecordKind,
    Words,
    seal,
)
from formats.scr.layout import (
    CALIBRATION_CHANNELS,
    CALIBRATION_TERMS,
    DATA_HEAD,
    DAY_ENTRY,
    MAJOR_FRAME,
    ORBIT_ENTRY,
    SUMMARY_HEAD,
    build_entry,
)
from tapeio.decoding import TAPE_MARK, TapeError, TapeMark

_File = list[tuple[RecordKind, ArrayLike]]


@dataclass(frozen=True)
class Orbit:
    """An orbit to write. Its header is worked out from its major frames.

    Attributes:
        number: The orbit number.
        count: How many major frames it has.
        frames: Stored values by the names in `layout.MAJOR_FRAME`, each broadcast to `count` major frames.
        entry: Values that override the header's, by the names in `layout.ORBIT_ENTRY`.
    """

    number: int
    count: int
    frames: Mapping[str, ArrayLike]
    entry: Mapping[str, int] = field(default_factory=dict)


@dataclass(frozen=True)
class Day:
    """A day's transmission to Oxford.

    Attributes:
        year, day: The year, as it is to be stored, and the day of the year.
        orbits: The day's orbits, in tape order.
        calibration: The day header's words, broadcast to 20 channels by 4 terms.
    """

    year: int
    day: int
    orbits: Sequence[Orbit]
    calibration: ArrayLike = 0


def tape_items(
    days: Sequence[Day], packing: str = "6-bit-parity", checksum: str = DEFAULT_RULE
) -> Iterator[bytes | TapeMark]:
    """Make a whole tape, with its summary at both ends.

    Args:
        days: The days, in tape order.
        packing: How 12-bit words lie in bytes: a name in `envelope_layout.PACKINGS`.
        checksum: "end-around", "inverted" or "modulo".

    Yields:
        The blocks and tape marks, as `tapeio.write` takes them.
    """
    if packing not in PACKINGS:
        raise TapeError(f"there is no packing named {packing!r}; choose from {', '.join(PACKINGS)}")
    summary: _File = [(RecordKind.SUMMARY_HEAD, build_entry(SUMMARY_HEAD, {"days": len(days)}))]
    files: list[_File] = []
    for day in days:
        summary_day, day_files = _day(day)
        summary.append((RecordKind.SUMMARY_DAY, summary_day))
        files += day_files
    summary.append((RecordKind.END_OF_SUMMARY, []))
    files = [summary, *files, summary]
    for index, file in enumerate(files, 1):
        for number, (kind, body) in enumerate(file, 1):
            is_last = index == len(files) and number == len(file)
            end_mark = END_OF_TAPE if is_last else kind.end_marks[0]
            yield PACKINGS[packing].pack(seal(number, kind, body, end_mark, checksum))
        yield TAPE_MARK
    yield TAPE_MARK


def _day(day: Day) -> tuple[Words, list[_File]]:
    """The body of a day's record in the summary, and its files."""
    orbits = [_orbit(orbit) for orbit in day.orbits]
    totals = {
        name: sum(entry.get(name, 0) for entry, _ in orbits)
        for name in ("frames", "transmission_errors", "tape_errors", "calibrations")
    }
    head = build_entry(DAY_ENTRY, {"day": day.day, "year": day.year, "orbits": len(orbits), **totals})
    calibration = np.broadcast_to(day.calibration, (len(CALIBRATION_CHANNELS), len(CALIBRATION_TERMS)))
    header: _File = [(RecordKind.DAY_HEADER, np.concatenate([head, calibration.ravel()]))]
    summary_day = np.concatenate([head, *(build_entry(ORBIT_ENTRY, entry) for entry, _ in orbits)])
    end: _File = [(RecordKind.END_OF_DAY, [])]
    return summary_day, [header, *(file for _, file in orbits), end]


def _orbit(orbit: Orbit) -> tuple[dict[str, int], _File]:
    rows = MAJOR_FRAME.pack({"orbit_number": orbit.number, **orbit.frames}, orbit.count)
    columns = MAJOR_FRAME.unpack(rows)
    entry = {"number": orbit.number, "frames": orbit.count}
    statistics = np.zeros((3, FUNCTION_COUNT), np.uint16)
    if orbit.count:
        for end, row in (("first", 0), ("last", -1)):
            entry[f"{end}_day"] = int(columns["day_of_year"][row])
            entry[f"{end}_seconds"] = int(columns["seconds_of_day"][row])
        housekeeping = columns["housekeeping"]
        statistics[:] = housekeeping.max(0), housekeeping.min(0), housekeeping.mean(0).round()
    entry |= orbit.entry
    header = np.concatenate([build_entry(ORBIT_ENTRY, entry), [FUNCTION_COUNT], statistics.ravel()])
    file: _File = [(RecordKind.ORBIT_HEADER, header)]
    for start in range(0, orbit.count, FRAMES_PER_RECORD):
        frames = rows[start : start + FRAMES_PER_RECORD].view("<u2")
        head = build_entry(DATA_HEAD, {"frames": len(frames), "frame_words": FRAME_WORDS})
        file.append((RecordKind.DATA, np.concatenate([head, frames.ravel()])))
    return entry, [*file, (RecordKind.END_OF_ORBIT, [])]
