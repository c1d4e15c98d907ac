"""Recognising an SCR file, and its packing, by the envelopes near its start."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from formats.scr.envelope_layout import (
    IDENTIFIERS,
    PACKINGS,
    ScrPacking,
    confirmed_length,
    has_sync,
    identifier_at,
    rules_that_fit,
    sync_bytes,
)
from tapeio.decoding import Bid, Stream

# How many bytes to look at. The first size holds an orbit header; the second, over a dozen data records.
_PEEKS = (512, 1 << 16)
_MOST_CANDIDATES = 32
# The scores for a record whose sync words, identifier and end mark are all right, and for two of the three.
_WHOLE, _PARTIAL = 10, 6
# All three at a file's first byte come by chance once in 10**13 files. Saying so spares the other formats
# from bidding on each of a reel's 150 files.
_CERTAIN = math.inf


class Evidence(NamedTuple):
    score: float
    packing: ScrPacking
    identifier: int


def bid(stream: Stream) -> Bid | None:
    best = best_evidence(stream)
    if best is None:
        return None
    if best.identifier in IDENTIFIERS or best.score < _PARTIAL:
        return Bid(best.score, f"SCR records in {best.packing.name} words")
    evidence = (
        f"an Oxford Nimbus archive whose records have the identifier {best.identifier:o} (octal), "
        "not the SCR archive of Memorandum 77.1"
    )
    return Bid(best.score, evidence, supported=False)


def best_evidence(stream: Stream) -> Evidence | None:
    """The best evidence of a record near the start of a stream."""
    best, data = None, stream.read(0, _PEEKS[-1]).tobytes()
    # Most files are ruled out here, in every packing. A search for one byte is far quicker than one for several.
    packings = [
        packing
        for packing in PACKINGS.values()
        if identifier_at(packing, data, 0) in IDENTIFIERS
        or has_sync(packing, data, 0)
        or (all(map(data.__contains__, sync := sync_bytes(packing))) and sync in data)
    ]
    for size in _PEEKS if packings else ():
        for found in _candidates(data[:size], packings):
            if found.score >= _WHOLE:
                return found
            if best is None or found.score > best.score:
                best = found
    return best


def _candidates(data: bytes, packings: Sequence[ScrPacking]) -> Iterator[Evidence]:
    for packing in packings:
        sync = sync_bytes(packing)
        start = data.find(sync)
        for _ in range(_MOST_CANDIDATES):
            if start < 0:
                break
            yield from _weigh(packing, data, start)
            start = data.find(sync, start + 1)
    # A file of one record has no second sync pair to make up for a damaged first.
    for packing in packings:
        yield from _weigh(packing, data, 0)


def _weigh(packing: ScrPacking, data: bytes, start: int) -> Iterator[Evidence]:
    identifier = identifier_at(packing, data, start)
    if identifier is None:
        return
    synced = has_sync(packing, data, start)
    length = confirmed_length(packing, data, start)
    if identifier in IDENTIFIERS and synced and length:
        yield Evidence(_WHOLE if start else _CERTAIN, packing, identifier)
    elif identifier in IDENTIFIERS and (length or (synced and start == 0)):
        yield Evidence(_PARTIAL, packing, identifier)
    elif synced and length:
        words = np.array([packing.word(data, start, index) for index in range(length)], np.uint16)
        # A strange identifier under a right checksum is another product; under a wrong one it is damage.
        yield Evidence(_PARTIAL if rules_that_fit(words) else _PARTIAL - 1, packing, identifier)
