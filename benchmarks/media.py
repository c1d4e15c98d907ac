"""Rows for the media layer, beside Hercules' and SIMH's tools."""

from __future__ import annotations

import hashlib
import json
import re
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import tapeio
from benchmarks import images
from benchmarks.measure import TAPEIO, Bench, Command, Row, agree

_MOST_MEBIBYTES = 150


def blocked_cards(bench: Bench) -> Path:
    return bench.input("cards-16k.aws", partial(images.cards, block_bytes=16_000))


def _as_simh(bench: Bench, image: Path) -> Path:
    return bench.input(f"{image.stem}.tap", lambda path: bench.run([TAPEIO, "convert", image, path]))


def _our_blocks(bench: Bench, image: Path) -> int:
    return json.loads(bench.printed([TAPEIO, "info", image, "--json"]))["blocks"]


def _beside_hetmap(bench: Bench, job: str, image: Path, goal: float | None) -> Row:
    summary = bench.printed(["hetmap", image]).rpartition("Summary")[2]
    agree(
        _our_blocks(bench, image) == int(re.findall(r"Blocks\s*: (\d+)", summary)[0]), "the count of blocks"
    )
    ours, theirs = bench.race([TAPEIO, "info", image], ["hetmap", image])
    return Row(job, ours, "hetmap", theirs, goal, _MOST_MEBIBYTES)


def _beside_mtdump(bench: Bench, job: str, image: Path, goal: float | None) -> Row:
    agree(
        _our_blocks(bench, image) == bench.printed(["mtdump", image]).count("length ="), "the count of blocks"
    )
    # mtdump prints a line for each block, and is not charged for storing them.
    ours, theirs = bench.race([TAPEIO, "info", image], ["sh", "-c", 'exec mtdump "$0" >/dev/null', image])
    return Row(job, ours, "mtdump", theirs, goal, _MOST_MEBIBYTES)


def info(bench: Bench) -> Iterator[Row]:
    small = bench.input("cards-80.aws", partial(images.cards, block_bytes=80))
    yield _beside_hetmap(bench, "`info`, 500 MB labelled AWS, 80-byte blocks", small, 1)
    yield _beside_mtdump(bench, "`info`, the same as SIMH", _as_simh(bench, small), 0.25)
    yield _beside_hetmap(bench, "`info`, 500 MB AWS, 16 kB blocks", blocked_cards(bench), 3)


def random_lengths(bench: Bench) -> Iterator[Row]:
    image = bench.input("random.aws", images.random_lengths)
    yield _beside_hetmap(bench, "`info`, 500 MB AWS, random lengths of up to 4 kB", image, 3)
    yield _beside_mtdump(bench, "`info`, the same as SIMH", _as_simh(bench, image), 2)
    simh = _as_simh(bench, image)
    tpc = bench.input("random.tpc", lambda path: bench.run([TAPEIO, "convert", image, path]))
    agree(_our_blocks(bench, tpc) == _our_blocks(bench, simh), "the count of blocks")
    ours, as_simh = bench.race([TAPEIO, "info", tpc], [TAPEIO, "info", simh])
    yield Row("`info`, the same as TPC", ours, "the same as SIMH", as_simh, 1.5, _MOST_MEBIBYTES)


def _output_checksum(bench: Bench, command: Command) -> str:
    bench.run(command)
    (output,) = bench.out.iterdir()
    with open(output, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _beside_hetget(bench: Bench, job: str, image: Path, text: bool, goal: float | None) -> Row:
    flag = "-a" if text else "-u"
    ours = [TAPEIO, "extract", image, "-o", bench.out, *(["--text"] if text else ["--as", "bytes"])]
    theirs = ["hetget", flag, image, bench.out / "records", "1"]
    agree(_output_checksum(bench, ours) == _output_checksum(bench, theirs), "the bytes extracted")
    our_cost, their_cost = bench.race(ours, theirs)
    return Row(job, our_cost, f"hetget {flag}", their_cost, goal, _MOST_MEBIBYTES)


def extract(bench: Bench) -> Iterator[Row]:
    yield _beside_hetget(
        bench, "`extract --text`, 500 MB FB 80, 16 kB blocks", blocked_cards(bench), True, 0.5
    )
    lines = bench.input("lines.aws", images.variable_lines)
    yield _beside_hetget(bench, "`extract --text`, 500 MB VB, lines of 20 to 80", lines, True, 0.6)
    yield _beside_hetget(bench, "`extract --as bytes`, the same", lines, False, 1.25)


def convert(bench: Bench) -> Iterator[Row]:
    image = blocked_cards(bench)
    ours = [TAPEIO, "convert", image, bench.out / "copy.tap"]
    theirs = ["hetupd", "-d", image, bench.out / "copy.aws"]
    checksums = set()
    for command in (ours, theirs):
        bench.run(command)
        copy = Path(command[-1]).rename(bench.folder / "copy")
        checksums.add(json.loads(bench.printed([TAPEIO, "verify", copy, "--json"]))["sha256"])
        copy.unlink()
    agree(len(checksums) == 1, "the content of the copies")
    our_cost, their_cost = bench.race(ours, theirs)
    yield Row(
        "`convert`, 500 MB AWS of 16 kB blocks to SIMH, read back", our_cost, "hetupd -d", their_cost, 1
    )


def salvage(bench: Bench) -> Iterator[Row]:
    """No peer reads past damage, so the yardstick is our own time on the whole image."""
    blocks = images.salvage_blocks()
    whole = bench.input("whole.tap", lambda path: tapeio.write(path, [*blocks, tapeio.TAPE_MARK]))
    broken = bench.input("broken.tap", partial(images.damaged, whole=whole))
    commands = [[TAPEIO, "repair", image, bench.out / "mended.tap"] for image in (whole, broken)]
    clean, ours = bench.race(*commands, status=1)
    with tapeio.open(bench.out / "mended.tap") as tape:
        back = len(set(blocks) & {bytes(block) for block in tape.blocks if not block.bad})
    agree(back >= len(blocks) - 3 * images.SALVAGE_HITS, "the blocks that came back")
    job = f"`repair`, 100 MB SIMH hit in {images.SALVAGE_HITS:,} places ({back:,} of {len(blocks):,} blocks intact)"
    yield Row(job, ours, "undamaged", clean)
