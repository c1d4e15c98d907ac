"""Files from our writers, read by GDAL, pygac and satpy."""

import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from formats.avhrr.telemetry import telemetry_words
from formats.avhrr.writer import write_klm, write_pod
from tests.formats.avhrr.helpers import (
    GAC,
    LAC,
    REAL,
    decode,
    degrees_apart,
    klm_pass,
    noisy,
    pod_pass,
    with_fields,
)
from tests.support import peer_python, shared


def read_by(peer, files, folder):
    """For each file, given as {name: blocks}: its name, our data set, and the peer's arrays."""
    for name, blocks in files.items():
        (folder / name).write_bytes(b"".join(blocks))
    command = [
        peer_python(peer.partition("_")[0]),
        Path(__file__).with_name("peer.py"),
        peer,
        *(folder / name for name in files),
    ]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    return {name: np.load(folder / f"{name}.npz") for name in files}


def assert_close(ours, theirs, tolerance, name):
    assert np.isfinite(theirs).mean() > 0.2, name
    np.testing.assert_allclose(ours, theirs, rtol=0, atol=tolerance, err_msg=name)


def test_counts_equal_gdals(tmp_path):
    packings = [(10, (1, 2, 3, 4, 5))]
    packings += [(bits, (1, 2, 3, 4, 5)[first:]) for bits in (16, 8) for first in range(5)]
    files = {}
    for pixels in (GAC, LAC):
        pod, klm = noisy(pod_pass(pixels=pixels, era=3)), noisy(klm_pass(pixels=pixels))
        for bits, channels in packings:
            name = f"{pixels}_{len(channels)}_{bits}"
            files[f"pod_{name}"] = write_pod(pod, era=3, word_size=bits, channels=channels)
            files[f"klm_{name}"] = write_klm(klm, word_size=bits, channels=channels, ars=True)
    for order in (False, True):
        files[f"aapp_{order}_16"] = write_klm(noisy(klm_pass("aapp")), dialect="aapp", little_endian=order)
    files["sample_16"] = [shared("data/noaa/hrpt_little_endian.l1b").read_bytes()]
    for name, theirs in read_by("gdal", files, tmp_path).items():
        # GDAL leaves 8-bit samples on their own scale.
        expected = theirs["counts"].astype(int) * (4 if name.endswith("_8") else 1)
        np.testing.assert_array_equal(decode(files[name]).counts, expected, err_msg=name)


def wandering(scans):
    """The pass with views and thermometers that drift and are noisy."""
    random, count = np.random.default_rng(2), len(scans.times)
    drift = np.linspace(0, 12, count)
    readings = np.where(np.arange(count) % 5 == 2, 3, 220 + drift + random.integers(0, 9, count))
    blackbody = [700, 400, 390] - drift[:, None] + random.integers(0, 4, (count, 3))
    space = np.array([40, 40, 990, 990, 990]) + random.integers(0, 3, (count, 5))
    return with_fields(scans, telemetry=telemetry_words(readings, blackbody, space))


def test_calibration_and_location_agree_with_pygac(tmp_path):
    passes = [
        (write_pod, pod_pass("NOAA-7", "1983-07-01T16:00", 70), {}),
        (write_pod, pod_pass("NOAA-11", "1993-07-01T16:00", 70, era=2), {"era": 2}),
        (write_pod, pod_pass("NOAA-14", "1996-07-01T16:00", 20, LAC, era=3), {"era": 3}),
        (write_pod, pod_pass("NOAA-9", "1988-06-28T16:00", 20), {}),
        (write_pod, pod_pass("NOAA-12", "1997-06-29T16:00", 20, era=3), {"era": 3}),
        (write_klm, klm_pass(scans=70, channel_3_switch=0), {"ars": True}),
        (
            write_klm,
            klm_pass("noaa", "Metop-B", "2014-07-01T16:00", 20, LAC, channel_3_switch=0),
            {"version": 5},
        ),
    ]
    files = {scans.name: write(wandering(scans), **options) for write, scans, options in passes}
    files[Path(REAL).name] = [shared(REAL).read_bytes()]
    for name, theirs in read_by("pygac", files, tmp_path).items():
        ours = decode(files[name])
        if ours.record_layout == "KLM":
            ours = decode(files[name], calibration="telemetry")
        # pygac multiplies by the factor for the Sun's distance, and masks what is below zero.
        assert ours.sun_earth_distance_correction_factor == pytest.approx(theirs["factor"])
        for index in (0, 1):
            solar, expected = ours[f"reflectance_{index + 1}"], theirs["solar"][..., index] / theirs["factor"]
            np.testing.assert_allclose(np.where(solar < 0, np.nan, solar), expected, 1e-3, 1e-4, err_msg=name)
        channels = sorted(key for key in ours if key.startswith("brightness_temperature"))
        thermal = np.stack([ours[key] for key in channels], axis=-1)
        # pygac masks what lies outside 170 to 350 K, and channel 3 where it is colder than space.
        assert_close(np.where(np.isnan(theirs["thermal"]), np.nan, thermal), theirs["thermal"], 0.05, name)
        assert (
            degrees_apart(ours.latitude, ours.longitude, theirs["latitude"], theirs["longitude"]).max() < 0.05
        ), name


def test_a_clock_drift_moves_the_places_as_pygac_moves_them(tmp_path):
    # pygac's table has NOAA-14's clock 1.75 s ahead on this day.
    scans = pod_pass("NOAA-14", "1997-07-15T16:00", 40, era=3, clock_drift=1750)
    blocks = write_pod(scans, era=3)
    theirs = read_by("pygac_drift", {scans.name: blocks}, tmp_path)[scans.name]
    moved, stored = (
        degrees_apart(each.latitude, each.longitude, theirs["latitude"], theirs["longitude"])[5:, 4:-4]
        for each in (decode(blocks), decode(blocks, calibration="file"))
    )
    # pygac moves by whole scans of 0.03 degrees, here 4 for 3.5.
    assert moved.max() < 0.03 and stored.min() > 0.1


@pytest.mark.parametrize("inverse_constants", [False, True])
def test_aapp_calibration_agrees_with_satpy(tmp_path, inverse_constants):
    scans = klm_pass("aapp", "NOAA-19", "2010-09-01T16:00", 8)
    counts = np.random.default_rng(3).integers(45, 900, scans.counts.shape, np.uint16)
    # A second slope that overflows, and no operational set for channel 2.
    scans = with_fields(replace(scans, counts=counts), visible_slope_2=np.array([[0.16], [0.17], [0.25]]))
    lacking = np.ones((3, 3))
    lacking[1, 0] = 0
    scans = with_fields(
        scans, **{key: lacking * value for key, value in scans.fields.items() if "visible" in key}
    )
    if inverse_constants:
        constants = {f"channel_{name}_constant_1": 0.6 for name in ("3b", "4", "5")}
        constants |= {f"channel_{name}_constant_2": 0.9985 for name in ("3b", "4", "5")}
        scans = replace(scans, header={**scans.header, **constants})
    name = "hrpt_noaa19_20100901_1600_00001.l1b"
    files = {name: write_klm(scans, dialect="aapp", little_endian=True)}
    ours, theirs = decode(files[name], calibration="file"), read_by("satpy", files, tmp_path)[name]
    for channel in ("1", "2", "3a"):
        assert_close(ours[f"reflectance_{channel}"], theirs[channel], 0.01, channel)
    for channel in ("3b", "4", "5"):
        assert_close(ours[f"brightness_temperature_{channel}"], theirs[channel], 0.01, channel)
    assert degrees_apart(ours.latitude, ours.longitude, theirs["latitude"], theirs["longitude"]).max() < 0.02
    assert_close(ours.solar_zenith_angle, theirs["solar_zenith_angle"], 0.05, "solar zenith")
