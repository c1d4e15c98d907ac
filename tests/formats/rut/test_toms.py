"""RUT-T, word by word against tables 6.2 to 6.6 and C.3."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tapeio import TapeError
from tapeio.decoding import Doubt
from tests.formats.rut.support import (
    TOMS_TAPE,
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
SCENE_WORDS = 13 + 9 * np.arange(70).reshape(2, 35)
TABLE_C3 = bytes.fromhex("00090B0A0E0F0D0C1C141517161213 11191B1A1E1F1D1C3C3D3F3E3A3B3931333236 34")
HOUSEKEEPING = {
    649: ("chopper_motor_temperature", "scanner_motor_temperature"),
    650: ("analog_thermistor_bias", "analog_signal_ground"),
    651: ("elm_temperature", "calibration_lamp_temperature"),
    652: ("ac_supply", "elm_ac_supply"),
    653: (None, "housing_temperature"),
    654: ("thermistor_bias", "supply_12v"),
    655: ("supply_60v", "photomultiplier_temperature"),
    656: ("electrometer_temperature", "signal_ground"),
    657: ("elm_signal_ground", "elm_thermistor_bias"),
    658: ("elm_supply_12v", "chopper_motor_current"),
    659: ("elm_housing_temperature", "wall_gradient"),
    660: ("high_voltage", None),
}


def with_codes(codes, seconds=3600):
    made = data(TOMS_TAPE, seconds)
    for word, code in zip(SCENE_WORDS.ravel(), codes, strict=True):
        made[4 * (word + 2) - 1] = code
    return made


def sample(mantissa, exponent, gain):
    return mantissa << 5 | exponent << 2 | gain


def test_words_of_the_record():
    dataset = decode_records(
        TOMS_TAPE, set_words(numbered(TOMS_TAPE), 3, "hHhh4H", 0, 0xFFF5, 3, 2, 1, 2, 3, 0xF004)
    )
    assert_array_equal(dataset.time, np.array(["1978-11-26T01:00:00", "1978-11-26T01:00:08"], "M8[s]"))
    assert_array_equal(dataset.data_mode, [3, 2])
    assert_allclose(dataset.dsas_azimuth / DEGREES, [halfword_at(11), halfword_at(12)], 1e-6)
    assert_allclose(dataset.dsas_elevation / DEGREES, [halfword_at(11, 1), halfword_at(12, 1)], 1e-6)
    expected = {
        "block_number": 1, "record_id": 14, "orbit_number": 453, "day_of_year": 330, "sequence_number": 2,
        "data_quality_loss": 5, "data_flags": [1, 2, 3, 0xF004], "seconds_of_day": 3600,
        "subsatellite_latitude": halfword_at(8) * DEGREES, "subsatellite_longitude": halfword_at(8, 1) * DEGREES,
        "satellite_altitude": halfword_at(9), "nadir_angle": halfword_at(9, 1) * DEGREES,
        "solar_right_ascension": halfword_at(10) * DEGREES, "solar_declination": halfword_at(10, 1) * DEGREES,
        "major_frame_counter": halfword_at(666), "ecal_counter": halfword_at(666, 1),
    }  # fmt: skip
    expected |= {
        name: halfword_at(word, at)
        for word, names in HOUSEKEEPING.items()
        for at, name in enumerate(names)
        if name
    }
    for name, value in expected.items():
        assert_allclose(dataset[name], [value, value], 1e-6, err_msg=name)
    for name, words in {
        "spacecraft_status": (643, 649),
        "digital_b": (661, 664),
        "digital_a": (664, 666),
    }.items():
        assert_array_equal(dataset[name][1].values.ravel(), fullword_at(np.arange(*words)))


def test_words_of_the_scenes():
    dataset = decode_records(TOMS_TAPE, numbered(TOMS_TAPE))
    places = {
        "latitude": (0, 0, DEGREES), "longitude": (0, 1, DEGREES), "solar_zenith_angle": (1, 0, DEGREES),
        "view_angle": (1, 1, DEGREES), "relative_azimuth_angle": (2, 0, DEGREES), "terrain_pressure": (6, 0, 1),
        "surface_category": (6, 1, 1), "cloud_pressure": (7, 0, 1), "cloudiness": (7, 1, 1),
        "snow_ice_thickness": (8, 0, 0.1),
    }  # fmt: skip
    for name, (word, which, scale) in places.items():
        assert dataset[name].dims == ("scan", "pixel")
        expected = halfword_at(SCENE_WORDS + word, which) * scale
        if name == "cloudiness":
            expected = np.where(expected > 100, np.nan, expected)
        assert_allclose(dataset[name], expected, 1e-6, err_msg=name)
    assert_array_equal(dataset.screening_flag, halfword_at(SCENE_WORDS + 2, 1) >> 8)
    assert_array_equal(dataset.scanner_code, halfword_at(SCENE_WORDS + 2, 1) & 255)
    assert_array_equal(dataset.sample_word, halfword_at(SCENE_WORDS + 3)[..., None] + np.arange(6))
    assert_array_equal(dataset.wavelength, [380.014, 359.962, 339.861, 331.253, 317.512, 312.514])


def test_a_sample_is_always_split_and_never_converted_unasked():
    dataset = decode_records(
        TOMS_TAPE, set_words(data(TOMS_TAPE), 16, "4H", 0b1111_1010101_011_10, 0x0FE0, 0x001C, 0x0003)
    )
    assert dataset.mantissa.dims == ("scan", "pixel", "channel")
    assert_array_equal(dataset.mantissa[0, 0, :4], [85, 127, 0, 0])
    assert_array_equal(dataset.exponent[0, 0, :4], [3, 0, 7, 0])
    assert_array_equal(dataset.gain_code[0, 0, :4], [2, 0, 0, 3])
    assert_array_equal(dataset.sample_rank[0, 0, :4], [2048 + 384 + 85, 127, np.nan, 3072])
    assert "counts" not in dataset and "radiance" not in dataset


@pytest.mark.parametrize(
    ("formula", "mantissa", "exponent", "smallest"),
    [("a", 52, 4, 133), ("b", 60, 4, 5), ("c", 52, 5, 5), ("plain", 90, 5, 5)],
)
def test_each_formula_gives_the_2880_of_table_2_12(formula, mantissa, exponent, smallest):
    words = [0xF000 | sample(mantissa, exponent, gain) for gain in range(4)] + [
        sample(9, 7, 0),
        sample(5, 0, 0),
    ]
    dataset = decode_records(TOMS_TAPE, set_words(data(TOMS_TAPE), 16, "6H", *words), count_formula=formula)
    assert_array_equal(dataset.counts[0, 0], [2880] * 4 + [np.nan, smallest])
    per_count = np.array(
        [0.2971e-3, 6.6 * 0.3309e-3, 47.52 * 0.3381e-3, 342.144 * 0.3483e-3, 0.3731e-3, 0.3995e-3]
    )
    assert_allclose(dataset.radiance[0, 0], dataset.counts[0, 0] * per_count, 1e-6)
    assert dataset.counts.comment.startswith("Provisional") and dataset.radiance.comment.startswith(
        "Provisional"
    )


def test_an_unknown_formula_is_refused():
    with pytest.raises(TapeError, match="choose from a, b, c"):
        decode_records(TOMS_TAPE, data(TOMS_TAPE), count_formula="d")


def test_every_mode_is_read_and_only_the_earth_has_a_radiance():
    dataset = decode_records(
        TOMS_TAPE, *(data(TOMS_TAPE, record_id=each) for each in (9, 14, 15, 16, 17)), count_formula="a"
    )
    assert_array_equal(dataset.record_id[::2], [9, 14, 15, 16, 17])
    assert_array_equal(dataset.wavelength_uncertain[::2], [0, 0, 0, 1, 0])
    assert_array_equal(dataset.radiance.isnull()[::2, 0, 0], [0, 0, 0, 1, 1])
    assert dataset.counts.notnull().all()


def test_a_record_of_indeterminate_mode_with_no_id_is_kept():
    records = run_of(TOMS_TAPE, 4)
    records[1][2] = records[2][2] = 0
    result = read([blocks(TOMS_TAPE, records)])
    assert_array_equal(result.datasets[0].record_id[::2], [14, 0, 0, 14])
    assert "rut-record-id" in result.codes("warning") and not result.codes("error")


def test_fills():
    made = set_words(
        set_words(data(TOMS_TAPE), 13, "5h", -32767, -32767, -1, -1, -1),
        19,
        "5h",
        -7777,
        -7777,
        -1111,
        -7777,
        -7777,
    )
    dataset = decode_records(TOMS_TAPE, set_words(set_words(made, 666, "hh", -1, -1), 24, "h", -1))
    for name in """latitude longitude solar_zenith_angle view_angle relative_azimuth_angle terrain_pressure
        surface_category cloud_pressure cloudiness snow_ice_thickness""".split():  # noqa: SIM905
        assert np.flatnonzero(dataset[name].isnull().values).tolist() == [0], name
    assert np.flatnonzero(dataset.cloud_inversion.values).tolist() == [0]
    assert dataset.major_frame_counter.isnull().all() and dataset.ecal_counter.isnull().all()


def test_scanner_positions_of_a_normal_scan():
    dataset = decode_records(TOMS_TAPE, with_codes(TABLE_C3 * 2))
    assert_array_equal(dataset.scanner_position, [range(35)] * 2)
    assert not dataset.scanner_state.any()


def test_scanner_codes_that_are_no_scene():
    result = read([blocks(TOMS_TAPE, [with_codes(bytes.fromhex("372627243508FF1CFF").ljust(70, b"\0"))])])
    scan = result.datasets[0].isel(scan=0, pixel=slice(8))
    assert_array_equal(scan.scanner_position, [69, 104] + [np.nan] * 6)
    names = np.array(scan.scanner_state.flag_meanings.split())[scan.scanner_state.values]
    assert " ".join(names) == "stowed diffuser sector_1 sector_2 sector_3 unknown_code lost scene_8_or_22"
    assert "rut-scanner-code" in result.codes("warning")


def test_the_doubled_code_after_a_lost_one_is_told_by_the_next():
    codes = bytearray(TABLE_C3 * 2)
    codes[7] = codes[21] = 0xFF
    assert_array_equal(decode_records(TOMS_TAPE, with_codes(codes)).scanner_position[0, [8, 22]], [8, 22])


def test_the_doubled_code_is_followed_while_the_scanner_rests_on_it_but_not_over_a_gap():
    resting = [with_codes(b"\x1d" * 9 + b"\x1c" * 61), *(with_codes(b"\x1c" * 70) for _ in range(13))]
    whole = blocks(TOMS_TAPE, resting)
    assert (read([whole]).datasets[0].scanner_position[1:] == 22).all()
    positions = read([[whole[0], *whole[2:]]]).datasets[0].scanner_position
    assert (positions[1:10] == 22).all() and positions[10:].isnull().all()


def test_screening_flags_are_held_to_the_exponents():
    made = set_words(data(TOMS_TAPE), 16, "2H", sample(1, 7, 0), sample(2, 7, 1))
    assert "rut-screening-flag" in read([blocks(TOMS_TAPE, [made])]).codes("warning")
    assert (
        "rut-screening-flag" not in read([blocks(TOMS_TAPE, [set_words(made, 15, "hBB", 0, 2, 0)])]).codes()
    )


def test_known_errors_are_flagged_scan_by_scan():
    made = set_words(data(TOMS_TAPE), 12, "hh", 700, 700)
    for word in SCENE_WORDS[1]:
        set_words(made, word + 7, "hh", -7777, -7777)
    errors = decode_records(TOMS_TAPE, made).known_errors
    assert errors.flag_meanings == "dsas_elevation_copied first_year_cloud_data"
    assert errors.values.tolist() == errors.flag_masks.tolist()[::-1]


def test_first_and_last_records():
    opening = set_words(
        set_words(first(TOMS_TAPE), 8, "ihh8s", 3467, 5000, 0, "RUTTGEN ".encode("cp037")), 16, "i", 4000
    )
    closing = set_words(
        set_words(record(TOMS_TAPE, 52), 3, "hh", 0, 7), 7, "ihh18i", 9000, 5000, -10000, *range(9, 27)
    )
    for channel in range(22):  # IBM floats: 1, 0.5, -118.625, the channel's number plus 16, and 100
        words = 0x41100000, 0x40800000, 0xC276A000, 0x42100000 + (channel << 16), 0x42640000
        set_words(closing, 31 + 5 * channel, "5I", *words)
    result = read([blocks(TOMS_TAPE, run_of(TOMS_TAPE, 1), opening, closing)])
    (dataset,) = result.datasets
    attrs = dataset.attrs
    assert (attrs["first_record_program_name"], attrs["first_record_seconds_of_day"]) == ("RUTTGEN", 3467)
    assert (
        attrs["first_record_ascending_node_seconds_of_day"] == 4000
        and "first_record_file_number" not in attrs
    )
    assert (attrs["last_record_seconds_of_day"], attrs["last_record_file_number"]) == (9000, 7)
    counters = """ufo_records_read records_written records_with_io_error scans_with_power_off scans_with_mode_error
        scans_chopper_out_of_sync scans_scanner_out_of_sync scans_diffuser_moving scans_normal_scan
        scans_single_step scans_stowed scans_scan_off scans_view_diffuser scans_wavelength_calibration
        scans_electronic_calibration scans_diffuser_at_toms samples_with_bad_exponent scans_mercury_lamp_on"""
    assert [attrs[f"last_record_{name}"] for name in counters.split()] == list(range(9, 27))
    for name, value in {"count": 100, "minimum": -118.625, "mean": 1, "standard_deviation": 0.5}.items():
        assert_array_equal(dataset[f"summary_{name}"], [value] * 22)
    assert_array_equal(dataset.summary_maximum, 16 + np.arange(22))
    assert dataset.summary_name.values.tolist() == [
        name for names in HOUSEKEEPING.values() for name in names if name
    ]
    assert set(result.codes()) == {"rut-summary-count"} and not result.codes("error")


def test_angles_beyond_a_right_angle_are_missing():
    scans = decode_records(
        TOMS_TAPE, set_words(set_words(data(TOMS_TAPE), 10, "hh", 0, 20000), 14, "hh", 0, 20000)
    )
    assert scans.solar_declination.isnull().all() and scans.view_angle.isnull().sum() == 1
    assert (scans.doubt_flags == Doubt.IMPOSSIBLE_VALUE).all()


def test_one_scene_at_stow_costs_only_its_own_radiance():
    scans = decode_records(TOMS_TAPE, with_codes(b"\x37" + TABLE_C3[1:] + TABLE_C3), count_formula="a")
    assert np.flatnonzero(scans.radiance.isnull().any("channel").values).tolist() == [0]
    assert scans.doubt_flags.values.tolist() == [Doubt.NOT_EARTH_VIEW, 0]


@pytest.mark.parametrize("counted", [0, 1])
def test_a_level_scan_is_an_electronic_calibration_if_the_last_record_counts_any(counted):
    made = data(TOMS_TAPE)
    for word in SCENE_WORDS[0]:
        set_words(made, word + 3, "6H", *[sample(52, 4, 2)] * 6)
    closing = set_words(record(TOMS_TAPE, 52), 23, "i", counted)
    (scans,) = read([blocks(TOMS_TAPE, [made], closing=closing)], count_formula="a").datasets
    assert scans.radiance.isnull().values[:, 0, 0].tolist() == [counted, 0]
