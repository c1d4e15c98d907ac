"""What the reader needs to know of a format: the shapes of its scans, and how to tell its headers."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from formats.noaa.tbm import TBM_BYTES, dataset_name
from formats.noaa.times import DAY_MS, Clock, PodClock, time_code_ms
from tapeio.decoding import Array, Bytes, Cadence, Stamps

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


def pod_header(data: Bytes) -> DataSetHeader | None:
    """The POD data set header at the start of `HEADER_BYTES` bytes, if they could be one."""
    data_type = int(data[1]) >> 4
    if not 1 <= data_type <= 9:
        return None
    start, end = time_code_ms(np.stack([data[2:8], data[10:16]])).tolist()
    name = dataset_name(data[40:84].tobytes())
    # A TBM header has a name too, but ten bytes sooner.
    plausible = bool(name) or (1 <= data[0] <= 8 and 0 <= end - start < DAY_MS)
    if not plausible and (np.isnan(start) or data[4] > DAY_MS >> 24 or not 1 <= data[0] <= 15):
        return None
    return DataSetHeader(
        data.tobytes(), int(data[0]), data_type, start, end, int.from_bytes(data[8:10]), name, plausible
    )


def pod_header_candidates(data: Bytes) -> Array:
    """The offsets at which a spacecraft code and a data type come before a start and an end that fit."""
    if len(data) < 23:
        return np.zeros(0, np.int64)
    rows = sliding_window_view(data, 23)
    years_apart = rows[:, 10] - rows[:, 2]
    plausible = (rows[:, 0] - 1 < 8) & (rows[:, 1] - 0x10 < 0x90) & ((years_apart <= 1) | (rows[:, 11] == 1))
    offsets = np.flatnonzero(plausible & (rows[:, 4] <= DAY_MS >> 24) & (rows[:, 12] <= DAY_MS >> 24))
    # Smooth 16-bit video passes those tests often, but has nothing like a processing block's name.
    block = rows[offsets, 16:23]
    offsets = offsets[(block >= ord(" ")).all(axis=1) | ~block.any(axis=1)]
    duration = time_code_ms(rows[offsets, 10:16]) - time_code_ms(rows[offsets, 2:8])
    return offsets[(duration >= 0) & (duration < DAY_MS)]


@dataclass(frozen=True)
class Family:
    """The shapes that one reader takes, likeliest first. Its headers are POD's unless it says otherwise."""

    shapes: Sequence[Shape]
    header: Callable[[Bytes], DataSetHeader | None] = pod_header
    header_candidates: Callable[[Bytes], Array] = pod_header_candidates
    prefix_size: int = TBM_BYTES

    def shapes_for(self, header: DataSetHeader) -> list[Shape]:
        return [
            shape
            for shape in self.shapes
            if header.data_type in shape.data_types and header.clock in (None, shape.clock)
        ]
