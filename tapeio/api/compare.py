"""`tapeio.compare`: whether two images hold the same tape."""

from __future__ import annotations

import contextlib
import io
from collections.abc import Iterator, Sequence
from typing import TypedDict

from tapeio.api.arguments import given_name
from tapeio.api.opening import Reel, opened
from tapeio.api.results import FindingDict, FindingList
from tapeio.common.errors import TapeError
from tapeio.common.findings import Findings
from tapeio.image.compare import differences
from tapeio.image.tape_image import TapeImage
from tapeio.records.tracks import frames_of


class FindingOfInput(FindingDict):
    """A finding, and the image in which it was met."""

    input: str


class ComparedTape(TypedDict):
    """What one of the two images holds, and what was met in reading it."""

    input: str
    blocks: int
    bad_blocks: int
    tape_marks: int
    data_bytes: int
    findings: FindingList


class CompareResult(TypedDict):
    """What `tapeio compare --json` prints. `only_parity` says that `ignore_parity` would find them equal."""

    equal: bool
    difference_count: int
    only_parity: bool
    differences: FindingList
    tapes: list[ComparedTape]
    findings: list[FindingOfInput]


def compare(
    first: Reel,
    second: Reel,
    *,
    ignore_parity: bool = False,
    container: str | None = None,
    block_size: int | None = None,
) -> CompareResult:
    """Tell whether two images hold the same blocks, flags and tape marks, whatever their containers.

    Args:
        first: A path, a binary file object or an open `Tape`.
        second: Another.
        ignore_parity: Compare only the six data bits of 7-track frames.
        container: That of whichever image does not show its own, or else of both.
        block_size: The size of the blocks of a copy by dd. It applies as `container` does.

    Returns:
        What `tapeio compare --json` prints. `equal` is the verdict, and `differences` says where they differ.

    Raises:
        TapeError: An image cannot be read.
    """
    names = given_name(first), given_name(second)
    with _opened_pair((first, second), container, block_size) as (a, b):
        found = Findings(differences(a.spans(), b.spans(), names, ignore_parity=ignore_parity))
        total = found.total("error")
        tapes = [_described(a), _described(b)]
        return {
            "equal": not total,
            "difference_count": total,
            "only_parity": bool(total) and not ignore_parity and _differ_only_in_parity(a, b),
            "differences": FindingList(found),
            "tapes": tapes,
            "findings": [{**each, "input": tape["input"]} for tape in tapes for each in tape["findings"]],
        }


@contextlib.contextmanager
def _opened_pair(
    sources: Sequence[Reel], container: str | None, block_size: int | None
) -> Iterator[list[TapeImage]]:
    """Both tapes. One that shows its container needs no advice, so that an image can be held against a copy by dd."""
    with contextlib.ExitStack() as stack:
        detected: dict[int, TapeImage] = {}
        for index, source in enumerate(sources if container or block_size else ()):
            with contextlib.suppress(TapeError), _rewound(source):
                if not (tape := stack.enter_context(opened(source))).loose:
                    detected[index] = tape
        if len(detected) == len(sources):
            detected = {}
        yield [
            detected.get(index) or stack.enter_context(opened(source, container, block_size))
            for index, source in enumerate(sources)
        ]


@contextlib.contextmanager
def _rewound(source: Reel) -> Iterator[None]:
    """Put a file object back where it stood, so that it can be opened again."""
    with contextlib.ExitStack() as stack:
        if isinstance(source, io.IOBase) and source.seekable():
            stack.callback(source.seek, source.tell())
        yield


def _differ_only_in_parity(a: TapeImage, b: TapeImage) -> bool:
    seven_track = frames_of(a).tracks == frames_of(b).tracks == 7
    return seven_track and not any(differences(a.spans(), b.spans(), ("", ""), ignore_parity=True))


def _described(tape: TapeImage) -> ComparedTape:
    return {
        "input": tape.name,
        "blocks": len(tape.blocks),
        "bad_blocks": tape.bad_blocks,
        "tape_marks": tape.tape_marks,
        "data_bytes": tape.data_bytes,
        "findings": FindingList(tape.findings),
    }
