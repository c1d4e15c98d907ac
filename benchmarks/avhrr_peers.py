"""The peers' side of the AVHRR benchmarks. Run it with the peer's own interpreter:

    avhrr_peers.py pygac|satpy|gdal FILE [OUT.npz]

Each does its whole job in memory. Given OUT, it also saves every `step`-th scan and pixel of the results, under
tapeio's names for them. A timed run should leave OUT out, except GDAL's, which times itself.
"""

import os
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

# A prime, so that the sample meets every place in a packed word and between two tie points.
STEP = 17
Results = dict[str, Any]


def pygac(path: str) -> Results:
    """Calibrated and located. pygac calibrates from the telemetry, and has visible coefficients of its own."""
    from pygac import get_reader_class  # type: ignore[import-not-found]

    reader = get_reader_class(path)(adjust_clock_drift=False)
    # It only copies the orbit's two-line elements into an attribute.
    reader.get_tle_lines = lambda: ("", "")
    reader.read(path)
    longitude, latitude = reader.get_lonlat()
    channels = reader.get_calibrated_channels()
    thermal = {f"brightness_temperature_{number}": channels[..., number - 6] for number in (3, 4, 5)}
    return {**thermal, "latitude": latitude, "longitude": longitude}


def satpy(path: str) -> Results:
    """Every channel calibrated, and the location, computed together so that Dask shares the work."""
    os.environ["SATPY_DOWNLOAD_AUX"] = "False"
    import dask
    from satpy import Scene  # type: ignore[import-not-found]

    names = {channel: f"reflectance_{channel}" for channel in ("1", "2", "3a")}
    names |= {channel: f"brightness_temperature_{channel}" for channel in ("3b", "4", "5")}
    names |= {name: name for name in ("latitude", "longitude")}
    with tempfile.TemporaryDirectory() as folder:
        # satpy knows a file by its name.
        link = Path(folder, "hrpt_noaa19_20100901_1600_00001.l1b")
        link.symlink_to(Path(path).resolve())
        scene = Scene([str(link)], reader="avhrr_l1b_aapp")
        scene.load(list(names))
        return dict(zip(names.values(), dask.compute(*(scene[name].data for name in names)), strict=True))


def gdal(path: str) -> Results:
    """The counts, and the seconds from opening the file to having them, at best of three."""
    from osgeo import gdal  # type: ignore[import-not-found]

    gdal.UseExceptions()
    seconds = []
    for _ in range(3):
        # Closing the file empties GDAL's cache of it.
        dataset = counts = None
        start = time.perf_counter()
        dataset = gdal.Open(path)
        counts = dataset.ReadAsArray()
        seconds.append(time.perf_counter() - start)
    assert dataset is not None and counts is not None
    counts = counts.transpose(1, 2, 0)
    # GDAL turns an ascending pass round, so that north is up.
    turned = dataset.GetMetadataItem("LOCATION") == "Ascending"
    return {"counts": counts[::-1, ::-1] if turned else counts, "seconds": min(seconds)}


JOBS: dict[str, Callable[[str], Results]] = {"pygac": pygac, "satpy": satpy, "gdal": gdal}


def main(arguments: list[str]) -> None:
    if len(arguments) not in (2, 3) or arguments[0] not in JOBS:
        sys.exit(__doc__)
    warnings.simplefilter("ignore")
    results = JOBS[arguments[0]](arguments[1])
    for out in arguments[2:]:
        sample = {name: each[::STEP, ::STEP] if np.ndim(each) else each for name, each in results.items()}
        np.savez(out, step=STEP, **sample)


if __name__ == "__main__":
    main(sys.argv[1:])
