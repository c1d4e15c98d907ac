"""Four real orbits, against the values that typhon and NCEP's programs give for them."""

import gzip
import json
import subprocess
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import tapeio
from tests.formats.tovs.support import decoded, finding_codes
from tests.support import peer_python, run_json, shared

# Each orbit's file, its truth file, its format, and the scans, from 1, that are rightly doubted.
ORBITS = {
    "hirs3": ("HIRX.NK.D03095.S1147.E1333.B2543435.WI", "HIRX.NK", "hirs3", [990]),
    "hirs4": ("HIRX.NP.D11177.S0611.E0804.B1226667.WI", "HIRX.NP", "hirs4", [1062]),
    "amsu-2011": ("AMAX.NK.D11172.S2050.E2244.B6813941.GC", None, "amsu-a", [828]),
    "amsu-2014": ("AMAX.NK.D14118.S0643.E0837.B8297374.WI", None, "amsu-a", [1, 852]),
}
NAMES = {
    "latitude": "latitude", "longitude": "longitude", "solar_zenith": "solar_zenith_angle",
    "satellite_zenith": "satellite_zenith_angle", "relative_azimuth": "relative_azimuth_angle",
    "altitude_km": "satellite_altitude", "channel_20": "albedo", "scan_number": "scan_line_number",
}  # fmt: skip
each_orbit = pytest.mark.parametrize("orbit", ORBITS)
each_hirs = pytest.mark.parametrize("orbit", ["hirs3", "hirs4"])
each_amsu = pytest.mark.parametrize("orbit", ["amsu-2011", "amsu-2014"])


def path_of(orbit):
    return shared(f"data/noaa/NSS.{ORBITS[orbit][0]}.gz")


@cache
def loaded(orbit, calibration=None):
    name, truth, *_ = ORBITS[orbit]
    (data,) = tapeio.decode(path_of(orbit), calibration=calibration)
    return data, json.loads(shared(f"data/noaa/NSS.{truth or name}.truth.json").read_text())


def temperature_name(data):
    return "antenna_temperature" if data.attrs["instrument"] == "AMSU-A" else "brightness_temperature"


@each_orbit
def test_samples_equal_the_truth(orbit):
    data, truth = loaded(orbit, "file")
    assert (data.sizes["scan"], data.attrs["instrument"]) == (truth["scans"], truth["instrument"])
    assert_array_equal(data.time[[0, -1]], np.array(truth["first_and_last_time"], "M8[ms]"))
    for sample in truth["samples"]:
        pixel = data.isel(scan=sample["scan"], pixel=sample["pixel"])
        assert pixel.time == np.datetime64(sample["time"])
        assert_array_equal(pixel.counts, sample["counts"])
        for key in NAMES.keys() & sample.keys():
            assert pixel[NAMES[key]] == pytest.approx(sample[key], abs=0.001), key
        kelvin = np.array(sample[temperature_name(data)], float)
        assert_allclose(pixel[temperature_name(data)][: len(kelvin)], kelvin, atol=0.01, rtol=0)


@each_hirs
def test_whole_hirs_orbits_average_as_typhons_do(orbit):
    data, truth = loaded(orbit)
    kelvin = data.brightness_temperature[..., :19].astype(float)
    means = truth["mean_temperature_over_them_where_radiance_is_positive"]
    assert_allclose(kelvin.mean(["scan", "pixel"]), means, atol=0.002, rtol=0)
    assert kelvin.notnull().any(["pixel", "channel"]).sum() == truth["calibrated_earth_scans"]
    assert_allclose(data.central_wavenumber[:19], truth["central_wavenumber"], atol=1e-4)
    fill = truth["pixels_of_zero_fill"]
    missing = np.argwhere(data.counts.isnull().any("channel").values).tolist()
    assert missing == [[fill["scan"], pixel] for pixel in range(fill["first_pixel"], 56)]
    assert [finding_codes(data).count(code) for code in ("not-calibrated", "counts-missing")] == [1, 1]


TYPHON = """
import pathlib, sys, numpy
from typhon.datasets import tovs
model, satellite, path, saved = sys.argv[1:]
reader = getattr(tovs, model)(satname=satellite, basedir=pathlib.Path(saved).parent)
scans, _ = reader._read(path, radiance_units="classic")
numpy.savez(saved, **{name: numpy.ma.getdata(scans[name]) for name in ("counts", "time", "lat", "lon", "bt")})
"""


@each_hirs
def test_every_pixel_equals_typhons(tmp_path, orbit):
    (data, truth), saved = loaded(orbit), tmp_path / "typhon.npz"
    command = [peer_python("typhon"), "-c", TYPHON, orbit.upper(), truth["spacecraft"], path_of(orbit), saved]
    subprocess.run(command, check=True, capture_output=True)
    theirs = np.load(saved)
    assert_array_equal(data.counts.fillna(-4096), theirs["counts"])
    assert_array_equal(data.time, theirs["time"])
    assert_array_equal([data.latitude, data.longitude], [theirs["lat"], theirs["lon"]])
    sound = ((data.scan_type == 0) & (data.doubt_flags == 0)).values
    assert_allclose(data.brightness_temperature[sound, :, :19], theirs["bt"][sound], atol=0.001, rtol=0)


@each_amsu
def test_dead_channels_are_missing_with_one_warning_each(orbit):
    data, truth = loaded(orbit)
    dead = data.channel[data.radiance.isnull().all(["scan", "pixel"])].values.tolist()
    warned = [
        each["message"] for each in json.loads(data.attrs["findings"]) if each["code"] == "channel-dead"
    ]
    assert dead == [int(message.split()[1]) for message in warned] == truth["dead_channels"]
    assert finding_codes(data).count("not-calibrated") == 1


@each_orbit
def test_only_faulty_scans_are_doubted_and_every_temperature_is_the_earths(orbit):
    data, _ = loaded(orbit)
    assert (1 + np.flatnonzero(data.doubt_flags)).tolist() == ORBITS[orbit][3]
    assert 130 < data[temperature_name(data)].min() < data[temperature_name(data)].max() < 350
    report = run_json("info", path_of(orbit))
    assert report["formats"] == [ORBITS[orbit][2]]
    assert {finding["severity"] for finding in report["findings"]} == {"warning"}


@each_amsu
def test_the_view_of_space_reads_the_cosmic_background(orbit):
    data, _ = loaded(orbit)
    counts = data.space_counts.mean("sample").sel(channel=5).astype(float)
    scan = data.sel(channel=5)
    radiance = (
        scan.calibration_intercept + scan.calibration_slope * counts + scan.calibration_quadratic * counts**2
    )
    wavenumber = float(scan.central_wavenumber)
    kelvin = 1.4387752 * wavenumber / np.log(1 + 1.1910427e-5 * wavenumber**3 / float(radiance.median()))
    assert kelvin == pytest.approx(2.73 + data.attrs["cold_space_correction_k"][4], abs=0.05)


@pytest.mark.parametrize(("orbit", "size"), [("hirs4", 4608), ("amsu-2011", 2560)])
@pytest.mark.parametrize(("first", "stop"), [(34, 39), (74, 119), (790, 838)])
def test_an_excerpt_is_judged_as_the_whole_is(orbit, size, first, stop):
    whole, stored = loaded(orbit)[0], gzip.decompress(path_of(orbit).read_bytes())
    part = decoded([stored[:size], stored[size * (first + 1) : size * (stop + 1)]])
    assert_array_equal(part.doubt_flags, whole.doubt_flags[first:stop])
    assert_array_equal(part.radiance, whole.radiance[first:stop])
