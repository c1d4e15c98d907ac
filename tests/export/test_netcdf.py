"""The NetCDF writer: small files, other threads, and odd paths."""

import json
import subprocess
import sys

import netCDF4
import numpy as np
import pytest
import xarray

from tapeio.export import netcdf
from tests.support import FIXTURES, check_cf, need_tool, run

ORBIT = FIXTURES / "avhrr_gac.tap"


def decoded(folder, source, *options):
    path = folder / f"{len(options)}.nc"
    assert run("decode", source, "--dataset", 1, "-O", path, *options).exit_code == 0
    return path


@pytest.mark.parametrize("source", [ORBIT, FIXTURES / "avhrr_aapp.l1b", FIXTURES / "hirs2.l1b"])
def test_compact_is_within_half_the_stated_step_and_exact_elsewhere(source, tmp_path):
    exact, packed = (xarray.load_dataset(decoded(tmp_path, source, *each)) for each in ([], ["--compact"]))
    steps = {name: each.attrs.get("rounded_to") for name, each in packed.variables.items()}
    assert steps["counts"] is None and any(steps.values())
    for name, step in steps.items():
        if step:
            np.testing.assert_allclose(packed[name], exact[name], 0, 0.51 * step)
        else:
            assert packed.variables[name].identical(exact.variables[name]), name


def test_compact_is_small_and_needs_only_zlib(tmp_path):
    compact, compressed = decoded(tmp_path, ORBIT, "--compact"), tmp_path / "compressed.nc"
    run("decode", ORBIT, "-O", compressed, "--compress")
    assert compact.stat().st_size < 0.7 * compressed.stat().st_size
    with netCDF4.Dataset(compact) as root:
        used = {name for each in root.variables.values() for name, on in each.filters().items() if on}
    assert used == {"zlib", "shuffle", "complevel"}


def test_gdal_reads_compact_values(tmp_path):
    name, path = "brightness_temperature_4", decoded(tmp_path, ORBIT, "--compact")
    listing = subprocess.check_output([need_tool("gdalinfo"), "-json", "-mm", f'NETCDF:"{path}":{name}'])
    (band,) = json.loads(listing)["bands"]
    warmest = xarray.load_dataset(decoded(tmp_path, ORBIT))[name].max().item()
    assert band["computedMax"] * band["scale"] + band["offset"] == pytest.approx(warmest, abs=0.006)


def test_compact_files_follow_cf(tmp_path):
    check_cf(decoded(tmp_path, ORBIT, "--compact"))


def test_a_variable_that_16_bits_cannot_hold_is_kept_exact(tmp_path, monkeypatch):
    monkeypatch.setitem(netcdf._BY_UNITS, "K", netcdf.Rounding(0.01, -60.0))
    exact, packed = (xarray.load_dataset(decoded(tmp_path, ORBIT, *each)) for each in ([], ["--compact"]))
    assert packed.brightness_temperature_4.variable.identical(exact.brightness_temperature_4.variable)
    assert "rounded_to" in packed.reflectance_1.attrs


# In a process of its own, since the fault is a crash.
BESIDE_A_READER = """
import sys, threading, tapeio, xarray

source, other, folder = sys.argv[1:]
done = threading.Event()

def write():
    try:
        for _ in range(12):
            tapeio.decode_to(source, folder, force=True)
        print("written")
    finally:
        done.set()

total = xarray.load_dataset(other).counts.sum()
threading.Thread(target=write).start()
while not done.is_set():
    assert xarray.load_dataset(other).counts.sum() == total
"""


def test_writing_while_another_thread_reads_with_xarray(tmp_path):
    arguments = [ORBIT, decoded(tmp_path, ORBIT, "--compress"), tmp_path / "out"]
    result = subprocess.run(
        [sys.executable, "-c", BESIDE_A_READER, *arguments], capture_output=True, text=True
    )
    assert (result.returncode, result.stdout) == (0, "written\n"), result.stderr
