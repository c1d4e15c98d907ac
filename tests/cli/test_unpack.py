import shutil

import pytest

import tapeio
from fixtures.makers import archives as made
from tapeio.records import NewFile, tape_items
from tests.archives.tapes import tree
from tests.support import FIXTURES, run, run_json

DOS11 = FIXTURES / "archive_dos11.tap"


@pytest.mark.parametrize("format", made.TAPES)
def test_each_fixture_is_named_counted_and_unpacked(format, tmp_path):
    image = FIXTURES / made.file_name(format)
    [archive] = run_json("info", image)["archives"]
    assert (archive["format"], archive["files"]) == (format, 3)
    assert archive["title"] in run("info", image).stdout
    assert run("unpack", image, "--text", "-o", tmp_path).exit_code == 0
    assert sorted(tree(tmp_path).values()) == sorted(
        made.stream(lines).encode() for lines in made.TEXTS.values()
    )


def test_the_listing_writes_nothing(tmp_path):
    assert (
        "1,024  1985-06-01 00:00:00  [1,2]TIDE.DAT" in run("unpack", DOS11, "--list", "-o", tmp_path).stdout
    )
    assert run_json("unpack", DOS11, "--list")["files"] == tapeio.unpack(DOS11).files
    assert tree(tmp_path) == {}


@pytest.mark.parametrize(
    ("pattern", "count"), [("tide.*", 2), ("[1,2]TIDE.FOR", 1), ("[1,2]*.TXT", 1), ("1,2/", 3), ("[RX]*", 1)]
)
def test_patterns(pattern, count):
    assert len(run_json("unpack", DOS11, "--list", "--only", pattern)["files"]) == count


@pytest.mark.parametrize(
    ("arguments", "remedy"),
    [([], "-o"), (["--list", "--only", "none"], "--list"), (["--list", "--code", "cp500"], "--text")],
)
def test_refusals(arguments, remedy):
    result = run("unpack", DOS11, *arguments)
    assert result.exit_code == 2 and remedy in result.stderr


def test_one_command_empties_a_mixed_tape(tmp_path):
    files = [
        NewFile(made.cards(["SOME CARDS"]), "FB", 80, name="CARDS"),
        NewFile(made.tar.write({"d/f": b"text\r\n"}), "U", 0, 10240, "TAR"),
        NewFile([bytes(range(256))], "U", name="BYTES"),
    ]
    image = tmp_path / "mixed.aws"
    tapeio.write(image, tape_items(files, "ibm"))
    run("unpack", image, "--text", "-o", tmp_path / "unpacked")
    run("extract", image, "--dataset", "CARDS", "--text", "-o", tmp_path / "extracted")
    run("extract", image, "--dataset", "BYTES", "-o", tmp_path / "extracted")
    assert tree(tmp_path / "unpacked") == tree(tmp_path / "extracted") | {"0002_TAR/d/f": b"text\r\n"}


def test_a_folder_of_tapes(tmp_path):
    (tmp_path / "in").mkdir()
    shutil.copy(DOS11, tmp_path / "in")
    (tmp_path / "in" / "README").write_text("Tapes from the cellar.\n")
    result = run("unpack", tmp_path / "in", "-o", tmp_path / "out")
    assert result.exit_code == 0 and "3 files" in result.stdout
    assert len(tree(tmp_path / "out/archive_dos11")) == 3
