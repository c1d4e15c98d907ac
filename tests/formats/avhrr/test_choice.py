"""The default calibration, the check against the instrument's views, and the clock's drift."""

from dataclasses import replace

import numpy as np
import pytest
import xarray
from numpy.testing import assert_allclose, assert_array_equal

import tapeio
from formats.avhrr.telemetry import telemetry_words
from formats.avhrr.writer import write_klm, write_pod
from tests.formats.avhrr.helpers import (
    GAC,
    LAC,
    REAL,
    decode,
    degrees_apart,
    flight,
    found,
    klm_pass,
    pod_pass,
    with_fields,
)
from tests.support import shared


def sources(dataset):
    return [each.calibration for each in dataset.values() if "calibration" in each.attrs]


def with_counts(scans, counts):
    return replace(scans, counts=np.broadcast_to(np.uint16(counts), scans.counts.shape))


def test_the_real_blackbody_reads_its_thermometers():
    data = bytearray(shared(REAL).read_bytes())
    for scan in range(16):
        video = 6440 + 3220 * scan + 448
        data[video : video + 8] = np.array(
            [400 << 20 | 400 << 10 | 642, 453 << 20 | 453 << 10], ">u4"
        ).tobytes()
    default, stored = (decode(data, calibration=how).isel(pixel=0) for how in (None, "file"))
    for channel in (3, 4):
        assert default[f"brightness_temperature_{channel}"].mean() == pytest.approx(295.15, abs=0.3)
    assert_allclose([default.reflectance_1[0], default.reflectance_2[0]], [44.06, 48.38], atol=0.01)
    assert default.reflectance_1.sun_earth_distance_correction_factor == pytest.approx(0.9666, abs=1e-4)
    assert sources(default) == ["patmos-x"] * 2 + ["telemetry"] * 3
    assert (default.channels_present, default.brightness_temperature_5.repeats_channel) == ("1 2 3 4", 4)
    # The numbers of release 0.2.0.
    assert stored.brightness_temperature_4.mean() == pytest.approx(296.43, abs=0.01)
    assert_allclose([stored.reflectance_1[0], stored.reflectance_2[0]], [38.94, 38.55], atol=0.01)
    assert sources(stored) == ["file"] * 5
    assert "calibration-views" in set(found(stored)) - set(found(default))


@pytest.mark.parametrize(
    ("platform", "start", "expected"),
    [("NOAA-9", "1988-06-28", [47.66, 47.67]), ("NOAA-12", "1997-06-29", [48.02, 58.45])],
)
def test_the_solar_channels_allow_for_their_age(platform, start, expected):
    pixel = decode(write_pod(with_counts(pod_pass(platform, start), 400))).isel(scan=0, pixel=0)
    assert_allclose([pixel.reflectance_1, pixel.reflectance_2], expected, atol=0.01)


def spoilt_telemetry(columns, value):
    words = pod_pass(scans=30).fields["telemetry"].copy()
    words[:, columns] = value
    return pod_pass(scans=30, telemetry=words)


@pytest.mark.parametrize(
    ("scans", "expected"),
    [
        (lambda: pod_pass(telemetry=0), "ppfff"),
        (lambda: spoilt_telemetry(slice(17, 20), 0), "ppfff"),
        (lambda: spoilt_telemetry(slice(23, 52, 3), 990), "pptft"),
        (
            lambda: spoilt_telemetry(slice(22, 102), np.random.default_rng(0).integers(100, 1024, (30, 80))),
            "ppfff",
        ),
        (lambda: pod_pass("NOAA-13", "1993-08-15"), "ffttt"),
        (lambda: pod_pass("NOAA-12", "1990-08-15"), "ffttt"),
    ],
)
def test_a_channel_falls_back_on_the_file_and_says_so(scans, expected):
    blocks = write_pod(scans())
    default, stored = decode(blocks), decode(blocks, calibration="file")
    assert "".join(source[0] for source in sources(default)) == expected
    assert found(default) == ["calibration-fallback"]
    for name, variable in default.items():
        if variable.attrs.get("calibration") == "file":
            assert_array_equal(variable, stored[name])


def test_scans_far_from_any_view_are_flagged():
    words = pod_pass(scans=200).fields["telemetry"].copy()
    words[140:] = 0
    dataset = decode(write_pod(pod_pass(scans=200, telemetry=words)))
    assert found(dataset, "warning") == found(dataset) == ["calibration-doubtful"]
    assert np.flatnonzero(dataset.doubt_flags).tolist() == list(range(191, 200))


def test_coefficients_that_are_not_used_raise_no_doubt():
    slopes = np.tile(pod_pass().fields["calibration_slope"], (12, 1))
    slopes[5] *= [2, 0, 2, 0, 2]
    dataset = decode(write_pod(pod_pass(scans=12, calibration_slope=slopes)))
    assert found(dataset) == []
    assert dataset.brightness_temperature_4.notnull().all()


def test_klm_keeps_its_coefficients_unless_they_miss_the_views():
    sound = klm_pass(scans=12)
    clean = decode(write_klm(sound))
    assert (set(sources(clean)), found(clean)) == ({"file"}, [])
    shifts = {
        "infrared_constant": [[0], [3], [0]],
        "visible_intercept_1": [[5], [0], [0]],
        "visible_intercept_2": [[5], [0], [0]],
    }
    blocks = write_klm(with_fields(sound, **{name: sound.fields[name] + by for name, by in shifts.items()}))
    mended, stored = decode(blocks), decode(blocks, calibration="file")
    assert found(mended) == found(stored) == ["calibration-views"] * 2
    assert sources(mended) == ["file+views", "file", "file", "file", "telemetry", "file"]
    assert_allclose(mended.reflectance_1, clean.reflectance_1, atol=0.01)
    assert_allclose(mended.brightness_temperature_4, clean.brightness_temperature_4, atol=0.1)
    assert_allclose(stored.reflectance_1, clean.reflectance_1 + 5, atol=0.01)


def test_a_fault_in_half_the_scans_is_corrected_there_alone():
    sound = klm_pass(scans=40)
    shift = np.where(np.arange(40) < 22, 0, 5)[:, None, None]
    fields = {name: sound.fields[name] + shift for name in ("visible_intercept_1", "visible_intercept_2")}
    mended = decode(write_klm(with_fields(sound, **fields)))
    assert_allclose(mended.reflectance_1, decode(write_klm(sound)).reflectance_1, atol=0.01)


# pygac 1.8.0's temperatures for row 1000, at the counts `PROBES`, as (channel, probe).
PROBES = [[800, 900, 960], [500, 700, 850], [500, 700, 850]]
NOAA_17 = {
    "S0002": [[295.811, 279.845, 259.775], [284.786, 255.199, 224.222], [279.649, 249.275, 217.082]],
    "S0129": [[295.763, 279.799, 259.728], [284.898, 255.288, 224.293], [279.710, 249.329, 217.134]],
}


@pytest.mark.parametrize("orbit", NOAA_17)
def test_real_noaa_17_telemetry_confirms_its_coefficients(tmp_path, orbit):
    real = dict(np.load(shared(f"data/telemetry/noaa17_2010-001_{orbit}_telemetry.npz")))
    count, is_3a = len(real["millisecond"]), real["channel_3a"]
    words = telemetry_words(np.zeros(count), [0] * 3, [40] * 5)
    words[:, 17:20] = real["thermometer"]
    for view, start, width in (("blackbody", 22, 3), ("space", 52, 5)):
        real[view][is_3a, :, 0] = 40
        words[:, start + width * np.arange(10)[:, None] + np.arange(width - 3, width)] = real[view]
    steps = (real["millisecond"] - real["millisecond"][0]) // 500
    template = flight("NOAA-17", "2010-01-01", 6, GAC).klm()
    counts = np.full((GAC, 5), 500, np.uint16)
    counts[:3, 2:] = np.transpose(PROBES)
    fields = {name: value for name, value in template.fields.items() if "visible" in name}
    fields |= {"telemetry": words, "channel_3_switch": is_3a, "scan_line_number": steps + 1}
    for power, name in enumerate(("constant", "linear", "quadratic")):
        fields[f"infrared_{name}"] = real["coefficients"][..., [power]]
    times = np.datetime64("2010-01-01", "ms") + real["millisecond"]
    scans = replace(template, times=times, counts=np.broadcast_to(counts, (count, GAC, 5)), fields=fields)
    (tmp_path / "orbit").write_bytes(b"".join(write_klm(scans, version=5)))
    for how, tolerances in (("auto", [0.5, 0.1, 0.1]), ("telemetry", [0.01] * 3)):
        with xarray.open_dataset(tmp_path / "orbit", engine="tapeio", calibration=how) as dataset:
            # The telemetry comes without places.
            assert set(found(dataset)) <= {"scan-unlocated", "scan-gap"}
            assert not (dataset.doubt_flags.values & ~np.uint8(tapeio.decoding.Doubt.LOCATION)).any()
            for name, expected, tolerance in zip(("3b", "4", "5"), NOAA_17[orbit], tolerances, strict=True):
                kelvin = dataset[f"brightness_temperature_{name}"]
                assert_allclose(kelvin[1000, :3], expected, atol=tolerance, rtol=0)
                assert kelvin.calibration == ("file" if how == "auto" else how)


@pytest.mark.parametrize("pixels", [GAC, LAC])
def test_pods_relative_azimuth_is_the_simulated_one(pixels):
    start = "1995-09-03T19:12"
    truth = flight("NOAA-14", start, 6, pixels).swath
    dataset = decode(write_pod(pod_pass(start=start, pixels=pixels)))
    # The simulation counts anticlockwise, and real KLM orbits clockwise.
    error = (dataset.relative_azimuth_angle.values + truth.relative_azimuth + 180) % 360 - 180
    # The simulation's Sun is good to a degree or two.
    assert np.abs(error[truth.satellite_zenith > 1]).max() < 2


@pytest.mark.parametrize("drift", [1750, -400, 7400])
@pytest.mark.parametrize("pixels", [GAC, LAC])
def test_places_allow_for_a_drift_that_was_not_applied(drift, pixels):
    simulated = flight("NOAA-14", "1995-09-03T16:12", 60, pixels)
    grid_angles = (np.arange(pixels) - (pixels - 1) / 2) * 110.74 / 2047 * (5 if pixels == GAC else 1)
    truth = simulated.orbit.swath(simulated.times - drift, grid_angles)
    drifts = np.full(60, drift)
    drifts[20] ^= 4096

    def decoded(applied, **options):
        scans = pod_pass(scans=60, pixels=pixels, era=3, clock_drift=drifts, clock_drift_applied=applied)
        return decode(write_pod(scans, era=3), **options)

    moved, stored = decoded(0), decoded(0, calibration="file")
    error = degrees_apart(moved.latitude, moved.longitude, truth.latitude, truth.longitude)
    assert np.median(error) < 0.008 and error.max() < 0.05
    assert found(moved, "info") == found(moved) == ["clock-drift"]
    assert_array_equal(decoded(1).latitude, stored.latitude)
    assert np.median(degrees_apart(stored.latitude, stored.longitude, truth.latitude, truth.longitude)) > 0.02


def test_an_erratic_drift_moves_nothing():
    drifts = np.random.default_rng(0).integers(-9000, 9000, 30)
    blocks = write_pod(pod_pass(scans=30, era=3, clock_drift=drifts), era=3)
    assert found(decode(blocks), "warning") == ["clock-drift"]
    assert_array_equal(decode(blocks).latitude, decode(blocks, calibration="file").latitude)


def test_moved_places_do_not_depend_on_the_slices(tmp_path):
    scans = pod_pass(scans=60, era=3, clock_drift=900, quality_flags=(np.arange(60) % 9 == 0) << 26)
    (tmp_path / "orbit").write_bytes(b"".join(write_pod(scans, era=3)))
    (whole,) = tapeio.decode(tmp_path / "orbit")
    assert whole.latitude.isnull().any("pixel").sum() == 7
    with xarray.open_dataset(tmp_path / "orbit", engine="tapeio") as lazy:
        for rows in (slice(0, 0), slice(0, 1), slice(25, 31), slice(59, 60)):
            for name in ("latitude", "relative_azimuth_angle", "reflectance_1", "brightness_temperature_4"):
                assert_array_equal(lazy[name][rows], whole[name][rows])


def test_a_code_gives_way_to_the_name_before_its_satellite_flew():
    scans = klm_pass("aapp", "NOAA-15", "2001-09-01T16:00")
    blocks = write_klm(replace(scans, header={**scans.header, "spacecraft_code": 12}), dialect="aapp")
    assert decode(blocks).platform == "NOAA-15"
