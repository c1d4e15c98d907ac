"""AMSU-A: two modules, each of which views space and its blackbody in every scan."""

from __future__ import annotations

from functools import partial

import numpy as np

from formats.klm_sounders.detection import AMSU_A
from formats.klm_sounders.layout import A1_CHANNELS, A2_CHANNELS
from formats.klm_sounders.reader import KlmSounderReader
from formats.noaa.checks import MICROWAVE_KELVIN, NOT_SCANNING, has_flag
from formats.noaa.location import Footprints
from tapeio.decoding import Array, Faults, Variable
from tapeio.layout import Columns

# In the order of their channels.
_MODULES = ("a2", "a1")
_CALIBRATION_VIEWS = ("space", "blackbody")
# A live channel sees thousands of counts between space and the blackbody.
_LEAST_GAIN_COUNTS = 100


class AmsuReader(KlmSounderReader):
    instrument = AMSU_A
    temperature_name = "antenna_temperature"
    temperature_comment = "With no correction for the antenna pattern, which the file does not hold."
    kelvin_limits = MICROWAVE_KELVIN
    fill = 0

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
        terms[np.abs(blackbody - space) < _LEAST_GAIN_COUNTS] = np.nan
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
