"""HIRS/2 against typhon, and each of typhon's faults as a right answer of ours."""

import subprocess

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from fixtures.makers.tovs import overpass
from formats.tovs.detection import HIRS
from tests.formats.tovs.support import (
    HIRS_ORDER,
    as_stored,
    decoded,
    finding_codes,
    hirs_file,
    layout_codes,
    planck_temperature,
    put_at_byte,
)
from tests.support import peer_python

PEER = """
import pathlib, sys, numpy
from typhon.datasets.tovs import HIRS2
folder = pathlib.Path(sys.argv[1])
for path in folder.glob("*.l1b"):
    scans, _ = HIRS2(satname=path.stem, basedir=folder)._read(str(path), radiance_units="classic")
    names = ("counts", "lat", "lon", "bt", "radiance", "time", "scantype")
    numpy.savez(path.with_suffix(".npz"), **{name: numpy.ma.getdata(scans[name]) for name in names})
"""
# typhon's name for each satellite, and the channels whose truncated intercepts it does not mend.
PLATFORMS = {
    "NOAA-6": ("noaa06", 1), "NOAA-7": ("noaa07", 1), "NOAA-8": ("noaa08", 1), "NOAA-9": ("noaa09", 0),
    "NOAA-10": ("noaa10", 1), "NOAA-11": ("noaa11", 1), "NOAA-12": ("noaa12", 2), "NOAA-14": ("noaa14", 1),
}  # fmt: skip


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    python, folder = peer_python("typhon"), tmp_path_factory.mktemp("typhon")
    for platform, (name, _) in PLATFORMS.items():
        records = overpass(HIRS, 40, platform, older_length=platform != "NOAA-14")
        (folder / f"{name}.l1b").write_bytes(b"".join(records))
    result = subprocess.run([python, "-c", PEER, folder], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    return folder


@pytest.mark.parametrize("platform", PLATFORMS)
def test_equal_to_typhon(folder, platform):
    name, unmended = PLATFORMS[platform]
    ours, theirs = decoded([(folder / f"{name}.l1b").read_bytes()]), np.load(folder / f"{name}.npz")
    assert_array_equal(ours.counts, theirs["counts"])
    assert_array_equal(ours.latitude, theirs["lat"])
    assert_array_equal(ours.longitude, theirs["lon"])
    assert_array_equal(ours.scan_type, theirs["scantype"])
    earth = theirs["scantype"] == 0
    temperatures = ours.brightness_temperature.values[earth, :, unmended:19]
    assert np.isfinite(temperatures).all()
    assert_allclose(temperatures, theirs["bt"][earth, :, unmended:], atol=0.02, rtol=0)
    assert_allclose(ours.albedo[earth], theirs["radiance"][earth, :, 19], rtol=1e-6)
    # Where the two differ, it is by just what the guide says was lost.
    lost = (ours.radiance.values - theirs["radiance"])[earth, :, :unmended]
    expected = [-2048, -512] if platform == "NOAA-12" else [512] * unmended
    assert_allclose(lost, np.broadcast_to(expected, lost.shape), atol=1e-3)


def test_the_low_bits_of_the_time_are_kept():
    assert decoded(hirs_file()).time[0] == np.datetime64("1986-07-19T12:00:00.017")


def test_tiros_n_has_its_own_constants():
    temperatures = {}
    for year in (1979, 1990):
        records = hirs_file(spacecraft=1, year=year)
        put_at_byte(records[1], 257 + 12 * HIRS_ORDER.index(10) + 8, "i4", 40 * 2**22)
        data = as_stored(records)
        temperatures[data.attrs["platform"]] = data.brightness_temperature.sel(channel=10)[0, 0]
    expected = (planck_temperature(40, 1217.10) - -0.132) / 0.99908
    assert temperatures["TIROS-N"] == pytest.approx(expected, abs=1e-3)
    assert temperatures["TIROS-N"] - temperatures["NOAA-11"] > 40


def test_truncated_intercepts_give_stratospheric_temperatures():
    temperatures = decoded(overpass(HIRS, 4, "NOAA-12")).brightness_temperature.sel(channel=[1, 2])
    assert ((temperatures > 205) & (temperatures < 235)).all()


def test_a_tbm_header_is_read():
    data = decoded(overpass(HIRS, 4, tbm=True))
    assert data.counts.equals(decoded(overpass(HIRS, 4)).counts)
    assert data.attrs["tbm_dataset_name"].startswith("NSS.HIRX.ND.D92256")


def test_a_truncated_file_gives_its_whole_scans():
    data = decoded([b"".join(overpass(HIRS, 6))[:-1000]])
    assert data.counts.equals(decoded(overpass(HIRS, 6)).counts[:5])
    assert "scan-cut" in finding_codes(data)


@pytest.mark.parametrize(("platform", "older", "size"), [("NOAA-14", True, 4256), ("NOAA-6", False, 4253)])
def test_a_length_that_does_not_fit_the_year(platform, older, size):
    data = decoded(overpass(HIRS, 4, platform, older_length=older))
    assert (data.attrs["scan_bytes"], data.sizes["scan"], finding_codes(data)) == (size, 4, [])


@pytest.mark.parametrize("size", [4253, 4256])
def test_a_single_scan_at_a_single_place(size):
    records = hirs_file(size, scans=1)
    put_at_byte(records[1], 741, "i2", [128, 256] * 56)
    data = decoded(records)
    assert (data.attrs["scan_bytes"], data.sizes["scan"], layout_codes(data)) == (size, 1, [])
    assert (data.latitude == 1).all() and (data.longitude == 2).all()
