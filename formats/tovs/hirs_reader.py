"""HIRS/2: signed counts, the telemetry order of the channels, truncated intercepts, and channel 20."""

from __future__ import annotations

import numpy as np

from formats.noaa import hirs
from formats.noaa.location import Footprints
from formats.noaa.spacecraft import UNKNOWN
from formats.tovs import checks, words
from formats.tovs.calibration import mended_intercepts
from formats.tovs.detection import HIRS
from formats.tovs.layout import HIRS_FRAME_STATUS, HIRS_STATUS
from formats.tovs.reader import TovsReader, part_variable
from tapeio.decoding import Array, Faults, Variable
from tapeio.layout import Columns

_FILLED_STATUS = words.FILL << 16 | words.FILL


class HirsReader(TovsReader):
    instrument = HIRS
    ascending = hirs.ASCENDING
    temperature_comment = hirs.TEMPERATURE_COMMENT

    def examine(self, sample: Columns) -> None:
        of_checks = words.convention_of_checks(sample["check_word_counts"])
        of_counts = words.convention_of_counts(sample["_counts"])
        self.convention = self.settle("sign_convention", words.sign_convention(of_checks, of_counts))
        self.telemetry_convention = of_checks or self.convention
        self.attrs["telemetry_sign_convention"] = self.telemetry_convention
        self.attrs["channel_order"] = "telemetry" if self.stored == hirs.TELEMETRY_ORDER else "ascending"
        if not self.is_full and self.stored != hirs.TELEMETRY_ORDER:
            self.attrs["record_form"] = "selected"
        if self.platform != UNKNOWN and self.channels[0] < 20 and np.isnan(self.bands.wavenumber[0]):
            message, action = f"{self.platform} carried no HIRS/2", "left out temperatures; see --platform"
            self.scans.findings.warning("platform-unknown", message, action, self.scans.place())

    def scene_counts(self, columns: Columns) -> Array:
        return words.hirs_counts(columns["_counts"][..., np.argsort(self.stored)], self.convention)

    def telemetry_counts(self, stored: Array) -> Array:
        return words.hirs_counts(stored, self.telemetry_convention)

    def terms(self, columns: Columns) -> Array:
        terms = super().terms(columns)
        terms[..., 0] = mended_intercepts(terms[..., 0], self.platform, self.channels)
        return terms

    def usable_counts(self, columns: Columns) -> Array:
        return hirs.usable_counts(self.scene_counts(columns))

    def calibrate(self, columns: Columns, counts: Array) -> Array:
        values = super().calibrate(columns, counts)
        if self.platform == UNKNOWN:
            # Whether these channels' intercepts were truncated depends on the satellite.
            values[..., self.channels <= 2] = np.nan
        return values

    def calibration_views(self, columns: Columns, counts: Array) -> list[Array]:
        return hirs.calibration_views(columns["scan_type"], counts)

    def faults(self, columns: Columns, footprints: Footprints) -> Faults:
        return {
            **super().faults(columns, footprints),
            **checks.hirs_faults(columns, self.convention, self.telemetry_convention),
            **(hirs.view_faults(columns["scan_type"], columns["_status"] >> 24) if self.is_full else {}),
        }

    def own_variables(self, columns: Columns) -> dict[str, Variable]:
        return {
            **hirs.band_variables(self.bands),
            "applied_intercept": Variable(
                ("scan", "channel"),
                lambda: self.terms(columns)[..., 0],
                "calibration intercept as used, mended if it was truncated",
            ),
            **self._frame_status(columns),
            **self._instrument_status(columns),
            **super().own_variables(columns),
        }

    def _frame_status(self, columns: Columns) -> dict[str, Variable]:
        """The 16-bit forms keep the status only of minor frames 56 to 63."""
        scene = columns["_status"] if self.is_full else np.full((len(columns.rows), 56), _FILLED_STATUS)
        status = np.column_stack([scene, *(columns[f"_status_{frame}"] for frame in range(56, 64))])
        # The low six bits of a real status are zero, so this cannot be one.
        missing = status & 0xFFFF == words.FILL
        dims = ("scan", "minor_frame")
        return {name: part_variable(dims, status, missing, part) for name, part in HIRS_FRAME_STATUS.items()}

    def _instrument_status(self, columns: Columns) -> dict[str, Variable]:
        """These words are bit fields, but the program that gave the counts their sign may have negated them too."""
        stored = columns["status_words"]
        bits, missing = np.abs(stored), stored == words.FILL
        return {
            name: part_variable(("scan",), bits[:, index], missing[:, index], part)
            for name, (index, part) in HIRS_STATUS.items()
        }
