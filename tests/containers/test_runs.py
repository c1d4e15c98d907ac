"""An index too large to be held in memory gives what a small one does."""

from collections import Counter

import numpy as np
import pytest

import tapeio
from tapeio.inspection.summary import describe_files

GAP, MARK = b"\xfe\xff\xff\xff", bytes(4)


def framed(block):
    length = len(block).to_bytes(4, "little")
    return length + block + bytes(len(block) % 2) + length


@pytest.fixture(scope="module")
def files():
    chance = np.random.default_rng(1)
    noise = chance.bytes(300)
    return [
        [noise[n % 250 :][:length] for n, length in enumerate(chance.integers(20, 40, count).tolist())]
        for count in (40_000, 3, 0, 70_000)
    ]


@pytest.fixture(scope="module")
def tape(files, tmp_path_factory):
    parts = [list(map(framed, blocks)) for blocks in files]
    parts[3].insert(20_000, GAP)
    path = tmp_path_factory.mktemp("runs") / "large.tap"
    path.write_bytes(b"".join(b"".join(part) + MARK for part in parts) + MARK)
    with tapeio.open(path) as tape:
        yield tape


def test_files_hold_their_blocks(tape, files):
    assert [list(file.blocks) for file in tape.files] == files
    assert tape.tape_marks == 5
    assert tape.files[3].blocks[-1].block == 70_000


def test_totals_span_the_chunks(tape, files):
    assert tape.blocks.length_counts() == Counter(len(block) for blocks in files for block in blocks)
    keys = ("blocks", "data_bytes", "shortest_block", "longest_block")
    lengths = [list(map(len, blocks)) for blocks in files]
    assert [[file[key] for key in keys] for file in describe_files(tape)] == [
        [len(each), sum(each), min(each, default=0), max(each, default=0)] for each in lengths
    ]


@pytest.mark.parametrize("order", [np.sort, np.array])
def test_scattered_rows(tape, files, order):
    data = b"".join(block for blocks in files for block in blocks)
    positions = order(np.random.default_rng(2).integers(0, len(data) - 8, 500))
    assert tape.blocks.rows(positions, 8).tobytes() == b"".join(data[at : at + 8] for at in positions)
