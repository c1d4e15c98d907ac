"""SSU against the guide's byte positions."""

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

GROUPS = 1000 + np.arange(32 * 30).reshape(32, 30)
GROUPS[:, 24:27] = 210, 2040, 3690
# Bytes 31-36 and 55-60 of each group, as (pixel, sample, channel).
SIGNAL = GROUPS[:, [15, 16, 17, 27, 28, 29]].reshape(8, 8, 3)
SHIFTS = {"right": 0, "left": 4}
# By the first byte in Table 4.2.2.1-4.
HOUSEKEEPING = {
    7: "space_port_temperature", 9: "earth_port_temperature", 11: "pmc_bulkhead_temperature",
    13: "detector_temperature", 15: "blackbody_space_side_temperature", 17: "blackbody_sun_side_temperature",
    19: "cell_temperature", 25: "baseplate_temperature", 27: "middle_bulkhead_temperature",
    29: "optics_baseplate_temperature", 37: "thermistor_reference", 39: "mirror_fine_position",
    41: "blackbody_point_temperature", 43: "pmc_amplitude", 49: "adc_calibration",
}  # fmt: skip


def ssu_file(size=2498, channels=None, justification="right", scans=4, beside=0):
    records = blank_file(7, size, 32_000, offset=2, scans=scans)
    words = (SIGNAL[..., np.subtract(channels, 1)] if channels else GROUPS) << SHIFTS[justification] | beside
    for record in records[1:]:
        put_at_byte(record, 1, "u1", [7, 7])
        put_at_byte(record, 14, "u1", 0x60)
        put_at_byte(record, 15, "i2", 2500)
        put_at_byte(record, 17, "i4", [(2**24, 10 * channel * 2**22) for channel in (1, 2, 3)])
        put_at_byte(record, 41, "i4", [(2**25, channel * 2**22) for channel in (1, 2, 3)])
        put_at_byte(record, 65, "i4", [(channel * 2**22, 2**30, 2**24, 2**25) for channel in (1, 2, 3)])
        put_at_byte(record, 113, "i2", [861, 40 * 128])
        put_at_byte(record, 117, "i2", [(64 * pixel, -128 * pixel) for pixel in range(1, 9)])
        put_at_byte(record, 149, "u2", words)
        put_at_byte(record, 149 + 2 * words.size, "u1", [0x80 >> group for group in range(31)] + [3])
    return records


@pytest.mark.parametrize("justification", SHIFTS)
@pytest.mark.parametrize(
    ("size", "channels"), [(2498, None), (2500, None), (564, [1, 2, 3]), (436, [2, 3]), (308, [2])]
)
def test_every_form(size, channels, justification):
    present = np.array(channels or [1, 2, 3])
    data = as_stored([tbm(present), *ssu_file(size, channels, justification)])
    assert (data.attrs["instrument"], data.attrs["scan_bytes"], layout_codes(data)) == ("SSU", size, [])
    assert data.attrs["ssu_justification"] == justification
    assert data.attrs["ssu_justification_evidence"] == (
        "unused bits of the signal" if channels else "check words"
    )
    assert data.counts.dims == ("scan", "pixel", "sample", "channel")
    scan = data.isel(scan=2)
    assert scan.time == np.datetime64("1986-07-19T12:01:04.017")
    assert_array_equal(scan.counts, SIGNAL[..., present - 1])
    assert_array_equal(scan.latitude, np.arange(1, 9) / 2)
    assert_array_equal(scan.longitude, -np.arange(1, 9))
    expected = {
        "spacecraft_code": 7, "data_set_code": 7, "scan_line_number": 3, "major_frame_counter": 6,
        "earth_location_delta": 2500, "satellite_altitude": 861, "edge_zenith_angle": 40,
    }  # fmt: skip
    assert {name: scan[name].item() for name in expected} == expected
    assert [raised_flags(byte)[0] for byte in scan.position_quality[:6]] == [
        "time_error", "missing_data", "dwell", "dacs_error", "scan_sequence_error", "mirror_sync_lost",
    ]  # fmt: skip
    assert scan.position_quality[31] == 3

    counts = SIGNAL[..., present - 1].astype(float)
    radiance = (present + counts + counts**2 / 2**20 + counts**3 / 2**31) / 32 + present
    wavenumbers = np.array([669.988, 669.628, 669.357])[present - 1]
    assert_allclose(scan.radiance, radiance, rtol=1e-6)
    assert_allclose(scan.brightness_temperature, planck_temperature(radiance, wavenumbers), atol=1e-4)


@pytest.mark.parametrize(("justification", "beside"), [("right", 0x9000), ("left", 9)])
def test_housekeeping_whatever_the_other_four_bits_hold(justification, beside):
    scan = as_stored(ssu_file(justification=justification, beside=beside)).isel(scan=0)
    for byte, name in HOUSEKEEPING.items():
        values = scan[f"{name}_counts"].values.reshape(32, -1)
        assert_array_equal(values, GROUPS[:, byte // 2 :][:, : values.shape[1]], name)
    assert_array_equal(scan.digital_words, GROUPS[:, :3] << SHIFTS[justification] | beside)
    assert_array_equal(scan.counts, SIGNAL)
    assert (scan.unused_bits == 9).all()


def test_manual_coefficients():
    auto, manual = (as_stored(ssu_file(), calibration=which).radiance for which in ("auto", "manual"))
    assert_allclose(manual, (auto - auto.channel) / 2 + 10 * auto.channel, rtol=1e-6)


def test_scan_quality_bits_and_calibration_views():
    names = [
        "fatal", "data_gap_precedes", "data_fill", "dwell", "time_error", "dacs_error", "no_earth_location",
        "earth_location_delta_exceeded", "insufficient_calibration_data", "space_view", "blackbody_view",
        "mirror_locked", "scan_sequence_error", "mirror_sync_lost", "adc_nonlinearity", None, "bit_sync_dropped",
        "frame_sync_word_error", "frame_sync_lock", "flywheeling", "bit_slippage", "tip_parity_error",
        "auxiliary_frame_sync_errors", None,
    ]  # fmt: skip
    records = ssu_file(scans=24)
    for index, record in enumerate(records[1:]):
        put_at_byte(record, 11 + index // 8, "u1", 0x80 >> index % 8)
    data = as_stored(records)
    assert [raised_flags(word) for word in data.scan_quality] == [[name] if name else [] for name in names]
    assert np.flatnonzero(data.brightness_temperature[:, 0, 0, 0].isnull()).tolist() == [9, 10]
    assert np.flatnonzero(data.calibration_view_counts[:, 0, 0, 0].notnull()).tolist() == [9, 10]
    meanings = data.scan_type.attrs["flag_meanings"].split()
    assert [meanings[code] for code in data.scan_type.values[8:11]] == ["earth", "space", "blackbody"]


@pytest.mark.parametrize("justification", SHIFTS)
def test_fill_is_missing(justification):
    records = ssu_file(justification=justification)
    put_at_byte(records[1], 149 + 60 * 5, "u2", [0xFFFF] * 30)
    data = as_stored(records)
    for name in ("counts", "radiance"):
        assert np.argwhere(data[name].isnull().any("channel").values).tolist() == [[0, 1, 2], [0, 1, 3]]
    assert data.detector_temperature_counts[0, 5].isnull() and layout_codes(data) == []


def test_an_unsettled_justification_is_said_and_can_be_chosen():
    records = ssu_file(564, [1, 2, 3], beside=0x9000)
    assert layout_codes(as_stored(records)) == ["ssu-justification"]
    data = as_stored(records, ssu_justification="right")
    assert_array_equal(data.counts[0], SIGNAL)
    assert layout_codes(data) == []


def test_a_choice_against_the_check_words_is_obeyed_with_a_warning():
    data = as_stored(ssu_file(), ssu_justification="left")
    assert_array_equal(data.counts[0], SIGNAL >> 4)
    assert layout_codes(data) == ["ssu-justification", "check-words"]


@pytest.mark.parametrize("code", [0x07, 0x70])
def test_scans_without_a_header_name_their_satellite(code):
    records = ssu_file()[1:]
    for record in records:
        put_at_byte(record, 2, "u1", code)
    assert as_stored(records).attrs["platform"] == "NOAA-9"
