"""The row for HIRS/4, beside typhon."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import xarray

from benchmarks.measure import PYTROLL_PYTHON, TAPEIO, Bench, Row, agree
from fixtures.makers.klm_sounders import overpass
from formats.klm_sounders.detection import HIRS

_TYPHON_PYTHON = PYTROLL_PYTHON.parents[2] / "typhon" / "bin" / "python"
_ORBIT_SCANS = 1_060
# Reads the orbit. With a second argument, it saves the temperatures and the places.
_TYPHON = """
import pathlib, sys, numpy
from typhon.datasets.tovs import HIRS4
path = pathlib.Path(sys.argv[1])
scans, _ = HIRS4(satname="noaa19", basedir=path.parent)._read(str(path), radiance_units="classic")
if sys.argv[2:]:
    numpy.savez(sys.argv[2], **{name: numpy.ma.getdata(scans[name]) for name in ("bt", "lat", "lon")})
"""


def hirs(bench: Bench) -> Iterator[Row]:
    orbit = bench.input("hirs4.l1b", lambda path: path.write_bytes(b"".join(overpass(HIRS, _ORBIT_SCANS))))
    ours, typhon = [TAPEIO, "decode", orbit, "-o", bench.out], [_TYPHON_PYTHON, "-c", _TYPHON, orbit]
    bench.run([*typhon, bench.out / "typhon.npz"])
    with np.load(bench.out / "typhon.npz") as saved:
        theirs = dict(saved)
    bench.run(ours)
    with xarray.open_dataset(next(bench.out.glob("*.nc"))) as data:
        earth = data.scan_type.values == 0
        kelvin = data.brightness_temperature.values[earth, :, :19]
        agree(np.allclose(kelvin, theirs["bt"][earth], 0, 0.02), "the temperatures")
        agree(
            np.allclose([data.latitude, data.longitude], [theirs["lat"], theirs["lon"]], 0, 0.001),
            "the places",
        )
    our_cost, their_cost = bench.race(ours, typhon)
    job = f"`decode`, a HIRS/4 orbit of {_ORBIT_SCANS:,} scans, NetCDF written"
    yield Row(job, our_cost, "typhon, nothing written", their_cost, 0.3)
