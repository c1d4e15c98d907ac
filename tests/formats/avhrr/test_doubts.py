"""Faults in single AVHRR scans: each is flagged, and costs only the values that rest on it."""

from dataclasses import replace

import numpy as np
import pytest
import xarray

import tapeio
from formats.avhrr.writer import write_klm, write_pod
from tapeio.decoding import Doubt
from tests.formats.avhrr.helpers import GAC, REAL, decode, flight, found, klm_pass, pod_pass, with_fields
from tests.support import FIXTURES, run, shared

SCANS = 24
PHYSICAL = ("reflectance", "brightness_temperature", "latitude")


def changed(scans, name, where, value, shape=()):
    """The pass with one field changed. `shape` is the field's within a scan."""
    values = np.broadcast_to(scans.fields.get(name, 0), (len(scans.times), *shape)).copy()
    values[where] = value
    return with_fields(scans, **{name: values})


def doubted(dataset):
    return {int(scan): Doubt(int(dataset.doubt_flags[scan])) for scan in np.flatnonzero(dataset.doubt_flags)}


def lost(dataset, sound):
    """For each physical variable, the scans that have lost values. The values that remain must be the sound ones."""
    result = {}
    for name in (name for name in sound.variables if name.startswith(PHYSICAL)):
        here, there = dataset[name].values, sound[name].values
        np.testing.assert_allclose(here[~np.isnan(here)], there[~np.isnan(here)], atol=0.01)
        if scans := np.flatnonzero((np.isnan(here) & ~np.isnan(there)).any(axis=1)).tolist():
            result[name.rpartition("_")[2]] = scans
    return result


def test_stray_coefficients_cost_their_channel_unless_they_are_kept(tmp_path):
    sound = pod_pass(scans=SCANS)
    scans = changed(sound, "calibration_intercept", (slice(0, 3), 3), 415.5, (5,))
    scans = changed(scans, "calibration_slope", (14, 0), 1.11, (5,))
    dataset = decode(write_pod(scans), calibration="file")
    assert doubted(dataset) == dict.fromkeys([0, 1, 2, 14], Doubt.CALIBRATION)
    assert lost(dataset, decode(write_pod(sound), calibration="file")) == {"1": [14], "4": [0, 1, 2]}
    assert found(dataset, "error") == ["calibration-doubtful"] * 2
    np.testing.assert_array_equal(dataset.counts, sound.counts)

    (tmp_path / "orbit").write_bytes(b"".join(write_pod(scans)))
    options = "--keep-doubtful", "--calibration", "file", "--variables", "brightness_temperature_4"
    assert run("decode", tmp_path / "orbit", "-o", tmp_path, *options).exit_code == 1
    kept = xarray.load_dataset(next(tmp_path.glob("*.nc")))
    assert kept.brightness_temperature_4[:3].min() > 380
    assert doubted(kept) == doubted(dataset)
    with xarray.open_dataset(tmp_path / "orbit", engine="tapeio", calibration="file") as lazy:
        np.testing.assert_array_equal(lazy.reflectance_1[14:16], dataset.reflectance_1[14:16])


def test_coefficients_that_are_wrong_throughout_give_impossible_values():
    sound = pod_pass()
    dataset = decode(
        write_pod(changed(sound, "calibration_intercept", (slice(None), 3), 415.5, (5,))), calibration="file"
    )
    assert (found(dataset), lost(dataset, decode(write_pod(sound), calibration="file"))) == (
        ["calibration-views", "value-impossible"],
        {"4": [*range(6)]},
    )


def test_a_lasting_step_a_gap_a_fire_and_the_pole_are_no_faults():
    scans = flight("NOAA-14", "1995-09-03T16:12", 60, GAC, minutes=25.2).pod()
    scans = changed(scans, "calibration_intercept", (slice(50, None), 3), 170, (5,))
    counts = scans.counts.copy()
    counts[7, 100:160] = [1023, 1023, 0, 0, 0]
    blocks = write_pod(replace(scans, counts=counts))
    dataset = decode(blocks[:8] + blocks[15:])
    assert dataset.latitude.max() > 89.9
    assert (doubted(dataset), found(dataset)) == ({}, ["scan-count", "scan-gap"])


def test_wrong_tie_points_cost_the_pixels_near_them():
    sound = scans = pod_pass(scans=SCANS)
    for name in ("tie_latitude", "tie_longitude"):
        for where, value in (((4, slice(30, None)), 0), ((9, 20), 0), (19, -1 / 128)):
            scans = changed(scans, name, where, value, (51,))
    scans = changed(scans, "tie_latitude", (14, 25), sound.fields["tie_latitude"][14, 25] + 32, (51,))
    dataset = decode(write_pod(scans))
    assert doubted(dataset) == dict.fromkeys([4, 9, 14, 19], Doubt.LOCATION)
    assert lost(dataset, decode(write_pod(sound))) == {"latitude": [4, 9, 14, 19]}
    assert dataset.latitude.isnull().sum("pixel")[[4, 9, 14, 19]].values.tolist() == [181, 32, 32, GAC]


def test_video_of_zeros_is_no_scene():
    sound = pod_pass()
    counts = sound.counts.copy()
    counts[2], counts[4, 200:] = 0, 0
    dataset = decode(write_pod(replace(sound, counts=counts)))
    assert doubted(dataset) == dict.fromkeys([2, 4], Doubt.IMPOSSIBLE_VALUE)
    assert lost(dataset, decode(write_pod(sound))) == {name: [2, 4] for name in "12345"}
    assert dataset.reflectance_1[4, :200].notnull().all()


def test_a_byte_put_into_the_last_scan_shows_in_its_packing():
    data = (FIXTURES / "avhrr_klm_gac.l1b").read_bytes()
    dataset = decode(data[:57_416] + b"\x55" + data[57_416:])
    assert (found(dataset, "error"), np.flatnonzero(dataset.from_bad_block).tolist()) == (
        ["video-corrupt"],
        [11],
    )
    assert lost(dataset, decode(data)) == {name: [11] for name in ("1", "2", "3b", "4", "5")}


def test_klm_marks_of_location():
    sound = klm_pass(scans=12)
    scans = changed(changed(sound, "problem_flags", [3, 6], [1 << 4, 1 << 7]), "location_status", 9, 2)
    dataset = decode(write_klm(scans))
    assert found(dataset) == ["location-doubtful", "scan-unlocated", "scan-unlocated"]
    assert lost(dataset, decode(write_klm(sound))) == {"latitude": [3, 6, 9]}


def test_marks_that_aapp_never_sets_are_ignored():
    scans = with_fields(klm_pass("aapp"), quality_flags=1 << 28, calibration_flags=1 << 7)
    dataset = decode(write_klm(scans, dialect="aapp"))
    assert doubted(dataset) == {}
    assert dataset.brightness_temperature_4.notnull().all()


def test_a_switch_that_the_view_of_space_contradicts():
    sound = klm_pass(scans=12)
    dataset = decode(write_klm(changed(sound, "channel_3_switch", [3, 8], True)))
    assert found(dataset) == ["channel-3-doubtful"] * 2
    assert lost(dataset, decode(write_klm(sound))) == {"3b": [3, 8]}


@pytest.mark.parametrize(("words", "flagged"), [([55], []), (range(55, 102, 5), [5]), (range(17, 20), [])])
def test_a_stray_view_is_left_out_of_the_calibration(words, flagged):
    sound = klm_pass(scans=12)
    scans = changed(sound, "telemetry", (5, list(words)), 900 if flagged else 0, (103,))
    dataset = decode(write_klm(scans), calibration="telemetry")
    assert (lost(dataset, decode(write_klm(sound), calibration="telemetry")), [*doubted(dataset)]) == (
        {},
        flagged,
    )


def test_channel_3a_in_the_pod_layout():
    scans = pod_pass("NOAA-18", "2006-07-01")
    scans = changed(scans, "calibration_slope", (slice(4), 2), 0.027, (5,))
    scans = changed(scans, "calibration_intercept", (slice(4), 2), -1.1, (5,))
    scans = changed(scans, "telemetry", (slice(4), slice(54, 102, 5)), 40, (103,))
    afresh = decode(write_pod(scans)).reflectance_3a
    assert (afresh.calibration, afresh.notnull().all("pixel").sum()) == ("patmos-x", 4)
    dataset = decode(write_pod(scans), calibration="file")
    assert dataset.reflectance_3a[0, 0] == pytest.approx(0.027 * scans.counts[0, 0, 2] - 1.1, abs=1e-4)
    assert dataset.reflectance_3a.notnull().all("pixel").values.tolist() == [True] * 4 + [False] * 2
    assert dataset.brightness_temperature_3[:4].isnull().all()
    assert found(dataset) == []


@pytest.mark.parametrize("options", [{}, {"dialect": "nsmc"}])
def test_nsmc_terms_in_either_order(options):
    sound = klm_pass("nsmc")
    constant, quadratic = sound.fields["infrared_constant"], sound.fields["infrared_quadratic"]
    scans = with_fields(sound, infrared_constant=quadratic, infrared_quadratic=constant)
    assert (
        lost(decode(write_klm(scans, dialect="nsmc"), **options), decode(write_klm(sound, dialect="nsmc")))
        == {}
    )


@pytest.mark.parametrize(
    ("platform", "start", "expected"),
    [
        ("NOAA-14", "2001-11-15", ["known-instrument-fault"]),
        ("NOAA-14", "2002-01-19", []),
        ("NOAA-12", "2001-11-15", []),
        ("NOAA-12", "2001-01-02T15:00", ["known-time-errors"]),
        ("NOAA-7", "1984-12-31", ["known-location-errors"]),
    ],
)
def test_dated_faults(platform, start, expected):
    assert found(decode(write_pod(pod_pass(platform, start)))) == expected


def test_the_year_and_the_satellite_come_from_the_majority():
    sound = pod_pass("NOAA-11", "1989-03-24T04:00", SCANS)
    dataset = decode(write_pod(with_fields(sound, year=[81] * 2 + [89] * (SCANS - 2))))
    assert (dataset.platform, dataset.time_coverage_start[:4], found(dataset)) == (
        "NOAA-11",
        "1989",
        ["scan-time"],
    )
    assert (doubted(dataset), lost(dataset, decode(write_pod(sound)))) == (
        dict.fromkeys([0, 1], Doubt.TIME),
        {},
    )
    assert decode(write_pod(replace(sound, header={"spacecraft_code": 3}))).platform == "NOAA-11"


def test_the_header_decides_when_the_day_sticks_at_midnight():
    dataset = decode(
        write_pod(with_fields(pod_pass(start="1998-03-24T23:59:56", scans=SCANS), day_of_year=83))
    )
    assert ([*doubted(dataset)], found(dataset)) == ([*range(8, SCANS)], ["scan-time"])
    assert dataset.time_coverage_start.startswith("1998-03-24T23:59:56")


def test_a_header_far_from_its_scans_is_reported():
    dataset = decode(write_pod(replace(pod_pass(), header={"start_year": 97, "end_year": 97})))
    assert (doubted(dataset), found(dataset)) == ({}, ["header-times"])


@pytest.mark.parametrize("calibration", ["file", "telemetry"])
@pytest.mark.parametrize(
    "name", [REAL, "avhrr_gac.tap", "avhrr_klm_gac.l1b", "avhrr_aapp.l1b", "avhrr_lac_reel1.tap"]
)
def test_sound_files_have_no_doubt(name, calibration):
    (dataset,) = tapeio.decode(shared(name) if name == REAL else FIXTURES / name, calibration=calibration)
    assert doubted(dataset) == {}
