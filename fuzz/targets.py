"""The targets for containers and wrappers, and the table of all targets."""

from __future__ import annotations

import bz2
import gzip
import importlib
import io
import lzma
import tarfile
import zipfile
from functools import partial
from pathlib import Path

import zstandard

import tapeio
from fuzz.base import Items, Target, image, with_tar_checksums
from tapeio.common.findings import Findings
from tapeio.containers import CONTAINERS, raw, sidecar
from tapeio.containers.base import WriteOptions
from tapeio.containers.items import TAPE_MARK, Block
from tapeio.disk.source import Source
from tapeio.image.round_trip import round_trip
from tapeio.image.tape_image import TapeImage

# Containers that share a reader share a target.
_DIALECTS = (("simh", "e11"), ("aws", "het"), ("tpc",), ("p7b",), ("tif",), ("faketape",))


def _read_whole(tape: TapeImage) -> None:
    assert sum(len(block) for block in tape.blocks) == tape.data_bytes
    # No container holds both a bad flag and a good block of no bytes.
    beyond_any = tape.bad_blocks and any(not (block or block.bad) for block in tape.blocks)
    assert tape.loose or beyond_any or round_trip(tape.spans(), tape.container, Findings())


def _container(dialects: tuple[str, ...], data: bytes) -> None:
    _read_whole(tapeio.open(io.BytesIO(data), dialects[len(data) % len(dialects)]))


def _container_seeds(*names: str) -> list[bytes]:
    frames = [bytes((n * 7 + k) % 63 + 1 for k in range(41)) for n in range(12)]
    tapes: list[Items] = [
        [*frames, TAPE_MARK, frames[0][:20], TAPE_MARK, TAPE_MARK],
        [frames[0] * 4, Block(frames[1], bad=True), Block(b"", bad=True), TAPE_MARK, TAPE_MARK, frames[2]],
    ]
    options = WriteOptions(), WriteOptions(chunk_size=16, compression="bzip2")
    return list(
        dict.fromkeys(image(items, name, each) for name in names for items in tapes for each in options)
    )


def _detection(data: bytes) -> None:
    _read_whole(tapeio.open(io.BytesIO(data)))


def _detection_seeds() -> list[bytes]:
    return [_container_seeds(name)[0] for name in CONTAINERS if name != "raw"]


def _zip(files: dict[str, bytes], method: int = zipfile.ZIP_DEFLATED) -> bytes:
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        for name, data in files.items():
            archive.writestr(zipfile.ZipInfo(name), data, method)
    return file.getvalue()


def _tar(files: dict[str, bytes], format: int = tarfile.USTAR_FORMAT) -> bytes:
    with tarfile.open(fileobj=(file := io.BytesIO()), mode="w", format=format) as archive:
        for name, data in files.items():
            entry = tarfile.TarInfo(name)
            entry.size = len(data)
            archive.addfile(entry, io.BytesIO(data))
        return file.getvalue() + bytes(tarfile.BLOCKSIZE)


def _wrapper_seeds() -> list[bytes]:
    tape = _container_seeds("simh")[0]
    one, raw_pair = (
        {"reel.tap": tape},
        {"reel.raw": bytes(range(1, 81)), "reel.tdr": image([bytes(80)], "raw")},
    )
    long_name = {"é" * 60: tape}
    bundles = [_zip(one), _zip(raw_pair, zipfile.ZIP_STORED), _tar(one), _tar(raw_pair)]
    bundles += [_tar(long_name, format) for format in (tarfile.GNU_FORMAT, tarfile.PAX_FORMAT)]
    codecs = (
        partial(gzip.compress, mtime=0),
        bz2.compress,
        partial(lzma.compress, preset=0),
        zstandard.compress,
    )
    halves = [compress(tape[:99]) + compress(tape[99:]) for compress in codecs]
    return [*bundles, *halves, codecs[0](_tar(raw_pair)), zstandard.compress(_tar(one))]


def _wrappers(data: bytes) -> None:
    _detection(with_tar_checksums(data))


def _text_mode(data: bytes) -> None:
    """An image is spoilt as a transfer would spoil it, so that any change to it leaves the line ends consistent."""
    _detection(data.replace(b"\n", b"\r\n") if len(data) % 4 else data.replace(b"\r\n", b"\n"))


def _text_mode_seeds() -> list[bytes]:
    lines = [b"line %d\r\n" % number * (number % 3 + 1) + b"\0\0" for number in range(9)]
    images = [image([*lines, TAPE_MARK, TAPE_MARK], name) for name, *_ in _DIALECTS if name != "p7b"]
    return [each + bytes(padding) for each in images for padding in (0, 2)]


def _sidecar(data: bytes) -> None:
    source = Source(bytes(range(256)) * 2, "reel.raw")
    _read_whole(TapeImage(source, raw.read_with_sidecar(source, sidecar.parse(data, "reel.tdr"))))


_TABLE = {
    **{names[0]: (partial(_container, names), partial(_container_seeds, *names)) for names in _DIALECTS},
    "sidecar": (_sidecar, partial(_container_seeds, "raw")),
    "detection": (_detection, _detection_seeds),
    "wrappers": (_wrappers, _wrapper_seeds),
    "text-mode": (_text_mode, _text_mode_seeds),
}
for _path in sorted(Path(__file__).parent.glob("targets_*.py")):
    _TABLE |= importlib.import_module(f"fuzz.{_path.stem}").TARGETS
TARGETS = {name: Target(*entry) for name, entry in _TABLE.items()}
