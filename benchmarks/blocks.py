"""Rows for tapes of many short blocks, where the work for each block outweighs that for its bytes."""

from __future__ import annotations

import filecmp
import json
import re
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

import tapeio
from benchmarks.measure import TAPEIO, Bench, Command, Row, agree

_MOST_MEBIBYTES = 200
_SHORT_BLOCKS, _CARDS = 450_000, 250_000
_HITS_PER_READ = 500

_COUNT_BY_TAPEIO = """
import sys, tapeio
with tapeio.open(sys.argv[1]) as tape:
    print(sum(len(block) for block in tape.blocks))
"""
_COUNT_BY_LOOP = """
import sys
def blocks(file):
    while header := file.read(4):
        if length := int.from_bytes(header, "little"):
            yield file.read(length)
            assert file.read(4 + length % 2)[-4:] == header
with open(sys.argv[1], "rb") as file:
    print(sum(len(block) for block in blocks(file)))
"""
_BLOCKS_TO_WRITE = f"""
import random, sys
noise = random.Random(1).randbytes(1 << 16)
blocks = (noise[n % 60_000 : n % 60_000 + 20 + n * 7919 % 121] for n in range({_SHORT_BLOCKS}))
"""
_WRITE_BY_TAPEIO = f"""{_BLOCKS_TO_WRITE}
import itertools, tapeio
tapeio.write(sys.argv[1], itertools.chain(blocks, [tapeio.TAPE_MARK]))
"""
_WRITE_BY_LOOP = f"""{_BLOCKS_TO_WRITE}
with open(sys.argv[1], "wb") as file:
    for block in blocks:
        length = len(block).to_bytes(4, "little")
        file.write(length + block + bytes(len(block) % 2) + length)
    file.write(bytes(4))
"""


def _blocks(count: int, shortest: int, longest: int) -> list[bytes]:
    chance = np.random.default_rng(5)
    ends = np.cumsum(chance.integers(shortest, longest + 1, count)).tolist()
    noise = chance.bytes(ends[-1])
    return [noise[start:end] for start, end in zip([0, *ends], ends, strict=False)]


def _write(path: Path, count: int, shortest: int, longest: int, read: int = 0) -> None:
    """With a `read` number, some blocks are misread and flagged, and some dropped: other ones in each read."""
    blocks = _blocks(count, shortest, longest)
    if read:
        hits = (
            np.random.default_rng(6).choice(count // 5, (3, _HITS_PER_READ), replace=False)[read - 1] * 5 + 2
        )
        for index in sorted(hits.tolist(), reverse=True):
            misread = tapeio.Block(b"?" + blocks[index][1:], bad=True)
            blocks[index : index + 1] = [misread] if index % 4 else []
    tapeio.write(path, [*blocks, tapeio.TAPE_MARK, tapeio.TAPE_MARK])


def short_blocks(bench: Bench, suffix: str, count: int = _SHORT_BLOCKS) -> Path:
    return bench.input(f"short-{count}{suffix}", partial(_write, count=count, shortest=20, longest=140))


def _content(bench: Bench, image: Path) -> str:
    return str(json.loads(bench.printed([TAPEIO, "verify", image, "--json"]))["sha256"])


def _kept_output(bench: Bench, command: Command, name: str, status: int = 0) -> Path:
    """Run a command, and move its one output to where the next run does not remove it."""
    bench.run(command, status)
    (output,) = bench.out.iterdir()
    return output.replace(bench.folder / name)


def _row(
    bench: Bench, job: str, ours: Command, peer: str, theirs: Command, goal: float, status: int = 0
) -> Row:
    our_cost, their_cost = bench.race(ours, theirs, status=status)
    return Row(job, our_cost, peer, their_cost, goal, _MOST_MEBIBYTES)


def _verify_and_convert(bench: Bench) -> Iterator[Row]:
    image = short_blocks(bench, ".aws")
    ours: Command = [TAPEIO, "convert", image, bench.out / "copy.tap"]
    theirs: Command = ["hetupd", "-d", image, bench.out / "copy.aws"]
    sums = {_content(bench, _kept_output(bench, command, "copy")) for command in (ours, theirs)}
    agree(sums == {_content(bench, image)}, "the content of the copies")
    job = f"`verify`, {_SHORT_BLOCKS:,} blocks of 20 to 140 bytes"
    yield _row(bench, job, [TAPEIO, "verify", image], "sha256sum", ["sha256sum", image], 8)
    yield _row(bench, "`convert`, the same, read back", ours, "hetupd -d", theirs, 0.5)


def _python(bench: Bench) -> Iterator[Row]:
    image, copy = short_blocks(bench, ".tap"), bench.out / "copy.tap"
    ours, loop = ([sys.executable, "-c", code, str(image)] for code in (_COUNT_BY_TAPEIO, _COUNT_BY_LOOP))
    agree(bench.printed(ours) == bench.printed(loop), "the count of bytes")
    yield _row(bench, "`tape.blocks`, the same", ours, "a Python loop", loop, 3)
    ours, loop = ([sys.executable, "-c", code, str(copy)] for code in (_WRITE_BY_TAPEIO, _WRITE_BY_LOOP))
    copies = _kept_output(bench, ours, "copy"), _kept_output(bench, loop, "other-copy")
    agree(filecmp.cmp(*copies, shallow=False), "the images written")
    yield _row(bench, "`tapeio.write`, the same, read back", ours, "a Python loop", loop, 3)


def _dump(bench: Bench) -> Iterator[Row]:
    long = bench.input("long.tap", partial(_write, count=4500, shortest=8000, longest=8000))
    for shape, image in (("8 kB blocks", long), ("blocks of 20 to 140 bytes", short_blocks(bench, ".tap"))):
        ours: Command = [TAPEIO, "dump", image]
        digits = re.findall(r"(?m)^ +\d+  ([0-9a-f ]+)\|", bench.printed(ours))
        with tapeio.open(image) as tape:
            agree(bytes.fromhex("".join(digits)) == b"".join(tape.blocks), "the bytes dumped")
        yield _row(bench, f"`dump`, 36 MB in {shape}", ours, "xxd", ["xxd", image], 2)


def _merge(bench: Bench) -> Iterator[Row]:
    for shape, shortest, longest in (("cards", 80, 80), ("blocks of 20 to 140 bytes", 20, 140)):
        write = partial(_write, count=_CARDS, shortest=shortest, longest=longest)
        whole, *damaged = (
            bench.input(f"read-{longest}-{read}.tap", partial(write, read=read)) for read in range(4)
        )
        for state, reads in (("sound", [whole, *_copies(bench, whole)]), ("damaged", damaged)):
            ours: Command = [TAPEIO, "merge", *reads, "-o", bench.out / "merged.tap"]
            merged = _kept_output(bench, ours, "copy", status=1)
            agree(filecmp.cmp(merged, whole, shallow=False), "the merged image")
            job = f"`merge`, three {state} reads of {_CARDS:,} {shape}"
            yield _row(bench, job, ours, "sha256sum", ["sha256sum", *reads], 20, status=1)


def _copies(bench: Bench, image: Path) -> list[Path]:
    return [
        bench.input(f"{name}-{image.name}", lambda path: path.write_bytes(image.read_bytes()))
        for name in ("second", "third")
    ]


def rows(bench: Bench) -> Iterator[Row]:
    for group in (_verify_and_convert, _python, _dump, _merge):
        yield from group(bench)
