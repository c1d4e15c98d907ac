"""Calibration of POD files from their coefficients, and of any file from its telemetry."""

from dataclasses import replace

import numpy as np
import pytest

from formats.avhrr.constants import SPACE_RADIANCE
from formats.avhrr.telemetry import telemetry_words
from formats.avhrr.writer import write_klm, write_pod
from tests.formats.avhrr.helpers import (
    GAC,
    decode,
    flight,
    found,
    klm_pass,
    planck_temperature,
    pod_pass,
    with_fields,
)

YEARS = {
    "TIROS-N": 1979, "NOAA-6": 1980, "NOAA-7": 1982, "NOAA-8": 1984, "NOAA-9": 1986, "NOAA-10": 1987,
    "NOAA-11": 1990, "NOAA-12": 1991, "NOAA-13": 1993, "NOAA-14": 1996, "NOAA-18": 2006,
}  # fmt: skip


def channel_4(platform, radiance, thermometer=0):
    """The data set in which channel 4's line gives this radiance everywhere."""
    scans = pod_pass(platform, f"{YEARS[platform]}-07-01")
    readings = np.array([0, 1, 1, 1, 1, 0]) * thermometer
    fields = {
        "calibration_slope": [0.1, 0.1, -0.001, -0.125, -0.125],
        "calibration_intercept": [-4, -4, 1, radiance + 50, radiance + 50],
        "telemetry": telemetry_words(readings, [0] * 3, [0] * 5),
    }
    return decode(
        write_pod(with_fields(replace(scans, counts=np.full_like(scans.counts, 400)), **fields)),
        calibration="file",
    )


def radiance_at(kelvin, wavenumber):
    return 1.1910659e-5 * wavenumber**3 / np.expm1(1.438833 * wavenumber / kelvin)


@pytest.mark.parametrize(
    ("kelvin", "wavenumber", "correction"), [(205, 928.5, -1), (255, 929.02, -1.4), (310, 929.46, 1.35)]
)
def test_each_range_has_its_wavenumber_and_its_correction(kelvin, wavenumber, correction):
    dataset = channel_4("NOAA-9", radiance_at(kelvin, wavenumber))
    assert dataset.brightness_temperature_4[0, 0] == pytest.approx(kelvin + correction, abs=0.003)
    assert dataset.calibration == "file"


@pytest.mark.parametrize("thermometer", [50, 175, 320, 999])
def test_the_correction_follows_the_blackbodys_temperature(thermometer):
    dataset = channel_4("NOAA-12", radiance_at(305, 921.0291), thermometer)
    celsius = 276.597 + 0.051275 * thermometer + 1.363e-6 * thermometer**2 - 273.15
    correction = np.interp(celsius, [10, 15, 20, 25], [1.6, 1.42, 0.8, 0.52])
    assert dataset.brightness_temperature_4[0, 0] == pytest.approx(305 + correction, abs=0.003)
    assert dataset.blackbody_temperature[0] == pytest.approx(celsius + 273.15)


def test_without_thermometers_the_usual_temperature_is_assumed_and_said():
    dataset = channel_4("NOAA-12", radiance_at(305, 921.0291))
    assert dataset.brightness_temperature_4[0, 0] == pytest.approx(306.42, abs=0.003)
    assert found(dataset) == ["blackbody-unknown"]


def test_a_misprinted_correction_is_passed_over():
    dataset = channel_4("NOAA-12", radiance_at(265, 920.5504), thermometer=50)
    assert dataset.brightness_temperature_4[0, 0] == pytest.approx(265 - (0.41 + 1.04) / 2, abs=0.003)


def test_noaa_14_corrects_the_radiance():
    expected = planck_temperature(3.72 + 0.92378 * 90 + 0.0003822 * 90**2, 929.3323)
    assert channel_4("NOAA-14", 90).brightness_temperature_4[0, 0] == pytest.approx(expected, abs=0.003)


@pytest.mark.parametrize(
    ("platform", "kelvin", "wavenumber", "thermometer", "expected"),
    [("NOAA-9", 245, 929.02, 0, 243.40), ("NOAA-10", 305, 909.58, 50, 306.88)],
)
def test_corrections_are_the_guides(platform, kelvin, wavenumber, thermometer, expected):
    dataset = channel_4(platform, radiance_at(kelvin, wavenumber), thermometer)
    assert dataset.brightness_temperature_4[0, 0] == pytest.approx(expected, abs=0.003)


def with_line(platform, channel, slope, intercept, count):
    scans = pod_pass(platform, f"{YEARS[platform]}-07-01")
    slopes, intercepts = (np.array(scans.fields[f"calibration_{name}"]) for name in ("slope", "intercept"))
    slopes[channel - 1], intercepts[channel - 1] = slope, intercept
    telemetry = telemetry_words(230 * np.array([0, 1, 1, 1, 1, 0]), [400] * 3, [40, 40, 992, 992, 992])
    scans = with_fields(
        scans, calibration_slope=slopes, calibration_intercept=intercepts, telemetry=telemetry
    )
    return decode(write_pod(replace(scans, counts=np.full_like(scans.counts, count))), calibration="file")


def test_the_guides_example_for_tiros_n_channel_3():
    dataset = with_line("TIROS-N", 3, -1638538 / 2**30, 6365951 / 2**22, 857)
    assert dataset.brightness_temperature_3[0, 0] == pytest.approx(273.70, abs=0.01)


def test_a_negative_radiance_of_space_is_not_corrected_twice():
    dataset = with_line("NOAA-9", 4, -0.1641977, 159.50012, 826)
    assert dataset.brightness_temperature_4[0, 0] == pytest.approx(225.2, abs=0.06)
    assert "inferred" in dataset.brightness_temperature_4.comment
    assert "space-radiance" not in found(dataset)


@pytest.mark.parametrize(
    ("platform", "channel"), [("NOAA-6", 4), ("NOAA-7", 4), ("NOAA-7", 5), ("NOAA-9", 4), ("NOAA-9", 5)]
)
@pytest.mark.parametrize("negative", [False, True])
def test_either_radiance_of_space_agrees_with_waltons_calibration(platform, channel, negative):
    """The evidence for the inference: scenes of 210 to 310 K, against a calibration that does not use the tables."""
    simulated = flight(platform, f"{YEARS[platform]}-07-01", 6, GAC)
    scans = simulated.pod()
    slopes, intercepts = (np.array(scans.fields[f"calibration_{name}"]) for name in ("slope", "intercept"))
    slopes[channel - 1], intercepts[channel - 1] = simulated.line(
        channel, negative * SPACE_RADIANCE[platform, channel]
    )
    counts = np.broadcast_to(np.linspace(200, 880, GAC).astype(np.uint16)[:, None], scans.counts.shape)
    blocks = write_pod(
        with_fields(replace(scans, counts=counts), calibration_slope=slopes, calibration_intercept=intercepts)
    )
    ours, waltons = (
        decode(blocks, calibration=how)[f"brightness_temperature_{channel}"] for how in ("file", "telemetry")
    )
    assert np.abs(ours - waltons).where((waltons > 210) & (waltons < 310)).max() < 0.7


def test_a_radiance_that_is_not_positive_has_no_temperature():
    assert channel_4("NOAA-9", -2).brightness_temperature_4.isnull().all()


def test_coefficients_that_do_not_suit_the_table_are_reported():
    scans = pod_pass("NOAA-12", "1997-07-01")
    shifted = np.array(scans.fields["calibration_intercept"]) - [0, 0, 0, 5.5, 0]
    assert found(
        decode(write_pod(with_fields(scans, calibration_intercept=shifted)), calibration="file")
    ) == ["space-radiance", "calibration-views"]


@pytest.mark.parametrize("platform", YEARS)
def test_both_methods_give_back_the_scene(platform):
    start = f"{YEARS[platform]}-07-01T16:00"
    scene, blocks = flight(platform, start, 6, GAC), write_pod(pod_pass(platform, start))
    for method, tolerance in (("telemetry", 0.4), ("file", 2.5)):
        dataset = decode(blocks, calibration=method)
        np.testing.assert_allclose(dataset.brightness_temperature_4, scene.temperature[1], atol=tolerance)
        assert dataset.calibration == method
    np.testing.assert_allclose(dataset.reflectance_1, scene.albedo[0], atol=0.06)


def test_stray_readings_do_not_spread():
    scans = pod_pass(scans=70)
    words = scans.fields["telemetry"].copy()
    words[11, 17:20], words[23, 17:20], words[30, 22:102], words[40, 22:52] = 0, 900, 0, 1023
    clean, dirty = (
        decode(write_pod(each), calibration="telemetry")
        for each in (scans, with_fields(scans, telemetry=words))
    )
    np.testing.assert_allclose(dirty.brightness_temperature_4, clean.brightness_temperature_4, atol=0.02)


def test_the_thermometers_are_told_apart_across_a_gap():
    """NOAA-7's four differ. Here the scan numbers do not skip the gap, so the cycle slips against them."""
    scans = pod_pass("NOAA-7", "1982-07-01T16:00", 70)
    kept = np.r_[0:30, 32:70]
    fields = {
        name: value[kept] if np.shape(value)[:1] == (70,) else value for name, value in scans.fields.items()
    }
    gapped = replace(scans, times=scans.times[kept], counts=scans.counts[kept], fields=fields)
    whole, cut = (decode(write_pod(each), calibration="telemetry") for each in (scans, gapped))
    np.testing.assert_allclose(cut.blackbody_temperature, whole.blackbody_temperature[kept], atol=0.02)


def test_channel_3as_views_do_not_enter_3bs_calibration():
    blocks = write_klm(klm_pass())
    afresh, stated = decode(blocks, calibration="telemetry"), decode(blocks)
    np.testing.assert_allclose(afresh.brightness_temperature_4, stated.brightness_temperature_4, atol=0.1)
    assert np.abs(afresh.brightness_temperature_3b - stated.brightness_temperature_3b).median() < 0.1
    assert afresh.brightness_temperature_3b[:2].isnull().all()


def test_blank_telemetry_gives_an_error_and_no_numbers():
    dataset = decode(write_pod(pod_pass(telemetry=0)), calibration="telemetry")
    assert set(found(dataset, "error")) == {"telemetry-unusable"}
    assert dataset.brightness_temperature_4.isnull().all()


def test_radiance_comes_on_request():
    blocks = write_pod(pod_pass())
    assert "radiance_4" not in decode(blocks)
    assert {f"radiance_{channel}" for channel in range(1, 6)} <= set(decode(blocks, radiance=True))
