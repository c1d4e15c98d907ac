"""The files in ../shared/data/faults/nimbus, and the right values that its README gives."""

import numpy as np
import pytest
import xarray
from numpy.testing import assert_allclose, assert_array_equal

import tapeio
from tapeio.decoding import Doubt
from tests.support import codes, run, run_json, shared


def fault(name):
    return shared(f"data/faults/nimbus/{name}.tap")


def decoded(name, **options):
    (dataset,) = tapeio.decode(fault(name), **options)
    return dataset


def findings(name):
    return run_json("verify", fault(name))["findings"]


def test_the_sun_and_the_electronic_calibration_are_no_earth_radiance():
    scans = decoded("ruts_sun")
    assert_allclose(scans.radiance[0, [0, -1]], [0.893, 0.0039], rtol=2e-3)
    assert scans.radiance[1:].isnull().all() and scans.photometer_radiance[1:].isnull().all()
    assert scans.doubt_flags.values.tolist() == [0, Doubt.NOT_EARTH_VIEW, Doubt.NOT_EARTH_VIEW]
    assert_allclose(scans.irradiance[1, [0, -1]], [1023.5, 82.66], rtol=1e-4)
    assert scans.irradiance[[0, 2]].isnull().all() and "inferred" in scans.irradiance.comment
    (warning,) = findings("ruts_sun")
    assert "scans 2 to 3" in warning["message"]
    assert "2 frames with the diffuser at SBUV and 2 of electronic" in warning["message"]
    kept = decoded("ruts_sun", keep_doubtful=True)
    assert_allclose(kept.radiance[1:, 0], [190.4, 1.97], rtol=1e-3)
    assert_array_equal(kept.doubt_flags, scans.doubt_flags)


def test_statistics_of_no_points_are_missing():
    scans = decoded("ruts_sun")
    assert not scans.summary_count.any()
    assert scans.summary_minimum.isnull().all() and scans.summary_mean.isnull().all()


def test_records_numbered_across_orbits():
    assert [each.sizes["scan"] for each in tapeio.decode(fault("rutt_runon"))] == [16, 16]
    assert findings("rutt_runon") == []


def test_fill_is_no_cloud_data():
    scans = decoded("ruts_thir")
    clear = scans.isel(scan=0)
    assert_array_equal(clear.thir_population, [700, 0, 0, 0])
    assert_array_equal(clear.thir_mean_radiance_11_5um, [20, np.nan, np.nan, np.nan])
    assert_array_equal(clear.thir_mean_radiance_6_7um, [1.25, np.nan, np.nan, np.nan])
    assert clear.thir_rms_radiance_6_7um.isnull().values.tolist() == [False, True, True, True]
    for name in ["terrain_height", *(name for name in scans if name.startswith("thir_"))]:
        assert scans[name][1:].isnull().all(), name
    assert scans.cloud_words[1:].values.tolist() == [[0] * 8, [-7777] * 8]


def test_a_parked_scanner_gives_no_radiance_and_no_clouds():
    scans = decoded("rutt_parked", count_formula="a")
    assert scans.radiance.isnull().all() and (scans.counts[:6] == 2880).all()
    assert scans.doubt_flags.values.tolist() == [Doubt.NOT_EARTH_VIEW] * 4 + [0] * 4
    assert scans.sample_rank[6:].isnull().all() and scans.sample_rank[:6].notnull().all()
    for name in (
        "terrain_pressure",
        "cloud_pressure",
        "cloudiness",
        "snow_ice_thickness",
        "surface_category",
    ):
        assert scans[name][:6].isnull().all(), name
    assert scans.cloudiness[6:].notnull().all() and not scans.known_errors[:6].any()
    assert_allclose(scans.irradiance[:, 0, 0], [np.nan] * 4 + [1555.9] * 2 + [np.nan] * 2, rtol=1e-4)


def test_angles_and_cloudiness_beyond_their_range():
    scans = decoded("ruts_ranges")
    for scan, name in enumerate(["solar_declination", "view_angle", "cloudiness"]):
        assert np.flatnonzero(scans[name].isnull().values).tolist() == [scan]
    assert codes(findings("ruts_ranges")) == ["rut-value-range"]


def test_oxfords_marks_go_with_every_radiance(tmp_path):
    assert run("decode", fault("scr_flagged"), "-o", tmp_path, "--variables", "radiance_b1").exit_code == 0
    frames = xarray.load_dataset(*tmp_path.glob("*.nc"))
    assert (frames.doubt_flags != 0).values.tolist() == [0, 1, 1, 1, 1, 0]
    assert_array_equal(frames.radiance_b1, [64.125] * 3 + [np.nan] * 2 + [64.125])
    assert (decoded("scr_flagged", keep_doubtful=True).radiance_b1 == 64.125).all()
    named = [finding["message"].partition(":")[0] for finding in findings("scr_flagged")]
    assert named == ["frames 2 to 3", "frame 4", "frame 5"]


def test_corrected_housekeeping():
    corrected = decoded("scr_flagged").housekeeping_corrected[0]
    assert_allclose(corrected[:10], [-1, 1125, 1, 2, 3, 1129, 1130, 1662.57, 1664.04, 1133], rtol=1e-6)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_only_the_value_with_a_bad_character_is_missing():
    frames = decoded("scr_unrestored")
    assert_array_equal(frames.radiance_b1, [64.125, 64.125, np.nan, 64.125, 64.125, 64.125])
    assert frames.radiance_b2.notnull().all() and frames.from_bad_block.all()
    assert decoded("scr_unrestored", keep_doubtful=True).radiance_b1[2] == 0.125


def test_the_orbit_number_dates_an_orbit_alone():
    assert decoded("scr_orbit_alone").time[0] == np.datetime64("1973-02-14T19:26:40")
    assert codes(findings("scr_orbit_alone"), "warning") == ["scr-year"]
