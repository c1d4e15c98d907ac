"""The sounders against their own views, their computed angles against real ones, and two rules of the checks."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from fixtures.makers.tovs import overpass
from formats.tovs.detection import HIRS, MSU, SSU
from formats.tovs.writer import records
from tests.formats.avhrr.helpers import found
from tests.formats.klm_sounders.test_real_orbits import loaded
from tests.formats.tovs.support import HIRS_ORDER, decoded


def test_the_real_hirs_4_is_dark_at_night():
    data, _ = loaded("hirs4")
    stored = loaded("hirs4", "file")[0]
    night = data.solar_zenith_angle > 110
    assert data.albedo.where(night).median() == pytest.approx(0, abs=0.05)
    assert stored.albedo.where(night).median() == pytest.approx(7.27, abs=0.01)
    assert [each.calibration for each in (data.albedo, data.radiance, stored.albedo)] == [
        "file+views",
        "file",
        "file",
    ]
    assert_array_equal(data.radiance, stored.radiance)
    assert found(data).count("calibration-views") == found(stored).count("calibration-views") == 1


@pytest.mark.parametrize("orbit", ["hirs3", "amsu-2011", "amsu-2014"])
def test_the_other_real_orbits_fit_their_views(orbit):
    assert "calibration-views" not in found(loaded(orbit)[0])


def scaled(blocks, byte, factor):
    """The scans with the 32-bit number at this byte, counted from 1, multiplied."""
    rows = np.frombuffer(b"".join(blocks[1:]), np.uint8).reshape(len(blocks) - 1, -1).copy()
    numbers = rows[:, byte - 1 : byte + 3].view(">i4")
    numbers[:] = numbers * factor
    return [blocks[0], rows.tobytes()]


HIRS_8 = 257 + 12 * HIRS_ORDER.index(8)


@pytest.mark.parametrize(
    ("instrument", "scans", "byte", "factor"),
    [(HIRS, 125, HIRS_8 + 8, 1.1), (HIRS, 125, HIRS_8 + 4, 0.9), (MSU, 12, 21, 0.5), (SSU, 30, 41, 1.05)],
)
def test_a_channel_that_misses_its_views_is_corrected(instrument, scans, byte, factor):
    blocks = overpass(instrument, scans, "NOAA-11")
    clean, spoilt = decoded(blocks), scaled(blocks, byte, factor)
    mended, stored = decoded(spoilt), decoded(spoilt, calibration="file")
    assert found(clean) == []
    assert found(mended) == found(stored) == ["calibration-views"]
    assert_allclose(mended.brightness_temperature, clean.brightness_temperature, atol=0.1)
    assert np.abs(stored.brightness_temperature - clean.brightness_temperature).max() > 1


def test_one_view_settles_nothing():
    spoilt = scaled(overpass(HIRS, 45), HIRS_8 + 8, 1.1)
    default = decoded(spoilt)
    assert found(default) == ["calibration-views"]
    assert_array_equal(default.radiance, decoded(spoilt, calibration="file").radiance)


@pytest.mark.parametrize("orbit", ["hirs3", "hirs4"])
def test_computed_angles_are_those_of_a_real_orbit(orbit):
    """A HIRS/2 file is given the times and places of a later HIRS, which scans in the same way."""
    real = loaded(orbit)[0].isel(scan=slice(-1))
    fields = {"latitude": real.latitude.values, "longitude": real.longitude.values}
    counts = np.ones(real.counts.shape)
    ours = decoded(records(HIRS, "NOAA-14", real.time.values.astype("M8[ms]"), counts, fields))
    assert_allclose(ours.solar_zenith_angle, real.solar_zenith_angle, atol=0.05, rtol=0)
    assert_allclose(ours.satellite_zenith_angle, real.satellite_zenith_angle, atol=0.15, rtol=0)
    error = np.abs((ours.relative_azimuth_angle - real.relative_azimuth_angle + 180) % 360 - 180)
    # An azimuth means little for something nearly overhead.
    clear = (real.satellite_zenith_angle > 10) & (np.abs(real.solar_zenith_angle - 90) < 80)
    assert error.where(clear).max() < 1.5


@pytest.mark.parametrize("instrument", [MSU, SSU])
@pytest.mark.parametrize("scans", [1, 9])
def test_the_edges_have_the_zenith_angle_that_the_scan_states(instrument, scans):
    data = decoded(overpass(instrument, scans, "NOAA-11"))
    for edge in (0, -1):
        assert_allclose(data.satellite_zenith_angle[:, edge], data.edge_zenith_angle, atol=0.7)
    assert data.relative_azimuth_angle.notnull().all() and data.solar_zenith_angle.notnull().all()


def renumbered(blocks, order):
    scans = [number.to_bytes(2) + blocks[1 + index][2:] for number, index in enumerate(order, 1)]
    return [blocks[0][:8] + len(scans).to_bytes(2) + blocks[0][10:], *scans]


@pytest.mark.parametrize("repeated", [1, 3, 8])
@pytest.mark.parametrize("at", [10, 27, 30])
def test_a_time_that_runs_back_is_doubted(repeated, at):
    data = decoded(renumbered(overpass(HIRS, 30), [*range(at), *range(at - repeated, 30)]))
    assert "scan-time" in found(data, "error")
    assert (data.doubt_flags != 0).sum() == repeated
    assert (np.diff(data.time[data.doubt_flags == 0]) > np.timedelta64(0)).all()


@pytest.mark.parametrize("marked", [False, True])
@pytest.mark.parametrize(("byte", "code"), [(6, "scan-time"), (HIRS_8 + 8, "calibration-doubtful")])
def test_a_fault_in_a_scan_marked_unusable_is_a_warning(marked, byte, code):
    blocks = [bytearray(each) for each in overpass(HIRS, 20)]
    blocks[-1][byte - 1] ^= 0x08
    blocks[-1][8] |= 0x80 * marked
    data = decoded(blocks)
    assert code in found(data)
    assert found(data, "error") == ([] if marked else [code])
