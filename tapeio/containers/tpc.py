"""TPC, the images of DEC's user society DECUS: each block behind a 16-bit length that nothing checks.

A block of odd length is followed by a pad byte, though some writers leave it out.
"""

from __future__ import annotations

from tapeio.common.bidding import Bid
from tapeio.containers.base import Container, Writer
from tapeio.containers.index import Index
from tapeio.containers.spans import Spans
from tapeio.containers.tpc_evidence import header_stepped_over, tpc_bid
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
    may_be_lost = index.findings.has_errors or _starts_out_of_range(index)
    if may_be_lost and (known := header_stepped_over(TpcFraming(source))):
        return _read_with(source, 1, known)
    if index.findings.has_errors and (index.runs["length"] & 1).any():
        unpadded = _read_with(source, pad=0)
        # Data that is read as lengths explains every byte too, but in far fewer blocks.
        has_as_many = unpadded.runs["count"].sum() >= index.runs["count"].sum()
        explains_more = 2 * unpadded.unexplained_bytes < index.unexplained_bytes
        if not unpadded.findings.has_errors or (has_as_many and explains_more):
            unpadded.findings.info(
                "unpadded-blocks", "no pad byte follows a block of odd length", "read them so"
            )
            return unpadded
    return index


def _starts_out_of_range(index: Index) -> bool:
    """Is an early block far longer than the varying ones that end the tape? The first lengths are taken on trust."""
    lengths = index.runs["length"]
    later = set(lengths[len(lengths) // 2 :][:256].tolist())
    return len(later) > 8 and int(lengths[:16].max()) > 4 * max(later)


def _read_with(source: Source, pad: int, known: int = 0) -> Index:
    index = report_long_mark_runs(TpcFraming(source, pad, known).walk().index.finish("tpc", source))
    report_doubtful_marks(index)
    return index


class TpcWriter(Writer):
    def write(self, spans: Spans) -> None:
        self.file.write(spans.framed(spans.lengths.astype("<u2"), pads=spans.lengths & 1).data)


TPC = Container("tpc", (".tpc",), _bid, _read, TpcWriter, checks_lengths=False, longest_block=0xFFFF)
