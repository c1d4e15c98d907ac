"""The checks that RUT-S and RUT-T share: on an orbit's order and times, on its last record, and on each scan."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from formats.nimbus import MAJOR_FRAMES
from formats.rut.head_layout import Heads, Role, has_data_id
from formats.rut.orbit_reader import Epoch, RutOrbit, record_times
from formats.rut.shared_layout import field_values, is_out_of_range, stored_limits
from tapeio.decoding import Array, Check, Doubt, Doubts, Faults, Finding, Mask, Timing, plural, stray_places
from tapeio.layout import Columns

# An orbit takes 104 minutes.
_LONGEST_STEP = np.timedelta64(3, "h")
# The mean was summed in single precision, so that of a steady channel can stray a little from its one value.
_ROUNDING = 1e-3


def counted(finding: Finding) -> Check:
    """A check that sets no flag, and gives one finding however many records fail it: "... in 4 records"."""
    return Check(None, finding, together="counted")


# The order and the times of the records

_RECORD_ID = counted(
    Finding(
        "warning",
        "rut-record-id",
        "the record ID names no mode",
        "read as data, since the sequence numbers run on",
    )
)
_DAMAGED_HEAD = counted(
    Finding(
        "error",
        "rut-record-damaged",
        "the opening words or the length show damage",
        "kept, and flagged in from_bad_block",
    )
)
_SEQUENCE_NUMBER = counted(
    Finding("error", "rut-sequence-number", "the sequence number is wrong", "kept in place")
)
_IMPOSSIBLE_TIME = counted(
    Finding("error", "rut-time", "the day or time is impossible", "left the time missing")
)
_TIME_ORDER = counted(
    Finding(
        "warning", "rut-time-order", "the time goes back, or leaps by hours,", "kept the times as they are"
    )
)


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
    data, message = orbit.data, f"the orbit number is not {orbit.number}"
    other_orbit = counted(Finding("warning", "rut-orbit-number", message, "kept in place"))
    orbit.doubts(data).record(
        {other_orbit: data["orbit"] != orbit.number, _RECORD_ID: ~has_data_id(orbit.instrument, data)}
    )
    # Damage in a bad block has a finding from the container already.
    damaged = heads["damaged"] & ~orbit.stream.touches_bad(heads["position"], orbit.instrument.record_size)
    orbit.doubts(heads).record({_DAMAGED_HEAD: damaged})


def _check_sequence(orbit: RutOrbit) -> None:
    """Report records that are missing or repeated.

    Sequence numbers show that up to the last data record. The last record is outside their count, so a loss just before
    it shows only in the block numbers.
    """
    heads = orbit.heads
    numbered = heads[heads["role"] != Role.LAST]
    sequence, positions = numbered["sequence"].copy(), numbered["position"]
    earlier = _records_of_earlier_orbits(orbit, numbered)
    sequence[numbered["role"] == Role.FIRST] += earlier
    stray = np.zeros(len(numbered), bool)
    stray[1:-1] = (sequence[2:] - sequence[:-2] == 2) & (sequence[1:-1] != sequence[:-2] + 1)
    orbit.doubts(numbered).record({_SEQUENCE_NUMBER: stray})
    sequence[stray] = np.roll(sequence, 1)[stray] + 1

    step, numbers = np.diff(sequence), np.where(numbered["role"] == Role.FIRST, 1, sequence)
    orbit.findings.add_each(
        step > 1,
        "error",
        "rut-records-missing",
        lambda at: f"{plural(int(step[at]) - 1, 'record')} missing after sequence number {numbers[at]}",
        "went on with the next",
        lambda at: orbit.stream.place(positions[at + 1]),
    )
    orbit.findings.add_each(
        step < 1,
        "error",
        "rut-records-repeated",
        lambda at: f"sequence number {numbers[at + 1]} follows {numbers[at]}",
        "kept the records in the order of the file",
        lambda at: orbit.stream.place(positions[at + 1]),
    )
    if 0 < len(numbered) < len(heads):
        final, last = numbered[-1], heads[heads["role"] == Role.LAST][0]
        # The last record goes straight after the data, in the same block unless that is full.
        per_block = orbit.instrument.records_per_block
        full_blocks, in_block = divmod(sequence[-1] - earlier, per_block)
        room_in_block = in_block and final["block"] == full_blocks + 1
        if last["block"] - final["block"] > 1 or (
            room_in_block and last["block"] > final["block"] and -last["sequence"] > final["sequence"] + 1
        ):
            message = (
                f"the last record is in block {last['block']}, but the data stop in block {final['block']}"
            )
            orbit.error("rut-records-missing", message, "went on with the next", int(last["position"]))


def _records_of_earlier_orbits(orbit: RutOrbit, numbered: Heads) -> int:
    """How many records earlier orbits have used up, on a tape whose numbers run on across orbits (table 6.4, word 3a).

    A first record is always number 1, so the numbers 1, 702, 703 may mean such a tape, or 700 lost records. Block
    numbers restart in every file, so they tell how many records can really lie before number 702. The rest of the
    leap is the answer.
    """
    if len(numbered) < 2 or numbered["role"][0] != Role.FIRST or numbered["sequence"][1] <= 2:
        return 0
    if len(numbered) > 2 and numbered["sequence"][2] == 3:
        return 0  # the second record's number is damaged
    size, per_block = orbit.instrument.record_size, orbit.instrument.records_per_block
    opening = numbered[1]
    records_before = max(1, (int(opening["block"]) - 1) * per_block)
    if len(later := orbit.heads[orbit.heads["block"] > opening["block"]]):
        # A block is always full, so what lies between a record and the next block tells its place in its own.
        closing = numbered[
            (numbered["block"] == opening["block"]) & (numbered["position"] < later["position"][0])
        ]
        if len(closing):
            between = closing["sequence"][-1] - opening["sequence"]
            to_the_end = between + (later["position"][0] - closing["position"][-1]) // size
            records_before = max(records_before, int(opening["block"]) * per_block - int(to_the_end))
    return max(0, int(opening["sequence"]) - 1 - records_before)


def check_times(orbit: RutOrbit) -> None:
    orbit.doubts(orbit.data).record({_IMPOSSIBLE_TIME: orbit.impossible_times})
    step = np.diff(orbit.times)
    leaps = (step < np.timedelta64(0, "s")) | (step > _LONGEST_STEP)
    orbit.doubts(orbit.data[1:]).record({_TIME_ORDER: leaps})


# What the last record says of the orbit


def check_file_number(previous: RutOrbit, orbit: RutOrbit) -> None:
    """Orbit numbers skip whenever the instrument was off, so only file numbers can show that a file is lost."""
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


# Doubts about scans: time, place, damage, and values outside the guide's ranges


# Where the year is unknown, times are judged as in a leap year, so that day 366 passes.
_ANY_YEAR = Epoch(1980, 183, "")
OUT_OF_RANGE = Check(
    Doubt.IMPOSSIBLE_VALUE,
    Finding(
        "warning",
        "rut-value-range",
        "an angle or the cloudiness is outside its range",
        "left that value missing",
    ),
    withhold=False,
)
_QUALITY_LOSS = Check(
    Doubt.PRODUCER_MARK,
    Finding("warning", "rut-quality-loss", "part of the instrument's status is marked as lost", ""),
    withhold=False,
)


def orbit_timing(orbit: RutOrbit, lengths: Array) -> Timing:
    """Judge the times of the data records, which last so many major frames each."""
    epoch = orbit.epoch or _ANY_YEAR
    ends = np.zeros(2, orbit.heads.dtype)
    for end, name in enumerate(("first_record", "last_record")):
        ends["day"][end] = orbit.attrs.get(f"{name}_day_of_year", 0)
        ends["seconds"][end] = orbit.attrs.get(f"{name}_seconds_of_day", 0)
    times = orbit.times if orbit.epoch else record_times(orbit.data, epoch)
    return MAJOR_FRAMES.judge_unnumbered(
        times, lengths, orbit.data["sequence"], partial(record_times, ends, epoch)
    )


def record_faults(columns: Columns) -> Faults:
    """The checks on a record's contents that both instruments share."""
    out_of_range = np.zeros(len(columns.rows), bool)
    for name in stored_limits(columns.layout):
        if not name.startswith(("latitude", "longitude", "subsatellite")):
            out_of_range |= is_out_of_range(columns, name).reshape(len(out_of_range), -1).any(axis=1)
    return {OUT_OF_RANGE: out_of_range, _QUALITY_LOSS: columns["data_quality_loss"] != 0}


def wrong_places(columns: Columns, name: str, at: Array) -> Mask:
    """Which places are off the globe or off the track. `name` has {} for latitude or longitude."""
    names = name.format("latitude"), name.format("longitude")
    north, east = (field_values(columns, each) for each in names)
    return off_the_globe(columns, name) | stray_places(north, east, at)


def off_the_globe(columns: Columns, name: str) -> Mask:
    """Which places have an impossible angle that is not the fill."""
    north, east = (is_out_of_range(columns, name.format(each)) for each in ("latitude", "longitude"))
    return np.asarray(north | east)


def scan_doubts(
    orbit: RutOrbit, records: Array, timing: Timing, faults: dict[Any, Array], noun: str = "scan"
) -> Doubts:
    """Start a table's doubts.

    Args:
        orbit: The orbit, which takes the findings.
        records: For each scan of the table, the index of its data record.
        timing: The verdict on the times of all the orbit's data records.
        faults: What `record_faults` gave for them all.
        noun: What the findings call a scan.

    Returns:
        The doubts, to which the caller adds those of place and of its own instrument.
    """
    heads = orbit.data[records]
    doubts = orbit.doubts(heads, noun)
    doubts.record(timing.of(records).faults)
    # An impossible time has a finding already.
    doubts.flags[orbit.impossible_times[records]] |= np.uint8(Doubt.TIME)
    doubts.add(Doubt.DAMAGED, heads["damaged"])
    doubts.record({check: faults[check][records] for check in (OUT_OF_RANGE, _QUALITY_LOSS)})
    return doubts
