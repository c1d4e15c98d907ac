"""What a copybook leaves open: the bytes settle it, or a finding names an option that does."""

import random
import struct

import pytest

from tapeio.codes import encode_text
from tests.decoding.tables import labelled
from tests.decoding.test_copybook import cobol, decoded


def lines(result):
    return [",".join(row.values()) for row in result.rows]


def stored(folder, records, form):
    if form == "loose":
        return b"".join(records)
    if form == "RDW":
        return b"".join(struct.pack(">HH", len(each) + 4, 0) + each for each in records)
    return labelled(folder, (records, form, max(map(len, records)) + 4 * (form == "VB")))


VOYAGE = "01 V. 05 STOPS PIC 9. 05 PORT PIC X(4) OCCURS 0 TO 3 DEPENDING ON STOPS. 05 MILES PIC S9(8) COMP."
VOYAGES = {100: ["OSLO"], 200: ["OSLO", "CORK", "HULL"], 300: ["KIEL", "RIGA"], 0: []}
VOYAGE_ROWS = ["1,OSLO,,,100,0", "3,OSLO,CORK,HULL,200,0", "2,KIEL,RIGA,,300,0", "0,,,,0,0"]


def voyages(way, fill):
    for miles, ports in VOYAGES.items():
        start, end = encode_text(f"{len(ports)}{''.join(ports)}"), struct.pack(">i", miles)
        yield start.ljust(13, fill) + end if way == "full" else (start + end).ljust(17, fill)


@pytest.mark.parametrize("form", ["loose", "RDW", "FB", "VB"])
@pytest.mark.parametrize("fill", [b"\x40", b"\0"])
@pytest.mark.parametrize("way", ["full", "moved"])
def test_the_padding_shows_how_a_table_is_stored(tmp_path, form, fill, way):
    result = decoded(tmp_path, VOYAGE, stored(tmp_path, [*voyages(way, fill)] * 2, form))
    assert (lines(result), result.findings) == (VOYAGE_ROWS * 2, {})


@pytest.mark.parametrize("way", ["full", "moved"])
def test_old_data_in_place_of_padding_leaves_it_to_the_option(tmp_path, way):
    source = stored(tmp_path, [*voyages(way, encode_text("Q"))], "FB")
    assert list(decoded(tmp_path, VOYAGE, source).findings) == ["framing-assumed"]
    result = decoded(tmp_path, VOYAGE, source, "--occurs", way)
    assert (lines(result), result.findings) == (VOYAGE_ROWS, {})


@pytest.mark.parametrize(("way", "other"), [("full", "moved"), ("moved", "full")])
def test_an_option_that_the_padding_contradicts_is_reported(tmp_path, way, other):
    source = stored(tmp_path, [*voyages(way, b"\x40")], "FB")
    assert not decoded(tmp_path, VOYAGE, source, "--occurs", way).findings
    assert (
        "expects padding"
        in decoded(tmp_path, VOYAGE, source, "--occurs", other).findings["framing-assumed"][0]
    )


@pytest.mark.parametrize("form", ["loose", "VB"])
def test_a_table_that_depends_on_a_letter(tmp_path, form):
    copybook = "05 HOW-MANY PIC X. 05 V PIC 99 OCCURS 0 TO 2 DEPENDING ON HOW-MANY. 05 TAIL PIC X."
    source = stored(tmp_path, [encode_text(each) for each in ("B12X", "AY", "C3456Z")], form)
    assert "--occurs-counts A=0,B=1" in decoded(tmp_path, copybook, source).stderr
    assert "TEXT=COUNT" in decoded(tmp_path, copybook, source, "--occurs-counts", "A,B").stderr
    result = decoded(tmp_path, copybook, source, "--occurs-counts", "A=0, B=1, C=2")
    assert (lines(result), result.findings) == (["B,12,,X,0", "A,,,Y,0", "C,34,56,Z,0"], {})
    assert decoded(tmp_path, copybook, source, "--occurs-counts", "A=0,B=1").status == 1


def test_a_count_below_the_least_is_flagged(tmp_path):
    source = stored(tmp_path, [encode_text(each) for each in ("2001002", "1001", "0")], "VB")
    result = decoded(tmp_path, "05 N PIC 9. 05 V PIC 999 OCCURS 2 TO 3 DEPENDING ON N.", source)
    assert (result.status, lines(result)) == (1, ["2,1,2,,0", "1,1,,,1", "0,,,,1"])


SEGMENT = """01 S. 05 LL PIC 9(4) COMP. 05 FILLER PIC XX. 05 KIND PIC X.
    05 SHIP. 10 NAME PIC X(6). 10 TONS PIC 999. 05 PORT REDEFINES SHIP. 10 TOWN PIC X(4)."""
SEGMENTS = [encode_text(each) for each in ("SPETREL870", "PCORK")] * 3


@pytest.mark.parametrize("form", ["RDW", "VB"])
def test_a_copybook_may_declare_the_descriptor(tmp_path, form):
    result = decoded(tmp_path, SEGMENT, stored(tmp_path, SEGMENTS, form))
    assert (lines(result), result.findings) == (["14,S,PETREL,870,PETR,0", "9,P,CORK,,CORK,0"] * 3, {})


def test_a_shorter_reading_of_a_last_number_is_no_alarm(tmp_path):
    copybook = "05 NAME PIC X(4). 05 DAY-OF PIC 9(8). 05 YEAR-OF REDEFINES DAY-OF PIC 9(4)."
    result = decoded(tmp_path, copybook, encode_text("OSLO19810601CORK19820702"))
    assert lines(result) == ["OSLO,19810601,1981,0", "CORK,19820702,1982,0"]
    assert "framing-assumed" not in result.findings


def test_recfm_u_gives_no_record_length(tmp_path):
    result = decoded(tmp_path, SEGMENT, stored(tmp_path, SEGMENTS, "RDW"), "--recfm", "U")
    assert "several lengths" in result.findings["framing-assumed"][0]


def test_a_descriptor_that_is_declared_as_text_needs_the_option(tmp_path):
    copybook = SEGMENT.replace("9(4) COMP. 05 FILLER PIC XX", "X(4)")
    source = stored(tmp_path, SEGMENTS, "VB")
    assert "descriptor" in decoded(tmp_path, copybook, source).findings["framing-assumed"][0]
    assert decoded(tmp_path, copybook, source, "--descriptor", "yes").column("kind") == list("SP" * 3)
    assert "framing-assumed" not in decoded(tmp_path, copybook, source, "--descriptor", "no").findings


@pytest.mark.parametrize("form", ["RDW", "VB", "loose"])
@pytest.mark.parametrize("after", ["", "END"])
@pytest.mark.parametrize("fill", ["", " ", "\0"])
def test_varchar(tmp_path, form, after, fill):
    copybook = "01 R. 10 ID PIC X. 10 NOTE. 49 SIZE-OF PIC S9(4) COMP. 49 WORDS PIC X(20)."
    texts = ["CALM SEA", "FOG", "", "GALE FROM THE WEST"]
    records = [
        b"\xc1\0" + bytes([len(text)]) + encode_text((text.ljust(20, fill) if fill else text) + after)
        for text in texts
    ]
    result = decoded(tmp_path, copybook + " 10 TAIL PIC XXX." * bool(after), stored(tmp_path, records, form))
    assert (result.column("words"), result.findings) == (texts, {})
    assert [row.get("tail", "") for row in result.rows] == [after] * 4


@pytest.mark.parametrize(("order", "options"), [(">", []), ("<", ["--byte-order", "little"])])
def test_ieee_floats_among_ibm_binaries(tmp_path, order, options):
    copybook = "05 ID PIC XX. 05 N PIC S99 COMP. 05 T COMP-1. 05 P COMP-2."
    data = b"".join(b"\xc1\xc2" + struct.pack(f"{order}hfd", 7, each, 1013.25) for each in (21.5, 2, -8))
    assert "IBM's floats" in decoded(tmp_path, copybook, data).findings["compiler-assumed"][0]
    result = decoded(tmp_path, copybook, data, "--floats", "ieee", *options)
    assert (lines(result)[0], result.findings) == ("AB,7,21.5,1013.25,0", {})


def test_floats_that_pass_for_ibms_get_a_note(tmp_path):
    copybook, data = "05 ID PIC XX. 05 T COMP-1.", b"\xc1\xc2" + struct.pack(">f", 21.5)
    result = decoded(tmp_path, copybook, data)
    assert (result.status, lines(result), list(result.findings)) == (0, ["AB,10.75,0"], ["floats-assumed"])
    assert not decoded(tmp_path, copybook, data, "--floats", "ibm").findings


@pytest.mark.parametrize(
    ("code", "order", "values", "doubted"),
    [
        ("ascii", "little", [1, 2], True),
        ("ascii", "big", [1, 2], True),
        ("ascii", "big", [1, 200], False),
        ("cp037", "big", [1, 2], False),
        ("cp037", "little", [1, 200], True),
    ],
)
def test_the_byte_order(tmp_path, code, order, values, doubted):
    copybook = "05 A PIC X(6). 05 B PIC S9(4) COMP."
    data = b"".join(encode_text("ABCDEF", code) + each.to_bytes(2, order) for each in values)
    assert list(decoded(tmp_path, copybook, data).findings) == ["compiler-assumed"] * doubted
    result = decoded(tmp_path, copybook, data, "--byte-order", order)
    assert (result.column("b"), result.findings) == ([str(each) for each in values], {})


@pytest.mark.parametrize(
    ("first", "stored", "order", "step", "doubted"),
    [
        ("X(6). 05 F COMP-1", b"ABCDEF" + struct.pack("<f", 1.5), "little", 100, True),
        ("X(6). 05 C PIC S9(4) COMP", b"ABCDEF\0\xc8", "little", 257, True),
        ("S9(4) COMP", b"\0\xc8", "little", 100, True),
        ("S9(4) COMP", b"\0\xc8", "big", 1000, False),
        ("X(6)", encode_text("ABCDEF"), "big", 512, False),
        ("X(6)", b"ABCDEF", "big", 100, False),
    ],
)
def test_comp_5_is_doubted_whatever_stands_beside_it(tmp_path, first, stored, order, step, doubted):
    data = b"".join(stored + (step * n + 256 * (step == 257)).to_bytes(2, order) for n in range(30))
    found = decoded(tmp_path, f"05 A PIC {first}. 05 B PIC S9(4) COMP-5.", data).findings
    assert any("COMP-5 numbers such as b" in each for each in found.get("compiler-assumed", [])) == doubted


@pytest.mark.parametrize(
    ("pictures", "text", "row"),
    [
        (["ZZZ9B", "$$$9.99BB", "999B", "+ZZ9B"], "1200  $12.50  007 - 12 ", "1200,12.50,7,-12"),
        (["+9(5),99", "Z.ZZ9,99"], "-00012,501.234,56", "-12.50,1234.56"),
        (["ZZZ.ZZ9"], "  1.500", "1500"),
        (["Z.ZZZ.ZZ9-"], "1.234.567-", "-1234567"),
        (["Z9.999", "Z9,99"], " 1.500 1,50", "1500,1.50"),
        (["Z9.999", "Z9,99", "Z9.9"], " 1.500 1,50 1.5", "1.500,1.50,1.5"),
        (["Z9.999", "99.99.99"], " 1.50031.12.79", "1.500,31.12.79"),
    ],
)
def test_edited_pictures(tmp_path, pictures, text, row):
    copybook = "\n".join(f"05 F{index} PIC {each}." for index, each in enumerate(pictures))
    result = decoded(tmp_path, copybook, encode_text(text))
    assert (lines(result), result.findings) == ([f"{row},0"], {})


@pytest.mark.parametrize(
    ("clause", "value"),
    [
        ("       SPECIAL-NAMES.\n           DECIMAL-POINT IS COMMA.\n       DATA DIVISION.\n", "1500"),
        ("000100 SPECIAL-NAMES. DECIMAL-POINT COMMA.".ljust(72) + "BOOK0001\n", "1500"),
        ("decimal-point is comma.\n", "1500"),
        ("      * DECIMAL-POINT IS COMMA.\n", "1.500"),
    ],
)
def test_the_clause_for_a_decimal_comma(tmp_path, clause, value):
    assert decoded(tmp_path, f"{clause}       01 A PIC Z9.999.", encode_text(" 1.500")).column("a") == [value]


@pytest.mark.parametrize(
    ("entries", "data", "row"),
    [
        ("05 B PIC N(5).", "004b00f6006c006e0020", "Köln"),
        ("05 B PIC N(3) USAGE NATIONAL.", "d834dd1e0100", "𝄞Ā"),
        ("05 B PIC 9(4) COMP-6.", "1234", "1234"),
        ("05 B PIC 9V99 COMP-6.", "0123", "1.23"),
        ("05 B PIC X(3) COMP-X.", "ffffff", "16777215"),
        ("05 B PIC 9(5) COMP-X.", "01869f", "99999"),
        ("05 B PIC S9(4) COMP-9.", "feff", "-2"),
        ("05 B PIC S9(8) COMP SYNC.", "000000 00000007", "7"),
        ("05 B PIC S9(18) COMP SYNC.", "000000 0000000000000007", "7"),
        ("05 B COMP-2 SYNCHRONIZED RIGHT.", "00000000000000 4110000000000000", "1.0"),
        ("05 G SYNC. 10 B PIC X. 10 C PIC 9 COMP-3.", "c2 1f", "B,1"),
        ("05 G OCCURS 2. 10 B PIC 9 COMP SYNC. 10 C PIC X.", "00 0001c200 0002c300", "1,2,B,C"),
        (
            "05 G OCCURS 2. 10 B PIC X(2). 10 C PIC 9 COMP SYNC.",
            "c2c2 00 0001 00 c3c3 00 0002 00",
            "BB,CC,1,2",
        ),
    ],
)
def test_further_clauses(tmp_path, entries, data, row):
    result = decoded(
        tmp_path,
        f"01 R. 05 A PIC X. {entries}",
        bytes.fromhex(f"c1{data}"),
        "--container",
        "loose",
        "--floats",
        "ibm",
    )
    assert (lines(result), result.findings) == ([f"A,{row},0"], {})


def test_gnucobol_aligns_and_packs_alike(tmp_path):
    kinds = ["PIC S9(4) COMP SYNC", "PIC S9(9) COMP-5 SYNC", "PIC S9(18) COMP SYNC", "PIC 9(5) COMP-6"]
    kinds += ["PIC 9(3)", "PIC 9(7) COMP-X", "PIC XX COMP-X", "PIC S9(3) COMP-6", "PIC +ZZ9B", "PIC 999BB"]
    fields = random.Random(3).sample(kinds * 4, 40)
    copybook = ["01 R.", *(f"05 F-{index} {each}." for index, each in enumerate(fields))]
    source = cobol(tmp_path, copybook, [*(f"MOVE {100 + n} TO F-{n}" for n in range(40)), "WRITE R"])
    result = decoded(tmp_path, "\n".join(copybook), source, "--compiler", "gnucobol", "--container", "loose")
    assert (lines(result), result.findings) == ([",".join(map(str, [*range(100, 140), 0]))], {})


def test_digits_that_nuls_fill_out(tmp_path):
    result = decoded(tmp_path, "05 WING PIC X. 05 FLOOR PIC 999.", encode_text("A33\0B120C7\0\0"))
    assert (result.status, result.column("floor")) == (0, ["33", "120", "7"])
    assert "NULs in 2 rows" in result.findings["format-assumed"][0]


def test_a_minus_in_an_unsigned_packed_field_is_no_number(tmp_path):
    result = decoded(tmp_path, "05 A PIC X. 05 B PIC 999 COMP-3.", bytes.fromhex("c1123f c2123d"))
    assert (result.column("b"), list(result.findings)) == (["123", ""], ["not-a-number"])


def test_text_under_redefines_that_cannot_be_decoded_is_reported(tmp_path):
    copybook = "05 TOWN PIC X(10). 05 SHORT REDEFINES TOWN PIC X(4). 05 N PIC 999."
    data = "Málaga    001Lisboa    002".encode("latin-1")
    assert "not-text" in decoded(tmp_path, copybook, data).findings
    result = decoded(tmp_path, copybook, data, "--code", "latin-1")
    assert (result.column("town"), result.findings) == (["Málaga", "Lisboa"], {})


TWO_RECORDS = """01 HEAD. 05 H-TYPE PIC X. 05 H-DATE PIC 9(6).
    01 DETAIL. 05 D-TYPE PIC X. 05 N PIC 9. 05 ITEM PIC 999 OCCURS 1 TO 3 DEPENDING ON N."""


def test_each_record_may_have_its_own_table(tmp_path):
    source = stored(tmp_path, [encode_text(each) for each in ("H810601", "D1001", "D3001002003")], "VB")
    result = decoded(tmp_path, TWO_RECORDS, source)
    assert (result.status, result.findings) == (0, {})
    assert (result.column("h_date")[0], result.column("item_3")) == ("810601", ["", "", "3"])


def test_records_of_several_lengths_need_their_length_field(tmp_path):
    copybook = "05 LEN PIC 99. 05 SITE PIC X(10). 05 DEPTH REDEFINES SITE PIC X(4)."
    data = encode_text("12NORTHBASIN06001206003412SOUTHBASIN")
    assert "several lengths" in decoded(tmp_path, copybook, data).findings["framing-assumed"][0]
    result = decoded(tmp_path, copybook, data, "--length-field", "LEN")
    assert (result.column("depth"), result.findings) == (["NORT", "0012", "0034", "SOUT"], {})
    assert decoded(tmp_path, copybook, encode_text("12NORTHBASIN120012      ")).findings == {}
