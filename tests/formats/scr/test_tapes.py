"""The writer, the fixtures and the commands."""

import io

import numpy as np
import pytest
import xarray

import tapeio
from formats.scr.writer import Day, Orbit, tape_items
from tests.formats.scr import memo
from tests.support import FIXTURES, check_cf, codes, run, run_json

REEL = FIXTURES / "nimbus5_scr.tap"


@pytest.mark.parametrize("packing", memo.PACKINGS)
def test_the_writer_gives_the_memorandums_bytes(packing):
    stored = {"day_of_year": 100, "seconds_of_day": 16 * np.arange(12), "slots": 800, "flags_5": 1}
    counts = {"transmission_errors": 21, "tape_errors": 22, "calibrations": 23}
    day = Day(73, 101, [Orbit(5000, 12, stored, counts)], np.reshape(memo.CALIBRATION, (20, 4)))
    files = memo.one_orbit(memo.frames(12))
    totals = {9: 21, 10: 22, 11: 23}
    files[0][1] = files[4][1] = memo.changed(files[0][1], totals)
    files[1][0] = memo.changed(files[1][0], totals | {4: 0o5203})
    files[2][0] = memo.changed(files[2][0], dict.fromkeys(range(19, 151), 0))
    files[4][2] = memo.changed(files[4][2], {5: 0o6453})
    expected = [item for file in memo.blocks(files, packing) for item in [*file, tapeio.TAPE_MARK]]
    assert list(tape_items([day], packing)) == [*expected, tapeio.TAPE_MARK]


def test_the_writer_refuses_what_12_bits_cannot_hold():
    with pytest.raises(tapeio.TapeError, match="4096 does not fit"):
        list(tape_items([Day(73, 1, [Orbit(1, 1, {"slots": 4096})])]))


def test_the_fixture_crosses_new_year():
    orbits = list(tapeio.decode(REEL))
    assert [orbit.sizes["frame"] for orbit in orbits] == [402, 60, 23]
    assert orbits[0].time[0] == np.datetime64("1973-12-31T22:01:04")
    assert orbits[1].time[-1] == np.datetime64("1974-01-01T00:04:00")
    assert orbits[0].radiance_b1.dims == ("frame",)
    assert orbits[0].radiance_d4.dims == ("frame", "sample")
    assert [orbit.attrs["findings"] for orbit in orbits] == ["[]"] * 3


def test_the_disk_copy_holds_the_same_orbits():
    copies = tapeio.decode(FIXTURES / "nimbus5_scr_day.dat")
    for copy, orbit in zip(copies, list(tapeio.decode(REEL))[1:], strict=True):
        xarray.testing.assert_equal(copy, orbit)


@pytest.mark.parametrize("container", ["e11", "tpc", "p7b", "aws", "het", "tif", "raw"])
def test_every_container_decodes_the_same(container, tmp_path):
    assert run("convert", REEL, tmp_path / "copy", "--to", container).exit_code == 0
    for copy, orbit in zip(tapeio.decode(tmp_path / "copy"), tapeio.decode(REEL), strict=True):
        xarray.testing.assert_equal(copy, orbit)


def test_netcdf_files_follow_cf_and_equal_the_data_sets(tmp_path):
    assert run("decode", REEL, "-o", tmp_path).exit_code == 0
    paths = sorted(tmp_path.glob("*.nc"))
    for path, orbit in zip(paths, tapeio.decode(REEL), strict=True):
        xarray.testing.assert_identical(xarray.load_dataset(path), orbit)
    check_cf(paths[0])


def test_an_orbit_of_no_frames_is_written(tmp_path):
    (tmp_path / "reel").write_bytes(memo.simh(memo.one_orbit([])))
    assert run("decode", tmp_path / "reel", "-o", tmp_path / "out").exit_code == 0
    (path,) = (tmp_path / "out").glob("*.nc")
    assert xarray.load_dataset(path).sizes["frame"] == 0


def test_verify(tmp_path):
    assert run("verify", REEL).exit_code == 0
    files = memo.two_days()
    files[2][2][500] = 1
    del files[3]
    (tmp_path / "reel").write_bytes(memo.simh(files))
    assert run("verify", tmp_path / "reel").exit_code == 1
    assert sorted(codes(run_json("verify", tmp_path / "reel")["findings"])) == [
        "scr-checksum",
        "scr-missing-orbit",
    ]


@pytest.mark.filterwarnings("ignore:.*scr-missing-day")
def test_a_cut_image_keeps_what_comes_before():
    image = memo.simh(memo.two_days())
    cut = image.index(memo.pack(memo.frames(20, 5001, 7000)[13])) + 100
    first, second = tapeio.decode(io.BytesIO(image[:cut]))
    assert not first.from_bad_block.any()
    assert second.from_bad_block.values.tolist() == [0] * 10 + [1] * 3


def test_options_reach_the_format():
    alone = b"".join(memo.blocks([memo.orbit_file(memo.frames(2))])[0])
    (orbit,) = tapeio.decode(io.BytesIO(alone), year="1974")
    assert orbit.time[0] == np.datetime64("1974-04-10")
    with pytest.raises(tapeio.TapeError, match="four digits"):
        list(tapeio.decode(io.BytesIO(alone), year=74))


def test_naming_the_format_for_other_bytes_is_refused():
    with pytest.raises(tapeio.TapeError, match="no SCR record"):
        list(tapeio.decode(io.BytesIO(b"not a tape " * 50), format="scr"))


def test_files_of_another_format_between_scr_files_go_to_it(tmp_path):
    other = FIXTURES / "avhrr_gac.tap"
    with tapeio.open(REEL) as scr, tapeio.open(other) as avhrr:
        tapeio.write(tmp_path / "mixed", [*scr.items(), *avhrr.items(), *scr.items()])
    instruments = [each.attrs["instrument"] for each in tapeio.decode(tmp_path / "mixed")]
    between = [each.attrs["instrument"] for each in tapeio.decode(other)]
    assert instruments == ["SCR"] * 3 + between + ["SCR"] * 3


def test_data_sets_share_no_array():
    first, second, _ = tapeio.decode(REEL)
    first.function_name.values[0] = "mine"
    first.slots.values[:] = 0
    assert second.function_name.values[0] == "-6 V thermistor supply"
    assert first.ramp_b1.all() and first.radiance_b1.max() > 0
