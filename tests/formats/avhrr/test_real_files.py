"""The real TIROS-N file, GDAL's sample and the HIRS/3 orbit, through the command line."""

import gzip
import hashlib
import json

import numpy as np
import pytest
import xarray

import tapeio
from formats.noaa.geometry import arc, toward_sun, unit_vectors
from tapeio.containers.items import TAPE_MARK, Block
from tests.formats.avhrr.helpers import REAL, decode, degrees_apart, found
from tests.support import check_cf, run, shared


def decoded(path, folder, *options):
    result = run("decode", path, "-o", folder / "out", *options)
    (output,) = (folder / "out").glob("*.nc")
    return result, xarray.load_dataset(output)


def as_tape(path, bad=()):
    data = shared(REAL).read_bytes()
    starts = range(0, len(data), 6440)
    blocks = [Block(data[start : start + 6440], bad=number in bad) for number, start in enumerate(starts, 1)]
    tapeio.write(path, [*blocks, TAPE_MARK, TAPE_MARK])


@pytest.fixture
def truth():
    return json.loads(shared(f"{REAL}.truth.json").read_text())


@pytest.mark.parametrize("form", ["loose", "gzip", "tape"])
def test_tiros_n_gives_its_truth(tmp_path, truth, form):
    path = tmp_path / "any name.dat"
    if form == "tape":
        as_tape(path)
    else:
        path.write_bytes((gzip.compress if form == "gzip" else bytes)(shared(REAL).read_bytes()))
    result, dataset = decoded(path, tmp_path)
    assert result.exit_code == 1
    assert found(dataset) == ["scan-cut", "scan-count"]
    assert (dataset.platform, dataset.header_scan_count, dataset.header_era) == ("TIROS-N", 12660, 1)
    assert (
        hashlib.sha256(dataset.counts.values.astype("<u2").tobytes()).hexdigest()
        == truth["counts_sha256_u2le"]
    )
    np.testing.assert_array_equal(dataset.time, np.array(truth["times"], "M8[ms]"))
    np.testing.assert_array_equal(dataset.scan_line_number, truth["scan_numbers"])
    np.testing.assert_array_equal(dataset.tie_latitude[0], truth["tie_lat_scan0"])
    assert not dataset.from_bad_block.any()
    assert "solar_zenith_tenths" not in dataset
    for pixel in truth["pixels"]:
        ours = dataset.isel(scan=pixel["at"][0], pixel=pixel["at"][1])
        assert degrees_apart(ours.latitude, ours.longitude, pixel["lat"], pixel["lon"]) < 0.05
        assert ours.brightness_temperature_4 == pytest.approx(pixel["calibrated"][3], abs=3)


def test_tiros_n_from_telemetry(truth):
    dataset = decode(shared(REAL).read_bytes())
    assert dataset.calibration == "telemetry"
    for pixel in truth["pixels"]:
        ours = [dataset[f"brightness_temperature_{channel}"].values[*pixel["at"]] for channel in (3, 4, 5)]
        assert ours == pytest.approx(pixel["calibrated"][2:], abs=0.01)
    assert "no channel 5" in dataset.brightness_temperature_5.comment


def test_the_ephemeris_agrees_with_noaas_angles():
    dataset = decode(shared(REAL).read_bytes())
    times = dataset.time.values.astype("M8[ms]").astype(float)
    computed = arc(
        unit_vectors(dataset.tie_latitude.values, dataset.tie_longitude.values), toward_sun(times[:, None])
    )
    # The stored angles are cut down to half degrees.
    np.testing.assert_allclose(computed, dataset.tie_solar_zenith_angle + 0.25, atol=0.5)


def test_a_bad_block_flags_just_its_scans(tmp_path):
    as_tape(tmp_path / "reel.tap", bad=[4])
    result, dataset = decoded(tmp_path / "reel.tap", tmp_path, "--radiance")
    assert result.exit_code == 1
    assert np.flatnonzero(dataset.from_bad_block).tolist() == [4, 5]
    check_cf(*(tmp_path / "out").glob("*.nc"))


def test_gdals_little_endian_sample(tmp_path):
    result, dataset = decoded(shared("data/noaa/hrpt_little_endian.l1b"), tmp_path)
    assert result.exit_code == 0
    assert (dataset.platform, dataset.byte_order, dataset.data_type) == ("NOAA-19", "little", "HRPT")
    assert dataset.counts.shape == (2, 2048, 5)
    assert (dataset.quality_flags >> 31).values.tolist() == [1, 0]
    assert dataset.latitude.isnull().all()
    assert dataset.brightness_temperature_4.isnull().all()


def test_the_wrong_format_is_refused_with_a_remedy(tmp_path):
    result = run("decode", shared(REAL), "-o", tmp_path / "out", "--format", "avhrr-klm")
    assert result.exit_code == 2
    assert "leave out --format" in result.stderr


@pytest.mark.parametrize("options", [(), ("--format", "avhrr-klm")])
def test_amsu_b_is_refused_by_name(tmp_path, options):
    data = bytearray(
        gzip.decompress(shared("data/noaa/NSS.HIRX.NK.D03095.S1147.E1333.B2543435.WI.gz").read_bytes())
    )
    data[data.rindex(b"NSS.HIRX", 0, 1000) - 22 + 77] = 11
    (tmp_path / "orbit").write_bytes(data[:9216])
    result = run("decode", tmp_path / "orbit", "-o", tmp_path / "out", *options)
    assert result.exit_code == 2
    assert "NOAA-15 AMSU-B" in result.stderr
    assert not list(tmp_path.rglob("*.nc"))
