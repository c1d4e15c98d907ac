"""AMSU-B and MHS Level 1c against satpy, and each of satpy's faults as a right answer of ours."""

import os
import subprocess

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from fixtures.makers.atovs import overpass
from formats.atovs.detection import AMSU_B_1C, MHS_1C
from tests.formats.tovs.support import decoded, finding_codes
from tests.support import peer_python

PEER = """
import pathlib, sys, numpy, satpy
names = [*"12345", "latitude", "longitude", "sensor_zenith_angle", "sensor_azimuth_angle", "solar_zenith_angle"]
for path in pathlib.Path(sys.argv[1]).glob("*.l1c"):
    scene = satpy.Scene([str(path)], reader="mhs_l1c_aapp")
    scene.load(names)
    numpy.savez(path.with_suffix(".npz"), **{name: scene[name].values for name in names})
"""
NAMES = {AMSU_B_1C: "mhsl1c_noaa16_20030912_1633_15321", MHS_1C: "mhsl1c_noaa18_20030912_1633_15321"}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    python, folder = peer_python("satpy"), tmp_path_factory.mktemp("satpy")
    for kind, name in NAMES.items():
        (folder / f"{name}.l1c").write_bytes(b"".join(overpass(kind, 40, byte_order="little")))
    environment = {**os.environ, "SATPY_DOWNLOAD_AUX": "False"}
    result = subprocess.run([python, "-c", PEER, folder], capture_output=True, text=True, env=environment)
    assert result.returncode == 0, result.stderr
    return folder


@pytest.mark.parametrize("name", NAMES.values())
def test_equal_to_satpy(folder, name):
    ours, theirs = decoded([(folder / f"{name}.l1c").read_bytes()]), np.load(folder / f"{name}.npz")
    temperatures = np.dstack([theirs[channel] for channel in "12345"])
    assert_array_equal(ours.brightness_temperature, np.where(temperatures == -9999.99, np.nan, temperatures))
    for field in theirs.files[5:]:
        # satpy multiplies by 1e-4 where tapeio divides by 1e4, which can differ in the last bit.
        assert_allclose(ours[field.replace("sensor", "satellite")], theirs[field], rtol=1e-15)


def test_fill_is_missing_and_no_temperature():
    temperatures = decoded(overpass(AMSU_B_1C, 4)).brightness_temperature
    assert temperatures[1, 3].isnull().all()
    assert temperatures.isnull().sum() == 5 and temperatures.min() > 150


def test_solar_azimuth_is_read():
    records = overpass(AMSU_B_1C, 4)
    stored = np.frombuffer(records[1], ">i4")[197:554:4]
    assert stored.any()
    assert_array_equal(decoded(records).solar_azimuth_angle[0], stored / 100)


def test_big_endian_reads_like_little_endian():
    big, little = (decoded(overpass(AMSU_B_1C, 4, byte_order=order)) for order in ("big", "little"))
    assert big.equals(little)


def test_a_truncated_file_gives_its_whole_scans():
    records = overpass(AMSU_B_1C, 6)
    data = decoded([b"".join(records)[:-1000]])
    assert data.brightness_temperature.equals(decoded(records).brightness_temperature[:5])
    assert "scan-cut" in finding_codes(data)


def test_amsu_b_needs_no_file_name_and_gives_every_channel():
    data = decoded(overpass(AMSU_B_1C, 4))
    assert (data.attrs["instrument"], data.channel.values.tolist()) == ("AMSU-B", [1, 2, 3, 4, 5])
