"""Bidding for a stream that may hold Level 1b data sets."""

from __future__ import annotations

import numpy as np

from formats.noaa.family import DATA_TYPES, Family, Shape, number_steps
from formats.noaa.reels import Reels
from formats.noaa.resync import (
    PREFIX_SIZES,
    HeaderAt,
    ScanAt,
    choose_shape,
    count_in_sequence,
    first_scan_position,
    header_at,
    next_header_or_scan,
    tbm_before,
)
from formats.noaa.tbm import ARS_BYTES, Tbm
from tapeio.decoding import Bid, Stream

# The type field of a data set's name.
_NAME_TYPES = {"LHRR": 1, "GHRR": 2, "HRPT": 3, "HIRX": 5, "HIRS": 5, "MSUX": 6, "SSUX": 7, "FRAC": 13}
_SCORE_PER_SCAN = 6
_SCANS_TRIED = 64


def bid(stream: Stream, family: Family) -> Bid | None:
    """A bid on a header of one of the family's data types, on scans that have lost theirs, or on a lone TBM header."""
    if stream.size in PREFIX_SIZES:
        return _bid_on_tbm(Tbm(stream.read().tobytes()), family)
    if stream.size < min(shape.size for shape in family.shapes):
        return None
    reels = Reels([stream])
    found = first_header_or_scan(reels, family)
    if found is None or (isinstance(found, HeaderAt) and not family.shapes_for(found.header)):
        return None
    # What follows the first header or scan may be ruined, and later scans sound.
    return _bid_on(reels, family, found) or _bid_on(reels, family, _search_middle(reels, family))


def _bid_on(reels: Reels, family: Family, found: HeaderAt | ScanAt | None) -> Bid | None:
    if not isinstance(found, HeaderAt):
        return _bid_on_scans(reels, found)
    tbm = tbm_before(reels, found.position)
    if not (shape := choose_shape(reels, family, found, tbm)):
        return None
    if not (found.header.name or tbm or _is_confirmed(reels, found, shape)):
        return None
    steady = count_in_sequence(reels, shape, first_scan_position(found, shape))
    score = 10 + len(found.header.name) + _SCORE_PER_SCAN * steady
    return Bid(
        score, f"a Level 1b header of type {DATA_TYPES[found.header.data_type]}, for {shape.name} scans"
    )


def first_header_or_scan(reels: Reels, family: Family) -> HeaderAt | ScanAt | None:
    """A header or a scan near the start; failing that, since the start may be ruined, in the middle."""
    for position in (0, *PREFIX_SIZES):
        if header := header_at(reels, family, position, expected=position < ARS_BYTES):
            return HeaderAt(position, header)
    span = _span(family)
    return next_header_or_scan(reels, family, 0, span, window=span) or _search_middle(reels, family)


def _span(family: Family) -> int:
    return max(shape.size * (shape.header_scans + 1) for shape in family.shapes)


def _search_middle(reels: Reels, family: Family) -> HeaderAt | ScanAt | None:
    span = _span(family)
    middle = max(span, reels.size // 2)
    return next_header_or_scan(reels, family, middle, middle + span // 2, window=span)


def _bid_on_scans(reels: Reels, found: ScanAt | None) -> Bid | None:
    if found is None or not _has_consecutive_scans(reels, found.shape, found.position):
        return None
    steady = count_in_sequence(reels, found.shape, found.position)
    return Bid(_SCORE_PER_SCAN * (1 + steady), f"{found.shape.name} scans with no header")


def _is_confirmed(reels: Reels, at: HeaderAt, shape: Shape) -> bool:
    """Whether its scans confirm a header with no name. Smooth numbers of any kind can pass for its two times."""
    # A header that names its scans' clock has four-digit years, which are evidence enough where it is due.
    if at.header.clock and at.position in (0, *PREFIX_SIZES):
        return True
    first = first_scan_position(at, shape)
    stamp = reels.stamps(shape.clock, [first]).pick(0)
    starts_in_time = stamp.number == 1 and abs(stamp.time - at.header.start) < 60_000
    return bool(starts_in_time) or _has_consecutive_scans(reels, shape, first)


def _has_consecutive_scans(reels: Reels, shape: Shape, first: int) -> bool:
    """Whether one of the first scans follows another by both number and time. Smooth numbers can mimic either."""
    stamps = reels.stamps(shape.clock, first + shape.size * np.arange(_SCANS_TRIED))
    earlier, later = stamps.pick(slice(-1)), stamps.pick(slice(1, None))
    return bool((shape.in_sequence(earlier, later) & (number_steps(earlier, later) == 1)).any())


def _bid_on_tbm(tbm: Tbm, family: Family) -> Bid | None:
    data_type = _NAME_TYPES.get(tbm.name[4:8])
    if any(data_type in shape.data_types for shape in family.shapes) and len(tbm.data) == family.prefix_size:
        return Bid(len(tbm.name), "an archive header in a file of its own")
    return None
