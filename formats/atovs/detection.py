"""The ATOVS products, and how to tell their headers and scans by content, in either byte order."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from formats.noaa.detection import first_header_or_scan, has_run_of_scans, is_confirmed
from formats.noaa.family import DATA_TYPES, DataSetHeader, Family, Shape
from formats.noaa.resync import HeaderAt, choose_shape, count_in_sequence, first_scan_position
from formats.noaa.spacecraft import Codes
from formats.noaa.times import CLOCK_BYTES, columns, epoch_ms, rows_at
from tapeio.decoding import Array, Bid, Bytes, Stamps, Stream


class ProductKind(NamedTuple):
    """A product. `code` is header word 8, which names the instrument whose scan gives the grid."""

    name: str
    instrument: str
    level: str
    code: int
    record_bytes: int
    pixels: int
    channels: int
    scan_ms: float

    @property
    def title(self) -> str:
        return f"{self.instrument} Level {self.level}"


# NSMC prints 6576 bytes for the HIRS record. AAPP has 6656.
HIRS_1C = ProductKind("hirs-1c", "HIRS", "1c", 5, 6656, 56, 20, 6400)
AMSU_A_1C = ProductKind("amsua-1c", "AMSU-A", "1c", 10, 3072, 30, 15, 8000)
AMSU_B_1C = ProductKind("amsub-1c", "AMSU-B", "1c", 11, 4608, 90, 5, 8000 / 3)
MHS_1C = AMSU_B_1C._replace(name="mhs-1c", instrument="MHS", code=12)
LEVEL_1D = ProductKind("atovs-1d", "ATOVS", "1d", 5, 15872, 56, 40, 6400)
KINDS = {kind.name: kind for kind in (HIRS_1C, AMSU_A_1C, AMSU_B_1C, MHS_1C, LEVEL_1D)}

# Level 1d on a microwave grid has the same header and no documented record. It is known so that it can be refused.
UNDOCUMENTED = tuple(
    kind._replace(name=f"{kind.instrument}-1d", level="1d", record_bytes=size)
    for kind, size in ((AMSU_A_1C, 4608), (AMSU_B_1C, 12288), (MHS_1C, 12288))
)

_PLATFORMS = {1: "Metop-B", 2: "Metop-A", 3: "Metop-C", 4: "Metop-simulator"} | {
    number: f"NOAA-{number}" for number in range(6, 20)
}
SPACECRAFT: Codes = {code: [(0, platform)] for code, platform in _PLATFORMS.items()}


_INSTRUMENT_CODES = (5, 6, 10, 11, 12)
_GENERAL_BYTES = 80
_MOST_HEADER_RECORDS = 8
_SCORE_OF_HEADER, _SCORE_PER_SCAN = 20, 10


@dataclass(frozen=True)
class WordClock:
    """A scan's first four words: its number, year, day and millisecond."""

    byte_order: Literal["big", "little"]

    def words(self, data: Bytes) -> Array:
        return np.ascontiguousarray(data).view(">i4" if self.byte_order == "big" else "<i4").astype(np.int64)

    def read(self, heads: Bytes) -> Stamps:
        number, year, day, millisecond = self.words(heads[:, :16]).T
        return Stamps(number, epoch_ms(year, day, millisecond))

    def candidates(self, data: Bytes) -> Array:
        return self.years(data, 4, CLOCK_BYTES)

    def years(self, data: Bytes, offset: int, room: int) -> Array:
        """The places with `room` bytes after them at which the word at `offset` could be a year."""
        top, upper, century = (0, 1, 2) if self.byte_order == "big" else (3, 2, 1)
        top_bytes, upper_bytes, centuries = columns(data[offset:], len(data) - room + 1, top, upper, century)
        return ((centuries - 7 <= 1) & (top_bytes | upper_bytes == 0)).nonzero()[0]


_CLOCKS = (WordClock("little"), WordClock("big"))


def _header(data: Bytes) -> DataSetHeader | None:
    for clock in _CLOCKS:
        if int.from_bytes(data[28:32].tobytes(), clock.byte_order) not in _INSTRUMENT_CODES:
            continue
        # Numbered from 1, as in `layout.GENERAL`.
        word = dict(enumerate(clock.words(data[:_GENERAL_BYTES]).tolist(), 1))
        start, end = (float(epoch_ms(word[first], word[first + 1], word[first + 2])) for first in (12, 16))
        names_its_source = data[:3].tobytes().isalpha() and word[6] == 1 and word[7] in SPACECRAFT
        if names_its_source or np.isfinite([start, end]).any():
            records = word[6] if 1 <= word[6] <= _MOST_HEADER_RECORDS else 1
            return DataSetHeader(
                data.tobytes(), word[7], word[8], start, end, word[19], "", True, records, clock
            )
    return None


def _header_candidates(data: Bytes) -> Array:
    """Places with a year in word 12 and an instrument code in word 8."""
    found = []
    for clock in _CLOCKS:
        offsets = clock.years(data, 44, _GENERAL_BYTES)
        if len(offsets):
            codes = clock.words(rows_at(data, offsets + 28, 4))
            offsets = offsets[(codes == _INSTRUMENT_CODES).any(axis=1)]
        found.append(offsets)
    return np.concatenate(found)


# Each shape of scan, with its product and byte order.
SHAPES: dict[Shape, tuple[ProductKind, str]] = {
    Shape(kind.title, (kind.code,), kind.record_bytes, kind.scan_ms, clock): (kind, clock.byte_order)
    for kind in (*KINDS.values(), *UNDOCUMENTED)
    for clock in _CLOCKS
}
FAMILY = Family(tuple(SHAPES), _header, _header_candidates)


def bid(stream: Stream) -> Bid | None:
    if stream.size < FAMILY.sizes[0]:
        return None
    found = first_header_or_scan(stream, FAMILY)
    if found is None:
        return None
    if isinstance(found, HeaderAt):
        shape = choose_shape(stream, FAMILY, found, None)
        names_its_site = found.header.data[:3].isalpha() and found.header.spacecraft in SPACECRAFT
        if not (names_its_site or (shape and is_confirmed(stream, found, shape))):
            return None
        if shape is None:
            return Bid(_SCORE_OF_HEADER, refusal(f"{DATA_TYPES[found.header.data_type]} Level 1c"), False)
        score, first = _SCORE_OF_HEADER, first_scan_position(found, shape)
    elif has_run_of_scans(stream, found.shape, found.position):
        shape, score, first = found.shape, _SCORE_PER_SCAN, found.position
    else:
        return None
    score += _SCORE_PER_SCAN * count_in_sequence(stream, shape, first)
    kind, byte_order = SHAPES[shape]
    if kind in UNDOCUMENTED:
        return Bid(score, refusal(kind.title), False)
    return Bid(score, f"{kind.title}, {byte_order}-endian")


def refusal(title: str) -> str:
    return f"{title}, whose layout tapeio does not know (`tapeio extract` gives its bytes)"
