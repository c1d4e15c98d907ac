"""Bidding for a stream that may hold Level 1b data sets."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from formats.noaa.family import (
    DATA_TYPES,
    HEADER_CORE,
    Family,
    Shape,
    klm_header,
    pod_header,
)
from formats.noaa.glance import glance_at, searched_parts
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
from formats.noaa.spacecraft import KLM_CODES, platform_of_code
from formats.noaa.tbm import ARS_BYTES, Tbm
from formats.noaa.times import DAY_MS, in_flight_era
from tapeio.decoding import Array, Bid, Stream, TapeError, stray_places

# The type field of a data set's name.
_NAME_TYPES = {"LHRR": 1, "GHRR": 2, "HRPT": 3, "HIRX": 5, "HIRS": 5, "MSUX": 6, "SSUX": 7, "FRAC": 13}
_KLM_TYPES_READ = ("GAC", "LAC", "HRPT", "FRAC", "HIRS", "AMSU-A")
_SCORE_PER_SCAN = 6
_SCANS_TRIED = 64
# Tables of small numbers give a pair of scans in sequence by chance, but never this many.
_CONVINCING_RUN = 8
_LOOSELY_KM = 50


def bid(stream: Stream, family: Family) -> Bid | None:
    """A bid on a header of one of the family's data types, on scans that have lost theirs, or on a lone TBM header."""
    if stream.size in PREFIX_SIZES:
        return _bid_on_tbm(Tbm(stream.read().tobytes()), family)
    if stream.size < family.sizes[0]:
        return None
    found = first_header_or_scan(stream, family)
    if found is None or (isinstance(found, HeaderAt) and not family.shapes_for(found.header)):
        return None
    # What follows the first header or scan may be ruined, and later scans sound.
    middle = searched_parts(stream.size, family)[1]
    return _bid_on(stream, family, found) or _bid_on(stream, family, _search(stream, family, middle))


def _bid_on(stream: Stream, family: Family, found: HeaderAt | ScanAt | None) -> Bid | None:
    if not isinstance(found, HeaderAt):
        return _bid_on_scans(stream, found)
    if not (shape := choose_shape(stream, family, found, tbm_before(stream, found.position))):
        return None
    if not is_confirmed(stream, found, shape):
        return None
    steady = count_in_sequence(stream, shape, first_scan_position(found, shape))
    score = 10 + len(found.header.name) + _SCORE_PER_SCAN * steady
    return Bid(
        score, f"a Level 1b header of type {DATA_TYPES[found.header.data_type]}, for {shape.name} scans"
    )


def first_header_or_scan(stream: Stream, family: Family) -> HeaderAt | ScanAt | None:
    """A header or a scan near the start; failing that, since the start may be ruined, in the middle."""
    glance = glance_at(stream)
    for position, _ in glance.headers(family.header):
        if header := header_at(stream, family, position, expected=position < ARS_BYTES):
            return HeaderAt(position, header)
    if glance.rules_out(family):
        return None
    # A file that starts in another layout is that format's, which hands over what follows its own data sets.
    if any(header.name for _, header in glance.headers(pod_header) + glance.headers(klm_header)):
        return None
    start, middle = searched_parts(stream.size, family)
    return _search(stream, family, start) or _search(stream, family, middle)


def _search(stream: Stream, family: Family, part: tuple[int, int]) -> HeaderAt | ScanAt | None:
    return next_header_or_scan(stream, family, *part, window=family.span)


def _bid_on_scans(stream: Stream, found: ScanAt | None) -> Bid | None:
    if found is None or not has_run_of_scans(stream, found.shape, found.position):
        return None
    steady = count_in_sequence(stream, found.shape, found.position)
    return Bid(_SCORE_PER_SCAN * (1 + steady), f"{found.shape.name} scans with no header")


def is_confirmed(stream: Stream, at: HeaderAt, shape: Shape) -> bool:
    """Is this truly a data set header? Smooth numbers of any kind can pass for its fields, so it needs a witness.

    That is a data set name, or a scan number 1 whose time and places fit, or a run of scans.
    """
    header, first = at.header, first_scan_position(at, shape)
    stamp = shape.stamps(stream, [first]).pick(0)
    tbm = tbm_before(stream, at.position)
    # Text can hold a data set's name too, but has no byte as low as a spacecraft code.
    if (header.name or (tbm and tbm.name)) and header.spacecraft < ord(" "):
        return True
    starts_in_time = abs(stamp.time - header.start) < 60_000 and 0 <= header.end - header.start < DAY_MS
    fills_the_file = first + header.scan_count * shape.size == stream.size
    is_first_scan = stamp.number == 1 and in_flight_era(stamp.time) and (starts_in_time or fills_the_file)
    if is_first_scan and _places_agree(stream, shape, np.array([first])):
        return True
    return has_run_of_scans(stream, shape, first)


def has_run_of_scans(stream: Stream, shape: Shape, first: int) -> bool:
    """Whether scans near a position follow one another by number, time and place, on a date of such a satellite.

    Eight of them must, or a third of those that a short file has room for.
    """
    positions = max(first % shape.size, first - _CONVINCING_RUN * shape.size) + shape.size * np.arange(
        _SCANS_TRIED
    )
    stamps = shape.stamps(stream, positions)
    earlier, later = stamps.pick(slice(-1)), stamps.pick(slice(1, None))
    follows = (
        shape.cadence.in_sequence(earlier, later) & (earlier.steps_to(later) == 1) & in_flight_era(later.time)
    )
    # One pair may be chance, unless it explains where the file ends.
    fewest = 1 if stream.size == first + 2 * shape.size and first % shape.size in (0, *PREFIX_SIZES) else 2
    if follows.sum() < np.clip(stream.size // shape.size // 3, fewest, _CONVINCING_RUN):
        return False
    return _places_agree(stream, shape, np.union1d(positions[:-1][follows], positions[1:][follows]))


def _places_agree(stream: Stream, shape: Shape, positions: Array) -> bool:
    """Whether most places of these scans are on Earth and near their neighbours. Scans may have none."""
    if shape.places is None:
        return True
    from formats.noaa.location import off_the_globe

    offset, pairs, stored, scale = shape.places
    places = stream.rows(positions + offset, 2 * pairs * np.dtype(stored).itemsize).view(stored) * scale
    located = np.ptp(places, axis=1) > 0
    north, east, along = places[located, ::2], places[located, 1::2], positions[located] // shape.size
    wrong = off_the_globe(north, east) | stray_places(north, east, along, _LOOSELY_KM)
    return bool(wrong.sum() <= wrong.size / 2)


def _bid_on_tbm(tbm: Tbm, family: Family) -> Bid | None:
    """A tape may have the archive's header as a file of its own. The name in it says which instrument follows."""
    data_type = _NAME_TYPES.get(tbm.name[4:8])
    if any(data_type in shape.data_types for shape in family.shapes) and len(tbm.data) == family.prefix_size:
        return Bid(len(tbm.name), "an archive header in a file of its own")
    return None


def other_instrument(stream: Stream) -> Bid | None:
    """A refusal, if the stream starts with the KLM header of an instrument that no format reads."""
    for _, header in glance_at(stream).headers(klm_header) if stream.size > HEADER_CORE else ():
        if DATA_TYPES[header.data_type] in _KLM_TYPES_READ:
            continue
        is_dated = in_flight_era(header.start) and 0 < header.end - header.start < DAY_MS
        if header.name or (is_dated and header.data[:3].isalpha()):
            platform = platform_of_code(KLM_CODES, header.spacecraft, None) or "a satellite's"
            evidence = (
                f"{platform} {DATA_TYPES[header.data_type]} Level 1b, which tapeio does not read; "
                "AAPP can turn it into Level 1c, which tapeio reads"
            )
            return Bid(20 + len(header.name), evidence, supported=False)
    return None


def refuse_other_instrument(streams: Sequence[Stream]) -> None:
    """For a KLM format that found no data set: say so if the input is of an instrument that no format reads."""
    if streams and (other := other_instrument(streams[0])):
        raise TapeError(f"cannot decode {streams[0].source}: it is {other.evidence}")
