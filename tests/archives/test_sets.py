"""A folder of images, some of which are the reels of one set."""

import json
import os

import pytest

import tapeio
from fixtures.makers import backups as made
from fixtures.makers.archives import unlabelled
from formats.archives import cpio, cpv, magsav, tar, unix_dump
from tapeio.archives.sets import reel_sets
from tests.archives.tapes import tree
from tests.formats.archives.test_backups import ASCII, EBCDIC, TEXTS, complaints, reels, texts_of
from tests.support import FIXTURES, run, shared


def in_three(blocks):
    third = len(blocks) // 3
    return [unlabelled(part) for part in (blocks[:third], blocks[third : 2 * third], blocks[2 * third :])]


def cpv_reels(cut):
    files = cpv.write(EBCDIC)
    label, data = files[7:9]  # of the third file
    end = [[cpv.EOV + bytes(8)], [cpv.EOR + bytes(8)]]
    return [unlabelled(*files[:8], data[:cut], *end), unlabelled(files[0], label, data[cut:], *files[9:])]


def magsav_reels(cut):
    (header,), blocks = magsav.write_old(made.prime_files(TEXTS, "OCEAN"))
    return [unlabelled([header], blocks[:cut]), unlabelled([header[:17] + b"\2" + header[18:]], blocks[cut:])]


SETS = {
    "cpio": in_three(cpio.write(ASCII, "odc", 1024)),
    "tar": in_three(tar.write(ASCII)),
    "dump": [*map(unlabelled, unix_dump.write(ASCII, block=2, reel=9))],
    "drb": in_three(magsav.write_drb(made.prime_files(TEXTS, "<DISK>OCEAN"))),
    **{f"cpv {cut}": cpv_reels(cut) for cut in (1, 4)},
    **{f"magsav {cut}": magsav_reels(cut) for cut in (2, 7, 9)},
}


@pytest.mark.parametrize("name", SETS)
def test_a_set_is_joined_whether_named_or_found(name, tmp_path):
    (box := tmp_path / "box").mkdir()
    paths = reels(box, *SETS[name])
    result, texts = texts_of(paths, tmp_path / "named")
    assert texts == list(ASCII.values()) and not complaints(result) and len(result.archives) == 1
    assert complaints(tapeio.unpack(paths[0]))

    (box / "0.txt").write_text("The label on the first reel says OCEAN.\n")
    (box / "9.tap").write_bytes((FIXTURES / "archive_tar.tap").read_bytes())
    first, _, other = tapeio.run_many(tapeio.unpack, box, tmp_path / "found", text=True)["inputs"]
    assert [reel["input"] for reel in first["later_reels"]] == [*map(str, paths[1:])]
    assert tree(tmp_path / "found" / first["label"]) == tree(tmp_path / "named")
    assert other["errors"] == 0 and "later_reels" not in other


def test_a_cpv_file_whose_next_reel_is_another_is_damaged(tmp_path):
    result = tapeio.unpack(reels(tmp_path, cpv_reels(2)[0], unlabelled(*cpv.write({"X": [b"\xc1"]}))))
    assert [file["name"] for file in result.files if file["damaged"]] == ["CCC.TXT"]


def test_jobs_change_nothing_and_a_rerun_notices_a_later_reel(tmp_path):
    (box := tmp_path / "box").mkdir()
    for pair in ("backup10", "dumper", "tar_label", "tar_pax"):
        for name in (f"{pair}_reel1.tap", f"{pair}_reel2.tap"):
            (box / name).write_bytes(shared(f"data/faults/variants/{name}").read_bytes())

    def summary(folder, *options):
        return json.loads(run("unpack", box, "-o", tmp_path / folder, "--json", *options).stdout)["summary"]

    assert summary("one") == summary("two", "--jobs", 2)
    one, two = ({**tree(tmp_path / folder), "catalogue.jsonl": b""} for folder in ("one", "two"))
    assert one == two and len(one["tar_pax_reel1/big.txt"]) == 40_500
    assert summary("one").items() >= {"inputs": 4, "skipped": 4, "with_errors": 0}.items()
    os.utime(box / "dumper_reel2.tap", (1, 1))
    assert summary("one").items() >= {"done": 1, "skipped": 3}.items()
    assert summary("apart", "--each").items() >= {"inputs": 8, "with_errors": 8}.items()


def test_no_two_real_tapes_are_taken_for_a_set():
    paths = sorted(str(path) for path in [*shared("data/tapes").iterdir(), *FIXTURES.glob("archive_*")])
    assert not [*reel_sets(paths, tapeio.open), *reel_sets(paths[::-1], tapeio.open)]


def test_a_second_reading_of_a_magsav_reel_is_not_run_into_a_file(tmp_path):
    first, second = magsav_reels(7)
    result = tapeio.unpack(reels(tmp_path, first, [*second[:4], *second[-2:]], second))
    assert next(file for file in result.files if "CCC" in file["name"])["damaged"]


@pytest.mark.parametrize("command", [tapeio.info, tapeio.verify])
@pytest.mark.parametrize("name", SETS)
def test_a_whole_set_passes_until_a_reel_goes_and_again_when_it_is_back(name, command, tmp_path):
    (box := tmp_path / "box").mkdir()
    paths = reels(box, *SETS[name])

    def entries():
        return tapeio.run_many(command, box, jobs=1, catalogue=tmp_path / "c.jsonl")["inputs"]

    for gone in (paths[0], paths[-1]):
        for entry in entries():
            assert (entry["errors"], entry["warnings"], entry["findings"]) == (0, 0, [])
            assert entry.get("ok", True) and all(entry.get("checks", {}).values())
        gone.rename(tmp_path / "away")
        assert any(entry["errors"] for entry in entries())
        (tmp_path / "away").rename(gone)
    assert run(command.__name__, box).exit_code == 0


def test_verify_names_the_same_damaged_files_in_a_set_as_unpack(tmp_path):
    blocks = cpio.write(ASCII, "odc", 1024)
    paths = reels(tmp_path, *in_three(blocks[:-2]))
    damaged = {file["name"] for file in tapeio.unpack(paths).files if file["damaged"]}
    entries = tapeio.run_many(tapeio.verify, tmp_path, jobs=1)["inputs"]
    named = [
        each["message"] for entry in entries for each in entry["findings"] if each["code"] == "file-damaged"
    ]
    assert damaged and {message.partition(":")[0] for message in named} == damaged
    assert not all(entry["ok"] for entry in entries)


def test_sound_tapes_are_not_searched_for_sets(tmp_path, monkeypatch):
    monkeypatch.setattr("tapeio.batch.rejudging.reel_groups", None)
    reels(tmp_path, *[unlabelled(tar.write(ASCII))] * 2)
    assert tapeio.run_many(tapeio.verify, tmp_path, jobs=1)["summary"]["done"] == 2
