"""Images that were copied as if they were text, so that every LF became CR LF or the reverse.

Each block that held such a byte is then longer or shorter than its length word says. The transfer is undone on a copy,
and the copy is used only if its length words come right. The test is `test_repair_undoes_a_text_mode_transfer`.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tapeio.containers import CONTAINERS
from tapeio.containers.index import Index
from tapeio.containers.items import Kind
from tapeio.disk.source import CHUNK_BYTES, Source, Spool

_LF, _CR_LF = b"\n", b"\r\n"
_FEWEST_SPOILT_BLOCKS = 3
_FEWEST_EXPECTED_PAIRS = 8
_FEWEST_UNCHECKED_BLOCKS = 8
# Reads an image. None if it has no tape structure.
Reader = Callable[[Source], Index | None]


class _Transfer(NamedTuple):
    old: bytes
    new: bytes
    words: str
    fewest_blocks: int
    """How many blocks must come right to prove it. Any block that lost a byte comes right if one is added."""


_TO_CR_LF = _Transfer(_LF, _CR_LF, "made every LF into CR LF", 1)
_TO_LF = _Transfer(_CR_LF, _LF, "made every CR LF into LF", 2)


def undo_text_mode(image: Source, index: Index | None, read: Reader) -> tuple[Source, Index] | None:
    """The image as it was before a text-mode transfer, and its index, if its length words prove that there was one.

    `index` is that of the image as it is. If a transfer shows but cannot be undone, that gets the finding.
    """
    # The start alone rules out nearly every other file, which spares a copy of it.
    head = image.data[:CHUNK_BYTES]
    is_feed = np.frombuffer(head, np.uint8) == _LF[0]
    feeds = np.count_nonzero(is_feed)
    pairs = np.count_nonzero(is_feed[1:] & (np.frombuffer(head, np.uint8)[:-1] == _CR_LF[0]))
    if (index and not index.unexplained_bytes) or not feeds or pairs not in (0, feeds):
        return None
    transfer = _TO_CR_LF if pairs else _TO_LF
    if index or image.size <= CHUNK_BYTES or read(_undone(Source(head), transfer)):
        original = _undone(image, transfer)
        if (mended := read(original)) and _is_proven(mended, index, transfer):
            mended.findings.error(
                "text-mode-transfer",
                f"this {mended.container} image was spoilt by a text-mode transfer, which {transfer.words}",
                "undid that, as the length words bear out; `tapeio repair` saves the result, to which offsets refer",
            )
            return original, mended
    expected_pairs = feeds * head.count(b"\r") / len(head)
    if index and (pairs or expected_pairs) >= _FEWEST_EXPECTED_PAIRS and _only_lines_are_spoilt(index):
        index.findings.warning(
            "text-mode-transfer",
            f"this {index.container} image seems spoilt by a text-mode transfer, which {transfer.words}",
            "left it so, since the length words do not show which to undo; copy the original again in binary mode",
        )
    return None


def _undone(image: Source, transfer: _Transfer) -> Source:
    spool, held = Spool(image.name), b""
    for chunk in image.chunks():
        data = held + chunk.tobytes()
        held = data[-1:] if data.endswith(b"\r") else b""  # its LF may start the next chunk
        spool.add(data.removesuffix(held).replace(transfer.new, transfer.old))
    spool.add(held)
    return spool.finish(image.path)


def _is_proven(mended: Index | None, spoilt: Index | None, transfer: _Transfer) -> bool:
    """Whether undoing the transfer makes good blocks of much of what was unexplained."""
    (blocks, size), (blocks_before, size_before) = _good(mended), _good(spoilt)
    unexplained = spoilt.unexplained_bytes if spoilt else 0
    return blocks - blocks_before >= transfer.fewest_blocks and 4 * (size - size_before) >= unexplained


def _good(index: Index | None) -> tuple[int, int]:
    """The number of good blocks, and their bytes. Lengths that nothing checks count only if the tape is whole."""
    if index is None:
        return 0, 0
    runs = index.runs[index.runs["kind"] == Kind.BLOCK]
    blocks = int(runs["count"].sum())
    flawless = (
        index.is_whole_tape and not index.findings.total("warning") and blocks >= _FEWEST_UNCHECKED_BLOCKS
    )
    if not (flawless or CONTAINERS[index.container].checks_lengths):
        return 0, 0
    return blocks, int(runs["count"] @ runs["length"])


def _only_lines_are_spoilt(index: Index) -> bool:
    """Whether several blocks are damaged, and each of them holds a line feed."""
    bad = index.runs[index.runs["kind"] == Kind.BAD_BLOCK][["position", "length"]].tolist()
    with_feeds = (index.payload.data.find(_LF, start, start + length) >= 0 for start, length in bad)
    breaks = index.findings.total("error") - index.findings.total("error", "bad-block")
    return breaks >= _FEWEST_SPOILT_BLOCKS and all(with_feeds)
