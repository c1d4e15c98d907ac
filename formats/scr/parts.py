"""What an SCR tape is made of, one step above its records: summaries, days and orbits."""

from __future__ import annotations

from array import array
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from formats.scr.calibration import Date
from formats.scr.header_layout import EntryWords
from formats.scr.packings import Packing, Words
from tapeio.decoding import Array, Findings, Place, Stream, expand_runs


@dataclass(eq=False)
class TapePart:
    """Something that starts at `position` in a stream."""

    stream: Stream
    position: int

    @property
    def place(self) -> Place:
        return self.stream.place(self.position)


@dataclass(eq=False)
class DayRecord(TapePart):
    """A day's transmission to Oxford, as a record describes it."""

    entry: EntryWords

    @cached_property
    def date(self) -> Date | None:
        return Date.stored(self.entry["year"], self.entry["day"])

    @property
    def key(self) -> Date:
        """The date by which summary and header are matched: the stored words, if they make no real date."""
        return self.date or Date(self.entry["year"], self.entry["day"])

    def __str__(self) -> str:
        return f"day {self.key.day} of {self.key.year}"


@dataclass(eq=False)
class SummaryDay(DayRecord):
    orbits: list[EntryWords]


@dataclass(eq=False)
class DayHeader(DayRecord):
    calibration: Words
    trusted: bool
    ended: bool = False


@dataclass(eq=False)
class Summary(TapePart):
    """A summary file. Damaged records are left out: they would cause false mismatches."""

    stated_days: int | None = None
    days: list[SummaryDay] = field(default_factory=list)

    @property
    def complete(self) -> bool:
        return self.stated_days == len(self.days)

    @property
    def content(self) -> list[tuple[EntryWords, list[EntryWords]]]:
        return [(day.entry, day.orbits) for day in self.days]


@dataclass(eq=False)
class OrbitHeader:
    """`housekeeping` has a row each for the maxima, the minima and the means, if the record holds them."""

    entry: EntryWords
    housekeeping: Words | None
    trusted: bool


@dataclass(eq=False)
class OrbitFile(TapePart):
    """An orbit's file. `runs` holds the arguments of each call to `add_run`, end to end to save memory."""

    packing: Packing
    day: DayHeader | None
    stop: int = 0
    header: OrbitHeader | None = None
    listed_in: SummaryDay | None = None
    runs: array[int] = field(default_factory=lambda: array("q"))
    frame_count: int = 0
    number_in_frames: int | None = None
    findings: Findings = field(default_factory=Findings)

    @property
    def number(self) -> int | None:
        """The orbit's number: from a sound header, else from its frames, else from a damaged header."""
        if self.header and (self.header.trusted or self.number_in_frames is None):
            return self.header.entry["number"]
        return self.number_in_frames

    def add_run(self, position: int, count: int, stride: int, record_number: int, damage: int) -> None:
        """Add `count` major frames of one record, which start at `position` and lie `stride` bytes apart."""
        if count:
            self.runs.extend((position, count, stride, record_number, damage))
            self.frame_count += count

    @cached_property
    def frames(self) -> tuple[Array, Array, Array]:
        """For each frame: its position, and its record's number and damage. Ask once the orbit is read."""
        firsts, counts, strides, numbers, damage = np.array(self.runs, np.int64).reshape(-1, 5).T
        run, within = expand_runs(counts)
        return (
            firsts[run] + within * strides[run],
            numbers.astype(np.uint16)[run],
            damage.astype(np.uint8)[run],
        )

    def __str__(self) -> str:
        return "an orbit of unknown number" if self.number is None else f"orbit {self.number}"
