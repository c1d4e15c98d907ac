"""RUT-S: an orbit's data set, with a group for each mode and the last record's statistics at the root."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from formats.nimbus import SECONDS_PER_FRAME
from formats.rut import calibration, known_error_checks, sbuv_checks, sbuv_layout
from formats.rut.checks import OUT_OF_RANGE, check_count, orbit_timing, scan_doubts
from formats.rut.head_layout import SBUV, SECONDS_PER_DAY, Heads
from formats.rut.orbit_reader import RutOrbit, in_sequence
from formats.rut.reader import (
    IRRADIANCE_UNITS,
    RADIANCE_UNITS,
    channel_variables,
    field_variables,
    missing_where,
    orbits,
    screened,
    statistics_table,
)
from formats.rut.sbuv_layout import STEP_SCAN
from formats.rut.shared_layout import FILL, SURFACES, is_out_of_range
from tapeio.decoding import (
    Array,
    Doubt,
    Doubts,
    Mask,
    Product,
    Reading,
    Stream,
    Table,
    Timing,
    Variable,
    code_attributes,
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
        faults = sbuv_checks.head_faults(orbit, timing, lengths)
        modes = [_Mode(orbit, record_id, timing, faults) for record_id in SBUV.modes if record_id in ids]
        groups = {mode.name: mode.table() for mode in modes}
        shown = modes[0].name
        yield orbit.product(summary, groups, f"{shown}/{_QUICK_LOOKS.get(shown, 'recommended_counts')}")


class _Mode:
    """An orbit's records in one mode, checked."""

    def __init__(self, orbit: RutOrbit, record_id: int, timing: Timing, faults: dict[Any, Array]) -> None:
        records = np.flatnonzero(orbit.data["id"] == record_id)
        self.name, self.heads = SBUV.modes[record_id], orbit.data[records]
        self._orbit, self._times = orbit, orbit.times[records]
        self._layout = sbuv_layout.DATA[record_id]
        self._seconds = SECONDS_PER_FRAME * (2 if record_id in _TWO_FRAME_IDS else 1)
        self._sweep_frames = _sweep_frames(self.heads)
        self._found = survey(len(records), self._examine)
        known = known_error_checks.CHECKS
        orbit.doubts(self.heads).record(
            {known[name]: self._found[name] for name in known if name in self._found}
        )

        if "cloudiness" in self._found:
            faults[OUT_OF_RANGE][records] |= self._found["cloudiness"]
        noun = self.name.removesuffix("_scan").replace("_", " ") + " scan"
        self._doubts = scan_doubts(orbit, records, timing, faults, noun)
        self._doubts.add(Doubt.LOCATION, faults["places"][records])
        if self.name == "step_scan":
            self._doubts.add(
                Doubt.NOT_EARTH_VIEW, self._found["not_earth"], sbuv_checks.not_earth_message(orbit.attrs)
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
            found["not_earth"], found["sun"] = sbuv_checks.views(columns)
            found["recommendation"] = sbuv_checks.wrong_recommendations(columns)
            found["cloudiness"] = is_out_of_range(columns, "cloudiness")
        return found

    def _variables(self, rows: slice) -> dict[str, Variable]:
        columns = self._orbit.columns(self._layout, self.heads[rows])
        variables = {
            "time": time_variable("scan", self._times[rows], "time at the start of the record (UTC)")
        }
        fields = field_variables(columns)
        for part, place in enumerate(sbuv_checks.PLACES):
            for name in map(place.format, ("latitude", "longitude")):
                fields[name] = screened(fields[name], self._doubts, rows, Doubt.LOCATION, part)
        if self.name == "step_scan":
            variables |= _signal_variables(columns, self._doubts, rows, self._found["sun"][rows])
            fields |= _cloud_variables(columns, fields)
        elif self.name == "wavelength_calibration":
            variables |= channel_variables(_MERCURY_LINE_WAVELENGTHS, None)
        elif self.name == "continuous_scan":
            description = "the sample is in a run of exactly eight zeros, a known loss of data"
            variables["sample_dropout"] = Variable(("scan", "sample"), self._dropouts(rows), description)
            variables |= _sweep_variables(self._sweep_frames[rows])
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


# Step scans: radiance or irradiance, and the cloud data merged into them


# Section 1.2.1: the first channel is measured at 0.88 s, and each takes about 1.5 s.
_CHANNEL_SECONDS = 0.88 + 1.5 * np.arange(len(calibration.SBUV_WAVELENGTHS))
_THIR_START, _THIR_WORDS = STEP_SCAN.offset_of("thir_population"), 8

_DRIFT = "By the pre-launch constants, with no allowance for drift."
_INFERRED = "What a scan views is inferred from its signal, since the layout of data_flags is not known."
_RADIANCE_COMMENT = f"{_DRIFT} Missing where the scan is not of the Earth. {_INFERRED}"
_IRRADIANCE_COMMENT = f"{_DRIFT} No goniometry is applied. Only for scans of the sun. {_INFERRED}"


def _signal_variables(columns: Columns, doubts: Doubts, rows: slice, sun: Mask) -> dict[str, Variable]:
    """Radiance for the scans of the Earth, and irradiance for those of the `sun`."""
    counts, gain, photometer = (
        columns[name] for name in ("recommended_counts", "gain_range", "photometer_counts")
    )
    at_343 = "at 343 nm, during each channel's measurement"
    dims = ("scan", "channel")

    def radiance(values: Array, description: str, rests_on: Doubt) -> Variable:
        kept = doubts.screen(values, rows, rests_on)
        return Variable(dims, kept, description, RADIANCE_UNITS, comment=_RADIANCE_COMMENT)

    def irradiance(values: Array, description: str) -> Variable:
        kept = np.where(sun[:, np.newaxis], values, np.nan)
        return Variable(dims, kept, description, IRRADIANCE_UNITS, comment=_IRRADIANCE_COMMENT)

    variables = {
        "radiance": radiance(
            calibration.sbuv_radiance(counts, gain), "monochromator radiance", Doubt.MEASUREMENT
        ),
        "photometer_radiance": radiance(
            calibration.sbuv_photometer_radiance(photometer),
            f"photometer radiance {at_343}",
            Doubt.NOT_EARTH_VIEW,
        ),
        "irradiance": irradiance(
            doubts.screen(calibration.sbuv_irradiance(counts, gain), rows, Doubt.CALIBRATION),
            "solar irradiance on the diffuser",
        ),
        "photometer_irradiance": irradiance(
            calibration.sbuv_photometer_irradiance(photometer), f"photometer irradiance {at_343}"
        ),
    }
    variables["channel_time_offset"] = Variable(
        "channel",
        _CHANNEL_SECONDS,
        "time from the start of the scan to the channel's measurement",
        "s",
        comment="Approximate after the first. The footprint moves on from latitude and longitude at about 6 km/s.",
    )
    return variables | channel_variables(calibration.SBUV_WAVELENGTHS, None)


def _cloud_variables(columns: Columns, fields: dict[str, Variable]) -> dict[str, Variable]:
    """Words 95 to 102, from the infrared radiometer (THIR), without the values that only fill their place.

    The guide states no fill for them, so a scan has none where words 91 and 93, from the same source, are fill.
    """
    words = columns.rows[:, _THIR_START : _THIR_START + 4 * _THIR_WORDS].copy().view(">i4").astype(np.int32)
    no_data = (columns["surface_category"] == FILL) & (columns["cloudiness"] == FILL) | (words[:, 0] == FILL)
    empty_level = no_data[:, np.newaxis] | (columns["thir_population"] == 0)
    variables = {
        name: missing_where(variable, empty_level if name.startswith(("thir_mean", "thir_rms")) else no_data)
        for name, variable in fields.items()
        if name.startswith("thir_") or name == "terrain_height"
    }
    unlisted = ~np.isin(columns["thir_surface_category"], list(SURFACES))
    variables["thir_surface_category"] = missing_where(variables["thir_surface_category"], unlisted)
    levels = code_attributes(dict(enumerate(["surface", "low_cloud", "medium_cloud", "high_cloud"])))
    return variables | {
        "cloud_words": Variable(
            ("scan", "cloud_word"), words, "words 95 to 102, from the cloud tape, as stored"
        ),
        "cloud_level": Variable(
            "cloud_level", np.arange(4, dtype=np.int32), "class of THIR sample", **levels
        ),
    }


# Continuous scans: the wavelength and time of each sample (section 1.2.4 and table 5.11)


_FRAMES_PER_SWEEP = 7
_SAMPLES_PER_FRAME = 200
_FIRST_NM, _NM_PER_SAMPLE = 160.0, 0.2
_UNKNOWN, _UNSAMPLED = 0, 1
_SWEEP_COMMENT = (
    "Inferred: an unbroken run of 7 records, or of a multiple of 7, is taken as whole sweeps from 160.0 nm. "
    "Missing in any other run, since the guide does not say where major_frame_number starts."
)


def _sweep_frames(heads: Heads) -> Array:
    """Each record's place in its sweep of the spectrum, from 1 to 7, or 0 where its run does not tell."""
    seconds_apart = np.diff(heads["seconds"], prepend=0) % SECONDS_PER_DAY
    starts = ~in_sequence(heads) | (abs(seconds_apart - SECONDS_PER_FRAME) > 1)
    run = np.cumsum(starts) - 1
    place = np.arange(len(heads)) - np.flatnonzero(starts)[run]
    whole_sweeps = np.bincount(run)[run] % _FRAMES_PER_SWEEP == 0
    return np.where(whole_sweeps, place % _FRAMES_PER_SWEEP + 1, _UNKNOWN).astype(np.int8)


def _sweep_variables(frames: Array) -> dict[str, Variable]:
    """The variables that follow from `_sweep_frames`."""
    samples = np.arange(_SAMPLES_PER_FRAME)
    samples_before = np.where(frames > _UNSAMPLED, (frames - 2.0) * _SAMPLES_PER_FRAME, np.nan)
    wavelength = (_FIRST_NM + _NM_PER_SAMPLE * (samples_before[:, np.newaxis] + samples)).round(1)
    return {
        "sweep_frame": Variable(
            "scan",
            frames,
            "place of the record in its sweep, 1 to 7",
            comment=_SWEEP_COMMENT,
            _FillValue=_UNKNOWN,
        ),
        "unsampled": Variable(
            "scan",
            frames == _UNSAMPLED,
            "the record opens a sweep, and holds no samples",
            comment=_SWEEP_COMMENT,
        ),
        "wavelength": Variable(
            ("scan", "sample"),
            wavelength,
            "wavelength in vacuum",
            "nm",
            standard_name="radiation_wavelength",
            comment=_SWEEP_COMMENT,
        ),
        "sample_time_offset": Variable(
            "sample",
            samples * SECONDS_PER_FRAME / _SAMPLES_PER_FRAME,
            "time from the start of the record to the sample",
            "s",
        ),
    }
