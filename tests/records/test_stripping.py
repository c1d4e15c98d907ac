"""The quick way through sound VB blocks must give just what the careful way does."""

import random
import struct

import pytest

from tapeio.records import extracting, stripping
from tests.records.tapes import MARK, bad, opened, saved
from tests.support import run, run_json


def block(segments):
    body = b"".join(struct.pack(">HBB", len(data) + 4, code, 0) + data for data, code in segments)
    return struct.pack(">HH", len(body) + 4, 0) + body


def sound_blocks():
    chance = random.Random(21)
    lines = ("".join(chance.choices("ABC 123", k=chance.randrange(60))).encode("cp037") for _ in iter(int, 1))
    return [block([(next(lines), 0) for _ in range(chance.randint(1, 9))]) for _ in range(1500)]


ODDITIES = {
    "none": lambda old: [old],
    "flagged": lambda old: [bad(old)],
    "cut": lambda old: [old[:-1]],
    "empty": lambda old: [block([])],
    "zero length": lambda old: [old[:4] + bytes(2) + old[6:]],
    "overrun": lambda old: [old[:4] + b"\x7f\0" + old[6:]],
    "reserved bits": lambda old: [old[:7] + b"\1" + old[8:]],
    "spanned": lambda old: [block([(b"\xc1", 1)]), block([(b"\xc2", 2)])],
    "over length": lambda old: [block([(b"\xc1" * 200, 0)])],
    "NUL": lambda old: [block([(b"\xc1\0\xc1", 0)])],
    "longest": lambda old: [block([(b"\xc1" * 80, 0)])],
    "one too long": lambda old: [block([(b"\xc1" * 81, 0)])],
    "too long by 256": lambda old: [block([(b"\xc1\0\xfc\0\0" + b"\xc1" * 252, 0)])],
    "cent sign": lambda old: [block([(b"\x4a", 0)])],
}


@pytest.fixture(autouse=True)
def small_chunks(monkeypatch):
    monkeypatch.setattr(stripping, "_CHUNK_BYTES", 40_000)


@pytest.mark.parametrize("longest", [0, 1, 2, 5, 80, 700])
@pytest.mark.parametrize("to_ascii", [None, bytes(range(256))], ids=["bytes", "lines"])
def test_records_of_any_length_and_alignment_come_out_whole(longest, to_ascii):
    chance = random.Random(longest)
    records = [
        [
            bytes(chance.choices(range(1, 128), k=chance.randint(0, longest)))
            for _ in range(chance.randint(50, 60))
        ]
        for _ in range(min(100, 35_000 // (60 * (4 + longest))) if longest < 40 else 600)
    ]
    records = [each[:4] for each in records] if longest > 40 else records
    stream = opened([*(block([(data, 0) for data in each]) for each in records), MARK]).files[0].blocks
    chunks = list(stripping.stripped_chunks(stream, longest + 4, to_ascii))
    done = [data for each in records[: sum(chunk.blocks for chunk in chunks)] for data in each]
    assert len(done) == sum(chunk.records for chunk in chunks) > 2000
    assert b"".join(chunk.data for chunk in chunks) == b"".join(
        data + b"\n" * bool(to_ascii) for data in done
    )


def test_sound_blocks_go_the_quick_way():
    chunks = list(stripping.stripped_chunks(opened([*sound_blocks(), MARK]).files[0].blocks, 84))
    assert sum(chunk.blocks for chunk in chunks) > 1400


@pytest.mark.parametrize("form", ["bytes", "text"])
@pytest.mark.parametrize("oddity", ODDITIES)
def test_both_ways_agree(oddity, form, tmp_path, monkeypatch):
    blocks = sound_blocks()
    blocks[700:701] = ODDITIES[oddity](blocks[700])
    command = [
        "extract",
        saved(tmp_path / "vb.tap", [*blocks, MARK]),
        "--recfm",
        "VB",
        "--lrecl",
        84,
        "--as",
        form,
    ]

    def result():
        return run(*command, "-o", "-").stdout_bytes, run_json(*command, "-o", tmp_path / "out", "--force")

    quick = result()
    monkeypatch.setattr(extracting, "stripped_chunks", lambda *_: [])
    assert quick == result()
