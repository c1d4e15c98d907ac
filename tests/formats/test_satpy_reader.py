import datetime
import json
import re
import shutil
import warnings

import dask.array
import numpy as np
import pytest
import xarray
from numpy.testing import assert_array_equal
from pyresample import create_area_def
from satpy import DataQuery, Scene, find_files_and_readers
from satpy.readers.core.grouping import group_files

import tapeio
from fixtures.makers.avhrr import Flight, write_pod
from tests.support import FIXTURES, ROOT, shared

START = np.datetime64("1995-09-03T16:12:00")


def scene_of(*paths, **keywords):
    return Scene([str(FIXTURES / path) for path in paths], reader="tapeio", reader_kwargs=keywords)


def loaded(scene, name, **query):
    scene.load([name], **query)
    return scene[DataQuery(name=name, **query)]


def orbit(scans, seconds=0, platform="NOAA-14", start=START, minutes=3.75):
    flight = Flight(platform, start + np.timedelta64(seconds, "s"), scans, minutes=minutes + seconds / 60)
    era = 3 if platform == "NOAA-14" else 1
    return write_pod(flight.pod(era=era), era=era)


def tape_of(path, *orbits):
    tapeio.write(path, [item for blocks in orbits for item in (*blocks, tapeio.TAPE_MARK)])
    return path


def test_satpy_loads_and_resamples_a_channel_of_a_tape():
    scene = Scene([str(FIXTURES / "avhrr_gac.tap")], reader="tapeio")
    scene.load(["4", 0.6, "overview"])
    (data,) = tapeio.decode(FIXTURES / "avhrr_gac.tap")
    channel = scene["4"]
    assert isinstance(channel.data, dask.array.Array)
    assert [channel.attrs[key] for key in ("platform_name", "sensor", "units")] == ["NOAA-14", "avhrr-2", "K"]
    assert np.datetime64(scene.start_time) == data.time.values[0]
    np.testing.assert_array_equal(channel, data.brightness_temperature_4)
    np.testing.assert_array_equal(scene[0.6], data.reflectance_1)
    at = data.isel(scan=100, pixel=200)
    centre = (float(at.longitude), float(at.latitude))
    local = scene.resample(
        create_area_def("near", "EPSG:4326", center=centre, shape=(41, 41), resolution=0.04)
    )
    assert float(local["4"][20, 20]) == float(at.brightness_temperature_4)
    assert local["overview"].shape == (3, 41, 41) and np.isfinite(local["overview"]).all()


@pytest.mark.parametrize(
    ("name", "keywords", "sensor"),
    [("tovs.tap", {"dataset": 2}, "msu"), ("hirs2.l1b", {}, "hirs"), ("atovs_amsub.l1c", {}, "amsub")],
)
def test_a_sounder_has_its_channels_by_number(name, keywords, sensor):
    scene = Scene([str(FIXTURES / name)], reader="tapeio", reader_kwargs=keywords)
    scene.load(["2"])
    data = list(tapeio.decode(FIXTURES / name))[keywords.get("dataset", 1) - 1]
    assert scene["2"].attrs["sensor"] == sensor
    np.testing.assert_array_equal(scene["2"], data.brightness_temperature.sel(channel=2))
    np.testing.assert_array_equal(scene["2"].attrs["area"].lats, data.latitude)


def test_counts_and_the_two_channels_3_are_told_apart():
    scene = Scene([str(FIXTURES / "avhrr_klm_gac.l1b")], reader="tapeio")
    assert {"3a", "3b", "sensor_zenith_angle"} <= set(scene.available_dataset_names())
    scene.load(["5"], calibration="counts")
    (data,) = tapeio.decode(FIXTURES / "avhrr_klm_gac.l1b")
    np.testing.assert_array_equal(scene["5"], data.counts.sel(channel=5))


def test_a_tape_of_several_instruments_says_which_was_read():
    with pytest.warns(UserWarning, match="NOAA-11 HIRS/2 were read"):
        Scene([str(FIXTURES / "tovs.tap")], reader="tapeio")


def test_a_file_that_is_no_swath_is_left_to_other_readers():
    with (
        pytest.warns(UserWarning, match="no data format"),
        pytest.raises(ValueError, match="No supported files"),
    ):
        Scene([str(FIXTURES / "labelled.aws")], reader="tapeio")


@pytest.mark.parametrize("scans", [20, 30])
def test_each_orbit_of_a_tape_gives_its_own_data(tmp_path, scans):
    path = tape_of(tmp_path / "two.tap", orbit(20), orbit(scans, 600))
    orbits = list(tapeio.decode(path))
    scene = scene_of(path)
    groups = list(xarray.open_groups(path, engine="tapeio", chunks={}).values())[1:]
    for ours, name in (("brightness_temperature_4", "4"), ("latitude", "latitude")):
        right = np.concatenate([each[ours] for each in orbits])
        assert_array_equal(loaded(scene, name), right)
        assert_array_equal(np.concatenate(dask.compute(*(each[ours].data for each in groups))), right)
    assert not loaded(scene, "overlap").any()


@pytest.mark.parametrize("chunks", [None, {}, "auto", {"scan": 7}])
def test_open_groups_agrees_with_open_datatree(chunks):
    path = FIXTURES / "nimbus7_rut_t.tap"
    groups = xarray.open_groups(path, engine="tapeio", chunks=chunks)
    together = dask.compute(*(each.chunk() for each in groups.values()))
    for name, group in zip(groups, together, strict=True):
        xarray.testing.assert_identical(group, xarray.open_datatree(path, engine="tapeio")[name].to_dataset())


def test_scans_from_a_bad_block_are_missing_flagged_and_warned_of(tmp_path):
    blocks = orbit(20)
    blocks[5] = tapeio.Block(blocks[5][:600] + b"\x2a\x55" * 1200 + blocks[5][3000:], bad=True)
    path = tape_of(tmp_path / "bad.tap", blocks)
    (data,) = tapeio.decode(path)
    bad = data.from_bad_block.values == 1
    with pytest.warns(UserWarning, match="bad.tap, data set 1: .* 2 damaged scans are left missing"):
        scene = scene_of(path)
    assert_array_equal(loaded(scene, "4"), np.where(bad[:, None], np.nan, data.brightness_temperature_4))
    assert "error" in {each["severity"] for each in json.loads(scene["4"].attrs["findings"])}
    for flag in ("from_bad_block", "doubt_flags", "sequence_flags"):
        assert_array_equal(loaded(scene, flag), np.tile(data[flag].values[:, None], 409))
        assert scene[flag].attrs["flag_meanings"] == data[flag].flag_meanings and scene[flag].attrs["area"]
    with pytest.warns(UserWarning, match="2 damaged scans are kept"):
        assert np.isfinite(loaded(scene_of(path, keep_doubtful=True), "4")[bad]).any()


def test_a_satellite_with_four_channels_has_no_channel_5(tmp_path):
    four = tape_of(
        tmp_path / "10.tap", orbit(10, platform="NOAA-10", start=np.datetime64("1988-09-03T16:12"))
    )
    scene = scene_of(four)
    assert {"1", "2", "3", "4", "5"} - set(scene.available_dataset_names()) == {"5"}
    assert "night_microphysics" not in scene.available_composite_names()
    with pytest.warns(UserWarning, match="NOAA-10 and NOAA-14 were joined"):
        both = loaded(scene_of(four, "avhrr_gac.tap"), "5")
    assert np.isnan(both[:10]).all() and np.isfinite(both[10:]).all()
    assert both.attrs["sensor"] == {"avhrr-1", "avhrr-2"}


def test_a_reel_with_no_header_gives_its_counts_and_says_what_it_lacks():
    with pytest.warns(UserWarning, match="no header names the satellite"):
        scene = scene_of("avhrr_lac_reel2.tap")
    (data,) = tapeio.decode(FIXTURES / "avhrr_lac_reel2.tap")
    assert_array_equal(loaded(scene, "unknown_3"), data.counts[..., 2])


@pytest.mark.parametrize("other", ["amsu_a.l1b", "atovs.l1d", "avhrr_gac.tap", "msu.l1b"])
def test_each_resolution_comes_from_its_own_file(other):
    both = scene_of("hirs4.l1b", other)
    for name in ("hirs4.l1b", other):
        alone = loaded(scene_of(name), "4")
        joined = loaded(both, "4", resolution=alone.attrs["resolution"])
        assert_array_equal(joined, alone)
        assert_array_equal(joined.attrs["area"].lats, alone.attrs["area"].lats)
        for key in ("sensor", "platform_name", "start_time"):
            assert joined.attrs[key] == alone.attrs[key]


def test_radiances_are_named_by_their_units():
    scene = scene_of("avhrr_klm_gac.l1b", radiance=True)
    for name, per in (("1", "wavelength"), ("3a", "wavelength"), ("3b", "wavenumber"), ("4", "wavenumber")):
        radiance = loaded(scene, name, calibration="radiance")
        assert radiance.attrs["standard_name"] == f"toa_outgoing_radiance_per_unit_{per}"


def test_files_and_orbits_are_chosen_and_grouped_by_their_times(tmp_path):
    old, new = (str(shutil.copy(FIXTURES / name, tmp_path)) for name in ("hirs2.l1b", "hirs4.l1b"))
    for year, found in ((1960, {}), (1992, {"tapeio": [old]}), (2011, {"tapeio": [new]})):
        span = datetime.datetime(year, 1, 1), datetime.datetime(year, 12, 31)
        assert find_files_and_readers(*span, str(tmp_path), "tapeio", missing_ok=True) == found
    assert group_files([new, old], reader="tapeio") == [{"tapeio": [old]}, {"tapeio": [new]}]
    path = tape_of(tmp_path / "two.tap", orbit(20), orbit(30, 600))
    later = scene_of(path, filter_parameters={"start_time": datetime.datetime(1995, 9, 3, 16, 20)})
    assert loaded(later, "4").shape == (30, 409)
    assert loaded(scene_of("tovs.tap", filter_parameters={"sensor": "msu"}), "2").attrs["sensor"] == "msu"


def test_sounder_channels_have_wavelengths_and_hirs_20_is_a_reflectance():
    scene = scene_of("hirs4.l1b")
    (data,) = tapeio.decode(FIXTURES / "hirs4.l1b")
    scene.load([11.1, "20", "channel_quality_8"])
    assert scene[11.1].attrs["name"] == "8"
    assert_array_equal(scene["20"], data.albedo)
    assert (scene["20"].attrs["calibration"], scene["20"].attrs["units"]) == ("reflectance", "%")
    assert scene["20"].attrs["wavelength"].central == 0.69
    assert scene["20"].attrs["calibration_source"] == data.albedo.calibration
    assert_array_equal(scene["channel_quality_8"][:, 0], data.channel_quality.sel(channel=8))
    assert {each["calibration"].name for each in scene.available_dataset_ids() if each["name"] == "20"} == {
        "reflectance",
        "counts",
    }
    micrometres = loaded(scene_of("amsu_a.l1b"), "1").attrs["wavelength"].central
    assert 299_792.458 / micrometres == pytest.approx(23.8, abs=0.01)


def test_level_1d_has_the_wavelengths_that_its_header_gives(tmp_path):
    stored = bytearray((FIXTURES / "atovs.l1d").read_bytes())
    stored[4 * 45 : 4 * 46] = (900_000_000).to_bytes(4, "little")  # channel 8's wavenumber
    (tmp_path / "atovs.l1d").write_bytes(stored)
    scene = scene_of(tmp_path / "atovs.l1d")
    scene.load([11.1])
    assert scene[11.1].attrs["name"] == "8"


def test_the_scans_that_two_orbits_share_are_marked_once(tmp_path):
    first, second = tape_of(tmp_path / "b.tap", orbit(20)), tape_of(tmp_path / "a.tap", orbit(20, 6))
    assert loaded(scene_of(second, first), "overlap")[:, 0].values.tolist() == [0] * 20 + [1] * 8 + [0] * 12


@pytest.mark.parametrize(("minutes", "ascending"), [(3, 1), (40, 0)])
def test_the_direction_of_flight(tmp_path, minutes, ascending):
    path = tape_of(tmp_path / "orbit.tap", orbit(20, minutes=minutes))
    assert (loaded(scene_of(path), "ascending") == ascending).all()


@pytest.mark.parametrize(
    "name",
    ["NSS.AMAX.NK.D11172.S2050.E2244.B6813941.GC.gz", "NSS.HIRX.NP.D11177.S0611.E0804.B1226667.WI.gz"],
)
def test_a_real_orbit_loads_with_no_warning_and_turns_only_near_the_poles(name):
    with warnings.catch_warnings(action="error", category=UserWarning):
        ascending = loaded(scene_of(shared(f"data/noaa/{name}")), "ascending")
    turns = np.flatnonzero(np.diff(ascending.values[:, 0]))
    assert (
        len(turns) in (2, 3)
        and (abs(ascending.attrs["area"].lats[turns, ascending.shape[1] // 2]) > 79).all()
    )


def test_the_guides_map_is_the_mean_of_each_northward_scan_counted_once(tmp_path, monkeypatch):
    guide = (ROOT / "docs/guides/orbit-to-map.md").read_text("utf-8")
    example, made = (
        re.findall(r"```python\n(.*?)\nfigure,", guide.partition("## Average")[2], re.DOTALL)[0],
        {},
    )
    monkeypatch.chdir(ROOT)
    exec(example, made)
    names = ["brightness_temperature"]
    scans = xarray.concat([each[names] for each in tapeio.decode(FIXTURES / "msu_orbits.tap.bz2")], "scan")
    scans = scans.isel(scan=np.unique(scans.time, return_index=True)[1]).sel(channel=2)
    scans = scans.isel(scan=np.gradient(scans.latitude[:, 5]) > 0)
    rows, columns = ((90 - scans.latitude) // 5).astype(int), ((scans.longitude + 180) // 5).astype(int)
    count, total = np.zeros((2, 36, 72))
    np.add.at(count, (rows, columns), 1)
    np.add.at(total, (rows, columns), scans.brightness_temperature.values)
    assert_array_equal(made["count"], count)
    np.testing.assert_allclose(made["mean"], total / np.where(count, count, np.nan), atol=1e-3)
