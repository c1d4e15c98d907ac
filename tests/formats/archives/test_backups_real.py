"""Dump, cpio, CP-V, NETDATA, IEHMOVE, MAGSAV and ITS DUMP against real tapes and other programs."""

import io
import json
import os
import subprocess
from functools import cache

import pytest

import tapeio
from fixtures.makers import backups
from fixtures.makers.archives import unlabelled
from formats.archives import unix_dump
from tapeio import TAPE_MARK, Record, TapeError
from tapeio.archives import Findings
from tapeio.archives.contents import find_archives, installed
from tests.archives.tapes import tree
from tests.containers.made_up import SEEDS, made_up_tape
from tests.support import codes, need_tool, run_json, shared

# Each tape, and what is wrong with it.
TAPES = {
    "archives/cpv_assembler.tap.xz": set(),
    "archives/cpv_pascal.tap.xz": set(),
    "tapes/sigma_81b0_odd.tap": set(),
    "archives/cpv_damaged.tap.xz": {"PASCLIB:S"},
    "archives/dump_unix_v7.tap.xz": set(),
    "archives/dump_43bsd_root.gz": set(),
    "archives/dump_gould_reel2.tap.xz": set(),
    "archives/magsav_old.tap.xz": set(),
    "archives/magsav_drb.tap.xz": set(),
    "faults/real/iehmove_snobol.aws.gz": set(),
    "tapes/xmi_test_tape.aws": set(),
    "archives/its_dump.tap.xz": set(),
}


@cache
def truths():
    return {
        each["image"]: each for each in json.loads(shared("data/archives/backups_truth.json").read_text())
    }


def own_files(result, format):
    return [file for file in result.files if file["format"] == format and file["kind"] == "file"]


@pytest.mark.parametrize("image", TAPES)
def test_a_real_tape_gives_its_count_and_samples(image, tmp_path):
    truth, path = truths()[image], shared(f"data/{image}")
    listed = tapeio.unpack(path)
    files = own_files(listed, truth["format"])
    assert len(files) == truth["files"]
    assert {file["name"] for file in files if file["damaged"]} == TAPES[image]
    if not TAPES[image] and "reel2" not in image:
        assert not {"archive-damaged", "archive-end-missing", "file-damaged"} & set(codes(listed.findings))
    names = [sample["name"] for sample in truth["samples"]]
    result = tapeio.unpack(path, tmp_path, only=names, text=True)
    for sample in truth["samples"]:
        file = next(file for file in own_files(result, truth["format"]) if file["name"] == sample["name"])
        lines = (tmp_path / file["path"]).read_bytes().decode().removesuffix("\n").split("\n")
        assert len(lines) == sample["lines"]
        assert next(filter(str.strip, lines)).split() == sample["first_line"].split()


@pytest.mark.parametrize(
    "image",
    [image for image in TAPES if "cpv" in image or "magsav" in image or "its" in image or "sigma" in image],
)
def test_a_real_tape_copied_to_one_disk_file_gives_the_same_files(image, tmp_path):
    path, format = shared(f"data/{image}"), truths()[image]["format"]
    with tapeio.open(path) as tape:
        blocks = [block for block in tape.blocks if "drb" not in image or block.file == 2]
        (tmp_path / "loose").write_bytes(b"".join(blocks))
    loose, taped = (own_files(tapeio.unpack(each), format) for each in (tmp_path / "loose", path))
    assert [(file["name"], file["damaged"] or file["sha256"]) for file in loose] == [
        (file["name"], file["damaged"] or file["sha256"]) for file in taped
    ]


def test_a_lone_later_reel_is_reported_by_verify_and_unpack():
    path = shared("data/archives/dump_gould_reel2.tap.xz")
    for command in (["verify"], ["unpack", "--list"]):
        assert "starts-on-another-reel" in str(run_json(*command, path))


def test_no_other_real_tape_is_claimed():
    claims = set()
    for path in shared("data").rglob("*"):
        image = path.relative_to(shared("data")).as_posix()
        if (
            path.is_file()
            and image not in TAPES
            and "xmi_test_tape" not in image
            and path.stat().st_size < 3 << 20
        ):
            try:
                with tapeio.open(path) as tape:
                    found = find_archives([tape], Findings())[0]
            except TapeError:
                continue
            claims |= {(image, archive.name) for archive in found if archive.name in backups.TAPES}
    # Both are copies of the tape in sigma_81b0_odd.tap.
    assert claims <= {
        ("faults/images/cut.tpc", "cpv-labelled"),
        ("tapes/derived_sigma_81b0.tpc", "cpv-labelled"),
    }


def test_no_made_up_tape_is_claimed():
    formats = [installed()[name] for name in backups.TAPES]
    for seed in range(SEEDS):
        blocks = [Record(item) for item in made_up_tape(seed) if item is not TAPE_MARK]
        for at in range(len(blocks)):
            for opening in (
                blocks[at : at + 16],
                [blocks[at]],
                [Record(blocks[at], True), *blocks[at + 1 : at + 16]],
            ):
                assert not any(format.bid(opening) for format in formats), seed


@pytest.fixture
def source(tmp_path):
    folder = tmp_path / "source"
    (folder / "deep" / "er").mkdir(parents=True)
    for name, content in {
        "a": b"odd",
        "empty": b"",
        "deep/er/é": bytes(range(256)) * 99,
        "deep/b": b"x\n",
    }.items():
        (folder / name).write_bytes(content)
        os.link(folder / name, folder / f"{name}.link")
    (folder / "alone").write_bytes(b"070707" * 999)
    (folder / "to_a").symlink_to("a")
    (folder / "a").chmod(0o750)
    return folder


def gnu_cpio(folder, form):
    names = "".join(f"{path.relative_to(folder)}\n" for path in sorted(folder.rglob("*")))
    command = [need_tool("cpio"), "-o", "-H", form]
    return subprocess.run(command, input=names.encode(), cwd=folder, capture_output=True, check=True).stdout


@pytest.mark.parametrize("on_tape", [False, True])
@pytest.mark.parametrize("form", ["bin", "odc", "newc", "crc", "hpbin", "hpodc"])
def test_what_gnu_cpio_writes_comes_back_equal(form, on_tape, source, tmp_path):
    data, out = gnu_cpio(source, form), tmp_path / "out"
    if on_tape:
        tapeio.write(
            tmp_path / "t.tap", unlabelled([data[at : at + 512] for at in range(0, len(data), 512)]), "simh"
        )
    result = tapeio.unpack(tmp_path / "t.tap" if on_tape else io.BytesIO(data), out)
    assert codes(result.findings, "error") == codes(result.findings, "warning") == []
    assert tree(out) == tree(source)
    assert os.readlink(out / "to_a") == "a"
    assert (out / "a").samefile(out / "a.link")
    assert (out / "a").stat().st_mode & 0o777 == 0o750
    assert (out / "a").stat().st_mtime == int((source / "a").stat().st_mtime)


def test_a_name_whose_linked_data_is_lost_is_damaged(source):
    data = gnu_cpio(source, "newc")
    result = tapeio.unpack(io.BytesIO(data[: data.index(b"odd") - 60]))
    assert [file["damaged"] for file in result.files if file["name"] in ("a", "a.link")] == [True]


@pytest.mark.parametrize("form", ["BSD, little-endian", "BSD, big-endian"])
def test_restore_reads_the_dumps_that_we_write(form, tmp_path):
    files = {"a": b"tide\n" * 50_000, "b": b"x" + bytes(5000) + b"y", "c": b""}
    (tmp_path / "dump").write_bytes(b"".join(unix_dump.write(files, form)[0]))
    (tmp_path / "out").mkdir()
    command = [need_tool("restore"), "-r", "-f", "../dump"]
    subprocess.run(command, cwd=tmp_path / "out", input=b"", capture_output=True, timeout=30)
    assert {name: tree(tmp_path / "out").get(name) for name in files} == files
