"""Real science files from a codebook alone, against other readers' values; and records of several kinds."""

import json
import struct

import numpy as np
import pytest
import xarray as xr

import tapeio
from tests.decoding.tables import labelled, saved, to_csv
from tests.support import codes, run, shared

VIKING = """\
record,name,start,type,count,fill
header,scans,1135,int16,,
header,constants,1139,ibm1800,12,
header,serial,1191,int16,,
header,year,,int16,,
header,day,,int16,,
header,month,,int16,,
header,run,,int16,,
header,title,,A2,40,
scan,scan,1,int16,,
scan,run,,int16,,
scan,intensity,281,ibm1800,250,-1
"""
TIE_POINTS = """\
record,name,type,count
header,,filler,1536
,output_line,vaxf
,output_sample,vaxf
,input_line,vaxf
,input_sample,vaxf
"""
IMAGE = "name,start,type,count\npixel,225,uint8,800\n"
SEGY = """\
record,name,start,type,count,bits,equals,scale,fill,units,description
header,text,1,A3200,,,,,,,
header,samples,3221,uint16le,,,,,,,samples in a trace
header,,,filler,378,,,,,,
trace,number,1,int32le,,,,,,,
trace,amplitude,241,ibm32le,samples,,,,,,
"""
CHANNELS = ["COND", "SN", "SP", "GR", "CAL", "TEN", "SPD", "ACQ", "AC", "RT"]
BIT = (
    "record,name,start,type,count,dims\nheader,well,5,A72\nheader,channel,169,A4,20\nheader,depth,249,ibm32,3\n"
    + "".join(f",{name},,ibm32,16,frame\n" for name in CHANNELS)
)


def real(folder, name, book, **options):
    truth = json.loads(shared("data/science/truth.json").read_text())[name]["values"]
    tables = list(
        tapeio.decode(shared(f"data/science/{name}"), layout=saved(folder, "a.csv", book), **options)
    )
    assert not any(each.from_bad_block.any() or "error" in each.attrs.get("findings", "") for each in tables)
    return tables[0], truth


def test_vikings_reduced_spectra(tmp_path):
    table, truth = real(tmp_path, "DR005631_F00002.PHYS", VIKING)
    header, by_mass = table.attrs, table.intensity.values[:, ::-1]
    assert len(by_mass) == header["scans"] == truth["scans"] and (table.run == truth["run"]).all()
    assert f"19{header['year']}-{header['month']:02}-{header['day']:02}" == truth["date"]
    assert (
        "".join(pair.ljust(2) for pair in header["title"].split("\n")[::-1]).strip() == truth["description"]
    )
    np.testing.assert_allclose(
        header["constants"][[10, 4]], [truth["time_to_mass_b"], truth["volts_to_amps_2a"]]
    )
    (scan,) = by_mass[table.scan.values == 100]
    np.testing.assert_allclose(scan[41:46], truth["scan_100_masses_42_to_46"], rtol=1e-13)
    assert np.isnan(by_mass[:, :230]).sum() == truth["missing_values_in_masses_1_to_230"]


def test_voyagers_tie_points(tmp_path):
    table, truth = real(tmp_path, "C3490702_GEOMA.DAT", TIE_POINTS, rows=552)
    rows = np.transpose(
        [table.output_line, table.output_sample, table.input_line, table.input_sample]
    ).tolist()
    assert (len(rows), rows[0], rows[-1]) == (truth["rows"], truth["first"], truth["last"])


def test_voyagers_image(tmp_path):
    table, truth = real(tmp_path, "C2069302_RAW.IMG", IMAGE, skip=3, skip_end=1)
    pixels = table.pixel.values
    assert [list(pixels.shape), pixels.sum()] == [truth["shape"], truth["sum"]]
    assert pixels[400, 400:406].tolist() == truth["line_401_samples_401_to_406"]


def test_a_seismic_trace(tmp_path):
    table, truth = real(tmp_path, "00001034.sgy_first_trace", SEGY)
    assert table.amplitude.shape == (1, truth["samples"])
    assert table.amplitude.values[0, 1000:1004].tolist() == truth["samples_1001_to_1004"]
    assert table.attrs["text"].startswith(truth["text_starts"])


def test_a_well_log(tmp_path):
    table, truth = real(tmp_path, "29_10-_3Z_dwl_DWL_WIRE_1644659.bit", BIT)
    assert table.attrs["well"] == truth["header_text"]
    assert table.attrs["channel"].split()[:10] == truth["columns"][1:]
    rows = np.transpose([table[name].values.ravel() for name in CHANNELS])
    assert len(rows) == truth["file_1_rows"]
    np.testing.assert_allclose(rows[[0, -1]], [truth["first"][1:], truth["last"][1:]], atol=0.00051)
    top, _, step = table.attrs["depth"]
    np.testing.assert_allclose(
        [top, top - step * (len(rows) - 1)], [truth["first"][0], truth["last"][0]], atol=0.0011
    )


def groups(source, book, *options):
    """Each kind's variables as lists, and the findings' codes."""
    out, layout = source.parent / "out.nc", saved(source.parent, "a.csv", book)
    result = run("decode", source, "--layout", layout, "-O", out, "--force", "--json", *options)
    assert result.exit_code < 2, result.stderr
    with xr.open_datatree(out) as tree:
        tables = {
            kind: {
                name: each.values.tolist()
                for name, each in node.variables.items()
                if name != "from_bad_block"
            }
            for kind, node in tree.children.items()
        }
    return tables, codes(json.loads(result.stdout)["findings"])


KINDS = """\
record,name,type,count,bits,equals
,station,uint8
Site,kind,uint8,,7-4,1;2
site,height,int16
rain,kind,uint8,,7-4,0xA
rain,n,,,3-0
rain,depth,uint8,N
rain,sum,uint8
"""


@pytest.mark.parametrize("on_tape", [False, True])
def test_kinds_by_their_equals(tmp_path, on_tape):
    records = [b"\x07\x10\xff\xfe", b"\x07\xa2\x01\x02\x03", b"\x08\x20\x00\x05", b"\x08\xa2\x04\x05\x09"]
    source = (
        labelled(tmp_path, (records, "VB", 20)) if on_tape else saved(tmp_path, "a.dat", b"".join(records))
    )
    tables, findings = groups(source, KINDS)
    assert tables["Site"] == {"record_number": [1, 3], "station": [7, 8], "kind": [1, 2], "height": [-2, 5]}
    assert (tables["rain"]["depth"], tables["rain"]["sum"], findings) == ([[1, 2], [4, 5]], [3, 9], [])


@pytest.mark.parametrize(
    ("kind", "count", "equals", "stored"),
    [
        ("A4", "", "'HD'", "HD  ".encode("cp037")),
        ("A4", "", "HD", b"HD  "),
        ("A4", "", "0x04B3E375", b"\x04\xb3\xe3\x75"),
        ("filler", 4, "0x04 B3 E3 75", b"\x04\xb3\xe3\x75"),
        ("uint8", 4, "X'04B3E375'", b"\x04\xb3\xe3\x75"),
        ("bcd4", "", "0x1976", b"\0\0\x19\x76"),
        ("ieee32", "", "1.1", struct.pack(">f", 1.1)),
        ("ibm32", "", "-999.9", bytes.fromhex("c33e7e66")),
    ],
)
def test_any_type_can_mark_a_kind(tmp_path, kind, count, equals, stored):
    book = f"record,name,start,type,count,equals\nmark,k,1,{kind},{count},{equals}\nrest,k,1,uint32\n,n,5,uint8\n"
    tables, findings = groups(saved(tmp_path, "a.dat", stored + b"\1\1\2\3\4\2" + stored + b"\3"), book)
    assert (tables["mark"]["n"], tables["rest"]["n"], findings) == ([1, 3], [2], [])


@pytest.mark.parametrize("code", ["ascii", "cp037"])
@pytest.mark.parametrize(("before", "size"), [(0, 12), (300, 4)])
def test_one_marked_record_shows_the_character_code(tmp_path, code, before, size):
    data = b"\0\0\0\7" * before + "END".ljust(size).encode(code) + b"\0\0\0\7" * (300 - before)
    book = f"record,name,type,equals\nend,k,A{size},END\nrow,n,int32\n"
    tables, _ = groups(saved(tmp_path, "a.dat", data), book, "--container", "loose")
    assert (tables["end"]["record_number"], tables["row"]["n"]) == ([before + 1], [7] * 300)


def test_lines_by_their_lengths(tmp_path):
    book = "record,name,type,count\nlong,a,I3,2\nshort,b,I3\n"
    tables, findings = groups(saved(tmp_path, "a.txt", "  1  2\n  3\n  4  5\n"), book)
    assert (tables["long"]["a"], tables["short"]["b"], findings) == ([[1, 2], [4, 5]], [3], [])


@pytest.mark.parametrize(
    ("name", "row", "value"),
    [
        ("DR005631_F00002.PHYS", "1135,int16", 305),
        ("00001034.sgy_first_trace", "3221,uint16le", 2001),
        ("29_10-_3Z_dwl_DWL_WIRE_1644659.bit", "5,A16", "SHELL EXPRO U.K."),
    ],
)
def test_only_a_header(tmp_path, name, row, value):
    table, _ = real(tmp_path, name, f"record,name,start,type\nheader,x,{row}\n")
    assert table.x.values.tolist() == [value]


def test_the_first_columns_of_ship_reports(tmp_path):
    book = "name,type\nyear,I4\nmonth,I2\nday,I2\nhour,I4\nlat,I5\nlon,I6\n"
    table, truth = real(tmp_path, "125-704_1878-10_subset.imma", book)
    rows = np.transpose([table[name] for name in ("year", "month", "day", "hour", "lat", "lon")]).tolist()
    assert (len(rows), rows[0], rows[-1]) == (truth["rows"], truth["first"], truth["last"])


def test_the_first_fields_of_records_after_a_header(tmp_path):
    source = shared("data/science/DR005631_F00002.PHYS")
    book = saved(
        tmp_path, "a.csv", "record,name,start,type\nheader,n,1135,int16\n,scan,1,int16\n,run,,int16\n"
    )
    assert "--lrecl 1280" in " ".join(to_csv(source, "--layout", book).stderr.split())
    (table,) = tapeio.decode(source, layout=book, lrecl=1280)
    assert table.run.values.tolist() == [10015] * 305


def test_a_label_in_ascii_is_told_from_voyagers_lines(tmp_path):
    book = "record,name,start,type,count,equals\nlabel,k,1,A8,,LBLSIZE=\nlabel,text,,A1016\nline,pixel,225,uint8,800\n"
    source = saved(tmp_path, "a.img", shared("data/science/C2069302_RAW.IMG").read_bytes())
    tables, _ = groups(source, book)
    assert (tables["label"]["record_number"], np.sum(tables["line"]["pixel"][2:])) == ([1, 804], 4780366)


def test_kinds_by_their_lengths(tmp_path):
    source = labelled(tmp_path, ([b"\1\2\3\4", b"\5\6", b"\0\0\0\7"], "VB", 20))
    tables, findings = groups(source, "record,name,type\nshort,a,uint16\nlong,b,uint32\n")
    assert (tables["short"]["a"], tables["long"]["b"], findings) == ([0x0506], [0x01020304, 7], [])


def test_kinds_of_cards(tmp_path):
    book = "record,name,start,type,equals\nsite,k,1,A1,S\nsite,name,3,A8,\nday,k,1,A1,D\nday,rain,,F5.1,\n"
    tables, findings = groups(saved(tmp_path, "a.txt", "Rain\nS KEW\nD  125\nD   30\n"), book, "--skip", 1)
    assert (tables["site"]["name"], tables["day"]["rain"], findings) == (["KEW"], [12.5, 3], [])


def test_a_field_at_a_fixed_start_after_an_array_that_varies(tmp_path):
    book = "name,start,type,count\nn,,uint8\nx,,int16,n\nend,8,uint8\n"
    data = struct.pack(">B3hB", 1, 5, 0, 0, 8) + struct.pack(">B3hB", 3, 1, 2, 3, 9)
    result = to_csv(saved(tmp_path, "a.dat", data), "--layout", saved(tmp_path, "a.csv", book))
    assert [result.column(name) for name in ("x_1", "x_3", "end")] == [["5", "1"], ["", "3"], ["8", "9"]]


def test_a_header_in_the_same_block_as_records(tmp_path):
    tapeio.write(
        tmp_path / "a.tap", [*map(tapeio.Block, [b"\0\1\0\2\0\3", b"\0\4\0\5\0\6"]), tapeio.TAPE_MARK]
    )
    book = saved(tmp_path, "a.csv", "record,name,type\nheader,h,int16\n,n,int16\n")
    result = to_csv(tmp_path / "a.tap", "--layout", book)
    assert (result.column("n"), result.column("h")) == (list("23456"), ["1"] * 5)


@pytest.mark.parametrize(
    ("name", "layout", "field", "text"),
    [
        ("29_10-_3Z_dwl_DWL_WIRE_1644659.bit", "bit.py", "name", "SHELL EXPRO U.K."),
        ("00001034.sgy_first_trace", "le2.py", "cards", "C 1 Instrument:"),
    ],
)
def test_ascii_in_the_header_of_a_python_layout(name, layout, field, text):
    table, *_ = tapeio.decode(shared(f"data/science/{name}"), layout=shared(f"data/science/layouts/{layout}"))
    assert table.attrs[field].startswith(text)
