import csv
import json
import shutil

import pytest
import xarray

from tapeio.codes import encode_text
from tests.decoding.tables import saved
from tests.decoding.test_copybook_forms import TWO_RECORDS, stored
from tests.support import run

TRIP = """01 R. 05 KIND PIC X. 05 SHIP. 10 NAME PIC X(6). 10 TONS PIC 999.
    05 PORT REDEFINES SHIP. 10 TOWN PIC X(4)."""
TRIPS = ["SPETREL870", "PCORK", "PHULL", "SFULMAR045"]
SHIPS = ["record_number,kind,name,tons,from_bad_block", "1,S,PETREL,870,0", "4,S,FULMAR,45,0"]
PORTS = ["record_number,kind,town,from_bad_block", "2,P,CORK,0", "3,P,HULL,0"]


def command(folder, copybook, texts, form, *options):
    source = stored(folder, [encode_text(each) for each in texts], form)
    source = saved(folder, "data", source) if isinstance(source, bytes) else source
    layout = saved(folder, "r.cpy", copybook)
    return run("decode", source, "--layout", layout, "-o", folder / "out", "--json", "--force", *options)


def parted(folder, copybook, texts, form, option):
    """The lines of each table, by the end of its file's name; and the findings' codes."""
    shutil.rmtree(folder / "out", ignore_errors=True)
    report = json.loads(command(folder, copybook, texts, form, "--to", "csv", "--part-by", option).stdout)
    tables = {}
    for path in report["outputs"]:
        with open(path, encoding="utf-8-sig", newline="") as file:
            tables[path.removesuffix(".csv").rpartition("_")[2]] = [*map(",".join, csv.reader(file))]
    return tables, [finding["code"] for finding in report["findings"]]


def test_the_lengths_show_which_reading_each_kind_has(tmp_path):
    assert parted(tmp_path, TRIP, TRIPS, "VB", "KIND") == ({"S": SHIPS, "P": PORTS}, [])


def test_where_several_readings_fit_the_option_names_the_right_one(tmp_path):
    texts = [each.ljust(10) for each in TRIPS]
    tables, findings = parted(tmp_path, TRIP, texts, "FB", "kind")
    assert (tables["S"][1], findings[0]) == ("1,S,PETREL,870,PETR,0", "framing-assumed")
    assert parted(tmp_path, TRIP, texts, "FB", "kind: S=Ship, P=Port") == ({"ship": SHIPS, "port": PORTS}, [])


def test_a_text_that_only_reserves_room_is_no_reading(tmp_path):
    copybook = """01 R. 05 KIND PIC X. 05 BODY PIC X(9). 05 SHIP REDEFINES BODY. 10 NAME PIC X(6). 10 TONS PIC 999.
        05 TOTAL REDEFINES BODY. 10 SHIPS PIC 99."""
    tables, findings = parted(
        tmp_path, copybook, [TRIPS[0], "T02END    ", "T02END END", TRIPS[3]], "FB", "kind"
    )
    assert (tables["S"], findings.count("framing-assumed")) == (SHIPS, 1)
    assert tables["T"][0] == "record_number,kind,name,tons,ships,from_bad_block"


def test_each_record_may_declare_the_kind_under_one_name(tmp_path):
    copybook = (
        "01 SHIP. 05 KIND PIC X. 05 NAME PIC X(6). 05 TONS PIC 999. 01 PORT. 05 KIND PIC X. 05 TOWN PIC X(4)."
    )
    tables, findings = parted(tmp_path, copybook, TRIPS, "VB", "KIND")
    assert (tables["S"][1:], tables["P"][1:], findings) == (SHIPS[1:], PORTS[1:], [])


def test_the_kind_gives_the_length_of_records_that_lie_back_to_back(tmp_path):
    expected = {"ship": SHIPS, "port": PORTS}, []
    assert parted(tmp_path, TRIP, TRIPS, "loose", "KIND:S=SHIP,P=PORT") == expected


def test_each_kind_obeys_its_own_counts(tmp_path):
    texts = ["H810601    ", "D1001999999", "D3001002003"]
    tables, findings = parted(tmp_path, TWO_RECORDS, texts, "FB", "H-TYPE:H=HEAD,D=DETAIL")
    assert (tables["head"][1:], findings) == (["1,H,810601,0"], [])
    assert tables["detail"][1:] == ["2,D,1,1,,,0", "3,D,3,1,2,3,0"]


def test_a_numeric_kind_in_netcdf(tmp_path):
    copybook, texts = TRIP.replace("PIC X.", "PIC 99."), ["01PETREL870", "02CORK", "03FULMAR045"]
    result = command(tmp_path, copybook, texts, "VB", "--part-by", "KIND:01=SHIP,3=SHIP")
    (path,) = json.loads(result.stdout)["outputs"]
    assert xarray.load_dataset(path, group="ship").tons.values.tolist() == [870, 45]
    assert xarray.load_dataset(path, group="kind_2").town.values.tolist() == ["CORK"]


@pytest.mark.parametrize(
    ("option", "message"),
    [("KIN", "no field 'KIN'"), ("KIND:S", "VALUE=GROUP"), ("KIND:S=BOAT", "no item 'boat'")],
)
def test_a_faulty_option_is_explained(tmp_path, option, message):
    result = command(tmp_path, TRIP, TRIPS, "VB", "--part-by", option)
    assert (result.exit_code, message in result.stderr) == (2, True)
