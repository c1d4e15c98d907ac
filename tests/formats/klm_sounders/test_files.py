"""Synthetic files and tapes: the writer, damage, and the command line."""

import numpy as np
import pytest
import xarray
from numpy.testing import assert_allclose, assert_array_equal

import tapeio
from fixtures.makers import _soundings
from fixtures.makers.klm_sounders import FILES, overpass
from formats.klm_sounders.writer import AMSU_A, HIRS, records
from tapeio import TAPE_MARK, Block, TapeError
from tests.formats.tovs.support import decoded, finding_codes, put_at_byte
from tests.support import FIXTURES, check_cf, run, run_json

each_instrument = pytest.mark.parametrize("instrument", [HIRS, AMSU_A], ids=lambda each: each.name)


def kelvin(data):
    return data.antenna_temperature if "antenna_temperature" in data else data.brightness_temperature


def editable(instrument, scans=10):
    return [bytearray(record) for record in overpass(instrument, scans)]


def from_tape(folder, items):
    tapeio.write(folder / "reel.tap", [*items, TAPE_MARK, TAPE_MARK], "simh", force=True)
    return list(tapeio.decode(folder / "reel.tap"))


@pytest.mark.parametrize(
    ("instrument", "step", "channels"), [(HIRS, 1.8, _soundings.HIRS), (AMSU_A, 3.33, _soundings.AMSU_A)]
)
@pytest.mark.parametrize("form", [{"version": 1}, {"version": 2}, {"version": 5, "archive_header": True}])
def test_the_scene_comes_back(instrument, step, channels, form):
    times, swath = _soundings.over_the_storm("2011-09-12", 6, instrument.scan_ms, instrument.pixels, step)
    data = decoded(overpass(instrument, 6, **form))
    assert (finding_codes(data), data.attrs["format_version"]) == ([], form["version"])
    assert_array_equal(data.time, times)
    assert_allclose(data.latitude, swath.latitude, atol=1e-4)
    assert_allclose(kelvin(data)[..., :12], _soundings.temperatures(swath, channels)[..., :12], atol=0.5)


@pytest.mark.parametrize(
    ("platform", "format"),
    [
        ("NOAA-15", "hirs3"),
        ("NOAA-17", "hirs3"),
        ("NOAA-18", "hirs4"),
        ("Metop-A", "hirs4"),
        ("Metop-B", "hirs4"),
    ],
)
def test_the_satellite_tells_the_model_of_hirs(tmp_path, platform, format):
    (tmp_path / "orbit").write_bytes(b"".join(overpass(HIRS, 4, platform)))
    assert run_json("info", tmp_path / "orbit")["formats"] == [format]
    (data,) = tapeio.decode(tmp_path / "orbit")
    assert (data.attrs["platform"], data.attrs["instrument"]) == (platform, f"HIRS/{format[-1]}")


@each_instrument
@pytest.mark.parametrize("block_bytes", [1000, 4608, 32_000])
def test_any_blocking(tmp_path, instrument, block_bytes):
    stored = b"".join(overpass(instrument, 14, archive_header=True))
    (data,) = from_tape(
        tmp_path, [stored[at : at + block_bytes] for at in range(0, len(stored), block_bytes)]
    )
    assert finding_codes(data) == [] and kelvin(data).equals(kelvin(decoded([stored])))


@each_instrument
def test_damage_loses_only_what_it_touches(tmp_path, instrument):
    blocks = overpass(instrument, 14)
    clean = decoded(blocks)
    blocks[3], blocks[7] = Block(blocks[3], bad=True), blocks[7][:101]
    del blocks[9]
    (data,) = from_tape(tmp_path, blocks)
    kept = np.array([1, 2, 3, 4, 5, 6, 8, 10, 11, 12, 13, 14])
    assert_array_equal(data.scan_line_number, kept)
    assert np.flatnonzero(data.doubt_flags).tolist() == [2]
    assert data.radiance.equals(clean.radiance[kept - 1])


@each_instrument
def test_scans_that_lost_their_header(instrument):
    whole, data = decoded(overpass(instrument, 8)), decoded(overpass(instrument, 8)[1:])
    assert {"header-missing", "constants-missing"} <= set(finding_codes(data)) and not data.doubt_flags.any()
    assert data.radiance.equals(whole.radiance)
    assert_allclose(kelvin(data), kelvin(whole) * (np.nan if instrument is HIRS else 1), atol=0.001)


def test_an_impossible_constant_in_the_header_gives_no_temperature():
    blocks = editable(HIRS)
    blocks[0][520 + 12 * 7] ^= 0x10
    data = decoded(blocks)
    assert finding_codes(data) == ["constants-missing"]
    assert data.channel[kelvin(data).isnull().all(["scan", "pixel"])].values.tolist() == [8, 20]


@pytest.mark.parametrize("scan_type", [0, 1])
def test_a_scan_type_that_the_mirror_contradicts(scan_type):
    blocks, scan = editable(HIRS, 16), 3 if scan_type else 10
    put_at_byte(blocks[scan + 1], 19, "u2", scan_type)
    data = decoded(blocks)
    assert np.flatnonzero(data.doubt_flags).tolist() == [scan] and data.radiance[scan].isnull().all()


def test_a_parked_module_spoils_only_its_channels():
    blocks = editable(AMSU_A)
    put_at_byte(blocks[4], 2189, "u1", 0)
    data = decoded(blocks)
    assert np.argwhere(kelvin(data).isnull().any("pixel").values).tolist() == [[3, 0], [3, 1]]
    assert finding_codes(data) == ["not-earth-view"]
    assert kelvin(decoded(blocks, keep_doubtful=True)).notnull().all()


def test_a_channel_with_no_gain_is_dead_whatever_its_coefficients():
    blocks = editable(AMSU_A)
    for scan in blocks[1:]:
        scan[2084:2086] = scan[2110:2112] = scan[1932:1934]
    data = decoded(blocks)
    assert finding_codes(data) == ["channel-dead"] and not data.doubt_flags.any()
    assert data.channel[kelvin(data).isnull().any(["scan", "pixel"])].values.tolist() == [3]


def test_a_channel_that_fails_for_a_while_makes_no_scan_doubtful():
    blocks = editable(AMSU_A, 60)
    for scan in blocks[31:]:
        put_at_byte(scan, 905 + 2 * 8, "u2", 30_000)
    data = decoded(blocks)
    assert finding_codes(data) == ["channel-erratic"] and not data.doubt_flags.any()
    assert np.argwhere(kelvin(data).isnull().all("pixel").values).tolist() == [
        [scan, 6] for scan in range(30, 60)
    ]


def test_a_mirror_is_locked_only_if_it_does_not_step():
    blocks = editable(HIRS)
    for scan in blocks[3:5]:
        put_at_byte(scan, 77, "u1", [8] * 64)
    blocks[4][1456:4528:48] = [20] * 64
    assert np.flatnonzero(decoded(blocks).doubt_flags).tolist() == [3]


@pytest.mark.parametrize("format", [None, "amsu-a", "hirs4"])
@pytest.mark.parametrize(("data_type", "name"), [(11, "AMSU-B"), (12, "MHS")])
def test_amsu_b_and_mhs_are_refused_by_name(data_type, name, format):
    header = editable(AMSU_A, 1)[0]
    put_at_byte(header, 77, "u2", data_type)
    with pytest.raises(TapeError, match=name):
        decoded([header.ljust(3072 * 4, b"\0")], format=format)


@pytest.mark.parametrize("name", FILES)
def test_the_engine_gives_what_decode_does(name):
    (eager,) = tapeio.decode(FIXTURES / name)
    with xarray.open_dataset(FIXTURES / name, engine="tapeio") as lazy:
        xarray.testing.assert_equal(lazy.isel(scan=slice(9, 13)).load(), eager.isel(scan=slice(9, 13)))
    assert finding_codes(eager) == [] and not eager.doubt_flags.any()


def test_fixtures_decode_to_cf(tmp_path):
    for name in ("hirs4.l1b", "amsu_a.l1b"):
        assert run("decode", FIXTURES / name, "-o", tmp_path).exit_code == 0
    check_cf(*tmp_path.glob("*.nc"))


@pytest.mark.parametrize(("platform", "fields"), [("NOAA-14", {}), ("NOAA-19", {"colour": 1})])
def test_the_writer_refuses_what_it_cannot_store(platform, fields):
    with pytest.raises(TapeError, match=r"no (code|field)"):
        records(AMSU_A, platform, ["2011-01-01"], np.ones((1, 34, 15)), fields)
