"""SBUV's step scans: what each one views, its radiance or irradiance, and the cloud data merged into it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from formats.rut import calibration
from formats.rut.sbuv_layout import STEP_SCAN
from formats.rut.shared_layout import FILL, SURFACES
from formats.rut.variables import IRRADIANCE_UNITS, RADIANCE_UNITS, channel_variables, missing_where
from tapeio.decoding import Array, Doubt, Doubts, Mask, Variable, code_attributes, plural
from tapeio.layout import Columns

# In W cm-3 sr-1. Ozone keeps the Earth below 0.1 at the shortest wavelengths; the sunlit diffuser gives 14.
_BRIGHTEST_EARTH = 0.5
# Table 2.11, as counts of gain range 2. In flight the levels strayed by up to 4%.
_CALIBRATION_LEVELS = np.array([44170, 70802, 15700 / 52.42, 25168 / 52.42])
_LEVEL_TOLERANCE = 0.05
# Section 1.2.1: the first channel is measured at 0.88 s, and each takes about 1.5 s.
_CHANNEL_SECONDS = 0.88 + 1.5 * np.arange(len(calibration.SBUV_WAVELENGTHS))
_THIR_START, _THIR_WORDS = STEP_SCAN.offset_of("thir_population"), 8

_DRIFT = "By the pre-launch constants, with no allowance for drift."
_INFERRED = "What a scan views is inferred from its signal, since the layout of data_flags is not known."
_RADIANCE_COMMENT = f"{_DRIFT} Missing where the scan is not of the Earth. {_INFERRED}"
_IRRADIANCE_COMMENT = f"{_DRIFT} No goniometry is applied. Only for scans of the sun. {_INFERRED}"


def views(columns: Columns) -> tuple[Mask, Mask]:
    """Whether each scan is of something other than the Earth, and whether that is the sun on the diffuser."""
    radiance = calibration.sbuv_radiance(columns["recommended_counts"], columns["gain_range"])
    shortest = np.where(np.isnan(radiance[:, -1]), radiance[:, -2], radiance[:, -1])
    too_bright = shortest > _BRIGHTEST_EARTH

    # An electronic calibration feeds every channel the same current. A few channels may be lost or damaged.
    counts = np.nan_to_num(radiance / calibration.sbuv_radiance(1, 2))
    level = np.median(counts, axis=1, keepdims=True)
    is_flat = (abs(counts - level) < _LEVEL_TOLERANCE * level).mean(axis=1) >= 0.75
    at_a_level = (abs(level / _CALIBRATION_LEVELS - 1) < _LEVEL_TOLERANCE).any(axis=1)
    electronic = is_flat & at_a_level

    # One damaged count is too bright for the Earth as well, but its neighbours do not follow it.
    sun = too_bright & ~electronic & ~(radiance[:, -3:] <= _BRIGHTEST_EARTH).any(axis=1)
    return too_bright | electronic, sun


def not_earth_message(attrs: Mapping[str, Any]) -> str:
    """The finding for scans that `views` picks, with the counters in the orbit's attributes that bear on it."""
    message = "the signal is not that of the Earth, but as of the sun or an electronic calibration"
    if "last_record_frames_diffuser_at_sbuv" not in attrs:
        return message
    return (
        f"{message}; the last record counts {plural(attrs['last_record_frames_diffuser_at_sbuv'], 'frame')} "
        f"with the diffuser at SBUV and {attrs['last_record_frames_electronic_calibration']:,} of "
        "electronic calibration"
    )


def wrong_recommendations(columns: Columns) -> Mask:
    """Which recommended values are not the count of the gain range that they name, as word 21 says they are."""
    by_range, gain = columns["range_counts"], columns["gain_range"]
    named = np.take_along_axis(by_range, gain.clip(1, 3)[..., np.newaxis] - 1, -1)[..., 0]
    recommended = columns["recommended_counts"]
    return np.asarray(
        (gain >= 1) & (gain <= 3) & (recommended >= 0) & by_range.any(axis=-1) & (named != recommended)
    )


def signal_variables(columns: Columns, doubts: Doubts, rows: slice, sun: Mask) -> dict[str, Variable]:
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


def cloud_variables(columns: Columns, fields: dict[str, Variable]) -> dict[str, Variable]:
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
