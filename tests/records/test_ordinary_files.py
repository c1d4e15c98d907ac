"""Records and text as other systems leave them, built here without tapeio's writers."""

import random
import struct

import numpy as np
import pytest

from tapeio.records import NewFile, tape_items
from tests.records.tapes import MARK, saved
from tests.support import codes, run, run_json

NOTE = [f"LINE {n:04} OF A NOTE ON THE TIDES" + "." * (n % 7) for n in range(60)]
WORDS = {
    "RDW": lambda n: struct.pack(">HH", n, 0),
    "RDW-LE": lambda n: struct.pack("<HH", n, 0),
    "RDW-REVERSED": lambda n: struct.pack("<HH", 0, n),
    "LEN4-BE": lambda n: struct.pack(">I", n),
    "LEN2-BE": lambda n: struct.pack(">H", n),
    "LEN2-LE": lambda n: struct.pack("<H", n),
    "DIGITS": lambda n: b"%04d" % n,
    "DIGITS-EBCDIC": lambda n: f"{n:04}".encode("cp037"),
}


def framed(data, form):
    word = WORDS[form.removesuffix("-EXCL")]
    return word(len(data) + (0 if form.endswith("-EXCL") else len(word(0)))) + data


def lines(path, *options):
    result = run("extract", path, "--text", "-o", "-", *options)
    assert result.exit_code == 0 and "warning" not in result.stderr, result.stderr
    return result.stdout.splitlines()


def in_blocks(data, size):
    return [data[at : at + size] for at in range(0, len(data), size)]


@pytest.mark.parametrize("form", [name + suffix for name in WORDS for suffix in ("", "-EXCL")])
def test_each_form_of_length_word_is_named_and_read(form, tmp_path):
    path = tmp_path / "records"
    path.write_bytes(b"".join(framed(line.encode("cp037"), form) for line in NOTE))
    # That form is also a TPC image with no tape marks.
    told = ["--container", "loose"] if form == "LEN2-LE-EXCL" else []
    assert run_json("info", path, *told)["hints"][0]["recfm"] == form
    assert lines(path) == lines(path, "--recfm", "RDW") == lines(path, "--recfm", form) == NOTE


@pytest.mark.parametrize(
    "form", ["RDW-EXCL/RDW", "RDW/RDW-EXCL", "RDW-LE/RDW-LE", "DIGITS-EBCDIC/DIGITS-EBCDIC"]
)
def test_blocks_with_rarer_length_words_give_their_records(form, tmp_path):
    outer, inner = form.split("/")
    records = [framed(line.encode("cp037"), inner) for line in NOTE]
    path = tmp_path / "records"
    path.write_bytes(b"".join(framed(b"".join(block), outer) for block in in_blocks(records, 10)))
    assert lines(path) == lines(path, "--recfm", "VB") == NOTE


def test_vms_pads_odd_records(tmp_path):
    path = tmp_path / "records"
    path.write_bytes(b"".join(framed(line.encode(), "LEN2-LE-EXCL") + bytes(len(line) % 2) for line in NOTE))
    assert lines(path) == NOTE


def test_tables_and_noise_show_no_rare_length_words():
    from tapeio.decoding import Stream
    from tapeio.records.length_words import RARE_FORMS, loose_record_format

    chance = np.random.default_rng(14)
    for _ in range(150):
        low = chance.choice([0, 1, 20, 300])
        values = chance.integers(low, low + 2 ** chance.integers(1, 14), chance.integers(50, 30_000))
        data = values.astype(chance.choice(["<u2", ">u2", "<u4", ">u4", "u1", ">f4"])).tobytes()
        assert loose_record_format(Stream.from_records([data], loose=True)) not in RARE_FORMS


@pytest.mark.parametrize(
    ("code", "end"),
    [
        ("ascii", "\n"),
        ("ascii", "\r\n"),
        ("ascii", "\r"),
        ("ascii", "\r\n\0\0"),
        ("cp037", "\x85"),
        ("cp037", "\r\n"),
        ("utf-8", "\n"),
    ],
)
@pytest.mark.parametrize("size", [97, 512])
def test_text_with_its_own_line_ends_is_joined_across_blocks(code, end, size, tmp_path):
    note = [*NOTE, "", "  indented  ", *["één °C"] * 9 * (code == "utf-8")]
    blocks = in_blocks("".join(line + end for line in note).encode(code), size)
    path = saved(tmp_path / "text.tap", [*blocks[:-1], blocks[-1].ljust(size, b"\0"), MARK])
    assert lines(path) == note
    assert lines(path, "--strip") == [line.rstrip() for line in note]
    assert len(run("extract", path, "--text", "-o", "-", "--no-line-ends").stdout.splitlines()) == len(blocks)


def test_cards_that_end_in_a_line_end_lose_their_blank_fill(tmp_path):
    cards = b"".join(f"{line}\r\n".ljust(80).encode() for line in NOTE)
    assert lines(saved(tmp_path / "cards.tap", [*in_blocks(cards, 800), MARK]), "--lrecl", 80) == NOTE


def test_a_binary_field_is_no_line_end(tmp_path):
    records = b"".join(
        line.ljust(76).encode("cp037") + bytes([0, 0x25, n, 0x40]) for n, line in enumerate(NOTE)
    )
    path = saved(tmp_path / "fields.tap", [*in_blocks(records, 800), MARK])
    found = run("extract", path, "--text", "--lrecl", 80, "-o", "-").stdout.splitlines()
    assert [line[:76].rstrip() for line in found] == NOTE


@pytest.mark.parametrize("parity", [False, True], ids=["always set", "even parity"])
def test_ascii_with_bit_7_is_known(parity, tmp_path):
    text = "".join(line.ljust(80) for line in NOTE).encode()
    data = bytes(byte | (byte.bit_count() % 2 if parity else 1) << 7 for byte in text)
    assert (
        lines(saved(tmp_path / "prime.tap", [*in_blocks(data, 800), MARK]), "--lrecl", 80, "--strip") == NOTE
    )


@pytest.mark.parametrize(
    ("code", "text"), [("cp1047", "[3]"), ("IBM-1047", "[3]"), ("cp037", "Ý3¨"), ("cp285", "Ý3¨")]
)
def test_other_ebcdic_pages(code, text, tmp_path):
    assert lines(saved(tmp_path / "c.tap", [bytes.fromhex("ADF3BD"), MARK]), "--code", code) == [text]


@pytest.mark.parametrize("odd_field", ["********", "   1.5?0", " (12.50)", "  12;34%"])
def test_ascii_figures_are_not_seven_track_frames(odd_field, tmp_path):
    cards = "".join(f"{n * 1.57:8.2f}" if n % 97 else odd_field for n in range(1, 1001)).encode()
    path = saved(tmp_path / "figures.tap", [*in_blocks(cards, 800), MARK])
    found = run_json("info", path)
    assert found["tracks"] != 7 and found["hints"][0]["code"] == "ascii"


def test_binary_records_get_their_own_length_and_a_code_that_is_called_a_fallback(tmp_path):
    chance = random.Random(2)
    records = [
        n.to_bytes(2) + f"MEMBER{n:04}".encode("cp037") + bytes(chance.choices(b" 0A\1\2\3\4", k=68))
        for n in range(210)
    ]
    data = b"".join(records)
    path = saved(tmp_path / "binary.tap", [*in_blocks(data[:-160], 800), MARK])
    assert run_json("info", path)["hints"][0]["lrecl"] == 80
    found = run_json("extract", path, "--text", "-o", tmp_path / "out")
    assert found["outputs"][0]["code"] == "cp037" and "code-assumed" in codes(found["findings"])


def test_bytes_can_be_trimmed_from_each_block(tmp_path):
    blocks = in_blocks("".join(f"{line}\r\n" for line in NOTE).encode(), 512)
    path = saved(tmp_path / "extra.tap", [*(b"\1" + block + b"\x5a\1" for block in blocks), MARK])
    assert lines(path, "--trim-start", 1, "--trim-end", 2) == NOTE


@pytest.mark.parametrize(
    ("labels", "recfm", "lrecl"),
    [("ibm", "FB", 80), ("ibm", "VB", 84), ("ibm", "VBS", 84), ("ansi", "D", 84), ("ansi", "FB", 80)],
)
@pytest.mark.parametrize("form", ["folder", "folder with a block size", "one file"])
def test_the_labels_of_a_dd_copy_give_its_blocks(labels, recfm, lrecl, form, tmp_path):
    records = [
        line.ljust(80 * (recfm == "FB")).encode("cp037" if labels == "ibm" else "ascii") for line in NOTE
    ]
    sets = [
        NewFile(held, recfm, lrecl, 400, name=name)
        for name, held in (("ONE", records), ("NONE", []), ("TWO", records))
    ]
    items = list(tape_items(sets, labels))
    files = b"".join(b"<mark>" if item is MARK else item for item in items).split(b"<mark>")[:-2]
    path = tmp_path / "copy"
    if form == "one file":
        path.write_bytes(b"".join(files))
    else:
        path.mkdir()
        for number, data in enumerate(files, 1):
            (path / f"file{number}.dd").write_bytes(data)
    options = ["--block-size", 80] if "size" in form else []
    assert lines(path, "--strip", *options) == NOTE * 2
    found = run_json("verify", path, *options)
    whole = run_json("verify", saved(tmp_path / "whole.tap", items))
    assert found["findings"] == [] and found["labels"] == whole["labels"] and found["files"] == whole["files"]
