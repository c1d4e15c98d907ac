"""Archives within members and tape files, printing one file, and bags."""

import base64
import bz2
import gzip
import hashlib
import json
import lzma

import bagit
import numpy as np
import pytest

import tapeio
from formats.archives import cpio
from tapeio.archives import contents, within
from tests.archives.tapes import bare_tar, entry, tree, unpack_blocks
from tests.support import FIXTURES, codes, run, run_json, shared

TEXT = b"one\n" * 500
INNER = entry("d/a", TEXT) + bytes(1024)
# INNER, as the ncompress package gives it.
COMPRESSED = base64.b85decode(
    "ADxh7UW5Tau%N+%2oow?$grWqhX`RvgkggQ4FD4}V$3LUBgYvxWWeyqapFcBGH%oW0AeJ>moQ_>oLOfMoiK7hfSAd%r_Y~2g9;r="
    "^x+#fWfUAux>PArr%azVohr3z)T>alQpLJet5vUDzjhrfwrtq5VAGOCyH>4Pw`||Goh!F)+`Dk|(#5-1uU)@<|Mnd$xNzXZfD;o&"
    "yjZbe$BZ90o-Da?<jasVQ^vemvt`emKX)E2x^(E%pi`4Zy;`+t*Q{T+o-Mm}?Ax$&)5g79w{73NfA=j)ytwh>$dfBy&b+zv=g^}|"
    "pH98H_3PNPYu{cS"
)
PACKED = {
    "plain": INNER,
    "gzip": gzip.compress(INNER),
    "bzip2": bz2.compress(INNER),
    "xz": lzma.compress(INNER),
    "compress": COMPRESSED,
}


@pytest.mark.parametrize("name", PACKED)
def test_an_archive_in_a_member_is_unpacked_beside_it(name, tmp_path):
    result = tapeio.unpack(bare_tar(entry("x", PACKED[name])), tmp_path)
    assert tree(tmp_path) == {"x": PACKED[name], "x.unpacked/d/a": TEXT} and not result["findings"]


@pytest.mark.parametrize("fill", [b"", bytes(4), bytes(8), bytes(5000), b"\x40" * 900], ids=len)
@pytest.mark.parametrize("name", list(PACKED)[1:])
def test_what_fills_a_compressed_tape_files_last_block_is_no_damage(name, fill, tmp_path):
    result, files = unpack_blocks(tmp_path, [PACKED[name] + fill])
    assert files["d/a"] == TEXT and not result.findings.has_errors


@pytest.mark.parametrize("compress", [gzip.compress, lzma.compress])
def test_a_cut_compressed_tape_file_gives_the_files_before_the_cut(compress, tmp_path):
    noise = b"".join(hashlib.sha256(b"%d" % n).digest() for n in range(1000))
    packed = compress(entry("a", TEXT) + entry("b", noise) + bytes(1024))
    result, files = unpack_blocks(tmp_path, [packed[:20_000]])
    assert files["a"] == TEXT and noise.startswith(files["b"]) and len(files["b"]) > 19_000
    assert [file["name"] for file in result.files if file["damaged"]] == ["b"]


def test_damage_in_compress_costs_nothing_that_came_before_it(tmp_path):
    result, files = unpack_blocks(tmp_path, [COMPRESSED[:-20] + b"\xff" * 20])
    assert files["d/a"] == TEXT and "compression-damaged" in codes(result.findings, "error")


def test_depth_and_size_are_bounded(monkeypatch):
    packed = INNER
    for _ in range(within.MAX_DEPTH):
        packed = entry("x", packed) + bytes(1024)
    assert tapeio.unpack(bare_tar(packed)).files[-1]["name"] == "d/a"
    deeper = tapeio.unpack(bare_tar(entry("x", packed)))
    assert codes(deeper.findings) == ["left-packed"] and deeper.files[-1]["size"] == len(INNER)

    monkeypatch.setattr(within, "GROWTH_ALLOWANCE_BYTES", 0)
    large = tapeio.unpack(bare_tar(entry("x", bz2.compress(entry("zeros", bytes(10**6))))))
    assert codes(large.findings) == ["left-packed"] and len(large.files) == 1


def test_a_tar_that_holds_one_image_is_an_archive(tmp_path):
    image = (FIXTURES / "archive_dos11.tap").read_bytes()
    (tmp_path / "a.tgz").write_bytes(gzip.compress(bare_tar(entry("reel.tap", image)).read()))
    tapeio.unpack(tmp_path / "a.tgz", tmp_path / "out")
    assert tree(tmp_path / "out") == {"reel.tap": image}


def test_list_and_only_work_past_the_limit_on_files(tmp_path, monkeypatch):
    monkeypatch.setattr(contents, "MAX_FILES", 3)
    (path := tmp_path / "a.tar").write_bytes(bare_tar(*map(entry, "abcd"), entry("x", PACKED["xz"])).read())
    assert run_json("unpack", path, "--list")["files"][-1]["sha256"] == hashlib.sha256(TEXT).hexdigest()
    assert run("unpack", path, "--only", "d/a", "-o", "-").stdout_bytes == TEXT
    tapeio.unpack(path, tmp_path / "out", only="d/a")
    assert tree(tmp_path / "out") == {"x.unpacked/d/a": TEXT}


@pytest.mark.parametrize("name", sorted(path.name for path in FIXTURES.glob("archive_*.tap")))
def test_a_bag_holds_both_forms_and_their_listing(name, tmp_path):
    image, bag = FIXTURES / name, tmp_path / "bag"
    tapeio.unpack(image, bag, bag=True)
    tapeio.unpack(image, tmp_path / "stored")
    assert bagit.Bag(str(bag)).is_valid() and tree(bag / "data/stored") == tree(tmp_path / "stored")
    listing = json.loads((bag / "data/listing.json").read_text("utf-8"))
    assert listing["images"][0]["file_sha256"] == hashlib.sha256(image.read_bytes()).hexdigest()
    assert listing["tapeio"] == tapeio.__version__ and any(file["text"] for file in listing["files"])
    for file in listing["files"]:
        stored = (bag / (file["stored"] or file["path"])).read_bytes()
        assert file["sha256"] == hashlib.sha256(stored).hexdigest() and (bag / file["path"]).exists()
        assert file["file"] >= 1 and file["block"] >= 1 and not file["damaged"]


def test_a_report_names_the_files_and_the_save_sets_owner(tmp_path):
    tapeio.report(shared("data/archives/vms_backup_imppat.tap.gz"), tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "KITINSTAL.COM;1" in page and "CMADDEN" in page


def test_one_finding_serves_for_the_files_of_a_renamed_folder():
    result = tapeio.unpack(bare_tar(entry("a*/b"), entry("a*/c"), entry("a*/d?")))
    assert [finding["action"] for finding in result["findings"]] == ["its path is a_/b", "its path is a_/d_"]


def test_printing_a_link_says_why_nothing_comes():
    result = run(
        "unpack", "-", "--only", "b", "-o", "-", input=bare_tar(entry("b", type=b"2", linkname="a")).read()
    )
    assert not result.stdout and "b is a link to a" in result.stderr


def test_a_swapped_binary_cpio_is_known_behind_a_long_first_file(tmp_path):
    files = {"long": TEXT * 200, "odd": TEXT}
    form = next(form for form in cpio.CPIO_MAGICS.values() if "little" in form)
    blocks = [np.frombuffer(each, "u2").byteswap().tobytes() for each in cpio.write(files, form)]
    result, unpacked = unpack_blocks(tmp_path, blocks)
    assert unpacked == files and codes(result.findings) == ["swapped-bytes"]
