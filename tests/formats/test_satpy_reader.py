import dask.array
import numpy as np
import pytest
from pyresample import create_area_def
from satpy import Scene

import tapeio
from tests.support import FIXTURES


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
