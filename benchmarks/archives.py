"""`unpack` beside GNU tar."""

from __future__ import annotations

import hashlib
import io
import tarfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

import tapeio
from benchmarks.measure import TAPEIO, Bench, Command, Row, agree

_FILES = 5000
_BLOCK_BYTES = 10240


def _archive(path: Path, longest: int) -> None:
    chance = np.random.default_rng(5)
    noise = chance.bytes(longest)
    with tarfile.open(path, "w", format=tarfile.GNU_FORMAT) as archive:
        for number, size in enumerate(chance.integers(0, longest, _FILES).tolist()):
            header = tarfile.TarInfo(f"folder{number // 100}/file{number}")
            header.size = size
            archive.addfile(header, io.BytesIO(noise[longest - size :]))


def _on_tape(path: Path, archive: Path) -> None:
    with open(archive, "rb") as file:
        tapeio.write(path, iter(lambda: file.read(_BLOCK_BYTES), b""), "simh")


def _files(bench: Bench, command: Command) -> dict[Path, bytes]:
    bench.run(command)
    return {path: hashlib.sha256(path.read_bytes()).digest() for path in bench.out.glob("*/*")}


def tar_image(bench: Bench, megabytes: int) -> tuple[Path, Path]:
    """A bare archive of about that size, and its tape image."""
    longest = 2 * megabytes * 10**6 // _FILES
    archive = bench.input(f"files-{megabytes}.tar", partial(_archive, longest=longest))
    return archive, bench.input(f"files-{megabytes}.tap", partial(_on_tape, archive=archive))


def rows(bench: Bench) -> Iterator[Row]:
    """The same number of files at three sizes, since Python's start weighs on the smaller. A full reel holds 150 MB."""
    for megabytes in (50, 150, 500):
        archive, image = tar_image(bench, megabytes)
        commands = [TAPEIO, "unpack", image, "-o", bench.out], ["tar", "-xf", archive, "-C", bench.out]
        unpacked, extracted = (_files(bench, command) for command in commands)
        agree(len(unpacked) == _FILES and unpacked == extracted, "the files")
        ours, theirs = bench.race(*commands)
        job = f"`unpack`, a tar of {_FILES:,} files and {megabytes} MB on a SIMH image"
        yield Row(job, ours, "GNU tar on the bare archive", theirs, 3)
