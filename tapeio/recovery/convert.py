"""Converting an opened tape to an image."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from tapeio.common.errors import NotATape, TapeError
from tapeio.common.findings import Findings
from tapeio.containers.base import Container, WriteOptions
from tapeio.containers.items import Kind, Piece
from tapeio.containers.simh import DESCRIPTION_CLASS
from tapeio.disk.output import PathLike
from tapeio.image.losses import Losses
from tapeio.image.tape_image import TapeImage
from tapeio.image.writing import Advance, Destination, Written
from tapeio.recovery.parity import Change, change_parity

# These errors record damage to the tape. The image file itself is sound.
_TAPE_DAMAGE = ("bad-block",)


def convert(
    tape: TapeImage,
    path: PathLike,
    container: Container,
    *,
    allow_loss: bool = False,
    force: bool = False,
    parity: Change | None = None,
    description: str | None = None,
    options: WriteOptions | None = None,
    rewrite: bool = False,
    advance: Advance | None = None,
) -> Written:
    """Write the tape in a container. A sound image that is in it already is just copied, unless `rewrite` is set."""
    require_structure(tape)
    if description and not container.holds_extras:
        raise TapeError(
            f"{container.name} has no description records; leave --description out, or write simh"
        )

    def pieces(losses: Losses, findings: Findings) -> Iterator[Piece]:
        if description:
            text = np.frombuffer(description.encode(errors="replace"), np.uint8)
            yield Piece(Kind.PRIVATE_RECORD, text[np.newaxis], DESCRIPTION_CLASS)
        yield from change_parity(tape.pieces(), parity, losses, findings) if parity else tape.pieces()

    destination = Destination(path, container, force, tape.paths, allow_loss, options or WriteOptions())
    unchanged = container.name == tape.container and not (rewrite or parity or description or options)
    sound = all(finding.severity != "error" or finding.code in _TAPE_DAMAGE for finding in tape.findings)
    if unchanged and sound and not container.has_sidecar:
        return destination.copy(tape.source, pieces)
    written = destination.write(pieces, tape.data_bytes, advance)
    if container.seven_track and not parity and _lacks_parity(tape):
        written.findings.warning(
            "parity-missing",
            "no frame has its parity bit set, but other readers of p7b expect parity",
            "wrote the frames as they are; --parity odd (binary) or even (BCD) adds it",
        )
    return written


def require_structure(tape: TapeImage) -> None:
    if tape.loose:
        raise NotATape(
            f"{tape.name} is no tape image that tapeio can detect; name its container with --container, "
            "or give --block-size if it is bare blocks"
        )


def _lacks_parity(tape: TapeImage) -> bool:
    sample = tape.blocks.read(0, 1 << 20)
    return bool(sample.size and sample.max() < 0x40)
