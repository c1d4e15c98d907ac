"""Cards that a FORMAT could read in more than one way."""

import random

import pytest

import tapeio
from tapeio.layout.fortran import fortran_layout
from tests.decoding.tables import labelled, saved, to_csv
from tests.decoding.test_fortran_format import cards, gfortran, read


def decoded(folder, format, text, *options):
    source = (
        saved(folder, "cards.txt", text)
        if isinstance(text, str)
        else labelled(folder, (cards(text), "FB", 80))
    )
    result = to_csv(source, "--fortran-format", format, *options)
    return [",".join(row.values()) for row in result.rows], result.findings


@pytest.mark.parametrize(
    ("format", "count"),
    [("(2(2I5,:,/))", 4), ("(2I5,:,/,I5)", 3), ("(2I5,/,:,/)", 2), ("(I5,2(I5,:,/))", 3), ("(2I5/)", 2)],
)
def test_a_colon_ends_the_row_as_in_gfortran(tmp_path, format, count):
    text = "".join(f"{10 * card:5}{10 * card + 1:5}\n" for card in range(1, 13))
    program = [
        f"integer x({count})",
        "do i = 1, 6",
        f"read '{format}', x",
        "print '(*(I0,\",\"))', x, 0",
        "end do",
    ]
    expected = [line.rstrip(",") for line in gfortran(tmp_path, program, text).split()]
    assert decoded(tmp_path, format, text)[0] == expected


@pytest.mark.parametrize(
    "format",
    [
        "  100 FORMAT(I4,\n     13I2,F5.1)",
        "100 FORMAT(I4,\r\n     13I2,\r\n     AF5.1)\r\n",
        "      FORMAT(I4,\nC     THE DAYS\n     $3I2,F5.1) ! AND RAIN",
        "  100 FORMAT(I4,".ljust(72) + "RAIN0010\n" + "     13I2,F5.1)".ljust(72) + "00000020",
        "100\tFORMAT(I4,\n\t13I2,F5.1)",
        "100 format(I4, &\n     3I2,F5.1)",
        "(I4,\n     *3I2,\n     F5.1)",
    ],
)
def test_a_pasted_statement_loses_its_margins(format):
    assert read(format, "1978 1 2 3   15") == [[1978, 1, 2, 3, 1.5]]


def test_a_digit_that_may_be_a_continuation_mark_is_refused():
    with pytest.raises(tapeio.TapeError, match=r"column 6.*one line"):
        fortran_layout("(I4,\n     13I5)")


def test_a_format_that_may_revert_is_reported_and_the_advice_works(tmp_path):
    text = ["1978 1 2", " 3 4", "1979 5 6", " 7 8"]
    assert "group with no count" in decoded(tmp_path, "(I4,(2I2))", text)[1]["format-assumed"][0]
    assert decoded(tmp_path, "(I4,2(2I2,:,/))", text) == (["1978,1,2,3,4,0", "1979,5,6,7,8,0"], {})
    assert decoded(tmp_path, "(I4,1(2I2))", text[::2]) == (["1978,1,2,0", "1979,5,6,0"], {})


def test_an_ampersand_is_the_plus_of_bcd(tmp_path):
    assert decoded(tmp_path, "(I5,E8.1)", ["  &12 1.5E&02", "  -12  1.5&02"]) == (
        ["12,150.0,0", "-12,150.0,0"],
        {},
    )


@pytest.mark.parametrize("text", ["7,-3,2.5,125\n", ["7,-3,2.5,125"]])
def test_a_comma_ends_a_short_field(tmp_path, text):
    rows, findings = decoded(tmp_path, "(2I6,2F10.2)", text)
    assert (rows, "comma" in findings["format-assumed"][0]) == (["7,-3,2.5,1.25,0"], True)
    assert decoded(tmp_path, "(DP,2I6,2F10.2)", text) == (rows, {})


def test_gfortran_reads_commas_alike(tmp_path):
    chance, format = random.Random(4), "(DP,I6,A3,1X,I6,2F8.2)"

    def field(width):
        text = str(chance.randint(-999, 999))
        return chance.choice([text.rjust(width), f"{text},", f" {text},"])

    text = "".join(f"{field(6)}a,b {field(6)}{field(8)}{field(8)}\n" for _ in range(100))
    program = [
        "character(3) a",
        "do n = 1, 100",
        f"read '{format}', i, a, j, x, y",
        "print *, i, j, x, y",
        "end do",
    ]
    expected = [float(each) for each in gfortran(tmp_path, program, text).split()]
    rows = [row.replace("a,b,", "").split(",")[:-1] for row in decoded(tmp_path, format, text)[0]]
    assert [float(each) for row in rows for each in row] == pytest.approx(expected)


def test_a_comma_that_may_be_part_of_a_number_ends_no_field(tmp_path):
    rows, findings = decoded(tmp_path, "(F6.1,A9)", "  12,5OSLO\n 1,234CORK\n")
    assert (rows, "comma inside" in findings["format-assumed"][0]) == ([",OSLO,0", ",CORK,0"], True)
    assert decoded(tmp_path, "(DC,F6.1,A9)", "  12,5A,B\n") == (["12.5,A,B,0"], {})


def test_a_tab_reaches_the_column_that_an_editor_shows(tmp_path):
    rows, findings = decoded(tmp_path, "(A10,2I4)", "BERGEN    1234 567\nBODØ\t  1234 567\n")
    assert rows == ["BERGEN,1234,567,0", "BODØ,1234,567,0"]
    assert findings == {"format-assumed": ["there is a tab in 1 row; the first is row 2"]}


@pytest.mark.parametrize("kept", [3, 6, 10])
def test_a_file_that_stops_before_its_last_number_ends_is_flagged(tmp_path, kept):
    line = "  1234  5678"
    rows, findings = decoded(tmp_path, "(BN,2I6)", f"{line}\n{line[:kept]}")
    assert ([row[-1] for row in rows], list(findings)) == (["0", "1"], ["partial-record"])
    assert decoded(tmp_path, "(BN,2I6)", f"{line}\n{line[:kept]}\n")[1] == {}
    assert decoded(tmp_path, "(BN,2I6)", f"{line}\n{line}")[1] == {}


def test_blanks_that_fortran_66_read_as_zeros_are_reported(tmp_path):
    text = "  121.5  \n12  2.5  \n 1 2  3.5\n"
    assert "in 2 rows; the first is row 2" in decoded(tmp_path, "(I4,F5.1)", text)[1]["format-assumed"][0]
    assert decoded(tmp_path, "(BN,I4,F5.1)", text) == (["12,1.5,0", "12,2.5,0", "12,3.5,0"], {})
    assert decoded(tmp_path, "(BZ,I4,F5.1)", text) == (["12,1.5,0", "1200,2.5,0", "102,3.5,0"], {})


def test_blank_lines_at_the_end_make_no_rows(tmp_path):
    assert decoded(tmp_path, "(I4)", "  12\n\n  13\n\n  \n") == (["12,0", ",0", "13,0"], {})
    assert decoded(tmp_path, "(I4/I4)", "  12\n\n\n\n\n") == (["12,,0"], {})
