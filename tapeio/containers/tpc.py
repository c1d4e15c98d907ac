"""TPC, the images of DEC's user society DECUS: each block behind a 16-bit length that nothing checks.

A block of odd length is followed by a pad byte, though some writers leave it out.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from tapeio.common.bidding import Bid
from tapeio.common.findings import Place
from tapeio.containers.base import Container, Writer
from tapeio.containers.index import Index
from tapeio.containers.items import Kind, Piece
from tapeio.containers.tpc_evidence import tpc_bid
from tapeio.containers.tpc_framing import TpcFraming
from tapeio.containers.zeros import report_long_mark_runs
from tapeio.disk.source import Source

_USUAL = 3  # times that one length follows another
_PEERS = 64


def _bid(source: Source, search: bool) -> Bid | None:
    bids = (tpc_bid(TpcFraming(source, pad), search and bool(pad)) for pad in (1, 0))
    return max(filter(None, bids), key=lambda bid: bid.score, default=None)


def _read(source: Source) -> Index:
    """Index the image with pad bytes. If that shows damage, see whether it has less without them."""
    index = _read_with(source, pad=1)
    if index.findings.has_errors and (index.runs["length"] & 1).any():
        unpadded = _read_with(source, pad=0)
        if not unpadded.findings.has_errors or 2 * unpadded.unexplained_bytes < index.unexplained_bytes:
            unpadded.findings.info(
                "unpadded-blocks", "no pad byte follows a block of odd length", "read them so"
            )
            return unpadded
    return index


def _read_with(source: Source, pad: int) -> Index:
    index = report_long_mark_runs(TpcFraming(source, pad).walk().index.finish("tpc", source))
    _report_stray_marks(index)
    return index


def _report_stray_marks(index: Index) -> None:
    """Warn of marks that may be the zeros which ended a block, pushed out of it by bytes that were inserted.

    They stand between lengths that elsewhere follow one another with no mark, on a tape whose other files differ.
    """
    runs = index.runs[index.runs["kind"] == Kind.BLOCK]
    lengths, marks = runs["length"], np.diff(runs["file"])
    pairs, alike = lengths[:-1] << 16 | lengths[1:], lengths << 16 | lengths
    values, which = np.unique(np.concatenate((pairs, alike)), return_inverse=True)
    counts = np.bincount(which, np.concatenate((marks == 0, runs["count"] - 1)))
    usual = values[counts >= max(_USUAL, runs["count"].sum() // 20)]
    suspects = np.flatnonzero((marks > 0) & np.isin(pairs, usual))
    lone = [each for each in suspects[:_PEERS] if (pairs[marks > 0] == pairs[each]).sum() == 1]
    for before in runs[lone] if marks.sum() > 1 else ():
        if not _some_end_in_zeros(index, runs[lengths == before["length"]]):
            continue
        index.findings.warning(
            "doubtful-tape-mark",
            "this tape mark parts blocks that elsewhere run on; it may be zeros from a block that gained bytes",
            "kept it as a tape mark",
            Place(int(before["offset"] + before["count"] * before["stride"]), int(before["file"])),
        )


def _some_end_in_zeros(index: Index, runs: NDArray[np.void]) -> bool:
    peers = runs[["position", "length", "count", "stride"]][:_PEERS].tolist()
    ends = (
        at + length + stride * row for at, length, count, stride in peers for row in range(min(count, _PEERS))
    )
    return any(index.payload.data[end - 2 : end] == bytes(2) for end in ends)


class TpcWriter(Writer):
    def write(self, piece: Piece) -> None:
        length = piece.rows.shape[1]
        self.write_framed(length.to_bytes(2, "little"), piece.rows, bytes(length & 1))


TPC = Container("tpc", (".tpc",), _bid, _read, TpcWriter, checks_lengths=False, longest_block=0xFFFF)
