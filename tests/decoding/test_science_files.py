"""Real files from plain construct, against the values that other readers give."""

import json

import numpy as np
import pandas as pd
import pytest

import tapeio
from tests.support import shared

IMPORTS = "from construct import *\nfrom tapeio.layout import *\n"
APOLLO = """
WORD = BitStruct("a" / BitsInteger(10), Padding(1), "b" / BitsInteger(10), Padding(1), "c" / BitsInteger(10))
FRAME = Struct(
    "_clock" / BitStruct(
        "flag" / Flag,
        "ms" / Field(BitsInteger(35), units="millisecond of year"),
        Padding(28),
    ),
    "word" / WORD[7],
)
RECORD = Struct(
    "kind" / Int16ub, "station" / Int16ub, "tape" / Int16ub, "record" / Int16ub,
    "year" / Field(Int16ub, units="year"), "format" / Int16ub, Padding(4),
    "frames" / FRAME[540],
)
"""
ISCCP = """
PIXEL = Struct(
    "lon" / Field(Int16sb, scale=0.1), "lat" / Field(Int16sb, scale=0.1, offset=-90), "x" / Int16sb, "y" / Int16sb
)
HEADER = Struct("year" / Int32sb, Padding(30716))
RECORD = FixedSized(30720, Struct(
    "box" / Int32sb[4], "pixels" / Int32sb, "bytes" / Int32sb,
    "_pixel" / PIXEL[this.pixels],
))
"""
VIKING = """
COMMON = Struct(
    Padding(4), "ms" / Field(Int32ub, units="millisecond of day"), Padding(2),
    "day" / Field(UnsignedBcd(2), units="day of year"), Padding(5),
    "year" / Field(UnsignedBcd(1), units="year"), Padding(27),
    "scan" / Int16ub, "frame" / Byte, Padding(20), Const(bytes.fromhex("04b3e375")),
)
WORD = BitStruct("values" / BitsInteger(9)[3], Padding(5))
RECORD = Select(
    "science" / Struct(COMMON, "_words" / WORD[86], Terminated),
    "engineering" / Struct(COMMON, "_words" / WORD[7], Terminated),
    "rest" / Struct("bytes" / GreedyBytes),
)
"""
SEGY = """
HEADER = Struct("text" / Text(3200), Padding(20), "samples" / Int16ul, Padding(2), "type" / Int16ul, Padding(374))
SAMPLE = Switch(this._root.header.type, {1: ByteSwapped(IbmFloat32), 3: Int16sl})
TRACE = Struct(Padding(114), "count" / Int16ul, Padding(124), "amplitude" / SAMPLE[%s])
FILE = Struct("header" / HEADER, "traces" / GreedyRange(TRACE))
"""


def decode(folder, name, source, **options):
    truth = json.loads(shared("data/science/truth.json").read_text())[name]["values"]
    (folder / "layout.py").write_text(IMPORTS + source)
    result = tapeio.decode_to(
        shared(f"data/science/{name}"), folder, "parquet", layout=folder / "layout.py", **options
    )
    errors = [each["code"] for each in result["findings"] if each["severity"] == "error"]
    return truth, [pd.read_parquet(path) for path in result["outputs"]], errors


def test_apollo_has_a_row_for_each_frame(tmp_path):
    truth, (table,), errors = decode(tmp_path, "pse.a12.10.91.mini", APOLLO, frame="frames")
    assert errors == ["partial-record"]
    assert table.time[0] == pd.Timestamp(truth["start"])
    x = table[["frames_word_a_2", "frames_word_a_3", "frames_word_a_5", "frames_word_b_6"]].to_numpy().ravel()
    assert (len(x), x[:8].tolist(), x.sum()) == (truth["lpx_count"], truth["lpx_first"], truth["lpx_sum"])
    assert table.frame_number.tolist() == list(range(1, 541))


def test_isccp_has_a_row_for_each_pixel(tmp_path):
    truth, (table,), errors = decode(tmp_path, "ISCCP.DX.0.GOE-7.1991.01.01.1200.AES", ISCCP, frame="_pixel")
    assert (errors, len(table), table.record_number.max()) == ([], truth["pixels"], truth["data_records"])
    assert (table.record_number == 1).sum() == truth["pixels_in_first"]
    assert {name: table[name][0] for name in truth["first_pixel"]} == pytest.approx(truth["first_pixel"])
    assert table.year.nunique() == 1


@pytest.mark.parametrize("options", [{}, {"container": "loose", "recfm": "LEN2-VMS"}])
def test_viking_has_a_table_for_each_kind(tmp_path, options):
    truth, tables, errors = decode(tmp_path, "DR005289_F00005.PHYS", VIKING, **options)
    assert errors == []
    assert sorted(np.concatenate([each.record_number for each in tables])) == list(range(1, 5165))
    science = max(tables, key=len)
    assert (len(science), science.scan.nunique()) == (4569, truth["scans"])
    assert science.time.dt.year.unique().tolist() == [1976]
    scan = science[science.scan == science.scan.unique()[truth["whole_scan_row"] - 1]].sort_values("frame")
    values = scan.filter(like="values_").to_numpy()[:, :-2].ravel()
    assert (values[:6].tolist(), values.sum()) == (truth["its_first_values"], truth["its_sum"])


@pytest.mark.parametrize("count", ["this.count", "this._.header.samples"])
def test_seg_y_from_one_struct_for_the_whole_file(tmp_path, count):
    truth, (table,), errors = decode(tmp_path, "00001034.sgy_first_trace", SEGY % count)
    assert (errors, table.filter(like="amplitude").shape) == ([], (1, truth["samples"]))
    assert [table[f"amplitude_{each}"][0] for each in range(1001, 1005)] == truth["samples_1001_to_1004"]
    assert table.header_text[0].startswith(truth["text_starts"])


@pytest.mark.parametrize("options", [{}, {"container": "loose"}])
def test_a_layout_one_word_short_of_the_length_words_is_refused(options):
    path, layout = shared("data/science/DR005631_F00002.PHYS"), shared("data/science/layouts/gk260.py")
    with pytest.raises(tapeio.TapeError, match=r"1,276 bytes, but .* 1,28[02]"):
        tapeio.decode(path, layout=layout, **options)


@pytest.mark.parametrize(
    ("name", "layout", "options", "rows"),
    [("C3490702_GEOMA.DAT", "geoma", {"rows": 552}, 552), ("C2069302_RAW.IMG", "vic", {"skip_end": 1}, 800)],
)
def test_a_trailer_makes_no_rows(tmp_path, name, layout, options, rows):
    _, (table,), errors = decode(
        tmp_path, name, shared(f"data/science/layouts/{layout}.py").read_text(), **options
    )
    assert (errors, len(table)) == ([], rows)


def test_an_image_from_one_struct_for_the_whole_file(tmp_path):
    source = (
        'FILE = Struct(Padding(3072), "lines" / Struct(Padding(224), "dn" / Byte[800])[800], GreedyBytes)'
    )
    truth, (table,), errors = decode(tmp_path, "C2069302_RAW.IMG", source, frame="lines")
    pixels = table.filter(like="dn").to_numpy()
    assert (errors, list(pixels.shape), pixels.sum()) == ([], truth["shape"], truth["sum"])


def test_a_well_log_whose_other_kinds_are_left_undescribed(tmp_path):
    source = """
DATA = Struct(Padding(1), "frames" / GreedyRange(Struct("depth" / Int32ub, Padding(134))))
RECORD = Struct("size" / Int16ub, Padding(2), "type" / Byte, FixedSized(this.size - 5, Switch(this.type, {0: DATA})))
"""
    truth, tables, errors = decode(tmp_path, "DILLSON-1_WELL_LOGS_FILE-013.LIS", source, frame="frames")
    log = max(tables, key=len)
    assert (errors, len(log), log.frames_depth[0]) == ([], truth["frames"], truth["first_frame"]["DEPT"])
