"""The POD layout: bytes at the document's offsets, then every era, packing and header."""

from dataclasses import replace

import numpy as np
import pytest

from formats.avhrr.writer import write_pod
from tests.formats.avhrr.helpers import (
    GAC,
    LAC,
    decode,
    found,
    noisy,
    planck_temperature,
    pod_pass,
    put_at_byte,
)


def by_hand(year=93, pixels=GAC, spacecraft=5):
    """A header and two scans, put together from appendix L without the writer."""
    size, header_size = (3220, 6440) if pixels == GAC else (14800, 14800)
    header, scans = bytearray(header_size), [bytearray(size), bytearray(size)]
    date, step = year << 9 | 200, 500 if pixels == GAC else 167
    put_at_byte(
        header,
        1,
        ">BBHIHHI7s",
        spacecraft,
        0x21 if pixels == GAC else 0x31,
        date,
        1000,
        2,
        date,
        1000 + step,
        b"1234567",
    )
    put_at_byte(header, 24, ">BHHHHHB", 0x18, 3, 11, 12, 13, 0xC1F7, 0b0101_1000)
    for number, scan in enumerate(scans):
        put_at_byte(scan, 1, ">HHII", number + 1, date, 1000 + step * number, 1 << 25 | 5 << 2)
        put_at_byte(scan, 13, ">ii", 2**30 // 8, -5 * 2**22)
        put_at_byte(scan, 37, ">ii", -(2**30) // 8, 150 * 2**22)
        put_at_byte(scan, 53, "BBB", 51, 171, 207)
        for tie in range(51):
            put_at_byte(scan, 105 + 4 * tie, ">hh", -40 * 128, -170 * 128 + 64 * tie)
        put_at_byte(scan, 309, ">I", 644 << 20 | 367 << 10 | 860)
        put_at_byte(scan, 329, ">II", 231, 232 << 20 | 233 << 10)
        put_at_byte(scan, 449, ">II", 101 << 20 | 102 << 10 | 103, 400 << 20 | 105 << 10 | 201)
        end = 3177 if pixels == GAC else 14105
        put_at_byte(scan, end - 4, ">I", 777 << 20 | 888 << 10 if pixels == GAC else 888 << 20)
        put_at_byte(scan, end, "B", 0b010_100_00)
        put_at_byte(scan, end + 18, "BB", 0b01, 0b1000_0000)
        put_at_byte(scan, end + 20, ">h", -350 * 2 + 1)
    return header, scans


@pytest.mark.parametrize("pixels", [GAC, LAC])
def test_scan_fields_lie_where_appendix_l_says(pixels):
    header, scans = by_hand(pixels=pixels)
    dataset = decode([header, *scans], calibration="file")
    assert dataset.data_type == ("GAC" if pixels == GAC else "HRPT")
    scan = dataset.isel(scan=0)
    assert scan.time == np.datetime64("1993-07-19T00:00:01")
    assert (scan.quality_flags >> 25, scan.sync_bit_errors) == (1, 5)
    assert scan.counts.values.ravel()[[0, 1, 2, 3, 4, 5, -1]].tolist() == [101, 102, 103, 400, 105, 201, 888]
    assert scan.reflectance_1[0] == 101 / 8 - 5
    assert (scan.tie_latitude[0], scan.tie_longitude[1]) == (-40, -169.5)
    assert scan.telemetry[:3].values.tolist() == [644, 367, 860]
    assert scan.thermometer_counts.values.tolist() == [231, 232, 233]
    assert scan.solar_zenith_tenths.values[[0, 1, 2, 50]].tolist() == [2, 4, 0, 3]
    # The appendix's own example, and an angle that would be negative in a signed byte.
    first_ties = [4, 12] if pixels == GAC else [24, 64]
    assert scan.solar_zenith_angle[first_ties].values == pytest.approx([85.7, 103.9])


def test_header_fields_lie_where_appendix_l_says():
    header, scans = by_hand()
    attrs = decode([header, *scans]).attrs
    expected = {
        "platform": "NOAA-12", "tip_source": 1, "processing_block_id": "1234567", "ramp_calibration_flags": 0x18,
        "data_gap_count": 3, "frames_without_sync_errors": 11, "tip_parity_error_count": 12,
        "auxiliary_sync_error_count": 13, "calibration_parameter_id": "A7", "station": "Wallops",
        "start_time": "1993-07-19T00:00:01.000Z", "end_time": "1993-07-19T00:00:01.500Z", "header_era": 1,
    }  # fmt: skip
    assert {name: attrs[name] for name in expected} == expected
    assert "semi_major_axis_km" not in attrs


def test_elements_of_1992_to_1994_are_ibm_doubles():
    header, scans = by_hand()
    put_at_byte(header, 85, ">HHI", 93, 199, 3_600_000)
    put_at_byte(header, 93, "8s", bytes.fromhex("441C358000000000"))
    put_at_byte(header, 181, "8s", bytes.fromhex("C174000000000000"))
    dataset = decode([header, *scans])
    assert (dataset.header_era, dataset.semi_major_axis_km, dataset.velocity_z_km_s) == (2, 7221.5, -7.25)
    assert dataset.epoch_time == "1993-07-18T01:00:00.000Z"
    assert "clock_drift" not in dataset


@pytest.mark.parametrize("year", [96, 85], ids=["late", "reprocessed"])
def test_later_elements_are_scaled_integers_whatever_the_date(year):
    header, scans = by_hand(year)
    put_at_byte(header, 37, "B", 25)
    put_at_byte(
        header,
        93,
        ">12i3h",
        7_221_500,
        120_000,
        9_900_000,
        1,
        2,
        3,
        -12_345_678,
        5,
        6,
        7,
        8,
        -7_250_000,
        1,
        2,
        3,
    )
    dataset = decode([header, *scans])
    assert (dataset.header_era, dataset.semi_major_axis_km, dataset.eccentricity) == (3, 7221.5, 0.0012)
    assert (dataset.inclination_deg, dataset.position_x_km, dataset.velocity_z_km_s) == (
        99,
        -1234.5678,
        -7.25,
    )
    assert (dataset.nadir_tolerance_km, dataset.yaw_error, dataset.pitch_error) == (2.5, 1, 3)
    assert (dataset.clock_drift[0], dataset.clock_drift_applied[0]) == (-350, 1)


def test_spare_bytes_are_not_tenths_before_1992_nor_when_they_cannot_be():
    header, scans = by_hand(91)
    assert decode([header, *scans]).solar_zenith_angle[0, 4] == 85.5
    header, scans = by_hand(93)
    scans[0][3180] = 0xFF
    assert decode([header, *scans]).solar_zenith_angle[:, 4].values == pytest.approx([85.5, 85.7])


def test_the_slope_and_intercept_give_radiance():
    header, scans = by_hand(year=80, spacecraft=1)
    pixel = decode([header, *scans], radiance=True, calibration="file").isel(scan=0, pixel=0)
    assert pixel.radiance_4 == 150 - 400 / 8
    linear = planck_temperature(100, 912.01)
    assert pixel.brightness_temperature_4 == pytest.approx(
        linear + np.interp(linear, [285, 294.9], [0, 0.98]), abs=0.005
    )
    assert pixel.radiance_1 == pytest.approx((101 / 8 - 5) * 443.3 / (100 * np.pi * 0.325))


@pytest.mark.parametrize(
    ("code", "year", "platform"),
    [
        (1, 81, "TIROS-N"),
        (1, 88, "NOAA-11"),
        (2, 86, "NOAA-6"),
        (2, 93, "NOAA-13"),
        (3, 1, "NOAA-14"),
        (8, 10, "NOAA-19"),
    ],
)
def test_reused_spacecraft_codes(code, year, platform):
    header, scans = by_hand(year, spacecraft=code)
    dataset = decode([header, *scans])
    assert dataset.platform == platform
    assert dataset.time.dt.year[0] == year + (1900 if year > 70 else 2000)
    assert 280 < dataset.brightness_temperature_4[0, 0] < 305


@pytest.mark.parametrize("pixels", [GAC, LAC])
@pytest.mark.parametrize("word_size", [16, 8])
@pytest.mark.parametrize("channels", [(4,), (1, 4), (2, 3, 5), (1, 2, 4, 5), (1, 2, 3, 4, 5)])
def test_unpacked_words_and_channel_selections(pixels, word_size, channels):
    scans = noisy(pod_pass(pixels=pixels))
    expected = scans.counts[..., np.array(channels) - 1] & (0x3FC if word_size == 8 else 0x3FF)
    with_tbm = decode(write_pod(scans, word_size=word_size, channels=channels))
    without = decode(write_pod(scans, word_size=word_size, channels=channels, tbm=None), channels=channels)
    for dataset in (with_tbm, without):
        np.testing.assert_array_equal(dataset.counts, expected)
        assert (tuple(dataset.channel), dataset.word_size, found(dataset)) == (channels, word_size, [])
        calibrated = {int(name[-1]) for name in dataset if name.startswith(("reflectance", "brightness"))}
        assert calibrated == set(channels)


def test_channels_that_nothing_names_are_not_guessed():
    dataset = decode(write_pod(pod_pass(), word_size=16, channels=(2, 4), tbm=None))
    assert found(dataset) == ["channels-unknown"]
    assert "channel" not in dataset.coords
    assert not any(name.startswith(("reflectance", "brightness")) for name in dataset)


@pytest.mark.parametrize("tbm", ["ascii", "ebcdic", "blank", None])
@pytest.mark.parametrize("era", [1, 2, 3])
def test_every_tbm_header_with_every_era(tbm, era):
    scans = noisy(pod_pass("NOAA-12", f"{1989 + 2 * era}-09-01T16:00", era=era))
    dataset = decode(write_pod(scans, era=era, tbm=tbm))
    np.testing.assert_array_equal(dataset.counts, scans.counts)
    assert (dataset.header_era, dataset.dataset_name, found(dataset)) == (era, scans.name, [])
    assert dataset.attrs.get("tbm_word_size") == ("10" if tbm in ("ascii", "ebcdic") else None)
    error = dataset.solar_zenith_angle[:, 4::8] - scans.fields["tie_solar_zenith_angle"]
    assert np.abs(error).max() < (0.5 if era == 1 else 0.051)


@pytest.mark.parametrize("filler", ["zeros", "stale scan", "repeat", "junk", "absent"])
@pytest.mark.parametrize("headless", [False, True])
def test_the_filler_after_an_odd_count_is_no_scan(filler, headless):
    data = b"".join(write_pod(pod_pass(scans=5), tbm=None))[6440 * headless : -3220]
    junk = np.random.default_rng(0).bytes(3220)
    data += {"zeros": bytes(3220), "stale scan": data[-6440:-3220], "repeat": data[-3220:], "junk": junk}.get(
        filler, b""
    )
    dataset = decode(data, platform="NOAA-14")
    assert dataset.scan_line_number.values.tolist() == [1, 2, 3, 4, 5]
    assert found(dataset) == ["header-missing"] * headless


def test_the_headers_second_record_is_no_scan():
    blocks = write_pod(pod_pass(), tbm=None)
    blocks[0] = blocks[0][:3220] + blocks[2][:3220]
    dataset = decode(blocks)
    assert (dataset.scan_line_number.values.tolist(), found(dataset)) == ([1, 2, 3, 4, 5, 6], [])


@pytest.mark.parametrize(
    ("platform", "start", "pixels", "era", "expected"),
    [
        ("NOAA-11", "1992-09-15T12:00", LAC, 2, ["known-video-damage"]),
        ("NOAA-11", "1992-09-15T12:00", GAC, 2, []),
        ("NOAA-11", "1992-09-08T12:00", LAC, 1, []),
        ("NOAA-11", "1992-09-25T12:00", LAC, 1, []),
        ("NOAA-12", "1992-10-21T19:45", GAC, 1, ["known-missing-elements"]),
        ("NOAA-12", "1992-10-21T21:26", GAC, 2, []),
        ("NOAA-12", "1994-09-07T13:59", GAC, 2, ["known-time-errors"]),
        ("NOAA-12", "1994-09-07T14:02", LAC, 2, ["known-time-errors"]),
        ("NOAA-12", "1994-09-08T13:59", GAC, 2, []),
    ],
)
def test_the_troubles_that_appendix_l_lists(platform, start, pixels, era, expected):
    assert found(decode(write_pod(pod_pass(platform, start, pixels=pixels, era=era), era=era))) == expected


def test_noaas_own_flags_mask_only_what_they_condemn():
    flags = np.array([0, 1 << 31, 0, 1 << 27, 0, 1 << 26])
    scans = pod_pass(quality_flags=flags)
    dataset = decode(write_pod(scans))
    np.testing.assert_array_equal(dataset.counts, scans.counts)
    for name, missing in {
        "reflectance_1": [1, 3],
        "brightness_temperature_4": [1, 3],
        "latitude": [5],
    }.items():
        assert np.flatnonzero(dataset[name].isnull().any("pixel")).tolist() == missing
    assert found(dataset) == ["scan-unusable", "scan-uncalibrated", "scan-unlocated"]


def test_a_name_that_contradicts_the_code_is_reported():
    scans = pod_pass()
    dataset = decode(write_pod(replace(scans, header={"spacecraft_code": 7})))
    assert dataset.platform == "NOAA-9"
    assert "platform-conflict" in found(dataset)
