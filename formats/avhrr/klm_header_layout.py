"""The KLM data set header: section 3.2 of NSMC's document, with its slips mended. Comments give bytes, from 1."""

from __future__ import annotations

from functools import cache

from construct import Int16sb, Int16ub, Int32sb, Int32ub, Padded, Padding, Struct

from formats.avhrr.pod_layout import ELEMENTS
from formats.noaa.layout import KLM_GENERAL, KLM_MOMENT
from tapeio.layout import Field, Layout, Text

# fmt: off
ANALOG_TELEMETRY = (
    "patch_temperature", "patch_temperature_extended", "patch_power", "radiator_temperature",
    "blackbody_temperature_1", "blackbody_temperature_2", "blackbody_temperature_3", "blackbody_temperature_4",
    "electronics_current", "motor_current", "earth_shield_position", "electronics_temperature",
    "cooler_housing_temperature", "baseplate_temperature", "motor_housing_temperature",
    "ad_converter_temperature", "detector_4_bias_voltage", "detector_5_bias_voltage",
    "blackbody_view_3b", "blackbody_view_4", "blackbody_view_5", "reference_voltage",
)
_ELEMENT_SCALES = [1e-5, 1e-8, *[1e-5] * 7, *[1e-8] * 3]

_QUALITY = Struct(
    "instrument_status" / Int32ub,                                                          # 117-120
    Padding(2),
    "status_change_record" / Int16ub,                                                       # 123-124
    "second_instrument_status" / Int32ub,                                                   # 125-128
    "header_scan_count" / Int16ub,                                                          # 129-130
    "calibrated_located_scan_count" / Int16ub,                                              # 131-132
    "missing_scan_count" / Int16ub,                                                         # 133-134
    "data_gap_count" / Int16ub,                                                             # 135-136
    "frames_without_sync_errors" / Int16ub,                                                 # 137-138
    "tip_parity_error_count" / Int16ub,                                                     # 139-140
    "auxiliary_sync_error_count" / Int16ub,                                                 # 141-142
    "time_error_record" / Int16ub,                                                          # 143-144
    "time_error_code" / Int16ub,                                                            # 145-146
    "clock_update_record" / Int16ub,                                                        # 147-148
    "location_error_record" / Int16ub,                                                      # 149-150
    "location_error_code" / Int16ub,                                                        # 151-152
    "pacs_status" / Int16ub,                                                                # 153-154
    "station_code" / Int16ub,                                                               # 155-156
    Padding(4),
    "ingester" / Text(8, "latin-1"),                                                        # 161-168
    "decommutation" / Text(8, "latin-1"),                                                   # 169-176
    Padding(10),
)

_CALIBRATION = Struct(
    "ramp_calibration_flags" / Int16ub,                                                     # 187-188
    "solar_calibration_year" / Int16ub,                                                     # 189-190
    "solar_calibration_day" / Int16ub,                                                      # 191-192
    "primary_algorithm" / Int16ub,                                                          # 193-194
    "primary_algorithm_options" / Int16ub,                                                  # 195-196
    "secondary_algorithm" / Int16ub,                                                        # 197-198
    "secondary_algorithm_options" / Int16ub,                                                # 199-200
    *(                                                                                      # 201-248
        f"thermometer_{number}_coefficients" / Field(Int16sb[6], scale=[1e-2, 1e-5, 1e-8, 1e-11, 1e-14, 1e-17])
        for number in (1, 2, 3, 4)
    ),
    Padding(8),
    *(                                                                                      # 257-280
        f"channel_{name}" / Struct(
            "solar_irradiance" / Field(Int32sb, scale=1e-1),
            "filter_width" / Field(Int32sb, scale=1e-3),
        )
        for name in ("1", "2", "3a")
    ),
    *(                                                                                      # 281-316
        f"channel_{name}" / Struct(
            "wavenumber" / Field(Int32sb, scale=scale),
            "constant_1" / Field(Int32sb, scale=1e-5),
            "constant_2" / Field(Int32sb, scale=1e-6),
        )
        for name, scale in (("3b", 1e-2), ("4", 1e-3), ("5", 1e-3))
    ),
    Padding(12),
)

_NAVIGATION = Struct(
    "reference_ellipsoid" / Text(8, "latin-1"),                                             # 329-336
    "nadir_tolerance_km" / Field(Int16ub, scale=0.1),                                       # 337-338
    "location_flags" / Int16ub,                                                             # 339-340
    Padding(2),
    "roll_error_deg" / Field(Int16sb, scale=1e-3),                                          # 343-344
    "pitch_error_deg" / Field(Int16sb, scale=1e-3),                                         # 345-346
    "yaw_error_deg" / Field(Int16sb, scale=1e-3),                                           # 347-348
    "epoch" / KLM_MOMENT,                                                                      # 349-356
    *(                                                                                      # 357-404
        name / Field(Int32sb, scale=scale) for name, scale in zip(ELEMENTS, _ELEMENT_SCALES, strict=True)
    ),
    "earth_sun_distance_ratio" / Field(Int32ub, scale=1e-6),                                # 405-408
    Padding(16),
)
# fmt: on


@cache
def header_layout(*, swapped: bool, wide: bool = False) -> Layout:
    """From byte 425 come the analog telemetry's coefficients, as stored. NOAA made them `wide` in version 5."""
    coefficients = Int32sb[6] if wide else Padded(12, Int16sb[5])
    return Layout(
        Struct(
            "_general" / KLM_GENERAL,
            Padding(8),
            "_quality" / _QUALITY,
            "_calibration" / _CALIBRATION,
            "_navigation" / _NAVIGATION,
            *(f"{name}_coefficients" / coefficients for name in ANALOG_TELEMETRY),
        ),
        swapped=swapped,
    )
