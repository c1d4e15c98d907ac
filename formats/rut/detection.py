"""Telling a RUT file by its content: an orbit has no signature, only records in sequence."""

from __future__ import annotations

import math

import numpy as np

from formats import nops
from formats.rut.head_layout import HEAD_BYTES, Role, RutInstrument, heads_at
from formats.rut.resync import follows, search
from tapeio.decoding import Bid, Stream

# The ID, block number, orbit, day, sequence number and time of a record together add this much to a bid.
_SCORE_PER_RECORD = 8
# A RUT-T block's worth of records in sequence leaves no doubt.
_RECORDS_FOR_CERTAINTY = 6


def bid(instrument: RutInstrument, stream: Stream) -> Bid | None:
    if records := _bid_for_opening(instrument, stream):
        return records
    text = nops.bid_for_text(stream, instrument.specification)
    if text and text.supported:
        return text
    return _bid_for_damaged(instrument, stream) or text


def _bid_for_opening(instrument: RutInstrument, stream: Stream) -> Bid | None:
    size = instrument.record_size
    known_ids = (instrument.first_id, instrument.last_id, instrument.trailer_id, *instrument.modes)
    head = stream.read(0, HEAD_BYTES).tobytes()
    # Its ID must be known. Then comes the high byte of a day of the year, unless it has a trailer's number.
    if stream.size < size or head[2] & 63 not in known_ids or (head[6] > 1 and head[8] != 0xFF):
        return None
    heads = heads_at(instrument, stream, size * np.arange(min(stream.size // size, _RECORDS_FOR_CERTAINTY)))
    if heads["role"][0] == Role.UNKNOWN:
        return None
    if len(heads) == 1 and heads["orbit"][0] and heads["block"][0] == 1:
        return Bid(_SCORE_PER_RECORD / 2, f"one {instrument.product} record")
    in_sequence = 1 + int(follows(heads[:-1], heads[1:]).sum())
    certain = in_sequence == _RECORDS_FOR_CERTAINTY and (heads["role"] != Role.LAST).any()
    score = math.inf if certain else _SCORE_PER_RECORD * in_sequence
    return Bid(score, f"{instrument.product} records in sequence") if in_sequence > 1 else None


def _bid_for_damaged(instrument: RutInstrument, stream: Stream) -> Bid | None:
    """Look for records at any byte, near the start and then in the middle, unless the blocks rule them out."""
    size, window = instrument.record_size, 2 * instrument.block_size
    if stream.size < 2 * size:
        return None
    if not stream.loose and all(length % size for length in stream.length_counts()) and not stream.bad_count:
        return None
    for start in [0, max(window, stream.size // 2 - window)] if stream.size > window else [0]:
        heads, confirmed = search(instrument, stream, start, start + window)
        # Copies of a last record all have one sequence number, so any repetitive file could imitate a run of them.
        if (confirmed & (heads["role"] == Role.DATA)).any():
            return Bid(_SCORE_PER_RECORD * int(confirmed.sum()), f"{instrument.product} records in sequence")
    return None
