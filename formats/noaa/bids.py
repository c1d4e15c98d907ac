"""Bidding for a stream that may hold Level 1b data sets."""

from __future__ import annotations

from formats.noaa.family import DATA_TYPES, Family
from formats.noaa.reels import Reels
from formats.noaa.search import (
    PREFIX_SIZES,
    HeaderAt,
    ScanAt,
    choose_shape,
    evident_tbm,
    first_scan,
    header_at,
    next_foothold,
    steady_scans,
)
from formats.noaa.tbm import ARS_BYTES, Tbm
from tapeio.decoding import Bid, Stream

# The type field of a data set's name.
_NAME_TYPES = {"LHRR": 1, "GHRR": 2, "HRPT": 3, "HIRX": 5, "HIRS": 5, "MSUX": 6, "SSUX": 7, "FRAC": 13}
_SCORE_PER_SCAN = 6


def bid(stream: Stream, family: Family) -> Bid | None:
    """A bid on a header of one of the family's data types, on scans that have lost theirs, or on a lone TBM header."""
    if stream.size in PREFIX_SIZES:
        return _bid_on_tbm(Tbm(stream.read().tobytes()), family)
    if stream.size < min(shape.size for shape in family.shapes):
        return None
    reels = Reels([stream])
    found = first_foothold(reels, family)
    if isinstance(found, ScanAt):
        steady = steady_scans(reels, found.shape, found.position)
        return Bid(_SCORE_PER_SCAN * (1 + steady), f"{found.shape.name} scans with no header")
    if found is None or not (shape := choose_shape(reels, family, found, evident_tbm(reels, found.position))):
        return None
    steady = steady_scans(reels, shape, first_scan(found, shape))
    if not steady and not found.header.name and found.position not in (0, *PREFIX_SIZES):
        return None
    score = 10 + len(found.header.name) + _SCORE_PER_SCAN * steady
    return Bid(
        score, f"a Level 1b header of type {DATA_TYPES[found.header.data_type]}, for {shape.name} scans"
    )


def first_foothold(reels: Reels, family: Family) -> HeaderAt | ScanAt | None:
    """A header or a scan near the start; failing that, since the start may be ruined, in the middle."""
    for position in (0, *PREFIX_SIZES):
        if header := header_at(reels, family, position, is_due=position < ARS_BYTES):
            return HeaderAt(position, header)
    span = max(shape.size * (shape.header_scans + 1) for shape in family.shapes)
    found = next_foothold(reels, family, 0, span, window=span)
    if found is None and reels.size > span:
        middle = max(span, reels.size // 2)
        found = next_foothold(reels, family, middle, middle + span // 2, window=span)
    return found


def _bid_on_tbm(tbm: Tbm, family: Family) -> Bid | None:
    data_type = _NAME_TYPES.get(tbm.name[4:8])
    if any(data_type in shape.data_types for shape in family.shapes) and len(tbm.data) == family.prefix_size:
        return Bid(len(tbm.name), "an archive header in a file of its own")
    return None
