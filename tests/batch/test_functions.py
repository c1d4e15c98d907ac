"""The commands as functions, alone and under the driver."""

import io
import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import tapeio
from tests.support import FIXTURES, run, run_json

TOVS, DOS11, CARDS = (FIXTURES / name for name in ("tovs.tap", "archive_dos11.tap", "cards.aws"))
COPYBOOK = "       01 R.\n          05 CARD PIC X(80).\n"
CALLS = {
    "info": lambda source, out: tapeio.info(source),
    "verify": lambda source, out: tapeio.verify(source),
    "convert": lambda source, out: tapeio.convert(source, out, force=True),
    "decode": lambda source, out: tapeio.decode_to(source, out, force=True),
    "unpack": lambda source, out: tapeio.unpack(source, out, force=True),
}


@pytest.fixture(autouse=True)
def pile(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("pile").mkdir()
    shutil.copy(TOVS, "pile/a.tap")
    shutil.copy(TOVS, "pile/b.tap")


@pytest.mark.parametrize("command", CALLS)
def test_a_path_a_file_and_an_open_tape_give_what_json_prints(command):
    Path("cut.tap").write_bytes(TOVS.read_bytes()[:-3000])
    output = [] if command in ("info", "verify") else ["-o", "out"]
    printed = run_json(command, "cut.tap", *output)
    assert printed["findings"]
    with open("cut.tap", "rb") as file, tapeio.open("cut.tap") as tape:
        before = list(tape.findings)
        for source in ("cut.tap", file, tape, tape):
            assert json.loads(json.dumps(CALLS[command](source, "out"))) == printed
        assert tape.findings == before and bytes(tape.files[0].blocks[0])
    with pytest.raises(tapeio.TapeError, match="closed"):
        CALLS[command](tape, "out")


@pytest.mark.parametrize(
    ("source", "keywords", "words"),
    [
        ("missing.tap", {}, "no such file"),
        ([], {}, "at least one"),
        (TOVS, {"keep_doubtfull": True}, "keep_doubtful"),
        (TOVS, {"file": "2"}, "whole number"),
        (TOVS, {"dataset": 9}, "no data set"),
        (TOVS, {"variables": "count"}, "no variable"),
    ],
)
def test_decode_refuses_when_it_is_called(source, keywords, words):
    with pytest.raises(tapeio.TapeError, match=words):
        tapeio.decode(source, **keywords)


def test_a_wrong_keyword_names_the_function():
    with pytest.raises(TypeError, match=r"^convert\(\).*parity_bit"):
        tapeio.convert(TOVS, "out.tap", parity_bit="odd")
    with pytest.raises(TypeError, match=r"^convert\(\).*parity_bit"):
        tapeio.run_many(tapeio.convert, "pile", "out", parity_bit="odd")
    with pytest.raises(tapeio.TapeError, match="netcdf"):
        tapeio.run_many(tapeio.decode_to, "pile", "out", to="netcfd")
    assert not Path("out").exists()


def test_outputs_of_a_file_object_without_a_name():
    assert len(tapeio.decode_to(io.BytesIO(TOVS.read_bytes()), "out")["outputs"]) == 3


@pytest.mark.parametrize("output", [["-O", "r.cpy"], ["-o", "out", "--catalogue", "r.cpy"]])
def test_decode_never_replaces_its_layout(output):
    Path("r.cpy").write_text(COPYBOOK)
    result = run("decode", CARDS, "--layout", "r.cpy", "--to", "csv", *output, "--force")
    assert result.exit_code == 2 and "is an input" in result.stderr
    assert Path("r.cpy").read_text() == COPYBOOK


@pytest.mark.parametrize("command", ["unpack", "convert", "decode", "extract", "repair"])
def test_every_command_resumes_over_a_folder(command):
    def summary(*more):
        counts = run_json(command, "pile", *["-o"] * (command != "repair"), "out", *more)["summary"]
        return counts["done"], counts["skipped"]

    assert summary("--jobs", 2) == (2, 0)
    shutil.copy(TOVS, "pile/c.tap")
    assert summary() == (1, 2)
    for path in Path("out").glob("a*"):
        shutil.rmtree(path) if path.is_dir() else path.unlink()
    assert summary() == (1, 2)
    # A run that was killed half-way through a tape: some of its files stand, and the catalogue knows nothing.
    Path("out/catalogue.jsonl").unlink()
    lost = max(path for path in Path("out").rglob("*") if path.is_file())
    lost.unlink()
    assert summary() == (3, 0) and lost.is_file()
    assert summary("--force") == (3, 0)


def test_python_and_the_command_line_share_a_catalogue():
    run(
        "decode",
        "pile",
        "-o",
        "out",
        "--to",
        "netcdf",
        "--variables",
        "counts",
        "--dataset",
        2,
        "--keep-doubtful",
    )
    keywords = {"variables": ("counts",), "dataset": "2", "keep_doubtful": True, "compress": False}
    assert tapeio.run_many(tapeio.decode_to, "pile", "out", **keywords)["summary"]["skipped"] == 2
    entry = json.loads(Path("out/catalogue.jsonl").read_text().splitlines()[0])
    assert entry["settings"] == {"variables": ["counts"], "dataset": "2", "keep_doubtful": True}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_catalogue_that_an_editor_saved_again(encoding):
    run("convert", "pile", "out")
    catalogue = Path("out/catalogue.jsonl")
    catalogue.write_text(catalogue.read_text(), encoding, newline="\r\n")
    shutil.copy(TOVS, "pile/c.tap")
    assert [run_json("convert", "pile", "out")["summary"]["skipped"] for _ in range(2)] == [2, 3]


@pytest.mark.parametrize("command", ["info", "verify"])
def test_jobs_do_not_change_the_result_of_one_input(command):
    assert run_json(command, TOVS, "--jobs", 1) == run_json(command, TOVS)


def test_unpack_takes_images_one_by_one():
    assert run_json("unpack", DOS11, "pile/a.tap", "-o", "out", "--each")["summary"]["done"] == 2
    assert Path("out/archive_dos11").is_dir() and Path("out/a").is_dir()


def test_a_function_of_the_users_own():
    Path("pile/b.tap").write_bytes(TOVS.read_bytes()[:-3000])

    def longest(tape, least):
        return {"longest": max(least, *map(len, tape.files[0].blocks))}

    seen = []
    first, second = tapeio.run_many(longest, "pile", least=1, progress=lambda *counts: seen.append(counts))[
        "inputs"
    ]
    assert first["longest"] == tapeio.info(TOVS)["files"][0]["longest_block"]
    assert (first["errors"], bool(second["errors"]), seen) == (0, True, [(1, 2), (2, 2)])


def test_numpy_loads_only_after_the_command_line_has_set_it_up():
    subprocess.run(
        [sys.executable, "-c", "import sys, tapeio.cli; assert 'numpy' not in sys.modules"], check=True
    )
