"""The row for `decode --compact`: its time and its file beside those of a plain `decode`."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import xarray

from benchmarks.measure import TAPEIO, Bench, Row, agree
from fixtures.makers.avhrr import gac_orbit

_SIZE_GOAL = 1.5


def rows(bench: Bench) -> Iterator[Row]:
    orbit = bench.input("gac-13000.l1b", lambda path: path.write_bytes(b"".join(gac_orbit(13_000))))
    decode = [TAPEIO, "decode", orbit, "-o", bench.out]
    plain, compact = bench.race(decode, [*decode, "--compact"])
    (path,) = bench.out.glob("*.nc")
    with xarray.open_dataset(path) as packed, xarray.open_dataset(orbit, engine="tapeio") as exact:
        for name, variable in packed.variables.items():
            if step := variable.attrs.get("rounded_to"):
                agree(np.allclose(variable, exact[name], 0, 0.51 * step, equal_nan=True), str(name))
            else:
                agree(variable.equals(exact.variables[name]), str(name))
    size = path.stat().st_size / orbit.stat().st_size
    agree(size <= _SIZE_GOAL, f"the compact file is {size:.2f} times the input, not at most {_SIZE_GOAL}")
    job = f"`decode --compact`, a GAC orbit, in {size:.2f} times the input's size"
    yield Row(job, compact, "plain `decode`", plain, 2.5)
