"""HIRS/2 against the guide's byte positions and worked examples."""

import gzip

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from formats.tovs.words import HIRS_CHECK_WORDS
from tapeio import TapeError
from tests.formats.tovs.support import (
    CODE_WORDS,
    HIRS_ORDER,
    NOAA_12,
    as_stored,
    hirs_counts,
    hirs_file,
    hirs_tbm,
    layout_codes,
    planck_temperature,
    put_at_byte,
    raised_flags,
    signed,
    tbm,
)
from tests.support import shared

EVERY = list(range(1, 21))
CONVENTIONS = ["twos-complement", "sign-magnitude"]


def frame(number):
    return 965 + 44 * number


def auto(channel):
    return 257 + 12 * HIRS_ORDER.index(channel)


@pytest.mark.parametrize("year", [1986, 2003])
@pytest.mark.parametrize("size", [4253, 4256])
def test_either_length_in_any_year(size, year):
    data = as_stored(hirs_file(size, spacecraft=3, year=year))
    assert (data.attrs["scan_bytes"], data.attrs["platform"], layout_codes(data)) == (size, "NOAA-14", [])
    assert data.channel.values.tolist() == EVERY
    assert_array_equal(data.counts[3], hirs_counts(EVERY))
    assert_array_equal(data.latitude[3], np.arange(1, 57))
    assert_array_equal(data.longitude[3], -np.arange(1, 57) / 2)
    assert data.time[1] == np.datetime64(f"{year}-07-19T12:00:06.417")


def test_scan_fields():
    records = hirs_file()
    put_at_byte(records[1], 12, "u1", 0x63)
    put_at_byte(records[1], 13, "i4", -70_000)
    put_at_byte(records[1], 737, "i2", [854, 59 * 128 + 32])
    put_at_byte(records[1], frame(9), "u4", 10 << 24 | 21 << 19 | 45 << 13 | 9 << 7 | 1 << 6)
    put_at_byte(records[1], frame(61), "u4", 156 << 24 | 61 << 7)
    put_at_byte(records[1], frame(63) + 4, "i2", [8000, 5 << 8 | 0x9F, 0xB4])
    scan = as_stored(records).isel(scan=0)
    expected = {
        "scan_line_number": 1, "major_frame_counter": 6, "scan_sequence_counter": 3,
        "earth_location_delta": -70_000, "satellite_altitude": 854, "edge_zenith_angle": 59.25,
        "line_count": 8000, "serial_number": 5, "command_status_1": 0x9F, "command_status_2": 0xB4,
    }  # fmt: skip
    assert {name: scan[name].item() for name in expected} == expected
    status = ["encoder_position", "electronic_calibration_level", "channel_1_period_monitor"]
    status += ["element_number", "filter_in_sync"]
    assert [scan[name][9].item() for name in status] == [10, 21, 45, 9, 1]
    assert [scan[name][61].item() for name in status] == [156, 0, 0, 61, 0]


HOUSEKEEPING = [
    "scan_mirror_temperature", "primary_telescope_temperature", "secondary_telescope_temperature",
    "baseplate_temperature", "electronics_temperature", "patch_temperature", "scan_motor_temperature",
    "filter_motor_temperature", "adc_zero_volts", "patch_control_power", "scan_motor_current",
    "filter_motor_current", "plus_15_volts", "minus_15_volts", "plus_7_5_volts", "minus_7_5_volts",
    "plus_10_volts", "plus_5_volts", "analog_ground_1", "analog_ground_2",
]  # fmt: skip


@pytest.mark.parametrize("convention", CONVENTIONS)
@pytest.mark.parametrize(("channels", "start"), [(None, 3429), (HIRS_ORDER, 3205), ([4, 9], 1189)])
def test_telemetry_in_every_form(channels, start, convention):
    records = hirs_file(channels=channels, convention=convention)
    words = np.arange(7 * 20).reshape(7, 20) - 70
    for index, row in enumerate(words):
        put_at_byte(records[1], start + 44 * index + 4, "i2", signed(row, convention))
    put_at_byte(records[1], start + 8 * 44, "u1", np.arange(64))
    scan = as_stored([hirs_tbm(channels or EVERY, "T"), *records]).isel(scan=0)
    assert_array_equal(scan.positive_calibration_counts.sel(instrument_channel=HIRS_ORDER), words[0])
    assert_array_equal(scan.negative_calibration_counts.sel(instrument_channel=HIRS_ORDER), words[1])
    for name, row in zip(["warm_target", "cold_target", "filter_housing"], words[2:5], strict=True):
        assert_array_equal(scan[f"{name}_temperature_counts"], row.reshape(4, 5))
    names = [
        "patch_expanded_temperature",
        "first_stage_temperature",
        "filter_housing_current",
        "calibration_dac",
    ]
    assert_array_equal([scan[f"{name}_counts"] for name in names], words[5].reshape(4, 5))
    assert_array_equal([scan[f"{name}_counts"] for name in HOUSEKEEPING], words[6])
    assert_array_equal(scan.check_word_counts, CODE_WORDS)
    assert_array_equal(scan.position_quality, np.arange(64))
    assert scan.encoder_position[:56].isnull().all() == bool(channels)


def test_quality_bits():
    names = [
        "fatal", "time_error", "data_gap_precedes", "dwell", "data_fill", "dacs_error", None, None,
        "mirror_locked", "mirror_position_error", "mirror_reposition", "filter_sync_error", "scan_pattern_error",
        "insufficient_calibration_data", "no_earth_location", "earth_location_delta_exceeded",
        "bit_sync_dropped", "frame_sync_word_error", "frame_sync_lock", "flywheeling", "bit_slippage",
        "tip_parity_error", "auxiliary_frame_sync_errors", None,
    ]  # fmt: skip
    records = hirs_file(scans=24)
    for index, record in enumerate(records[1:]):
        put_at_byte(record, 9 + index // 8, "u1", 0x80 >> index % 8)
        put_at_byte(record, 3781, "u1", [0x80 >> bit for bit in range(8)])
    data = as_stored(records)
    assert [raised_flags(word) for word in data.scan_quality] == [[name] if name else [] for name in names]
    assert [raised_flags(byte)[0] for byte in data.position_quality[0, :8]] == [
        "time_error", "missing_data", "dwell", "dacs_error", "mirror_locked", "mirror_position_error", "slew",
        "parity_bit",
    ]  # fmt: skip
    assert set(layout_codes(data)) == {"scan-unlocated", "scan-fatal", "not-earth-view", "scan-marked"}


def test_calibration_scales_then_normalises():
    records = hirs_file(spacecraft=NOAA_12, year=1992)
    put_at_byte(records[1], auto(3), "i4", [2**24, -(2**25), 20 * 2**22])
    put_at_byte(records[1], 497 + 12 * HIRS_ORDER.index(3), "i4", [3 * 2**22, 2**29, 2**30])
    data = as_stored(records).isel(scan=0, pixel=0)
    normalised = 3 - 700 / 2 + 700**2 / 2**14
    radiance = normalised**2 / 2**20 - normalised / 32 + 20
    assert_allclose(data.radiance.sel(channel=3), radiance, rtol=1e-6)
    # NOAA-12 channel 3, from the guide's Table 1.4.8-2
    expected = (planck_temperature(radiance, 690.01) - 0.019) / 0.99989
    assert_allclose(data.brightness_temperature.sel(channel=3), expected, atol=1e-4)
    assert data.albedo == 320 - 1000 / 8
    assert data.radiance.sel(channel=20).isnull() and data.brightness_temperature.sel(channel=20).isnull()


def test_manual_coefficients_on_request():
    records = hirs_file()
    put_at_byte(records[1], 17 + 12 * HIRS_ORDER.index(8), "i4", [0, -(2**28), 10 * 2**22])
    assert as_stored(records).radiance.sel(channel=8)[0, 0] == 308 + 200 / 8
    data = as_stored(records, calibration="manual")
    assert data.radiance.sel(channel=8)[0, 0] == 10 + 200 / 4
    assert data.radiance.count() == 56
    assert (data.attrs["calibration"], layout_codes(data)) == ("manual", ["not-calibrated"])


@pytest.mark.parametrize(
    ("spacecraft", "year", "channel", "stored", "right"),
    [
        (5, 1992, 1, -11, -2059), (5, 1992, 1, -511, -2047), (5, 1992, 2, -38, -550), (5, 1992, 2, 95, 607),
        (5, 1992, 1, 200, 1736), (5, 1992, 2, 200, 200), (5, 1992, 3, 95, 95),
        (2, 1980, 1, 95, 607), (4, 1982, 1, 95, 607), (6, 1984, 1, 95, 607), (8, 1988, 1, -38, -550),
        (1, 1990, 1, 95, 607), (2, 1993, 1, 95, 607), (3, 1996, 1, 199, 711), (3, 1996, 1, -200, -200),
        (3, 1996, 2, 95, 95), (7, 1986, 1, 95, 95), (1, 1979, 1, 95, 95),
    ],
)  # fmt: skip
def test_truncated_intercepts_are_mended(spacecraft, year, channel, stored, right):
    records = hirs_file(spacecraft=spacecraft, year=year)
    put_at_byte(records[1], auto(channel) + 8, "i4", stored * 2**22)
    data = as_stored(records).isel(scan=0, pixel=0).sel(channel=channel, instrument_channel=channel)
    assert (data.auto_intercept, data.applied_intercept) == (stored, right)
    assert data.radiance == right - data.counts / 8


@pytest.mark.parametrize("byte", [257, 497])
def test_a_set_that_was_not_computed_is_not_mended_into_a_value(byte):
    records = hirs_file(spacecraft=NOAA_12, year=1992)
    put_at_byte(records[2], byte, "i4", [0, 0, 0])
    data = as_stored(records)
    assert data.radiance[1].sel(channel=1).isnull().all()
    assert data.radiance.count() == (4 * 19 - 1) * 56
    assert layout_codes(data) == ["not-calibrated"]


@pytest.mark.parametrize("convention", CONVENTIONS)
def test_fill_is_missing(convention):
    records = hirs_file(convention=convention)
    for number in (5, 58, 63):
        put_at_byte(records[1], frame(number), "i2", [0x7FFF] * 22)
    data = as_stored(records)
    for name in ("counts", "radiance", "brightness_temperature", "albedo"):
        assert data[name][0, 5].isnull().all() and data[name][0, 4].notnull().any()
    assert data.warm_target_temperature_counts[0].isnull().all() and data.line_count[0].isnull()
    assert np.flatnonzero(data.encoder_position[0].isnull()).tolist() == [5, 58, 63]
    assert layout_codes(data) == []


def test_calibration_views_are_not_earth_scenes():
    records = hirs_file()
    for scan_type, record in enumerate(records[1:]):
        put_at_byte(record, 9, "u1", scan_type)
    data = as_stored(records)
    assert data.scan_type.values.tolist() == [0, 1, 2, 3]
    assert data.scan_type.attrs["flag_meanings"] == "earth space cold_blackbody warm_blackbody"
    for name in ("radiance", "brightness_temperature", "albedo"):
        assert data[name][0].notnull().any() and data[name][1:].isnull().all()
    assert data.calibration_view_counts[0].isnull().all()
    assert_array_equal(data.calibration_view_counts[1:], [hirs_counts(EVERY)] * 3)


@pytest.mark.parametrize("convention", CONVENTIONS)
@pytest.mark.parametrize("channels", [None, HIRS_ORDER, [1, 2], [15]])
def test_check_words_give_the_sign_convention(channels, convention):
    data = as_stored([hirs_tbm(channels or EVERY, "T"), *hirs_file(channels=channels, convention=convention)])
    assert_array_equal(data.counts[0], hirs_counts(sorted(channels or EVERY)))
    assert (data.attrs["sign_convention"], data.attrs["sign_convention_evidence"]) == (
        convention,
        "check words",
    )
    assert layout_codes(data) == []


def test_check_words_as_the_guide_prints_them_pass_and_others_warn():
    records = hirs_file()
    for record in records[1:]:
        put_at_byte(record, frame(63) + 14, "i2", [-1552, -1882, -1631, -1141, -1125, -3655])
    assert layout_codes(as_stored(records)) == []
    put_at_byte(records[2], frame(63) + 10, "i2", 3874)
    assert layout_codes(as_stored(records)) == ["check-words"]


def test_check_words_are_those_of_a_real_instrument():
    data = gzip.decompress(shared("data/noaa/NSS.HIRX.NK.D03095.S1147.E1333.B2543435.WI.gz").read_bytes())
    scans = np.frombuffer(data[len(data) % 4608 + 4608 :], ">i2").reshape(-1, 2304)
    words = scans[:, 728 + 63 * 24 + 5 :][:, :17]
    assert (words == HIRS_CHECK_WORDS).all(axis=1).mean() > 0.99


@pytest.mark.parametrize("convention", CONVENTIONS)
def test_without_check_words_the_counts_decide(convention):
    records = hirs_file(convention=convention)
    for record in records[1:]:
        put_at_byte(record, frame(63), "i2", [0x7FFF] * 22)
    data = as_stored(records)
    assert_array_equal(data.counts[0], hirs_counts(EVERY))
    assert data.attrs["sign_convention_evidence"] == "range of the counts"


def test_a_copy_that_rewrote_only_the_scene():
    records = hirs_file(channels=HIRS_ORDER)
    for record in records[1:]:
        put_at_byte(record, 965, "i2", signed(hirs_counts(HIRS_ORDER), "sign-magnitude"))
    data = as_stored(records)
    assert_array_equal(data.counts[0], hirs_counts(EVERY))
    assert_array_equal(data.check_word_counts[0], CODE_WORDS)
    assert layout_codes(data) == ["sign-convention"]


def test_an_unsettled_convention_is_said_and_can_be_chosen():
    records = hirs_file(channels=[15])
    for record in records[1:]:
        put_at_byte(record, 965 + 112 + 7 * 44, "i2", [0x7FFF] * 22)
    assert layout_codes(as_stored(records, channels=[15])) == ["sign-convention"]
    data = as_stored(records, channels=[15], sign_convention="sign-magnitude")
    assert (data.counts[0, 0, 0], layout_codes(data)) == (-500, [])


def test_an_impossible_count_gives_no_radiance():
    records = hirs_file()
    put_at_byte(records[3], frame(0) + 4, "i2", -9000)
    data = as_stored(records)
    assert data.counts[2, 0, 0] == -9000 and data.radiance[2, 0, 0].isnull()
    assert layout_codes(data) == ["count-range"]


@pytest.mark.parametrize("channels", [[2, 8, 20], [17], list(range(2, 21))])
def test_selected_channels_keep_their_own_coefficients(channels):
    records, full = hirs_file(channels=channels), as_stored(hirs_file()).sel(channel=channels)
    for data in (
        as_stored([hirs_tbm(channels), *records]),
        as_stored(records, channels=",".join(map(str, channels))),
    ):
        assert data.brightness_temperature.equals(full.brightness_temperature)
        assert ("albedo" in data, data.attrs["record_form"]) == (20 in channels, "selected")


@pytest.mark.parametrize("given", [None, "1,2", "0-2", "a", "3-1", "1,2,21"])
def test_channels_are_never_guessed(given):
    with pytest.raises(TapeError, match="--channels"):
        as_stored(hirs_file(channels=[2, 8, 20]), channels=given)


@pytest.mark.parametrize(("flags", "channels"), [([3, 11, 18], [2, 8, 12]), ([2], [17])])
def test_the_tbm_header_marks_channels_in_telemetry_order(flags, channels):
    data = as_stored([tbm(flags), *hirs_file(channels=channels)])
    assert data.channel.values.tolist() == channels
    assert_array_equal(data.radiance[0], 300 + np.array(channels) - hirs_counts(channels) / 8)


def test_code_3_in_august_1993_is_noaa_13():
    assert as_stored(hirs_file(spacecraft=3, year=1993)).attrs["platform"] == "NOAA-13"


def test_the_tbm_header_outranks_the_option():
    data = as_stored([hirs_tbm([2, 8]), *hirs_file(channels=[2, 8])], channels="1-2")
    assert (data.channel.values.tolist(), layout_codes(data)) == ([2, 8], ["channels-conflict"])


@pytest.mark.parametrize(
    ("order", "prefix", "options", "expected"),
    [
        (HIRS_ORDER, b"", {}, []),
        (HIRS_ORDER, hirs_tbm(EVERY, "T"), {}, []),
        (HIRS_ORDER, hirs_tbm(EVERY, area="+10+40ALL ALL ALL ALL"), {}, ["channel-order"]),
        (HIRS_ORDER, hirs_tbm(EVERY), {"channel_order": "telemetry"}, []),
        (EVERY, hirs_tbm(EVERY), {}, ["channel-order"]),
        (EVERY, b"", {"channels": "1-20"}, ["channel-order"]),
        (EVERY, b"", {"channel_order": "ascending"}, []),
    ],
    ids=range(7),
)
def test_twenty_channels_unpacked_or_selected(order, prefix, options, expected):
    data = as_stored([prefix, *hirs_file(channels=order)], **options)
    assert_array_equal(data.counts[0], hirs_counts(EVERY))
    assert layout_codes(data) == expected


def test_an_unknown_satellite_gives_only_what_needs_no_constants():
    records = hirs_file()[1:]
    data = as_stored(records)
    assert data.brightness_temperature.isnull().all() and data.radiance.sel(channel=[1, 2]).isnull().all()
    assert data.radiance.sel(channel=3).notnull().all() and "platform-unknown" in layout_codes(data)
    named = as_stored(records, platform="NOAA-9")
    assert named.brightness_temperature.equals(as_stored(hirs_file()).brightness_temperature)
