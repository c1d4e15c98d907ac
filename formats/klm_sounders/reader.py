"""Reading a sounder's data sets in the KLM layout: what they share, and then a subclass for each of HIRS and AMSU-A."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from formats.atovs.checks import scan_faults
from formats.klm_sounders.calibration import BAND_FIELDS, bands
from formats.klm_sounders.detection import AMSU_A, HIRS, NEW_VERSION, Sounder, hirs_model
from formats.klm_sounders.layout import (
    A1_CHANNELS,
    A2_CHANNELS,
    HIRS_COUNT_OFFSET,
    header_layout,
    scan_layout,
)
from formats.noaa import hirs
from formats.noaa.checks import MICROWAVE_KELVIN, NOT_SCANNING, has_flag
from formats.noaa.detection import refuse_other_instrument
from formats.noaa.family import LITTLE_ENDIAN
from formats.noaa.geometry import ANGLES
from formats.noaa.layout import header_attributes
from formats.noaa.location import Footprints
from formats.noaa.options import with_own_calibration
from formats.noaa.reader import find_data_sets
from formats.noaa.scans import Scans
from formats.noaa.sounder import LEAST_GAIN_COUNTS, SounderReader
from formats.noaa.spacecraft import KLM_CODES
from tapeio.decoding import Array, Doubt, Faults, Product, Reading, Stream, Variable, with_values
from tapeio.layout import Columns

_TERMS = ("calibration_intercept", "calibration_slope", "calibration_quadratic")


class KlmSounderReader(SounderReader):
    instrument: Sounder
    # Puts the coefficients' channels in ascending order.
    ascending: Any = slice(None)
    warns_of_fill = True

    def __init__(self, scans: Scans, options: Mapping[str, Any]) -> None:
        instrument, swapped = self.instrument, scans.shape.clock == LITTLE_ENDIAN
        self.scans, self.layout = scans, scan_layout(instrument, swapped=swapped)
        self.channels = np.arange(1, instrument.channels + 1, dtype=np.int32)
        platform = scans.platform(options["platform"], KLM_CODES)
        name = hirs_model(platform) if instrument is HIRS else instrument.name
        self.attrs = {"title": f"{name} Level 1b", "platform": platform, "instrument": name}
        self.attrs["calibration"] = options["calibration"]
        self.version, header = NEW_VERSION, None
        if scans.header:
            data = scans.header.data
            self.version = int.from_bytes(data[4:6], "little" if swapped else "big")
            layout = header_layout(instrument, min(self.version, NEW_VERSION), swapped=swapped)
            header = layout.unpack(np.frombuffer(data, np.uint8)[np.newaxis])
            self.attrs |= header_attributes(layout, data, skip=BAND_FIELDS)
        self.bands = bands(instrument, scans, header)

    @classmethod
    def read(cls, streams: Sequence[Stream], reading: Reading) -> Iterator[Product]:
        scans, options = None, with_own_calibration(reading, cls.instrument.name)
        for scans in find_data_sets(streams, cls.instrument.family, reading):
            yield cls(scans, options).product()
        if scans is None:
            refuse_other_instrument(streams)

    def terms(self, columns: Columns) -> Array:
        """A set that was not computed has no slope. One that overflowed has a term at the end of its range."""
        stored = np.stack([columns[name] for name in _TERMS], axis=-1).astype(np.int64)
        terms = np.stack([columns.physical(name) for name in _TERMS], axis=-1)
        terms[(stored[..., 1] == 0) | (np.abs(stored) >= np.iinfo(np.int32).max).any(axis=-1)] = np.nan
        return terms[:, self.ascending]

    def faults(self, columns: Columns, footprints: Footprints) -> Faults:
        return scan_faults(columns, footprints)

    def variables(self, rows: slice) -> dict[str, Variable]:
        def screened(angle: Variable) -> Variable:
            return with_values(angle, lambda: self.scans.doubts.screen(angle.values, rows, Doubt.LOCATION))

        variables = super().variables(rows)
        return variables | {name: screened(variables[name]) for name in ANGLES}


# HIRS

_WARM_TARGET_FRAME, _CHECK_FRAME = 58, 63


class HirsReader(KlmSounderReader):
    """HIRS/3 and HIRS/4: counts with an offset, channels in telemetry order, and whole scans of calibration."""

    instrument = HIRS
    ascending = hirs.ASCENDING
    temperature_comment = hirs.TEMPERATURE_COMMENT

    def scene_counts(self, columns: Columns) -> Array:
        words = columns["_words"][:, : hirs.PIXELS, hirs.ASCENDING]
        return np.where(words == 0, hirs.FILL, words - HIRS_COUNT_OFFSET)

    def usable_counts(self, columns: Columns) -> Array:
        return hirs.usable_counts(self.scene_counts(columns))

    def calibration_views(self, columns: Columns, counts: Array) -> list[Array]:
        return hirs.calibration_views(columns["scan_type"], counts)

    def faults(self, columns: Columns, footprints: Footprints) -> Faults:
        counts, encoder = self.scene_counts(columns), columns["encoder_position"][:, : hirs.PIXELS]
        # NOAA marks the mirror as locked in a file's incomplete last scan too, though it steps as usual.
        marked = has_flag(columns, "position_quality", "mirror_locked", "mirror_position_error")
        is_stuck = (marked[:, : hirs.PIXELS].mean(axis=1) > 0.5) & ~hirs.is_stepping(encoder)
        check_words = self._telemetry(columns)[:, -1, -len(hirs.CHECK_WORDS) :]
        return {
            **super().faults(columns, footprints),
            **hirs.view_faults(columns["scan_type"], encoder),
            **hirs.count_faults(counts, counts == hirs.FILL),
            NOT_SCANNING: (columns["scan_type"] == 0) & is_stuck,
            hirs.WRONG_CHECK_WORD: ((check_words != hirs.CHECK_WORDS) & (check_words != hirs.FILL)).any(
                axis=1
            ),
        }

    def own_variables(self, columns: Columns) -> dict[str, Variable]:
        def ascending(variable: Variable) -> Variable:
            return with_values(variable, lambda: variable.values[:, hirs.ASCENDING])

        fields = columns.variables("scan", skip=("latitude", "longitude"))
        in_telemetry_order = [name for name, field in fields.items() if "channel" in field.dims]
        if self.version < NEW_VERSION:
            # In a real file of version 1, the one slot that stays clear for channel 20 is the last.
            in_telemetry_order.remove("channel_quality")
        frames = np.arange(hirs.PIXELS, _CHECK_FRAME + 1, dtype=np.int32)
        return {
            **fields,
            **{name: ascending(fields[name]) for name in in_telemetry_order},
            **hirs.band_variables(self.bands),
            "telemetry_frame": Variable("telemetry_frame", frames, "minor frame, counted from 0"),
            "telemetry_counts": self.counts_variable(
                ("scan", "telemetry_frame", "telemetry_word"),
                lambda: self._telemetry(columns),
                "electronic calibration, housekeeping and check words, in the order of the record",
            ),
            "warm_target_temperature_counts": self.counts_variable(
                ("scan", "thermistor", "reading"),
                lambda: self._telemetry(columns)[:, _WARM_TARGET_FRAME - hirs.PIXELS].reshape(-1, 4, 5),
                "internal warm target temperature",
            ),
        }

    def _telemetry(self, columns: Columns) -> Array:
        """The frames after the scene's. Their words have a sign and no offset, and a frame of zeros is fill."""
        words = columns["_words"][:, hirs.PIXELS :]
        return np.where(words.any(axis=-1, keepdims=True), words, hirs.FILL)


# AMSU-A

# In the order of their channels.
_MODULES = ("a2", "a1")
_CALIBRATION_VIEWS = ("space", "blackbody")


class AmsuReader(KlmSounderReader):
    """AMSU-A: two modules, each of which views space and its blackbody in every scan."""

    instrument = AMSU_A
    temperature_name = "antenna_temperature"
    temperature_comment = "With no correction for the antenna pattern, which the file does not hold."
    kelvin_limits = MICROWAVE_KELVIN
    fill = 0
    # Those of the antennas A2, A1-2 and A1-1 (NOAA KLM User's Guide, 7.3).
    blackbodies = ((1, 2), (3, 4, 5, 8), (6, 7, *range(9, 16)))

    def scene_counts(self, columns: Columns) -> Array:
        return _counts(columns, "earth")

    def calibration_views(self, columns: Columns, counts: Array) -> list[Array]:
        return self._mean_views(columns)

    def _mean_views(self, columns: Columns) -> list[Array]:
        return [self.as_floats(_counts(columns, view)).mean(axis=1) for view in _CALIBRATION_VIEWS]

    def terms(self, columns: Columns) -> Array:
        """NOAA goes on computing coefficients for a channel that no longer tells space from the blackbody."""
        terms = super().terms(columns)
        space, blackbody = self._mean_views(columns)
        terms[np.abs(blackbody - space) < LEAST_GAIN_COUNTS] = np.nan
        return terms

    def faults(self, columns: Columns, footprints: Footprints) -> Faults:
        scanning = np.column_stack([has_flag(columns, f"{module}_mode", "full_scan") for module in _MODULES])
        # A module that sent nothing has no mode either, and its counts are fill.
        has_counts = self.scene_counts(columns).any(axis=1)
        parked = ~scanning.repeat([A2_CHANNELS, A1_CHANNELS], axis=1) & has_counts
        return super().faults(columns, footprints) | {NOT_SCANNING: parked}

    def own_variables(self, columns: Columns) -> dict[str, Variable]:
        by_module = [
            f"{module}_{view}_counts" for module in _MODULES for view in ("earth", *_CALIBRATION_VIEWS)
        ]
        variables = columns.variables("scan", skip=("latitude", "longitude", *by_module))
        for view in _CALIBRATION_VIEWS:
            variables[f"{view}_counts"] = self.counts_variable(
                ("scan", "sample", "channel"), partial(_counts, columns, view), f"{view} counts"
            )
        return variables


def _counts(columns: Columns, view: str) -> Array:
    return np.concatenate([columns[f"{module}_{view}_counts"] for module in _MODULES], axis=-1)
