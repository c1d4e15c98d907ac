"""Names, links, limits and text, shown on tars that we make to be awkward."""

import io
import os
import tarfile

import pytest

import tapeio
from formats.archives import tops20
from formats.archives.words import ONES, from_core_dump, to_core_dump
from tapeio.archives import contents, plain_text
from tapeio.archives.text import write_text
from tests.archives.tapes import bare_tar, entry, tree, unpack_blocks
from tests.support import codes
from tests.unix import needs_links

AWKWARD = [
    "../up", "a/../../../up", "/root", "C:\\boot", "..\\up", "..", ".", "same", "same", "SAME", "~2/same", "same/inner",
    "Dir/x", "dir/x", "con", "NUL.txt", "a:b", "a?b", "dot.", "dot ", "\x1b[2J", "caf\xe9", "cafe\u0301",
    "x" * 999, "x" * 1000, "deep/" * 2000 + "end", ".tapeio-00000000.partial/lock",
]  # fmt: skip


def test_every_name_is_kept_apart_inside_the_folder(tmp_path):
    out = tmp_path / "a" / "b" / "out"
    result = tapeio.unpack(bare_tar(*(entry(name, b"%d" % n) for n, name in enumerate(AWKWARD))), out)
    assert [file["name"] for file in result.files] == AWKWARD
    paths = [file["path"] for file in result.files]
    assert tree(tmp_path) == {f"a/b/out/{path}": b"%d" % n for n, path in enumerate(paths)}
    assert len({path.casefold() for path in paths}) == len(paths)
    assert paths[7:10] == ["~2/same", "same", "~3/SAME"]
    for part in {part for path in paths for part in path.split("/")}:
        assert part.isprintable() and not set(part) & set('<>:"\\|?*') and part[-1] not in ". "
        assert part.split(".")[0].upper() not in ("CON", "NUL")
    assert set(codes(result.findings)) == {"name-changed"}


@needs_links
def test_links_lead_only_to_what_was_written_and_nothing_special_is_made(tmp_path):
    out, outside = tmp_path / "out", tmp_path / "outside"
    outside.mkdir()
    archive = bare_tar(
        entry("bin/program", b"code", mode=0o6755, mtime=86400),
        entry("hard", type=tarfile.LNKTYPE, linkname="bin/program"),
        entry("lib/soft", type=tarfile.SYMTYPE, linkname="../bin/program"),
        entry("away", type=tarfile.SYMTYPE, linkname=str(outside)),
        entry("away/file", b"data"),
        entry("up", type=tarfile.SYMTYPE, linkname="../outside"),
        entry("device", type=tarfile.CHRTYPE),
        entry("pipe", type=tarfile.FIFOTYPE),
        entry("empty", type=tarfile.DIRTYPE, mtime=86400),
    )
    result = tapeio.unpack(archive, out)
    assert tree(out) == {
        "bin/program": b"code",
        "hard": b"code",
        "lib/soft": b"code",
        "~2/away/file": b"data",
    }
    assert sorted(os.listdir(out)) == ["bin", "empty", "hard", "lib", "~2"] and not os.listdir(outside)
    assert (out / "bin/program").stat().st_mode & 0o7100 == 0o100
    assert (out / "bin/program").stat().st_mtime == (out / "empty").stat().st_mtime == 86400
    assert codes(result.findings).count("file-not-made") == 4


@needs_links
def test_nothing_is_replaced_without_force_or_written_through_a_link(tmp_path):
    entries, out = (entry("new", b"1"), entry("d/old", b"2")), tmp_path / "out"
    (out / "d").mkdir(parents=True)
    (out / "d/old").write_bytes(b"mine")
    with pytest.raises(tapeio.TapeError, match="--force"):
        tapeio.unpack(bare_tar(*entries), out)
    assert tree(out) == {"d/old": b"mine"}
    tapeio.unpack(bare_tar(*entries), out, force=True)
    assert tree(out) == {"new": b"1", "d/old": b"2"}
    (out / "d").rename(tmp_path / "elsewhere")
    (out / "d").symlink_to(tmp_path / "elsewhere")
    with pytest.raises(tapeio.TapeError, match="a file or a link"):
        tapeio.unpack(bare_tar(*entries), out, force=True)


def test_a_size_that_lies_is_refused_and_costs_no_other_file(tmp_path):
    entries = entry("liar", b"x" * 512, size=2**60), entry("next", b"whole")
    with pytest.raises(tapeio.TapeError, match="liar claims"):
        tapeio.unpack(bare_tar(*entries), tmp_path)
    assert (
        tapeio.unpack(io.BytesIO(entry("cut", b"x" * 512, size=10**8)), tmp_path / "cut").files[0]["size"]
        == 512
    )
    tmp_path /= "picked"
    result = tapeio.unpack(bare_tar(*entries), tmp_path, only="*")
    assert tree(tmp_path) == {"liar": b"x" * 512, "next": b"whole"}
    assert [file["damaged"] for file in result.files] == [True, False]


def test_a_page_far_past_the_tapes_size_is_refused(tmp_path):
    blocks = tops20.write({"A.B.1": bytes(2560), "C.D.1": bytes(5)})
    words = from_core_dump(blocks[2])
    words[0], words[3] = 0, words[3] + 0o700000
    words[0] = ONES - int(words.sum()) % ONES
    blocks[2] = to_core_dump(words)
    with pytest.raises(tapeio.TapeError, match=r"A\.B\.1 claims.*--only"):
        unpack_blocks(tmp_path, blocks)
    assert not (tmp_path / "out").exists()
    assert unpack_blocks(tmp_path, blocks, only="c.*")[1] == {"C.D.1": bytes(5)}


@pytest.mark.parametrize("names", [list("abcd"), ["a/b/c/d/e"]])
def test_too_many_files_or_folders_are_refused(names, tmp_path, monkeypatch):
    monkeypatch.setattr(contents, "MAX_FILES", 3)
    with pytest.raises(tapeio.TapeError, match="more than 3 files"):
        tapeio.unpack(bare_tar(*map(entry, names)), tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("stored", "text"),
    [
        (b"one\r\ntwo\rover\n\f", "one\ntwo\rover\n\f"),
        ("caf\xe9\n".encode(), "caf\xe9\n"),
        (b"x" * (2**20 - 1) + b"\r\n", "x" * (2**20 - 1) + "\n"),
        (b"text\r\n" * 300_000 + b"\0", None),
        (b"\x01\x02\x03 code\r\n", None),
        (b"", None),
    ],
    ids=range(6),
)
def test_what_is_text(stored, text):
    file = io.BytesIO()
    assert (file.getvalue().decode() if write_text(plain_text(io.BytesIO(stored)), file) else None) == text
