"""The NOPS header, block identifier, trailer and documentation, against sections 5.1 to 5.4."""

import io
from datetime import date, datetime

import numpy as np
import pytest

import tapeio
from formats import nops
from tests.formats.rut import support as rut
from tests.formats.rut.support import HEADER_S, HEADER_T, SBUV_TAPE, TOMS_TAPE, read, text_block

PRINTED_S = (
    "NIMBUS-7 NOPS SPEC NO T634111 SQ NO FD00305-1 SBUV SACC TO IPD "
    "START 1978 330 005747 TO 1999 365 002400 GEN 1981 79 001704"
)
PRINTED_T = (
    "NIMBUS-7 NOPS SPEC NO T634121 SQ NO FJ00336-2 TOMS SACC TO IPD "
    "START 1978 304 0 10 110 TO 1999 365 002400 GEN 1981 80 132020"
)
STARRED = "*" + HEADER_S[1:]
TRUE_END = STARRED.replace("1999 365 002400", "1978 336 235959")
INPUT = HEADER_S.replace("T634111", "T123456").replace("FD00305", "AB00007")


def orbit(kind):
    return rut.blocks(kind, rut.run_of(kind, 2))


def documentation(
    title="*****      NOPS TRAILER DOCUMENTATION FILE FOR TAPE PRODUCT T634111 GENERATED ON 0790017",
):
    return [text_block(title), text_block(TRUE_END, TRUE_END), text_block(INPUT, "", "", "", "AN INPUT")]


def documented_tape():
    return [rut.header_file(STARRED), orbit(SBUV_TAPE), rut.trailer_file(SBUV_TAPE), documentation()]


@pytest.mark.parametrize("line", [PRINTED_S, HEADER_S])
def test_the_printed_sbuv_header(line):
    assert nops.Header.parse(line) == (
        *("T634111", "FD", 305, 1, "SBUV", "SACC", "IPD"),
        *(datetime(1978, 11, 26, 0, 57, 47), None, datetime(1981, 3, 20, 0, 17, 4), False, line.rstrip()),
    )


@pytest.mark.parametrize("line", [PRINTED_T, HEADER_T])
def test_the_printed_toms_header_keeps_the_date_of_its_garbled_start(line):
    assert nops.Header.parse(line) == (
        *("T634121", "FJ", 336, 2, "TOMS", "SACC", "IPD"),
        *(date(1978, 10, 31), None, datetime(1981, 3, 21, 13, 20, 20), False, line),
    )


def test_the_doubled_blanks_of_table_6_1():
    header = nops.Header.parse(" NIMBUS-7  NOPS  SPEC  NO T634121 SQ  NO FJ00336-2 TOMS IPD  TO NSSD")
    assert (header.tape, header.source, header.destination, header.start) == ("FJ00336", "IPD", "NSSD", None)


@pytest.mark.parametrize(
    ("moment", "start"),
    [("1979 366 000000", None), ("1980 366 000000", datetime(1980, 12, 31)), ("1979 000 000000", None),
     ("0000 001 000000", None), ("1979 001 256161", date(1979, 1, 1))],
)  # fmt: skip
def test_impossible_moments(moment, start):
    assert nops.Header.parse(HEADER_S.replace("1978 330 005747", moment)).start == start


def test_a_written_header_has_the_columns_of_table_5_1():
    header = nops.Header.parse(PRINTED_S)._replace(has_documentation_file=True)
    one, two = nops.header_file(header, "REMARK")
    line = one.decode("cp037")
    columns = {
        (1, 30): "*NIMBUS-7 NOPS SPEC NO T634111", (31, 37): " SQ NO ", (38, 39): "FD", (40, 44): "00305",
        (45, 46): "-1", (47, 52): " SBUV ", (53, 56): "SACC", (57, 64): " TO IPD ",
        (65, 87): " START 1978 330 005747 ", (88, 106): "TO 1999 365 002400 ",
        (107, 126): "GEN 1981 079 001704 ", (505, 510): "REMARK",
    }  # fmt: skip
    assert {(low, high): line[low - 1 : high] for low, high in columns} == columns
    assert one == two and len(one) == 630


def test_the_block_identifier():
    assert nops.BlockIdentifier.unpack(0xABC0_8F00) == (0xABC, 1, 0, 15)
    assert nops.BlockIdentifier.unpack(0x001F_78FF) == (1, 0, 1, 56)
    assert nops.BlockIdentifier(1, 0, 1, 56).pack() == 0x0010_7800
    assert nops.BlockIdentifier.unpack(np.array([0x0020_0E00], ">u4")).record_id.tolist() == [14]


def test_a_written_trailer():
    (block,) = nops.trailer_file(57, 2664, 6)
    assert block == bytes.fromhex("0010f900 00000000 ffff").ljust(2664, b"\0") * 6


@pytest.mark.parametrize("loose", [False, True])
def test_header_and_genealogy(loose):
    files = documented_tape()
    result = read(b"".join(map(b"".join, files)) if loose else files)
    (reel,) = result.details["nops"]
    assert reel["header"]["start"] == "1978-11-26T00:57:47" and reel["header"]["end"] is None
    assert reel["header"]["remarks"] == ["SBUV/TOMS RUT-T/CLT MERGED TAPE"]
    assert len(reel["header"]["copied_from"]) == 1
    assert reel["trailer_file"] is True
    assert reel["documentation_file"]["generated"] == "0790017"
    assert reel["documentation_file"]["header"]["end"] == "1978-12-02T23:59:59"
    assert [(tape["specification"], tape["remarks"]) for tape in reel["genealogy"]] == [
        ("T123456", ["AN INPUT"])
    ]
    assert result.datasets[0].attrs["nops_tape"] == "FD00305"
    assert result.codes("error") == [] and not any(code.startswith("nops") for code in result.codes())


@pytest.mark.parametrize("lines_a_block", [1, 15])
def test_documentation_in_any_block_size_and_without_the_t(lines_a_block):
    text = b"".join(documentation("********** NOPS TRAILER DOCUMENTATION FILE FOR TAPE PRODUCT 634111"))
    size = 126 * lines_a_block
    files = [*documented_tape()[:3], [text[at : at + size] for at in range(0, len(text), size)]]
    assert len(read(files).details["nops"][0]["genealogy"]) == 1


def test_documentation_whose_title_is_garbled():
    files = documented_tape()
    files[3][0] = rut.Bad(bytes(630))
    (reel,) = read(files).details["nops"]
    assert len(reel["genealogy"]) == 1


@pytest.mark.parametrize(
    ("dropped", "codes"),
    [([2], ["nops-trailer-missing"]), ([3], ["nops-documentation-missing"]), ([0], []), ([0, 2, 3], []),
     ([2, 3], ["nops-trailer-missing", "nops-documentation-missing"])],
)  # fmt: skip
def test_missing_files_only_warn(dropped, codes):
    result = read([file for number, file in enumerate(documented_tape()) if number not in dropped])
    assert [code for code in result.codes("warning") if code.startswith("nops")] == codes
    assert result.codes("error") == [] and result.datasets[0].sizes["scan"] == 2


def test_the_second_copy_stands_in_for_a_ruined_header():
    files = rut.whole_tape(TOMS_TAPE, orbit(TOMS_TAPE))
    files[0] = [rut.Bad(bytes(range(210)) * 3), files[0][1]]
    result = read(files)
    assert result.details["nops"][0]["header"]["sequence_number"] == 336
    assert "nops-header-copies" in result.codes("warning") and result.codes("error") == []


def test_two_tapes_on_one_image():
    result = read(
        [*rut.whole_tape(SBUV_TAPE, orbit(SBUV_TAPE)), *rut.whole_tape(TOMS_TAPE, orbit(TOMS_TAPE))]
    )
    assert [reel["header"]["subsystem"] for reel in result.details["nops"]] == ["SBUV", "TOMS"]
    assert [dataset.attrs["instrument"] for dataset in result.datasets] == ["SBUV", "TOMS"]


def test_another_product_is_named_and_not_decoded():
    with pytest.raises(tapeio.TapeError, match="T123456"):
        list(tapeio.decode(io.BytesIO(rut.image([rut.header_file(INPUT), [bytes(9288)]]))))
