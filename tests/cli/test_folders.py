"""Commands on a folder of images, with the notes and the clashing names that such folders have."""

import random
import shutil
from pathlib import Path

import pytest

import tapeio
from tests.support import FIXTURES, codes, run, run_json


@pytest.fixture(autouse=True)
def pile(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("pile/box 2").mkdir(parents=True)
    shutil.copy(FIXTURES / "labelled.aws", "pile/reel.aws")
    shutil.copy(FIXTURES / "tovs.tap", "pile/box 2/reel.tap")
    Path("pile/README").write_text("Two reels from the cellar.\n")


def test_info_gives_what_sorts_a_pile_in_columns():
    result = run("info", "pile")
    heading, note, labelled, tovs, total = result.stdout.splitlines()
    volume = tapeio.info("pile/reel.aws")["labels"]["volume"]["serial"]
    assert labelled[heading.index("volume") :].startswith(volume)
    assert tovs[heading.index("tracks")] == "9"
    assert tovs[heading.index("holds") :] == "3 data sets (hirs2, msu, ssu)"
    assert note.endswith("not a tape") and "0 failed, 1 not a tape" in total
    assert result.exit_code == 0


def test_what_may_be_a_ruined_image_sets_the_status_and_the_advice_comes_once():
    for name, content in (("noise", random.Random(1).randbytes(5000)), ("download.tap", b"404 Not Found\n")):
        Path("pile", name).write_bytes(content)
        result = run("verify", "pile")
        assert (result.exit_code, result.stderr.count("tapeio dump")) == (1, 1)
        assert result.stderr.startswith("tapeio: pile")
        Path("pile", name).unlink()


def test_decode_tells_a_tape_of_other_data_from_a_failure():
    result = run("decode", "pile", "-o", "out")
    assert "0 failed, 1 not a tape, 1 no known data format" in result.stdout
    assert str(Path.cwd()) not in result.output


def test_a_rerun_does_not_take_its_tables_or_its_layout_for_tapes():
    Path("cards").mkdir()
    tapeio.write("cards/reel.tap", [b"1234", b"5678"])
    Path("cards/record.cpy").write_text("       01 R.\n          05 N PIC 9(4).\n")
    arguments = (
        "decode",
        "cards",
        "--layout",
        "cards/record.cpy",
        "--code",
        "ascii",
        "--to",
        "csv",
        "-o",
        "cards",
    )
    first, second = (run_json(*arguments)["summary"] for _ in range(2))
    assert (first["inputs"], first["done"], second["inputs"], second["skipped"]) == (1, 1, 1, 1)


def test_extract_gives_each_tape_a_folder():
    assert run("extract", "pile", "-o", "all", "--jobs", 2).exit_code == 0
    run("extract", "pile/reel.aws", "-o", "one")
    assert sorted(path.name for path in Path("all").iterdir()) == ["catalogue.jsonl", "reel.aws", "reel.tap"]
    alone, among = (
        {each.name: each.read_bytes() for each in Path(top).iterdir()} for top in ("one", "all/reel.aws")
    )
    assert alone == among


def test_extract_warns_of_unrelated_reels_and_can_keep_them_apart():
    images = "pile/reel.aws", "pile/box 2/reel.tap"
    assert "reels-unrelated" in codes(run_json("extract", *images, "-o", "run")["findings"])
    assert run_json("extract", *images, "--each", "-o", "apart")["summary"]["done"] == 2


def test_convert_gives_each_tape_an_image_and_never_reads_its_own_outputs():
    assert run("convert", "pile", "pile/new", "--to", "het").exit_code == 0
    assert run_json("convert", "pile", "pile/new", "--to", "het")["summary"]["skipped"] == 2
    assert run("convert", "pile", "pile/new", "--to", "het", "--force").exit_code == 0
    assert sorted(path.name for path in Path("pile/new").glob("reel*")) == ["reel.aws.het", "reel.tap.het"]
    assert run("compare", "pile/new/reel.tap.het", "pile/box 2/reel.tap").exit_code == 0
