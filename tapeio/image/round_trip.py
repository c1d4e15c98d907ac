"""The round trip: write a tape, read it again, and compare. It goes a table of spans at a time, in memory."""

from __future__ import annotations

import io
from collections.abc import Iterable

from tapeio.common.findings import Findings
from tapeio.containers import CONTAINERS, raw
from tapeio.containers.base import Container, WriteOptions
from tapeio.containers.sidecar import parse
from tapeio.containers.spans import Spans
from tapeio.disk.source import Source
from tapeio.image.compare import differences
from tapeio.image.losses import Losses, fit
from tapeio.image.tape_image import TapeImage

# Between them these hold any block: SIMH the flagged ones, AWS the empty ones.
_FALLBACKS = ("simh", "aws")


def read_back(container: Container, image: Source, sidecar: bytes) -> TapeImage:
    """An image that was just written, read as the container that it was written in."""
    if container.has_sidecar:
        return TapeImage(image, raw.read_with_sidecar(image, parse(sidecar, f"the sidecar of {image.name}")))
    return TapeImage(image, container.read(image))


def round_trip(tape: Iterable[Spans], container: str, findings: Findings) -> bool:
    """Whether every block and mark comes back, through the tape's own container wherever that holds them."""
    names = dict.fromkeys((container, *_FALLBACKS))
    tables = filter(len, map(Spans.content, tape))
    # Every table is taken, even after a failure, because the caller checksums them as they pass.
    survived = [any(_survives(spans, CONTAINERS[name]) for name in names) for spans in tables]
    passed = all(survived)
    if not passed:
        findings.error(
            "round-trip-failed",
            "no container gives these blocks and tape marks back unchanged",
            "keep this image as the original; `tapeio convert` says what would be lost",
        )
    return passed


def _survives(spans: Spans, container: Container) -> bool:
    file, losses = io.BytesIO(), Losses(container.name)
    writer = container.writer(file, WriteOptions())
    for fitted in fit([spans], container, losses):
        writer.write(fitted)
    if losses:
        return False
    copy = read_back(container, Source(file.getvalue()), writer.sidecar("") if container.has_sidecar else b"")
    return next(differences([spans], copy.spans(), ("", "")), None) is None
