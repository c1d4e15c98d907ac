"""ATOVS against the document's word numbers. No layout or writer of tapeio's makes these files."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from tapeio import TapeError
from tests.formats.tovs.support import as_stored, layout_codes, raised_flags

# Instrument code, words in a record, milliseconds a scan, pixels.
PRODUCTS = {
    "hirs": (5, 1664, 6400, 56),
    "amsua": (10, 768, 8000, 30),
    "amsub": (11, 1152, 2667, 90),
    "mhs": (12, 1152, 2667, 90),
    "1d": (5, 3968, 6400, 56),
}


def place(first):
    return {"latitude": (first, 2, 1e4), "longitude": (first + 1, 2, 1e4)}


def angles(first):
    names = ["satellite_zenith", "satellite_azimuth", "solar_zenith", "solar_azimuth"]
    return {f"{name}_angle": (first + index, 4, 100) for index, name in enumerate(names)}


# Each variable's first word, the words from one value to the next, and its scale.
AMSU_B = {
    "quality_indicator": (5, 1, 1), "scan_quality": (6, 1, 1), "channel_quality": (7, 1, 1),
    "amsu_b_mixer_temperature": (12, 1, 100), **place(15), **angles(195), "satellite_altitude": (555, 1, 10),
    "brightness_temperature": (558, 1, 100), "pixel_quality": (1008, 1, 1),
}  # fmt: skip
FIELDS = {
    "hirs": {
        "major_frame_count": (5, 1, 1), "quality_indicator": (6, 1, 1), "scan_quality": (7, 1, 1),
        "channel_quality": (8, 1, 1), "hirs_baseplate_temperature": (28, 1, 100), **place(31), **angles(143),
        "satellite_altitude": (367, 1, 10), "channel_20_raw": (1434, 1, 1), "pixel_quality": (1490, 1, 1),
    },
    "amsua": {
        "quality_indicator": (5, 1, 1), "scan_quality": (6, 1, 1), "channel_quality": (7, 1, 1),
        "amsu_a1_shelf_temperature": (22, 1, 100), "amsu_a2_shelf_temperature": (23, 1, 100), **place(26),
        **angles(86), "satellite_altitude": (206, 1, 10), "brightness_temperature": (209, 1, 100),
        "pixel_quality": (659, 1, 1),
    },
    "amsub": AMSU_B,
    "mhs": AMSU_B,
    "1d": {
        "quality_indicator": (5, 1, 1), "scan_quality": (6, 1, 1), "hirs_baseplate_temperature": (7, 1, 100),
        "amsu_a1_shelf_temperature": (8, 1, 100), "amsu_a2_shelf_temperature": (9, 1, 100),
        "amsu_b_mixer_temperature": (10, 1, 100), **place(13), "surface_height": (125, 2, 1),
        "surface_type": (126, 2, 1), **angles(237), "satellite_altitude": (461, 1, 10),
        "channel_20_raw": (483, 40, 1), "avhrr_raw": (2704, 1, 1), "pixel_quality": (3432, 1, 1),
        "preprocessing_quality": (3488, 7, 1), "preprocessing_surface_type": (3489, 7, 1),
        "surface_cost": (3490, 7, 100), "scattering_index": (3491, 7, 100),
        "precipitation_probability": (3492, 7, 100),
    },
}  # fmt: skip


def numbered(code, words, period, _pixels=None, scans=4):
    """Records whose words hold their own numbers. Column 0 is not stored, so that words count from 1."""
    records = np.tile(np.arange(words + 1), (scans + 1, 1))
    times = 3_600_001 + period * np.arange(scans)
    records[0, 6:20] = 1, 16, code, 8505, 6120, 777, 2003, 100, times[0], 778, 2003, 100, times[-1], scans
    records[1:, 1], records[1:, 2], records[1:, 3], records[1:, 4] = np.arange(1, scans + 1), 2003, 100, times
    return records


def read(records, order=">", **options):
    return as_stored(
        [b"SMC NSS " + records[:, 1:].astype(np.int64).astype(f"{order}i4").tobytes()[8:]], **options
    )


@pytest.mark.parametrize(("order", "named"), [(">", "big"), ("<", "little")])
@pytest.mark.parametrize("product", PRODUCTS)
def test_scan_words(product, order, named):
    options = {"hirs_order": "separate"} if product == "hirs" else {}
    data = read(numbered(*PRODUCTS[product]), order, **options)
    assert (data.attrs["byte_order"], data.sizes["pixel"], layout_codes(data)) == (
        named,
        PRODUCTS[product][3],
        [],
    )
    assert data.brightness_temperature.dims == ("scan", "pixel", "channel")
    scan = data.isel(scan=1)
    assert scan.scan_line_number == 2
    assert scan.time == np.datetime64("2003-04-10T01:00:00.001") + np.timedelta64(PRODUCTS[product][2], "ms")
    for name, (first, step, scale) in FIELDS[product].items():
        values = scan[name].values.ravel()
        assert_array_equal(values, (first + step * np.arange(values.size)) / scale, name)


@pytest.mark.parametrize(
    ("product", "options", "first", "step"),
    [
        ("hirs", {"hirs_order": "separate"}, 370, 19),
        ("hirs", {"hirs_order": "interleaved"}, 370, 20),
        ("1d", {}, 464, 40),
    ],
)
def test_temperatures_around_channel_20(product, options, first, step):
    temperatures = read(numbered(*PRODUCTS[product]), **options).brightness_temperature[0]
    expected = (first + step * np.arange(56)[:, None] + np.arange(max(step, 20))) / 100
    expected[:, 19] = np.nan
    assert_array_equal(temperatures, expected)


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize(
    ("product", "instrument"),
    [("hirs", "HIRS"), ("amsua", "AMSU-A"), ("amsub", "AMSU-B"), ("mhs", "MHS"), ("1d", "ATOVS")],
)
def test_general_header_words(product, instrument, order):
    attrs = read(numbered(*PRODUCTS[product]), order).attrs
    expected = {
        "creation_site": "SMC", "level_1b_site": "NSS", "format_version": 3, "format_version_year": 4,
        "format_version_day": 5, "header_records": 1, "platform": "NOAA-16", "instrument": instrument,
        "nominal_altitude_km": 850.5, "nominal_period_s": 6120, "start_orbit": 777, "end_orbit": 778,
        "start_time": "2003-04-10T01:00:00.001Z", "header_scan_count": 4, "missing_scan_count": 20,
        "end_time": f"{np.datetime64('2003-04-10T01:00:00.001') + np.timedelta64(3 * PRODUCTS[product][2], 'ms')}Z",
    }  # fmt: skip
    assert {name: attrs[name] for name in expected} == expected


@pytest.mark.parametrize(
    ("product", "first", "count"), [("hirs", 22, 19), ("amsua", 23, 15), ("amsub", 23, 5)]
)
def test_conversion_constants(product, first, count):
    data = read(numbered(*PRODUCTS[product]))
    words = first + 3 * np.arange(count)
    coarse = (product == "hirs") & (np.arange(1, count + 1) >= 13)
    assert_array_equal(data.central_wavenumber[:count], words / np.where(coarse, 1e5, 1e6))
    assert_array_equal(data.band_correction_offset[:count], (words + 1) / 1e6)
    assert_array_equal(data.band_correction_slope[:count], (words + 2) / 1e6)
    assert data.attrs["wmo_satellite_id"] == {"hirs": 81, "amsua": 68, "amsub": 38}[product]
    if product == "hirs":
        assert data.attrs["channel_20_solar_irradiance_w_per_m2"] == 79e-6
        assert data.attrs["channel_20_equivalent_width_per_cm"] == 80e-6
    else:
        assert data.attrs["antenna_correction_version"] == 21


def test_level_1d_header():
    records = numbered(*PRODUCTS["1d"])
    records[0, 22] = 0b111001
    data = read(records)
    names = [
        "mapping_method", "hirs_limb_correction", "hirs_cloud_correction", "amsu_a_limb_correction",
        "amsu_a_precipitation_test", "amsu_a_antenna_correction", "amsu_b_limb_correction",
        "amsu_b_precipitation_test", "amsu_b_antenna_correction", "amsu_a_scattering_threshold",
        "amsu_a_precipitation_threshold", "amsu_89_ghz_difference_threshold",
    ]  # fmt: skip
    assert [data.attrs[name] for name in names] == list(range(146, 158))
    assert (data.attrs["atovpp_version"], data.attrs["instruments_word"]) == (21, 57)
    assert (data.attrs["wmo_satellite_id"], data.attrs["batch_length_s"]) == (23, 145)
    assert data.attrs["instruments_present"] == "HIRS AMSU-A AMSU-B/MHS AVHRR"
    assert_array_equal(data.conversion_constants_raw.values.ravel(), np.arange(25, 145))
    assert data.central_wavenumber.sel(channel=[1, 13, 21]).values == pytest.approx([25e-6, 61e-5, 85e-6])
    assert data.instrument_channel.sel(channel=[20, 21, 35, 36]).values.tolist() == [20, 1, 15, 1]


def bad_channels(count):
    return {channel: f"channel_{channel}_bad" for channel in range(1, count + 1)}


@pytest.mark.parametrize(
    ("product", "name", "bits"),
    [
        ("amsua", "quality_indicator", {
            31: "do_not_use", 30: "time_sequence_error", 29: "data_gap_precedes", 28: "no_calibration",
            27: "no_earth_location", 26: "first_good_time_after_clock_update", 25: "instrument_status_changed",
        }),
        ("amsub", "scan_quality", {
            23: "bad_time_can_be_inferred", 22: "bad_time_cannot_be_inferred", 21: "time_discontinuity",
            20: "repeats_earlier_times", 15: "not_calibrated_bad_time", 14: "calibrated_with_fewer_scans",
            13: "not_calibrated_bad_prt_data", 12: "calibrated_with_marginal_prt_data",
            11: "some_channels_uncalibrated", 10: "not_calibrated_instrument_mode",
            9: "space_view_position_error", 8: "blackbody_view_position_error", 7: "not_located_bad_time",
            6: "location_questionable_time_code", 5: "location_marginally_reasonable",
            4: "location_unreasonable", 3: "location_questionable_antenna_position",
        }),
        ("hirs", "channel_quality", {
            5: "no_good_blackbody_counts", 4: "no_good_space_counts", 3: "no_good_prts",
            2: "some_bad_blackbody_counts", 1: "some_bad_space_counts", 0: "some_bad_prt_temperatures",
        }),
        *[
            (product, "pixel_quality", {30: "secondary_calibration", 0: "all_channels_missing", **bad_channels(count)})
            for product, count in (("hirs", 20), ("amsua", 15), ("amsub", 5))
        ],
        ("1d", "pixel_quality", {
            30: "secondary_calibration", 21: "hirs_cloud_test", 0: "any_hirs_channel_bad", **bad_channels(20),
        }),
        ("1d", "preprocessing_quality", {
            31: "surface_types_differ", 30: "amsu_a_secondary_calibration", 29: "amsu_b_secondary_calibration",
            28: "amsu_b_missing", 27: "amsu_a_cloud_test_failed", 26: "amsu_a_scattering_test_failed",
            25: "logistic_precipitation_test", 24: "grody_light_rainfall_test", 23: "amsu_89_ghz_mismatch",
            22: "surface_type_disagrees_with_map", 21: "too_few_amsu_matches",
            3: "avhrr_channel_3_is_albedo", 2: "cloud_test_on_hirs_grid",
            1: "scattering_test_on_hirs_grid", 0: "amsu_a_and_b_missing",
        }),
    ],
)  # fmt: skip
def test_flag_bits(product, name, bits):
    records = numbered(*PRODUCTS[product], scans=32)
    records[1:, FIELDS[product][name][0]] = 1 << np.arange(32)
    words = read(records)[name].isel(pixel=0, channel=0, missing_dims="ignore")
    assert [raised_flags(word) for word in words] == [[bits[bit]] if bit in bits else [] for bit in range(32)]


def test_the_moon_in_amsu_as_view_of_space():
    records = numbered(*PRODUCTS["amsua"])
    records[1, 6] = 1 << 19 | 1 << 16
    flags = raised_flags(read(records).scan_quality[0])
    assert set(flags) == {"moon_in_a2_space_view_corrected", "moon_in_a1_space_view_uncorrected"}


@pytest.mark.parametrize("product", PRODUCTS)
def test_missing_values_are_masked(product):
    records = numbered(*PRODUCTS[product])
    measured = {name: first for name, (first, *_) in FIELDS[product].items() if "quality" not in name}
    measured.pop("major_frame_count", None)
    records[1, list(measured.values())] = -999_999
    data = read(records, **({"hirs_order": "separate"} if product == "hirs" else {}))
    for name in measured:
        assert np.isnan(data[name].values.flat[0]) and np.isfinite(data[name][1].values.flat[0]), name


def test_places_that_are_none_are_masked_and_longitudes_wrap():
    records = numbered(*PRODUCTS["amsua"])
    records[1, 26:30] = 910_000, 0, 100_000, 3_500_000
    records[2, 26:86] = 0
    records[3, 5] = 1 << 27
    data = read(records)
    assert_array_equal(data.longitude[0, :2], [np.nan, -10])
    assert data.latitude.count("pixel").values.tolist() == [29, 0, 30, 30]
    assert (data.doubt_flags & 2).values[:3].all()
    assert layout_codes(data) == ["scan-unlocated", "location-impossible"]


@pytest.mark.parametrize(
    ("number", "platform"), [(1, "Metop-B"), (2, "Metop-A"), (19, "NOAA-19"), (99, "unknown")]
)
def test_satellites(number, platform):
    records = numbered(*PRODUCTS["mhs"])
    records[0, 7] = number
    assert read(records).attrs["platform"] == platform


@pytest.mark.parametrize("format", [None, "atovs"])
@pytest.mark.parametrize(
    ("shape", "what"), [((10, 1152, 8000), "AMSU-A Level 1d"), ((11, 3072, 2667), "AMSU-B Level 1d")]
)
def test_level_1d_on_a_microwave_grid_is_refused_by_name(shape, what, format):
    with pytest.raises(TapeError, match=what):
        read(numbered(*shape), format=format)


def test_msu_level_1c_is_refused_by_name():
    with pytest.raises(TapeError, match="MSU Level 1c"):
        read(numbered(6, 256, 25_600))
