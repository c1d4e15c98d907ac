import math
import random
import subprocess
import unicodedata

import fortranformat
import numpy as np
import pytest
from construct import Struct

import tapeio
from tapeio import TAPE_MARK, Block
from tapeio.codes import CODES, encode_text
from tapeio.layout import Layout, TextFloat, TextInteger, TextLogical
from tapeio.layout.fortran import fortran_layout
from tests.decoding.tables import labelled, saved, to_csv
from tests.support import need_tool, run

OBSERVATIONS = [
    "KEW    1978 1  12.50 -3.2 1013",
    "OXFORD 197812   1250*****     ",
    "LEEDS  19X8 1 1.5E+2   -1   +7",
]
FORMAT = ["--fortran-format", "(A7,I4,I2,F7.2,F5.1,I5)", "--names", "station,year,month,rain,low,pressure"]


def cards(lines, code="cp037"):
    return [encode_text(line.ljust(80), code) for line in lines]


def read(format, *lines):
    """The values of a one-card FORMAT, a list for each line."""
    layout = Layout(fortran_layout(format).struct, code="ascii")
    rows = np.array([list(line.ljust(layout.size).encode()[: layout.size]) for line in lines], np.uint8)
    columns = layout.unpack(rows)
    return [list(row) for row in zip(*(columns[name].tolist() for name in columns), strict=True)]


def gfortran(folder, statements, given=""):
    (folder / "p.f90").write_text("\n".join([*statements, "end", ""]))
    subprocess.run(
        [need_tool("gfortran"), "-ffree-line-length-none", "p.f90", "-o", "p"], cwd=folder, check=True
    )
    return subprocess.run(["./p"], cwd=folder, input=given, text=True, capture_output=True, check=True).stdout


def test_cards_to_csv(tmp_path):
    result = to_csv(labelled(tmp_path, (cards(OBSERVATIONS), "FB", 80)), *FORMAT)
    assert [",".join(row.values()) for row in result.rows] == [
        "KEW,1978,1,12.5,-3.2,1013,0",
        "OXFORD,1978,12,12.5,,,0",
        "LEEDS,,1,150.0,-0.1,7,0",
    ]
    assert result.status == 1
    assert sorted(result.findings.pop("not-a-number")) == [
        "the field low has 1 value with no number (1 of asterisks); the first is in row 2",
        "the field year has 1 value with no number (1 with bad digits); the first is in row 3",
    ]
    assert not result.findings


@pytest.mark.parametrize("code", CODES)
def test_every_code_can_be_named(tmp_path, code):
    source = saved(tmp_path, "cards", b"".join(cards(OBSERVATIONS[:1] * 3, code)))
    result = to_csv(source, *FORMAT, "--code", code, "--lrecl", 80)
    assert (result.status, result.findings, result.column("low")) == (0, {}, ["-3.2"] * 3)


@pytest.mark.parametrize("code", ["cp037", "ascii", "bcd", "cdc-display"])
def test_the_code_and_the_card_are_detected_without_labels(tmp_path, code):
    deck = saved(tmp_path, "deck", "".join(f"{number:5}{-number / 4:8.2f}\n" for number in range(200)))
    run("create", tmp_path / "reel.tap", deck, "--text", "--code", code, "--lrecl", 80, "--blksize", 800)
    result = to_csv(tmp_path / "reel.tap", "--fortran-format", "I5,F8.2")
    assert [float(value) for value in result.column("field_2")] == [-number / 4 for number in range(200)]
    assert (result.status, list(result.findings)) == (0, ["framing-assumed"])


@pytest.mark.parametrize("text", ["1 A\n22\n\n3 é", "\ufeff1 A\r\n22\r\n\r\n3 é\r\n\x1a", "1 A\r22\r\r3 é\r"])
def test_a_text_file_is_read_by_its_lines(tmp_path, text):
    result = to_csv(saved(tmp_path, "lines.txt", text), "--fortran-format", "(BN,I2,A4)")
    assert (result.column("field_1"), result.column("field_2")) == (["1", "22", "", "3"], ["A", "", "", "é"])
    assert result.findings == {}


TOWNS = ["Malmö", "Tromsø", "東京", "𝄞", "Oslo"]
TOWN_BOOK = "01 R.\n 05 TOWN PIC X(8).\n 05 A PIC 9(4).\n 05 B PIC 9(3).\n"


def town_lines(towns):
    return [f"{town:8}{1234 + number}567" for number, town in enumerate(towns)]


def read_towns(source, way, *options):
    layout = ["--layout", saved(source.parent, "r.cpy", TOWN_BOOK)]
    result = to_csv(source, *(layout if way == "copybook" else ["--fortran-format", "A8,I4,I3"]), *options)
    lines = [f"{town:8}{a}{b}" for town, a, b, _ in map(dict.values, result.rows)]
    return result, lines


@pytest.mark.parametrize("way", ["copybook", "format"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32"])
@pytest.mark.parametrize("form", ["NFC", "NFD"])
def test_columns_count_characters(tmp_path, way, encoding, form):
    text = unicodedata.normalize(form, "\r\n".join(town_lines(TOWNS)))
    result, lines = read_towns(saved(tmp_path, "towns.txt", text.encode(encoding)), way)
    assert (lines, result.findings) == (town_lines(TOWNS), {})


@pytest.mark.parametrize("way", ["copybook", "format"])
@pytest.mark.parametrize("option", ["--encoding", "--code"])
def test_a_text_file_that_is_not_unicode_needs_its_encoding(tmp_path, way, option):
    written = town_lines(["Oslo"] * 2000 + ["Malmö €"])
    source = saved(tmp_path, "towns.txt", "\n".join(written).encode("cp1252"))
    refused, _ = read_towns(source, way)
    assert refused.status == 2
    assert "line 2,001" in refused.stderr
    assert "--encoding" in refused.stderr
    result, lines = read_towns(source, way, option, "cp1252")
    assert (lines, result.findings) == (written, {})


@pytest.mark.parametrize("way", ["copybook", "format"])
@pytest.mark.parametrize("end", ["\x85", "\n", "\r\n"])
@pytest.mark.parametrize("on_tape", [False, True])
def test_ebcdic_line_ends_are_seen(tmp_path, way, end, on_tape):
    written = town_lines(["OSLO", "BERGEN"] * 50)
    data = "".join(line + end for line in written).encode("cp037")
    source = saved(tmp_path, "towns.dat", data)
    if on_tape:
        source = tmp_path / "reel.tap"
        tapeio.write(
            source, [*(Block(data[at : at + 600], bad=at == 600) for at in (0, 600, 1200)), TAPE_MARK]
        )
    result, lines = read_towns(source, way)
    assert lines == written
    stride = 15 + len(end)
    flagged = [row for row, flag in enumerate(result.column("from_bad_block")) if flag == "1"]
    assert flagged == (list(range(600 // stride, 1199 // stride + 1)) if on_tape else [])


@pytest.mark.parametrize("options", [["--lrecl", 84], []])
def test_a_parity_error_flags_its_card(tmp_path, options):
    deck = "".join(f"STATION{chr(65 + n % 26)} {1900 + n:4}{1000 + n * 37:6}\n" for n in range(40))
    reel = tmp_path / "reel.tap"
    run(
        "create",
        reel,
        saved(tmp_path, "deck", deck),
        "--text",
        "--code",
        "bcd",
        "--recfm",
        "F",
        "--lrecl",
        84,
    )
    image = bytearray(reel.read_bytes())
    image[479] ^= 2
    reel.write_bytes(image)
    result = to_csv(reel, "--fortran-format", "(A8,1X,I4,I6)", *options)
    assert (result.status, len(result.findings["parity"])) == (1, 1)
    assert result.column("from_bad_block") == ["1" if row == 5 else "0" for row in range(40)]


def test_a_bad_block_that_has_no_bytes_left_gives_a_flagged_row(tmp_path):
    first, last = cards(["1", "3"])
    tapeio.write(tmp_path / "reel.tap", [Block(first), Block(b"", bad=True), Block(last), TAPE_MARK])
    result = to_csv(tmp_path / "reel.tap", "--fortran-format", "(I1,79X)")
    assert (result.column("field_1"), result.column("from_bad_block")) == (["1", "", "3"], ["0", "1", "0"])


def test_a_row_of_several_cards(tmp_path):
    lines = [line for year in range(3) for line in (f"197{year}", "TITLE", f" {year}.5 1.0")]
    options = ["--fortran-format", "(I4//2F4.1)", "--names", "year, rain"]
    result = to_csv(labelled(tmp_path, (cards(lines), "FB", 80)), *options)
    assert result.rows[2] == {"year": "1972", "rain_1": "2.5", "rain_2": "1.0", "from_bad_block": "0"}
    assert result.findings == {}
    result = to_csv(labelled(tmp_path, (cards(lines[:-1]), "FB", 80)), *options)
    assert (result.status, result.column("from_bad_block"), result.rows[2]["rain_1"]) == (
        1,
        ["0", "0", "1"],
        "",
    )


def test_a_bad_block_flags_its_rows(tmp_path):
    blocks = [Block(b"".join(cards(["1", "2"])), bad=bad) for bad in (False, True, False)]
    tapeio.write(tmp_path / "reel.tap", [*blocks, TAPE_MARK])
    result = to_csv(tmp_path / "reel.tap", "--fortran-format", "(I1)", "--lrecl", 80)
    assert (result.status, "".join(result.column("from_bad_block"))) == (1, "001100")


def test_a_format_must_fit_the_card(tmp_path):
    source = labelled(tmp_path, (cards(OBSERVATIONS[:1]), "FB", 80))
    assert (
        "reads 90 columns, but the label says that a record has 80"
        in to_csv(source, "--fortran-format", "(9A10)").stderr
    )
    assert list(to_csv(source, "--fortran-format", "(A7,I4)").findings) == ["bytes-not-decoded"]
    assert to_csv(source, "--fortran-format", "(A7,I4,80X)").findings == {}


@pytest.mark.parametrize(
    ("format", "line"),
    [
        ("(I3,2X,F6.2,A3,L2)", " 12  123456abc T"),
        ("(2(I2,1X,2(F4.1)),E10.3)", " 1  1.5 -25 2 +3.0  .5 1.234E-02"),
        ("(T7,I2,T1,I3,TR1,I2,TL4,A2)", "123456789"),
        ("(2P,F6.1,E8.1,-1PF6.1,0PD9.2,G8.2)", "  12.5 1.25E+1  12.5 1.50D+02    1234"),
        ("(I4,BZ,I4,F6.2,BN,F6.2)", "1 2 1 2 1 2   1 2   "),
        ("(F8.2,F8.2,ES9.2E2,I4.3)", "  1.5-3 1234+2   1.25E+10 007"),
    ],
)
def test_fortranformat_agrees(format, line):
    assert read(format, line) == [fortranformat.FortranRecordReader(format).read(line)]


def test_gfortran_reads_random_fields_alike(tmp_path):
    chance = random.Random(1)

    def field():
        digits = "".join(chance.choices("0123456789", k=chance.randint(1, 21)))
        point = chance.randint(0, len(digits))
        text = (
            chance.choice(["", "+", "-"])
            + digits[:point]
            + chance.choice(["", ".", " ", ". "])
            + digits[point:]
        )
        exponent = chance.choice(["", "", "E{}", "D{:+}", "{:+03}", "e{}"]).format(chance.randint(-99, 99))
        return (text + exponent).rjust(30)

    lines = [field() for _ in range(1500)]
    format = "(F30.3,T1,2P,E30.0,T1,BZ,-1P,D30.25)"
    program = [
        "real(8) x(3)",
        f"do i = 1, {len(lines)}",
        f"read '{format}', x",
        "print '(3ES27.17E3)', x",
        "end do",
    ]
    printed = gfortran(tmp_path, program, "\n".join([*lines, ""]))
    assert read(format, *lines) == [[float(each) for each in line.split()] for line in printed.splitlines()]


def test_what_gfortran_writes_comes_back(tmp_path):
    format = "(I20,1X,A5,L2,2(F9.3,1X),1P,E15.7/0P,D26.17,G14.6,T45,I3,F9.1)"
    program = [
        "use ieee_arithmetic",
        "do i = 1, 50",
        f"print '{format}', -huge(1_8) + i, 'ab\"c,', mod(i, 2) == 0, i / 8d0, -i / 4d0, i * 1d-120, 1d0 / i, &",
        "  i * 2.5d0, i * 20 + 1, ieee_value(1d0, ieee_negative_inf)",
        "end do",
    ]
    result = to_csv(saved(tmp_path, "data", gfortran(tmp_path, program)), "--fortran-format", format)
    assert len(result.rows) == 50
    for i, row in enumerate(result.rows, 1):
        whole, text, even, *reals, short, infinite, _ = row.values()
        assert (int(whole), text, even) == (1 - 2**63 + i, 'ab"c,', str(1 - i % 2))
        assert [float(each) for each in reals] == [i / 8, -i / 4, float(f"{i}e-120"), 1 / i, i * 2.5]
        assert (short, float(infinite)) == (str(i * 20 + 1) if i < 50 else "", -math.inf)
    assert (result.status, list(result.findings)) == (0, ["not-a-number"])


@pytest.mark.parametrize("text", ["-", ".", "1.2.3", "1E", "E5", "1,5", "1*", "+-1", "N", "\0"])
def test_what_is_no_number_is_missing(text):
    assert math.isnan(read("(F6.1)", text)[0][0])


@pytest.mark.parametrize(
    "format", ["i4, f6.2", "  100 FORMAT (I4,\n & F 6.2)", "'(I4F6.2)'", "“(I4,\xa0F6.2)”"]
)
def test_the_ways_to_type_a_format(format):
    assert read(format, "1978  1250") == [[1978, 12.5]]


@pytest.mark.parametrize(
    ("format", "names", "message"),
    [
        ("(I4,Z8)", (), "character 5: 'Z8\\)'.*tapeio reads"),
        ("(I4,3HABC)", (), "skip text with nX"),
        ("(F8)", (), "as in F8.0"),
        ("(A)", (), "as in A8"),
        ("(I4", (), "left open"),
        ("(I4))", (), "closes nothing"),
        ("(0I4)", (), "number before it"),
        ("(5X)", (), "no field"),
        ("(I39)", (), "1 to 38"),
        ("(" * 20 + "I1" + ")" * 20, (), "nested over 16"),
        ("(99999(99999(99999(BN))),I1)", (), "10,000 fields"),
        ("(999999999X,I1)", (), "1,048,576 characters"),
        ("I1," * 7000, (), "20,000 characters"),
        ("(I4,3F6.2)", "abc", "3 names.*4 values; give 4, or 2"),
    ],
)
def test_a_faulty_format_is_explained(format, names, message):
    with pytest.raises(tapeio.TapeError, match=message):
        fortran_layout(format, names)


def test_text_fields_in_a_python_layout(tmp_path):
    layout = Layout(Struct("n" / TextInteger(3), "x" / TextFloat(6, 2)[2], "ok" / TextLogical(2)), code="bcd")
    record = layout.build(n=-12, x=[1.25, 4e-9], ok=True)
    assert record == encode_text("-12  1.254.E-09 T", "bcd")
    assert (layout.parse(record)["n"], layout.parse(record)["x"].tolist()) == (-12, [1.25, 4e-9])
    source = "from construct import *\nfrom tapeio.layout import *\n"
    source += "R = Struct('s' / Text(7), 'y' / TextInteger(4), Padding(69))"
    tape = labelled(tmp_path, (cards(OBSERVATIONS[:2], "ascii"), "FB", 80))
    (dataset,) = tapeio.decode(tape, layout=saved(tmp_path, "cards.py", source))
    assert (dataset.s.values.tolist(), dataset.y.values.tolist()) == (["KEW", "OXFORD"], [1978, 1978])
