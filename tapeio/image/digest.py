"""The SHA-256 of a tape's content, which is the same in every container.

What is hashed must never change, since users keep these sums: for each block or mark in order, one byte for its kind
(0 a block, 1 a bad block, 2 a tape mark), its length as four big-endian bytes, and its data.
"""

from __future__ import annotations

import hashlib
from collections.abc import Iterable, Iterator

import numpy as np

from tapeio.containers.spans import Spans
from tapeio.image.tape_image import TapeImage

_HEADER = np.dtype([("kind", "u1"), ("length", ">u4")])


class ContentDigest:
    def __init__(self) -> None:
        self._sha256 = hashlib.sha256()

    def passing(self, tape: Iterable[Spans]) -> Iterator[Spans]:
        """The same spans, hashed as they go by."""
        for spans in tape:
            content = spans.content()
            headers = np.empty(len(content), _HEADER)
            headers["kind"], headers["length"] = content.kinds + content.bad, content.lengths
            self._sha256.update(content.framed(headers).data)
            yield spans

    def hexdigest(self) -> str:
        return self._sha256.hexdigest()


def content_sha256(tape: Iterable[Spans]) -> str:
    digest = ContentDigest()
    for _ in digest.passing(tape):
        pass
    return digest.hexdigest()


def tape_sha256(tape: TapeImage) -> str:
    """The content checksum. For a loose file, which has no blocks, it is that of the uncompressed bytes."""
    return tape.source.sha256() if tape.loose else content_sha256(tape.spans())
