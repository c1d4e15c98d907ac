"""Surveying real tapes, tapes of many files and folders of many tapes, beside merely opening them."""

from __future__ import annotations

import json
import shutil
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

import tapeio
from benchmarks.measure import TAPEIO, Bench, Command, Failure, Row, agree
from tapeio.records import NewFile, tape_items

_MOST_MEBIBYTES = 200
_ROOT = Path(__file__).resolve().parent.parent
_REAL_FOLDERS = ("tapes", "archives", "faults/real")
_OPEN_EACH = """
import pathlib, sys, tapeio
top = pathlib.Path(sys.argv[1])
blocks = 0
for path in sorted(top.iterdir()) if top.is_dir() else [top]:
    with tapeio.open(path) as tape:
        blocks += len(tape.blocks)
print(blocks)
"""


def _real_tapes(folder: Path) -> None:
    places = (_ROOT.parent / "shared" / "data", _ROOT / "out" / "public" / "data")
    if not (data := next(filter(Path.is_dir, places), None)):
        raise Failure("the real tapes are not here; `python -m tests.public_files` fetches them")
    folder.mkdir()
    for path in (path for name in _REAL_FOLDERS for path in (data / name).iterdir()):
        if path.suffix not in (".md", ".json", ".tsv"):
            shutil.copyfile(path, folder / path.name)


def _tape(path: Path, files: int, seed: int = 0) -> None:
    """Unlabelled files of 4,000 bytes: in turn cards, lines, random bytes and 16-bit measurements."""
    chance = np.random.default_rng(seed)
    letters = "ABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789.,     "
    makers = (
        lambda: chance.choice(np.frombuffer(letters.encode("cp037"), np.uint8), 4000).tobytes(),
        lambda: chance.choice(np.frombuffer(f"{letters}\n".encode(), np.uint8), 4000).tobytes(),
        lambda: chance.bytes(4000),
        lambda: (2000 + chance.integers(-9, 10, 2000).cumsum()).astype(">i2").tobytes(),
    )
    contents = (makers[(seed + number) % len(makers)]() for number in range(files))
    items = tape_items([NewFile([data[:2000], data[2000:]], "U", 0, 2000) for data in contents])
    tapeio.write(path, items)


def _tiny_tapes(folder: Path, count: int) -> None:
    folder.mkdir()
    for number in range(count):
        _tape(folder / f"reel{number}.tap", 2, number)


def _varying(path: Path) -> None:
    chance = np.random.default_rng(5)
    blocks = map(chance.bytes, chance.integers(20, 4000, 20_000).tolist())
    tapeio.write(path, tape_items([NewFile(blocks, "U", 0, 4000)]))


def _blocks(bench: Bench, source: Path) -> int:
    result = json.loads(bench.printed([TAPEIO, "info", source, "--json"], status=1))
    return sum(each["blocks"] for each in result.get("inputs", [result]))


def _beside_open(bench: Bench, what: str, source: Path, goal: float | None) -> Iterator[Row]:
    opening: Command = [sys.executable, "-c", _OPEN_EACH, source]
    agree(_blocks(bench, source) == int(bench.printed(opening)), "the count of blocks")
    jobs: dict[str, Command] = {
        "info": [TAPEIO, "info", source],
        **({"info --jobs 1": [TAPEIO, "info", source, "--jobs", "1"]} if source.is_dir() else {}),
        "verify": [TAPEIO, "verify", source],
        "report": [
            TAPEIO,
            "report",
            source,
            "-o",
            bench.out if source.is_dir() else bench.out / "report.html",
        ],
        "unpack --list": [TAPEIO, "unpack", source, "--list"],
    }
    opened, *costs = bench.race(opening, *jobs.values(), status=1)
    for job, cost in zip(jobs, costs, strict=True):
        yield Row(
            f"`{job}`, {what}",
            cost,
            "`tapeio.open`",
            opened,
            goal if job == "info" else None,
            _MOST_MEBIBYTES,
        )


def rows(bench: Bench) -> Iterator[Row]:
    tapes = [bench.input(f"files-{count}.tap", partial(_tape, files=count)) for count in (4000, 40_000)]
    folders = [bench.input(f"tiny-{count}", partial(_tiny_tapes, count=count)) for count in (30, 300)]
    yield from _beside_open(bench, "4,000 tape files", tapes[0], 3)
    yield from _beside_open(bench, "300 tiny tapes", folders[1], None)

    simh = bench.input("varying-40.tap", _varying)
    tpc = bench.input("varying-40.tpc", lambda path: bench.run([TAPEIO, "convert", simh, path]))
    agree(_blocks(bench, tpc) == _blocks(bench, simh), "the count of blocks")
    ours, theirs = bench.race([TAPEIO, "info", tpc], [TAPEIO, "info", simh])
    yield Row("`info`, 40 MB of TPC with varying lengths", ours, "as SIMH", theirs, 1.5, _MOST_MEBIBYTES)

    for what, sources in (("40,000 tape files", tapes), ("300 tiny tapes", folders)):
        small, large = bench.race(*([TAPEIO, "info", source] for source in sources), status=1)
        yield Row(f"`info`, {what}", large, "a tenth of it", small, 11, memory_ratio_goal=1.25)

    real = bench.input("real-tapes", _real_tapes)
    yield from _beside_open(bench, f"{len([*real.iterdir()])} real tapes", real, 3)
