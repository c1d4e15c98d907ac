"""Checks on an orbit: the order and times of its records, and what its last record says of them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from formats.rut.heads import Role, has_data_id, has_time
from formats.rut.orbit import RutOrbit
from tapeio.decoding import Array, plural

# An orbit takes 104 minutes.
_LONGEST_STEP = np.timedelta64(3, "h")
# The mean was summed in single precision, so that of a steady channel can stray a little from its one value.
_ROUNDING = 1e-3


def check_order(orbit: RutOrbit) -> None:
    heads = orbit.heads
    if heads["role"][0] != Role.FIRST:
        message = f"orbit {orbit.number} has no first record, so its start may be lost too"
        orbit.error("rut-first-record-missing", message, "read the records that are there")
    end = int(heads["position"][-1])
    if heads["role"][-1] != Role.LAST:
        message = f"orbit {orbit.number} has no last record, so its end may be lost too"
        orbit.error("rut-last-record-missing", message, "read the records that are there", end)
    elif (
        not heads["last_block"][-1]
        and (heads["role"] == Role.LAST).sum() < orbit.instrument.records_per_block
    ):
        message = f"orbit {orbit.number} lacks its closing block, which only repeats the last record"
        orbit.warning("rut-closing-block-missing", message, "lost nothing", end)
    _check_sequence(orbit)
    data, trouble = orbit.data, f"the orbit number is not {orbit.number}"
    orbit.report_once(
        data["orbit"] != orbit.number, data, "warning", "rut-orbit-number", trouble, "kept in place"
    )
    trouble, action = "the record ID names no mode", "read as data, since the sequence numbers run on"
    orbit.report_once(~has_data_id(orbit.instrument, data), data, "warning", "rut-record-id", trouble, action)
    # Damage in a bad block has a finding from the container already.
    damaged = heads["damaged"] & ~orbit.stream.touches_bad(heads["position"], orbit.instrument.record_size)
    trouble, action = "the opening words or the length show damage", "kept, and flagged in from_bad_block"
    orbit.report_once(damaged, heads, "error", "rut-record-damaged", trouble, action)


def _check_sequence(orbit: RutOrbit) -> None:
    """Sequence numbers run from the first record to the last data record, and block numbers on to the end."""
    heads = orbit.heads
    counted = heads[heads["role"] != Role.LAST]
    sequence, positions = counted["sequence"].copy(), counted["position"]
    stray = np.zeros(len(counted), bool)
    stray[1:-1] = (sequence[2:] - sequence[:-2] == 2) & (sequence[1:-1] != sequence[:-2] + 1)
    trouble = "the sequence number is wrong"
    orbit.report_once(stray, counted, "error", "rut-sequence-number", trouble, "kept in place")
    sequence[stray] = np.roll(sequence, 1)[stray] + 1

    step = np.diff(sequence)
    orbit.findings.add_each(
        step > 1,
        "error",
        "rut-records-missing",
        lambda at: f"{plural(int(step[at]) - 1, 'record')} missing after sequence number {sequence[at]}",
        "went on with the next",
        lambda at: orbit.stream.place(positions[at + 1]),
    )
    orbit.findings.add_each(
        step < 1,
        "error",
        "rut-records-repeated",
        lambda at: f"sequence number {sequence[at + 1]} follows {sequence[at]}",
        "kept the records in the order of the file",
        lambda at: orbit.stream.place(positions[at + 1]),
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
            orbit.error("rut-records-missing", message, "went on with the next", int(last["position"]))


def check_times(orbit: RutOrbit) -> None:
    data, times = orbit.data, orbit.times
    impossible = np.isnat(times) if orbit.epoch else ~has_time(data)
    trouble = "the day or time is impossible"
    orbit.report_once(impossible, data, "error", "rut-time", trouble, "left the time missing")
    step = np.diff(times)
    leaps = (step < np.timedelta64(0, "s")) | (step > _LONGEST_STEP)
    trouble = "the time goes back, or leaps by hours,"
    orbit.report_once(leaps, data[1:], "warning", "rut-time-order", trouble, "kept the times as they are")


def check_file_number(previous: RutOrbit, orbit: RutOrbit) -> None:
    """RutOrbit numbers skip whenever the instrument was off, so only file numbers can show that a file is lost."""
    before, now = (each.attrs.get("last_record_file_number") for each in (previous, orbit))
    if before and now and now - before > max(1, orbit.stream.file - previous.stream.file):
        message = f"the last records go from file {before} to file {now}, so an orbit may be missing"
        orbit.warning("rut-file-number", message, "went on")


def check_count(orbit: RutOrbit, counter: str, fewest: int, most: int, what: str) -> None:
    """Compare a counter in the last record with what the file holds, unless the file is damaged."""
    if orbit.findings.has_errors or orbit.heads["damaged"].any():
        return
    claimed = orbit.attrs[f"last_record_{counter}"]
    if not fewest <= claimed <= most:
        held = fewest if fewest == most else f"{fewest} to {most}"
        _warn(orbit, "rut-summary-count", f"the last record counts {claimed} {what}, but the file has {held}")


def check_last_record(
    orbit: RutOrbit, number: int, statistics: dict[str, Array], channels: Sequence[str]
) -> None:
    """Check the orbit number in the last record, and its statistics of the housekeeping channels."""
    count, minimum, maximum, mean, deviation = statistics.values()
    slack = _ROUNDING * np.abs(mean)
    in_order = (minimum - slack <= mean) & (mean <= maximum + slack) & (deviation >= 0) & (count > 0)
    if len(wrong := np.flatnonzero(~in_order & (count != 0))):
        others = f" and {len(wrong) - 1} more" if len(wrong) > 1 else ""
        message = f"the last record's statistics contradict themselves for {channels[wrong[0]]}{others}"
        _warn(orbit, "rut-summary-statistics", message)
    if number != orbit.number:
        _warn(
            orbit, "rut-summary-orbit", f"the last record of orbit {orbit.number} is that of orbit {number}"
        )


def _warn(orbit: RutOrbit, code: str, message: str) -> None:
    """Section 4.3 of the guide says that last records are sometimes wrong, so their checks only warn."""
    action = "kept it as it is; last records are known to be wrong at times"
    orbit.warning(code, message, action, orbit.best(Role.LAST)["position"][0])
