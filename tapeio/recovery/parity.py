"""Adding and stripping the parity bit of 7-track frames while a tape is converted."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Literal

import numpy as np

from tapeio.codes.parity import DATA_BITS, FLAG_BIT, add_parity, has_odd_parity
from tapeio.common.findings import Findings
from tapeio.containers.items import BlockCounter, Kind, Piece
from tapeio.image.losses import HIGH_BITS, Losses

Change = Literal["odd", "even", "strip"]
_MIXED_PARITY = "the block's frames differ in parity"


def change_parity(
    pieces: Iterable[Piece], change: Change, losses: Losses, findings: Findings
) -> Iterator[Piece]:
    """The pieces with their parity changed. That would hide a parity error, so a block with one is flagged bad."""
    counting = BlockCounter()
    for piece in pieces:
        place, rows = counting.advance(piece), piece.rows
        if piece.kind > Kind.BAD_BLOCK or not rows.size:
            yield piece
            continue
        highest = rows.max(axis=1)
        odd = has_odd_parity(rows)
        faulty = (highest > DATA_BITS) & (odd.any(axis=1) != odd.all(axis=1))
        losses.add(HIGH_BITS, place, rows=np.flatnonzero(highest >= FLAG_BIT).tolist())
        changed = rows & np.uint8(DATA_BITS) if change == "strip" else add_parity(rows, change)
        if not faulty.any():
            yield Piece(piece.kind, changed)
            continue
        for row, fault in enumerate(faulty.tolist()):
            if fault:
                where = place._replace(block=(place.block or 1) + row)
                findings.error("parity-fault", _MIXED_PARITY, "flagged the block", where)
            yield Piece(Kind.BAD_BLOCK if fault else piece.kind, changed[row : row + 1])
