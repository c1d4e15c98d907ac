"""Codebooks, as a user would type and save them."""

import csv
import io
import struct

import numpy as np
import pytest

import tapeio
from tapeio import TapeError, codes
from tapeio.layout.codebook.record import codebook_layout
from tests.decoding.tables import saved, to_csv

BOOK = """\
name,start,type,count,bits,equals,scale,offset,fill,units,description
station,1,A4,,,,,,,,"name, in short"
mode,5,uint16,,15-8,,,,,,
gain,5,uint16,,7-4,,,,,,
level,5,int16,,3-0,,,,,,
,,filler,1194,,,,,,,
heat,1201,int16,2,,,0.01,273.15,-999,K,
flux,,ibm32,,,,,,-999.9,,
"""
RECORD = b"KEW \x07\x2f" + bytes(1194) + struct.pack(">2h", 150, -999) + bytes.fromhex("c33e7e66")
ROW = {
    "station": "KEW",
    "mode": "7",
    "gain": "2",
    "level": "-1",
    "heat_1": "274.65",
    "heat_2": "",
    "flux": "",
}


def decoded(folder, book, data, *options):
    source = saved(folder, "a.dat", data) if isinstance(data, bytes) else data
    return to_csv(source, "--layout", saved(folder, "book.csv", book), *options)


def resaved(delimiter=",", cell=str, **more):
    out = io.StringIO()
    rows = [list(map(cell, row)) for row in csv.reader(io.StringIO(BOOK))]
    csv.writer(out, delimiter=delimiter, **more).writerows(rows)
    return out.getvalue()


def with_cells(**cells):
    return resaved(cell=lambda cell: cells.get(cell, cell))


SAVINGS = {
    "plain": BOOK,
    "semicolons and decimal commas": resaved(";", lambda cell: cell.replace(".", ",")),
    "decimal commas in quotes": resaved(",", lambda cell: cell.replace(".", ",")),
    "tabs in UTF-16": resaved("\t").encode("utf-16"),
    "all quoted, with a mark": resaved(quoting=csv.QUOTE_ALL).encode("utf-8-sig"),
    "a title": 'sep=,\nTable 3, the 1/2" tape,,\n\n' + BOOK,
    "dashes for nothing": BOOK.replace("flux,,ibm32,,,,,,", "flux,-,ibm32,-,\N{EM DASH},,-,-,"),
    "empty rows": BOOK.replace("\n", "\n\n,,,,\n"),
    "stray blanks": resaved(cell=lambda cell: f" {cell}\N{NO-BREAK SPACE}"),
    "capitals": resaved(cell=lambda cell: cell if cell in [*ROW, "heat"] else cell.upper()),
    "another order": "".join(
        ";".join(row[::-1]) + "\n" for row in csv.reader(io.StringIO(BOOK))
    ),
    "a margin and notes": "".join(
        f",{line},{'see p. 4' if index else 'Notes'}\n" for index, line in enumerate(BOOK.splitlines())
    ),
    "the heading again": BOOK.replace(",,filler", BOOK.split("\n")[0] + "\n,,filler"),
    "dates": with_cells(**{"15-8": "15-Aug", "7-4": "7/4/2027", "3-0": "Mar-00"}),
    "German dates": with_cells(**{"15-8": "15.08.2027", "7-4": "07. Apr", "3-0": "Mrz 00"}),
    "ISO dates": with_cells(**{"15-8": "2027-08-15 00:00:00", "7-4": "46572", "3-0": "2000-03-01"}),
    "bits typed otherwise": with_cells(**{"15-8": '="8\N{EN DASH}15"', "7-4": "'7-4", "3-0": "3..0"}),
    "numbers shown otherwise": with_cells(
        **{"1201": "1,201", "1194": "1 194", "2": "2.0", "0.01": "1.00E-02", "-999": "(999)"}
    ),
    "numbers typed otherwise": with_cells(**{"0.01": "1/100", "-999": "0xFC19 | -1", "1201": "1201.00"}),
}  # fmt: skip


@pytest.mark.parametrize("saving", SAVINGS)
def test_it_reads_alike_however_it_was_saved(tmp_path, saving):
    result = decoded(tmp_path, SAVINGS[saving], RECORD * 2, "--code", "ascii")
    assert (result.status, result.findings) == (0, {}), result.stderr
    assert result.rows == [{**ROW, "from_bad_block": "0"}] * 2


@pytest.mark.parametrize(
    ("kind", "stored", "value"),
    [
        ("int8", "ff", "-1"),
        ("uint16le", "0102", "513"),
        ("int24", "fffffe", "-2"),
        ("int40le", "feffffffff", "-2"),
        ("uint64", "ff" * 8, str(2**64 - 1)),
        ("ones16", "fffe", "-1"),
        ("signmag32le", "05000080", "-5"),
        ("ieee32le", "0000c03f", "1.5"),
        ("IEEE 64", "3ff8000000000000", "1.5"),
        ("ibm32le", "00a076c2", "-118.625"),
        ("VAX-D", "20c1000000000000", "-2.5"),
        ("cray64", "c002a00000000000", "-2.5"),
        ("packed3", "12345d", "-12345"),
        ("zoned2", "f1d2", "-12"),
        ("bcd2", "0220", "220"),
        ("I3", "202d37", "-7"),
        ("F4.2", "31323535", "12.55"),
        ("signmag36", "200000000005", "-5"),
        ("ones24frames", "3f3f3f3e", "-1"),
        ("dec36", "2f2b00000000", "-2.5"),
    ],
)
def test_types(tmp_path, kind, stored, value):
    result = decoded(tmp_path, f"name,type\nx,{kind}\n", bytes.fromhex(stored) * 2, "--container", "loose")
    assert (result.column("x"), result.findings) == ([value] * 2, {}), result.stderr


@pytest.mark.parametrize(
    ("kind", "fill", "missing", "other", "value"),
    [
        ("ibm32", "0x7FFFFFFF", "7fffffff", "487fffff", "2147483392.0"),
        ("ieee32le", "X'7F7FFFFF'", "ffff7f7f", "0000803f", "1.0"),
        ("ieee32", "NaN; -999.9", "c479f99a", "3f800000", "1.0"),
        ("vaxf", "-999.9", "79c59af9", "80400000", "1.0"),
        ("univac36", "0o377777777777", "1f3f3f3f3f3f", "100c00000000", "1.0"),
        ("bcd2", "0x9999", "9999", "0012", "12"),
        ("F5.1", "-9999", b"-9999".hex(), b"  125".hex(), "12.5"),
        ("F5.1", "-99", b"-99.0".hex(), b"  -99".hex(), "-9.9"),
        ("A4", "NONE;'XX'", b"XX  ".hex(), b"KEW ".hex(), "KEW"),
    ],
)
def test_fills(tmp_path, kind, fill, missing, other, value):
    data = bytes.fromhex(missing + other)
    result = decoded(tmp_path, f"name,type,fill\nx,{kind},{fill}\n", data, "--container", "loose")
    assert (result.column("x"), result.findings) == (["", value], {}), result.stderr


def test_a_start_may_give_the_last_byte_too(tmp_path):
    result = decoded(tmp_path, "name,start,type\na,1-2,int16\nb,4 to 5,int16\n", b"\0\1\0\0\2")
    assert result.rows == [{"a": "1", "b": "2", "from_bad_block": "0"}]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("a,,int17", "row 2, column type (int17): there is no such type; did you mean int16"),
        ("a,,int16\n\nb,,real*4", "row 4, column type (real*4): it does not say whose"),
        ("a,,int60", "ones60 (CDC"),
        ("a,,", "row 2, column type: it is empty"),
        (",,int16", "row 2, column name"),
        ("a,0,int16", "row 2, column start (0): bytes are counted from 1"),
        ("a,1.5,int16", "row 2, column start (1.5): it must be a whole number"),
        ("a,,int16\na,,int16", "row 3, column name (a): row 2 has that name too"),
        ("size,,int16\na,,int16,sise", "row 3, column count (sise): no earlier field"),
        ("n,9,int16\na,1,int16,n", "row 3, column count (n): that field lies later"),
        ("n,,ibm32\na,,int16,n", "row 3, column count (n): n (row 2) is not one whole number"),
        ("a,1-4,int16", "row 2, column start (1-4): the type and count end at another byte"),
        ("a,,uint8,2,,7", "row 2, column equals (7): the field's 2 bytes are compared as they lie"),
        ("a,,ibm32,,,,,0x1FFFFFFFF", "row 2, column fill (0x1FFFFFFFF): those bits are no value"),
        ("a,,int16,0", "row 2, column count (0)"),
        ("a,,uint16,,16-8", "row 2, column bits (16-8): the word's bits are 15-0"),
        ("a,,ibm32,,7-0", "row 2, column bits (7-0): only a binary integer"),
        ("a,,uint16,,high", "row 2, column bits (high)"),
        ("a,,uint8,,,256", "row 2, column equals (256): the field cannot hold it"),
        ("a,,A1,,,AB", "row 2, column equals (AB): it is longer"),
        ("a,,int16,,,,0.00", "row 2, column scale (0.00)"),
        ("a,,int16,,,,10-Jan", "row 2, column scale (10-Jan): it is no number"),
        ('a,,int16,,,,"1,852"', "row 2, column scale (1,852): the ',' may part decimals or thousands"),
        ("a,,int16,,,,2,5,\nb,,int16,,,,,", "row 2, after column fill: it has more cells"),
        ("a,,A4,,,,2", "row 2, column scale (2): the type A4 holds no number"),
        ("a,,int16,,,,0.1,-99.9", "row 2, column fill (-99.9): it must be a whole number"),
        ("a,,int64,,,,,9.22337E+18", "row 2, column fill (9.22337E+18): a spreadsheet may have rounded it"),
        ('a,,int16,,,,,"\nb,,int16,,,,,\nc,,int16,,,,,', "row 2: a quotation mark is left open"),
        ("a,,int16,999999999", "row 2, column count (999999999): a record may have 1,048,576 bytes"),
        ("a,,int8,100001", "row 2, column count (100001): a codebook may have 100,000 values"),
        ("a,,int8\n" * 10_001, "a codebook may have 10,000 fields"),
        ("", "no row describes a record"),
    ],
    ids=lambda text: text[:20],
)
def test_a_mistake_gets_its_row_and_column(tmp_path, rows, message):
    with pytest.raises(TapeError, match=r"book\.csv, row") as caught:
        book = saved(tmp_path, "book.csv", f"name,start,type,count,bits,equals,scale,fill\n{rows}\n")
        list(tapeio.decode(saved(tmp_path, "a.dat", bytes(16)), layout=book))
    assert message in str(caught.value)


@pytest.mark.parametrize(
    ("book", "message"),
    [
        (
            "Title\nname,type,scale factor\na,int8,2",
            "row 2, column scale factor: a codebook has no such column",
        ),
        ("name,type,strat\na,int8,2", "head it `start`"),
        ("field,format\na,int8", "no row has the headings"),
        ("record,name,type\nA,a,int8\nB,b,uint8", "row 3, column record (B): nothing tells it from A"),
    ],
)
def test_mistakes_in_the_whole(book, message):
    with pytest.raises(TapeError) as caught:
        codebook_layout(book)
    assert message in str(caught.value)


def test_overlapping_fields_are_both_read_with_a_warning(tmp_path):
    book = "name,start,type,bits\nc,5,uint8,\nwhole,1,uint32,\nb,2,uint8,\nx,6,uint8,7-3\ny,6,uint8,3-0\n"
    result = decoded(tmp_path, book, bytes([0, 1, 0, 2, 3, 0x18]))
    assert result.rows == [{"whole": "65538", "b": "1", "c": "3", "x": "3", "y": "8", "from_bad_block": "0"}]
    assert result.findings == {
        "fields-overlap": [
            "in the codebook, b (row 4) overlaps whole (row 3), at byte 2",
            "in the codebook, y (row 6) overlaps x (row 5), at byte 6",
        ]
    }


def test_doubts_are_reported(tmp_path):
    result = decoded(tmp_path, "name,type,bits,length\na,uint8,7-4,1\nb,uint8,3-0,1\nc,,7-4,\n", b"\x12\x34")
    assert result.rows == [{"a": "1", "b": "4", "c": "3", "from_bad_block": "0"}]
    assert [len(messages) for messages in result.findings.values()] == [2]


@pytest.mark.parametrize("name", ["a.cpy", "a.csv", "a.txt", "a", "a.py.bak"])
def test_only_a_file_named_py_is_run(tmp_path, name):
    program = f"import os\nopen({str(tmp_path / 'RAN')!r}, 'w').close()\n"
    result = to_csv(saved(tmp_path, "a.dat", bytes(8)), "--layout", saved(tmp_path, name, program))
    assert result.status == 2 and "`name` and `type`" in " ".join(result.stderr.split())
    assert not (tmp_path / "RAN").exists()


@pytest.mark.parametrize("packing", ["frames", "parity", "packed", "core-dump"])
def test_words_of_36_bits_however_they_lie(tmp_path, packing):
    text = codes.characters_to_words(codes.encode_text("TAPE 1", "sixbit"), 36)[0]
    words = np.array([0o777777777773, 0o575300000000, text], np.uint64)
    block = codes.words_to_characters(words, 36)
    if packing == "parity":
        block = codes.add_parity(block, "odd")
    elif packing == "packed":
        block = codes.pack_words(words, 36)
    elif packing == "core-dump":
        block = codes.pack_words(words >> 4 << 8 | words & 15, 40)
    tapeio.write(tmp_path / "a.tap", [*[tapeio.Block(block.tobytes())] * 30, *[tapeio.TAPE_MARK] * 2])
    result = decoded(tmp_path, "name,type\nn,twos36\nx,dec36\nt,A6\n", tmp_path / "a.tap", "--code", "sixbit")
    assert result.rows == [{"n": "-5", "x": "-2.5", "t": "TAPE 1", "from_bad_block": "0"}] * 30
    assert not result.findings


@pytest.mark.parametrize("seed", range(20))
def test_fields_in_any_order_and_overlap_are_read_from_their_starts(tmp_path, seed):
    random, rows, wanted = np.random.default_rng(seed), ["name,start,type,bits", ",24,filler"], {}
    data = random.bytes(24)
    for name in "abcdefgh":
        start, size, is_part = random.integers(17), random.choice([1, 2, 3, 4, 8]), random.random() < 0.4
        low, high = sorted(random.integers(8 * size, size=2).tolist()) if is_part else (0, 8 * int(size) - 1)
        sign, order = random.choice(["int", "uint"]), random.choice(["little", "big"])
        rows.append(f"{name},{start + 1},{sign}{8 * size}{order[0]}e,{f'{high}-{low}' * is_part}")
        value = int.from_bytes(data[start : start + size], order) % 2 ** (high + 1) >> low
        wanted[name] = str(value - (sign == "int") * (value >> high - low << high - low + 1))
    result = decoded(tmp_path, "\n".join(rows), data * 2, "--container", "loose")
    assert result.rows == [{**wanted, "from_bad_block": "0"}] * 2, result.stderr
