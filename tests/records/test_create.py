import codecs
import random
import subprocess

import pytest

import tapeio
from tapeio.disk import source
from tests.records.tapes import surveyed
from tests.support import need_tool, run

LINES = ["FIRST LINE", "", "  Café, 3.50"]
TEXT = "".join(f"{line}\n" for line in LINES)
UTF8 = TEXT.encode()


@pytest.fixture
def create(tmp_path):
    def create(*options, contents=(UTF8,), name="out.aws"):
        paths = [tmp_path / f"in{number}.txt" for number in range(len(contents))]
        for path, data in zip(paths, contents, strict=True):
            path.write_bytes(data)
        return run("create", tmp_path / name, *paths, *options), tmp_path / name

    return create


def text_of(image, *options):
    return run("extract", image, "--text", "--strip", "-o", "-", *options).stdout_bytes.decode()


@pytest.mark.parametrize("name", ["out.aws", "out.het"])
@pytest.mark.parametrize("recfm", ["F", "FB", "V", "VB", "U"])
def test_hetget_reads_what_create_writes(recfm, name, create, tmp_path):
    lines = [f"LINE {number}" + "." * (number % 50) for number in range(900)]
    _, image = create(
        "--text", "--labels", "ibm", "--recfm", recfm, contents=[b"X", "\n".join(lines).encode()], name=name
    )
    subprocess.run(
        [need_tool("hetget"), "-a", image, tmp_path / "peer", "2"], check=True, capture_output=True
    )
    assert [line.rstrip() for line in (tmp_path / "peer").read_text().splitlines()] == lines


def test_hetget_reads_an_unlabelled_tape(create, tmp_path):
    data = random.Random(5).randbytes(8000)
    _, image = create("--lrecl", 80, "--blksize", 800, contents=[data])
    command = [need_tool("hetget"), "-n", "-u", image, tmp_path / "peer", "1", "F", "80", "800"]
    subprocess.run(command, check=True, capture_output=True)
    assert (tmp_path / "peer").read_bytes() == data


SAVED_AS = {
    "BOM": TEXT.encode("utf-8-sig"),
    "UTF-16": TEXT.replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 BE": codecs.BOM_UTF16_BE + TEXT.encode("utf-16-be"),
    "UTF-16 with no BOM": TEXT.encode("utf-16-le"),
    "UTF-32": TEXT.encode("utf-32"),
    "CRLF": TEXT.replace("\n", "\r\n").encode(),
    "CR": TEXT.replace("\n", "\r").encode(),
    "no last line end": TEXT.rstrip().encode(),
    "Ctrl-Z": TEXT.encode() + b"\x1a",
    "decomposed": TEXT.replace("é", "e\u0301").encode(),
    "blanks past the card": TEXT.replace("\n", " " * 90 + "\n").encode(),
}


@pytest.mark.parametrize("chunk", [1, 1 << 20])
@pytest.mark.parametrize("way", SAVED_AS)
def test_text_reads_alike_however_it_was_saved(way, chunk, create, monkeypatch):
    monkeypatch.setattr(source, "CHUNK_BYTES", chunk)
    _, image = create("--text", contents=[SAVED_AS[way]])
    assert list(tapeio.open(image).blocks) == ["".join(line.ljust(80) for line in LINES).encode("cp037")]


def test_a_legacy_encoding_can_be_named(create):
    _, image = create("--text", "--encoding", "cp1252", "--labels", "ibm", contents=[TEXT.encode("cp1252")])
    assert text_of(image) == TEXT


@pytest.mark.parametrize(
    ("data", "options", "words"),
    [
        ("A\r\nB\r\n5 €".encode("utf-16"), [], ["line 3", "column 3", "U+20AC"]),
        (b"A\n" + b"x" * 81, [], ["line 2", "81", "--lrecl"]),
        (b"A\n" + b"x" * 7, ["--recfm", "VB", "--lrecl", 10], ["line 2", "holds 6"]),
        (TEXT.encode("cp1252"), [], ["line 3", "--encoding"]),
        (b"A\nb", ["--code", "bcd"], ["line 2", "capitals"]),
        (b"1A\nX", ["--recfm", "FBA"], ["line 2", "--add-carriage"]),
        (b"A", ["--volume", "TOOLONG"], ["6 printable"]),
        (b"A", ["--lrecl", 1, "--lrecl", 2], ["once for each"]),
        (b"A", ["--code", "bcd", "--recfm", "VB"], ["6-bit"]),
    ],
)
def test_refusals_name_the_line_and_leave_no_tape(data, options, words, create):
    result, image = create("--text", *options, contents=[data])
    assert (result.exit_code, image.exists()) == (2, False)
    assert all(word in result.stderr for word in words), result.stderr


def test_each_file_has_its_own_format(create):
    options = "--as text --as bytes --recfm VB --recfm FB --lrecl 0 --lrecl 10 --blksize 24 --blksize 20"
    _, image = create(*options.split(), "--name", "A", "--name", "B", contents=[TEXT.encode(), bytes(50)])
    result, findings = surveyed(tapeio.open(image))
    keys = ("name", "recfm", "lrecl", "blksize", "blocks", "records")
    assert [[each[key] for key in keys] for each in result["labels"]["data_sets"]] == [
        ["A", "VB", 20, 24, 2, 3], ["B", "FB", 10, 20, 3, 5],
    ]  # fmt: skip
    assert not findings


def test_bytes_that_make_no_whole_records_are_not_padded(create):
    result, _ = create("--lrecl", 80, contents=[bytes(81)])
    assert (result.exit_code, "81 bytes" in result.stderr) == (2, True)


def test_an_empty_file_needs_labels_to_keep_its_place(create):
    assert "file-empty" in create(contents=[b"", b"A"])[0].stderr
    result, image = create("--labels", "ibm", "--force", contents=[b"", b"A"])
    assert (result.stderr, run("extract", image, "--dataset", 2, "-o", "-").stdout) == ("", "A")


def test_an_input_is_never_replaced(create):
    result, path = create("--force", "--to", "simh", name="in0.txt")
    assert (result.exit_code, path.read_bytes()) == (2, TEXT.encode())


@pytest.mark.parametrize("name", ["out.tap", "out.bcd"])
def test_bcd_cards_get_even_parity(name, create):
    _, image = create("--text", "--code", "bcd", "--recfm", "F", "--lrecl", 4, contents=[b"A0\n1"], name=name)
    assert list(tapeio.open(image).blocks) == [b"\x71\x0a\x50\x50", b"\x41\x50\x50\x50"]


@pytest.mark.parametrize(
    ("recfm", "records"), [("VBA", ["f1c1", "40c2", "f1c3"]), ("VBM", ["8b", "09c1", "89c2", "09c3"])]
)
def test_carriage_control_is_written_from_form_feeds(recfm, records, create):
    _, image = create(
        "--text", "--recfm", recfm, "--add-carriage", "--labels", "ibm", contents=[b"\fA\nB\n\fC\n"]
    )
    assert [record.hex() for record in tapeio.open(image).files[1].records()] == records
    assert text_of(image, "--carriage", "apply") == "\fA\nB\n\fC\n"


@pytest.mark.parametrize("framing", ["rdw", "fortran"])
def test_records_go_to_a_loose_file_and_back(framing, create):
    _, image = create("--text", "--labels", "ansi", "--recfm", "D", "--code", "utf-8")
    loose = run("extract", image, "--as", framing, "-o", "-").stdout_bytes
    _, again = create("--as", framing, "--labels", "ibm", contents=[loose], name="again.tap")
    assert text_of(again, "--code", "utf-8") == TEXT
    assert text_of(image.with_name("in0.txt"), "--recfm", framing, "--code", "utf-8") == TEXT
    (cut := image.with_name("cut.txt")).write_bytes(loose[:-5])
    assert run("create", image.with_name("cut.tap"), cut, "--as", framing).exit_code == 2


@pytest.mark.parametrize(("lrecl", "blksize"), [(1, 7), (9, 27), (80, 32720), (3000, 300_000)])
def test_lines_fill_fixed_blocks_across_the_pieces_in_which_they_are_read(create, lrecl, blksize):
    chance = random.Random(lrecl)
    lines = ["".join(chance.choices("AB é", k=chance.randint(0, min(lrecl, 90)))) for _ in range(2000)]
    lines[700] += " " * lrecl  # too long, but only by blanks
    lines += ["Z" * lrecl] * (source.CHUNK_BYTES // (lrecl + 1) * (lrecl > 9))
    text = "\n".join([*lines, "."]).encode()
    _, image = create("--text", "--lrecl", lrecl, "--blksize", blksize, contents=[text], name="out.tap")
    cards = "".join(line[:lrecl].ljust(lrecl) for line in [*lines, "."]).encode("cp037")
    with tapeio.open(image) as tape:
        assert list(tape.blocks) == [cards[at : at + blksize] for at in range(0, len(cards), blksize)]
