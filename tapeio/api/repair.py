"""`tapeio.repair`: a well-formed image of all that can be salvaged from a broken one."""

from __future__ import annotations

import os

from tapeio.api.convert import image_suffix
from tapeio.api.opening import Reel, opened
from tapeio.api.per_input import PerInput
from tapeio.api.results import FindingList, Progress, WrittenImage, no_progress
from tapeio.containers import container_named
from tapeio.disk.output import PathLike
from tapeio.image.writing import container_for
from tapeio.recovery.convert import convert


class RepairResult(WrittenImage):
    """What `tapeio repair --json` prints. `repairs` counts the places where the framing was broken."""

    repairs: int


@PerInput(suffix=image_suffix)
def repair(
    source: Reel,
    output: PathLike,
    to: str | None = None,
    *,
    allow_loss: bool = False,
    container: str | None = None,
    block_size: int | None = None,
    force: bool = False,
    progress: Progress = no_progress,
) -> RepairResult:
    """Write a well-formed image of all that can be salvaged. Bytes whose framing was broken become bad blocks.

    Args:
        source: A path, a binary file object or an open `Tape`.
        output: The image to write.
        to: Its container. By default the extension decides, else it is "simh".
        allow_loss: Write even what the container cannot hold whole, such as the flags. Each loss is a finding.
        container: The source's container, instead of detecting it.
        block_size: The size of the blocks, if the source is what dd leaves.
        force: Replace an output that exists.
        progress: Is called with the bytes done and their total.

    Returns:
        What `tapeio repair --json` prints: the new image's counts, and a finding for each place that was mended.

    Raises:
        TapeError: The source is no image, the container cannot hold it, or the output cannot be written.
    """
    target = container_named(container_for(output, to))
    with opened(source, container, block_size) as tape:
        written = convert(
            tape, output, target, allow_loss=allow_loss, force=force, rewrite=True, advance=progress
        )
    findings = tape.findings
    repairs = findings.total("error") - findings.total("error", "bad-block")
    findings.extend(written.findings)
    return {
        "output": os.fspath(output),
        "container": written.container,
        "blocks": written.blocks,
        "bad_blocks": written.bad_blocks,
        "tape_marks": written.tape_marks,
        "data_bytes": written.data_bytes,
        "findings": FindingList(findings),
        "repairs": repairs,
    }
