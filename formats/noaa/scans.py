"""One Level 1b data set's scans as they were found, and the parts of a `Product` that all instruments share."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from formats.noaa.family import COUNT_RANGE, LONGEST_GAP_MS, DataSetHeader, Shape
from formats.noaa.spacecraft import POD_CODES, UNKNOWN, Codes, platform_of_code, platform_of_name
from formats.noaa.tbm import Tbm
from formats.noaa.times import as_datetime
from tapeio.decoding import (
    Array,
    Bytes,
    Doubt,
    Doubts,
    Findings,
    Place,
    Product,
    SequenceFault,
    Stamps,
    Stream,
    Table,
    Timing,
    Variable,
    flag_attributes,
    from_bad_block,
    time_variable,
)

# fmt: off
# From table 1.2-2 of the POD guide, and PATMOS-x. A corrupt code may name a satellite that was not yet flying.
_LAUNCH_YEARS = {
    "NOAA-6": 1979, "NOAA-7": 1981, "NOAA-8": 1983, "NOAA-9": 1984, "NOAA-10": 1986, "NOAA-11": 1988,
    "NOAA-12": 1991, "NOAA-13": 1993, "NOAA-14": 1994, "NOAA-15": 1998, "NOAA-16": 2000, "NOAA-17": 2002,
    "NOAA-18": 2005, "NOAA-19": 2009, "Metop-A": 2006, "Metop-B": 2012, "Metop-C": 2018,
}
# fmt: on
_CLOCK_MENDED = np.datetime64("1981-06-01")
_EARLY_CLOCK = (
    "Before June 1981 the satellites' clocks were routinely 1.5 to 2.3 s out, which moves every place by 10 to 15 km "
    "along the track (NOAA Polar Orbiter Data User's Guide, 2.0)."
)
_SEQUENCE_FLAGS = {0: "bad_time", 1: "bad_scan_number", 2: "repeat", 3: "gap_before", 4: "out_of_order"}


@dataclass(frozen=True)
class Scans:
    """The scans of one data set, at least one, and its headers if there were any.

    Attributes:
        stream: The files that were searched, end to end. The data set lies in it from `start` to `stop`.
        positions: Where each scan starts.
        stamps: Each scan's number and time as stored, and `timing` the verdict on them.
        damaged: True for a scan that touches a bad block, or may have lost or gained bytes.
    """

    stream: Stream
    start: int
    stop: int
    shape: Shape
    tbm: Tbm | None
    header: DataSetHeader | None
    positions: Array
    stamps: Stamps
    damaged: Array
    timing: Timing
    findings: Findings
    keep_doubtful: bool = False

    def __len__(self) -> int:
        return len(self.positions)

    @cached_property
    def doubts(self) -> Doubts:
        # Given `self.place`, it would form a cycle that keeps each orbit's arrays until Python collects garbage.
        stream, starts = self.stream, self.positions
        return Doubts(
            len(self), self.findings, lambda scan: stream.place(int(starts[scan])), self.keep_doubtful
        )

    def rows(self, scans: slice | Array = slice(None), offset: int = 0, size: int | None = None) -> Bytes:
        """The scans' bytes, a row each: all of them, or `size` from `offset` on. Indices must ascend.

        It may be a read-only view of the input.
        """
        positions, whole = self.positions[scans], self.shape.size
        if not offset and size in (None, whole) and len(positions) and (np.diff(positions) == whole).all():
            data = self.stream.read(int(positions[0]), whole * len(positions))
            if len(data) == whole * len(positions):
                return data.reshape(-1, whole)
        return self.stream.rows(positions + offset, size or whole - offset)

    def sample(self, count: int = 64) -> Array:
        """The indices of some scans, evenly spread, and undamaged if any are."""
        sound = np.flatnonzero(~self.damaged) if not self.damaged.all() else np.arange(len(self))
        return sound[np.unique(np.linspace(0, len(sound) - 1, count).astype(int))]

    def place(self, scan: int | None = None) -> Place:
        """Where a scan starts, or the data set."""
        return self.stream.place(self.start if scan is None else int(self.positions[scan]))

    def warn(self, code: str, message: str, action: str) -> None:
        """Add a warning about the data set as a whole."""
        self.findings.warning(code, message, action, self.place())

    def mark_damaged(self, which: Array) -> None:
        self.damaged[which] = True
        self.doubts.add(Doubt.DAMAGED, which, withhold=False)

    def record(self, faults: Mapping[Any, Array]) -> None:
        """Report a reader's faults and those of the sequence together, so that the producer's marks excuse both."""
        self.doubts.record({**self.timing.faults, **faults})

    @property
    def name(self) -> str:
        """NOAA's name for the data set, if a header has it."""
        return (self.header and self.header.name) or (self.tbm and self.tbm.name) or ""

    @property
    def time_span(self) -> Array:
        """The first and the last time that can be believed, as datetime64; NaT if there is none."""
        times = self.stamps.time[~self.timing.has(SequenceFault.BAD_TIME)]
        if not len(times):
            times = np.array([self.header.start if self.header else np.nan])
        return as_datetime([times.min(), times.max()])

    @property
    def year(self) -> int | None:
        start = self.time_span[0]
        return None if np.isnat(start) else int(start.astype("M8[Y]").astype(int)) + 1970

    def platform(self, given: str | None = None, codes: Codes = POD_CODES, code: int | None = None) -> str:
        """The satellite: as the user says, else by the spacecraft code and the scans' year, else by the name.

        `code` stands in for a missing header's. Call this once, since it reports what it doubts.
        """
        code = self.header.spacecraft if self.header else code
        coded = None if code is None else platform_of_code(codes, code, self.year)
        witnesses = [each for each in (coded, platform_of_name(self.name)) if each]
        launched = [each for each in witnesses if _LAUNCH_YEARS.get(each, 0) <= (self.year or 0)]
        chosen = given or next(iter(launched or witnesses), None)
        if chosen is None:
            why = (
                "no header names the satellite" if code is None else f"the spacecraft code {code} is unknown"
            )
            action = "left out what needs its constants; name it with --platform"
            self.warn("platform-unknown", why, action)
        elif other := next((each for each in witnesses if each != chosen), None):
            message = f"the data set's {'header' if other == coded else 'name'} says {other}, not {chosen}"
            self.warn("platform-conflict", message, f"took it for {chosen}")
        return chosen or UNKNOWN

    def variables(self, scans: slice) -> dict[str, Variable]:
        """`time`, `from_bad_block`, `doubt_flags` and `sequence_flags`."""
        return {
            "time": time_variable(
                "scan", lambda: as_datetime(self.stamps.time[scans]), "time of the scan (UTC)"
            ),
            "from_bad_block": from_bad_block("scan", self.damaged[scans]),
            "doubt_flags": self.doubts.variable("scan", scans),
            "sequence_flags": Variable(
                "scan",
                self.timing.flags[scans],
                "faults that tapeio found in the order of the scans",
                **flag_attributes(_SEQUENCE_FLAGS),
            ),
        }

    def product(self, kind: str, attrs: Mapping[str, Any], table: Table, quick_look: str) -> Product:
        """The product, named for the `platform` in `attrs`, its `kind` (such as "AVHRR-GAC") and its start."""
        first, last = self.time_span
        parts = [kind] if attrs["platform"] == UNKNOWN else [attrs["platform"], kind]
        known: dict[str, Any] = {"dataset_name": self.name or None, "scan_bytes": self.shape.size}
        if not np.isnat(first):
            parts.append(f"{first.item():%Y%m%dT%H%M%S}")
            known |= {"time_coverage_start": first, "time_coverage_end": last}
        known |= {"time_accuracy": _EARLY_CLOCK} if first < _CLOCK_MENDED else {}
        known |= self.tbm.attributes() if self.tbm else {}
        file, start = self.stream.locate(self.start)
        stop = min(start + self.stop - self.start, file.size)
        name = "_".join(parts)
        return Product(
            name, {**attrs, **known}, table, file, start, stop, self.findings, quick_look=quick_look
        )

    def check(self) -> None:
        """Flag the damaged scans, and hold the scans against the header."""
        self.mark_damaged(self.damaged)
        if self.header is None:
            message = f"the data set has no header, and starts at scan number {self.stamps.number[0]}"
            action = "decoded the scans; if it goes on from another reel, use `tapeio decode --join`"
            self.warn("header-missing", message, action)
            return
        stated = np.array([self.header.start, self.header.end])
        if (stated > self.timing.times.max() + LONGEST_GAP_MS).all() or (
            stated < self.timing.times.min() - LONGEST_GAP_MS
        ).all():
            message = f"the header's times, from {as_datetime(stated[0])} on, are far from those of the scans"
            self.warn("header-times", message, "followed the scans")
        if self.header.scan_count != len(self) % COUNT_RANGE:
            message = f"the header counts {self.header.scan_count:,} scans, and {len(self):,} are here"
            report = self.findings.error if self._lacks_scans(self.header) else self.findings.warning
            report("scan-count", message, "decoded those that are here", self.place())

    def _lacks_scans(self, header: DataSetHeader) -> bool:
        """Were scans lost, given that the header's count is wrong?

        An excerpt keeps the count of the whole orbit. So a count that is too high is harmless if the scans run without
        a gap from the header's start time to its end time.
        """
        if header.scan_count < len(self) or (
            self.tbm and self.tbm.is_excerpt and not self.timing.flags.any()
        ):
            return False
        ends = self.stamps.time[[0, -1]] - [header.start, header.end]
        return bool(
            self.timing.has(SequenceFault.GAP_BEFORE).any()
            or not (np.abs(ends) <= self.shape.cadence.tolerance).all()
        )
