import bz2
import gzip
import io
import lzma
import random
import tarfile
import zipfile

import pytest
import zstandard

import tapeio
from tapeio import TapeError
from tapeio.common import limits
from tests.containers.images import MARK, PARTS, content, image, opened
from tests.support import FIXTURES, codes

ITEMS = [bytes(random.Random(number).choices(range(1, 64), k=1001)) for number in range(50)] + [MARK, MARK]
REEL = image("simh", ITEMS)
zstd = zstandard.ZstdCompressor(write_checksum=True).compress


def zipped(data):
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED) as file:
        file.writestr("folder/reel", data)
        file.writestr("__MACOSX/folder/._reel", b"x")
    return archive.getvalue()


def tar_of(files):
    archive = io.BytesIO()
    with tarfile.open(fileobj=archive, mode="w") as file:
        for name, data in files.items():
            entry = tarfile.TarInfo(name)
            entry.size = len(data)
            file.addfile(entry, io.BytesIO(data))
    return archive.getvalue()


def tarred(data):
    return tar_of({"folder/._reel": b"x", "folder/reel": data})


WRAPPERS = {
    "gzip": gzip.compress,
    "bzip2": bz2.compress,
    "xz": lzma.compress,
    "zstd": zstd,
    "zip": zipped,
    "tar": tarred,
}


@pytest.mark.parametrize("names", [*WRAPPERS, "zip gzip", "gzip tar", "tar zstd"])
@pytest.mark.parametrize("container", PARTS)
def test_wrappers_are_taken_off(container, names):
    data = image(container, ITEMS[-8:])
    for name in reversed(names.split()):
        data = WRAPPERS[name](data)
    tape = opened(data)
    assert (tape.container, content(tape), list(tape.findings)) == (container, content(ITEMS[-8:]), [])
    assert tape.compression == tuple(names.split())


@pytest.mark.parametrize("name", ["gzip", "tar"])
def test_a_cut_wrapper_gives_what_precedes_the_cut(name):
    tape = opened(WRAPPERS[name](REEL)[:30_000])
    assert list(tape.blocks)[:25] == ITEMS[:25]
    assert "compression-damaged" in codes(tape.findings, "error")


def flipped(data, at):
    changed = bytearray(data)
    changed[at] ^= 1
    return bytes(changed)


@pytest.mark.parametrize(
    "data",
    [
        flipped(gzip.compress(REEL), -6),
        flipped(gzip.compress(REEL), -2),
        flipped(gzip.compress(REEL[:9000]), -8) + gzip.compress(REEL[9000:]),
        flipped(bz2.compress(REEL), -3),
        flipped(lzma.compress(REEL), -30),
        flipped(zstd(REEL), -1),
        flipped(zipped(REEL), zipped(REEL).index(b"PK\1\2") + 16),
    ],
    ids=["gzip", "gzip's length", "gzip's first member", "bzip2", "xz", "zstd", "zip"],
)
def test_a_wrong_checksum_loses_no_byte(data):
    tape = opened(data)
    assert (content(tape), codes(tape.findings, "error")) == (content(ITEMS), ["compression-damaged"])


@pytest.mark.parametrize("compress", [gzip.compress, zstd])
def test_compression_has_limits(compress, monkeypatch):
    with pytest.raises(TapeError, match="more than 3 times over"):
        opened(compress(compress(compress(compress(REEL)))))
    monkeypatch.setattr(limits, "MAX_DECOMPRESSED_BYTES", 1 << 20)
    with pytest.raises(TapeError, match="unpacks to more than"):
        opened(compress(bytes(3 << 20)))


def test_a_tar_of_several_images_names_them():
    archive = tar_of({"one.tap": REEL, "two.aws": image("aws", ITEMS)})
    with pytest.raises(TapeError, match=r"tar archive of 2 files \(one.tap, two.aws\)"):
        opened(gzip.compress(archive))
    assert list(opened(gzip.compress(archive), "loose").blocks) == [archive]


def test_a_tar_of_other_files_is_itself_the_data():
    for files in ({"notes": b"high water at noon\n"}, {"a": b"", "b": ITEMS[0], "c": bytes(5000)}):
        tape = opened(tar_of(files))
        assert (tape.container, list(tape.blocks)) == ("loose", [tar_of(files)])


def test_a_tar_on_a_tape_stays_on_it():
    archive = tar_of({"one.tap": REEL})
    blocks = [archive[start : start + 10240] for start in range(0, len(archive), 10240)]
    for container in ("simh", "aws", "tpc"):
        assert content(opened(image(container, [*blocks, MARK, MARK]))) == content([*blocks, MARK, MARK])


def test_a_tar_may_hold_a_data_file_or_a_raw_pair(tmp_path):
    data = (FIXTURES / "msu.l1b").read_bytes()
    assert list(opened(tarred(data)).blocks) == [data]
    tapeio.write(tmp_path / "reel.raw", ITEMS)
    pair = tar_of({path.name: path.read_bytes() for path in tmp_path.iterdir()})
    assert content(opened(pair)) == content(opened(gzip.compress(pair))) == content(ITEMS)
