"""Knowing an SCR file, and its packing, by the envelopes near its start."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from formats.scr import envelope
from formats.scr.kinds import IDENTIFIERS
from formats.scr.packings import PACKINGS, Packing
from tapeio.decoding import Bid, Stream

# The first is enough for an orbit header. The second reaches past a dozen ruined data records.
_PEEKS = (512, 1 << 16)
_MOST_CANDIDATES = 32
# Sync, identifier and end mark, at about two bytes a word; and any two of the three.
_WHOLE, _PARTIAL = 10, 6
# All three at a file's first byte come by chance once in 10**13 files. Saying so spares the other formats
# from bidding on each of a reel's 150 files.
_CERTAIN = math.inf


class Sighting(NamedTuple):
    score: float
    packing: Packing
    identifier: int


def bid(stream: Stream) -> Bid | None:
    best = sight(stream)
    if best is None:
        return None
    if best.identifier in IDENTIFIERS or best.score < _PARTIAL:
        return Bid(best.score, f"SCR records in {best.packing.name} words")
    evidence = (
        f"an Oxford Nimbus archive whose records have the identifier {best.identifier:o} (octal), "
        "not the SCR archive of Memorandum 77.1"
    )
    return Bid(best.score, evidence, supported=False)


def sight(stream: Stream) -> Sighting | None:
    """The best evidence of a record near the start of a stream."""
    best = None
    for size in _PEEKS:
        for sighting in _sightings(stream.read(0, size).tobytes()):
            if sighting.score >= _WHOLE:
                return sighting
            if best is None or sighting.score > best.score:
                best = sighting
    return best


def _sightings(data: bytes) -> Iterator[Sighting]:
    for packing in PACKINGS.values():
        sync = envelope.sync_bytes(packing)
        start = data.find(sync)
        for _ in range(_MOST_CANDIDATES):
            if start < 0:
                break
            yield from _weigh(packing, data, start)
            start = data.find(sync, start + 1)
    # A file of one record has no second sync pair to make up for a damaged first.
    for packing in PACKINGS.values():
        yield from _weigh(packing, data, 0)


def _weigh(packing: Packing, data: bytes, start: int) -> Iterator[Sighting]:
    identifier = envelope.identifier_at(packing, data, start)
    if identifier is None:
        return
    synced = envelope.has_sync(packing, data, start)
    length = envelope.confirmed_length(packing, data, start)
    if identifier in IDENTIFIERS and synced and length:
        yield Sighting(_WHOLE if start else _CERTAIN, packing, identifier)
    elif identifier in IDENTIFIERS and (length or (synced and start == 0)):
        yield Sighting(_PARTIAL, packing, identifier)
    elif synced and length:
        words = np.array([packing.word(data, start, index) for index in range(length)], np.uint16)
        # A strange identifier under a right checksum is another product; under a wrong one it is damage.
        yield Sighting(_PARTIAL if envelope.rules_that_fit(words) else _PARTIAL - 1, packing, identifier)
