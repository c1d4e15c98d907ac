"""What the reader needs to know of a format: the shapes of its scans, and how to tell its POD or KLM headers."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from formats.noaa.tbm import ARS_BYTES, TBM_BYTES, dataset_name
from formats.noaa.times import (
    CLOCK_BYTES,
    DAY_MS,
    Clock,
    PodClock,
    columns,
    epoch_ms,
    integers,
    rows_at,
    time_code_ms,
)
from tapeio.decoding import Array, Bytes, Cadence, Stamps, Stream

DATA_TYPES = {
    1: "LAC", 2: "GAC", 3: "HRPT", 4: "TIP", 5: "HIRS", 6: "MSU", 7: "SSU", 8: "DCS", 9: "SEM",
    10: "AMSU-A", 11: "AMSU-B", 12: "MHS", 13: "FRAC",
}  # fmt: skip
# Every header's fields end within this many bytes.
HEADER_BYTES = 952
# A header counts its scans in 16 bits.
COUNT_RANGE = 1 << 16
# A data set is about an orbit, so no gap in one is longer than this.
LONGEST_GAP_MS = 2 * 3_600_000


class Places(NamedTuple):
    """Where a scan has its `pairs` of latitude and longitude: integers of type `stored`, in `scale` degrees."""

    offset: int
    pairs: int
    stored: str = ">i2"
    scale: float = 1 / 128


@dataclass(frozen=True)
class Shape:
    """One way to store scans: `size` bytes every `period` milliseconds, in data sets of these `data_types`.

    The header takes the room of `header_scans` scans, and a scan is `records` records on tape. Where scans are
    `paired` in blocks, a filler follows an odd number of them. `word_size` and `channel_count` are what a TBM
    header would say of this shape. Detection looks at the `places`.
    """

    name: str
    data_types: tuple[int, ...]
    size: int
    period: float
    clock: Clock = PodClock()  # noqa: RUF009 (frozen)
    header_scans: int = 1
    records: int = 1
    paired: bool = False
    word_size: int | None = None
    channel_count: int | None = None
    places: Places | None = None

    @cached_property
    def cadence(self) -> Cadence:
        return Cadence(self.period, min(self.period / 8, 1000), LONGEST_GAP_MS)

    def stamps(self, stream: Stream, positions: Array | Sequence[int]) -> Stamps:
        """The numbers and times that scans of this shape would have at these positions."""
        return self.clock.read(stream.rows(positions, CLOCK_BYTES))

    def follows(self, earlier: Stamps, later: Stamps) -> Array:
        """Whether either the number or the time shows that one scan comes straight after another."""
        interval = later.time - earlier.time
        by_number = (earlier.steps_to(later) == 1) & (np.abs(interval) <= 60_000 + self.period)
        return np.asarray(by_number | (np.abs(interval - self.period) <= self.cadence.tolerance))


@dataclass(frozen=True)
class DataSetHeader:
    """What the reader needs of a data set header. Times are milliseconds since 1970, or NaN.

    `data` is its first `HEADER_BYTES`. It is `plausible` if its fields alone suffice to accept it where a header
    is expected. It takes `records` records. `clock` is that of its scans, if the header tells.
    """

    data: bytes
    spacecraft: int
    data_type: int
    start: float
    end: float
    scan_count: int
    name: str
    plausible: bool
    records: int = 1
    clock: Clock | None = None


# The POD layout


def pod_header(data: Bytes) -> DataSetHeader | None:
    """The POD data set header at the start of `HEADER_BYTES` bytes, if they could be one."""
    data_type = int(data[1]) >> 4
    if not 1 <= data_type <= 9:
        return None
    # A TBM header has a name too, but ten bytes sooner.
    name = dataset_name(data[40:84].tobytes())
    if not name and not 1 <= data[0] <= 15:
        return None
    start, end = time_code_ms(data[2:18].reshape(2, 8)).tolist()
    plausible = bool(name) or (1 <= data[0] <= 8 and 0 <= end - start < DAY_MS)
    if not plausible and (np.isnan(start) or data[4] > DAY_MS >> 24):
        return None
    return DataSetHeader(
        data.tobytes(), int(data[0]), data_type, start, end, int.from_bytes(data[8:10]), name, plausible
    )


def pod_header_candidates(data: Bytes) -> Array:
    """The offsets at which a spacecraft code and a data type come before a start and an end that fit."""
    spacecraft, data_type, year, top, end_year, end_day, end_top = columns(
        data, len(data) - 22, 0, 1, 2, 4, 10, 11, 12
    )
    offsets = (
        (spacecraft - 1 < 8)
        & (np.maximum(top, end_top) <= DAY_MS >> 24)
        & (data_type - 0x10 < 0x90)
        & ((end_year - year <= 1) | (end_day == 1))
    ).nonzero()[0]
    if not len(offsets):
        return offsets
    rows = rows_at(data, offsets, 23)
    duration = time_code_ms(rows[:, 10:16]) - time_code_ms(rows[:, 2:8])
    # Smooth 16-bit video passes those tests often, but has nothing like a processing block's name.
    block = rows[:, 16:23]
    return offsets[
        ((block >= ord(" ")).all(axis=1) | ~block.any(axis=1)) & (duration >= 0) & (duration < DAY_MS)
    ]


# The KLM layout, whose headers and scans start alike for every instrument


@dataclass(frozen=True)
class KlmClock:
    """A KLM scan's first fields: its number, year, day, clock drift and millisecond. `order` is "<" or ">"."""

    order: str

    def read(self, heads: Bytes) -> Stamps:
        time = self.time(heads[..., 2:6], heads[..., 8:12])
        return Stamps(self.halfword(heads[..., 0:2]), time)

    def candidates(self, data: Bytes) -> Array:
        # Every year has the same high byte, and a day's is 0 or 1.
        high = self.order == "<"
        year, day = columns(data, len(data) - CLOCK_BYTES + 1, 2 + high, 4 + high)
        return ((year == 2000 >> 8) & (day <= 1)).nonzero()[0]

    def halfword(self, data: Bytes) -> Array:
        return integers(data, f"{self.order}u2")

    def time(self, date: Bytes, millisecond: Bytes) -> Array:
        year, day = self.halfword(date[..., :2]), self.halfword(date[..., 2:])
        return epoch_ms(year, day, integers(millisecond, f"{self.order}u4"))

    def places(self, offset: int, pairs: int) -> Places:
        return Places(offset, pairs, f"{self.order}i4", 1e-4)

    def header_span(self, headers: Bytes) -> tuple[Array, Array]:
        start = self.time(headers[..., 84:88], headers[..., 88:92])
        return start, self.time(headers[..., 96:100], headers[..., 100:104])


BIG_ENDIAN, LITTLE_ENDIAN = KlmClock(">"), KlmClock("<")
# The bytes of a KLM header that identify it, up to its count of scans.
HEADER_CORE = 146


def klm_header(data: Bytes) -> DataSetHeader | None:
    """The KLM header at the start of the bytes, if they could be one. Its data type gives the byte order."""
    first, second = data[76:78].tolist()
    if (first and second) or first + second not in DATA_TYPES:
        return None
    clock = LITTLE_ENDIAN if first else BIG_ENDIAN
    words = data[:HEADER_CORE].view(f"{clock.order}u2").tolist()
    version_year, version_day, records, spacecraft, data_type = (
        words[byte // 2] for byte in (7, 9, 15, 73, 77)
    )
    scan_count = words[(145 if DATA_TYPES[data_type] == "AMSU-A" else 129) // 2]
    start, end = map(float, clock.header_span(data))
    name = dataset_name(data[22:64].tobytes())
    has_version = 1990 <= version_year <= 2100 and version_day <= 366 and 1 <= records <= 16
    plausible = bool(name) or has_version or 0 <= end - start < DAY_MS
    if not plausible and np.isnan(start):
        return None
    return DataSetHeader(
        data.tobytes(), spacecraft, data_type, start, end, scan_count, name, plausible, records or 1, clock
    )


def _klm_header_candidates(data: Bytes) -> Array:
    """The offsets at which a data type comes before a start and an end that fit."""
    found = []
    for high, clock in enumerate((BIG_ENDIAN, LITTLE_ENDIAN)):
        year, end_year, zero, data_type = columns(
            data, len(data) - HEADER_CORE + 1, 84 + high, 96 + high, 76 + high, 77 - high
        )
        offsets = ((year == 2000 >> 8) & (end_year == 2000 >> 8)).nonzero()[0]
        if len(offsets):
            offsets = offsets[(zero[offsets] == 0) & (data_type[offsets] - 1 < len(DATA_TYPES))]
        if len(offsets):
            start, end = clock.header_span(rows_at(data, offsets, HEADER_CORE))
            offsets = offsets[(start <= end) & (end < start + DAY_MS)]
        found.append(offsets)
    return np.concatenate(found)


# What a reader is given


@dataclass(frozen=True)
class Family:
    """The shapes that one reader takes, likeliest first. Its headers are POD's unless it says otherwise."""

    shapes: Sequence[Shape]
    header: Callable[[Bytes], DataSetHeader | None] = pod_header
    header_candidates: Callable[[Bytes], Array] = pod_header_candidates
    prefix_size: int = TBM_BYTES

    @cached_property
    def by_clock(self) -> dict[Clock, list[Shape]]:
        groups: dict[Clock, list[Shape]] = {}
        for shape in self.shapes:
            groups.setdefault(shape.clock, []).append(shape)
        return groups

    @cached_property
    def sizes(self) -> list[int]:
        """The sizes of its scans, smallest first."""
        return sorted({shape.size for shape in self.shapes})

    @cached_property
    def longest_period(self) -> float:
        return max(shape.period for shape in self.shapes)

    @cached_property
    def span(self) -> int:
        """The most bytes that a header and one scan take."""
        return max(shape.size * (shape.header_scans + 1) for shape in self.shapes)

    def shapes_for(self, header: DataSetHeader) -> list[Shape]:
        return [
            shape
            for shape in self.shapes
            if header.data_type in shape.data_types and header.clock in (None, shape.clock)
        ]


def klm_family(shapes: Sequence[Shape]) -> Family:
    return Family(shapes, klm_header, _klm_header_candidates, ARS_BYTES)
