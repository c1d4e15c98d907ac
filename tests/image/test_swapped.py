import pytest

import tapeio
from formats.archives import tar
from tests.support import FIXTURES, codes, run, run_json, shared


def swapped(block):
    return b"".join(block[at : at + 2][::-1] for at in range(0, len(block), 2))


def unpacked(path, folder):
    result = run_json("unpack", path, "-o", folder)
    files = {each.relative_to(folder): each.read_bytes() for each in folder.rglob("*") if each.is_file()}
    return files, codes(result["findings"])


@pytest.mark.parametrize(
    "name", ["labelled.aws", "archive_tar.tap", "archive_vms_backup.tap", "archive_cpio.tap"]
)
def test_a_swapped_tape_is_read_and_named_but_copied_as_stored(tmp_path, name):
    with tapeio.open(FIXTURES / name) as tape:
        items = [item if item is tapeio.TAPE_MARK else swapped(bytes(item)) for item in tape.items()]
    tapeio.write(path := tmp_path / "swapped.tap", items)
    right, found = unpacked(FIXTURES / name, tmp_path / "right")
    assert right and "swapped-bytes" not in found
    assert unpacked(path, tmp_path / "read") == (right, ["swapped-bytes", *found])
    for command in (["convert", path], ["repair", path, "-o"], ["merge", path, path, "-o"]):
        run(*command, tmp_path / "copy.tap", "--force")
        assert (tmp_path / "copy.tap").read_bytes() == path.read_bytes()
    assert run_json("verify", path)["ok"]
    assert run("compare", path, FIXTURES / name).exit_code == 1


@pytest.mark.parametrize("names", [["ZZcc", "other"], ["other", "ZZcc"]])
def test_a_swapped_tar_with_a_checksum_that_reads_the_same_both_ways(tmp_path, names):
    assert tar.write({"ZZcc": b"x"})[0][148:154] == b"006600"
    files = dict.fromkeys(names, b"x") | {"long": b"y" * 30_000}
    tapeio.write(path := tmp_path / "swapped.tap", [*map(swapped, tar.write(files)), tapeio.TAPE_MARK])
    read, found = unpacked(path, tmp_path / "out")
    assert ({str(name): data for name, data in read.items()}, found) == (files, ["swapped-bytes"])


def test_the_known_swapped_tar(tmp_path):
    files, found = unpacked(shared("data/faults/records/swapped_tar.tap"), tmp_path / "out")
    assert ({path.name: len(data) for path, data in files.items()}, found) == (
        {"one.txt": 1100, "two.txt": 18_000},
        ["swapped-bytes"],
    )
