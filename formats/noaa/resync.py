"""Finding a foothold in bytes of unknown alignment: a data set header, or a scan that another confirms."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from formats.noaa.family import HEADER_BYTES, Family, Header, Shape, number_steps
from formats.noaa.reels import Reels
from formats.noaa.tbm import ARS_BYTES, TBM_BYTES, Tbm
from formats.noaa.times import CLOCK_BYTES, Stamps
from tapeio.decoding import CHUNK_BYTES, Array, Bytes

PREFIX_SIZES = (TBM_BYTES, ARS_BYTES)
_FIRST_WINDOW = 8192
# Two scans confirm each other across a gap of at most this many.
_WIDEST_STEP = 20
_FIRST_SCANS = 3


class HeaderAt(NamedTuple):
    position: int
    header: Header


class ScanAt(NamedTuple):
    position: int
    shape: Shape


class Latest(NamedTuple):
    """The last scan, and the one before it in case that is corrupt. A lone scan that keeps their beat is believed."""

    shape: Shape
    stamp: Stamps
    before: Stamps

    def on_beat(self, stamps: Stamps) -> Array:
        return np.asarray(self.shape.on_beat(self.stamp, stamps) | self.shape.on_beat(self.before, stamps))


def next_foothold(
    reels: Reels,
    family: Family,
    start: int,
    stop: int,
    *,
    latest: Latest | None = None,
    likely: Iterable[int] = (),
    window: int = _FIRST_WINDOW,
) -> HeaderAt | ScanAt | None:
    """The first header or scan from `start` to `stop`. A header with faults is found only at a `likely` place."""
    shapes = [latest.shape, *family.shapes] if latest else family.shapes
    reach = max(shape.size for shape in shapes) + CLOCK_BYTES
    places = sorted(likely)
    stop = min(stop, reels.size)
    while start < stop:
        span = min(window, stop - start)
        data = reels.read(start, span + reach)
        scan = _first_scan(data, span, shapes, latest)
        last = scan.position if scan else span - 1
        offsets = {
            *family.header_candidates(data[: last + HEADER_BYTES]).tolist(),
            *(at - start for at in places),
        }
        for offset in sorted(offset for offset in offsets if 0 <= offset <= last):
            is_scan = scan is not None and offset == scan.position
            is_due = not is_scan and (start + offset in places or reels.at_block_edge(start + offset))
            if header := header_at(reels, family, start + offset, is_due=is_due):
                return HeaderAt(start + offset, header)
        if scan:
            return ScanAt(start + scan.position, scan.shape)
        start += span
        window = min(4 * window, CHUNK_BYTES)
    return None


def header_at(reels: Reels, family: Family, position: int, *, is_due: bool) -> Header | None:
    """The header at a position, if its name, its place, a TBM header or its scans bear it out."""
    header = family.header(reels.rows([position], HEADER_BYTES)[0])
    if header is None or header.name or (header.evident and is_due) or evident_tbm(reels, position):
        return header
    for shape in family.shapes_for(header):
        places = first_scan(HeaderAt(position, header), shape) + shape.size * np.arange(_FIRST_SCANS)
        stamps = reels.stamps(shape.clock, places)
        if (
            shape.on_beat(first_stamp(header), stamps) & (stamps.number == 1 + np.arange(_FIRST_SCANS))
        ).any():
            return header
        if header.evident and steady_scans(reels, shape, int(places[0]), _FIRST_SCANS):
            return header
    return None


def first_stamp(header: Header) -> Stamps:
    """What the first scan should say."""
    return Stamps(np.asarray(1), np.asarray(header.start))


def evident_tbm(reels: Reels, end: int) -> Tbm | None:
    """The TBM or ARS header that ends at a position, if its content shows it."""
    found = (Tbm(reels.read(end - size, size).tobytes()) for size in PREFIX_SIZES if size <= end)
    return next((tbm for tbm in found if tbm.is_evident), None)


def _first_scan(data: Bytes, span: int, shapes: Sequence[Shape], latest: Latest | None) -> ScanAt | None:
    if len(data) < CLOCK_BYTES:
        return None
    found = []
    for clock in dict.fromkeys(shape.clock for shape in shapes):
        offsets = clock.candidates(data)
        stamps = clock.read(sliding_window_view(data, CLOCK_BYTES)[offsets])
        possible = np.isfinite(stamps.time)
        offsets, stamps = offsets[possible], stamps.pick(possible)
        early = offsets[: offsets.searchsorted(span)]
        if not len(early):
            continue
        if latest and latest.shape.clock == clock:
            hits = early[latest.on_beat(stamps.pick(slice(len(early))))]
            found += [ScanAt(int(offset), latest.shape) for offset in hits[:1]]
        index = np.full(span + max(shape.size for shape in shapes), -1, np.int32)
        within = offsets[: offsets.searchsorted(len(index))]
        index[within] = np.arange(len(within))
        for shape in shapes:
            if shape.clock == clock:
                partners = index[early + shape.size]
                paired = np.flatnonzero(partners >= 0)
                first, second = stamps.pick(paired), stamps.pick(partners[paired])
                steps = number_steps(first, second)
                hits = early[paired[(steps >= 1) & (steps <= _WIDEST_STEP) & shape.on_beat(first, second)]]
                found += [ScanAt(int(offset), shape) for offset in hits[:1]]
    # Twice the true size also keeps the beat, so the smallest wins, unless the data set's own shape does.
    own = latest.shape if latest else None
    return min(found, key=lambda scan: (scan.position, scan.shape != own, scan.shape.size), default=None)


def steady_scans(reels: Reels, shape: Shape, first: int, count: int = 12) -> int:
    """How many of the scans from a position on are followed by the next."""
    stamps = reels.stamps(shape.clock, first + shape.size * np.arange(count + 1))
    return int(shape.follows(stamps.pick(slice(-1)), stamps.pick(slice(1, None))).sum())


def choose_shape(reels: Reels, family: Family, at: HeaderAt, tbm: Tbm | None) -> Shape | None:
    """The shape of the scans after a header. They decide; the TBM header and the size settle what they leave open."""
    shapes = family.shapes_for(at.header)
    if not shapes:
        return None
    steady = {shape: steady_scans(reels, shape, first_scan(at, shape)) for shape in shapes}
    if not any(steady.values()):
        start = at.position + CLOCK_BYTES
        narrowed = Family(shapes, family.header, family.header_candidates)
        later = next_foothold(reels, narrowed, start, start + CHUNK_BYTES)
        if isinstance(later, ScanAt):
            steady = {shape: shape.size == later.shape.size for shape in shapes}

    def merit(shape: Shape) -> tuple[int, ...]:
        first = first_scan(at, shape)
        time = reels.stamps(shape.clock, [first]).time[0]
        return (
            steady[shape],
            abs(time - at.header.start) < 60_000,
            tbm is not None and tbm.word_size == shape.word_size,
            tbm is not None and len(tbm.channels) == shape.channel_count,
            np.isfinite(time) and (reels.stream_end(at.position) - first) % shape.size == 0,
        )

    best = max(steady.values())
    return max((shape for shape in shapes if steady[shape] == best), key=merit)


def first_scan(at: HeaderAt, shape: Shape) -> int:
    return at.position + at.header.records * shape.header_scans * shape.size
