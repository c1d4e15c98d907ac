import contextlib
import io
import json
import os
import random
import subprocess

import pytest

import tapeio
from tapeio.common.findings import Findings
from tapeio.records.reading import data_streams
from tests.records.tapes import FIRST, LAST, MARK, data_set, label, labelled, saved, surveyed, v_block
from tests.support import FIXTURES, TAPEIO, codes, need_tool, run, run_json, shared
from tests.unix import needs_pty

LABELLED = FIXTURES / "labelled.aws"


def printed(image, *options):
    return run("extract", image, "--text", "-o", "-", *options).stdout_bytes.decode()


def ebcdic(*lines):
    return [line.encode("cp037") for line in lines]


def test_the_1978_tape_gives_its_468_records_as_text(tmp_path):
    result = run("extract", shared("data/tapes/rt_ljs009_ibm_sl.tap"), "--text", "-o", tmp_path)
    (path,) = tmp_path.iterdir()
    lines = path.read_text("utf-8").splitlines()
    assert (result.exit_code, path.name, len(lines)) == (0, "0001_BLP.TRACE.LINSY2.txt", 468)
    assert lines[1].startswith(" //BLPLINSY JOB BLP$CG,888,TIME=10,CLASS=N")
    assert all(line.isprintable() for line in lines)


@pytest.mark.parametrize(("recfm", "before"), [("U", b""), ("F", b""), ("V", b"\0\x09\0\0\0\x05\0\0")])
def test_records_of_one_byte(recfm, before, tmp_path):
    data = bytes(range(200))
    image = saved(tmp_path / "reel.tap", [*(before + bytes([byte]) for byte in data), MARK, MARK])
    options = ["--lrecl", 1] * (recfm == "F")
    assert run("extract", image, "--recfm", recfm, *options, "-O", tmp_path / "out").exit_code == 0
    assert (tmp_path / "out").read_bytes() == data


def test_the_lisp_job_gives_readable_cards():
    cards = printed(shared("data/tapes/lisp15_job.mt")).splitlines()
    assert {len(card) for card in cards} == {84} and len(cards) == 13
    assert any("(LAMBDA (" in card for card in cards)


@pytest.mark.parametrize("number", [1, 2, 3, 4])
def test_binary_extraction_equals_hetget(number, tmp_path):
    image = shared("data/tapes/xmi_test_tape.aws")
    subprocess.run(
        [need_tool("hetget"), "-u", image, tmp_path / "peer", str(number)], check=True, capture_output=True
    )
    for twin in (image, image.with_suffix(".het")):
        assert (
            run("extract", twin, "--dataset", number, "--as", "bytes", "-o", "-").stdout_bytes
            == (tmp_path / "peer").read_bytes()
        )


def test_every_data_set_gets_a_file(tmp_path):
    result = run_json("extract", LABELLED, "-o", tmp_path / "ü b")
    assert [(each["name"], each["records"]) for each in result["outputs"]] == [
        ("TIDE.SOURCE", 8), ("TIDE.REPORT", 26), ("TIDE.HEIGHTS", 7),
    ]  # fmt: skip
    assert [os.path.getsize(each["path"]) for each in result["outputs"]] == [
        each["bytes"] for each in result["outputs"]
    ]


def test_ways_to_pick_one():
    report = printed(LABELLED, "--dataset", "tide.report")
    assert report.startswith("1TIDE TABLE\n0 HOUR")
    assert printed(LABELLED, "--dataset", 2) == printed(LABELLED, "--file", 5) == report
    assert printed(LABELLED, "--file", 1).startswith("VOL1TIDE01")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--dataset", "NONE"], "TIDE.SOURCE"),
        (["--dataset", "4"], "3 data sets"),
        (["--file", "10"], "9 files"),
        (["--file", "1", "--dataset", "1"], "only one"),
        (["--recfm", "Q"], "no record format"),
        (["--recfm", "FB"], "--lrecl"),
        (["--text", "--code", "klingon"], "cp037"),
        (["--code", "cp500"], "--text"),
    ],
)
def test_refusals_leave_nothing(options, words, tmp_path):
    result = run("extract", LABELLED, "-o", tmp_path / "out", *options)
    assert (result.exit_code, words in result.stderr, list(tmp_path.iterdir())) == (2, True, [])


def test_names_stay_in_the_folder_and_apart(tmp_path):
    names = ["../../escape", "/etc/x", "SAME", "SAME", "same", "..", "", "A\x1b[2J\n", "A\\B"]
    items = [item for index, name in enumerate(names) for item in data_set([v_block(bytes([index]))], name)]
    image = saved(tmp_path / "t.tap", [label("VOL1A"), *items, MARK])
    result = run("extract", image, "-o", tmp_path / "a" / "b")
    files = sorted(path for path in tmp_path.rglob("*") if path.is_file() and path != image)
    assert [(path.parent.name, path.read_bytes()) for path in files] == [
        ("b", bytes([n])) for n in range(len(names))
    ]
    assert "\x1b" not in result.output


def test_nothing_is_written_if_any_output_exists_and_an_input_is_never_replaced(tmp_path):
    last = tmp_path / "0003_TIDE.HEIGHTS.bin"
    last.write_bytes(LABELLED.read_bytes())
    assert run("extract", LABELLED, "-o", tmp_path).exit_code == 2
    assert run("extract", last, "-o", tmp_path, "--force").exit_code == 2
    assert list(tmp_path.iterdir()) == [last]
    assert run("extract", LABELLED, "-o", tmp_path, "--force").exit_code == 0
    assert last.stat().st_size == 7 * 96


@pytest.mark.parametrize("code", ["cp037", "latin-1", "utf-8", "utf-16-be"])
def test_a_record_is_one_line_whatever_controls_it_holds(code, tmp_path):
    image = saved(tmp_path / "t.tap", ["a\n\x1b\x9b\x85\té".encode(code), "b".encode(code)])
    assert printed(image, "--code", code) == "a␊␛\ufffd␤\té\nb\n"
    assert "not-text" in codes(
        run_json("extract", image, "--text", "--code", code, "-o", tmp_path)["findings"]
    )
    for view in ("hex", "text"):
        assert (
            run("dump", image, "--as", view, "--code", code).stdout.translate({9: "", 10: ""}).isprintable()
        )


@needs_pty
def test_bytes_are_not_sent_to_a_terminal():
    ours, theirs = os.openpty()
    with open(ours), open(theirs) as terminal:
        result = subprocess.run(
            [*TAPEIO, "extract", LABELLED, "-o", "-"], stdout=terminal, stderr=subprocess.PIPE
        )
    assert (result.returncode, b"terminal" in result.stderr) == (2, True)


def test_asa_carriage_control(tmp_path):
    image = saved(
        tmp_path / "t.tap", labelled([v_block(*ebcdic("1A ", "0B", "+_", "", "-C", "1D"))], control="A")
    )
    assert printed(image) == "1A \n0B\n+_\n\n-C\n1D\n"
    assert printed(image, "--carriage", "drop", "--strip") == "A\nB\n_\n\nC\nD\n"
    assert printed(image, "--carriage", "apply") == "\fA \n\nB\r_\n\n\n\nC\n\fD\n"


def test_machine_carriage_control(tmp_path):
    blocks = [b"\x8b\x40\x11\xc1\x01\xc2", b"\x89\x6d\x09\xc3"]
    image = saved(tmp_path / "t.tap", labelled(blocks, form="F0000600002", control="M"))
    assert printed(image) == " \nA\nB\n_\nC\n"
    assert printed(image, "--carriage", "apply") == "\fA\n\nB\r_\n\fC\n"


def test_a_data_set_is_read_from_several_images(tmp_path):
    one = saved(tmp_path / "1.tap", labelled([v_block((FIRST, b"ab"))], end="EOV"))
    two = saved(tmp_path / "2.tap", labelled([v_block((LAST, b"c"))], reel=2))
    result = run("extract", one, two, "--as", "rdw", "-o", "-")
    assert (result.exit_code, result.stdout_bytes, result.stderr) == (0, b"\0\7\0\0abc", "")


def test_damage_gives_status_1_and_the_data():
    result = run("extract", shared("data/small/badflag.tap"), "-o", "-")
    assert (result.exit_code, len(result.stdout_bytes)) == (1, 240)


def test_dump_shows_blocks_and_marks(tmp_path):
    image = saved(tmp_path / "t.tap", [MARK, b"\xc8\xc9\x00", MARK, MARK])
    assert [line.split() for line in run("dump", image).stdout.splitlines()] == [
        ["tape", "mark"],
        ["file", "2,", "block", "1,", "offset", "4:", "3", "bytes"],
        ["0", "c8", "c9", "00", "|HI.|"],
        ["2", "tape", "marks"],
    ]
    assert " 311 000 " in run("dump", image, "--octal", "--skip", 1).stdout
    assert run("dump", image, "--block", 2).exit_code == 2


@pytest.mark.parametrize(
    ("data", "view", "values", "left_over"),
    [
        ("c276a000 41100000 07", "ibm32", [-118.625, 1.0], "07"),
        ("401999999999999a", "ibm64", [0.1], ""),
        ("fffe 0001", "int16", [-2, 1], ""),
        ("123456789abcdef012", "word36", [0x123456789, 0xABCDEF012], ""),
    ],
)
def test_dump_shows_numbers(data, view, values, left_over, tmp_path):
    image = saved(tmp_path / "t.tap", [bytes.fromhex(data)])
    (item,) = run_json("dump", image, "--as", view)["items"]
    assert (item["values"], item["left_over"]) == (values, left_over)


def test_dump_shows_records_and_7_track_words():
    lines = run("dump", LABELLED, "--dataset", 3, "--record", 1, "--as", "ibm32").stdout.splitlines()
    assert (lines[0].split()[:4], lines[1].split()[:2], len(lines)) == (
        ["record", "1,", "file", "8,"],
        ["0", "4"],
        7,
    )
    shown = run("dump", FIXTURES / "bcd.tap", "--file", 2, "--block", 1, "--bytes", 6, "--as", "word36")
    assert shown.stdout.split()[-1] == "203400000000"


@pytest.mark.parametrize("name", ["labelled.aws", "bcd.tap"])
def test_mutated_tapes_give_findings_or_a_tape_error(name, tmp_path):
    chance, flagged = random.Random(4), 0
    for _ in range(60):
        data = bytearray((FIXTURES / name).read_bytes())
        for _ in range(chance.randrange(1, 12)):
            data[chance.randrange(len(data))] = chance.choice([0, 255, chance.randrange(256)])
        path = tmp_path / "t"
        path.write_bytes(data[: chance.choice([None, chance.randrange(1, len(data))])])
        with contextlib.suppress(tapeio.TapeError), tapeio.open(io.BytesIO(path.read_bytes())) as tape:
            json.dumps(surveyed(tape)[0])
            assert len(data_streams([tape], Findings())) == len(data_streams([tape], Findings(), peek=True))
        flagged += run("extract", path, "--text", "--carriage", "apply", "-o", "-").exit_code == 1
    assert flagged > 30
