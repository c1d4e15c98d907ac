"""The checks on each scan: what they catch, and the sound oddities that they leave alone."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import tapeio
from fixtures.makers.tovs import overpass
from formats.tovs import writer
from formats.tovs.calibration import bands
from formats.tovs.detection import HIRS, MSU, SSU
from tapeio.decoding import Doubt
from tests.formats.tovs.support import HIRS_ORDER, decoded, finding_codes, put_at_byte
from tests.support import shared

# The first byte of channel 3's intercept, and of the first pixel's place.
INTERCEPT = {HIRS: 257 + 12 * HIRS_ORDER.index(3) + 8, MSU: 37, SSU: 61}
PLACE = {HIRS: 741, MSU: 117, SSU: 117}
each_instrument = pytest.mark.parametrize("instrument", [HIRS, MSU, SSU], ids=lambda each: each.name)


def fault(name, **options):
    (data,) = tapeio.decode(shared(f"data/faults/level1b/{name}"), **options)
    return data


def doubts(data):
    """The flags of each doubted scan, by its number from 1."""
    return {scan: flags for scan, flags in enumerate(data.doubt_flags.values.tolist(), 1) if flags}


def missing_scans(variable):
    return (1 + np.flatnonzero(variable.isnull().all(variable.dims[1:]))).tolist()


def editable(instrument, scans=20):
    return [bytearray(record) for record in overpass(instrument, scans, "NOAA-14")]


def scale_intercept(instrument, records, factor):
    byte = INTERCEPT[instrument]
    for record in records:
        put_at_byte(record, byte, "i4", factor * int.from_bytes(record[byte - 1 : byte + 3], signed=True))


def test_hirs_faults():
    data = fault("hirs_faults.l1b")
    assert doubts(data) == {
        3: Doubt.PRODUCER_MARK,
        6: Doubt.NOT_EARTH_VIEW,
        9: Doubt.CALIBRATION,
        12: Doubt.LOCATION,
    }
    assert set(finding_codes(data)) == {
        "scan-fatal",
        "not-earth-view",
        "calibration-doubtful",
        "scan-unlocated",
    }
    assert missing_scans(data.brightness_temperature) == missing_scans(data.albedo) == [3, 6, 9]
    assert 220 < data.brightness_temperature.min() < data.brightness_temperature.max() < 274
    assert np.argwhere(data.latitude.isnull().values).tolist() == [[11, pixel] for pixel in range(30, 56)]
    kept = fault("hirs_faults.l1b", keep_doubtful=True)
    assert doubts(kept) == doubts(data) and kept.counts.equals(data.counts)
    assert missing_scans(kept.brightness_temperature) == [] and kept.brightness_temperature.max() > 1500


def test_a_wrong_year_in_two_scans_does_not_change_the_satellite():
    data = fault("hirs_year_bit.l1b")
    assert (data.attrs["platform"], doubts(data)) == ("NOAA-11", {1: Doubt.TIME, 2: Doubt.TIME})
    assert data.brightness_temperature.sel(channel=10)[5, 0] == pytest.approx(264.72, abs=0.01)


def test_a_dated_fault_is_a_warning():
    times = np.datetime64("1986-01-01T12:00") + np.timedelta64(MSU.scan_ms, "ms") * np.arange(4)
    data = decoded(writer.records(MSU, "NOAA-9", times, np.full((4, 14, 4), 2000)))
    assert "known-location-errors" in finding_codes(data)


def test_msu_faults():
    data = fault("msu_faults.l1b")
    assert doubts(data) == {4: Doubt.NOT_EARTH_VIEW, 7: Doubt.CALIBRATION}
    assert missing_scans(data.brightness_temperature) == [4, 7]
    assert 199 < data.brightness_temperature.min() < data.brightness_temperature.max() < 310


def test_msu_records_padded_to_whole_halfwords():
    data = fault("msu_padded_438.l1b")
    assert (data.sizes["scan"], finding_codes(data), doubts(data)) == (10, [], {})
    assert_allclose(data.brightness_temperature[0, 0], [300.30, 232.86, 226.44, 205.95], atol=0.05)


def test_the_marks_of_level_1c():
    data = fault("amsua_marked.l1c")
    assert doubts(data) == dict.fromkeys((2, 5, 8), Doubt.PRODUCER_MARK)
    assert missing_scans(data.brightness_temperature) == [2, 5, 8]
    assert data.brightness_temperature.max() == pytest.approx(228.19)
    assert fault("amsua_marked.l1c", keep_doubtful=True).brightness_temperature.max() == 999


def test_the_guides_ssu_and_msu_wavenumbers():
    assert_allclose(
        bands(SSU, "NOAA-14", np.arange(1, 4)).temperature(60.0), [234.78, 234.74, 234.72], atol=0.005
    )
    assert bands(MSU, "NOAA-14", np.arange(1, 5)).wavenumber.tolist() == [1.6779, 1.7927, 1.8334, 1.9331]
    assert bands(MSU, "NOAA-6", np.arange(1, 5)).wavenumber.tolist() == [1.6778, 1.7926, 1.8333, 1.9330]
    assert np.ravel(bands(HIRS, "TIROS-N", np.array([1]))[:3]).tolist() == [668.00, 0.047, 0.99986]


@each_instrument
@pytest.mark.parametrize("scans", [[1], [1, 2, 3], [10, 11, 12], [18, 19, 20]], ids=str)
def test_wrong_coefficients_spoil_only_their_channel(instrument, scans):
    records = editable(instrument)
    clean = decoded(records).radiance
    scale_intercept(instrument, [records[scan] for scan in scans], 1.25)
    data = decoded(records)
    assert doubts(data) == dict.fromkeys(scans, Doubt.CALIBRATION)
    clean.loc[{"channel": 3}][np.subtract(scans, 1)] = np.nan
    assert_array_equal(data.radiance, clean)


@each_instrument
def test_a_lasting_step_in_the_coefficients_puts_no_scan_in_doubt(instrument):
    records = editable(instrument)
    scale_intercept(instrument, records[11:], 1.25)
    data = decoded(records)
    # The views contradict this step, but no one correction suits the scans on both sides of it.
    assert (doubts(data), set(finding_codes(data)) - {"calibration-views"}) == ({}, set())
    assert_array_equal(data.radiance, decoded(records, calibration="file").radiance)


def test_a_file_may_end_just_after_the_step_of_a_calibration_cycle():
    records = editable(HIRS, 242)
    for cycle in range(1, 7):
        scale_intercept(HIRS, records[40 * cycle + 1 :], 1.02 ** (-1) ** cycle)
    assert doubts(decoded(records)) == {}


@each_instrument
def test_a_whole_orbit_with_its_poles_and_a_gap_has_no_doubt(instrument):
    records = overpass(instrument, 6_200_000 // instrument.scan_ms)
    del records[50:61]
    data = decoded(records)
    assert data.latitude.max() > 80 and data.latitude.min() < -80 and doubts(data) == {}


@each_instrument
def test_a_place_astray_is_missing_alone(instrument):
    records = editable(instrument)
    records[5][PLACE[instrument]] ^= 0x80
    data = decoded(records)
    assert doubts(data) == {5: Doubt.LOCATION}
    assert np.argwhere(data.longitude.isnull().values).tolist() == [[4, 0]]


def test_a_calibration_view_astray_is_flagged_and_costs_no_value():
    records = editable(MSU)
    records[5][160 + 2 * (8 * 11 + 3)] ^= 0x04
    data = decoded(records)
    assert doubts(data) == {5: Doubt.CALIBRATION} and data.brightness_temperature.notnull().all()


def test_an_impossible_value_is_missing_alone():
    records = editable(MSU)
    put_at_byte(records[5], 161 + 2 * 3, "u2", 0x8000 | 4095)
    data = decoded(records)
    assert doubts(data) == {5: Doubt.IMPOSSIBLE_VALUE}
    assert np.argwhere(data.brightness_temperature.isnull().values).tolist() == [[4, 0, 0]]
    assert decoded(records, keep_doubtful=True).brightness_temperature[4, 0, 0] > 350


def test_a_scan_of_zeros_is_no_scene():
    records = editable(HIRS)
    records[5][964:3428] = bytes(2464)
    assert missing_scans(decoded(records).brightness_temperature) == [5]


def test_a_channel_that_is_never_calibrated_makes_no_scan_doubtful():
    records = editable(MSU)
    for record in records[1:]:
        put_at_byte(record, 25, "i4", [0, 0])
    data = decoded(records)
    assert (finding_codes(data), doubts(data)) == (["not-calibrated"], {})
    assert data.channel[data.radiance.isnull().any(["scan", "pixel"])].values.tolist() == [2]
