"""Run in a peer's own interpreter: `peer.py gdal|pygac|pygac_drift|satpy FILE...` saves what it reads to FILE.npz."""

import os
import sys
import warnings

import numpy as np


def gdal(path):
    from osgeo import gdal

    gdal.UseExceptions()
    dataset = gdal.Open(path)
    counts = dataset.ReadAsArray().reshape(-1, dataset.RasterYSize, dataset.RasterXSize).transpose(1, 2, 0)
    # GDAL turns an ascending pass round, so that north is up.
    return {"counts": counts[::-1, ::-1] if dataset.GetMetadataItem("LOCATION") == "Ascending" else counts}


def pygac(path):
    from pygac import get_reader_class

    reader = get_reader_class(path)(adjust_clock_drift=False)
    # It only copies the orbit's two-line elements into an attribute.
    reader.get_tle_lines = lambda: ("", "")
    reader.read(path)
    longitude, latitude = reader.get_lonlat()
    channels = reader.get_calibrated_channels()
    factor = reader.get_sun_earth_distance_correction()
    return {
        "solar": channels[..., :-3],
        "factor": factor,
        "thermal": channels[..., -3:],
        "latitude": latitude,
        "longitude": longitude,
    }


def pygac_drift(path):
    """The places, corrected for the drift in pygac's own table."""
    from pygac import get_reader_class

    reader = get_reader_class(path)(adjust_clock_drift=True)
    # It needs the orbit's elements only for scans beyond the ends of the file.
    reader._compute_lonlat_from_tles = lambda times: (np.nan, np.nan)
    reader.read(path)
    return dict(zip(("longitude", "latitude"), reader.get_lonlat(), strict=True))


def satpy(path):
    os.environ["SATPY_DOWNLOAD_AUX"] = "False"
    from satpy import Scene

    names = ["1", "2", "3a", "3b", "4", "5", "latitude", "longitude", "solar_zenith_angle"]
    scene = Scene([path], reader="avhrr_l1b_aapp")
    scene.load(names)
    return {name: scene[name].values for name in names}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    read = {"gdal": gdal, "pygac": pygac, "pygac_drift": pygac_drift, "satpy": satpy}[sys.argv[1]]
    for path in sys.argv[2:]:
        np.savez(f"{path}.npz", **read(path))
