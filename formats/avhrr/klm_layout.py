"""The KLM header and scans: NSMC's "NOAA series polar-orbiting satellite data formats", section 3.2, with its slips
mended, and what NOAA and AAPP do otherwise. Comments give bytes, counted from 1.
"""

from __future__ import annotations

from functools import cache
from typing import Any, NamedTuple

from construct import Bytes, Int8ub, Int16sb, Int16ub, Int32sb, Int32ub, Padded, Padding, Struct

from formats.avhrr.detection import GAC_PIXELS, STATION_BYTES, TIE_POINTS
from formats.avhrr.layout import Video
from formats.avhrr.pod_layout import ELEMENTS
from formats.avhrr.telemetry import TELEMETRY_WORDS
from formats.noaa.layout import KLM_GENERAL, KLM_MOMENT
from tapeio.layout import Field, Layout, Part, Text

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

_HEADER_QUALITY = Struct(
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
            "_quality" / _HEADER_QUALITY,
            "_calibration" / _CALIBRATION,
            "_navigation" / _NAVIGATION,
            *(f"{name}_coefficients" / coefficients for name in ANALOG_TELEMETRY),
        ),
        swapped=swapped,
    )


# The scans

CANNOT_CALIBRATE, NO_LOCATION = 28, 27
HEAD_BYTES = 1264


class Dialect(NamedTuple):
    """Who wrote the file: "noaa", "aapp" or "nsmc". `infrared_scales` go with the terms in their stored order.

    The order of those terms and the scales of the visible ones need not be the writer's usual.
    """

    name: str
    version: int
    swapped: bool
    infrared_scales: tuple[Any, Any, Any]
    constant_first: bool
    coarse_visible: bool


# fmt: off
_COMMON_QUALITY = {
    31: "fatal", 30: "time_error", 29: "data_gap", 28: "cannot_calibrate", 27: "no_location",
    1: "resync", 0: "pseudo_noise",
}
_QUALITY = {
    "noaa": _COMMON_QUALITY | {
        26: "first_good_time_after_clock_update", 25: "instrument_status_changed", 24: "sync_lock_lost",
        23: "frame_sync_error", 22: "sync_lock_regained", 21: "frame_sync_invalid", 20: "bit_slip",
        8: "tip_parity", 7: "sunlight_3b_high_bit", 6: "sunlight_3b_low_bit", 5: "sunlight_4_high_bit",
        4: "sunlight_4_low_bit", 3: "sunlight_5_high_bit", 2: "sunlight_5_low_bit",
    },
    "aapp": _COMMON_QUALITY | {
        26: "sync_lock_lost", 25: "frame_sync_error", 24: "frame_sync_lost_earlier", 23: "flywheel",
        22: "bit_slip", 9: "tip_parity_1", 8: "tip_parity_2", 7: "tip_parity_3", 6: "tip_parity_4",
        5: "tip_parity_5", 4: "sunlight_3b", 3: "sunlight_4", 2: "sunlight_5",
    },
    # NSMC's document leaves its flags to an appendix that it lacks.
    "nsmc": _COMMON_QUALITY,
}
_PROBLEMS = {
    23: "time_bad_but_inferable", 22: "time_bad", 21: "time_jump", 20: "time_repeat",
    15: "uncalibrated_for_bad_time", 14: "calibrated_from_few_scans", 13: "uncalibrated_for_bad_thermometer",
    12: "calibrated_from_marginal_thermometer", 11: "some_channels_uncalibrated",
    7: "unlocated_for_bad_time", 6: "location_from_doubtful_time", 5: "location_marginal",
    4: "location_failed_check",
}
_CHANNEL_PROBLEMS = {
    7: "uncalibrated", 6: "doubtful", 5: "no_good_blackbody_view", 4: "no_good_space_view",
    2: "some_bad_blackbody_views", 1: "some_bad_space_views",
}
_SCAN_FLAGS = {15: "descending", 14: "time_corrected_for_drift", 13: "location_corrected_for_attitude"}


def _visible(dialect: Dialect) -> Struct:
    slope, intercept = (1e-7, 1e-6) if dialect.coarse_visible else (1e-10, 1e-7)
    return Struct(
        "slope_1" / Field(Int32sb, "albedo (%) for each count, up to the intersection", scale=slope),
        "intercept_1" / Field(Int32sb, "albedo (%) at count zero, up to the intersection", scale=intercept),
        # At a scale of 1e-10, a slope above 0.2147 runs into the sign bit.
        "slope_2" / Field(Int32ub, "albedo (%) for each count, above the intersection", scale=slope),
        "intercept_2" / Field(Int32sb, "albedo (%) at count zero, above the intersection", scale=intercept),
        "intersection" / Field(Int32sb, "count at which the gain changes"),
    )


def _infrared(dialect: Dialect) -> Struct:
    terms = ["constant", "linear", "quadratic"][:: 1 if dialect.constant_first else -1]
    return Struct(*(
        term / Field(Int32sb, f"{term} term of the radiance in the count", scale=scale)
        for term, scale in zip(terms, dialect.infrared_scales, strict=True)
    ))


def _after_infrared(dialect: Dialect) -> Any:
    if dialect.name == "aapp":
        return "infrared_exponents" / Field(Int32sb[3], "powers of ten of the infrared terms", dims=["term"])
    if dialect.name == "noaa" and dialect.version >= 5:
        return "_attitude" / Struct(
            "yaw_steering" / Field(Int16sb[3], "computed yaw steering, as stored", dims=["attitude_axis"]),
            "attitude_correction" / Field(Int16sb[3], "applied correction, as stored", dims=["attitude_axis"]),
        )
    return Padding(12)


def _head(dialect: Dialect) -> Struct:
    degrees: dict[str, Any] = {"units": "degree", "scale": 1e-2}
    return Struct(
        "scan_line_number" / Field(Int16ub, "scan line number"),                            # 1-2
        "year" / Int16ub,                                                                   # 3-4
        "day_of_year" / Field(Int16ub, "day of the year"),                                  # 5-6
        "clock_drift" / Field(Int16sb, "drift of the satellite's clock", units="ms"),       # 7-8
        "millisecond" / Field(Int32ub, "millisecond of the day (UTC)"),                     # 9-12
        "scan_flags" / Field(Int16ub, "scan line bit field", flags=_SCAN_FLAGS, parts={     # 13-14
            "channel_3_switch": Part(1, 0, "channel 3 switch as stored; its sense depends on the dialect"),
        }),
        Padding(10),
        "quality_flags" / Field(Int32ub, "quality indicators", flags=_QUALITY[dialect.name]),  # 25-28
        "problem_flags" / Field(Int32ub, "scan line quality flags", flags=_PROBLEMS),       # 29-32
        "calibration_flags" / Field(                                                        # 33-38
            Int16ub[3], "calibration quality flags", flags=_CHANNEL_PROBLEMS, dims=["thermal_channel"],
        ),
        "sync_bit_errors" / Field(Int16ub, "bit errors in the frame sync"),                 # 39-40
        Padding(8),
        # Channels 1, 2 and 3A; the sets are operational, test and pre-launch.
        "visible" / Field(_visible(dialect)[3][3], dims=["solar_channel", "visible_set"]),  # 49-228
        # The first set is operational. The second is a test (NOAA) or a mean over a block of scans (AAPP).
        "infrared" / Field(_infrared(dialect)[2][3], dims=["thermal_channel", "infrared_set"]),  # 229-300
        _after_infrared(dialect),                                                           # 301-312
        "navigation_status" / Field(Int32ub, "navigation status bit field", parts={         # 313-316
            "attitude_applied": Part(16, 16, "the location allows for the attitude"),
            "location_status": Part(15, 12, codes={0: "good", 1: "old_ephemeris", 2: "none"}),
        }),
        "attitude_time" / Field(Int32sb, "time of the TIP Euler angles", units="s"),        # 317-320
        "roll" / Field(Int16sb, units="degree", scale=1e-3),                                # 321-326
        "pitch" / Field(Int16sb, units="degree", scale=1e-3),
        "yaw" / Field(Int16sb, units="degree", scale=1e-3),
        "satellite_altitude" / Field(Int16ub, "height above the ellipsoid", units="km", scale=0.1),  # 327-328
        "_angles" / Field(Struct(                                                           # 329-634
            "tie_solar_zenith_angle" / Field(Int16sb, **degrees),
            "tie_satellite_zenith_angle" / Field(Int16sb, **degrees),
            "tie_relative_azimuth_angle" / Field(Int16sb, **degrees),
        )[TIE_POINTS], dims=["tie_point"]),
        Padding(6),
        "tie" / Field(Struct(                                                               # 641-1048
            "latitude" / Field(Int32sb, units="degrees_north", scale=1e-4, standard_name="latitude"),
            "longitude" / Field(Int32sb, units="degrees_east", scale=1e-4, standard_name="longitude"),
        )[TIE_POINTS], dims=["tie_point"]),
        Padding(8),
        "telemetry" / Field(                                                                # 1057-1262
            Int16ub[TELEMETRY_WORDS], "words 1 to 103 of the HRPT frame", dims=["telemetry_word"],
        ),
        Padding(2),
    )


_STATION_TAIL = Struct(
    Padding(8),
    "tip_headers" / Field(                                                                  # 21753-21822
        Int16ub[7][5], "headers of the five TIP minor frames", dims=["tip_frame", "tip_header_word"],
    ),
    "cpu_telemetry" / Field(                                                                # 21823-21882
        Bytes(6)[2][5], "CPU telemetry of the five TIP minor frames", dims=["tip_frame", "cpu", "cpu_byte"],
    ),
)


def _noaa_tail(pixels: int) -> Struct:
    """From GAC 3993, LAC 14921."""
    return Struct(
        Padding(8),
        "digital_b_update_flags" / Field(Int16ub, "update flags of the digital B telemetry"),
        "digital_b" / Field(Int16ub, "digital B telemetry"),
        Padding(12),
        "analog_update_flags" / Field(Int32ub, "update flags of the analog telemetry"),
        "analog" / Struct(*(name / Field(Int8ub, f"{name.replace('_', ' ')}, in counts") for name in ANALOG_TELEMETRY)),
        Padding(6),
        "cloud_mask_status" / Field(Int32ub, "status of the CLAVR cloud mask"),
        Padding(4),
        "cloud_mask_words" / Field(
            Int16ub[52 if pixels == GAC_PIXELS else 256], "CLAVR cloud mask, as stored", dims=["cloud_mask_word"],
        ),
    )
# fmt: on


@cache
def head_layout(dialect: Dialect) -> Layout:
    return Layout(_head(dialect), swapped=dialect.swapped)


@cache
def scan_layout(dialect: Dialect, video: Video, size: int) -> Layout:
    if size == STATION_BYTES:
        tail = _STATION_TAIL
    elif video.word_size == 10:
        tail = _noaa_tail(video.pixels)
    else:
        # No document at hand says where an unpacked record keeps its housekeeping.
        rest = Bytes(size - HEAD_BYTES - video.field.sizeof())
        tail = Struct(
            "after_video" / Field(rest, "the bytes after the video, as stored", dims=["after_video_byte"])
        )
    return Layout(
        Struct("_head" / _head(dialect), "counts" / video.field, "_tail" / tail), swapped=dialect.swapped
    )
