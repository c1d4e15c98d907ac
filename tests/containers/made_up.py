"""Seeded tapes of made-up tables, and seeded hits on the framing of images."""

import os
import random
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from tests.containers.images import MARK, PARTS, opened

# CI runs a quick share. TAPEIO_SEEDS=1000 runs the whole trial.
SEEDS = int(os.environ.get("TAPEIO_SEEDS", 60))
WORDS = "the tide at old harbour station rose fell 12.5 1978 metres wind north calm 0 -3.25".split()  # noqa: SIM905


def numbers(rng, size):
    """Integers or floats of any width and byte order: noise, a slow wave, a count, or mostly zeros."""
    dtype = np.dtype(rng.choice(["<", ">"]) + rng.choice(["u1", "i2", "u2", "i4", "u4", "i8", "f4", "f8"]))
    count, spread = size // dtype.itemsize + 1, 2 ** rng.uniform(1, min(8 * dtype.itemsize - 1, 31))
    noise, steps = rng.random(count), np.arange(count)
    shapes = [
        noise * spread,
        (noise - 0.5) * spread,
        (np.sin(steps / rng.uniform(3, 500)) + 1 + noise / 20) * spread / 2,
        steps % int(spread),
        noise * spread * (rng.random(count) < 0.1),
    ]
    values = shapes[rng.integers(len(shapes))] + rng.choice([0, 0, spread])
    return (values if dtype.kind == "f" else values.astype(np.int64)).astype(dtype).tobytes()[:size]


def rows(rng, size):
    """Records of several columns: a row number, a constant, and numbers."""
    count = size // 8 + 1
    columns = [
        np.arange(count).astype(rng.choice([">u2", "<u2", ">u4", "<u4"])).tobytes(),
        rng.bytes(2) * count,
    ]
    columns += [numbers(rng, count * 4 * int(rng.integers(1, 6))) for _ in range(rng.integers(1, 4))]
    return np.hstack([np.frombuffer(each, np.uint8).reshape(count, -1) for each in columns]).tobytes()[:size]


def text(rng, size):
    width, end = [(80, ""), (0, "\n"), (0, "\r\n")][rng.integers(3)]
    lines = [" ".join(rng.choice(WORDS, rng.integers(1, 9))).ljust(width) + end for _ in range(40)]
    return "".join(rng.choice(lines, size // 8 + 40)).encode(rng.choice(["ascii", "cp037"]))[:size]


def program(rng, size):
    """A few instructions over and over, among addresses and cleared storage."""
    instructions = [rng.bytes(rng.choice([2, 4, 6])) for _ in range(60)] + [bytes(4), bytes(64)]
    return b"".join(instructions[pick % 62] for pick in rng.zipf(1.3, size // 2 + 1).tolist())[:size]


def made_up_tape(seed):
    rng = np.random.default_rng(seed)
    items = []
    for _ in range(rng.integers(1, 4)):
        usual = rng.choice([80, 512, 800, 2000, 2720, 3220, 4096, 6440, int(rng.integers(18, 12_000))])
        lengths = np.full(rng.integers(2, 40), usual)
        if rng.random() < 0.2:
            lengths = rng.integers(18, usual + 1, len(lengths))
        elif rng.random() < 0.5:
            lengths[-1] = rng.integers(18, usual + 1)
        data = [numbers, numbers, numbers, rows, text, program][rng.integers(6)](rng, int(lengths.sum()))
        items += [data[end - length : end] for end, length in zip(lengths.cumsum(), lengths, strict=True)]
        items.append(MARK)
    return [*filter(lambda item: item is MARK or item, items), MARK]


class Outcome(NamedTuple):
    lost: int
    """Blocks of the tape that did not come back as good ones."""
    changed: int
    """Good blocks that the tape did not have."""
    told: bool


def hit(items, container, seed):
    """Drop or insert 1 to 8 bytes, as often on the framing as off it, or zero the end. Gives the damaged image."""
    rng, parts = random.Random(seed), list(PARTS[container](items))
    data, edges = b"".join(parts), list(accumulate(map(len, parts)))
    at = rng.choice(edges) + rng.randint(-8, 8) if rng.random() < 0.5 else rng.randrange(len(data))
    at, size = min(max(at, 0), len(data) - 1), rng.randint(1, 8)
    dropped, inserted = data[at + size :], rng.randbytes(size) + data[at:]
    return data[:at] + rng.choice([dropped, dropped, inserted, inserted, bytes(len(data) - at)])


def outcome(items, damaged):
    tape = opened(damaged)
    blocks = [item for item in items if item is not MARK]
    good = [] if tape.loose else [bytes(block) for block in tape.blocks if not block.bad]
    known, kept = set(blocks), set(good)
    lost = max(len(blocks) - len(good), len(known - kept))
    # Every command refuses a loose file that holds nothing known.
    told = tape.loose or any(finding.severity != "info" for finding in tape.findings)
    return Outcome(lost, len(kept - known), told)
