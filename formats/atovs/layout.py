"""The records of ATOVS Level 1c and 1d: NSMC, "NOAA Polar Orbiter Data Formats", section 3.3,
and "AAPP Data Formats" (NWPSAF-MF-UD-003) where that is silent or wrong.

Comments give the documents' word numbers. A word is 4 bytes. Layouts are declared big-endian.
"""

from __future__ import annotations

from functools import cache
from typing import Any

from construct import Int32sb, Int32ub, Padding, Struct

from formats.atovs.detection import ProductKind
from tapeio.layout import Field, Layout, Text

QUALITY_INDICATOR = {
    31: "do_not_use",
    30: "time_sequence_error",
    29: "data_gap_precedes",
    28: "no_calibration",
    27: "no_earth_location",
    26: "first_good_time_after_clock_update",
    25: "instrument_status_changed",
}

SCAN_QUALITY = {
    23: "bad_time_can_be_inferred",
    22: "bad_time_cannot_be_inferred",
    21: "time_discontinuity",
    20: "repeats_earlier_times",
    15: "not_calibrated_bad_time",
    14: "calibrated_with_fewer_scans",
    13: "not_calibrated_bad_prt_data",
    12: "calibrated_with_marginal_prt_data",
    11: "some_channels_uncalibrated",
    10: "not_calibrated_instrument_mode",
    9: "space_view_position_error",
    8: "blackbody_view_position_error",
    7: "not_located_bad_time",
    6: "location_questionable_time_code",
    5: "location_marginally_reasonable",
    4: "location_unreasonable",
    3: "location_questionable_antenna_position",
}

AMSU_A_SCAN_QUALITY = SCAN_QUALITY | {
    19: "moon_in_a2_space_view_corrected",
    18: "moon_in_a1_space_view_corrected",
    17: "moon_in_a2_space_view_uncorrected",
    16: "moon_in_a1_space_view_uncorrected",
}

CHANNEL_QUALITY = {
    5: "no_good_blackbody_counts",
    4: "no_good_space_counts",
    3: "no_good_prts",
    2: "some_bad_blackbody_counts",
    1: "some_bad_space_counts",
    0: "some_bad_prt_temperatures",
}


def pixel_quality_bits(channels: int) -> dict[int, str]:
    """The Level 1c word for one field of view."""
    bad = {channel: f"channel_{channel}_bad" for channel in range(channels, 0, -1)}
    return {30: "secondary_calibration", **bad, 0: "all_channels_missing"}


PIXEL_QUALITY_1D = {
    30: "secondary_calibration",
    21: "hirs_cloud_test",
    **{channel: f"channel_{channel}_bad" for channel in range(20, 0, -1)},
    0: "any_hirs_channel_bad",
}

PREPROCESSING_QUALITY = {
    31: "surface_types_differ",
    30: "amsu_a_secondary_calibration",
    29: "amsu_b_secondary_calibration",
    28: "amsu_b_missing",
    27: "amsu_a_cloud_test_failed",
    26: "amsu_a_scattering_test_failed",
    25: "logistic_precipitation_test",
    24: "grody_light_rainfall_test",
    23: "amsu_89_ghz_mismatch",
    22: "surface_type_disagrees_with_map",
    21: "too_few_amsu_matches",
    3: "avhrr_channel_3_is_albedo",
    2: "cloud_test_on_hirs_grid",
    1: "scattering_test_on_hirs_grid",
    0: "amsu_a_and_b_missing",
}

SURFACE_TYPES = {0: "sea", 1: "coast", 2: "land"}

PREPROCESSING_SURFACE_TYPES = {
    1: "bare_young_ice",
    2: "dry_land",
    3: "dry_snow",
    4: "multi_year_ice",
    5: "sea",
    6: "wet_forest",
    7: "wet_land",
    8: "wet_snow",
    9: "desert",
}

MAPPING_METHODS = {1: "nearest neighbour", 2: "bilinear interpolation", 3: "spatial average"}

# NSMC prints bit 2 for AMSU-A. AAPP has bit 3.
INSTRUMENTS_PRESENT = {0: "HIRS", 1: "MSU", 3: "AMSU-A", 4: "AMSU-B/MHS", 5: "AVHRR"}


MISSING = -999999


def spare(words: int) -> Any:
    return Padding(4 * words)


def kelvin(description: str) -> Field:
    return Field(Int32sb, description, units="K", scale=0.01, fill=(MISSING, 0))


def degrees(description: str, scale: float, **attrs: Any) -> Field:
    return Field(Int32sb, description, units="degree", scale=scale, fill=MISSING, **attrs)


# Header records

GENERAL = Struct(
    "creation_site" / Text(4, "latin-1"),  # 1
    "level_1b_site" / Text(4, "latin-1"),  # 2
    "format_version" / Int32sb,  # 3
    "format_version_year" / Int32sb,  # 4
    "format_version_day" / Int32sb,  # 5
    "header_records" / Int32sb,  # 6
    "spacecraft_id" / Int32sb,  # 7
    "instrument_code" / Int32sb,  # 8
    "nominal_altitude_km" / Field(Int32sb, scale=0.1),  # 9
    "nominal_period_s" / Int32sb,  # 10
    "start_orbit" / Int32sb,  # 11
    "start_year" / Int32sb,  # 12
    "start_day_of_year" / Int32sb,  # 13
    "start_millisecond" / Int32sb,  # 14
    "end_orbit" / Int32sb,  # 15
    "end_year" / Int32sb,  # 16
    "end_day_of_year" / Int32sb,  # 17
    "end_millisecond" / Int32sb,  # 18, though NSMC names it otherwise in Level 1d
    "header_scan_count" / Int32sb,  # 19
    "missing_scan_count" / Int32sb,  # 20
)


def conversion(wavenumber_scales: list[float]) -> Field:
    constants = Struct(
        "central_wavenumber" / Field(Int32sb, "central wavenumber", units="cm-1", scale=wavenumber_scales),
        "band_correction_offset" / Field(Int32sb, "conversion constant c1", units="K", scale=1e-6),
        "band_correction_slope" / Field(Int32sb, "conversion constant c2", units="1", scale=1e-6),
    )
    return Field(constants[len(wavenumber_scales)], dims=["channel"])


HIRS_WAVENUMBER_SCALES = [1e-6] * 12 + [1e-5] * 7

HIRS_HEADER = Struct(
    "_general" / GENERAL,  # 1-20
    spare(1),  # 21
    "_conversion" / conversion(HIRS_WAVENUMBER_SCALES),  # 22-78
    "channel_20_solar_irradiance_w_per_m2" / Field(Int32sb, scale=1e-6),  # 79
    "channel_20_equivalent_width_per_cm" / Field(Int32sb, scale=1e-6),  # 80
    "wmo_satellite_id" / Int32sb,  # 81
)

AMSU_A_HEADER = Struct(
    "_general" / GENERAL,  # 1-20
    "antenna_correction_version" / Int32sb,  # 21
    spare(1),  # 22
    "_conversion" / conversion([1e-6] * 15),  # 23-67
    "wmo_satellite_id" / Int32sb,  # 68
)

AMSU_B_HEADER = Struct(
    "_general" / GENERAL,  # 1-20
    "antenna_correction_version" / Int32sb,  # 21
    spare(1),  # 22
    "_conversion" / conversion([1e-6] * 5),  # 23-37
    "wmo_satellite_id" / Int32sb,  # 38
)

LEVEL_1D_HEADER = Struct(
    "_general" / GENERAL,  # 1-20
    "atovpp_version" / Int32sb,  # 21
    "instruments_word" / Int32sb,  # 22
    "wmo_satellite_id" / Int32sb,  # 23
    spare(1),  # 24
    "conversion_constants_raw"  # 25-144
    / Field(
        Int32sb[3][40],
        "conversion constants as stored",
        dims=["channel", "constant"],
        comment="Wavenumber, c1 and c2, x 1e6; the wavenumbers of channels 13-19 x 1e5. "
        "Channel 20 has its solar irradiance and its width instead.",
    ),
    "batch_length_s" / Int32sb,  # 145
    "mapping_method" / Int32sb,  # 146
    "hirs_limb_correction" / Int32sb,  # 147
    "hirs_cloud_correction" / Int32sb,  # 148
    "amsu_a_limb_correction" / Int32sb,  # 149
    "amsu_a_precipitation_test" / Int32sb,  # 150
    "amsu_a_antenna_correction" / Int32sb,  # 151
    "amsu_b_limb_correction" / Int32sb,  # 152
    "amsu_b_precipitation_test" / Int32sb,  # 153
    "amsu_b_antenna_correction" / Int32sb,  # 154
    "amsu_a_scattering_threshold" / Int32sb,  # 155
    "amsu_a_precipitation_threshold" / Int32sb,  # 156
    "amsu_89_ghz_difference_threshold" / Int32sb,  # 157
)

# Parts of data records

SCAN_TIME = Struct(
    "scan_line_number" / Field(Int32sb, "scan line number"),
    "year" / Field(Int32sb, "year of the scan"),
    "day_of_year" / Field(Int32sb, "day of the year of the scan"),
    "millisecond_of_day" / Field(Int32sb, "millisecond of the day (UTC) of the scan"),
)


def quality(problems: dict[int, str] = SCAN_QUALITY) -> Struct:
    return Struct(
        "quality_indicator" / Field(Int32ub, "quality indicator", flags=QUALITY_INDICATOR),
        "scan_quality" / Field(Int32ub, "time, calibration and location problems", flags=problems),
    )


def channel_quality(channels: int) -> Field:
    return Field(Int32ub[channels], "calibration quality", dims=["channel"], flags=CHANNEL_QUALITY)


def location(pixels: int) -> Field:
    place = Struct("latitude" / degrees("latitude", 1e-4), "longitude" / degrees("longitude", 1e-4))
    return Field(place[pixels], dims=["pixel"])


def angles(pixels: int) -> Field:
    four = Struct(
        "satellite_zenith_angle" / degrees("local zenith angle", 0.01, standard_name="sensor_zenith_angle"),
        "satellite_azimuth_angle" / degrees("local azimuth angle", 0.01),
        "solar_zenith_angle" / degrees("solar zenith angle", 0.01, standard_name="solar_zenith_angle"),
        "solar_azimuth_angle" / degrees("solar azimuth angle", 0.01),
    )
    return Field(four[pixels], dims=["pixel"])


def temperatures(pixels: int, channels: int) -> Field:
    # 0 K is no measurement either: it is what a record holds before it is filled in.
    return Field(Int32sb[channels][pixels], scale=0.01, fill=(MISSING, 0))


def pixel_quality(pixels: int, bits: dict[int, str]) -> Field:
    return Field(Int32ub[pixels], "quality of the field of view", dims=["pixel"], flags=bits)


ALTITUDE = Field(Int32sb, "altitude above the reference ellipsoid", units="km", scale=0.1, fill=MISSING)

# Data records

HIRS_SCAN = Struct(
    "_time" / SCAN_TIME,  # 1-4
    "major_frame_count" / Field(Int32sb, "major frame count"),  # 5
    "_quality" / quality(),  # 6-7
    "channel_quality" / channel_quality(20),  # 8-27
    "hirs_baseplate_temperature" / kelvin("HIRS baseplate temperature"),  # 28
    spare(2),  # 29-30
    "_location" / location(56),  # 31-142
    "_angles" / angles(56),  # 143-366
    "satellite_altitude" / ALTITUDE,  # 367
    spare(2),  # 368-369
    "_temperatures" / temperatures(56, 20),  # 370-1489, in one of two orders: see hirs_order.py
    "pixel_quality" / pixel_quality(56, pixel_quality_bits(20)),  # 1490-1545
    spare(119),  # 1546-1664
)

AMSU_A_SCAN = Struct(
    "_time" / SCAN_TIME,  # 1-4
    "_quality" / quality(AMSU_A_SCAN_QUALITY),  # 5-6
    "channel_quality" / channel_quality(15),  # 7-21
    "amsu_a1_shelf_temperature" / kelvin("AMSU-A1 RF shelf temperature"),  # 22
    "amsu_a2_shelf_temperature" / kelvin("AMSU-A2 RF shelf temperature"),  # 23
    spare(2),  # 24-25
    "_location" / location(30),  # 26-85
    "_angles" / angles(30),  # 86-205
    "satellite_altitude" / ALTITUDE,  # 206
    spare(2),  # 207-208
    "_temperatures" / temperatures(30, 15),  # 209-658
    "pixel_quality" / pixel_quality(30, pixel_quality_bits(15)),  # 659-688
    spare(80),  # 689-768
)

AMSU_B_SCAN = Struct(
    "_time" / SCAN_TIME,  # 1-4
    "_quality" / quality(),  # 5-6
    "channel_quality" / channel_quality(5),  # 7-11
    "amsu_b_mixer_temperature" / kelvin("AMSU-B mixer or MHS instrument temperature"),  # 12
    spare(2),  # 13-14
    "_location" / location(90),  # 15-194
    "_angles" / angles(90),  # 195-554
    "satellite_altitude" / ALTITUDE,  # 555
    spare(2),  # 556-557
    "_temperatures" / temperatures(90, 5),  # 558-1007
    "pixel_quality" / pixel_quality(90, pixel_quality_bits(5)),  # 1008-1097
    spare(55),  # 1098-1152
)

SURFACE = Struct(
    "surface_height" / Field(Int32sb, "surface height", units="m", fill=MISSING),
    "surface_type" / Field(Int32sb, "surface type from the map", codes=SURFACE_TYPES, fill=MISSING),
)

PREPROCESSING = Struct(
    "preprocessing_quality" / Field(Int32ub, "pre-processing quality", flags=PREPROCESSING_QUALITY),
    "preprocessing_surface_type"
    / Field(Int32sb, "surface type from AMSU-A", codes=PREPROCESSING_SURFACE_TYPES, fill=MISSING),
    "surface_cost" / Field(Int32sb, "cost function of the surface type", units="1", scale=0.01, fill=MISSING),
    "scattering_index"
    / Field(
        Int32sb,
        "scattering index: estimated less observed AMSU-A channel 15",
        units="K",
        units_metadata="temperature: difference",
        scale=0.01,
        fill=MISSING,
    ),
    "precipitation_probability"
    / Field(Int32sb, "logistic precipitation probability", units="1", scale=0.01, fill=MISSING),
    "preprocessing_spare" / Field(Int32sb[2], "spare pre-processing words", dims=["spare_word"]),
)

LEVEL_1D_SCAN = Struct(
    "_time" / SCAN_TIME,  # 1-4
    "_quality" / quality(),  # 5-6
    "hirs_baseplate_temperature" / kelvin("HIRS baseplate temperature"),  # 7
    "amsu_a1_shelf_temperature" / kelvin("AMSU-A1 RF shelf temperature"),  # 8
    "amsu_a2_shelf_temperature" / kelvin("AMSU-A2 RF shelf temperature"),  # 9
    "amsu_b_mixer_temperature" / kelvin("AMSU-B mixer temperature, from the nearest scan"),  # 10
    spare(2),  # 11-12
    "_location" / location(56),  # 13-124
    "_surface" / Field(SURFACE[56], dims=["pixel"]),  # 125-236
    "_angles" / angles(56),  # 237-460
    "satellite_altitude" / ALTITUDE,  # 461
    spare(2),  # 462-463
    "_temperatures" / temperatures(56, 40),  # 464-2703
    "avhrr_raw"  # 2704-3431
    / Field(
        Int32sb[13][56],
        "AVHRR words as stored",
        dims=["pixel", "avhrr_word"],
        fill=MISSING,
        comment="AAPP has two sets of meanings, and the file does not say which. In both, word 1 is the "
        "clear pixels in %, and 12 and 13 are channel 4's deviation over all and over clear pixels, in K x 100.",
    ),
    "pixel_quality" / pixel_quality(56, PIXEL_QUALITY_1D),  # 3432-3487
    "_preprocessing" / Field(PREPROCESSING[56], dims=["pixel"]),  # 3488-3879
    spare(89),  # 3880-3968
)

_RECORDS = {
    "hirs-1c": (HIRS_HEADER, HIRS_SCAN),
    "amsua-1c": (AMSU_A_HEADER, AMSU_A_SCAN),
    "amsub-1c": (AMSU_B_HEADER, AMSU_B_SCAN),
    "mhs-1c": (AMSU_B_HEADER, AMSU_B_SCAN),
    "atovs-1d": (LEVEL_1D_HEADER, LEVEL_1D_SCAN),
}


@cache
def header_layout(kind: ProductKind, byte_order: str) -> Layout:
    """The start of the header record, whose other words are spare."""
    return Layout(_RECORDS[kind.name][0], swapped=byte_order == "little")


@cache
def scan_layout(kind: ProductKind, byte_order: str) -> Layout:
    return Layout(_RECORDS[kind.name][1], swapped=byte_order == "little")
