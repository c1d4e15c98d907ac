"""Where two tapes differ in their blocks, flags and tape marks."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from tapeio.codes.parity import DATA_BITS
from tapeio.common.arrays import Bytes
from tapeio.common.findings import Finding, Place
from tapeio.common.text import plural
from tapeio.containers.items import Kind, Piece


class _Cursor:
    """A tape's blocks and marks, taken a few rows at a time."""

    def __init__(self, pieces: Iterable[Piece]) -> None:
        self._pieces = (piece for piece in pieces if piece.kind <= Kind.MARK and len(piece.rows))
        self.piece = next(self._pieces, None)

    @property
    def at_block(self) -> bool:
        return self.piece is not None and self.piece.kind != Kind.MARK

    def take(self, count: int) -> Piece:
        assert self.piece is not None
        kind, rows, _ = self.piece
        self.piece = Piece(kind, rows[count:]) if count < len(rows) else next(self._pieces, None)
        return Piece(kind, rows[:count])

    def _skip_piece(self) -> int:
        skipped, self.piece = self.piece, next(self._pieces, None)
        return len(skipped.rows) if skipped else 0

    def skip_blocks(self) -> int:
        """Pass over the rest of this tape file, and count its blocks."""
        skipped = 0
        while self.at_block:
            skipped += self._skip_piece()
        return skipped

    def skip_all(self) -> tuple[int, int]:
        """Pass over the rest of the tape, and count its blocks and marks."""
        blocks = marks = 0
        while self.piece:
            blocks += self.skip_blocks()
            marks += self._skip_piece()
        return blocks, marks


def differences(
    first: Iterable[Piece], second: Iterable[Piece], names: tuple[str, str], *, ignore_parity: bool = False
) -> Iterator[Finding]:
    """Each difference in tape order. Blocks are paired by their file and block numbers."""
    a, b = _Cursor(first), _Cursor(second)
    file = block = 1
    while a.piece and b.piece:
        place = Place(None, file, block)
        if a.at_block != b.at_block:
            longer, name = (a, names[0]) if a.at_block else (b, names[1])
            yield _difference(
                "extra-blocks", f"only {name} has {plural(longer.skip_blocks(), 'block')} here", place
            )
            continue
        count = min(len(a.piece.rows), len(b.piece.rows))
        ours, theirs = a.take(count), b.take(count)
        if ours.kind == Kind.MARK:
            file, block = file + count, 1
            continue
        if ignore_parity:
            ours, theirs = (Piece(kind, rows & np.uint8(DATA_BITS)) for kind, rows, _ in (ours, theirs))
        if ours.kind != theirs.kind or not _equal(ours.rows, theirs.rows):
            yield from _block_differences(ours, theirs, names, file, block)
        block += count
    for cursor, name in zip((a, b), names, strict=True):
        if cursor.piece:
            blocks, marks = cursor.skip_all()
            message = f"only {name} goes on, with {plural(blocks, 'block')} and {plural(marks, 'tape mark')}"
            yield _difference(
                "extra-blocks" if blocks else "extra-tape-marks", message, Place(None, file, block)
            )


def _equal(a: Bytes, b: Bytes) -> bool:
    if a.shape != b.shape:
        return False
    if a.size < 1 << 16:
        return a.tobytes() == b.tobytes()
    wide = a.shape[1] // 8 * 8  # eight bytes at a time is several times quicker
    return np.array_equal(a[:, :wide].view(np.uint64), b[:, :wide].view(np.uint64)) and np.array_equal(
        a[:, wide:], b[:, wide:]
    )


def _block_differences(
    first: Piece, second: Piece, names: tuple[str, str], file: int, block: int
) -> Iterator[Finding]:
    a, b = first.rows, second.rows
    same_length, same_flag = a.shape == b.shape, first.kind == second.kind
    differing = np.flatnonzero((a != b).any(axis=1)) if same_length and same_flag else range(len(a))
    for row in map(int, differing):
        place = Place(None, file, block + row)
        if not same_length:
            message = f"the block has {a.shape[1]:,} bytes in {names[0]} and {b.shape[1]:,} in {names[1]}"
            yield _difference("length-differs", message, place)
        elif (at := np.flatnonzero(a[row] != b[row])).size:
            message = (
                f"the blocks differ in {plural(at.size, 'byte')}, first at offset {at[0]} of the block: "
                f"{a[row, at[0]]:02X} in {names[0]}, {b[row, at[0]]:02X} in {names[1]}"
            )
            yield _difference("data-differs", message, place)
        if not same_flag:
            flagging = names[second.kind == Kind.BAD_BLOCK]
            yield _difference("flag-differs", f"only {flagging} flags the block as bad", place)


def _difference(code: str, message: str, place: Place) -> Finding:
    return Finding("error", code, message, "counted it as a difference", *place)
