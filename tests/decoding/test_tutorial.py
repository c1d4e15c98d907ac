"""docs/own-format.md, followed as a user would."""

import os
import re
import subprocess
import sys
import tomllib

import numpy as np
import pytest
import xarray

from tests.support import FIXTURES, ROOT, check_cf
from tests.unix import unix_only

pytestmark = unix_only("sh, in which the page's commands are written")
PAGE = (ROOT / "docs" / "own-format.md").read_text("utf-8")


def fences(language):
    return re.findall(rf"```{language}\n(.*?)```", PAGE, re.DOTALL)


def shell(script, folder, **more):
    path = os.pathsep.join([os.path.dirname(sys.executable), os.environ["PATH"]])
    env = {**os.environ, "PATH": path, **more}
    result = subprocess.run(["sh", "-ec", script], cwd=folder, env=env, capture_output=True, text=True)
    assert (result.returncode, result.stderr) == (0, "")
    return result.stdout


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tutorial")
    (folder / "fixtures").symlink_to(FIXTURES)
    shell("".join(fences("sh")), folder)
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


def test_records_that_vary_give_the_table_shown(folder):
    (path,) = (folder / "soundings").glob("*_ascent.csv")
    assert [path.read_text("utf-8-sig")] == fences("csv")


def test_packaged_it_is_detected(folder):
    # What `pip install` leaves, written directly so that the test needs no package index.
    (project,) = (tomllib.loads(text)["project"] for text in fences("toml"))
    metadata = folder / "tapeio_buoy-1.0.dist-info"
    metadata.mkdir()
    (metadata / "METADATA").write_text(f"Name: {project['name']}\nVersion: 1.0\n")
    ((group, entries),) = project["entry-points"].items()
    lines = "".join(f"{name} = {target}\n" for name, target in entries.items())
    (metadata / "entry_points.txt").write_text(f"[{group}]\n{lines}")

    (commands,) = fences("text")
    shown = shell(commands.replace("pip install ./tapeio-buoy\n", ""), folder, PYTHONPATH=str(folder))
    assert "drifting buoy" in shown
    (detected,), (declared,) = ((folder / name).glob("*.nc") for name in ("detected", "buoy-netcdf"))
    xarray.testing.assert_identical(xarray.load_dataset(detected), xarray.load_dataset(declared))
    assert "buoy" not in shell("tapeio info fixtures/tovs.tap", folder, PYTHONPATH=str(folder))
