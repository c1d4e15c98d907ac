"""RUT-S: an orbit's data set, with a group for each mode and the last record's statistics at the root."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from formats.nimbus.timing import SECONDS_PER_FRAME, Timing
from formats.rut import continuous_scan, known_error_checks, sbuv_layout, step_scan
from formats.rut.checks import check_count
from formats.rut.doubts import orbit_timing, record_faults, scan_doubts, wrong_places
from formats.rut.instruments import SBUV
from formats.rut.orbit import RutOrbit, in_sequence
from formats.rut.reader import orbits, statistics_table
from formats.rut.variables import channel_variables, field_variables, is_out_of_range, screened
from tapeio.decoding import (
    Array,
    Doubt,
    Mask,
    Product,
    Reading,
    Stream,
    Table,
    Variable,
    from_bad_block,
    survey,
    time_variable,
)
from tapeio.layout import Columns

# A record of step scan or wavelength calibration lasts two major frames, and the others one.
_TWO_FRAME_IDS = (10, 11)
_QUICK_LOOKS = {"step_scan": "radiance", "continuous_scan": "samples"}
_MERCURY_LINE_WAVELENGTHS = np.array([254.7, 254.2, 253.7, 253.2, 252.7])
_CAGE_CAM_ATTRS = {
    "comment": "The caged cam samples at 408.8 nm. With the scan off, it may rest at any wavelength."
}
# A record's three places, with {} for latitude or longitude.
_PLACES = ("subsatellite_{}", "{}", "{}_end")


def read(streams: Sequence[Stream], reading: Reading) -> Iterator[Product]:
    for orbit in orbits(SBUV, sbuv_layout.FIRST, sbuv_layout.LAST, streams, reading):
        summary = statistics_table(orbit, sbuv_layout.LAST, sbuv_layout.SUMMARY_CHANNELS)
        ids = orbit.data["id"]
        # A record of two major frames may have had only one. The other modes' counters are less clear.
        for record_id in _TWO_FRAME_IDS:
            name, count = SBUV.modes[record_id], int(np.count_nonzero(ids == record_id))
            check_count(orbit, f"frames_{name}", count, 2 * count, f"frames in {name} mode")
        lengths = np.where(np.isin(ids, _TWO_FRAME_IDS), 2, 1)
        timing = orbit_timing(orbit, lengths)
        faults = _head_faults(orbit, timing, lengths)
        modes = [_Mode(orbit, record_id, timing, faults) for record_id in SBUV.modes if record_id in ids]
        groups = {mode.name: mode.table() for mode in modes}
        shown = modes[0].name
        yield orbit.product(summary, groups, f"{shown}/{_QUICK_LOOKS.get(shown, 'recommended_counts')}")


def _head_faults(orbit: RutOrbit, timing: Timing, lengths: Array) -> dict[str, Array]:
    """Judge the words that all modes share. The track runs on through a change of mode."""

    def examine(rows: slice) -> dict[str, Array]:
        columns = orbit.columns(sbuv_layout.ANY_MODE, orbit.data[rows])
        # The judge counts in step scans, of two major frames.
        start, end = timing.frames[rows] / 2, (timing.frames[rows] + lengths[rows]) / 2
        places = [
            wrong_places(columns, name, at) for name, at in zip(_PLACES, (start, start, end), strict=True)
        ]
        return record_faults(columns) | {"places": np.column_stack(places)}

    return survey(len(orbit.data), examine)


class _Mode:
    """An orbit's records in one mode, checked."""

    def __init__(self, orbit: RutOrbit, record_id: int, timing: Timing, faults: dict[str, Array]) -> None:
        records = np.flatnonzero(orbit.data["id"] == record_id)
        self.name, self.heads = SBUV.modes[record_id], orbit.data[records]
        self._orbit, self._times = orbit, orbit.times[records]
        self._layout = sbuv_layout.DATA[record_id]
        self._seconds = SECONDS_PER_FRAME * (2 if record_id in _TWO_FRAME_IDS else 1)
        self._sweep_frames = continuous_scan.sweep_frames(self.heads)
        self._found = survey(len(records), self._examine)
        for name, found in self._found.items():
            known_error_checks.report(name, found, self.heads, orbit)

        if "cloudiness" in self._found:
            faults["out_of_range"][records] |= self._found["cloudiness"]
        noun = self.name.removesuffix("_scan").replace("_", " ") + " scan"
        self._doubts = scan_doubts(orbit, records, timing, faults, noun)
        self._doubts.add(Doubt.LOCATION, faults["places"][records])
        if self.name == "step_scan":
            self._doubts.add(
                Doubt.NOT_EARTH_VIEW, self._found["not_earth"], step_scan.not_earth_message(orbit.attrs)
            )
            message = "a recommended value is not the count of the gain range that it names"
            self._doubts.add(Doubt.CALIBRATION, self._found["recommendation"], message)

    def table(self) -> Table:
        attrs = _CAGE_CAM_ATTRS if self.name == "cage_cam_scan_off" else {}
        return Table("scan", len(self.heads), self._variables, attrs)

    def _examine(self, rows: slice) -> dict[str, Mask]:
        columns = self._orbit.columns(self._layout, self.heads[rows])
        found = self._known_errors(columns, rows)
        if self.name == "step_scan":
            found["not_earth"], found["sun"] = step_scan.views(columns)
            found["recommendation"] = step_scan.wrong_recommendations(columns)
            found["cloudiness"] = is_out_of_range(columns, "cloudiness")
        return found

    def _variables(self, rows: slice) -> dict[str, Variable]:
        columns = self._orbit.columns(self._layout, self.heads[rows])
        variables = {
            "time": time_variable("scan", self._times[rows], "time at the start of the record (UTC)")
        }
        fields = field_variables(columns)
        for part, place in enumerate(_PLACES):
            for name in map(place.format, ("latitude", "longitude")):
                fields[name] = screened(fields[name], self._doubts, rows, Doubt.LOCATION, part)
        if self.name == "step_scan":
            variables |= step_scan.signal_variables(columns, self._doubts, rows, self._found["sun"][rows])
            fields |= step_scan.cloud_variables(columns, fields)
        elif self.name == "wavelength_calibration":
            variables |= channel_variables(_MERCURY_LINE_WAVELENGTHS, None)
        elif self.name == "continuous_scan":
            description = "the sample is in a run of exactly eight zeros, a known loss of data"
            variables["sample_dropout"] = Variable(("scan", "sample"), self._dropouts(rows), description)
            variables |= continuous_scan.sweep_variables(self._sweep_frames[rows])
        if "range_counts" in columns:
            variables["gain"] = Variable("gain", np.arange(1, 4, dtype=np.int32), "gain range")
        return {
            **variables,
            **fields,
            "known_errors": known_error_checks.variable(["scan"], self._known_errors(columns, rows)),
            "from_bad_block": from_bad_block("scan", self.heads["damaged"][rows]),
            "doubt_flags": self._doubts.variable("scan", rows),
        }

    def _known_errors(self, columns: Columns, rows: slice) -> dict[str, Mask]:
        times = self._times[rows]
        copied = known_error_checks.elevation_copied(columns) | known_error_checks.elevation_copied(
            columns, "_end"
        )
        listed = known_error_checks.in_table_4_1(times, self._seconds)
        found = {
            "dsas_elevation_copied": copied | listed,
            "high_voltage_wrong": known_error_checks.high_voltage_wrong(columns),
        }
        if self.name == "step_scan":
            found["first_year_cloud_data"] = known_error_checks.first_year_cloud_data(columns, times)
        elif self.name == "continuous_scan":
            found["sample_dropout"] = np.asarray(self._dropouts(rows).any(axis=1))
        return found

    def _dropouts(self, rows: slice) -> Mask:
        """A dropout can straddle two records, so one more is read on either side."""
        first = max(rows.start - 1, 0)
        heads = self.heads[first : rows.stop + 1]
        found = known_error_checks.dropouts(
            self._orbit.columns(self._layout, heads)["samples"], in_sequence(heads)
        )
        return found[rows.start - first : rows.stop - first]
