"""docs/own-format.md, followed to a NetCDF file. tests/cli/test_docs.py runs the page itself, and the tutorials."""

import os
import re
import subprocess
import sys

import numpy as np
import pytest
import xarray

from tests.support import FIXTURES, ROOT, check_cf
from tests.unix import unix_only

pytestmark = unix_only("sh, in which the page's commands are written")
PAGE = (ROOT / "docs" / "own-format.md").read_text("utf-8")


def fences(language):
    return re.findall(rf"```{language}\n(.*?)```", PAGE, re.DOTALL)


def shell(script, folder):
    path = os.pathsep.join([os.path.dirname(sys.executable), os.environ["PATH"]])
    env = {**os.environ, "PATH": path}
    result = subprocess.run(["sh", "-ec", script], cwd=folder, env=env, capture_output=True, text=True)
    assert (result.returncode, result.stderr) == (0, "")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tutorial")
    (folder / "fixtures").symlink_to(FIXTURES)
    shell("".join(fences("sh")) + "tapeio decode fixtures/buoy.tap --layout buoy.py -o buoy-netcdf", folder)
    return folder


def test_the_layout_file_gives_a_netcdf_file(folder):
    assert len((folder / "buoy.py").read_text().splitlines()) <= 20
    (path,) = (folder / "buoy-netcdf").glob("*.nc")
    buoy = xarray.load_dataset(path)
    first = buoy.isel(record=0)
    assert (first.buoy, first.latitude, first.longitude, first.pressure) == ("DB-17", 35, -72, 1013)
    assert buoy.time[-1] == np.datetime64("1979-12-31T18:00")
    assert first.water_temperature[0].item() == pytest.approx(18.99)
    assert buoy.water_temperature.isnull().sum("record").values.tolist() == [0] * 7 + [260]
    assert (buoy.status[-1], buoy.from_bad_block.any()) == (3, False)
    check_cf(path)
