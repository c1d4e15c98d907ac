"""The doubts that RUT-S and RUT-T share: time, place, damage, and values outside the guide's ranges."""

from __future__ import annotations

from functools import partial

import numpy as np

from formats.nimbus.timing import Timing, judge_times
from formats.rut.dating import Epoch, record_times
from formats.rut.orbit import RutOrbit
from formats.rut.variables import field_values, is_out_of_range, stored_limits
from tapeio.decoding import Array, Doubt, Doubts, Finding, Mask, stray_places
from tapeio.layout import Columns

# Where the year is unknown, times are judged as in a leap year, so that day 366 passes.
_ANY_YEAR = Epoch(1980, 183, "")
_OUT_OF_RANGE = Finding(
    "warning", "rut-value-range", "an angle or the cloudiness is outside its range", "left that value missing"
)
_QUALITY_LOSS = Finding(
    "warning", "rut-quality-loss", "part of the instrument's status is marked as lost", ""
)


def orbit_timing(orbit: RutOrbit, lengths: Array) -> Timing:
    """Judge the times of the data records, which last so many major frames each."""
    epoch = orbit.epoch or _ANY_YEAR
    ends = np.zeros(2, orbit.heads.dtype)
    for end, name in enumerate(("first_record", "last_record")):
        ends["day"][end] = orbit.attrs.get(f"{name}_day_of_year", 0)
        ends["seconds"][end] = orbit.attrs.get(f"{name}_seconds_of_day", 0)
    times = orbit.times if orbit.epoch else record_times(orbit.data, epoch)
    return judge_times(times, lengths, orbit.data["sequence"], partial(record_times, ends, epoch))


def record_faults(columns: Columns) -> dict[str, Mask]:
    """What `scan_doubts` needs to know of each record's contents."""
    out_of_range = np.zeros(len(columns.rows), bool)
    for name in stored_limits(columns.layout):
        if not name.startswith(("latitude", "longitude", "subsatellite")):
            out_of_range |= is_out_of_range(columns, name).reshape(len(out_of_range), -1).any(axis=1)
    return {"out_of_range": out_of_range, "quality_loss": columns["data_quality_loss"] != 0}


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
    orbit: RutOrbit, records: Array, timing: Timing, faults: dict[str, Array], noun: str = "scan"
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
    doubts = Doubts(
        len(heads), orbit.findings, lambda scan: orbit.stream.place(heads["position"][scan]), orbit.keep, noun
    )
    timing.of(records).report(doubts)
    # An impossible time has a finding already.
    doubts.flags[orbit.impossible_times[records]] |= np.uint8(Doubt.TIME)
    doubts.add(Doubt.DAMAGED, heads["damaged"])
    doubts.add(Doubt.IMPOSSIBLE_VALUE, faults["out_of_range"][records], _OUT_OF_RANGE, withhold=False)
    doubts.add(Doubt.PRODUCER_MARK, faults["quality_loss"][records], _QUALITY_LOSS, withhold=False)
    return doubts
