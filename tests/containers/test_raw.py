import gzip
import zipfile

import pytest

import tapeio
from tapeio import Block, TapeError
from tests.containers.images import MARK, content, image
from tests.support import codes, run, run_json

ITEMS = [b"a" * 80, b"b" * 80, Block(b"c" * 80, True), MARK, Block(b"", True), b"d" * 7, MARK, MARK]
DATA = b"".join(item for item in ITEMS if item is not MARK)
SIDECAR = "TF-Format: raw reel.raw\n0: 80*2 80E EOF\n240: 0E 7 EOF*2\nEOT:\n"


@pytest.fixture
def reel(tmp_path):
    tapeio.write(tmp_path / "reel.raw", ITEMS)
    return tmp_path / "reel.raw"


def test_the_data_is_bare_and_the_sidecar_is_klh10s(reel):
    assert (reel.read_bytes(), reel.with_suffix(".tdr").read_text()) == (DATA, SIDECAR)
    for named in (reel, reel.with_suffix(".tdr")):
        tape = tapeio.open(named)
        assert (tape.container, content(tape)) == ("raw", content(ITEMS))


@pytest.mark.parametrize(
    "saved",
    [
        b"\xef\xbb\xbf" + SIDECAR.replace("\n", "\r\n").encode(),
        SIDECAR.encode("utf-16"),
        SIDECAR.replace("\n", "\r").encode(),
        ("\n\n" + SIDECAR.replace(" ", " \t ").replace("\n", "  \n\n ").replace("*", " * ")).encode(),
        SIDECAR.replace(" ", "\xa0").rstrip().lower().encode(),
        b"; caf\xe9\nTF-Format: raw\nBOT: 80*3E2 ; the last is bad\n  EOF\n240: 0E 7 EOF\n247: EOF\nEOT:\nnotes",
    ],
)
def test_a_sidecar_reads_the_same_however_it_was_saved(reel, saved):
    reel.with_suffix(".tdr").write_bytes(saved)
    assert content(tapeio.open(reel)) == content(ITEMS)


def test_a_pair_may_be_renamed_compressed_or_zipped(tmp_path):
    (tmp_path / "new name.dat.gz").write_bytes(gzip.compress(DATA))
    (tmp_path / "new name.tdr").write_text(SIDECAR)
    with zipfile.ZipFile(tmp_path / "both.zip", "w") as archive:
        archive.writestr("reel.tdr", SIDECAR)
        archive.writestr("reel.raw", DATA)
    for name in ("new name.dat.gz", "both.zip"):
        assert content(tapeio.open(tmp_path / name)) == content(ITEMS)


def test_data_that_looks_compressed_is_left_alone(tmp_path):
    items = [gzip.compress(b"a tar file"), MARK]
    tapeio.write(tmp_path / "a.raw", items)
    assert content(tapeio.open(tmp_path / "a.raw")) == content(items)


@pytest.mark.parametrize("text", [SIDECAR, SIDECAR.replace(" reel.raw", ""), "something else"])
def test_a_sidecar_is_not_applied_to_another_image_of_the_same_name(reel, text):
    reel.with_suffix(".tdr").write_text(text)
    reel.with_suffix(".tap").write_bytes(image("simh", [b"other" * 9]))
    assert tapeio.open(reel.with_suffix(".tap")).container == "simh"


@pytest.mark.parametrize(
    ("data", "text", "code"),
    [
        (DATA[:200], SIDECAR, "image-cut"),
        (DATA + b"more", SIDECAR, "framing-broken"),
        (DATA, SIDECAR.replace("80*2", "81*2"), "sidecar-inconsistent"),
        (DATA, SIDECAR.replace("80*2", "80*999999999999"), "sidecar-inconsistent"),
    ],
)
def test_when_data_and_sidecar_disagree_no_byte_is_lost(reel, data, text, code):
    reel.write_bytes(data)
    reel.with_suffix(".tdr").write_text(text)
    tape = tapeio.open(reel)
    assert b"".join(tape.blocks) == data
    assert code in codes(tape.findings, "error")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("80E", "8O", "line 2: '8O' is no entry"),
        ("EOF*2", "EOF*99999999", "more than 1,048,576"),
        (" 7 ", " 99999999 ", "line 3"),
    ],
)
def test_a_faulty_sidecar_is_refused_with_its_line(reel, old, new, message):
    reel.with_suffix(".tdr").write_text(SIDECAR.replace(old, new))
    with pytest.raises(TapeError, match=message):
        tapeio.open(reel)


def test_an_inputs_sidecar_is_never_overwritten(reel):
    result = run("convert", reel, reel.with_suffix(".bin"), "--to", "raw", "--force")
    assert (result.exit_code, reel.with_suffix(".tdr").read_text()) == (2, SIDECAR)
    assert not reel.with_suffix(".bin").exists()


def test_what_dd_leaves(tmp_path):
    for name, data in {"file10": b"z" * 5, "file2": b"", "file1": b"x" * 25, ".DS_Store": b"junk"}.items():
        (tmp_path / name).write_bytes(data)
    expected = [b"x" * 10, b"x" * 10, b"x" * 5, MARK, MARK, b"z" * 5, MARK]
    assert content(tapeio.open(tmp_path, block_size=10)) == content(expected)
    assert content(tapeio.open(tmp_path / "file1", block_size=10)) == content(expected[:4])
    assert run_json("info", tmp_path, "--block-size", 10)["blocks"] == 4
    assert "--block-size" in run("convert", tmp_path / "file1", tmp_path / "out.tap").stderr


@pytest.mark.parametrize(
    ("names", "taken", "found"),
    [
        ("README.txt file1 file2 file4", "file1 file2 file4", ["dd-file-left-out", "dd-file-missing"]),
        ("00README f0.dat f1.dat f2.dat sums.md5", "f0.dat f1.dat f2.dat", ["dd-file-left-out"] * 2),
        ("t77_f1 t77_f2 t77_f3 photo9", "t77_f1 t77_f2 t77_f3", ["dd-file-left-out"]),
        ("1_boot 2_root 4_usr", "1_boot 2_root 4_usr", ["dd-file-missing"]),
        ("file9 file10 file11", "file9 file10 file11", []),
        ("xaa xab xac", "xaa xab xac", []),
    ],
)
def test_a_dd_folder_takes_in_no_note_and_misses_no_gap(tmp_path, names, taken, found):
    for name in names.split():
        (tmp_path / name).write_text(name)
    with tapeio.open(tmp_path, block_size=80) as tape:
        assert ([block.decode() for block in tape.blocks], codes(tape.findings)) == (taken.split(), found)
