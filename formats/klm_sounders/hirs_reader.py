"""HIRS/3 and HIRS/4: counts with an offset, channels in telemetry order, and whole scans of calibration."""

from __future__ import annotations

import numpy as np

from formats.klm_sounders.detection import HIRS, NEW_VERSION
from formats.klm_sounders.layout import HIRS_COUNT_OFFSET
from formats.klm_sounders.reader import KlmSounderReader
from formats.noaa import hirs
from formats.noaa.checks import NOT_SCANNING, has_flag
from formats.noaa.location import Footprints
from tapeio.decoding import Array, Faults, Variable, with_values
from tapeio.layout import Columns

_WARM_TARGET_FRAME, _CHECK_FRAME = 58, 63


class HirsReader(KlmSounderReader):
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
