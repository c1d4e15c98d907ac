"""Rows for AVHRR: beside pygac, GDAL and satpy, and beside ourselves on more data and more processes."""

from __future__ import annotations

import filecmp
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray

import tapeio
from benchmarks.measure import GDAL_PYTHON, PYTROLL_PYTHON, TAPEIO, Bench, Command, Cost, Row, agree, timed
from fixtures.makers.avhrr import aapp_pass, gac_orbit
from fixtures.makers.tovs import overpass
from formats.tovs.detection import HIRS

_PEERS = Path(__file__).with_name("avhrr_peers.py")
_ORBIT_SCANS = 13_000
_HIRS_ORBIT_SCANS = 950
_DEGREES_OF_ARC = 0.05


def _loose(path: Path, blocks: list[bytes]) -> None:
    path.write_bytes(b"".join(blocks))


def _orbit(bench: Bench, scans: int = _ORBIT_SCANS) -> Path:
    return bench.input(f"gac-{scans}.l1b", lambda path: _loose(path, gac_orbit(scans)))


def _hirs(bench: Bench, scans: int) -> Path:
    return bench.input(f"hirs-{scans}.l1b", lambda path: _loose(path, overpass(HIRS, scans)))


def _orbits_on_tape(path: Path, count: int) -> None:
    orbit: list[Any] = [*gac_orbit(_ORBIT_SCANS), tapeio.TAPE_MARK]
    tapeio.write(path, orbit * count + [tapeio.TAPE_MARK])


def _decode(bench: Bench, *arguments: str | Path) -> Command:
    return [TAPEIO, "decode", *arguments, "-o", bench.out]


def _sample(bench: Bench, python: Path, peer: str, source: Path) -> dict[str, Any]:
    bench.run([python, _PEERS, peer, source, bench.out / "sample.npz"])
    with np.load(bench.out / "sample.npz") as sample:
        return dict(sample)


def _check(bench: Bench, theirs: Mapping[str, Any], ours: Command, tolerance: float) -> None:
    """Compare our NetCDF file with a peer's sample: the same values missing, and the rest close."""
    bench.run(ours)
    every = slice(None, None, int(theirs["step"]))
    with xarray.open_dataset(next(bench.out.glob("*.nc"))) as dataset:
        sample = dataset.isel(scan=every, pixel=every)
        for name in theirs.keys() - {"step", "latitude", "longitude"}:
            agree(np.isfinite(theirs[name]).any(), f"the peer gives no {name}")
            agree(np.allclose(sample[name], theirs[name], 0, tolerance, equal_nan=True), name)
        east = (sample.longitude.values - theirs["longitude"] + 180) % 360 - 180
        north = sample.latitude.values - theirs["latitude"]
        arc = np.hypot(north, east * np.cos(np.radians(theirs["latitude"])))
        agree(arc.max() <= _DEGREES_OF_ARC, f"the location, by {arc.max():.3f} degrees")


def gac(bench: Bench) -> Iterator[Row]:
    orbit = _orbit(bench)
    theirs = _sample(bench, PYTROLL_PYTHON, "pygac", orbit)
    _check(bench, theirs, _decode(bench, orbit), 0.05)
    ours, as_stored, pygac = bench.race(
        _decode(bench, orbit),
        _decode(bench, orbit, "--calibration", "file"),
        [PYTROLL_PYTHON, _PEERS, "pygac", orbit],
    )
    peer = "pygac, nothing written"
    yield Row("`decode`, a GAC orbit of 13,000 scans, NetCDF written", ours, peer, pygac, 0.2, 150)
    yield Row("the same with `--calibration file`", as_stored, peer, pygac)


def counts(bench: Bench) -> Iterator[Row]:
    orbit = _orbit(bench)
    theirs = _sample(bench, GDAL_PYTHON, "gdal", orbit)

    def read() -> Any:
        # `tapeio.decode` would also locate every pixel, which GDAL does not.
        with xarray.open_dataset(orbit, engine="tapeio") as dataset:
            return dataset.counts.values

    read()  # for the imports, which GDAL's time leaves out too
    # The best of three, as for GDAL.
    ours, values = min((timed(read, 1) for _ in range(3)), key=lambda run: run[0].seconds)
    step = int(theirs["step"])
    agree(np.array_equal(values[::step, ::step], theirs["counts"]), "the counts")
    yield Row("that orbit's counts, in process", ours, "GDAL", Cost(float(theirs["seconds"])), 0.5)


def aapp(bench: Bench) -> Iterator[Row]:
    source = bench.input("aapp.l1b", lambda path: _loose(path, aapp_pass(5_000)))
    _check(bench, _sample(bench, PYTROLL_PYTHON, "satpy", source), _decode(bench, source), 0.01)
    ours, satpy = bench.race(_decode(bench, source), [PYTROLL_PYTHON, _PEERS, "satpy", source])
    yield Row("`decode`, 5,000 scans of 22,016 bytes", ours, "satpy, nothing written", satpy, 0.5)


def scaling(bench: Bench) -> Iterator[Row]:
    tapes = [bench.input(f"orbits-{count}.tap", partial(_orbits_on_tape, count=count)) for count in (1, 10)]
    one, ten = bench.race(*(_decode(bench, tape) for tape in tapes))
    agree(len(list(bench.out.glob("*.nc"))) == 10, "the count of orbits")
    yield Row("`decode`, ten orbits on a tape", ten, "one", one, 11, memory_ratio_goal=1.25)
    yield _ten_times_as_long(bench, "GAC", _ORBIT_SCANS, partial(_orbit, bench))
    yield _ten_times_as_long(bench, "HIRS/2", _HIRS_ORBIT_SCANS, partial(_hirs, bench))


def _ten_times_as_long(bench: Bench, kind: str, scans: int, source: Callable[[int], Path]) -> Row:
    short, long = bench.race(*(_decode(bench, source(scans * times)) for times in (1, 10)))
    with xarray.open_dataset(next(bench.out.glob("*.nc"))) as dataset:
        agree(dataset.sizes["scan"] == 10 * scans, "the count of scans")
    job = f"`decode`, one {kind} data set of {10 * scans:,} scans"
    return Row(job, long, f"{scans:,}", short, 11, memory_ratio_goal=1.25)


def jobs(bench: Bench) -> Iterator[Row]:
    data = _orbit(bench).read_bytes()
    copies = [bench.input(f"copy-{number}.l1b", lambda path: path.write_bytes(data)) for number in range(6)]
    commands = [_decode(bench, *copies, "--jobs", count) for count in ("1", "2")]
    bench.run(commands[0])
    kept = next(bench.out.glob("copy-5*.nc"))
    kept = kept.rename(bench.folder / kept.name)
    one, two = bench.race(*commands)
    agree(filecmp.cmp(kept, bench.out / kept.name, shallow=False), "the files written")
    kept.unlink()
    yield Row("`decode --jobs 2`, six orbits", Cost(two.seconds), "`--jobs 1`", Cost(one.seconds))
