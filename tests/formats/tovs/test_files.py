"""Whole files and tapes: the writer, damage, and the command line."""

import io
import random

import numpy as np
import pytest
import xarray
from numpy.testing import assert_allclose, assert_array_equal

import tapeio
from fixtures.makers import _soundings
from fixtures.makers.tovs import FILES, overpass
from formats.tovs import writer
from formats.tovs.detection import HIRS, MSU, SSU
from tapeio import TAPE_MARK, Block, TapeError
from tests.formats.tovs.support import decoded, finding_codes, put_at_byte
from tests.support import FIXTURES, check_cf, run, shared

each_instrument = pytest.mark.parametrize("instrument", [HIRS, MSU, SSU], ids=lambda each: each.name)


def from_tape(folder, items):
    tapeio.write(folder / "reel.tap", [*items, TAPE_MARK, TAPE_MARK], "simh", force=True)
    return list(tapeio.decode(folder / "reel.tap"))


@each_instrument
@pytest.mark.parametrize(
    "form",
    [
        {"older_length": True},
        {"unpacked": True},
        {"channels": (1, 3), "tbm": True},
        {"sign_convention": "sign-magnitude", "justification": "right", "tbm": True},
    ],
    ids=str,
)
def test_every_form_gives_the_same_data(instrument, form):
    full, other = (decoded(overpass(instrument, 8, **each)) for each in ({}, form))
    assert finding_codes(other) == []
    for name in ("counts", "radiance", "brightness_temperature"):
        assert other[name].equals(full[name].sel(channel=other.channel))


@pytest.mark.parametrize(
    ("instrument", "step", "channels"),
    [(HIRS, 1.8, _soundings.HIRS), (MSU, 9.47, _soundings.MSU), (SSU, 10, _soundings.SSU)],
    ids=["HIRS", "MSU", "SSU"],
)
def test_the_scene_comes_back(instrument, step, channels):
    times, swath = _soundings.over_the_storm("1992-09-12", 6, instrument.scan_ms, instrument.pixels, step)
    data = decoded(overpass(instrument, 6)).isel(sample=0, missing_dims="ignore")
    assert_array_equal(data.time, times)
    assert_allclose(data.latitude, swath.latitude, atol=1 / 256)
    # Up to channel 12: above it, one count of a cold scene is several kelvin.
    scene = _soundings.temperatures(swath, channels)[..., :12]
    assert_allclose(data.brightness_temperature[..., :12], scene, atol=0.5)


@each_instrument
@pytest.mark.parametrize("blocking", [1, 3])
def test_data_sets_that_follow_each_other_on_tape(tmp_path, instrument, blocking):
    records = overpass(instrument, 8) + overpass(instrument, 5, "NOAA-14")
    blocks = [b"".join(records[start : start + blocking]) for start in range(0, len(records), blocking)]
    found = [
        (data.attrs["platform"], data.sizes["scan"], finding_codes(data))
        for data in from_tape(tmp_path, blocks)
    ]
    assert found == [("NOAA-12", 8, []), ("NOAA-14", 5, [])]


@each_instrument
def test_damage_loses_only_what_it_touches(tmp_path, instrument):
    records = overpass(instrument, 14)
    clean = decoded(records)
    records[3] = Block(records[3], bad=True)
    records[7] = records[7][:101]
    del records[11]
    (data,) = from_tape(tmp_path, records)
    kept = [1, 2, 3, 4, 5, 6, 8, 9, 10, 12, 13, 14]
    assert data.scan_line_number.values.tolist() == kept
    assert np.flatnonzero(data.from_bad_block).tolist() == [2]
    assert data.radiance.equals(clean.radiance[np.subtract(kept, 1)])


@each_instrument
def test_a_data_set_over_two_reels(tmp_path, instrument):
    records = overpass(instrument, 10)
    for name, part in (("a.tap", records[:5]), ("b.tap", records[5:])):
        tapeio.write(tmp_path / name, [*part, TAPE_MARK, TAPE_MARK], "simh")
    assert run("decode", "--join", tmp_path / "a.tap", tmp_path / "b.tap", "-o", tmp_path).exit_code == 0
    (path,) = tmp_path.glob("*.nc")
    assert xarray.load_dataset(path).brightness_temperature.equals(decoded(records).brightness_temperature)


@each_instrument
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_mutated_files_give_data_or_a_clear_error(instrument):
    chance, whole, read = random.Random(7), b"".join(overpass(instrument, 5, tbm=True)), 0
    for _ in range(15):
        data = bytearray(whole)
        for _ in range(4):
            start = chance.randrange(len(data))
            data[start : start + chance.choice([1, 50, 500])] = chance.randbytes(chance.choice([1, 50, 500]))
        try:
            read += len(list(tapeio.decode(io.BytesIO(data))))
        except TapeError as error:
            assert "cannot decode" in str(error) or "no data format" in str(error)
    assert read >= 8


def test_fixtures_decode_cleanly_to_cf(tmp_path):
    for name in FILES:
        assert run("decode", FIXTURES / name, "-o", tmp_path).exit_code == 0
    paths = sorted(tmp_path.rglob("*.nc"))
    assert [finding_codes(xarray.load_dataset(path)) for path in paths] == [[]] * 11
    # The checker is slow, and the other forms have no variable that the full ones lack.
    check_cf(*(path for path in paths if path.name.startswith(("hirs2.", "msu.", "ssu."))))


@pytest.mark.parametrize(
    ("instrument", "size"), [(HIRS, 4253), (HIRS, 3620), (MSU, 437), (MSU, 280), (SSU, 2498)]
)
def test_a_full_length_header_before_selected_channels(instrument, size):
    tbm, header, *scans = overpass(instrument, 12, channels=(2,), tbm=True)
    header = bytearray(header.ljust(size, b"\0"))
    put_at_byte(header, 9, "u2", 8)
    header[2:8] = scans[4][instrument.clock.offset :][2:8]
    data = decoded([tbm, header, *scans[4:]])
    assert (data.sizes["scan"], data.channel.values.tolist(), finding_codes(data)) == (8, [2], [])


def test_channels_on_the_command_line(tmp_path):
    path = tmp_path / "copy"
    path.write_bytes(b"".join(overpass(MSU, 4, channels=(2, 4))))
    refused = run("decode", path, "-o", tmp_path / "out")
    assert refused.exit_code == 2 and "--channels" in refused.stderr
    assert run("decode", path, "-o", tmp_path / "out", "--channels", "2,4").exit_code == 0
    assert xarray.load_dataset(next(tmp_path.rglob("*.nc"))).channel.values.tolist() == [2, 4]


@pytest.mark.parametrize("format", ["hirs2", "atovs"])
def test_real_hirs3_is_not_taken_for_another_format(format):
    with pytest.raises(TapeError):
        list(tapeio.decode(shared("data/noaa/NSS.HIRX.NK.D03095.S1147.E1333.B2543435.WI.gz"), format))


@pytest.mark.parametrize(("platform", "fields"), [("NOAA-15", {}), ("NOAA-9", {"colour": 1})])
def test_the_writer_refuses_what_it_cannot_store(platform, fields):
    with pytest.raises(TapeError, match=r"no (code|field)"):
        writer.records(MSU, platform, ["1986-01-01"], np.zeros((1, 14, 4)), fields)
