"""Fitting a tape to what a container can hold, and the account of what that loses."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from tapeio.common.findings import Finding, Findings, Place, Severity
from tapeio.common.limits import MAX_FINDINGS_PER_CODE
from tapeio.common.text import plural
from tapeio.containers.base import Container
from tapeio.containers.items import BlockCounter, Kind, Piece
from tapeio.containers.p7b import MARK_FRAME, START_BIT
from tapeio.containers.simh import DESCRIPTION_CLASS


class Loss(NamedTuple):
    """Something that cannot be kept, and what `--allow-loss` does with it."""

    code: str
    what: str
    action: str
    severity: Severity = "error"


BAD_FLAG = Loss("lost-bad-flag", "a bad-block flag", "wrote the block as if it were good")
EMPTY_BLOCK = Loss("lost-empty-block", "a block of no bytes", "left it out")
LONG_BLOCK = Loss("lost-block-length", "a block of {length:,} bytes", "cut it into blocks that fit")
EIGHTH_BIT = Loss("lost-eighth-bit", "an 8-bit byte", "cleared bit 7 throughout the block")
MARK_LOOKALIKE = Loss("lost-mark-lookalike", "a block of nothing but tape-mark frames", "left it out")
HIGH_BITS = Loss("lost-high-bits", "the top two bits of an 8-bit byte", "replaced them throughout the block")
DESCRIPTION = Loss("lost-description", "a description record", "left it out", "warning")
_EXTRAS = {
    Kind.GAP: Loss("lost-gap", "an erase gap", "left it out", "warning"),
    Kind.END_OF_MEDIUM: Loss(
        "lost-end-of-medium", "an end-of-medium word before the end", "left it out", "warning"
    ),
    Kind.MARKER: Loss("lost-marker", "a private marker", "left it out", "warning"),
    Kind.PRIVATE_RECORD: Loss("lost-private-record", "a private record", "left it out"),
    Kind.TAIL: Loss("lost-trailing-bytes", "{length:,} bytes after the end of the tape", "left them out"),
}


class Losses:
    """What was lost on the way into a container: a finding for each, and a summary for a refusal."""

    def __init__(self, target: str) -> None:
        self.findings = Findings()
        self._target = target
        self._counts: Counter[Loss] = Counter()
        self._first: dict[Loss, str] = {}

    def __bool__(self) -> bool:
        return bool(self._counts)

    def add(self, loss: Loss, place: Place, length: int = 0, rows: Iterable[int] = (0,)) -> None:
        """Note a loss in these rows of the piece that starts at `place`."""
        what = loss.what.format(length=length)
        for row in rows:
            self._counts[loss] += 1
            if self._counts[loss] > MAX_FINDINGS_PER_CODE:
                self.findings.omit(loss.severity, loss.code, 1)
                continue
            where = place._replace(block=(place.block or 1) + row)
            self._first.setdefault(loss, f"{what} ({where}")
            message = f"{self._target} cannot hold {what}"
            self.findings.add(Finding(loss.severity, loss.code, message, loss.action, *where))

    def summary(self) -> str:
        parts = (
            self._first[loss] + (f", and {plural(count - 1, 'other')})" if count > 1 else ")")
            for loss, count in self._counts.items()
        )
        return f"{self._target} cannot hold {' or '.join(parts)}"


def fit(pieces: Iterable[Piece], container: Container, losses: Losses) -> Iterator[Piece]:
    """The pieces as the container can hold them."""
    counting = BlockCounter()
    ended: Place | None = None
    previous = Kind.MARK
    for piece in pieces:
        kind, place = piece.kind, counting.advance(piece)
        if ended and kind not in (Kind.END_OF_MEDIUM, Kind.TAIL):
            losses.add(_EXTRAS[Kind.END_OF_MEDIUM], ended)
            ended = None
        if kind <= Kind.BAD_BLOCK:
            yield from _fit_blocks(piece, container, losses, place)
        elif kind == Kind.MARK or container.holds_extras:
            yield piece
        elif kind == Kind.END_OF_MEDIUM:
            ended = place  # no loss if nothing follows, since the file's end then marks it
        elif kind == Kind.PRIVATE_RECORD:
            loss = DESCRIPTION if piece.tag == DESCRIPTION_CLASS else _EXTRAS[kind]
            losses.add(loss, place, rows=[0] * len(piece.rows))
        elif kind != previous or kind == Kind.MARKER:
            losses.add(_EXTRAS[kind], place, piece.rows.size)
        previous = kind


def _fit_blocks(piece: Piece, container: Container, losses: Losses, place: Place) -> Iterator[Piece]:
    kind, rows, _ = piece
    count, length = rows.shape
    if length == 0 and not (
        container.holds_bad_flags if kind == Kind.BAD_BLOCK else container.holds_empty_blocks
    ):
        losses.add(EMPTY_BLOCK, place, rows=range(count))
        return
    if kind == Kind.BAD_BLOCK and not container.holds_bad_flags:
        losses.add(BAD_FLAG, place, rows=range(count))
        kind = Kind.BLOCK
    if container.seven_track:
        if (wide := np.flatnonzero(rows.max(axis=1) >= START_BIT)).size:
            losses.add(EIGHTH_BIT, place, rows=wide.tolist())
            rows = rows & np.uint8(0x7F)
        if (rows[:, 0] == MARK_FRAME).any():
            lookalikes = (rows == MARK_FRAME).all(axis=1)
            losses.add(MARK_LOOKALIKE, place, rows=np.flatnonzero(lookalikes).tolist())
            rows = rows[~lookalikes]
    if length > container.longest_block:
        losses.add(LONG_BLOCK, place, length, range(count))
        for row in rows:
            for start in range(0, length, container.longest_block):
                yield Piece(kind, row[np.newaxis, start : start + container.longest_block])
    elif len(rows):
        yield Piece(kind, rows)
