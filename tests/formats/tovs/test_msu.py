"""MSU against the guide's byte positions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tests.formats.tovs.support import (
    as_stored,
    blank_file,
    layout_codes,
    planck_temperature,
    put_at_byte,
    raised_flags,
    tbm,
)

# Each of the 112 halfwords holds 1000 more than its number in Table 4.3.2.1-4.
COUNTS = 1000 + np.arange(112).reshape(14, 8)
TELEMETRY = {
    0: "serial_number", 1: "t1_calibration_low", 2: "t2_calibration_low",
    8: "voltage_calibration_low", 9: "t1_calibration_high", 10: "t2_calibration_high",
    16: "voltage_calibration_high", 17: "other_1_temperature", 18: "other_2_temperature",
    24: "crystal_1_plus", 25: "local_oscillator_1_temperature", 26: "local_oscillator_2_temperature",
    32: "crystal_1_minus", 33: "local_oscillator_3_temperature", 34: "local_oscillator_4_temperature",
    40: "crystal_2_plus", 41: "dicke_load_1_temperature", 42: "dicke_load_2_temperature",
    48: "crystal_2_minus", 49: "dicke_load_3_temperature", 50: "dicke_load_4_temperature",
    56: "crystal_3_plus", 57: "target_1a_temperature", 58: "target_1b_temperature",
    64: "crystal_3_minus", 65: "target_2a_temperature", 66: "target_2b_temperature",
    72: "crystal_4_plus", 73: "antenna_1_bearing_temperature", 74: "antenna_2_bearing_temperature",
    80: "crystal_4_minus", 81: "motor_1_temperature", 82: "motor_2_temperature",
    88: "minus_15_volts", 89: "rf_chassis_1_temperature", 90: "rf_chassis_2_temperature",
    96: "plus_5_volts", 97: "programmer_1_temperature", 98: "programmer_2_temperature",
    104: "voltage_zero", 105: "programmer_3_temperature", 106: "programmer_4_temperature",
}  # fmt: skip


def msu_file(size=437, channels=None, real=0x8000, scans=4):
    records = blank_file(6, size, 25_600, scans=scans)
    words = (COUNTS[:13, np.add(channels, 2)] if channels else COUNTS) | real
    for record in records[1:]:
        put_at_byte(record, 12, "u1", 0x54)
        put_at_byte(record, 13, "i4", 1234)
        put_at_byte(record, 17, "i4", [(6000 + channel, 100 * channel) for channel in range(1, 5)])
        put_at_byte(record, 49, "i4", [(channel * 2**22, 2**30, 2**24, 2**25) for channel in range(1, 5)])
        put_at_byte(record, 113, "i2", [833, 56 * 128])
        put_at_byte(record, 117, "i2", [(-128 * pixel, 32 * pixel) for pixel in range(1, 12)])
        put_at_byte(record, 161, "u2", words)
        put_at_byte(record, 161 + 2 * words.size, "u1", [0x80 >> position for position in range(14)])
    return records


@pytest.mark.parametrize(
    ("size", "channels"),
    [
        (437, None),
        (440, None),
        (280, [1, 2, 3, 4]),
        (256, [1, 2, 4]),
        (228, [1, 4]),
        (204, [3]),
        (438, None),
        (254, [1, 2, 4]),
        (202, [3]),
    ],
)
def test_every_form(size, channels):
    present = np.array(channels or [1, 2, 3, 4])
    data = as_stored([tbm(present), *msu_file(size, channels)])
    assert (data.attrs["instrument"], data.attrs["scan_bytes"], layout_codes(data)) == ("MSU", size, [])
    assert data.counts.dims == ("scan", "pixel", "channel")
    assert_array_equal(data.channel, present)
    scan = data.isel(scan=2)
    assert scan.time == np.datetime64("1986-07-19T12:00:51.217")
    assert_array_equal(scan.counts, COUNTS[:11, present + 2])
    assert_array_equal(scan.space_counts, 1090 + present)
    assert_array_equal(scan.blackbody_counts, 1098 + present)
    assert_array_equal(scan.latitude, -np.arange(1, 12))
    assert_array_equal(scan.longitude, np.arange(1, 12) / 4)
    expected = {
        "scan_line_number": 3, "major_frame_counter": 5, "scan_sequence_counter": 4,
        "earth_location_delta": 1234, "satellite_altitude": 833, "edge_zenith_angle": 56,
    }  # fmt: skip
    assert {name: scan[name].item() for name in expected} == expected
    assert [raised_flags(byte)[0] for byte in scan.position_quality[:7]] == [
        "time_error", "missing_data", "dwell", "dacs_error", "scan_disabled", "scan_sequence_error",
        "mirror_sequence_error",
    ]  # fmt: skip

    counts = COUNTS[:11, present + 2].astype(float)
    normalised = present + counts + counts**2 / 2**20 + counts**3 / 2**31
    radiance = (6000 + present) / 2**30 * normalised + 100 * present / 2**22
    wavenumbers = np.array([1.6779, 1.7927, 1.8334, 1.9331])[present - 1]
    assert_allclose(scan.radiance, radiance, rtol=1e-6)
    assert_allclose(scan.brightness_temperature, planck_temperature(radiance, wavenumbers), atol=1e-3)


def test_telemetry_and_the_position_word():
    records = msu_file()
    put_at_byte(records[1], 161, "u2", 0xC000 | 1000)
    put_at_byte(records[1], 161 + 2 * 15, "u2", 0xB000 | 1 << 11 | 5 << 8 | 0xA7)
    scan = as_stored(records).isel(scan=0)
    assert {scan[f"{name}_counts"].item() - 1000: name for name in TELEMETRY.values()} == TELEMETRY
    assert_array_equal(scan.reference_counts, [1107, 1108, 1109, 1110])
    assert [scan[name][1] for name in ("scan_disabled", "line_count", "scan_angle_code")] == [1, 5, 0xA7]
    assert raised_flags(scan.word_flags[0]) == ["real_word", "first_word_of_scan"]
    assert raised_flags(scan.word_flags[15]) == ["real_word", "position_word", "zero_reference_disabled"]


def test_scan_quality_bits():
    names = [
        "fatal", "data_gap_precedes", "data_fill", "dwell", "time_error", "dacs_error", "no_earth_location",
        "earth_location_delta_exceeded", "insufficient_calibration_data", None, None, "scan_disabled",
        "scan_sequence_error", "mirror_sequence_error", None, None, "bit_sync_dropped", "frame_sync_word_error",
        "frame_sync_lock", "flywheeling", "bit_slippage", "tip_parity_error", "auxiliary_frame_sync_errors", None,
    ]  # fmt: skip
    records = msu_file(scans=24)
    for index, record in enumerate(records[1:]):
        put_at_byte(record, 9 + index // 8, "u1", 0x80 >> index % 8)
    data = as_stored(records)
    assert [raised_flags(word) for word in data.scan_quality] == [[name] if name else [] for name in names]
    assert np.flatnonzero(data.doubt_flags & 2).tolist() == [6]


def test_fill_and_all_zero_words_are_missing_but_the_extreme_counts_are_not():
    records = msu_file()
    put_at_byte(records[1], 161, "u2", [0x7FFF, 0, 0x8001, 0x7FFF, 0, 0x8FFF, 0x8000, 0x7FFF])
    put_at_byte(records[2], 161, "u2", [0] * 112)
    data = as_stored(records)
    assert_array_equal(data.counts[0, 0], [np.nan, np.nan, 4095, 0])
    assert_array_equal(data.radiance[0, 0].isnull(), [True, True, False, False])
    assert data.serial_number_counts[0].isnull() and data.line_count[0, 0].isnull()
    assert data.counts[1].isnull().all()


def test_a_copy_without_word_flags():
    records = msu_file(280, [1, 2, 3, 4], real=0)
    put_at_byte(records[1], 161, "u2", [0, 0x7FFF])
    assert_array_equal(as_stored(records).counts[0, 0], [0, np.nan, 1005, 1006])


def test_coefficients_that_were_not_computed():
    records = msu_file()
    put_at_byte(records[2], 25, "i4", [0, 0])
    data = as_stored(records)
    assert np.argwhere(data.radiance.isnull().any("pixel").values).tolist() == [[1, 1]]
    assert layout_codes(data) == ["not-calibrated"]
