"""The round trip: write a tape, read it again, and compare. It goes a stretch at a time, in memory."""

from __future__ import annotations

import io
from collections.abc import Iterable, Iterator

from tapeio.common.findings import Findings
from tapeio.containers import CONTAINERS, raw
from tapeio.containers.base import Container, WriteOptions
from tapeio.containers.items import Kind, Piece
from tapeio.containers.sidecar import parse
from tapeio.disk.source import Source
from tapeio.image.compare import differences
from tapeio.image.losses import Losses, fit
from tapeio.image.tape_image import TapeImage

_STRETCH_BYTES = 8 << 20
_PIECE_OVERHEAD = 512
# Between them these hold any block: SIMH the flagged ones, AWS the empty ones.
_FALLBACKS = ("simh", "aws")


def read_back(container: Container, image: Source, sidecar: bytes) -> TapeImage:
    """An image that was just written, read as the container that it was written in."""
    if container.has_sidecar:
        return TapeImage(image, raw.read_with_sidecar(image, parse(sidecar, f"the sidecar of {image.name}")))
    return TapeImage(image, container.read(image))


def round_trip(pieces: Iterable[Piece], container: str, findings: Findings) -> bool:
    """Whether every block and mark comes back, through the tape's own container wherever that holds them."""
    names = dict.fromkeys((container, *_FALLBACKS))
    # Every stretch is taken, even after a failure, because the caller checksums the pieces as they pass.
    survived = [any(_survives(each, CONTAINERS[name]) for name in names) for each in _stretches(pieces)]
    passed = all(survived)
    if not passed:
        findings.error(
            "round-trip-failed",
            "no container gives these blocks and tape marks back unchanged",
            "keep this image as the original; `tapeio convert` says what would be lost",
        )
    return passed


def _stretches(pieces: Iterable[Piece]) -> Iterator[list[Piece]]:
    stretch: list[Piece] = []
    size = 0
    for piece in pieces:
        if piece.kind <= Kind.MARK:
            stretch.append(piece)
            size += piece.rows.size + _PIECE_OVERHEAD
        if size >= _STRETCH_BYTES:
            yield stretch
            stretch, size = [], 0
    if stretch:
        yield stretch


def _survives(stretch: list[Piece], container: Container) -> bool:
    file, losses = io.BytesIO(), Losses(container.name)
    writer = container.writer(file, WriteOptions())
    for piece in fit(stretch, container, losses):
        writer.write(piece)
    if losses:
        return False
    copy = read_back(container, Source(file.getvalue()), writer.sidecar("") if container.has_sidecar else b"")
    return next(differences(stretch, copy.pieces(), ("", "")), None) is None
