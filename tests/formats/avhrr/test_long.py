"""A data set of many chunks, which takes the quick paths of the walk and of the NetCDF writer."""

import numpy as np
import pytest
import xarray

import tapeio
from formats.avhrr.writer import write_pod
from tapeio.export import netcdf
from tests.formats.avhrr.helpers import decode, noisy, pod_pass
from tests.support import run

SCANS = 151


@pytest.fixture
def orbit(tmp_path, monkeypatch):
    monkeypatch.setattr(netcdf, "rows_per_chunk", lambda *_: 7)
    (tmp_path / "orbit").write_bytes(b"".join(write_pod(noisy(pod_pass(scans=SCANS, era=3)), era=3)))
    return tmp_path / "orbit"


def written(path, folder, *options):
    assert run("decode", path, "-o", folder, *options).exit_code == 0
    (output,) = folder.iterdir()
    return output


@pytest.mark.parametrize("options", [(), ("--compress",)])
def test_the_file_holds_what_one_read_gives(orbit, tmp_path, options):
    (whole,) = tapeio.decode(orbit)
    xarray.testing.assert_identical(xarray.load_dataset(written(orbit, tmp_path / "out", *options)), whole)


def test_an_error_in_a_later_chunk_leaves_nothing(orbit, tmp_path, monkeypatch):
    def failing(variable, stored_values=netcdf.stored_values):
        if variable.attrs["long_name"] == "scan line number" and 100 in variable.values:
            raise tapeio.TapeError("the input has gone")
        return stored_values(variable)

    monkeypatch.setattr(netcdf, "stored_values", failing)
    result = run("decode", orbit, "-o", tmp_path / "out")
    assert (result.exit_code, result.stderr) == (2, "tapeio: the input has gone\n")
    assert list(tmp_path.iterdir()) == [orbit]


@pytest.mark.parametrize("cut", [0, 3220, 3221, 6440 + 3000])
def test_a_loose_file_reads_like_its_tape(orbit, tmp_path, cut):
    data = orbit.read_bytes()[122 : -cut or None]
    tapeio.write(tmp_path / "reel.tap", [data[start : start + 6440] for start in range(0, len(data), 6440)])
    (from_tape,) = tapeio.decode(tmp_path / "reel.tap")
    xarray.testing.assert_equal(decode(data), from_tape)
    scans = (len(data) - 6440) // 3220
    np.testing.assert_array_equal(from_tape.counts, noisy(pod_pass(scans=SCANS, era=3)).counts[:scans])
