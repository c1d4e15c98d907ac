"""What a search passes over, what a run may replace, and what a rerun notices."""

import io
import json
import os
import shutil
import tarfile
from pathlib import Path

import pytest

import tapeio
from tapeio import TAPE_MARK as MARK
from tests.support import FIXTURES, run, run_json
from tests.unix import needs_links

CARDS = ("--fortran-format", "(I4)", "--code", "ascii", "--to", "csv")


@pytest.fixture(autouse=True)
def shelf(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    put("shelf/reel.tap", [b"  11", MARK, b"  22", MARK, b"  33"])


def put(path, content):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    if isinstance(content, bytes):
        Path(path).write_bytes(content)
    else:
        tapeio.write(path, [*content, MARK, MARK], force=True)
    return Path(path).read_bytes()


def tar_of(name, data):
    with tarfile.open(fileobj=(whole := io.BytesIO()), mode="w") as tar:
        member = tarfile.TarInfo(name)
        member.size = len(data)
        tar.addfile(member, io.BytesIO(data))
    return [whole.getvalue()]


def tables(pattern="*.csv"):
    return {path.name: path.read_bytes() for path in sorted(Path("out").glob(pattern))}


def overwrite_keeping_time(path, offset, data):
    before = os.stat(path)
    with open(path, "r+b") as file:
        file.seek(offset)
        file.write(data)
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


@pytest.mark.parametrize("options", [[], ["--force"], ["--force", "--jobs", 2]])
def test_one_tapes_member_never_replaces_another_tape(options):
    put("nest/a.tap", tar_of("b.tap", b"member"))
    other = put("nest/a/b.tap", tar_of("c", b"c"))
    result = run("unpack", "nest", "-o", "nest", *options)
    assert result.exit_code == 1 and "an input is never overwritten" in result.stderr
    assert (Path("nest/a/b.tap").read_bytes(), Path("nest/b/c").read_bytes()) == (other, b"c")


@needs_links
def test_an_input_is_known_behind_a_link():
    put("shelf/reel.tap", tar_of("b.tap", b"member"))
    other = put("shelf/box/b.tap", tar_of("c", b"c"))
    Path("out").mkdir()
    Path("out/reel").symlink_to("../shelf/box")
    assert "is an input" in run("unpack", "shelf", "-o", "out", "--force").stderr
    assert Path("shelf/box/b.tap").read_bytes() == other


def test_a_reel_in_the_output_folder_is_kept_and_named():
    other = put("shelf/box/reel.tap", [b"another reel"])
    result = run("convert", "shelf", "shelf/box", "--to", "simh", "--force")
    assert result.exit_code == 2 and "is an input" in result.stderr
    result = run("convert", "shelf", "shelf/box", "--to", "aws")
    assert result.exit_code == 1 and "reel.tap may hold data" in result.stderr
    assert Path("shelf/box/reel.tap").read_bytes() == other


def test_outputs_among_the_inputs_are_not_read_again_even_after_a_kill():
    assert [run_json("unpack", "shelf", "-o", "shelf")["summary"]["inputs"] for _ in range(2)] == [1, 1]
    shutil.rmtree("shelf/reel")
    run("convert", "shelf", "shelf/new", "--to", "aws")
    Path("shelf/new/catalogue.jsonl").unlink()
    assert run("convert", "shelf", "shelf/new", "--to", "aws").exit_code == 0


def test_a_folder_from_dd_hides_no_tape_below_it():
    with tapeio.open(FIXTURES / "labelled.aws") as tape:
        for number, file in enumerate(tape.files, 1):
            if file.blocks:
                put(f"box/file{number}", b"".join(file.blocks))
    assert "summary" not in run_json("verify", "box")
    put("box/more/broken.tap", Path("shelf/reel.tap").read_bytes()[:-13])
    entries = run_json("verify", "box")["inputs"]
    assert [(Path(each["input"]).name, each["ok"]) for each in entries] == [
        ("box", True),
        ("broken.tap", False),
    ]


def test_every_file_is_an_input_or_is_listed_as_passed_over():
    run("convert", "shelf/reel.tap", "shelf/copy.raw")
    run("decode", "shelf/reel.tap", *CARDS, "-o", "shelf")
    for name in (".DS_Store", "._reel.tap", "Thumbs.db", ".git/objects/ab"):
        put(f"shelf/{name}", b"\0\1\2")
    put("shelf/rain_1978_jan.csv", b"  12\n")
    result = run_json("decode", "shelf", *CARDS, "-o", "out")
    read, passed = (
        [each["input"] for each in result["inputs"]],
        [each["path"] for each in result["passed_over"]],
    )
    assert sorted(Path(each).name for each in read) == ["copy.raw", "rain_1978_jan.csv", "reel.tap"]
    assert {Path(each).absolute() for each in read + passed} == {
        path.absolute() for path in Path("shelf").rglob("*") if path.is_file()
    }
    again = run("decode", "shelf", *CARDS, "-o", "out")
    assert again.exit_code == 0 and "8 files passed over (4 hidden, " in again.stdout


@pytest.mark.parametrize("name", [".reel.tap", ".old/reel.tap.gz", ".reel"])
def test_a_hidden_tape_sets_the_status(name):
    put(f"shelf/{name}", Path("shelf/reel.tap").read_bytes())
    result = run("verify", "shelf")
    assert result.exit_code == 1 and "may hold data" in result.stderr
    assert run("decode", "shelf", "--join", *CARDS, "-o", "out").exit_code == 2


@pytest.mark.parametrize("name", ["reel.nc", "reel.journal", "reel_0001_a.csv"])
def test_a_tape_is_read_whatever_its_name(name):
    shutil.copy("shelf/reel.tap", f"shelf/{name}")
    assert run_json("verify", "shelf")["summary"]["done"] == 2


@pytest.mark.parametrize(
    ("name", "content", "status"),
    [
        ("PAYROLL", "SMITH     00123".encode("cp037") * 3, 1),
        ("PAYROLL", b"SMITH     00123" * 100, 1),
        ("PAYROLL.DAT", b"SMITH     00123\n" * 3, 1),
        ("notes", "Bande trouvée à la cave.\n".encode("latin-1"), 0),
        ("notes.txt", "Из подвала".encode("utf-16"), 0),
        ("label.txt", b"Reel 7", 0),
    ],
)
def test_unread_records_set_the_status_but_a_note_does_not(name, content, status):
    put(f"shelf/{name}", content)
    assert run("verify", "shelf").exit_code == status


@pytest.mark.parametrize("size", [0, 9])
@pytest.mark.parametrize("command", [["decode", *CARDS], ["unpack"], ["extract"], ["convert", "--to", "raw"]])
def test_a_rerun_mends_an_output_that_was_emptied_or_cut(command, size):
    put("shelf/reel.tap", [b"  11" * 5])
    arguments = (command[0], "shelf", *command[1:], "-o", "out")
    run(*arguments)
    whole = {path: path.read_bytes() for path in Path("out").rglob("*") if path.is_file()}
    os.truncate(max(whole), size)
    assert [run_json(*arguments)["summary"]["done"] for _ in range(2)] == [1, 0]
    assert {path: path.read_bytes() for path in whole} == whole


def test_an_output_that_the_user_edited_is_not_replaced_unasked():
    run("decode", "shelf", *CARDS, "-o", "out")
    put(f"out/{min(tables())}", b"mine")
    assert "--force" in run("decode", "shelf", *CARDS, "-o", "out").stderr
    assert tables()[min(tables())] == b"mine"


@pytest.mark.parametrize("first_without_force", [False, True])
def test_a_rerun_leaves_no_stale_output(first_without_force):
    run("decode", "shelf", *CARDS, "-o", "out")
    put("shelf/reel.tap", [b"  11", MARK, b"  22"])
    if first_without_force:
        result = run("decode", "shelf", *CARDS, "-o", "out")
        assert result.exit_code == 2 and "reel_0003" in result.stderr and len(tables()) == 3
    assert run("decode", "shelf", *CARDS, "-o", "out", "--force").exit_code == 0
    assert len(tables()) == 2


def test_outputs_of_other_settings_are_kept_and_named_once_the_input_changes():
    for number in (1, 2):
        result = run("decode", "shelf", *CARDS, "-o", "out", "--dataset", number, "--force")
        assert (result.exit_code, "earlier" in result.stderr, len(tables())) == (0, False, number)
    put("shelf/reel.tap", [b"  10", MARK, b"  22"])
    assert "reel_0001" in run("decode", "shelf", *CARDS, "-o", "out", "--dataset", 2, "--force").stderr


def test_a_catalogue_cannot_have_a_file_elsewhere_removed():
    run("convert", "shelf", "out")
    entry = json.loads(Path("out/catalogue.jsonl").read_text())
    entry["written"] |= {"../mine": len(put("mine", b"mine")), os.path.abspath("mine"): 4}
    put("out/catalogue.jsonl", json.dumps(entry).encode())
    run("convert", "shelf", "out", "--force")
    assert Path("mine").exists()


def test_verify_finds_rot_until_the_file_is_restored():
    arguments = ("verify", "shelf", "--catalogue", "list.jsonl")
    assert [run(*arguments).exit_code for _ in range(2)] == [0, 0]
    overwrite_keeping_time("shelf/reel.tap", 6, b"7")
    for _ in range(2):
        result = run(*arguments)
        assert result.exit_code == 2 and "other bytes" in result.stderr
    overwrite_keeping_time("shelf/reel.tap", 6, b"1")
    assert run(*arguments).exit_code == 0


@needs_links  # nor has it a time of change
@pytest.mark.parametrize("command", [["decode", *CARDS], ["unpack"]])
def test_an_input_that_changed_under_its_old_time_is_not_skipped(command):
    arguments = (command[0], "shelf", *command[1:], "-o", "out")
    run(*arguments)
    overwrite_keeping_time("shelf/reel.tap", 6, b"7")
    assert "differs from the new result" in run(*arguments).stderr


def test_outputs_are_on_disk_before_the_catalogue_calls_them_done(monkeypatch):
    synced, catalogue = set(), Path("out/catalogue.jsonl")

    def sync(descriptor):
        if not catalogue.exists():
            synced.add(os.fstat(descriptor).st_ino)

    monkeypatch.setattr(os, "fsync", sync)
    run("unpack", "shelf", "-o", "out")
    files = list(Path("out/reel").iterdir())
    assert len(files) == 3 and {path.stat().st_ino for path in files} <= synced


@pytest.mark.parametrize("command", ["unpack", "extract", "decode"])
def test_jobs_change_no_result(command):
    reels = [FIXTURES / f"avhrr_lac_reel{number}.tap" for number in (1, 2)]
    arguments = (
        command,
        *(["shelf/reel.tap", *CARDS] if command == "decode" else reels),
        "-o",
        "out",
        "--force",
    )
    run("convert", "shelf", "out")  # it leaves a catalogue
    assert run_json(*arguments, "--jobs", 2) == run_json(*arguments)


def test_one_tape_names_the_outputs_that_it_no_longer_gives():
    arguments = ("decode", "shelf/reel.tap", *CARDS, "-o", "out", "--force")
    assert ["output-stale" in run(*arguments).stderr for _ in range(2)] == [False, False]
    put("shelf/reel.tap", [b"  11", MARK, b"  22"])
    assert "such as reel_0003" in run(*arguments).stderr


@pytest.mark.parametrize(
    ("command", "name"),
    [(["decode", *CARDS], "other.tap"), (["decode", *CARDS], "reel.tap"), (["unpack"], "reel.tap")],
)
def test_a_tape_that_was_moved_gets_no_second_set_of_outputs(command, name):
    run(command[0], "shelf", *command[1:], "-o", "out")
    before = sorted(os.listdir("out"))
    os.rename("shelf", "moved")
    os.rename("moved/reel.tap", f"moved/{name}")
    assert run(command[0], "moved", *command[1:], "-o", "out").exit_code == 0
    assert sorted(os.listdir("out")) == before
    assert json.loads(Path("out/catalogue.jsonl").read_text())["input"] == os.path.abspath(f"moved/{name}")


def test_another_tape_of_the_same_name_and_size_is_not_taken_for_a_moved_one():
    run("decode", "shelf", *CARDS, "-o", "out")
    shutil.rmtree("shelf")
    put("box/reel.tap", [b"  44", MARK, b"  55", MARK, b"  66"])
    assert (run("decode", "box", *CARDS, "-o", "out", "--force").exit_code, len(tables())) == (0, 6)
