"""Converting an opened tape to an image."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Literal

import numpy as np

from tapeio.codes.parity import (
    DATA_BITS,
    FLAG_BIT,
    PARITY_BIT,
    add_parity,
    count_in_blocks,
    strip_parity,
    wrong_parity,
)
from tapeio.common.arrays import Mask
from tapeio.common.errors import NotATape, TapeError
from tapeio.common.findings import Findings
from tapeio.containers.base import Container, WriteOptions
from tapeio.containers.items import Kind
from tapeio.containers.simh import DESCRIPTION_CLASS
from tapeio.containers.spans import Spans, spans_of_items
from tapeio.disk.output import PathLike
from tapeio.image.losses import HIGH_BITS, Losses
from tapeio.image.tape_image import TapeImage
from tapeio.image.writing import Advance, Destination, Written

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

    def read(losses: Losses, findings: Findings) -> Iterator[Spans]:
        if description:
            (text,) = spans_of_items([description.encode(errors="replace")])
            yield replace(text, kinds=np.array([Kind.PRIVATE_RECORD]), tags=np.array([DESCRIPTION_CLASS]))
        for spans in tape.spans():
            yield _change_parity(spans, parity, losses, findings) if parity else spans

    destination = Destination(path, container, force, tape.paths, allow_loss, options or WriteOptions())
    unchanged = container.name == tape.container and not (rewrite or parity or description or options)
    sound = all(finding.severity != "error" or finding.code in _TAPE_DAMAGE for finding in tape.findings)
    if unchanged and sound and not container.has_sidecar:
        return destination.copy(tape.source, read)
    written = destination.write(read, tape.data_bytes, advance)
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


Change = Literal["odd", "even", "strip"]


def _change_parity(spans: Spans, change: Change, losses: Losses, findings: Findings) -> Spans:
    """The spans with their blocks' parity changed. That would hide a parity error, so a block with one is flagged."""
    frames, lengths, is_block = spans.joined(), spans.lengths, spans.kinds == Kind.BLOCK

    def blocks_with(frames_marked: Mask) -> Mask:
        return is_block & (count_in_blocks(frames_marked, lengths) > 0)

    losses.add(spans, {HIGH_BITS: blocks_with(frames >= FLAG_BIT)})
    # A block in which neither top bit is ever set has had its parity stripped, so there is none to judge.
    faulty = blocks_with(frames > DATA_BITS)
    if faulty.any():
        faulty &= blocks_with(wrong_parity(frames & np.uint8(DATA_BITS | PARITY_BIT), lengths))
    findings.add_each(
        faulty,
        "error",
        "parity-fault",
        lambda row: "the block's frames differ in parity",
        "flagged the block",
        lambda row: spans.place(row)._replace(offset=None),
    )
    changed = strip_parity(frames) if change == "strip" else add_parity(frames, change)
    if lengths[~is_block].any():
        changed = np.where(np.repeat(is_block, lengths), changed, frames)
    return replace(spans.with_bytes(changed), bad=spans.bad | faulty)
