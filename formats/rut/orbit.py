"""One orbit's records, the checks on their order and times, and the data set that they make."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from formats.rut.dating import Epoch
from formats.rut.heads import Heads, Role, has_data_id, has_time
from formats.rut.instruments import Instrument
from formats.rut.report import Report
from tapeio.decoding import Array, Mask, Product, Stream, Table, plural
from tapeio.layout import Columns, Layout

_CHECKED_BYTES = 2 << 20
# An orbit takes 104 minutes.
_LONGEST_STEP = np.timedelta64(3, "h")


@dataclass
class Orbit:
    """`heads` are those of all its records but padding; `times` are those of the data records alone."""

    instrument: Instrument
    stream: Stream
    start: int
    stop: int
    heads: Heads
    report: Report
    attrs: dict[str, Any] = field(default_factory=dict)
    epoch: Epoch | None = None
    times: Array = field(default_factory=lambda: np.zeros(0, "datetime64[s]"))

    @cached_property
    def data(self) -> Heads:
        return self.heads[self.heads["role"] == Role.DATA]

    @cached_property
    def number(self) -> int:
        """The commonest among the data records, since any one may be damaged."""
        return int(np.bincount((self.data if len(self.data) else self.heads)["orbit"]).argmax())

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

    def chunks(self, count: int) -> Iterator[slice]:
        """Slices of `count` records, for a check that has to read them all."""
        step = _CHECKED_BYTES // self.instrument.record_size
        return (slice(start, min(start + step, count)) for start in range(0, count, step))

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
            name, attrs, table, self.stream, self.start, self.stop, self.report.findings, groups, quick_look
        )


def unbroken(heads: Heads) -> Mask:
    """Whether each record directly follows the one before it."""
    return np.concatenate(([False], np.diff(heads["sequence"]) == 1))


def check_order(orbit: Orbit) -> None:
    heads, report = orbit.heads, orbit.report
    if heads["role"][0] != Role.FIRST:
        message = f"orbit {orbit.number} has no first record, so its start may be lost too"
        report.at(
            orbit.start, "error", "rut-first-record-missing", message, "read the records that are there"
        )
    end = int(heads["position"][-1])
    if heads["role"][-1] != Role.LAST:
        message = f"orbit {orbit.number} has no last record, so its end may be lost too"
        report.at(end, "error", "rut-last-record-missing", message, "read the records that are there")
    elif (
        not heads["last_block"][-1]
        and (heads["role"] == Role.LAST).sum() < orbit.instrument.records_per_block
    ):
        message = f"orbit {orbit.number} lacks its closing block, which only repeats the last record"
        report.at(end, "warning", "rut-closing-block-missing", message, "lost nothing")
    _check_sequence(orbit)
    strangers, trouble = orbit.data["orbit"] != orbit.number, f"the orbit number is not {orbit.number}"
    report.once(strangers, orbit.data["position"], "warning", "rut-orbit-number", trouble, "kept in place")
    report.once(
        ~has_data_id(orbit.instrument, orbit.data),
        orbit.data["position"],
        "warning",
        "rut-record-id",
        "the record ID names no mode",
        "read as data, since the sequence numbers run on",
    )
    report.once(
        heads["damaged"] & ~orbit.stream.touches_bad(heads["position"], orbit.instrument.record_size),
        heads["position"],
        "error",
        "rut-record-damaged",
        "the opening words or the length show damage",
        "kept, and flagged in from_bad_block",
    )


def _check_sequence(orbit: Orbit) -> None:
    """Sequence numbers run from the first record to the last data record, and block numbers on to the end."""
    heads, report = orbit.heads, orbit.report
    counted = heads[heads["role"] != Role.LAST]
    sequence, positions = counted["sequence"].copy(), counted["position"]
    stray = np.zeros(len(counted), bool)
    stray[1:-1] = (sequence[2:] - sequence[:-2] == 2) & (sequence[1:-1] != sequence[:-2] + 1)
    report.once(
        stray, positions, "error", "rut-sequence-number", "the sequence number is wrong", "kept in place"
    )
    sequence[stray] = np.roll(sequence, 1)[stray] + 1

    step = np.diff(sequence)
    report.each(
        step > 1,
        positions[1:],
        "error",
        "rut-records-missing",
        lambda index: (
            f"{plural(int(step[index]) - 1, 'record')} missing after sequence number {sequence[index]}"
        ),
        "went on with the next",
    )
    report.each(
        step < 1,
        positions[1:],
        "error",
        "rut-records-repeated",
        lambda index: f"sequence number {sequence[index + 1]} follows {sequence[index]}",
        "kept the records in the order of the file",
    )
    if 0 < len(counted) < len(heads):
        final, last = counted[-1], heads[heads["role"] == Role.LAST][0]
        # The last record goes straight after the data, in the same block unless that is full.
        per_block = orbit.instrument.records_per_block
        room_in_block = final["sequence"] % per_block and final["block"] == final["sequence"] // per_block + 1
        if last["block"] - final["block"] > 1 or (
            room_in_block and last["block"] > final["block"] and -last["sequence"] > final["sequence"] + 1
        ):
            message = (
                f"the last record is in block {last['block']}, but the data stop in block {final['block']}"
            )
            report.at(int(last["position"]), "error", "rut-records-missing", message, "went on with the next")


def check_times(orbit: Orbit) -> None:
    data, times, report = orbit.data, orbit.times, orbit.report
    impossible = np.isnat(times) if orbit.epoch else ~has_time(data)
    report.once(
        impossible,
        data["position"],
        "error",
        "rut-time",
        "the day or time is impossible",
        "left the time missing",
    )
    step = np.diff(times)
    report.once(
        (step < np.timedelta64(0, "s")) | (step > _LONGEST_STEP),
        data["position"][1:],
        "warning",
        "rut-time-order",
        "the time goes back, or leaps by hours,",
        "kept the times as they are",
    )
