"""How time and memory grow when the input is ten times as large."""

from __future__ import annotations

import shlex
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from benchmarks import archives, blocks, images, tables
from benchmarks.measure import TAPEIO, Bench, Command, Row
from fixtures.makers.avhrr import gac_orbit


def _grown(bench: Bench, job: str, command: Callable[[int], Command]) -> Row:
    """`command` makes the command for an input of that many times the smaller size."""
    small, large = bench.race(command(1), command(10))
    return Row(job, large, "a tenth of it", small, 11, memory_ratio_goal=1.25)


def _cards(bench: Bench, kind: str, times: int) -> Command:
    tape = bench.input(f"weather-{times}.tap", partial(tables.weather_tape, count=100_000 * times))
    return [TAPEIO, "decode", tape, "--fortran-format", tables.FORMAT, "--to", kind, "-o", bench.out]


def _orbit(bench: Bench, options: list[str], times: int) -> Command:
    scans = 1300 * times
    orbit = bench.input(f"gac-{scans}.l1b", lambda path: path.write_bytes(b"".join(gac_orbit(scans))))
    return [TAPEIO, "decode", orbit, *options, "-o", bench.out]


def _unpack(bench: Bench, times: int) -> Command:
    _, image = archives.tar_image(bench, 50 * times)
    return [TAPEIO, "unpack", image, "-o", bench.out]


def _restore(bench: Bench, times: int) -> Command:
    def server(path: Path) -> None:
        command = shlex.join([TAPEIO, "serve", str(bench.out / "reel.tap"), "--rmt", "--writable"])
        path.write_text(f"#!/bin/sh\nexec {command}\n")
        path.chmod(0o755)

    cards = partial(images.cards, block_bytes=16_000, data_bytes=15_000_000 * times)
    image = bench.input(f"reel-{times}.aws", cards)
    return [TAPEIO, "restore", image, "localhost:/dev/nst0", "--rsh", bench.input("drive.sh", server)]


def _short_blocks(bench: Bench, job: str, times: int) -> Command:
    image = blocks.short_blocks(bench, ".tap", 200_000 * times)
    return [TAPEIO, job, image, *[bench.out / "copy.aws"] * (job == "convert")]


def rows(bench: Bench) -> Iterator[Row]:
    yield _grown(bench, "`unpack`, a tar of 500 MB", partial(_unpack, bench))
    yield _grown(bench, "`restore` to `serve --writable`, 150 MB", partial(_restore, bench))
    for job in ("verify", "convert"):
        yield _grown(
            bench, f"`{job}`, 2 million blocks of 20 to 140 bytes", partial(_short_blocks, bench, job)
        )
    for kind in ("csv", "parquet"):
        yield _grown(bench, f"`decode --to {kind}`, a million cards", partial(_cards, bench, kind))
    for options in (["--compact"], ["--to", "geotiff", "--resolution", "0.1"]):
        yield _grown(bench, f"`decode {' '.join(options)}`, a GAC orbit", partial(_orbit, bench, options))
