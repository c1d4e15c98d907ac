import hashlib
import json
import os
import shutil

import pytest
import xarray

import tapeio
from tapeio.api.output_names import distinct_labels
from tests.support import FIXTURES, run, run_json


@pytest.fixture
def archive(tmp_path):
    for name, fixture in {
        "a/reel.tap": "tovs.tap",
        "b/reel.tap": "avhrr_gac.tap",
        "b/année 2/msu": "msu.l1b",
    }.items():
        (tmp_path / "in" / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(FIXTURES / fixture, tmp_path / "in" / name)
    (tmp_path / "in/.DS_Store").write_bytes(b"junk")
    return tmp_path / "in"


def files(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def stamps(folder):
    return {path.name: (path.stat().st_mtime_ns, path.stat().st_ino) for path in folder.glob("*.nc")}


def catalogue(path):
    return [json.loads(line) for line in path.read_text("utf-8").splitlines()]


def test_local_processes_give_the_same_files_and_namesakes_do_not_collide(archive, tmp_path):
    assert run("decode", archive, "-o", tmp_path / "one").exit_code == 0
    assert run("decode", archive, "-o", tmp_path / "two", "--jobs", 2).exit_code == 0
    assert files(tmp_path / "one") == files(tmp_path / "two")
    entries = catalogue(tmp_path / "one/catalogue.jsonl")
    assert sorted(entry["label"] for entry in entries) == ["a_reel.tap", "b_reel.tap", "msu"]
    assert sorted(each["output"] for entry in entries for each in entry["datasets"]) == sorted(
        stamps(tmp_path / "one")
    )


@pytest.mark.parametrize("command", ["info", "verify", "decode"])
def test_an_unreadable_file_does_not_stop_the_rest_and_the_catalogue_tells_all(command, archive, tmp_path):
    (archive / "a/noise").write_bytes(bytes(range(1, 200)))
    output = ["-o", tmp_path / "out"] if command == "decode" else []
    result = run(
        command, archive, tmp_path / "missing", *output, "--catalogue", tmp_path / "list.jsonl", "--jobs", 2
    )
    assert result.exit_code == 1
    assert (
        command == "decode"
        or "5 inputs: 3 done, 0 skipped as finished, 1 failed, 1 not a tape" in result.stdout
    )
    entries = {entry["input"]: entry for entry in catalogue(tmp_path / "list.jsonl")}
    assert "no data format" in entries[str(archive / "a/noise")]["error"]
    reel = entries[str(archive / "b/reel.tap")]
    assert reel["file_sha256"] == hashlib.sha256((archive / "b/reel.tap").read_bytes()).hexdigest()
    assert reel["sha256"] == run_json("verify", archive / "b/reel.tap")["sha256"]
    times = [orbit.time.values for orbit in tapeio.decode(archive / "b/reel.tap", variables=["time"])]
    assert (reel["start_time"], reel["end_time"]) == tuple(
        f"{time.astype('datetime64[ms]')}Z" for time in (times[0][0], times[-1][-1])
    )
    assert reel["formats"] == ["avhrr-pod"]


def test_a_rerun_does_only_what_is_unfinished(archive, tmp_path):
    out = tmp_path / "out"
    run("decode", archive, "-o", out)
    before, whole = stamps(out), files(out)
    assert run_json("decode", archive, "-o", out)["summary"]["skipped"] == 3
    lost = min(before)
    (out / lost).unlink()
    summary = run_json("decode", archive, "-o", out)["summary"]
    assert (summary["done"], summary["skipped"], files(out)) == (1, 2, whole)
    assert {name for name, stamp in stamps(out).items() if stamp != before[name]} == {lost}


def test_a_run_killed_while_it_wrote_the_catalogue_goes_on(archive, tmp_path):
    out = tmp_path / "out"
    run("decode", archive, "-o", out)
    whole = files(out)
    (out / "catalogue.jsonl").write_bytes(whole["catalogue.jsonl"][:-100])
    assert run_json("decode", archive, "-o", out)["summary"]["done"] == 1
    assert files(out) == whole


def test_other_settings_are_not_taken_for_finished_and_replace_nothing_unasked(archive, tmp_path):
    out = tmp_path / "out"
    run("decode", archive, "-o", out)
    before = stamps(out)
    refusal = run("decode", archive, "-o", out, "--compress")
    assert (refusal.exit_code, stamps(out)) == (2, before)
    assert "--force" in refusal.stderr
    assert run("decode", archive, "-o", out, "--compress", "--force").exit_code == 0
    assert stamps(out).keys() == before.keys()


def test_a_changed_input_is_not_skipped(archive, tmp_path):
    arguments = ("verify", archive, "--catalogue", archive / "list.txt")
    run(*arguments)
    with open(archive / "b/reel.tap", "r+b") as file:
        file.write(b"\x01")
    assert run_json(*arguments)["summary"] == {
        "inputs": 3,
        "done": 1,
        "skipped": 2,
        "failed": 0,
        "with_errors": 1,
    }
    assert run(*arguments).exit_code == 1


@pytest.mark.parametrize(("nanoseconds", "skipped"), [(0, 1), (100, 0)])
def test_a_time_cut_to_the_100_ns_of_windows_is_no_change(nanoseconds, skipped, tmp_path):
    source = shutil.copy(FIXTURES / "msu.l1b", tmp_path)
    arguments = ("info", source, "--catalogue", tmp_path / "list.jsonl")
    os.utime(source, ns=(10**18 + 99,) * 2)
    run(*arguments)
    os.utime(source, ns=(10**18 + nanoseconds,) * 2)
    assert run_json(*arguments)["summary"]["skipped"] == skipped


def test_a_file_that_is_no_catalogue_is_left_alone(archive, tmp_path):
    (tmp_path / "notes.txt").write_text("my notes")
    assert run("info", archive, "--catalogue", tmp_path / "notes.txt").exit_code == 2
    assert (tmp_path / "notes.txt").read_text() == "my notes"


def test_labels_differ_and_earlier_ones_stay():
    paths = ["/x/a/b/Reel.tap", "/y/a/b/reel.tap", "/z/reel.aws", "/z/new.tap.gz", "/z/old.tap"]
    labels = distinct_labels(paths, {os.path.abspath("/z/old.tap"): "kept", "/gone/new.tap": "new"})
    assert len({label.casefold() for label in labels.values()} | {"new"}) == 6
    assert (labels["/z/old.tap"], labels["/z/reel.aws"]) == ("kept", "reel.aws")


def dying(tape):
    if tape.name.endswith("msu.l1b"):
        os._exit(9)
    return tapeio.info(tape)


def test_a_process_that_dies_costs_only_its_own_input():
    names = ["ssu.l1b", "msu.l1b", "hirs2.l1b", "tovs.tap"]
    entries = tapeio.run_many(dying, [FIXTURES / name for name in names], jobs=2)["inputs"]
    statuses = {os.path.basename(entry["input"]): entry["status"] for entry in entries}
    assert statuses == dict.fromkeys(names, "done") | {"msu.l1b": "failed"}


def test_variables_and_compression(tmp_path):
    reel = FIXTURES / "avhrr_gac.tap"
    (full, *_), (small, *_), (few, *_) = (
        run_json("decode", reel, "-o", tmp_path / name, *options)["outputs"]
        for name, options in {
            "a": [],
            "b": ["--compress"],
            "c": ["--variables", "counts, reflectance_1"],
        }.items()
    )
    assert os.path.getsize(small) < 0.8 * os.path.getsize(full)
    assert xarray.load_dataset(small).identical(xarray.load_dataset(full))
    assert set(xarray.load_dataset(few).data_vars) == {
        "counts",
        "reflectance_1",
        "from_bad_block",
        "doubt_flags",
    }
    refusal = run("decode", reel, "-o", tmp_path / "d", "--variables", "counts,count")
    assert refusal.exit_code == 2 and "no variable 'count'" in refusal.stderr
    assert not (tmp_path / "d").exists()


def test_version_1_of_the_catalogue_stays_readable(tmp_path):
    source = shutil.copy(FIXTURES / "msu.l1b", tmp_path / "msu")
    os.utime(source, ns=(10**18, 10**18))
    (tmp_path / "out").mkdir()
    (tmp_path / "out/old_0001.nc").write_bytes(b"CDF")
    (tmp_path / "out/catalogue.jsonl").write_text(
        f'{{"catalogue_version": 1, "input": {json.dumps(str(source))}, "command": "decode", "status": "done", '
        f'"label": "old", "size": {source.stat().st_size}, "modified_ns": {10**18}, "errors": 0, "warnings": 0, '
        '"datasets": [{"output": "old_0001.nc"}], "findings": [], "settings": {}}\n'
    )
    assert tapeio.run_many(tapeio.decode_to, source, tmp_path / "out")["summary"]["skipped"] == 1
    (tmp_path / "out/old_0001.nc").write_bytes(b"")
    assert tapeio.run_many(tapeio.decode_to, source, tmp_path / "out", force=True)["summary"]["done"] == 1
    assert not (tmp_path / "out/old_0001.nc").exists()
