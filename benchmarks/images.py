"""The synthetic tape images that the rows read."""

from __future__ import annotations

import datetime
from collections.abc import Iterator
from itertools import cycle, islice
from pathlib import Path

import numpy as np

import tapeio
from tapeio.records import NewFile, tape_items

DATA_BYTES = 500_000_000
CARD_BYTES = 80
SALVAGE_BLOCKS, SALVAGE_HITS = 40_000, 2_000


def _cards() -> list[bytes]:
    letters = np.frombuffer("ABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789.,  ".encode("cp037"), np.uint8)
    return [card.tobytes() for card in np.random.default_rng(1).choice(letters, (10_007, CARD_BYTES))]


def _labelled(path: Path, file: NewFile) -> None:
    tapeio.write(path, tape_items([file], "ibm", created=datetime.date(1985, 1, 1)))


def cards(path: Path, block_bytes: int, data_bytes: int = DATA_BYTES) -> None:
    records = islice(cycle(_cards()), data_bytes // CARD_BYTES)
    _labelled(path, NewFile(records, "FB", CARD_BYTES, block_bytes, "CARDS"))


def variable_lines(path: Path) -> None:
    """Lines of 20 to 80 characters, in VB blocks of up to 16 kB."""
    lengths = np.random.default_rng(2).integers(20, CARD_BYTES + 1, 10_007).tolist()
    lines = [card[:length] for card, length in zip(_cards(), lengths, strict=True)]
    _labelled(path, NewFile(islice(cycle(lines), DATA_BYTES // 54), "VB", 84, 16_000, "LINES"))


def _random_blocks(count: int, longest: int) -> Iterator[bytes]:
    chance = np.random.default_rng(3)
    noise = chance.bytes(1 << 20)
    starts, lengths = chance.integers(0, 1 << 19, count), chance.integers(20, longest, count)
    return (noise[start : start + length] for start, length in zip(starts, lengths, strict=True))


def random_lengths(path: Path) -> None:
    """Blocks of 20 to 4,000 bytes, so that no two in a row are alike."""
    tapeio.write(path, tape_items([NewFile(_random_blocks(DATA_BYTES // 2010, 4000), "U", 0, 4000)]))


def salvage_blocks() -> list[bytes]:
    return list(_random_blocks(SALVAGE_BLOCKS, 5000))


def damaged(path: Path, whole: Path) -> None:
    """A copy in which up to 3,000 bytes are overwritten, dropped or inserted at each of many places."""
    chance, data, done = np.random.default_rng(4), whole.read_bytes(), 0
    with open(path, "wb") as file:
        for start in np.sort(chance.integers(0, len(data) - 10_000, SALVAGE_HITS)).tolist():
            size, start = int(chance.integers(1, 3000)), max(start, done)
            removed, added = [(size, size), (size, 0), (0, size)][chance.integers(3)]
            file.write(data[done:start] + chance.bytes(added))
            done = start + removed
        file.write(data[done:])
