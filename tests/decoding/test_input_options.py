"""The options of every layout, and what is settled before a layout is applied."""

import numpy as np
import pytest

import tapeio
from tapeio import codes
from tapeio.records import NewFile, tape_items
from tests.decoding.tables import saved, to_csv
from tests.support import shared

PYTHON = 'from construct import *\nRECORD = Struct("n" / Int32ub)\n'
COPYBOOK = "01 R.\n 05 N PIC S9(9) COMP.\n"


def words(*numbers):
    return np.array(numbers, ">u4").tobytes()


def tape(folder, *blocks):
    tapeio.write(folder / "reel.tap", [*map(tapeio.Block, blocks), tapeio.TAPE_MARK, tapeio.TAPE_MARK])
    return folder / "reel.tap"


def numbers(source, *options, name="n"):
    result = to_csv(source, *options)
    assert (result.status, result.findings) == (0, {}), result.stderr
    return [int(each) for each in result.column(name)]


@pytest.fixture(params=[("a.py", PYTHON), ("a.cpy", COPYBOOK)], ids=["python", "copybook"])
def layout(request, tmp_path):
    return "--layout", saved(tmp_path, *request.param)


@pytest.mark.parametrize(
    ("options", "wanted"),
    [
        ("--skip 2", [3, 4, 5]),
        ("--skip-end 2", [1, 2, 3]),
        ("--rows 2", [1, 2]),
        ("--rows 9", [1, 2, 3, 4, 5]),
        ("--skip 1 --rows 9 --skip-end 1", [2, 3, 4]),
        ("--trim-start 4 --trim-end 8 --skip 1", [3]),
    ],
)
def test_records_of_a_loose_file(tmp_path, layout, options, wanted):
    assert numbers(saved(tmp_path, "a.dat", words(1, 2, 3, 4, 5)), *layout, *options.split()) == wanted


def test_a_trailer_after_the_rows_is_no_damage_but_a_cut_among_them_is(tmp_path, layout):
    source = saved(tmp_path, "a.dat", words(1, 2) + b"END")
    assert numbers(source, *layout, "--rows", 2) == [1, 2]
    assert "partial-record" in to_csv(source, *layout, "--rows", 3).findings


def test_each_block_is_trimmed(tmp_path, layout):
    source = tape(tmp_path, b"HEA" + words(1, 2) + b"!", b"HEA" + words(3, 4) + b"!")
    assert numbers(source, *layout, "--trim-start", 3, "--trim-end", 1, "--lrecl", 4) == [1, 2, 3, 4]


def test_first_and_last_records_of_their_own_length(tmp_path, layout):
    records, skips = [b"HEADER", words(1), words(2), words(3), b"END"], ("--skip", 2, "--skip-end", 1)
    tapeio.write(tmp_path / "v.aws", tape_items([NewFile(records, "VB", 20, 200, "SET")], "ibm"))
    assert numbers(tmp_path / "v.aws", *layout, *skips) == [2, 3]
    assert numbers(tape(tmp_path, b"HEADER", words(1, 2), words(3, 4), b"END"), *layout, *skips) == [2, 3, 4]


def test_skipping_everything_is_an_error(tmp_path, layout):
    assert to_csv(saved(tmp_path, "a.dat", words(1, 2)), *layout, "--skip", 5).status == 2


@pytest.mark.parametrize("bad", [{"skip": -1}, {"rows": 1.5}, {"trim_end": "x"}])
def test_bad_values_in_python(tmp_path, bad):
    with pytest.raises(tapeio.TapeError, match="whole number"):
        list(tapeio.decode(saved(tmp_path, "a.txt", "1\n"), fortran_format="(I1)", **bad))


def test_title_total_and_blank_lines(tmp_path):
    cards = "--fortran-format", "(I2)", "--names", "n"
    source = saved(tmp_path, "a.txt", "RR\n 1\n 2\nZZ\n\n  \n")
    assert numbers(source, *cards, "--skip", 1, "--skip-end", 1) == [1, 2]
    assert to_csv(saved(tmp_path, "b.txt", " 1\n\n 2\n" + "\n" * 600), *cards).column("n") == ["1", "", "2"]


def test_lines_much_longer_than_the_format():
    source = shared("data/science/125-704_1878-10_subset.imma")
    (table,) = tapeio.decode(source, fortran_format="(A6)")
    assert table.field_1.values.tolist() == ["187810"] * 465


def test_a_header_has_a_code_of_its_own(tmp_path):
    layout = saved(
        tmp_path, "a.py", PYTHON + 'from tapeio.layout import Text\nHEADER = Struct("well" / Text(16))'
    )
    for code in ("ascii", "cp037"):
        (table,) = tapeio.decode(
            saved(tmp_path, "a.dat", "SHELL EXPRO U.K.".encode(code) + words(1)), layout=layout
        )
        assert table.attrs["well"] == "SHELL EXPRO U.K."


def test_packed_characters(tmp_path):
    frames = np.frombuffer(codes.encode_text("  12  34", "cdc-display"), np.uint8)
    options = "--fortran-format", "(I4)", "--names", "n", "--code", "cdc-display", "--packing", "packed"
    assert numbers(tape(tmp_path, codes.pack_words(frames, 6).tobytes()), *options, "--lrecl", 3) == [12, 34]
