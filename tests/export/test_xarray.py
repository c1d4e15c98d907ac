import gc
import gzip
import io
import os
import pickle
from pathlib import Path

import numpy as np
import pytest
import xarray
from hypothesis import given
from hypothesis import strategies as st

import tapeio
from tapeio.decoding.contents import Contents
from tapeio.export import netcdf
from tapeio.export.choices import Choices
from tests.support import FIXTURES
from tests.unix import unix_only
from tests.views import scanner
from tests.views.data import DATA_FIXTURES
from tests.views.scanner import GROUPED, SCANNER


@pytest.fixture(scope="module")
def orbit(tmp_path_factory):
    return scanner.write_tape(tmp_path_factory.mktemp("orbit") / "orbit.tap", 200, bad=[17])


@pytest.fixture(scope="module")
def reel(tmp_path_factory):
    return scanner.write_tape(tmp_path_factory.mktemp("reel") / "reel.tap", 20, 30)


def lazy(source, format=SCANNER, **keywords):
    return xarray.open_dataset(source, engine="tapeio", format=format, **keywords)


def written(path, format, folder):
    with tapeio.open(path) as tape:
        for dataset in Contents([tape], format):
            netcdf.write(dataset, folder / f"{dataset.number}.nc", Choices(), lambda done, total: None)
    return sorted(folder.glob("*.nc"))


def assert_same(one, other):
    xarray.testing.assert_identical(one, other)
    for name, variable in one.variables.items():
        assert variable.dtype == other[name].dtype or variable.dtype.kind == other[name].dtype.kind == "U"


def test_the_backend_decode_and_the_netcdf_file_agree(orbit, tmp_path):
    (path,) = written(orbit, SCANNER, tmp_path)
    (decoded,) = tapeio.decode(orbit, SCANNER)
    stored = xarray.load_dataset(path)
    assert_same(decoded, stored)
    assert_same(lazy(orbit).load(), stored)
    assert np.array_equal(decoded.radiance, scanner.counts(200) * 0.5)
    assert np.flatnonzero(decoded.from_bad_block).tolist() == [17]


@pytest.mark.parametrize("path", DATA_FIXTURES)
def test_every_fixture_opens_as_its_netcdf_files_do(path, tmp_path):
    with xarray.open_datatree(path, engine="tapeio") as tree:
        for node, file in zip(tree.children.values(), written(path, None, tmp_path), strict=True):
            with xarray.open_datatree(file, decode_timedelta=False) as stored:
                assert list(node.children) == list(stored.children)
                for ours, theirs in zip(node.subtree, stored.subtree, strict=True):
                    assert_same(ours.to_dataset().load(), theirs.to_dataset().load())


@pytest.mark.parametrize("path", DATA_FIXTURES)
def test_every_fixture_decodes_as_it_opens(path, monkeypatch):
    at_once = list(tapeio.decode(path))
    monkeypatch.setattr("tapeio.export.datasets._SMALL_BYTES", 0)
    for decoded, in_chunks in zip(at_once, tapeio.decode(path), strict=True):
        assert_same(decoded, in_chunks)
        place = {"dataset": decoded.attrs["source_dataset"], "group": decoded.attrs.get("group")}
        opened = lazy(path, None, **place).load()
        assert_same(decoded, opened)
        for name, variable in decoded.variables.items():
            np.testing.assert_equal(variable.encoding, opened[name].encoding)


def test_a_slice_decodes_only_its_scans(orbit):
    scanner.reads.clear()
    dataset = lazy(orbit)
    assert sum(stop - start for start, stop in scanner.reads) < 10
    scanner.reads.clear()
    dataset.isel(scan=slice(50, 60)).load()
    assert set(scanner.reads) - {(0, 1)} == {(50, 60)}


def test_scans_far_apart_are_read_apart(orbit, monkeypatch):
    monkeypatch.setattr("tapeio.export.lazy.rows_per_chunk", lambda schemas: 32)
    dataset = lazy(orbit)
    scanner.reads.clear()
    dataset.radiance[[150, 5]].load()
    assert set(scanner.reads) == {(5, 6), (150, 151)}


def indexers(size):
    index = st.integers(-size, size - 1)
    slices = st.slices(size).filter(lambda each: (each.step or 1) > 0 or len(range(size)[each]))
    return st.one_of(index, slices, st.lists(index, min_size=1, max_size=6))


@given(scan=indexers(200), pixel=indexers(scanner.PIXELS), channel=indexers(scanner.CHANNELS))
def test_any_selection_equals_that_of_the_whole(orbit, scan, pixel, channel):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("tapeio.export.lazy.rows_per_chunk", lambda schemas: 48)
        picked = lazy(orbit).isel(scan=scan, pixel=pixel, channel=channel).load()
    (whole,) = tapeio.decode(orbit, SCANNER)
    xarray.testing.assert_identical(picked, whole.isel(scan=scan, pixel=pixel, channel=channel))


@pytest.mark.parametrize("chunks", [{"scan": 30}, {}, "auto"])
def test_chunks(orbit, chunks):
    dataset = lazy(orbit, chunks=chunks)
    assert dataset.radiance.chunks
    xarray.testing.assert_identical(dataset.compute(), next(tapeio.decode(orbit, SCANNER)))


@unix_only("/proc, which lists the open files")
def test_open_mfdataset_holds_few_files_open(tmp_path):
    paths = [scanner.write_tape(tmp_path / f"{number}.tap", number + 1) for number in range(12)]
    with xarray.set_options(file_cache_maxsize=2):
        joined = xarray.open_mfdataset(
            paths, engine="tapeio", format=SCANNER, combine="nested", concat_dim="scan", data_vars="minimal"
        )
        expected = np.concatenate([scanner.counts(number + 1) for number in range(12)]) * 0.5
        assert np.array_equal(joined.radiance, expected)
        assert len(open_files(tmp_path)) <= 2


def test_workers_in_other_processes():
    path = FIXTURES / "avhrr_gac.tap"
    chunked = lazy(path, None, chunks={"scan": 150}).brightness_temperature_4
    computed = chunked.compute(scheduler="processes", num_workers=1)
    xarray.testing.assert_identical(computed, next(tapeio.decode(path)).brightness_temperature_4)


def open_files(folder):
    links = [Path(os.path.realpath(link)) for link in Path("/proc/self/fd").glob("*")]
    return [link for link in links if link.parent == folder.resolve()]


@unix_only("/proc, which lists the open files")
def test_closing_lets_go_of_the_file_and_a_later_read_opens_it_again(tmp_path):
    with lazy(scanner.write_tape(tmp_path / "a.tap", 5)) as dataset:
        dataset.counts.load()
    gc.collect()
    assert not open_files(tmp_path)
    assert np.array_equal(dataset.radiance, scanner.counts(5) * 0.5)


def test_a_pickled_data_set_reads_from_another_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with lazy(scanner.write_tape(Path("a.tap"), 5), gain=2) as dataset:
        pickled = pickle.dumps(dataset)
    monkeypatch.chdir("/")
    assert np.array_equal(pickle.loads(pickled).radiance, scanner.counts(5) * 2.0)


def test_a_file_that_changed_is_refused(tmp_path):
    path = scanner.write_tape(tmp_path / "a.tap", 5)
    dataset = lazy(path)
    dataset.close()
    scanner.write_tape(tmp_path / "b.tap", 3).replace(path)
    with pytest.raises(tapeio.TapeError, match="has changed"):
        dataset.radiance.load()


@pytest.mark.parametrize("wrap", [io.BytesIO, bytes, lambda data: io.BytesIO(gzip.compress(data))])
def test_an_input_in_memory(orbit, wrap):
    assert np.array_equal(lazy(wrap(orbit.read_bytes())).radiance, scanner.counts(200) * 0.5)


def test_xarrays_own_keywords(orbit):
    raw = lazy(orbit, decode_cf=False, drop_variables=["radiance"])
    assert (raw.counts.dtype, raw.time.dtype) == (np.uint8, np.int64)
    assert "radiance" not in raw
    assert lazy(orbit, mask_and_scale=False).counts.dtype == np.uint8


def test_choosing_a_data_set(reel):
    with pytest.warns(UserWarning, match="holds 2 data sets"):
        assert lazy(reel).sizes["scan"] == 20
    for choice in ({"dataset": 2}, {"dataset": "orbit2"}, {"group": "/dataset_0002"}):
        assert lazy(reel, **choice).sizes["scan"] == 30
    with pytest.raises(tapeio.TapeError, match=r"no data set 0; choose from 1 \(orbit1\), 2"):
        lazy(reel, dataset=0)
    with pytest.raises(tapeio.TapeError, match="different data sets"):
        lazy(reel, dataset=1, group="dataset_0002")


def test_the_tree_holds_the_whole_tape(reel):
    with xarray.open_datatree(reel, engine="tapeio", format=SCANNER, chunks={"scan": 8}) as tree:
        assert list(tree.children) == ["dataset_0001", "dataset_0002"]
        assert tree.attrs["source_container"] == "simh"
        for node, decoded in zip(tree.children.values(), tapeio.decode(reel, SCANNER), strict=True):
            xarray.testing.assert_identical(node.to_dataset().compute(), decoded)


def test_a_part_of_the_tree(reel):
    def tree(**choice):
        return xarray.open_datatree(reel, engine="tapeio", format=GROUPED, **choice)

    for choice in ({"dataset": 1}, {"group": "/dataset_0001"}):
        xarray.testing.assert_equal(
            tree(**choice)["night"].to_dataset(), tree()["dataset_0001/night"].to_dataset()
        )
    assert tree(group="dataset_0001/night").sizes["scan"] == 30
    assert tree(group="/").groups == tree().groups


def test_each_group_comes_with_the_roots_variables(reel):
    day, night = tapeio.decode(reel, GROUPED)
    assert (day.attrs["group"], night.attrs["group"]) == ("day", "night")
    assert night.attrs["source_format"] == "grouped"
    assert (night.time.dims, night.root_time.dims) == (("scan",), ("record",))
    assert night.serial.values.tolist() == [0, 1]
    assert_same(lazy(reel, GROUPED, group="day").load(), day)
    with pytest.warns(UserWarning, match="groups day, night"):
        assert_same(lazy(reel, GROUPED).load(), night)
    assert set(lazy(reel, GROUPED, group="/").variables) == {"serial", "time"}
    with pytest.raises(tapeio.TapeError, match="choose from day, night"):
        lazy(reel, GROUPED, group="dusk")


def test_a_merged_group_can_be_saved(reel, tmp_path):
    day, _ = tapeio.decode(reel, GROUPED)
    day.to_netcdf(tmp_path / "day.nc")
    xarray.testing.assert_equal(xarray.load_dataset(tmp_path / "day.nc"), day)


def test_decode_picks_variables(orbit):
    (picked,) = tapeio.decode(orbit, SCANNER, variables="counts")
    assert set(picked.variables) == {"counts", "channel", "time", "latitude", "longitude", "from_bad_block"}
    with pytest.raises(tapeio.TapeError, match=r"no variable 'count'; did you mean counts"):
        next(tapeio.decode(orbit, SCANNER, variables=["count"]))


@pytest.mark.parametrize(
    ("content", "keywords", "message"),
    [
        (None, {}, "no such file"),
        (b"not a tape at all", {}, "no data format"),
        (b"SCAN" * 30, {"format": SCANNER, "gane": 2}, "no format has an option 'gane'"),
        (b"SCAN" * 30, {"format": SCANNER, "layout": "x.py"}, "give one of them"),
    ],
)
def test_faults_are_tape_errors(tmp_path, content, keywords, message):
    if content:
        (tmp_path / "input").write_bytes(content)
    with pytest.raises(tapeio.TapeError, match=message):
        xarray.open_dataset(tmp_path / "input", engine="tapeio", **keywords)
