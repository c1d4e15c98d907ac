"""What every command does when its input, its output or its process fails it."""

import os
import random
import shutil
import subprocess
import sys

import pytest

from tapeio.cli import COMMANDS
from tests.support import FIXTURES, TAPEIO, run
from tests.unix import needs_fork, unix_only

REEL = FIXTURES / "avhrr_gac.tap"
WRITING = {
    "decode": lambda source, out: ["decode", source, "-o", out],
    "convert": lambda source, out: ["convert", source, f"{out}.aws"],
    "convert to raw": lambda source, out: ["convert", source, f"{out}.raw"],
    "repair": lambda source, out: ["repair", source, f"{out}.tap"],
    "merge": lambda source, out: ["merge", source, REEL, "-o", f"{out}.tap"],
    "extract": lambda source, out: ["extract", source, "-o", out],
    "unpack": lambda source, out: ["unpack", source, "-o", out],
    "create": lambda source, out: ["create", f"{out}.tap", source],
    "plot": lambda source, out: ["plot", source, "-o", f"{out}.png"],
    "report": lambda source, out: ["report", source, "-o", f"{out}.html"],
}
READING = {
    "info": lambda source, out: ["info", source],
    "verify": lambda source, out: ["verify", source],
    "dump": lambda source, out: ["dump", source],
    "compare": lambda source, out: ["compare", source, REEL],
}
EVERY = WRITING | READING


def files_under(folder):
    return [path for path in folder.rglob("*") if path.is_file()]


def assert_refused(result, folder):
    assert (result.exit_code, result.stdout) == (2, "")
    assert result.stderr.startswith("tapeio: ") and result.stderr.count("\n") == 1
    assert "; " in result.stderr, "the message gives no remedy"
    assert list(folder.iterdir()) == []


@pytest.fixture
def out(tmp_path):
    (tmp_path / "outputs").mkdir()
    return tmp_path / "outputs/out"


@pytest.mark.parametrize("command", EVERY)
def test_a_missing_input(command, tmp_path, out):
    assert_refused(run(*EVERY[command](tmp_path / "missing", out)), out.parent)


@pytest.mark.parametrize("command", sorted(EVERY.keys() - {"create"}))
def test_an_empty_input(command, tmp_path, out):
    (tmp_path / "empty").touch()
    assert_refused(run(*EVERY[command](tmp_path / "empty", out)), out.parent)


@pytest.mark.parametrize("command", ["info", "verify", "decode", "convert", "repair", "plot"])
def test_random_bytes(command, tmp_path, out):
    (tmp_path / "noise.tap").write_bytes(random.Random(1).randbytes(100_000))
    assert_refused(run(*EVERY[command](tmp_path / "noise.tap", out)), out.parent)


@pytest.mark.parametrize("command", WRITING)
def test_an_unwritable_output(command, tmp_path, out):
    (tmp_path / "file").touch()
    assert_refused(run(*WRITING[command](REEL, tmp_path / "file/out")), out.parent)


@pytest.mark.parametrize(
    "name",
    ["bande n° 7, 磁带", pytest.param("Latin-1 \udce9\\b", marks=unix_only("names that are bytes"))],
    ids=["UTF-8", "not UTF-8"],
)
@pytest.mark.parametrize("command", EVERY)
def test_spaces_and_accents_in_paths(command, name, tmp_path):
    folder = tmp_path / name
    folder.mkdir()
    shutil.copy(REEL, folder / name)
    assert run(*EVERY[command](folder / name, folder / f"{name} 1")).exit_code == 0
    assert (len(files_under(folder)) > 1) == (command in WRITING)


@pytest.mark.parametrize(
    "arguments",
    [["dump", REEL], ["info", REEL, "--json"], ["extract", REEL, "--file", "1", "-o", "-"], ["--help"]],
)
def test_a_closed_pipe_is_quiet(arguments):
    reader, writer = os.pipe()
    os.close(reader)
    result = subprocess.run([*TAPEIO, *arguments], stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert result.stderr == b""


def test_a_closed_pipe_neither_stops_the_work_nor_hides_an_error(tmp_path):
    (tmp_path / "cut.tap").write_bytes(REEL.read_bytes()[:-5000])
    reader, writer = os.pipe()
    os.close(reader)
    arguments = ["decode", FIXTURES / "tovs.tap", tmp_path / "cut.tap", "-o", tmp_path / "out"]
    result = subprocess.run([*TAPEIO, *arguments], stdout=writer, stderr=writer)
    os.close(writer)
    assert (result.returncode, len(list(tmp_path.glob("out/*.nc")))) == (1, 4)


@needs_fork
def test_standard_output_may_be_closed():
    result = subprocess.run([*TAPEIO, "info", REEL], preexec_fn=lambda: os.close(1), stderr=subprocess.PIPE)
    assert (result.returncode, result.stderr) == (0, b"")


@pytest.mark.parametrize("command", COMMANDS)
def test_help_shows_examples(command):
    assert f"tapeio {command} " in run(command, "--help").stdout.partition("Examples:")[2]


def test_info_leaves_the_heavy_libraries_alone():
    listing = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "tapeio", "info", FIXTURES / "labelled.aws"],
        capture_output=True,
        text=True,
    ).stderr
    imported = {line.split("|")[-1].strip() for line in listing.splitlines()}
    assert "numpy" in imported
    assert not imported & {"xarray", "netCDF4", "matplotlib", "rich", "construct", "distributed"}
