"""RUT-S: an orbit's data set, with a group for each mode and the last record's statistics at the root."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from formats.rut import calibration, known_error_checks, sbuv_layout
from formats.rut.checks import check_count
from formats.rut.instruments import SBUV
from formats.rut.orbit import RutOrbit, in_sequence
from formats.rut.reader import orbits, statistics_table
from formats.rut.variables import RADIANCE_UNITS, channel_variables, field_variables
from tapeio.decoding import (
    Array,
    Mask,
    Product,
    Reading,
    Stream,
    Table,
    Variable,
    code_attributes,
    from_bad_block,
    time_variable,
)
from tapeio.layout import Columns

_SECONDS_PER_FRAME = 16
# A record in these modes lasts two major frames, and in the others one.
_TWO_FRAME_MODES = ("step_scan", "wavelength_calibration")
_QUICK_LOOKS = {"step_scan": "radiance", "continuous_scan": "samples"}
_MERCURY_LINE_WAVELENGTHS = np.array([254.7, 254.2, 253.7, 253.2, 252.7])
_RADIANCE_COMMENT = (
    "By the pre-launch constants, with no allowance for drift. Scans of the sun on the diffuser, and of "
    "the electronic calibration, cannot be told from those of the Earth; for them this is no radiance."
)


def read(streams: Sequence[Stream], reading: Reading) -> Iterator[Product]:
    for orbit in orbits(SBUV, sbuv_layout.FIRST, sbuv_layout.LAST, streams, reading):
        summary = statistics_table(orbit, sbuv_layout.LAST, sbuv_layout.SUMMARY_CHANNELS)
        modes = [_Mode(orbit, record_id) for record_id in SBUV.modes]
        for mode in modes:
            # A record of two major frames may have had only one. The other modes' counters are less clear.
            if mode.name in _TWO_FRAME_MODES:
                count = len(mode.heads)
                check_count(orbit, f"frames_{mode.name}", count, 2 * count, f"frames in {mode.name} mode")
        groups = {}
        for mode in modes:
            if len(mode.heads):
                mode.report_known_errors()
                groups[mode.name] = Table("scan", len(mode.heads), mode.variables)
        shown = next(iter(groups))
        yield orbit.product(summary, groups, f"{shown}/{_QUICK_LOOKS.get(shown, 'recommended_counts')}")


class _Mode:
    """An orbit's records in one mode."""

    def __init__(self, orbit: RutOrbit, record_id: int) -> None:
        chosen = orbit.data["id"] == record_id
        self.name, self.heads = SBUV.modes[record_id], orbit.data[chosen]
        self._orbit, self._times = orbit, orbit.times[chosen]
        self._layout = sbuv_layout.DATA[record_id]

    def variables(self, rows: slice) -> dict[str, Variable]:
        columns = self._orbit.columns(self._layout, self.heads[rows])
        variables = {
            "time": time_variable("scan", self._times[rows], "time at the start of the record (UTC)")
        }
        if self.name == "step_scan":
            variables |= _step_scan_variables(columns)
        elif self.name == "wavelength_calibration":
            variables |= channel_variables(_MERCURY_LINE_WAVELENGTHS)
        elif self.name == "continuous_scan":
            description = "the sample is in a run of exactly eight zeros, a known loss of data"
            variables["sample_dropout"] = Variable(("scan", "sample"), self._dropouts(rows), description)
        if "range_counts" in columns:
            variables["gain"] = Variable("gain", np.arange(1, 4, dtype=np.int32), "gain range")
        return {
            **variables,
            **field_variables(columns),
            "known_errors": known_error_checks.variable(["scan"], self._known_errors(columns, rows)),
            "from_bad_block": from_bad_block("scan", self.heads["damaged"][rows]),
        }

    def report_known_errors(self) -> None:
        pieces = self._orbit.chunks(self._layout, self.heads)
        chunks = [self._known_errors(columns, rows) for rows, columns in pieces]
        for name in chunks[0]:
            found = np.concatenate([chunk[name] for chunk in chunks])
            known_error_checks.report(name, found, self.heads, self._orbit)

    def _known_errors(self, columns: Columns, rows: slice) -> dict[str, Mask]:
        times = self._times[rows]
        copied = known_error_checks.elevation_copied(columns) | known_error_checks.elevation_copied(
            columns, "_end"
        )
        listed = known_error_checks.in_table_4_1(
            times, _SECONDS_PER_FRAME * (2 if self.name in _TWO_FRAME_MODES else 1)
        )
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


def _step_scan_variables(columns: Columns) -> dict[str, Variable]:
    def radiance() -> Array:
        return calibration.sbuv_radiance(columns["recommended_counts"], columns["gain_range"])

    def photometer_radiance() -> Array:
        return calibration.sbuv_photometer_radiance(columns["photometer_counts"])

    dims = ("scan", "channel")
    levels = code_attributes(dict(enumerate(["surface", "low_cloud", "medium_cloud", "high_cloud"])))
    return {
        "radiance": Variable(
            dims, radiance, "monochromator radiance", RADIANCE_UNITS, comment=_RADIANCE_COMMENT
        ),
        "photometer_radiance": Variable(
            dims,
            photometer_radiance,
            "photometer radiance at 343 nm, during each channel's measurement",
            RADIANCE_UNITS,
            comment=_RADIANCE_COMMENT,
        ),
        **channel_variables(calibration.SBUV_WAVELENGTHS),
        "cloud_level": Variable(
            "cloud_level", np.arange(4, dtype=np.int32), "class of THIR sample", **levels
        ),
    }
