"""Every pixel's place and angles, against the geometry that made the tie points."""

import numpy as np
import pytest

from formats.avhrr.writer import write_klm, write_pod
from tests.formats.avhrr.helpers import GAC, LAC, decode, degrees_apart, flight, found, pod_pass, with_fields

PLACES = {
    "tropics": {},
    "date line": {"minutes": 0, "node_longitude": 179},
    "north pole": {"minutes": 25.43},
    "south pole": {"minutes": 76.33},
}


@pytest.mark.parametrize("place", PLACES)
@pytest.mark.parametrize("pixels", [GAC, LAC])
@pytest.mark.parametrize("layout", ["POD", "KLM"])
def test_location_out_to_the_swaths_edges(place, pixels, layout):
    scene = flight("NOAA-18", "2007-09-01T10:00", 8, pixels, **PLACES[place])
    truth = scene.swath
    dataset = decode(write_pod(scene.pod(3), era=3) if layout == "POD" else write_klm(scene.klm()))
    if "pole" in place:
        assert np.abs(truth.latitude).max() > 89.9
    if place == "date line":
        assert np.ptp(truth.longitude) > 359
    # POD rounds its tie points to 1/128 degree, and its solar zenith to a tenth.
    error = degrees_apart(dataset.latitude, dataset.longitude, truth.latitude, truth.longitude)
    assert error.max() < (0.02 if layout == "POD" else 0.002)
    assert np.abs(dataset.longitude).max() <= 180
    np.testing.assert_allclose(
        dataset.solar_zenith_angle, truth.solar_zenith, atol=0.13 if layout == "POD" else 0.03
    )
    np.testing.assert_allclose(dataset.satellite_zenith_angle, truth.satellite_zenith, atol=0.06)
    if layout == "KLM":
        turn = (dataset.relative_azimuth_angle - truth.relative_azimuth + 180) % 360 - 180
        assert np.abs(turn.where(truth.satellite_zenith > 0.01)).max() < 0.2


def test_only_the_meaningful_tie_points_are_used():
    scans = pod_pass()
    whole = decode(write_pod(scans))
    spoiled = scans.fields["tie_latitude"].copy()
    spoiled[1, 40:] = 100
    dataset = decode(
        write_pod(with_fields(scans, tie_latitude=spoiled, tie_point_count=[51, 40, 51, 0, 51, 51]))
    )
    last = 4 + 8 * 39
    np.testing.assert_allclose(dataset.latitude[1, : last + 1], whole.latitude[1, : last + 1], atol=0.01)
    assert dataset.latitude[1, last + 1 :].isnull().all()
    assert dataset.solar_zenith_angle[3].isnull().all()
    assert found(dataset) == ["scan-unlocated"] * 2


def test_an_impossible_tie_point_costs_only_its_neighbourhood():
    scans = pod_pass()
    spoiled = scans.fields["tie_latitude"].copy()
    spoiled[2, 20] = 200
    dataset = decode(write_pod(with_fields(scans, tie_latitude=spoiled)))
    assert np.argwhere(dataset.latitude.isnull().values).tolist() == [[2, pixel] for pixel in range(148, 180)]
    assert found(dataset, "error") == ["tie-point-impossible"]


def test_solar_zenith_beyond_what_a_byte_holds():
    scene = flight("NOAA-14", "1995-09-01T00:00", 6, GAC)
    assert scene.swath.solar_zenith.min() < 127 < 140 < scene.swath.solar_zenith.max()
    wrapped = decode(write_pod(scene.pod()))
    np.testing.assert_allclose(wrapped.solar_zenith_angle, scene.swath.solar_zenith, atol=0.8)
    stuck = decode(
        write_pod(with_fields(scene.pod(), tie_solar_zenith_angle=scene.ties().solar_zenith.clip(max=127.5)))
    )
    assert np.isnan(stuck.solar_zenith_angle.values[scene.swath.solar_zenith > 131]).all()
    assert np.isfinite(stuck.solar_zenith_angle.values[scene.swath.solar_zenith < 126]).all()
