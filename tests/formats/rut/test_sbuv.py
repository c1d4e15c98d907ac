"""RUT-S, word by word against tables 5.2 to 5.12."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tapeio.decoding import Doubt
from tests.formats.rut.support import (
    SBUV_TAPE,
    blocks,
    data,
    decode_records,
    first,
    fullword_at,
    halfword_at,
    numbered,
    read,
    record,
    run_of,
    set_words,
)

DEGREES = 180 / math.pi / 1e4
ANGLES = {
    7: ("subsatellite_latitude", "subsatellite_longitude"),
    8: (None, "nadir_angle"),
    9: ("solar_right_ascension", "solar_declination"),
    10: ("latitude", "longitude"),
    11: ("solar_zenith_angle", "solar_azimuth_angle"),
    12: ("view_angle", "relative_azimuth_angle"),
    13: ("dsas_azimuth", "dsas_elevation"),
}
ANGLES |= {word + 4: tuple(f"{name}_end" for name in ANGLES[word]) for word in range(10, 14)}
HOUSEKEEPING = {
    129: ("chopper_motor_temperature", "cam_motor_temperature"),
    130: ("diffuser_motor_temperature", "diffuser_plate_stow_temperature"),
    131: ("analog_thermistor_bias", "analog_signal_ground"),
    132: ("elm_temperature", "calibration_lamp_temperature"),
    133: ("ac_supply", "elm_ac_supply"),
    134: ("housing_temperature",),
    135: ("elm_signal_ground", "elm_thermistor_bias"),
    136: ("elm_supply_12v", "chopper_motor_current"),
    137: ("elm_housing_temperature", "wall_gradient"),
    138: ("signal_ground", "thermistor_bias"),
    139: ("supply_12v", "supply_60v"),
    140: ("reference_photodiode_temperature", "photometer_temperature"),
    141: ("electrometer_temperature", "photomultiplier_temperature"),
    142: ("high_voltage",),
}
GROUPS = {10: "step_scan", 11: "wavelength_calibration", 12: "cage_cam_scan_off", 13: "continuous_scan"}


@pytest.mark.parametrize("record_id", GROUPS)
def test_words_that_every_mode_has(record_id):
    made = set_words(
        set_words(numbered(SBUV_TAPE, record_id), 3, "hh4H", 0, 9, 1, 2, 3, 0xF004), 180, "I", 0xAFFF_FFFF
    )
    dataset = decode_records(SBUV_TAPE, made)
    scan = dataset.isel(scan=0)
    assert dataset.attrs["group"] == GROUPS[record_id]
    assert (scan.block_number, scan.record_id, scan.block_identifier) == (
        1,
        record_id,
        1 << 20 | record_id << 8,
    )
    assert (scan.orbit_number, scan.day_of_year, scan.sequence_number, scan.data_mode) == (453, 330, 2, 9)
    assert scan.data_flags.values.tolist() == [1, 2, 3, 0xF004]
    assert scan.seconds_of_day == 3600 and scan.time == np.datetime64("1978-11-26T01:00")
    assert scan.satellite_altitude == halfword_at(8)
    assert scan.data_quality_loss == 0xA
    for word, names in ANGLES.items():
        for which, name in enumerate(names):
            assert name is None or scan[name] == pytest.approx(halfword_at(word, which) * DEGREES)

    shifts = np.array([0, 27] if record_id < 12 else [27])
    for word, names in HOUSEKEEPING.items():
        for which, name in enumerate(names):
            assert_array_equal(scan[name].values.ravel(), halfword_at(word + shifts, which), name)
    for name, words in {
        "spacecraft_status": (123, 129),
        "digital_b": (143, 146),
        "digital_a": (146, 150),
    }.items():
        assert_array_equal(
            scan[name].values.ravel(), fullword_at(np.arange(*words) + shifts[:, None]).ravel()
        )


@pytest.mark.parametrize(("record_id", "count"), [(10, 12), (11, 5), (12, 16)])
def test_measurements(record_id, count):
    scan = decode_records(SBUV_TAPE, numbered(SBUV_TAPE, record_id)).isel(scan=0)
    words = 18 + 6 * np.arange(count)
    assert_array_equal(scan.range_counts, fullword_at(words[:, None] + [0, 1, 2]))
    assert_array_equal(scan.recommended_counts, fullword_at(words + 3) >> 8)
    assert_array_equal(scan.gain_range, fullword_at(words + 3) & 255)
    assert_array_equal(scan.photometer_counts, fullword_at(words + 4))
    assert_array_equal(scan.reference_counts, fullword_at(words + 5))


def test_words_of_the_one_frame_modes():
    cage, continuous = (
        decode_records(SBUV_TAPE, numbered(SBUV_TAPE, record_id)).isel(scan=0) for record_id in (12, 13)
    )
    assert (cage.major_frame_number, cage.calibration_range_code) == (fullword_at(177), fullword_at(178))
    assert_array_equal(continuous.samples, np.arange(halfword_at(18), halfword_at(118)))
    assert_array_equal(continuous.photometer_counts, fullword_at(np.arange(118, 134)))
    assert_array_equal(continuous.reference_counts, fullword_at(np.arange(134, 150)))
    assert continuous.major_frame_number == fullword_at(177)


def test_cloud_terrain_and_snow():
    made = set_words(data(SBUV_TAPE), 90, "4ih", 850, 3, 600, 45, 125)
    set_words(made, 95, "HBB" * 4, 300, 200, 64, 301, 160, 32, 302, 80, 16, 303, 40, 8)
    set_words(made, 99, "BBh12B", 0, 128, -28, 64, 128, 192, 32, 100, 200, 50, 25, 4, 240, 160, 80)
    scan = decode_records(SBUV_TAPE, made).isel(scan=0)
    assert (scan.terrain_pressure, scan.surface_category, scan.cloud_pressure, scan.cloudiness) == (
        850,
        3,
        600,
        45,
    )
    assert (scan.snow_ice_thickness, scan.snow_ice_thickness.units) == (12.5, "inch")
    assert_array_equal(scan.thir_population, [300, 301, 302, 303])
    assert_array_equal(scan.thir_mean_radiance_11_5um, [25, 20, 10, 5])
    assert_array_equal(scan.thir_mean_radiance_6_7um, [1, 0.5, 0.25, 0.125])
    assert (scan.thir_cirrus_radiance_6_7um, scan.terrain_height, scan.thir_surface_category) == (2, -28, 4)
    assert_array_equal(scan.thir_rms_radiance_11_5um, [1, 2, 3, 0.5])
    assert_allclose(scan.thir_rms_radiance_6_7um, [0.392, 0.784, 0.196, 0.098], 1e-6)
    assert_array_equal(scan.thir_boundary_radiance_11_5um, [30, 20, 10])


def test_fills():
    filled = set_words(data(SBUV_TAPE), 90, "4ih", -7777, -7777, -7777, -7777, -1)
    dataset = decode_records(SBUV_TAPE, filled, set_words(data(SBUV_TAPE), 92, "i", -1111))
    for name in (
        "terrain_pressure",
        "surface_category",
        "cloud_pressure",
        "cloudiness",
        "snow_ice_thickness",
    ):
        assert dataset[name][0].isnull(), name
    assert dataset.cloud_pressure[1].isnull()
    assert_array_equal(dataset.cloud_inversion, [0, 1])


@pytest.mark.parametrize(
    ("word", "stored", "degrees"),
    [
        (10, (-7777, -1111), (-44.5589, -6.3656)),
        (10, (-32767, -32767), (np.nan, np.nan)),
        (10, (-1, -1), (np.nan, np.nan)),
        (10, (-1, 5), (-0.0057, 0.0286)),
        (10, (15708, -31416), (90, -180)),
        (10, (15709, 31417), (np.nan, np.nan)),
        (11, (-1, 100), (np.nan, 0.573)),
        (11, (31416, -1), (180, -0.0057)),
        (17, (-1, -1), (np.nan, np.nan)),
    ],
)
def test_missing_angles(word, stored, degrees):
    dataset = decode_records(SBUV_TAPE, set_words(data(SBUV_TAPE), word, "hh", *stored))
    assert_allclose([dataset[name][0] for name in ANGLES[word]], degrees, atol=1e-4)


def test_radiance():
    made = data(SBUV_TAPE)
    for channel, (count, gain) in enumerate([(5242, 1), (70802, 2), (562, 3), (-7777, 7), (100, 0), (-3, 1)]):
        set_words(made, 21 + 6 * channel, "i", count << 8 | gain)
    set_words(set_words(made, 87, "i", 1000 << 8 | 2), 22, "i", 41394)
    scan = decode_records(SBUV_TAPE, made).isel(scan=0)
    expected = [100 * 0.4463e-4, 70802 * 0.5203e-4, 562 * 80.5 * 0.6188e-4, np.nan, np.nan, np.nan]
    assert_allclose(scan.radiance[:6], expected)
    assert scan.radiance[11] == pytest.approx(0.05102) and scan.radiance.units == "W cm-3 sr-1"
    assert scan.photometer_radiance[0] == pytest.approx(41394 * 0.1853e-2)
    assert_array_equal(scan.recommended_counts[:6], [5242, 70802, 562, np.nan, 100, -3])
    assert_array_equal(scan.gain_range[:4], [1, 2, 3, 7])
    assert_array_equal(scan.wavelength[[0, 11]], [339.892, 255.652])


def test_first_record():
    opening = set_words(
        first(SBUV_TAPE), 3, "hh16sihh", 0, 7, "TUE 18 OCT 78".ljust(16).encode("cp037"), 3467, 5000, -10000
    )
    set_words(opening, 10, "24si", "RUTSGEN 08/31/78VERS 03 ".encode("cp037"), 4000)
    attrs = read([blocks(SBUV_TAPE, run_of(SBUV_TAPE, 1), opening)]).datasets[0].attrs
    expected = {
        "orbit_number": 453, "day_of_year": 330, "sequence_number": 1, "file_number": 7,
        "job_date": "TUE 18 OCT 78", "seconds_of_day": 3467, "subsatellite_latitude": pytest.approx(28.64789),
        "subsatellite_longitude": pytest.approx(-57.29578), "program_name": "RUTSGEN",
        "program_date": "08/31/78", "program_version": "VERS 03", "ascending_node_seconds_of_day": 4000,
        "year": 78,
    }  # fmt: skip
    assert {name: attrs[f"first_record_{name}"] for name in expected} == expected


def test_last_record():
    closing = set_words(
        set_words(record(SBUV_TAPE, 51), 3, "hh", 0, 7), 7, "ihh24i", 9000, 5000, -10000, *range(9, 33)
    )
    for channel in range(26):  # IBM floats: 100, -118.625, the channel's number plus 16, 1 and 0.5
        words = 0x42640000, 0xC276A000, 0x42100000 + (channel << 16), 0x41100000, 0x40800000
        set_words(closing, 33 + 5 * channel, "5I", *words)
    result = read([blocks(SBUV_TAPE, run_of(SBUV_TAPE, 1), closing=closing)])
    (dataset,) = result.datasets
    counters = """ufo_records_read physical_records_written records_with_io_error frames_with_bad_power
        frames_with_mismatched_number frames_with_mode_error frames_chopper_out_of_sync frames_cam_out_of_sync
        frames_diffuser_moving frames_step_scan frames_continuous_scan frames_cage_cam frames_scan_off
        frames_cage_cam_scan_off frames_wavelength_calibration frames_electronic_calibration
        frames_diffuser_at_sbuv frames_mercury_lamp_on negative_values_by_gain overrange_values_by_gain"""
    assert_array_equal(
        np.hstack([dataset.attrs[f"last_record_{name}"] for name in counters.split()]), range(9, 33)
    )
    assert (dataset.attrs["last_record_seconds_of_day"], dataset.attrs["last_record_file_number"]) == (
        9000,
        7,
    )
    assert dataset.attrs["last_record_subsatellite_longitude"] == pytest.approx(-57.29578)
    for name, value in {"count": 100, "minimum": -118.625, "mean": 1, "standard_deviation": 0.5}.items():
        assert_array_equal(dataset[f"summary_{name}"], [value] * 26)
    maxima = dict(zip(dataset.summary_name.values, dataset.summary_maximum.values - 16, strict=True))
    for name, word in {
        "elm_temperature": 53,
        "housing_temperature": 63,
        "ac_supply": 78,
        "high_voltage": 158,
    }.items():
        assert maxima[name] == (word - 33) / 5
    assert set(maxima) == {name for names in HOUSEKEEPING.values() for name in names}
    assert set(result.codes()) == {"rut-summary-count"} and not result.codes("error")


def test_a_wrong_last_record_only_warns():
    closing = set_words(
        set_words(record(SBUV_TAPE, 51, orbit=453), 18, "i", 2), 33, "5I", *[0x41100000] * 3, 0x41200000, 0
    )
    result = read([blocks(SBUV_TAPE, run_of(SBUV_TAPE, 1), closing=closing)])
    assert result.codes() == result.codes("warning") == ["rut-summary-statistics"]


def test_modes_are_grouped_in_record_order():
    records = [
        data(SBUV_TAPE, 100 * index, record_id) for index, record_id in enumerate([13, 10, 13, 12, 10, 11])
    ]
    found = {
        each.attrs["group"]: each.sequence_number.values.tolist()
        for each in read([blocks(SBUV_TAPE, records)]).datasets
    }
    assert found == {
        "step_scan": [3, 6], "wavelength_calibration": [7], "cage_cam_scan_off": [5], "continuous_scan": [2, 4],
    }  # fmt: skip


def flagged(dataset, name):
    mask = np.atleast_1d(dataset.known_errors.flag_masks)[
        dataset.known_errors.flag_meanings.split().index(name)
    ]
    return np.flatnonzero(dataset.known_errors.values & mask).tolist()


def test_dsas_errors_by_table_4_1_and_by_symptom():
    records = [data(SBUV_TAPE, 55466 - 48 + 32 * index, day=311) for index in range(6)]
    set_words(records[3], 17, "hh", 700, 700)
    set_words(records[4], 13, "hh", -32767, -32767)
    result = read([blocks(SBUV_TAPE, records, day=311)])
    assert flagged(result.datasets[0], "dsas_elevation_copied") == [1, 3]
    assert "rut-dsas-elevation-copied" in result.codes("warning")


def test_high_voltage_of_one_volt():
    records = [set_words(set_words(data(SBUV_TAPE), 142, "h", 916), 169, "h", volts) for volts in (916, 1)]
    assert flagged(decode_records(SBUV_TAPE, *records), "high_voltage_wrong") == [1]


@pytest.mark.parametrize(
    ("day", "orbit", "expected"), [(307, 5180, [0]), (308, 5193, [0]), (308, 5194, []), (309, 5210, [])]
)
def test_first_year_cloud_data(day, orbit, expected):
    records = [
        set_words(data(SBUV_TAPE, day=day, orbit=orbit), 93, "i", cloudiness) for cloudiness in (40, -7777)
    ]
    (dataset,) = read(
        [blocks(SBUV_TAPE, records, first(SBUV_TAPE, 79, day=day, orbit=orbit), orbit=orbit)]
    ).datasets
    assert flagged(dataset, "first_year_cloud_data") == expected


def test_dropouts_are_runs_of_exactly_eight_zeros_even_across_records():
    samples = np.ones(800, int)
    samples[:208] = samples[250:257] = samples[300:309] = samples[396:404] = 0
    records = [
        set_words(data(SBUV_TAPE, 16 * index, 13), 18, "200H", *row)
        for index, row in enumerate(samples.reshape(4, 200))
    ]
    dataset = decode_records(SBUV_TAPE, *records)
    assert np.flatnonzero(dataset.sample_dropout.values).tolist() == [*range(200, 208), *range(396, 404)]
    assert flagged(dataset, "sample_dropout") == [1, 2]
    assert_array_equal(dataset.samples.values.ravel(), samples)


def step_scan(count, gain, **others):
    """Every channel has this count and gain range, but for `others`, such as c11=(40, 1)."""
    made = data(SBUV_TAPE)
    for channel in range(12):
        value, code = others.get(f"c{channel}", (count, gain))
        set_words(made, 21 + 6 * channel, "i", value << 8 | code)
    return made


@pytest.mark.parametrize(("count", "gain"), [(44685, 2), (562, 3), (70649, 2), (15055, 1), (25168, 1)])
def test_each_level_of_table_2_11_is_neither_earth_nor_sun(count, gain):
    scans = decode_records(SBUV_TAPE, step_scan(count, gain))
    assert scans.doubt_flags == Doubt.NOT_EARTH_VIEW
    assert scans.radiance.isnull().all() and scans.irradiance.isnull().all()


def test_darkness_is_the_earth_and_one_bright_count_is_not_the_sun():
    assert not decode_records(SBUV_TAPE, step_scan(30, 1)).doubt_flags.any()
    scans = decode_records(SBUV_TAPE, step_scan(30, 1, c11=(3400, 3)))
    assert scans.doubt_flags.all() and scans.irradiance.isnull().all()


def test_a_recommended_value_is_held_to_its_gain_range():
    made = step_scan(30, 1, c1=(30, 3))
    for channel in range(12):
        set_words(made, 18 + 6 * channel, "3i", 30, 1, 0)
    scans = decode_records(SBUV_TAPE, made)
    assert scans.doubt_flags == Doubt.CALIBRATION
    assert np.flatnonzero(scans.radiance.isnull().values).tolist() == [1]


def test_channel_times_and_an_unlisted_cloud_tape_category():
    scans = decode_records(SBUV_TAPE, set_words(data(SBUV_TAPE), 102, "B", 8))
    assert_allclose(scans.channel_time_offset[[0, 1, 11]], [0.88, 2.38, 17.38])
    assert scans.thir_surface_category.isnull().all() and "vacuum" in scans.wavelength.long_name


def test_only_whole_sweeps_of_the_continuous_scan_have_wavelengths():
    frames = [*range(14), *range(20, 26)]
    scans = decode_records(SBUV_TAPE, *(data(SBUV_TAPE, 16 * frame, 13) for frame in frames))
    assert_array_equal(scans.wavelength[:, 0], [np.nan, 160, 200, 240, 280, 320, 360] * 2 + [np.nan] * 6)
    assert scans.wavelength[6, -1] == 399.8 and scans.sample_time_offset[1] == 0.08
    assert np.flatnonzero(scans.unsampled.values).tolist() == [0, 7]
    assert "unsigned" in scans.samples.comment


def test_the_caged_cams_wavelength_is_stated():
    assert "408.8 nm" in decode_records(SBUV_TAPE, data(SBUV_TAPE, record_id=12)).attrs["comment"]
