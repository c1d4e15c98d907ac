"""The SHA-256 of a tape's content, which is the same in every container.

What is hashed must never change, since users keep these sums: for each block or mark in order, one byte for its kind
(0 a block, 1 a bad block, 2 a tape mark), its length as four big-endian bytes, and its data.
"""

from __future__ import annotations

import hashlib
from collections.abc import Iterable, Iterator

from tapeio.containers.base import framed
from tapeio.containers.items import Kind, Piece
from tapeio.image.tape_image import TapeImage

_KIND_BYTES = {Kind.BLOCK: b"\0", Kind.BAD_BLOCK: b"\1", Kind.MARK: b"\2"}


class ContentDigest:
    def __init__(self) -> None:
        self._sha256 = hashlib.sha256()

    def passing(self, pieces: Iterable[Piece]) -> Iterator[Piece]:
        """The same pieces, hashed as they go by."""
        for piece in pieces:
            if piece.kind in _KIND_BYTES:
                self._sha256.update(
                    framed(_KIND_BYTES[piece.kind] + piece.rows.shape[1].to_bytes(4), piece.rows)
                )
            yield piece

    def hexdigest(self) -> str:
        return self._sha256.hexdigest()


def content_sha256(pieces: Iterable[Piece]) -> str:
    digest = ContentDigest()
    for _ in digest.passing(pieces):
        pass
    return digest.hexdigest()


def tape_sha256(tape: TapeImage) -> str:
    """The content checksum. For a loose file, which has no blocks, it is that of the uncompressed bytes."""
    return tape.source.sha256() if tape.loose else content_sha256(tape.pieces())
