"""One orbit: reading its records, dating them, and making its data set."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date, timedelta
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from formats.rut.head_layout import YEARS, Heads, Role, RutInstrument, has_time
from tapeio.decoding import (
    Array,
    Doubts,
    Findings,
    Mask,
    Place,
    Product,
    Stream,
    Table,
    day_start,
    nearest_year,
)
from tapeio.layout import Columns, Layout


@dataclass
class RutOrbit:
    """An orbit's records, which lie from `start` to `stop` in a stream, and what has been learnt of them.

    Attributes:
        heads: The heads of all its records but padding.
        attrs: The attributes of its data set, among them the fields of the first and the last record.
        epoch: A date near the orbit, if any is known.
        keep: The user wants the values that are in doubt.
        times: When each data record starts.
    """

    instrument: RutInstrument
    stream: Stream
    start: int
    stop: int
    heads: Heads
    findings: Findings = field(default_factory=Findings)
    attrs: dict[str, Any] = field(default_factory=dict)
    epoch: Epoch | None = None
    keep: bool = False
    times: Array = field(default_factory=lambda: np.zeros(0, "datetime64[s]"))

    @cached_property
    def data(self) -> Heads:
        return self.heads[self.heads["role"] == Role.DATA]

    @cached_property
    def number(self) -> int:
        """The orbit number. It is the commonest one among the data records, since any one of them may be damaged."""
        return int(np.bincount((self.data if len(self.data) else self.heads)["orbit"]).argmax())

    @property
    def impossible_times(self) -> Mask:
        return np.isnat(self.times) if self.epoch else ~has_time(self.data)

    def best(self, role: int) -> Heads:
        """The first or the last record, an undamaged copy if there is one. Empty if there is none at all."""
        copies = self.heads[self.heads["role"] == role]
        return copies[np.argsort(copies["damaged"], kind="stable")[:1]]

    def columns(self, layout: Layout, heads: Heads) -> Columns:
        positions, size = heads["position"], layout.size
        if len(positions) and positions[-1] - positions[0] == size * (len(positions) - 1):
            # Records that lie end to end, as nearly all do, are quicker read than gathered.
            return layout.unpack(self.stream.read(positions[0], size * len(positions)).reshape(-1, size))
        return layout.unpack(self.stream.rows(positions, size))

    def error(self, code: str, message: str, action: str, position: int | None = None) -> None:
        self.findings.error(code, message, action, self._place(position))

    def warning(self, code: str, message: str, action: str, position: int | None = None) -> None:
        self.findings.warning(code, message, action, self._place(position))

    def _place(self, position: int | None) -> Place:
        return self.stream.place(self.start if position is None else position)

    def doubts(self, heads: Heads, noun: str = "record") -> Doubts:
        """Where to record the checks that these records fail. Their findings become the orbit's."""
        return Doubts(
            len(heads), self.findings, lambda row: self._place(heads["position"][row]), self.keep, noun
        )

    def product(self, table: Table, groups: Mapping[str, Table], quick_look: str) -> Product:
        attrs = {
            "title": f"Nimbus-7 {self.instrument.name} Raw Unit Tape ({self.instrument.product})",
            "platform": "Nimbus-7",
            "instrument": self.instrument.name,
            "references": "NASA Reference Publication 1112 (1983)",
            "orbit_number": self.number,
            **self.attrs,
        }
        name = f"{self.instrument.product.lower()}_orbit{self.number:05}"
        return Product(
            name, attrs, table, self.stream, self.start, self.stop, self.findings, groups, quick_look
        )


def in_sequence(heads: Heads) -> Mask:
    """Whether each record directly follows the one before it."""
    return np.concatenate(([False], np.diff(heads["sequence"]) == 1))


# Dates: a data record has a day and a time of day, but no year


# Appendix D: orbit 100 was on 31 October 1978, and orbit 10223 ended on 2 November 1980.
_ORBIT_100 = date(1978, 10, 31)
_DAYS_PER_ORBIT = (date(1980, 11, 2) - _ORBIT_100).days / (10223 - 100)
_MOST_DAYS_ASTRAY = 10
_HALF_YEAR = 183


class Epoch(NamedTuple):
    """A date near an orbit, from which its records take their year. `source` says where it was found."""

    year: int
    day: int
    source: str

    @classmethod
    def of(cls, when: date, source: str) -> Epoch:
        return cls(when.year, when.timetuple().tm_yday, source)

    def is_far_from(self, other: Epoch) -> bool:
        return abs(365 * (self.year - other.year) + self.day - other.day) > _HALF_YEAR


def full_year(stored: int) -> int | None:
    year = stored + 1900 if stored < 100 else stored
    return year if year in YEARS else None


def epoch_of_orbit(orbit: int, day: int) -> Epoch | None:
    """The day on which the orbit flew, provided that its records are of about that day of the year."""
    epoch = Epoch.of(_ORBIT_100 + timedelta((orbit - 100) * _DAYS_PER_ORBIT), "the orbit number")
    apart = abs(epoch.day - day)
    return epoch if orbit and min(apart, 366 - apart) <= _MOST_DAYS_ASTRAY else None


def record_times(heads: Heads, epoch: Epoch | None) -> Array:
    """Each record is put in the year that brings it nearest to the epoch. An impossible time is NaT."""
    if epoch is None:
        return np.full(len(heads), "NaT", "datetime64[s]")
    midnight = day_start(nearest_year(heads["day"], epoch.year, epoch.day), heads["day"]).astype(
        "datetime64[s]"
    )
    return np.where(has_time(heads), midnight + heads["seconds"], np.datetime64("NaT", "s"))
