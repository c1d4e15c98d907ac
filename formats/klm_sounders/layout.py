"""The records of HIRS/3, HIRS/4 and AMSU-A Level 1b: "AAPP Data Formats" (NWPSAF-MF-UD-003), held against real files.

Comments give bytes, counted from 1. Fields that no decoding needs, and that differ between versions, are left out.
"""

from __future__ import annotations

from functools import cache
from typing import Any

from construct import Int8ub, Int16sb, Int16ub, Int32sb, Int32ub, Padded, Padding, Struct

from formats.atovs.layout import (
    AMSU_A_SCAN_QUALITY,
    CHANNEL_QUALITY,
    HIRS_WAVENUMBER_SCALES,
    SCAN_QUALITY,
    conversion,
    location,
    quality,
)
from formats.klm_sounders.detection import HIRS, NEW_VERSION, Sounder
from formats.noaa.hirs import SCAN_TYPES
from formats.noaa.layout import KLM_GENERAL
from tapeio.layout import Field, Layout, Part, Text

# What is added to a HIRS count of the scene, to store it without a sign.
HIRS_COUNT_OFFSET = 4096
# The channels of AMSU-A's two modules. A2 has the first two.
A2_CHANNELS, A1_CHANNELS = 2, 13

_HIRS_SCAN_QUALITY = {bit: name for bit, name in SCAN_QUALITY.items() if bit not in (8, 3)} | {
    9: "moon_in_space_view"
}
_HIRS_POSITION = {
    7: "time_error", 6: "missing_data", 5: "dwell", 4: "dacs_error", 3: "mirror_locked",
    2: "mirror_position_error", 1: "slew",
}  # fmt: skip


# Header records

_SCAN_COUNTS = Struct(
    "header_scan_count" / Int16ub,
    "calibrated_located_scan_count" / Int16ub,
    "missing_scan_count" / Int16ub,
    "data_gap_count" / Int16ub,
)


def _hirs_header(version: int) -> Struct:
    model = Struct("first_pixel_delay_ms" / Int16sb, "instrument_model" / Text(6, "latin-1"))
    visible = Struct(
        "channel_20_solar_irradiance_w_per_m2" / Field(Int16ub, scale=1e-2),
        "channel_20_equivalent_width_per_cm" / Field(Int16ub, scale=1e-4),
    )
    is_new = version >= NEW_VERSION
    return Struct(
        "_general" / KLM_GENERAL,  # 1-108
        "_model" / model if is_new else Padding(8),  # 109-116
        Padding(12),
        "_counts" / _SCAN_COUNTS,  # 129-136
        Padding(384),
        "_conversion" / conversion(HIRS_WAVENUMBER_SCALES),  # 521-748
        # The old header's scale for these overflows their 16 bits.
        "_visible" / visible if is_new else Padding(4),  # 749-752
        Padding(8),
        "reference_ellipsoid" / Text(8, "latin-1"),  # 761-768
    )


_AMSU_A_HEADER = Struct(
    "_general" / KLM_GENERAL,  # 1-108
    Padding(36),
    "_counts" / _SCAN_COUNTS,  # 145-152
    Padding(118),
    "_cold_space"
    / Struct(  # 271-390
        "cold_space_correction_k" / Field(Int16sb, scale=1e-3),
        Padding(6),
    )[15],
    Padding(298),
    "_conversion" / conversion([1e-6] * 15),  # 689-868
    Padding(12),
    "reference_ellipsoid" / Text(8, "latin-1"),  # 881-888
)

# Parts of data records

_SCAN_START = Struct(
    "scan_line_number" / Field(Int16ub, "scan line number"),  # 1-2
    "year" / Field(Int16ub, "year of the scan"),  # 3-4
    "day_of_year" / Field(Int16ub, "day of the year"),  # 5-6
    "clock_drift" / Field(Int16sb, "drift of the satellite's clock", units="ms"),  # 7-8
    "millisecond" / Field(Int32ub, "millisecond of the day (UTC)"),  # 9-12
    "scan_flags"
    / Field(  # 13-14
        Int16ub,
        "scan line bit field",
        flags={15: "descending", 14: "time_corrected_for_drift"},
    ),
)


def _coefficients(which: str, scales: tuple[float, float, float], channels: int) -> Field:
    terms = zip(("quadratic", "slope", "intercept"), scales, strict=True)
    fields = [term / Field(Int32sb, f"{which} {term} as stored", scale=scale) for term, scale in terms]
    return Field(Struct(*fields)[channels], dims=["channel"])


def _geometry(pixels: int) -> Struct:
    degrees: dict[str, Any] = {"units": "degree", "scale": 1e-2}
    angles = Struct(
        "solar_zenith_angle" / Field(Int16sb, standard_name="solar_zenith_angle", **degrees),
        "satellite_zenith_angle" / Field(Int16sb, standard_name="sensor_zenith_angle", **degrees),
        "relative_azimuth_angle"
        / Field(Int16sb, "angle between the azimuths of the Sun and the satellite", **degrees),
    )
    return Struct(
        "satellite_altitude" / Field(Int16ub, "height above the ellipsoid", units="km", scale=0.1, fill=0),
        "_angles" / Field(angles[pixels], dims=["pixel"]),
        "_location" / location(pixels),
    )


def _channel_quality(channels: int, **meaning: Any) -> Field:
    return Field(Int16ub[channels], "calibration quality", dims=["channel"], **meaning)


# Data records

_HIRS_SCALES, _AMSU_A_SCALES = (1e-12, 1e-9, 1e-6), (1e-19, 1e-13, 1e-9)

_HIRS_FRAME = Struct(
    "_status"
    / Field(
        Int16ub,
        parts={
            "encoder_position": Part(15, 8, "encoder position: up to 56 Earth, 68 space, 156 warm target"),
        },
    ),
    Padding(2),
    "_words" / Int16sb[20],
    Padding(4),
)

# Whatever has 20 channels is in telemetry order.
_HIRS_SCAN = Struct(
    "_start" / _SCAN_START,  # 1-14
    Padding(4),
    "scan_type" / Field(Int16ub, "what the scan views", codes=SCAN_TYPES),  # 19-20
    Padding(8),
    "_quality" / quality(_HIRS_SCAN_QUALITY),  # 29-36
    "channel_quality"
    / _channel_quality(  # 37-76
        20,
        comment="The bits' meanings depend on the format version. Before version 3 the order is inferred.",
    ),
    "position_quality"
    / Field(  # 77-140
        Int8ub[64],
        "quality of each minor frame",
        dims=["minor_frame"],
        flags=_HIRS_POSITION,
    ),
    Padding(16),
    "calibration" / _coefficients("calibration", _HIRS_SCALES, 20),  # 157-396
    "secondary" / _coefficients("secondary", _HIRS_SCALES, 20),  # 397-636
    Padding(26),
    "_geometry" / _geometry(56),  # 663-1448
    Padding(8),
    "_frames" / Field(_HIRS_FRAME[64], dims=["minor_frame"]),  # 1457-4528
)


def _amsu_module(pointing_words: int, channels: int, housekeeping_words: int) -> Struct:
    """Each view starts with the words that say where the antennas point."""
    pointing = Padding(2 * pointing_words)
    return Struct(
        "mode" / Padded(4, Field(Int8ub, "mode of the module", flags={1: "full_scan"})),
        "_earth" / Struct(pointing, "earth_counts" / Int16ub[channels])[30],
        "_space" / Struct(pointing, "space_counts" / Int16ub[channels][2]),
        "housekeeping_words" / Field(Int16ub[housekeeping_words], "housekeeping words as stored"),
        "_blackbody" / Struct(pointing, "blackbody_counts" / Int16ub[channels][2]),
    )


_AMSU_A_SCAN = Struct(
    "_start" / _SCAN_START,  # 1-14
    Padding(10),
    "_quality" / quality(AMSU_A_SCAN_QUALITY),  # 25-32
    "channel_quality" / _channel_quality(15, flags=CHANNEL_QUALITY),  # 33-62
    Padding(18),
    "calibration" / _coefficients("calibration", _AMSU_A_SCALES, 15),  # 81-260
    "secondary" / _coefficients("secondary", _AMSU_A_SCALES, 15),  # 261-440
    Padding(30),
    "_geometry" / _geometry(30),  # 471-892
    Padding(8),
    "a1" / _amsu_module(4, A1_CHANNELS, 46),  # 901-2136
    Padding(52),
    "a2" / _amsu_module(2, A2_CHANNELS, 20),  # 2189-2496
)


@cache
def header_layout(instrument: Sounder, version: int, *, swapped: bool = False) -> Layout:
    return Layout(_hirs_header(version) if instrument is HIRS else _AMSU_A_HEADER, swapped=swapped)


@cache
def scan_layout(instrument: Sounder, *, swapped: bool = False) -> Layout:
    return Layout(_HIRS_SCAN if instrument is HIRS else _AMSU_A_SCAN, swapped=swapped)
