import json
import shutil
import subprocess
import sys
from decimal import Decimal

import numpy as np
import pandas
import pyarrow.parquet
import pytest

import tapeio
from tapeio.export import parquet, rows
from tests.decoding.tables import labelled, saved, to_csv
from tests.support import FIXTURES, run


def written(folder, source, kind, *options):
    result = run("decode", source, "--to", kind, "-o", folder / kind, "--force", *options)
    assert result.exit_code < 2, result.stderr
    return min((folder / kind).iterdir())


@pytest.mark.parametrize(
    "name",
    ["avhrr_klm_gac.l1b", "ssu.l1b", "atovs_amsua.l1c", "nimbus5_scr_day.dat", "nimbus7_rut_t_orbit.TAP"],
)
def test_both_tables_hold_what_the_data_set_does(tmp_path, name, monkeypatch):
    monkeypatch.setattr(rows, "_MOST_ROWS", 2000)
    monkeypatch.setattr(parquet, "_ROW_GROUP_BYTES", 1)
    dataset = next(tapeio.decode(FIXTURES / name))
    table = pandas.read_parquet(written(tmp_path, FIXTURES / name, "parquet"))
    text = pandas.read_csv(written(tmp_path, FIXTURES / name, "csv"), engine="pyarrow")
    assert list(text) == list(table) and len(table) == dataset.latitude.size
    assert {"time", "latitude", "longitude", "from_bad_block", "doubt_flags"} <= {*table}
    assert (pandas.to_datetime(text.time, utc=True) == table.time).all()
    for column in table.select_dtypes(["number", "bool"]):
        np.testing.assert_array_equal(text[column].astype(table[column].dtype), table[column], column)
        if column in dataset and column not in dataset.dims:
            expected = dataset[column].broadcast_like(dataset.latitude).transpose(*dataset.latitude.dims)
            np.testing.assert_array_equal(
                table[column].astype(float), expected.values.ravel().astype(float), column
            )


def test_variables_pick_the_columns_and_channels_name_them(tmp_path):
    source = FIXTURES / "hirs2_selected.l1b"
    table = pyarrow.parquet.read_table(
        written(tmp_path, source, "parquet", "--variables", "brightness_temperature")
    )
    (dataset,) = tapeio.decode(source)
    names = [f"brightness_temperature_{channel}" for channel in dataset.channel.values]
    assert table.column_names[:2] == ["scan", "pixel"]
    assert {*table.column_names[2:]} == {
        "time",
        "latitude",
        "longitude",
        "from_bad_block",
        "doubt_flags",
        *names,
    }
    assert (table["scan"][57].as_py(), table["pixel"][57].as_py()) == (2, 2)
    np.testing.assert_array_equal(
        table[names[2]].to_numpy(), dataset.brightness_temperature[..., 2].values.ravel()
    )
    assert table.schema.field(names[2]).metadata[b"units"] == b"K"
    assert table.schema.metadata[b"instrument"].decode() == dataset.attrs["instrument"]


def test_a_group_that_is_left_out_is_reported(tmp_path):
    source = shutil.copy(FIXTURES / "nimbus7_rut_s.tap", tmp_path / "reel.tap")
    assert "continuous_scan" in to_csv(source).findings["group-not-written"][0]
    result = to_csv(source, "--dataset", 2, "--variables", "sample_dropout")
    assert (len(result.rows), "sample_dropout_200" in result.rows[0]) == (7, True)


def test_a_record_is_one_row_whatever_its_arrays(tmp_path):
    layout = """from construct import *
from tapeio.layout import *
R = Struct("latitude" / Byte[2], "latitude_1" / Field(Byte, fill=9),
    "sum" / Field(PackedDecimal(2), scale=0.01, fill=999))"""
    source = saved(tmp_path, "data", bytes.fromhex("010203 125d 040509 999c"))
    options = ["--layout", saved(tmp_path, "mine.py", layout), "--container", "loose"]
    assert pyarrow.parquet.read_table(written(tmp_path, source, "parquet", *options)).to_pydict() == {
        "latitude_1": [1, 4], "latitude_2": [2, 5], "latitude_1_": [3, None], "sum": [Decimal("-1.25"), None],
        "from_bad_block": [False, False],
    }  # fmt: skip


def test_text_stays_text(tmp_path):
    texts = ["=1+1", "+A1", "-2+3", "@SUM(A)", "\t=1", "  =1", 'a,"b"', "two\nlines", "Müller", "007", ""]
    source = labelled(tmp_path, ([text.ljust(10).encode("cp037") for text in texts], "FB", 10))
    options = ["--fortran-format", "(A10)", "--names", "note", "--code", "cp037"]
    assert to_csv(source, *options).column("note") == [f"'{text}" for text in texts[:6]] + texts[6:]
    assert (
        written(tmp_path, source, "csv", *options)
        .read_bytes()
        .startswith(b"\xef\xbb\xbfnote,from_bad_block\r\n")
    )
    assert (
        pyarrow.parquet.read_table(written(tmp_path, source, "parquet", *options))["note"].to_pylist()
        == texts
    )


def test_a_folder_with_jobs_and_a_catalogue(tmp_path):
    (tmp_path / "in").mkdir()
    for name in "ab":
        saved(tmp_path / "in", name, "1978  1250\n")
    command = ["decode", tmp_path / "in", "--to", "csv", "-o", tmp_path / "out", "--jobs", 2, "--json"]
    for format, skipped in [("(I4,F6.2)", 0), ("(I4,F6.2)", 2), ("(I4,F6.1)", 0)]:
        force = ["--force"] * format.endswith("1)")
        assert (
            json.loads(run(*command, *force, "--fortran-format", format).stdout)["summary"]["skipped"]
            == skipped
        )
    assert [pandas.read_csv(path).field_2[0] for path in tmp_path.glob("out/*.csv")] == [125] * 2


def test_csv_needs_no_pyarrow(tmp_path):
    program = "import sys; sys.modules['pyarrow'] = None; from tapeio.cli import main; main()"
    command = [sys.executable, "-c", program, "decode", FIXTURES / "msu.l1b", "-o", tmp_path, "--to"]
    assert subprocess.run([*command, "csv"], capture_output=True).returncode == 0
    assert "`parquet` extra" in subprocess.run([*command, "parquet"], capture_output=True, text=True).stderr
