"""Finding a data set header or a scan in bytes of unknown alignment, as after a dropout or a lost block.

A scan has no sync word. It starts with its number and its time, and much else passes for those by chance. So a
scan is accepted only if a second one confirms it: their numbers and times must agree on how far apart they are.
That witness is the last scan before the damage, or the scan that starts one scan's length further on:

    | 41 12:00:20.0 ...... |?????????| 44 12:00:21.5 ...... | 45 12:00:22.0 ...... |
      the last sound scan    damage    3 scans and 1.5 s on   or else this confirms 44

A header is accepted by its data set name, by a TBM header before it, or by the scans after it.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from formats.noaa.family import HEADER_BYTES, DataSetHeader, Family, Shape
from formats.noaa.pairs import PossibleStamps, ScanAt
from formats.noaa.tbm import ARS_BYTES, TBM_BYTES, Tbm
from formats.noaa.times import CLOCK_BYTES
from tapeio.decoding import CHUNK_BYTES, Array, Bytes, Stamps, Stream, search_records

PREFIX_SIZES = (TBM_BYTES, ARS_BYTES)
_FIRST_SCANS, _SCANS_COUNTED = 3, 12


class HeaderAt(NamedTuple):
    position: int
    header: DataSetHeader


class LastScans(NamedTuple):
    """The last sound scan, and the one before it in case that is corrupt. Either can confirm a scan after a break."""

    shape: Shape
    stamp: Stamps
    before: Stamps

    def in_sequence(self, stamps: Stamps) -> Array:
        return np.asarray(
            self.shape.cadence.in_sequence(self.stamp, stamps)
            | self.shape.cadence.in_sequence(self.before, stamps)
        )


def next_header_or_scan(
    stream: Stream,
    family: Family,
    start: int,
    stop: int,
    *,
    latest: LastScans | None = None,
    likely: Iterable[int] = (),
    window: int | None = None,
) -> HeaderAt | ScanAt | None:
    """The first header or scan that starts from `start` up to `stop`.

    `latest` are the scans before the damage. `likely` are positions at which a header is due, such as the end of the
    data set before. There, and at the start of a block, a header is accepted even if nothing else confirms it.
    """
    reach = family.sizes[-1] + CLOCK_BYTES
    places = sorted(likely)

    def test(data: Bytes, start: int, span: int) -> Iterator[HeaderAt | ScanAt]:
        scan = _earliest_confirmed_scan(data, span, family, latest)
        last = scan.position if scan else span - 1
        offsets = {
            *family.header_candidates(data[: last + HEADER_BYTES]).tolist(),
            *(at - start for at in places),
        }
        for offset in sorted(offset for offset in offsets if 0 <= offset <= last):
            is_scan = scan is not None and offset == scan.position
            expected = not is_scan and (start + offset in places or stream.at_block_edge(start + offset))
            if header := header_at(stream, family, start + offset, expected=expected):
                yield HeaderAt(start + offset, header)
        if scan:
            yield ScanAt(start + scan.position, scan.shape)

    return next(search_records(stream, test, start, stop, reach=reach, window=window), None)


def header_at(stream: Stream, family: Family, position: int, *, expected: bool) -> DataSetHeader | None:
    """The header at a position, if something confirms it: its name, a TBM header before it, or its scans.

    Where a header is `expected`, as at the start of a block, plausible fields are enough.
    """
    header = family.header(stream.rows([position], HEADER_BYTES)[0])
    if header is None or header.name or (header.plausible and expected) or tbm_before(stream, position):
        return header
    for shape in family.shapes_for(header):
        places = first_scan_position(HeaderAt(position, header), shape) + shape.size * np.arange(_FIRST_SCANS)
        stamps = shape.stamps(stream, places)
        if (
            shape.cadence.in_sequence(expected_first_stamp(header), stamps)
            & (stamps.number == 1 + np.arange(_FIRST_SCANS))
        ).any():
            return header
        if header.plausible and count_in_sequence(stream, shape, int(places[0]), _FIRST_SCANS):
            return header
    return None


def expected_first_stamp(header: DataSetHeader) -> Stamps:
    """The number and the time that the first scan after this header should have."""
    return Stamps(np.asarray(1), np.asarray(header.start))


def tbm_before(stream: Stream, end: int) -> Tbm | None:
    """The TBM or ARS header that ends at a position, if its content can be recognised."""
    found = (Tbm(stream.read(end - size, size).tobytes()) for size in PREFIX_SIZES if size <= end)
    return next((tbm for tbm in found if tbm.is_recognisable), None)


def _earliest_confirmed_scan(
    data: Bytes, span: int, family: Family, latest: LastScans | None
) -> ScanAt | None:
    """The first scan within `span` that is in sequence with the `latest` scans, or with the one after it."""
    found = []
    for clock, shapes in family.by_clock.items():
        possible = PossibleStamps(clock, data)
        early = possible.between(0, span)
        if latest and latest.shape.clock == clock:
            hits = early[latest.in_sequence(possible.stamps.pick(slice(len(early))))]
            found += [ScanAt(int(offset), latest.shape) for offset in hits[:1]]
        found += possible.first_confirmed(early, shapes)
    # Scans two apart are in sequence too, so the smallest size wins, unless the data set's own shape fits.
    own = latest.shape if latest else None
    return min(found, key=lambda scan: (scan.position, scan.shape != own, scan.shape.size), default=None)


def count_in_sequence(stream: Stream, shape: Shape, first: int, count: int = _SCANS_COUNTED) -> int:
    """How many of the scans from a position on are followed by the next."""
    return _counts_in_sequence(stream, {shape: first}, count)[shape]


def _counts_in_sequence(
    stream: Stream, firsts: Mapping[Shape, int], count: int = _SCANS_COUNTED
) -> dict[Shape, int]:
    """`count_in_sequence` for several shapes, each from its own position. Those of one clock are read together."""
    counts = {}
    for clock in {shape.clock for shape in firsts}:
        shapes = [shape for shape in firsts if shape.clock == clock]
        wanted = np.array([firsts[shape] + shape.size * np.arange(count + 1) for shape in shapes])
        positions = np.sort(wanted, axis=None)
        stamps = shapes[0].stamps(stream, positions)
        for shape, own in zip(shapes, positions.searchsorted(wanted), strict=True):
            counts[shape] = int(shape.follows(stamps.pick(own[:-1]), stamps.pick(own[1:])).sum())
    return counts


def choose_shape(stream: Stream, family: Family, at: HeaderAt, tbm: Tbm | None) -> Shape | None:
    """Work out the size of a data set's scans, which the header does not state.

    A copy may be packed or unpacked, and hold any number of channels. Only the right size finds numbers and times in
    sequence. If the first scans are ruined, later ones are searched for. The TBM header and file size break a tie.
    """
    shapes = family.shapes_for(at.header)
    if not shapes:
        return None
    steady = _counts_in_sequence(stream, {shape: first_scan_position(at, shape) for shape in shapes})
    if not any(steady.values()):
        start = at.position + CLOCK_BYTES
        narrowed = Family(shapes, family.header, family.header_candidates)
        later = next_header_or_scan(stream, narrowed, start, start + CHUNK_BYTES)
        if isinstance(later, ScanAt):
            steady = {shape: shape.size == later.shape.size for shape in shapes}

    def merit(shape: Shape) -> tuple[int, ...]:
        first = first_scan_position(at, shape)
        time = shape.stamps(stream, [first]).time[0]
        return (
            steady[shape],
            abs(time - at.header.start) < 60_000,
            tbm is not None and tbm.word_size == shape.word_size,
            tbm is not None and len(tbm.channels) == shape.channel_count,
            np.isfinite(time) and (stream.file_end(at.position) - first) % shape.size == 0,
        )

    best = max(steady.values())
    return max((shape for shape in shapes if steady[shape] == best), key=merit)


def first_scan_position(at: HeaderAt, shape: Shape) -> int:
    """Where the first scan after a header should start."""
    return at.position + at.header.records * shape.header_scans * shape.size
