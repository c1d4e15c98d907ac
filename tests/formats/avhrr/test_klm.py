"""The KLM layout: bytes at the document's offsets, then the three dialects."""

from dataclasses import replace

import numpy as np
import pytest

from formats.avhrr.writer import write_klm
from tests.formats.avhrr.helpers import (
    GAC,
    LAC,
    decode,
    flight,
    found,
    klm_pass,
    noisy,
    planck_temperature,
    put_at_byte,
    with_fields,
)

KLM_CONSTANTS = (1.1910427e-5, 1.4387752)


def by_hand(size, order=">", version=3, code=7, year=2006):
    """A header and a scan that hold what the dialects share, put together without the writer."""
    header, scan = bytearray(size), bytearray(size)
    put_at_byte(header, 1, f"{order}4s6H", b"NSS ", version, 2003, 164, size, size, 1)
    put_at_byte(
        header,
        73,
        f"{order}4HIHHIIHHI",
        code,
        0,
        2 if size == 4608 else 3,
        0,
        0,
        year,
        32,
        5000,
        0,
        year,
        32,
        5000,
    )
    put_at_byte(header, 129, f"{order}H", 1)
    put_at_byte(header, 201, f"{order}6h", 27660, 5128, 136, 1, 2, 3)
    put_at_byte(header, 257, f"{order}2i", 1300, 80)
    put_at_byte(
        header, 281, f"{order}9i", 266000, -170000, 1002800, 928000, -50000, 1001500, 834000, -40000, 1001200
    )
    put_at_byte(
        header,
        349,
        f"{order}HHI12i",
        year,
        31,
        60_000,
        722_150_000,
        120_000,
        9_900_000,
        *range(8),
        -725_000_000,
    )
    put_at_byte(header, 677, f"{order}5h", 1, 2, 3, 4, 5)
    put_at_byte(scan, 1, f"{order}3HhIH", 1, year, 32, -25, 5000, 0x8000)
    put_at_byte(scan, 25, f"{order}II4H", 1 << 29, 1 << 21, 1, 2, 4, 9)
    put_at_byte(scan, 321, f"{order}4h", 1, -2, 3, 8505)
    for tie in range(51):
        put_at_byte(scan, 329 + 6 * tie, f"{order}3h", 4000 + tie, abs(tie - 25) * 250, -9000)
        put_at_byte(scan, 641 + 8 * tie, f"{order}2i", 451_234, -100_000 + 5000 * tie)
    put_at_byte(scan, 1057 + 2 * 17, f"{order}3H", 231, 232, 233)
    if size == 22016:
        put_at_byte(scan, 1265, f"{order}10H", 300, 800, 600, 400, 410, 800, 0, 0, 0, 0)
        put_at_byte(scan, 21743, f"{order}H8xH", 888, 0x1234)
        put_at_byte(scan, 21823, "60s", bytes(range(60)))
    else:
        put_at_byte(scan, 1265, f"{order}2I", 300 << 20 | 800 << 10 | 600, 400 << 20 | 410 << 10 | 800)
    return header, scan


def test_fields_lie_where_nsmcs_document_says():
    dataset = decode(list(by_hand(22016)))
    scan = dataset.isel(scan=0)
    assert (scan.time, scan.clock_drift, scan.scan_flags) == (
        np.datetime64("2006-02-01T00:00:05"),
        -25,
        0x8000,
    )
    assert (scan.quality_flags, scan.problem_flags, scan.sync_bit_errors) == (1 << 29, 1 << 21, 9)
    assert scan.calibration_flags.values.tolist() == [1, 2, 4]
    assert [scan["roll"], scan.pitch, scan.yaw, scan.satellite_altitude] == pytest.approx(
        [0.001, -0.002, 0.003, 850.5]
    )
    at_tie = scan.isel(pixel=64)
    assert [at_tie.latitude, at_tie.longitude] == pytest.approx([45.1234, -9.5], abs=2e-5)
    angles = [at_tie.solar_zenith_angle, at_tie.satellite_zenith_angle, at_tie.relative_azimuth_angle]
    assert angles == pytest.approx([40.01, 60, -90])
    assert scan.thermometer_counts.values.tolist() == [231, 232, 233]
    assert (scan.counts[0, 1], scan.counts[-1, -1], scan.tip_headers[0, 0]) == (800, 888, 0x1234)
    assert scan.cpu_telemetry.values.ravel().tolist() == list(range(60))
    assert (dataset.semi_major_axis_km, dataset.eccentricity, dataset.velocity_z_km_s) == (
        7221.5,
        0.0012,
        -7.25,
    )
    assert dataset.epoch_time == "2006-01-31T00:01:00.000Z"
    assert dataset.thermometer_1_coefficients == pytest.approx(
        [276.6, 0.05128, 1.36e-6, 1e-11, 2e-14, 3e-17], abs=0
    )
    assert dataset.reference_voltage_coefficients.tolist() == [1, 2, 3, 4, 5]


@pytest.mark.parametrize(("version", "quadratic"), [(2, 20), (3, 200), (5, 200)])
def test_noaas_scales_and_order(version, quadratic):
    header, scan = by_hand(4608, version=version)
    put_at_byte(scan, 49, ">5i", 550_000, -2_200_000, 1_600_000, -54_700_000, 500)
    put_at_byte(scan, 229, ">3i", 2_000_000, -2000, 0)
    put_at_byte(scan, 253, ">3i", 180_000_000, -200_000, quadratic)
    put_at_byte(scan, 4003, ">H16xB", 0xABCD, 77)
    dataset = decode([header, scan], radiance=True)
    assert (dataset.dialect, dataset.digital_b[0], dataset.analog_patch_temperature[0]) == (
        "noaa",
        0xABCD,
        77,
    )
    assert dataset.reflectance_1[0, :2].values == pytest.approx([0.055 * 300 - 2.2, 0.16 * 800 - 54.7])
    assert dataset.radiance_1[0, 0] == pytest.approx(14.3 * 130 / (100 * np.pi * 0.08))
    assert [dataset.radiance_3b[0, 0], dataset.radiance_4[0, 0]] == pytest.approx([0.8, 180 - 80 + 3.2])
    expected = -0.5 + 1.0015 * planck_temperature(103.2, 928, *KLM_CONSTANTS)
    assert dataset.brightness_temperature_4[0, 0] == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize(
    ("exponents", "quadratic"), [((0, 0, 0), 20_000), ((9, 6, 6), 20_000), ((7, 6, 6), 200)]
)
def test_aapps_scales_and_order(order, exponents, quadratic):
    header, scan = by_hand(22016, order)
    put_at_byte(scan, 13, f"{order}H", 1)
    # The operational set is empty, and the pre-launch second slope of 0.25 has wrapped.
    put_at_byte(scan, 89, f"{order}5i", 550_000_000, -22_000_000, 2_500_000_000 - 2**32, -997_000_000, 500)
    put_at_byte(scan, 253, f"{order}3i", quadratic, -200_000, 180_000_000)
    put_at_byte(scan, 301, f"{order}3i", *exponents)
    dataset = decode([header, scan])
    assert (dataset.dialect, dataset.byte_order) == ("aapp", "little" if order == "<" else "big")
    assert dataset.reflectance_1[0, :2].values == pytest.approx([0.055 * 300 - 2.2, 0.25 * 800 - 99.7])
    expected = -0.5 + 1.0015 * planck_temperature(103.2, 928)
    assert dataset.brightness_temperature_4[0, 0] == pytest.approx(expected, abs=1e-3)
    assert dataset.brightness_temperature_4[0, 1].isnull()
    assert "pre-launch-calibration" in found(dataset)


def test_early_files_from_cms_scale_every_term_alike():
    header, scan = by_hand(22016, code=4, year=1998)
    put_at_byte(header, 1, "3s", b"CMS")
    put_at_byte(scan, 253, ">3i", 20, -200_000, 180_000_000)
    dataset = decode([header, scan], radiance=True)
    assert dataset.dialect == "aapp"
    assert dataset.radiance_4[0, 0] == pytest.approx(103.2)


@pytest.mark.parametrize(
    ("second_slope", "intersection", "expected", "mended"),
    [
        (2**31 - 1, 500, 0.25, ["slope-mended"]),
        (1_600_000_000, 0, 0.16, []),
        (2**31 - 1, 0, 0.25, ["gain-switch-unknown"]),
    ],
)
def test_nsmcs_lines(second_slope, intersection, expected, mended):
    header, scan = by_hand(22016, code=13)
    intercept = 0.055 * 500 - 2.2 - expected * 500
    put_at_byte(scan, 49, ">5i", 550_000_000, -22_000_000, second_slope, round(intercept * 1e7), intersection)
    put_at_byte(scan, 253, ">3i", 0, -200_000, 180_000_000)
    dataset = decode([header, scan], radiance=True)
    assert (dataset.dialect, dataset.platform) == ("nsmc", "NOAA-18")
    assert dataset.reflectance_1[0, :2].values == pytest.approx([14.3, expected * 800 + intercept])
    assert dataset.radiance_4[0, 0] == pytest.approx(100 + 5.82 - 0.11069 * 100 + 0.00052337 * 100**2)
    assert set(mended) <= set(found(dataset))


@pytest.mark.parametrize(
    ("dialect", "platform", "start"),
    [
        ("nsmc", "NOAA-16", "2003-05-01"),
        ("nsmc", "NOAA-17", "2005-05-01"),
        ("nsmc", "NOAA-18", "2019-05-01"),
        ("aapp", "Metop-B", "2014-05-01"),
        ("aapp", "Metop-C", "2020-05-01"),
        ("noaa", "NOAA-15", "1999-05-01"),
        ("noaa", "Metop-A", "2008-05-01"),
    ],
)
def test_each_dialect_gives_back_the_scene(dialect, platform, start):
    start += "T16:00"
    scans = klm_pass(dialect, platform, start)
    dataset = decode(write_klm(scans, dialect=dialect))
    scene = flight(platform, start, 6, scans.counts.shape[1])
    assert (dataset.dialect, dataset.platform, found(dataset)) == (dialect, platform, [])
    np.testing.assert_allclose(dataset.reflectance_2, scene.albedo[1], atol=0.1)
    np.testing.assert_allclose(dataset.brightness_temperature_4, scene.temperature[1], atol=0.35)
    np.testing.assert_allclose(dataset.reflectance_3a[:2], scene.albedo[2][:2], atol=0.1)
    assert dataset.channel_3_state.values.tolist() == [1, 1, 0, 0, 0, 0]
    assert dataset.reflectance_3a[2:].isnull().all()
    assert dataset.brightness_temperature_3b[:2].isnull().all()
    assert np.median(np.abs(dataset.brightness_temperature_3b[2:] - scene.temperature[0][2:])) < 0.1


def test_neither_channel_3_is_given_while_the_switch_changes():
    dataset = decode(write_klm(klm_pass(channel_3_switch=[1, 1, 2, 0, 0, 0])))
    assert dataset.reflectance_3a[2].isnull().all()
    assert dataset.brightness_temperature_3b[2].isnull().all()


def test_nsmcs_unsteady_switch_yields_to_its_coefficients():
    scans = klm_pass("nsmc", channel_3_switch=[1, 0, 0, 1, 0, 1], telemetry=0)
    assert decode(write_klm(scans, dialect="nsmc")).channel_3_state.values.tolist() == [1, 1, 0, 0, 0, 0]


def test_a_switch_that_the_view_of_space_contradicts_is_reported():
    assert "channel-3-doubtful" in found(decode(write_klm(klm_pass(channel_3_switch=[0, 0, 1, 1, 1, 1]))))


def test_nsmcs_header_may_hold_another_satellites_constants():
    scans = klm_pass("nsmc", "NOAA-17")
    right = decode(write_klm(scans, dialect="nsmc"))
    wrong = decode(write_klm(replace(scans, header=klm_pass("nsmc", "NOAA-15").header), dialect="nsmc"))
    assert found(wrong) == ["header-constants"]
    np.testing.assert_allclose(wrong.brightness_temperature_4, right.brightness_temperature_4, atol=1e-3)


def test_the_user_overrides_the_dialect():
    blocks = write_klm(klm_pass("nsmc", "NOAA-19", "2010-09-01T16:00"), dialect="nsmc")
    detected, forced = decode(blocks), decode(blocks, dialect="aapp", calibration="file")
    assert (detected.dialect, forced.dialect, forced.dialect_evidence) == (
        "nsmc",
        "aapp",
        "named by the user",
    )
    assert set(found(forced)) == {"dialect-overridden", "calibration-views"}
    assert np.abs(detected.brightness_temperature_4 - forced.brightness_temperature_4).max() > 0.3


@pytest.mark.parametrize("pixels", [GAC, LAC])
@pytest.mark.parametrize("ars", [False, True])
@pytest.mark.parametrize(
    ("word_size", "channels"),
    [(10, (1, 2, 3, 4, 5)), (16, (1, 2, 3, 4, 5)), (16, (3,)), (8, (3, 4)), (8, (1, 2, 3, 4, 5))],
)
def test_noaas_packings_with_and_without_ars(pixels, ars, word_size, channels):
    scans = noisy(klm_pass(pixels=pixels))
    blocks = write_klm(scans, word_size=word_size, channels=channels, ars=ars)
    dataset = decode(blocks, channels=None if ars else channels)
    expected = scans.counts[..., np.array(channels) - 1] & (0x3FC if word_size == 8 else 0x3FF)
    np.testing.assert_array_equal(dataset.counts, expected)
    assert (dataset.dialect, found(dataset)) == ("noaa", [])
    assert ("ars_record_size" in dataset.attrs) == ars


def test_every_header_record_is_skipped():
    scans = klm_pass()
    header, *records = write_klm(replace(scans, header={**scans.header, "header_record_count": 3}))
    dataset = decode([header, bytes(4608), b"\x55" * 4608, *records])
    assert (dataset.sizes["scan"], found(dataset)) == (6, [])


@pytest.mark.parametrize("little_endian", [False, True])
def test_a_cut_station_file_keeps_its_whole_scans(little_endian):
    scans = noisy(klm_pass("aapp"))
    dataset = decode(b"".join(write_klm(scans, dialect="aapp", little_endian=little_endian))[:-5000])
    np.testing.assert_array_equal(dataset.counts, scans.counts[:5])
    assert found(dataset, "error") == ["scan-cut", "scan-count"]


def test_scans_without_their_header_are_calibrated_with_the_satellites_constants():
    blocks = write_klm(klm_pass())
    alone = decode(blocks[1:], platform="NOAA-18")
    np.testing.assert_allclose(
        alone.brightness_temperature_5, decode(blocks).brightness_temperature_5, atol=1e-3
    )


def test_a_channel_marked_uncalibrated_is_missing():
    dataset = decode(write_klm(with_fields(klm_pass(), calibration_flags=[0, 0x80, 0])))
    assert dataset.brightness_temperature_4.isnull().all()
    assert dataset.brightness_temperature_5.notnull().all()
