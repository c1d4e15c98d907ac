"""`tapeio.merge`: the best tape out of several reads of one reel."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Sequence
from typing import TypedDict, cast

from tapeio.api.arguments import given_name
from tapeio.api.opening import Reel, opened_reels, paths_of
from tapeio.api.results import FindingList, WrittenImage
from tapeio.containers import container_named
from tapeio.disk.output import PathLike, check_output
from tapeio.image.writing import container_for, write
from tapeio.recovery.merge import Merge


class SourceBlock(TypedDict):
    """A block of one of the inputs, which count from 1."""

    input: int
    file: int
    block: int | None


class MergedBlock(TypedDict):
    """A block of the output, how it was chosen, and the blocks that gave its bytes."""

    file: int
    block: int
    length: int
    bad: bool
    method: str
    sources: list[SourceBlock]


class MergeResult(WrittenImage):
    """What `tapeio merge --json` prints. `methods` counts the blocks that were chosen in each way."""

    inputs: list[str]
    parity: bool | None
    methods: dict[str, int]
    origins: list[MergedBlock]


def merge(
    sources: Sequence[Reel],
    output: PathLike,
    to: str | None = None,
    *,
    parity: bool | None = None,
    allow_loss: bool = False,
    container: str | None = None,
    force: bool = False,
    brief: bool = False,
) -> MergeResult:
    """Make the best tape out of several reads of one reel, and say where each block came from.

    Args:
        sources: Two or more paths, binary file objects or open `Tape`s. A tied vote goes to the earlier.
        output: The image to write.
        to: Its container. By default the extension decides, else it is "simh".
        parity: Whether bit 6 of each byte is a 7-track parity bit. By default the bytes decide.
        allow_loss: Write even what the container cannot hold whole. Each loss is a finding.
        container: The container of the sources, instead of detecting it.
        force: Replace an output that exists.
        brief: Where many blocks in a row came the same way, `origins` may give only the first and the last. A full list
            takes about a kilobyte for each block.

    Returns:
        What `tapeio merge --json` prints: the new image's counts, the origin of each block, and the findings.

    Raises:
        TapeError: A source is no image, the container cannot hold the tape, or the output cannot be written.
    """
    target = container_named(container_for(output, to)).name
    with opened_reels(sources, container, as_stored=True) as tapes:
        inputs = paths_of(tapes)
        check_output(output, force=force, inputs=inputs)  # before the alignment, which may take long
        merged = Merge(tapes, parity)
        losses = write(output, merged.items(), target, force=force, allow_loss=allow_loss, inputs=inputs)
    merged.findings.extend(losses)
    methods: Counter[str] = Counter()
    bad_blocks = data_bytes = 0
    for first, lengths in merged.runs():
        methods[first.method] += len(lengths)
        bad_blocks += first.bad * len(lengths)
        data_bytes += sum(lengths)
    return {
        "output": os.fspath(output),
        "container": target,
        "inputs": [given_name(source) for source in sources],
        "blocks": methods.total(),
        "bad_blocks": bad_blocks,
        "tape_marks": merged.tape_marks,
        "data_bytes": data_bytes,
        "parity": merged.parity,
        "methods": dict(methods),
        "origins": [cast(MergedBlock, origin.as_dict()) for origin in merged.origins(brief)],
        "findings": FindingList(merged.findings),
    }
