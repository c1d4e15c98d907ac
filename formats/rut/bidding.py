"""Telling a RUT file by its content: an orbit has no signature, only records in sequence."""

from __future__ import annotations

from formats import nops
from formats.rut.heads import Role, search
from formats.rut.instruments import Instrument
from tapeio.decoding import Bid, Stream

# The ID, block number, orbit, day, sequence number and time of a record are worth about this much.
_SCORE_PER_RECORD = 8
_MOST_RECORDS_SCORED = 10


def bid(instrument: Instrument, stream: Stream) -> Bid | None:
    text = nops.bid_for_text(stream, instrument.specification)
    if text and text.supported:
        return text
    if stream.size < instrument.record_size:
        return text
    # The opening blocks may be the damaged ones, so the middle of the file gets a look too.
    window = 2 * instrument.block_size
    starts = [0, max(window, stream.size // 2 - window)] if stream.size > window else [0]
    for start in starts:
        if records := _bid_for_records(instrument, stream, start, start + window):
            return records
    return text


def _bid_for_records(instrument: Instrument, stream: Stream, start: int, stop: int) -> Bid | None:
    heads, confirmed = search(instrument, stream, start, stop)
    if not len(heads):
        return None
    # Copies of a last or trailer record do not count on, so any repetitive file could imitate a run of them.
    opens_file = heads["position"][0] == 0
    if (confirmed & (heads["role"] == Role.DATA)).any() or (opens_file and confirmed[0]):
        count = min(int(confirmed.sum()), _MOST_RECORDS_SCORED)
        return Bid(_SCORE_PER_RECORD * count, f"{instrument.product} records in sequence")
    if opens_file and heads["orbit"][0] and heads["block"][0] and stream.size == instrument.record_size:
        return Bid(_SCORE_PER_RECORD / 2, f"one {instrument.product} record")
    return None
