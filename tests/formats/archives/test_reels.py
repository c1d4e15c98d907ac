"""Sets of reels: joined when all are given, and honest about what is lacking when they are not."""

import random
import subprocess
import tarfile

import pytest

import tapeio
from fixtures.makers.archives import unlabelled
from formats.archives import tar, vms_backup
from tapeio.archives.sets import reel_sets
from tests.archives.tapes import tree
from tests.records import tapes
from tests.support import codes, need_tool, shared

SIZES = {"a": 9000, "b" * 120: 700, "c": 45_000, "d": 0, "e": 10_240, "f" * 110: 21_001, "g": 3}
FILES = {name: random.Random(size).randbytes(size) for name, size in SIZES.items()}


def unpacked(folder, reels):
    """The result of unpacking reels, each given as its blocks; and the bytes of the files that it calls sound."""
    paths = [folder / f"{number}.tap" for number in range(len(reels))]
    for path, blocks in zip(paths, reels, strict=True):
        tapeio.write(path, unlabelled(blocks), "simh", force=True)
    result = tapeio.unpack(paths, folder / "out", force=True)
    sound = [file for file in result.files if file["kind"] == "file" and not file["damaged"]]
    return result, {file["name"]: (folder / "out" / file["path"]).read_bytes() for file in sound}


def in_blocks(data, size):
    return [data[at : at + size] for at in range(0, len(data), size)]


def gnu_volumes(folder, options, kilobytes):
    (folder / "in").mkdir()
    for name, content in FILES.items():
        (folder / "in" / name).write_bytes(content)
    paths = [folder / f"{number}.tar" for number in range(60)]
    command = [
        need_tool("tar"),
        "-cM",
        "-b4",
        f"-L{kilobytes}",
        *options.split(),
        *(f"-f{path}" for path in paths),
    ]
    subprocess.run(
        [*command, "-C", folder / "in", *FILES], check=True, stdin=subprocess.DEVNULL, capture_output=True
    )
    return [path for path in paths if path.exists()]


@pytest.mark.parametrize("kilobytes", [8, 10, 12, 14, 20, 30])
@pytest.mark.parametrize("options", ["-Hgnu", "-Holdgnu -VSET", "-Hpax", "-Hpax -VSET"])
def test_the_volumes_of_gnu_tar_are_joined(options, kilobytes, tmp_path):
    volumes = gnu_volumes(tmp_path, options, kilobytes)
    result, files = unpacked(tmp_path, [in_blocks(path.read_bytes(), 2048) for path in volumes])
    assert len(volumes) > 2 and files == FILES and not result.findings
    result = tapeio.unpack(volumes, tmp_path / "from disk")
    assert tree(tmp_path / "from disk") == FILES and not result.findings.has_errors


@pytest.mark.parametrize("options", ["-Hgnu", "-Hgnu -VSET", "-Hpax", "-Hpax -VSET", "plain"])
def test_a_missing_reel_of_a_tar_is_not_closed_over(options, tmp_path):
    if options == "plain":
        reels = in_blocks(tar.write(FILES, tarfile.GNU_FORMAT, 2048), 6)
    else:
        reels = [in_blocks(path.read_bytes(), 2048) for path in gnu_volumes(tmp_path, options, 14)]
    for lost in range(1, len(reels) - 1):
        result, files = unpacked(tmp_path, reels[:lost] + reels[lost + 1 :])
        assert all(data in FILES.values() for data in files.values()), lost
        assert codes(result.findings).count("reel-missing") <= 1
        # Without labels, nothing shows the loss of a reel that held only whole files.
        assert result.findings.has_errors or ("-V" not in options and len(files) == len(result.files)), lost
        assert all(data in FILES.values() for data in unpacked(tmp_path, [reels[lost]])[1].values()), lost


def test_the_volumes_of_gnu_tar_under_ansi_labels(tmp_path):
    volumes = gnu_volumes(tmp_path, "-Hgnu", 30)
    reels = []
    for number, path in enumerate(volumes, 1):
        labels = {"end": "EOF" if path is volumes[-1] else "EOV", "form": "F0204802048", "attribute": " "}
        items = tapes.labelled(in_blocks(path.read_bytes(), 2048), reel=number, **labels)
        reels.append(tapes.saved(path.with_suffix(".tap"), items))
    result = tapeio.unpack(reels, tmp_path / "out")
    assert {file["name"]: (tmp_path / "out" / file["path"]).read_bytes() for file in result.files} == FILES
    assert not result.findings
    assert [*reel_sets(map(str, reels), tapeio.open)] == [[*map(str, reels)]]


@pytest.mark.parametrize("blocks_a_reel", [3, 5, 7, 11, 20, 44])
def test_a_plain_tar_runs_on(blocks_a_reel, tmp_path):
    result, files = unpacked(tmp_path, in_blocks(tar.write(FILES, tarfile.GNU_FORMAT, 2048), blocks_a_reel))
    assert files == FILES and not result.findings


def test_a_lone_later_reel_of_a_plain_tar(tmp_path):
    result, files = unpacked(tmp_path, [tar.write({"c": FILES["c"], "a": FILES["a"]})[2:]])
    assert files == {"a": FILES["a"]} and result.files[0]["kind"] == "fragment" and result.findings.has_errors


@pytest.mark.parametrize("kept", [None, 2], ids=["whole", "cut"])
@pytest.mark.parametrize(
    "write", [lambda files: tar.write(files, block=2048), vms_backup.write], ids=["tar", "vms"]
)
def test_unrelated_reels_stay_apart(write, kept, tmp_path):
    result, files = unpacked(tmp_path, [write({"A": b"a" * 9000})[:kept], write({"B": b"b" * 9000})])
    assert len(result.archives) == 2 and list(files) == ["A", "B"][bool(kept) :]


def real_blocks(image, file):
    with tapeio.open(shared(f"data/{image}")) as tape:
        return [bytes(block) for block in tape.files[file].blocks]


@pytest.mark.parametrize("image", ["faults/real/tops10_bcpl.tap.gz", "archives/tops20_dumper_third.tap.gz"])
def test_real_pdp10_records_run_on_over_three_reels(image, tmp_path):
    blocks = real_blocks(image, 0)
    whole = unpacked(tmp_path, [blocks])[1]
    result, files = unpacked(tmp_path, [blocks[:30], blocks[30:61], blocks[61:]])
    assert files == whole and not result.findings
    assert len(unpacked(tmp_path, [blocks, blocks])[0].files) == 2 * len(whole)


@pytest.mark.parametrize("form", ["gnu", "pax"])
def test_a_sparse_file_over_several_volumes(form, tmp_path):
    (tmp_path / "in").mkdir()
    with open(tmp_path / "in" / "holes", "wb") as file:
        for number in range(1, 12):
            file.seek(number * 40_000)
            file.write(b"piece %d" % number * 500)
    paths = [tmp_path / f"{number}.tar" for number in range(20)]
    command = [need_tool("tar"), "-cMS", "-L20", f"-H{form}", *(f"-f{path}" for path in paths)]
    subprocess.run([*command, "-C", tmp_path / "in", "holes"], check=True, stdin=subprocess.DEVNULL)
    result, files = unpacked(
        tmp_path, [in_blocks(path.read_bytes(), 10240) for path in paths if path.exists()]
    )
    assert paths[2].exists() and files == tree(tmp_path / "in") and not result.findings


def test_a_real_save_set_parted_at_each_block(tmp_path):
    blocks = real_blocks("archives/vms_backup_imppat.tap.gz", 1)
    whole = unpacked(tmp_path, [blocks])[1]
    for at in range(2, len(blocks) - 1):
        result, files = unpacked(tmp_path, [blocks[:at], blocks[at:]])
        assert files == whole and not result.findings
        result, files = unpacked(tmp_path, [blocks[at:]])
        assert files.items() < whole.items() and "the save set lacks its blocks 1 to" in str(
            list(result.findings)
        )


@pytest.mark.parametrize(
    ("pair", "sizes"),
    [
        ("variants/tar_gnu_reel", [260, 40500, 260]),
        ("variants/tar_label_reel", [260, 40500, 260]),
        ("variants/tar_pax_reel", [260, 40500, 260]),
        ("records/volume", [6, 30720, 5]),
        ("variants/dumper_reel", [10240]),
        ("variants/backup10_reel", [5120]),
    ],
)
def test_two_reels_together_and_alone(pair, sizes):
    first, second = (shared(f"data/faults/{pair}{number}.tap") for number in (1, 2))
    both, later = tapeio.unpack([first, second]), tapeio.unpack(second)
    assert [file["size"] for file in both.files] == sizes and not both.findings
    assert [file["name"] for file in later.files] == [file["name"] for file in both.files][-2:]
    assert [file["damaged"] for file in later.files] == [True, False][: len(sizes)]
    assert sorted(codes(later.findings)) == ["file-damaged", "starts-on-another-reel"]
    assert tapeio.unpack(first).files[-1]["damaged"]
