import datetime
import json

import pytest

import tapeio
from tapeio.common.findings import Findings
from tapeio.records import NewFile, data_set_records, tape_items
from tapeio.records.reading import data_streams
from tests.records.tapes import (
    FIRST,
    LAST,
    MARK,
    bad,
    data_set,
    first_label,
    flagged,
    label,
    labelled,
    opened,
    second_label,
    surveyed,
    v_block,
)  # fmt: skip
from tests.support import codes, run, shared

VOL1, HDR1, HDR2 = label("VOL1VOL001"), first_label("HDR"), second_label("HDR")
EOF1, EOF2 = first_label("EOF", count=2), second_label("EOF")
DATA = [v_block(b"a", b"b"), v_block(b"c")]


def streams(*tapes):
    findings = Findings()
    found = data_streams(tapes, findings)
    assert len(data_streams(tapes, Findings(), peek=True)) == len(found)
    return [(stream.name, list(stream)) for stream in found], codes(findings)


def test_the_1978_tape():
    result, findings = surveyed(tapeio.open(shared("data/tapes/rt_ljs009_ibm_sl.tap")))
    (found,) = json.loads(json.dumps(result))["labels"]["data_sets"]
    assert result["labels"]["volume"]["serial"] == "LJS009"
    keys = ("name", "recfm", "lrecl", "blksize", "blocks", "records", "created", "expires")
    assert [found[key] for key in keys] == [
        ".BLP.TRACE.LINSY2",
        "VBM",
        137,
        1918,
        36,
        468,
        "1978-01-21",
        None,
    ]
    assert (codes(findings), findings.has_errors) == (["trailer-missing"], False)


def test_an_empty_ansi_file_and_the_blocks_after_it():
    tape = tapeio.open(shared("data/tapes/rt_1600bpi_ansi.tap"))
    result, findings = surveyed(tape)
    assert (result["labels"]["standard"], result["labels"]["volume"]["version"]) == ("ansi", 3)
    assert [each["blocks"] for each in result["labels"]["data_sets"]] == [0]
    assert [(stream.file, len(stream)) for stream in data_streams([tape], findings)] == [(5, 54)]
    assert codes(findings) == ["end-mark-missing"]


def test_an_initialised_tape_has_no_data_set():
    result, findings = surveyed(tapeio.open(shared("data/tapes/herc_bzip2.het")))
    assert (result["labels"]["data_sets"], result["hints"], codes(findings)) == ([], [], ["tape-blank"])


def test_a_blank_century_is_no_earlier_than_labels():
    result, _ = surveyed(tapeio.open(shared("data/tapes/xmi_test_tape.aws")))
    assert result["labels"]["data_sets"][0]["created"] == "2021-03-09"


@pytest.mark.parametrize("thorough", [False, True])
def test_a_wrong_block_count_is_an_error(thorough):
    _, findings = surveyed(tapeio.open(shared("data/small/wrongcount.aws")), thorough)
    assert codes(findings, "error") == ["block-count"]


def test_a_wrong_block_count_fails_verify():
    assert run("verify", shared("data/small/vbs.aws")).exit_code == 0
    assert run("verify", shared("data/small/wrongcount.aws")).exit_code == 1


DEVIATIONS = {
    "leading marks": ([MARK, MARK, VOL1, HDR1, HDR2, MARK, *DATA, MARK, EOF1, EOF2], []),
    "no HDR2": ([VOL1, HDR1, MARK, *DATA, MARK, EOF1, MARK, MARK, MARK], []),
    "no VOL1": ([HDR1, HDR2, MARK, *DATA, MARK, EOF1, EOF2, MARK], []),
    "user labels": (
        [
            VOL1,
            label("VOL2"),
            label("UVL1"),
            HDR1,
            HDR2,
            label("UHL1x"),
            MARK,
            *DATA,
            MARK,
            EOF1,
            label("UTLa"),
        ],
        [],
    ),
    "NULs": ([VOL1, HDR1.replace(b"\x40", b"\0"), HDR2, MARK, *DATA, MARK, EOF1], []),
    "padded": ([each if each in (MARK, *DATA) else each.ljust(2048, b"\x40") for each in labelled(DATA)], []),
    "no trailer": ([VOL1, HDR1, HDR2, MARK, *DATA], ["trailer-missing"]),
    "no header": ([*DATA, MARK, EOF1, EOF2, MARK], ["header-missing"]),
    "lost VOL1": ([bad(b"\xff" * 33), HDR1, HDR2, MARK, *DATA, MARK, EOF1], ["label-unreadable"]),
    "lost HDR1": ([VOL1, bad(b""), HDR2, MARK, *DATA, MARK, EOF1], ["label-unreadable"]),
    "bad HDR2": ([VOL1, HDR1, bad(second_label("HDR", "F0000300003")), MARK, *DATA, MARK, EOF1, EOF2], []),
    "no mark before data": ([VOL1, HDR1, HDR2, *DATA, MARK, EOF1, EOF2], ["label-mark-missing"]),
    "no mark after data": ([VOL1, HDR1, HDR2, MARK, *DATA, EOF1, EOF2, MARK], ["label-mark-missing"]),
    "blank count": ([VOL1, HDR1, MARK, *DATA, MARK, EOF1[:54].ljust(80, b"\x40")], ["block-count-missing"]),
    "another's trailer": ([VOL1, HDR1, MARK, *DATA, MARK, first_label("EOF", "ELSE", 2)], ["label-mismatch"]),
    "long block": (labelled(DATA, form="V0001000006"), ["block-too-long"]),
    "unknown format": (labelled(DATA, form="?0001000006"), ["label-format-unknown"]),
}


@pytest.mark.parametrize("deviation", DEVIATIONS)
def test_deviations_cost_no_record(deviation):
    items, expected = DEVIATIONS[deviation]
    assert streams(opened([*items, MARK])) == ([("DATA", [b"a", b"b", b"c"])], expected)


@pytest.mark.parametrize("lost", [3, 5])
def test_a_card_is_told_from_the_labels_where_a_mark_is_lost(lost):
    items = labelled([label("A CARD")], form="F0008000080")
    assert items.pop(lost) is MARK
    assert streams(opened(items)) == ([("DATA", [label("A CARD")])], ["label-mark-missing"])


def test_data_that_looks_like_labels_is_data():
    cards = [VOL1, HDR1, EOF1]
    assert streams(opened(labelled(cards, form="F0008000080"))) == ([("DATA", cards)], [])
    cards = [label("HDR1 IS THE FIRST HEADER LABEL"), label("EOF1 IS ITS TRAILER")]
    assert streams(opened(cards)) == ([(None, cards)], [])


def test_the_millions_of_a_block_count_are_read():
    trailer = EOF1[:76] + "0001".encode("cp037")
    result, findings = surveyed(opened([VOL1, HDR1, MARK, *DATA, MARK, trailer, MARK]))
    assert result["labels"]["data_sets"][0]["trailer_blocks"] == 1_000_002
    assert codes(findings) == ["block-count"]


def test_written_labels_column_by_column():
    def texts(standard, recfm, code):
        file = NewFile([b"abcd"], recfm, 84, 800, "A.B")
        items = tape_items([file], standard, volume="V1", owner="ME", created=datetime.date(2001, 2, 3))
        return [item.decode(code) for item in items if item is not MARK and len(item) == 80]

    vol1, hdr1, hdr2, eof1, _ = texts("ibm", "VBSA", "cp037")
    assert (vol1[:10], vol1[41:51]) == ("VOL1V1    ", "ME        ")
    assert hdr1[:60] == "HDR1A.B              V1    00010001      001034 000000000000"
    assert (hdr2[:15], hdr2[36], hdr2[38], eof1[54:60]) == ("HDR2V0080000084", "A", "R", "000001")
    vol1, hdr1, hdr2, *_ = texts("ansi", "D", "ascii")
    assert (vol1[37:39], vol1[79], hdr1[35:41], hdr2[:15], hdr2[50:52]) == (
        "ME",
        "4",
        "000100",
        "HDR2D0080000084",
        "00",
    )


def test_labels_in_bcd():
    tape = opened(tape_items([NewFile([b"\1\2", b"\3\4"], "FB", 2, 4, "CARDS", "even")], "bcd"))
    assert streams(tape) == ([("CARDS", [b"\x41\x42", b"\x03\x44"])], [])
    assert surveyed(tape)[0]["tracks"] == 7


def reels():
    return [
        opened(labelled([v_block(b"one", (FIRST, b"tw"))], end="EOV")),
        opened(labelled([v_block((LAST, b"o"), (FIRST, b"thr"))], reel=2, end="EOV")),
        opened([VOL1, *data_set([v_block((LAST, b"ee"))], reel=3), *data_set(DATA, "NEXT"), MARK]),
    ]


@pytest.mark.parametrize("order", [(0, 1, 2), (1, 0, 2), (0, 2, 1)])
def test_a_data_set_goes_on_over_reels_in_the_order_of_their_labels(order):
    found = streams(*(reels()[index] for index in order))
    assert found == ([("DATA", [b"one", b"two", b"three"]), ("NEXT", [b"a", b"b", b"c"])], [])


def test_reels_without_numbers_are_joined_but_two_reads_of_one_are_not():
    last = opened(labelled([v_block((LAST, b"o"))]))
    assert streams(reels()[0], last) == ([("DATA", [b"one", b"two"])], [])
    assert len(streams(reels()[0], reels()[0])[0]) == 2


def test_nothing_is_joined_across_a_missing_reel():
    first, _, third = reels()
    assert flagged(data_set_records([first, third])) == [(b"one", False), (b"tw", True), (b"ee", True)]
    assert "reel-missing" in codes(first.findings, "error")


def test_one_reel_of_a_set_is_sound_but_says_that_there_are_more():
    _, findings = surveyed(reels()[1])
    assert not findings.has_errors
    assert set(codes(findings)) == {
        "starts-on-another-reel",
        "continues-on-another-reel",
        "record-on-another-reel",
    }
