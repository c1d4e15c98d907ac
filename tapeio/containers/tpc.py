"""TPC, the images of DEC's user society DECUS: each block behind a 16-bit length that nothing checks.

A block of odd length is followed by a pad byte, though some writers leave it out.
"""

from __future__ import annotations

from tapeio.common.bidding import Bid
from tapeio.containers.base import Container, Writer
from tapeio.containers.index import Index
from tapeio.containers.spans import Spans
from tapeio.containers.tpc_evidence import tpc_bid
from tapeio.containers.tpc_framing import TpcFraming
from tapeio.containers.tpc_marks import report_doubtful_marks
from tapeio.containers.zeros import report_long_mark_runs
from tapeio.disk.source import Source


def _bid(source: Source, search: bool) -> Bid | None:
    # With neither pad bytes nor a closing tape mark, it is a disk file of records behind 2-byte lengths.
    pads = (1, 0) if source.data[-2:] == bytes(2) else (1,)
    bids = (tpc_bid(TpcFraming(source, pad), search and bool(pad)) for pad in pads)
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
    report_doubtful_marks(index)
    return index


class TpcWriter(Writer):
    def write(self, spans: Spans) -> None:
        self.file.write(spans.framed(spans.lengths.astype("<u2"), pads=spans.lengths & 1).data)


TPC = Container("tpc", (".tpc",), _bid, _read, TpcWriter, checks_lengths=False, longest_block=0xFFFF)
