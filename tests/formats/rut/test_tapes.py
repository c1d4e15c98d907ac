"""The fixtures and the writers, through the command line and the Python interface."""

import struct
import subprocess
import sys
from itertools import pairwise

import numpy as np
import pytest
import xarray
from numpy.testing import assert_array_equal

import tapeio
from fixtures.makers import rut as maker
from formats.rut import sbuv_layout, toms_layout, writer
from formats.rut.head_layout import SBUV, TOMS
from tapeio.decoding.contents import Contents
from tests.support import FIXTURES, check_cf, codes, run, run_json

RUT_S, RUT_T = FIXTURES / "nimbus7_rut_s.tap", FIXTURES / "nimbus7_rut_t.tap"
both = pytest.mark.parametrize("path", [RUT_S, RUT_T], ids=["S", "T"])


def test_the_fixtures_are_what_the_maker_makes(tmp_path):
    maker.make(tmp_path)
    for name in maker.FILES:
        assert (tmp_path / name).read_bytes() == (FIXTURES / name).read_bytes(), name


@pytest.mark.parametrize(
    ("instrument", "record_id", "ids"),
    [(SBUV, 10, [1, 10, 10] + [51] * 37), (TOMS, 14, [2, 14, 14] + [52] * 9)],
)
def test_a_written_orbit_has_the_guides_blocks(instrument, record_id, ids):
    records = writer.data_records(instrument, record_id, 2, {"seconds_of_day": [7, 8]})
    blocks = writer.orbit_file(instrument, {"year": 79}, records, {})
    size, per_block = {SBUV.name: (720, 20), TOMS.name: (2664, 6)}[instrument.name]
    assert [len(block) for block in blocks] == [size * per_block] * 2
    heads = [struct.unpack_from(">I4xh", block, at) for block in blocks for at in range(0, len(block), size)]
    assert [word >> 8 & 63 for word, _ in heads] == ids
    assert [word & 0xFFFFC0FF for word, _ in heads] == [0x0010_0000] * per_block + [0x0020_8000] * per_block
    assert [sequence for _, sequence in heads[:4]] == [1, 2, 3, -4]
    assert blocks[0][64:68] == b"\0\0\0\x4f"


@pytest.mark.parametrize(
    ("layout", "size"),
    [(each, 720) for each in (sbuv_layout.FIRST, sbuv_layout.LAST, *sbuv_layout.DATA.values())]
    + [(each, 2664) for each in (toms_layout.FIRST, toms_layout.LAST, toms_layout.DATA)],
)
def test_construct_and_numpy_agree(layout, size):
    assert layout.size == size
    rows = np.random.default_rng(1).integers(0, 256, (2, size), np.uint8)
    columns = layout.unpack(rows)
    for name, value in layout.parse(rows[1]).items():
        assert_array_equal(columns[name][1], value, name)


@both
@pytest.mark.parametrize("container", ["e11", "tpc", "aws", "het", "tif", "raw"])
def test_the_same_from_every_container(path, container, tmp_path):
    assert run("convert", path, tmp_path / "copy", "--to", container).exit_code == 0
    for copy, original in zip(tapeio.decode(tmp_path / "copy"), tapeio.decode(path), strict=True):
        xarray.testing.assert_equal(copy, original)


@both
@pytest.mark.parametrize("size", [512, 4096, 32760, 65534])
def test_a_whole_tape_joined_and_cut_into_other_blocks(path, size, tmp_path):
    with tapeio.open(path) as tape:
        joined = b"".join(block for file in tape.files for block in file.blocks)
    copy = tmp_path / "copy.tap"
    tapeio.write(copy, [joined[at : at + size] for at in range(0, len(joined), size)])
    for again, original in zip(tapeio.decode(copy), tapeio.decode(path), strict=True):
        xarray.testing.assert_equal(again, original)
    again, original = run_json("info", copy), run_json("info", path)
    assert again["details"]["nops"] == original["details"]["nops"]
    assert run("verify", copy).exit_code == 0


def test_an_orbit_alone_is_the_same_as_on_its_tape(tmp_path):
    on_tape = list(tapeio.decode(RUT_T))[1]
    with tapeio.open(RUT_T) as tape:
        (tmp_path / "loose").write_bytes(b"".join(tape.files[2].blocks))
    for alone in (FIXTURES / "nimbus7_rut_t_orbit.TAP", tmp_path / "loose"):
        xarray.testing.assert_equal(*tapeio.decode(alone), on_tape)


@both
def test_no_value_depends_on_how_rows_are_cut(path):
    with tapeio.open(path) as tape:
        dataset = list(Contents([tape], options={"count_formula": "b"}))[1]
        for table in dataset.product.tables.values():
            whole = table.read(slice(0, table.length))
            edges = [0, 0, 1, 1, 2, *range(3, table.length, 3), table.length]
            parts = [table.read(slice(low, high)) for low, high in pairwise(edges)]
            for name, variable in whole.items():
                if variable.dims[0] == table.dimension:
                    assert_array_equal(
                        np.concatenate([part[name].values for part in parts]), variable.values, name
                    )


def test_the_sbuv_fixture_crosses_new_year_in_all_modes():
    datasets = list(tapeio.decode(RUT_S))
    assert [each.attrs["group"] for each in datasets] == ["step_scan", *SBUV.modes.values()]
    assert (np.diff(datasets[0].time) == np.timedelta64(32, "s")).all()
    assert datasets[0].time.dt.year.values[[0, -1]].tolist() == [1978, 1979]
    assert datasets[-1].sample_dropout.sum() == 24


def test_netcdf_files_follow_cf(tmp_path):
    assert run("decode", RUT_T, "-o", tmp_path, "--count-formula", "a").exit_code == 0
    assert run("decode", RUT_S, "-o", tmp_path).exit_code == 0
    paths = sorted(tmp_path.glob("*.nc"))
    # The checker does not look into groups, so the two least alike are saved as files of their own.
    for group in ("step_scan", "continuous_scan"):
        with xarray.open_dataset(paths[1], group=group, decode_cf=False) as dataset:
            dataset.attrs = {"Conventions": "CF-1.11", "title": group, "history": "copied"}
            dataset.to_netcdf(
                tmp_path / f"{group}.nc", encoding={name: {"_FillValue": None} for name in dataset.coords}
            )
    check_cf(paths[1], paths[3], *tmp_path.glob("*_scan.nc"))


def test_info_shows_the_header_and_the_genealogy():
    shown = run("info", RUT_T).stdout
    assert all(text in shown for text in ("T634121", "T000001", "T000002", "rut-t"))


def test_verify_passes_the_fixtures_and_fails_a_tape_that_lacks_a_block(tmp_path):
    assert run("verify", RUT_S).exit_code == 0
    assert not [
        code for code in codes(run_json("verify", RUT_T)["findings"]) if code.startswith(("rut", "nops"))
    ]
    with tapeio.open(RUT_T) as tape:
        blocks = list(tape.files[1].blocks)
    tapeio.write(tmp_path / "gap.tap", [*blocks[:3], *blocks[4:], tapeio.TAPE_MARK, tapeio.TAPE_MARK])
    assert codes(run_json("verify", tmp_path / "gap.tap")["findings"], "error") == ["rut-records-missing"]


def test_joined_reels_are_each_whole(tmp_path):
    result = run("decode", "--join", RUT_T, FIXTURES / "nimbus7_rut_t_orbit.TAP", "-o", tmp_path)
    assert result.exit_code == 0 and "[nops-" not in result.stderr
    tapes = [xarray.load_dataset(path).attrs.get("nops_tape") for path in sorted(tmp_path.glob("*.nc"))]
    assert tapes == ["FJ00105", "FJ00105", None]


def test_bidding_does_not_import_construct():
    script = "import sys, formats.rut; assert 'construct' not in sys.modules"
    subprocess.run([sys.executable, "-c", script], check=True)
