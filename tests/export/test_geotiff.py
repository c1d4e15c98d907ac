import subprocess

import numpy as np
import pytest
import rasterio

import tapeio
from tapeio.export.gridding import SwathGeometry
from tests.support import FIXTURES, need_tool, run, shared

HALF_WIDTH, PIXELS, SCANS = 12.0, 25, 340
INCLINATION = np.radians(99)


def orbit(along, across, node=170):
    """Latitude and longitude, in degrees, of points given in degrees along and across a great circle."""
    along, across = np.broadcast_arrays(np.radians(along), np.radians(across))
    x, y, z = np.cos(across) * np.cos(along), np.cos(across) * np.sin(along), np.sin(across)
    y, z = (
        y * np.cos(INCLINATION) - z * np.sin(INCLINATION),
        y * np.sin(INCLINATION) + z * np.cos(INCLINATION),
    )
    return np.degrees(np.arcsin(z)), (np.degrees(np.arctan2(y, x)) + node + 180) % 360 - 180


def along_and_across(latitude, longitude, node=170):
    north, east = np.radians(latitude), np.radians(longitude - node)
    x, y, z = np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)
    y, z = (
        y * np.cos(INCLINATION) + z * np.sin(INCLINATION),
        z * np.cos(INCLINATION) - y * np.sin(INCLINATION),
    )
    return np.degrees(np.arctan2(y, x)) % 360, np.degrees(np.arcsin(z))


@pytest.mark.parametrize("lost", [[], [100, 101, 102], [200]], ids=["whole", "three lost", "one lost"])
@pytest.mark.parametrize("as_gap", [False, True], ids=["unlocated", "absent"])
def test_a_swath_over_both_poles_and_the_date_line_fills_its_own_cells_and_no_others(lost, as_gap):
    numbers = np.arange(SCANS) + 5.0
    places = np.array(orbit(numbers[:, None], np.linspace(-HALF_WIDTH, HALF_WIDTH, PIXELS)))
    places[:, lost] = np.nan
    kept = np.delete(np.arange(SCANS), lost if as_gap else [])
    swath = SwathGeometry(len(kept), lambda scans: places[:, kept[scans]])
    grid = swath.grid(0.5)
    assert (grid.west, grid.north, grid.width, grid.height) == (-180, 90, 720, 360)
    shown = np.full(grid.height * grid.width, -1)
    for cells, pixels in swath.nearest_pixels(grid):
        shown[cells] = pixels
    rows, columns = np.divmod(np.arange(shown.size), grid.width)
    along, across = along_and_across(90 - (rows + 0.5) / 2, -180 + (columns + 0.5) / 2)
    to_scan = np.abs(along - np.round(along))
    has_scan = np.isin(np.round(along), np.delete(numbers, lost))
    by_gap = np.isin(np.round(along), [5, SCANS + 4, *(numbers[lost] + 1), *(numbers[lost] - 1)])
    inside = has_scan & (np.abs(across) < HALF_WIDTH + 0.45) & (~by_gap | (to_scan < 0.45))
    outside = (np.abs(across) > HALF_WIDTH + 0.55) | (~has_scan & (to_scan < 0.45))
    assert inside.sum() > 50_000 and (shown[inside] >= 0).all()
    assert (shown[outside] < 0).all()
    clear = inside & (to_scan < 0.45) & (np.abs(across - np.round(across)) < 0.45)
    expected = kept.searchsorted(np.round(along) - 5) * PIXELS + np.round(across) + HALF_WIDTH
    assert (shown[clear] == expected[clear]).all()


def value_at(path, band, latitude, longitude):
    command = [need_tool("gdallocationinfo"), "-valonly", "-wgs84", "-b", band, path, longitude, latitude]
    return float(subprocess.run([*map(str, command)], capture_output=True, check=True).stdout)


@pytest.mark.parametrize("real", [False, True], ids=["synthetic", "TIROS-N"])
def test_gdal_finds_a_pixel_at_its_place(real, tmp_path):
    source = next(shared("data/noaa").glob("NSS.GHRR.TN*GC")) if real else FIXTURES / "avhrr_gac.tap"
    names = ["brightness_temperature_4", "reflectance_1"]
    run(
        "decode",
        source,
        "--to",
        "geotiff",
        "--variables",
        ",".join(names),
        "--resolution",
        0.02,
        "-o",
        tmp_path,
    )
    (path,), data = tmp_path.glob("*.tif"), next(tapeio.decode(source))
    for scan, pixel in [(3, 5), (8, 204), (12, 400)]:
        at = data.isel(scan=scan, pixel=pixel)
        for band, name in enumerate(names, 1):
            assert value_at(path, band, float(at.latitude), float(at.longitude)) == pytest.approx(
                float(at[name])
            )
    with rasterio.open(path) as tiff:
        assert (list(tiff.descriptions), tiff.units, tiff.crs.to_epsg()) == (names, ("K", "%"), 4326)
        assert np.isnan(tiff.nodata) and np.isnan(tiff.read(1)).any()


def test_rounded_places_leave_no_pinholes(tmp_path):
    run(
        "decode",
        FIXTURES / "avhrr_gac.tap",
        "--to",
        "geotiff",
        "--variables",
        "reflectance_1",
        "-o",
        tmp_path,
    )
    with rasterio.open(next(tmp_path.glob("*.tif"))) as tiff:
        filled = np.isfinite(tiff.read(1))
    enclosed = filled[:-2, 1:-1] & filled[2:, 1:-1] & filled[1:-1, :-2] & filled[1:-1, 2:]
    assert enclosed.sum() > 100_000 and filled[1:-1, 1:-1][enclosed].all()


def test_a_sounder_has_a_band_for_each_channel_in_ascending_order(tmp_path):
    assert (
        run(
            "decode", FIXTURES / "hirs2.l1b", "--to", "geotiff", "--resolution", 0.1, "-o", tmp_path
        ).exit_code
        == 0
    )
    (path,), (data,) = tmp_path.glob("*.tif"), tapeio.decode(FIXTURES / "hirs2.l1b")
    at = data.isel(scan=6, pixel=30)
    with rasterio.open(path) as tiff:
        assert tiff.descriptions == (*(f"brightness_temperature_{n}" for n in range(1, 21)), "albedo")
        (found,) = tiff.sample([(float(at.longitude), float(at.latitude))])
    np.testing.assert_array_equal(found[:19], at.brightness_temperature.sel(channel=range(1, 20)))


@pytest.mark.parametrize(
    ("options", "told"),
    [
        (["--variables", "telemetry"], "cannot put telemetry on a map"),
        (["--resolution", "1e-4"], "larger --resolution"),
    ],
)
def test_what_cannot_be_mapped_is_refused(options, told, tmp_path):
    result = run("decode", FIXTURES / "avhrr_gac.tap", "--to", "geotiff", "-o", tmp_path, *options)
    assert result.exit_code == 2 and told in result.stderr and not list(tmp_path.iterdir())
