"""What an SCR tape is made of, one step above its records: summaries, days and orbits."""

from __future__ import annotations

from array import array
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from formats.scr.calibration import Date
from formats.scr.header_layout import Entry
from formats.scr.packings import Packing, Words
from tapeio.decoding import Findings, Place, Stream


@dataclass(eq=False)
class Part:
    """Something that starts at `position` in a stream."""

    stream: Stream
    position: int

    @property
    def place(self) -> Place:
        return self.stream.place(self.position)


@dataclass(eq=False)
class Day(Part):
    """A day's transmission to Oxford, as a record describes it."""

    entry: Entry

    @cached_property
    def date(self) -> Date | None:
        return Date.stored(self.entry["year"], self.entry["day"])

    @property
    def key(self) -> tuple[int, int]:
        return self.date or (self.entry["year"], self.entry["day"])

    def __str__(self) -> str:
        return f"day {self.key[1]} of {self.key[0]}"


@dataclass(eq=False)
class SummaryDay(Day):
    orbits: list[Entry]


@dataclass(eq=False)
class DayHeader(Day):
    calibration: Words
    trusted: bool
    ended: bool = False


@dataclass(eq=False)
class Summary(Part):
    """A summary file. Damaged records are left out: the tape is not judged by what is itself in doubt."""

    stated_days: int | None = None
    days: list[SummaryDay] = field(default_factory=list)

    @property
    def complete(self) -> bool:
        return self.stated_days == len(self.days)

    @property
    def content(self) -> list[tuple[Entry, list[Entry]]]:
        return [(day.entry, day.orbits) for day in self.days]


@dataclass(eq=False)
class OrbitHeader:
    """`housekeeping` has a row each for the maxima, the minima and the means, if the record holds them."""

    entry: Entry
    housekeeping: Words | None
    trusted: bool


@dataclass(eq=False)
class Orbit(Part):
    """An orbit file. `runs` has for each record's frames: position, count, stride, record number, damage."""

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
        """The orbit's number, by the best witness."""
        if self.header and (self.header.trusted or self.number_in_frames is None):
            return self.header.entry["number"]
        return self.number_in_frames

    @cached_property
    def frames(self) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any]]:
        """For each frame: its position, and its record's number and damage. Ask once the orbit is read."""
        firsts, counts, strides, numbers, damage = np.array(self.runs, np.int64).reshape(-1, 5).T
        within = np.arange(self.frame_count) - (counts.cumsum() - counts).repeat(counts)
        positions = firsts.repeat(counts) + within * strides.repeat(counts)
        return positions, numbers.astype(np.uint16).repeat(counts), damage.astype(np.uint8).repeat(counts)

    def __str__(self) -> str:
        return "an orbit of unknown number" if self.number is None else f"orbit {self.number}"
