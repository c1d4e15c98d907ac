"""The flag words and codes of ATOVS Level 1c and 1d, from NSMC's section 3.3 and "AAPP Data Formats"."""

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


def pixel_quality(channels: int) -> dict[int, str]:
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
