import random
import struct
import subprocess
from decimal import Decimal

import pyarrow.parquet
import pytest
import xarray

import tapeio
from tapeio.codes import encode_text
from tapeio.layout import Layout
from tapeio.layout.cobol.record import copybook_layout
from tests.decoding.tables import labelled, saved, to_csv
from tests.support import need_tool, run, shared

ORDER = """\
      * An order, with a price in $.
       01  ORDER-RECORD.
           05  ORDER-NO        PIC 9(4).
           05  STATE           PIC X VALUE '.'.
               88  IS-OPEN     VALUES 'O. 05 X PIC X', 'A' THRU 'C'.
           05  FILLER          PIC X.
           05  ITEM OCCURS 2 TIMES INDEXED BY AT-ITEM.
               10  PRICE       PIC S9(3)V99
                               COMP-3.
"""
ORDERS = bytes.fromhex("f0f0f4f2 d6 40 12345c 00050d") * 2
ORDER_ROW = {"order_no": "42", "state": "O", "price_1": "123.45", "price_2": "-0.50", "from_bad_block": "0"}


def each_line(change):
    return "".join(change(number, line) + "\n" for number, line in enumerate(ORDER.splitlines(), 1))


def decoded(folder, copybook, source, *options):
    source = saved(folder, "data", source) if isinstance(source, bytes) else source
    return to_csv(source, "--layout", saved(folder, "record.cpy", copybook), *options)


@pytest.mark.parametrize(
    "copybook",
    [
        ORDER,
        ORDER.lower(),
        ORDER.replace("\n", "\r\n") + "\x1a",
        ORDER.replace("\n", "\r"),
        ORDER.encode("utf-8-sig"),
        ORDER.encode("utf-16"),
        ORDER.encode("utf-32"),
        ORDER.replace("    ", "\t"),
        ORDER.replace("        ", "\t"),
        ORDER.replace(" ", "\xa0"),
        ORDER.replace("       01  ORDER-RECORD.\n", ""),
        ORDER.replace("PIC ", "PICTURE IS ").replace("COMP-3", "USAGE IS COMPUTATIONAL-3").rstrip(".\n"),
        ORDER.replace("ORDER-NO  ", "ORD\n      -    ER-NO").replace(
            "9(4).", "9(4). *> 05 NO PIC X.\n       EJECT"
        ),
        " ".join(ORDER.split("\n", 1)[1].split()),
        "       " + "05 ORDER-NO PIC 9(4).".ljust(65) + " ".join(ORDER.split("\n", 3)[3].split()),
        each_line(lambda number, line: f"{line.replace('COMP-3', 'USAGE COMP-3'):72}ORDERREC"),
        each_line(lambda number, line: line.strip()),
        each_line(lambda number, line: line[3:]),
        each_line(lambda number, line: line[1:]),
        each_line(lambda number, line: " " * 50 + line),
        each_line(lambda number, line: f"{number * 100:06}{line[6:]}"),
        each_line(lambda number, line: f"{number:<6}{line[6:]}"),
        each_line(lambda number, line: f"{number:06} {line.strip()}"),
        each_line(lambda number, line: f"CHG{number:03}{line[6:]:66}ORDERREC"),
        each_line(lambda number, line: f"{line:72}{number * 10:08}"),
    ],
)
def test_copies_of_a_copybook_read_alike(tmp_path, copybook):
    result = decoded(tmp_path, copybook, ORDERS)
    assert (result.status, result.findings, result.rows) == (0, {}, [ORDER_ROW] * 2), result.stderr


@pytest.mark.parametrize(
    ("encoding", "copybook"),
    [
        ("cp1252", ORDER.replace("$", "£")),
        ("cp037", ORDER.replace("\n", "\x85")),
        ("cp037", each_line(lambda number, line: f"{line:80}").replace("\n", "")),
    ],
)
def test_a_copybook_that_is_not_unicode_needs_its_encoding(tmp_path, encoding, copybook):
    path = saved(tmp_path, "record.cpy", copybook.encode(encoding))
    data = saved(tmp_path, "data", ORDERS)
    with pytest.raises(tapeio.TapeError, match=r"line 1 of .*--encoding"):
        next(tapeio.decode(data, layout=path))
    assert to_csv(data, "--layout", path, "--encoding", encoding).rows == [ORDER_ROW] * 2


# A clause, and the digits before and after the point of the values to put in it.
SIGNED = [
    ("S9(5)V99", 5, 2), ("S9(38)", 38, 0), ("S9(20)V9(18)", 20, 18), ("S9(4) SIGN LEADING", 4, 0),
    ("S9(3)V9 SIGN LEADING SEPARATE", 3, 1), ("SV9(3) SIGN TRAILING SEPARATE CHARACTER", 0, 3), ("S99PPP", 5, -3),
    ("SVPP999", -2, 5), ("S9(18) COMP-3", 18, 0), ("S9(28)V9(10) PACKED-DECIMAL", 28, 10),
    ("S99 COMP", 2, 0), ("S9(7)V99 BINARY", 7, 2), ("S9(18) COMP-4", 18, 0), ("S9(16)V99 COMP", 16, 2),
    ("-ZZ9.99", 3, 2), ("+9(5)", 5, 0), ("Z(5)-", 5, 0), ("----9.9", 4, 1), ("$$,$$9.99CR", 4, 2), ("++++.++", 3, 2),
    ("**,***.**DB", 5, 2), ("ZZ,ZZ9.99B+", 5, 2), ("ZZVZZ-", 2, 2),
]  # fmt: skip
UNSIGNED = [
    ("9(9)", 9, 0),
    ("9(4) COMP-3", 4, 0),
    ("9(18) COMP", 18, 0),
    ("ZZZ.ZZ", 3, 2),
    ("999 BLANK WHEN ZERO", 3, 0),
]


def cobol(folder, copybook, statements, *flags, file=""):
    """The file that GnuCOBOL writes for these statements."""
    program = [
        "IDENTIFICATION DIVISION. PROGRAM-ID. P. ENVIRONMENT DIVISION. INPUT-OUTPUT SECTION. FILE-CONTROL.",
        f"SELECT F ASSIGN 'data'. DATA DIVISION. FILE SECTION. FD F {file}.",
        *copybook,
        "PROCEDURE DIVISION. OPEN OUTPUT F",
        *statements,
        "CLOSE F. STOP RUN.\n",
    ]
    saved(folder, "p.cob", "\n".join(program))
    subprocess.run([need_tool("cobc"), "-x", "-free", *flags, "p.cob"], cwd=folder, check=True)
    subprocess.run(["./p"], cwd=folder, check=True)
    return folder / "data"


@pytest.mark.parametrize("signs", ["ASCII", "EBCDIC"])
def test_what_gnucobol_writes_comes_back(tmp_path, signs):
    chance, fields = random.Random(2), SIGNED + UNSIGNED

    def value(field, size):
        digits = field[1] + field[2]
        number = {0: 0, 1: 10**digits - 1}.get(size, chance.randrange(10 ** chance.randint(1, digits)))
        return Decimal(f"{chance.choice([number, -number]) if field in SIGNED else number}E{-field[2]}")

    records = [[value(field, size) for field in fields] for size in range(12)]
    copybook = ["01 R.", *(f"05 F-{index} PIC {field[0]}." for index, field in enumerate(fields))]
    statements = []
    for record in records:
        statements += [*(f"MOVE {number:f} TO F-{index}" for index, number in enumerate(record)), "WRITE R"]
    source = cobol(tmp_path, copybook, statements, "-fbinary-size=2-4-8", f"-fsign={signs}")
    result = decoded(tmp_path, "\n".join(copybook), source)
    assert (result.status, result.findings) == (0, {})
    assert [[Decimal(cell) for cell in list(row.values())[:-1]] for row in result.rows] == records

    for kind in ("parquet", "netcdf"):
        run("decode", source, "--layout", tmp_path / "record.cpy", "--to", kind, "-o", tmp_path / kind)
    table = pyarrow.parquet.read_table(*(tmp_path / "parquet").iterdir())
    assert [list(row.values())[:-1] for row in table.to_pylist()] == records
    assert [str(each) for each in table.schema.types[:4]] == [
        "decimal128(7, 2)", "decimal128(38, 0)", "decimal128(38, 18)", "int64"
    ]  # fmt: skip
    dataset = xarray.load_dataset(*(tmp_path / "netcdf").iterdir())
    for index in range(len(fields)):
        assert [Decimal(str(each)) for each in dataset[f"f_{index}"].values] == [
            row[index] for row in records
        ]


def test_gnucobols_own_forms_and_variable_records(tmp_path):
    copybook = [
        "01 R. 05 SMALL PIC S99 COMP. 05 OWN PIC S9(9) COMP-5. 05 REAL4 COMP-1. 05 REAL8 COMP-2. 05 N PIC 9.",
        "05 PART OCCURS 0 TO 3 DEPENDING ON N. 10 TAG PIC XX. 10 MASS PIC S9V9 COMP-3.",
    ]
    statements = [
        "MOVE -7 TO SMALL MOVE -70000 TO OWN MOVE 1.5 TO REAL4 MOVE -0.25 TO REAL8",
        "PERFORM VARYING N FROM 1 BY 1 UNTIL N > 3 MOVE 'AB' TO TAG(N) MOVE N TO MASS(N) WRITE R END-PERFORM",
        "MOVE 0 TO N WRITE R WRITE R",
    ]
    source = cobol(tmp_path, copybook, statements, file="RECORDING MODE V")
    result = decoded(tmp_path, "\n".join(copybook), source, "--compiler", "gnucobol")
    assert (result.status, result.findings, result.column("n")) == (0, {}, list("12300"))
    assert ",".join(result.rows[1].values()) == "-7,-70000,1.5,-0.25,2,AB,AB,,1.0,2.0,,0"
    assert "compiler-assumed" in decoded(tmp_path, "\n".join(copybook), source).findings


@pytest.mark.parametrize(
    ("clauses", "stored", "value"),
    [
        ("COMP-1", "c276a000", "-118.625"),
        ("USAGE COMP-2", "4110000000000000", "1.0"),
        ("PIC 9(4) COMP-5", "ffff", "65535"),
        ("PIC 9(18) COMP-5", "ff" * 8, str(2**64 - 1)),
        ("PIC S9(18) COMP-5", "7f" + "ff" * 7, str(2**63 - 1)),
        ("PIC S9 COMP-0", "fffe", "-2"),
        ("PIC 9(19) BINARY", f"{10**19 - 1:018x}", "9" * 19),
        ("PIC S9(36)V99 COMP", f"{2**128 - 10**38 + 1:032x}", "-" + "9" * 36 + ".99"),
        ("PIC S9(19) COMP-3", "9223372036854775808d", str(-(2**63))),
        ("PIC S999PP COMP-3", "123d", "-12300"),
        ("PIC S999", "f1f2d0", "-120"),
        ("PIC S9.99", "f14bf2d5", "-1.25"),
        ("PIC 9(4)", "4040f1f2", "12"),
        ("PIC 99/99", "f1f261f3f1", "12/31"),
        ("PIC 99-99", "f1f260f3f1", "12-31"),
        ("PIC Z9,99", "40f16bf5f0", "1.50"),
        ("PIC A(3) JUST RIGHT", "40c1c2", " AB"),
        ("PIC 9(4)", "f1f24040", None),
        ("PIC 9(3)", "f1f2d3", None),
        ("PIC 9(3)", "404040", None),
        ("PIC 99 COMP-3", "123f", None),
        ("PIC 99.9", "f1f2f3f4", None),
    ],
)
def test_ebcdic_fields(tmp_path, clauses, stored, value):
    result = decoded(
        tmp_path, f"01 X {clauses}.", bytes.fromhex(stored), "--container", "loose", "--floats", "ibm"
    )
    assert (result.column("x"), list(result.findings)) == ([value or ""], ["not-a-number"] * (value is None))


def test_a_copybooks_struct_writes_and_reads_record_by_record():
    clauses = ["S99V9", "S99 LEADING", "S99 LEADING SEPARATE", "Z9.9CR", "S9(20) COMP", "S9PP COMP-3"]
    layout = Layout(
        copybook_layout([f"05 F{index} PIC {each}." for index, each in enumerate(clauses)]).struct
    )
    values = {"f0": -123, "f1": -12, "f2": -5, "f3": -105, "f4": -(10**19), "f5": -300}
    assert layout.parse(layout.build(values)) == values


def test_redefines_and_names_that_repeat(tmp_path):
    copybook = """01 R. 05 KIND PIC X.
        05 PERSON. 10 NAME PIC X(3). 10 AGE PIC 99.
        05 FIRM REDEFINES PERSON. 10 NAME PIC X(6).
        05 SUMS COMP-3 OCCURS 2. 10 RECORD PIC 9 OCCURS 2."""
    records = [encode_text(text) + bytes.fromhex("1f2f3f4f") for text in ("PANN42 ", "FACMECO")]
    result = decoded(tmp_path, copybook, labelled(tmp_path, (records, "FB", 11)))
    assert ",".join(result.rows[0]) == (
        "kind,person_name,age,firm_name,record_1_1,record_1_2,record_2_1,record_2_2,from_bad_block"
    )
    assert [",".join(row.values()) for row in result.rows] == [
        "P,ANN,42,ANN42,1,2,3,4,0",
        "F,ACM,,ACMECO,1,2,3,4,0",
    ]
    assert (result.status, list(result.findings)) == (0, ["not-a-number"])


NESTED = """01 R. 05 N PIC 9. 05 OUTER OCCURS 0 TO 2 DEPENDING ON N.
    10 M PIC 9. 10 LETTER PIC X OCCURS 3 DEPENDING ON M OF OUTER. 05 LAST PIC 99."""
NESTED_RECORDS = ["099", "12AB98", "21A3BCD97", "20096"]
NESTED_ROWS = ["0,,,,,,,,,99,0", "1,2,,A,B,,,,,98,0", "2,1,3,A,,,B,C,D,97,0", "2,0,0,,,,,,,96,0"]


@pytest.mark.parametrize("form", ["VB", "FB", "RDW", "back to back"])
def test_tables_of_varying_length(tmp_path, form):
    records = [encode_text(text.ljust(11 * (form == "FB"))) for text in NESTED_RECORDS * 2]
    if form in ("VB", "FB"):
        source = labelled(tmp_path, (records, form, 11 + 4 * (form == "VB")))
    else:
        source = b"".join(struct.pack(">HH", len(each) + 4, 0) * (form == "RDW") + each for each in records)
    result = decoded(tmp_path, NESTED, source)
    assert ([",".join(row.values()) for row in result.rows], result.findings) == (NESTED_ROWS * 2, {})


def test_entries_past_the_count_are_null_in_parquet(tmp_path):
    copybook = "05 N PIC 9. 05 T OCCURS 2 DEPENDING N. 10 A PIC X. 10 B COMP-1. 10 C PIC 9 COMP."
    source = labelled(tmp_path, ([bytes.fromhex("f1 40 41100000 0000")], "VB", 19))
    run(
        "decode",
        source,
        "--layout",
        saved(tmp_path, "c", copybook),
        "--to",
        "parquet",
        "-o",
        tmp_path / "out",
    )
    (row,) = pyarrow.parquet.read_table(*(tmp_path / "out").iterdir()).to_pylist()
    assert list(row.values()) == [1, "", None, 1.0, None, 0, None, False]


def test_a_count_that_contradicts_its_record_is_flagged(tmp_path):
    records = [encode_text(text) for text in ("099", "399", "12A98", "10XX97")]
    result = decoded(tmp_path, NESTED, labelled(tmp_path, (records, "VB", 15)))
    assert (result.status, result.column("from_bad_block")) == (1, list("0111"))
    assert len(result.findings["record-misfit"]) == 3


def test_the_size_is_checked_for_each_data_set(tmp_path):
    source = labelled(tmp_path, ([ORDERS], "FB", 24), ([ORDERS[:12]], "FB", 12))
    result = decoded(tmp_path, ORDER, source)
    assert (result.status, result.rows) == (1, [ORDER_ROW])
    assert result.findings == {
        "layout-size": ["the layout has 12 bytes, but the label says that a record has 24"]
    }
    assert decoded(tmp_path, ORDER, source, "--dataset", 2)[:3] == (0, [ORDER_ROW], {})
    assert decoded(tmp_path, ORDER, source, "--dataset", 1, "--lrecl", 12)[:3] == (0, [ORDER_ROW] * 2, {})


def test_the_ledger():
    folder = shared("data/faults/layouts")
    with pytest.raises(tapeio.TapeError, match=r"has 20 bytes.*has 40"):
        next(tapeio.decode(folder / "ledger.aws", layout=folder / "half.py"))
    (ledger,) = tapeio.decode(folder / "ledger.aws", layout=folder / "ledger.py")
    assert ledger.reference.values.tolist() == list(range(123456789012345678, 123456789012345686))
    assert ledger.amount.values[:3].tolist() == [12345.67, -12355.68, 12365.69]
    assert ledger.amount.isnull().values.nonzero()[0].tolist() == [3, 4]
    assert "amount has 2 values with no number" in ledger.attrs["findings"]


@pytest.mark.parametrize(
    ("entries", "message"),
    [
        ("05 B PIC 9(4)\nCOMP-7.", "line 4: .*clause COMP-7"),
        ("05 B POINTER.", "line 3: .*clause POINTER"),
        ("05 B PIC G(4).", r"line 3: .*PIC G\(4\)"),
        ("05 B PIC X(4) COMP-3.", "line 3: a COMP-3 field"),
        ("05 B PIC 9(39).", "line 3: .*38 digits"),
        ("05 B.", "line 3: B has no PIC"),
        ("10 B PIC X.", "line 3: this lies under A"),
        ("COPY OTHER.", "line 3: .*copied text"),
        ("05 B PIC X\n05 C PIC X.", "line 4: .*period"),
        ("05 B PIC X VALUE 'A'\n05 C COMP-1.", "line 4: .*period"),
        ("88 B VALUE 1\n05 C PIC X.", "line 4: .*period"),
        ("05 B REDEFINES C PIC X.", "line 3: C is not the item just before"),
        ("05 B PIC X OCCURS 2 DEPENDING ON Z.", "line 3: DEPENDING ON needs Z to be a whole number"),
        ("05 B PIC X(999999999).", "line 3: .*1,048,576 bytes"),
        ("05 B OCCURS 9999. 10 C PIC X OCCURS 9999.", "line 3: .*100,000 values"),
        ("".join(f"{level} G OCCURS 1. " for level in range(5, 30)) + "30 B PIC X.", "nested 16 deep"),
        ("* comment\n" * 110_000, "1,048,576 bytes"),
    ],
    ids=lambda text: text[:30],
)
def test_a_faulty_copybook_is_explained(tmp_path, entries, message):
    with pytest.raises(tapeio.TapeError, match=f"record.cpy.*{message}"):
        next(
            tapeio.decode(
                saved(tmp_path, "data", ORDERS),
                layout=saved(tmp_path, "record.cpy", f"01 R.\n05 A PIC X.\n{entries}"),
            )
        )


def test_a_copybook_is_never_run(tmp_path):
    ran = tmp_path / "ran"
    result = decoded(tmp_path, f"open({str(ran)!r}, 'w')\n'''\n01 A PIC X.\n'''\n", ORDERS)
    assert (result.status, ran.exists()) == (2, False)
